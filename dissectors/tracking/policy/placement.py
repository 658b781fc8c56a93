"""Where in the life of a bearer an entry of the subscription, the policy or the user plane belongs."""

from bisect import bisect_left, insort
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from dissectors.model import limits, timers
from dissectors.model.messages import Side
from dissectors.model.values import Action, Qos
from dissectors.tracking.ledger import BY_SERIAL
from dissectors.tracking.records import BearerRecord, Entry, Procedure
from scapy_layers.rates import RATE_LABELS


def on_path(entries: Iterable[Entry]) -> list[Entry]:
    return [entry for entry in entries if not entry.holder.is_off_path]


def place(
    bearer: BearerRecord,
    original: Entry,
    effective: Qos,
    procedure: Procedure | None = None,
    action: Action | None = None,
) -> Entry:
    """Gives the bearer a copy. Its outcome stays the policy session's matter, and it awaits nothing itself."""
    event = replace(original.event, action=action or original.event.action)
    entry = replace(original, event=event, effective=effective, scope=bearer, procedure=procedure, transaction=None)
    entry.original = original.original or original
    at = bisect_left(bearer.entries, entry.serial, key=BY_SERIAL)
    has_stub = bearer.is_inferred and at < len(bearer.entries) and bearer.entries[at].serial == entry.serial
    if has_stub and bearer.entries[at] is bearer.ended:
        return entry
    bearer.entries[at : at + has_stub] = [entry]
    if procedure:
        insort(procedure.entries, entry, key=BY_SERIAL)
    return entry


class Lifetimes:
    """Bearers in the order of their first messages, to be asked about ever later entries."""

    def __init__(self, bearers: list[BearerRecord], most_live: int) -> None:
        self._upcoming, self._most_live = bearers[::-1], most_live
        self._live: list[BearerRecord] = []

    def add(self, bearer: BearerRecord) -> None:
        self._upcoming.append(bearer)

    def around(self, entry: Entry) -> list[BearerRecord]:
        """Those that live at its time, and the next ones."""
        while self._upcoming and self._upcoming[-1].entries[0].serial <= entry.serial:
            self._live.append(self._upcoming.pop())
        self._live = [bearer for bearer in self._live if bearer.ended_at >= entry.time][-self._most_live :]
        return self._live + self._upcoming[: -self._most_live - 1 : -1]


class _Span(NamedTuple):
    serial: int
    entries: list[Entry]  # those on the path
    procedure: Procedure


class Procedures:
    """Those of one bearer, or of one session, to be searched by time."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        procedures = dict.fromkeys(entry.procedure for entry in entries if entry.procedure)
        spans = (_Span(own[0].serial, own, each) for each in procedures if (own := on_path(each.entries)))
        self._spans = sorted(spans, key=BY_SERIAL)

    def _fitting(self, entry: Entry) -> list[tuple[float, _Span]]:
        """Those that may carry out what the entry says, or that it may carry out: the nearest in time first."""
        at, found = bisect_left(self._spans, entry.serial, key=BY_SERIAL), []
        for span in self._spans[max(0, at - limits.NEIGHBOURS) : at + limits.NEIGHBOURS]:
            own = span.entries
            gap = max(0.0, own[0].time - entry.time, entry.time - own[-1].time)
            if entry.protocol.side is Side.POLICY:
                decided = next((each for each in own if each.event.role == "granted"), own[-1])
                fits = entry.serial < decided.serial and own[0].time - entry.time < timers.SETTLE
            else:
                fits = gap < timers.RELAY
            if fits:
                found.append((gap, span))
        return sorted(found, key=lambda pair: pair[0])

    def gap_to(self, entry: Entry) -> float | None:
        """The seconds to the nearest that fits."""
        return next((gap for gap, _ in self._fitting(entry)), None)

    def add(self, bearer: BearerRecord, entry: Entry, readings: list[Qos], action: Action | None = None) -> Entry:
        """Where changes follow each other closely, or the entry can be read in several ways, one that agrees is taken."""
        options = [(span, qos) for _, span in self._fitting(entry) for qos in readings]
        if not options:
            return place(bearer, entry, readings[0], action=action)
        span, qos = next((each for each in options if _agrees(*each)), options[0])
        return place(bearer, entry, qos, span.procedure, action)


def _agrees(span: _Span, qos: Qos) -> bool:
    rates = {name: rate for name, rate in qos.signalled.items() if name in RATE_LABELS}
    return any(rates.items() <= each.effective.signalled.items() for each in span.entries)
