"""A subscriber's open requests, on every protocol: which of them a step answers, carries on or repeats."""

from typing import Final

from dissectors.model import limits
from dissectors.model.messages import Message, Side
from dissectors.model.steps import Key, Step
from dissectors.model.values import Action, same_frame
from dissectors.tracking.records import Conversation, Entry, Outcome, Scope, Subscriber, Track

_SECOND_TAP_SECONDS: Final = 0.4  # no timer sends a request again so soon


def await_answer(subscriber: Subscriber, entry: Entry, transaction: Key) -> None:
    entry.transaction, most = transaction, limits.REQUESTS_PER_SUBSCRIBER
    waiting = subscriber.open.get(transaction)
    if waiting is None:
        subscriber.open[transaction] = [entry]
        if len(subscriber.open) > most:
            del subscriber.open[next(iter(subscriber.open))]
    else:
        waiting.append(entry)
        del waiting[:-most]
    subscriber.latest.append(entry)
    if len(subscriber.latest) > 2 * most:
        del subscriber.latest[:most]


def decide(subscriber: Subscriber, request: Entry, outcome: Outcome, answer: Entry | None = None) -> None:
    request.outcome, request.answer = outcome, answer
    waiting = subscriber.open.get(request.transaction)
    if waiting and request in waiting:
        waiting.remove(request)
        if not waiting:
            del subscriber.open[request.transaction]


def open_requests(subscriber: Subscriber, transaction: Key) -> list[Entry]:
    return list(subscriber.open.get(transaction, ()))


def close_the_rest(subscriber: Subscriber, message: Message) -> None:
    """A request that a command triggered is that command's answer. And any answer does for what changes no QoS."""
    for request in open_requests(subscriber, message.answers):
        action = request.event.action
        # A RAB may be queued, and have its answer in a later response.
        is_formal = action in (Action.MENTION, Action.RELEASE) or (
            action is Action.RESTORE and request.protocol.system != "gprs"
        )
        is_linked = action is Action.RELEASE and any(step.id == request.step.id for step in message.steps)
        if message.transaction or is_linked or (is_formal and request.protocol.side is not Side.UE):
            decide(subscriber, request, "accepted")


def first_copies(subscriber: Subscriber, message: Message) -> list[Entry]:
    """The requests that a repeated message is, or answers. One that is still open has now been sent again."""
    transaction = message.transaction or message.answers
    firsts = [entry for entry in subscriber.latest if entry.transaction == transaction]
    for entry in firsts if message.transaction else ():
        entry.resent += entry.is_open and message.origin.time - entry.event.time > _SECOND_TAP_SECONDS * (
            entry.resent + 1
        )
    return firsts


def _wishes(subscriber: Subscriber) -> list[Entry]:
    return [
        entry
        for waiting in subscriber.open.values()
        for entry in waiting
        if entry.event.action is Action.ASK and entry.serial > subscriber.attached_at
    ]


def wishes_with(subscriber: Subscriber, pti: Key) -> list[Entry]:
    """The UE's open requests, on every interface, that have this PTI."""
    return [entry for entry in _wishes(subscriber) if getattr(entry.step, "pti", None) == pti]


def fulfil(subscriber: Subscriber, wishes: list[Entry], message: Message) -> None:
    for wish in wishes:
        if wish.leg == message.leg:
            decide(subscriber, wish, "accepted")


def tracks_of(entries: list[Entry]) -> list[Track]:
    return [entry.scope for entry in entries if isinstance(entry.scope, Track)]


def only_session_asked_for(subscriber: Subscriber) -> list[Track]:
    """The core's request for a session has no PTI, so it is the UE's only if the UE has just one open."""
    asked = {
        track
        for track in tracks_of(_wishes(subscriber))
        if track.id is None and track.kind == "default" and track.is_live and not track.created_on
    }
    return list(asked) if len(asked) == 1 else []


def answered_by(step: Step, requests: list[Entry], shown: list[Track]) -> dict[Scope, list[Entry]]:
    """Those of a transaction's open `requests` that the step is for, by scope."""
    if requests and isinstance(requests[0].scope, Conversation):
        requests = [request for request in requests if step.alias in (None, request.step.alias)]
        return {requests[0].scope: requests} if requests else {}
    if step.id is not None:
        requests = _for_id(step, requests, shown)
    elif isinstance(step.space, int):
        requests = [request for request in requests if request.scope.space == step.space]
    elif shown:
        requests = [request for request in requests if request.scope in shown] or requests
    if len(requests) == 1:
        return {requests[0].scope: [requests[0]]}
    # An earlier request that was never answered is not what this message answers.
    latest = [request.scope for request in requests if same_frame(request.event, requests[-1].event)]
    return {scope: [request for request in requests if request.scope is scope] for scope in latest}


def _for_id(step: Step, requests: list[Entry], shown: list[Track]) -> list[Entry]:
    named, unnamed = [], []
    for request in requests:
        if isinstance(track := request.scope, Track):
            if track.id is None:
                unnamed.append(request)
            elif track.id == step.id and track.space == step.space:
                named.append(request)
    return named or [request for request in unnamed if request.scope in shown] or unnamed[:1]


def undone_by(step: Step, conversation: Conversation) -> list[Entry]:
    """The latest decision on the step's rule, or on the session. What opened the session has nothing to fall back on."""
    decisions = (
        entry
        for entry in reversed(conversation.entries[-limits.REQUESTS_PER_SUBSCRIBER :])
        if entry.step.alias == step.alias and entry.event.role == "granted"
    )
    last = next(decisions, None)
    return [last] if last and last.event.action is Action.MODIFY and last.outcome != "refused" else []
