"""Frames in, messages and findings out."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import Any

from dissectors.capture.files.sources import Listeners
from dissectors.capture.frames import Frame, Handler, Payload
from dissectors.capture.transport.peeler import Peeler
from dissectors.capture.transport.routes import GTP_U, RADIO_LOG, Routes
from dissectors.capture.user_plane.rows import Sink
from dissectors.capture.user_plane.sieve import Sieve
from dissectors.model import limits, timers
from dissectors.model.findings import CAPTURE_UNSUPPORTED, MESSAGE_MALFORMED, NAS_KEY, finding, own_fault
from dissectors.model.links import Link, Links, Origin, Proof
from dissectors.model.messages import Message
from dissectors.model.nodes import Roles
from dissectors.model.options import Options
from dissectors.model.steps import Step
from dissectors.model.values import Action, Finding, Node, Summary
from dissectors.protocols.catalogue import DISSECTORS, dissector_named, routed
from dissectors.protocols.table import Context
from scapy_layers.findings import MalformedError

Take = Callable[[Message], None]
_Dissect = Callable[[Payload], Iterable[Message]]


class Walker:
    def __init__(
        self,
        options: Options,
        take: Take,
        report: Callable[[Finding], None],
        meter: Sink | None = None,
        divide: Callable[[list[Message]], None] | None = None,
        batch: int = 1,
    ) -> None:
        """`take` gets each message, and `report` each finding that belongs to no message.

        `meter` gets the user plane, in step with the messages, which `divide` gets too. Without one, that is passed over.
        Up to `batch` payloads wait to be read: each stage is faster for many in a row.
        """
        self.meter = meter
        self.summary = Summary()
        self.links = Links()
        self._take, self._divide = take, divide
        self._report = report
        self._batch = batch
        self._waiting: list[tuple[str, Payload]] = []
        self.context = Context(options, self.report)
        self._excerpts: dict[str, float] = {}  # when the trace ended that each was taken from
        self._dissects: dict[str, _Dissect] = {}
        routes = self._routes(options)
        self._sieve = Sieve(routes.udp_port, meter, makes_runs=options.engine != "tshark")
        self._peeler = Peeler(routes, self.links, self.report, self.context.other, meter, self._read_waiting)
        self.parts = self.context.parts = self._peeler.parts
        self.context.names_of = self._peeler.names_of
        self.context.radio_log, self.context.log_of = self._peeler.radio_log, self._peeler.log_of

    def _routes(self, options: Options) -> Routes:
        routes = Routes(by_name={name: self.handler(name) for name in DISSECTORS})
        for (carrier, number), name in routed(options.decode_as).items():
            getattr(routes, carrier)[number] = routes.by_name[name]
        for name, handler in routes.by_name.items():
            routes.names[handler] = name
            routes.message_sizes[handler] = partial(_ask, name, "message_size")
            method = DISSECTORS[name].by_content
            if method == "recognises_udp":
                routes.udp_heuristics.append((partial(_ask, name, method), handler))
            elif method == "recognises_stream":
                routes.stream_heuristics.append((partial(_ask, name, method), handler))
            elif method == "tcp_opener" and name not in options.unread:
                routes.tcp_openers.append((self.context.dissector(dissector_named(name)).tcp_opener(handler), handler))
        return routes

    def listeners(self, progress: Callable[[int], None] | None = None, with_sieve: bool = True) -> Listeners:
        return Listeners(
            self.report, self._sieve if with_sieve else None, progress, self._peeler.continues, excerpt=self._excerpt
        )

    def _excerpt(self, file: str, end: float) -> None:
        self._excerpts[file] = end
        self._peeler.expect_gaps()

    @property
    def last_time(self) -> float:
        return max((span.end for span in self.links.spans.values()), default=0.0)

    def feed(self, frame: Frame) -> None:
        self.feed_all([frame])

    def feed_all(self, frames: Iterable[Frame]) -> None:
        self._peeler.feed_all(frames)

    def finish(self) -> Summary:
        self._peeler.finish()
        self._read_waiting()
        self.summary.frames = self._sieve.passed + self._peeler.frames
        for file, end in self._excerpts.items():
            self.links.reach(file, end)
        self.context.other += Counter({GTP_U: self._sieve.passed})
        if self.context.options.engine == "tshark":
            del self.context.other[RADIO_LOG]
        elif origin := self._peeler.first_radio_frame:
            text = "this is a radio log: NAS inside RRC is read only with --engine tshark"
            self.report(finding(CAPTURE_UNSUPPORTED, origin, text, severity="note" if self.summary.messages else None))
        self.summary.other = dict(sorted(self.context.other.items(), key=lambda item: (-item[1], item[0])))
        return self.summary

    def report(self, found: Finding) -> None:
        self.summary.unread["malformed"] += found.code == MESSAGE_MALFORMED.code
        self._report(found)

    def handler(self, name: str, dissect: _Dissect | None = None) -> Handler:
        """`dissect` is for what the dissector table lacks."""
        waiting = self._waiting
        if dissect:
            self._dissects[name] = dissect

        def handle(payload: Payload) -> None:
            waiting.append((name, payload))
            # One with no octets stands for an HTTP message of any size.
            if len(waiting) >= self._batch or not 0 < len(payload.data) <= limits.WAITING_OCTETS:
                self._read_waiting()

        return handle

    def _read_waiting(self) -> None:
        if not self._waiting:
            return
        messages = self._dissected()
        self._count(messages)
        if unread := self.context.options.unread:
            messages = [message for message in messages if not _is_among(unread, message)]
        try:
            if self._divide:
                self._divide(messages)
        except Exception as error:
            self._fault(GTP_U, messages[0].origin, error)
        take = self._take
        for message in messages:
            try:
                take(message)
            except Exception as error:
                self._fault(message.protocol.name, message.origin, error)

    def _dissected(self) -> list[Message]:
        messages: list[Message] = []
        for name, payload in self._waiting:
            link = self.links.of(name, payload.origin)
            try:
                if name not in self._dissects:
                    self._dissects[name] = self.context.dissector(dissector_named(name)).dissect
                for message in self._dissects[name](payload):  # what comes before a fault stands
                    _put_on(link, message)
                    messages.append(message)
            except Exception as error:
                link.lose(Proof.UNREADABLE, payload.origin.time, payload.origin)
                self._fault(name, payload.origin, error, link.senders.get(link.interface))
        self._waiting.clear()
        return messages

    def _count(self, messages: list[Message]) -> None:
        counts, interfaces, unread = self.summary.messages, self.summary.interfaces, self.summary.unread
        for message in messages:
            protocol = message.protocol.name
            counts[protocol] = counts.get(protocol, 0) + 1
            if message.interface:
                interfaces[message.interface] = interfaces.get(message.interface, 0) + 1
            if message.ciphered:
                unread["ciphered"] += 1
            if message.findings:
                unread["malformed"] += any(found.code == MESSAGE_MALFORMED.code for found in message.findings)

    def _fault(self, name: str, origin: Origin, error: Exception, sender: Node | None = None) -> None:
        """One message must never cost the rest of the capture."""
        if isinstance(error, OSError):
            raise error  # the output's, not the message's
        if isinstance(error, MalformedError):
            self.report(_name_sender(finding(MESSAGE_MALFORMED, origin, f"{name.upper()}: {error}"), sender))
        else:
            self.report(own_fault(f"{name.upper()}: a message could not be read", origin, error))


def _put_on(link: Link, message: Message) -> None:
    message.link, origin = link, message.origin
    link.requests += message.transaction is not None and not message.repeat
    if message.is_answer:
        link.last_answer = origin.time
    if message.interface and message.interface not in link.senders and link.back is not link:
        link.senders[message.interface], link.back.senders[message.interface] = _ends(message)
    if message.answers is not None and not message.keys:  # it may be anybody's answer
        link.lose(Proof.UNREADABLE, origin.time, origin)
    if message.lacks_request and not link.back.is_numbered:
        link.back.lose(Proof.NO_REQUEST, origin.time - timers.ANSWER, origin)
    for found in message.findings:
        if found.code != NAS_KEY.code and message.interface:
            _name_sender(found, _ends(message)[0])


def _ends(message: Message) -> tuple[Node, Node]:
    return Roles().sender_and_receiver(message.event(Step(Action.MENTION)), message.protocol.system.name)


def _name_sender(found: Finding, sender: Node | None) -> Finding:
    if sender:
        found.node, found.text = sender, f"{found.text}; sent by {sender}"
    return found


def _ask(name: str, method: str, data: bytes) -> Any:
    return getattr(dissector_named(name), method)(data)


def _is_among(names: Collection[str], message: Message) -> bool:
    return message.protocol.name in names or f"{message.protocol.name} {message.interface}" in names
