"""The codes of Diameter's QoS AVPs (TS 29.212 5.3, TS 29.214 5.3), for the layers and the walker alike."""

from typing import Final

from scapy_layers.findings import IE_LENGTH, IeFinding

NUMBER_OCTETS: Final = 4  # each but the ARP is an Unsigned32 or an Enumerated: RFC 6733 4.2
VENDOR_3GPP: Final = 10415
QCI: Final = 1028
ARP: Final = 1034
IN_ARP: Final = {"priority": 1046, "may_preempt": 1047, "preemptable": 1048}
ARP_DEFAULTS: Final = {"may_preempt": False, "preemptable": True}  # TS 29.212 5.3.46, 5.3.47
# Each rate's AVP in bit/s, and the extended one in kbit/s that replaces it.
RATE_AVPS: Final = {
    "mbr_ul": (516, 555),
    "mbr_dl": (515, 554),
    "gbr_ul": (1026, 2851),
    "gbr_dl": (1025, 2850),
    "ambr_ul": (1041, 2849),
    "ambr_dl": (1040, 2848),
}


def wrong_size(code: int, octets: int, clause: str) -> IeFinding:
    return IE_LENGTH(f"AVP {code} has {octets} octets, not {NUMBER_OCTETS}", clause)
