"""An answer lists each item that was asked for, as done or as failed, and no other."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Final

from dissectors.checks.agreement.lists import ListFault
from dissectors.checks.blame import Nodes
from dissectors.checks.visibility import Reason, Visibility
from dissectors.model.findings import MISMATCH_BEARER, MISMATCH_FLOW
from dissectors.model.steps import Item, Tally
from dissectors.model.values import Deed, Event
from dissectors.model.words import hop_text
from dissectors.tracking.records import Subscriber

_CLAUSES: Final = {"s1ap": "TS 36.413 8", "ngap": "TS 38.413 8", "ranap": "TS 25.413 8"}


@dataclass(kw_only=True, eq=False)
class Miscounted(ListFault):
    tally: Tally
    answer: Event
    reason: Reason | None

    def text(self) -> str:
        asked, listed, session = self.tally.asked, self.tally.listed, self.tally.session
        if session is not None:
            own, theirs = (", ".join(str(each.id) for each in sorted(items)) or "none" for items in (asked, listed))
            text = f"PDU session {session} has QFI {own} in the request, but {theirs} in the {self.answer.message} of {self.node}"
        else:
            faults = [f"{_names(asked - listed)} neither as done nor as failed"] if asked - listed else []
            faults += [f"{_names(listed - asked)}, which was not asked for"] if listed - asked else []
            text = f"in {hop_text(self.answer)} {self.answer.message}, {self.node} lists {', and '.join(faults)}"
        if self.reason and self.reason.loss:
            text += f", unless the tap has lost its request ({self.frame_of(self.reason.loss.origin)})"
        return text

    def deed(self) -> Deed:
        return Deed("lists", f"other items in its {self.answer.message} than it was asked for")


def _names(items: Iterable[Item]) -> str:
    return ", ".join(
        f"PDU session {each.session}" if each.id is None else f"bearer {each.id}" for each in sorted(items)
    )


def miscounted_answers(ue: Subscriber, visibility: Visibility, nodes: Nodes) -> Iterator[Miscounted]:
    """The same on N11 is the AMF's copy."""
    on_n2: set[object] = set()
    for entry in ue.entries:
        if not isinstance(tally := entry.step, Tally):
            continue
        if not entry.event.part:
            on_n2.add((tally.asked, tally.listed))
        elif (tally.asked, tally.listed) in on_n2:
            continue
        reason = visibility.of_request(entry)
        bearers = [
            each.current() for each in entry.reaches if Item(each.session.id, each.id) in tally.asked ^ tally.listed
        ]
        left_out = [
            each.current() for each in entry.reaches if Item(each.session.id, None) in tally.asked - tally.listed
        ]
        is_of_flows = tally.session is not None
        yield Miscounted(
            kind=MISMATCH_FLOW if is_of_flows else MISMATCH_BEARER,
            at=entry.event,
            node=nodes.author(entry),
            bearer=None if is_of_flows else next(iter(bearers + left_out), None),
            clause=_CLAUSES.get(entry.protocol.name if not entry.event.part else "ngap"),
            severity="note" if reason else None,
            entries=[each for bearer in bearers for each in bearer.created_on.values()],
            tally=tally,
            answer=entry.event,
            reason=reason,
            check="holders" if is_of_flows and tally.listed - tally.asked and not reason else "ledger",
        )
