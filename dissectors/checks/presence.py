"""Does every node have the bearers, flows and rules that the others have?"""

from collections.abc import Iterator
from typing import Final

from dissectors.checks.places import noun, on, place
from dissectors.checks.sight import (
    SETTLE_SECONDS,
    Horizon,
    as_own,
    between,
    could_be_told,
    last_word,
    lasting_user_planes,
    stands,
)
from dissectors.model.findings import MISMATCH_BEARER, MISMATCH_FLOW, finding
from dissectors.model.messages import Holder
from dissectors.model.values import Action, Finding
from dissectors.model.words import hop_text, qos_text, term
from dissectors.tracking.holders import is_guaranteed
from dissectors.tracking.placement import NEAR_SECONDS, own_entries
from dissectors.tracking.records import Entry
from dissectors.tracking.scopes import BearerScope, Binding, SessionScope, UeScope

_OWN_HOLDERS: Final = (Holder.GATEWAY, Holder.SERVING, Holder.RADIO, Holder.UE)


def presence(
    session: SessionScope, horizon: Horizon, explained: set[tuple[str | None, int | None]]
) -> Iterator[Finding]:
    """`explained` are the frames in which the QFIs are known to differ."""
    if session.root.is_inferred or session.root.state not in ("active", "released"):
        return
    strays = [
        found for binding in session.bindings if binding.track is None for found in _stray(session, binding, horizon)
    ]
    yield from strays
    has_stray_qer = any(each.track is None and each.first.holder is Holder.USER_PLANE for each in session.bindings)
    for bearer in session.bearers:
        track = bearer.track
        if track is session.root or bearer.row is None:
            continue
        creation = own_entries(track.creation.entries[:64])
        if (
            creation
            and track.creation.outcome == "accepted"
            and track.ended_at > creation[-1].event.time + SETTLE_SECONDS
        ) and not any((entry.event.file, entry.event.frame) in explained for entry in creation):
            yield from _lacking(bearer, creation, horizon, has_stray_qer)
        if track.predates_capture and not session.root.predates_capture:
            yield from _from_nowhere(bearer, session, horizon)


def restored_sessions(ue: UeScope, horizon: Horizon) -> Iterator[Finding]:
    """In EPS, a bearer that only the radio side has belongs to no known session."""
    known = None
    for session in ue.sessions.values():
        if not session.root.predates_capture:
            known = session if known is None or session.root.ended_at >= known.root.ended_at else known
        elif known and session.root.system == known.root.system == "eps" and (bearer := ue.bearers.get(session.root)):
            yield from _from_nowhere(bearer, known, horizon)


def _from_nowhere(bearer: BearerScope, session: SessionScope, horizon: Horizon) -> Iterator[Finding]:
    """The radio side is given a bearer as an old one, and the core, whose word is in the capture, has never had it."""
    first, ue = bearer.track.entries[0], session.ue
    if not bearer.row or bearer.bindings or any(entry.holder is not Holder.RADIO for entry in bearer.track.entries):
        return
    if first.event.action is not Action.RESTORE or not ue.subscriber.attached_at or first.serial < session.root.born:
        return
    deadline = first.event.time + SETTLE_SECONDS
    cores = [holder for holder in (Holder.GATEWAY, Holder.SERVING) if could_be_told(session, holder, first, horizon)]
    unaware = [last_word(session, holder, deadline) for holder in cores if first.protocol.system == "eps"]
    unaware += _user_planes(bearer, first, is_guaranteed(bearer.row.qos), horizon) if bearer.session is session else []
    if bearer.track.ended_at > deadline and (
        hops := " or ".join(dict.fromkeys(hop_text(each.event) for each in unaware if each))
    ):
        text = f"the {noun(bearer)} is restored in {place(first.event, first.event)}, but {hops} has no such {noun(bearer)}"
        yield on(bearer, finding(MISMATCH_BEARER, first.event, text))


