"""When a node is silent or has restarted, by what it says to its peers about no subscriber. TS 23.007, TS 23.527."""

from dataclasses import field
from math import inf
from typing import Final

from dissectors.model import limits, timers
from dissectors.model.links import Link, Origin
from dissectors.model.messages import Message, Pulse
from dissectors.model.recent import Recent
from dissectors.model.record import record
from dissectors.model.steps import Key

_TRIES: Final = 3  # the usual N3-REQUESTS of GTP and PFCP


@record
class Spell:
    """`link` leads to the node from the peer that notices."""

    link: Link
    message: Message  # the first that shows it
    since: float  # when the node was last known to be well
    is_credible: bool = True


@record
class Silence(Spell):
    names: dict[str, int] = field(default_factory=dict)  # of the probes, with their counts
    last: Message = field(init=False)
    is_repeated: bool = False  # so its peer had no answer, whatever the tap saw
    has_answered_probes: bool = False
    end: Origin | None = None


@record
class Restart(Spell):
    before: Message | None = None  # with the old time stamp or counter


@record
class _Recovery:
    """The time stamp or counter that a node has sent last in one protocol."""

    value: int
    message: Message
    former: int | None = None
    restart: Restart | None = None  # that the value shows
    is_doubtful: bool = False  # only one heartbeat has had it
    is_shared: bool = False  # a former value has come back, so several nodes have this address


@record
class _Peer:
    """What is known of the sender on one link."""

    answered_at: float = -inf
    answers_probes: bool = False
    is_probed: bool = False
    recoveries: dict[str, _Recovery] = field(default_factory=dict)  # by protocol
    node_ids: set[Key] = field(default_factory=set)
    silence: Silence | None = None


class Health:
    def __init__(self) -> None:
        self.spells: list[Spell] = []
        self.roles: dict[Link, str] = {}  # of its sender, where a message about no subscriber shows it
        self._peers: Recent[Link, _Peer] = Recent(2 * limits.ASSOCIATIONS)
        self._asked: Recent[Key, Link] = Recent(limits.OPEN_TRANSACTIONS)

    def _peer(self, link: Link) -> _Peer:
        return self._peers.get(link) or self._peers.put(link, _Peer())

    def take(self, message: Message) -> None:
        link, pulse = message.link, message.pulse
        if link.back is link:  # two nodes on one address cannot be told apart
            return
        if pulse:
            self._take_pulse(message, pulse)
        if message.is_answer:
            self._hear(link, message.origin, is_probe=pulse is not None and pulse.kind == "answer")

    def _take_pulse(self, message: Message, pulse: Pulse) -> None:
        link, origin = message.link, message.origin
        if pulse.roles:
            self.roles[link], self.roles[link.back] = pulse.roles
        if pulse.recovery is not None:
            self._recovery(message, pulse, pulse.recovery)
        if pulse.kind == "probe":
            self._asked.put((link.carrier, origin.source, pulse.number), link)
            self._probe(message, pulse)
        elif pulse.kind == "answer":  # a node may answer from another of its addresses
            asked = self._asked.pop((link.carrier, origin.destination, pulse.number), None)
            if asked and not self._peer(link).is_probed:
                self._hear(asked.back, origin, is_probe=True)
        elif pulse.kind:
            known = self._peer(link).node_ids
            known |= {pulse.number} if pulse.kind == "set-up" else set()
            if len(known) <= 1:  # else several radio nodes share the address
                self.spells.append(Restart(link.back, message, origin.time))

    def _hear(self, link: Link, origin: Origin, is_probe: bool) -> None:
        peer = self._peer(link)
        peer.answered_at, peer.answers_probes = origin.time, peer.answers_probes or is_probe
        silence, peer.silence = peer.silence, None
        if silence is None:
            return
        silence.end, silence.has_answered_probes = origin, peer.answers_probes
        if is_probe and origin.time - silence.last.origin.time < timers.ANSWER:  # the last one is answered
            silence.names[silence.last.name] -= 1
        is_long = origin.time - silence.message.origin.time >= timers.ANSWER
        silence.is_credible = is_long and sum(silence.names.values()) >= _probes_for_silence(silence.message)
        if not silence.is_credible and self.spells and self.spells[-1] is silence:
            self.spells.pop()

    def _probe(self, message: Message, pulse: Pulse) -> None:
        peer = self._peer(message.link.back)
        silence, peer.is_probed = peer.silence, True
        if silence is None:
            silence = peer.silence = Silence(message.link, message, peer.answered_at)
            silence.has_answered_probes = peer.answers_probes
        elif message.origin.time - silence.last.origin.time <= timers.SECOND_TAP:
            return
        elif (last := silence.last.pulse) and (last.number == pulse.number or last.is_opening):
            silence.is_repeated = True
        silence.names[message.name] = silence.names.get(message.name, 0) + 1
        silence.last = message
        if sum(silence.names.values()) == _probes_for_silence(message):
            self.spells.append(silence)

    def _recovery(self, message: Message, pulse: Pulse, value: int) -> None:
        """Some nodes put the time of day into their heartbeats, so there a new value counts only if it stays."""
        recoveries, name, time = self._peer(message.link).recoveries, message.protocol.name, message.origin.time
        old = recoveries.setdefault(name, _Recovery(value, message))
        if old.value == value:
            old.message = message
            if old.restart and old.is_doubtful and time - old.restart.message.origin.time >= timers.RELAY:
                old.is_doubtful = False
                self._believe(old.restart)
            return
        is_shared, is_heartbeat = old.is_shared or value == old.former, name == "pfcp" and not pulse.is_opening
        is_running = is_heartbeat and old.is_doubtful
        if old.restart and (is_shared or is_running):
            old.restart.is_credible = False
        restart = None
        if not is_shared and (name != "pfcp" or value > old.value):  # TS 23.007 19A: an earlier stamp shows none
            restart = Restart(message.link.back, message, old.message.origin.time, False, old.message)
        recoveries[name] = _Recovery(value, message, old.value, restart, is_heartbeat, is_shared)
        # A capture may end on the one answer that shows it.
        if restart and (not is_heartbeat or (pulse.kind == "answer" and not is_running)):
            self._believe(restart)

    def _believe(self, restart: Restart) -> None:
        if not restart.is_credible:
            restart.is_credible = True
            self.spells.append(restart)


def _probes_for_silence(message: Message) -> int:
    """A watchdog is sent once, as its transport repeats it (RFC 3539 3.4.1)."""
    return 1 if message.protocol.name == "diameter" else _TRIES
