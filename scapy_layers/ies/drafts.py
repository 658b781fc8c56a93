"""Two layouts from drafts of TS 24.301 that were published differently. See docs/drafts.md."""

from typing import Any

from scapy_layers.codings import DRAFT_AMBR_RATE, DRAFT_QOS_RATE
from scapy_layers.fields import QciField, octet_rates, rate_octets
from scapy_layers.ie import COMMON_FIELDS, QosIe
from scapy_layers.ies.eps import ClassAndRates
from scapy_layers.ies.gprs import max_sdu_size_field
from scapy_layers.qci import DRAFT_QCI_TYPES
from scapy_layers.rates import BEARER_RATES


class SdfQos(ClassAndRates):
    """SDF quality of service, the draft of EPS QoS: no extended-2 octets, and the SDU size in octet 12."""

    name = "SDF QoS"
    clause = "TS 24.301 draft 9.9.4.12"
    lengths = (1, 5, 9, 10)
    fields_desc = [
        QciField(DRAFT_QCI_TYPES),
        *rate_octets("base", *BEARER_RATES),
        *rate_octets("ext", *BEARER_RATES),
        max_sdu_size_field(),
        *octet_rates(DRAFT_QOS_RATE, *BEARER_RATES, levels=("base", "ext")),
        *COMMON_FIELDS,
    ]

    def qos(self) -> dict[str, Any]:
        profile = self.attributes()
        return super().qos() | ({"profile": profile} if profile else {})


class DraftApnAmbr(QosIe):
    """The draft of the APN-AMBR, with the uplink first in every pair."""

    name = "Draft APN-AMBR"
    clause = "TS 24.301 draft 9.9.4.2"
    lengths = (2, 3, 4, 5, 6)
    fields_desc = [
        *rate_octets("base", "ambr_ul", "ambr_dl"),
        *rate_octets("ext", "ambr_ul", "ambr_dl"),
        *rate_octets("ext2", "ambr_ul", "ambr_dl"),
        *octet_rates(DRAFT_AMBR_RATE, "ambr_ul", "ambr_dl"),
        *COMMON_FIELDS,
    ]
