"""Joins two records that turn out to be one bearer, or one subscriber."""

from bisect import insort
from operator import attrgetter
from typing import Final

from dissectors.model import timers
from dissectors.model.messages import Side
from dissectors.model.steps import Cause
from dissectors.tracking import lifecycle
from dissectors.tracking.ledger import BY_SERIAL
from dissectors.tracking.records import BearerRecord, Entry, Procedure, Scope, Subscriber

_ID_USED_AGAIN: Final = Cause("its id is used again")


def may_be_one(first: BearerRecord, second: BearerRecord) -> bool:
    """Whether two records can be two interfaces' views of one lifetime."""
    if not (first.is_live and second.is_live and first.owner.may_be(second.owner)):
        return False
    if None not in (first.id, second.id) and (first.space, first.id) != (second.space, second.id):
        return False
    older, newer = (first, second) if first.born <= second.born else (second, first)
    if newer.created_on and older.predates_capture:
        return False
    return first.created_on.keys().isdisjoint(second.created_on)


def _in_order(first: list[Entry], second: list[Entry]) -> list[Entry]:
    """In the time that the shorter list takes."""
    longer, shorter = (first, second) if len(first) >= len(second) else (second, first)
    for entry in shorter:
        insort(longer, entry, key=BY_SERIAL)
    return longer


def _absorb(kept: Scope, other: Scope) -> None:
    other.merged_into = kept
    for entry in other.entries:
        if entry.scope is other:
            entry.scope = kept
    kept.entries = _in_order(kept.entries, other.entries)
    kept.change = kept.change or other.change


def merge_bearers(kept: BearerRecord, other: BearerRecord) -> BearerRecord:
    """Both have the same owner. What `kept` says of the bearer counts."""
    owner = kept.owner
    owner.lifetimes.pop(other, None)
    owner.live.pop(other, None)
    if kept.id is None:
        kept.id, kept.space = other.id, other.space
    if other.id is not None:
        owner.slots[other.space, other.id] = kept
    existed_since = min(
        (entry.serial for entry in kept.created_on.values()), default=0 if kept.predates_capture else None
    )
    if other.id is None and not other.created_on and existed_since is not None and existed_since < other.born:
        # The network meets a request for a new bearer by changing an old one.
        other.creation.is_creation, kept.change, other.creation = False, other.creation, Procedure()
    else:
        kept.kind, kept.linked_id = kept.kind or other.kind, kept.linked_id or other.linked_id
        if kept.is_root and not other.is_root:
            lifecycle.join(kept, other.session)
    if other.session is kept.session and other.is_root:
        kept.session.root = kept
    lifecycle.join(other, kept.session)
    kept.born = max(kept.born, other.born) if kept.created_on or other.created_on else kept.born
    kept.state = "active" if other.state == "active" else kept.state
    kept.created_on |= other.created_on
    kept.rival = kept.rival or other.rival
    kept.predates_capture = (kept.predates_capture or other.predates_capture) and not kept.created_on
    kept.rules = None if kept.rules is None or other.rules is None else kept.rules | other.rules
    for entry in other.creation.entries:
        entry.procedure = kept.creation
    kept.creation.entries = _in_order(kept.creation.entries, other.creation.entries)
    kept.creation.requests |= other.creation.requests
    kept.creation.outcome = kept.creation.outcome or other.creation.outcome
    _absorb(kept, other)
    return kept


def merged_with(bearer: BearerRecord, others: list[BearerRecord]) -> BearerRecord:
    """With those of the others that can be the same bearer."""
    bearer = bearer.current()
    for other in map(BearerRecord.current, others):
        if other is not bearer and may_be_one(bearer, other):
            merge_bearers(bearer, other)
    return bearer


def _is_one_refusal(first: BearerRecord, second: BearerRecord) -> bool:
    """Two interfaces with nothing in common refuse the same id at the same time."""
    is_apart = first.created_on.keys().isdisjoint(second.created_on)
    is_refused = first.state == second.state == "rejected"
    return is_refused and is_apart and abs(first.ended_at - second.ended_at) < timers.RELAY


