"""What a message does to one bearer, one session or one rule. Each kind of step has only the fields that it needs.

A key is any hashable value. The tracker compares keys and never looks inside them.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Final, NamedTuple

from dissectors.model.filters import FilterChange
from dissectors.model.record import record
from dissectors.model.values import NO_QOS, Access, Action, Kind, Qos, Role

Key = Hashable

# Bearers over untrusted or trusted WLAN number their ids apart from those over 3GPP access.
WLAN: Final = "wlan"
# As the space of the step that opens a conversation: it is about the UE, and about none of its sessions.
WHOLE_UE: Final = "UE"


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


@record
class Step:
    """With no `id` and no `alias`, it is for the whole session that `space` names, or else for the whole UE."""

    action: Action
    id: int | None = None
    reading: Reading = NO_READING
    role: Role | None = None
    space: Key = None  # what the id is unique within, besides the subscriber: WLAN, or a PDU session
    cause: Cause | None = None
    alias: Key = None  # another name for the bearer within its subscriber, for messages that lack the id
    tunnels: tuple[TunnelEnd, ...] = ()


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
    filters: tuple[FilterChange, ...] = ()
    pti: Key = None  # ties a UE's request to the procedure that it triggers, on every interface
    standing: Standing = Standing.PROPOSED
    relayed: Relayed | None = None


class Effect(Enum):
    """What an answer does besides deciding its request."""

    DECIDES = auto()
    TENTATIVE = auto()  # nothing: the asking node may try again, and has the last word
    ENDS = auto()  # the bearers that it is for are gone, even if they existed before
    ENDS_ALL = auto()  # so are all others of the session, or of the UE
    UNDOES = auto()  # the last change of its rule or session, which was accepted and then could not be carried out
    REMARKS = auto()  # a status message, which may be about nothing that we follow


@record
class Answer(Step):
    effect: Effect = Effect.DECIDES
    addresses: tuple[str, ...] = ()


class Reach(Enum):
    """What goes with a release."""

    BEARER = auto()
    LINKED = auto()  # the bearers that are linked to this one too
    SESSION = auto()  # and the one that this one is linked to
    ANCHOR = auto()  # as LINKED, unless the session has moved to another serving node
    CONNECTION = auto()  # every bearer, unless the UE has a newer connection
    IF_ACCEPTED = auto()  # nothing, until it is accepted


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
class RuleStep(Step):
    """Installs, changes or removes the rule named `alias`: one of the policy, or a QER of the user plane."""

    filters: tuple[FilterChange, ...] = ()
    is_opaque: bool = False  # predefined, or not yet in force: the capture does not show what it does
    is_closed: bool | None = None  # its gate, where the step says


def rule_alias(session: Key, rule: Key) -> Key:
    """Names the flow that a QoS rule was last given to."""
    return "QoS rule", session, rule
