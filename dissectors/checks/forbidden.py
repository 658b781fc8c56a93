"""Values that the specifications forbid for a bearer, whatever their coding."""

from collections.abc import Iterator
from typing import Final

from dissectors.checks.places import bearer_of, on, place
from dissectors.model.findings import ARP_RESERVED, GBR_ON_DEFAULT, NO_AMBR, ZERO_AMBR, finding
from dissectors.model.messages import Holder, Side
from dissectors.model.values import Action, Finding
from dissectors.model.words import term
from dissectors.tracking.holders import AMBR, UE_AMBR, Ledger, is_guaranteed
from dissectors.tracking.scopes import BearerScope, UeScope
from scapy_layers.qci import FIVE_QI_TYPES, GBR

_NON_GBR_DEFAULT: Final = {"eps": "TS 23.401 4.7.2.1", "5gs": "TS 23.501 5.7.1.1"}
_PRIORITY_RANGE: Final = {"eps": "TS 29.212 5.3.45", "5gs": "TS 23.501 5.7.2.2"}
_ZERO_UE_AMBR: Final = {"eps": "TS 36.413 9.2.1.20"}


def forbidden(bearer: BearerScope) -> Iterator[Finding]:
    row, system = bearer.row, bearer.track.system
    if row is None:
        return
    if row.kind == "default" and system in _NON_GBR_DEFAULT and FIVE_QI_TYPES.get(row.qos.qci or 0) == GBR:
        for entry in [each for each in bearer.track.entries if each.effective.qci == row.qos.qci][:1]:
            text = term(f"QCI {row.qos.qci} in {place(entry.event, entry.event)} is a GBR class, but a default", system)
            found = finding(
                GBR_ON_DEFAULT,
                entry.event,
                f"{text} {'flow' if system == '5gs' else 'bearer'} is non-GBR",
                _NON_GBR_DEFAULT[system],
            )
            found.about = ((entry.event, ("qci",)),)
            yield on(bearer, found)
    for entry in bearer.track.entries:
        if (arp := entry.effective.arp) and not 1 <= arp.priority <= 15:
            text = f"the ARP priority is {arp.priority} in {place(entry.event, entry.event)}, and priorities run from 1 to 15"
            found = finding(ARP_RESERVED, entry.event, text, _PRIORITY_RANGE.get(system))
            found.about = ((entry.event, ("arp",)),)
            yield on(bearer, found)
            return


def ambrs(ue: UeScope) -> Iterator[Finding]:
    yield from _zero(ue, ue.ledger, "UE-AMBR", UE_AMBR)
    lacks_ue_ambr = bool(ue.subscriber.presence) and not _has_radio(ue.ledger)
    for session in ue.sessions.values():
        yield from _zero(ue, session.ledger, "APN-AMBR", AMBR)
        lacks_own = session.root.system == "5gs" and not _has_radio(session.ledger)
        if session.root.system == "gprs" or session.root.state == "rejected" or not (lacks_ue_ambr or lacks_own):
            continue
        for entry in session.root.created_on.values():
            if (
                entry.protocol.side is Side.RADIO
                and entry.event.action is Action.CREATE
                and not is_guaranteed(entry.effective)
            ):
                names = " or a ".join(["UE-AMBR"] * lacks_ue_ambr + ["Session-AMBR"] * lacks_own)
                text = f"the radio side gets non-GBR traffic to serve in {place(entry.event, entry.event)}, and never a {names}"
                yield on(ue.bearers[session.root], finding(NO_AMBR, entry.event, text))
                lacks_ue_ambr = False
                break


def _has_radio(ledger: Ledger) -> bool:
    return any(party.holder is Holder.RADIO for party in ledger)


def _zero(ue: UeScope, ledger: Ledger, label: str, names: tuple[str, str]) -> Iterator[Finding]:
    """The first that a node is told to enforce. A request for 0 leaves the choice to the network."""
    zeros = [
        held
        for party, timeline in ledger.items()
        for held in timeline
        if getattr(held.qos, names[0]) == 0 == getattr(held.qos, names[1])
        if Holder.POLICY <= party.holder <= Holder.UE and held.entry.event.role == "granted"
    ]
    if zeros:
        entry = min(zeros, key=lambda held: held.serial).entry
        event, system = entry.event, entry.protocol.system
        text = term(f"the {label} is 0 both ways in {place(event, event)}, which lets no non-GBR traffic pass", system)
        found = finding(ZERO_AMBR, event, text, _ZERO_UE_AMBR.get(system) if label == "UE-AMBR" else None)
        found.about = ((event, names),)
        yield on(bearer_of(ue, entry), found)
