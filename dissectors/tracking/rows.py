"""Folds the history of each bearer into its row."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, Final

from dissectors.model import limits
from dissectors.model.names import MENTION, POLICY, REFUSE, RESTORE, USER_PLANE
from dissectors.model.values import NO_QOS, Bearer, Qos
from dissectors.tracking.records import Entry, Subscriber, Track
from scapy_layers.mappings import equivalent_qci, equivalent_r99
from scapy_layers.rates import BEARER_RATES

_NO_WORD: Final = (MENTION, REFUSE)


def _is_word(entry: Entry) -> bool:
    """Whether the entry gives the bearer a QoS, rather than asking for one or naming one in passing."""
    is_withdrawn = entry.outcome == "refused" and entry.procedure is not None and entry.procedure.outcome != "refused"
    return entry.event.action not in _NO_WORD and not entry.is_wish and not is_withdrawn


@lru_cache(maxsize=limits.CACHED_READINGS)
def _fold(statements: tuple[Qos, ...]) -> Qos:
    """Later statements override earlier ones. A new QCI or profile replaces the bearer's rates as a whole."""
    values: dict[str, Any] = {}
    for qos in statements:
        if qos.qci is not None or qos.profile:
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
    words = [entry for entry in stated if _is_word(entry) and entry.protocol.side is not USER_PLANE]
    if any(entry.protocol.system == track.system and entry.protocol.side > POLICY for entry in words):
        words = [entry for entry in words if entry.protocol.system == track.system or entry.protocol.side is POLICY]
    in_force = [entry for entry in words if _is_in_force(entry)]
    if not in_force:  # what was last proposed
        proposed = words or [entry for entry in stated if entry.is_wish]
        is_new = track.state != "active" and not track.predates_capture
        in_force = [e for e in proposed if is_new or (e.procedure and e.procedure.outcome is None and words)]
    values: dict[str, Any] = {}
    for side in sorted({entry.protocol.side for entry in in_force}):
        word = fold(entry.effective for entry in in_force if entry.protocol.side is side)
        if word.qci is not None and word.mbr_dl is None and word.qci != values.get("qci", word.qci):
            values = {name: value for name, value in values.items() if name not in BEARER_RATES}
        if (word.profile or {}).get("traffic_class") in ("interactive", "background"):
            values = {name: value for name, value in values.items() if not name.startswith("gbr")}
        profile = {**values.get("profile", {}), **(word.profile or {})}
        values.update(word.signalled, **({"profile": profile} if profile else {}))
    return Qos(**values)


def _requested(stated: list[Entry]) -> Qos:
    """Within one procedure the first to ask counts, as the others only pass its request on."""
    by_procedure: dict[object, list[Qos]] = {}
    for entry in stated:
        if entry.event.role == "requested" and entry.event.action is not RESTORE:
            by_procedure.setdefault(entry.procedure or entry, []).insert(0, entry.effective)
    return fold(qos for group in by_procedure.values() for qos in group)


def _views(stated: list[Entry]) -> dict[str, Qos]:
    words: dict[str, list[Qos]] = {}
    for entry in stated:
        procedure = entry.procedure
        is_undone = procedure is not None and procedure.outcome == "refused" and not procedure.is_creation
        is_aside = entry.protocol.side in (POLICY, USER_PLANE)
        if (_is_word(entry) or (is_aside and entry.event.role == "subscribed")) and not is_undone:
            words.setdefault(entry.protocol.name, []).append(entry.effective if is_aside else entry.event.qos)
    return {protocol: fold(statements) for protocol, statements in words.items()}


def derived(qos: Qos, requested: Qos = NO_QOS) -> Qos:
    """A PDP context's equivalent QCI, and the Release 99 values of one that has only those of Release 97."""
    if not qos.profile or qos.qci is not None:
        return NO_QOS
    values = {} if "traffic_class" in qos.profile else equivalent_r99(qos.profile)
    # Only the MS says whether the source is speech.
    source = {key: value for key, value in (requested.profile or {}).items() if key == "source_statistics"}
    return Qos(equivalent_qci(source | dict(qos.profile)), **values)


def row_of(track: Track, subscriber: str) -> Bearer | None:
    """None for a bearer to which no message gave a QoS."""
    stated = [entry for entry in track.entries if entry.effective.signalled]
    if all(entry.is_shared or entry.protocol.side in (POLICY, USER_PLANE) for entry in stated):
        return None
    qos, requested = qos_of(track, stated), _requested(stated)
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
        qos=qos,
        requested=requested,
        subscribed=fold(entry.effective for entry in stated if entry.event.role == "subscribed"),
        derived=derived(qos, requested),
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
