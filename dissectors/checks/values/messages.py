"""What is wrong in one IE, and what of a UE's messages could not be read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault, bearer_of
from dissectors.model.findings import NAS_CIPHERED, TUNNEL_INVALID
from dissectors.model.messages import Side
from dissectors.model.values import Action, Event, Finding
from dissectors.model.words import hop_text
from dissectors.tracking.records import BearerRecord, Entry, Subscriber
from scapy_layers.findings import (
    IE_RESERVED,
    QCI_GBR_WITHOUT_RATES,
    QCI_RATES_ON_NON_GBR,
    QCI_RESERVED,
    RATE_GBR_ABOVE_MBR,
    RATE_ZERO_MBR,
    FindingKind,
    IeFinding,
)
from scapy_layers.rates import BEARER_RATES, RATE_LABELS

# The values that a fault is about, where these are not just the rates.
_VALUES: Final = {
    IE_RESERVED.code: ("profile",),
    RATE_ZERO_MBR.code: ("mbr_dl",),
    RATE_GBR_ABOVE_MBR.code: BEARER_RATES,
    QCI_RESERVED.code: ("qci",),
    QCI_GBR_WITHOUT_RATES.code: ("qci",),
    QCI_RATES_ON_NON_GBR.code: BEARER_RATES,
}


@dataclass(kw_only=True, eq=False)
class FaultyIe(Fault):
    entry: Entry
    fault: IeFinding

    def text(self) -> str:
        return f"{self.entry.event.message}: {self.fault.text}; sent by {self.node}"

    def evidence(self) -> str:
        return f"in {hop_text(self.entry.event)} {self.entry.event.message}, {self.fault.text}"

    def finding(self) -> Finding:
        found = super().finding()
        found.id = self.entry.step.id if found.bearer is None else found.id
        return found


@dataclass(kw_only=True, eq=False)
class Ciphered(Fault):
    first: Event
    count: int

    def text(self) -> str:
        messages = "1 NAS message is" if self.count == 1 else f"{self.count} NAS messages are"
        hint = "" if self.first.interface == "Gb" else " without its key (--keys)"
        return f"{messages} {self.first.cause} and not read, so what the UE was told is unknown{hint}"


def faulty_ies(ue: Subscriber, entries: list[Entry], nodes: Nodes) -> Iterator[FaultyIe]:
    """`entries` are all of the UE's, those of its policy sessions too. One step may be entered for several bearers."""
    faulty = {
        entry.step: entry for entry in reversed(entries) if entry.step.reading.findings and not entry.event.repeat
    }
    placed = {entry.original: entry for entry in ue.history if entry.original} if faulty else {}
    for step, entry in reversed(faulty.items()):
        for fault in step.reading.findings:
            yield FaultyIe(
                kind=FindingKind(fault.code, fault.severity),
                at=entry.event,
                node=nodes.author(entry),
                bearer=bearer_of(placed.get(entry, entry)),
                severity="note" if fault.code == TUNNEL_INVALID.code and _is_taken(entry) else None,
                clause=fault.clause or None,
                about=((entry.event, _VALUES.get(fault.code) or _rates(entry)),),
                check="policy" if entry.protocol.side is Side.POLICY else "basic",
                entry=entry,
                fault=fault,
            )


def _is_taken(entry: Entry) -> bool:
    """Some cores agree among themselves on other instances for their F-TEIDs. So the receiver must stumble itself."""
    later = (each for each in (entry.procedure.entries if entry.procedure else ()) if each.serial > entry.serial)
    if any(each.leg != entry.leg and each.event.action is not Action.REFUSE for each in later):
        return True  # it has passed the message on
    if entry.transaction is None:
        return isinstance(entry.scope, BearerRecord) and entry.scope.state in ("active", "released")
    if entry.outcome != "refused":
        return entry.outcome == "accepted" or not entry.resent
    cause = entry.answer.step.cause if entry.answer else None
    return cause is not None and bool(cause.arose_at or cause.is_about_filters or cause.is_for_a_peer)


def _rates(entry: Entry) -> tuple[str, ...]:
    return tuple(name for name in entry.event.qos.signalled if name in RATE_LABELS)


def unread(ue: Subscriber) -> Iterator[Fault]:
    if ue.ciphered:
        first, count = ue.ciphered
        yield Ciphered(kind=NAS_CIPHERED, at=first, node=None, first=first, count=count)
