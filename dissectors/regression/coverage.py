"""What a baseline covers. Two are compared on what both cover, so a later release fails no baseline by seeing more."""

from dataclasses import dataclass, fields
from typing import Final

from dissectors.model.findings import KINDS
from dissectors.model.words import PROTOCOL_LABELS

INFERRED_ROWS: Final = "policy rows"
MIXED_ROWS: Final = "policy rows beside others"
EARLY_REFUSALS: Final = "is_refused_early"  # a key, and the rows that have it
SCOPED_AMBRS: Final = "ambr of every bearer"


@dataclass(frozen=True)
class Coverage:
    protocols: frozenset[str]  # a name, or a name and an interface that was added to it later
    keys: frozenset[str]  # of a bearer
    findings: frozenset[str]  # codes
    checks: frozenset[str]  # a later check may report under an earlier code

    def __and__(self, other: "Coverage") -> "Coverage":
        return Coverage(*(getattr(self, part.name) & getattr(other, part.name) for part in fields(self)))

    def to_dict(self) -> dict[str, list[str]]:
        return {part.name: sorted(getattr(self, part.name)) for part in fields(self)}

    def lack_text(self) -> str | None:
        """What this release would cover besides."""
        protocols, keys = sorted(CURRENT.protocols - self.protocols), sorted(DETAILS & (CURRENT.keys - self.keys))
        parts = [PROTOCOL_LABELS.get(name) or name.partition(" ")[2] for name in protocols] + keys
        if CURRENT.findings - self.findings or CURRENT.checks - self.checks:
            parts.append("more findings")
        return f"--update would also cover {', '.join(parts)}" if parts else None


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


FORMAT_1: Final = Coverage(
    _words("nas-eps s1ap gtpv0 gtpv1 gtpv2 sm ranap nas-5gs ngap pfcp diameter"),
    _words("system session id kind linked_id apn state qos signalled findings"),
    _words(
        """ie.length ie.reserved rate.reserved rate.unsaturated rate.ignored rate.zero_mbr rate.gbr_above_mbr
        qci.reserved qci.gbr_without_rates qci.rates_on_non_gbr mismatch.rate mismatch.qci mismatch.arp mismatch.flow
        rate.above_ue_ambr request.reduced request.refused request.unanswered nas.ciphered nas.key message.malformed
        capture.truncated capture.unsupported capture.limit"""
    ),
    _words("basic"),
)
DETAILS: Final = _words("access end filters rules session_type slice")
CURRENT: Final = Coverage(
    frozenset({*PROTOCOL_LABELS, "diameter Rx"}),
    FORMAT_1.keys | DETAILS | {INFERRED_ROWS, MIXED_ROWS, EARLY_REFUSALS, SCOPED_AMBRS},
    frozenset(KINDS),
    _words("basic outcomes holders traffic policy ledger problems tunnels"),
)
