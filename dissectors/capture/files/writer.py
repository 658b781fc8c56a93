"""Writes the blocks of a pcapng file."""

import struct
from collections.abc import Iterable
from typing import Final

from dissectors.capture.files.pcapng import ENHANCED_PACKET, INTERFACE, SECTION, STATISTICS, TIME_RESOLUTION, WENT_ON

COMMENT: Final = 1
_LONGEST_OPTION: Final = 65532


def padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def block(kind: int, body: bytes, order: str = "<") -> bytes:
    size = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + size + body + size


def options(listed: Iterable[tuple[int, bytes]], order: str = "<") -> bytes:
    cut = ((code, value[:_LONGEST_OPTION]) for code, value in listed)
    written = b"".join(struct.pack(order + "HH", code, len(value)) + padded(value) for code, value in cut)
    return written and written + bytes(4)


def section() -> bytes:
    return block(SECTION, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))


def interface(link_type: int, snap_length: int = 0, decimals: int = 6) -> bytes:
    return block(
        INTERFACE, struct.pack("<HxxI", link_type, snap_length) + options([(TIME_RESOLUTION, bytes([decimals]))])
    )


def packet(index: int, ticks: int, data: bytes, length: int, added: bytes = b"", order: str = "<") -> bytes:
    """`length` is that on the wire, and `added` the options."""
    header = struct.pack(order + "5I", index, ticks >> 32 & 0xFFFFFFFF, ticks & 0xFFFFFFFF, len(data), length)
    return block(ENHANCED_PACKET, header + padded(data) + added, order)


def end_of_capture(ticks: int) -> bytes:
    return block(
        STATISTICS, struct.pack("<3I", 0, ticks >> 32 & 0xFFFFFFFF, ticks & 0xFFFFFFFF) + options([(COMMENT, WENT_ON)])
    )
