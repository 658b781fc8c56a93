"""The IEs by the names that the command line knows them by."""

from typing import Any, Final, NamedTuple

from scapy_layers.ies.diameter import DiameterAmbr, DiameterQos
from scapy_layers.ies.drafts import DraftApnAmbr, SdfQos
from scapy_layers.ies.eps import ApnAmbr, EpsQos, ExtendedApnAmbr, ExtendedEpsQos
from scapy_layers.ies.fivegs import SessionAmbr
from scapy_layers.ies.gprs import GprsQos
from scapy_layers.ies.gtp import BearerQos, FlowQos, Gtpv1Ambr, Gtpv1Arp, Gtpv1Qos, Gtpv2Ambr, Gtpv2Arp
from scapy_layers.ies.pfcp import PfcpGbr, PfcpMbr

IE_KINDS: Final[dict[str, Any]] = {
    "gprs-qos": GprsQos,
    "eps-qos": EpsQos,
    "extended-eps-qos": ExtendedEpsQos,
    "apn-ambr": ApnAmbr,
    "extended-apn-ambr": ExtendedApnAmbr,
    "sdf-qos": SdfQos,
    "draft-apn-ambr": DraftApnAmbr,
    "gtpv1-qos": Gtpv1Qos,
    "gtpv1-ambr": Gtpv1Ambr,
    "gtpv1-arp": Gtpv1Arp,
    "gtpv2-bearer-qos": BearerQos,
    "gtpv2-flow-qos": FlowQos,
    "gtpv2-ambr": Gtpv2Ambr,
    "gtpv2-arp": Gtpv2Arp,
    "session-ambr": SessionAmbr,
    "pfcp-mbr": PfcpMbr,
    "pfcp-gbr": PfcpGbr,
    "diameter-qos": DiameterQos,
    "diameter-ambr": DiameterAmbr,
}


class Header(NamedTuple):
    """What stands before a value part in a message."""

    type: bytes  # the IEI or the IE type
    length_octets: int
    other_octets: int = 0  # GTPv2's instance


def _nas(iei: int, length_octets: int = 1) -> Header:
    return Header(bytes([iei]), length_octets)


def _gtp(version: int, ie_type: int) -> Header:
    return Header(bytes([ie_type]), 2, version - 1)


HEADERS: Final = {
    "gprs-qos": [_nas(0x30)],
    "eps-qos": [_nas(0x5B)],
    "sdf-qos": [_nas(0x5B)],
    "extended-eps-qos": [_nas(0x5C)],
    "apn-ambr": [_nas(0x5E)],
    "draft-apn-ambr": [_nas(0x5E)],
    "extended-apn-ambr": [_nas(0x5F)],
    "session-ambr": [_nas(0x2A)],
    "qos-flow-descriptions": [_nas(0x79, 2)],
    "qos-rules": [_nas(0x7A, 2)],
    "tft": [_nas(0x36), _nas(0x31), _gtp(1, 137), _gtp(2, 84), _gtp(2, 85)],
    "gtpv1-qos": [_gtp(1, 135)],
    "gtpv1-arp": [_gtp(1, 191)],
    "gtpv1-ambr": [_gtp(1, 198)],
    "gtpv2-ambr": [_gtp(2, 72)],
    "gtpv2-bearer-qos": [_gtp(2, 80)],
    "gtpv2-flow-qos": [_gtp(2, 81)],
    "gtpv2-arp": [_gtp(2, 155)],
    "pfcp-mbr": [Header(PfcpMbr.ie_type.to_bytes(2), 2)],
    "pfcp-gbr": [Header(PfcpGbr.ie_type.to_bytes(2), 2)],
}
