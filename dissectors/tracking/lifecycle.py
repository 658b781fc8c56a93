"""What each kind of step does to a bearer, once the bearer is found."""

from dataclasses import replace
from typing import Final

from dissectors.model.messages import WLAN, Message, Side, Step
from dissectors.model.values import Action, Qos, State
from dissectors.tracking.records import Entry, Procedure, Subscriber, Track

_OPEN_SECONDS: Final = 60  # an unanswered change older than this is over
_RELAY_SECONDS: Final = 2
_ELSEWHERE: Final = "a gateway session that the capture does not show"
_SESSION_AMBR: Final = ("ambr_ul", "ambr_dl")
_UE_AMBR: Final = ("ue_ambr_ul", "ue_ambr_dl")


def is_within(track: Track, message: Message, step: Step | None = None) -> bool:
    """Whether a message about all of a UE's bearers reaches this one."""
    if step and step.space is not None:
        return track.space == step.space
    return track.system == message.protocol.system and track.space != WLAN


def describe(track: Track, message: Message, step: Step) -> None:
    if track.id is None and step.id is not None:
        track.id, track.space = step.id, step.space
    if step.kind and (track.kind is None or step.action is not Action.ASK):
        track.kind, track.linked_id = step.kind, step.linked_id
        track.linked = None if step.linked_id is None else track.owner.slots.get((step.space, step.linked_id))
    if step.apn and (track.apn is None or step.role == "granted" or not track.created_on):
        track.apn = step.apn
    track.address = track.address or step.address
    if step.reading.qos and step.action is not Action.MENTION:
        track.system = message.protocol.system
    if step.anchor and step.action is not Action.REFUSE:
        anchor = _ELSEWHERE if step.transfers else step.anchor
        track.anchors = (*(other for other in track.anchors if other not in (anchor, _ELSEWHERE)), anchor)
        track.has_moved |= step.action is Action.RESTORE


def propose(entry: Entry, step: Step) -> None:
    """Put a request into the procedure that it belongs to."""
    track, action = entry.track, step.action
    is_first_setup = action is Action.RESTORE and track.state == "requested" and entry.protocol.side is Side.RADIO
    if action is Action.CREATE or (is_first_setup and not entry.is_shared):
        entry.procedure = track.creation
        track.created_on[entry.leg] = entry
    elif action is Action.ASK and track.id is None:
        entry.procedure = track.creation
    elif action in (Action.ASK, Action.MODIFY):
        if track.change is None or entry.is_shared or not _belongs(entry, track.change):
            entry.procedure = Procedure()
            track.change = track.change if entry.is_shared else entry.procedure
        else:
            entry.procedure = track.change
    if entry.procedure:
        entry.procedure.entries.append(entry)


def _belongs(entry: Entry, change: Procedure) -> bool:
    """Whether a request carries on the change that is under way, on its next interface."""
    event, age = entry.event, entry.event.time - change.entries[-1].event.time
    if change.outcome == "refused" or age > _OPEN_SECONDS:
        return False
    requests = [other for other in change.entries if other.transaction]
    for other in requests:
        if other.leg == entry.leg and other.event.action is event.action:
            return other.outcome is None and other.effective == entry.effective  # a retransmission
    proposals = [other for other in requests if other.event.action is Action.MODIFY]
    if event.action is Action.ASK and proposals:
        return False
    if entry.protocol.side is Side.CORE and any(other.protocol.side is not Side.CORE for other in proposals):
        return entry.track.system == "gprs" and age < _RELAY_SECONDS  # an SGSN may tell the GGSN last
    is_open = any(other.outcome is None for other in requests)
    # In EPS the requests nest. An SGSN finishes with one peer before it turns to the next.
    return is_open or (entry.track.system != "eps" and age < _RELAY_SECONDS)


