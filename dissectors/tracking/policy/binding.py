"""Which bearer a rule of the policy, a QER or a medium of an application is on."""

from bisect import bisect_right
from collections.abc import Iterator
from functools import cached_property
from itertools import takewhile
from math import inf

from dissectors.model import limits, timers
from dissectors.model.messages import Holder
from dissectors.model.qos import is_guaranteed
from dissectors.model.steps import Key, Notice, Request, RuleStep
from dissectors.model.values import Action, Qos
from dissectors.tracking.ledger import BY_SERIAL
from dissectors.tracking.policy.inferred import infer_bearer
from dissectors.tracking.policy.placement import Lifetimes, Procedures, on_path
from dissectors.tracking.policy.sessions import uplink_ends
from dissectors.tracking.records import BearerRecord, Entry, Session


class Candidate:
    """A bearer, with what its own signalling says about it."""

    def __init__(self, bearer: BearerRecord) -> None:
        self.bearer, self.first = bearer, bearer.entries[0]
        self.own = on_path(bearer.entries)
        self.qcis = {entry.effective.qci for entry in self.own}
        self.arps = {entry.effective.arp for entry in self.own}
        self.guaranteed_rates = {entry.effective.gbr_dl for entry in self.own if is_guaranteed(entry.effective)}
        self.has_notices = any(isinstance(entry.step, Notice) for entry in self.own)

    @property
    def is_dedicated(self) -> bool:
        """One that is older than the capture shows it only by its guarantee."""
        return self.bearer.kind == "dedicated" or (self.bearer.kind is None and bool(self.guaranteed_rates))

    @cached_property
    def procedures(self) -> Procedures:
        return Procedures(self.own + self.bearer.session.entries if self.bearer.is_root else self.own)

    @cached_property
    def uplink_ends(self) -> set[Key]:
        return set(uplink_ends(self.own))

    def delay(self, entry: Entry) -> float:
        """From the entry to the bearer's first message."""
        return self.first.time - entry.time


def needs_bearer(step: RuleStep, holder: Holder) -> bool:
    """Whether the rule says which class it needs, or the QER has a guarantee."""
    qos = step.reading.effective
    is_classed = holder is Holder.POLICY and qos.qci is not None
    return step.action is not Action.RELEASE and (is_guaranteed(qos) or is_classed)


class Binder:
    """For the entries of one policy session, in their order."""

    def __init__(self, session: Session, candidates: dict[BearerRecord, Candidate], holder: Holder) -> None:
        self._session, self._candidates, self._holder = session, candidates, holder
        self._root = candidates[session.root]
        self._lifetimes = Lifetimes(sorted(candidates, key=lambda each: each.entries[0].serial), limits.LIVE_BEARERS)

    def _present(self, entry: Entry) -> list[Candidate]:
        """Of several with one id, the one that is live or comes next."""
        firsts: dict[object, BearerRecord] = {}
        for bearer in self._lifetimes.around(entry):
            firsts.setdefault(bearer.id or bearer, bearer)
        near = (self._candidates[bearer] for bearer in firsts.values())
        return [each for each in near if each.bearer.predates_capture or each.delay(entry) < timers.RULE_WAIT]

    def of_rule(self, entry: Entry, step: RuleStep, qos: Qos, ends: set[Key], is_alone: bool) -> BearerRecord | None:
        """`ends` are the uplink tunnels of a QER. `is_alone` says that no other rule of its message needs a bearer."""
        present, root = self._present(entry), self._root
        gaps = {each: gap for each in present if (gap := each.procedures.gap_to(entry)) is not None}
        has_qfi = self._holder is Holder.USER_PLANE and step.id is not None and root.bearer.system.has_flows
        is_needy = needs_bearer(step, self._holder)
        fitting = next(filter(None, self._alike(present, step, qos, ends)), [])
        if not fitting and not has_qfi and (step.is_opaque or (is_needy and is_alone)):
            new = [each for each, gap in gaps.items() if each.is_dedicated and gap < timers.RELAY]
            fitting = new if len(new) == 1 else []
        if fitting:
            return min(fitting, key=lambda each: (gaps.get(each, inf), max(0.0, each.delay(entry)))).bearer
        may_be_default = qos.qci is not None and root.qcis <= {None} and not is_guaranteed(qos)
        if may_be_default or not (is_needy or has_qfi):
            return root.bearer
        return self._infer(entry, qos, present) if root.bearer.is_inferred else None

    def _alike(self, present: list[Candidate], step: RuleStep, qos: Qos, ends: set[Key]) -> Iterator[list[Candidate]]:
        """By the surest sign first."""
        if self._holder is Holder.USER_PLANE:
            flows = (each for each in present if each.bearer.system.has_flows)
            yield [each for each in flows if step.id is not None and each.bearer.id == step.id]
            yield [each for each in present if not each.bearer.system.has_flows and ends & each.uplink_ends]
        elif qos.qci is not None:
            same_class = [each for each in present if qos.qci in each.qcis]
            yield [each for each in same_class if qos.arp in each.arps]
            if qos.arp is None or not self._root.bearer.is_inferred:
                yield same_class

    def learn_default_class(self, entry: Entry) -> None:
        """Of a session that shows only in the policy."""
        if self._root.bearer.is_inferred and isinstance(entry.step, Request) and entry.event.role == "granted":
            self._root.qcis.add(entry.effective.qci)
            self._root.arps.add(entry.effective.arp)

    def _infer(self, entry: Entry, qos: Qos, present: list[Candidate]) -> BearerRecord:
        """The user plane's guarantee is on the bearer that the policy has just called for, if there is one."""
        for each in present if self._holder is Holder.USER_PLANE else ():
            if each.bearer.id is None and each is not self._root and abs(each.delay(entry)) < timers.RELAY:
                each.bearer.id = entry.step.id
                return each.bearer
        bearer = infer_bearer(self._root.bearer, entry)
        self._session.bearers.append(bearer)
        bearer.owner.bearers.append(bearer)
        candidate = self._candidates[bearer] = Candidate(bearer)
        candidate.qcis, candidate.arps = {qos.qci}, {qos.arp}
        self._lifetimes.add(bearer)
        return bearer

    def of_medium(self, entry: Entry) -> BearerRecord | None:
        """The dedicated bearer that is set up or changed for it: of several, the nearest in rate."""
        asked = entry.effective.mbr_dl if isinstance(entry.effective.mbr_dl, int) else 0
        dedicated = (each for each in self._present(entry) if each.bearer.kind == "dedicated")
        rules = {each: _rules_after(each.bearer, entry) for each in dedicated}

        def distance(each: Candidate) -> tuple[bool, float]:
            given = [rule.event.qos for rule in rules[each]] or [own.effective for own in each.own]
            gaps = (abs(qos.mbr_dl - asked) for qos in given if isinstance(qos.mbr_dl, int))
            return not rules[each] and each.delay(entry) > timers.RELAY, min(gaps, default=inf)

        fitting = [
            each
            for each in rules
            if rules[each] or each.procedures.gap_to(entry) is not None or 0 < each.delay(entry) < timers.RELAY
        ]
        return min(fitting, key=distance).bearer if fitting else None


def _rules_after(bearer: BearerRecord, ask: Entry) -> list[Entry]:
    """What the policy decides for the bearer just after it is asked."""
    at = bisect_right(bearer.entries, ask.serial, key=BY_SERIAL)
    near = takewhile(lambda each: each.time - ask.time < timers.RELAY, bearer.entries[at : at + limits.NEIGHBOURS])
    return [each for each in near if each.holder is Holder.POLICY and each.event.qos]
