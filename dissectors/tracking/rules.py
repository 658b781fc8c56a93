"""Gives each rule of the policy, each QER and each medium of an application to its bearer."""

from collections.abc import Iterable
from dataclasses import field, replace
from functools import cached_property
from math import inf
from typing import Final

from dissectors.model.messages import Holder
from dissectors.model.record import record
from dissectors.model.steps import Key, Notice, Request, RuleStep
from dissectors.model.values import NO_QOS, Action, Qos, same_frame, shared
from dissectors.tracking.conversations import opens, uplink_places
from dissectors.tracking.holders import AMBR, is_guaranteed, updated
from dissectors.tracking.inferred import end_inferred, infer_bearer
from dissectors.tracking.placement import NEAR_SECONDS, Procedures, own_entries, place
from dissectors.tracking.records import Conversation, Entry, Track
from dissectors.tracking.scopes import BearerScope, Binding, SessionScope, count_until_entry
from scapy_layers.qci import FIVE_QI_TYPES, NON_GBR
from scapy_layers.rates import BEARER_RATES

_UPCOMING: Final = 8  # so many of the bearers that begin after a rule may be for it
_LATEST_SECONDS: Final = 30  # and for so long
_MOST_LIVE: Final = 128


class _Candidate:
    """A bearer, with what its own signalling says about it."""

    def __init__(self, bearer: BearerScope) -> None:
        self.bearer, self.track = bearer, bearer.track
        self.first = bearer.track.entries[0]
        self.own = own_entries(bearer.track.entries)
        self.qcis = {entry.effective.qci for entry in self.own}
        self.arps = {entry.effective.arp for entry in self.own}

    @cached_property
    def procedures(self) -> Procedures:
        is_root = self.track is self.bearer.session.root
        return Procedures(self.own + self.bearer.session.entries if is_root else self.own)

    @cached_property
    def places(self) -> set[Key]:
        return set(uplink_places(self.own))


@record
class _Share:
    """The rules of one conversation on one bearer."""

    parts: dict[Key, Binding] = field(default_factory=dict)
    is_incomplete: bool = False  # it has rules that the capture does not define


def _total(parts: Iterable[Binding], latest: Qos) -> Qos:
    """TS 23.203 6.1.1.4: the rates of a GBR bearer are the sums over its rules."""
    if FIVE_QI_TYPES.get(latest.qci or 0) == NON_GBR:
        return shared(Qos(**{name: value for name, value in latest.signalled.items() if name not in BEARER_RATES}))
    rates = {name: [r for part in parts if isinstance(r := getattr(part.qos, name), int)] for name in BEARER_RATES}
    return shared(Qos(**{**latest.signalled, **{name: sum(each) for name, each in rates.items() if each}}))


def join_rules(session: SessionScope) -> None:
    candidates = [_Candidate(bearer) for bearer in session.bearers]
    for conversation in sorted(session.conversations, key=lambda each: each.entries[0].holder is not Holder.POLICY):
        _Rules(session, conversation, candidates).join()


