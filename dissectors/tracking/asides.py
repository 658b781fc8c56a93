"""Joins what the HSS, the PCRF and the user plane say to bearers.

They name no bearer id and often speak before the bearer exists, so this runs once the whole trace is read. It never
makes a row: what matches no bearer shows in the events alone.
"""

from collections.abc import Iterable
from itertools import groupby
from math import inf
from operator import attrgetter

from dissectors.model.messages import Key
from dissectors.tracking.merging import merge_subscribers
from dissectors.tracking.placement import add_entry, lifetime_rank, own_entries
from dissectors.tracking.records import Aside, Subscriber, Track
from dissectors.tracking.rules import SessionRules
from scapy_layers.identities import apn_network_identifier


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
                SessionRules(root.current(), conversation).join()
    for subscriber, asides in speaking:
        _join_subscription(subscriber.current(), [aside for aside in asides if aside.step.role == "subscribed"])


def _has_apn(track: Track, apn: str | None) -> bool:
    return not apn or not track.apn or apn_network_identifier(apn) == apn_network_identifier(track.apn)


def _join_subscription(subscriber: Subscriber, asides: list[Aside]) -> None:
    """Each default bearer gets the profile of its APN as it stood when the bearer was set up, and later changes."""
    by_message = groupby(asides, key=attrgetter("event.file", "event.frame", "conversation"))
    messages = [list(group) for _, group in by_message]
    for track in subscriber.tracks:
        if track.kind == "dedicated" or track.system == "5gs":
            continue
        fitting = []
        for profiles in messages:
            named = [aside for aside in profiles if _has_apn(track, aside.step.apn)]
            named = named or [aside for aside in profiles if aside.step.apn == "*"]
            fitting += named * (len(named) == 1)
        set_up = (own_entries(track.creation.entries) or own_entries(track.entries))[-1].serial
        before = [aside for aside in fitting if aside.serial < set_up][-1:]
        later = [aside for aside in fitting if aside.serial > set_up and aside.event.time < (track.ended_at or inf)]
        for aside in before + later:
            add_entry(track, aside, aside.step.reading.effective)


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
        roots = {track.current().root() for track in tracks}
        ranks = ((lifetime_rank(root, conversation[0], root.owner is subscriber), root) for root in roots)
        ranked = [(rank, root) for rank, root in ranks if rank and root.owner.may_be(subscriber)]
        ranked = sorted((pair for pair in ranked if _has_apn(pair[1], apn)), key=lambda pair: pair[0])
        if ranked and all(root.owner is ranked[0][1].owner for rank, root in ranked if rank[0] == ranked[0][0][0]):
            return ranked[0][1]
    return None
