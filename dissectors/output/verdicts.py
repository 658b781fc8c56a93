"""What became of each expectation, and the words for it."""

from collections.abc import Sequence
from typing import Any, Final, NamedTuple

from dissectors.model.words import counted

_FAILURES_NAMED: Final = 10


class Failure(NamedTuple):
    text: str
    subscriber: str | None = None
    bearer: str | None = None
    file: str | None = None
    frame: int | None = None

    def line(self, with_file: bool) -> str:
        frame = f"frame {self.frame}" if self.frame else None
        place = (self.file if with_file else None, frame, self.subscriber, self.bearer)
        return ": ".join(filter(None, (", ".join(filter(None, place)), self.text)))


class Verdict(NamedTuple):
    name: str
    bearers: int  # that the rule is about
    failures: list[Failure]
    findings: int | None = None  # for a rule that is about findings

    def matches_text(self) -> str:
        return counted(self.bearers, "bearer") if self.findings is None else counted(self.findings, "finding")

    def lines(self, with_file: bool = False) -> list[str]:
        more = len(self.failures) - _FAILURES_NAMED
        return [each.line(with_file) for each in self.failures[:_FAILURES_NAMED]] + [f"and {more:,} more"] * (more > 0)

    def to_dict(self) -> dict[str, Any]:
        failures = [failure._asdict() for failure in self.failures]
        return {
            "name": self.name,
            "met": not failures,
            "bearers": self.bearers,
            "findings": self.findings or 0,
            "failures": failures,
        }


def tally(verdicts: Sequence[Verdict]) -> str:
    failed, total = sum(bool(verdict.failures) for verdict in verdicts), counted(len(verdicts), "expectation")
    return f"{failed:,} of {total} failed" if failed else f"{total} met"


def failure_lines(verdicts: Sequence[Verdict], with_file: bool = False) -> list[str]:
    return [f"{verdict.name}: {line}" for verdict in verdicts for line in verdict.lines(with_file)]
