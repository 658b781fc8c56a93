"""Joins two records that turn out to be one bearer, or one subscriber."""

from bisect import insort
from operator import attrgetter
from typing import Final

from dissectors.model import limits
from dissectors.model.steps import Cause
from dissectors.tracking.lifecycle import displace
from dissectors.tracking.records import BY_SERIAL, Entry, Procedure, Scope, Subscriber, Track

_REFUSAL_SECONDS: Final = 2
_ID_USED_AGAIN: Final = Cause("its id is used again")


def may_be_one(first: Track, second: Track) -> bool:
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
    for entry in other.entries:
        entry.scope = kept
    kept.entries = _in_order(kept.entries, other.entries)
    kept.change = kept.change or other.change
    kept.findings += other.findings


def merge_tracks(first: Track, second: Track) -> Track:
    """Both have the same owner. What `first` says of the bearer counts."""
    kept, other, owner = first, second, first.owner
    if kept is other:
        return kept
    other.merged_into = kept
    owner.tracks.pop(other, None)
    owner.live.pop(other, None)
    if kept.id is None:
        kept.id, kept.space = other.id, other.space
    if other.id is not None:
        owner.slots[other.space, other.id] = kept
    existed_since = min(
        (entry.serial for entry in kept.created_on.values()), default=0 if kept.predates_capture else None
    )
    if other.id is None and not other.created_on and existed_since is not None and existed_since < other.born:
        # The network meets a wish for a new bearer by changing an old one.
        other.creation.is_creation, kept.change, other.creation = False, other.creation, Procedure()
    else:
        kept.kind = kept.kind or other.kind
        kept.linked_id, kept.linked = kept.linked_id or other.linked_id, kept.linked or other.linked
    kept.apn, kept.access = kept.apn or other.apn, kept.access or other.access
    kept.addresses = tuple(dict.fromkeys(kept.addresses + other.addresses))
    kept.born = max(kept.born, other.born) if kept.created_on or other.created_on else kept.born
    kept.state = "active" if other.state == "active" else kept.state
    kept.created_on |= other.created_on
    kept.predates_capture = (kept.predates_capture or other.predates_capture) and not kept.created_on
    kept.anchors = tuple(dict.fromkeys(kept.anchors + other.anchors))
    kept.has_moved |= other.has_moved
    kept.rules = None if kept.rules is None or other.rules is None else kept.rules | other.rules
    for entry in other.creation.entries:
        entry.procedure = kept.creation
    kept.creation.entries = _in_order(kept.creation.entries, other.creation.entries)
    kept.creation.outcome = kept.creation.outcome or other.creation.outcome
    _absorb(kept, other)
    return kept


def _is_one_refusal(first: Track, second: Track) -> bool:
    """Two interfaces with nothing in common refuse the same id at the same time."""
    is_apart = first.created_on.keys().isdisjoint(second.created_on)
    is_refused = first.state == second.state == "rejected"
    return is_refused and is_apart and abs(first.ended_at - second.ended_at) < _REFUSAL_SECONDS


def take_slot(track: Track) -> Track:
    """Enter a bearer under its id. One that holds the id already is the same bearer, or has ended unseen."""
    if track.id is None:
        return track
    slots, slot = track.owner.slots, (track.space, track.id)
    holder = slots.setdefault(slot, track)
    if holder is track:
        return track
    older, newer = (holder, track) if holder.born <= track.born else (track, holder)
    is_stale = older.born < track.owner.attached_at < newer.born
    if (may_be_one(older, newer) or _is_one_refusal(older, newer)) and not is_stale:
        return merge_tracks(older, newer)
    if older.is_live and newer.state == "rejected":
        slots[slot] = older
        return track
    slots[slot] = newer
    if older.is_live and newer.entries:  # TS 29.274 7.2.1, TS 29.060 7.3.1: the whole session, if it was the default
        displace(older, newer.entries[0], _ID_USED_AGAIN)
    return track


def _size(subscriber: Subscriber) -> int:
    return len(subscriber.tracks) + len(subscriber.conversations)


def merge_subscribers(kept: Subscriber, other: Subscriber) -> Subscriber:
    if kept is other:
        return kept
    if _size(other) > _size(kept):
        kept, other = other, kept
    other.merged_into = kept
    kept.imsi = kept.imsi or other.imsi
    kept.label = max(filter(None, (kept.label, other.label)), key=attrgetter("rank"), default=None)
    kept.claimed += other.claimed
    kept.connection = max(kept.connection, other.connection, key=lambda connection: connection[0])
    for presence in other.presence:
        insort(kept.presence, presence, key=BY_SERIAL)
    kept.attached_at = max(kept.attached_at, other.attached_at)
    kept.attached_elsewhere_at = max(kept.attached_elsewhere_at, other.attached_elsewhere_at)
    kept.latest = _in_order(kept.latest, other.latest)[-2 * limits.REQUESTS_PER_SUBSCRIBER :]
    for transaction, waiting in other.open.items():
        kept.open[transaction] = _in_order(kept.open.get(transaction, []), waiting)
    while len(kept.open) > limits.REQUESTS_PER_SUBSCRIBER:
        del kept.open[next(iter(kept.open))]
    kept.findings += other.findings
    kept.aliases = other.aliases | kept.aliases
    for space, scope in other.scopes.items():
        if kept.scopes.setdefault(space, scope) is not scope:
            _absorb(kept.scopes[space], scope)
    kept.conversations |= other.conversations
    if kept.ciphered and other.ciphered:
        first = min(kept.ciphered[0], other.ciphered[0], key=lambda found: found.frame or 0)
        kept.ciphered = first, kept.ciphered[1] + other.ciphered[1]
    kept.ciphered = kept.ciphered or other.ciphered
    kept.tracks |= other.tracks
    kept.live |= other.live
    for track in other.tracks:
        track.owner = kept
    for track in other.slots.values():
        take_slot(track.current())
    for collection in (other.tracks, other.live, other.slots, other.open, other.latest, other.findings):
        collection.clear()
    return kept