class _Rules:
    """Those of one conversation."""

    def __init__(self, session: SessionScope, conversation: Conversation, candidates: list[_Candidate]) -> None:
        self._session, self._conversation, self._all = session, conversation, candidates
        self._by_track = {each.track: each for each in candidates}
        self._root = self._by_track.get(session.root, candidates[0])
        self._holder = conversation.entries[0].holder
        self._live: list[_Candidate] = []
        self._next = 0
        self._bindings: dict[Key, Binding] = {}
        self._shares: dict[Track, _Share] = {}
        self._opaque: set[Key] = set()

    def join(self) -> None:
        entries = self._conversation.entries
        for at, entry in enumerate(entries):
            step = entry.step
            if isinstance(step, RuleStep):
                self._rule(entry, step, entries[max(0, at - _UPCOMING) : at + 2 * _UPCOMING])
            elif isinstance(step, Request) and (
                step.reading.qos or step.reading.effective or AMBR[0] in step.reading.voids
            ):
                self._of_session(entry)
            elif step.tunnels and self._root.track.is_inferred:
                place(self._root.track, entry, NO_QOS)
            elif isinstance(step, Notice):
                self._notice(entry)
            elif step.action is Action.REFUSE:
                binding = self._bindings.get(step.alias)
                place((binding and binding.track) or self._root.track, entry, NO_QOS)
        if (ended := self._root.track.ended) and self._root.track.is_inferred:
            for each in self._all:
                if each.track.is_live:
                    end_inferred(each.track, ended)

    def _of_session(self, entry: Entry) -> None:
        """Where no other signalling sets a session up, the conversations do so together as they open."""
        root, first = self._root.track, self._conversation.entries[0]
        is_opening = opens(entry) or (opens(first) and same_frame(entry.event, first.event))
        creation = root.creation.entries if root.is_inferred and is_opening and entry.outcome != "refused" else []
        if creation and abs(entry.event.time - creation[0].event.time) < NEAR_SECONDS:
            place(root, entry, entry.effective, root.creation)
        else:
            self._root.procedures.add(root, entry, [entry.effective])

    def _notice(self, entry: Entry) -> None:
        """The policy only hears what the radio side has said, so it counts where the capture lacks that."""
        binding = self._bindings.get(entry.step.alias)
        track = (binding and binding.track) or self._root.track
        if not any(isinstance(each.step, Notice) for each in self._by_track[track].own[-_MOST_LIVE:]):
            place(track, entry, NO_QOS)

    def _rule(self, entry: Entry, step: RuleStep, around: list[Entry]) -> None:
        binding = self._bindings.get(step.alias)
        if entry.outcome == "refused":
            place((binding and binding.track) or self._root.track, entry, NO_QOS, action=Action.MENTION)
        elif step.action is Action.RELEASE:
            self._remove(binding, entry)
        elif self._holder is Holder.APPLICATION:
            self._ask(entry, binding)
        elif binding or step.action is not Action.MENTION:
            self._install(binding, entry, step, around)

    def _present(self, entry: Entry) -> list[_Candidate]:
        """The bearers that live at the entry's time, and the next ones."""
        while self._next < len(self._all) and self._all[self._next].first.serial <= entry.serial:
            self._live.append(self._all[self._next])
            self._next += 1
        self._live = [each for each in self._live[-_MOST_LIVE:] if each.track.ended_at >= entry.event.time]
        upcoming = self._all[self._next : self._next + _UPCOMING]
        return self._live + [
            each for each in upcoming if each.track.predates_capture or _gap(each, entry) < _LATEST_SECONDS
        ]

    def _bearer(self, entry: Entry, step: RuleStep, qos: Qos, around: list[Entry]) -> _Candidate | None:
        present = self._present(entry)
        near = {each: found[0][0] for each in present if (found := each.procedures.fitting(entry))}
        if self._holder is Holder.USER_PLANE:
            own = (each for each in around if each.step.alias == step.alias and each.serial >= entry.serial)
            places = set(uplink_places(own))
            by_qfi = [
                each
                for each in present
                if each.track.system == "5gs" and step.id is not None and each.track.id == step.id
            ]
            ways = [by_qfi, [each for each in present if each.track.system != "5gs" and places & each.places]]
        else:
            same_class = [each for each in present if qos.qci is not None and qos.qci in each.qcis]
            same_arp = [each for each in same_class if qos.arp in each.arps]
            ways = [same_arp, same_class if not self._root.track.is_inferred or qos.arp is None else []]
        peers = [each.step for each in around if same_frame(each.event, entry.event)]
        needs_bearer = _needs_bearer(step, self._holder)
        is_alone = (
            step.is_opaque
            or sum(isinstance(each, RuleStep) and _needs_bearer(each, self._holder) for each in peers) == 1
        )
        new = [each for each, gap in near.items() if each.track.kind == "dedicated" and gap < NEAR_SECONDS]
        is_named = self._holder is Holder.USER_PLANE and step.id is not None and self._root.track.system == "5gs"
        ways.append(new if is_alone and len(new) == 1 and (needs_bearer or step.is_opaque) and not is_named else [])
        if best := next(filter(None, ways), None):
            return min(best, key=lambda each: (near.get(each, inf), max(0.0, _gap(each, entry))))
        if not (needs_bearer or is_named) or (
            qos.qci is not None and self._root.qcis <= {None} and not is_guaranteed(qos)
        ):
            return self._root
        return self._infer(entry, qos) if self._root.track.is_inferred else None

    def _infer(self, entry: Entry, qos: Qos) -> _Candidate:
        """The user plane's guarantee is on the bearer that the policy has just called for, if there is one."""
        if self._holder is Holder.USER_PLANE:
            for each in self._present(entry):
                if each.track.id is None and each is not self._root and abs(_gap(each, entry)) < NEAR_SECONDS:
                    each.track.id = entry.step.id
                    return each
        bearer = BearerScope(infer_bearer(self._root.track, entry), self._session)
        self._session.bearers.append(bearer)
        self._session.ue.bearers[bearer.track] = bearer
        candidate = self._by_track[bearer.track] = _Candidate(bearer)
        candidate.qcis, candidate.arps = {qos.qci}, {qos.arp}
        self._all.insert(self._next, candidate)
        return candidate

    def _install(self, binding: Binding | None, entry: Entry, step: RuleStep, around: list[Entry]) -> None:
        qos = (
            updated(binding.qos, entry.effective, ()) if binding else entry.effective
        )  # what an update leaves out stays
        is_moved = binding and (qos.qci != binding.qos.qci or step.id not in (None, binding.first.step.id))
        if (
            binding is None
            or is_moved
            or (binding.track and binding.track.ended_at <= entry.event.time and step.reading.qos)
        ):
            if binding:
                self._unbind(binding, entry)
            if self._root.track.is_inferred and self._holder is Holder.POLICY:
                self._learn_default_class()
            candidate = self._bearer(entry, step, qos, around)
            binding = Binding(
                self._conversation, entry, qos, candidate.track if candidate else None, is_opaque=step.is_opaque
            )
            self._bindings[step.alias] = binding
            self._session.bindings.append(binding)
            if candidate:
                candidate.bearer.bindings.append(binding)
        binding.qos = qos
        if binding.track and self._is_sole_limit(binding, entry, around):
            entry = replace(entry, effective=Qos(mbr_dl=step.reading.qos.mbr_dl, mbr_ul=step.reading.qos.mbr_ul))
            binding.qos = entry.effective
        if step.is_opaque:
            self._opaque.add(step.alias)
        if step.is_closed is not None:
            binding.gates.append(entry)
        if binding.track:
            self._share(self._by_track[binding.track], binding, entry, step)

    def _is_sole_limit(self, binding: Binding, entry: Entry, around: list[Entry]) -> bool:
        """A QER with no guarantee caps one service data flow, unless it is all that a GBR flow has."""
        if self._holder is not Holder.USER_PLANE or entry.effective or not entry.event.qos.mbr_dl or not binding.track:
            return False
        candidate = self._by_track[binding.track]
        others = (each for each in around if each.step.id == entry.step.id and each.step.alias != entry.step.alias)
        return (
            entry.step.id is not None
            and any(is_guaranteed(each.effective) for each in candidate.own[:_UPCOMING])
            and len(candidate.bearer.bindings)
            == 1 + sum(each.first.holder is Holder.POLICY for each in candidate.bearer.bindings)
            and not any(isinstance(each.step, RuleStep) for each in others)
        )

    def _learn_default_class(self) -> None:
        for entry in self._root.track.entries[-_UPCOMING:] + self._root.track.entries[:_UPCOMING]:
            if isinstance(entry.step, Request) and entry.event.role == "granted":
                self._root.qcis.add(entry.effective.qci)
                self._root.arps.add(entry.effective.arp)

    def _share(self, candidate: _Candidate, binding: Binding, entry: Entry, step: RuleStep) -> None:
        track = candidate.track
        if track not in self._shares:
            creation = own_entries(track.creation.entries)
            is_older = (
                self._holder is Holder.POLICY
                and not track.is_inferred
                and (not creation or creation[-1].serial < entry.serial)
            )
            self._shares[track] = _Share(is_incomplete=is_older or (track.predates_capture and not track.is_inferred))
        share = self._shares[track]
        share.parts[step.alias] = binding
        if not (step.reading.qos or step.filters or step.is_closed or step.is_opaque):
            return
        parts = [part for part in share.parts.values() if part.qos]
        total = _total(parts, binding.qos)
        # The limit of one service data flow is not the bearer's.
        if (
            track.kind == "default"
            or not entry.effective
            or share.is_incomplete
            or self._may_have_more(candidate, total)
        ):
            place(track, entry, entry.effective, action=Action.MENTION)
        else:  # a QER may stand for the whole flow, above those of its service data flows
            alone = [part.qos for part in parts] if self._holder is Holder.USER_PLANE else []
            candidate.procedures.add(track, entry, [total, *alone])

    def _may_have_more(self, candidate: _Candidate, total: Qos) -> bool:
        """A predefined rule adds rates that the capture does not show; but not a hundred times as much."""
        rates = (entry.effective.gbr_dl for entry in candidate.own[-_MOST_LIVE:]) if self._opaque else ()
        least = total.gbr_dl if isinstance(total.gbr_dl, int) else 0
        return any(isinstance(rate, int) and least < rate < 100 * least for rate in rates)

    def _unbind(self, binding: Binding, entry: Entry) -> _Share | None:
        binding.removal = entry
        del self._bindings[binding.first.step.alias]
        self._opaque.discard(binding.first.step.alias)
        share = self._shares.get(binding.track) if binding.track else None
        if share:
            share.parts.pop(binding.first.step.alias, None)
        return share

    def _remove(self, binding: Binding | None, entry: Entry) -> None:
        share = binding and self._unbind(binding, entry)
        if not (binding and binding.track and share) or self._holder is Holder.APPLICATION:
            return
        track, rest = binding.track, [part for part in share.parts.values() if part.qos]
        if track.ended_at < entry.event.time - NEAR_SECONDS:
            return
        if track.is_inferred and track.kind == "dedicated" and track.is_live and not share.parts:
            end_inferred(track, entry)
        elif (
            rest
            and track.kind != "default"
            and not share.is_incomplete
            and not self._opaque
            and track.ended_at > entry.event.time
        ):
            entry = replace(entry, event=replace(entry.event, cause="one of the bearer's rules is removed"))
            place(track, entry, _total(rest, rest[0].qos), action=Action.MODIFY)
        else:
            place(track, entry, NO_QOS, action=Action.MENTION)

    def _ask(self, entry: Entry, binding: Binding | None) -> None:
        """A medium is on the dedicated bearer that is set up or changed for it: of several, the nearest in rate."""
        asked = entry.effective.mbr_dl if isinstance(entry.effective.mbr_dl, int) else 0

        def distance(each: _Candidate) -> tuple[bool, float]:
            words = [word.event.qos for word in rules[each]] or [own.effective for own in each.own[:_UPCOMING]]
            gaps = (abs(qos.mbr_dl - asked) for qos in words if isinstance(qos.mbr_dl, int))
            return not rules[each] and _gap(each, entry) > NEAR_SECONDS, min(gaps, default=inf)

        rules = {
            each: _rules_after(each.track, entry) for each in self._present(entry) if each.track.kind == "dedicated"
        }
        fitting = [
            each
            for each in rules
            if rules[each] or each.procedures.fitting(entry) or 0 < _gap(each, entry) < NEAR_SECONDS
        ]
        if binding and binding.track and binding.track.ended_at > entry.event.time:
            track: Track | None = binding.track
        else:
            track = min(fitting, key=distance).track if fitting else None
            self._bindings[entry.step.alias] = Binding(self._conversation, entry, entry.effective, track)
        place(track or self._root.track, entry, entry.effective if track else NO_QOS)


def _rules_after(track: Track, ask: Entry) -> list[Entry]:
    """What the policy decides for the bearer just after it is asked."""
    at = count_until_entry(track.entries, ask.serial)
    return [
        each
        for each in track.entries[at : at + _UPCOMING]
        if each.holder is Holder.POLICY and each.event.qos and each.event.time - ask.event.time < NEAR_SECONDS
    ]


def _gap(candidate: _Candidate, entry: Entry) -> float:
    return candidate.first.event.time - entry.event.time


def _needs_bearer(step: RuleStep, holder: Holder) -> bool:
    """Whether the rule says which class it needs, or the QER has a guarantee."""
    qos = step.reading.effective
    return step.action is not Action.RELEASE and (
        is_guaranteed(qos) or (holder is Holder.POLICY and qos.qci is not None)
    )
