"""Who holds what, and since which frame. Each scope has a ledger, and only an accepted procedure writes to it."""

from bisect import bisect_right
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import Any, Final, NamedTuple

from dissectors.model import limits
from dissectors.model.messages import BY_CONVERSATION, Holder, Protocol, Side
from dissectors.model.steps import Key
from dissectors.model.values import NO_QOS, Action, Qos, shared
from dissectors.tracking.records import Entry
from scapy_layers.qci import FIVE_QI_TYPES, GBR, NON_GBR
from scapy_layers.rates import BEARER_RATES

AMBR: Final = ("ambr_dl", "ambr_ul")  # of the session
UE_AMBR: Final = ("ue_ambr_dl", "ue_ambr_ul")
_NO_WORD: Final = (Action.MENTION, Action.REFUSE)
_ON_THE_WAY: Final = (Holder.POLICY, Holder.GATEWAY, Holder.SERVING, Holder.RADIO, Holder.UE)


class Party(NamedTuple):
    holder: Holder
    system: str  # after a move between generations, each has its own values; empty where it serves them all
    node: Key  # where a session may have several of one kind


class Held(NamedTuple):
    """All that a party has in one scope, from this entry on."""

    serial: int
    entry: Entry
    qos: Qos


Ledger = dict[Party, list[Held]]


@cache
def _party(protocol: Protocol, interface: str | None) -> tuple[Party, bool]:
    """And whether a session may have several of its kind."""
    holder, system = protocol.holder(interface), "" if protocol.side in BY_CONVERSATION else protocol.system
    return Party(holder, system, None), holder is Holder.USER_PLANE or (holder is Holder.SERVING and not interface)


def party_of(entry: Entry, interface: str | None = None) -> Party:
    """`interface` is for an entry that does not show its own."""
    party, is_one_of_many = _party(entry.protocol, entry.event.interface or interface)
    return party._replace(node=entry.leg) if is_one_of_many else party


def is_aside(holder: Holder) -> bool:
    """Whether it lies beside the way from the gateway to the UE."""
    return holder < Holder.GATEWAY or holder is Holder.USER_PLANE


def is_word(entry: Entry) -> bool:
    """Whether the entry gives a QoS, rather than asking for one or naming one in passing."""
    if entry.event.action in _NO_WORD or entry.is_wish:
        return False
    return entry.outcome != "refused" or entry.procedure is None or entry.procedure.outcome == "refused"  # or withdrawn


def is_in_force(entry: Entry) -> bool:
    """A refused value is nobody's. Until its answer comes, a change is not in force, and a new bearer has no other."""
    if entry.outcome == "refused" or entry.event.repeat:
        return False
    if not is_word(entry):
        return entry.event.role == "subscribed" and entry.protocol.side is Side.POLICY
    procedure = entry.procedure
    if procedure is None or procedure.outcome == "accepted":
        return True
    return procedure.outcome is None and (procedure.is_creation or entry.protocol.side in BY_CONVERSATION)


@lru_cache(maxsize=limits.CACHED_READINGS)
def by_scope(qos: Qos) -> tuple[Qos, Qos, Qos]:
    """The bearer's part of it, the session's, and the UE's."""
    parts: tuple[dict[str, Any], ...] = ({}, {}, {})
    for name, value in qos.signalled.items():
        parts[1 if name in AMBR else 2 if name in UE_AMBR else 0][name] = value
    bearer, session, ue = (
        qos if len(part) == len(qos.signalled) else shared(Qos(**part)) if part else NO_QOS for part in parts
    )
    return bearer, session, ue


@lru_cache(maxsize=limits.CACHED_READINGS)
def updated(held: Qos, given: Qos, voids: tuple[str, ...]) -> Qos:
    values = {name: value for name, value in held.signalled.items() if name not in voids} | dict(given.signalled)
    if held.mapped and given.mapped and held.mapped.get("id") == given.mapped.get("id"):
        values["mapped"] = {**held.mapped, **given.mapped}
    if FIVE_QI_TYPES.get(given.qci or 0) == NON_GBR:
        values = {name: value for name, value in values.items() if name not in BEARER_RATES or name in given.signalled}
    return shared(Qos(**values))


def folded(statements: Iterable[tuple[Qos, tuple[str, ...]]]) -> Qos:
    """Later statements override earlier ones. Each comes with the names of what it voids."""
    qos = NO_QOS
    for given, voids in statements:
        qos = given if qos is NO_QOS else updated(qos, given, voids)
    return qos


def enter(ledger: Ledger, party: Party, entry: Entry, given: Qos) -> None:
    timeline = ledger.get(party)
    if timeline is None:
        ledger[party] = [Held(entry.serial, entry, given)]
    else:
        timeline.append(Held(entry.serial, entry, updated(timeline[-1].qos, given, entry.step.reading.voids)))


def count_until(timeline: list[Any], serial: float) -> int:
    """How many items of a timeline, each of which starts with its serial, there were by then."""
    return len(timeline) if timeline and timeline[-1][0] <= serial else bisect_right(timeline, serial, key=_first)


def _first(item: Any) -> int:
    return item[0]  # type: ignore[no-any-return]


def held_at(timeline: list[Held], serial: float) -> Held | None:
    count = count_until(timeline, serial)
    return timeline[count - 1] if count else None


def words_at(ledger: Ledger, system: str, serial: float) -> list[Held]:
    """What each party held, the one whose word counts most last: the policy, the core, the radio side, the UE."""
    words: list[tuple[int, int, int, bool, Held]] = []
    has_own = False
    for party, timeline in ledger.items():
        if party.holder in _ON_THE_WAY and (count := count_until(timeline, serial)):
            held, has_own = timeline[count - 1], has_own or party.system == system
            words.append((held.entry.protocol.side, held.serial, len(words), party.system in (system, ""), held))
    words.sort()
    return [held for _, _, _, is_own, held in words if is_own or not has_own]


@lru_cache(maxsize=limits.CACHED_READINGS)
def overlaid(words: tuple[Qos, ...]) -> Qos:
    """Field by field the last word, less the rates that its class has no use for."""
    values: dict[str, Any] = {}
    for word in words:
        if word.qci is not None and word.mbr_dl is None and word.qci != values.get("qci", word.qci):
            values = {name: value for name, value in values.items() if name not in BEARER_RATES}
        is_best_effort = (word.profile or {}).get("traffic_class") in ("interactive", "background")
        if is_best_effort and word.qci is None and word.mbr_dl is not None:
            values = {name: value for name, value in values.items() if not name.startswith("gbr")}
        profile = {**values.get("profile", {}), **(word.profile or {})}
        values.update(word.signalled, **({"profile": profile} if profile else {}))
    return shared(Qos(**values))


def is_guaranteed(qos: Qos) -> bool:
    """No AMBR applies to such a bearer (TS 23.401 4.7.3, TS 23.501 5.7.2.6)."""
    if FIVE_QI_TYPES.get(qos.qci or 0) == GBR or any(isinstance(r, int) and r for r in (qos.gbr_dl, qos.gbr_ul)):
        return True
    return qos.qci is None and (qos.profile or {}).get("traffic_class") in ("conversational", "streaming")
