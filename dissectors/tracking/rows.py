"""Folds the history of each bearer into its row."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, Final

from dissectors import limits
from dissectors.model.values import NO_QOS, Action, Bearer, Qos
from dissectors.tracking.records import Entry, Subscriber, Track
from scapy_layers.rates import BEARER_RATES

_NO_WORD: Final = (Action.ASK, Action.MENTION, Action.REFUSE)


@lru_cache(maxsize=limits.CACHED_READINGS)
def _fold(statements: tuple[Qos, ...]) -> Qos:
    """Later statements override earlier ones. A new QCI or profile replaces the bearer's rates as a whole."""
    values: dict[str, Any] = {}
    for qos in statements:
        if qos.qci is not None or (qos.profile and qos.mbr_dl is not None):
            values = {name: value for name, value in values.items() if name not in BEARER_RATES}
        values.update(qos.signalled)
    return Qos(**values)


def fold(statements: Iterable[Qos]) -> Qos:
    each = tuple(statements)
    return NO_QOS if not each else each[0] if len(each) == 1 else _fold(each)


def _is_in_force(entry: Entry) -> bool:
    procedure = entry.procedure
    if procedure is None:
        return entry.outcome != "refused" or entry.event.role == "granted"
    if procedure.is_creation and not entry.is_shared:
        return True
    return procedure.outcome == "accepted" or (procedure.is_creation and procedure.outcome is None)


def qos_of(track: Track, stated: list[Entry]) -> Qos:
    """Field by field what the UE was told; failing that the radio side's word; failing that the core's."""
    words = [e for e in stated if e.event.action not in _NO_WORD and e.protocol.system == track.system]
    in_force = [entry for entry in words if _is_in_force(entry)]
    if not in_force:  # what was last proposed
        proposed = words or [entry for entry in stated if entry.event.action is Action.ASK]
        is_new = track.state != "active" and not track.predates_capture
        in_force = [e for e in proposed if is_new or (e.procedure and e.procedure.outcome is None and words)]
    values: dict[str, Any] = {}
    for side in sorted({entry.protocol.side for entry in in_force}):
        word = fold(entry.effective for entry in in_force if entry.protocol.side is side)
        if word.qci is not None and word.mbr_dl is None and word.qci != values.get("qci", word.qci):
            values = {name: value for name, value in values.items() if name not in BEARER_RATES}
        profile = {**values.get("profile", {}), **(word.profile or {})}
        values.update(word.signalled, **({"profile": profile} if profile else {}))
    return Qos(**values)


def _requested(stated: list[Entry]) -> Qos:
    """Within one procedure the first to ask counts, as the others only pass its request on."""
    by_procedure: dict[object, list[Qos]] = {}
    for entry in stated:
        if entry.event.role == "requested" and entry.event.action is not Action.RESTORE:
            by_procedure.setdefault(entry.procedure or entry, []).insert(0, entry.effective)
    return fold(qos for group in by_procedure.values() for qos in group)


def _views(stated: list[Entry]) -> dict[str, Qos]:
    words: dict[str, list[Qos]] = {}
    for entry in stated:
        procedure = entry.procedure
        is_undone = procedure is not None and procedure.outcome == "refused" and not procedure.is_creation
        if entry.event.action not in _NO_WORD and not is_undone:
            words.setdefault(entry.protocol.name, []).append(entry.event.qos)
    return {protocol: fold(statements) for protocol, statements in words.items()}


def row_of(track: Track, subscriber: str) -> Bearer | None:
    """None for a bearer to which no message gave a QoS."""
    stated = [entry for entry in track.entries if entry.effective.signalled]
    if all(entry.is_shared for entry in stated):
        return None
    linked = track.linked.current() if track.linked else None
    return Bearer(
        imsi=track.owner.imsi,
        subscriber=subscriber,
        system=track.system,
        id=track.id,
        kind=track.kind,
        linked_id=track.linked_id,
        session=track.space if isinstance(track.space, int) else None,
        apn=(linked and linked.apn) or track.apn,
        address=track.address or (linked.address if linked else None),
        state=track.state,
        qos=qos_of(track, stated),
        requested=_requested(stated),
        views=_views(stated),
        history=[entry.event for entry in track.entries],
    )


def named(subscribers: Iterable[Subscriber]) -> Iterator[tuple[Subscriber, str]]:
    """Each subscriber with a name of its own, in the order of first appearance."""
    used: Counter[str] = Counter()

    def first_seen(subscriber: Subscriber) -> float:
        return min((track.entries[0].serial for track in subscriber.tracks if track.entries), default=float("inf"))

    for subscriber in sorted(subscribers, key=first_seen):
        name = subscriber.imsi or (subscriber.label.text if subscriber.label else "unknown UE")
        used[name] += 1
        yield subscriber, name if used[name] == 1 else f"{name} ({used[name]})"
