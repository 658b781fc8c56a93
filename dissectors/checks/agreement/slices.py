"""Do all messages give a session the same slice? TS 23.501 5.15.5.3."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault
from dissectors.model.findings import MISMATCH_SLICE
from dissectors.model.values import Deed, Event, Slice
from dissectors.model.words import hop_text, suspect_text
from dissectors.tracking.ledger import Held
from dissectors.tracking.records import Session


@dataclass(kw_only=True, eq=False)
class OtherSlice(Fault):
    odd: Held[Slice]
    true: Held[Slice]
    is_sure_of_node: bool

    def text(self) -> str:
        node = suspect_text(self.node, self.is_sure_of_node)
        return f"{self.evidence()}: {node} changed it"

    def deed(self) -> Deed:
        where = f"in {hop_text(self.odd.entry.event)}"
        return Deed("changes", "the slice of a session", where=where, is_sure_of_node=self.is_sure_of_node)

    def evidence(self) -> str:
        odd, true = (f"{each.value} in {self.place(each.entry.event)}" for each in (self.odd, self.true))
        return f"the slice is {odd}, but {true}"

    def cited(self) -> Iterable[Event]:
        return [self.true.entry.event]


def other_slices(session: Session, nodes: Nodes) -> Iterator[OtherSlice]:
    """Each is held against the first, which as a rule is the one that the UE asked for."""
    said = session.ledger.slice.signalled
    if odd := next((each for each in said if each.value != said[0].value), None):
        entry = odd.entry
        node = nodes.sender(entry) if entry.holder.is_off_path or entry.event.uplink else nodes.author(entry)
        having = [each for each in said if each.serial < odd.serial]
        yield OtherSlice(
            kind=MISMATCH_SLICE,
            at=entry.event,
            node=node,
            bearer=session.root,
            clause="TS 23.501 5.15.5.3",
            odd=odd,
            true=having[-1],
            is_sure_of_node=any(node.role == nodes.receiver(each.entry).role for each in having),
        )
