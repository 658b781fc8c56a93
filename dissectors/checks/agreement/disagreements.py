"""What the comparer finds, how much it matters, and its words."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, Final

from dissectors.checks.agreement.causes import LikelyCause, likely_cause
from dissectors.checks.agreement.facts import ARP, EXISTENCE, FILTERS, LEFT_OUT, TRAFFIC_CLASS, Fact
from dissectors.checks.agreement.filters import differing_filters
from dissectors.checks.agreement.quantisation import are_equal
from dissectors.checks.faults import Fault
from dissectors.checks.visibility import Reason
from dissectors.model.findings import MISMATCH_FLOW, MISMATCH_RATE
from dissectors.model.messages import Holder, Side
from dissectors.model.steps import Listing, RuleStep
from dissectors.model.systems import EPS, FIVE_GS, GPRS, System
from dissectors.model.values import Arp, Deed, Event
from dissectors.model.words import arp_text, hop_text, listed, qos_text, suspect_text, term
from dissectors.tracking.ledger import PRESUMED, Held
from dissectors.tracking.records import BearerRecord, Scope, Session
from scapy_layers.rates import format_pair

_SLIGHT_PERCENT: Final = 10
_NAMED_FILTERS: Final = 3
_ARP_NOT_INVERTED: Final = LikelyCause("the flags taken as they are, although in GTP a 1 means disabled")
_STALE: Final = "a stale value"
_QOS_CLAUSES: Final = {GPRS: "TS 23.060 15.2", EPS: "TS 23.401 4.7.3", FIVE_GS: "TS 23.501 5.7.2"}
_CLAUSES: Final = {
    FILTERS: {GPRS: "TS 23.060 15.3", EPS: "TS 23.401 4.7.2", FIVE_GS: "TS 23.501 5.7.1.5"},
    EXISTENCE: {GPRS: "TS 23.060 9.2", EPS: "TS 23.401 5.4", FIVE_GS: "TS 23.502 4.3"},
}


class How(Enum):
    ALTERED = auto()  # on its way, within one procedure
    RESTATED = auto()
    NOT_TOLD = auto()  # of a change


class _Lapse(Enum):
    """What the node did: in a finding's words, and as the verb of a problem."""

    TOLD_USER_PLANE = "told only the user plane", "tells only the user plane of"
    DID_NOT_ACT = "did not act on it", "does not follow the policy in"
    DID_NOT_PASS_ON = "did not pass it on", "does not pass on"
    KEPT = "still has it", "lists"
    OMITTED = "left it out", "leaves out"
    ACCEPTED = "accepted it all the same", "accepts a wrong value for"
    CHANGED = "changed it", "changes"


