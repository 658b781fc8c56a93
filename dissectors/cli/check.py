"""Compare each capture with its baseline and expectations. Exits with 1 if any fails, and with 2 if any cannot be compared."""

import argparse
from pathlib import Path

from dissectors.cli import baselines, common
from dissectors.regression.junit import write_junit
from dissectors.regression.runs import Demands


def add_arguments(parser: argparse.ArgumentParser) -> None:
    baselines.add_arguments(parser)
    common.add_expect_option(parser)
    common.add_fail_on_option(parser)
    common.add_ignore_option(parser)
    parser.add_argument("--update", action="store_true", help="show the differences, and accept them")
    parser.add_argument("--junit", type=Path, metavar="FILE", help="write the results as JUnit XML too")


def run(arguments: argparse.Namespace) -> int:
    demands = Demands(common.expectations(arguments), arguments.fail_on, common.ignored_codes(arguments))
    results = baselines.run_all(arguments, write=arguments.update, demands=demands)
    if arguments.junit:
        inputs = [*arguments.expect, *(result.capture for result in results)]
        common.refuse_to_overwrite(arguments.junit, [arguments.keys, *map(str, inputs)])
        common.refuse_to_replace_a_capture(arguments.junit)
        write_junit(results, arguments.junit)
    return baselines.exit_code(results)
