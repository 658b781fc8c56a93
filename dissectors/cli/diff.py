"""What changed between two runs of one test. Times, frames, ids and temporary identities make no difference."""

import argparse
from dataclasses import replace
from pathlib import Path

from dissectors.cli import common
from dissectors.output.anonymize import Anonymizer
from dissectors.output.text import printable
from dissectors.regression import baseline
from dissectors.regression.compare import difference_lines, differences
from dissectors.regression.runs import anonymized, read_capture, reading_for


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("before", type=Path, metavar="A", help="a capture or a baseline")
    parser.add_argument("after", type=Path, metavar="B", help="another")
    parser.add_argument("--ignore-imsi", action="store_true", help="pair subscribers by their bearers, not their IMSIs")
    common.add_reading_options(parser)


def run(arguments: argparse.Namespace) -> int:
    options, paths = common.reading_options(arguments), (arguments.before, arguments.after)
    try:
        stored = {path: baseline.read(path) for path in paths if path.suffix == ".json"}
    except baseline.BaselineError as error:
        raise common.UsageError(str(error)) from None
    reading = replace(options, anonymize=False)
    for each in stored.values():  # a capture is read with the options of the baseline that it is compared with
        reading = reading_for(each, reading)
    before, after = (stored.get(path) or read_capture(path, reading) for path in paths)
    found = differences(before, after, ignore_imsi=arguments.ignore_imsi)
    if options.anonymize:
        found = anonymized(found, Anonymizer())
    if not (before.subscribers or after.subscribers):
        common.warn("neither has a bearer, so no QoS was compared")
    print("\n".join(map(printable, difference_lines(found))) or "no differences")
    return common.FOUND if found else common.DONE
