"""The rates of a QER in PFCP (TS 29.244)."""

from typing import ClassVar

from scapy_layers.codings import KBPS_40
from scapy_layers.ie import COMMON_FIELDS, QosIe
from scapy_layers.ies.gtp import kbps_fields
from scapy_layers.nesting import View


class PfcpRates(View, QosIe):
    ie_type: ClassVar[int]
    lengths = (10,)
    may_grow = True
    first_octet = 5
    on_air = False


class PfcpMbr(PfcpRates):
    """MBR, TS 29.244 8.2.8. In the QER that all of a session's non-GBR traffic passes, it is the AMBR."""

    name = "PFCP MBR"
    clause = "TS 29.244 8.2.8"
    ie_type = 26
    fields_desc = [*kbps_fields(KBPS_40, "mbr_ul", "mbr_dl"), *COMMON_FIELDS]


class PfcpGbr(PfcpRates):
    """GBR, TS 29.244 8.2.9."""

    name = "PFCP GBR"
    clause = "TS 29.244 8.2.9"
    ie_type = 27
    fields_desc = [*kbps_fields(KBPS_40, "gbr_ul", "gbr_dl"), *COMMON_FIELDS]
