"""An APN- or Session-AMBR that the UE-AMBR does not let the UE reach."""

from collections.abc import Iterator
from typing import Final

from dissectors.checks.places import on, place
from dissectors.checks.quantisation import can_stand_for
from dissectors.model.findings import ABOVE_UE_AMBR, finding
from dissectors.model.messages import Holder
from dissectors.model.values import Finding
from dissectors.model.words import term
from dissectors.tracking.holders import AMBR, UE_AMBR, count_until, words_at
from dissectors.tracking.scopes import SessionScope
from scapy_layers.rates import format_pair

_CLAUSES: Final = {"eps": "TS 23.401 4.7.3", "5gs": "TS 23.501 5.7.2.6"}
_LATEST: Final = 64


def above_ue_ambr(session: SessionScope) -> Iterator[Finding]:
    """The session's last AMBR, against the UE-AMBR that the radio side had from then on."""
    bearer = session.ue.bearers[session.root]
    row, system = bearer.row, session.root.system
    if not row or row.kind == "dedicated" or row.state not in ("active", "released"):
        return
    ambr, limit = (row.qos.ambr_dl, row.qos.ambr_ul), (row.qos.ue_ambr_dl, row.qos.ue_ambr_ul)
    if not any(
        isinstance(rate, int) and isinstance(most, int) and rate > most for rate, most in zip(ambr, limit, strict=True)
    ):
        return
    if not (words := words_at(session.ledger, system, bearer.until)):
        return  # its AMBR was only proposed
    source = words[-1].entry
    told = next(
        (each for party, each in session.ue.ledger.items() if party.holder is Holder.RADIO and party.system == system),
        [],
    )
    count = count_until(told, bearer.until)
    pairs = zip(ambr, limit, strict=True)
    if not count or all(
        not (isinstance(a, int) and isinstance(b, int)) or a <= b or can_stand_for(a, b, source.protocol.name, "ambr")
        for a, b in pairs
    ):
        return
    radio = told[count - 1]
    for earlier in reversed(told[max(0, count - _LATEST) : count]):  # name the statement nearest to the grant
        if earlier.qos != radio.qos or radio.serial < source.serial:
            break
        radio = earlier
    event = source.event
    text = (
        f"{term('APN-AMBR', system)} (DL/UL) {format_pair(*ambr)} in {place(event, event)} cannot be reached:"
        f" the UE-AMBR is {format_pair(*limit)} in {place(radio.entry.event, event)}"
    )
    text += "; likely cause: uplink and downlink swapped" if ambr == limit[::-1] else ""
    found = finding(ABOVE_UE_AMBR, event, text, _CLAUSES.get(system))
    found.about = ((event, AMBR), (radio.entry.event, UE_AMBR))
    yield on(bearer, found)
