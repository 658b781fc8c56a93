"""One row for each bearer, then findings."""

import argparse

from dissectors.analysis import report_of
from dissectors.anonymize import Anonymizer
from dissectors.cli import common
from dissectors.model.values import SEVERITIES, Report
from dissectors.output.advice import advice
from dissectors.output.html import write_html
from dissectors.output.records import write_csv, write_json
from dissectors.output.table import table_lines
from dissectors.output.text import width_of, write_lines
from dissectors.output.words import grouped
from dissectors.selection import select

_WRITERS = {"json": write_json, "csv": write_csv, "html": write_html}
_BY_SUFFIX = {f".{name}": name for name in _WRITERS}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_trace_arguments(parser)
    parser.add_argument("--format", choices=("table", *_WRITERS), help="default: by the name after -o, else table")
    common.add_ignore_option(parser)
    parser.add_argument("--history", action="store_true", help="list each bearer's messages in the table")
    parser.add_argument("--imsi", action="append", default=[], help="only this IMSI, or its first or last digits")
    parser.add_argument("--apn", action="append", default=[], help="only this APN")
    parser.add_argument("--qci", action="append", default=[], type=int, help="only this QCI")
    parser.add_argument("--fail-on", choices=SEVERITIES[:2], help="exit with 1 on a finding this severe or worse")


def run(arguments: argparse.Namespace) -> int:
    options, ignored = common.reading_options(arguments), common.ignored_codes(arguments)
    kind = arguments.format or _BY_SUFFIX.get(arguments.output and arguments.output.suffix, "table")
    with common.output(arguments.output, arguments.files) as out:
        whole = report_of(common.sources(arguments.files), options)
        whole.findings = [found for found in whole.findings if found.code not in ignored]
        report = select(whole, arguments.imsi, arguments.apn, arguments.qci)
        if options.anonymize:
            Anonymizer().report(report)
        if kind == "table":
            write_lines(table_lines(report, width_of(out), arguments.history, len(whole.bearers)), out)
        else:
            _WRITERS[kind](report, out)
            _warn(report, has_bearers=bool(whole.bearers), shows_findings=kind != "csv")
    failing = SEVERITIES[: SEVERITIES.index(arguments.fail_on) + 1] if arguments.fail_on else ()
    return common.FOUND if any(found.severity in failing for found in report.findings) else common.DONE


def _warn(report: Report, has_bearers: bool, shows_findings: bool) -> None:
    """Say on stderr what the format has no place for."""
    if not has_bearers:
        common.warn(" ".join(["no bearers.", *advice(report.summary)]))
    for group in () if shows_findings else grouped(report.findings):
        common.warn_of(group.first, group.extent())
