"""Identifiers that their sender should not have chosen: a bearer's id that is in use, a PTI that is not the request's."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Final

from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault, bearer_of
from dissectors.checks.visibility import Visibility
from dissectors.model import timers
from dissectors.model.findings import ID_INVALID
from dissectors.model.messages import Side
from dissectors.model.steps import Release, Request
from dissectors.model.systems import EPS, FIVE_GS
from dissectors.model.values import Action, Deed, Event
from dissectors.model.words import hop_text
from dissectors.tracking.records import BearerRecord, Entry, Subscriber, until

_ID_NAMES: Final = {EPS: "EBI", FIVE_GS: "QFI"}
_ID_CLAUSES: Final = {EPS: "TS 23.401 5.2.1", FIVE_GS: "TS 23.501 5.7.1.1"}
_PTI_CLAUSES: Final = {EPS: "TS 24.301 7.3.1", FIVE_GS: "TS 24.501 7.3.1"}


@dataclass(kw_only=True, eq=False)
class InvalidId(Fault):
    entry: Entry
    other: Entry  # that the id belongs to, or that has the right one

    def text(self) -> str:
        return f"{self.evidence()}: {self.node} chose it"

    def cited(self) -> Iterable[Event]:
        return [self.other.event]

    def _message(self) -> str:
        return f"{hop_text(self.entry.event)} {self.entry.event.message}"


@dataclass(kw_only=True, eq=False)
class IdInUse(InvalidId):
    name: str

    def deed(self) -> Deed:
        return Deed("gives", f"a new {self.entry.protocol.system.bearer_noun} the {self.name} of a live one")

    def evidence(self) -> str:
        noun, since = self.entry.protocol.system.bearer_noun, self.frame_of(self.other.event)
        return f"{self._message()} gives a new {noun} {self.name} {self.entry.step.id}, which is in use since {since}"


class WrongPti(InvalidId):
    def deed(self) -> Deed:
        return Deed("sends", "a stale PTI" if self._is_stale() else "a PTI that is not the request's")

    def evidence(self) -> str:
        asked = f"the {self.other.event.message} of {self.frame_of(self.other.event)}"
        text = f"{self._message()} has PTI {_pti(self.entry)}"
        return (
            f"{text}, that of {asked}, which is over"
            if self._is_stale()
            else f"{text}, but {asked} has {_pti(self.other)}"
        )

    def _is_stale(self) -> bool:
        return _pti(self.entry) == _pti(self.other)


def _pti(entry: Entry) -> int:
    pti = entry.step.pti if isinstance(entry.step, Request | Release) else None
    return pti if isinstance(pti, int) else 0


def invalid_ids(ue: Subscriber, visibility: Visibility, nodes: Nodes) -> Iterator[InvalidId]:
    for bearer in ue.bearers:
        if bearer.rival and bearer.system in _ID_NAMES:
            yield from _in_use(bearer, bearer.rival.current(), visibility, nodes)
    yield from _wrong_ptis(ue, visibility, nodes)


def _in_use(bearer: BearerRecord, rival: BearerRecord, visibility: Visibility, nodes: Nodes) -> Iterator[IdInUse]:
    """Unless the old bearer may have ended unseen, as it does while the UE is idle (TS 23.401 5.4.4.1)."""
    entry = next((each for each in bearer.entries if each.step.id == bearer.id and not each.holder.is_off_path), None)
    if entry is None or rival.ended_at < bearer.began_at:
        return
    last = next(until(rival.entries, entry.time - timers.RELAY), rival.entries[0])
    if not rival.owner.is_connected(last.serial, entry.time):
        return
    reason = visibility.of_session(rival.session, entry.time)
    if bearer.state == "rejected" or (bearer.kind == "dedicated" and not reason and not rival.predates_capture):
        yield IdInUse(
            kind=ID_INVALID,
            at=entry.event,
            node=nodes.smf(entry.time) if bearer.system.has_flows else nodes.with_role("MME", entry.time),
            bearer=bearer,
            severity="note" if reason else None,
            clause=_ID_CLAUSES[bearer.system],
            entry=entry,
            other=next((each for each in rival.entries if each.step.id == rival.id), rival.entries[0]),
            name=_ID_NAMES[bearer.system],
        )


def _wrong_ptis(ue: Subscriber, visibility: Visibility, nodes: Nodes) -> Iterator[WrongPti]:
    """Where N11 and N2 both show it, the one that came first. A UE that takes it all the same makes it a note."""
    asked: dict[tuple[object, int], Entry] = {}  # by leg and PTI
    sent: dict[tuple[object, ...], Entry] = {}
    for entry in ue.history:
        event, pti = entry.event, _pti(entry)
        if entry.protocol.side is not Side.UE or entry.protocol.system not in _PTI_CLAUSES or event.repeat:
            continue
        if event.uplink:
            if pti:
                asked[entry.leg, pti] = entry
            continue
        key = event.message, pti, event.id if event.session is None else event.session
        earlier, sent[key] = sent.get(key), entry
        other = _contradicting(entry, asked)
        if not other or (earlier and earlier.serial > other.serial and entry.time - earlier.time <= timers.GIVE_UP):
            continue
        is_taken = entry.answer is not None and entry.outcome == "accepted"
        yield WrongPti(
            kind=ID_INVALID,
            at=event,
            node=nodes.author(entry),
            bearer=bearer_of(entry),
            severity="note" if is_taken or visibility.of_link(entry.link, other.time, entry.time) else None,
            clause=_PTI_CLAUSES[entry.protocol.system],
            entry=entry,
            other=other,
        )


def _contradicting(entry: Entry, asked: dict[tuple[object, int], Entry]) -> Entry | None:
    """The UE's request that had this PTI and is over; or, for a new session, the open one that has another."""
    step = entry.step
    own = asked.get((entry.leg, _pti(entry)))
    if own and (own.answered_at is None or own.answered_at >= entry.time):
        return None
    if isinstance(step, Request) and step.action is Action.CREATE and step.kind == "default":
        waiting = (each for each in asked.values() if each.leg == entry.leg and each.outcome is None)
        fitting = (each for each in waiting if isinstance(each.step, Request) and each.step.kind == "default")
        near = (
            each for each in fitting if each.step.session == step.session and entry.time - each.time < timers.SETTLE
        )
        return next(near, own)
    return own
