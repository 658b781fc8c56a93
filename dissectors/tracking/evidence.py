"""What ties a message to a bearer other than its id: user-plane tunnels, and content that a node relays."""

from typing import Final

from dissectors.model import limits
from dissectors.model.messages import Message, Side
from dissectors.model.recent import Recent
from dissectors.model.steps import CORE_END, GATEWAY_END, RADIO_END, Answer, Key, Request, Step, TunnelEnd, rule_alias
from dissectors.model.values import Action
from dissectors.tracking.records import Entry, Subscriber, Track

_RELAY_SECONDS: Final = 10
_NAMING: Final = (Action.ASK, Action.CREATE, Action.RESTORE)
_TELLING_ENDS: Final = (CORE_END, GATEWAY_END, RADIO_END)
_LATEST: Final = 32


def continues(track: Track, message: Message, step: Step) -> bool:
    """Whether the step can belong to this lifetime."""
    if track.ended is not None:
        return False
    if step.id is not None and track.id is not None and (track.id != step.id or track.space != step.space):
        return False
    if step.action is not Action.CREATE:
        return True
    earlier = track.created_on.get(message.leg)
    is_open = (
        earlier is None or earlier.outcome is None or (earlier.outcome == "refused" and track.state == "requested")
    )
    return is_open and (not track.predates_capture or _was_announced(track, message))  # unanswered or refused: a retry


def _was_announced(track: Track, message: Message) -> bool:
    """TS 23.502 4.2.3.3: for a UE that was idle, the radio side may get a new flow with the old ones, before NAS does."""
    first = track.entries[0]
    is_recent = message.origin.time - first.event.time < _RELAY_SECONDS
    return (
        first.event.action is Action.RESTORE
        and first.protocol.side is Side.RADIO
        and is_recent
        and message.protocol.side is Side.UE
    )


def _tunnel_keys(tunnels: tuple[TunnelEnd, ...], space: Key, id: int | None) -> list[tuple[object, ...]]:
    """The flows of a PDU session share its tunnels."""
    if id is None and isinstance(space, int):
        return []
    flow = id if isinstance(space, int) else None
    return [(end, address, teid, flow) for end, address, teid, _ in tunnels if end in _TELLING_ENDS]


def _pdp_address(step: Step) -> str | None:
    return step.addresses[0] if isinstance(step, Request | Answer) and step.addresses else None


class Evidence:
    def __init__(self) -> None:
        self._by_tunnel: dict[Key, Track] = {}
        self._by_address: dict[str | None, Entry] = {}
        self._awaiting_relay: Recent[Key, list[Entry]] = Recent(limits.OPEN_TRANSACTIONS)

    def shown(self, subscriber: Subscriber, message: Message, step: Step) -> list[Track]:
        """The bearers that have the step's tunnels, or the PDP context that has just been given its address."""
        tracks: list[Track] = []
        for key in _tunnel_keys(step.tunnels, step.space, step.id) if step.tunnels else ():
            # The radio side hands out its ends anew for each connection, so its own word says nothing of who had them.
            if key in self._by_tunnel and (message.protocol.side is not Side.RADIO or key[0] != RADIO_END):
                track = self._by_tunnel[key].current()
                if track not in tracks and continues(track, message, step) and subscriber.may_be(track.owner):
                    tracks.append(track)
        other = self._by_address.get(_pdp_address(step)) if message.protocol.system == "gprs" else None
        if other and other.leg != message.leg and abs(message.origin.time - other.event.time) <= _RELAY_SECONDS:
            context = other.scope
            tracks += (
                [context] if isinstance(context, Track) and context.is_live and subscriber.may_be(context.owner) else []
            )
        return tracks

    def by_relay(self, subscriber: Subscriber, message: Message, step: Request) -> Track | None:
        """The bearer of the one open request that this message's sender received with the same content."""
        received = self._awaiting_relay.get(_relay_key(message.origin.source, step), ())
        tracks = {
            track
            for entry in received
            if _is_open(entry, message) and entry.leg != message.leg and not _is_relayed(entry, message.leg)
            if isinstance(track := entry.scope, Track)
            if continues(track, message, step) and subscriber.may_be(track.owner)
        }
        own = {track for track in tracks if track.owner is subscriber}
        candidates = own or (tracks if step.relayed and step.relayed.is_distinctive else set())
        return candidates.pop() if len(candidates) == 1 else None

    def note(self, track: Track, entry: Entry, message: Message, step: Step) -> None:
        if step.tunnels:
            for key in _tunnel_keys(step.tunnels, step.space, step.id):
                self._by_tunnel[key] = track
        if step.alias and (step.action in _NAMING or step.alias not in track.owner.aliases):
            track.owner.aliases[step.alias] = track
        if message.protocol.system == "gprs" and (address := _pdp_address(step)):
            self._by_address[address] = entry
        if not isinstance(step, Request):
            return
        if step.relayed and message.protocol.side is not Side.RADIO:  # that is the last hop
            relay = _relay_key(message.origin.destination, step)
            waiting = [other for other in self._awaiting_relay.get(relay, ()) if _is_open(other, message)]
            self._awaiting_relay.put(relay, [*waiting[-limits.REQUESTS_PER_SUBSCRIBER :], entry])
        if step.filters and isinstance(step.space, int) and step.action is not Action.ASK:
            for change in step.filters:
                track.owner.aliases[rule_alias(step.space, change.group)] = track


def _relay_key(node: str | None, step: Request) -> Key:
    return node if step.relayed and step.relayed.is_by_address else None, step.relayed


def _is_open(entry: Entry, now: Message) -> bool:
    return entry.outcome is None and now.origin.time - entry.event.time <= _RELAY_SECONDS


def _is_relayed(entry: Entry, leg: Key) -> bool:
    return entry.procedure is not None and any(
        other.leg == leg and other.event.action is entry.event.action for other in entry.procedure.entries[-_LATEST:]
    )
