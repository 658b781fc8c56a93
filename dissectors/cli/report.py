"""One row for each bearer, then findings."""

import argparse

from dissectors.analysis import report_of
from dissectors.cli import common, formats, inputs, jobs
from dissectors.cli.reporting import Request
from dissectors.model.values import SEVERITIES

_FORMATS = ("table", "json", "csv", "html")
_BY_SUFFIX = {".json": "json", ".csv": "csv", ".html": "html", ".htm": "html"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_trace_arguments(parser)
    parser.add_argument("--format", choices=_FORMATS, help="default: by the name after -o, else table")
    common.add_ignore_option(parser)
    detail = parser.add_mutually_exclusive_group()
    detail.add_argument("--history", action="store_true", help="list each bearer's times, tunnels and messages")
    detail.add_argument("--summary", action="store_true", help="a row for each QoS profile in place of each bearer")
    common.add_filter_options(parser)
    parser.add_argument("--fail-on", choices=SEVERITIES[:2], help="exit with 1 on a finding this severe or worse")
    common.add_expect_option(parser)
    parser.add_argument("--per-file", action="store_true", help="each capture is a trace of its own; -o names a folder")
    jobs.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    request = Request(
        common.reading_options(arguments),
        formats.chosen(arguments, _BY_SUFFIX),
        common.ignored_codes(arguments),
        (arguments.imsi, arguments.apn, arguments.qci),
        arguments.history,
        arguments.summary,
        SEVERITIES[: SEVERITIES.index(arguments.fail_on) + 1] if arguments.fail_on else (),
        common.expectations(arguments),
    )
    if arguments.history and request.format == "csv":
        common.warn("CSV has no place for --history: 'qoshark events --format csv' lists the messages")
    if arguments.per_file:
        from dissectors.cli import per_file

        return per_file.run(arguments, request)
    if arguments.jobs > 1 or arguments.scheduler:
        common.warn("the files are one trace, which one process reads: --jobs and --scheduler need --per-file")
    with common.output(arguments) as out:
        with inputs.sources(arguments.files) as sources, inputs.progress_bar(arguments.files) as progress:
            report = report_of(sources, request.options, progress)
        warnings, status = request.write(report, out)
    for warning in warnings:
        common.warn(warning)
    return status