@dataclass(kw_only=True, eq=False)
class Disagreement(Fault):
    facts: list[Fact]  # several, where directions or kinds of rate are wrong alike
    scope: Scope
    how: How
    odd: list[Held[Any]]  # the value that is wrong, or those that stay
    true: list[Held[Any]]  # the value that counts, with each party that has it; a change comes first
    is_sure_of_node: bool = True  # not if the capture lacks a hop between the two values
    stale: Held[Any] | None = None  # an earlier statement of the odd value
    reason: Reason | None = None  # why the capture may lack a message that explains it

    def pairs(self, fact: Fact) -> tuple[tuple[Any, ...], ...]:
        """The odd values and the true ones, in both directions."""
        return tuple(
            tuple(getattr(each.entry.effective, name) for name in fact.names) for each in (self.odd[0], self.true[0])
        )

    def differing_rates(self) -> list[tuple[int, int]]:
        if self.kind is not MISMATCH_RATE:
            return []
        said, meant = self.pairs(self.facts[0])
        wrong = {fact.name for fact in self.facts}
        pairs = zip(self.facts[0].names, said, meant, strict=True)
        return [(ours, theirs) for name, ours, theirs in pairs if name in wrong and _are_rates(ours, theirs)]

    def is_kept(self) -> bool:
        """Whether the odd value is the one from before the change, and no other new one."""
        return self.how is How.NOT_TOLD and self.odd[0].time <= self.true[0].time

    def cause(self) -> LikelyCause | None:
        odd, true, fact = self.odd[0], self.true[0], self.facts[0]
        for found in (*odd.entry.step.reading.findings, *true.entry.step.reading.findings):
            if found.likely_cause and self.kind is MISMATCH_RATE:
                return LikelyCause(found.likely_cause)
        if fact is ARP and Side.CORE in (odd.entry.protocol.side, self.true[-1].entry.protocol.side):
            is_inverted = odd.value == Arp(true.value.priority, not true.value.may_preempt, not true.value.preemptable)
            return _ARP_NOT_INVERTED if is_inverted else None
        if self.is_kept() or not self.differing_rates():
            return None
        said, meant = self.pairs(fact)
        protocols = odd.entry.protocol.name, true.entry.protocol.name
        return likely_cause(
            said, meant, self.differing_rates(), lambda a, b: are_equal(a, protocols[0], b, protocols[1], fact.name)
        )

    def is_slip(self) -> bool:
        """Whether the numbers alone show that it is no change which the capture lacks."""
        cause = self.cause()
        return cause is not None and cause.is_slip

    def is_minor(self) -> bool:
        odd, true = self.odd[0], self.true[0]
        if self.reason and not self.is_slip():
            return True
        if self.how is How.NOT_TOLD and self.facts[0] is not EXISTENCE:
            holders = {each.party.holder for each in self.odd}
            if holders == {Holder.GATEWAY} and true.party.holder is Holder.SERVING and not true.entry.event.uplink:
                return True  # a change comes from the gateway, so it is the capture that lacks its message
            if true.party.holder is Holder.SUBSCRIPTION and not self.facts[0].is_limit:
                return Holder.SERVING not in holders  # the policy may have refused it unseen
        if self.facts[0] is EXISTENCE:  # a RAB goes with the Iu connection
            return odd.entry.protocol.system.is_negotiated and all(
                each.party.holder is Holder.RADIO for each in self.odd
            )
        rates = self.differing_rates()
        return bool(rates) and all(100 * abs(ours - theirs) <= _SLIGHT_PERCENT * theirs for ours, theirs in rates)

    def rated(self) -> "Disagreement":
        """With all that follows from its values."""
        fact, odd, scope = self.facts[0], self.odd[0], self.scope
        names = tuple(dict.fromkeys(name for each in self.facts for name in each.names))
        about = tuple((each.entry.event, names) for each in (odd, *self.true)) if names else ()
        found = replace(self, about=about, check=self._check(), severity="note" if self.is_minor() else self.severity)
        found.clause = _clause(fact, self.bearer.system if self.bearer else odd.entry.protocol.system)
        if isinstance(scope, BearerRecord) and scope in scope.session.strays:
            found.bearer = scope.session.root
            found.kind = MISMATCH_FLOW if fact is EXISTENCE and scope.id is not None else self.kind
        return found

    def _check(self) -> str:
        values = (self.odd[0].value, self.true[0].value)
        is_listed = any(isinstance(each.entry.step, Listing) for each in (self.odd[0], self.true[0]))
        if self.reason or is_listed or LEFT_OUT in values or self.facts[0] is TRAFFIC_CLASS:
            return "ledger"
        is_set_up = self.odd[0].entry.procedure is not None and self.odd[0].entry.procedure.is_creation
        return "basic" if self.how is How.ALTERED or (self.facts[0].is_limit and is_set_up) else "holders"

    def text(self) -> str:
        node = suspect_text(self.node, self.is_sure_of_node)
        lapse = self._lapse()
        done = "changed them" if lapse is _Lapse.CHANGED and self.facts[0] is FILTERS else lapse.value[0]
        text = f"{_WORDS.get(self.facts[0], _values_text)(self)}: {node} {done}"
        if cause := self.cause():
            text += f"; likely cause: {cause.text}"
        elif self._is_stale() and self.stale:
            text += f"; likely cause: {_STALE}, from {self.frame_of(self.stale.entry.event)}"
        return text + self._doubt()

    def evidence(self) -> str:
        return _WORDS.get(self.facts[0], _values_text)(self) + self._doubt()

    def deed(self) -> Deed:
        what, where, cause = f"the {self.label().removeprefix('the ')}", "", self.cause()
        if self.facts[0] is EXISTENCE and self.how is How.NOT_TOLD:
            what = f"the {'set-up' if self.true[0].value else 'end'} of a {self.noun()}"
        elif self.facts[0] is EXISTENCE:
            what = f"a {self.noun()} that its session lacks"
        elif self.is_kept():
            what = f"a change of {what}"
        else:
            where = f"in {self.odd[0].entry.event.part or hop_text(self.odd[0].entry.event).removesuffix('-5GS')}"
        likely = cause.text if cause else _STALE if self._is_stale() else ""
        return Deed(
            self._lapse().value[1], what, likely, where=where, is_likely=True, is_sure_of_node=self.is_sure_of_node
        )

    def cited(self) -> Iterable[Event]:
        return (each.entry.event for each in (*self.odd, *self.true) if each.serial != PRESUMED)

    def label(self) -> str:
        system = self.bearer.system if self.bearer else self.odd[0].entry.protocol.system
        return term("=".join(dict.fromkeys(each.label for each in self.facts)), system.name)

    def noun(self) -> str:
        bearer = self.scope
        assert isinstance(bearer, BearerRecord)
        is_session = bearer.is_root and bearer.kind != "dedicated" and self.how is How.NOT_TOLD
        return "session" if is_session else bearer.system.bearer_noun

    def _is_stale(self) -> bool:
        return self.stale is not None and self.facts[0] is not EXISTENCE

    def _doubt(self) -> str:
        return self.unless_lost(self.reason.loss) if self.reason and not self.is_slip() else ""

    def _lapse(self) -> "_Lapse":
        odd, true = self.odd[0].entry, self.true[0].entry
        if self.is_kept() or (self.how is How.NOT_TOLD and self.facts[0] is EXISTENCE):
            is_of_rule = self.facts[0] is EXISTENCE and isinstance(true.step, RuleStep)
            if is_of_rule and true.holder is Holder.USER_PLANE:  # it has written the QER itself
                return _Lapse.TOLD_USER_PLANE
            return _Lapse.DID_NOT_ACT if is_of_rule else _Lapse.DID_NOT_PASS_ON
        if self.facts[0] is EXISTENCE:
            return _Lapse.KEPT
        if self.odd[0].value == LEFT_OUT:
            return _Lapse.OMITTED
        return _Lapse.ACCEPTED if odd.event.role == "requested" and odd.serial < true.serial else _Lapse.CHANGED

    def places(self, statements: list[Held[Any]]) -> str:
        """Each protocol once."""
        nearest = {each.entry.protocol: each for each in statements}
        return listed(dict.fromkeys(self.place(each.entry.event) for each in nearest.values()))

    def keepers(self) -> str:
        events = (each.entry.event for each in self.odd if each.value == self.odd[0].value)
        return listed(f"{hop_text(event)} (since {self.frame_of(event)})" for event in events)


