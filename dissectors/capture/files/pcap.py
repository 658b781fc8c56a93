"""The pcap file format, read as a stream."""

import struct
from collections.abc import Iterator
from typing import Final

from dissectors.capture.frames import ZERO_FILLED, CutError, Frame, Snapped
from dissectors.capture.user_plane.rows import ROW, RUN, Link, Runs
from dissectors.capture.user_plane.sieve import Sieve
from dissectors.capture.window import Window
from dissectors.model import limits

# Magic number: byte order, ticks a second, and the octets that a record header may have, the usual first.
# Nokia's have 20 and Red Hat 6.1's 24; in the "modified" format, SuSE 6.3's have 28.
PCAP_MAGICS: Final = {
    number.to_bytes(4, "little" if order == "<" else "big"): (order, ticks, headers)
    for number, ticks, headers in (
        (0xA1B2C3D4, 10**6, (16, 20, 24)),
        (0xA1B23C4D, 10**9, (16,)),
        (0xA1B2CD34, 10**6, (24, 28)),
    )
    for order in "<>"
}
_TRIED_RECORDS: Final = 8
_LARGEST_USUAL_FRAME: Final = 2**18
_PCAP_HEADER_OCTETS: Final = 24


def pcap_header(window: Window) -> tuple[int, int, int]:
    """The ticks in a second, the snap length and the link type."""
    header = window.move(0, _PCAP_HEADER_OCTETS)
    if len(header) < _PCAP_HEADER_OCTETS:
        raise CutError("the file ends inside its header")
    order, ticks, _ = PCAP_MAGICS[header[:4]]
    snap_length, link = struct.unpack_from(order + "II", header, 16)
    return ticks, snap_length, link & 0xFFFF


def _sound_records(data: bytes, header_size: int) -> int:
    """How many of the first records there are, if their headers have this size. 0 if any then makes no sense."""
    order, ticks, _ = PCAP_MAGICS[data[:4]]
    at, count = _PCAP_HEADER_OCTETS, 0
    while count < _TRIED_RECORDS and at + header_size <= len(data):
        _, fraction, size, length = struct.unpack_from(order + "IIII", data, at)
        if fraction >= ticks or not 0 < size <= length <= _LARGEST_USUAL_FRAME:
            return 0
        at, count = at + header_size + size, count + 1
    return count


def _record_header_size(window: Window) -> int:
    """No field tells the variants apart. It waits for no more of a live capture than the first record."""
    usual, *others = PCAP_MAGICS[window.data[:4]][2]
    data = window.move(0, _PCAP_HEADER_OCTETS + usual)
    if _sound_records(data, usual):
        return usual
    return next((size for size in others if _sound_records(data, size) > 1), usual)


def pcap_records(window: Window, sieve: Sieve | None = None, name: str = "") -> Iterator[tuple[int, int, int, bytes]]:
    """Each frame's number, time in ticks, length on the wire and octets. The file's header is in the window.

    A sieve may make runs, which have RUN for their length.
    """
    link_type = pcap_header(window)[2]
    skips = sieve.matcher(link_type) if sieve else None
    header_size = _record_header_size(window)
    data, at, number = window.data, _PCAP_HEADER_OCTETS, 0
    order, ticks, _ = PCAP_MAGICS[data[:4]]
    unpack, limit = struct.Struct(order + "IIII").unpack_from, len(data) - header_size
    scanned = b""
    runs: Runs = {}
    try:
        while True:
            if at > limit:
                data, at = window.move(at, header_size), 0
                if not data:
                    return
                if (limit := len(data) - header_size) < 0:
                    raise CutError("the file ends inside a frame" if any(data) else ZERO_FILLED)
            if data is not scanned:
                scanned, runs = data, {}
                if sieve and (found := sieve.batches(name, window)):
                    runs = found[0].pcap(data, at, (found[1], number), order, header_size, Link(link_type, ticks))
            seconds, fraction, size, length = unpack(data, at)
            if runs and at in runs:
                at, rows = runs[at]
                yield number + 1, seconds * ticks + fraction, RUN, rows
                number += len(rows) // ROW.size
                continue
            if not (size or seconds):
                data, at = window.move(at, 2 * header_size), 0
                limit = len(data) - header_size
                if not any(data[: 2 * header_size]):
                    raise CutError(ZERO_FILLED)
            start = at + header_size
            at = start + size
            if at > limit:
                if size > limits.BLOCK_OCTETS:
                    raise CutError(f"the file is damaged: a frame claims {size} octets")
                data, start, at = window.move(start, size), 0, size
                limit = len(data) - header_size
                if size > len(data):
                    raise CutError("the file ends inside a frame")
            elif sieve and skips and skips(data, start, at):
                sieve.passed += 1
                number += 1
                continue
            number += 1
            yield number, seconds * ticks + fraction, length, data[start:at]
    except CutError as error:
        error.frames = number
        raise


def pcap_frames(name: str, window: Window, sieve: Sieve | None, snapped: Snapped | None = None) -> Iterator[Frame]:
    ticks, _, link_type = pcap_header(window)
    for number, time, length, data in pcap_records(window, sieve, name):
        if snapped and length > len(data):
            snapped(name, number, length)
        yield name, number, time / ticks, RUN if length == RUN else link_type, data
