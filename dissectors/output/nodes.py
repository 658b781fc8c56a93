"""The nodes that a bearer's messages pass between."""

from dissectors.model.nodes import NODE_ORDER, Roles
from dissectors.model.values import Bearer


def nodes_text(bearer: Bearer) -> str:
    addresses: dict[str, dict[str, None]] = {name: {} for name in NODE_ORDER}
    roles = Roles(bearer.history)
    for node in (node for event in bearer.history for node in roles.sender_and_receiver(event, bearer.system)):
        if node.address:
            addresses[node.role][node.address] = None
    return ", ".join(f"{name} {' and '.join(own)}" for name, own in addresses.items() if own)