def _clause(fact: Fact, system: System) -> str:
    """That defines the value, as one for the whole way."""
    return _CLAUSES.get(fact, _QOS_CLAUSES)[system]


def _are_rates(*values: Any) -> bool:
    return all(isinstance(value, int) for value in values)


def joined(found: list[Disagreement]) -> Iterator[Disagreement]:
    """Those of one scope. Both directions are told together, and so are an MBR and a GBR that are equal."""
    together: dict[object, Disagreement] = {}
    for each in found:
        fact, odd = each.facts[0], each.odd[0].entry
        # An AMBR may come with each flow of its session.
        is_of_message = not isinstance(each.scope, BearerRecord) and (odd.protocol.system.has_flows or fact.is_limit)
        place = (odd.event.file, odd.event.frame, odd.party) if is_of_message else odd
        key = each.how, place, each.pairs(fact) if each.kind is MISMATCH_RATE else fact
        if (kept := together.setdefault(key, each)) is not each and fact not in kept.facts:
            kept.facts.append(fact)
    return map(Disagreement.rated, together.values())


def _shown(found: Disagreement, said: Held[Any], rates: tuple[Any, ...]) -> str:
    if found.kind is MISMATCH_RATE:
        return format_pair(*rates) if any(rate is not None for rate in rates) else LEFT_OUT
    return arp_text(said.value) if isinstance(said.value, Arp) else str(said.value)


