"""A subscriber's open requests, on every protocol: which of them a step answers, carries on or repeats."""

from dissectors.model import limits, timers
from dissectors.model.messages import Message, Side
from dissectors.model.steps import Answer, Effect, Item, Key, Request, Step, Tally
from dissectors.model.values import Action, same_frame
from dissectors.tracking.records import BearerRecord, Entry, Outcome, PolicySession, Scope, Subscriber


def await_answer(subscriber: Subscriber, entry: Entry, transaction: Key) -> None:
    entry.transaction, most = transaction, limits.REQUESTS_PER_SUBSCRIBER
    message = subscriber.asked.pop(transaction, [])
    if not (message and same_frame(message[0].event, entry.event)):
        message = []
        del subscriber.open.get(transaction, [])[:-most]  # an answer is for the latest
    message.append(entry)
    subscriber.asked[transaction] = message
    subscriber.open.setdefault(transaction, []).append(entry)
    if len(subscriber.open) > most:
        oldest = next(iter(subscriber.open))
        subscriber.overdue[oldest] = subscriber.open.pop(oldest)
    if len(subscriber.asked) > most:
        del subscriber.asked[next(iter(subscriber.asked))]


def decide(subscriber: Subscriber, request: Entry, outcome: Outcome | None, by: Entry | Message) -> None:
    """`by` is the answer, or a message that stands for one and has no step for it."""
    request.outcome = outcome
    request.answer, request.answered_at = (by, by.time) if isinstance(by, Entry) else (None, by.origin.time)
    waiting = subscriber.open.get(request.transaction)
    if waiting and request in waiting:
        waiting.remove(request)
        if not waiting:
            del subscriber.open[request.transaction]


def open_requests(subscriber: Subscriber, transaction: Key) -> list[Entry]:
    if transaction in subscriber.overdue:
        subscriber.open.setdefault(transaction, [])[:0] = subscriber.overdue.pop(transaction)
    return list(subscriber.open.get(transaction, ()))


def only_remarked_on(subscriber: Subscriber, message: Message) -> list[Entry]:
    """The requests that this message answers, although a status message was taken for their refusal."""
    return [
        request
        for request in subscriber.asked.get(message.answers, ())
        if (remark := request.answer) and isinstance(remark.step, Answer) and remark.step.effect is Effect.REMARKS
        if message.origin.time - remark.time < timers.SETTLE
    ]


def still_open(subscriber: Subscriber, request: Entry, refusal: Entry) -> Entry | None:
    """A request of another procedure between the same two nodes."""
    for waiting in subscriber.open.values():
        for other in waiting:
            is_apart = (
                not same_frame(other.event, request.event) and (other.procedure or other) is not request.procedure
            )
            is_between = other.leg == request.leg and other.link in (request.link, request.link.back)
            has_lapsed = other.protocol.side is not Side.CORE and not subscriber.is_connected(
                other.serial, refusal.time
            )
            if is_apart and is_between and refusal.time - other.time < timers.ANSWER and not has_lapsed:
                return other
    return None


def leave_out(subscriber: Subscriber, message: Message, entry: Entry, step: Tally) -> None:
    """What an answer does not list has neither been done nor refused."""
    left_out = step.asked - step.listed
    for request in open_requests(subscriber, message.answers):
        session = request.step.session
        if Item(session, request.step.id if session is None else None) in left_out:
            decide(subscriber, request, None, entry)


def close_the_rest(subscriber: Subscriber, message: Message) -> None:
    """A request that a command triggered is that command's answer. And any answer does for what changes no QoS."""
    for request in open_requests(subscriber, message.answers):
        action = request.event.action
        may_be_queued = action is Action.RESTORE and request.protocol.system.is_negotiated
        is_formal = action in (Action.MENTION, Action.RELEASE, Action.RESTORE) and not may_be_queued
        is_linked = action is Action.RELEASE and any(step.id == request.step.id for step in message.steps)
        if message.transaction or is_linked or (is_formal and request.protocol.side is not Side.UE):
            decide(subscriber, request, "accepted", message)


