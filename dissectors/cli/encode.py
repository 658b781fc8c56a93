"""The hex of an IE's value part, or of a whole message, from its values."""

import argparse

from dissectors.cli import common
from dissectors.cli.encoding import MESSAGE_KINDS, encode
from dissectors.protocols.decoding import LIST_KINDS
from scapy_layers.kinds import IE_KINDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = (*IE_KINDS, *LIST_KINDS, *MESSAGE_KINDS)
    parser.add_argument("kind", choices=kinds, metavar="KIND", help=", ".join(kinds))
    parser.add_argument(
        "values", nargs="*", metavar="NAME=VALUE", help="such as qci=1 mbr_dl=384k; a message needs message=NAME too"
    )
    parser.add_argument("--round", choices=("down", "up", "nearest"), help="what to do with a rate that has no code")
    parser.add_argument("--from", dest="sender", choices=("ue", "network"), help="who sends the IE, for the warnings")


def run(arguments: argparse.Namespace) -> int:
    try:
        octets, findings = encode(arguments.kind, arguments.values, arguments.round, arguments.sender)
    except ValueError as error:
        raise common.UsageError(str(error)) from None
    print(octets.hex())
    for found in findings:
        common.warn(f"{found.severity} {found.code}: {found.text}")
    return common.DONE
