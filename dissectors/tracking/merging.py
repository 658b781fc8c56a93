"""Joins two records that turn out to be one bearer, or one subscriber."""

from dataclasses import replace
from operator import attrgetter

from dissectors.model.names import RELEASE
from dissectors.model.values import NO_QOS
from dissectors.tracking.records import BY_SERIAL, Entry, Procedure, Subscriber, Track

_REFUSAL_SECONDS = 2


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


def merge_tracks(kept: Track, other: Track) -> Track:
    """Both have the same owner."""
    if kept is other:
        return kept
    owner = kept.owner
    other.merged_into = kept
    owner.tracks.remove(other)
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
    kept.apn, kept.address = kept.apn or other.apn, kept.address or other.address
    kept.born = max(kept.born, other.born) if kept.created_on or other.created_on else kept.born
    kept.state = "active" if other.state == "active" else kept.state
    kept.created_on |= other.created_on
    kept.predates_capture = (kept.predates_capture or other.predates_capture) and not kept.created_on
    kept.anchors += other.anchors
    kept.tunnels += other.tunnels
    kept.has_moved |= other.has_moved
    kept.change = kept.change or other.change
    kept.findings += other.findings
    for entry in other.entries:
        entry.track = kept
        if entry.procedure is other.creation:
            entry.procedure = kept.creation
    kept.entries = sorted(kept.entries + other.entries, key=BY_SERIAL)
    kept.creation.entries = sorted(kept.creation.entries + other.creation.entries, key=BY_SERIAL)
    kept.creation.outcome = kept.creation.outcome or other.creation.outcome
    return kept


def displace(track: Track, by: Entry, why: str) -> None:
    """End a bearer whose release the capture does not show."""
    track.ended_at = by.event.time
    if track.state == "active":
        track.state = "released"
        event = replace(by.event, action=RELEASE, id=track.id, role=None, qos=NO_QOS, cause=why)
        track.entries.append(Entry(by.serial, event, by.protocol, by.leg, NO_QOS, track))


def _is_one_refusal(first: Track, second: Track) -> bool:
    """Two interfaces with nothing in common refuse the same id at the same time."""
    is_simultaneous = abs((first.ended_at or 0) - (second.ended_at or 0)) < _REFUSAL_SECONDS
    is_apart = first.created_on.keys().isdisjoint(second.created_on)
    return first.state == second.state == "rejected" and is_simultaneous and is_apart


def take_slot(track: Track) -> Track:
    """Enter a bearer under its id. One that holds the id already is the same bearer, or has ended unseen."""
    if track.id is None:
        return track
    slots, slot = track.owner.slots, (track.space, track.id)
    holder = slots.setdefault(slot, track)
    if holder is track:
        return track
    older, newer = sorted((holder, track), key=attrgetter("born"))
    is_stale = older.born < track.owner.attached_at < newer.born
    if (may_be_one(older, newer) or _is_one_refusal(older, newer)) and not is_stale:
        return merge_tracks(older, newer)
    if older.is_live and newer.state == "rejected":
        slots[slot] = older
        return track
    slots[slot] = newer
    if older.is_live and newer.entries:
        displace(older, newer.entries[0], "its id is used again")
    return track


def merge_subscribers(kept: Subscriber, other: Subscriber) -> Subscriber:
    if kept is other:
        return kept
    if len(other.tracks) > len(kept.tracks):
        kept, other = other, kept
    other.merged_into = kept
    kept.imsi = kept.imsi or other.imsi
    kept.label = max(filter(None, (kept.label, other.label)), key=attrgetter("rank"), default=None)
    kept.claimed += other.claimed
    kept.connection = max(kept.connection, other.connection, key=lambda connection: connection[0])
    kept.attached_at = max(kept.attached_at, other.attached_at)
    kept.requests = sorted(kept.requests + other.requests, key=BY_SERIAL)
    kept.findings += other.findings
    kept.aliases = other.aliases | kept.aliases
    kept.asides = sorted(kept.asides + other.asides, key=BY_SERIAL)
    if kept.ciphered and other.ciphered:
        first = min(kept.ciphered[0], other.ciphered[0], key=lambda found: found.frame or 0)
        kept.ciphered = first, kept.ciphered[1] + other.ciphered[1]
    kept.ciphered = kept.ciphered or other.ciphered
    kept.tracks += other.tracks
    for track in other.tracks:
        track.owner = kept
    for track in other.slots.values():
        take_slot(track)
    other.tracks, other.slots, other.requests, other.findings = [], {}, [], []
    return kept
