"""Bearers that ended against everybody's wish, and those that get less than they were granted."""

from collections.abc import Iterator

from dissectors.checks.places import bearer_of, frame_text, on
from dissectors.checks.sight import SETTLE_SECONDS, Horizon
from dissectors.model.findings import BEARER_DEGRADED, BEARER_DROPPED, finding
from dissectors.model.steps import Notice, RuleStep
from dissectors.model.values import Finding
from dissectors.model.words import hop_text
from dissectors.tracking.records import Entry
from dissectors.tracking.scopes import BearerScope, Binding, UeScope
from dissectors.usage.notices import ERROR_INDICATION, GTPU


def dropped(bearer: BearerScope, refusals: set[tuple[str | None, int | None]]) -> Iterator[Finding]:
    """`refusals` are the frames that have a warning for one. A session's end is told once, with its default bearer."""
    track, end = bearer.track, bearer.row and bearer.row.end
    if not end or end.normal or not track.ended or track.state != "released" or (end.file, end.frame) in refusals:
        return
    root = bearer.session.ue.bearers[bearer.session.root].row
    if root and root is not bearer.row and root.end and root.end[:2] == end[:2] and not root.end.normal:
        return
    if track.predates_capture or track.creation.outcome == "accepted":
        event = track.ended.event
        text = f"dropped in {hop_text(event)} {event.message}: {end.cause}"
        history = bearer.row.history if bearer.row and end.cause.startswith(ERROR_INDICATION) else []
        notices = [each for each in history if each.protocol == GTPU and each.time <= end.time]
        text += f" ({frame_text(notices[-1], event)})" if notices else ""
        yield on(bearer, finding(BEARER_DROPPED, event, text), "traffic" if history else None)


def degradations(ue: UeScope, horizon: Horizon) -> Iterator[Finding]:
    standing: dict[object, Finding | None] = {}
    for entry in ue.entries:
        if isinstance(entry.step, Notice):
            event, key = entry.event, (entry.scope, entry.step.id)
            text = f"{hop_text(event)} {event.message}: {event.cause}"
            earlier = standing.get(key)
            if not event.cause:
                standing[key] = None
                if earlier:
                    earlier.text += f", until frame {event.frame}"
            elif not (earlier and earlier.text.endswith(event.cause)):
                found = standing[key] = on(bearer_of(ue, entry), finding(BEARER_DEGRADED, event, text))
                yield found
    for bearer in ue.bearers.values():
        for event in bearer.black_holes[:1]:
            if horizon.of(bearer.history[-1]) >= event.time + SETTLE_SECONDS:
                text = f"GTP-U {event.message}: {event.cause}, so its packets are dropped, and nobody releases it"
                yield on(bearer, finding(BEARER_DEGRADED, event, text), "traffic")
    for session in ue.sessions.values():
        for binding in session.bindings:
            if binding.gates:
                yield from _closed_gates(ue.bearers[binding.track or session.root], binding, horizon)


def _is_closed(entry: Entry | None) -> bool:
    return bool(entry and isinstance(entry.step, RuleStep) and entry.step.is_closed)


def _closed_gates(bearer: BearerScope, binding: Binding, horizon: Horizon) -> Iterator[Finding]:
    """A call's gate is closed while it rings or is on hold, so one that opens again is a note."""
    gates = binding.gates
    turns = [
        entry for before, entry in zip([None, *gates], gates, strict=False) if _is_closed(entry) != _is_closed(before)
    ]
    for closing, opening in zip(turns[::2], [*turns[1::2], None], strict=False):
        event, end = closing.event, opening or binding.removal
        until = min(end.event.time if end else horizon.of(closing), bearer.track.ended_at)
        if until - event.time >= SETTLE_SECONDS or not (end or bearer.track.ended):
            text = f"{hop_text(event)} {event.message}: the gate of QER {closing.step.alias} is closed, so its packets are dropped"
            text += f", until frame {opening.event.frame}" if opening else ""
            is_lasting = (
                not (end or (bearer.track.ended and bearer.track.kind == "dedicated"))
                and until - event.time >= SETTLE_SECONDS
            )
            is_fault = is_lasting or (bearer.track.kind != "dedicated" and until - event.time >= SETTLE_SECONDS)
            yield on(bearer, finding(BEARER_DEGRADED, event, text, severity=None if is_fault else "note"))
