"""The nodes that a bearer's messages pass between."""

from collections.abc import Iterator
from typing import Final

from dissectors.model.nodes import Roles
from dissectors.model.values import Bearer, Node

NODE_ORDER: Final = (
    *("UE", "HNB", "HNB-GW", "RNC", "eNodeB", "gNB", "TWAN", "ePDG"),
    *("SGSN", "MME", "AMF", "Serving node", "Asking node", "Peer node", "HSS", "SGW", "SGW-U"),
    *("GGSN", "PGW", "Gateway", "SMF", "GGSN-U", "PGW-U", "UPF", "H-SMF", "H-UPF", "UDM", "UDR", "PCRF", "PCF", "AF"),
)


def ends_of(bearer: Bearer) -> Iterator[tuple[Node, Node]]:
    """The sender and the receiver of each event in its history."""
    roles = Roles(bearer.history)
    return (roles.sender_and_receiver(event, bearer.system) for event in bearer.history)


def nodes_text(bearer: Bearer) -> str:
    addresses: dict[str, dict[str, None]] = {name: {} for name in NODE_ORDER}
    for node in (node for ends in ends_of(bearer) for node in ends):
        if node.address:
            addresses[node.role][node.address] = None
    return ", ".join(f"{name} {' and '.join(own)}" for name, own in addresses.items() if own)
