"""What `snapshot` and `check` share."""

import argparse
from collections import Counter
from functools import partial
from pathlib import Path

from dissectors.cli import common, jobs
from dissectors.output.text import printable
from dissectors.regression import runs
from dissectors.regression.discovery import find_captures


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", type=Path, metavar="PATH", help="captures, or folders to search for them")
    common.add_reading_options(parser)
    jobs.add_arguments(parser)


def _failed(capture: Path, why: str) -> runs.Result:
    return runs.Result(capture, "error", why)


def run_all(arguments: argparse.Namespace, write: bool, with_orphans: bool) -> list[runs.Result]:
    captures = find_captures(arguments.paths, with_orphans)
    if not captures:
        raise common.UsageError(f"no captures in {', '.join(map(str, arguments.paths))}")
    results = []
    work = partial(runs.run, options=common.reading_options(arguments), write=write)
    for index, result in enumerate(jobs.spread(work, captures, arguments, _failed)):
        result.capture = captures[index]  # as the user named it
        results.append(result)
        if result.status == "error":
            common.warn(f"{result.capture}: {result.summary}")
        else:
            print(printable(f"{result.status:<8}{result.capture}: {result.summary}"))
        for line in result.lines:
            print(printable(f"  {line}"))
    if len(results) > 1:
        print(", ".join(f"{count} {status}" for status, count in Counter(r.status for r in results).items()))
    return results


def exit_code(results: list[runs.Result]) -> int:
    statuses = {result.status for result in results}
    return common.BAD_INPUT if "error" in statuses else common.FOUND if "changed" in statuses else common.DONE
