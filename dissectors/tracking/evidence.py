"""What ties a message to a bearer other than its id: user-plane tunnels, and content that a node relays."""

from typing import Final

from dissectors.model import limits
from dissectors.model.messages import Key, Message, Step
from dissectors.model.names import ASK, CREATE, RESTORE
from dissectors.model.recent import Recent
from dissectors.tracking.records import Entry, Subscriber, Track

_RELAY_SECONDS: Final = 10
_NAMING: Final = (ASK, CREATE, RESTORE)


def continues(track: Track, message: Message, step: Step) -> bool:
    """Whether the step can belong to this lifetime."""
    if track.ended_at is not None:
        return False
    if step.id is not None and track.id is not None and (track.id != step.id or track.space != step.space):
        return False
    if step.action is not CREATE:
        return True
    earlier = track.created_on.get(message.leg)
    return not track.predates_capture and (earlier is None or earlier.outcome is None)  # unanswered: a retry


class Evidence:
    def __init__(self) -> None:
        self._by_tunnel: dict[Key, Track] = {}
        self._by_address: dict[str, Entry] = {}
        self._awaiting_relay: Recent[Key, list[Entry]] = Recent(limits.OPEN_TRANSACTIONS)

    def by_tunnel(self, subscriber: Subscriber, message: Message, step: Step) -> list[Track]:
        tracks: list[Track] = []
        for key in step.tunnels:
            if key in self._by_tunnel:
                track = self._by_tunnel[key].current()
                if track not in tracks and continues(track, message, step) and subscriber.may_be(track.owner):
                    tracks.append(track)
        return tracks

    def by_address(self, subscriber: Subscriber, message: Message, step: Step) -> list[Track]:
        """The PDP context that another interface has just been given this address for."""
        other = self._by_address.get(step.address or "")
        is_fresh = other and other.leg != message.leg and abs(message.origin.time - other.event.time) <= _RELAY_SECONDS
        return (
            [other.track] if other and is_fresh and other.track.is_live and subscriber.may_be(other.track.owner) else []
        )

    def by_relay(self, subscriber: Subscriber, message: Message, step: Step) -> Track | None:
        """The bearer of the one open request that this message's sender received with the same content."""
        received = self._awaiting_relay.get((message.origin.source, step.content), ())
        tracks = {
            entry.track
            for entry in received
            if _is_open(entry, message) and entry.leg != message.leg and not _is_relayed(entry, message.leg)
            if continues(entry.track, message, step) and subscriber.may_be(entry.track.owner)
        }
        own = {track for track in tracks if track.owner is subscriber}
        candidates = own or (tracks if step.content_is_distinctive else set())
        return candidates.pop() if len(candidates) == 1 else None

    def note(self, entry: Entry, message: Message, step: Step) -> None:
        track = entry.track
        for key in step.tunnels + step.new_tunnels:
            self._by_tunnel[key] = track
            if key not in track.tunnels and len(track.tunnels) < limits.REQUESTS_PER_SUBSCRIBER:
                track.tunnels += (key,)
        if step.alias and (step.action in _NAMING or step.alias not in track.owner.aliases):
            track.owner.aliases[step.alias] = track
        if step.address and message.protocol.system == "gprs":
            self._by_address[step.address] = entry
        if step.content:
            key = (message.origin.destination, step.content)
            waiting = [other for other in self._awaiting_relay.get(key, ()) if _is_open(other, message)]
            self._awaiting_relay.put(key, [*waiting[-limits.REQUESTS_PER_SUBSCRIBER :], entry])


def _is_open(entry: Entry, now: Message) -> bool:
    return entry.outcome is None and now.origin.time - entry.event.time <= _RELAY_SECONDS


def _is_relayed(entry: Entry, leg: Key) -> bool:
    return entry.procedure is not None and any(
        other.leg == leg and other.event.action is entry.event.action for other in entry.procedure.entries
    )
