"""Some of the frames of a trace, as one pcapng file."""

from collections.abc import Collection, Iterator, Mapping
from fractions import Fraction
from typing import Any

from dissectors.capture.files import writer
from dissectors.capture.files.sources import Listeners, open_frames
from dissectors.capture.parts import Place


def _nanoseconds(seconds: float) -> int:
    """A float is too coarse for them, so a time that may be in whole microseconds is taken to be."""
    microseconds = round(seconds * 10**6)
    return 1000 * microseconds if microseconds / 10**6 == seconds else round(Fraction(seconds) * 10**9)


def excerpt(sources: list[Any], shifts: Mapping[str, float], places: Collection[Place], end: float) -> Iterator[bytes]:
    """The blocks. Each packet has a comment that says where it came from, and `end` is that of the whole trace."""
    interfaces: dict[tuple[str, int], int] = {}
    last_cut: dict[str, tuple[int, int]] = {}

    def snapped(file: str, number: int, length: int) -> None:
        last_cut[file] = number, length

    yield writer.section()
    with open_frames(sources, Listeners(snapped=snapped), shifts) as frames:
        for file, number, time, link_type, data in frames:
            if (file, number) in places:
                if (file, link_type) not in interfaces:
                    interfaces[file, link_type] = len(interfaces)
                    yield writer.interface(link_type, decimals=9)
                    if len(interfaces) == 1:
                        yield writer.end_of_capture(_nanoseconds(end))
                cut_number, length = last_cut.get(file, (0, 0))
                comment = writer.options([(writer.COMMENT, f"frame {number} of {file}".encode(errors="replace"))])
                length = length if cut_number == number else len(data)
                yield writer.packet(interfaces[file, link_type], _nanoseconds(time), data, length, comment)
