"""What `snapshot` and `check` share."""

import argparse
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

from dissectors.cli import common, jobs
from dissectors.model.options import Options
from dissectors.output.text import printable
from dissectors.output.verdicts import failure_lines, tally
from dissectors.regression import runs
from dissectors.regression.discovery import find_captures, own_expectations
from dissectors.regression.expectations.rules import ExpectationError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", type=Path, metavar="PATH", help="captures, or folders to search for them")
    common.add_reading_options(parser)
    jobs.add_arguments(parser)


def _failed(capture: Path, why: str) -> runs.Result:
    return runs.Result(capture, "error", why)


def _run(capture: Path, options: Options, write: bool, demands: runs.Demands | None) -> runs.Result:
    if demands is None:
        return runs.run(capture, options, write)
    try:
        return runs.run(capture, options, write, replace(demands, rules=[*demands.rules, *own_expectations(capture)]))
    except ExpectationError as error:
        return _failed(capture, str(error))


def _status(result: runs.Result) -> str:
    has_failures = any(verdict.failures for verdict in result.verdicts)
    return "failed" if has_failures and result.status != "changed" else result.status


def run_all(arguments: argparse.Namespace, write: bool, demands: runs.Demands | None) -> list[runs.Result]:
    """`demands` is None for a snapshot, which judges nothing."""
    captures = find_captures(arguments.paths, with_orphans=demands is not None)
    if not captures:
        raise common.UsageError(f"no captures in {', '.join(map(str, arguments.paths))}")
    results = []
    work = partial(_run, options=common.reading_options(arguments), write=write, demands=demands)
    for index, result in enumerate(jobs.spread(work, captures, arguments, _failed)):
        result.capture = captures[index]  # as the user named it
        results.append(result)
        if result.status == "error":
            common.warn(f"{result.capture}: {result.summary}")
        else:
            judged = f"; {tally(result.verdicts)}" if result.verdicts else ""
            print(printable(f"{_status(result):<8}{result.capture}: {result.summary}{judged}"))
        for line in [*result.lines, *failure_lines(result.verdicts)]:
            print(printable(f"  {line}"))
    if len(results) > 1:
        print(", ".join(f"{count} {status}" for status, count in Counter(map(_status, results)).items()))
    return results


def exit_code(results: list[runs.Result]) -> int:
    statuses = set(map(_status, results))
    if "error" in statuses:
        return common.BAD_INPUT
    return common.FOUND if statuses & {"changed", "failed"} else common.DONE
