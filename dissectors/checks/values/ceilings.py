"""An APN- or Session-AMBR that the UE-AMBR does not let the UE reach."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

from dissectors.checks.agreement.quantisation import can_stand_for
from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault
from dissectors.model.findings import ABOVE_UE_AMBR
from dissectors.model.messages import Holder
from dissectors.model.qos import AMBR, UE_AMBR
from dissectors.model.systems import EPS, FIVE_GS
from dissectors.model.values import Event, Rate
from dissectors.model.words import term
from dissectors.tracking.ledger import on_the_way
from dissectors.tracking.records import Session
from dissectors.tracking.rows import last_serial
from scapy_layers.rates import format_pair

_CLAUSES: Final = {EPS: "TS 23.401 4.7.3", FIVE_GS: "TS 23.501 5.7.2.6"}
_Pair = tuple[Rate | None, Rate | None]


@dataclass(kw_only=True, eq=False)
class AboveUeAmbr(Fault):
    ambr: _Pair
    grant: Event
    limit: _Pair
    radio: Event

    def text(self) -> str:
        text = (
            f"{term('APN-AMBR', self.grant.protocol)} (DL/UL) {format_pair(*self.ambr)} in {self.place(self.grant)} cannot"
            f" be reached: the UE-AMBR from {self.node} is {format_pair(*self.limit)} in {self.place(self.radio)}"
        )
        return text + ("; likely cause: uplink and downlink swapped" if self.ambr == self.limit[::-1] else "")


def above_ue_ambr(session: Session, nodes: Nodes) -> Iterator[AboveUeAmbr]:
    """The session's last AMBR, against the UE-AMBR that the radio side had from then on."""
    bearer, row = session.root, session.root.row
    if not row or row.kind == "dedicated" or row.state not in ("active", "released"):
        return
    ambr, limit = (row.qos.ambr_dl, row.qos.ambr_ul), (row.qos.ue_ambr_dl, row.qos.ue_ambr_ul)
    above = [(a, b) for a, b in zip(ambr, limit, strict=True) if isinstance(a, int) and isinstance(b, int) and a > b]
    if not above:
        return
    until, of_ue = last_serial(bearer), bearer.owner.ledger.qos
    grants = on_the_way(session.ledger.qos, bearer.system, until)
    radio = next(
        (each for each in of_ue.at(until) if each.party.holder is Holder.RADIO and each.party.system is bearer.system),
        None,
    )
    if not (grants and radio) or all(can_stand_for(a, b, grants[-1].entry.protocol.name, "ambr") for a, b in above):
        return
    grant = grants[-1].entry
    # Name the statement nearest to the grant.
    while (
        grant.serial < radio.serial
        and (earlier := of_ue.of(radio.party, radio.serial - 1))
        and earlier.value == radio.value
    ):
        radio = earlier
    yield AboveUeAmbr(
        kind=ABOVE_UE_AMBR,
        at=grant.event,
        node=nodes.sender(radio.entry),
        bearer=bearer,
        clause=_CLAUSES.get(bearer.system),
        about=((grant.event, AMBR), (radio.entry.event, UE_AMBR)),
        ambr=ambr,
        grant=grant.event,
        limit=limit,
        radio=radio.entry.event,
    )
