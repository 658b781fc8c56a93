"""Each bearer's history: its own entries, and those of wider scopes that concern it."""

from dataclasses import replace
from typing import Any

from dissectors.model.messages import BY_CONVERSATION
from dissectors.model.values import Action, Qos, same_frame, shared
from dissectors.tracking.holders import AMBR, UE_AMBR, by_scope
from dissectors.tracking.records import BY_SERIAL, Entry, Track
from dissectors.tracking.scopes import BearerScope, UeScope, count_until_entry


def write_histories(ue: UeScope) -> None:
    wider: dict[Track, list[Entry]] = {}
    reaching = [entry for entry in ue.entries if entry.reaches]
    told = {entry.answer for entry in reaching if entry.effective.signalled}
    for entry in reaching:
        if entry.scope.space is not None or entry.effective.signalled or entry in told:
            for track in entry.reaches:
                wider.setdefault(track.current(), []).append(entry)
    if len(ue.bearers) > 1:
        _echo_ambrs(ue, wider)
    for track, bearer in ue.bearers.items():
        bearer.history = sorted(track.entries + wider[track], key=BY_SERIAL) if track in wider else track.entries


def _echo_ambrs(ue: UeScope, wider: dict[Track, list[Entry]]) -> None:
    """An AMBR that comes with one bearer shows with the others that it changes."""
    last_words: dict[tuple[Track, object], dict[str, Any]] = {}
    upcoming, live = [bearer for bearer in reversed(ue.bearers.values()) if bearer.track.id is not None], []
    for entry in ue.entries:
        if not entry.effective.signalled:
            continue
        _, of_session, of_ue = by_scope(entry.effective)
        if not (of_session.signalled or of_ue.signalled) or entry.protocol.side in BY_CONVERSATION:
            continue
        given, track = {**of_session.signalled, **of_ue.signalled}, entry.scope
        changed = list(map(Track.current, entry.reaches))
        if isinstance(track, Track):
            changed.append(track)
            while upcoming and upcoming[-1].track.entries[0].serial < entry.serial:
                live.append(upcoming.pop())
            live = [each for each in live if each.track.ended is None or each.track.ended.serial > entry.serial]
            for other in live if entry.event.action not in (Action.ASK, Action.MENTION, Action.REFUSE) else ():
                if other.track is track or other.track.system != track.system:
                    continue
                known = last_words.get((other.track, entry.protocol), {})
                if echo := _echo(entry, ue.bearers[track], other, given, known):
                    wider.setdefault(other.track, []).append(echo)
                    last_words[other.track, entry.protocol] = (
                        known if _is_refused(entry) else known | echo.effective.to_dict()
                    )
        for each in () if _is_refused(entry) else changed:
            last_words.setdefault((each, entry.protocol), {}).update(given)


def _is_refused(entry: Entry) -> bool:
    return entry.procedure is not None and entry.procedure.outcome == "refused"


def _echo(
    entry: Entry, own: BearerScope, other: BearerScope, given: dict[str, Any], known: dict[str, Any]
) -> Entry | None:
    names = [name for name in UE_AMBR + AMBR * (other.session is own.session) if name in given]
    names = [name for name in names if name in known or other.track is own.session.root]
    if all(given[name] == known.get(name) for name in names):
        return None
    entries = other.track.entries
    at = count_until_entry(entries, entry.serial)
    if any(
        same_frame(each.event, entry.event) and each.event.message == entry.event.message
        for each in entries[max(0, at - 1) : at + 1]
    ):
        return None
    qos = shared(Qos(**{name: given[name] for name in names}))
    return replace(entry, event=replace(entry.event, qos=qos), effective=qos)
