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
