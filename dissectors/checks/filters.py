"""Must the UE reject a filter, and do all interfaces give a bearer the same ones?"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from operator import attrgetter
from typing import Final

from dissectors.checks import filter_rules
from dissectors.checks.places import bearer_of, on, place
from dissectors.checks.sight import SETTLE_SECONDS, Horizon, could_be_told, is_unsettled
from dissectors.model.filters import Filter, FilterChange, unmatched
from dissectors.model.findings import FILTER_INVALID, MISMATCH_FILTER, finding
from dissectors.model.messages import Holder
from dissectors.model.steps import Request, RuleStep, Standing
from dissectors.model.values import Action, Finding
from dissectors.model.words import hop_text
from dissectors.tracking.holders import count_until, is_aside
from dissectors.tracking.placement import NEAR_SECONDS
from dissectors.tracking.records import Entry
from dissectors.tracking.rows import filter_timelines, filters_at, filters_in
from dissectors.tracking.scopes import BearerScope, FilterState, SessionScope

_NEAR: Final = 8  # so many changes on each side are looked at
_MOST_LIVE: Final = 16
_NAMED: Final = 3


def filter_findings(session: SessionScope, horizon: Horizon) -> Iterator[Finding]:
    if session.proposed_rules:
        yield from _invalid_rules(session)
    live: list[BearerScope] = []
    for bearer in session.bearers:
        if bearer.proposed_filters:
            began = bearer.track.entries[0].event.time
            live = [each for each in live[-_MOST_LIVE:] if each.track.ended_at > began]
            yield from _invalid_tfts(bearer, live)
            live.append(bearer)
            yield from list(_mismatches(bearer)) or _not_passed_on(bearer, horizon)


def _changes(state: FilterState) -> tuple[FilterChange, ...]:
    step = state.entry.step
    return step.filters if isinstance(step, Request | RuleStep) else ()


def _invalid(entry: Entry, text: str, clause: str | None) -> Finding:
    return finding(FILTER_INVALID, entry.event, f"{hop_text(entry.event)} {entry.event.message}: {text}", clause)


def _invalid_tfts(bearer: BearerScope, others: list[BearerScope]) -> Iterator[Finding]:
    """Those that the UE gets; failing that, those nearest to it."""
    track, said = bearer.track, set()
    states = [state for state in bearer.proposed_filters if not isinstance(_changes(state)[0].group, int)]
    given = [
        state.entry.holder for state in states if state.entry.event.role == "granted" and state.entry.original is None
    ]
    for state in states:
        entry, change = state.entry, _changes(state)[0]
        faults: Sequence[tuple[str, str | None]] = []
        if entry.original:
            faults = [(text, None) for each in _changes(state) for text in each.faults]
        elif entry.is_wish and entry.holder is Holder.UE:
            faults = list(filter_rules.lone_faults([change], is_from_ue=True))
        elif (
            given
            and entry.holder is max(given)
            and entry.event.role == "granted"
            and entry.event.action is not Action.RESTORE
        ):
            neighbours = [
                (other.track.id, each)
                for other in others
                if other.track.id is not None and other.track.ended_at > entry.event.time
                for each in filters_at(other, entry.serial) or ()
            ]
            is_set_up, addresses = entry.event.action is Action.CREATE, bearer.session.addresses
            found = filter_rules.tft_faults(
                change, state.before, track.kind, addresses, is_set_up=is_set_up, neighbours=neighbours
            )
            faults = [(text, clause if entry.protocol.system == "eps" else None) for text, clause in found]
        for text, clause in faults:
            if text not in said:
                said.add(text)
                yield on(bearer, _invalid(entry, text, clause))


def _invalid_rules(session: SessionScope) -> Iterator[Finding]:
    ue, said = session.ue, set()
    nearest = max(state.entry.holder for state in session.proposed_rules)
    states = [state for state in session.proposed_rules if state.entry.holder is nearest]
    is_all_known = not session.root.predates_capture and not ue.subscriber.ciphered
    for _, group in groupby(states, key=attrgetter("entry.event.file", "entry.event.frame")):
        own = list(group)
        entries = {id(change): state.entry for state in own for change in _changes(state)}
        changes, first = [change for state in own for change in _changes(state)], own[0].entry
        if first.event.action is Action.ASK:
            faults = [(None, text, clause) for text, clause in filter_rules.lone_faults(changes, is_from_ue=True)]
        else:
            is_set_up = isinstance(first.step, Request) and first.step.standing is Standing.SETTLED
            found = filter_rules.rule_faults(
                changes, own[0].before, session.addresses, is_set_up=is_set_up, is_all_known=is_all_known
            )
            faults = list(found)  # type: ignore[arg-type]
        for change, text, clause in faults:
            if text not in said:
                said.add(text)
                entry = entries.get(id(change), first)
                yield on(bearer_of(ue, entry), _invalid(entry, text, clause))


def _mismatches(bearer: BearerScope) -> Iterator[Finding]:
    """Each party's filters against those of the nearest party before it. The user plane's are held against the UE's."""
    track = bearer.track
    timelines = dict(filter_timelines(bearer))
    if track.state == "rejected":
        timelines = {
            bearer.session.ue.party(state.entry): [state]
            for state in bearer.proposed_filters
            if not state.entry.is_wish
        }
    if len(timelines) < 2 or _are_all_alike(bearer):
        return
    said = set()
    for state in bearer.proposed_filters:
        entry = state.entry
        if (
            entry.is_wish
            or (entry.step.action is not entry.event.action and not entry.original)
            or entry.event.time >= track.ended_at
        ):
            continue
        holder = entry.holder
        before = [
            party
            for party in timelines
            if party.holder < holder or (party.holder is holder and entry.event.action is Action.RESTORE)
        ]
        for party in sorted(before, key=lambda party: -party.holder)[:1]:
            if (is_aside(holder) or is_aside(party.holder)) and (
                track.kind != "dedicated" or _has_unknown_rules(bearer)
            ):
                continue
            own = _settled(timelines.get(bearer.session.ue.party(entry), []), state)
            found = _against(bearer, own, _around(timelines[party], entry))
            if found and (key := found.text.partition(" is in ")[0]) not in said:
                said.add(key)
                yield on(bearer, found)


