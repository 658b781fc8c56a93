"""Joins what the HSS, the PCRF and the user plane say to bearers.

They name no bearer id and often speak before the bearer exists, so this runs once the whole trace is read. It never
makes a row: what matches no bearer shows in the events alone.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from operator import attrgetter
from typing import Final

from dissectors.model.messages import Key
from dissectors.model.values import Qos
from dissectors.tracking.merging import merge_subscribers
from dissectors.tracking.names import MENTION, POLICY, RELEASE, USER_PLANE
from dissectors.tracking.records import Aside, Entry, Procedure, Subscriber, Track
from scapy_layers.identities import apn_network_identifier
from scapy_layers.rates import BEARER_RATES

_AHEAD_SECONDS: Final = 10  # a policy may wait this long for an idle UE to be paged
_NEAR_SECONDS: Final = 2
_SERIAL: Final = attrgetter("serial")


def join_asides(subscribers: list[Subscriber]) -> None:
    speaking = [(subscriber, subscriber.asides) for subscriber in subscribers if subscriber.asides]
    by_place: dict[Key, list[Track]] = {}
    if any(aside.step.role != "subscribed" for _, asides in speaking for aside in asides):
        for track in (track for subscriber in subscribers for track in subscriber.tracks):
            for place in filter(None, {track.address, *track.tunnels}):
                by_place.setdefault(place, []).append(track)
    for subscriber, asides in speaking:
        conversations: dict[Key, list[Aside]] = {}
        for aside in asides:
            if aside.step.role != "subscribed":
                conversations.setdefault(aside.conversation, []).append(aside)
        for conversation in conversations.values():
            if root := _session(subscriber.current(), conversation, by_place):
                merge_subscribers(root.owner, subscriber.current())
                _join_session(root.current(), conversation)
    for subscriber, asides in speaking:
        _join_subscription(subscriber.current(), [aside for aside in asides if aside.step.role == "subscribed"])


def _add(track: Track, aside: Aside, effective: Qos, procedure: Procedure | None = None) -> None:
    event = replace(aside.event)
    entry = Entry(aside.serial, event, aside.protocol, aside.leg, effective, track, procedure)
    for entries in (track.entries, *([procedure.entries] if procedure else [])):
        entries.append(entry)
        entries.sort(key=_SERIAL)
    track.findings += aside.findings


def _own(entries: list[Entry]) -> list[Entry]:
    return [entry for entry in entries if POLICY < entry.protocol.side < USER_PLANE]


def _has_apn(track: Track, apn: str | None) -> bool:
    return not apn or not track.apn or apn_network_identifier(apn) == apn_network_identifier(track.apn)


def _join_subscription(subscriber: Subscriber, asides: list[Aside]) -> None:
    """Each default bearer gets the profile of its APN as it stood when the bearer was set up, and later changes."""
    messages = [list(group) for _, group in groupby(asides, key=lambda aside: (aside.event.frame, aside.conversation))]
    for track in subscriber.tracks:
        if track.kind == "dedicated" or track.system == "5gs":
            continue
        fitting = []
        for profiles in messages:
            named = [aside for aside in profiles if _has_apn(track, aside.step.apn)]
            named = named or [aside for aside in profiles if aside.step.apn == "*"]
            fitting += named * (len(named) == 1)
        set_up = (_own(track.creation.entries) or _own(track.entries))[-1].serial
        before = [aside for aside in fitting if aside.serial < set_up][-1:]
        later = [
            aside for aside in fitting if aside.serial > set_up and aside.event.time < (track.ended_at or float("inf"))
        ]
        for aside in before + later:
            _add(track, aside, aside.step.reading.effective)


def _rank(track: Track, first: Aside) -> tuple[int, int] | None:
    """How well a bearer's lifetime fits a conversation that begins with `first`. Lower is better."""
    born, creation = _own(track.entries)[0], _own(track.creation.entries)
    if born.serial < first.serial:
        if creation and first.serial < creation[-1].serial:
            return 0, -born.serial
        return (2, -born.serial) if track.ended_at is None or track.ended_at >= first.event.time else None
    if first.step.is_settled and born.event.time - first.event.time < _AHEAD_SECONDS:
        return 1, born.serial
    return (3, born.serial) if track.predates_capture else None


def _root(track: Track) -> Track:
    return track.linked.current() if track.linked else track


