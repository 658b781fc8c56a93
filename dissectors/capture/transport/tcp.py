"""Puts the segments of a TCP stream in order, hands each octet to a reader once, and reports what is missing."""

from collections.abc import Callable
from dataclasses import field
from enum import Enum, auto
from typing import Final, NamedTuple, Protocol

from dissectors.capture.parts import Parts
from dissectors.model import limits, timers
from dissectors.model.findings import CAPTURE_TRUNCATED, finding
from dissectors.model.links import Link, Origin, Proof
from dissectors.model.record import record
from dissectors.model.values import Deed, Finding

MOST_PASSED_OVER: Final = limits.STREAM_OCTETS // 2

_SEQUENCES: Final = 2**32


class Cost(Enum):
    """What a gap has cost."""

    NOTHING = auto()  # that would have been read
    WHOLE_MESSAGES = auto()
    PART_OF_A_MESSAGE = auto()


class Reader(Protocol):
    """A protocol's view of one direction of a connection. Its first octets may be from the middle of a message."""

    def read(self, origin: Origin, data: bytes) -> int:
        """The next octets, and the frame with which they became readable.

        Gives how many of the following octets, up to MOST_PASSED_OVER, are to be left out without a word.
        """

    def needs_past(self) -> bool:
        """Whether the next octets can be read only with the last."""

    def skip(self, octets: int, following: bytes) -> Cost:
        """So many octets are not in the capture. `following` is read next; it is empty if that is not yet known."""

    def close(self, origin: Origin, by_sender: bool) -> Cost:
        """The sender has finished, or else the capture shows no more of the stream."""


class Segment(NamedTuple):
    origin: Origin
    data: bytes
    size: int  # more than that of `data`, if the snap length has cut it
    is_last: bool


@record
class Stream:
    reader: Reader
    link: Link
    origin: Origin  # of the last segment that was read
    opening: int | None  # the sequence number that follows the SYN, if that was seen
    expected: int | None
    acknowledged: tuple[int, Origin] | None = None  # the furthest ACK for octets that are not read yet
    has_begun: bool = False
    is_closed: bool = False
    early: dict[int, Segment] = field(default_factory=dict)  # segments that came before their turn

    def ahead(self, sequence: int) -> int:
        if self.expected is None:
            return 0
        return (sequence - self.expected + _SEQUENCES // 2) % _SEQUENCES - _SEQUENCES // 2


class Reassembly:
    def __init__(self, report: Callable[[Finding], None], snapped: Callable[[Origin], None], parts: Parts) -> None:
        self.waiting: dict[Stream, float] = {}  # the streams with a gap, and since when
        self.expects_gaps = False  # between messages, as in an excerpt
        self._report = report
        self._snapped = snapped
        self._parts = parts
        self._has_noted_filter = False

    def add(self, stream: Stream, sequence: int, segment: Segment) -> None:
        if stream.ahead(sequence) <= 0:
            self._read(stream, sequence, segment, segment.origin)
            if stream.early:
                self._catch_up(stream, segment.origin)
            return
        known = stream.early.get(sequence)
        if known is None or len(segment.data) > len(known.data):
            stream.early[sequence] = segment
        self.waiting.setdefault(stream, segment.origin.time)
        if len(stream.early) >= limits.EARLY_SEGMENTS or (self.expects_gaps and not stream.reader.needs_past()):
            self._give_up(stream)

    def acknowledged(self, stream: Stream, sequence: int, origin: Origin) -> None:
        """What the receiver has is not sent again, so there is no use in waiting for it."""
        known = stream.acknowledged
        if stream.ahead(sequence) > (stream.ahead(known[0]) if known else 0):
            stream.acknowledged = sequence, origin
        while stream.early and min(map(stream.ahead, stream.early)) < stream.ahead(sequence):
            self._give_up(stream)

    def expire(self, now: float) -> None:
        while self.waiting:
            stream, since = next(iter(self.waiting.items()))
            if now - since < timers.TCP_REORDER:
                return
            self._give_up(stream)

    def close(self, stream: Stream) -> None:
        while stream.early:
            self._give_up(stream)
        if stream.acknowledged and stream.has_begun and not (stream.is_closed or self.expects_gaps):
            sequence, origin = stream.acknowledged
            if 1 < (missing := stream.ahead(sequence)) <= limits.STREAM_OCTETS:  # one is a FIN's
                stream.link.lose(Proof.MISSING_OCTETS, stream.origin.time, origin, missing)
        self._close(stream, by_sender=False)

    def _give_up(self, stream: Stream) -> None:
        """Go on behind the first gap."""
        sequence = min(stream.early, key=stream.ahead)
        gap, segment = stream.ahead(sequence), stream.early[sequence]
        cost = Cost.NOTHING if stream.is_closed else stream.reader.skip(gap, segment.data)
        if not stream.has_begun:  # what came before its protocol was known may well be in the capture
            cost = Cost.NOTHING
        if cost is not Cost.NOTHING and not self.expects_gaps:
            known = stream.acknowledged
            is_acknowledged = known is not None and stream.ahead(known[0]) == gap
            proof = known[1] if known and is_acknowledged else segment.origin
            stream.link.lose(Proof.MISSING_OCTETS, stream.origin.time, proof, gap)
        if cost is Cost.PART_OF_A_MESSAGE:
            text = f"{gap} octets of a TCP stream are not in the capture"
            deed = Deed(cause="the capture lacks parts of messages on TCP")
            self._report(finding(CAPTURE_TRUNCATED, segment.origin, text, deed=deed))
        elif cost is Cost.WHOLE_MESSAGES and not (self._has_noted_filter or self.expects_gaps):
            self._has_noted_filter = True
            text = "whole messages of a TCP stream are not in the capture, as when it has been filtered"
            self._report(finding(CAPTURE_TRUNCATED, segment.origin, text, severity="note"))
        stream.expected = sequence
        self._catch_up(stream, None)

    def _catch_up(self, stream: Stream, filler: Origin | None) -> None:
        """Read the early segments whose turn has come. The frame that fills a gap completes what lies behind it."""
        for sequence in sorted(stream.early, key=stream.ahead):
            if stream.ahead(sequence) > 0:
                self.waiting[stream] = min(segment.origin.time for segment in stream.early.values())
                return
            segment = stream.early.pop(sequence)
            self._read(stream, sequence, segment, filler or segment.origin)
        del self.waiting[stream]

    def _read(self, stream: Stream, sequence: int, segment: Segment, origin: Origin) -> None:
        _, data, size, is_last = segment
        repeated = -stream.ahead(sequence)
        if repeated < size and not stream.is_closed:
            if self._parts.is_on:
                self._parts.needs(origin, segment.origin)
                if stream.has_begun and stream.reader.needs_past():
                    self._parts.needs(origin, stream.origin)
            done = len(data) + stream.reader.read(origin, data[repeated:]) if repeated < len(data) else repeated
            stream.expected, stream.origin, stream.has_begun = (sequence + max(size, done)) % _SEQUENCES, origin, True
            if size > done and stream.reader.skip(size - done, b"") is not Cost.NOTHING:
                stream.link.lose(Proof.CUT, origin.time, origin)
                self._snapped(segment.origin)
        if is_last and repeated <= size:
            self._close(stream, by_sender=True, origin=origin)

    def _close(self, stream: Stream, by_sender: bool, origin: Origin | None = None) -> None:
        if not stream.is_closed:
            stream.is_closed = True
            if stream.reader.close(origin or stream.origin, by_sender) is Cost.PART_OF_A_MESSAGE:
                self._report(finding(CAPTURE_TRUNCATED, stream.origin, "a TCP stream ends inside a message"))