def _not_passed_on(bearer: BearerScope, horizon: Horizon) -> Iterator[Finding]:
    """A change after which the next party on the way to the UE hears nothing."""
    track, timelines = bearer.track, filter_timelines(bearer)
    if track.kind != "dedicated" or _has_unknown_rules(bearer) or _are_all_alike(bearer):
        return
    for state in bearer.proposed_filters:
        entry, time = state.entry, state.entry.event.time
        deadline = time + SETTLE_SECONDS
        if not state.before or entry.step.action is not Action.MODIFY or entry.outcome == "refused" or entry.is_open:
            continue
        later = [party for party in timelines if entry.holder < party.holder <= Holder.UE]
        if not later or track.ended_at <= deadline or is_unsettled(bearer, time, deadline):
            continue
        party = min(later, key=lambda party: party.holder)
        own = _settled(timelines.get(bearer.session.ue.party(entry), []), state)
        at = count_until(timelines[party], entry.serial)
        is_told = any(
            abs(each.entry.event.time - time) < SETTLE_SECONDS for each in timelines[party][max(0, at - 1) : at + 1]
        )
        is_due = at and not is_told and could_be_told(bearer.session, party.holder, entry, horizon)
        if is_due and (found := _against(bearer, own, timelines[party][at - 1 : at])):
            yield on(bearer, found)
            return


def _are_all_alike(bearer: BearerScope) -> bool:
    """As where one TFT is passed from hop to hop."""
    first = bearer.proposed_filters[0].after
    return not bearer.session.rules and all(state.after == first for state in bearer.proposed_filters)


