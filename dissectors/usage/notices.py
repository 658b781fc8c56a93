"""The GTP-U messages that say something about a tunnel: TS 29.281 7.3."""

from typing import Final, Literal

from dissectors.capture.frames import address_text
from dissectors.capture.user_plane.gtpu import payload_start
from dissectors.model.links import Origin

GTPU: Final = "gtpu"  # the protocol of such an event
ERROR_INDICATION: Final = "GTP-U Error Indication"  # how the cause of an end begins

_ERROR_INDICATION: Final = 26
_END_MARKER: Final = 254
_RECOVERY: Final = 14
_TEID: Final = 16
_PEER_ADDRESS: Final = 133

Named = tuple[Literal["Error Indication", "End Marker"], str, int]


def named_end(origin: Origin, message: bytes) -> Named | None:
    """The kind of message, and its tunnel end. Raises IndexError if it is cut or names none."""
    if message[1] == _END_MARKER and len(message) >= 8:
        return "End Marker", str(origin.destination), int.from_bytes(message[4:8])
    if message[1] != _ERROR_INDICATION:
        return None
    at, _ = payload_start(message)
    at += 2 * (message[at] == _RECOVERY)
    if message[at] != _TEID or at + 5 > len(message):
        raise IndexError
    teid, rest = int.from_bytes(message[at + 1 : at + 5]), message[at + 5 :]
    size = int.from_bytes(rest[1:3])
    has_address = size in (4, 16) and rest[0] == _PEER_ADDRESS and len(rest) >= 3 + size  # Release 99 has none
    return "Error Indication", address_text(rest[3 : 3 + size]) if has_address else str(origin.source), teid
