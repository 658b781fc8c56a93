"""Knows HTTP on any port by its content, and turns its connections into messages."""

import re
from collections.abc import Callable
from typing import Final

from dissectors.capture.transport.tcp import Reader
from dissectors.model.values import Finding
from dissectors.protocols.http import http1, http2
from dissectors.protocols.http.exchanges import Connection, Interest
from dissectors.protocols.http.messages import HttpMessage

# One match, as it is tried on every segment that nobody reads.
_START: Final = re.compile(rb"(PRI \* HTTP/2)|(%b)|%b" % (http1.LANDMARK, http2.LANDMARK), re.DOTALL)
_VERSION_1: Final = 2  # its group


class Http:
    def __init__(
        self, interest: Interest, deliver: Callable[[HttpMessage], None], report: Callable[[Finding], None]
    ) -> None:
        """`deliver` gets every message; the body is read unless `interest` says that it cannot matter."""
        self._interest = interest
        self._deliver = deliver
        self._report = report
        self._connections = 0

    def open(self, data: bytes, source_port: int, destination_port: int) -> tuple[Reader, Reader] | None:
        """The readers of both directions, this one's first; None if the segment does not start as HTTP does."""
        start = _START.match(data)
        if start is None or not (start.lastindex or http2.is_landmark(data)):
            return None
        self._connections += 1
        connection = Connection(self._connections, self._interest, self._deliver, self._report)
        if start.lastindex != _VERSION_1:
            return _version_2(connection, source_port > destination_port)
        first, second = (http1.Http1Reader(connection, lambda: _version_2(connection, False)) for _ in range(2))
        first.peer, second.peer = second, first
        return first, second


def _version_2(connection: Connection, has_higher_port: bool) -> tuple[Reader, Reader]:
    first, second = http2.Http2Reader(connection, has_higher_port), http2.Http2Reader(connection, not has_higher_port)
    first.peer, second.peer = second, first
    return first, second
