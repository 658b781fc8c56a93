"""What steps say about a bearer, and how it ends."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Final

from dissectors.model.messages import ELSEWHERE, Message, Side
from dissectors.model.steps import Answer, Cause, Effect, Reach, Release, Request, Step
from dissectors.model.values import NO_QOS, Action, State
from dissectors.tracking.records import Entry, Subscriber, Track

_RELAY_SECONDS: Final = 2
_KEPT_RELEASES: Final = 12
_LATEST: Final = 16
_ENDING: Final = (Effect.ENDS, Effect.ENDS_ALL)


def within(subscriber: Subscriber, message: Message, step: Step | None = None) -> list[Track]:
    """The live bearers that a step for a whole session, or a message for a whole UE, reaches."""
    access = step.access if isinstance(step, Release) else None
    if step and step.space is not None:
        tracks = [track for track in subscriber.live if track.space == step.space]
    else:
        tracks = [track for track in subscriber.live if track.system == message.protocol.system]
        access = access or message.access or "3gpp"
    return [track for track in tracks if track.is_non_3gpp == (access == "non-3gpp")] if access else tracks


def left_behind(subscriber: Subscriber, message: Message) -> list[Track]:
    """Once the network serves a UE in one of EPS and 5GS, its bearers in the other are gone."""
    is_5gs = message.protocol.system == "5gs"
    others = [track for track in subscriber.live if (track.system == "5gs") != is_5gs]
    if not others or not (
        message.assigned or any(step.action in (Action.CREATE, Action.RESTORE) for step in message.steps)
    ):
        return []
    return [track for track in others if track.state == "active" and not track.is_non_3gpp]


def describe(track: Track, message: Message, step: Step) -> None:
    if track.id is None and step.id is not None:
        track.id, track.space = step.id, step.space
    if isinstance(step, Request):
        _place(track, step)
    if isinstance(step, Request | Answer) and step.addresses:
        track.addresses += tuple(address for address in step.addresses if address not in track.addresses)
    if step.action is Action.REFUSE:
        return
    track.access = message.access or track.access
    if track.system != message.protocol.system:
        is_stated = bool(step.reading.qos.signalled) and step.action is not Action.MENTION
        if is_stated and not _is_other_generations_core(track, message):
            track.system = message.protocol.system
    if message.anchor:
        root = track.root()
        if root.anchors[-1:] != (message.anchor,):
            others = (other for other in root.anchors[-_LATEST:] if other not in (message.anchor, ELSEWHERE))
            root.has_moved |= step.action is Action.RESTORE or (track.system == "gprs" and bool(root.anchors))
            root.anchors = (*others, message.anchor)


def _place(track: Track, step: Request) -> None:
    """In its session."""
    owner = track.owner
    if step.kind and (track.kind is None or step.action is not Action.ASK):
        track.kind, track.linked_id = step.kind, step.linked_id
        track.linked = None if step.linked_id is None else owner.slots.get((step.space, step.linked_id))
        if step.kind == "default" and isinstance(step.space, int) and step.action is Action.CREATE:
            for other in owner.live:  # NGAP may have listed the other flows of the session first
                if other.space == step.space and other is not track and other.state == "requested":
                    other.linked = track
    if isinstance(track.space, int) and track.kind != "default" and track.linked is None:
        session = (other for other in owner.live if other.space == track.space and other.id is not None)
        roots = (other.root() for other in session if other.kind != "dedicated")
        track.linked = next((root for root in roots if root is not track), None)
    if step.apn and (track.apn is None or step.role == "granted" or not track.created_on):
        track.apn = step.apn


def _is_other_generations_core(track: Track, message: Message) -> bool:
    """An S4-SGSN speaks GTPv2 for a PDP context, and an MME may speak GTPv1: where the UE is shows on its own side."""
    last = next((entry for entry in reversed(track.entries[-_LATEST:]) if entry.protocol.side is not Side.CORE), None)
    is_recent = last is not None and message.origin.time - last.event.time < _RELAY_SECONDS
    return message.protocol.side is Side.CORE and is_recent


def end(track: Track, entry: Entry, state: State) -> None:
    track.state, track.ended = state, entry
    track.owner.live.pop(track, None)


def revive(track: Track, state: State) -> None:
    track.state, track.ended, track.releases = state, None, ()
    track.owner.live[track] = None


def displace(track: Track, by: Entry, cause: Cause) -> None:
    """End a bearer whose release the capture does not show, and those that are linked to it."""
    if track.state == "active":
        event = replace(by.event, action=Action.RELEASE, id=track.id, role=None, qos=NO_QOS, cause=cause.text)
        by = Entry(by.serial, event, by.protocol, by.leg, Release(Action.RELEASE, track.id, cause=cause), NO_QOS, track)
        track.entries.append(by)
    end(track, by, "released" if track.state == "active" else track.state)
    _end_linked(track, by, cause)


def _end_linked(root: Track, by: Entry, cause: Cause) -> None:
    """In 5GS it is the session that ends, not its default flow."""
    for other in list(root.owner.live) if root.system != "5gs" else ():
        if other.root() is root and other.is_live:
            displace(other, by, cause)


def heed(track: Track, entry: Entry, step: Answer, requests: list[Entry]) -> None:
    """An answer to something other than the bearer's creation."""
    releases = [request for request in requests if request.event.action is Action.RELEASE]
    if step.action is Action.ACCEPT or step.effect in _ENDING:
        if track.is_live and (releases or step.action is Action.REFUSE):
            end(track, releases[0] if releases else entry, "released")
            if track.system == "eps":
                _end_linked(track, entry, step.cause or Cause("its default bearer is gone"))
    elif releases and track.ended in track.releases and all(each.outcome == "refused" for each in track.releases):
        is_latest = track.id is not None and track.owner.slots.get((track.space, track.id)) is track
        if is_latest:  # a refused release leaves the bearer, unless another message has ended it too
            revive(track, "active" if track.predates_capture or track.creation.outcome == "accepted" else "requested")