def _session(subscriber: Subscriber, conversation: list[Aside], by_place: dict[Key, list[Track]]) -> Track | None:
    """The default bearer of the session that a conversation is about: by tunnel, by UE address, or by IMSI and APN."""
    steps = [aside.step for aside in conversation]
    apn = next((step.apn for step in steps if step.apn), None)
    ways: list[Iterable[Track]] = [
        (track for step in steps for key in step.tunnels for track in by_place.get(key, ())),
        (track for address in {step.address for step in steps} for track in by_place.get(address, ())),
        (track for track in subscriber.tracks if track.kind != "dedicated" and (apn or len(subscriber.slots) == 1)),
    ]
    for tracks in ways:
        roots = {_root(track.current()) for track in tracks}
        ranked = [
            (rank, root) for root in roots if (rank := _rank(root, conversation[0])) and root.owner.may_be(subscriber)
        ]
        ranked = sorted((pair for pair in ranked if _has_apn(pair[1], apn)), key=lambda pair: pair[0])
        if ranked and all(root.owner is ranked[0][1].owner for rank, root in ranked if rank[0] == ranked[0][0][0]):
            return ranked[0][1]
    return None


def _nearest(track: Track, aside: Aside) -> tuple[float, Procedure] | None:
    """The procedure that carries out what the aside says, or that it carries out, and how far apart the two are."""
    found = []
    for procedure in dict.fromkeys(entry.procedure for entry in track.entries if not entry.is_shared):
        if procedure and (own := _own(procedure.entries)):
            before, after = own[0].event.time - aside.event.time, aside.event.time - own[-1].event.time
            if aside.protocol.side is POLICY:
                fits = aside.serial < own[-1].serial and before < _AHEAD_SECONDS
            else:
                fits = max(before, after) < _NEAR_SECONDS
            found += [(max(0.0, before, after), procedure)] * fits
    return min(found, key=lambda pair: pair[0], default=None)


def _bearer(members: list[Track], aside: Aside, tunnels: set[Key], is_alone: bool) -> Track | None:
    """The bearer of a rule or a QER."""
    qos, near = (
        aside.step.reading.effective,
        {track: found[0] for track in members if (found := _nearest(track, aside))},
    )
    present = [track for track in members if track in near or (_rank(track, aside) or (1,))[0] in (0, 2)]

    def has(track: Track, name: str) -> bool:
        return any(getattr(entry.effective, name) == getattr(qos, name) for entry in _own(track.entries))

    if aside.protocol.side is USER_PLANE:
        by_qfi = [track for track in present if track.system == "5gs" and track.id == aside.step.id]
        ways = [by_qfi, [track for track in present if track.system != "5gs" and tunnels.intersection(track.tunnels)]]
    else:
        same_class = [track for track in present if qos.qci is not None and has(track, "qci")]
        ways = [[track for track in same_class if has(track, "arp")], same_class]
    new = [track for track, gap in near.items() if track.kind == "dedicated" and gap < _NEAR_SECONDS]
    ways.append(new if is_alone and len(new) == 1 and aside.step.kind == "dedicated" else [])
    best = next(filter(None, ways), [])
    return min(best, key=lambda track: near.get(track, float("inf")), default=None)


def _total(parts: Iterable[Qos], latest: Qos) -> Qos:
    """TS 23.203 6.1.1.4: the rates of a GBR bearer are the sums over its rules."""
    rates = {name: [rate for part in parts if isinstance(rate := getattr(part, name), int)] for name in BEARER_RATES}
    return Qos(**{**latest.signalled, **{name: sum(each) for name, each in rates.items() if each}})


def _join_session(root: Track, conversation: list[Aside]) -> None:
    members = [track for track in root.owner.tracks if _root(track) is root]
    parts: dict[Track, dict[Key, Qos]] = {}
    for aside in conversation:
        step, effective = aside.step, aside.step.reading.effective
        holder = next((track for track, own in parts.items() if step.alias in own), None)
        if step.action is RELEASE and holder:
            del parts[holder][step.alias]
        if not step.reading.qos:
            continue
        track: Track | None = root
        if step.kind != "default":
            tunnels = {key for each in conversation if each.step.alias == step.alias for key in each.step.tunnels}
            is_alone = (
                sum(each.event.frame == aside.event.frame and each.step.kind == "dedicated" for each in conversation)
                == 1
            )
            is_held = holder and (holder.ended_at is None or holder.ended_at > aside.event.time)
            track = holder if is_held else _bearer(members, aside, tunnels, is_alone)
        if track is None:
            continue
        if step.kind != "default" and (track.kind == "default" or not effective):
            # The limit of one service data flow is not the bearer's.
            _add(track, replace(aside, event=replace(aside.event, action=MENTION)), effective)
            continue
        if step.kind != "default":
            parts.setdefault(track, {})[step.alias] = effective
            effective = _total(list(parts[track].values()), effective)
        nearest = _nearest(track, aside)
        # Of a bearer older than the capture, some rules may be unknown, and so is their sum.
        is_comparable = nearest and (step.kind == "default" or not track.predates_capture)
        _add(track, aside, effective, nearest[1] if nearest and is_comparable else None)
