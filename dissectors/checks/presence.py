"""Does every node have the bearers, flows and rules that it should have, and no others?"""

from collections.abc import Iterator
from typing import Final

from dissectors.checks.places import frame_text, on, place
from dissectors.checks.sight import (
    SETTLE_SECONDS,
    Horizon,
    between,
    could_be_told,
    is_unsettled,
    last_word,
    lasts,
    lets_go,
)
from dissectors.model.findings import MISMATCH_BEARER, MISMATCH_FLOW, finding
from dissectors.model.messages import Holder
from dissectors.model.names import CREATE
from dissectors.model.steps import Nature
from dissectors.model.values import Finding
from dissectors.model.words import hop_text, qos_text, term
from dissectors.tracking.conversations import opens
from dissectors.tracking.holders import is_guaranteed
from dissectors.tracking.placement import NEAR_SECONDS, own_entries
from dissectors.tracking.records import Entry
from dissectors.tracking.scopes import BearerScope, Binding, SessionScope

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
        if bearer.bindings and creation:
            yield from _without_rules(bearer, creation, horizon)
        if track.ended:
            yield from _left_behind(bearer, track.ended, horizon)


def _noun(bearer: BearerScope) -> str:
    return "flow" if bearer.track.system == "5gs" else "bearer"


def _stands(binding: Binding, since: Entry, horizon: Horizon) -> bool:
    deadline = since.event.time + SETTLE_SECONDS
    is_kept = binding.removal is None or binding.removal.event.time > deadline
    return is_kept and horizon.of(binding.first) >= deadline and lasts(binding.conversation, deadline)


def _stray(session: SessionScope, binding: Binding, horizon: Horizon) -> Iterator[Finding]:
    """A rule or a QER that is on no bearer."""
    first, root = binding.first, session.ue.bearers[session.root]
    event, system = first.event, session.root.system
    if binding.is_opaque or first.is_open or not _stands(binding, first, horizon):
        return
    holders = [holder for holder in _OWN_HOLDERS if could_be_told(session, holder, _as_own(first, root), horizon)]
    told = list(filter(None, (last_word(session, holder, event.time + SETTLE_SECONDS) for holder in holders)))
    if not told:
        return
    qos = term(qos_text(binding.qos), system)
    if first.holder is Holder.POLICY:
        text = f"rule {first.step.alias} ({qos}) in {place(event, event)} gets no {_noun(root)}"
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
        text = f"QER {first.step.alias} ({qos}) in {place(event, event)} belongs to no {_noun(root)}"
    yield on(root, finding(MISMATCH_BEARER, event, text))


def _as_own(word: Entry, root: BearerScope) -> Entry:
    """A conversation's entry, marked as one that serves every system."""
    return Entry(word.serial, word.event, word.protocol, word.leg, word.step, word.effective, root.track, original=word)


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
    is_from_ue = creation[0].event.action is CREATE and creation[0].event.uplink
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
        text = f"the {_noun(bearer)} is set up in {place(event, event)}, but {what}, although that interface is in the capture"
        yield on(bearer, finding(MISMATCH_BEARER, event, text))


def _user_planes(bearer: BearerScope, since: Entry, is_gbr: bool, horizon: Horizon) -> list[Entry | None]:
    """Those that enforce the session's QoS: they have its AMBR, or mark its other flows."""
    session, deadline = bearer.session, since.event.time + SETTLE_SECONDS
    enforcing = {held[0].entry.original.scope for held in session.ledger.values() if held[0].entry.original and is_gbr}
    if bearer.track.system == "5gs":
        enforcing |= {binding.conversation for binding in session.bindings[:64] if binding.first.step.id is not None}
    return [
        first
        for conversation in session.conversations[-64:]
        if (first := conversation.entries[0]).holder is Holder.USER_PLANE
        and opens(first)
        and first.outcome == "accepted"
        if conversation in enforcing and lasts(conversation, deadline) and horizon.of(first) >= deadline
        if not any(
            each.is_open or each.outcome == "refused"
            for each in between(conversation.entries, since.event.time - NEAR_SECONDS, deadline)
        )
    ]


def _without_rules(bearer: BearerScope, creation: list[Entry], horizon: Horizon) -> Iterator[Finding]:
    """TS 23.203 6.1.1.4: a dedicated bearer goes with its last rule."""
    rules = [binding for binding in bearer.bindings if binding.first.holder is Holder.POLICY]
    removals = [binding.removal for binding in rules if binding.removal]
    if not rules or len(removals) < len(rules) or rules[0].first.serial > creation[-1].serial:
        return
    last, session = max(removals, key=lambda entry: entry.serial), bearer.session
    event, deadline = last.event, last.event.time + SETTLE_SECONDS
    if bearer.track.ended_at <= deadline or last.is_open or is_unsettled(bearer, event.time, deadline):
        return
    if any(each.is_opaque and each.removal is None for each in session.bindings[:64]):
        return
    for holder in sorted({entry.holder for entry in creation}):
        if could_be_told(session, holder, _as_own(last, bearer), horizon):
            kept = next(entry.event for entry in creation if entry.holder is holder)
            text = f"its last rule, {last.step.alias}, is removed in {place(event, event)},"
            text += f" but the {_noun(bearer)} stays in {hop_text(kept)} (since {frame_text(kept, event)})"
            yield on(bearer, finding(MISMATCH_BEARER, event, text))
            return


def _left_behind(bearer: BearerScope, ended: Entry, horizon: Horizon) -> Iterator[Finding]:
    """Who keeps a bearer that another node has released or refused."""
    track, session, event = bearer.track, bearer.session, ended.event
    deadline, cause = event.time + SETTLE_SECONDS, ended.step.cause
    is_signalled = ended in track.releases or track.state == "rejected"
    if (
        not is_signalled
        or session.root.ended_at <= deadline
        or horizon.of(ended) < deadline
        or (cause and cause.nature is Nature.DIVERSION)
    ):
        return
    since = between(track.entries, event.time - NEAR_SECONDS, deadline)
    if any(entry.is_open and not (entry.procedure and entry.procedure.outcome == "refused") for entry in since):
        return
    rid = {entry.holder for entry in since if lets_go(entry)}
    if Holder.RADIO in rid and (track.system != "5gs" or not event.uplink):
        rid.add(Holder.UE)  # it drops a bearer that has lost its radio bearer (TS 24.301 6.4.4.6)
    keeping = [
        entry
        for entry in track.created_on.values()
        if entry.outcome == "accepted" and entry.holder not in rid
        # What comes down from the core proves that the nodes above know of it.
        if (event.uplink or entry.holder > ended.holder) and could_be_told(session, entry.holder, ended, horizon)
        if not (
            entry.holder is Holder.GATEWAY
            and any(each.holder is Holder.SERVING and not each.event.uplink for each in since)
        )
    ]
    keeping += [
        binding.first
        for binding in bearer.bindings
        if binding.first.holder is Holder.USER_PLANE and _stands(binding, ended, horizon)
    ]
    if keeping:
        nearest = min(keeping, key=lambda entry: entry.holder)
        is_idle_rab = track.system == "gprs" and nearest.holder is Holder.RADIO  # it goes with the Iu connection
        first = nearest.event
        verb = "refused" if track.state == "rejected" else "released"
        text = f"the {_noun(bearer)} is {verb} in {place(event, event)}, but stays in {hop_text(first)} (since {frame_text(first, event)})"
        yield on(bearer, finding(MISMATCH_BEARER, event, text, severity="note" if is_idle_rab else None))
