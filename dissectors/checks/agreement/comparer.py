"""Walks each ledger, and asks three things of each fact.

Was it passed on unchanged? When a node restates it, is it still the same? Once a change is over, does every party have it?
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice, takewhile
from typing import Any

from dissectors.checks.agreement.disagreements import Disagreement, How, joined
from dissectors.checks.agreement.facts import EXISTENCE, FACTS, LEFT_OUT, Fact
from dissectors.checks.blame import Nodes
from dissectors.checks.faults import bearer_of
from dissectors.checks.visibility import Blindness, Reason, Visibility
from dissectors.model import timers
from dissectors.model.messages import Holder
from dissectors.model.values import Action, Node
from dissectors.tracking.ledger import BY_SERIAL, BY_TIME, PRESUMED, Held, Occasion, Party, Register
from dissectors.tracking.records import BearerRecord, Entry, Procedure, Scope, Session, Subscriber, between

Said = Held[Any]  # with the value of one fact


def disagreements(
    ue: Subscriber, visibility: Visibility, nodes: Nodes, explained: set[Entry]
) -> Iterator[Disagreement]:
    """Whether a bearer exists is not asked again of the entries that are `explained`."""
    strays = [stray for session in ue.sessions for stray in session.strays]
    for scope in (*ue.bearers, *strays, *ue.sessions, ue):
        found: list[Disagreement] = []
        for fact in FACTS:
            if isinstance(scope, fact.scope) and (said := _statements(fact, scope)):
                comparison = _Comparison(fact, scope, said, visibility, nodes)
                if fact is not EXISTENCE or explained.isdisjoint(each.entry for each in said):
                    found += comparison.disagreements()
        yield from joined(found)


def _statements(fact: Fact, scope: Scope) -> list[Said]:
    """Empty if they all give one value."""
    signalled = fact.subject(scope.ledger).signalled
    pairs = [(held, value) for held in signalled if (value := fact.read(held, scope)) is not None]
    if all(value == pairs[0][1] for _, value in pairs):
        return []
    entries = {held.entry for held, _ in pairs}
    has_policy = any(held.party.holder is Holder.POLICY for held, _ in pairs)
    return [
        replace(held, value=value)
        for held, value in pairs
        if _is_granted(held, entries)
        and not (fact.is_limit and has_policy and held.party.holder is Holder.SUBSCRIPTION)
    ]


def _is_granted(held: Said, entries: set[Entry]) -> bool:
    """A value that a node asks for counts once it is accepted, unless the answer gives another."""
    entry = held.entry
    if entry.event.role != "requested" or held.occasion is Occasion.RESTATEMENT or isinstance(held.value, bool):
        return True
    return held.is_in_force and entry.outcome == "accepted" and entry.answer not in entries


def _way(said: Said) -> tuple[Holder, bool]:
    """Sorts parties as a value travels. What N11 carries comes before the same on N2."""
    return said.party.holder, not said.entry.event.part


class _Comparison:
    """Of one fact in one scope."""

    def __init__(self, fact: Fact, scope: Scope, said: list[Said], visibility: Visibility, nodes: Nodes) -> None:
        self._fact, self._scope, self._visibility, self._nodes = fact, scope, visibility, nodes
        self._said = said
        self._register: Register[Any] = Register()
        for each in said:
            self._register.enter(each)
        self._blamed: set[Said] = set()

    def disagreements(self) -> Iterator[Disagreement]:
        by_procedure: dict[Procedure, dict[Party, Said]] = {}
        for said in self._said:
            is_rejected = said.entry.outcome == "refused" and said.party.holder.is_off_path
            if said.entry.procedure and self._fact is not EXISTENCE and not is_rejected:
                by_procedure.setdefault(said.entry.procedure, {})[said.party] = said
        for last in by_procedure.values():
            yield from self._altered(sorted(last.values(), key=_way))
        for at, said in enumerate(self._said):
            if said.occasion is Occasion.RESTATEMENT:
                yield from self._restated(at, said)
            elif said.occasion is Occasion.CHANGE and said.is_in_force and said not in self._blamed:
                yield from self._not_told(said)

    def _agree(self, said: Said, true: Said) -> bool:
        return said.value == true.value or self._fact.agree(said, true, self._scope)

    def _bearer(self, said: Said) -> BearerRecord | None:
        return self._scope if isinstance(self._scope, BearerRecord) else bearer_of(said.entry)

    def _found(
        self, how: How, odd: list[Said], true: list[Said], node: Node, others: Sequence[Said] = (), **more: Any
    ) -> Disagreement:
        self._blamed.update(odd)
        at = true[0] if how is How.NOT_TOLD else odd[0]
        is_sure = self._nodes.has_met(node, [each.entry for each in (*true, *others)])
        return Disagreement(
            facts=[self._fact],
            scope=self._scope,
            how=how,
            odd=odd,
            true=true,
            is_sure_of_node=is_sure,
            kind=self._fact.kind,
            at=at.entry.event,
            node=node,
            bearer=self._bearer(at),
            **more,
        )

    def _wrote(self, odd: Said, true: list[Said]) -> Node:
        entry = odd.entry
        if odd.occasion is Occasion.RESTATEMENT and entry.holder is not Holder.RADIO:
            return self._nodes.sender(entry)
        if entry.event.uplink and entry.event.role != "requested" and entry.holder is not Holder.USER_PLANE:
            return self._nodes.author(entry)
        return self._nodes.informer(entry, [each.entry for each in true], self._fact.scope is not Subscriber)

    def _altered(self, parties: list[Said]) -> Iterator[Disagreement]:
        """Each against the first, unless it has just passed on what it was given."""
        true = self._truth(parties)
        for at, said in enumerate(parties):
            if true and not any(
                self._agree(said, other) for other in chain([true], parties[:at], self._overlapping(said))
            ):
                having = [each for each in parties[:at] if self._agree(each, true)] or [true]
                yield self._found(How.ALTERED, [said], having, self._wrote(said, having), others=parties[:at])

    def _truth(self, parties: list[Said]) -> Said | None:
        """The first value on the way; but where one node has written them all, the one that it has written most."""
        given = [said for said in parties if said.value != LEFT_OUT]
        if (
            len(given) > 2
            and given[0].entry.step.is_smfs
            and not any(self._agree(each, given[0]) for each in given[1:])
        ) and all(self._agree(each, given[1]) for each in given[2:]):
            return given[1]
        return given[0] if given else None

    def _overlapping(self, said: Said) -> Iterator[Said]:
        """What the parties before it have said in this procedure, or in one that has begun since."""
        first = said.entry.procedure.entries[0] if said.entry.procedure else said.entry
        for other in self._said[bisect_right(self._said, first.serial - 1, key=BY_SERIAL) :]:
            if other.time > said.time + timers.RELAY:
                return
            is_upstream = Holder.POLICY <= other.party.holder < said.party.holder and other.entry.outcome != "refused"
            if is_upstream and (other.serial < said.serial or said.party.holder is Holder.USER_PLANE):
                yield other

    def _restated(self, at: int, said: Said) -> Iterator[Disagreement]:
        bearer, peers = self._bearer(said), self._peers(said)
        if not (bearer and peers) or any(self._agree(said, other) for other in self._current(at, said, peers)):
            return
        sound = [each for each in peers if each not in self._blamed and each.value != LEFT_OUT] or peers
        latest = max(sound, key=BY_SERIAL)
        true = sorted((each for each in sound if self._agree(each, latest)), key=_way)
        stale = next((each for each in self._said[:at] if each.value == said.value and each.is_in_force), None)
        reasons = [self._change_unseen(bearer.session, each, said) for each in true]
        reason = next((each for each in reasons if each and each.loss), reasons[0]) if all(reasons) else None
        found = self._found(How.RESTATED, [said], true, self._wrote(said, true), stale=stale, reason=reason)
        if reason is None or reason.loss or found.is_slip():
            yield found

    def _peers(self, said: Said) -> list[Said]:
        """What the parties hold whose value counts. The policy and the user plane may differ for reasons of their own."""
        held = self._register.at(said.serial - 1)
        on_path = [each for each in held if each.party.system is said.party.system]
        if self._fact.is_limit:
            return [each for each in held if each.party.holder.is_off_path] or on_path
        return on_path or [
            each for each in held if each.party.holder.is_off_path and each.party.holder >= Holder.POLICY
        ]

    def _current(self, at: int, said: Said, peers: list[Said]) -> Iterator[Said]:
        """What the core holds, what is blamed already, all since the last change that is over, and what is to come."""
        yield from (each for each in peers if each.party.holder in (Holder.GATEWAY, Holder.SERVING))
        yield from (each for each in self._register.at(said.serial - 1) if each in self._blamed)
        since = 0
        for index in reversed(range(at)):
            other = self._said[index]
            if other.serial < since:
                break
            is_source = other.party.holder is not Holder.SUBSCRIPTION or self._fact.is_limit
            if is_source and other.entry.outcome != "refused":
                yield other
            is_change = (
                other.occasion is Occasion.CHANGE and other.is_in_force and other.time < said.time - timers.SETTLE
            )
            if is_change and not since and (self._fact.is_limit or not other.party.holder.is_off_path):
                since = other.entry.procedure.entries[0].serial if other.entry.procedure else other.serial
        later = takewhile(lambda other: other.time < said.time + timers.SETTLE, self._said[at + 1 :])
        yield from (
            other for other in later if other.occasion is not Occasion.RESTATEMENT and other.party is not said.party
        )

    def _change_unseen(self, session: Session, held: Said, restated: Said) -> Reason | None:
        if self._fact.is_limit:  # the serving node may change it at any time, and says so only to the radio side
            return None if held.party.holder.is_off_path else Reason(Blindness.NOT_CAPTURED)
        is_told_later = held.party.holder is Holder.UE and self._fact is EXISTENCE
        return self._visibility.of_changes(session, held.entry, restated.time + timers.SETTLE * is_told_later)

    def _outlasts(self, bearer: BearerRecord, said: Said, deadline: float) -> bool:
        """Whether the bearer lives long enough for the matter to be due. Its own end is a matter of its own."""
        ends = [each for each in (bearer, bearer.session.root) if each.ended is not said.entry]
        return all(each.ended_at > deadline for each in ends)

    def _not_told(self, change: Said) -> Iterator[Disagreement]:
        entry, bearer = change.entry, self._bearer(change)
        deadline = (entry.answer or entry).time + timers.SETTLE
        if not (bearer and self._outlasts(bearer, change, deadline) and self._is_news(change, deadline)):
            return
        having, lagging = [change], []
        for party in self._register.in_force:
            if party is not change.party and party.system in (None, change.party.system or bearer.system):
                held = self._held_until(party, change, deadline)
                if agreeing := next((each for each in held if self._agree(each, change)), None):
                    having.append(agreeing)
                elif held and party.holder > Holder.POLICY and self._is_due(bearer, change, held[-1], deadline):
                    lagging.append(held[-1])
        reasons = {
            kept: None
            if self._has_refused(kept, change)
            else self._visibility.of_news(bearer.session, kept.party, kept.serial, entry, deadline)
            for kept in sorted(lagging, key=_way)
        }
        seen = [kept for kept, reason in reasons.items() if reason is None]
        odd = seen or [kept for kept, reason in reasons.items() if reason and reason.loss]
        while odd:  # one finding for each wrong value
            alike = [kept for kept in odd if self._agree(kept, odd[0])]
            yield self._found(How.NOT_TOLD, alike, having, self._kept_it(having, odd[0]), reason=reasons[odd[0]])
            odd = [kept for kept in odd if kept not in alike]

    def _has_refused(self, kept: Said, change: Said) -> bool:
        """The others went on to a value that this party would not take."""
        start = bisect_right(self._said, change.time - timers.RELAY, key=BY_TIME)
        near = takewhile(lambda each: each.time < change.time + timers.RELAY, islice(self._said, start, None))
        return any(
            each.party is kept.party and each.entry.outcome == "refused" and self._agree(each, change) for each in near
        )

    def _is_news(self, change: Said, deadline: float) -> bool:
        """Whether it changes what its party had, and stays."""
        timeline = self._register.in_force[change.party]
        at = bisect_right(timeline, change.serial, key=BY_SERIAL)
        following = takewhile(lambda each: each.time < deadline, map(timeline.__getitem__, range(at, len(timeline))))
        is_new = at < 2 or timeline[at - 2].serial == PRESUMED or timeline[at - 2].value != change.value
        return is_new and all(each.value == change.value for each in following)

    def _held_until(self, party: Party, change: Said, deadline: float) -> list[Said]:
        timeline = self._register.in_force[party]
        first = max(0, bisect_right(timeline, change.serial, key=BY_SERIAL) - 1)
        return list(
            takewhile(lambda each: each.time <= deadline, map(timeline.__getitem__, range(first, len(timeline))))
        )

    def _is_due(self, bearer: BearerRecord, change: Said, kept: Said, deadline: float) -> bool:
        """Whether the party should have the change by now, and no other finding says why it has not."""
        is_same_procedure = kept.entry.procedure is not None and kept.entry.procedure is change.entry.procedure
        if (is_same_procedure and self._fact is not EXISTENCE) or not self._fact.must_follow(change, kept, self._scope):
            return False
        if kept in self._blamed and (kept.time > change.time - timers.RELAY or kept.value is not LEFT_OUT):
            return False
        start = change.time - timers.RELAY
        if change.party.holder is Holder.SUBSCRIPTION and not self._fact.is_limit:
            # The serving node must ask for what is subscribed, but the policy may decide otherwise.
            asked = between(bearer.history, change.time, deadline)
            if any(each.event.action in (Action.ASK, Action.MODIFY) and each.effective for each in asked):
                return False
        if kept.party.holder is Holder.USER_PLANE:
            own = list(between(bearer.session.parties.get(kept.party, []), start, deadline))
            is_refused = any(each.outcome == "refused" for each in own) and self._fact is EXISTENCE
            return not (is_refused or any(each.is_open for each in own))
        return not any(_is_unsettled(each, change) for each in between(bearer.history, start, deadline))

    def _kept_it(self, having: list[Said], lagging: Said) -> Node:
        """The node that had the change, and did not pass it on; or that made it up."""
        entries = [each.entry for each in having]
        first = min(having, key=_way)
        if first.party.holder is Holder.SUBSCRIPTION:
            return self._nodes.ends(first.entry)[0]
        if _way(first) < _way(lagging):
            return self._nodes.informer(lagging.entry, entries, self._fact.scope is not Subscriber)
        is_passed_up = first.entry.event.uplink and first.party.holder is not Holder.USER_PLANE
        return self._nodes.receiver(first.entry) if is_passed_up else self._nodes.author(first.entry)


def _is_unsettled(entry: Entry, change: Said) -> bool:
    """Whether a request for the bearer is open or refused, which is a finding of its own."""
    if entry.original:
        return False
    if entry.outcome == "refused":
        return change.party.holder is not Holder.USER_PLANE and change.value is not False  # those must be undone
    return entry.is_open and not (entry.procedure and entry.procedure.outcome == "refused")
