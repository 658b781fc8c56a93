"""Must the UE reject a filter? filter_rules.py has the UE's rules, and this finds what to hold against them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter
from typing import Final

from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault, bearer_of
from dissectors.checks.values import filter_rules
from dissectors.checks.visibility import Visibility
from dissectors.model.filters import FilterChange, Filters, listed
from dissectors.model.findings import FILTER_INVALID
from dissectors.model.messages import Holder
from dissectors.model.steps import Request, RuleStep, Standing
from dissectors.model.systems import EPS
from dissectors.model.values import Action, Deed, Node
from dissectors.model.words import hop_text
from dissectors.tracking.ledger import Held
from dissectors.tracking.records import BearerRecord, Entry, Scope, Session
from dissectors.tracking.rows import filters_at

_POLICY_NODES: Final = ("PCRF", "PCF")
_Breach = tuple[Entry, str, str | None]  # the entry, the rule that it breaks in words, and the clause


@dataclass(kw_only=True, eq=False)
class InvalidFilter(Fault):
    entry: Entry
    breach: str
    sender: Node

    def text(self) -> str:
        text = f"{hop_text(self.entry.event)} {self.entry.event.message} of {self.sender}: {self.breach}"
        return text if self.node == self.sender else f"{text}; it comes from {self.node}"

    def deed(self) -> Deed:
        is_futile = isinstance(self.breach, filter_rules.Futility)
        cause = "it can match nothing" if is_futile else "its receiver must reject it"
        return Deed("sends", "a faulty packet filter", cause, is_sure_of_node=not (is_futile and self._may_be_given()))

    def _may_be_given(self) -> bool:
        """A filter's addresses come from an application or the policy, unless the policy shows other ones."""
        holders = {held.party.holder for held in self.bearer.ledger.filters.signalled} if self.bearer else set()
        return Holder.POLICY not in holders or self.node is None or self.node.role in _POLICY_NODES

    def evidence(self) -> str:
        return f"in {hop_text(self.entry.event)} {self.entry.event.message}, {self.breach}"


def invalid_filters(session: Session, visibility: Visibility, nodes: Nodes) -> Iterator[InvalidFilter]:
    yield from _once(_of_rules(session, visibility), nodes)
    live: list[BearerRecord] = []
    for bearer in session.bearers:
        if bearer.ledger.filters.signalled:
            live = [each for each in live if each.ended_at > bearer.entries[0].time]
            yield from _once(_of_tfts(bearer, live, visibility), nodes)
            live += [bearer] if bearer.id is not None else []


def _once(breaches: Iterable[_Breach], nodes: Nodes) -> Iterator[InvalidFilter]:
    first: dict[str, _Breach] = {}
    for each in breaches:
        first.setdefault(each[1], each)
    for entry, breach, clause in first.values():
        node, bearer = _writer(entry, breach, nodes), bearer_of(entry)
        yield InvalidFilter(
            kind=FILTER_INVALID,
            at=entry.event,
            node=node,
            bearer=bearer,
            clause=clause,
            entry=entry,
            breach=breach,
            sender=nodes.author(entry),
        )


def _writer(entry: Entry, breach: str, nodes: Nodes) -> Node:
    """The gateway writes a TFT, and the nodes behind it pass it on as it is. Its addresses and ports are the policy's."""
    bearer = bearer_of(entry)
    if bearer is None or entry.event.uplink or entry.holder.is_off_path:
        return nodes.author(entry)
    before = [held for held in bearer.ledger.filters.signalled if held.entry.procedure is entry.procedure is not None]
    if isinstance(breach, filter_rules.Futility):
        for held in (each for each in before if each.party.holder is Holder.POLICY):
            if any(filter_rules.can_match_nothing(each, bearer.session.addresses) for each in listed(held.value)):
                return nodes.author(held.entry)
    if bearer.system.has_flows:
        return nodes.author(entry)
    core = [
        held.entry
        for held in before
        if held.party.holder in (Holder.GATEWAY, Holder.SERVING) and held.entry.event.role == "granted"
    ]
    first = next(each for each in (*core, entry) if _changes(each) == _changes(entry))
    is_altered = bool(core) and first is not core[0]
    return nodes.author(first) if is_altered else nodes.gateway(bearer, entry.time)


def _changes(entry: Entry) -> tuple[FilterChange, ...]:
    return entry.step.filters if isinstance(entry.step, Request | RuleStep) else ()


def _before(scope: Scope, held: Held[Filters], visibility: Visibility) -> Held[Filters] | None:
    """What the party had until then. None also if the capture may lack a change since."""
    earlier = scope.ledger.filters.of(held.party, held.serial - 1)
    return None if earlier and visibility.of_link(held.entry.link, earlier.time, held.time) else earlier


def _of_tfts(bearer: BearerRecord, others: list[BearerRecord], visibility: Visibility) -> Iterator[_Breach]:
    """Those that the UE gets; failing that, those nearest to it."""
    tfts = [held for held in bearer.ledger.filters.signalled if not isinstance(_changes(held.entry)[0].group, int)]
    granted = [held for held in tfts if held.entry.event.role == "granted" and not held.entry.original]
    nearest = max((held.party.holder for held in granted), default=None)
    for held in tfts:
        entry, changes = held.entry, _changes(held.entry)
        if entry.original:
            yield from ((entry, text, None) for each in changes for text in each.faults)
        elif entry.is_proposal and entry.holder is Holder.UE:
            yield from ((entry, *fault) for fault in filter_rules.lone_faults(changes[:1], is_from_ue=True))
        elif entry.holder is nearest and entry.event.role == "granted" and entry.event.action is not Action.RESTORE:
            neighbours = [
                (other.id, each)
                for other in others
                if other.id is not None and other.ended_at > entry.time
                if not visibility.of_link(entry.link, other.entries[0].time, entry.time)
                for each in filters_at(other, entry.serial) or ()
            ]
            before = _before(bearer, held, visibility)
            for text, clause in filter_rules.tft_faults(
                changes[0],
                before.value if before else (),
                bearer.kind,
                bearer.session.addresses,
                is_set_up=entry.event.action is Action.CREATE,
                neighbours=neighbours,
            ):
                yield entry, text, clause if entry.protocol.system is EPS else None


def _of_rules(session: Session, visibility: Visibility) -> Iterator[_Breach]:
    """Of each message as a whole. Where N11 and N2 both show it, the one that came first."""
    signalled = session.ledger.filters.signalled
    nearest = max((held.party.holder for held in signalled), default=None)
    for _, group in groupby(
        (held for held in signalled if held.party.holder is nearest),
        attrgetter("entry.event.file", "entry.event.frame"),
    ):
        message = list(group)
        first = message[0].entry
        entries = {id(change): held.entry for held in message for change in _changes(held.entry)}
        changes = [change for held in message for change in _changes(held.entry)]
        if first.event.action is Action.ASK:
            yield from ((first, *fault) for fault in filter_rules.lone_faults(changes, is_from_ue=True))
            continue
        before = _before(session, message[0], visibility)
        is_from_start = not session.root.predates_capture and not session.root.owner.ciphered
        for change, text, clause in filter_rules.rule_faults(
            changes,
            before.value if before else (),
            session.addresses,
            is_set_up=isinstance(first.step, Request) and first.step.standing is Standing.SETTLED,
            is_all_known=is_from_start and not visibility.of_link(first.link, session.root.began_at, first.time),
        ):
            yield entries.get(id(change), first), text, clause
