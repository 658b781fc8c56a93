"""What the tracker remembers while it reads."""

from dataclasses import field
from math import inf
from operator import attrgetter
from typing import Final, Literal, NamedTuple

from dissectors.model.messages import Holder, Label, Protocol, Side
from dissectors.model.record import record
from dissectors.model.steps import Cause, Key, Step
from dissectors.model.values import Access, Action, Event, Finding, Kind, Qos, State

Outcome = Literal["accepted", "refused"]
Slot = tuple[Key, int]  # a bearer id within its space
BY_TIME: Final = attrgetter("event.time")
BY_SERIAL: Final = attrgetter("serial")  # sorts entries as they came


@record
class Procedure:
    """One creation or change, on all the interfaces that it crosses."""

    is_creation: bool = False
    entries: list["Entry"] = field(default_factory=list)
    outcome: Outcome | None = None  # one refusal outweighs every acceptance, unless the request is tried again


@record
class Entry:
    """One step of one message, in the scope that it is about. With a `transaction`, it is a request."""

    serial: int
    event: Event
    protocol: Protocol
    leg: Key
    step: Step
    effective: Qos
    scope: "Scope"
    procedure: Procedure | None = None
    transaction: Key = None
    answer: "Entry | None" = None
    outcome: Outcome | None = None
    resent: int = 0  # how often it was sent again while it had no answer
    original: "Entry | None" = None  # in its conversation, if this is a bearer's copy
    reaches: tuple["Track", ...] = ()  # for a whole session or UE: the bearers that these had at the time

    @property
    def is_wish(self) -> bool:
        """Whether the QoS is only asked for, so that no acceptance makes it the bearer's."""
        return self.event.action is Action.ASK or (self.protocol.side is Side.UE and self.event.role == "requested")

    @property
    def is_open(self) -> bool:
        return self.outcome is None and self.transaction is not None

    @property
    def holder(self) -> Holder:
        return self.protocol.holder(self.event.interface)


@record
class Scope:
    """Collects the steps that are for a whole UE, or for the whole PDU session with the id `space`."""

    space: Key = None
    entries: list[Entry] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    change: Procedure | None = None  # the latest


@record
class Conversation(Scope):
    """What the subscription, the policy or the user plane says. It names no bearer id, and is joined to them later."""

    root: "Track | None" = None  # the default bearer of its session


@record
class Track(Scope):
    """One lifetime of a bearer. It becomes a row once some message gives it a QoS."""

    owner: "Subscriber" = field(kw_only=True)
    born: int = 0
    system: str = ""
    id: int | None = None
    kind: Kind | None = None
    linked_id: int | None = None
    linked: "Track | None" = None
    # These five are the session's, and are kept by its root.
    apn: str | None = None
    addresses: tuple[str, ...] = ()
    access: Access | None = None
    anchors: tuple[Key, ...] = ()
    has_moved: bool = False
    state: State = "requested"
    ended: Entry | None = None
    releases: tuple[Entry, ...] = ()  # the first few, on all interfaces
    predates_capture: bool = False
    is_inferred: bool = False  # from the policy or the user plane alone
    created_on: dict[Key, Entry] = field(default_factory=dict)  # by leg
    creation: Procedure = field(default_factory=lambda: Procedure(is_creation=True))
    rules: frozenset[Key] | None = frozenset()  # of a QoS flow that has nothing but these; None if it has a QoS too
    merged_into: "Track | None" = None

    @property
    def is_live(self) -> bool:
        return self.ended is None

    @property
    def ended_at(self) -> float:
        return self.ended.event.time if self.ended else inf

    @property
    def is_non_3gpp(self) -> bool:
        return (self.access or self.root().access) == "non-3gpp"

    def current(self) -> "Track":
        track = self
        while track.merged_into:
            track = track.merged_into
        return track

    def root(self) -> "Track":
        """The default bearer of its session."""
        return self.linked.current() if self.linked else self


class Presence(NamedTuple):
    """The UE gets a connection, or loses it for a cause."""

    serial: int
    time: float
    lost_for: Cause | None


@record
class Subscriber:
    imsi: str | None = None
    label: Label | None = None
    claimed: tuple[Key, ...] = ()  # temporary identities that wait for the network to act on them
    connection: tuple[int, Key] = (0, None)  # the newest over 3GPP access, and when it was opened
    presence: list[Presence] = field(default_factory=list)
    attached_at: int = 0  # when the last attach began; bearers born before it are on their way out
    attached_elsewhere_at: int = 0  # the same over non-3GPP access
    tracks: dict[Track, None] = field(default_factory=dict)  # an ordered set, as is the next
    live: dict[Track, None] = field(default_factory=dict)
    slots: dict[Slot, Track] = field(default_factory=dict)  # the latest bearer with each id
    aliases: dict[Key, Track] = field(default_factory=dict)
    scopes: dict[Key, Scope] = field(default_factory=dict)  # by space
    conversations: dict[Key, Conversation] = field(default_factory=dict)
    open: dict[Key, list[Entry]] = field(default_factory=dict)  # requests, by transaction
    latest: list[Entry] = field(default_factory=list)  # requests, answered or not
    findings: list[Finding] = field(default_factory=list)
    ciphered: tuple[Finding, int] | None = None  # the first such message, and how many there were
    merged_into: "Subscriber | None" = None

    def current(self) -> "Subscriber":
        subscriber = self
        while subscriber.merged_into:
            subscriber = subscriber.merged_into
        return subscriber

    def may_be(self, other: "Subscriber") -> bool:
        return self.imsi is None or other.imsi is None or self.imsi == other.imsi
