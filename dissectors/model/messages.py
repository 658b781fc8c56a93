"""What a protocol tells the tracker: who a message is about, and its steps."""

from collections.abc import Mapping
from dataclasses import field
from enum import IntEnum
from typing import Final, Literal, NamedTuple

from dissectors.model.findings import finding
from dissectors.model.links import Link, Origin
from dissectors.model.record import record
from dissectors.model.steps import Cause, Key, Request, Step
from dissectors.model.systems import System
from dissectors.model.values import Access, Event, Finding
from scapy_layers.findings import FindingKind

ELSEWHERE: Final = "a serving node whose own signalling the capture may never show"  # as an anchor


class Side(IntEnum):
    """Which part of the network a protocol belongs to, in the order in which a value travels."""

    POLICY = 0
    CORE = 1
    RADIO = 2
    UE = 3
    USER_PLANE = 4

    @property
    def is_off_path(self) -> bool:
        """Whether it lies beside the path from the gateway to the UE. Its messages name no bearer."""
        return self in (Side.POLICY, Side.USER_PLANE)


class Holder(IntEnum):
    """A party that keeps a value, in the same order. What is accepted on an interface is that party's value."""

    APPLICATION = 0  # it only asks
    SUBSCRIPTION = 1
    POLICY = 2
    GATEWAY = 3
    SERVING = 4
    RADIO = 5
    UE = 6
    USER_PLANE = 7

    @property
    def is_off_path(self) -> bool:
        return not Holder.GATEWAY <= self <= Holder.UE


_USUAL_HOLDERS: Final = (Holder.POLICY, Holder.SERVING, Holder.RADIO, Holder.UE, Holder.USER_PLANE)  # by side


@record
class Protocol:
    name: str
    system: System
    side: Side
    holders: Mapping[str | None, Holder] = field(default_factory=dict)  # by interface, where not the side's usual one
    part: str | None = None  # the protocol that it carries, where the values are that one's

    def holder(self, interface: str | None) -> Holder:
        return self.holders.get(interface, _USUAL_HOLDERS[self.side])


# How good a name each makes for a subscriber with no IMSI.
TUNNEL_RANK: Final = 1
CONNECTION_RANK: Final = 2
TEMPORARY_IDENTITY_RANK: Final = 4


@record
class Label:
    """A name for a subscriber whose IMSI is unknown. The highest rank wins."""

    rank: int
    text: str


class Pulse(NamedTuple):
    """What a message says of its sender's health."""

    kind: Literal["probe", "answer", "set-up", "reset"] | None  # a probe is a heartbeat, an echo or the like
    number: Key = None  # of a probe and its answer; in a set-up, the radio node's id
    recovery: int | None = None  # a time stamp or a counter that changes with each restart
    roles: tuple[str, str] | None = None  # of sender and receiver, where the message shows them
    is_opening: bool = False  # of a set-up between the two nodes, which is repeated only until it is answered


@record
class Message:
    origin: Origin
    protocol: Protocol
    name: str
    interface: str | None = None
    leg: Key = None  # the hop; a bearer is created once on each
    keys: tuple[
        Key, ...
    ] = ()  # connections, tunnels and identities that belong to one subscriber; the first is the message's own
    uplink: bool = False
    label: Label | None = None
    access: Access | None = None
    imsi: str | None = None
    msisdn: str | None = None
    claimed: tuple[Key, ...] = ()  # temporary identities as the UE gives them, which may be out of date
    assigned: tuple[Key, ...] = ()  # temporary identities that the network hands out
    opens: bool = False  # the UE's newest connection starts here
    closes: Cause | None = None  # and here it ends
    disowns: bool = False  # the network does not know the claimed identities
    attaches: bool = False  # the UE starts afresh: bearers from before are about to go
    attached: bool = False  # and now they are gone
    anchor: Key = None  # the serving node's session at the gateway, which the bearers that it names are on
    transaction: Key = None  # what an answer to this message will name in `answers`
    answers: Key = None
    is_half: bool = False  # the capture lacks what ties it to the other direction of its connection
    pulse: Pulse | None = None
    lacks_request: bool = False  # it is an answer, and the capture does not have what it answers
    repeat: bool = False
    ciphered: str | None = None  # why the message could not be read
    is_deciphered: bool = False
    steps: list[Step] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    link: Link = field(init=False)  # the walker gives it

    @property
    def is_answer(self) -> bool:
        return (
            self.answers is not None or self.lacks_request or (self.pulse is not None and self.pulse.kind == "answer")
        )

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
            step.session,
            step.cause and step.cause.text,
            self.repeat,
            step.apn if isinstance(step, Request) else None,
            self.protocol.part,
        )

    def findings_of(self, step: Step) -> list[Finding]:
        return [
            finding(
                FindingKind(each.code, each.severity), self.origin, f"{self.name}: {each.text}", each.clause or None
            )
            for each in step.reading.findings
        ]
