"""What one node keeps, although another has let it go."""

from collections.abc import Iterator

from dissectors.checks.places import frame_text, noun, on, place
from dissectors.checks.sight import (
    SETTLE_SECONDS,
    Horizon,
    as_own,
    between,
    could_be_told,
    is_unsettled,
    lasting_user_planes,
    lasts,
    lets_go,
    stands,
)
from dissectors.model.findings import MISMATCH_BEARER, finding
from dissectors.model.messages import Holder
from dissectors.model.steps import Nature
from dissectors.model.values import Action, Finding
from dissectors.model.words import hop_text
from dissectors.tracking.holders import is_guaranteed
from dissectors.tracking.placement import NEAR_SECONDS, own_entries
from dissectors.tracking.records import Entry
from dissectors.tracking.scopes import BearerScope, SessionScope


def leftovers(session: SessionScope, horizon: Horizon) -> Iterator[Finding]:
    if session.root.is_inferred or session.root.state not in ("active", "released"):
        return
    for bearer in session.bearers:
        track = bearer.track
        if bearer.row and bearer.bindings:
            if track is not session.root and (creation := own_entries(track.creation.entries[:64])):
                yield from _without_rules(bearer, creation, horizon)
            yield from _without_qers(bearer, horizon)
        if bearer.row and track.ended and horizon.of(track.ended) >= track.ended_at + SETTLE_SECONDS:
            yield from _left_behind(bearer, track.ended, horizon)


def _without_qers(bearer: BearerScope, horizon: Horizon) -> Iterator[Finding]:
    """The user plane no longer enforces a guarantee, or the session's AMBR. For an idle UE it need not."""
    qers, session = (
        [binding for binding in bearer.bindings if binding.first.holder is Holder.USER_PLANE],
        bearer.session,
    )
    removals = [binding.removal for binding in qers if binding.removal]
    if not qers or len(removals) < len(qers):
        return
    last = max(removals, key=lambda entry: entry.serial)
    event, deadline = last.event, last.event.time + SETTLE_SECONDS
    held = [timeline for party, timeline in session.ledger.items() if party.holder is Holder.USER_PLANE]
    if bearer.track is session.root:
        is_needed = bool(held) and not any(timeline[-1].qos for timeline in held)
    else:
        is_needed = bearer.row is not None and is_guaranteed(bearer.row.qos)
    if (
        is_needed
        and bearer.track.ended_at > deadline
        and horizon.of(last) >= deadline
        and lasts(qers[-1].conversation, deadline)
        and session.ue.subscriber.presence
        and session.ue.is_connected(last.serial, deadline)
        and not (last.is_open or is_unsettled(bearer, event.time - NEAR_SECONDS, deadline))
    ):
        text = f"its last QER, {last.step.alias}, is removed in {place(event, event)}, but the {noun(bearer)} lives on"
        yield on(bearer, finding(MISMATCH_BEARER, event, text))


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
        if could_be_told(session, holder, as_own(last, bearer), horizon):
            kept = next(entry.event for entry in creation if entry.holder is holder)
            text = f"its last rule, {last.step.alias}, is removed in {place(event, event)},"
            text += f" but the {noun(bearer)} stays in {hop_text(kept)} (since {frame_text(kept, event)})"
            yield on(bearer, finding(MISMATCH_BEARER, event, text))
            return


def _must_be_told(holder: Holder, ended: Entry, is_session: bool) -> bool:
    """The release of a bearer that comes down from the core proves that the nodes above know of it.

    A serving node may end a session by itself. It need not tell a UE that has left it, or has attached again.
    """
    if is_session and holder >= Holder.RADIO:
        return not (ended.event.uplink or ended.step.cause) and ended.holder < Holder.RADIO
    if is_session:
        return ended.holder >= Holder.RADIO
    return ended.event.uplink or holder > ended.holder or holder is Holder.RADIO


def _user_planes(bearer: BearerScope, ended: Entry, horizon: Horizon) -> list[Entry]:
    """The first words of those that keep the bearer's QER, or its whole session."""
    if bearer.track is not bearer.session.root:
        qers = (binding for binding in bearer.bindings if binding.first.holder is Holder.USER_PLANE)
        return [binding.first for binding in qers if stands(binding, ended, horizon)]
    return [
        conversation.entries[0]
        for conversation in lasting_user_planes(bearer.session, ended.event.time + SETTLE_SECONDS, horizon)
        if conversation.entries[-1].event.time < ended.event.time + NEAR_SECONDS  # else it serves a successor
    ]


def _left_behind(bearer: BearerScope, ended: Entry, horizon: Horizon) -> Iterator[Finding]:
    """Who keeps a bearer that another node has released or refused."""
    track, session, event = bearer.track, bearer.session, ended.event
    deadline, cause = event.time + SETTLE_SECONDS, ended.step.cause
    is_signalled = ended in track.releases or track.state == "rejected"
    is_session = track is session.root
    if (
        not is_signalled
        or (session.root.ended_at <= deadline and not is_session)
        or (cause and cause.nature is Nature.DIVERSION)
    ):
        return
    since = between(track.entries, event.time - NEAR_SECONDS, deadline)
    if any(entry.is_open and not (entry.procedure and entry.procedure.outcome == "refused") for entry in since):
        return
    # A release of the whole session that comes after the bearer's end is not among its own entries.
    wider = [entry for entry in between(session.ue.entries, event.time, deadline) if entry.step.id is None]
    rid = {entry.holder for entry in since if lets_go(entry)}
    rid |= {
        entry.holder
        for entry in wider
        if entry.step.action is Action.RELEASE and entry.step.space in (None, track.space)
    }
    if Holder.RADIO in rid and (track.system != "5gs" or not event.uplink):
        rid.add(Holder.UE)  # it drops a bearer that has lost its radio bearer (TS 24.301 6.4.4.6)
    keeping = [
        entry
        for entry in track.created_on.values()
        if entry.outcome == "accepted" and entry.holder not in rid
        if not (is_session and entry.event.part)  # the AMF only passes that on
        if _must_be_told(entry.holder, ended, is_session) and could_be_told(session, entry.holder, ended, horizon)
        if not (
            entry.holder is Holder.GATEWAY
            and any(each.holder is Holder.SERVING and not each.event.uplink for each in since)
        )
    ]
    keeping += _user_planes(bearer, ended, horizon)
    if keeping:
        nearest = min(keeping, key=lambda entry: entry.holder)
        is_idle_rab = track.system == "gprs" and nearest.holder is Holder.RADIO  # it goes with the Iu connection
        first = nearest.event
        verb = "refused" if track.state == "rejected" else "released"
        text = f"the {'session' if is_session else noun(bearer)} is {verb} in {place(event, event)},"
        text += f" but stays in {hop_text(first)} (since {frame_text(first, event)})"
        yield on(bearer, finding(MISMATCH_BEARER, event, text, severity="note" if is_idle_rab else None))
