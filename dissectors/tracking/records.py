"""What the tracker remembers: entries, the procedures that they make up, and the scopes that they are about."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import field
from math import inf
from typing import Final, Literal, NamedTuple, Self

from dissectors.model.links import Link, Loss
from dissectors.model.messages import CONNECTION_RANK, TEMPORARY_IDENTITY_RANK, Holder, Label, Message, Protocol, Side
from dissectors.model.record import record
from dissectors.model.steps import Cause, Key, Step
from dissectors.model.systems import System
from dissectors.model.values import NO_QOS, Access, Action, Bearer, Event, Finding, Kind, Qos, SessionType, Slice, State
from dissectors.tracking.ledger import BY_SERIAL, BY_TIME, Ledger, Party

Outcome = Literal["accepted", "refused"]
WLAN: Final = "wlan"
# What a bearer's id is unique within, besides its UE: a PDU session, the EPS bearers over WLAN, or all others.
IdSpace = int | Literal["wlan"] | None


def id_space(message: Message, step: Step) -> IdSpace:
    is_over_wlan = message.access == "non-3gpp" and not message.protocol.system.has_flows
    return WLAN if is_over_wlan else step.session


@record
class Procedure:
    """One creation or change, on all the interfaces that it crosses."""

    is_creation: bool = False
    entries: list["Entry"] = field(default_factory=list)
    requests: dict[tuple[Key, Action], "Entry"] = field(default_factory=dict)  # the latest of each kind on each leg
    outcome: Outcome | None = None  # one refusal outweighs every acceptance, unless the request is tried again


@record
class Entry:
    """One step of one message, in the scope that it is about. With a `transaction`, it is a request."""

    serial: int
    event: Event
    protocol: Protocol
    link: Link
    leg: Key
    party: Party
    step: Step
    effective: Qos
    scope: "Scope"
    procedure: Procedure | None = None
    transaction: Key = None
    answer: "Entry | None" = None
    outcome: Outcome | None = None
    answered_at: float | None = None
    overlaps: "Entry | None" = None  # of a refusal: another request on its leg that was still open
    resent: int = 0  # how often it was sent again while it had no answer
    original: "Entry | None" = None  # in its policy session, if this is a bearer's copy
    reaches: tuple["BearerRecord", ...] = ()  # for a whole session or UE: the bearers that these had at the time

    @property
    def time(self) -> float:
        return self.event.time

    @property
    def holder(self) -> Holder:
        return self.party.holder

    @property
    def is_proposal(self) -> bool:
        """Whether the QoS is only asked for, so that no acceptance makes it the bearer's."""
        return self.event.action is Action.ASK or (self.protocol.side is Side.UE and self.event.role == "requested")

    @property
    def is_open(self) -> bool:
        return self.outcome is None and (self.original or self).transaction is not None


def between(entries: list[Entry], start: float, end: float) -> Iterator[Entry]:
    """Those from one time to another."""
    first, last = bisect_left(entries, start, key=BY_TIME), bisect_right(entries, end, key=BY_TIME)
    return map(entries.__getitem__, range(first, last))


def before(entries: list[Entry], serial: float) -> Iterator[Entry]:
    """Those up to this serial, the latest first."""
    return map(entries.__getitem__, reversed(range(bisect_right(entries, serial, key=BY_SERIAL))))


def until(entries: list[Entry], time: float) -> Iterator[Entry]:
    """Those up to this time, the latest first."""
    return map(entries.__getitem__, reversed(range(bisect_right(entries, time, key=BY_TIME))))


@record
class Scope:
    """What a step or a value is about."""

    entries: list[Entry] = field(default_factory=list)
    change: Procedure | None = None  # the latest
    merged_into: Self | None = None
    ledger: Ledger = field(init=False)  # once it is assembled

    def current(self) -> Self:
        scope = self
        while scope.merged_into:
            scope = scope.merged_into
        return scope


@record
class PolicySession(Scope):
    """What the subscription, the policy or the user plane says under one id of its own."""

    session: "Session | None" = None  # that it is about
    ended: Entry | None = None
    namesake: "Session | None" = None  # where it is about none: the last that had the address which it names


@record
class Binding:
    """One lifetime of a rule or a QER, and the bearer that it is on."""

    policy_session: PolicySession
    first: Entry
    qos: Qos = NO_QOS
    bearer: "BearerRecord | None" = None
    removal: Entry | None = None
    is_opaque: bool = False
    gates: list[Entry] = field(default_factory=list)  # the steps that open or close its gate


@record
class Session(Scope):
    """A PDN connection, a PDU session, or a primary PDP context with its secondary ones."""

    id: int | None = None  # of a PDU session
    root: "BearerRecord" = field(init=False)  # its default bearer; failing that, the one that showed first
    apn: str | None = None
    addresses: tuple[str, ...] = ()
    session_type: SessionType | None = None
    slice: Slice | None = None
    access: Access | None = None
    anchors: tuple[Key, ...] = ()  # the serving nodes that have it at the gateway
    has_moved: bool = False
    # Once it is assembled:
    bearers: list["BearerRecord"] = field(default_factory=list)
    policy_sessions: list[PolicySession] = field(default_factory=list)
    bindings: list[Binding] = field(default_factory=list)
    strays: list["BearerRecord"] = field(default_factory=list)  # that only a rule, a QER or a list speaks of
    parties: dict[Party, list[Entry]] = field(default_factory=dict)  # what each has said of it

    @property
    def predates_capture(self) -> bool:
        """Or else the capture lacks its set-up."""
        return self.root.predates_capture or self.root.kind == "dedicated"


