"""What the capture provably lacks, link by link."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

from dissectors.checks.faults import Fault
from dissectors.model.findings import CAPTURE_LOSS
from dissectors.model.links import Link, Links, Loss, Proof
from dissectors.model.words import counted

# A cut frame and a malformed message have findings of their own.
_UNITS: Final = {
    Proof.MISSING_CHUNKS: ("SCTP chunk", "which the numbers and acknowledgements show"),
    Proof.MISSING_OCTETS: ("TCP octet", "which the numbers and acknowledgements show"),
    Proof.NO_REQUEST: ("request", "which the answers show"),
}


@dataclass(kw_only=True, eq=False)
class Gap(Fault):
    link: Link
    losses: list[Loss]

    def text(self) -> str:
        link, proof = self.link, self.losses[0].proof
        unit, evidence = _UNITS[proof]
        amount = counted(sum(loss.amount for loss in self.losses), unit)
        way = f" from {link.source} to {link.destination}" if link.source else ""
        places = f", in {len(self.losses):,} places from here on" if len(self.losses) > 1 else ""
        where = "in PFCP" if link.carrier == "pfcp" else f"on {link.interface}"  # N4 and Sx look alike
        return f"the capture lacks {amount} {where}{way}{places}, {evidence}"


def gaps(links: Links) -> Iterator[Gap]:
    for link in links.all():
        by_proof: dict[Proof, list[Loss]] = {}
        for loss in link.losses:
            span = links.spans.get(loss.origin.file)
            is_before_start = loss.proof is Proof.NO_REQUEST and span is not None and loss.since < span.start
            if loss.amount and loss.proof in _UNITS and not is_before_start:
                by_proof.setdefault(loss.proof, []).append(loss)
        # Where the transport counts what is missing, the answers add nothing.
        if losses := next((by_proof[proof] for proof in _UNITS if proof in by_proof), None):
            yield Gap(kind=CAPTURE_LOSS, at=losses[0].origin, node=None, link=link, losses=losses)
