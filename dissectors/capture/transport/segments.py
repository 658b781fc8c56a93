"""Tells the TCP connections apart, and finds the protocol that reads each."""

import re
import struct
from collections import Counter
from collections.abc import Callable
from typing import Final

from dissectors.capture.frames import Frame, Handler, origin_of
from dissectors.capture.parts import Parts
from dissectors.capture.transport.routes import FIRST_OCTETS, TLS, Routes, by_port, recognised
from dissectors.capture.transport.sized import SizedReader
from dissectors.capture.transport.tcp import Reader, Reassembly, Segment, Stream
from dissectors.model import limits
from dissectors.model.links import Links, Origin
from dissectors.model.recent import Recent
from dissectors.model.values import Finding

_Key = tuple[bytes, int, int]  # of one direction: both addresses, and the ports of the source and the destination

_TCP_HEADER: Final = struct.Struct("!HHIIBB")
_FIN: Final = 1
_SYN: Final = 2
_RST: Final = 4
_ACK: Final = 16
_TLS_RECORD: Final = re.compile(rb"[\x14-\x17]\x03[\x00-\x04][\x00-\x48]")  # type, version, length: RFC 8446 5.1


def _reverse(key: _Key) -> _Key:
    addresses, source, destination = key
    half = len(addresses) // 2
    return addresses[half:] + addresses[:half], destination, source


class Segments:
    def __init__(
        self,
        routes: Routes,
        links: Links,
        report: Callable[[Finding], None],
        other: Counter[str],
        snapped: Callable[[Origin], None],
        parts: Parts,
    ) -> None:
        self._routes = routes
        self._links = links
        self._other = other
        self.reassembly = Reassembly(report, snapped, parts)
        self._streams: Recent[_Key, Stream] = Recent(limits.STREAMS, self.reassembly.close)
        self._openings: Recent[_Key, int] = Recent(limits.STREAMS)
        self._ciphered: Recent[_Key, bool] = Recent(limits.STREAMS)

    def feed(self, frame: Frame, addresses: bytes, data: bytes, start: int, end: int) -> None:
        source, destination, sequence, acknowledged, offset, flags = _TCP_HEADER.unpack_from(data, start)
        key, start, reassembly = (addresses, source, destination), start + 4 * (offset >> 4), self.reassembly
        if flags & _ACK and (reverse := self._streams.get(_reverse(key))) and reverse.ahead(acknowledged) > 0:
            reassembly.acknowledged(reverse, acknowledged, origin_of(frame, addresses))
        reassembly.expire(frame[2])
        if flags & _SYN:
            sequence += 1
            self._synchronise(key, sequence)
        stream = self._streams.get(key)
        if stream is None:
            if key in self._ciphered:
                self._other[TLS] += 1
                return
            is_routed = source in self._routes.tcp_port or destination in self._routes.tcp_port
            if start < end and (is_routed or data[start : start + 1] in FIRST_OCTETS):
                stream = self._open(frame, key, data[start:end])
            if stream is None:
                if not is_routed:
                    self._other[TLS if key in self._ciphered else "TCP"] += 1
                return
        if (end > start or flags & _FIN) and not flags & _RST:
            ahead = stream.ahead(sequence)
            if abs(ahead) > limits.STREAM_OCTETS or (stream.is_closed and ahead > 1):  # a new one, without its SYN
                self._forget(key)
                self._openings.pop(key, None)
                if not (stream := self._open(frame, key, data[start:end])):
                    return
            elif ahead + end - start < 0:  # read before, or not wanted
                return
            self._streams.put(key, stream)
            segment = Segment(origin_of(frame, addresses), data[start:end], max(0, end - start), bool(flags & _FIN))
            reassembly.add(stream, sequence, segment)

    def finish(self) -> None:
        self.reassembly.expire(float("inf"))
        for stream in self._streams.values():
            self.reassembly.close(stream)

    def _synchronise(self, key: _Key, opening: int) -> None:
        stream = self._streams.get(key)
        if stream and opening not in (stream.opening, stream.expected):
            self._forget(key)
        self._ciphered.pop(key, None)
        self._openings.put(key, opening)

    def _forget(self, key: _Key) -> None:
        for each in key, _reverse(key):
            if stream := self._streams.pop(each, None):
                self.reassembly.close(stream)

    def _open(self, frame: Frame, key: _Key, data: bytes) -> Stream | None:
        """Begin to follow both directions, if some protocol claims the segment."""
        claim = self._readers(key, data)
        if claim is None:
            if _TLS_RECORD.match(data):
                self._ciphered.put(key, True)
                self._ciphered.put(_reverse(key), True)
            return None
        self._forget(key)
        origin = origin_of(frame, key[0])
        handler, forth, back = claim
        link = self._links.of(self._routes.names[handler], origin)
        for each, reader, way in (_reverse(key), back, link.back), (key, forth, link):
            opening = self._openings.pop(each, None)
            stream = self._streams.put(each, Stream(reader, way, origin, opening, opening))
        return stream

    def _readers(self, key: _Key, data: bytes) -> tuple[Handler, Reader, Reader] | None:
        routes, (_, source, destination) = self._routes, key
        if handler := by_port(routes.tcp_port, source, destination) or recognised(routes.stream_heuristics, data):
            size, back = routes.message_sizes[handler], _reverse(key)
            return handler, SizedReader(size, handler, key, key[1:]), SizedReader(size, handler, back, back[1:])
        for opener, handler in routes.tcp_openers:
            if readers := opener(data, source, destination):
                return handler, *readers
        return None
