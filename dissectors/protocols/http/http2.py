"""One direction of an HTTP/2 connection (RFC 9113), from its start or from anywhere in it."""

import re
import struct
from typing import Final

from dissectors.capture.transport.tcp import Cost
from dissectors.model import limits
from dissectors.model.limits import LimitError
from dissectors.model.links import Origin
from dissectors.protocols.http.exchanges import Connection, Draft
from dissectors.protocols.http.header_table import Field, HeaderTable
from dissectors.protocols.http.messages import number_in
from scapy_layers.findings import MalformedError

PREFACE: Final = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"

_HEADER: Final = struct.Struct("!IBI")  # the length and the type, the flags, the stream
_DATA, _HEADERS, _RST_STREAM, _PUSH_PROMISE, _CONTINUATION = 0, 1, 3, 5, 9
_END_STREAM, _END_HEADERS, _PADDED, _PRIORITY = 0x01, 0x04, 0x08, 0x20
_STREAM_BITS: Final = 0x7FFFFFFF
_USUAL_FRAME_OCTETS: Final = 2**14
_CONTROL_OCTETS: Final = 64  # a gap up to this size may hold no more than SETTINGS, PING or WINDOW_UPDATE
_REQUEST_PSEUDO_FIELDS: Final = 3  # at least, and before all others: 8.3.1

_ODD_STREAM: Final = rb"[\x00-\x7f]..[%b]" % b"".join(rb"\x%02x" % octet for octet in range(1, 256, 2))
_HEADERS_FRAME: Final = rb"\x00(?!\x00\x00)..\x01[\x00\x01\x04\x05\x08\x09\x0c\x0d\x20\x21\x24\x25\x28\x29\x2c\x2d]"
_SETTINGS_FRAME: Final = rb"\x00\x00[\x00\x06\x0c\x12\x18\x1e\x24\x2a\x30\x36\x3c]\x04[\x00\x01]\x00{4}"
_BODY_START: Final = rb'(?:\s{0,8}(?:\[\s{0,8})?\{\s{0,8}"|(?:\r\n)?--[!-~]|\x1f\x8b\x08)'
# Frames by which the protocol is known, and at which reading is taken up again.
LANDMARK: Final = rb"%b%b|\x00..\x00(?:[\x00\x01]%b|[\x08\x09]%b.)%b|%b" % (
    (_HEADERS_FRAME, _ODD_STREAM, _ODD_STREAM, _ODD_STREAM, _BODY_START, _SETTINGS_FRAME)
)
_LANDMARK: Final = re.compile(LANDMARK, re.DOTALL)
_LANDMARK_OCTETS: Final = 40
_KNOWN_FRAME: Final = re.compile(  # 6.1 to 6.10, each with the lengths, flags and streams that it can have
    rb"...\x00[\x00\x01\x08\x09](?!\x00{4})[\x00-\x7f]|%b(?!\x00{4})[\x00-\x7f]|\x00\x00\x05\x02\x00|\x00\x00\x04[\x03\x08]\x00|%b"
    rb"|\x00..\x05[\x00\x04\x08\x0c]|\x00\x00\x08\x06[\x00\x01]\x00{4}|\x00..\x07\x00{5}|\x00..\x09[\x00\x04]"
    % (_HEADERS_FRAME, _SETTINGS_FRAME),
    re.DOTALL,
)
_LAST_EXTENSION: Final = 0x20  # types up to here are passed over (5.5); IANA has given out none above 0x10


def _are_frames(data: bytes, at: int) -> bool:
    """Whether the first few frames from here on look right."""
    for _ in range(4):
        if len(data) - at < _HEADER.size:
            break
        if not _KNOWN_FRAME.match(data, at):
            return False
        at += _HEADER.size + int.from_bytes(data[at : at + 3])
    return True


