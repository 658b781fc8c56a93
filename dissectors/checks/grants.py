"""What each party granted in one procedure, and in which message."""

from dataclasses import field
from typing import Any, Final

from dissectors.model.record import record
from dissectors.model.values import Action, Event
from dissectors.tracking.holders import Held
from dissectors.tracking.records import Entry, Procedure
from scapy_layers.rates import BEARER_RATES

_LATEST: Final = 16


@record
class Grant:
    """The word of one leg."""

    first: Entry
    values: dict[str, Any] = field(default_factory=dict)
    sources: dict[str, Event] = field(default_factory=dict)

    @classmethod
    def of(cls, entry: Entry) -> "Grant":
        grant = cls(entry)
        grant.add(entry)
        return grant

    @classmethod
    def held(cls, timeline: list[Held], count: int) -> "Grant":
        """What a party holds after so many entries of its timeline."""
        recent = timeline[max(0, count - _LATEST) : count]
        values = dict(recent[-1].qos.signalled)
        sources = dict.fromkeys(values, recent[0].entry.event)
        for each in recent:
            sources.update(dict.fromkeys(each.entry.effective.signalled, each.entry.event))
        return cls(recent[-1].entry, values, sources)

    def only(self, names: tuple[str, ...]) -> "Grant":
        return Grant(self.first, {name: self.values[name] for name in names if name in self.values}, self.sources)

    def add(self, entry: Entry) -> None:
        if entry.effective.profile and entry.step.reading.voids:  # a whole profile replaces the one before it
            self.values = {name: value for name, value in self.values.items() if name not in BEARER_RATES}
        self.values.update(entry.effective.signalled)
        self.sources.update(dict.fromkeys(entry.effective.signalled, entry.event))


def grants(procedure: Procedure) -> list[Grant]:
    """From the core outwards. A response that accepts a request and repeats no value grants the one requested."""
    by_leg: dict[object, Grant] = {}
    for entry in procedure.entries:
        event = entry.event
        is_word = event.role == "granted" or (not entry.is_wish and entry.outcome == "accepted")
        is_withdrawn = entry.outcome == "refused" and (procedure.outcome != "refused" or entry.original is not None)
        if is_word and not is_withdrawn and entry.effective.signalled and event.action is not Action.REFUSE:
            grant = by_leg.get(entry.leg) or by_leg.setdefault(entry.leg, Grant(entry))
            grant.add(entry)
    return sorted(by_leg.values(), key=lambda grant: grant.first.holder)
