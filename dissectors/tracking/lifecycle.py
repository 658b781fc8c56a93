"""How a bearer begins, finds its session, and ends."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Final

from dissectors.model import timers
from dissectors.model.messages import ELSEWHERE, Message, Side
from dissectors.model.steps import Answer, Cause, Effect, Reach, Release, Request, Step
from dissectors.model.systems import System
from dissectors.model.values import NO_QOS, Action, State
from dissectors.tracking.records import BearerRecord, Entry, IdSpace, Session, Subscriber, id_space

_ENDING: Final = (Effect.ENDS, Effect.ENDS_ALL)


def new_bearer(owner: Subscriber, system: System, born: int, session_id: int | None) -> BearerRecord:
    """In a session of its own, until a message shows which others it goes with."""
    session = Session(id=session_id)
    bearer = session.root = BearerRecord(owner=owner, system=system, joined=session, born=born, space=session_id)
    return bearer


def join(bearer: BearerRecord, session: Session) -> None:
    """A root takes its session along."""
    own = bearer.session
    if own is not session and own.root is bearer:
        own.merged_into = session
        session.apn, session.access = session.apn or own.apn, session.access or own.access
        session.session_type, session.slice = session.session_type or own.session_type, session.slice or own.slice
        session.addresses = tuple(dict.fromkeys(session.addresses + own.addresses))
        session.anchors = tuple(dict.fromkeys(session.anchors + own.anchors))
        session.has_moved |= own.has_moved
        session.change = session.change or own.change
    bearer.joined = session


def reached_by(subscriber: Subscriber, message: Message, step: Step | None = None) -> list[BearerRecord]:
    """The live bearers that a step for a whole session, or a message for a whole UE, reaches."""
    access = step.access if isinstance(step, Release) else None
    if step and step.session is not None:
        bearers = [bearer for bearer in subscriber.live if bearer.space == step.session]
    else:
        bearers = [bearer for bearer in subscriber.live if bearer.system is message.protocol.system]
        access = access or message.access or "3gpp"
    return [bearer for bearer in bearers if bearer.is_non_3gpp == (access == "non-3gpp")] if access else bearers


def left_behind(subscriber: Subscriber, message: Message) -> list[BearerRecord]:
    """Once the network serves a UE in one of EPS and 5GS, its bearers in the other are gone."""
    others = [bearer for bearer in subscriber.live if not bearer.system.has_sessions_of(message.protocol.system)]
    if others and (message.assigned or any(step.action in (Action.CREATE, Action.RESTORE) for step in message.steps)):
        return [bearer for bearer in others if bearer.state == "active" and not bearer.is_non_3gpp]
    return []


def describe(bearer: BearerRecord, message: Message, step: Step) -> None:
    if bearer.id is None and step.id is not None:
        bearer.id, bearer.space = step.id, id_space(message, step)
    if isinstance(step, Request):
        _place(bearer, step)
    session = bearer.session
    if isinstance(step, Request | Answer) and step.addresses:
        session.addresses = tuple(dict.fromkeys(session.addresses + step.addresses))
    if step.action is Action.REFUSE:
        return
    session.access = message.access or session.access
    if isinstance(step, Request | Answer) and step.session_type:
        session.session_type = step.session_type
    if bearer.system is not message.protocol.system:
        is_stated = bool(step.reading.qos) and step.action is not Action.MENTION
        if is_stated and not _is_other_generations_core(bearer, message):
            bearer.system = message.protocol.system
    if message.anchor and session.anchors[-1:] != (message.anchor,):
        others = (other for other in session.anchors if other not in (message.anchor, ELSEWHERE))
        session.has_moved |= step.action is Action.RESTORE or (bearer.system.is_negotiated and bool(session.anchors))
        session.anchors = (*others, message.anchor)


def _place(bearer: BearerRecord, step: Request) -> None:
    """In its session."""
    if step.kind and (bearer.kind is None or step.action is not Action.ASK):
        bearer.kind, bearer.linked_id = step.kind, step.linked_id
        if step.kind == "default" and not bearer.is_root:
            bearer.joined = Session(id=bearer.session.id)
            bearer.joined.root = bearer
        elif default := bearer.owner.slots.get((bearer.space, step.linked_id)):
            join(bearer, default.session)
    if bearer.session.id is not None:
        _place_flow(bearer, bearer.session.id, starts_session=step.kind == "default" and step.action is Action.CREATE)
    session = bearer.session
    session.slice = step.slice or session.slice
    if step.apn and (session.apn is None or (bearer.is_root and (step.role == "granted" or not bearer.created_on))):
        session.apn = step.apn


def _place_flow(flow: BearerRecord, session_id: int, starts_session: bool) -> None:
    others = [other for other in flow.owner.live if other.space == session_id and other is not flow]
    if starts_session:
        for other in others:  # NGAP may have listed them first
            if other.state == "requested":
                join(other, flow.session)
    elif flow.kind != "default" and flow.is_root:
        sessions = (other.session for other in others if other.id is not None and other.kind != "dedicated")
        join(flow, next((each for each in sessions if each is not flow.session), flow.session))
    if flow.id is not None:
        flow.owner.pdu_sessions[session_id] = flow.session


def _is_other_generations_core(bearer: BearerRecord, message: Message) -> bool:
    """An S4-SGSN speaks GTPv2 for a PDP context, and an MME may speak GTPv1: where the UE is shows on its own side."""
    for entry in reversed(bearer.entries) if message.protocol.side is Side.CORE else ():
        if message.origin.time - entry.time >= timers.RELAY:
            return False
        if entry.protocol.side is not Side.CORE:
            return True
    return False


def end(bearer: BearerRecord, entry: Entry, state: State) -> None:
    bearer.state, bearer.ended = state, entry
    bearer.owner.live.pop(bearer, None)


def revive(bearer: BearerRecord, state: State) -> None:
    bearer.state, bearer.ended, bearer.releases = state, None, ()
    bearer.owner.live[bearer] = None


def displace(bearer: BearerRecord, by: Entry, cause: Cause) -> None:
    """End a bearer whose release the capture does not show, and those that are linked to it."""
    if bearer.state == "active":
        event = replace(by.event, action=Action.RELEASE, id=bearer.id, role=None, qos=NO_QOS, cause=cause.text)
        step = Release(Action.RELEASE, bearer.id, cause=cause)
        by = Entry(by.serial, event, by.protocol, by.link, by.leg, by.party, step, NO_QOS, bearer)
        bearer.entries.append(by)
    end(bearer, by, "released" if bearer.state == "active" else bearer.state)
    if not bearer.system.has_flows:
        _end_linked(bearer, by, cause)


def _end_linked(root: BearerRecord, by: Entry, cause: Cause) -> None:
    for other in list(root.owner.live):
        if other.session.root is root and other.is_live:
            displace(other, by, cause)


def heed(bearer: BearerRecord, entry: Entry, step: Answer, requests: list[Entry]) -> None:
    """An answer to something other than the bearer's creation."""
    releases = [request for request in requests if request.event.action is Action.RELEASE]
    if step.action is Action.ACCEPT or step.effect in _ENDING:
        if bearer.is_live and (releases or step.action is Action.REFUSE):
            end(bearer, releases[0] if releases else entry, "released")
            if bearer.system.ends_with_default:
                _end_linked(bearer, entry, step.cause or Cause("its default bearer is gone"))
    elif releases and _is_release_refused(bearer):
        revive(bearer, "active" if bearer.predates_capture or bearer.creation.outcome == "accepted" else "requested")


