"""What the tracker remembers."""

from dataclasses import field
from operator import attrgetter
from typing import Final, Literal

from dissectors.model.messages import Key, Label, Protocol, Step
from dissectors.model.names import ASK, UE
from dissectors.model.record import record
from dissectors.model.values import Event, Finding, Kind, Qos, State

Outcome = Literal["accepted", "refused"]
Slot = tuple[Key, int]  # a bearer id within its space
BY_SERIAL: Final = attrgetter("serial")  # sorts entries and asides as they came


@record
class Procedure:
    """One creation or change of a bearer, on all the interfaces that it crosses."""

    is_creation: bool = False
    entries: list["Entry"] = field(default_factory=list)
    outcome: Outcome | None = None  # one refusal outweighs every acceptance


@record
class Entry:
    """An event in the history of a bearer."""

    serial: int
    event: Event
    protocol: Protocol
    leg: Key
    effective: Qos
    track: "Track"
    procedure: Procedure | None = None
    transaction: Key = None
    pti: Key = None
    outcome: Outcome | None = None  # of a request
    is_shared: bool = False  # an AMBR that was signalled for another bearer and holds for this one too
    state_before: State | None = None  # of the bearer that this entry ended

    @property
    def is_wish(self) -> bool:
        """Whether the QoS is only asked for, so that no acceptance makes it the bearer's."""
        return self.event.action is ASK or (self.protocol.side is UE and self.event.role == "requested")


@record
class Track:
    """One lifetime of a bearer. It becomes a row once some message gives it a QoS."""

    owner: "Subscriber"
    born: int
    system: str
    space: Key = None
    id: int | None = None
    kind: Kind | None = None
    linked_id: int | None = None
    linked: "Track | None" = None
    apn: str | None = None
    address: str | None = None
    state: State = "requested"
    ended_at: float | None = None
    predates_capture: bool = False
    created_on: dict[Key, Entry] = field(default_factory=dict)  # by leg
    creation: Procedure = field(default_factory=lambda: Procedure(is_creation=True))
    change: Procedure | None = None  # the latest
    anchors: tuple[Key, ...] = ()
    tunnels: tuple[Key, ...] = ()
    has_moved: bool = False
    entries: list[Entry] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    merged_into: "Track | None" = None

    @property
    def is_live(self) -> bool:
        return self.ended_at is None

    def current(self) -> "Track":
        track = self
        while track.merged_into:
            track = track.merged_into
        return track

    def root(self) -> "Track":
        """The default bearer of its session."""
        return self.linked.current() if self.linked else self

    def procedures(self) -> list[Procedure]:
        return list(dict.fromkeys(entry.procedure for entry in self.entries if entry.procedure and not entry.is_shared))


@record
class Aside:
    """A word of the HSS, the PCRF or the user plane, which waits to be joined to a bearer."""

    serial: int
    event: Event
    protocol: Protocol
    leg: Key
    conversation: Key
    step: Step
    findings: list[Finding]


@record
class Subscriber:
    imsi: str | None = None
    label: Label | None = None
    claimed: tuple[Key, ...] = ()  # temporary identities that wait for the network to act on them
    connection: tuple[int, Key] = (0, None)  # the newest, and when it was opened
    attached_at: int = 0  # when the last attach began; bearers born before it are on their way out
    tracks: list[Track] = field(default_factory=list)
    slots: dict[Slot, Track] = field(default_factory=dict)  # the latest bearer with each id
    aliases: dict[Key, Track] = field(default_factory=dict)
    asides: list[Aside] = field(default_factory=list)
    requests: list[Entry] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    ciphered: tuple[Finding, int] | None = None  # the first such message, and how many there were
    merged_into: "Subscriber | None" = None

    def current(self) -> "Subscriber":
        subscriber = self
        while subscriber.merged_into:
            subscriber = subscriber.merged_into
        return subscriber

    def live(self) -> list[Track]:
        return [track for track in self.slots.values() if track.ended_at is None]

    def may_be(self, other: "Subscriber") -> bool:
        return self.imsi is None or other.imsi is None or self.imsi == other.imsi