def take_slot(bearer: BearerRecord) -> None:
    """Enter a bearer under its id. One that holds the id already is the same bearer, or has ended unseen."""
    slots, slot = bearer.owner.slots, (bearer.space, bearer.id)
    if bearer.id is None or (holder := slots.setdefault(slot, bearer)) is bearer:
        _settle_rivalry(bearer)
        return
    older, newer = (holder, bearer) if holder.born <= bearer.born else (bearer, holder)
    is_stale = older.born < bearer.owner.attached_at < newer.born
    if (may_be_one(older, newer) or _is_one_refusal(older, newer)) and not is_stale:
        merge_bearers(older, newer)
    elif older.is_live and newer.state == "rejected":
        slots[slot] = older
    else:
        slots[slot] = newer
        if older.is_live and newer.entries:
            # TS 29.274 7.2.1, TS 29.060 7.3.1: a gateway deletes the old session before it answers.
            is_at_gateway = newer.kind != "dedicated" and newer.entries[-1].protocol.side is Side.CORE
            if is_stale or is_at_gateway or older.state != "active":
                lifecycle.displace(older, newer.entries[0], _ID_USED_AGAIN)
            else:
                newer.rival = older
                _settle_rivalry(newer)


def _settle_rivalry(bearer: BearerRecord) -> None:
    """Only a set-up that succeeds takes the id from a live bearer."""
    rival = bearer.rival and bearer.rival.current()
    if rival and rival.is_live and bearer.state == "rejected":
        bearer.owner.slots[bearer.space, bearer.id] = rival
    elif rival and rival.is_live and bearer.state != "requested":
        lifecycle.displace(rival, bearer.entries[0], _ID_USED_AGAIN)


def _size(subscriber: Subscriber) -> int:
    return len(subscriber.lifetimes) + len(subscriber.policy_sessions)


def merge_subscribers(kept: Subscriber, other: Subscriber) -> Subscriber:
    if kept is other:
        return kept
    if _size(other) > _size(kept):
        kept, other = other, kept
    _absorb(kept, other)
    kept.imsi, kept.msisdn = kept.imsi or other.imsi, kept.msisdn or other.msisdn
    kept.label = max(filter(None, (kept.label, other.label)), key=attrgetter("rank"), default=None)
    kept.claimed += other.claimed
    kept.connection = max(kept.connection, other.connection, key=lambda connection: connection[0])
    for presence in other.presence:
        insort(kept.presence, presence, key=BY_SERIAL)
    kept.attached_at = max(kept.attached_at, other.attached_at)
    kept.attached_elsewhere_at = max(kept.attached_elsewhere_at, other.attached_elsewhere_at)
    for transaction, waiting in other.open.items():
        kept.open[transaction] = _in_order(kept.open.get(transaction, []), waiting)
    kept.asked |= other.asked
    kept.overdue |= other.overdue
    kept.unreadable += other.unreadable
    kept.is_half |= other.is_half
    kept.findings += other.findings
    kept.aliases = other.aliases | kept.aliases
    kept.pdu_sessions = other.pdu_sessions | kept.pdu_sessions
    kept.policy_sessions |= other.policy_sessions
    if kept.ciphered and other.ciphered:
        first = min(kept.ciphered[0], other.ciphered[0], key=attrgetter("time"))
        kept.ciphered = first, kept.ciphered[1] + other.ciphered[1]
    kept.ciphered = kept.ciphered or other.ciphered
    kept.lifetimes |= other.lifetimes
    kept.live |= other.live
    for bearer in other.lifetimes:
        bearer.owner = kept
    for bearer in other.slots.values():
        take_slot(bearer.current())
    for collection in (other.lifetimes, other.live, other.slots, other.open, other.asked, other.findings):
        collection.clear()
    return kept
