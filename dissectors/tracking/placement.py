"""Where in the life of a bearer a word of the HSS, the PCRF or the user plane belongs."""

from dataclasses import replace
from typing import Final

from dissectors.model.names import POLICY, USER_PLANE
from dissectors.model.values import Qos
from dissectors.tracking.records import BY_SERIAL, Aside, Entry, Procedure, Track
from scapy_layers.rates import RATE_LABELS

_AHEAD_SECONDS: Final = 10  # a policy may wait this long for an idle UE to be paged
NEAR_SECONDS: Final = 2


def add_entry(track: Track, aside: Aside, effective: Qos, procedure: Procedure | None = None) -> None:
    event = replace(aside.event)
    entry = Entry(aside.serial, event, aside.protocol, aside.leg, effective, track, procedure)
    for entries in (track.entries, *([procedure.entries] if procedure else [])):
        entries.append(entry)
        entries.sort(key=BY_SERIAL)
    track.findings += aside.findings


def own_entries(entries: list[Entry]) -> list[Entry]:
    return [entry for entry in entries if POLICY < entry.protocol.side < USER_PLANE]


def lifetime_rank(track: Track, first: Aside, is_same_ue: bool = True) -> tuple[int, int] | None:
    """How well a bearer's lifetime fits a conversation that begins with `first`. Lower is better."""
    own, creation = own_entries(track.entries), own_entries(track.creation.entries)
    born = own[0]
    # A new session may have the address or tunnel of one whose end the capture does not show.
    is_near = any(abs(entry.event.time - first.event.time) < _AHEAD_SECONDS for entry in own)
    if first.step.is_settled and not (is_near or is_same_ue):
        return None
    if born.serial < first.serial:
        if creation and first.serial < creation[-1].serial:
            return 0, -born.serial
        return (2, -born.serial) if track.ended_at is None or track.ended_at >= first.event.time else None
    if first.step.is_settled and born.event.time - first.event.time < _AHEAD_SECONDS:
        return 1, born.serial
    return (3, born.serial) if track.predates_capture else None


def fitting_procedures(track: Track, aside: Aside) -> list[tuple[float, Procedure]]:
    """The procedures that may carry out what the aside says, or that it may carry out: the nearest in time first."""
    found = []
    for procedure in track.procedures():
        if own := own_entries(procedure.entries):
            before, after = own[0].event.time - aside.event.time, aside.event.time - own[-1].event.time
            if aside.protocol.side is POLICY:
                decided = next((entry for entry in own if entry.event.role == "granted"), own[-1])
                fits = aside.serial < decided.serial and before < _AHEAD_SECONDS
            else:
                fits = max(before, after) < NEAR_SECONDS
            found += [(max(0.0, before, after), procedure)] * fits
    return sorted(found, key=lambda pair: pair[0])


def _agrees(procedure: Procedure, qos: Qos) -> bool:
    rates = {name: rate for name, rate in qos.signalled.items() if name in RATE_LABELS}
    return any(rates.items() <= entry.effective.signalled.items() for entry in own_entries(procedure.entries))


def add_to_procedure(track: Track, aside: Aside, readings: list[Qos]) -> None:
    """Where changes follow each other closely, or the aside can be read in several ways, one that agrees is taken."""
    options = [(procedure, qos) for _, procedure in fitting_procedures(track, aside) for qos in readings]
    procedure, qos = next((each for each in options if _agrees(*each)), options[0] if options else (None, readings[0]))
    add_entry(track, aside, qos, procedure)
