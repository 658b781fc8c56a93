"""What both versions of HTTP share: a message in the making, and the connection that pairs it and hands it on."""

from collections.abc import Callable
from dataclasses import field
from typing import Final

from dissectors.capture.transport.tcp import Cost
from dissectors.model import limits
from dissectors.model.findings import CAPTURE_LIMIT, CAPTURE_TRUNCATED, MESSAGE_MALFORMED, finding
from dissectors.model.limits import LimitError
from dissectors.model.links import Origin
from dissectors.model.recent import Recent
from dissectors.model.record import record
from dissectors.model.values import Finding
from dissectors.protocols.http.bodies import read_body
from dissectors.protocols.http.messages import HttpMessage, Part, number_in
from scapy_layers.findings import MalformedError

# By the method and the path of a request: whether its exchange matters, or None if only its body can tell.
Interest = Callable[[str | None, str | None], bool | None]

_READABLE_TYPES: Final = ("json", "multipart")


@record
class Draft:
    number: int  # the stream, or in HTTP/1.1 the turn
    is_request: bool
    fields: dict[str, str]
    matters: bool | None
    has_head: bool = True  # if not, its body may lack its start
    body: bytearray = field(default_factory=bytearray)
    is_whole: bool = True
    is_rest: bool = False  # of a request that was handed on when its answer came
    gap_at: int | None = None  # where the body may lack some octets

    @property
    def keeps_body(self) -> bool:
        return self.is_whole and self.matters is not False

    def drop_body(self) -> None:
        self.is_whole, self.body = False, bytearray()


class Connection:
    """Faults are reported only where they may hide something that matters: other HTTP is none of our business."""

    def __init__(
        self, number: int, interest: Interest, deliver: Callable[[HttpMessage], None], report: Callable[[Finding], None]
    ) -> None:
        self.matters = False  # whether some exchange on it did
        self.requests: Recent[int, HttpMessage] = Recent(limits.OPEN_EXCHANGES, self._forgotten)  # unanswered
        self._number = number
        self._interest = interest
        self._deliver = deliver
        self._report = report
        self._has_forgotten = False

    def begin(self, number: int, is_request: bool, fields: dict[str, str]) -> Draft:
        request = None if is_request else self.requests.get(number)
        asked = request.fields if request else fields
        matters = self._interest(asked.get(":method"), asked.get(":path"))
        content_type = fields.get("content-type", "json").lower()
        if matters is None and not any(word in content_type for word in _READABLE_TYPES):
            matters = False
        self.matters |= bool(matters)
        return Draft(number, is_request, fields, matters)

    def add(self, origin: Origin, draft: Draft, data: bytes) -> None:
        if draft.keeps_body:
            draft.body += data
            if len(draft.body) > limits.BODY_OCTETS:
                self.fault(origin, LimitError(f"a body has more than {limits.BODY_OCTETS} octets"), draft)

    def finish(self, origin: Origin, draft: Draft) -> None:
        document = None
        parts: dict[str, Part] = {}
        length = number_in(draft.fields, "content-length")
        if draft.keeps_body and draft.gap_at is not None and len(draft.body) != length:
            if length is None and not draft.gap_at:
                draft.has_head = False  # only its start can be missing, which reading it shows
            elif self.cut(draft) is not Cost.NOTHING:
                self._report(finding(CAPTURE_TRUNCATED, origin, "HTTP: a part of a body is not in the capture"))
        if draft.body:
            try:
                document, parts = read_body(bytes(draft.body), draft.fields)
            except LimitError as error:
                self.fault(origin, error, draft)
            except MalformedError as error:
                if draft.has_head:
                    self.fault(origin, error, draft)
                draft.drop_body()
        is_whole = draft.is_whole and (document is not None or (draft.has_head and not draft.body))
        request = None if draft.is_request else self.requests.pop(draft.number, None)
        transaction = self._number, draft.number
        message = HttpMessage(origin, transaction, draft.is_request, draft.fields, document, parts, is_whole, request)
        if draft.is_request:
            self.requests.put(draft.number, message)
        self._deliver(message)

    def may_matter(self, draft: Draft | None = None) -> bool:
        return self.matters if draft is None or draft.matters is None else draft.matters

    @property
    def may_lose_a_message(self) -> bool:
        """In a gap. A callback has no known path, so its body alone says that its answer may matter."""
        return self.matters or any(request.document for request in self.requests.values())

    def cut(self, draft: Draft | None = None) -> Cost:
        """The capture lacks a part of this message, or of an unknown one."""
        if draft:
            draft.drop_body()
        return Cost.PART_OF_A_MESSAGE if self.may_matter(draft) else Cost.NOTHING

    def fault(self, origin: Origin, error: LimitError | MalformedError, draft: Draft | None = None) -> None:
        if self.cut(draft) is not Cost.NOTHING:
            kind = CAPTURE_LIMIT if isinstance(error, LimitError) else MESSAGE_MALFORMED
            self._report(finding(kind, origin, f"HTTP: {error}"))

    def _forgotten(self, request: HttpMessage) -> None:
        if self.matters and not self._has_forgotten:
            self._has_forgotten = True
            text = (
                f"more than {limits.OPEN_EXCHANGES} requests of a connection are unanswered: the oldest are forgotten"
            )
            self.fault(request.origin, LimitError(text))
