"""Follows each rule of the policy, each QER and each medium, and tells its bearer what they add up to."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import field, replace
from itertools import groupby
from operator import attrgetter

from dissectors.model import timers
from dissectors.model.messages import Holder
from dissectors.model.qos import AMBR, is_non_gbr_class, updated
from dissectors.model.record import record
from dissectors.model.steps import Key, Notice, Request, RuleStep
from dissectors.model.values import NO_QOS, Action, Qos, same_frame, shared
from dissectors.tracking.policy.binding import Binder, Candidate, needs_bearer
from dissectors.tracking.policy.inferred import end_inferred
from dissectors.tracking.policy.placement import on_path, place
from dissectors.tracking.policy.sessions import opens, uplink_ends
from dissectors.tracking.records import BearerRecord, Binding, Entry, PolicySession, Session, between
from scapy_layers.rates import BEARER_RATES


@record
class _Share:
    """The rules of one policy session on one bearer."""

    is_incomplete: bool  # it has rules that the capture does not define
    parts: dict[Key, Binding] = field(default_factory=dict)


def _total(parts: Iterable[Binding], latest: Qos) -> Qos:
    """TS 23.203 6.1.1.4: the rates of a GBR bearer are the sums over its rules."""
    if is_non_gbr_class(latest):
        return shared(Qos(**{name: value for name, value in latest.signalled.items() if name not in BEARER_RATES}))
    rates = {name: [r for part in parts if isinstance(r := getattr(part.qos, name), int)] for name in BEARER_RATES}
    return shared(Qos(**{**latest.signalled, **{name: sum(each) for name, each in rates.items() if each}}))


def join_rules(session: Session) -> None:
    candidates = {bearer: Candidate(bearer) for bearer in session.bearers}
    for each in sorted(session.policy_sessions, key=lambda each: each.entries[0].holder is not Holder.POLICY):
        _Rules(session, each, candidates).join()
    if session.root.is_inferred and session.root.ended:
        for bearer in session.bearers:
            if bearer.is_live:
                end_inferred(bearer, session.root.ended)


class _Rules:
    """Those of one policy session."""

    def __init__(self, session: Session, own: PolicySession, candidates: dict[BearerRecord, Candidate]) -> None:
        self._session, self._own, self._candidates = session, own, candidates
        self._root, self._holder = session.root, own.entries[0].holder
        self._binder = Binder(session, candidates, self._holder)
        self._bindings: dict[Key, Binding] = {}
        self._shares: dict[BearerRecord, _Share] = {}
        self._opaque: set[Key] = set()
        self._by_alias: dict[Key, list[Entry]] = {}
        for entry in own.entries:
            self._by_alias.setdefault(entry.step.alias, []).append(entry)
        self._needy = 0  # of the rules in the present message, those that need a bearer
        self._qers: Counter[int | None] = Counter()  # and those that it creates, by QFI

    def join(self) -> None:
        for _, group in groupby(self._own.entries, key=attrgetter("event.file", "event.frame")):
            entries = list(group)
            rules = [entry.step for entry in entries if isinstance(entry.step, RuleStep)]
            self._needy = sum(needs_bearer(rule, self._holder) for rule in rules)
            self._qers = Counter(rule.id for rule in rules if rule.action is Action.CREATE)
            for entry in entries:
                self._take(entry)

    def _bearer_of(self, entry: Entry) -> BearerRecord:
        binding = self._bindings.get(entry.step.alias)
        return (binding and binding.bearer) or self._root

    def _take(self, entry: Entry) -> None:
        step = entry.step
        if isinstance(step, RuleStep):
            self._rule(entry, step)
        elif isinstance(step, Request) and (step.reading.qos or entry.effective or AMBR[0] in step.reading.voids):
            self._of_session(entry)
        elif step.tunnels and self._root.is_inferred:
            place(self._root, entry, NO_QOS)
        elif step.action is Action.REFUSE:
            place(self._bearer_of(entry), entry, NO_QOS)
        elif isinstance(step, Notice) and not self._candidates[self._bearer_of(entry)].has_notices:
            place(self._bearer_of(entry), entry, NO_QOS)  # the policy only hears what the radio side has said

    def _of_session(self, entry: Entry) -> None:
        """Where no other signalling sets a session up, the policy sessions do so together as they open."""
        root, first = self._root, self._own.entries[0]
        self._binder.learn_default_class(entry)
        is_opening = opens(entry) or (opens(first) and same_frame(entry.event, first.event))
        creation = root.creation.entries if root.is_inferred and is_opening and entry.outcome != "refused" else []
        if creation and abs(entry.time - creation[0].time) < timers.RELAY:
            place(root, entry, entry.effective, root.creation)
        else:
            self._candidates[root].procedures.add(root, entry, [entry.effective])

    def _rule(self, entry: Entry, step: RuleStep) -> None:
        binding = self._bindings.get(step.alias)
        if entry.outcome == "refused":
            place(self._bearer_of(entry), entry, NO_QOS, action=Action.MENTION)
        elif step.action is Action.RELEASE:
            if binding:
                self._remove(binding, entry)
        elif self._holder is Holder.APPLICATION:
            self._ask(binding, entry)
        elif binding or step.action is not Action.MENTION:
            self._install(binding, entry, step)

    def _ask(self, binding: Binding | None, entry: Entry) -> None:
        if not (binding and binding.bearer and binding.bearer.ended_at > entry.time):
            binding = Binding(self._own, entry, entry.effective, self._binder.of_medium(entry))
            self._bindings[entry.step.alias] = binding
        place(binding.bearer or self._root, entry, entry.effective if binding.bearer else NO_QOS)

    def _install(self, binding: Binding | None, entry: Entry, step: RuleStep) -> None:
        qos = updated(binding.qos, entry.effective, ()) if binding else entry.effective  # what it leaves out stays
        if binding and _has_moved(binding, entry, qos):
            self._unbind(binding, entry)
            binding = None
        binding = binding or self._bind(entry, step, qos)
        binding.qos = qos
        if step.is_opaque:
            self._opaque.add(step.alias)
        if step.is_closed is not None:
            binding.gates.append(entry)
        if binding.bearer:
            self._share(binding.bearer, binding, entry, step)

    def _bind(self, entry: Entry, step: RuleStep, qos: Qos) -> Binding:
        # The user plane may choose a QER's tunnel, and give it in its answer.
        ends = set(uplink_ends(between(self._by_alias[step.alias], entry.time, (entry.answer or entry).time)))
        bearer = self._binder.of_rule(entry, step, qos, ends, is_alone=self._needy == 1)
        binding = self._bindings[step.alias] = Binding(self._own, entry, qos, bearer, is_opaque=step.is_opaque)
        self._session.bindings.append(binding)
        if bearer:
            bearer.bindings.append(binding)
        return binding

    def _share(self, bearer: BearerRecord, binding: Binding, entry: Entry, step: RuleStep) -> None:
        candidate = self._candidates[bearer]
        share = self._shares.get(bearer) or self._shares.setdefault(
            bearer, _Share(self._has_older_rules(bearer, entry))
        )
        share.parts[step.alias] = binding
        is_sole_qer = self._is_sole_qer(candidate, share, step)
        if is_sole_qer and not entry.effective:
            caps = Qos(mbr_dl=step.reading.qos.mbr_dl, mbr_ul=step.reading.qos.mbr_ul)
            entry, binding.qos = replace(entry, effective=caps, original=entry), updated(binding.qos, caps, ())
        is_bare = is_sole_qer and step.action is Action.CREATE
        if not (step.reading.qos or step.filters or step.is_closed or step.is_opaque or is_bare):
            return
        # The limit of one service data flow is not the bearer's.
        if bearer.kind == "default" or not (entry.effective or is_bare) or share.is_incomplete:
            candidate.procedures.add(bearer, entry, [entry.effective], Action.MENTION)
            return
        parts = [part for part in share.parts.values() if part.qos]
        total = _total(parts, binding.qos)
        if self._may_have_more(candidate, total):
            candidate.procedures.add(bearer, entry, [entry.effective], Action.MENTION)
        else:  # a QER may stand for the whole flow, above those of its service data flows
            alone = [part.qos for part in parts] if self._holder is Holder.USER_PLANE else []
            candidate.procedures.add(bearer, entry, [total, *alone])

    def _has_older_rules(self, bearer: BearerRecord, first_rule: Entry) -> bool:
        creation = on_path(bearer.creation.entries)
        is_later = self._holder is Holder.POLICY and (not creation or creation[-1].serial < first_rule.serial)
        return not bearer.is_inferred and (is_later or bearer.predates_capture)

    def _is_sole_qer(self, candidate: Candidate, share: _Share, step: RuleStep) -> bool:
        """A QER with no guarantee caps one service data flow, unless it is all that a GBR bearer has."""
        is_only = len(share.parts) == 1 and self._qers[step.id] <= 1
        return self._holder is Holder.USER_PLANE and bool(candidate.guaranteed_rates) and is_only

    def _may_have_more(self, candidate: Candidate, total: Qos) -> bool:
        """A predefined rule adds rates that the capture does not show; but not a hundred times as much."""
        least = total.gbr_dl if isinstance(total.gbr_dl, int) else 0
        rates = candidate.guaranteed_rates if self._opaque else ()
        return any(isinstance(rate, int) and least < rate < 100 * least for rate in rates)

    def _unbind(self, binding: Binding, entry: Entry) -> _Share | None:
        alias, binding.removal = binding.first.step.alias, entry
        del self._bindings[alias]
        self._opaque.discard(alias)
        share = self._shares.get(binding.bearer) if binding.bearer else None
        if share:
            share.parts.pop(alias, None)
        return share

    def _remove(self, binding: Binding, entry: Entry) -> None:
        share, bearer = self._unbind(binding, entry), binding.bearer
        if not (bearer and share) or bearer.ended_at < entry.time - timers.RELAY:
            return
        is_summed = not (bearer.kind == "default" or share.is_incomplete or self._opaque)
        if bearer.is_inferred and bearer.kind == "dedicated" and bearer.is_live and not share.parts:
            end_inferred(bearer, entry)
        elif is_summed and bearer.ended_at > entry.time and (rest := [p for p in share.parts.values() if p.qos]):
            event = replace(entry.event, cause="one of the bearer's rules is removed")
            place(bearer, replace(entry, event=event, original=entry), _total(rest, rest[0].qos), action=Action.MODIFY)
        else:
            place(bearer, entry, NO_QOS, action=Action.MENTION)


def _has_moved(binding: Binding, entry: Entry, qos: Qos) -> bool:
    """Whether a change takes a rule to another bearer."""
    has_outlived = binding.bearer is not None and binding.bearer.ended_at <= entry.time and bool(entry.step.reading.qos)
    return has_outlived or qos.qci != binding.qos.qci or entry.step.id not in (None, binding.first.step.id)
