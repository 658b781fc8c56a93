"""One row for each bearer, then findings."""

import argparse

from dissectors.analysis import Analysis, walk
from dissectors.cli import common
from dissectors.model.values import SEVERITIES, Report
from dissectors.output.advice import advice
from dissectors.output.records import write_csv, write_json
from dissectors.output.table import table_lines
from dissectors.output.text import width_of, write_lines
from dissectors.output.words import grouped
from dissectors.selection import select


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_trace_arguments(parser)
    parser.add_argument("--format", choices=("table", "json", "csv"), default="table")
    parser.add_argument("--history", action="store_true", help="list each bearer's messages in the table")
    parser.add_argument("--imsi", action="append", default=[], help="only this IMSI, or its first or last digits")
    parser.add_argument("--apn", action="append", default=[], help="only this APN")
    parser.add_argument("--qci", action="append", default=[], type=int, help="only this QCI")
    parser.add_argument("--fail-on", choices=SEVERITIES[:2], help="exit with 1 on a finding this severe or worse")


def run(arguments: argparse.Namespace) -> int:
    with common.output(arguments.output, arguments.files) as out:
        analysis = Analysis(common.reading_options(arguments))
        walk(analysis.walker, common.sources(arguments.files))
        whole = analysis.report()
        report = select(whole, arguments.imsi, arguments.apn, arguments.qci)
        if arguments.format == "table":
            write_lines(table_lines(report, width_of(out), arguments.history, len(whole.bearers)), out)
        else:
            (write_json if arguments.format == "json" else write_csv)(report, out)
            _warn(report, has_bearers=bool(whole.bearers), shows_findings=arguments.format != "csv")
    failing = SEVERITIES[: SEVERITIES.index(arguments.fail_on) + 1] if arguments.fail_on else ()
    return common.FOUND if any(found.severity in failing for found in report.findings) else common.DONE


def _warn(report: Report, has_bearers: bool, shows_findings: bool) -> None:
    """Say on stderr what the format has no place for."""
    if not has_bearers:
        common.warn(" ".join(["no bearers.", *advice(report.summary)]))
    for group in () if shows_findings else grouped(report.findings):
        common.warn_of(group.first, group.extent())
