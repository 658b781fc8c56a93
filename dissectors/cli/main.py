"""The `qoshark` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence
from typing import Final, NoReturn

from dissectors.cli.common import BAD_INPUT, UsageError, warn
from dissectors.model.values import CaptureError

COMMANDS: Final = {
    "report": "one row for each bearer, then findings (the default command)",
    "events": "one row for each QoS statement, streamed",
    "extract": "the packets of one subscriber, as a capture of their own",
    "decode": "an IE or a message, field by field",
    "encode": "the hex of an IE or a message, from its values",
    "shell": "the Scapy shell, with the QoS layers loaded",
    "snapshot": "write a baseline beside each capture",
    "check": "compare captures with their baselines",
    "diff": "what changed between two captures or baselines",
    "verify": "our values against Wireshark's, frame by frame",
    "annotate": "a pcapng copy with QoS and findings as packet comments",
    "plugin": "install or remove the Wireshark plugin",
}
_OBJECTS_BETWEEN_COLLECTIONS: Final = 200_000
_INTERRUPTED: Final = 130
_PIPE_CLOSED: Final = 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see '{self.prog} --help')")


def _overview() -> _Parser:
    parser = _Parser(
        prog="qoshark",
        usage="qoshark COMMAND [options]\n       qoshark FILE... [options]",
        description="What QoS did each bearer ask for, what did it get, and do all interfaces agree?",
        epilog="commands:\n" + "\n".join(f"  {name:<10}{text}" for name, text in COMMANDS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    return parser


def _run(arguments: list[str]) -> int:
    first = arguments[0] if arguments else None
    if first in (None, "-h", "--help"):
        _overview().print_help(sys.stdout if first else sys.stderr)
        return 0 if first else BAD_INPUT
    if first == "--version":
        from importlib.metadata import version

        print("qoshark", version("qoshark"))
        return 0
    if first not in COMMANDS and not os.path.exists(arguments[0]):
        from difflib import get_close_matches

        for close in get_close_matches(arguments[0], COMMANDS, n=1, cutoff=0.8):
            raise UsageError(f"{first} is neither a file nor a command: did you mean '{close}'?")
    name = arguments.pop(0) if first in COMMANDS else "report"
    command = importlib.import_module(f"dissectors.cli.{name}")
    parser = _Parser(prog=f"qoshark {name}", description=command.__doc__, allow_abbrev=False)
    command.add_arguments(parser)
    status: int = command.run(parser.parse_intermixed_args(arguments))
    sys.stdout.flush()
    return status


def _spell_out_what_stdout_cannot_encode() -> None:
    out = sys.stdout
    if isinstance(out, io.TextIOWrapper) and (out.encoding.lower(), out.errors) != ("utf-8", "surrogateescape"):
        out.reconfigure(errors="backslashreplace")


def main(arguments: Sequence[str] | None = None) -> int:
    _spell_out_what_stdout_cannot_encode()
    try:
        return _run(list(sys.argv[1:] if arguments is None else arguments))
    except (UsageError, CaptureError) as error:
        warn(str(error))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again as it exits
        return _PIPE_CLOSED
    except OSError as error:
        warn(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except KeyboardInterrupt:
        return _INTERRUPTED
    return BAD_INPUT


def console() -> NoReturn:
    """The entry point of the process."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or importing NumPy starts threads that nothing uses
    # A report is millions of objects that all live to the end: searching them for garbage would take a third of the time.
    first, rest = sys.argv[1:2], sys.argv[2:]
    is_one_report = not (COMMANDS.keys() - {"report"}) & set(first) and "--per-file" not in first + rest
    gc.set_threshold(0 if is_one_report else _OBJECTS_BETWEEN_COLLECTIONS, 100, 1000)
    sys.exit(main())
