"""Write a baseline, NAME.qos.json, beside each capture."""

import argparse

from dissectors.cli import baselines

add_arguments = baselines.add_arguments


def run(arguments: argparse.Namespace) -> int:
    return baselines.exit_code(baselines.run_all(arguments, write=True, demands=None))
