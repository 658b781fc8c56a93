"""The messages that say something about a tunnel: those of GTP-U (TS 29.281 7.3), and ICMP's."""

from typing import Final, Literal

from dissectors.capture.frames import address_text
from dissectors.capture.user_plane.gtpu import G_PDU, PORT, payload_start
from dissectors.model.links import Origin

GTPU: Final = "gtpu"  # the protocol of such an event
ERROR_INDICATION: Final = "GTP-U Error Indication"  # how the cause of an end begins

_ERROR_INDICATION: Final = 26
_END_MARKER: Final = 254
_RECOVERY: Final = 14
_TEID: Final = 16
_PEER_ADDRESS: Final = 133
_UDP: Final = 17
# By IP version: the type of Destination Unreachable, and its codes (RFC 792, RFC 4443 3.1). Others say no such thing.
_UNREACHABLE: Final = {
    4: (3, {0: "network", 1: "host", 2: "protocol", 3: "port", **dict.fromkeys((9, 10, 13), "prohibited")}),
    6: (1, {0: "network", 3: "host", 4: "port", **dict.fromkeys((1, 5, 6), "prohibited")}),
}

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


def unreachable_end(origin: Origin, message: bytes) -> tuple[str, str, int | None] | None:
    """What is unreachable, and the tunnel end of the quoted packet. A router may quote too little for the TEID."""
    version, quoted = 6 if ":" in str(origin.source) else 4, message[8:]
    kind, codes = _UNREACHABLE[version]
    if len(quoted) < 28 or message[0] != kind or message[1] not in codes or quoted[0] >> 4 != version:
        return None
    protocol, address, datagram = (
        (quoted[9], quoted[16:20], quoted[4 * (quoted[0] & 15) :])
        if version == 4
        else (quoted[6], quoted[24:40], quoted[40:])
    )
    has_teid = len(datagram) >= 16
    if protocol != _UDP or int.from_bytes(datagram[2:4]) != PORT or (has_teid and datagram[9] != G_PDU):
        return None
    return codes[message[1]], address_text(address), int.from_bytes(datagram[12:16]) if has_teid else None
