"""What a message does to one bearer, one session or one rule. Each kind of step has only the fields that it needs.

A key is any hashable value. The tracker compares keys and never looks inside them.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Final, Literal, NamedTuple

from dissectors.model.filters import FilterChange
from dissectors.model.record import record
from dissectors.model.values import NO_QOS, Access, Action, Kind, Qos, Role, SessionType, Slice

Key = Hashable


@dataclass(frozen=True, slots=True, eq=False)
class Reading:
    """The QoS in a group of IEs. Readings are cached and shared."""

    qos: Qos = NO_QOS
    effective: Qos = NO_QOS  # less what a receiver ignores
    findings: tuple[Any, ...] = ()  # of scapy_layers.findings.IeFinding
    ies: tuple[tuple[Any, bytes, Any], ...] = ()  # layer, octets and sender, for a field tree
    voids: tuple[str, ...] = ()  # what the receiver forgets if this does not give it again


NO_READING: Final = Reading()


class Nature(Enum):
    NORMAL = auto()
    FAULT = auto()
    DIVERSION = auto()  # the network tries again elsewhere, or later


class Cause(NamedTuple):
    text: str
    nature: Nature = Nature.NORMAL
    is_about_filters: bool = False
    arose_at: Literal["ue", "radio", "core"] | None = None  # where that need not be the node that gives it
    general: str | None = None  # where the text names a rule, a rate or a subscriber: the words without these
    resource: str | None = None  # the method and path of the HTTP request that it refuses
    is_for_a_peer: bool = False  # a node may give it when another one, which it needs, does not answer


def general_text(cause: Cause | None) -> str:
    """In words that are the same for all its cases."""
    return (cause.general or cause.text) if cause else "no cause given"


SUSPENDED: Final = Cause("suspended")  # the radio side keeps the UE's context, with its tunnels

# The ends of user-plane tunnels. One node may number its interfaces apart, so a TEID is unique only with its end.
CORE_END: Final = "core"  # where the radio side sends uplink data
RADIO_END: Final = "radio"
GATEWAY_END: Final = "gateway"  # the PGW's end of S5, S8, S2a or S2b
SERVING_END: Final = "serving"  # where a gateway sends downlink data
FORWARDING_END: Final = "forwarding"  # where downlink data follows the UE in a handover
UPLINK_ENDS: Final = (CORE_END, GATEWAY_END)


class TunnelEnd(NamedTuple):
    end: str
    address: str
    teid: int
    interface: str | None  # None where the protocol does not say


FarAction = Literal["forward", "buffer", "drop", "removed"]


class Far(NamedTuple):
    """What a message says of one forwarding rule of the user plane. What it leaves out stays as it was."""

    number: int
    action: FarAction | None
    ends: tuple[TunnelEnd, ...]


@record
class Step:
    """With no `id` and no `alias`, it is for the whole session that it names, or else for the whole UE."""

    action: Action
    id: int | None = None
    reading: Reading = NO_READING
    role: Role | None = None
    session: int | None = None  # the id of a PDU session
    cause: Cause | None = None
    alias: Key = None  # another name for the bearer within its subscriber, for messages that lack the id
    tunnels: tuple[TunnelEnd, ...] = ()
    is_smfs: bool = False  # the SMF has written it, and the AMF only carries it
    is_prepared: bool = False  # for a handover's target: its tunnels count once the UE is there

    @property
    def is_request(self) -> bool:
        """Whether an answer to its message decides it."""
        return not isinstance(self, Answer | Listing | Tally)


class Standing(Enum):
    PROPOSED = auto()
    SETTLED = auto()  # a creation that needs no answer
    MAY_BE_NEW = auto()  # a modification or restoration of a bearer that may not exist yet


class Relayed(NamedTuple):
    """What a node in the middle passes on unchanged."""

    content: Key
    is_distinctive: bool  # whether subscribers are unlikely to share it
    is_by_address: bool = True  # whether that node sends it from the address at which it got it


@record
class Request(Step):
    """Asks for a bearer, creates it, changes it, restates it, or just names it."""

    kind: Kind | None = None
    linked_id: int | None = None
    linked_alias: Key = None
    apn: str | None = None
    addresses: tuple[str, ...] = ()  # the UE's
    session_type: SessionType | None = None
    slice: Slice | None = None
    filters: tuple[FilterChange, ...] = ()
    fars: tuple[Far, ...] = ()
    cancels_handover: bool = False
    pti: Key = None  # ties a UE's request to the procedure that it triggers, on every interface
    standing: Standing = Standing.PROPOSED
    relayed: Relayed | None = None
    asks_release: bool = False  # its sender wants the bearer, the session or the connection to end
    is_for_ue: bool = False  # it opens a policy for the UE as a whole, and for none of its sessions


class Effect(Enum):
    """What an answer does besides deciding its request."""

    DECIDES = auto()
    TENTATIVE = auto()  # nothing: the asking node may try again, and decides
    ENDS = auto()  # the bearers that it is for are gone, even if they existed before
    ENDS_ALL = auto()  # so are all others of the session, or of the UE
    UNDOES = auto()  # the last change of its rule or session, which was accepted and then could not be carried out
    REMARKS = auto()  # a status message, which may be about nothing that we follow


@record
class Answer(Step):
    effect: Effect = Effect.DECIDES
    addresses: tuple[str, ...] = ()
    session_type: SessionType | None = None


class Reach(Enum):
    """What goes with a release."""

    BEARER = auto()
    LINKED = auto()  # the bearers that are linked to this one too
    SESSION = auto()  # and the one that this one is linked to
    ANCHOR = auto()  # as LINKED, unless the session has moved to another serving node
    CONNECTION = auto()  # every bearer, unless the UE has a newer connection
    IF_ACCEPTED = auto()  # nothing, until it is accepted
    RELOCATION = auto()  # nothing but the move to another serving node


@record
class Release(Step):
    reach: Reach = Reach.LINKED
    spared: frozenset[int] | None = None  # makes a release of all bearers one of the active ones with other ids
    access: Access | None = None  # only the bearers on this one
    pti: Key = None


@record
class Notice(Step):
    """The bearer gets less than it was granted, for the step's cause; with none, that is over."""


@record
class Listing(Step):
    """The bearers that its sender has: the flows of the session that it names, or else the bearers or PDU sessions."""

    ids: frozenset[int] = frozenset()
    access: Access | None = None  # NAS lists only what is on its own


class Item(NamedTuple):
    """What a request of the radio side is for: a bearer, a PDU session, or a flow in one."""

    session: int | None
    id: int | None


@record
class Tally(Step):
    """An answer does not list just the items of its request."""

    asked: frozenset[Item] = frozenset()
    listed: frozenset[Item] = frozenset()


@record
class RuleStep(Step):
    """Installs, changes or removes the rule named `alias`: one of the policy, or a QER of the user plane."""

    filters: tuple[FilterChange, ...] = ()
    is_opaque: bool = False  # predefined, or not yet in force: the capture does not show what it does
    is_closed: bool | None = None  # its gate, where the step says


def rule_alias(session: Key, rule: Key) -> Key:
    """Names the flow that a QoS rule was last given to."""
    return "QoS rule", session, rule
