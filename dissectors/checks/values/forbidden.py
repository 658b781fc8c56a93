"""Values that the specifications forbid for a bearer, or with which nothing can pass, whatever their coding."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault, bearer_of
from dissectors.checks.visibility import Visibility
from dissectors.model.findings import ARP_RESERVED, GBR_ON_DEFAULT, NO_AMBR, ZERO_AMBR, ZERO_MBR
from dissectors.model.messages import Holder
from dissectors.model.qos import AMBR, UE_AMBR, is_gbr_class, is_guaranteed
from dissectors.model.systems import EPS, FIVE_GS
from dissectors.model.values import Action
from dissectors.model.words import term
from dissectors.tracking.records import BearerRecord, Entry, Scope, Subscriber
from scapy_layers.findings import FindingKind

_NON_GBR_DEFAULT: Final = {EPS: "TS 23.401 4.7.2.1", FIVE_GS: "TS 23.501 5.7.1.1"}
_PRIORITY_RANGE: Final = {EPS: "TS 29.212 5.3.45", FIVE_GS: "TS 23.501 5.7.2.2"}
_ZERO_UE_AMBR: Final = {EPS: "TS 36.413 9.2.1.20"}
_PRIORITIES: Final = range(1, 16)
_WAYS: Final = ("downlink", "uplink")


@dataclass(kw_only=True, eq=False)
class InEntry(Fault):
    entry: Entry

    def given(self) -> str:
        return f"in {self.place(self.entry.event)}, from {self.node}"


class GbrOnDefault(InEntry):
    def text(self) -> str:
        system = self.entry.protocol.system
        text = f"QCI {self.entry.effective.qci} {self.given()}, is a GBR class, but a default {system.bearer_noun} is non-GBR"
        return term(text, system.name)


class ReservedPriority(InEntry):
    def text(self) -> str:
        arp = self.entry.effective.arp
        return f"the ARP priority is {arp and arp.priority} {self.given()}, and priorities run from 1 to 15"


@dataclass(kw_only=True, eq=False)
class ZeroRate(InEntry):
    label: str
    ways: list[str]

    def text(self) -> str:
        label = term(self.label, self.entry.protocol.system.name)
        if len(self.ways) == len(_WAYS):
            return f"the {label} is 0 both ways {self.given()}, which lets no non-GBR traffic pass"
        return f"the {self.ways[0]} {label} is 0 kbps {self.given()}, which lets no traffic pass that way"


@dataclass(kw_only=True, eq=False)
class NoAmbr(InEntry):
    labels: list[str]

    def text(self) -> str:
        return f"the radio side gets non-GBR traffic to serve {self.given()}, and never a {' or a '.join(self.labels)}"


def forbidden(bearer: BearerRecord, nodes: Nodes) -> Iterator[Fault]:
    row, system = bearer.row, bearer.system
    if row is None:
        return
    is_gbr_default = row.kind == "default" and system in _NON_GBR_DEFAULT and is_gbr_class(row.qos)
    if is_gbr_default and (entry := next((e for e in bearer.entries if e.effective.qci == row.qos.qci), None)):
        yield GbrOnDefault(
            kind=GBR_ON_DEFAULT,
            at=entry.event,
            node=nodes.author(entry),
            bearer=bearer,
            clause=_NON_GBR_DEFAULT[system],
            about=((entry.event, ("qci",)),),
            entry=entry,
        )
    if entry := next(
        (e for e in bearer.entries if e.effective.arp and e.effective.arp.priority not in _PRIORITIES), None
    ):
        yield ReservedPriority(
            kind=ARP_RESERVED,
            at=entry.event,
            node=nodes.author(entry),
            bearer=bearer,
            clause=_PRIORITY_RANGE.get(system),
            about=((entry.event, ("arp",)),),
            entry=entry,
        )


def zero_rates(ue: Subscriber, nodes: Nodes) -> Iterator[ZeroRate]:
    yield from _zero(ue, ZERO_AMBR, "UE-AMBR", UE_AMBR, nodes)
    for session in ue.sessions:
        yield from _zero(session, ZERO_AMBR, "APN-AMBR", AMBR, nodes)
        if session.root.system.is_negotiated and session.root.kind == "default":
            yield from _zero(session.root, ZERO_MBR, "MBR", ("mbr_dl", "mbr_ul"), nodes)


def _zero(scope: Scope, kind: FindingKind, label: str, names: tuple[str, str], nodes: Nodes) -> Iterator[ZeroRate]:
    """The first that a node is told to enforce. To ask for 0 both ways leaves the choice to the network."""
    for held in scope.ledger.qos.signalled:
        entry, rates = held.entry, [getattr(held.value, name) for name in names]
        ways = [way for way, rate in zip(_WAYS, rates, strict=True) if rate == 0]
        is_accepted = held.is_in_force or entry.outcome == "accepted"  # even if the next node then refuses it
        if not (ways and is_accepted and Holder.POLICY <= entry.holder <= Holder.UE):
            continue
        is_both = len(ways) == len(_WAYS)
        zeros = {(name, 0) for name, rate in zip(names, rates, strict=True) if rate == 0}
        # An MBR of 0 both ways is how a context is kept with no radio bearer (TS 23.060 9.2.3.4).
        if (entry.event.role == "granted" and kind is ZERO_AMBR) if is_both else not is_guaranteed(held.value):
            subscribed = (each for each in scope.ledger.qos.at(held.serial) if each.party.holder is Holder.SUBSCRIPTION)
            entry = next((each.entry for each in subscribed if each.value.signalled.items() >= zeros), entry)
            yield ZeroRate(
                kind=kind,
                at=entry.event,
                node=nodes.author(entry),
                bearer=bearer_of(entry),
                clause=_ZERO_UE_AMBR.get(entry.protocol.system) if names == UE_AMBR and is_both else None,
                about=((entry.event, names),),
                check="basic" if is_both else "ledger",
                entry=entry,
                label=label,
                ways=ways,
            )
            return


def _radio_has_ambr(scope: Scope) -> bool:
    return any(held.party.holder is Holder.RADIO for held in scope.ledger.qos.signalled)


def missing_ambrs(ue: Subscriber, visibility: Visibility, nodes: Nodes) -> Iterator[NoAmbr]:
    lacks_ue_ambr = bool(ue.presence) and not _radio_has_ambr(ue)
    for session in ue.sessions:
        root = session.root
        labels = ["UE-AMBR"] if lacks_ue_ambr else []
        labels += ["Session-AMBR"] if root.system.has_flows and not _radio_has_ambr(session) else []
        if not labels or root.system.is_negotiated or root.state == "rejected":
            continue
        for entry in root.created_on.values():
            is_set_up = entry.holder is Holder.RADIO and entry.event.action is Action.CREATE
            since = ue.presence[0].event.time if ue.presence else entry.time
            if (
                is_set_up
                and not is_guaranteed(entry.effective)
                and not visibility.of_link(entry.link, since, entry.time)
            ):
                node = nodes.sender(entry) if lacks_ue_ambr else nodes.author(entry)
                yield NoAmbr(kind=NO_AMBR, at=entry.event, node=node, bearer=root, entry=entry, labels=labels)
                lacks_ue_ambr = False
                break