class Ending(NamedTuple):
    """Why a bearer ended, and the message that says so."""

    cause: Cause
    source: Event
    is_smfs: bool = False


@record
class BearerRecord(Scope):
    """One lifetime of a bearer. It becomes a row once some message gives it a QoS."""

    owner: "Subscriber" = field(kw_only=True)
    system: System = field(kw_only=True)
    joined: Session = field(kw_only=True)  # which may have been merged into another since
    born: int = 0
    space: IdSpace = None
    id: int | None = None
    kind: Kind | None = None
    linked_id: int | None = None
    state: State = "requested"
    ended: Entry | None = None
    releases: tuple[Entry, ...] = ()  # on all interfaces
    predates_capture: bool = False
    is_inferred: bool = False  # from the policy or the user plane alone
    created_on: dict[Key, Entry] = field(default_factory=dict)  # by leg
    rival: "BearerRecord | None" = None  # the live bearer that had its id when it was given it
    creation: Procedure = field(default_factory=lambda: Procedure(is_creation=True))
    rules: frozenset[Key] | None = frozenset()  # of a QoS flow that has nothing but these; None if it has a QoS too
    # Once it is assembled:
    history: list[Entry] = field(init=False)
    bindings: list[Binding] = field(default_factory=list)
    ending: Ending | None = None
    black_hole: Event | None = None  # an Error Indication for the tunnel that it goes on using
    row: Bearer | None = None

    @property
    def session(self) -> Session:
        return self.joined.current()

    @property
    def is_root(self) -> bool:
        return self.session.root is self

    @property
    def is_live(self) -> bool:
        return self.ended is None

    @property
    def began_at(self) -> float:
        return -inf if self.predates_capture or not self.entries else self.entries[0].time

    @property
    def ended_at(self) -> float:
        return self.ended.time if self.ended else inf

    @property
    def is_non_3gpp(self) -> bool:
        return self.session.access == "non-3gpp"


class Presence(NamedTuple):
    """The UE gets a connection, or loses it for a cause."""

    serial: int
    event: Event
    lost_for: Cause | None


@record
class Subscriber(Scope):
    """Its entries are those for the whole UE, and those for a whole PDU session."""

    imsi: str | None = None
    msisdn: str | None = None
    label: Label | None = None
    claimed: tuple[Key, ...] = ()  # temporary identities that wait for the network to act on them
    connection: tuple[int, Key] = (0, None)  # the newest over 3GPP access, and when it was opened
    presence: list[Presence] = field(default_factory=list)
    attached_at: int = 0  # when the last attach began; bearers born before it are on their way out
    attached_elsewhere_at: int = 0  # the same over non-3GPP access
    lifetimes: dict[BearerRecord, None] = field(default_factory=dict)  # an ordered set, as is the next
    live: dict[BearerRecord, None] = field(default_factory=dict)
    slots: dict[tuple[IdSpace, int | None], BearerRecord] = field(default_factory=dict)  # the latest with each id
    aliases: dict[Key, BearerRecord] = field(default_factory=dict)
    pdu_sessions: dict[int, Session] = field(default_factory=dict)  # the latest with each id
    policy_sessions: dict[Key, PolicySession] = field(default_factory=dict)
    open: dict[Key, list[Entry]] = field(default_factory=dict)  # requests, by transaction
    overdue: dict[Key, list[Entry]] = field(default_factory=dict)  # the older ones, which only an answer looks for
    asked: dict[Key, list[Entry]] = field(default_factory=dict)  # the latest message of each, answered or not
    unreadable: list[tuple[Protocol, Loss]] = field(default_factory=list)
    is_half: bool = False  # one direction of its connection may pass for another UE
    findings: list[Finding] = field(default_factory=list)
    ciphered: tuple[Event, int] | None = None  # the first such message, and how many there were
    # Once it is assembled:
    name: str = ""
    sessions: list[Session] = field(default_factory=list)
    bearers: list[BearerRecord] = field(default_factory=list)  # in the order of their first messages
    history: list[Entry] = field(default_factory=list)  # of all its scopes but the policy sessions

    @property
    def is_nameless(self) -> bool:
        """Whether it may be a UE that shows under another name too. A connection with a bearer is one UE's only one."""
        rank = self.label.rank if self.label else 0
        if self.imsi or rank >= TEMPORARY_IDENTITY_RANK:
            return False
        return rank < CONNECTION_RANK or not any(each.state in ("active", "released") for each in self.bearers)

    def own_entries(self) -> list[Entry]:
        """All of them, those of its policy sessions too, and none twice."""
        beside = [entry for each in self.policy_sessions.values() for entry in each.entries]
        return sorted([entry for entry in self.history if not entry.original] + beside, key=BY_SERIAL)

    def may_be(self, other: "Subscriber") -> bool:
        return self.imsi is None or other.imsi is None or self.imsi == other.imsi

    def is_connected(self, since: int, until: float) -> bool:
        """Whether the UE kept a connection from that serial to that time, as far as the capture shows."""
        for at in range(max(0, bisect_right(self.presence, since, key=BY_SERIAL) - 1), len(self.presence)):
            presence = self.presence[at]
            if presence.serial > since and presence.event.time > until:
                break
            if presence.lost_for:
                return False
        return True
