"""One direction of an HTTP/1.1 connection (RFC 9112), from its start or from anywhere in it."""

import re
from collections.abc import Callable
from enum import Enum, auto
from typing import Final

from dissectors.capture.transport.tcp import MOST_PASSED_OVER, Cost, Reader
from dissectors.model import limits
from dissectors.model.limits import LimitError
from dissectors.model.links import Origin
from dissectors.protocols.http.exchanges import Connection, Draft
from dissectors.protocols.http.messages import KEPT_FIELDS, number_in
from scapy_layers.findings import MalformedError

_METHODS: Final = rb"GET|POST|PUT|PATCH|DELETE|HEAD|OPTIONS"
LANDMARK: Final = rb"(?:%b) (?:/|https?://|\* HTTP)|HTTP/1\.[01] \d\d\d" % _METHODS
_LANDMARK: Final = re.compile(LANDMARK)
_LANDMARK_OCTETS: Final = 16
_FIRST_LINE: Final = re.compile(r"([A-Z]+) (?:https?://[^/ ]*)?(.*) HTTP/1\.[01]|HTTP/1\.[01] (\d\d\d).*")
_BLANK_LINE: Final = re.compile(rb"\n\r?\n")
_CHUNK_SIZE: Final = re.compile(rb"([0-9a-fA-F]{1,15})[ \t]*(?:;.*)?\r?")
_OWN_FIELDS: Final = frozenset({"transfer-encoding", "upgrade"})
_WITHOUT_BODY: Final = (204, 304)
_SWITCHING: Final = 101
_UPGRADED_STREAM: Final = 1  # RFC 7540 3.2


class _Next(Enum):
    HEAD = auto()
    BODY = auto()
    BODY_UNTIL_CLOSE = auto()
    CHUNK_SIZE = auto()
    CHUNK = auto()
    TRAILER = auto()


def _fields(head: bytes) -> dict[str, str]:
    first, *lines = head.decode("latin-1").split("\n")
    start = _FIRST_LINE.fullmatch(first.rstrip())
    if start is None:
        raise MalformedError("a message has no valid first line")
    pairs = ((name.lower(), value.strip()) for name, _, value in (line.partition(":") for line in lines))
    fields = {name: value for name, value in pairs if name in KEPT_FIELDS or name in _OWN_FIELDS}
    method, path, status = start.groups()
    pseudo = {":method": method, ":path": path, ":status": status}
    return fields | {name: value for name, value in pseudo.items() if value}


