"""Snapshots or checks one capture. Each run stands alone, so that many can be spread over processes."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from dissectors.analysis import report_of
from dissectors.model.options import Options
from dissectors.model.values import CaptureError
from dissectors.model.words import counted
from dissectors.output.anonymize import Anonymizer
from dissectors.regression import baseline
from dissectors.regression.baseline import SUFFIX, Baseline, BaselineError, NewerBaselineError
from dissectors.regression.compare import difference_lines, differences
from dissectors.regression.discovery import baseline_path

Status = Literal["ok", "written", "changed", "error"]


@dataclass
class Result:
    capture: Path
    status: Status
    summary: str
    lines: list[str] = field(default_factory=list)


def read_capture(capture: Path, options: Options) -> Baseline:
    if capture.name.endswith(SUFFIX):
        raise CaptureError(f"{capture.name}: this baseline has no capture beside it")
    report = report_of([capture], options)
    if options.anonymize:
        Anonymizer().report(report)
    return baseline.baseline_of(report, options)


def cause_of(error: Exception, capture: Path) -> str:
    """Its text, less the name of the capture."""
    return str(error).removeprefix(f"{capture}: ").removeprefix(f"{capture.name}: ")


def _bearers(current: Baseline) -> str:
    return counted(sum(len(subscriber.bearers) for subscriber in current.subscribers), "bearer")


def _stored(capture: Path, path: Path, is_needed: bool) -> Baseline | None:
    if capture.name.endswith(SUFFIX) or not capture.exists():
        return None  # the missing capture is the better thing to report
    try:
        return baseline.read(path)
    except BaselineError as error:
        if is_needed or isinstance(error, NewerBaselineError):
            raise
        return None


def run(capture: Path, options: Options, write: bool) -> Result:
    """Compare a capture with its baseline; with `write`, make the baseline match in place of failing."""
    path = baseline_path(capture)
    try:
        stored = _stored(capture, path, is_needed=not write)
        current = read_capture(capture, options.with_stored(stored.options) if stored else options)
        lines = list(difference_lines(differences(stored, current, with_ids=True))) if stored else []
        if not options.secrets and any(line.endswith("new note nas.ciphered") for line in lines):
            lines.append("if the baseline was written with --keys, give them again")
        if write and stored != current:
            baseline.write(current, path)
            return Result(capture, "written", f"{path.name}, {_bearers(current)}", lines)
    except (BaselineError, CaptureError) as error:
        return Result(capture, "error", cause_of(error, capture))
    except OSError as error:
        return Result(capture, "error", f"{error.filename}: {error.strerror}")
    return Result(capture, "changed" if lines else "ok", _bearers(current), lines)
