"""Which nodes a message passes between. Each has one role, on whichever interface it shows."""

from collections.abc import Iterable
from typing import Final

from dissectors.model.values import Event, Node

NODE_ORDER: Final = (
    *("UE", "HNB", "HNB-GW", "RNC", "eNodeB", "gNB", "TWAN", "ePDG"),
    *("SGSN", "MME", "AMF", "Serving node", "Asking node", "Peer node", "HSS", "SGW", "SGW-U"),
    *("GGSN", "PGW", "Gateway", "SMF", "GGSN-U", "PGW-U", "UPF", "H-SMF", "H-UPF", "UDM", "UDR", "PCRF", "PCF", "AF"),
)
# The nodes at the two ends of each interface. The first sends what is `uplink`.
_ENDS: Final = {
    "nas-eps": ("UE", "MME"),
    "sm": ("UE", "SGSN"),
    "nas-5gs": ("UE", "AMF"),
    "Gb": ("UE", "SGSN"),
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
INTERFACE_ORDER: Final = {name: place for place, name in enumerate(_ENDS)}
_OF_ANY_CLIENT: Final = ("127.0.0.1", "::1")  # on one host, every function connects from these
_OF_THE_AMF: Final = ("Get AM Data", "Get Data Sets")  # the same service of the UDM, on N8
_UNKNOWN_ENDS: Final = ("Serving node", "Gateway")
# One gateway serves all generations. On a bearer, it has the name that it has in the bearer's system.
_GATEWAYS: Final = {"gprs": ("GGSN", "GGSN-U"), "eps": ("PGW", "PGW-U"), "5gs": ("SMF", "UPF")}
_NAMES: Final = {
    system: {name: own[index] for names in _GATEWAYS.values() for index, name in enumerate(names)}
    for system, own in _GATEWAYS.items()
}

# A session may have a second gateway, which uses the same interfaces. Only its address tells it from the first.
_SECOND_GATEWAYS: Final = {"S11": (1, "SGW"), "S4": (1, "SGW"), "S5/S8": (0, "SGW"), "N16": (1, "H-SMF")}
_OF_GATEWAYS: Final = {"S5/S8": 1, "Gx": 0, "N4": 0}  # the end at which a gateway shows
_SECOND_USER_PLANES: Final = {"SGW": "SGW-U", "H-SMF": "H-UPF"}
_SHARED_INTERFACES: Final = {"SGW": ("N4",), "H-SMF": ("N4", "N7", "N10")}


def _addresses(event: Event) -> tuple[str | None, str | None]:
    """That of the end nearer to the UE comes first."""
    source, destination = event.source, event.destination
    if event.protocol == "sbi":  # it may go to a proxy, and a repeat comes from one
        source, destination = None if event.repeat or source in _OF_ANY_CLIENT else source, None
    return (source, destination) if event.uplink else (destination, source)


class Roles:
    """Of the nodes that some events show: those of one bearer, or of one UE."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        self._seconds: dict[str | None, str] = {}
        gateways = set()
        for event in events:
            if event.interface in _OF_GATEWAYS:
                gateways.add(_addresses(event)[_OF_GATEWAYS[event.interface]])
            if event.interface in _SECOND_GATEWAYS and event.source != event.destination:
                end, role = _SECOND_GATEWAYS[event.interface]
                self._seconds[_addresses(event)[end]] = role
        if gateways <= self._seconds.keys():  # one node is both, as an SPGW is
            self._seconds = {address: role for address, role in self._seconds.items() if role != "SGW"}

    def near_and_far(self, event: Event, system: str) -> tuple[Node, Node]:
        names = _NAMES["eps" if system == "gprs" and "SGW" in self._seconds.values() else system]
        near, far = _ENDS.get(event.protocol) or _ENDS.get(event.interface or "", _UNKNOWN_ENDS)
        if event.interface == "N10" and event.message.startswith(_OF_THE_AMF):
            near = "AMF"
        near, far = names.get(near, near), names.get(far, far)
        near_address, far_address = _addresses(event)
        second = self._seconds.get(near_address) if near_address else None
        if second and event.interface in _SHARED_INTERFACES[second]:
            near, far = second, _SECOND_USER_PLANES[second] if event.interface == "N4" else far
        return Node(near, None if near == "UE" else near_address), Node(far, far_address)

    def sender_and_receiver(self, event: Event, system: str) -> tuple[Node, Node]:
        near, far = self.near_and_far(event, system)
        return (near, far) if event.uplink else (far, near)
