"""Cuts a TCP stream into messages, also when the capture starts in the middle of one or lacks a segment."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import field
from typing import Final

from dissectors.model import limits
from dissectors.model.findings import CAPTURE_TRUNCATED, finding
from dissectors.model.messages import Origin
from dissectors.model.recent import Recent
from dissectors.model.record import record
from dissectors.model.values import Finding

MessageSize = Callable[[bytes], int | None]  # of the message that starts with these octets; None if none does

_SEQUENCES: Final = 2**32
_HEADER_OCTETS: Final = 20  # enough for a MessageSize to decide
_REORDER_SECONDS: Final = 1


@record
class _Stream:
    message_size: MessageSize
    expected: int
    origin: Origin
    buffer: bytes = b""
    early: dict[int, tuple[Origin, bytes]] = field(default_factory=dict)  # segments that came before their turn


def _ahead(sequence: int, expected: int) -> int:
    return (sequence - expected + _SEQUENCES // 2) % _SEQUENCES - _SEQUENCES // 2


class Streams:
    def __init__(self, report: Callable[[Finding], None]) -> None:
        self._report = report
        self._streams: Recent[Hashable, _Stream] = Recent(limits.STREAMS, self._lost_at_end)

    def restart(self, key: Hashable) -> None:
        if stream := self._streams.pop(key, None):
            self._lost_at_end(stream)

    def messages(
        self, origin: Origin, key: Hashable, sequence: int, data: bytes, message_size: MessageSize
    ) -> Iterator[tuple[Origin, bytes]]:
        stream = self._streams.get(key)
        if stream is None or abs(_ahead(sequence, stream.expected)) > limits.STREAM_OCTETS:
            self.restart(key)
            stream = self._streams.put(key, _Stream(message_size, sequence, origin))
        if len(data) > len(stream.early.get(sequence, (origin, b""))[1]):
            stream.early[sequence] = origin, data
        yield from self._drain(stream, origin)

    def _drain(self, stream: _Stream, now: Origin | None) -> Iterator[tuple[Origin, bytes]]:
        while stream.early:
            sequence = min(stream.early, key=lambda each: _ahead(each, stream.expected))
            (origin, data), gap = stream.early[sequence], _ahead(sequence, stream.expected)
            if gap > 0:
                if now and now.time - origin.time < _REORDER_SECONDS and len(stream.early) < limits.EARLY_SEGMENTS:
                    return
                self._report(finding(CAPTURE_TRUNCATED, origin, f"{gap} octets of a TCP stream are not in the capture"))
                stream.buffer, stream.expected, gap = b"", sequence, 0
            del stream.early[sequence]
            stream.buffer += data[-gap:]
            stream.expected += len(data[-gap:])
            stream.origin = origin
            yield from ((origin, message) for message in self._cut(stream))

    def _cut(self, stream: _Stream) -> Iterator[bytes]:
        buffer, at = stream.buffer, 0
        while len(buffer) - at >= _HEADER_OCTETS:
            size = stream.message_size(buffer[at : at + _HEADER_OCTETS])
            if size is None:
                at += 1  # the tail of a message whose start the capture lacks
            elif at + size <= len(buffer):
                yield buffer[at : at + size]
                at += size
            else:
                break
        stream.buffer = buffer[at:]

    def _lost_at_end(self, stream: _Stream) -> None:
        if stream.early or stream.message_size(stream.buffer[:_HEADER_OCTETS]):
            self._report(finding(CAPTURE_TRUNCATED, stream.origin, "a TCP stream ends inside a message"))

    def finish(self) -> Iterator[tuple[Hashable, Origin, bytes]]:
        for key, stream in self._streams.items():
            yield from ((key, origin, message) for origin, message in self._drain(stream, None))
            self._lost_at_end(stream)
