"""What each kind of step does to a bearer, once the bearer is found."""

from dataclasses import replace
from typing import Any, Final

from dissectors.model.messages import WLAN, Message, Step
from dissectors.model.names import ACCEPT, ASK, CORE, CREATE, MENTION, MODIFY, RADIO, REFUSE, RELEASE, RESTORE
from dissectors.model.values import Qos, State, same_frame
from dissectors.tracking.records import Entry, Procedure, Subscriber, Track
from scapy_layers.rates import BEARER_RATES

_OPEN_SECONDS: Final = 60  # an unanswered change older than this is over
_RELAY_SECONDS: Final = 2
_SETUP_SECONDS: Final = 5
_ELSEWHERE: Final = "a gateway session that the capture does not show"
_SESSION_AMBR: Final = ("ambr_ul", "ambr_dl")
_UE_AMBR: Final = ("ue_ambr_ul", "ue_ambr_dl")


def is_within(track: Track, message: Message, step: Step | None = None) -> bool:
    """Whether a message about all of a UE's bearers reaches this one."""
    if step and step.space is not None:
        return track.space == step.space
    return track.system == message.protocol.system and track.space != WLAN


def left_behind(subscriber: Subscriber, message: Message) -> list[Track]:
    """Once the network serves a UE in one of EPS and 5GS, its bearers in the other are gone."""
    is_5gs = message.protocol.system == "5gs"
    others = [track for track in subscriber.slots.values() if (track.system == "5gs") != is_5gs]
    if not others or not (message.assigned or any(step.action in (CREATE, RESTORE) for step in message.steps)):
        return []
    return [track for track in others if track.state == "active" and track.space != WLAN]


def _is_other_generations_core(track: Track, message: Message) -> bool:
    """An S4-SGSN speaks GTPv2 for a PDP context, and an MME may speak GTPv1: where the UE is shows on its own side."""
    last = next((entry for entry in reversed(track.entries) if entry.protocol.side is not CORE), None)
    is_recent = last is not None and message.origin.time - last.event.time < _RELAY_SECONDS
    return message.protocol.side is CORE and is_recent


def describe(track: Track, message: Message, step: Step) -> None:
    if track.id is None and step.id is not None:
        track.id, track.space = step.id, step.space
    if step.kind and (track.kind is None or step.action is not ASK):
        track.kind, track.linked_id = step.kind, step.linked_id
        track.linked = None if step.linked_id is None else track.owner.slots.get((step.space, step.linked_id))
        if step.kind == "default" and isinstance(step.space, int) and step.action is CREATE:
            for other in track.owner.live():  # NGAP may have listed the other flows of the session first
                if other.space == step.space and other is not track and other.state == "requested":
                    other.linked = track
    if isinstance(track.space, int) and track.kind != "default" and track.linked is None:
        session = (other for other in track.owner.live() if other.space == track.space and other is not track)
        track.linked = next((other.linked or other for other in session if other.kind != "dedicated"), None)
    if step.apn and (track.apn is None or step.role == "granted" or not track.created_on):
        track.apn = step.apn
    track.address = track.address or step.address
    if (
        track.system != message.protocol.system
        and step.reading.qos.signalled
        and step.action is not MENTION
        and not _is_other_generations_core(track, message)
    ):
        track.system = message.protocol.system
    if step.anchor and step.action is not REFUSE:
        anchor = _ELSEWHERE if step.transfers else step.anchor
        if track.anchors != (anchor,):
            track.anchors = (*(other for other in track.anchors if other not in (anchor, _ELSEWHERE)), anchor)
        track.has_moved |= step.action is RESTORE


def propose(entry: Entry, step: Step) -> None:
    """Put a request into the procedure that it belongs to."""
    track, action = entry.track, step.action
    if step.merges:
        entry.effective = _merged(entry)
    if action is CREATE or (action is RESTORE and _is_first_setup(entry)):
        entry.procedure = track.creation
        track.created_on[entry.leg] = entry
        if step.is_settled:
            entry.outcome = track.creation.outcome = "accepted"
            track.state = "active"
    elif action is MODIFY and any(e.is_wish and e.outcome is None for e in track.created_on.values()):
        entry.procedure = track.creation  # an SGSN renegotiates before it answers the MS
    elif action is ASK and track.id is None:
        entry.procedure = track.creation
    elif action in (ASK, MODIFY):
        if track.change is None or entry.is_shared or not _belongs(entry, track.change):
            entry.procedure = Procedure()
            track.change = track.change if entry.is_shared else entry.procedure
        else:
            entry.procedure = track.change
    if entry.procedure:
        entry.procedure.entries.append(entry)