def released_by(subscriber: Subscriber, message: Message, step: Release) -> Iterator[Track]:
    """The bearers that a release with an id, or with no name at all, is for."""
    if step.id is None:
        is_stale = step.reach is Reach.CONNECTION and subscriber.connection[1] not in (None, message.keys[0])
        for track in () if is_stale and message.access != "non-3gpp" else within(subscriber, message, step):
            if step.spared is None or (track.state == "active" and track.id not in step.spared):
                yield track
        return
    if named := subscriber.slots.get((step.space, step.id)):
        yield named
    if step.reach not in (Reach.BEARER, Reach.IF_ACCEPTED):
        root = named.linked_id if named and step.reach is Reach.SESSION and named.linked_id is not None else step.id
        for track in subscriber.live:
            if track is not named and track.space == step.space and root in (track.linked_id, track.id):
                yield track


def release(track: Track, entry: Entry, message: Message, step: Release) -> None:
    if step.reach is Reach.ANCHOR:
        root = track.root()
        root.anchors = tuple(anchor for anchor in root.anchors if anchor != message.anchor)
        if root.has_moved and root.anchors:
            entry.event.action, entry.event.cause = Action.MENTION, "the bearer lives on at another node"
            return
    if len(track.releases) < _KEPT_RELEASES:
        track.releases += (entry,)
    if track.is_live and step.reach is not Reach.IF_ACCEPTED:
        end(track, entry, "released")


def lose_rules(track: Track, entry: Entry, step: Request) -> None:
    """TS 24.501 6.2.5.1.1.4: a QoS flow needs no description, and one with none ends with its last rule."""
    if track.rules is None or step.action is Action.ASK:
        return
    given = step.reading.qos
    if given.qci is not None or given.arp or given.mbr_dl is not None or not isinstance(track.space, int):
        track.rules = None
        return
    before = track.rules
    for change in step.filters:
        track.rules = track.rules - {change.group} if change.operation == "delete" else track.rules | {change.group}
    if before and not track.rules and not track.predates_capture:
        end(track, entry, "released")
