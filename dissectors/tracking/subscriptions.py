"""Each default bearer gets the profile of its APN as it stood when the bearer was set up, and later changes.

What the policy says of the UE as a whole comes the same way.
"""

from bisect import bisect_left
from itertools import groupby
from operator import attrgetter

from dissectors.model.steps import Request
from dissectors.tracking.conversations import has_apn, is_of_ue
from dissectors.tracking.holders import is_guaranteed
from dissectors.tracking.placement import own_entries, place
from dissectors.tracking.records import BY_SERIAL, BY_TIME, Entry, Track
from dissectors.tracking.scopes import UeScope


def _apn(entry: Entry) -> str | None:
    return entry.step.apn if isinstance(entry.step, Request) else None


def _fitting(messages: list[list[Entry]], track: Track) -> list[Entry]:
    fitting = []
    for profiles in messages:
        profiles = [entry for entry in profiles if (entry.protocol.system == "5gs") == (track.system == "5gs")]
        own = [entry for entry in profiles if _apn(entry) and has_apn(track, _apn(entry))]
        own = own or [entry for entry in profiles if _apn(entry) == "*"]
        fitting += own * (len(own) == 1) or [entry for entry in profiles if not _apn(entry)]
    return fitting


def _without_relayed(part: list[Entry]) -> list[Entry]:
    """A node that fetches a subscription to pass it on has the last word."""
    kept: list[Entry] = []
    for entry in part:
        while kept and _is_source_of(kept[-1], entry):
            kept.pop()
        kept.append(entry)
    return kept


def _is_source_of(earlier: Entry, later: Entry) -> bool:
    is_passed_on = earlier.leg != later.leg and later.scope.entries[0].serial < earlier.serial  # asked first
    return is_passed_on and earlier.effective.signalled.keys() <= later.effective.signalled.keys()


def join_subscriptions(ue: UeScope) -> None:
    entries = [entry for each in ue.subscriber.conversations.values() if is_of_ue(each) for entry in each.entries]
    for role in ("subscribed", "granted"):
        if stated := [entry for entry in entries if entry.event.role == role]:
            _join(ue, stated)


def _join(ue: UeScope, stated: list[Entry]) -> None:
    stated.sort(key=BY_SERIAL)
    messages = [list(group) for _, group in groupby(stated, key=attrgetter("event.file", "event.frame", "scope"))]
    by_apn: dict[object, tuple[list[Entry], list[list[Entry]]]] = {}
    for track in ue.bearers:
        if track.kind == "dedicated" or (track.kind is None and is_guaranteed(track.entries[0].effective)):
            continue
        if (track.apn, track.system) not in by_apn:
            fitting = _fitting(messages, track)
            # A subscription may come in parts: the UE-AMBR in one message, and the profile in another.
            parts = [[entry for entry in fitting if bool(_apn(entry)) == is_profile] for is_profile in (False, True)]
            parts = list(map(_without_relayed, parts))
            by_apn[track.apn, track.system] = sorted(parts[0] + parts[1], key=BY_SERIAL), parts
        fitting, parts = by_apn[track.apn, track.system]
        set_up = (own_entries(track.creation.entries) or own_entries(track.entries) or track.entries)[-1].serial
        before = [part[at - 1] for part in parts if (at := bisect_left(part, set_up, key=BY_SERIAL))]
        if len(before) == 2 and before[0].serial < before[1].serial and before[1].effective.ue_ambr_dl is not None:
            del before[0]
        start = bisect_left(fitting, set_up, key=BY_SERIAL) if track.state != "requested" else len(fitting)
        later = fitting[start : bisect_left(fitting, track.ended_at, lo=start, key=BY_TIME)]
        for entry in (*before, *later):
            place(track, entry, entry.effective)
