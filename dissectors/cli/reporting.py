"""What `report` does with one trace, once its arguments are read."""

import sys
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple, TextIO

from dissectors.cli import common
from dissectors.model.options import Options
from dissectors.model.values import Report
from dissectors.model.words import counted
from dissectors.output.advice import advice, no_match_text
from dissectors.output.records import write_json
from dissectors.output.selection import select
from dissectors.output.verdicts import Verdict, failure_lines

if TYPE_CHECKING:
    from dissectors.regression.expectations.rules import Expectation


class Request(NamedTuple):
    options: Options
    format: str
    ignored: Collection[str]
    filters: tuple[Sequence[str], Sequence[str], Sequence[int]]  # IMSIs, APNs and QCIs
    history: bool
    summarised: bool
    failing: Sequence[str]  # severities
    rules: Sequence["Expectation"]

    def write(self, whole: Report, out: TextIO) -> tuple[list[str], int]:
        """Gives what the format has no place for, to be said on stderr, and the exit code."""
        whole.findings = [found for found in whole.findings if found.code not in self.ignored]
        report = select(whole, *self.filters)
        verdicts = self._verdicts(report)
        if self.options.anonymize:
            from dissectors.output.anonymize import Anonymizer

            anonymizer = Anonymizer()
            anonymizer.report(report)
            verdicts = list(map(anonymizer.verdict, verdicts))
        warnings = self._write(report, len(whole.bearers) - len(report.bearers), verdicts, out)
        failing = [found for found in report.findings if found.severity in self.failing]
        if failing and self.format != "csv" and (out is not sys.stdout or self.format == "html"):
            warnings.append(
                f"--fail-on: {counted(len(failing), 'finding')}; the first: {common.finding_text(failing[0])}"
            )
        if failing or any(each.failures for each in verdicts):
            return warnings, common.FOUND
        if self.failing and (why := _why_nothing_is_checked(report, whole)):
            return [*warnings, f"--fail-on: {why}, so nothing was checked"], common.BAD_INPUT
        return warnings, common.DONE

    def _verdicts(self, report: Report) -> list[Verdict]:
        if not self.rules:
            return []
        from dissectors.regression.expectations.judging import judge

        return judge(self.rules, report)

    def _write(self, report: Report, filtered_out: int, verdicts: list[Verdict], out: TextIO) -> list[str]:
        failures = [f"failed: {line}" for line in failure_lines(verdicts, len(report.summary.files) > 1)]
        if self.format == "table":
            from dissectors.output.table import table_lines
            from dissectors.output.text import TABLE_WIDTH, width_of, write_lines

            width = width_of(out, TABLE_WIDTH)
            write_lines(table_lines(report, width, self.history, filtered_out, self.summarised, verdicts), out)
            return [] if out is sys.stdout else failures
        warnings = []
        if not report.bearers:
            why = [no_match_text(filtered_out)] if filtered_out else advice(report.summary, report.findings)
            warnings.append(" ".join(["no bearers.", *why]))
        if self.format == "html":
            from dissectors.output.html import write_html

            write_html(report, out, self.summarised, verdicts, filtered_out)
        elif self.format == "csv":
            from dissectors.output.groups import grouped
            from dissectors.output.sheets import write_csv

            write_csv(report, out, self.summarised)
            warnings += [common.finding_text(group.first, group.extent()) for group in grouped(report.findings)]
        else:
            write_json(report, out, self.summarised, verdicts)
        return warnings + failures


def _why_nothing_is_checked(report: Report, whole: Report) -> str | None:
    """A refused attach has no bearer, and was checked all the same."""
    if report.bearers or any(found.subscriber and found.severity != "note" for found in report.findings):
        return None
    if whole.bearers:
        return "the filters match no bearer"
    return "no bearer was found" if whole.summary.messages else "no signalling message was read"
