"""Where each container of the protocol configuration options ends (TS 24.008 10.5.6.3)."""

from collections.abc import Iterator
from typing import Final

from scapy_layers.findings import MalformedError

SESSION_AMBR: Final = 0x1D
FLOW_DESCRIPTIONS: Final = (0x1F, 0x24)
_TWO_OCTET_LENGTH: Final = frozenset({0x23, 0x24, 0x30, 0x31, 0x32, 0x41, 0x51, 0x56})


def length_octets(container_id: int) -> int:
    return 2 if container_id in _TWO_OCTET_LENGTH else 1


def containers(options: bytes) -> Iterator[tuple[int, bytes]]:
    at = 1
    while at < len(options):
        container_id = int.from_bytes(options[at : at + 2])
        start = at + 2 + length_octets(container_id)
        at = start + int.from_bytes(options[at + 2 : start])
        if at > len(options):
            raise MalformedError("a container runs past the end of the protocol configuration options")
        yield container_id, options[start:at]
