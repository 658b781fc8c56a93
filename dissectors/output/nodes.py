"""Which nodes a bearer's messages pass between. Each has one name, on whichever interface it shows."""

from collections.abc import Iterator
from typing import Final, NamedTuple

from dissectors.model.values import Bearer, Event

# The nodes at the two ends of each interface. The first sends what is `uplink`.
_ENDS: Final = {
    "nas-eps": ("UE", "MME"),
    "sm": ("UE", "SGSN"),
    "nas-5gs": ("UE", "AMF"),
    "Iu": ("RNC", "SGSN"),
    "Iuh": ("HNB", "HNB-GW"),
    "Gn": ("SGSN", "GGSN"),
    "S1": ("eNodeB", "MME"),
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
    "N11": ("AMF", "SMF"),
    "N15": ("AMF", "PCF"),
    "N16": ("SMF", "H-SMF"),
    **dict.fromkeys(("S3", "S10", "S16", "N26"), ("Asking node", "Peer node")),
}
_UNKNOWN_ENDS: Final = ("Serving node", "Gateway")
# One gateway serves all generations. On a bearer, it has the name that it has in the bearer's system.
_GATEWAYS: Final = {"gprs": ("GGSN", "GGSN-U"), "eps": ("PGW", "PGW-U"), "5gs": ("SMF", "UPF")}
# A session may have a second gateway, which uses the same interfaces. Only its address tells it from the first.
_SECOND_GATEWAYS: Final = {"S11": (1, "SGW"), "S4": (1, "SGW"), "S5/S8": (0, "SGW"), "N16": (1, "H-SMF")}
_SECOND_USER_PLANES: Final = {"SGW": "SGW-U", "H-SMF": "H-UPF"}
_SHARED_INTERFACES: Final = {"SGW": ("N4",), "H-SMF": ("N4", "N7", "N10")}
NODE_ORDER: Final = (
    *("UE", "HNB", "HNB-GW", "RNC", "eNodeB", "gNB", "TWAN", "ePDG"),
    *("SGSN", "MME", "AMF", "Serving node", "Asking node", "Peer node", "HSS", "SGW", "SGW-U"),
    *("GGSN", "PGW", "Gateway", "SMF", "GGSN-U", "PGW-U", "UPF", "H-SMF", "H-UPF", "UDM", "PCRF", "PCF", "AF"),
)


class Node(NamedTuple):
    name: str
    address: str | None


def _near_and_far(event: Event) -> tuple[str | None, str | None]:
    return (event.source, event.destination) if event.uplink else (event.destination, event.source)


def ends_of(bearer: Bearer) -> Iterator[tuple[Node, Node]]:
    """The sender and the receiver of each event in its history."""
    seconds = {}
    for event in bearer.history:
        if event.interface in _SECOND_GATEWAYS and event.source != event.destination:
            end, name = _SECOND_GATEWAYS[event.interface]
            seconds[_near_and_far(event)[end]] = name
    own = _GATEWAYS["eps" if bearer.system == "gprs" and "SGW" in seconds.values() else bearer.system]
    renamed = {name: own[index] for names in _GATEWAYS.values() for index, name in enumerate(names)}
    for event in bearer.history:
        near, far = _ENDS.get(event.protocol) or _ENDS.get(event.interface or "", _UNKNOWN_ENDS)
        near_address, far_address = _near_and_far(event)
        if (second := seconds.get(near_address)) and event.interface in _SHARED_INTERFACES[second]:
            near, far = second, _SECOND_USER_PLANES[second] if event.interface == "N4" else far
        near, far = renamed.get(near, near), renamed.get(far, far)
        ends = Node(near, None if near == "UE" else near_address), Node(far, far_address)
        yield ends if event.uplink else (ends[1], ends[0])


def nodes_text(bearer: Bearer) -> str:
    addresses: dict[str, dict[str, None]] = {name: {} for name in NODE_ORDER}
    for node in (node for ends in ends_of(bearer) for node in ends):
        if node.address:
            addresses[node.name][node.address] = None
    return ", ".join(f"{name} {' and '.join(own)}" for name, own in addresses.items() if own)
