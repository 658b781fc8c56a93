"""Whatever a user hands in (paths, streams, Scapy packets) as one run of frames in time order."""

import heapq
import io
import os
import re
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, BinaryIO, Final

from dissectors.capture.files.archives import Member, expanded, opened, opens_twice
from dissectors.capture.files.pcap import pcap_frames
from dissectors.capture.files.pcapng import PCAPNG_MAGIC, pcapng_frames
from dissectors.capture.files.unpacking import unpacked
from dissectors.capture.frames import CutError, Frame, Snapped
from dissectors.capture.user_plane.rows import RUN, split
from dissectors.capture.user_plane.sieve import Sieve
from dissectors.model import limits, timers
from dissectors.model.findings import CAPTURE_TRUNCATED, MESSAGE_MALFORMED
from dissectors.model.record import record
from dissectors.model.values import CaptureError, Finding

Source = str | os.PathLike[str] | BinaryIO | Iterable[Any]
Frames = Generator[Frame, None, None]

_DIGITS: Final = re.compile(r"\d+")


@record
class Listeners:
    """Who hears of what while frames are read."""

    report: Callable[[Finding], None] = lambda finding: None
    sieve: Sieve | None = None
    progress: Callable[[int], None] | None = None  # gets the size of each read
    continues: Callable[[str, str], None] = lambda name, earlier: None  # a file carries on where another has ended
    snapped: Snapped | None = None
    excerpt: Callable[[str, float], None] = lambda name, end: (
        None
    )  # the file is one of ours, from a trace that ended then


def _file_frames(name: str, source: Any, listeners: Listeners) -> Frames:
    def damaged(number: int, text: str) -> None:
        listeners.report(Finding(*MESSAGE_MALFORMED, number, text, name))

    path = os.fspath(source) if isinstance(source, str | os.PathLike) and os.path.isfile(source) else None
    with opened(source) as stream, closing(unpacked(name, stream, listeners.progress, path)) as window:
        window.file_octets = os.path.getsize(path) if path else 0
        if window.data.startswith(PCAPNG_MAGIC):
            frames = pcapng_frames(
                name, window, listeners.sieve, damaged, listeners.snapped, partial(listeners.excerpt, name)
            )
        else:
            frames = pcap_frames(name, window, listeners.sieve, listeners.snapped)
        try:
            yield from frames
        except CutError as error:
            read = error.frames
            text = f"{error}; the {read} frame{'s' * (read != 1)} before that {'was' if read == 1 else 'were'} read"
            listeners.report(Finding(*CAPTURE_TRUNCATED, read + 1, text, name))


def _packet_frames(name: str, packets: Iterable[Any]) -> Frames:
    from scapy.config import conf

    for number, packet in enumerate(packets, start=1):
        link_type = conf.l2types.layer2num.get(type(packet))
        if link_type is None:
            raise CaptureError(f"packet {number} starts with {type(packet).__name__}, which is no link layer or IP")
        yield name, number, float(packet.time), link_type, bytes(packet)


def _is_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike | io.IOBase | Member) or (
        hasattr(source, "read") and not hasattr(source, "read_packet")
    )


def flattened(sources: Iterable[Source]) -> list[Any]:
    """Each file, each capture in an archive, and each run of packets, by itself."""
    flat: list[Any] = []
    for source in sources:
        if _is_file(source):
            flat.append(source)
        elif isinstance(source, bytes):
            flat.append(io.BytesIO(source))
        elif hasattr(source, "fields_desc"):
            flat.append([source])
        else:
            items = iter(source)  # type: ignore[arg-type]
            first = next(items, None)
            if _is_file(first):
                flat += [first, *items]
            else:
                flat.append(chain([] if first is None else [first], items))
    return [each for source in flat for each in (expanded(_path(source), source) if _is_file(source) else [source])]


def _path(source: Any) -> str:
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return os.fspath(name) if isinstance(name, str | os.PathLike) else "stream" if _is_file(source) else "packets"


def names_of(sources: list[Any]) -> list[str]:
    """Base names, or whole paths where base names clash."""
    paths = list(map(_path, sources))
    bases = Counter(map(os.path.basename, paths))
    return [os.path.basename(path) if bases[os.path.basename(path)] == 1 else path for path in paths]


def _start(name: str, source: Any) -> float:
    """The time of a file's first frame. What cannot be opened twice starts at once."""
    if not opens_twice(source):
        return float("-inf")
    with closing(_file_frames(name, source, Listeners())) as frames:
        return next((frame[2] for frame in frames), float("-inf"))


def _predecessor(name: str, start: float, ended: list[tuple[str, float]]) -> str | None:
    """Takes from `ended` the file that comes before this one in a ring buffer: named alike but for its digits."""
    stem = _DIGITS.sub("", name)
    alike = [(other, end) for other, end in ended if start - end < timers.RING_GAP and _DIGITS.sub("", other) == stem]
    if not alike:
        return None
    best = max(alike, key=lambda each: (list(map(str.__eq__, each[0], name)), each[1]))  # the longest same start
    ended.remove(best)
    return best[0]


def _merged(names: list[str], starts: list[float], runs: list[Frames], listeners: Listeners) -> Frames:
    """A file is open only from its first frame to its last, so a ring buffer may have any number of them."""
    heap: list[tuple[float, int, Frame | None]] = sorted((start, index, None) for index, start in enumerate(starts))
    ended: list[tuple[str, float]] = []
    begun: set[int] = set()
    try:
        while heap:
            time, index, frame = heap[0]
            rest = None
            if frame and frame[3] == RUN and len(heap) > 1:
                next_time, next_index, _ = min(heap[1:3])
                frame, rest = split(frame, next_time, index < next_index)
            if frame:
                if index not in begun:
                    begun.add(index)
                    if earlier := _predecessor(names[index], time, ended):
                        listeners.continues(names[index], earlier)
                yield frame
            if following := rest or next(runs[index], None):
                heapq.heapreplace(heap, (following[2], index, following))
            else:
                heapq.heappop(heap)
                ended = [*ended[-limits.RINGS :], (names[index], time)] if frame else ended
    finally:
        for run in runs:
            run.close()


def _shifted(frames: Frames, seconds: float) -> Frames:
    with closing(frames):
        yield from ((name, number, time + seconds, link, data) for name, number, time, link, data in frames)


def _shifts(names: list[str], sources: list[Any], shifts: Mapping[str, float]) -> list[float]:
    """For each input, which may be named as the report names it or by its path."""
    known = [{name, _path(source)} for name, source in zip(names, sources, strict=True)]
    for name in shifts.keys() - set().union(*known):
        raise CaptureError(f"{name} is to be shifted, but is none of the inputs: {', '.join(names)}")
    return [sum(shifts.get(name, 0) for name in each) for each in known]


def open_frames(
    sources: list[Any], listeners: Listeners, shifts: Mapping[str, float] | None = None
) -> "closing[Frames]":
    names = names_of(sources)
    runs, offsets = [], _shifts(names, sources, shifts or {})
    for name, source, seconds in zip(names, sources, offsets, strict=True):
        own = replace(listeners, sieve=None) if seconds else listeners  # the sieve goes by the file's own times
        frames = _file_frames(name, source, own) if _is_file(source) else _packet_frames(name, source)
        runs.append(_shifted(frames, seconds) if seconds else frames)
    if len(runs) == 1:
        return closing(runs[0])
    starts = [_start(name, source) + seconds for name, source, seconds in zip(names, sources, offsets, strict=True)]
    return closing(_merged(names, starts, runs, listeners))
