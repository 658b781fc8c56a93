"""Each default bearer gets the profile of its APN and slice as it stood when the bearer was set up, and later changes.

What the policy says of the UE as a whole comes the same way.
"""

from bisect import bisect_left
from itertools import groupby
from operator import attrgetter

from dissectors.model.qos import is_guaranteed
from dissectors.model.steps import Request
from dissectors.model.values import Slice
from dissectors.tracking.ledger import BY_SERIAL, BY_TIME
from dissectors.tracking.policy.placement import on_path, place
from dissectors.tracking.policy.sessions import ANY_APN, has_apn, is_of_ue
from dissectors.tracking.records import BearerRecord, Entry, Subscriber


def _apn(entry: Entry) -> str | None:
    return entry.step.apn if isinstance(entry.step, Request) else None


def _slice(entry: Entry) -> Slice | None:
    return entry.step.slice if isinstance(entry.step, Request) else None


def _fitting(messages: list[list[Entry]], bearer: BearerRecord) -> list[Entry]:
    fitting = []
    for profiles in messages:
        profiles = [entry for entry in profiles if entry.protocol.system.has_sessions_of(bearer.system)]
        on_slice = [entry for entry in profiles if _slice(entry) in (None, bearer.session.slice or _slice(entry))]
        own = [entry for entry in on_slice if _apn(entry) and has_apn(bearer.session, _apn(entry))]
        own = own or [entry for entry in on_slice if _apn(entry) == ANY_APN]
        if len({entry.effective for entry in own}) == 1:
            fitting.append(own[0])
        else:
            fitting += [entry for entry in profiles if not _apn(entry)]
    return fitting


def _without_relayed(part: list[Entry]) -> list[Entry]:
    """A node that fetches a subscription to pass it on counts."""
    kept: list[Entry] = []
    for entry in part:
        while kept and _is_source_of(kept[-1], entry):
            kept.pop()
        kept.append(entry)
    return kept


def _is_source_of(earlier: Entry, later: Entry) -> bool:
    is_passed_on = earlier.leg != later.leg and later.scope.entries[0].serial < earlier.serial  # asked first
    return is_passed_on and earlier.effective.signalled.keys() <= later.effective.signalled.keys()


def join_subscriptions(ue: Subscriber) -> None:
    entries = [entry for each in ue.policy_sessions.values() if is_of_ue(each) for entry in each.entries]
    for role in ("subscribed", "granted"):
        if stated := [entry for entry in entries if entry.event.role == role]:
            _join(ue, stated)


def _join(ue: Subscriber, stated: list[Entry]) -> None:
    stated.sort(key=BY_SERIAL)
    messages = [list(group) for _, group in groupby(stated, key=attrgetter("event.file", "event.frame", "scope"))]
    by_apn: dict[object, tuple[list[Entry], list[list[Entry]]]] = {}
    for bearer in ue.bearers:
        if bearer.kind == "dedicated" or (bearer.kind is None and is_guaranteed(bearer.entries[0].effective)):
            continue
        key = bearer.session.apn, bearer.session.slice, bearer.system
        if key not in by_apn:
            fitting = _fitting(messages, bearer)
            # A subscription may come in parts: the UE-AMBR in one message, and the profile in another.
            parts = [[entry for entry in fitting if bool(_apn(entry)) == is_profile] for is_profile in (False, True)]
            parts = list(map(_without_relayed, parts))
            by_apn[key] = sorted(parts[0] + parts[1], key=BY_SERIAL), parts
        fitting, parts = by_apn[key]
        set_up = (on_path(bearer.creation.entries) or on_path(bearer.entries) or bearer.entries)[-1].serial
        before = [part[at - 1] for part in parts if (at := bisect_left(part, set_up, key=BY_SERIAL))]
        if len(before) == 2 and before[0].serial < before[1].serial and before[1].effective.ue_ambr_dl is not None:
            del before[0]
        start = bisect_left(fitting, set_up, key=BY_SERIAL) if bearer.state != "requested" else len(fitting)
        later = fitting[start : bisect_left(fitting, bearer.ended_at, lo=start, key=BY_TIME)]
        for entry in (*before, *later):
            place(bearer, entry, entry.effective)
