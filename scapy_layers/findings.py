"""What can be wrong with one IE. Each kind is declared once."""

from dataclasses import dataclass
from typing import Final, Literal, NamedTuple

Severity = Literal["error", "warning", "note"]


class MalformedError(ValueError):
    """Octets that do not hold what they claim to. The one exception that bad input raises."""


@dataclass(frozen=True, slots=True)
class IeFinding:
    code: str
    severity: Severity
    clause: str
    text: str
    likely_cause: str | None = None  # of any other fault in the values of this IE


class FindingKind(NamedTuple):
    code: str
    severity: Severity

    def __call__(self, text: str, clause: str = "", severity: Severity | None = None) -> IeFinding:
        return IeFinding(self.code, severity or self.severity, clause, text)


IE_LENGTH: Final = FindingKind("ie.length", "error")
IE_RESERVED: Final = FindingKind("ie.reserved", "warning")
RATE_RESERVED: Final = FindingKind("rate.reserved", "warning")
RATE_UNSATURATED: Final = FindingKind("rate.unsaturated", "warning")
RATE_IGNORED: Final = FindingKind("rate.ignored", "note")
RATE_ZERO_MBR: Final = FindingKind("rate.zero_mbr", "error")
RATE_GBR_ABOVE_MBR: Final = FindingKind("rate.gbr_above_mbr", "error")
QCI_RESERVED: Final = FindingKind("qci.reserved", "warning")
QCI_GBR_WITHOUT_RATES: Final = FindingKind("qci.gbr_without_rates", "warning")
QCI_RATES_ON_NON_GBR: Final = FindingKind("qci.rates_on_non_gbr", "note")
