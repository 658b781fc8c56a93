"""What `report` does with one trace, once its arguments are read."""

import sys
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple, TextIO

from dissectors.cli import common
from dissectors.model.options import Options
from dissectors.model.selection import Selection
from dissectors.model.values import Severity
from dissectors.model.words import counted
from dissectors.output.advice import why_no_bearers
from dissectors.output.layout import View
from dissectors.output.records import write_json
from dissectors.output.report import Report, notes_text
from dissectors.output.verdicts import Verdict, failure_lines
from dissectors.regression.thresholds import failing_problems, why_nothing_is_checked

if TYPE_CHECKING:
    from dissectors.regression.expectations.rules import Expectation


class Request(NamedTuple):
    options: Options
    format: str
    ignored: Collection[str]
    selection: Selection
    view: View
    with_notes: bool
    may_summarise: bool  # on a terminal, if there are many bearers
    threshold: Severity | None  # of --fail-on
    rules: Sequence["Expectation"]

    def write(self, whole: Report, out: TextIO) -> tuple[list[str], int]:
        """Gives what the format has no place for, to be said on stderr, and the exit code."""
        report = whole.without(self.ignored)
        verdicts = self._verdicts(report)
        if self.options.anonymize:
            from dissectors.output.anonymize import Anonymizer

            anonymizer = Anonymizer()
            anonymizer.report(report)
            verdicts = list(map(anonymizer.verdict, verdicts))
        warnings = self._write(report, verdicts, out)
        failing = failing_problems(report, self.threshold) if self.threshold else []
        if failing and self.format != "csv" and (out is not sys.stdout or self.format == "html"):
            warnings.append(f"--fail-on: {counted(len(failing), 'problem')}; the worst: {failing[0].line()}")
        if failing or any(each.failures for each in verdicts):
            return warnings, common.FOUND
        if self.threshold and (why := why_nothing_is_checked(report)):
            return [*warnings, why], common.BAD_INPUT
        return warnings, common.DONE

    def _verdicts(self, report: Report) -> list[Verdict]:
        if not self.rules:
            return []
        from dissectors.regression.expectations.judging import judge

        return judge(self.rules, report)

    def _write(self, report: Report, verdicts: list[Verdict], out: TextIO) -> list[str]:
        failures = [f"failed: {line}" for line in failure_lines(verdicts, report.has_several_files)]
        if self.format == "table":
            from dissectors.output.table import table_lines
            from dissectors.output.text import TABLE_WIDTH, width_of, write_lines

            width, is_for_terminal = width_of(out, TABLE_WIDTH), self.may_summarise and out.isatty()
            write_lines(table_lines(report, width, self.view, self.with_notes, is_for_terminal, verdicts), out)
            return [] if out is sys.stdout else failures
        warnings = [] if report.bearers else [" ".join(["no bearers.", *why_no_bearers(report)])]
        if self.format == "html":
            from dissectors.output.html import write_html

            write_html(report, out, self.view is View.PROFILES, verdicts, self.with_notes)
        elif self.format == "csv":
            from dissectors.output.sheets import write_csv

            write_csv(report, out, self.view)
            problems = report.problems
            notes = [each for each in problems if each.severity == "note" and not self.with_notes]
            warnings += [each.line() for each in problems if each not in notes]
            warnings += [notes_text(notes)] if notes else []
        else:
            write_json(report, out, self.view is View.PROFILES, verdicts)
        return warnings + failures
