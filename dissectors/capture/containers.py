"""The pcap and pcapng file formats, read as a stream."""

import struct
from collections.abc import Callable, Iterator
from typing import Final

from dissectors import limits
from dissectors.capture.frames import CutError, Frame
from dissectors.capture.sieve import Matcher, Sieve
from dissectors.model.record import record

Read = Callable[[int], bytes]

# Magic number: byte order, ticks a second, and octets in a record header (24 in the "modified" format).
PCAP_MAGICS: Final = {
    number.to_bytes(4, "little" if order == "<" else "big"): (order, ticks, header)
    for number, ticks, header in ((0xA1B2C3D4, 10**6, 16), (0xA1B23C4D, 10**9, 16), (0xA1B2CD34, 10**6, 24))
    for order in "<>"
}
PCAPNG_MAGIC: Final = b"\n\r\r\n"
PCAPNG_ORDERS: Final = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}

SECTION: Final = 0x0A0D0D0A
INTERFACE: Final = 1
OLD_PACKET: Final = 2
SIMPLE_PACKET: Final = 3
ENHANCED_PACKET: Final = 6
# Wireshark gives a frame number to journal entries, Sysdig events and custom blocks too.
_NUMBERED_BLOCKS: Final = frozenset(
    {OLD_PACKET, SIMPLE_PACKET, ENHANCED_PACKET, 9, 0x204, 0x216, 0x221, 0xBAD, 0x40000BAD}
)
NOT_A_PACKET: Final = -1  # in place of a link type

TIME_RESOLUTION: Final = 9
_TIME_OFFSET: Final = 14
_PCAP_HEADER_OCTETS: Final = 24
_CHUNK_OCTETS: Final = 2**17


class Window:
    """The part of a stream that has been read and not yet used."""

    def __init__(self, read: Read) -> None:
        """`read` may give less than it is asked for, as a pipe does."""
        self._read = read
        self.data = b""

    def move(self, at: int, needed: int) -> bytes:
        """The stream from `at` in the present data: `needed` octets or more, unless it ends before."""
        parts = [self.data[at:]]
        size = len(parts[0])
        while size < needed and (chunk := self._read(max(_CHUNK_OCTETS, needed - size))):
            parts.append(chunk)
            size += len(chunk)
        self.data = b"".join(parts)
        return self.data


def pcap_header(window: Window) -> tuple[int, int, int]:
    """The ticks in a second, the snap length and the link type."""
    header = window.move(0, _PCAP_HEADER_OCTETS)
    if len(header) < _PCAP_HEADER_OCTETS:
        raise CutError("the file ends inside its header")
    order, ticks, _ = PCAP_MAGICS[header[:4]]
    snap_length, link = struct.unpack_from(order + "II", header, 16)
    return ticks, snap_length, link & 0xFFFF


def pcap_records(window: Window, sieve: Sieve | None = None) -> Iterator[tuple[int, int, int, bytes]]:
    """Each frame's number, time in ticks, length on the wire and octets. The file's header is in the window.

    The last frame in the window is never skipped, so that the numbers and the time go on to the end.
    """
    skips, passed = (sieve.matcher(pcap_header(window)[2]), sieve.passed) if sieve else (None, [])
    data, at, number = window.data, _PCAP_HEADER_OCTETS, 0
    order, ticks, header_size = PCAP_MAGICS[data[:4]]
    unpack, limit = struct.Struct(order + "IIII").unpack_from, len(data) - header_size
    try:
        while True:
            if at > limit:
                data, at = window.move(at, header_size), 0
                if not data:
                    return
                if (limit := len(data) - header_size) < 0:
                    raise CutError("the file ends inside a frame")
            seconds, fraction, size, length = unpack(data, at)
            start = at + header_size
            at = start + size
            if at > limit:
                if size > limits.BLOCK_OCTETS:
                    raise CutError(f"the file is damaged: a frame claims {size} octets")
                data, start, at = window.move(start, size), 0, size
                limit = len(data) - header_size
                if size > len(data):
                    raise CutError("the file ends inside a frame")
            elif skips and (match := skips(data, start, at)):
                passed[match.lastindex] += 1
                number += 1
                continue
            number += 1
            yield number, seconds * ticks + fraction, length, data[start:at]
    except CutError as error:
        error.frames = number
        raise


