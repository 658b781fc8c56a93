"""An IE's value part, or a whole message, field by field."""

import argparse
import json
import sys

from dissectors.cli import common
from dissectors.cli.encoding import filter_findings
from dissectors.model.options import Options
from dissectors.output.text import width_of, write_lines
from dissectors.output.tree import tree_dict, tree_lines
from dissectors.protocols.decoding import LIST_KINDS, MESSAGE_KINDS, decode, parse_hex
from scapy_layers.kinds import HEADERS, IE_KINDS
from scapy_layers.rates import Sender


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = (*IE_KINDS, *LIST_KINDS, *MESSAGE_KINDS)
    parser.add_argument("kind", choices=kinds, metavar="KIND", help=", ".join(kinds))
    parser.add_argument("hex", nargs="+", metavar="HEX", help="with or without spaces, colons or 0x; - for stdin")
    parser.add_argument(
        "--from",
        dest="sender",
        choices=[sender.value for sender in Sender],
        default="network",
        help="who sent the IE (default: network); a message says so itself",
    )
    parser.add_argument("--format", choices=("tree", "json"), default="tree")
    common.add_draft_option(parser)


def run(arguments: argparse.Namespace) -> int:
    try:
        octets = parse_hex(sys.stdin.read() if arguments.hex == ["-"] else " ".join(arguments.hex))
    except ValueError as error:
        raise common.UsageError(str(error)) from None
    iei, size = HEADERS.get(arguments.kind, (None, 0))
    if octets[0] == iei and int.from_bytes(octets[1 : min(size, 3)]) == len(octets) - size > 0:
        common.warn(f"{octets[:size].hex()} looks like this IE's own header; if it is, decode {octets[size:].hex()}")
    decoded = decode(arguments.kind, octets, Sender(arguments.sender), Options(draft=arguments.draft))
    decoded.findings += filter_findings(decoded.changes, arguments.sender)
    if arguments.format == "json":
        print(json.dumps(tree_dict(decoded), indent=2))
    else:
        write_lines(tree_lines(decoded, width_of(sys.stdout)), sys.stdout)
    return common.DONE if decoded.is_read else common.BAD_INPUT
