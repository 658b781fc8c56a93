"""The QoS IEs of GTPv1-C (TS 29.060) and GTPv2-C (TS 29.274)."""

from typing import Any, Final

from scapy_layers.codings import KBPS_32, KBPS_40, Kilobits
from scapy_layers.fields import Attribute, AttributeField, QciField, RateField, RatePartField, RawField, SpareField
from scapy_layers.ie import COMMON_FIELDS, QosIe
from scapy_layers.ies.eps import ApnAmbr, ClassAndRates
from scapy_layers.ies.gprs import GprsQos
from scapy_layers.rates import BEARER_RATES, RATE_LABELS

_V1_FIRST_OCTET: Final = 4
_V2_FIRST_OCTET: Final = 5
_ENABLED_WHEN_ZERO: Final = {0: True, 1: False}  # TS 29.212 5.3.46, 5.3.47


def kbps_fields(coding: Kilobits, *rates: str) -> list[Any]:
    return [
        *(RatePartField(f"{rate}_kbps", 0, coding.bits, RATE_LABELS[rate]) for rate in rates),
        *(RateField(rate, coding, [f"{rate}_kbps"]) for rate in rates),
    ]


_ARP_OCTET: Final[list[Any]] = [
    SpareField("spare_8", 1),
    AttributeField("pci", 1, 1, "May pre-empt (PCI)", Attribute("may_preempt", _ENABLED_WHEN_ZERO)),
    RawField("priority", 15, 4, "Priority level"),
    SpareField("spare_2", 1),
    AttributeField("pvi", 0, 1, "Pre-emptable (PVI)", Attribute("preemptable", _ENABLED_WHEN_ZERO)),
]


def _arp(ie: QosIe) -> dict[str, Any]:
    priority = ie.getfieldval("priority")
    return {"arp": {"priority": priority, **ie.attributes()}} if isinstance(priority, int) else {}


class Gtpv1Qos(GprsQos):
    """Quality of Service Profile, TS 29.060 7.7.34: a priority octet, then the TS 24.008 QoS."""

    name = "QoS Profile"
    clause = "TS 29.060 7.7.34"
    lengths = tuple(1 + length for length in GprsQos.lengths)
    shortest_sent = 1 + GprsQos.shortest_sent
    may_grow = True
    first_octet = _V1_FIRST_OCTET
    on_air = False
    match_subclass = True
    fields_desc = [RawField("priority", 2, 8, "Allocation/retention priority"), *GprsQos.fields_desc]

    def qos(self) -> dict[str, Any]:
        qos = super().qos()
        if "profile" in qos and "priority" not in self.ignored():
            qos["profile"]["allocation_retention_priority"] = self.priority
        return qos

    def ignored(self) -> dict[str, str]:
        return super().ignored() | ({} if self.has("traffic_class") else {"priority": "a profile before Release 99"})

    def _lacks_arp(self) -> bool:
        return len(self.self_build()) in GprsQos.lengths

    def _length_hint(self) -> str:
        return "; the ARP octet seems to be missing, which shifts every value" if self._lacks_arp() else ""


class _GtpAmbr(ApnAmbr):
    """An APN-AMBR in plain kbps. It is an ApnAmbr so that `packet[ApnAmbr]` finds it in GTP too."""

    lengths = (8,)
    may_grow = True
    on_air = False
    match_subclass = True
    fields_desc = [*kbps_fields(KBPS_32, "ambr_ul", "ambr_dl"), *COMMON_FIELDS]


class Gtpv1Ambr(_GtpAmbr):
    """APN Aggregate Maximum Bit Rate, TS 29.060 7.7.98."""

    name = "GTPv1 APN-AMBR"
    clause = "TS 29.060 7.7.98"
    first_octet = _V1_FIRST_OCTET


class Gtpv2Ambr(_GtpAmbr):
    """Aggregate Maximum Bit Rate, TS 29.274 8.7."""

    name = "GTPv2 AMBR"
    clause = "TS 29.274 8.7"
    first_octet = _V2_FIRST_OCTET


class _Arp(QosIe):
    lengths = (1,)
    may_grow = True
    on_air = False
    fields_desc = [*_ARP_OCTET, *COMMON_FIELDS]

    def qos(self) -> dict[str, Any]:
        return _arp(self)


class Gtpv1Arp(_Arp):
    """Evolved Allocation/Retention Priority I, TS 29.060 7.7.91."""

    name = "Evolved ARP"
    clause = "TS 29.060 7.7.91"
    first_octet = _V1_FIRST_OCTET


class Gtpv2Arp(_Arp):
    """Allocation/Retention Priority, TS 29.274 8.86."""

    name = "ARP"
    clause = "TS 29.274 8.86"
    first_octet = _V2_FIRST_OCTET


class FlowQos(ClassAndRates):
    """Flow Quality of Service, TS 29.274 8.16."""

    name = "Flow QoS"
    clause = "TS 29.274 8.16"
    lengths = (21,)
    may_grow = True
    first_octet = _V2_FIRST_OCTET
    on_air = False
    fields_desc = [QciField(), *kbps_fields(KBPS_40, *BEARER_RATES), *COMMON_FIELDS]


class BearerQos(FlowQos):
    """Bearer Quality of Service, TS 29.274 8.15: the ARP octet, then a Flow QoS."""

    name = "Bearer QoS"
    clause = "TS 29.274 8.15"
    lengths = (22,)
    fields_desc = [*_ARP_OCTET, *FlowQos.fields_desc]

    def qos(self) -> dict[str, Any]:
        return super().qos() | _arp(self)

    def _lacks_arp(self) -> bool:
        return len(self.self_build()) in FlowQos.lengths

    def _length_hint(self) -> str:
        return "; if it is the ARP octet that is missing, every value is shifted" if self._lacks_arp() else ""
