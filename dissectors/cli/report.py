"""What is wrong and at which node, then one row for each bearer."""

import argparse
from functools import partial

from dissectors.analysis import report_of
from dissectors.cli import common, formats, inputs, jobs
from dissectors.cli.reporting import Request
from dissectors.output.layout import View

_FORMATS = ("table", "json", "csv", "html")
_BY_SUFFIX = {".json": "json", ".csv": "csv", ".html": "html", ".htm": "html"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_trace_arguments(parser)
    parser.add_argument("--format", choices=_FORMATS, help="default: by the name after -o, else table")
    common.add_ignore_option(parser)
    parser.add_argument("--notes", action="store_true", help="list the notes, which are otherwise counted")
    add_view = partial(parser.add_mutually_exclusive_group().add_argument, dest="view", action="store_const")
    add_view("--history", const=View.HISTORY, help="list each bearer's times, tunnels, messages and findings")
    add_view("--summary", const=View.PROFILES, help="a row for each QoS profile in place of each bearer")
    add_view("--nodes", const=View.NODES, help="a row for each node: its requests, refusals and answer times")
    common.add_filter_options(parser)
    common.add_fail_on_option(parser)
    common.add_expect_option(parser)
    parser.add_argument("--per-file", action="store_true", help="each capture is a trace of its own; -o names a folder")
    jobs.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    request = Request(
        common.reading_options(arguments),
        formats.chosen(arguments, _BY_SUFFIX),
        common.ignored_codes(arguments),
        common.selection(arguments),
        arguments.view or View.BEARERS,
        arguments.notes,
        arguments.format is None,
        arguments.fail_on,
        common.expectations(arguments),
    )
    if request.view is View.HISTORY and request.format == "csv":
        common.warn("CSV has no place for --history: 'qoshark events --format csv' lists the messages")
    if arguments.per_file:
        from dissectors.cli import per_file

        return per_file.run(arguments, request)
    if arguments.jobs > 1 or arguments.scheduler:
        common.warn("the files are one trace, which one process reads: --jobs and --scheduler need --per-file")
    with common.output(arguments) as out:
        with inputs.sources(arguments.files) as sources, inputs.progress_bar(arguments.files) as progress:
            report = report_of(sources, request.options, progress, request.selection)
        warnings, status = request.write(report, out)
    for warning in warnings:
        common.warn(warning)
    return status
