"""Which of a subscriber's open requests a step answers or carries on."""

from dissectors.model.messages import Key, Message, Step
from dissectors.model.names import ASK
from dissectors.model.values import same_frame
from dissectors.tracking.records import Entry, Subscriber, Track


def open_requests(subscriber: Subscriber, transaction: Key) -> list[Entry]:
    return [entry for entry in subscriber.requests if entry.outcome is None and entry.transaction == transaction]


def wishes_of(subscriber: Subscriber, step: Step) -> list[Entry]:
    """The UE's open requests, on every interface, that have the step's PTI."""
    if not step.pti:
        return []
    return [
        entry
        for entry in subscriber.requests
        if entry.pti == step.pti and entry.outcome is None and entry.event.action is ASK
        if entry.serial > subscriber.attached_at
    ]


def fulfil(wishes: list[Entry], message: Message) -> None:
    for wish in wishes:
        if wish.leg == message.leg and wish.outcome is None:
            wish.outcome = "accepted"


def only_session_asked_for(subscriber: Subscriber, step: Step) -> list[Track]:
    """The core's request for a session has no PTI, so it is the UE's only if the UE has just one open."""
    asked = {
        entry.track
        for entry in subscriber.requests
        if entry.track.id is None and entry.track.kind == "default" and entry.track.is_live and entry.outcome is None
        if entry.serial > subscriber.attached_at and not entry.track.created_on and step.space is None
    }
    return list(asked) if len(asked) == 1 else []


def answered_by(step: Step, requests: list[Entry], shown: list[Track]) -> dict[Track, list[Entry]]:
    """Those of a transaction's open `requests` that the step is for, by bearer."""
    if step.id is not None:
        requests = _for_id(step, requests, shown)
    elif isinstance(step.space, int):
        requests = [request for request in requests if request.track.space == step.space]
    elif shown:
        requests = [request for request in requests if request.track in shown] or requests
    if len(requests) == 1:
        return {requests[0].track: requests}
    # An earlier request that was never answered is not what this message answers.
    latest = [request.track for request in requests if same_frame(request.event, requests[-1].event)]
    return {track: [request for request in requests if request.track is track] for track in latest}


def _for_id(step: Step, requests: list[Entry], shown: list[Track]) -> list[Entry]:
    if named := [request for request in requests if request.track.id == step.id and request.track.space == step.space]:
        return named
    unnamed = [request for request in requests if request.track.id is None]
    return [request for request in unnamed if request.track in shown] or unnamed[:1]