def _is_release_refused(bearer: BearerRecord) -> bool:
    """On every interface, and with no other message that has ended the bearer or taken its id."""
    has_its_id = bearer.owner.slots.get((bearer.space, bearer.id)) is bearer
    return has_its_id and bearer.ended in bearer.releases and all(each.outcome == "refused" for each in bearer.releases)


def released_by(subscriber: Subscriber, message: Message, step: Release) -> Iterator[BearerRecord]:
    """The bearers that a release with an id, or with no name at all, is for."""
    if step.id is not None:
        yield from _named_and_linked(subscriber, id_space(message, step), step)
        return
    is_stale = step.reach is Reach.CONNECTION and subscriber.connection[1] not in (None, message.keys[0])
    if not is_stale or message.access == "non-3gpp":
        for bearer in reached_by(subscriber, message, step):
            if step.spared is None or (bearer.state == "active" and bearer.id not in step.spared):
                yield bearer


def _named_and_linked(subscriber: Subscriber, space: IdSpace, step: Release) -> Iterator[BearerRecord]:
    if named := subscriber.slots.get((space, step.id)):
        yield named
    if step.reach not in (Reach.BEARER, Reach.IF_ACCEPTED):
        root = named.linked_id if named and step.reach is Reach.SESSION and named.linked_id is not None else step.id
        for bearer in subscriber.live:
            if bearer is not named and bearer.space == space and root in (bearer.linked_id, bearer.id):
                yield bearer


def release(bearer: BearerRecord, entry: Entry, message: Message, step: Release) -> None:
    session = bearer.session
    if step.reach is Reach.RELOCATION:
        session.anchors = tuple(anchor for anchor in session.anchors if anchor != ELSEWHERE)
        return
    if step.reach is Reach.ANCHOR:
        session.anchors = tuple(anchor for anchor in session.anchors if anchor != message.anchor)
        if session.has_moved and session.anchors:
            entry.event.action, entry.event.cause = Action.MENTION, "the bearer lives on at another node"
            return
    bearer.releases += (entry,)
    if bearer.is_live and step.reach is not Reach.IF_ACCEPTED:
        end(bearer, entry, "released")


def lose_rules(flow: BearerRecord, entry: Entry, step: Request) -> None:
    """TS 24.501 6.2.5.1.1.4: a QoS flow needs no description, and one with none ends with its last rule."""
    if flow.rules is None or step.action is Action.ASK:
        return
    given = step.reading.qos
    if given.qci is not None or given.arp or given.mbr_dl is not None or not flow.system.has_flows:
        flow.rules = None
        return
    before = flow.rules
    for change in step.filters:
        flow.rules = flow.rules - {change.group} if change.operation == "delete" else flow.rules | {change.group}
    if before and not flow.rules and not flow.predates_capture:
        end(flow, entry, "released")
