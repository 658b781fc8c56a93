"""Applies each message to the subscriber, and to the scopes that it is about."""

from itertools import count
from typing import Final

from dissectors.model import limits
from dissectors.model.findings import MESSAGE_MALFORMED
from dissectors.model.links import Loss, Proof
from dissectors.model.messages import Message, Side
from dissectors.model.steps import Answer, Cause, Effect, Release, Request, Standing, Step, Tally
from dissectors.model.values import NO_QOS, Action
from dissectors.tracking import lifecycle
from dissectors.tracking.health import Health
from dissectors.tracking.identity.evidence import Evidence, continues
from dissectors.tracking.identity.merging import may_be_one, merge_subscribers, merged_with, take_slot
from dissectors.tracking.identity.naming import has_outlived_release, is_late, is_replaced, resolve, settle_newness
from dissectors.tracking.identity.subscribers import Subscribers
from dissectors.tracking.ledger import party_of
from dissectors.tracking.procedures import progress, requests
from dissectors.tracking.records import BearerRecord, Entry, PolicySession, Scope, Session, Subscriber, id_space

_ATTACHED_AGAIN: Final = Cause("the UE attached again")
_LEFT_5GS: Final = Cause("the UE moved out of 5GS")
_ENTERED_5GS: Final = Cause("the UE moved into 5GS")
_Answered = dict[Scope, list[Entry]]  # what an answer is about, with the requests that it decides there


