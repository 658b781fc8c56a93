"""Which procedure a request belongs to, and what an answer makes of it."""

from dissectors.model import timers
from dissectors.model.messages import Side
from dissectors.model.steps import Answer, Effect, Nature, Request, Standing
from dissectors.model.values import Action
from dissectors.tracking import lifecycle
from dissectors.tracking.records import BearerRecord, Entry, Procedure


def propose(entry: Entry, step: Request) -> None:
    scope = entry.scope
    procedure = _creation_of(scope, entry, step) if isinstance(scope, BearerRecord) else None
    if procedure is None and step.action in (Action.ASK, Action.MODIFY):
        if scope.change is None or not _belongs(entry, scope.change):
            scope.change = Procedure()
        procedure = scope.change
    if procedure:
        entry.procedure = procedure
        procedure.entries.append(entry)
        procedure.requests[entry.leg, step.action] = entry


def _creation_of(bearer: BearerRecord, entry: Entry, step: Request) -> Procedure | None:
    """The bearer's creation, if the request is part of that."""
    action = step.action
    if action is Action.CREATE or (action is Action.RESTORE and _is_first_setup(bearer, entry)):
        if bearer.predates_capture and action is Action.CREATE:
            _take_as_new(bearer, entry)
        bearer.created_on[entry.leg] = entry
        if step.standing is Standing.SETTLED:
            entry.outcome = bearer.creation.outcome = "accepted"
            bearer.state = "active"
        return bearer.creation
    if action is Action.MODIFY and any(each.is_proposal and not each.outcome for each in bearer.created_on.values()):
        return bearer.creation  # an SGSN renegotiates before it answers the MS
    return bearer.creation if action is Action.ASK and bearer.id is None else None


def _take_as_new(bearer: BearerRecord, creation: Entry) -> None:
    """What looked like the restoring of an old bearer was the start of its creation."""
    bearer.predates_capture = False
    for entry in bearer.entries:
        if entry is not creation and entry.procedure is None:
            entry.procedure = bearer.creation
            bearer.creation.entries.append(entry)
            if entry.event.action is Action.RESTORE:
                bearer.created_on[entry.leg], bearer.creation.outcome = entry, entry.outcome


def _is_first_setup(bearer: BearerRecord, entry: Entry) -> bool:
    """Whether the radio side, which may not say so, is taking part in the bearer's creation."""
    earlier, creation = bearer.created_on.get(entry.leg), bearer.creation.entries
    if entry.protocol.side is not Side.RADIO or (earlier and earlier.outcome != "refused"):
        return False
    return bearer.state == "requested" or (bool(creation) and entry.time - creation[-1].time < timers.RADIO_SETUP)


def _belongs(entry: Entry, change: Procedure) -> bool:
    """Whether a request carries on the change that is under way, on its next interface."""
    action, age = entry.event.action, entry.time - change.entries[-1].time
    if change.outcome == "refused" or age > timers.GIVE_UP:
        return False
    requests = [other for other in change.requests.values() if other.transaction]
    if (same := change.requests.get((entry.leg, action))) in requests and same:
        return (same.outcome is None or _was_put_off(same)) and same.effective == entry.effective  # a further try
    changes = [other for other in requests if other.event.action is Action.MODIFY]
    if action is Action.ASK and changes:
        return False
    # In EPS the requests nest. An SGSN finishes with one peer before it turns to the next, and may tell the GGSN last.
    is_sgsns_next = isinstance(entry.scope, BearerRecord) and entry.scope.system.is_negotiated and age < timers.RELAY
    if entry.protocol.side is Side.CORE and any(other.protocol.side is not Side.CORE for other in changes):
        return is_sgsns_next
    return any(other.outcome is None for other in requests) or (is_sgsns_next and not entry.is_proposal)


def _was_put_off(request: Entry) -> bool:
    return request.outcome == "refused" and request.procedure is not None and request.procedure.outcome != "refused"


def conclude(entry: Entry, step: Answer, requests: list[Entry]) -> None:
    """`requests` are those that the answer has decided, all in its scope."""
    bearer = entry.scope if isinstance(entry.scope, BearerRecord) else None
    procedure = requests[-1].procedure if requests else bearer and _implied(bearer, step)
    is_accepted, is_tentative = step.action is Action.ACCEPT, step.effect is Effect.TENTATIVE
    if procedure:
        entry.procedure = procedure
        procedure.entries.append(entry)
    is_creation = bearer is not None and procedure is bearer.creation
    if bearer and is_creation and (is_tentative or any(each.event.action is Action.MODIFY for each in requests)):
        if is_accepted and bearer.is_live and not any(each.is_proposal for each in bearer.created_on.values()):
            bearer.state = "active"
        return
    if procedure and (is_accepted or not is_tentative):
        procedure.outcome = "accepted" if is_accepted and procedure.outcome != "refused" else "refused"
    if bearer and is_creation and bearer.is_live:
        if is_accepted:
            bearer.state = "active"
        else:
            lifecycle.end(bearer, entry, "rejected")
    elif bearer and is_creation and requests and not is_accepted and bearer.state == "released":
        lifecycle.end(bearer, entry, "rejected")  # it was given up during a set-up that never succeeded
    elif bearer:
        lifecycle.heed(bearer, entry, step, requests)


def _implied(bearer: BearerRecord, step: Answer) -> Procedure | None:
    """What an answer is for if its request is not in the capture."""
    if step.effect is Effect.REMARKS or bearer.predates_capture:
        return None
    is_untold = not any(entry.protocol.side is Side.UE for entry in bearer.created_on.values())
    is_this_attach = step.effect is Effect.ENDS_ALL and is_untold and bearer.born > bearer.owner.attached_at > 0
    return bearer.creation if bearer.state == "requested" or is_this_attach else None


def withdraw_refusal(request: Entry) -> None:
    """The status message that was taken for its refusal was about something else."""
    if remark := request.answer:
        remark.event.action = Action.MENTION
    if request.procedure:
        request.procedure.outcome = None
    if isinstance(request.scope, BearerRecord) and request.scope.ended is remark and remark:
        lifecycle.revive(request.scope, "requested")
    request.outcome = request.answer = None


def is_tried_again(bearer: BearerRecord, leg: object, now: float) -> bool:
    """Whether a creation on this leg is a further attempt at a bearer that was refused there.

    It is if whoever asked first still waits, or if the refusal only put the request off.
    """
    refusal, attempt = bearer.ended, bearer.created_on.get(leg)
    if bearer.state != "rejected" or refusal is None or attempt is None or now - refusal.time > timers.TRY_AGAIN:
        return False
    if refusal.step.cause and refusal.step.cause.nature is Nature.DIVERSION:
        return True
    first = bearer.creation.entries[0]
    return first.is_open and first.leg != leg and first.serial > bearer.owner.attached_at


def try_again(bearer: BearerRecord) -> None:
    lifecycle.revive(bearer, "requested")
    bearer.creation.outcome = None
