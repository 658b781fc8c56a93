"""Each bearer's history: its own entries, and those of wider scopes that concern it."""

from dataclasses import replace
from typing import Any

from dissectors.model.qos import AMBR, UE_AMBR, by_scope
from dissectors.model.steps import Listing
from dissectors.model.values import Action, Qos, same_frame, shared
from dissectors.tracking.existence import is_unlisted
from dissectors.tracking.ledger import BY_SERIAL
from dissectors.tracking.records import BearerRecord, Entry, Subscriber, between


def write_histories(ue: Subscriber) -> None:
    wider: dict[BearerRecord, list[Entry]] = {}
    answers = {entry.answer for entry in ue.entries if entry.effective}
    for entry in ue.entries:
        for bearer in map(BearerRecord.current, entry.reaches):
            if _concerns(bearer, entry) or entry in answers:
                wider.setdefault(bearer, []).append(entry)
    if len(ue.bearers) > 1:
        _echo_ambrs(ue, wider)
    for bearer in ue.bearers:
        bearer.history = sorted(bearer.entries + wider[bearer], key=BY_SERIAL) if bearer in wider else bearer.entries


def _concerns(bearer: BearerRecord, entry: Entry) -> bool:
    if isinstance(entry.step, Listing):
        return entry.step.session is None and entry.event.uplink and is_unlisted(bearer, entry.step)
    return entry.step.session is not None or bool(entry.effective or entry.step.cause)


def _echo_ambrs(ue: Subscriber, wider: dict[BearerRecord, list[Entry]]) -> None:
    """An AMBR that comes with one bearer shows with the others that it changes."""
    known: dict[tuple[BearerRecord, object], dict[str, Any]] = {}  # what each protocol last gave each bearer
    upcoming = [bearer for bearer in reversed(ue.bearers) if bearer.id is not None]
    live: list[BearerRecord] = []
    for entry in ue.history:
        parts, bearer = by_scope(entry.effective), entry.scope
        if not (parts.session or parts.ue) or entry.holder.is_off_path:
            continue
        given = {**parts.session.signalled, **parts.ue.signalled}
        is_refused = entry.procedure is not None and entry.procedure.outcome == "refused"
        changed = dict.fromkeys(map(BearerRecord.current, entry.reaches), given)
        if isinstance(bearer, BearerRecord):
            changed[bearer] = given
            while upcoming and upcoming[-1].entries[0].serial < entry.serial:
                live.append(upcoming.pop())
            live = [each for each in live if each.ended is None or each.ended.serial > entry.serial]
            for other in live if entry.event.action not in (Action.ASK, Action.MENTION, Action.REFUSE) else ():
                if echo := _echo(entry, bearer, other, given, known.get((other, entry.protocol), {})):
                    wider.setdefault(other, []).append(echo)
                    changed[other] = echo.effective.to_dict()
        for each, values in () if is_refused else changed.items():
            known.setdefault((each, entry.protocol), {}).update(values)


def _echo(
    entry: Entry, own: BearerRecord, other: BearerRecord, given: dict[str, Any], known: dict[str, Any]
) -> Entry | None:
    if other is own or other.system is not own.system:
        return None
    names = UE_AMBR + AMBR if other.session is own.session else UE_AMBR
    shown = {name: given[name] for name in names if name in given and (name in known or other is own.session.root)}
    if shown.items() <= known.items():
        return None
    for each in between(other.entries, entry.time, entry.time):
        if same_frame(each.event, entry.event) and each.event.message == entry.event.message:
            return None
    qos = shared(Qos(**shown))
    return replace(entry, event=replace(entry.event, qos=qos), effective=qos)