class Tracker:
    def __init__(self) -> None:
        self._serials = count(1)
        self.subscribers = Subscribers(self._serials)
        self._evidence = Evidence()
        self.health = Health()

    def take(self, message: Message) -> None:
        self.health.take(message)
        if not message.keys:
            return
        ue = self.subscribers.of(message)
        if message.repeat:
            self._repeat(ue, message)
            return
        for found in message.findings:
            found.events = [message.event(Step(Action.MENTION))]
        ue.findings += message.findings
        ue.is_half |= message.is_half
        if any(found.code == MESSAGE_MALFORMED.code for found in message.findings):
            ue.unreadable.append((message.protocol, Loss(Proof.UNREADABLE, message.origin.time, message.origin)))
        if message.ciphered:
            first, number = ue.ciphered or (message.event(Step(Action.MENTION, cause=Cause(message.ciphered))), 0)
            ue.ciphered = first, number + 1
        if message.steps and message.protocol.side.is_off_path:
            self._apply_to_policy_session(ue, message)
        elif message.steps or message.assigned or message.attached:
            ue = self._apply(ue, message)
        requests.close_the_rest(ue, message)

    def _apply_to_policy_session(self, ue: Subscriber, message: Message) -> None:
        key = message.keys[0]
        session = ue.policy_sessions.get(key) or ue.policy_sessions.setdefault(key, PolicySession())
        for step in message.steps:
            entry = self._record(ue, session, message, step)
            if isinstance(step, Answer):
                asked = requests.answered_by(step, requests.open_requests(ue, message.answers), [])
                undone = requests.undone_by(step, session) if step.effect is Effect.UNDOES else []
                for request in asked.get(session, undone):
                    requests.decide(ue, request, "accepted" if step.action is Action.ACCEPT else "refused", entry)

    def _apply(self, ue: Subscriber, message: Message) -> Subscriber:
        shown = [self._shown(ue.current(), message, step) for step in message.steps]
        ue = ue.current()
        if ue.claimed and (message.assigned or not all(map(_binds_nobody, message.steps))):
            ue = self.subscribers.settle_claims(ue)
        self.subscribers.assign(ue, message.assigned)
        for step, bearers in zip(message.steps, shown, strict=True):
            if step.alias:
                bearers += resolve(ue, message, step)
            self._step(ue, message, step, [bearer.current() for bearer in bearers])
        if message.attached:
            began = ue.attached_elsewhere_at if message.access == "non-3gpp" else ue.attached_at
            for bearer in lifecycle.reached_by(ue, message):
                if bearer.born < began and bearer.id is not None:
                    self._displace(bearer, message, _ATTACHED_AGAIN)
        if not message.uplink and ue.connection[1] == message.keys[0]:
            for bearer in lifecycle.left_behind(ue, message):
                self._displace(bearer, message, _LEFT_5GS if bearer.system.has_flows else _ENTERED_5GS)
        return ue

    def _step(self, ue: Subscriber, message: Message, step: Step, shown: list[BearerRecord]) -> None:
        match step:
            case Request():
                self._request(ue, message, step, shown)
            case Answer():
                self._answer(ue, message, step, shown)
            case Release():
                self._release(ue, message, step, shown)
            case Tally():
                requests.leave_out(ue, message, self._record(ue, _wider_scope(ue, step), message, step), step)
            case _:
                self._record(
                    ue, ue.slots.get((id_space(message, step), step.id)) or _wider_scope(ue, step), message, step
                )

    def _shown(self, ue: Subscriber, message: Message, step: Step) -> list[BearerRecord]:
        """The bearers that the step's tunnels or content point to. Their owners are this subscriber."""
        bearers = self._evidence.shown(ue, message, step)
        if isinstance(step, Answer) and bearers:
            asked = requests.bearers_of(requests.open_requests(ue, message.answers))
            if asked and asked != bearers:
                bearers = [each for each in bearers if any(own is each or may_be_one(own, each) for own in asked)]
        elif isinstance(step, Request) and step.relayed and not bearers:
            relayed = self._evidence.by_relay(ue, message, step)
            bearers = [relayed] if relayed else []
        if len(bearers) > 1 and not all(bearer.owner.may_be(bearers[0].owner) for bearer in bearers):
            return []
        for bearer in bearers:
            ue = merge_subscribers(ue, bearer.owner)
        return bearers

    def _entry(self, scope: Scope, message: Message, step: Step) -> Entry:
        protocol, leg, event = message.protocol, message.leg, message.event(step)
        party = party_of(protocol, message.interface, leg)
        return Entry(
            next(self._serials), event, protocol, message.link, leg, party, step, step.reading.effective, scope
        )

    def _record(self, ue: Subscriber, scope: Scope, message: Message, step: Step) -> Entry:
        entry = self._entry(scope, message, step)
        if message.transaction and step.is_request:
            requests.await_answer(ue, entry, message.transaction)
        if isinstance(scope, Session | Subscriber):
            entry.reaches = tuple(each for each in lifecycle.reached_by(ue, message, step) if each.id is not None)
            ue.entries.append(entry)
        else:
            scope.entries.append(entry)
        if isinstance(scope, BearerRecord):
            self._evidence.note(scope, entry, message, step)
        return entry

    def _displace(self, bearer: BearerRecord, message: Message, cause: Cause) -> None:
        if bearer.is_live:
            lifecycle.displace(bearer, self._entry(bearer, message, Release(Action.RELEASE)), cause)

    def _request(self, ue: Subscriber, message: Message, step: Request, shown: list[BearerRecord]) -> None:
        if step.standing is Standing.MAY_BE_NEW:
            settle_newness(ue, step, shown)
        proposals = requests.proposals_with(ue, step.pti)
        if step.action is Action.ASK:  # on its own leg, only a retransmission has the PTI of an open request
            proposals = [each for each in proposals if each.leg != message.leg or each.event.message == message.name]
        proposed = requests.bearers_of(proposals)
        is_new = step.action is Action.CREATE or (step.action is Action.ASK and step.kind)
        if step.id is None and not (is_new or shown) and (step.session is not None or not (proposed or step.alias)):
            entry = self._record(ue, _wider_scope(ue, step), message, step)
            progress.propose(entry, step)
            for bearer in entry.reaches if message.anchor or message.access else ():
                lifecycle.describe(bearer, message, Step(step.action))
        else:
            if step.action is Action.CREATE and step.kind == "default" and not step.pti and not id_space(message, step):
                proposed += requests.only_session_asked_for(ue)
            bearer = self._find(ue, message, step, shown, proposed)
            entry = self._record(ue, bearer, message, step)
            if bearer.is_live:
                lifecycle.describe(bearer, message, step)
                progress.propose(entry, step)
                lifecycle.lose_rules(bearer, entry, step)
                take_slot(bearer)
        if step.action in (Action.CREATE, Action.MODIFY):
            requests.fulfil(ue, proposals, message)

    def _find(
        self, ue: Subscriber, message: Message, step: Step, shown: list[BearerRecord], proposed: list[BearerRecord]
    ) -> BearerRecord:
        holder = ue.slots.get((id_space(message, step), step.id))
        if (
            holder
            and step.action is Action.CREATE
            and progress.is_tried_again(holder, message.leg, message.origin.time)
        ):
            progress.try_again(holder)
        elif holder and has_outlived_release(holder, message, step):
            lifecycle.revive(holder, "active")
        named = [holder] if holder and (holder in shown or not is_replaced(holder, step)) else []
        bearers = [each for each in named + shown + proposed if continues(each, message, step)]
        if not bearers:
            return holder if holder and is_late(holder, message, step) else self._new_bearer(ue, message, step)
        bearer = merged_with(bearers[0], bearers[1:])
        if step.action is Action.CREATE:
            bearer.born = next(self._serials)
        return bearer

    def _new_bearer(self, ue: Subscriber, message: Message, step: Step) -> BearerRecord:
        bearer = lifecycle.new_bearer(ue, message.protocol.system, next(self._serials), step.session)
        bearer.space = id_space(message, step)
        is_named = step.id is not None or (step.alias and step.action is Action.MODIFY)
        if is_named and step.action is not Action.CREATE:
            bearer.predates_capture, bearer.state = True, "active"
        ue.lifetimes[bearer] = ue.live[bearer] = None
        if len(ue.live) > 2 * limits.REQUESTS_PER_SUBSCRIBER:  # requests that nobody ever answered
            for old in [each for each in ue.live if each.id is None][: -limits.REQUESTS_PER_SUBSCRIBER]:
                del ue.live[old]
        return bearer

    def _answer(self, ue: Subscriber, message: Message, step: Answer, shown: list[BearerRecord]) -> None:
        by_scope = requests.answered_by(step, requests.open_requests(ue, message.answers), shown)
        if not by_scope and step.effect is not Effect.REMARKS:
            by_scope = requests.answered_by(step, requests.only_remarked_on(ue, message), shown)
            for request in (request for answered in by_scope.values() for request in answered):
                progress.withdraw_refusal(request)
        by_scope = by_scope or self._unasked(ue, message, step, shown)
        if step.action is Action.REFUSE:
            by_scope = _ended_by(ue, message, step) | by_scope
        if not by_scope and (step.action is Action.REFUSE or step.reading.findings):
            by_scope = {_wider_scope(ue, step): []}
        for scope, answered in by_scope.items():
            bearer = merged_with(scope, shown) if isinstance(scope, BearerRecord) else None
            entry = self._record(ue, bearer or scope, message, step)
            for request in answered:
                requests.decide(ue, request, "accepted" if step.action is Action.ACCEPT else "refused", entry)
            if answered and step.action is Action.REFUSE:
                entry.overlaps = requests.still_open(ue, answered[-1], entry)
            if bearer:
                entry.event.id = bearer.id if step.id is None else step.id
                lifecycle.describe(bearer, message, step)
            progress.conclude(entry, step, answered)
            if bearer:
                take_slot(bearer)

    def _unasked(self, ue: Subscriber, message: Message, step: Answer, shown: list[BearerRecord]) -> _Answered:
        """The bearer of an answer whose request is not in the capture, if the answer tells of one."""
        if step.id is not None:
            holder = ue.slots.get((id_space(message, step), step.id))
            if holder or shown or step.reading.qos or (step.tunnels and message.protocol.side is not Side.CORE):
                return {holder or self._find(ue, message, step, shown, []): []}
        elif step.reading.qos:
            return {shown[0] if shown else self._new_bearer(ue, message, step): []}
        return {}

    def _release(self, ue: Subscriber, message: Message, step: Release, shown: list[BearerRecord]) -> None:
        bearers = shown if step.alias and step.id is None else list(lifecycle.released_by(ue, message, step))
        requests.fulfil(ue, requests.proposals_with(ue, step.pti) or requests.asking_release(ue, bearers), message)
        for bearer in bearers:
            entry = self._record(ue, bearer, message, step)
            entry.event.id = bearer.id
            lifecycle.release(bearer, entry, message, step)
        if not bearers and message.transaction and step.spared is None:  # followed all the same
            self._record(ue, _wider_scope(ue, step), message, step)

    def _repeat(self, ue: Subscriber, message: Message) -> None:
        """List a repeated message with the bearers of its first copy. It changes nothing."""
        bearers = dict.fromkeys(requests.bearers_of(requests.first_copies(ue, message)))
        for index, bearer in enumerate(bearers if message.steps else ()):
            named = (step for step in message.steps if step.id == bearer.id)
            entry = self._entry(bearer, message, next(named, message.steps[min(index, len(message.steps) - 1)]))
            entry.effective = NO_QOS
            bearer.entries.append(entry)


def _wider_scope(ue: Subscriber, step: Step) -> Scope:
    """Of a step that names no bearer that we know."""
    if step.session is None:
        return ue
    return (
        ue.pdu_sessions.get(step.session) or ue.pdu_sessions.setdefault(step.session, Session(id=step.session))
    ).current()


def _ended_by(ue: Subscriber, message: Message, step: Answer) -> _Answered:
    """The bearers that go with a refusal, whatever was asked."""
    bearers = lifecycle.reached_by(ue, message, step) if step.effect is Effect.ENDS_ALL else []
    return {each: [] for each in bearers if not message.anchor or each.session.anchors[-1:] == (message.anchor,)}


def _binds_nobody(step: Step) -> bool:
    return step.id is None and step.action in (Action.ASK, Action.MENTION)