def is_landmark(data: bytes, at: int = 0) -> bool:
    if not _LANDMARK.match(data, at) or not _are_frames(data, at):
        return False
    start = at + _HEADER.size
    end = start + int.from_bytes(data[at : at + 3])
    if data[at + 3] != _HEADERS:
        return True
    if end > len(data):  # nine octets alone prove little: it must be a usual header, on an early stream
        return bool(data[at + 4] & _END_HEADERS) and end - start <= _USUAL_FRAME_OCTETS and not data[at + 5]
    try:
        if data[at + 4] & _END_HEADERS:
            HeaderTable().read(_content(_HEADERS, data[at + 4], data[start:end]))
    except MalformedError:
        return False
    return True


def _content(kind: int, flags: int, payload: bytes) -> bytes:
    """Without padding, priority and promised stream."""
    if kind == _CONTINUATION:
        return payload
    start, end = 0, len(payload)
    if flags & _PADDED:
        start, end = 1, end - int.from_bytes(payload[:1])
    if kind == _PUSH_PROMISE:
        start += 4
    elif kind == _HEADERS and flags & _PRIORITY:
        start += 5
    if start > end:
        raise MalformedError("a frame is shorter than its padding")
    return payload[start:end]


def _is_request(fields: list[Field]) -> bool | None:
    for place, (name, _) in enumerate(fields):
        if name is not None and name.startswith(":"):
            return name != ":status"
        if name is not None and place < _REQUEST_PSEUDO_FIELDS:
            return False
    return None if len(fields) >= _REQUEST_PSEUDO_FIELDS else False


