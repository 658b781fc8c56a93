"""Lists that must agree at once: NAS and NGAP in one message, and the network's bearers with those that the UE lists."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise
from operator import attrgetter
from typing import Final

from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault
from dissectors.model import timers
from dissectors.model.findings import MISMATCH_BEARER, MISMATCH_FLOW
from dissectors.model.messages import Holder
from dissectors.model.steps import Listing
from dissectors.model.systems import EPS, FIVE_GS, GPRS
from dissectors.model.values import Action, Deed, Event
from dissectors.tracking.existence import is_unlisted
from dissectors.tracking.records import BearerRecord, Entry, Subscriber

_VERBS: Final = {Action.CREATE: "has", Action.MODIFY: "changes", Action.RELEASE: "releases"}
_STATUS_CLAUSES: Final = {GPRS: "TS 24.008 4.7.5.1.3", EPS: "TS 24.301 5.5.3.2.4", FIVE_GS: "TS 24.501 5.6.1.4.1"}


@dataclass(kw_only=True, eq=False)
class ListFault(Fault):
    entries: list[Entry]  # whose bearers it explains


@dataclass(kw_only=True, eq=False)
class OtherFlows(ListFault):
    session: int | None
    action: Action
    in_nas: tuple[int, ...]
    in_ngap: tuple[int, ...]

    def text(self) -> str:
        nas, ngap = (", ".join(map(str, each)) for each in (self.in_nas, self.in_ngap))
        return f"PDU session {self.session} {_VERBS[self.action]} QFI {nas} in NAS, but {ngap} in NGAP: {self.node} wrote both"

    def deed(self) -> Deed:
        return Deed("names", "other QoS flows in NAS than in NGAP")


@dataclass(kw_only=True, eq=False)
class KeptAgainstUe(ListFault):
    noun: str

    def text(self) -> str:
        own, networks = (self.place(entry.event) for entry in self.entries[:2])
        return f"the {self.noun} is inactive for the UE in {own}, but {self.node} keeps it active in {networks}"

    def deed(self) -> Deed:
        return Deed("keeps", f"a {self.noun} that the UE lists as inactive")

    def cited(self) -> Iterable[Event]:
        return (entry.event for entry in self.entries[:2])


def other_flows(ue: Subscriber, nodes: Nodes) -> Iterator[OtherFlows]:
    """What the AMF only passes on is told once, where it reaches the radio side."""
    flows = [
        entry for entry in ue.history if entry.step.is_smfs and entry.step.id is not None and not entry.event.repeat
    ]
    found = [
        fault
        for _, message in groupby(flows, key=attrgetter("event.file", "event.frame"))
        for fault in _in_message(list(message), nodes)
    ]
    lists = attrgetter("session", "action", "in_nas", "in_ngap")
    on_n2 = {lists(each): each for each in found if not each.entries[0].event.part}
    for each in found:
        if each.entries[0].event.part and lists(each) in on_n2:
            on_n2[lists(each)].entries += each.entries
        else:
            yield each


def _is_in_nas(entry: Entry) -> bool:
    return entry.holder is Holder.UE


def _qfis(entries: list[Entry]) -> tuple[set[int], set[int]]:
    """In NAS, and in NGAP."""
    in_nas = {entry.step.id or 0 for entry in entries if _is_in_nas(entry)}
    return in_nas, {entry.step.id or 0 for entry in entries if not _is_in_nas(entry)}


def _in_message(message: list[Entry], nodes: Nodes) -> Iterator[OtherFlows]:
    for session in dict.fromkeys(entry.event.session for entry in message):
        own = [entry for entry in message if entry.event.session == session]
        named_in_nas, named_in_ngap = _qfis(own)
        for action in _VERBS:
            entries = [
                each for each in own if each.event.action is action and (action is not Action.MODIFY or each.effective)
            ]
            in_nas, in_ngap = _qfis(entries)
            alone = in_nas - named_in_ngap, in_ngap - named_in_nas
            # Either may have to be told of a change that does not concern the other.
            if in_nas and in_ngap and (any(alone) if action is Action.CREATE else all(alone)):
                is_set_up = any(each.outcome and not each.transaction for each in entries)
                yield OtherFlows(
                    kind=MISMATCH_FLOW,
                    at=entries[0].event,
                    node=nodes.author(entries[0]),
                    entries=entries,
                    session=session,
                    action=action,
                    in_nas=tuple(sorted(in_nas)),
                    in_ngap=tuple(sorted(in_ngap)),
                    check="basic" if is_set_up else "holders",
                )


def kept_against_ue(ue: Subscriber, nodes: Nodes) -> Iterator[KeptAgainstUe]:
    """The network drops what the UE lists as inactive."""
    lists = [(entry, entry.step) for entry in ue.entries if isinstance(entry.step, Listing) and _is_in_nas(entry)]
    found: dict[BearerRecord, KeptAgainstUe] = {}
    for (asked, _), (answer, networks) in pairwise(lists):
        if not asked.event.uplink or answer.event.uplink or answer.time - asked.time > timers.SETTLE:
            continue
        for bearer in map(BearerRecord.current, asked.reaches):
            is_lacked = any(held.entry is asked for held in bearer.ledger.exists.signalled) if bearer.row else False
            if is_lacked and not is_unlisted(bearer, networks):
                noun = "session" if bearer.system.has_flows else bearer.system.bearer_noun
                fault = KeptAgainstUe(
                    kind=MISMATCH_BEARER,
                    at=answer.event,
                    node=nodes.sender(answer),
                    bearer=bearer,
                    entries=[],
                    noun=noun,
                    clause=_STATUS_CLAUSES[bearer.system],
                    check="ledger",
                )
                found.setdefault(bearer, fault).entries += [asked, answer]
    return iter(found.values())
