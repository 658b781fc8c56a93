"""What the plugin's backend says about each frame: a list of items, each a kind, a text and name=value pairs."""

import time
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any, Final

from dissectors.analysis import Analysis
from dissectors.capture.frames import NOT_A_PACKET, Frame
from dissectors.capture.transport.routes import HTTP
from dissectors.capture.user_plane import gtpu
from dissectors.model.messages import Message
from dissectors.model.options import Options
from dissectors.model.values import CaptureError, Event
from dissectors.model.words import qos_text, term
from dissectors.output.text import printable
from dissectors.protocols.catalogue import parse_decode_as
from dissectors.protocols.security.key_file import read_keys
from dissectors.wireshark.link_guess import LinkGuesser
from dissectors.wireshark.notes import Note, Statement, add_subscribers, notes, stated
from scapy_layers.rates import RATE_LABELS, format_rate

_ITEM_GAP: Final = "\x1e"
_PART_GAP: Final = "\x1f"
_WORDS_GAP: Final = "\x1d"
_BEARER_KEYS: Final = (
    "session",
    "id",
    "linked_id",
    "imsi",
    "subscriber",
    "kind",
    "apn",
    "state",
    "msisdn",
    "slice",
    "session_type",
)
_LATER_FIELDS: Final = frozenset(
    {"node", "node.address", "msisdn", "slice", "session_type"}
)  # an older script lacks them
_REST_FACTOR: Final = 3  # while a capture grows, at most a quarter of the time goes into reading it again


def _pairs(statement: Statement) -> dict[str, Any]:
    event, bearer = statement
    values = {name: value for name, value in event.qos.signalled.items() if isinstance(value, int)}
    values |= {f"arp.{name}": int(value) for name, value in (event.qos.arp.to_dict() if event.qos.arp else {}).items()}
    described: dict[str, Any] = {"traffic_class": (event.qos.profile or {}).get("traffic_class")}
    described |= {name: getattr(event, name) for name in ("role", "cause", "protocol", "message", "session", "id")}
    if bearer:
        described |= {name: getattr(bearer, name) for name in _BEARER_KEYS}
        described["first_frame"] = bearer.history[0].frame
        described["qos"] = term(qos_text(bearer.qos), bearer.system) or None
        described["filters"] = "; ".join(each.text() for each in bearer.filters) or None
    return values | described


def _items(note: Note) -> Iterator[tuple[str, str, dict[str, Any]]]:
    for statement in note.statements:
        yield "bearer", statement.text(), _pairs(statement)
    for name, imsi in note.subscribers.items():
        yield "bearer", f"Subscriber {name}", {"imsi": imsi, "subscriber": name}
    for found in note.findings:
        text = found.text + f" ({found.clause})" * bool(found.clause)
        role, address = found.node or (None, None)
        yield (
            found.severity,
            text,
            {"code": found.code, "severity": found.severity, "node": role, "node.address": address},
        )


def _line(note: Note | None, lacking: Collection[str]) -> str:
    def parts(kind: str, text: str, pairs: dict[str, Any]) -> Iterator[str]:
        yield from (kind, printable(text))
        for name, value in pairs.items():
            if value is not None and name not in lacking:
                words = _WORDS_GAP + format_rate(value) if name in RATE_LABELS else ""
                yield f"{name}={printable(str(value))}{words}"

    return _ITEM_GAP.join(_PART_GAP.join(parts(*item)) for item in _items(note)) if note else ""


def _unread(other: Counter[str]) -> int:
    """Other HTTP may share its connection, and its header table, with the service-based interfaces."""
    return other.total() - other[HTTP]


class _Capture:
    def __init__(self, options: Options, lacking: Collection[str] = ()) -> None:
        """`lacking` are the fields that the script does not declare."""
        self._options, self._lacking = options, lacking
        self._guess = LinkGuesser()
        self._messages: list[Message] = []
        self._analysis = Analysis(options, self._messages.append)
        self._signalling: list[Frame] = []
        self._first = 0
        self._last_time = 0.0
        self._final: dict[int, Note] | None = None
        self._rests_until = 0.0

    def first_pass(self, number: int, seconds: float, data: bytes) -> str:
        frame = "", number, seconds, self._guess(data), data
        self._first, self._last_time = self._first or number, seconds
        walker = self._analysis.walker
        unread = _unread(walker.context.other)
        self._messages.clear()
        walker.feed(frame)
        if frame[3] != NOT_A_PACKET and (self._messages or _unread(walker.context.other) == unread):
            self._signalling.append(frame)
            self._final = None
        events = [event for message in self._messages for event in stated(message)]
        by_frame = notes(*self._analysis.so_far(number, self._messages), events)
        if self._messages:
            add_subscribers(by_frame, self._analysis.owners.of_messages(-len(self._messages)), walker.parts)
        return _line(by_frame.get(number), self._lacking)

    def later_pass(self, number: int, last_time: float | None) -> str:
        if self._final is None:
            started = time.monotonic()
            if started < self._rests_until and number != self._first:  # where a filter begins, which must not wait
                return "?"
            events: list[Event] = []
            analysis = Analysis(self._options, lambda message: events.extend(stated(message)))
            analysis.walker.parts.is_on = True
            analysis.walker.feed_all(self._signalling)
            analysis.walker.links.reach("", last_time or self._last_time)
            report = analysis.report()
            self._final = notes(report.bearers, report.findings, events)
            add_subscribers(self._final, analysis.owners.of_messages(), analysis.walker.parts)
            self._rests_until = time.monotonic() + _REST_FACTOR * (time.monotonic() - started)
        return _line(self._final.get(number), self._lacking)


class Replies:
    def __init__(self) -> None:
        self._capture = _Capture(Options())

    def to(self, request: str) -> str:
        try:
            if request.startswith("reset"):
                _, keys, rules, draft, *declared = request.split("\t")
                secrets = read_keys(keys) if keys else ()
                self._capture = _Capture(
                    Options(draft == "true", tuple(rules.split()), secrets=secrets),
                    _LATER_FIELDS.difference(*map(str.split, declared)),
                )
                return "all" * any(("udp_port", gtpu.PORT) in parse_decode_as(rule) for rule in rules.split())
            verb, number, *rest = request.split(" ")
            seconds = float(rest[0].replace(",", ".")) if rest else None  # a script of an earlier release omits it
            if verb == "show":
                return self._capture.later_pass(int(number), seconds)
            return self._capture.first_pass(int(number), seconds or 0.0, bytes.fromhex(rest[1]))
        except (CaptureError, ValueError) as error:
            return "!" + printable(str(error))
