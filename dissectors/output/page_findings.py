"""Where on the page each finding shows: at which message of a ladder, and on which of its values."""

from collections.abc import Hashable, Sequence
from typing import Final, NamedTuple

from dissectors.model.findings import FILTER_INVALID, MISMATCH_FILTER, REQUEST_REDUCED
from dissectors.model.values import NO_QOS, SEVERITIES, Action, Event, Finding

_COLUMN_OF: Final = {
    "qci": "QCI",
    "profile": "QCI",
    "arp": "ARP",
    "mbr": "MBR",
    "gbr": "GBR",
    "ambr": "APN-AMBR",
    "ue_ambr": "UE-AMBR",
}
_COMPARED: Final = "compared"  # in place of a severity: a value that the faulty one was held against
_STRENGTHS: Final = (*SEVERITIES, _COMPARED)

Marks = dict[str, str]  # by column, or by "message" or "filters"


class Ladder(NamedTuple):
    events: list[Event]
    marks: dict[int, Marks]  # by place
    places: list[int]  # of each finding's message


def _message(event: Event) -> Hashable:
    return event.file, event.frame, event.protocol, event.part, event.message


def _events(found: Finding) -> Sequence[Event]:
    """A finding about traffic is at a user packet, which is no event."""
    if found.events and (found.events[0].file, found.events[0].frame) == (found.file, found.frame):
        return found.events
    place = found.file or "", found.frame or 0, found.time or 0.0
    return Event(*place, "gtpu", "First user packet of a finding", None, None, NO_QOS, Action.MENTION), *found.events


def _mark(marks: Marks, name: str, strength: str) -> None:
    marks[name] = min(strength, marks.get(name, strength), key=_STRENGTHS.index)


def ladder_of(history: Sequence[Event], findings: Sequence[Finding]) -> Ladder:
    """The history, and whatever else the findings cite."""
    if not findings:
        return Ladder(list(history), {}, [])
    cited = list(map(_events, findings))
    known = {_message(event): event for event in reversed(history)}
    events = list(history)
    for event in (event for own in cited for event in own):
        if _message(event) not in known:
            events.append(known.setdefault(_message(event), event))
    events.sort(key=lambda event: event.time)
    by_identity = {id(event): place for place, event in enumerate(events)}

    def place_of(event: Event) -> int:
        return by_identity.get(id(event), by_identity[id(known[_message(event)])])

    ladder = Ladder(events, {}, [place_of(own[0]) for own in cited])
    for found, place in zip(findings, ladder.places, strict=True):
        _mark(ladder.marks.setdefault(place, {}), "message", found.severity)
        if found.code in (FILTER_INVALID.code, MISMATCH_FILTER.code):
            _mark(ladder.marks[place], "filters", found.severity)
        # The value at fault comes first; in a reduction, the request does.
        for event, names in found.about:
            is_faulty = event is found.about[-1 if found.code == REQUEST_REDUCED.code else 0][0]
            for column in filter(
                None, (_COLUMN_OF.get(name.removesuffix("_dl").removesuffix("_ul")) for name in names)
            ):
                column = "MBR" if event.protocol == "pfcp" and column == "APN-AMBR" else column  # as the QER says it
                _mark(ladder.marks.setdefault(place_of(event), {}), column, found.severity if is_faulty else _COMPARED)
    return ladder