def answer(entry: Entry, step: Step, requests: list[Entry]) -> None:
    track, accepted = entry.track, step.action is Action.ACCEPT
    for request in requests:
        request.outcome = "accepted" if accepted else "refused"
    if requests:
        procedure = requests[-1].procedure
    else:
        is_this_attach = step.ends and step.id is None and track.born > track.owner.attached_at > 0
        procedure = track.creation if track.state == "requested" or is_this_attach else None
    if procedure:
        entry.procedure = procedure
        procedure.entries.append(entry)
        procedure.outcome = "accepted" if accepted and procedure.outcome != "refused" else "refused"
    if procedure is track.creation and track.is_live:
        if accepted:
            track.state = "active"
        else:
            _end(track, entry, "rejected")
    elif not accepted and step.ends and track.is_live:
        _end(track, entry, "released")
    elif not accepted and not step.is_unknown:
        for request in requests:
            _undo_release(request)
    if accepted and entry.effective:
        share_ambr(entry)


def _end(track: Track, entry: Entry, state: State) -> None:
    track.state, track.ended_at = state, entry.event.time


def _undo_release(request: Entry) -> None:
    """A refused release leaves the bearer, unless another message has ended it too."""
    track = request.track
    releases = [other for other in track.entries if other.event.action is Action.RELEASE and not other.event.repeat]
    is_latest = track.id is not None and track.owner.slots.get((track.space, track.id)) is track
    states = [other.state_before for other in releases if other.state_before]
    if request in releases and states and is_latest and all(other.outcome == "refused" for other in releases):
        track.state, track.ended_at = states[-1], None


def released_with(subscriber: Subscriber, step: Step, named: Track | None) -> list[Track]:
    """The other bearers that go with the one that a release names."""
    if not step.with_linked:
        return []
    root = named.linked_id if named and step.whole_session and named.linked_id is not None else step.id
    return [
        track
        for track in subscriber.tracks
        if track.is_live and track is not named and track.space == step.space and root in (track.linked_id, track.id)
    ]


def release(entry: Entry, step: Step) -> None:
    track = entry.track
    if step.anchor:
        track.anchors = tuple(anchor for anchor in track.anchors if anchor != step.anchor)
        if track.has_moved and track.anchors:
            entry.event.action, entry.event.cause = Action.MENTION, "the bearer lives on at another SGW"
            return
    if track.is_live:
        entry.state_before = track.state
        _end(track, entry, "released")


def share_ambr(entry: Entry) -> None:
    """An AMBR that is signalled with one bearer holds for the whole session, or the whole UE."""
    track, signalled = entry.track, entry.effective.signalled
    if entry.event.action in (Action.ASK, Action.MENTION) or len(track.owner.slots) < 2:
        return
    root = track.linked_id if track.linked_id is not None else track.id
    for other in track.owner.live():
        if (
            other is track
            or other.system != track.system
            or (other.entries and _same_message(other.entries[-1], entry))
        ):
            continue
        in_session = other.space == track.space and root in (other.id, other.linked_id)
        names = [name for name in _UE_AMBR + _SESSION_AMBR * in_session if name in signalled]
        known = {name: _last_word(other, entry, name) for name in names}
        if other.id != root or not in_session:
            known = {name: value for name, value in known.items() if value is not None}
        if any(signalled[name] != value for name, value in known.items()):
            shared = Qos(**{name: signalled[name] for name in known})
            event = replace(entry.event, qos=shared)
            copy = Entry(entry.serial, event, entry.protocol, entry.leg, shared, other, entry.procedure)
            copy.is_shared = True
            other.entries.append(copy)


def _same_message(first: Entry, second: Entry) -> bool:
    return (first.event.frame, first.event.message) == (second.event.frame, second.event.message)


def _last_word(track: Track, like: Entry, name: str) -> object:
    for entry in reversed(track.entries):
        is_refused = entry.procedure is not None and entry.procedure.outcome == "refused"
        if entry.protocol is like.protocol and name in entry.effective.signalled and not is_refused:
            return entry.effective.signalled[name]
    return None
