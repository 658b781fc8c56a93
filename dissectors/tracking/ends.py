"""When a bearer began to serve, and why it ended."""

from typing import Final

from dissectors.model.steps import Cause, Nature
from dissectors.model.values import Action, End, Qos, same_frame
from dissectors.tracking.holders import count_until, is_guaranteed
from dissectors.tracking.placement import own_entries
from dissectors.tracking.records import Entry, Presence, Track
from dissectors.tracking.scopes import BearerScope, count_until_entry

_CAUSE_SECONDS: Final = 10  # for so long, what went before an end may be its cause, and what follows may name it
_LATEST: Final = 4


def setup_seconds(track: Track) -> float | None:
    entries = track.creation.entries
    own = own_entries(entries) or entries
    if (
        track.creation.outcome != "accepted"
        or not own
        or own[0].event.action not in (Action.ASK, Action.CREATE, Action.RESTORE)
    ):
        return None
    for entry in own[-32:]:
        is_awaited = (
            entry.outcome is None and entry.transaction and (entry is own[0] or entry.event.action is not Action.ASK)
        )
        if is_awaited and not _is_overtaken(entry, own):
            return None
    for last in reversed(own):
        if last.event.action is Action.ACCEPT or (last.outcome and not last.transaction):
            is_measured = not same_frame(last.event, own[0].event)
            return max(0.0, round(last.event.time - own[0].event.time, 6)) if is_measured else None
    return None


def _is_overtaken(request: Entry, entries: list[Entry]) -> bool:
    return any(other.leg == request.leg and other.serial > request.serial for other in entries[-32:])


def end_of(bearer: BearerScope, qos: Qos) -> End | None:
    track, ended = bearer.track, bearer.track.ended
    if ended is None or track.state not in ("released", "rejected"):
        return None
    cause = _stated_cause(track, ended)
    if is_guaranteed(qos) and not (cause and cause.nature is Nature.FAULT) and track.state == "released":
        cause = _lost_connection(bearer, ended) or cause
    event = ended.event
    is_normal = cause.nature is not Nature.FAULT if cause else event.action is not Action.REFUSE
    text = cause.text if cause else f"{event.message}, with no cause given"
    return End(event.file, event.frame, event.time, text, is_normal)


def _stated_cause(track: Track, ended: Entry) -> Cause | None:
    """That of the first frame to give one: of a wish that led to the end, or of a release. There, a fault counts most."""
    at = count_until_entry(track.entries, ended.serial)
    wishes = [entry for entry in track.entries[max(0, at - _LATEST) : at] if entry.event.action is Action.ASK]
    near = [
        entry
        for entry in (*(wishes if track.state == "released" else ()), ended, *track.releases)
        if entry.step.cause and abs(entry.event.time - ended.event.time) < _CAUSE_SECONDS
    ]
    causes = [entry.step.cause for entry in near if entry.step.cause and same_frame(entry.event, near[0].event)]
    return next((cause for cause in causes if cause.nature is Nature.FAULT), causes[-1] if causes else None)


def _lost_connection(bearer: BearerScope, ended: Entry) -> Cause | None:
    """TS 23.401 5.3.5, TS 23.502 4.2.6: the core releases the GBR bearers of a UE that the radio side has lost."""
    presence = bearer.session.ue.subscriber.presence
    at = count_until(presence, ended.serial)
    for serial, time, cause in reversed(presence[max(0, at - 2) : at]):
        is_during = serial > bearer.track.entries[0].serial and ended.event.time - time < _CAUSE_SECONDS
        if not (cause and is_during):
            break
        if cause.nature is Nature.FAULT:
            return cause
    return _lost_before_return(bearer, ended, presence[max(0, at - _LATEST) : at])


def _lost_before_return(bearer: BearerScope, ended: Entry, presence: list[Presence]) -> Cause | None:
    """In 5GS the UE is told only once it is back. The flow was not set up again for it then."""
    track = bearer.track
    if track.system != "5gs" or len(presence) < 2 or presence[-1].lost_for:
        return None
    at = count_until_entry(track.entries, ended.serial)
    last_set_up = max(
        (each.serial for each in track.entries[max(0, at - 32) : at] if each.effective.signalled), default=ended.serial
    )
    causes = (each.lost_for for each in presence if each.serial > last_set_up and each.lost_for)
    is_prompt = ended.event.time - presence[-1].time < _CAUSE_SECONDS
    return next((cause for cause in causes if cause.nature is Nature.FAULT and is_prompt), None)