def pcap_frames(name: str, window: Window, sieve: Sieve | None) -> Iterator[Frame]:
    ticks, _, link_type = pcap_header(window)
    for number, time, _, data in pcap_records(window, sieve):
        yield name, number, time / ticks, link_type, data


def pcapng_blocks(window: Window, sieve: Sieve | None = None) -> Iterator[tuple[int, str, int, bytes]]:
    """Each block's frame number (or the last one before it), byte order, type, and all that follows its length."""
    data, at, order, number = window.data, 0, "<", 0
    unpack = struct.Struct("<III").unpack_from
    skips: list[Matcher | None] = []  # by interface
    passed = sieve.passed if sieve else []
    try:
        while True:
            if at + 12 > len(data):
                data, at = window.move(at, 12), 0
                if not data:
                    return
                if len(data) < 12:
                    raise CutError("the file ends inside a block")
            kind, size, interface = unpack(data, at)
            end = at + size
            if kind == ENHANCED_PACKET and interface < len(skips) and (skip := skips[interface]) and end < len(data):
                if (match := skip(data, at + 28, end)) and data[at + 4 : at + 8] == data[end - 4 : end]:
                    passed[match.lastindex] += 1
                    at, number = end, number + 1
                    continue
            elif kind == SECTION:
                order = PCAPNG_ORDERS.get(data[at + 8 : at + 12], "")
                if not order:
                    raise CutError("a section header is damaged")
                unpack = struct.Struct(order + "III").unpack_from
                size, skips = unpack(data, at)[1], []
            if not 12 + 4 * (kind == SECTION) <= size <= limits.BLOCK_OCTETS or size & 3:
                raise CutError(f"the file is damaged: a block claims {size} octets")
            if at + size > len(data):
                data, at = window.move(at, size), 0
                if size > len(data):
                    raise CutError("the file ends inside a block")
            body = data[at + 8 : at + size]
            if body[-4:] != data[at + 4 : at + 8]:
                raise CutError("a block's two lengths differ")
            if kind == INTERFACE and sieve:
                skips.append(sieve.matcher(struct.unpack_from(order + "H", body)[0]))
            at, number = at + size, number + (kind in _NUMBERED_BLOCKS)
            yield number, order, kind, body
    except CutError as error:
        error.frames = number
        raise


def pcapng_options(order: str, body: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    while at + 8 <= len(body):
        code, size = struct.unpack_from(order + "HH", body, at)
        if not code:
            return
        yield code, body[at + 4 : at + 4 + size]
        at += 4 + size + -size % 4


@record
class _Interface:
    link_type: int
    ticks: int = 10**6
    offset: int = 0


def _interface(order: str, body: bytes) -> _Interface:
    interface = _Interface(struct.unpack_from(order + "H", body)[0])
    for code, value in pcapng_options(order, body, 8):
        if code == TIME_RESOLUTION and value:
            interface.ticks = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
        elif code == _TIME_OFFSET and len(value) == 8:
            (interface.offset,) = struct.unpack(order + "q", value)
    return interface


_PACKET_HEADERS: Final = {
    order: {ENHANCED_PACKET: struct.Struct(order + "IIII"), OLD_PACKET: struct.Struct(order + "HxxIII")}
    for order in "<>"
}


def pcapng_frames(
    name: str, window: Window, sieve: Sieve | None, damaged: Callable[[int, str], None]
) -> Iterator[Frame]:
    interfaces: list[_Interface] = []
    time = 0.0
    for number, order, kind, body in pcapng_blocks(window, sieve):
        if kind in (ENHANCED_PACKET, OLD_PACKET):
            index, high, low, size = _PACKET_HEADERS[order][kind].unpack_from(body if len(body) >= 24 else bytes(16))
            if index < len(interfaces) and size + 24 <= len(body):
                interface = interfaces[index]
                time = (high << 32 | low) / interface.ticks + interface.offset
                yield name, number, time, interface.link_type, body[20 : 20 + size]
            else:
                damaged(number, "the packet block names an unknown interface or a wrong length")
                yield name, number, time, NOT_A_PACKET, b""
        elif kind == SIMPLE_PACKET and interfaces:
            yield name, number, time, interfaces[0].link_type, body[4:-4][: struct.unpack_from(order + "I", body)[0]]
        elif kind == INTERFACE:
            interfaces.append(_interface(order, body))
        elif kind == SECTION:
            interfaces = []
        elif kind in _NUMBERED_BLOCKS:
            yield name, number, time, NOT_A_PACKET, b""
