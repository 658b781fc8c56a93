"""One GTP-U packet (TS 29.281 5) as a row. `batches` does the same for the usual forms, many at a time."""

import struct
from typing import Final

from dissectors.capture.frames import Frame, origin_of
from dissectors.capture.user_plane import rows

PORT: Final = 2152
VERSION_0_PORT: Final = 3386  # shared with its signalling
G_PDU: Final = 255
VERSION_1: Final = 3  # the top half of the first octet
PDU_SESSION_CONTAINER: Final = 0x85
# By link type, the octets that tell one tap from another: addresses, VLAN, direction or interface.
TAP_OCTETS: Final = {1: 16, 113: 12, 276: 12}
WITH_LEAD: Final = frozenset({6, 17, 33, 50, 51, 132, 136})  # TCP, UDP, DCCP, ESP, AH, SCTP, UDP-Lite
AUTHENTICATION_HEADER: Final = 51
IPV6_EXTENSIONS: Final = frozenset({0, 43, 44, 60})
TELLING_OCTETS: Final = 8  # behind the inner header: a checksum or a sequence number
# By protocol: the octet that tells a packet's purpose, and what its values mean. TCP's are SYN, and SYN with ACK.
PURPOSES: Final = {
    1: (0, {8: rows.CALL, 0: rows.REPLY}),
    58: (0, {128: rows.CALL, 129: rows.REPLY}),
    6: (13, {flags: rows.REPLY if flags & 0x10 else rows.CALL for flags in range(256) if flags & 2}),
}

_IPV6_FRAGMENT: Final = 44
_IPV4: Final = struct.Struct("!BBHHHxB2x4s4s")
_IPV6: Final = struct.Struct("!IHBx16s16s")


def is_version_0(message: bytes) -> bool:
    """A user's packet in GTPv0 (GSM 09.60 6), whose flow label stands in for the TEID."""
    return len(message) > 1 and message[0] >> 4 == 1 and message[1] == G_PDU


def payload_start(data: bytes) -> tuple[int, int]:
    """Where the user's packet starts, and its QFI (TS 38.415 5.5.2). Raises IndexError for bad headers."""
    flags, qfi = data[0], rows.NO_QFI
    if not flags & 7:
        return 8, qfi
    at = 12
    while flags & 4 and (kind := data[at - 1]):
        if not data[at]:
            raise IndexError
        if kind == PDU_SESSION_CONTAINER:
            qfi = data[at + 2] & 0x3F
        at += 4 * data[at]
    return at, qfi


def _behind_ipv6_headers(packet: bytes, protocol: int) -> tuple[int, int, bytes, bool]:
    """The protocol, where it starts, the fragment's identity, and whether that protocol's header is elsewhere."""
    at, identity = 40, b""
    while protocol in IPV6_EXTENSIONS:
        if at + 8 > len(packet):
            return protocol, at, identity, True
        if protocol == _IPV6_FRAGMENT:
            identity = packet[at + 6 : at + 8] + packet[at + 2 : at + 4]
            if int.from_bytes(identity[2:]) >> 3:
                return packet[at], at + 8, identity, True
        protocol, at = packet[at], at + 8 + 8 * packet[at + 1] * (protocol != _IPV6_FRAGMENT)
    return protocol, at, identity, False


def _inner(packet: bytes, carried: int) -> tuple[int, tuple[object, ...]]:
    """How distinct the user's packet is, and the row's fields from its octets on."""
    version = packet[0] >> 4 if packet else 0
    if version == 4 and len(packet) >= 20:
        first, tos, octets, number, fragment, protocol, source, destination = _IPV4.unpack_from(packet)
        at, identity, label, is_hidden = 4 * (first & 15), packet[4:8], b"", bool(fragment & 0x1FFF)
    elif version == 6 and len(packet) >= 40:
        first, octets, protocol, source, destination = _IPV6.unpack_from(packet)
        tos, label, octets, number = first >> 20 & 255, (first & 0xFFFFF).to_bytes(4), octets and octets + 40, 0
        protocol, at, identity, is_hidden = _behind_ipv6_headers(packet, protocol)
    else:
        return rows.BLURRED, (carried, packet[:4], packet[4:20], 0, 0, rows.LEAD_HIDDEN, b"", b"", b"", b"", 0)
    octets = octets if 0 < octets < carried else carried
    behind = packet[at : min(at + 20, octets)]
    is_blurred = len(packet) < min(at + TELLING_OCTETS, octets)
    distinct = rows.NUMBERED if number > 1 else rows.BLURRED if is_blurred else rows.UNNUMBERED
    lead = behind[4:8] if protocol == AUTHENTICATION_HEADER else behind[:4]
    if is_hidden or (protocol in WITH_LEAD and len(lead) < 4):
        form, lead = rows.LEAD_HIDDEN, b""
    else:
        form, lead = (rows.LEAD_KNOWN, lead) if protocol in WITH_LEAD else (rows.LEAD_NONE, b"")
    telling = behind[4:] if form == rows.LEAD_KNOWN else behind
    if protocol in PURPOSES and not is_hidden and len(behind) > PURPOSES[protocol][0]:
        place, purposes = PURPOSES[protocol]
        form |= purposes.get(behind[place], rows.OTHER) << 8
    return distinct, (octets, identity, telling, version, protocol, form, label, source, destination, lead, tos)


def count(sink: rows.Sink, frame: Frame, addresses: bytes, outer: tuple[int, int], message: bytes, size: int) -> None:
    """`outer` is the TTL and the identification. `message` is what was captured of a UDP payload of `size` octets."""
    try:
        if is_version_0(message):
            at, qfi, teid = 20, rows.NO_QFI, bytes(2) + message[6:8]
        elif message[0] >> 4 != VERSION_1:
            raise IndexError
        elif message[1] == G_PDU:
            (at, qfi), teid = payload_start(message), message[4:8]
        else:
            sink.signal(origin_of(frame, addresses), message)
            return
        if len(message) < 8 or at > size:
            raise IndexError
    except IndexError:
        sink.unreadable(origin_of(frame, addresses))
        return
    if at == size:  # only extension headers, as for flow control on X2-U and F1-U
        return
    name, number, time, link_type, data = frame
    (ttl, identification), half = outer, len(addresses) // 2
    distinct, inner = _inner(message[at:size], size - at)
    sink.add(
        rows.ROW.pack(
            *(time, number, sink.file_number(name), data[: TAP_OCTETS.get(link_type, 0)], ttl),
            *(identification, rows.NUMBERED if identification > 1 else distinct),
            *(teid, addresses[half:], half, addresses[:half], qfi),
            *inner,
        )
    )
