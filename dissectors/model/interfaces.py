"""What the nodes at the ends of each interface are called."""

from typing import Final

from dissectors.model.values import Event

# The nodes at the two ends of each interface. The first sends what is `uplink`.
_ENDS: Final = {
    "nas-eps": ("UE", "MME"),
    "sm": ("UE", "SGSN"),
    "nas-5gs": ("UE", "AMF"),
    "Iu": ("RNC", "SGSN"),
    "Iuh": ("HNB", "HNB-GW"),
    "Gn": ("SGSN", "GGSN"),
    "S1": ("eNodeB", "MME"),
    "S1-U": ("eNodeB", "SGW"),
    "N3": ("gNB", "PGW-U"),
    "S11": ("MME", "SGW"),
    "S4": ("SGSN", "SGW"),
    "S5/S8": ("SGW", "PGW"),
    "S2a": ("TWAN", "PGW"),
    "S2b": ("ePDG", "PGW"),
    "S6a": ("MME", "HSS"),
    "Gx": ("PGW", "PCRF"),
    "Rx": ("AF", "PCRF"),
    "N2": ("gNB", "AMF"),
    "N4": ("PGW", "PGW-U"),
    "N5": ("AF", "PCF"),
    "N7": ("SMF", "PCF"),
    "N10": ("SMF", "UDM"),
    "Nudr": ("UDM", "UDR"),
    "N11": ("AMF", "SMF"),
    "N15": ("AMF", "PCF"),
    "N16": ("SMF", "H-SMF"),
    **dict.fromkeys(("S3", "S10", "S16", "N26"), ("Asking node", "Peer node")),
}
_OF_THE_AMF: Final = ("Get AM Data", "Get Data Sets")  # the same service of the UDM, on N8
_UNKNOWN_ENDS: Final = ("Serving node", "Gateway")
# One gateway serves all generations. On a bearer, it has the name that it has in the bearer's system.
_GATEWAYS: Final = {"gprs": ("GGSN", "GGSN-U"), "eps": ("PGW", "PGW-U"), "5gs": ("SMF", "UPF")}
_NAMES: Final = {
    system: {name: own[index] for names in _GATEWAYS.values() for index, name in enumerate(names)}
    for system, own in _GATEWAYS.items()
}


def end_names(event: Event, system: str) -> tuple[str, str]:
    """The node nearer to the UE comes first."""
    near, far = _ENDS.get(event.protocol) or _ENDS.get(event.interface or "", _UNKNOWN_ENDS)
    if event.interface == "N10" and event.message.startswith(_OF_THE_AMF):
        near = "AMF"
    return _NAMES[system].get(near, near), _NAMES[system].get(far, far)


def receiver_name(event: Event, system: str) -> str | None:
    """None if the capture does not show which kind of node it is."""
    name = end_names(event, system)[event.uplink]
    return None if name in _UNKNOWN_ENDS or name.endswith(" node") else name
