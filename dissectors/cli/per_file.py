"""`report --per-file`: each capture is a trace of its own."""

import argparse
import io
import os
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, TextIO

from dissectors.analysis import report_of
from dissectors.cli import common, jobs
from dissectors.cli.reporting import Request
from dissectors.model.values import CaptureError
from dissectors.output.anonymize import Anonymizer
from dissectors.output.files import replacing
from dissectors.regression.discovery import find_captures
from dissectors.regression.runs import cause_of


class _Outcome(NamedTuple):
    text: str
    warnings: list[str]
    status: int


def _failed(capture: Path, why: str) -> _Outcome:
    return _Outcome("", [why], common.BAD_INPUT)


def _report(capture: Path, request: Request) -> _Outcome:
    out = io.StringIO()
    try:
        warnings, status = request.write(report_of([capture], request.options, selection=request.selection), out)
    except CaptureError as error:
        return _failed(capture, cause_of(error, capture))
    return _Outcome(out.getvalue(), warnings, status)


def _targets(captures: Sequence[Path], folder: Path, suffix: str, shown: Callable[[str], str]) -> list[Path]:
    """The captures' own folders are kept, so that equal names do not clash."""
    paths = [os.path.abspath(capture) for capture in captures]
    root = os.path.commonpath([os.path.dirname(path) for path in paths])
    return [folder / f"{shown(os.path.relpath(path, root))}.{suffix}" for path in paths]


def _append(text: str, kind: str, is_first: bool, out: TextIO) -> None:
    if is_first:
        out.write(text)
    elif kind == "csv":
        out.write(text.partition("\n")[2])  # less its header
    else:
        out.write(("," if kind == "json" else "\n") + text)


def run(arguments: argparse.Namespace, request: Request) -> int:
    folder, kind = None if str(arguments.output) == "-" else arguments.output, request.format
    if "-" in arguments.files:
        raise common.UsageError("--per-file takes files and folders, not standard input")
    if arguments.shift:
        raise common.UsageError("--shift aligns the files of one trace, and with --per-file each is a trace of its own")
    if (folder is None and kind == "html") or (folder and (folder.is_file() or folder.suffix == f".{kind}")):
        raise common.UsageError("--per-file writes a report for each capture: name a folder with -o")
    captures = find_captures(map(Path, arguments.files))
    if not captures:
        raise common.UsageError(f"no captures in {', '.join(arguments.files)}")
    shown: Callable[[str], str] = Anonymizer().file if request.options.anonymize else str
    targets = _targets(captures, folder or Path(), "txt" if kind == "table" else kind, shown)
    is_list, is_first, status = kind == "json" and folder is None, True, common.DONE
    sys.stdout.write("[" * is_list)
    for index, outcome in enumerate(jobs.spread(partial(_report, request=request), captures, arguments, _failed)):
        status = max(status, outcome.status)
        for warning in outcome.warnings:
            common.warn(f"{shown(str(captures[index]))}: {warning}")
        if outcome.text and folder:
            targets[index].parent.mkdir(parents=True, exist_ok=True)
            with replacing(targets[index]) as file:
                file.write(outcome.text)
        elif outcome.text:
            _append(outcome.text, kind, is_first, sys.stdout)
            is_first = False
    sys.stdout.write("]\n" * is_list)
    return status