def _stray(session: SessionScope, binding: Binding, horizon: Horizon) -> Iterator[Finding]:
    """A rule or a QER that is on no bearer."""
    first, root = binding.first, session.ue.bearers[session.root]
    event, system = first.event, session.root.system
    if binding.is_opaque or first.is_open or not stands(binding, first, horizon):
        return
    holders = [holder for holder in _OWN_HOLDERS if could_be_told(session, holder, as_own(first, root), horizon)]
    told = list(filter(None, (last_word(session, holder, event.time + SETTLE_SECONDS) for holder in holders)))
    if not told:
        return
    qos = term(qos_text(binding.qos), system)
    if first.holder is Holder.POLICY:
        text = f"rule {first.step.alias} ({qos}) in {place(event, event)} gets no {noun(root)}"
    elif system == "5gs" and first.step.id is not None:
        flows = sorted(
            {
                each.track.id
                for each in session.bearers[-64:]
                if each.track.id is not None and each.track.ended_at > event.time
            }
        )
        if session.root.predates_capture:
            return
        text = f"QER {first.step.alias} in {place(event, event)} has QFI {first.step.id}, but "
        text += f"PDU session {session.root.space} has QFI {', '.join(map(str, flows))} in {hop_text(told[-1].event)}"
        yield on(root, finding(MISMATCH_FLOW, event, text), "holders")
        return
    else:
        text = f"QER {first.step.alias} ({qos}) in {place(event, event)} belongs to no {noun(root)}"
    yield on(root, finding(MISMATCH_BEARER, event, text))


def _lacking(bearer: BearerScope, creation: list[Entry], horizon: Horizon, has_stray_qer: bool) -> Iterator[Finding]:
    """The first holder on the way from the gateway that never hears of it."""
    track, session, since = bearer.track, bearer.session, creation[-1]
    deadline, is_gbr = since.event.time + SETTLE_SECONDS, bearer.row is not None and is_guaranteed(bearer.row.qos)
    having = {entry.holder for entry in between(track.entries, creation[0].event.time, deadline)}
    if any(entry.is_open for entry in creation):
        return
    # A UE need not know a non-GBR flow, and a PDP context needs no RAB.
    optional = {"5gs": None if is_gbr else Holder.UE, "gprs": Holder.RADIO}.get(track.system)
    # What comes down from the core proves that the nodes above know of it.
    is_from_ue = creation[0].event.action is Action.CREATE and creation[0].event.uplink
    upstream = Holder.POLICY if is_from_ue else min(entry.holder for entry in creation)
    missing = [
        last_word(session, holder, deadline)
        for holder in _OWN_HOLDERS
        if holder not in having and holder is not optional and (holder > upstream or holder is Holder.RADIO)
        if could_be_told(session, holder, since, horizon)
    ]
    qers = (each.first for each in bearer.bindings if each.first.holder is Holder.USER_PLANE)
    if not has_stray_qer and not any(qer.event.time <= deadline for qer in qers):
        missing += _user_planes(bearer, since, is_gbr, horizon)[:1]
    if hops := " or ".join(dict.fromkeys(hop_text(entry.event) for entry in missing if entry)):
        event = creation[0].event
        what = "gets no QER in PFCP" if hops == "PFCP" else f"never shows in {hops}"
        text = f"the {noun(bearer)} is set up in {place(event, event)}, but {what}, although that interface is in the capture"
        yield on(bearer, finding(MISMATCH_BEARER, event, text))


def _user_planes(bearer: BearerScope, since: Entry, is_gbr: bool, horizon: Horizon) -> list[Entry | None]:
    """Those that enforce the session's QoS: they have its AMBR, or mark its other flows."""
    session, deadline = bearer.session, since.event.time + SETTLE_SECONDS
    enforcing = {held[0].entry.original.scope for held in session.ledger.values() if held[0].entry.original and is_gbr}
    if bearer.track.system == "5gs":
        enforcing |= {binding.conversation for binding in session.bindings[:64] if binding.first.step.id is not None}
    return [
        conversation.entries[0]
        for conversation in lasting_user_planes(session, deadline, horizon)
        if conversation in enforcing
        if not any(
            each.is_open or each.outcome == "refused"
            for each in between(conversation.entries, since.event.time - NEAR_SECONDS, deadline)
        )
    ]
