"""Which procedure a request belongs to, and what an answer makes of it."""

from operator import attrgetter
from typing import Final

from dissectors.model.messages import Side
from dissectors.model.steps import Answer, Effect, Nature, Request, Standing
from dissectors.model.values import Action
from dissectors.tracking import lifecycle
from dissectors.tracking.records import Entry, Procedure, Track

_OPEN_SECONDS: Final = 60  # an unanswered change older than this is over
_RELAY_SECONDS: Final = 2
_SETUP_SECONDS: Final = 5
_RETRY_SECONDS: Final = 15
_ACTION: Final = attrgetter("event.action")
_LATEST: Final = 32  # entries of a procedure that say where it stands; a request may be sent again without end


def propose(entry: Entry, step: Request) -> None:
    scope, action = entry.scope, step.action
    procedure = None
    if isinstance(scope, Track):
        if action is Action.CREATE or (action is Action.RESTORE and _is_first_setup(scope, entry)):
            if scope.predates_capture and action is Action.CREATE:
                _take_as_new(scope, entry)
            procedure, scope.created_on[entry.leg] = scope.creation, entry
            if step.standing is Standing.SETTLED:
                entry.outcome = procedure.outcome = "accepted"
                scope.state = "active"
        elif action is Action.MODIFY and any(
            each.is_wish and each.outcome is None for each in scope.created_on.values()
        ):
            procedure = scope.creation  # an SGSN renegotiates before it answers the MS
        elif action is Action.ASK and scope.id is None:
            procedure = scope.creation
    if procedure is None and action in (Action.ASK, Action.MODIFY):
        if scope.change is None or not _belongs(entry, scope.change):
            scope.change = Procedure()
        procedure = scope.change
    if procedure:
        entry.procedure = procedure
        procedure.entries.append(entry)


def _take_as_new(track: Track, creation: Entry) -> None:
    """What looked like the restoring of an old bearer was the start of its creation."""
    track.predates_capture = False
    for entry in track.entries:
        if entry is not creation and entry.procedure is None:
            entry.procedure = track.creation
            track.creation.entries.append(entry)
            if entry.event.action is Action.RESTORE:
                track.created_on[entry.leg], track.creation.outcome = entry, entry.outcome


def _is_first_setup(track: Track, entry: Entry) -> bool:
    """Whether the radio side, which may not say so, is taking part in the bearer's creation."""
    earlier, creation = track.created_on.get(entry.leg), track.creation.entries
    if entry.protocol.side is not Side.RADIO or (earlier and earlier.outcome != "refused"):
        return False
    return track.state == "requested" or (
        bool(creation) and entry.event.time - creation[-1].event.time < _SETUP_SECONDS
    )


def _belongs(entry: Entry, change: Procedure) -> bool:
    """Whether a request carries on the change that is under way, on its next interface."""
    event, age = entry.event, entry.event.time - change.entries[-1].event.time
    if change.outcome == "refused" or age > _OPEN_SECONDS:
        return False
    requests = [other for other in change.entries[-_LATEST:] if other.transaction]
    for other in requests:
        if other.leg == entry.leg and other.event.action is event.action:
            return other.outcome is None and other.effective == entry.effective  # a retransmission
    proposals = [other for other in requests if other.event.action is Action.MODIFY]
    if event.action is Action.ASK and proposals:
        return False
    # In EPS the requests nest. An SGSN finishes with one peer before it turns to the next, and may tell the GGSN last.
    is_sgsns_next = isinstance(entry.scope, Track) and entry.scope.system == "gprs" and age < _RELAY_SECONDS
    if entry.protocol.side is Side.CORE and any(other.protocol.side is not Side.CORE for other in proposals):
        return is_sgsns_next
    is_open = any(other.outcome is None for other in requests)
    return is_open or (is_sgsns_next and not entry.is_wish)


def conclude(entry: Entry, step: Answer, requests: list[Entry]) -> None:
    """`requests` are those that the answer has decided, all in its scope."""
    scope, is_accepted = entry.scope, step.action is Action.ACCEPT
    track = scope if isinstance(scope, Track) else None
    procedure = requests[-1].procedure if requests else track and _implied(track, step)
    if procedure:
        entry.procedure = procedure
        procedure.entries.append(entry)
    is_creation = track is not None and procedure is track.creation
    if track and is_creation and (step.effect is Effect.TENTATIVE or Action.MODIFY in map(_ACTION, requests)):
        is_unopposed = is_accepted and track.is_live and not any(each.is_wish for each in track.created_on.values())
        track.state = "active" if is_unopposed else track.state
        return
    if procedure:
        procedure.outcome = "accepted" if is_accepted and procedure.outcome != "refused" else "refused"
    if track and is_creation and track.is_live:
        if is_accepted:
            track.state = "active"
        else:
            lifecycle.end(track, entry, "rejected")
    elif track:
        lifecycle.heed(track, entry, step, requests)


def _implied(track: Track, step: Answer) -> Procedure | None:
    """What an answer is for if its request is not in the capture."""
    is_untold = not any(entry.protocol.side is Side.UE for entry in track.created_on.values())
    is_this_attach = step.effect is Effect.ENDS_ALL and is_untold and track.born > track.owner.attached_at > 0
    if step.effect is Effect.REMARKS or track.predates_capture:
        return None
    return track.creation if track.state == "requested" or is_this_attach else None


def is_tried_again(track: Track, leg: object, now: float) -> bool:
    """Whether a creation on this leg is a further attempt at a bearer that was refused there.

    It is if whoever asked first still waits, or if the refusal only put the request off.
    """
    refusal, attempt = track.ended, track.created_on.get(leg)
    if track.state != "rejected" or refusal is None or attempt is None or now - refusal.event.time > _RETRY_SECONDS:
        return False
    if refusal.step.cause and refusal.step.cause.nature is Nature.DIVERSION:
        return True
    first = track.creation.entries[0]
    return first.is_open and first.leg != leg and first.serial > track.owner.attached_at


def try_again(track: Track) -> None:
    lifecycle.revive(track, "requested")
    track.creation.outcome = None
