"""Frames in, messages and findings out."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from dissectors.capture.frames import Frame, Payload
from dissectors.capture.peeler import RADIO, Peeler, Routes
from dissectors.findings import CAPTURE_UNSUPPORTED, MESSAGE_MALFORMED, finding
from dissectors.model.messages import Message, Origin
from dissectors.model.values import Finding, Summary
from dissectors.options import Options
from dissectors.protocols.table import BY_NAME, ROUTES, Context, Dissector, parse_decode_as
from scapy_layers.findings import MalformedError

INTERNAL_ERROR = "could not be read, through a fault in qoshark"


class Walker:
    def __init__(self, options: Options, take: Callable[[Message], None], report: Callable[[Finding], None]) -> None:
        """`take` gets each message, and `report` each finding that belongs to no message."""
        self.summary = Summary()
        self.last_time = 0.0
        self._take = take
        self._report = report
        self.context = Context(options, self.report)
        routes = Routes()
        table = dict(ROUTES)
        for rule in options.decode_as:
            table |= parse_decode_as(rule)
        handlers = {kind: partial(self._dissect, name, self.context.dissector(kind)) for name, kind in BY_NAME.items()}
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
        self._peeler = Peeler(routes, self.report, self.context.other)
        self.context.radio_log = self._peeler.radio_log

    def feed(self, frame: Frame) -> None:
        self.summary.frames += 1
        self.last_time = frame[2]
        self._peeler.feed(frame)

    def feed_all(self, frames: Iterable[Frame]) -> None:
        for frame in frames:
            self.feed(frame)

    def finish(self) -> Summary:
        self._peeler.finish()
        if self.context.options.engine == "tshark":
            del self.context.other[RADIO]
        elif origin := self._peeler.first_radio_frame:
            text = "this is a radio log: NAS inside RRC is read only with --engine tshark"
            self.report(finding(CAPTURE_UNSUPPORTED, origin, text, severity="note" if self.summary.messages else None))
        self.summary.other = dict(self.context.other.most_common())
        return self.summary

    def report(self, found: Finding) -> None:
        self.summary.unread["malformed"] += found.code == MESSAGE_MALFORMED.code
        self._report(found)

    def _dissect(self, name: str, dissector: Dissector, payload: Payload) -> None:
        self.pass_on(name, payload.origin, _lazily(dissector, payload))

    def pass_on(self, name: str, origin: Origin, messages: Iterable[Message]) -> None:
        counts, unread = self.summary.messages, self.summary.unread
        try:
            for message in messages:
                counts[message.protocol.name] = counts.get(message.protocol.name, 0) + 1
                if message.ciphered:
                    unread["ciphered"] += 1
                if message.findings:
                    unread["malformed"] += any(found.code == MESSAGE_MALFORMED.code for found in message.findings)
                self._take(message)
        except MalformedError as error:
            self.report(finding(MESSAGE_MALFORMED, origin, f"{name.upper()}: {error}"))
        except OSError:
            raise  # the output's, not the message's
        except Exception as error:  # one message must never cost the rest of the capture
            self.report(finding(MESSAGE_MALFORMED, origin, f"{name.upper()}: {INTERNAL_ERROR}: {error!r}"))


def _lazily(dissector: Dissector, payload: Payload) -> Iterator[Message]:
    """So that a fault is raised where the messages are taken."""
    yield from dissector.dissect(payload)
