"""The IEs by the names that the command line knows them by."""

from typing import Final

from scapy_layers.ie import QosIe
from scapy_layers.ies.drafts import DraftApnAmbr, SdfQos
from scapy_layers.ies.eps import ApnAmbr, EpsQos, ExtendedApnAmbr, ExtendedEpsQos
from scapy_layers.ies.fivegs import SessionAmbr
from scapy_layers.ies.gprs import GprsQos
from scapy_layers.ies.gtp import BearerQos, FlowQos, Gtpv1Ambr, Gtpv1Arp, Gtpv1Qos, Gtpv2Ambr, Gtpv2Arp

IE_KINDS: Final[dict[str, type[QosIe]]] = {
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
}
# What stands before the value part in a message: the IEI or IE type, and the octets of the whole header.
HEADERS: Final = {
    "gprs-qos": (0x30, 2),
    "eps-qos": (0x5B, 2),
    "extended-eps-qos": (0x5C, 2),
    "apn-ambr": (0x5E, 2),
    "extended-apn-ambr": (0x5F, 2),
    "session-ambr": (0x2A, 2),
    "gtpv1-qos": (135, 3),
    "gtpv1-ambr": (198, 3),
    "gtpv2-ambr": (72, 4),
    "gtpv2-bearer-qos": (80, 4),
    "gtpv2-flow-qos": (81, 4),
}
