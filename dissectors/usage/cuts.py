"""Tells the meter, while the signalling is read, where the packets before a message must be kept from those after."""

from typing import Final

from dissectors.model import limits
from dissectors.model.messages import Message
from dissectors.model.names import CREATE, MODIFY, REFUSE, RELEASE
from dissectors.model.recent import Recent
from dissectors.model.steps import Key, Request, RuleStep, Step, TunnelEnd
from dissectors.usage.meter import Meter

_ENDS: Final = 48  # of one conversation, the latest; a UE has at most 15 bearers


def _changes_bearers(step: Step) -> bool:
    if step.action in (CREATE, RELEASE, REFUSE) or (step.action is MODIFY and step.reading.qos):
        return True
    return isinstance(step, Request | RuleStep) and bool(step.filters)


class Cutter:
    """An end is cut when it is named. All that a conversation has named are cut when that changes a bearer."""

    def __init__(self, meter: Meter) -> None:
        self._meter = meter
        self._ends: Recent[Key, tuple[TunnelEnd, ...]] = Recent(limits.CONVERSATIONS)
        self._changes: Recent[Key, bool] = Recent(limits.OPEN_TRANSACTIONS)

    def take(self, message: Message) -> None:
        ends: tuple[TunnelEnd, ...] = ()
        for step in message.steps:
            ends += step.tunnels
        if not (ends or self._meter.has_packets) or message.repeat or not message.keys:
            return
        key = message.keys[0]
        if ends:
            self._ends.put(key, (self._ends.get(key, ()) + ends)[-_ENDS:])
        if not (self._meter.has_packets and (message.steps or message.closes)):
            return
        is_change = any(map(_changes_bearers, message.steps))
        if is_change and message.transaction:
            self._changes.put(message.transaction, True)
        if is_change or message.closes or self._changes.pop(message.answers, False):
            ends += self._ends.get(key, ())
        for address, teid in {(end.address, end.teid) for end in ends}:
            self._meter.cut(address, teid, message.origin.time)
