"""Which nodes a bearer's messages pass between. Each has one name, on whichever interface it shows."""

from collections.abc import Iterator
from typing import Final, NamedTuple

from dissectors.model.interfaces import end_names
from dissectors.model.values import Bearer, Event

# A session may have a second gateway, which uses the same interfaces. Only its address tells it from the first.
_SECOND_GATEWAYS: Final = {"S11": (1, "SGW"), "S4": (1, "SGW"), "S5/S8": (0, "SGW"), "N16": (1, "H-SMF")}
_SECOND_USER_PLANES: Final = {"SGW": "SGW-U", "H-SMF": "H-UPF"}
_SHARED_INTERFACES: Final = {"SGW": ("N4",), "H-SMF": ("N4", "N7", "N10")}
NODE_ORDER: Final = (
    *("UE", "HNB", "HNB-GW", "RNC", "eNodeB", "gNB", "TWAN", "ePDG"),
    *("SGSN", "MME", "AMF", "Serving node", "Asking node", "Peer node", "HSS", "SGW", "SGW-U"),
    *("GGSN", "PGW", "Gateway", "SMF", "GGSN-U", "PGW-U", "UPF", "H-SMF", "H-UPF", "UDM", "UDR", "PCRF", "PCF", "AF"),
)


class Node(NamedTuple):
    name: str
    address: str | None


def _near_and_far(event: Event) -> tuple[str | None, str | None]:
    source, destination = event.source, event.destination
    if event.protocol == "sbi":  # it may go to a proxy, and a repeat comes from one
        source, destination = None if event.repeat else source, None
    return (source, destination) if event.uplink else (destination, source)


def ends_of(bearer: Bearer) -> Iterator[tuple[Node, Node]]:
    """The sender and the receiver of each event in its history."""
    seconds = {}
    for event in bearer.history:
        if event.interface in _SECOND_GATEWAYS and event.source != event.destination:
            end, name = _SECOND_GATEWAYS[event.interface]
            seconds[_near_and_far(event)[end]] = name
    system = "eps" if bearer.system == "gprs" and "SGW" in seconds.values() else bearer.system
    for event in bearer.history:
        near, far = end_names(event, system)
        near_address, far_address = _near_and_far(event)
        if near_address and (second := seconds.get(near_address)) and event.interface in _SHARED_INTERFACES[second]:
            near, far = second, _SECOND_USER_PLANES[second] if event.interface == "N4" else far
        ends = Node(near, None if near == "UE" else near_address), Node(far, far_address)
        yield ends if event.uplink else (ends[1], ends[0])


def nodes_text(bearer: Bearer) -> str:
    addresses: dict[str, dict[str, None]] = {name: {} for name in NODE_ORDER}
    for node in (node for ends in ends_of(bearer) for node in ends):
        if node.address:
            addresses[node.name][node.address] = None
    return ", ".join(f"{name} {' and '.join(own)}" for name, own in addresses.items() if own)
