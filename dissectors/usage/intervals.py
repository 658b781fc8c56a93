"""Tells the meter, while the signalling is read, where the packets before a message must be kept from those after."""

from dissectors.model import limits
from dissectors.model.messages import Message
from dissectors.model.recent import Recent
from dissectors.model.steps import Key, Request, RuleStep, Step, TunnelEnd
from dissectors.model.values import Action
from dissectors.usage.meter import Meter


def _changes_bearers(step: Step) -> bool:
    if step.action in (Action.CREATE, Action.RELEASE, Action.REFUSE) or (
        step.action is Action.MODIFY and step.reading.qos
    ):
        return True
    return isinstance(step, Request | RuleStep) and bool(step.filters)


class Intervals:
    """All ends of a connection begin a new interval when it names an end, changes a bearer, opens or closes."""

    def __init__(self, meter: Meter) -> None:
        self._meter = meter
        self._ends: Recent[Key, tuple[TunnelEnd, ...]] = Recent(limits.CONNECTIONS)
        self._changes: Recent[Key, bool] = Recent(limits.OPEN_TRANSACTIONS)

    def take(self, messages: list[Message]) -> None:
        has_packets = self._meter.has_packets
        for message in messages:
            named: tuple[TunnelEnd, ...] = ()
            for step in message.steps:
                named += step.tunnels
            may_divide = has_packets and (message.steps or message.closes or message.opens)
            if (named or may_divide) and message.keys and not message.repeat:
                if named:
                    self._ends.put(
                        message.keys[0], (self._ends.get(message.keys[0], ()) + named)[-limits.ENDS_PER_CONNECTION :]
                    )
                if has_packets:
                    self._divide(message, bool(named))

    def _divide(self, message: Message, names_end: bool) -> None:
        is_change = any(map(_changes_bearers, message.steps))
        if is_change and message.transaction:
            self._changes.put(message.transaction, True)
        if self._changes.pop(message.answers, False) or is_change or names_end or message.closes or message.opens:
            for address, teid in {(end.address, end.teid) for end in self._ends.get(message.keys[0], ())}:
                self._meter.begin_interval(address, teid, message.origin.time)