class Http2Reader:
    peer: "Http2Reader"

    def __init__(self, connection: Connection, has_higher_port: bool) -> None:
        self._connection = connection
        self._is_client: bool | None = None
        self._has_higher_port = has_higher_port
        self._table = HeaderTable()
        self._last_stream = 0  # of a header
        self._may_lack_header = False
        self._buffer = b""
        self._is_in_step = False  # whether the buffer starts at a frame
        self._unwanted = 0  # octets still to come of a frame that is passed over
        self._ending: Draft | None = None  # the message that ends with that frame
        self._block: tuple[int, int, int, bytes] | None = None  # type, flags, stream and octets, while it continues
        self._drafts: dict[int, Draft] = {}
        self._held = 0  # never less than their bodies have together

    def read(self, origin: Origin, data: bytes) -> int:
        data, at = self._buffer + data, 0
        while True:
            if self._unwanted:
                passed = min(self._unwanted, len(data) - at)
                self._unwanted, at = self._unwanted - passed, at + passed
            if self._ending and not self._unwanted:
                self._finish(origin, self._ending)
                self._ending = None
            if not self._is_in_step:
                at = self._find_step(data, at)
            if not self._is_in_step or len(data) - at < _HEADER.size:
                break
            word, flags, stream = _HEADER.unpack_from(data, at)
            size, kind, stream, start = word >> 8, word & 0xFF, stream & _STREAM_BITS, at + _HEADER.size
            try:
                if not self._is_wanted(origin, size, kind, flags, stream):
                    self._unwanted, at = size, start
                elif start + size <= len(data):
                    at = start + size
                    self._frame(origin, kind, flags, stream, data[start:at])
                else:
                    break
            except (MalformedError, LimitError) as error:
                self._connection.fault(origin, error, self._drafts.get(stream))
                self._lose_headers()
                self._is_in_step = at >= start  # the frame was sound, and its content not
                if not self._is_in_step:
                    at += 1
        self._buffer = data[at:]
        return 0

    def needs_past(self) -> bool:
        return True  # any header may refer to an earlier one (RFC 7541 2.3.2)

    def skip(self, octets: int, following: bytes) -> Cost:
        connection, begun = self._connection, self._buffer if self._is_in_step else b""
        if octets <= self._unwanted:
            self._unwanted -= octets
            return Cost.NOTHING
        is_between_frames = self._is_in_step and not (begun or self._unwanted or self._block)
        if is_between_frames and following and _HEADER.size <= octets <= _CONTROL_OCTETS and _are_frames(following, 0):
            return self._skip_short_frames(octets)
        losses, to_come = [], self._unwanted
        if len(begun) >= _HEADER.size:
            word, flags, stream = _HEADER.unpack_from(begun)
            to_come, draft = _HEADER.size + (word >> 8) - len(begun), self._drafts.get(stream & _STREAM_BITS)
            losses.append(connection.cut(draft))
            if word & 0xFF == _DATA and octets <= to_come:  # the gap costs this body, and nothing else
                self._buffer, self._unwanted = b"", to_come - octets
                self._ending = draft if flags & _END_STREAM else None
                return losses[0]
        self._buffer, self._unwanted = b"", max(0, to_come - octets)
        self._is_in_step = octets <= to_come or (len(following) >= _HEADER.size and _are_frames(following, 0))
        if self._block or (not losses and (begun or (following and not self._is_in_step))):
            losses.append(connection.cut())
        losses += [connection.cut(draft) for draft in self._drafts.values() if draft.is_whole]
        self._lose_headers()
        if Cost.PART_OF_A_MESSAGE in losses:
            return Cost.PART_OF_A_MESSAGE
        may_be_callback = any(draft.matters is None for draft in self._drafts.values())
        return Cost.WHOLE_MESSAGES if may_be_callback or connection.may_lose_a_message else Cost.NOTHING

    def _skip_short_frames(self, octets: int) -> Cost:
        """A display filter drops the frames of the connection itself. What follows shows whether these were such."""
        if octets > _HEADER.size:
            self._may_lack_header = True
            for draft in self._drafts.values():
                draft.gap_at = len(draft.body)
        return Cost.WHOLE_MESSAGES if octets > _HEADER.size and self._connection.may_lose_a_message else Cost.NOTHING

    def close(self, origin: Origin, by_sender: bool) -> Cost:
        is_cut = any(draft.is_whole and self._connection.may_matter(draft) for draft in self._drafts.values())
        is_in_headers = self._block or (self._is_in_step and self._buffer[3:4] == bytes([_HEADERS]))
        self._drafts.clear()
        return Cost.PART_OF_A_MESSAGE if is_cut or (is_in_headers and self._connection.matters) else Cost.NOTHING

    def _find_step(self, data: bytes, at: int) -> int:
        if data.startswith(PREFACE, at):
            self._take_role(is_client=True)
            self._is_in_step = True
            return at + len(PREFACE)
        while found := _LANDMARK.search(data, at):
            if is_landmark(data, found.start()):
                self._is_in_step = True
                return found.start()
            if found.end() == len(data):  # what follows will tell
                return found.start()
            at = found.start() + 1
        return max(at, len(data) - _LANDMARK_OCTETS)

    def _lose_headers(self) -> None:
        self._table.forget()
        self._block = None

    def _is_wanted(self, origin: Origin, size: int, kind: int, flags: int, stream: int) -> bool:
        if kind > _LAST_EXTENSION or (not stream and kind in (_DATA, _HEADERS)):
            raise MalformedError("the stream holds octets that are no frame")
        if self._block and (kind != _CONTINUATION or stream != self._block[2]):
            self._connection.fault(origin, MalformedError("a header lacks its CONTINUATION frame"))
            self._lose_headers()
        if kind == _DATA:
            draft = self._drafts.get(stream) or self._begin(origin, stream, None)
            if size > limits.BODY_OCTETS and draft.keeps_body:
                self._connection.fault(origin, LimitError(f"a body has more than {limits.BODY_OCTETS} octets"), draft)
            if not draft.keeps_body and flags & _END_STREAM:
                self._ending = draft
            return draft.keeps_body
        if kind == _RST_STREAM:
            self._drafts.pop(stream, None)
            self.peer._drafts.pop(stream, None)
            self._connection.requests.pop(stream, None)
        if kind not in (_HEADERS, _PUSH_PROMISE) and not self._block:
            if kind == _CONTINUATION:
                self._lose_headers()
            return False
        if size + (len(self._block[3]) if self._block else 0) > limits.HEADER_OCTETS:
            self._connection.fault(origin, LimitError(f"a header has more than {limits.HEADER_OCTETS} octets"))
            self._lose_headers()
            return False
        return True

    def _frame(self, origin: Origin, kind: int, flags: int, stream: int, payload: bytes) -> None:
        content = _content(kind, flags, payload)
        if kind == _DATA:
            self._data(origin, flags, stream, content)
            return
        if self._block:
            kind, flags, content = self._block[0], self._block[1] | flags & _END_HEADERS, self._block[3] + content
        self._block = None if flags & _END_HEADERS else (kind, flags, stream, content)
        if flags & _END_HEADERS:
            if self._may_lack_header and not (self._is_client and stream == self._last_stream + 2):
                self._table.forget()  # only a client shows that none is missing, as it numbers its streams
            self._may_lack_header, self._last_stream = False, max(stream, self._last_stream)
            fields = self._table.read(content)
            if kind == _HEADERS:
                self._headers(origin, flags, stream, fields)

    def _data(self, origin: Origin, flags: int, stream: int, content: bytes) -> None:
        draft = self._drafts.get(stream) or self._begin(origin, stream, None)
        self._connection.add(origin, draft, content)
        if flags & _END_STREAM:
            self._finish(origin, draft)
            return
        self._held += len(content)
        if self._held > limits.HELD_OCTETS:
            self._held = sum(len(each.body) for each in self._drafts.values())
            if self._held > limits.HELD_OCTETS:
                error = LimitError(f"the unfinished bodies of a connection have more than {limits.HELD_OCTETS} octets")
                self._connection.fault(origin, error, draft)

    def _headers(self, origin: Origin, flags: int, stream: int, fields: list[Field]) -> None:
        draft = self._drafts.get(stream)
        if draft is None or not flags & _END_STREAM:  # or else these are trailers
            if any(name == ":status" and value and value.startswith("1") for name, value in fields):
                return
            draft = self._begin(origin, stream, fields)
        if flags & _END_STREAM:
            self._finish(origin, draft)

    def _begin(self, origin: Origin, stream: int, fields: list[Field] | None) -> Draft:
        """`fields` is None where the capture lacks the header."""
        is_client = self._is_client
        if is_client is None and fields and fields[0][0] is not None and not fields[0][0].startswith(":"):
            fields = None  # trailers, which either side can send
        if is_client is None and fields and (is_client := _is_request(fields)) is not None:
            self._take_role(is_client)
        if is_client is None:
            asked = self.peer._drafts.get(stream) or self._connection.requests.get(stream)
            is_client = not asked.is_request if asked else self._has_higher_port
        if not is_client:
            self._end_request(origin, stream)
        if len(self._drafts) >= limits.OPEN_EXCHANGES:
            oldest = self._drafts.pop(next(iter(self._drafts)))
            if oldest.is_whole:
                error = LimitError(f"more than {limits.OPEN_EXCHANGES} messages of a connection are unfinished")
                self._connection.fault(origin, error, oldest)
        known = {name: value for name, value in fields or () if name is not None and value is not None}
        draft = self._drafts[stream] = self._connection.begin(stream, is_client, known)
        draft.has_head = fields is not None
        return draft

    def _end_request(self, origin: Origin, stream: int) -> None:
        """8.1: a server may answer before the end of the request."""
        request = self.peer._drafts.get(stream)
        if request and not request.is_rest:
            if len(request.body) != number_in(request.fields, "content-length"):
                request.drop_body()
            self.peer._finish(origin._replace(source=origin.destination, destination=origin.source), request)
            self.peer._drafts[stream] = Draft(stream, True, {}, request.matters, is_whole=False, is_rest=True)

    def _take_role(self, is_client: bool) -> None:
        self._is_client, self.peer._is_client = is_client, not is_client

    def _finish(self, origin: Origin, draft: Draft) -> None:
        if self._drafts.pop(draft.number, None) is draft and not draft.is_rest:
            self._connection.finish(origin, draft)