def first_copies(subscriber: Subscriber, message: Message) -> list[Entry]:
    """The requests that a repeated message is, or answers. One that is still open has now been sent again."""
    transaction = message.transaction or message.answers
    firsts = subscriber.asked.get(transaction) or open_requests(subscriber, transaction)
    for entry in firsts if message.transaction else ():
        if entry.is_open and message.origin.time - entry.time > timers.SECOND_TAP * (entry.resent + 1):
            entry.resent += 1
    return firsts


def _proposals(subscriber: Subscriber) -> list[Entry]:
    return [
        entry
        for waiting in subscriber.open.values()
        for entry in waiting
        if entry.event.action is Action.ASK and entry.serial > subscriber.attached_at
    ]


def proposals_with(subscriber: Subscriber, pti: Key) -> list[Entry]:
    """The UE's open requests, on every interface, that have this PTI."""
    return [entry for entry in _proposals(subscriber) if getattr(entry.step, "pti", None) == pti] if pti else []


def asking_release(subscriber: Subscriber, bearers: list[BearerRecord]) -> list[Entry]:
    """The open requests for the release of these, which some networks answer with no PTI."""
    return [
        entry
        for entry in _proposals(subscriber)
        if isinstance(entry.step, Request) and entry.step.asks_release
        if any(bearer is entry.scope or bearer in entry.reaches for bearer in bearers)
    ]


def fulfil(subscriber: Subscriber, proposals: list[Entry], message: Message) -> None:
    for proposal in proposals:
        if proposal.leg == message.leg:
            decide(subscriber, proposal, "accepted", message)


def bearers_of(entries: list[Entry]) -> list[BearerRecord]:
    return [entry.scope for entry in entries if isinstance(entry.scope, BearerRecord)]


def only_session_asked_for(subscriber: Subscriber) -> list[BearerRecord]:
    """The core's request for a session has no PTI, so it is the UE's only if the UE has just one open."""
    asked = {
        bearer
        for bearer in bearers_of(_proposals(subscriber))
        if bearer.id is None and bearer.kind == "default" and bearer.is_live and not bearer.created_on
    }
    return list(asked) if len(asked) == 1 else []


def answered_by(step: Step, requests: list[Entry], shown: list[BearerRecord]) -> dict[Scope, list[Entry]]:
    """Those of a transaction's open `requests` that the step is for, by scope."""
    if requests and isinstance(requests[0].scope, PolicySession):
        requests = [request for request in requests if step.alias in (None, request.step.alias)]
        return {requests[0].scope: requests} if requests else {}
    if step.id is not None:
        requests = _for_id(step, requests, shown)
    elif step.session is not None:
        requests = [request for request in requests if request.step.session == step.session]
    elif shown:
        requests = [request for request in requests if request.scope in shown] or requests
    # An earlier request that was never answered is not what this message answers.
    latest = [request.scope for request in requests if same_frame(request.event, requests[-1].event)]
    return {scope: [request for request in requests if request.scope is scope] for scope in latest}


def _for_id(step: Step, requests: list[Entry], shown: list[BearerRecord]) -> list[Entry]:
    named, unnamed = [], []
    for request in requests:
        if isinstance(bearer := request.scope, BearerRecord):
            if bearer.id is None:
                unnamed.append(request)
            elif bearer.id == step.id and request.step.session == step.session:
                named.append(request)
    return named or [request for request in unnamed if request.scope in shown] or unnamed[:1]


def undone_by(step: Step, policy_session: PolicySession) -> list[Entry]:
    """The latest decision on the step's rule, or on the session. What opened the session has nothing to fall back on."""
    entries = reversed(policy_session.entries)
    last = next((entry for entry in entries if entry.step.alias == step.alias and entry.event.role == "granted"), None)
    return [last] if last and last.event.action is Action.MODIFY and last.outcome != "refused" else []
