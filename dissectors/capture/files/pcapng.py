"""The pcapng file format, read as a stream."""

import struct
from collections.abc import Callable, Iterator
from typing import Final

from dissectors.capture.frames import NOT_A_PACKET, ZERO_FILLED, CutError, Frame, Snapped
from dissectors.capture.user_plane.rows import ROW, RUN, Link, Runs, times_of
from dissectors.capture.user_plane.sieve import Matcher, Sieve
from dissectors.capture.window import Window
from dissectors.model import limits
from dissectors.model.record import record

PCAPNG_MAGIC: Final = b"\n\r\r\n"
PCAPNG_ORDERS: Final = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}

SECTION: Final = 0x0A0D0D0A
INTERFACE: Final = 1
OLD_PACKET: Final = 2
SIMPLE_PACKET: Final = 3
STATISTICS: Final = 5
ENHANCED_PACKET: Final = 6
# Wireshark gives a frame number to journal entries, Sysdig events and custom blocks too.
_NUMBERED_BLOCKS: Final = frozenset(
    {OLD_PACKET, SIMPLE_PACKET, ENHANCED_PACKET, 9, 0x204, 0x216, 0x221, 0xBAD, 0x40000BAD}
)

# Only our own statistics say how long a capture went on: those of other programs may outlast a cut.
WENT_ON: Final = b"qoshark: the capture that this was taken from went on until this time"

TIME_RESOLUTION: Final = 9
_TIME_OFFSET: Final = 14
_PACKET_HEADERS: Final = {
    order: {ENHANCED_PACKET: struct.Struct(order + "IIII"), OLD_PACKET: struct.Struct(order + "HxxIII")}
    for order in "<>"
}


@record
class _Interface:
    link_type: int
    order: str
    skips: Matcher | None
    ticks: int = 10**6
    offset: int = 0

    def time(self, high: int, low: int) -> float:
        return (high << 32 | low) / self.ticks + self.offset


def _interface(order: str, body: bytes, sieve: Sieve | None) -> _Interface:
    (link_type,) = struct.unpack_from(order + "H", body)
    interface = _Interface(link_type, order, sieve.matcher(link_type) if sieve else None)
    for code, value in pcapng_options(order, body, 8):
        if code == TIME_RESOLUTION and value:
            interface.ticks = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
        elif code == _TIME_OFFSET and len(value) == 8:
            (interface.offset,) = struct.unpack(order + "q", value)
    return interface


def pcapng_blocks(window: Window) -> Iterator[tuple[int, str, int, bytes]]:
    """Each block's frame number (or the last one before it), byte order, type, and all that follows its length."""
    return _blocks("", window, None, [])


def _blocks(
    name: str, window: Window, sieve: Sieve | None, interfaces: list[_Interface]
) -> Iterator[tuple[int, str, int, bytes]]:
    """Keeps `interfaces` as those of the present section. A sieve may make runs, which have RUN for their type."""
    data, at, order, number = window.data, 0, "<", 0
    unpack = struct.Struct("<III").unpack_from
    scanned, scanned_to = b"", 0
    runs: Runs = {}
    try:
        while True:
            if at + 12 > len(data):
                data, at = window.move(at, 12), 0
                if not data:
                    return
                if len(data) < 12:
                    raise CutError("the file ends inside a block")
            if data is not scanned or at >= scanned_to:
                scanned, scanned_to, runs = data, len(data), {}
                if sieve and (found := sieve.batches(name, window)):
                    known = [Link(each.link_type, each.ticks, each.offset) for each in interfaces]
                    scanned_to, runs = found[0].pcapng(data, at, (found[1], number), order, known)
            if runs and at in runs:
                at, rows = runs[at]
                yield number + 1, order, RUN, rows
                number += len(rows) // ROW.size
                continue
            kind, size, index = unpack(data, at)
            end = at + size
            if kind == ENHANCED_PACKET and index < len(interfaces) and (skips := interfaces[index].skips):
                if sieve and skips(data, at + 28, end) and data[at + 4 : at + 8] == data[end - 4 : end]:
                    sieve.passed += 1
                    at, number = end, number + 1
                    continue
            elif kind == SECTION:
                order = PCAPNG_ORDERS.get(data[at + 8 : at + 12], "")
                if not order:
                    raise CutError("a section header is damaged")
                unpack = struct.Struct(order + "III").unpack_from
                size = unpack(data, at)[1]
                interfaces.clear()
            if not 12 + 4 * (kind == SECTION) <= size <= limits.BLOCK_OCTETS or size & 3:
                raise CutError(f"the file is damaged: a block claims {size} octets" if kind or size else ZERO_FILLED)
            if at + size > len(data):
                data, at = window.move(at, size), 0
                if size > len(data):
                    raise CutError("the file ends inside a block")
            body = data[at + 8 : at + size]
            if body[-4:] != data[at + 4 : at + 8]:
                raise CutError("a block's two lengths differ" if any(body[-4:]) else ZERO_FILLED)
            if kind == INTERFACE:
                interfaces.append(_interface(order, body, sieve))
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


def pcapng_frames(
    name: str,
    window: Window,
    sieve: Sieve | None,
    damaged: Callable[[int, str], None],
    snapped: Snapped | None = None,
    excerpt: Callable[[float], None] = lambda end: None,
) -> Iterator[Frame]:
    interfaces: list[_Interface] = []
    time = 0.0
    for number, order, kind, body in _blocks(name, window, sieve, interfaces):
        if kind in (ENHANCED_PACKET, OLD_PACKET):
            index, high, low, size = _PACKET_HEADERS[order][kind].unpack_from(body if len(body) >= 24 else bytes(16))
            if index < len(interfaces) and size + 24 <= len(body):
                interface = interfaces[index]
                time = interface.time(high, low)
                if snapped and (length := struct.unpack_from(order + "I", body, 16)[0]) > size:
                    snapped(name, number, length)
                yield name, number, time, interface.link_type, body[20 : 20 + size]
            else:
                damaged(number, "the packet block names an unknown interface or a wrong length")
                yield name, number, time, NOT_A_PACKET, b""
        elif kind == RUN:
            times = times_of(body)
            time = times[-1]
            yield name, number, times[0], RUN, body
        elif kind == SIMPLE_PACKET and interfaces:
            yield name, number, time, interfaces[0].link_type, body[4:-4][: struct.unpack_from(order + "I", body)[0]]
        elif kind == STATISTICS and interfaces and WENT_ON in body:
            excerpt(interfaces[0].time(*struct.unpack_from(order + "II", body, 4)))
        elif kind in _NUMBERED_BLOCKS:
            yield name, number, time, NOT_A_PACKET, b""
