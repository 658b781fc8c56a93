"""Where in the life of a bearer a word of the subscription, the policy or the user plane belongs."""

from bisect import bisect_left, insort
from collections.abc import Iterable
from dataclasses import replace
from typing import Final

from dissectors.model.messages import Side
from dissectors.model.values import Action, Qos
from dissectors.tracking.conversations import AHEAD_SECONDS
from dissectors.tracking.records import BY_SERIAL, Entry, Procedure, Track
from dissectors.tracking.scopes import procedures_in
from scapy_layers.rates import RATE_LABELS

NEAR_SECONDS: Final = 2
_BEFORE: Final = 3  # so many procedures on each side of a word are looked at
_AFTER: Final = 8
_LATEST: Final = 32


def own_entries(entries: list[Entry]) -> list[Entry]:
    return [entry for entry in entries if Side.POLICY < entry.protocol.side < Side.USER_PLANE]


def place(
    track: Track, word: Entry, effective: Qos, procedure: Procedure | None = None, action: Action | None = None
) -> Entry:
    """Gives the bearer a copy. Its outcome stays the conversation's matter, and it awaits nothing itself."""
    event = replace(word.event, action=action or word.event.action)
    entry = Entry(word.serial, event, word.protocol, word.leg, word.step, effective, track, procedure)
    entry.outcome, entry.answer, entry.original = word.outcome, word.answer, word
    at = bisect_left(track.entries, word.serial, key=BY_SERIAL)
    is_its_stub = track.is_inferred and at < len(track.entries) and track.entries[at].serial == word.serial
    if is_its_stub and track.entries[at] is track.ended:
        return entry
    track.entries[at : at + is_its_stub] = [entry]
    if procedure:
        insort(procedure.entries, entry, key=BY_SERIAL)
    return entry


class Procedures:
    """Those of one bearer, or of one session, to be searched by time."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        spans = ((own_entries(each.entries[:_LATEST]), each) for each in procedures_in(entries))
        self._spans = sorted((span for span in spans if span[0]), key=_start)

    def fitting(self, word: Entry) -> list[tuple[float, Procedure]]:
        """Those that may carry out what the word says, or that it may carry out: the nearest in time first."""
        at, found = bisect_left(self._spans, word.serial, key=_start), []
        for own, procedure in self._spans[max(0, at - _BEFORE) : at + _AFTER]:
            before, after = own[0].event.time - word.event.time, word.event.time - own[-1].event.time
            if word.protocol.side is Side.POLICY:
                decided = next((entry for entry in own if entry.event.role == "granted"), own[-1])
                fits = word.serial < decided.serial and before < AHEAD_SECONDS
            else:
                fits = max(before, after) < NEAR_SECONDS
            if fits:
                found.append((max(0.0, before, after), procedure))
        return sorted(found, key=lambda pair: pair[0])

    def add(self, track: Track, word: Entry, readings: list[Qos]) -> Entry:
        """Where changes follow each other closely, or the word can be read in several ways, one that agrees is taken."""
        options = [(procedure, qos) for _, procedure in self.fitting(word) for qos in readings]
        procedure, qos = next(
            (each for each in options if _agrees(*each)), options[0] if options else (None, readings[0])
        )
        return place(track, word, qos, procedure)


def _start(span: tuple[list[Entry], Procedure]) -> int:
    return span[0][0].serial


def _agrees(procedure: Procedure, qos: Qos) -> bool:
    rates = {name: rate for name, rate in qos.signalled.items() if name in RATE_LABELS}
    return any(rates.items() <= each.effective.signalled.items() for each in own_entries(procedure.entries[:_LATEST]))
