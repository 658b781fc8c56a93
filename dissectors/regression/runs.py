"""Snapshots or checks one capture. Each run stands alone, so that many can be spread over processes."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Final, Literal

from dissectors.analysis import report_of
from dissectors.model.findings import INTERNAL_ERROR
from dissectors.model.options import Options
from dissectors.model.values import CaptureError, Severity
from dissectors.model.words import counted
from dissectors.output.anonymize import Anonymizer
from dissectors.output.verdicts import Verdict
from dissectors.regression import baseline
from dissectors.regression.baseline import SUFFIX, Baseline, BaselineError, NewerBaselineError
from dissectors.regression.compare import Difference, difference_lines, differences
from dissectors.regression.coverage import CURRENT
from dissectors.regression.discovery import baseline_path
from dissectors.regression.expectations.judging import judge
from dissectors.regression.expectations.rules import Expectation
from dissectors.regression.thresholds import threshold_verdict, why_nothing_is_checked

Status = Literal["ok", "written", "changed", "error"]


@dataclass(frozen=True)
class Demands:
    """What a capture is held against, beside its baseline."""

    rules: Sequence[Expectation] = ()
    threshold: Severity | None = None  # of --fail-on
    ignored: Collection[str] = ()  # codes that neither of these sees

    def __bool__(self) -> bool:
        return bool(self.rules or self.threshold)


_NO_DEMANDS: Final = Demands()


@dataclass
class Result:
    capture: Path
    status: Status
    summary: str
    lines: list[str] = field(default_factory=list)
    verdicts: list[Verdict] = field(default_factory=list)  # the status is the baseline's, and leaves these out


def _read(capture: Path, options: Options, demands: Demands, anonymizer: Anonymizer) -> tuple[Baseline, list[Verdict]]:
    if capture.name.endswith(SUFFIX):
        raise CaptureError(f"{capture.name}: this baseline has no capture beside it")
    report = report_of([capture], options)
    if failure := next((found for found in report.findings if found.code == INTERNAL_ERROR.code), None):
        raise CaptureError(f"{capture.name}: {failure.code}: {failure.text}")  # no baseline may make it a pass
    verdicts = judge(demands.rules, report.without(demands.ignored))
    if options.anonymize:
        anonymizer.report(report)
        verdicts = list(map(anonymizer.verdict, verdicts))
    if demands.threshold:
        heeded = report.without(demands.ignored)
        verdicts.append(threshold_verdict(heeded, demands.threshold))
        if not verdicts[-1].failures and (why := why_nothing_is_checked(heeded)):
            raise CaptureError(why)
    return baseline.baseline_of(report, options), verdicts


def read_capture(capture: Path, options: Options) -> Baseline:
    return _read(capture, options, _NO_DEMANDS, Anonymizer())[0]


def anonymized(found: Sequence[Difference], anonymizer: Anonymizer) -> list[Difference]:
    return [
        Difference(anonymizer.subscriber(name and name.removeprefix("IMSI ")), anonymizer.text(text))
        for name, text in found
    ]


def reading_for(stored: Baseline, options: Options) -> Options:
    """With the baseline's options, and only the protocols that it covers. It is anonymous only if the baseline is."""
    as_stored = replace(options, anonymize=False).with_stored(stored.options)
    return replace(as_stored, unread=CURRENT.protocols - stored.covers.protocols)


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


def run(capture: Path, options: Options, write: bool, demands: Demands = _NO_DEMANDS) -> Result:
    """Compare a capture with its baseline; with `write`, make the baseline match in place of failing.

    A capture that is held against `demands` needs no baseline.
    """
    path = baseline_path(capture)
    try:
        stored = _stored(capture, path, is_needed=not write and (not demands or path.exists()))
        options = options.with_stored(stored.options) if stored else options
        as_stored, anonymizer = reading_for(stored, options) if stored else options, Anonymizer()
        # Demands and a new baseline need all that this release reads. The old baseline may then need a reading of its own.
        current, verdicts = _read(capture, options if write or demands else as_stored, demands, anonymizer)
        is_hidden_later = options.anonymize and not as_stored.anonymize
        is_read_again = (write or demands) and (as_stored.unread or is_hidden_later)
        compared = read_capture(capture, as_stored) if is_read_again else current
        found = differences(stored, compared, is_same_run=True) if stored else []
        lines = list(difference_lines(anonymized(found, anonymizer) if is_hidden_later else found))
        if not options.secrets and any(line.endswith("new note nas.ciphered") for line in lines):
            lines.append("if the baseline was written with --keys, give them again")
        if write and stored != current:
            baseline.write(current, path)
            return Result(capture, "written", f"{path.name}, {_bearers(current)}", lines, verdicts)
    except (BaselineError, CaptureError) as error:
        return Result(capture, "error", cause_of(error, capture))
    except OSError as error:
        return Result(capture, "error", f"{error.filename}: {error.strerror}")
    remark = stored.covers.lack_text() if stored else "no baseline"
    return Result(
        capture, "changed" if lines else "ok", _bearers(current) + f", {remark}" * bool(remark), lines, verdicts
    )
