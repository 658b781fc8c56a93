"""What an analysis gives back. `to_dict()` is the JSON form of each value; docs/json.md describes the keys."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from enum import StrEnum
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Final, Literal, NamedTuple

from dissectors.model import limits
from dissectors.model.usage import UnknownTunnels, Usage

if TYPE_CHECKING:
    from dissectors.model.filters import Filter, FilterChange

Rate = int | Literal["subscribed", "reserved"]
Role = Literal["requested", "granted", "subscribed"]
State = Literal["requested", "active", "rejected", "released"]
Kind = Literal["default", "dedicated"]
Access = Literal["3gpp", "non-3gpp"]
Direction = Literal["uplink", "downlink"]
Severity = Literal["error", "warning", "note"]
SessionType = Literal["IPv4", "IPv6", "IPv4v6", "Ethernet", "Unstructured"]

SEVERITIES: Final = ("error", "warning", "note")


class CaptureError(Exception):
    """An input that cannot be read at all. The text names the file and the cause."""


@dataclass(frozen=True, slots=True)
class Arp:
    """Allocation and retention priority: 1 is the highest."""

    priority: int
    may_preempt: bool
    preemptable: bool

    def to_dict(self) -> dict[str, Any]:
        return {"priority": self.priority, "may_preempt": self.may_preempt, "preemptable": self.preemptable}


@dataclass(frozen=True, eq=False, repr=False)
class Qos:
    """What was signalled; None for what was not. Rates are in bit/s."""

    qci: int | None = None
    mbr_ul: Rate | None = None
    mbr_dl: Rate | None = None
    gbr_ul: Rate | None = None
    gbr_dl: Rate | None = None
    ambr_ul: Rate | None = None
    ambr_dl: Rate | None = None
    ue_ambr_ul: Rate | None = None
    ue_ambr_dl: Rate | None = None
    arp: Arp | None = None
    profile: Mapping[str, Any] | None = None
    mapped: Mapping[str, Any] | None = None  # its `id` and QoS in the other of EPS and 5GS

    @cached_property
    def signalled(self) -> Mapping[str, Any]:
        """The fields that are set, by name."""
        return {each.name: value for each in fields(self) if (value := getattr(self, each.name)) is not None}

    @cached_property
    def _hash(self) -> int:
        return hash(tuple(value for value in self.signalled.values() if isinstance(value, int | Arp)))

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Qos":
        return cls(**{**values, "arp": Arp(**values["arp"])} if "arp" in values else values)

    def to_dict(self) -> dict[str, Any]:
        values = dict(self.signalled)
        if self.arp:
            values["arp"] = self.arp.to_dict()
        if self.profile is not None:
            values["profile"] = dict(self.profile)
        if self.mapped is not None:
            values["mapped"] = dict(self.mapped)
        return values

    def __eq__(self, other: object) -> bool:
        return self.signalled == other.signalled if isinstance(other, Qos) else NotImplemented

    def __hash__(self) -> int:
        return self._hash

    def __bool__(self) -> bool:
        return bool(self.signalled)

    def __repr__(self) -> str:
        return f"Qos({', '.join(f'{name}={value!r}' for name, value in self.signalled.items())})"


NO_QOS: Final = Qos()


@lru_cache(maxsize=limits.CACHED_READINGS)
def shared(qos: Qos) -> Qos:
    """One object for equal values. A trace has few, and keeps each many times."""
    return qos if qos.signalled else NO_QOS


class Action(StrEnum):
    """What a message does to a bearer."""

    ASK = "ask"  # a proposal, which binds nobody: the network answers with a procedure of its own, or refuses
    CREATE = "create"
    MODIFY = "modify"
    RESTORE = "restore"  # states a bearer that exists already: after idle, in a handover, in a context transfer
    ACCEPT = "accept"
    REFUSE = "refuse"
    RELEASE = "release"
    MENTION = "mention"


@dataclass(slots=True)
class Event:
    """What one message says about one bearer, with the values as signalled."""

    file: str
    frame: int
    time: float
    protocol: str
    message: str
    role: Role | None  # None where the message gives no QoS
    id: int | None
    qos: Qos
    action: Action
    interface: str | None = None
    source: str | None = None
    destination: str | None = None
    uplink: bool = False  # away from the UE; between peers, the request
    session: int | None = None
    cause: str | None = None
    repeat: bool = False
    apn: str | None = None
    part: str | None = None  # the protocol of a message that `protocol` only carries

    def to_dict(self) -> dict[str, Any]:
        values = {
            "file": self.file,
            "frame": self.frame,
            "time": self.time,
            "protocol": self.protocol,
            "message": self.message,
            "role": self.role,
            "id": self.id,
            "qos": self.qos.to_dict(),
            "action": self.action.value,
            "interface": self.interface,
            "source": self.source,
            "destination": self.destination,
            "direction": "uplink" if self.uplink else "downlink",
        }
        if self.session is not None:
            values["session"] = self.session
        if self.apn:
            values["apn"] = self.apn
        if self.part:
            values["part"] = self.part
        if self.cause:
            values["cause"] = self.cause
        if self.repeat:
            values["repeat"] = True
        return values


def same_frame(first: "Event | Finding", second: "Event | Finding") -> bool:
    """Each file of a trace numbers its own frames."""
    return first.frame == second.frame and first.file == second.file


class End(NamedTuple):
    """Where and why a bearer ended."""

    file: str
    frame: int
    time: float
    cause: str
    normal: bool  # a hang-up is, a pre-emption is not

    def to_dict(self) -> dict[str, Any]:
        return self._asdict()


class Tunnel(NamedTuple):
    """One end of a user-plane tunnel: where packets of this direction are sent."""

    interface: str
    address: str
    teid: int
    direction: Direction

    def to_dict(self) -> dict[str, Any]:
        return self._asdict()


class Slice(NamedTuple):
    """An S-NSSAI, TS 23.003 28.4.2."""

    sst: int
    sd: str | None = None  # six hexadecimal digits

    def to_dict(self) -> dict[str, Any]:
        return self._asdict()

    def __str__(self) -> str:
        return f"SST {self.sst}" + (f" SD {self.sd}" if self.sd else "")


class Rule(NamedTuple):
    """A rule of the policy. The QoS of a predefined one is empty, as only the gateway knows it."""

    name: str
    qos: Qos

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, "qos": self.qos.to_dict()}


@dataclass(slots=True)
class Bearer:
    """One lifetime of an EPS bearer, a PDP context or a QoS flow."""

    imsi: str | None
    subscriber: str
    system: str
    id: int | None
    kind: Kind | None
    linked_id: int | None
    session: int | None
    apn: str | None
    address: str | None
    state: State
    qos: Qos
    requested: Qos
    subscribed: Qos
    derived: Qos  # by the mappings between generations; never signalled
    views: dict[str, Qos]
    history: list[Event] = field(repr=False)
    access: Access | None = None
    setup_seconds: float | None = None
    end: End | None = None
    tunnels: Sequence[Tunnel] = ()
    filters: Sequence["Filter"] = ()
    rules: Sequence[Rule] = ()
    ue_ambrs: Sequence[Qos] = field(default=(), repr=False, compare=False)  # those of its subscriber, in time order
    usage: Usage | None = None  # None if the capture holds no user plane
    # The events of its history that carry filters, each with its operations.
    filter_changes: Sequence[tuple[Event, Sequence["FilterChange"]]] = field(default=(), repr=False, compare=False)
    msisdn: str | None = None
    slice: Slice | None = None
    session_type: SessionType | None = None
    addresses: Sequence[str] = field(default=(), repr=False, compare=False)  # all that its session had
    active_since: float | None = field(default=None, repr=False, compare=False)  # None if it never was in force
    is_refused_early: bool = field(default=False, repr=False, compare=False)  # before the network gave it a QoS
    is_nameless: bool = field(default=False, repr=False, compare=False)  # its UE may show under another name too

    def to_dict(self) -> dict[str, Any]:
        return self.row_dict() | {"history": [event.to_dict() for event in self.history]}

    def row_dict(self) -> dict[str, Any]:
        """All but the history."""
        return {
            "imsi": self.imsi,
            "subscriber": self.subscriber,
            "system": self.system,
            "id": self.id,
            "kind": self.kind,
            "linked_id": self.linked_id,
            "session": self.session,
            "apn": self.apn,
            "address": self.address,
            "state": self.state,
            "qos": self.qos.to_dict(),
            "requested": self.requested.to_dict(),
            "subscribed": self.subscribed.to_dict(),
            "derived": self.derived.to_dict(),
            "views": {protocol: qos.to_dict() for protocol, qos in self.views.items()},
            "access": self.access,
            "setup_seconds": self.setup_seconds,
            "end": self.end and self.end.to_dict(),
            "tunnels": [tunnel.to_dict() for tunnel in self.tunnels],
            "filters": [each.to_dict() for each in self.filters],
            "rules": [rule.to_dict() for rule in self.rules],
            "usage": self.usage and self.usage.to_dict(),
            "msisdn": self.msisdn,
            "slice": self.slice and self.slice.to_dict(),
            "session_type": self.session_type,
        }


class Node(NamedTuple):
    role: str
    address: str | None  # None if the capture does not show it

    def to_dict(self) -> dict[str, Any]:
        return self._asdict()

    def __str__(self) -> str:
        return f"the {self.role} ({self.address})" if self.address else f"the {self.role}"


class Deed(NamedTuple):
    """What a node did, in words that hold for every case of one problem. Only `evidence` is about one case."""

    verb: str = ""  # empty where no node did anything
    what: str = ""
    cause: str = ""
    evidence: str = ""  # the values and their frames; empty if the finding's text is no longer
    where: str = ""  # or when; it follows all that the verb is about
    doer: str = ""  # where that is not the node to look at
    is_likely: bool = False  # the cause is inferred, and not signalled
    is_sure_of_node: bool = True


@dataclass(slots=True)
class Finding:
    """Something that is wrong, or worth knowing, at one frame."""

    code: str
    severity: Severity
    frame: int | None
    text: str
    file: str | None = None
    clause: str | None = None
    subscriber: str | None = None
    id: int | None = None
    bearer: Bearer | None = field(default=None, repr=False, compare=False)
    apn: str | None = field(default=None, repr=False, compare=False)  # of a request that has no row
    # The values that the finding is about: each event, with the names of the fields in its `qos`.
    about: tuple[tuple[Event, tuple[str, ...]], ...] = field(default=(), repr=False, compare=False)
    # The check that found it. A baseline lists those that it covers, so that a later check does not fail it.
    check: str = field(default="basic", repr=False, compare=False)
    node: Node | None = None  # the one to look at
    time: float | None = None
    deed: Deed | None = field(default=None, repr=False, compare=False)  # None for the usual one of its code
    caused_by: "Finding | None" = field(default=None, repr=False, compare=False)
    events: Sequence[Event] = field(default=(), repr=False, compare=False)  # its own message first, then those it cites
    addresses: Sequence[str] = field(default=(), repr=False, compare=False)  # that a request with no row names
    is_nameless: bool = field(default=False, repr=False, compare=False)  # as of a bearer

    def to_dict(self) -> dict[str, Any]:
        return {
            "code": self.code,
            "severity": self.severity,
            "frame": self.frame,
            "text": self.text,
            "file": self.file,
            "clause": self.clause,
            "subscriber": self.subscriber,
            "id": self.id,
            "node": self.node and self.node.to_dict(),
            "time": self.time,
        }


@dataclass(slots=True)
class Summary:
    """What the trace holds, and how much of it was read."""

    files: list[str] = field(default_factory=list)
    frames: int = 0
    messages: dict[str, int] = field(default_factory=dict)  # by protocol
    unread: dict[str, int] = field(default_factory=lambda: {"ciphered": 0, "malformed": 0})
    other: dict[str, int] = field(default_factory=dict)  # packets of protocols that are not read, by name
    unknown_tunnels: UnknownTunnels | None = None  # None if the capture holds no user plane
    interfaces: dict[str, int] = field(default_factory=dict)  # messages, by interface
    lossy: list[str] = field(default_factory=list)  # the interfaces of which the capture provably lacks frames

    def to_dict(self) -> dict[str, Any]:
        return {
            "files": list(self.files),
            "frames": self.frames,
            "messages": dict(self.messages),
            "unread": dict(self.unread),
            "other": dict(self.other),
            "unknown_tunnels": self.unknown_tunnels and self.unknown_tunnels.to_dict(),
            "interfaces": dict(self.interfaces),
            "lossy": list(self.lossy),
        }
