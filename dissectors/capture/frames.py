"""The values that pass from a file to a protocol."""

from collections.abc import Hashable
from typing import NamedTuple

from dissectors.model.messages import Origin

# File, number, time, link type and octets. A bare tuple, as one is made for every frame of a capture.
Frame = tuple[str, int, float, int, bytes]


class Payload(NamedTuple):
    """One message, reassembled."""

    origin: Origin
    data: bytes
    channel: Hashable  # the same for both directions of one association, or for one log
    source_port: int = 0
    destination_port: int = 0


class CutError(Exception):
    """A file that cannot be read on from here. What came before it stands."""
