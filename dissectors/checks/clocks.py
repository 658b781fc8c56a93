"""Do the clocks of the files agree? Two interfaces name a new tunnel or address within a moment of each other."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dissectors.checks.faults import Fault
from dissectors.model import limits, timers
from dissectors.model.findings import CAPTURE_CLOCK
from dissectors.model.steps import Answer, Request
from dissectors.model.values import Action, Deed, Event
from dissectors.tracking.records import Subscriber


@dataclass(kw_only=True, eq=False)
class ClocksApart(Fault):
    file: str
    other: str
    offset: float

    def text(self) -> str:
        return (
            f"the clock of {self.file} is {abs(self.offset):g} s {'ahead of' if self.offset > 0 else 'behind'} that of"
            f" {self.other}, which can split rows and hide faults: correct it with --shift {self.file}={-self.offset:g}"
        )

    def deed(self) -> Deed:
        return Deed(cause=self.text())


class _Match(NamedTuple):
    offset: float
    event: Event


def _time(event: Event) -> float:
    return event.time


class Clocks:
    def __init__(self, files: Sequence[str]) -> None:
        self._order = {file: index for index, file in enumerate(files)}
        self._marks: dict[object, dict[tuple[str, str], list[Event]]] = {}  # by what is named, then by file and hop
        self._hops: dict[str, set[str]] = {}

    def note(self, ue: Subscriber) -> None:
        for entry in ue.own_entries() if len(self._order) > 1 else ():
            step, event = entry.step, entry.event
            hop = f"{event.protocol} {event.interface}"
            self._hops.setdefault(event.file, set()).add(hop)
            addresses = step.addresses if isinstance(step, Request | Answer) else ()
            for name in (
                (*addresses, *(tunnel[1:3] for tunnel in step.tunnels)) if event.action is not Action.RESTORE else ()
            ):
                self._marks.setdefault(name, {}).setdefault((event.file, hop), []).append(event)

    def faults(self) -> Iterator[ClocksApart]:
        said = set()
        for (first, second), matches in self._matches().items():
            matches.sort(key=lambda match: match.offset)
            best = _densest(matches)
            in_step = sum(abs(match.offset) <= timers.CLOCKS_APART for match in matches)
            offset = round((best[0].offset + best[-1].offset) / 2, 3)
            if (
                abs(offset) > timers.CLOCKS_APART
                and len(best) > max(1, 1.5 * in_step)
                and (second, round(offset)) not in said
            ):
                said.add((second, round(offset)))
                at = min((match.event for match in best), key=_time)
                yield ClocksApart(kind=CAPTURE_CLOCK, at=at, node=None, file=second, other=first, offset=offset)

    def _matches(self) -> dict[tuple[str, str], list[_Match]]:
        matches: dict[tuple[str, str], list[_Match]] = {}
        for marks in self._marks.values():
            firsts = {key: _firsts(events) for key, events in marks.items()} if len(marks) > 1 else {}
            for (file, hop), events in firsts.items():
                for (other_file, other_hop), others in firsts.items():
                    # Files of one ring buffer have the same interfaces, and one clock.
                    is_apart = hop not in self._hops[other_file] or other_hop not in self._hops[file]
                    if self._order.get(other_file, 0) < self._order.get(file, 0) and is_apart:
                        elsewhere = [
                            each for (name, own), each in firsts.items() if own == other_hop and name != other_file
                        ]
                        unmatched = [
                            event for event in events if not any(_has_moment(each, event) for each in elsewhere)
                        ]
                        matches.setdefault((other_file, file), []).extend(_offsets(unmatched, others))
        return {files: found for files, found in matches.items() if found}


def _firsts(events: list[Event]) -> list[Event]:
    """A procedure may name a tunnel several times, and only the first counts."""
    events.sort(key=_time)
    return [event for at, event in enumerate(events) if not at or event.time - events[at - 1].time > timers.RELAY]


def _has_moment(events: list[Event], event: Event) -> bool:
    at = bisect_left(events, event.time - timers.CLOCKS_APART, key=_time)
    return at < len(events) and events[at].time <= event.time + timers.CLOCKS_APART


def _offsets(events: list[Event], others: list[Event]) -> Iterator[_Match]:
    for event in events:
        at = bisect_left(others, event.time, key=_time)
        yield from (
            _Match(event.time - other.time, event)
            for other in others[max(0, at - limits.TUNNEL_USES) : at + limits.TUNNEL_USES]
        )


def _densest(matches: list[_Match]) -> list[_Match]:
    """The most that lie within a moment of each other; of several such, those nearest to no offset."""
    best, start = (0, 0.0, 0, 0), 0
    for end, match in enumerate(matches, start=1):
        while match.offset - matches[start].offset > timers.CLOCKS_APART:
            start += 1
        best = max(best, (end - start, -abs(match.offset), start, end))
    return matches[best[2] : best[3]]
