"""What `report` does with one trace, once its arguments are read."""

from collections.abc import Collection, Sequence
from typing import NamedTuple, TextIO

from dissectors.cli import common
from dissectors.model.options import Options
from dissectors.model.values import Report
from dissectors.output.advice import advice
from dissectors.output.groups import grouped
from dissectors.output.records import write_csv, write_json
from dissectors.output.selection import select


class Request(NamedTuple):
    options: Options
    format: str
    ignored: Collection[str]
    filters: tuple[Sequence[str], Sequence[str], Sequence[int]]  # IMSIs, APNs and QCIs
    history: bool
    failing: Sequence[str]  # severities

    def write(self, whole: Report, out: TextIO) -> tuple[list[str], int]:
        """Gives what the format has no place for, to be said on stderr, and the exit code."""
        whole.findings = [found for found in whole.findings if found.code not in self.ignored]
        report = select(whole, *self.filters)
        if self.options.anonymize:
            from dissectors.output.anonymize import Anonymizer

            Anonymizer().report(report)
        status = common.FOUND if any(found.severity in self.failing for found in report.findings) else common.DONE
        if self.format == "table":
            from dissectors.output.table import table_lines
            from dissectors.output.text import width_of, write_lines

            write_lines(table_lines(report, width_of(out), self.history, len(whole.bearers)), out)
            return [], status
        warnings = [] if whole.bearers else [" ".join(["no bearers.", *advice(report.summary, report.findings)])]
        if self.format == "html":
            from dissectors.output.html import write_html

            write_html(report, out)
        elif self.format == "csv":
            write_csv(report, out)
            warnings += [common.finding_text(group.first, group.extent()) for group in grouped(report.findings)]
        else:
            write_json(report, out)
        return warnings, status
