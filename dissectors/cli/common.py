"""What the subcommands share."""

import argparse
import fnmatch
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from ipaddress import ip_network
from pathlib import Path
from typing import TYPE_CHECKING, Final, TextIO, cast

from dissectors.model.options import ENGINES, Options
from dissectors.model.selection import Network, Selection
from dissectors.model.values import SEVERITIES, Finding
from dissectors.output.files import replacing
from dissectors.output.text import printable
from dissectors.protocols.security.key_file import read_keys

if TYPE_CHECKING:
    from dissectors.regression.expectations.rules import Expectation

DONE: Final = 0
FOUND: Final = 1
BAD_INPUT: Final = 2
_LAST_DIGITS: Final = 6  # so few are the end of a number, whose zeros count


class UsageError(Exception):
    """Arguments that cannot be acted on. The text says why."""


def warn(text: str) -> None:
    print(f"qoshark: {printable(text)}", file=sys.stderr)


def finding_text(found: Finding) -> str:
    place = " ".join(filter(None, (found.file, f"frame {found.frame}" if found.frame else None)))
    return f"{place}{': ' * bool(place)}{found.severity} {found.code}: {found.text}"


def warn_of(found: Finding) -> None:
    warn(finding_text(found))


def add_draft_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--draft", action="store_true", help="read EPS QoS and APN-AMBR in their draft layouts")


def add_decoding_options(parser: argparse.ArgumentParser) -> None:
    add_draft_option(parser)
    parser.add_argument("--keys", metavar="FILE", help="decipher NAS: a CSV with imsi,k,opc, or srsRAN's user_db.csv")
    parser.add_argument(
        "--decode-as", action="append", default=[], metavar="RULE", help="name a protocol, as in udp.port==2124,gtp"
    )
    parser.set_defaults(anonymize=False, engine="native", shift=None)


def add_engine_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--engine", choices=ENGINES, default="native", help="tshark reads NAS inside RRC too")


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    add_decoding_options(parser)
    add_engine_option(parser)
    parser.add_argument("--anonymize", action="store_true", help="replace subscriber identities and addresses")


class _CannotAnonymize(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        raise UsageError(f"--anonymize: {parser.prog} copies packets as they are, and cannot anonymize them")


def refuse_anonymize(parser: argparse.ArgumentParser) -> None:
    """For a command that writes packets."""
    parser.add_argument("--anonymize", action=_CannotAnonymize, nargs=0, help=argparse.SUPPRESS)


def add_files_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="pcap or pcapng, - for stdin; several are one trace")


def _shift(text: str) -> tuple[str, float]:
    match = re.fullmatch(r"(.+)=([-+]?\d{1,10}(?:\.\d+)?(?:e[-+]?0?\d)?)s?", text, re.ASCII)
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not like radio.pcap=-2.5")
    return match[1], float(match[2])


def add_shift_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--shift", action="append", type=_shift, metavar="FILE=SECONDS", help="add this to the times of one file"
    )


def add_trace_arguments(parser: argparse.ArgumentParser) -> None:
    add_files_argument(parser)
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="write here in place of stdout")
    add_shift_option(parser)
    add_reading_options(parser)


def _phone_number(text: str) -> str:
    """As a ticket has it. Zeros in front stand for the country, or lead to its code."""
    digits = re.sub(r"^(?:tel:|msisdn-)|\(0\)|[\s()./+-]", "", text)
    if not (digits.isascii() and digits.isdigit() and digits.strip("0")):
        raise argparse.ArgumentTypeError(f"{text!r} is no phone number")
    return digits.lstrip("0") if len(digits) > _LAST_DIGITS else digits


def _network(text: str) -> Network:
    try:
        return ip_network(text.strip(" []"), strict=False)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no IP address or prefix") from None


def add_subscriber_options(parser: argparse.ArgumentParser) -> None:
    add = partial(parser.add_argument, action="append", default=[])
    add("--imsi", help="only this IMSI, or its first or last digits")
    add("--msisdn", type=_phone_number, help="only this phone number, or its last digits")
    add("--address", type=_network, help="only the UE with this IP address, or with one in this prefix")
    parser.set_defaults(apn=[], qci=[])


def add_filter_options(parser: argparse.ArgumentParser) -> None:
    add_subscriber_options(parser)
    parser.add_argument("--apn", action="append", default=[], help="only this APN")
    parser.add_argument("--qci", action="append", default=[], type=int, help="only this QCI")


def selection(arguments: argparse.Namespace) -> Selection:
    return Selection(arguments.imsi, arguments.msisdn, arguments.address, arguments.apn, arguments.qci)


def add_fail_on_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--fail-on", choices=SEVERITIES[:2], help="exit with 1 on a finding this severe or worse")


def reading_options(arguments: argparse.Namespace) -> Options:
    from dissectors.protocols.catalogue import parse_decode_as

    try:
        for rule in arguments.decode_as:
            parse_decode_as(rule)
    except ValueError as error:
        raise UsageError(f"--decode-as: {error}") from None
    secrets = read_keys(arguments.keys) if arguments.keys else ()
    shifts = dict(arguments.shift or ())
    return Options(arguments.draft, tuple(arguments.decode_as), arguments.anonymize, secrets, arguments.engine, shifts)


def add_ignore_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--ignore", action="append", default=[], metavar="CODE", help="drop these findings; 'request.*' works too"
    )


def ignored_codes(arguments: argparse.Namespace) -> set[str]:
    from dissectors.model.findings import INTERNAL_ERROR, KINDS

    codes: set[str] = set()
    for pattern in (part.strip() for value in arguments.ignore for part in value.split(",")):
        if not (matching := fnmatch.filter(KINDS, pattern)):
            raise UsageError(f"--ignore: {pattern!r} matches no finding code; there are {', '.join(sorted(KINDS))}")
        codes.update(matching)
    return codes - {INTERNAL_ERROR.code}  # or a run that has failed would pass


def add_expect_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--expect",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="expectations in TOML; exit with 1 if one fails",
    )


def expectations(arguments: argparse.Namespace) -> list["Expectation"]:
    if not arguments.expect:
        return []
    from dissectors.regression.expectations.rules import ExpectationError, read_expectations

    try:
        return read_expectations(arguments.expect)
    except ExpectationError as error:
        raise UsageError(str(error)) from None


def refuse_a_pipe(name: str, command: str) -> None:
    if name == "-" or (os.path.exists(name) and not os.path.isfile(name)):
        raise UsageError(f"{name}: {command} reads its input twice, so it needs a file")


def refuse_to_overwrite(path: Path, inputs: Sequence[str | None]) -> None:
    if path.exists() and any(name and os.path.exists(name) and path.samefile(name) for name in inputs):
        raise UsageError(f"{path} is an input: choose another name for the output")


def refuse_to_replace_a_capture(path: Path) -> None:
    """As `-o *.pcap` would, with the name of the output forgotten."""
    from dissectors.capture.files.unpacking import is_capture

    if path.is_file() and is_capture(path):
        raise UsageError(f"{path} is a capture: choose another name for the output")


@contextmanager
def output(arguments: argparse.Namespace) -> Iterator[TextIO]:
    path = arguments.output
    if path is None or str(path) == "-":
        yield sys.stdout
        return
    refuse_to_overwrite(path, [*arguments.files, arguments.keys, *map(str, getattr(arguments, "expect", ()))])
    refuse_to_replace_a_capture(path)
    with replacing(path) as file:
        yield cast(TextIO, file)