def _merged(entry: Entry) -> Qos:
    earlier = {
        name: value for name in BEARER_RATES if (value := _last_word(entry.track, entry, name, skip=entry)) is not None
    }
    return Qos(**earlier | dict(entry.effective.signalled))


def _is_first_setup(entry: Entry) -> bool:
    """Whether the radio side, which may not say so, is taking part in the bearer's creation."""
    track, earlier = entry.track, entry.track.created_on.get(entry.leg)
    if entry.protocol.side is not RADIO or entry.is_shared or (earlier and earlier.outcome != "refused"):
        return False
    is_recent = (
        bool(track.creation.entries) and entry.event.time - track.creation.entries[-1].event.time < _SETUP_SECONDS
    )
    return track.state == "requested" or is_recent


def _belongs(entry: Entry, change: Procedure) -> bool:
    """Whether a request carries on the change that is under way, on its next interface."""
    event, age = entry.event, entry.event.time - change.entries[-1].event.time
    if change.outcome == "refused" or age > _OPEN_SECONDS:
        return False
    requests = [other for other in change.entries if other.transaction]
    for other in requests:
        if other.leg == entry.leg and other.event.action is event.action:
            return other.outcome is None and other.effective == entry.effective  # a retransmission
    proposals = [other for other in requests if other.event.action is MODIFY]
    if event.action is ASK and proposals:
        return False
    if entry.protocol.side is CORE and any(other.protocol.side is not CORE for other in proposals):
        return entry.track.system == "gprs" and age < _RELAY_SECONDS  # an SGSN may tell the GGSN last
    is_open = any(other.outcome is None for other in requests)
    if entry.is_wish and not is_open:
        return False
    # In EPS the requests nest. An SGSN finishes with one peer before it turns to the next.
    return is_open or (entry.track.system == "gprs" and age < _RELAY_SECONDS)


def answer(entry: Entry, step: Step, requests: list[Entry]) -> None:
    track, accepted = entry.track, step.action is ACCEPT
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
    if procedure is track.creation and (step.is_tentative or any(r.event.action is MODIFY for r in requests)):
        is_unopposed = accepted and track.is_live and not any(other.is_wish for other in track.created_on.values())
        track.state = "active" if is_unopposed else track.state
        return
    if procedure:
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
    if accepted and entry.effective.signalled:
        share_ambr(entry)


def _end(track: Track, entry: Entry, state: State) -> None:
    track.state, track.ended_at = state, entry.event.time


def _undo_release(request: Entry) -> None:
    """A refused release leaves the bearer, unless another message has ended it too."""
    track = request.track
    releases = [other for other in track.entries if other.event.action is RELEASE and not other.event.repeat]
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
            entry.event.action, entry.event.cause = MENTION, "the bearer lives on at another SGW"
            return
    if track.is_live:
        entry.state_before = track.state
        _end(track, entry, "released")


def share_ambr(entry: Entry) -> None:
    """An AMBR that is signalled with one bearer holds for the whole session, or the whole UE."""
    track, signalled = entry.track, entry.effective.signalled
    if len(track.owner.slots) < 2 or entry.event.action in (ASK, MENTION):
        return
    root = track.root()
    for other in track.owner.live():
        if other is track or other.system != track.system or _same_message(other.entries[-1], entry):
            continue
        is_root = other is root
        in_session = is_root or (other.linked is not None and other.linked.current() is root)
        names = [name for name in _UE_AMBR + _SESSION_AMBR * in_session if name in signalled]
        known = {name: _last_word(other, entry, name) for name in names}
        if not is_root:
            known = {name: value for name, value in known.items() if value is not None}
        if any(signalled[name] != value for name, value in known.items()):
            shared = Qos(**{name: signalled[name] for name in known})
            event = replace(entry.event, qos=shared)
            copy = Entry(entry.serial, event, entry.protocol, entry.leg, shared, other, entry.procedure)
            copy.is_shared = True
            other.entries.append(copy)


def _same_message(first: Entry, second: Entry) -> bool:
    return same_frame(first.event, second.event) and first.event.message == second.event.message


def _last_word(track: Track, like: Entry, name: str, skip: Entry | None = None) -> Any:
    for entry in reversed(track.entries):
        is_refused = entry.procedure is not None and entry.procedure.outcome == "refused"
        if (
            entry.protocol is like.protocol
            and name in entry.effective.signalled
            and not is_refused
            and entry is not skip
        ):
            return entry.effective.signalled[name]
    return None