def _has_unknown_rules(bearer: BearerScope) -> bool:
    return bearer.track.predates_capture or any(binding.is_opaque for binding in bearer.bindings[:_MOST_LIVE])


def _settled(timeline: list[FilterState], state: FilterState) -> list[FilterState]:
    """A party may get one change in several steps, as the user plane does for its two directions."""
    at = count_until(timeline, state.serial)
    return [
        state,
        *(each for each in timeline[at : at + _NEAR] if each.entry.event.time - state.entry.event.time < NEAR_SECONDS),
    ]


def _around(timeline: list[FilterState], entry: Entry) -> list[FilterState]:
    """What a party has at the entry's time comes first; then what it has shortly before or after."""
    at, time = count_until(timeline, entry.serial - 1), entry.event.time
    later = [each for each in timeline[at : at + _NEAR] if each.entry.event.time - time < SETTLE_SECONDS]
    start = max(0, at - _NEAR)
    pairs = zip(timeline[start : max(0, at - 1)], timeline[start + 1 : at], strict=False)
    earlier = [each for each, following in pairs if time - following.entry.event.time < SETTLE_SECONDS]
    held = timeline[max(0, at - 1) : at]
    if (
        entry.holder is Holder.USER_PLANE
        and not later
        and not (held and time - held[0].entry.event.time < NEAR_SECONDS)
    ):
        return []  # it is told first, and the capture does not show the others being told
    return [*(later if entry.holder is Holder.USER_PLANE else ()), *held, *earlier, *later]


def _against(bearer: BearerScope, ours: list[FilterState], theirs: list[FilterState]) -> Finding | None:
    differences = [_difference(bearer, own, other) for own in ours for other in theirs]
    if not differences or not all(any(each) for each in differences):
        return None
    (extra, missing), event, other = differences[0], ours[0].entry.event, theirs[0].entry.event
    sides = [(extra, event, other), (missing, other, event)]
    texts = [
        f"{'; '.join(each.text() for each in filters[:_NAMED])}{' and more' * (len(filters) > _NAMED)}"
        f" is in {place(has, event)}, but not in {place(lacks, event)}"
        for filters, has, lacks in sides
        if filters
    ]
    return finding(MISMATCH_FILTER, event, "the filters differ: " + "; and ".join(texts))


def _difference(bearer: BearerScope, own: FilterState, other: FilterState) -> tuple[list[Filter], list[Filter]]:
    """Those that only the first has, and those that only the second has."""
    if not all(group.is_whole for state in (own, other) for group in state.after):
        return [], []
    addresses = bearer.session.addresses
    first, second = filters_in(own, bearer.track), filters_in(other, bearer.track)
    if first == second:
        return [], []
    extra, missing = unmatched(first, second, addresses), unmatched(second, first, addresses)
    # A rule or a PDR may leave out a direction: the gateway adds a filter for it, or the tunnel tells the bearer.
    if is_aside(other.entry.holder):
        extra = _in_directions(extra, second, addresses)
    if is_aside(own.entry.holder):
        missing = _in_directions(missing, first, addresses)
    if bearer.track.system == "5gs":  # TS 23.501 5.7.1.5: the UE needs only those for the uplink
        if own.entry.holder is Holder.UE and is_aside(other.entry.holder):
            missing = [each for each in missing if each.direction != "downlink"]
        elif other.entry.holder is Holder.UE and is_aside(own.entry.holder):
            extra = [each for each in extra if each.direction != "downlink"]
    return extra, missing


def _in_directions(filters: list[Filter], theirs: list[Filter], addresses: Sequence[str]) -> list[Filter]:
    ways = {each.direction for each in theirs}
    if "both" in ways or len(ways) != 1:
        return filters if ways else []
    (way,) = ways
    return unmatched(
        [replace(each, direction=way) for each in filters if each.direction in (way, "both")], theirs, addresses
    )