def _values_text(found: Disagreement) -> str:
    fact, odd, true = found.facts[0], found.odd[0], found.true[0]
    label = found.label() + (" (DL/UL)" if len(fact.names) == 2 else "")
    said, meant = (_shown(found, *each) for each in zip((odd, true), found.pairs(fact), strict=True))
    if found.how is How.NOT_TOLD:
        change = "is removed" if true.value == LEFT_OUT else f"changes to {meant}"
        verb = "stays" if found.is_kept() else "becomes"
        return f"{label} {change} in {found.places(found.true)}, but {verb} {said} in {found.keepers()}"
    is_restated = found.how is How.RESTATED and not true.party.holder.is_off_path
    verb = "is restated as" if is_restated else "is"
    return f"{label} {verb} {said} in {found.place(odd.entry.event)}, but {meant} in {found.places(found.true)}"


def _filters_text(found: Disagreement) -> str:
    odd, true = found.odd[0], found.true[0]
    assert isinstance(found.scope, BearerRecord)
    extra, missing = differing_filters(odd, true, found.scope)
    texts = [
        f"{'; '.join(each.text() for each in filters[:_NAMED_FILTERS])}{' and more' * (len(filters) > _NAMED_FILTERS)}"
        f" is in {found.place(has.entry.event)}, but not in {found.place(lacks.entry.event)}"
        for filters, has, lacks in ((extra, odd, true), (missing, true, odd))
        if filters
    ]
    return "the filters differ: " + "; and ".join(texts)


def _existence_text(found: Disagreement) -> str:
    bearer = found.scope
    assert isinstance(bearer, BearerRecord)
    noun = found.noun()
    if found.how is How.RESTATED:
        entry = found.odd[0].entry
        what = f"QFI {bearer.id} is listed" if isinstance(entry.step, Listing) else f"the {noun} is restored"
        return f"{what} in {found.place(entry.event)}, but the session has no such {noun} in {_hops(found.true)}"
    change = found.true[0].entry
    place, rule = found.place(change.event), f"{'rule' if change.holder is Holder.POLICY else 'QER'}"
    if found.true[0].value and isinstance(change.step, RuleStep):
        return _stray_text(found, bearer, f"{rule} {change.step.alias}", place)
    if found.true[0].value:
        hops = _hops(found.odd)
        what = "gets no QER in PFCP" if found.odd[0].party.holder is Holder.USER_PLANE else f"never shows in {hops}"
        return f"the {noun} is set up in {place}, but {what}, although that interface is in the capture"
    if isinstance(change.step, RuleStep):
        return f"its last {rule}, {change.step.alias}, is removed in {place}, but the {noun} stays in {found.keepers()}"
    verb = (
        "inactive for the UE"
        if isinstance(change.step, Listing)
        else "refused"
        if bearer.state == "rejected"
        else "released"
    )
    return f"the {noun} is {verb} in {place}, but stays in {found.keepers()}"


def _hops(statements: list[Held[Any]]) -> str:
    return " or ".join(dict.fromkeys(hop_text(each.entry.event) for each in statements))


def _stray_text(found: Disagreement, stray: BearerRecord, name: str, place: str) -> str:
    session: Session = stray.session
    if stray.id is None:
        qos = term(qos_text(stray.bindings[0].qos), stray.system.name)
        return f"{name} ({qos}) in {place} gets no {stray.system.bearer_noun} in {_hops(found.odd)}"
    qfis = sorted({each.id for each in session.bearers if each.id is not None and each.ended_at > found.at.time})
    return f"{name} in {place} has QFI {stray.id}, but PDU session {session.id} has QFI {', '.join(map(str, qfis))} in {_hops(found.odd)}"


_WORDS: Final = {FILTERS: _filters_text, EXISTENCE: _existence_text}
