"""An IE's value part, or a whole message, field by field."""

import argparse
import json
import sys

from dissectors.cli import common
from dissectors.cli.encoding import filter_findings
from dissectors.model.options import Options
from dissectors.output.text import width_of, write_lines
from dissectors.output.tree import tree_dict, tree_lines
from dissectors.protocols.decoding import LIST_KINDS, MESSAGE_KINDS, decode, leading_header
from dissectors.protocols.pasted import Pasted, read_pasted, read_piped
from scapy_layers.kinds import IE_KINDS
from scapy_layers.rates import Sender


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = (*IE_KINDS, *LIST_KINDS, *MESSAGE_KINDS)
    parser.add_argument("kind", choices=kinds, metavar="KIND", help=", ".join(kinds))
    parser.add_argument(
        "hex", nargs="*", metavar="HEX", help="hex, a hex dump, or a C, Python or ASN.1 literal; - for stdin"
    )
    parser.add_argument(
        "--from",
        dest="sender",
        choices=[sender.value for sender in Sender],
        default="network",
        help="who sent the IE (default: network); a message says so itself",
    )
    parser.add_argument("--format", choices=("tree", "json"), default="tree")
    common.add_draft_option(parser)


def _pasted(words: list[str]) -> Pasted:
    if words not in ([], ["-"]):
        return read_pasted(" ".join(words))
    if sys.stdin is None or (not words and sys.stdin.isatty()):
        raise ValueError("give the octets as HEX, or - to paste them")
    return read_piped(sys.stdin.buffer.read())


def run(arguments: argparse.Namespace) -> int:
    try:
        octets, note = _pasted(arguments.hex)
    except ValueError as error:
        raise common.UsageError(str(error)) from None
    for text in filter(None, (note, leading_header(arguments.kind, octets))):
        common.warn(text)
    decoded = decode(arguments.kind, octets, Sender(arguments.sender), Options(draft=arguments.draft))
    decoded.findings += filter_findings(decoded.changes, decoded.sender)
    if arguments.format == "json":
        print(json.dumps(tree_dict(decoded), indent=2))
    else:
        write_lines(tree_lines(decoded, width_of(sys.stdout)), sys.stdout)
    return common.DONE if decoded.is_read else common.BAD_INPUT
