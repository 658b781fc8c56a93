"""Which session each conversation of the policy or the user plane is about.

They name no bearer id and often speak before the bearer exists, so this runs once the whole trace is read.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from typing import Final

from dissectors.model.messages import Holder
from dissectors.model.patterns import host_of
from dissectors.model.steps import UPLINK_ENDS, WHOLE_UE, Key, Request, Standing
from dissectors.tracking.inferred import end_replaced, infer_session
from dissectors.tracking.merging import merge_subscribers
from dissectors.tracking.records import Conversation, Entry, Subscriber, Track
from dissectors.tracking.scopes import count_until_entry, root_of
from scapy_layers.identities import apn_network_identifier

AHEAD_SECONDS: Final = 10  # a policy may wait this long for an idle UE to be paged
_NEIGHBOURS: Final = 4  # of the sessions that had one address or tunnel, so many before and after are looked at
_CLUES: Final = 32


def has_apn(track: Track, apn: str | None) -> bool:
    return not apn or not track.apn or apn_network_identifier(apn) == apn_network_identifier(track.apn)


def opens(entry: Entry) -> bool:
    return isinstance(entry.step, Request) and entry.step.standing is Standing.SETTLED


def is_of_ue(conversation: Conversation) -> bool:
    """Whether it is about a subscriber, and about no single session."""
    first = conversation.entries[0]
    return first.holder is Holder.SUBSCRIPTION or first.step.space == WHOLE_UE


def uplink_places(entries: Iterable[Entry]) -> Iterator[Key]:
    return ((end.address, end.teid) for entry in entries for end in entry.step.tunnels if end.end in UPLINK_ENDS)


def _began(track: Track) -> int:
    return track.entries[0].serial


class _Index:
    """The default bearers that had each tunnel, address, or subscriber and APN, in the order in which they began."""

    def __init__(self, subscribers: Iterable[Subscriber]) -> None:
        found: dict[Key, dict[Track, None]] = {}
        for subscriber in subscribers:
            for track in subscriber.tracks:
                root = root_of(track)
                for place in (*map(host_of, track.addresses), *uplink_places(track.entries)):
                    found.setdefault(place, {})[root] = None
                if track.kind != "dedicated":
                    for apn in (track.apn and apn_network_identifier(track.apn), "*"):
                        found.setdefault((subscriber, apn), {})[root] = None
        self._roots = {place: sorted(roots, key=_began) for place, roots in found.items()}

    def near(self, places: Iterable[Key], serial: int) -> set[Track]:
        near: set[Track] = set()
        for roots in filter(None, map(self._roots.get, places)):
            at = bisect_left(roots, serial, key=_began)
            near.update(root.current() for root in roots[max(0, at - _NEIGHBOURS) : at + _NEIGHBOURS])
        return near


def _rank(root: Track, first: Entry, is_same_ue: bool) -> tuple[int, int] | None:
    """How well a session's lifetime fits a conversation that begins with `first`. Lower is better."""
    born, creation, time = root.entries[0], root.creation.entries, first.event.time
    at = count_until_entry(root.entries, first.serial)
    # A new session may have the address or tunnel of one whose end the capture does not show.
    is_near = any(abs(entry.event.time - time) < AHEAD_SECONDS for entry in root.entries[max(0, at - 1) : at + 1])
    if opens(first) and not (is_near or is_same_ue):
        return None
    if born.serial < first.serial:
        if creation and first.serial < creation[-1].serial:
            return 0, -born.serial
        return (2, -born.serial) if root.ended_at >= time else None
    if opens(first) and born.event.time - time < AHEAD_SECONDS:
        return 1, born.serial
    return (3, born.serial) if root.predates_capture else None


def _root(index: _Index, spoken_by: Subscriber, conversation: Conversation) -> Track | None:
    """By tunnel, by UE address, or by IMSI and APN."""
    subscriber, entries = spoken_by.current(), conversation.entries
    first, steps = entries[0], [entry.step for entry in entries[:_CLUES] if isinstance(entry.step, Request)]
    apn = next((step.apn for step in steps if step.apn), None)
    space = next((step.space for step in steps if step.space is not None), None)
    names = (apn_network_identifier(apn), None) if apn else ("*",) * (space is not None or len(subscriber.slots) == 1)
    ways: list[Iterable[Key]] = [
        set(uplink_places(entries)),
        {host_of(address) for step in steps for address in step.addresses},
        [(owner, name) for owner in {spoken_by, subscriber} for name in names],
    ]
    for places in ways:
        ranked = [
            (rank, root)
            for root in index.near(places, first.serial)
            if root.owner.may_be(subscriber) and has_apn(root, apn) and (space is None or root.space in (space, None))
            if (rank := _rank(root, first, root.owner is subscriber))
        ]
        if ranked:
            best, root = min(ranked, key=lambda pair: pair[0])
            if all(other.owner is root.owner for rank, other in ranked if rank[0] == best[0]):
                return root
    return None


def join_conversations(subscribers: list[Subscriber], may_infer: bool) -> None:
    """With `may_infer`, a conversation that fits no session stands for one: first the policy's, then the others.

    Once any signalling has named a bearer, none does: it may be about that bearer.
    """
    may_infer = may_infer and not any(subscriber.slots for subscriber in subscribers)
    spoken = [
        (subscriber, conversation)
        for subscriber in subscribers
        for conversation in subscriber.conversations.values()
        if not is_of_ue(conversation)
    ]
    rounds = [(Holder.POLICY,), (Holder.USER_PLANE,), (Holder.APPLICATION,)] if may_infer else [tuple(Holder)]
    for holders in rounds:
        own = [pair for pair in spoken if pair[1].entries[0].holder in holders]
        index = _Index({subscriber.current(): None for subscriber in subscribers} if own else ())
        inferred: list[Track] = []
        for subscriber, conversation in own:
            if root := _root(index, subscriber, conversation):
                merge_subscribers(root.owner, subscriber.current())
                if root.is_inferred and root.id is None and opens(first := conversation.entries[0]):
                    root.id = first.step.id
            elif may_infer and holders != (Holder.APPLICATION,):
                root = infer_session(subscriber.current(), conversation)
                inferred.append(root)
            conversation.root = root
        end_replaced(inferred)
