"""Gives each TCP segment to the stream of the protocol that reads it."""

import struct
from collections import Counter
from collections.abc import Callable, Hashable
from typing import Final

from dissectors.capture.frames import Frame, Handler, Payload, origin_of
from dissectors.capture.routes import Routes, by_port, recognised
from dissectors.capture.tcp import Streams
from dissectors.model import limits
from dissectors.model.messages import Origin
from dissectors.model.recent import Recent
from dissectors.model.values import Finding

_TCP_HEADER: Final = struct.Struct("!HHI4xBB")
_SYN: Final = 2


class Segments:
    def __init__(
        self, routes: Routes, report: Callable[[Finding], None], other: Counter[str], snapped: Callable[[Origin], None]
    ) -> None:
        self._routes = routes
        self._other = other
        self._snapped = snapped
        self._streams = Streams(report)
        self._stream_handlers: Recent[Hashable, Handler] = Recent(limits.STREAMS)

    def feed(self, frame: Frame, addresses: bytes, data: bytes, start: int, end: int) -> None:
        source, destination, sequence, offset, flags = _TCP_HEADER.unpack_from(data, start)
        key, segment = (addresses, source, destination), data[start + 4 * (offset >> 4) : end]
        handler = self._stream_handlers.get(key) or by_port(self._routes.tcp_port, source, destination)
        handler = handler or recognised(self._routes.stream_heuristics, segment)
        if handler is None:
            self._other["TCP"] += 1
        elif flags & _SYN:
            self._streams.restart(key)
        elif end > len(data):
            self._snapped(origin_of(frame, addresses))
        elif segment:
            self._stream_handlers.put(key, handler)
            size = self._routes.message_sizes[handler]
            for origin, message in self._streams.messages(origin_of(frame, addresses), key, sequence, segment, size):
                handler(Payload(origin, message, key, source, destination))

    def finish(self) -> None:
        for key, origin, message in self._streams.finish():
            if handler := self._stream_handlers.get(key):
                handler(Payload(origin, message, key))
