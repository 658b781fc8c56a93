"""What two nodes must agree on. A new fact is a new row here, and the comparer walks them all."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from operator import attrgetter
from typing import Any, Final

from dissectors.checks.agreement.filters import differing_filters, known_filters
from dissectors.checks.agreement.quantisation import are_equal
from dissectors.model import timers
from dissectors.model.findings import MISMATCH_ARP, MISMATCH_BEARER, MISMATCH_FILTER, MISMATCH_QCI, MISMATCH_RATE
from dissectors.model.messages import Holder
from dissectors.model.qos import AMBR, UE_AMBR, is_non_gbr_class, traffic_class
from dissectors.model.values import Action, Qos
from dissectors.tracking.existence import is_in_use
from dissectors.tracking.ledger import Held, Ledger, Register
from dissectors.tracking.records import BearerRecord, Session, Subscriber, between
from scapy_layers.findings import FindingKind

LEFT_OUT: Final = "left out"  # a value that the interface must give


def _equal(said: Held[Any], true: Held[Any], scope: Any) -> bool:
    return bool(said.value == true.value)


def _always(change: Held[Any], kept: Held[Any], scope: Any) -> bool:
    return True


@dataclass(frozen=True, eq=False)
class Fact:
    label: str
    names: tuple[str, ...]  # in a Qos: its own, and with a rate also that of the other direction
    kind: FindingKind
    scope: type
    read: Callable[[Held[Any], Any], Any]  # its value in one statement of the subject; None if that does not give it
    agree: Callable[[Held[Any], Held[Any], Any], bool] = _equal
    must_follow: Callable[[Held[Any], Held[Any], Any], bool] = _always  # a change, and a party that keeps another value
    subject: Callable[[Ledger], Register[Any]] = attrgetter("qos")
    name: str = ""  # which of `names` it is
    is_limit: bool = False  # the policy, or else the subscription, sets it, and the serving node may give less


def _rate(name: str, held: Held[Qos], scope: Any) -> Any:
    rate = getattr(held.entry.effective, name)
    if rate is None and getattr(held.value, name) is None and _must_give(name, held):
        return LEFT_OUT
    return rate if isinstance(rate, int) else None


def _must_give(name: str, held: Held[Qos]) -> bool:
    entry = held.entry
    if name in AMBR:  # the user plane's QER for it is removed
        return (
            name in entry.step.reading.voids and isinstance(entry.scope, BearerRecord) and is_in_use(entry.scope, entry)
        )
    if name in UE_AMBR or entry.holder < Holder.GATEWAY or is_non_gbr_class(held.value):
        return False
    return name in entry.step.reading.voids or (entry.event.action is Action.CREATE and entry.event.role == "granted")


def _same_rate(name: str, said: Held[Any], true: Held[Any], scope: Any) -> bool:
    if LEFT_OUT in (said.value, true.value):
        return {said.value, true.value} <= {LEFT_OUT, 0}
    return are_equal(said.value, said.entry.protocol.name, true.value, true.entry.protocol.name, name)


def _within_limit(name: str, said: Held[int], true: Held[int], ue: Subscriber) -> bool:
    """TS 23.401 4.7.3: it may be the sum of the active AMBRs, which is no less than any of them."""
    if said.value >= true.value or not true.party.holder.is_off_path:
        return said.value == true.value
    entries = [*between(ue.history, said.time, said.time), true.entry]
    bearers = [each for entry in entries for each in (entry.scope, *entry.reaches) if isinstance(each, BearerRecord)]
    sessions = {session for bearer in bearers if (session := bearer.current().session).bearers}
    ambrs = (getattr(held.value, name.removeprefix("ue_")) for each in sessions for held in _granted(each, said, true))
    least = min(true.value, max((rate for rate in ambrs if isinstance(rate, int)), default=0))
    return 2 * said.value >= least  # an MME may go by the subscribed AMBRs, and a policy may have raised them


def _granted(session: Session, said: Held[int], true: Held[int]) -> list[Held[Qos]]:
    known = session.ledger.qos.at(max(said.serial, true.serial) + 1)
    return sorted((held for held in known if not held.party.holder.is_off_path), key=attrgetter("serial"))[-1:]


def _rates(label: str, names: tuple[str, str], scope: type, agree: Any = _same_rate, **more: Any) -> list[Fact]:
    """Each direction by itself."""
    return [
        Fact(label, names, MISMATCH_RATE, scope, partial(_rate, name), partial(agree, name), name=name, **more)
        for name in names
    ]


def _qci(held: Held[Qos], bearer: BearerRecord) -> int | None:
    return held.entry.effective.qci


def _traffic_class(held: Held[Qos], bearer: BearerRecord) -> str | None:
    """Beside an EPS QoS, a profile is only for use elsewhere."""
    name = traffic_class(held.entry.effective) if held.entry.protocol.system.is_negotiated else None
    return None if name in ("subscribed", "reserved") else name


def _arp(held: Held[Qos], bearer: BearerRecord) -> Any:
    if held.party.holder is Holder.RADIO and held.entry.protocol.system.is_negotiated:
        given = (each.value.arp for each in bearer.ledger.qos.at(held.serial) if each.party.holder is Holder.GATEWAY)
        if not any(given):
            return None  # with no evolved ARP on Gn, the SGSN sets a RAB's priority by its own policy
    return held.entry.effective.arp


def _same_filters(said: Held[Any], true: Held[Any], bearer: BearerRecord) -> bool:
    return not any(differing_filters(said, true, bearer))


def _exists(held: Held[bool], bearer: BearerRecord) -> bool:
    return held.value


def _must_hear_of(change: Held[bool], kept: Held[bool], bearer: BearerRecord) -> bool:
    """The ledger has a party lack a new bearer only if it must know it. So this is about an end."""
    holder, ended = kept.party.holder, change.entry
    if change.value or ended.holder.is_off_path or holder is Holder.USER_PLANE:
        return True
    recent = takewhile(lambda held: held.time > ended.time - timers.RELAY, reversed(bearer.ledger.exists.signalled))
    gone = [held.entry for held in recent if not held.value]
    if holder is Holder.UE and any(each.holder is Holder.RADIO for each in gone):
        # It drops a bearer that has lost its radio bearer (TS 24.301 6.4.4.6), but not such a flow.
        return bearer.system.has_flows and ended.event.uplink and not bearer.is_root
    if holder is Holder.GATEWAY and any(each.holder is Holder.SERVING and not each.event.uplink for each in gone):
        return False  # what comes down from the core proves that the nodes above know of it
    if not bearer.is_root:
        return ended.event.uplink or holder > ended.holder or holder is Holder.RADIO
    # A serving node may end a session by itself. It need not tell a UE that has left it, or has attached again.
    if kept.entry.event.part or holder < Holder.RADIO:
        return not kept.entry.event.part and ended.holder >= Holder.RADIO
    return not (ended.event.uplink or ended.step.cause) and ended.holder < Holder.RADIO


FILTERS: Final = Fact(
    "filters", (), MISMATCH_FILTER, BearerRecord, known_filters, _same_filters, subject=attrgetter("filters")
)
EXISTENCE: Final = Fact(
    "bearer", (), MISMATCH_BEARER, BearerRecord, _exists, must_follow=_must_hear_of, subject=attrgetter("exists")
)
QCI: Final = Fact("QCI", ("qci",), MISMATCH_QCI, BearerRecord, _qci, name="qci")
TRAFFIC_CLASS: Final = Fact("the traffic class", ("profile",), MISMATCH_QCI, BearerRecord, _traffic_class)
ARP: Final = Fact("ARP", ("arp",), MISMATCH_ARP, BearerRecord, _arp, name="arp")
SESSION_AMBR: Final = _rates("APN-AMBR", AMBR, Session)
FACTS: Final = (
    *_rates("MBR", ("mbr_dl", "mbr_ul"), BearerRecord),
    *_rates("GBR", ("gbr_dl", "gbr_ul"), BearerRecord),
    *SESSION_AMBR,
    *_rates("UE-AMBR", UE_AMBR, Subscriber, _within_limit, is_limit=True),
    QCI,
    TRAFFIC_CLASS,
    ARP,
    FILTERS,
    EXISTENCE,
)
