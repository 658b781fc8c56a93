"""Do the packets on N3 name a flow that their session has? TS 38.415 5.5.3.3, TS 29.281 5.2.2.7."""

from collections.abc import Iterator

from dissectors.checks.places import on
from dissectors.model.findings import USAGE_WRONG_QFI, finding
from dissectors.model.messages import Side
from dissectors.model.values import Action, Direction, Finding
from dissectors.model.words import counted
from dissectors.tracking.scopes import SessionScope
from dissectors.usage.attribution import Carried
from dissectors.usage.claims import began_at


def _listed_since(session: SessionScope) -> float | None:
    """From when the capture shows all of the session's flows."""
    if any(bearer.track.id is None and bearer.row and bearer.track.is_inferred for bearer in session.bearers):
        return None
    if not session.root.predates_capture:
        return began_at(session.root)
    setups = (
        e
        for e in session.root.entries
        if e.protocol.side is Side.RADIO and e.event.action in (Action.CREATE, Action.RESTORE)
    )
    return next((entry.event.time for entry in setups), None)


def wrong_qfis(session: SessionScope, seen: list[Carried]) -> Iterator[Finding]:
    wrong: dict[tuple[Direction, int | None], list[Carried]] = {}
    suspects = [each for each in seen if each.claim.end.interface == "N3" and not (each.is_named or each.is_forwarded)]
    since = _listed_since(session) if suspects else None
    for each in suspects:
        if not each.lane.hop.qfi or (since is not None and each.lane.first.time >= since):
            wrong.setdefault((each.claim.direction, each.lane.hop.qfi), []).append(each)
    for (direction, qfi), carried in wrong.items():
        first, packets = carried[0].lane.first, sum(each.lane.packets for each in carried)
        tracks = [bearer.track for bearer in session.bearers if bearer.track.state != "rejected"]
        own = sorted({t.id for t in tracks if t.id is not None and began_at(t) <= first.time <= t.ended_at})
        text = f"{counted(packets, f'{direction} packet')} on N3 {'has' if packets == 1 else 'have'} "
        text += "no QFI" if qfi is None else f"QFI {qfi}"
        text += f", and the session has {'only ' * (qfi is not None)}QFI {', '.join(map(str, own))}" if own else ""
        text += f": the {'gNB' if direction == 'uplink' else 'UPF'} marks them" if packets > 1 else ""
        is_stray = packets == len({each.claim.entry for each in carried})
        found = finding(USAGE_WRONG_QFI, first, text, "TS 38.415 5.5.3.3", "note" if is_stray else None)
        yield on(session.ue.bearers.get(session.root), found)
