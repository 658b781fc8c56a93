"""What a protocol tells the tracker: who a message is about, and what it does to which bearers.

A key is any hashable value. The tracker compares keys and never looks inside them.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Final, NamedTuple

from dissectors.model.record import record
from dissectors.model.values import NO_QOS, Action, Event, Finding, Kind, Qos, Role

Key = Hashable

# new_tuple(Origin, (...)) takes a third of the time of Origin(...). For what is made anew for every message.
new_tuple: Final = tuple.__new__

# Bearers over untrusted or trusted WLAN number their ids apart from those over 3GPP access.
WLAN: Final = "wlan"


class Origin(NamedTuple):
    file: str
    frame: int
    time: float
    source: str | None = None
    destination: str | None = None


class Side(IntEnum):
    """Whose word a protocol is, in the order in which a value travels."""

    POLICY = 0
    CORE = 1
    RADIO = 2
    UE = 3
    USER_PLANE = 4


@record
class Protocol:
    name: str
    system: str
    side: Side


# How good a name each makes for a subscriber with no IMSI.
TUNNEL_RANK: Final = 1
CONNECTION_RANK: Final = 2
TEMPORARY_IDENTITY_RANK: Final = 4


@record
class Label:
    """A name for a subscriber whose IMSI is unknown. The highest rank wins."""

    rank: int
    text: str


@dataclass(frozen=True, slots=True, eq=False)
class Reading:
    """The QoS in a group of IEs. Readings are cached and shared."""

    qos: Qos = NO_QOS
    effective: Qos = NO_QOS  # less what a receiver ignores
    findings: tuple[Any, ...] = ()  # of scapy_layers.findings.IeFinding
    ies: tuple[tuple[Any, bytes, Any], ...] = ()  # layer, octets and sender, for a field tree


NO_READING: Final = Reading()


@record
class Step:
    """What a message does to one bearer. With no `id`, an answer or a release is for all that it can be for."""

    action: Action
    id: int | None = None
    reading: Reading = NO_READING
    role: Role | None = None
    kind: Kind | None = None
    linked_id: int | None = None
    space: Key = None  # what the id is unique within, besides the subscriber: WLAN, or a PDU session
    apn: str | None = None
    address: str | None = None
    cause: str | None = None
    pti: Key = None  # ties a UE's request to the procedure that it triggers, on every interface
    alias: Key = None  # another name for the bearer within its subscriber, for messages that lack the id
    linked_alias: Key = None
    is_settled: bool = False  # a creation that needs no answer
    is_tentative: bool = False  # an answer that does not decide the procedure
    creates_if_new: bool = False  # a modification or restoration of a bearer that may not exist yet
    merges: bool = False  # a modification that leaves the rates that it does not give
    tunnels: tuple[Key, ...] = ()  # user-plane tunnels that identify the bearer
    new_tunnels: tuple[Key, ...] = ()  # those that will, but say nothing about who had them before
    content: Key = None  # what a relaying node passes on unchanged
    content_is_distinctive: bool = False  # whether subscribers are unlikely to share that content
    ends: bool = False  # a refusal after which the bearer is gone, even if it existed before
    is_unknown: bool = False  # a refusal because the receiver has no such bearer, which a release survives
    transfers: bool = False  # the bearer moves to a node whose gateway session the capture may never show
    on_connection: bool = False  # a release that counts only if the UE has no newer connection
    spared: frozenset[int] | None = None  # makes a release of all bearers one of the active ones with other ids
    with_linked: bool = True  # whether a release takes the bearers linked to this one
    whole_session: bool = False  # whether it takes the one that this one is linked to, too
    anchor: Key = None  # the gateway session that the step is on; a release ends only that one if others remain


@record
class Message:
    origin: Origin
    protocol: Protocol
    name: str
    interface: str | None = None
    leg: Key = None  # the hop; a bearer is created once on each
    keys: tuple[Key, ...] = ()  # conversations that belong to one subscriber
    uplink: bool = False
    label: Label | None = None
    imsi: str | None = None
    claimed: tuple[Key, ...] = ()  # temporary identities as the UE gives them, which may be out of date
    assigned: tuple[Key, ...] = ()  # temporary identities that the network hands out
    opens: bool = False  # the UE's newest connection starts here
    disowns: bool = False  # the network does not know the claimed identities
    attaches: bool = False  # the UE starts afresh: bearers from before are about to go
    attached: bool = False  # and now they are gone
    transaction: Key = None  # what an answer to this message will name in `answers`
    answers: Key = None
    repeat: bool = False
    ciphered: str | None = None  # why the message could not be read
    is_deciphered: bool = False
    steps: list[Step] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def is_silent(self) -> bool:
        """Whether it says nothing of a bearer, nor of who its subscriber is."""
        return not (
            self.steps or len(self.keys) != 1 or self.imsi or self.claimed or self.assigned or self.findings
            or self.ciphered or self.opens or self.disowns or self.attaches or self.attached
            or (self.label and self.label.rank > CONNECTION_RANK)
        )  # fmt: skip

    def event(self, step: Step) -> Event:
        file, frame, time, source, destination = self.origin
        qos = step.reading.qos
        return Event(
            file,
            frame,
            time,
            self.protocol.name,
            self.name,
            step.role if qos.signalled else None,
            step.id,
            qos,
            step.action,
            self.interface,
            source,
            destination,
            self.uplink,
            step.space if type(step.space) is int else None,
            step.cause,
            self.repeat,
            step.apn,
        )

    def findings_of(self, step: Step) -> list[Finding]:
        file, frame = self.origin[:2]
        return [
            Finding(found.code, found.severity, frame, f"{self.name}: {found.text}", file, found.clause, id=step.id)
            for found in step.reading.findings
        ]
