"""What ties a message to a bearer other than its id: user-plane tunnels, and content that a node relays."""

from collections.abc import Iterable
from typing import Final

from dissectors.model import limits, timers
from dissectors.model.messages import Message, Side
from dissectors.model.recent import Recent
from dissectors.model.steps import CORE_END, GATEWAY_END, RADIO_END, Answer, Key, Request, Step, rule_alias
from dissectors.model.values import Action
from dissectors.tracking.records import BearerRecord, Entry, Subscriber, id_space

_NAMING: Final = (Action.ASK, Action.CREATE, Action.RESTORE)
_TELLING_ENDS: Final = (CORE_END, GATEWAY_END, RADIO_END)


def continues(bearer: BearerRecord, message: Message, step: Step) -> bool:
    """Whether the step can belong to this lifetime."""
    if bearer.ended is not None:
        return False
    if None not in (step.id, bearer.id) and (bearer.id != step.id or bearer.space != id_space(message, step)):
        return False
    if step.action is not Action.CREATE:
        return True
    earlier = bearer.created_on.get(message.leg)
    may_be_tried = (
        earlier is None or earlier.outcome is None or (earlier.outcome == "refused" and bearer.state == "requested")
    )
    return may_be_tried and (not bearer.predates_capture or _was_announced(bearer, message))


def _was_announced(bearer: BearerRecord, message: Message) -> bool:
    """TS 23.502 4.2.3.3: for a UE that was idle, the radio side may get a new flow with the old ones, before NAS does."""
    first = bearer.entries[0]
    is_restored = first.event.action is Action.RESTORE and first.protocol.side is Side.RADIO
    return is_restored and message.protocol.side is Side.UE and message.origin.time - first.time < timers.SETTLE


def _tunnel_keys(step: Step) -> list[tuple[object, ...]]:
    """The flows of a PDU session share its tunnels."""
    if step.id is None and step.session is not None:
        return []
    flow = None if step.session is None else step.id
    return [(end, address, teid, flow) for end, address, teid, _ in step.tunnels if end in _TELLING_ENDS]


def _pdp_address(message: Message, step: Step) -> str | None:
    """On Gb it is all that SM has in common with Gn."""
    if message.protocol.system.is_negotiated and isinstance(step, Request | Answer) and step.addresses:
        return step.addresses[0]
    return None


class Evidence:
    def __init__(self) -> None:
        self._by_tunnel: dict[Key, BearerRecord] = {}
        self._by_address: dict[str | None, Entry] = {}
        self._awaiting_relay: Recent[Key, list[Entry]] = Recent(limits.OPEN_TRANSACTIONS)

    def shown(self, subscriber: Subscriber, message: Message, step: Step) -> list[BearerRecord]:
        """The bearers that have the step's tunnels, or the PDP context that has just been given its address."""
        bearers: list[BearerRecord] = []
        for key in _tunnel_keys(step):
            # The radio side hands out its ends anew for each connection, so naming one says nothing of who had it.
            if key in self._by_tunnel and (message.protocol.side is not Side.RADIO or key[0] != RADIO_END):
                bearer = self._by_tunnel[key].current()
                if bearer not in bearers and continues(bearer, message, step) and subscriber.may_be(bearer.owner):
                    bearers.append(bearer)
        other = self._by_address.get(_pdp_address(message, step))
        if other and other.leg != message.leg and abs(message.origin.time - other.time) <= timers.SETTLE:
            context = other.scope
            if isinstance(context, BearerRecord) and context.is_live and subscriber.may_be(context.owner):
                bearers.append(context)
        return bearers

    def by_relay(self, subscriber: Subscriber, message: Message, step: Request) -> BearerRecord | None:
        """The bearer of the one open request that this message's sender received with the same content."""
        key = _relay_key(message.origin.source, step)

        def fitting(received: Iterable[Entry]) -> set[BearerRecord]:
            return {
                bearer
                for entry in received
                if _awaits_relay(entry, message) and _relay_key(entry.event.destination, entry.step) == key
                if entry.leg != message.leg and not _is_relayed(entry, message.leg)
                if isinstance(bearer := entry.scope, BearerRecord)
                if continues(bearer, message, step) and subscriber.may_be(bearer.owner)
            }

        bearers = fitting(entry for waiting in subscriber.open.values() for entry in waiting)
        bearers = bearers or fitting(self._awaiting_relay.get(key, ()))
        return bearers.pop() if len(bearers) == 1 else None

    def note(self, bearer: BearerRecord, entry: Entry, message: Message, step: Step) -> None:
        for key in _tunnel_keys(step):
            self._by_tunnel[key] = bearer
        if step.alias and (step.action in _NAMING or step.alias not in bearer.owner.aliases):
            bearer.owner.aliases[step.alias] = bearer
        if address := _pdp_address(message, step):
            self._by_address[address] = entry
        if not isinstance(step, Request):
            return
        if step.relayed and step.relayed.is_distinctive and _awaits_relay(entry, message):
            relay = _relay_key(message.origin.destination, step)
            waiting = [other for other in self._awaiting_relay.get(relay, ()) if _awaits_relay(other, message)]
            self._awaiting_relay.put(relay, [*waiting[-limits.NEIGHBOURS :], entry])
        if step.session is not None and step.action is not Action.ASK:
            for change in step.filters:
                bearer.owner.aliases[rule_alias(step.session, change.group)] = bearer


def _relay_key(node: str | None, step: Step) -> Key:
    relayed = step.relayed if isinstance(step, Request) else None
    return node if relayed and relayed.is_by_address else None, relayed


def _awaits_relay(entry: Entry, now: Message) -> bool:
    is_last_hop = entry.protocol.side is Side.RADIO
    return entry.outcome is None and not is_last_hop and now.origin.time - entry.time <= timers.SETTLE


def _is_relayed(entry: Entry, leg: Key) -> bool:
    return entry.procedure is not None and (leg, entry.event.action) in entry.procedure.requests
