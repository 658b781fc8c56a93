"""Do the packets on N3 name a flow that their session has? TS 38.415 5.5.3.3, TS 29.281 5.2.2.7."""

from collections.abc import Iterator
from dataclasses import dataclass

from dissectors.checks.faults import Fault
from dissectors.checks.visibility import Visibility
from dissectors.model.findings import USAGE_WRONG_QFI
from dissectors.model.messages import Side
from dissectors.model.values import Action, Deed, Direction, Node
from dissectors.model.words import counted
from dissectors.tracking.records import Session
from dissectors.usage.attribution import Carried
from dissectors.usage.loads import UeLoad


@dataclass(kw_only=True, eq=False)
class WrongQfi(Fault):
    direction: Direction
    packets: int
    qfi: int | None
    flows: list[int]

    def text(self) -> str:
        text = f"{counted(self.packets, f'{self.direction} packet')} on N3 {'has' if self.packets == 1 else 'have'} "
        text += "no QFI" if self.qfi is None else f"QFI {self.qfi}"
        if self.flows:
            text += f", and the session has {'only ' * (self.qfi is not None)}QFI {', '.join(map(str, self.flows))}"
        return f"{text}: {self.node} marks {'it' if self.packets == 1 else 'them'}"

    def deed(self) -> Deed:
        qfi = "no QFI" if self.qfi is None else "a QFI that their session lacks"
        return Deed("sends", f"{self.direction} packets with {qfi}")


def _listed_since(session: Session) -> float | None:
    """From when the capture shows all of the session's flows."""
    if any(bearer.id is None and bearer.row and bearer.is_inferred for bearer in session.bearers):
        return None
    if not session.predates_capture:
        return session.root.began_at
    setups = (
        e
        for e in session.root.entries
        if e.protocol.side is Side.RADIO and e.event.action in (Action.CREATE, Action.RESTORE)
    )
    return next((entry.event.time for entry in setups), None)


def wrong_qfis(load: UeLoad, visibility: Visibility) -> Iterator[WrongQfi]:
    """A PGW's user plane may call its access side N3."""
    for session, seen in load.seen.items():
        if session.root.system.has_flows:
            yield from _of_session(session, seen, visibility)


def _of_session(session: Session, seen: list[Carried], visibility: Visibility) -> Iterator[WrongQfi]:
    wrong: dict[tuple[Direction, int | None], list[Carried]] = {}
    suspects = [
        each for each in seen if each.assignment.end.interface == "N3" and not (each.is_named or each.is_forwarded)
    ]
    since = _listed_since(session) if suspects else None
    for each in suspects:
        if not each.lane.hop.qfi or (since is not None and each.lane.first.time >= since):
            wrong.setdefault((each.assignment.direction, each.lane.hop.qfi), []).append(each)
    for (direction, qfi), carried in wrong.items():
        lane, packets = carried[0].lane, sum(each.lane.packets for each in carried)
        live = (flow for flow in session.bearers if flow.began_at <= lane.first.time <= flow.ended_at)
        is_stray = packets == len({each.assignment.entry for each in carried})
        flows = sorted({flow.id for flow in live if flow.id is not None and flow.state != "rejected"})
        if session.root.is_inferred and not (flows or qfi):
            continue
        is_unsure = qfi and visibility.of_session(session, lane.first.time)
        yield WrongQfi(
            kind=USAGE_WRONG_QFI,
            at=lane.first,
            node=Node("gNB" if direction == "uplink" else "UPF", lane.hop.source),
            bearer=session.root,
            severity="note" if is_stray or is_unsure else None,
            clause="TS 38.415 5.5.3.3",
            direction=direction,
            packets=packets,
            qfi=qfi,
            flows=flows,
        )