class Http1Reader:
    """A response answers the oldest open request. After a gap that order is unknown, so none is paired across one."""

    peer: "Http1Reader"

    def __init__(self, connection: Connection, upgrade: Callable[[], tuple[Reader, Reader]]) -> None:
        """`upgrade` gives the readers of HTTP/2: the server's, then the client's."""
        self._connection = connection
        self._upgrade = upgrade
        self._successor: Reader | None = None
        self._buffer = b""
        self._next = _Next.HEAD
        self._draft: Draft | None = None
        self._to_come = 0  # of the body or the chunk
        self._turn = 0
        self._has_gap = False  # since the peer last spoke

    def read(self, origin: Origin, data: bytes) -> int:
        data, at = self._buffer + data, 0
        while at < len(data) and self._successor is None:
            try:
                end = self._in_body(origin, self._draft, data, at) if self._draft else self._head(origin, data, at)
            except (MalformedError, LimitError) as error:
                self._connection.fault(origin, error, self._draft)
                self._abandon(origin)
                end = at + 1 if isinstance(error, MalformedError) else len(data)
            if end == at:
                break
            at = end
        self._buffer = b"" if self._successor else data[at:]
        if self._successor:
            return self._successor.read(origin, data[at:])
        if self._draft is None or self._draft.matters is not False or self._to_come <= 0:
            return 0
        unwanted = min(self._to_come - 1, MOST_PASSED_OVER)  # the last octet shows which frame completes the body
        self._to_come -= unwanted
        return unwanted

    def needs_past(self) -> bool:
        return bool(self._successor or self._buffer or self._next is not _Next.HEAD)

    def skip(self, octets: int, following: bytes) -> Cost:
        if self._successor:
            return self._successor.skip(octets, following)
        connection, draft = self._connection, self._draft
        if draft and (self._next is _Next.BODY_UNTIL_CLOSE or octets < self._to_come):
            self._to_come -= octets
            was_whole, loss = draft.is_whole, connection.cut(draft)
            return loss if was_whole else Cost.NOTHING
        is_inside = draft or _LANDMARK.match(self._buffer) or (following and not _LANDMARK.match(following))
        loss = connection.cut(draft) if is_inside else Cost.WHOLE_MESSAGES if connection.matters else Cost.NOTHING
        self._buffer, self._draft, self._next, self._to_come = b"", None, _Next.HEAD, 0
        # A capture filter leaves out whole exchanges: this gap then has the answers to what the peer's gap has asked.
        is_peers_too, self.peer._has_gap = self.peer._has_gap and len(connection.requests) == 1, False
        self._has_gap = not is_peers_too
        if not is_peers_too:
            connection.requests.clear()
        return loss

    def close(self, origin: Origin, by_sender: bool) -> Cost:
        if self._successor:
            return self._successor.close(origin, by_sender)
        draft = self._draft
        if draft and self._next is _Next.BODY_UNTIL_CLOSE:
            draft.has_head = by_sender  # or else it may be cut, which is no fault of the sender's
            self._finish(origin, draft)
        elif draft.is_whole if draft else _LANDMARK.match(self._buffer):
            return self._connection.cut(draft)
        return Cost.NOTHING

    def _head(self, origin: Origin, data: bytes, at: int) -> int:
        start = _LANDMARK.search(data, at)
        if start is None:
            return max(at, len(data) - _LANDMARK_OCTETS)
        if start.start() > at:
            is_behind_answer = data[at : start.start()].strip() and start[0].startswith(b"HTTP")
            if is_behind_answer and len(self._connection.requests) > 1:  # which of them it answered is not known
                self._connection.requests.clear()
            return start.start()
        end = _BLANK_LINE.search(data, at, at + limits.HEADER_OCTETS)
        if end:
            self._begin(origin, _fields(data[at : end.start()]))
            return end.end()
        if len(data) - at >= limits.HEADER_OCTETS:
            raise LimitError(f"a header has more than {limits.HEADER_OCTETS} octets")
        return at

    def _begin(self, origin: Origin, fields: dict[str, str]) -> None:
        connection, status = self._connection, number_in(fields, ":status")
        is_chunked, upgrade = "chunked" in fields.pop("transfer-encoding", "").lower(), fields.pop("upgrade", None)
        if status == _SWITCHING and upgrade == "h2c":
            self._switch(origin)
        if status is not None and status < 200:
            return
        if status is not None and not connection.requests and self.peer._draft:  # answered before its end
            self.peer._draft.drop_body()
            self.peer._abandon(origin)
        if status is not None and connection.requests:
            number, request = next(iter(connection.requests.items()))
        else:
            self._turn = self.peer._turn = self._turn + 1
            number, request = self._turn, None
        self.peer._has_gap = False
        draft = self._draft = connection.begin(number, status is None, fields)
        length = number_in(fields, "content-length")
        if status in _WITHOUT_BODY or (request and request.method == "HEAD"):
            self._finish(origin, draft)
        elif is_chunked:
            self._next = _Next.CHUNK_SIZE
        elif length:
            self._next, self._to_come = _Next.BODY, length
        elif length is None and status is not None:
            self._next = _Next.BODY_UNTIL_CLOSE
        else:
            self._finish(origin, draft)

    def _switch(self, origin: Origin) -> None:
        requests = self._connection.requests
        if requests:
            requests.put(_UPGRADED_STREAM, requests.pop(next(iter(requests))))
        self._successor, self.peer._successor = self._upgrade()
        self.peer.read(origin, b"")

    def _in_body(self, origin: Origin, draft: Draft, data: bytes, at: int) -> int:
        if self._next is _Next.BODY_UNTIL_CLOSE:
            if not draft.body and data.startswith(b"HTTP/1.", at):  # it had none after all
                self._finish(origin, draft)
                return self._head(origin, data, at)
            self._connection.add(origin, draft, data[at:])
            return len(data)
        if self._next in (_Next.BODY, _Next.CHUNK):
            end = min(len(data), at + self._to_come)
            self._connection.add(origin, draft, data[at:end])
            self._to_come -= end - at
            if not self._to_come and self._next is _Next.BODY:
                self._finish(origin, draft)
            elif not self._to_come:
                self._next = _Next.CHUNK_SIZE
            return end
        end = data.find(b"\n", at)
        if end < 0:
            if len(data) - at > limits.HEADER_OCTETS:
                raise LimitError(f"a line has more than {limits.HEADER_OCTETS} octets")
            return at
        self._line(origin, draft, data[at:end])
        return end + 1

    def _line(self, origin: Origin, draft: Draft, line: bytes) -> None:
        if self._next is _Next.TRAILER:
            if not line.strip():
                self._finish(origin, draft)
        elif line.strip():  # or else it is the end of the chunk before
            size = _CHUNK_SIZE.fullmatch(line)
            if size is None:
                raise MalformedError("a chunk of a body has no valid size")
            self._to_come = int(size[1], 16)
            self._next = _Next.CHUNK if self._to_come else _Next.TRAILER

    def _abandon(self, origin: Origin) -> None:
        if self._draft:
            self._finish(origin, self._draft)

    def _finish(self, origin: Origin, draft: Draft) -> None:
        self._draft, self._next, self._to_come = None, _Next.HEAD, 0
        self._connection.finish(origin, draft)
