"""The values that pass from a file to a protocol."""

import socket
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Final, NamedTuple

from dissectors.model.links import Origin

# File, number, time, link type and octets. A bare tuple, as one is made for every frame of a capture.
Frame = tuple[str, int, float, int, bytes]
NOT_A_PACKET: Final = -1  # in place of a link type
ZERO_FILLED: Final = "the file is filled with zeros from here, as after a crash or on a full disk"


class Payload(NamedTuple):
    """One message, reassembled."""

    origin: Origin
    data: bytes
    channel: Hashable  # the same for both directions of one association, or for one log
    source_port: int = 0
    destination_port: int = 0


Handler = Callable[[Payload], None]
Snapped = Callable[[str, int, int], None]  # gets the file, the number and the length on the wire of a cut frame


class CutError(Exception):
    """A file that cannot be read on from here. What came before it stands."""

    frames = 0  # how many those were


@lru_cache(maxsize=4096)
def address_text(octets: bytes) -> str:
    return socket.inet_ntop(socket.AF_INET if len(octets) == 4 else socket.AF_INET6, octets)


@lru_cache(maxsize=4096)
def ends_of(addresses: bytes) -> tuple[str, str]:
    """The source and the destination, which an IP header has side by side."""
    half = len(addresses) // 2
    return address_text(addresses[:half]), address_text(addresses[half:])


def origin_of(frame: Frame, addresses: bytes) -> Origin:
    return Origin(*frame[:3], *ends_of(addresses))
