"""`--fail-on`: which problems fail a run, and when a pass would mean nothing."""

from dissectors.model.values import SEVERITIES, Severity
from dissectors.output.problems import Problem
from dissectors.output.report import Report
from dissectors.output.verdicts import Failure, Verdict


def failing_problems(report: Report, threshold: Severity) -> list[Problem]:
    return [each for each in report.problems if SEVERITIES.index(each.severity) <= SEVERITIES.index(threshold)]


def threshold_verdict(report: Report, threshold: Severity) -> Verdict:
    """As an expectation that there is no such problem."""
    problems = failing_problems(report, threshold)
    failures = [Failure(each.line()) for each in problems]
    return Verdict(f"--fail-on {threshold}", 0, failures, findings=sum(len(each.findings) for each in problems))


def why_nothing_is_checked(report: Report) -> str | None:
    """A refused registration has no bearer, and was checked all the same."""
    if report.bearers or any(found.subscriber and found.severity != "note" for found in report.findings):
        return None
    why = "no bearer was found" if report.summary.messages else "no signalling message was read"
    return f"--fail-on: {'the filters match no bearer' if report.left_out else why}, so nothing was checked"
