"""The pcap and pcapng file formats, read as a stream."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Final

from dissectors import limits
from dissectors.capture.frames import CutError, Frame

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
# Wireshark gives these a frame number too: journal entries, Sysdig events and custom blocks.
OTHER_NUMBERED_BLOCKS: Final = frozenset({9, 0x204, 0x216, 0x221, 0xBAD, 0x40000BAD})
NUMBERED_BLOCKS: Final = OTHER_NUMBERED_BLOCKS | {OLD_PACKET, SIMPLE_PACKET, ENHANCED_PACKET}
NOT_A_PACKET: Final = -1  # in place of a link type

TIME_RESOLUTION: Final = 9
_TIME_OFFSET: Final = 14


def pcap_header(order: str, read: Read) -> tuple[int, int]:
    """The snap length and the link type. The file's magic has been read."""
    header = read(20)
    if len(header) < 20:
        raise CutError("the file ends inside its header")
    snap_length, link = struct.unpack_from(order + "II", header, 12)
    return snap_length, link & 0xFFFF


def pcap_records(magic: bytes, read: Read) -> Iterator[tuple[int, int, bytes]]:
    """The time in ticks, the length on the wire, and the octets of each frame."""
    order, ticks, header_size = PCAP_MAGICS[magic]
    unpack = struct.Struct(order + "IIII").unpack_from
    largest = limits.BLOCK_OCTETS
    while header := read(header_size):
        if len(header) < header_size:
            raise CutError("the file ends inside a frame")
        seconds, fraction, size, length = unpack(header)
        if size > largest:
            raise CutError(f"the file is damaged: a frame claims {size} octets")
        data = read(size)
        if len(data) < size:
            raise CutError("the file ends inside a frame")
        yield seconds * ticks + fraction, length, data


def pcap_frames(name: str, magic: bytes, read: Read) -> Iterator[Frame]:
    order, ticks, _ = PCAP_MAGICS[magic]
    _, link_type = pcap_header(order, read)
    for number, (time, _, data) in enumerate(pcap_records(magic, read), start=1):
        yield name, number, time / ticks, link_type, data


def pcapng_blocks(read: Read) -> Iterator[tuple[str, int, bytes]]:
    """Byte order, type, and all that follows the length of each block. The file's magic has been read."""
    head = PCAPNG_MAGIC + read(4)
    order, unpack = "<", struct.Struct("<II").unpack
    largest = limits.BLOCK_OCTETS
    while head:
        if len(head) < 8:
            raise CutError("the file ends inside a block")
        kind, size = unpack(head)
        start = b""
        if kind == SECTION:
            start = read(4)
            if start not in PCAPNG_ORDERS:
                raise CutError("a section header is cut or damaged")
            order = PCAPNG_ORDERS[start]
            unpack = struct.Struct(order + "II").unpack
            kind, size = unpack(head)
        if not 12 + len(start) <= size <= largest or size & 3:
            raise CutError(f"the file is damaged: a block claims {size} octets")
        body = start + read(size - 12) if start else read(size - 8)
        if body[size - 12 :] != head[4:]:
            raise CutError("the file ends inside a block" if len(body) < size - 8 else "a block's two lengths differ")
        yield order, kind, body
        head = read(8)


def pcapng_options(order: str, body: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    while at + 8 <= len(body):
        code, size = struct.unpack_from(order + "HH", body, at)
        if not code:
            return
        yield code, body[at + 4 : at + 4 + size]
        at += 4 + size + -size % 4


@dataclass(slots=True)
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


def pcapng_frames(name: str, read: Read, damaged: Callable[[int, str], None]) -> Iterator[Frame]:
    interfaces: list[_Interface] = []
    number, time = 0, 0.0
    for order, kind, body in pcapng_blocks(read):
        if kind in (ENHANCED_PACKET, OLD_PACKET):
            number += 1
            index, high, low, size = _PACKET_HEADERS[order][kind].unpack_from(body if len(body) >= 24 else bytes(16))
            if index < len(interfaces) and size + 24 <= len(body):
                interface = interfaces[index]
                time = (high << 32 | low) / interface.ticks + interface.offset
                yield name, number, time, interface.link_type, body[20 : 20 + size]
            else:
                damaged(number, "the packet block names an unknown interface or a wrong length")
                yield name, number, time, NOT_A_PACKET, b""
        elif kind == SIMPLE_PACKET and interfaces:
            number += 1
            yield name, number, time, interfaces[0].link_type, body[4:-4][: struct.unpack_from(order + "I", body)[0]]
        elif kind == INTERFACE:
            interfaces.append(_interface(order, body))
        elif kind == SECTION:
            interfaces = []
        elif kind in OTHER_NUMBERED_BLOCKS or kind == SIMPLE_PACKET:
            number += 1
            yield name, number, time, NOT_A_PACKET, b""
