"""Which of a UE's faults follow from an earlier one in the same session. The first of a chain is the problem."""

from collections import deque
from collections.abc import Callable
from math import inf
from typing import Any, Final, NamedTuple

from dissectors.checks.agreement.disagreements import Disagreement, How
from dissectors.checks.agreement.tunnels import TunnelMismatch
from dissectors.checks.faults import Fault
from dissectors.checks.outcomes.losses import BlackHole, Dropped
from dissectors.checks.outcomes.refusals import Refusal
from dissectors.checks.outcomes.silence import Unanswered
from dissectors.checks.traffic.filters import WrongBearer
from dissectors.checks.traffic.qfis import WrongQfi
from dissectors.checks.traffic.rates import AgainstLimit
from dissectors.checks.traffic.replies import OneWay
from dissectors.checks.traffic.tunnels import Unreachable, WrongTunnel
from dissectors.checks.values.filters import InvalidFilter
from dissectors.checks.values.forbidden import InEntry
from dissectors.checks.values.ids import InvalidId
from dissectors.checks.values.messages import FaultyIe
from dissectors.checks.values.tunnels import UnusableEnd
from dissectors.model import limits, timers
from dissectors.model.findings import (
    ID_INVALID,
    MISMATCH_BEARER,
    MISMATCH_FILTER,
    MISMATCH_FLOW,
    MISMATCH_RATE,
    TUNNEL_INVALID,
)
from dissectors.model.messages import Holder
from dissectors.model.values import same_frame
from dissectors.tracking.records import Session
from dissectors.tracking.tunnels.user_planes import ends_in
from scapy_layers.findings import IE_LENGTH

_WrongValue = FaultyIe | InEntry | InvalidFilter


def _copies(cause: _WrongValue, effect: _WrongValue) -> bool:
    """A node passes on the wrong value that it was given."""
    is_alike = cause.kind == effect.kind and cause.deed() == effect.deed() and cause.bearer is effect.bearer
    return is_alike and cause.node != effect.node and effect.at.time - cause.at.time < timers.SETTLE


def _garbles(cause: FaultyIe, effect: FaultyIe | Disagreement) -> bool:
    """What an IE of the wrong length says depends on its reader."""
    return cause.kind == IE_LENGTH and cause.bearer is effect.bearer and effect.at.time - cause.at.time < timers.RELAY


def _repeats_slip(cause: Disagreement, effect: Disagreement) -> bool:
    """The next node takes a miscoded value as it is, or the same node undoes its own coding."""
    is_alike = cause.kind == effect.kind and cause.is_slip() and cause.cause() == effect.cause()
    is_same_role = cause.node and effect.node and cause.node.role == effect.node.role
    is_its_value = is_same_role or cause.odd[0].value == effect.odd[0].value
    return bool(
        is_alike and is_its_value and cause.bearer is effect.bearer and effect.at.time - cause.at.time < timers.RELAY
    )


def _spoils_filter(cause: Disagreement, effect: InvalidFilter) -> bool:
    return cause.kind is MISMATCH_FILTER and cause.bearer is effect.bearer and cause.node == effect.node


def _refuses_value(cause: _WrongValue, effect: Refusal) -> bool:
    """The refusing node has read it: a value on the way to it, or a filter for itself."""
    request, own = effect.request, cause.entry
    asked = request.procedure.entries if request.procedure else [request]
    is_read = own.holder is request.holder or (own.holder < request.holder and not isinstance(cause, InvalidFilter))
    is_in_request = any(same_frame(each.event, own.event) and each.holder is own.holder for each in asked)
    return is_read and is_in_request and cause.node != effect.node


def _ends_bearer(cause: Refusal | Unanswered, effect: Dropped) -> bool:
    wait = timers.GIVE_UP if isinstance(cause, Unanswered) else timers.RELAY
    is_its_own = effect.bearer is not None and cause.bearer in (effect.bearer, effect.bearer.session.root)
    return is_its_own and effect.at.time - cause.at.time < wait


def _leaves_behind(cause: Refusal | Unanswered, effect: Disagreement) -> bool:
    """The party that has not taken a change keeps its old value."""
    is_that_party = any(each.party is cause.request.party for each in effect.odd)
    return effect.how is How.NOT_TOLD and is_that_party and effect.at.time - cause.at.time < timers.GIVE_UP


