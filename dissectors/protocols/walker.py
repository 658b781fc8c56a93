"""Frames in, messages and findings out."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from functools import partial

from dissectors.capture.frames import Frame, Handler, Payload
from dissectors.capture.peeler import Peeler
from dissectors.capture.routes import GTP_U, RADIO_LOG, Routes
from dissectors.capture.rows import RUN, Sink, times_of
from dissectors.capture.sieve import Sieve
from dissectors.capture.sources import Listeners
from dissectors.model.findings import CAPTURE_UNSUPPORTED, MESSAGE_MALFORMED, finding
from dissectors.model.messages import Message, Origin
from dissectors.model.options import Options
from dissectors.model.values import Finding, Summary
from dissectors.protocols.catalogue import BY_NAME, ROUTES, parse_decode_as
from dissectors.protocols.table import INTERNAL_ERROR, Context
from scapy_layers.findings import MalformedError


class Walker:
    def __init__(
        self,
        options: Options,
        take: Callable[[Message], None],
        report: Callable[[Finding], None],
        meter: Sink | None = None,
    ) -> None:
        """`take` gets each message, and `report` each finding that belongs to no message.

        `meter` gets the user plane, in step with the messages. Without one, that is passed over.
        """
        self.meter = meter
        self.summary = Summary()
        self.last_time = 0.0
        self._take = partial(_take_unless, options.unread, take) if options.unread else take
        self._report = report
        self.context = Context(options, self.report)
        routes = Routes()
        table = dict(ROUTES)
        for rule in options.decode_as:
            table |= parse_decode_as(rule)
        handlers = {kind: self.handler(name, self.context.dissector(kind).dissect) for name, kind in BY_NAME.items()}
        for (carrier, number), kind in table.items():
            getattr(routes, carrier)[number] = handlers[kind]
        routes.by_name = {name: handlers[kind] for name, kind in BY_NAME.items()}
        for kind, handler in handlers.items():
            if kind.message_size:
                routes.message_sizes[handler] = kind.message_size
            if kind.recognises_udp:
                routes.udp_heuristics.append((kind.recognises_udp, handler))
            if kind.recognises_stream:
                routes.stream_heuristics.append((kind.recognises_stream, handler))
        for name, kind in BY_NAME.items():
            if name not in options.unread and (opener := self.context.dissector(kind).tcp_opener(handlers[kind])):
                routes.tcp_openers.append(opener)
        self._sieve = Sieve(routes.udp_port, meter, makes_runs=options.engine != "tshark")
        self._peeler = Peeler(routes, self.report, self.context.other, meter)
        self.parts = self.context.parts = self._peeler.parts
        self.context.radio_log, self.context.log_of = self._peeler.radio_log, self._peeler.log_of

    def listeners(self, progress: Callable[[int], None] | None = None, with_sieve: bool = True) -> Listeners:
        return Listeners(
            self.report, self._sieve if with_sieve else None, progress, self._peeler.continues, excerpt=self._excerpt
        )

    def _excerpt(self, end: float) -> None:
        self._sieve.reach(end)
        self._peeler.expect_gaps()

    def feed(self, frame: Frame) -> None:
        self.feed_all([frame])

    def feed_all(self, frames: Iterable[Frame]) -> None:
        feed, number = self._peeler.feed, 0
        for frame in frames:
            number += 1
            feed(frame)
        if number:
            self.summary.frames += number
            self.last_time = times_of(frame[4])[-1] if frame[3] == RUN else frame[2]

    def finish(self) -> Summary:
        self._peeler.finish()
        self.summary.frames += sum(self._sieve.passed) + self._peeler.frames_in_runs
        self.last_time = max(self.last_time, self._sieve.last_time)
        self.context.other += Counter({GTP_U: self._sieve.user_plane})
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

    def handler(self, name: str, dissect: Callable[[Payload], Iterable[Message]]) -> Handler:
        """Passes on the messages of a payload, and turns a fault in it into a finding."""
        counts, unread, take = self.summary.messages, self.summary.unread, self._take

        def handle(payload: Payload) -> None:
            try:
                for message in dissect(payload):
                    protocol = message.protocol.name
                    counts[protocol] = counts.get(protocol, 0) + 1
                    if message.ciphered:
                        unread["ciphered"] += 1
                    if message.findings:
                        unread["malformed"] += any(found.code == MESSAGE_MALFORMED.code for found in message.findings)
                    take(message)
            except MalformedError as error:
                self.report(finding(MESSAGE_MALFORMED, payload.origin, f"{name.upper()}: {error}"))
            except OSError:
                raise  # the output's, not the message's
            except Exception as error:
                self.own_fault(name, payload.origin, error)

        return handle

    def own_fault(self, name: str, origin: Origin, error: Exception) -> None:
        """One message must never cost the rest of the capture."""
        self.report(finding(MESSAGE_MALFORMED, origin, f"{name.upper()}: {INTERNAL_ERROR}: {error!r}"))


def _take_unless(unread: Collection[str], take: Callable[[Message], None], message: Message) -> None:
    if message.protocol.name not in unread and f"{message.protocol.name} {message.interface}" not in unread:
        take(message)