def _misleads_enforcer(cause: Disagreement, effect: AgainstLimit) -> bool:
    enforcer = Holder.RADIO if effect.is_at_radio else Holder.USER_PLANE
    is_its_rate = any(fact.label == effect.verdict.pool.kind for fact in cause.facts)
    return cause.kind is MISMATCH_RATE and is_its_rate and any(each.party.holder is enforcer for each in cause.odd)


def _misroutes(cause: Disagreement | InvalidFilter, effect: WrongBearer) -> bool:
    is_of_filters = isinstance(cause, InvalidFilter) or cause.kind is MISMATCH_FILTER
    return is_of_filters and cause.bearer in (effect.carrier, effect.choice.bearer)


def _is_not_understood(cause: InvalidId | FaultyIe, effect: Refusal | Unanswered) -> bool:
    is_fatal = cause.kind in (ID_INVALID, TUNNEL_INVALID)
    return is_fatal and cause.bearer is effect.bearer and effect.at.time - cause.at.time < timers.GIVE_UP


def _keeps_old_end(cause: Refusal | Unanswered, effect: WrongTunnel) -> bool:
    successor = effect.expiry.successor
    return successor is not None and not successor.ends.isdisjoint(ends_in(cause.request.step.tunnels))


def _cuts_path(cause: Fault, effect: Fault) -> bool:
    return True


def _leaves_no_tunnel(cause: Fault, effect: BlackHole) -> bool:
    return cause.kind is MISMATCH_BEARER and cause.bearer is not None and cause.bearer.is_root


def _mismarks(cause: Disagreement, effect: WrongQfi) -> bool:
    return cause.kind is MISMATCH_FLOW and effect.qfi is not None


class _Chain(NamedTuple):
    cause: Any  # the types of fault
    effect: Any
    holds: Callable[[Any, Any], bool]


_CHAINS: Final = (
    _Chain(_WrongValue, _WrongValue, _copies),
    _Chain(FaultyIe, FaultyIe | Disagreement, _garbles),
    _Chain(Disagreement, Disagreement, _repeats_slip),
    _Chain(Disagreement, InvalidFilter, _spoils_filter),
    _Chain(_WrongValue, Refusal, _refuses_value),
    _Chain(Refusal | Unanswered, Dropped, _ends_bearer),
    _Chain(Refusal | Unanswered, Disagreement, _leaves_behind),
    _Chain(Disagreement, AgainstLimit, _misleads_enforcer),
    _Chain(Disagreement | InvalidFilter, WrongBearer, _misroutes),
    _Chain(Fault, BlackHole, _leaves_no_tunnel),
    _Chain(InvalidId | FaultyIe, Refusal | Unanswered, _is_not_understood),
    _Chain(Refusal | Unanswered, WrongTunnel, _keeps_old_end),
    _Chain(TunnelMismatch | UnusableEnd | WrongTunnel | BlackHole | Unreachable, OneWay, _cuts_path),
    _Chain(TunnelMismatch | UnusableEnd, Unreachable | BlackHole, _cuts_path),
    _Chain(Disagreement, WrongQfi, _mismarks),
)


def _order(fault: Fault) -> tuple[float, bool, int, bool]:
    """Within one message, a filter is changed before it is invalid. Packets may have flowed long before they go astray."""
    is_of_packets = isinstance(fault, OneWay | WrongTunnel)
    return (
        inf if is_of_packets else fault.at.time,
        isinstance(fault, OneWay),
        fault.at.frame,
        isinstance(fault, InvalidFilter),
    )


def causes_of(faults: list[Fault]) -> dict[Fault, Fault]:
    """By its consequence. A note is neither."""
    causes: dict[Fault, Fault] = {}
    recent: dict[Session, deque[Fault]] = {}
    for fault in sorted((each for each in faults if not each.is_note), key=_order):
        if isinstance(fault, Refusal) and fault.silence:
            causes[fault] = fault.silence
        elif isinstance(fault, WrongTunnel) and fault.mismatch:
            causes[fault] = fault.mismatch
        if fault.bearer is None:
            continue
        earlier = recent.setdefault(fault.bearer.session, deque(maxlen=limits.NEIGHBOURS))
        for chain in (each for each in _CHAINS if isinstance(fault, each.effect)):
            if cause := next(
                (each for each in earlier if isinstance(each, chain.cause) and chain.holds(each, fault)), None
            ):
                causes.setdefault(fault, cause)
        earlier.append(fault)
    return causes
