"""What an analysis gives back, and its verdict."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, Final

from dissectors.model.findings import REQUEST_UNANSWERED
from dissectors.model.nodes import INTERFACE_ORDER
from dissectors.model.values import Bearer, Finding, Summary
from dissectors.model.words import PROTOCOL_LABELS, counted, files_text, listed, subscriber_count, subscribers_text
from dissectors.model.workload import Workload
from dissectors.output.columns import bearer_row
from dissectors.output.problems import Problem, folded
from dissectors.output.text import printable

REPORT_FORMAT: Final = 1
_PROBLEMS_IN_REPR: Final = 3


@dataclass(slots=True, repr=False)
class Report:
    """What `analyze` gives."""

    summary: Summary
    bearers: list[Bearer]
    findings: list[Finding]
    nodes: list[Workload] = field(default_factory=list)
    left_out: int = 0  # bearers that were not asked for
    ignored: int = 0  # findings

    @property
    def problems(self) -> list[Problem]:
        return folded(self.findings, self.has_several_files)

    @property
    def has_several_files(self) -> bool:
        return len(self.summary.files) > 1

    def rows(self) -> list[dict[str, Any]]:
        """Those of the CSV, for `pandas.DataFrame`."""
        return list(map(bearer_row, self.bearers))

    def without(self, codes: Collection[str]) -> "Report":
        kept = [found for found in self.findings if found.code not in codes]
        return replace(self, findings=kept, ignored=self.ignored + len(self.findings) - len(kept))

    def problem_dicts(self) -> list[dict[str, Any]]:
        indexes = {id(found): index for index, found in enumerate(self.findings)}
        return [problem.to_dict(indexes) for problem in self.problems]

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": REPORT_FORMAT,
            "problems": self.problem_dicts(),
            "summary": self.summary.to_dict(),
            "nodes": [node.to_dict() for node in self.nodes],
            "bearers": [bearer.to_dict() for bearer in self.bearers],
            "findings": [finding.to_dict() for finding in self.findings],
        }

    def __repr__(self) -> str:
        problems = [each for each in self.problems if each.severity != "note"]
        lines = [f"{files_text(self.summary)}: {verdict_text(self, problems)}", size_text(self)]
        lines += [f"{each.severity}: {each.headline()}" for each in problems[:_PROBLEMS_IN_REPR]]
        lines += [f"and {len(problems) - _PROBLEMS_IN_REPR:,} more"] * (len(problems) > _PROBLEMS_IN_REPR)
        return "<Report " + "\n  ".join(map(printable, lines)) + ">"


def is_clean(report: Report, problems: list[Problem]) -> bool:
    return not problems and any(bearer.state != "requested" for bearer in report.bearers)


def verdict_text(report: Report, problems: list[Problem]) -> str:
    """`problems` are its warnings and errors."""
    if is_clean(report, problems):
        return "no problem found"
    if not problems:
        return "no verdict, as the capture shows no set-up to its end" if report.bearers else "no bearers to check"
    findings = [found for each in problems for found in each.findings]
    (hit, may_be_more), (total, _) = subscriber_count(findings), subscriber_count([*report.bearers, *findings])
    text = counted(len(problems), "problem")
    if not hit or may_be_more:
        return text
    return f"{text}, for {f'{hit:,} of ' * (hit < total)}{counted(total, 'subscriber')}"


def size_text(report: Report) -> str:
    bearers = f"{counted(len(report.bearers), 'bearer')} of {subscribers_text(report.bearers)}"
    return f"{counted(report.summary.frames, 'frame')}, {bearers if report.bearers else 'no bearers'}"


def basis_text(report: Report) -> str:
    """What the verdict rests on."""
    summary = report.summary
    seen = sorted(summary.interfaces, key=lambda name: INTERFACE_ORDER.get(name, len(INTERFACE_ORDER)))
    seen = seen or [PROTOCOL_LABELS[name] for name in summary.messages]
    if not any(bearer.system == "5gs" for bearer in report.bearers) and "N2" not in seen:
        seen = ["Sx" if name == "N4" else name for name in seen]
    sentences = [size_text(report)]
    if seen:
        has_traffic = summary.unknown_tunnels is not None
        sentences.append(f"Seen: {listed([*seen, 'user traffic'] if has_traffic else seen)}")
        sentences[-1] += "" if has_traffic else ", but no user traffic"
    if unread := [f"{count:,} {kind}" for kind, count in summary.unread.items() if count]:
        sentences.append(f"Messages not read: {listed(unread)}")
    if summary.lossy:
        sentences.append(f"The capture lacks frames on {listed(summary.lossy)}")
    if excused := sum(each.code == REQUEST_UNANSWERED.code and each.severity == "note" for each in report.findings):
        sentences.append(f"The answer to {counted(excused, 'request')} may lie outside the capture")
    if report.ignored:
        sentences.append(f"{counted(report.ignored, 'finding')} ignored")
    return ". ".join(sentences) + "."


def notes_text(notes: list[Problem]) -> str:
    counts = Counter(found.code for each in notes for found in each.findings)
    codes = ", ".join(code if count == 1 else f"{code} ({count:,})" for code, count in counts.most_common())
    return f"{counted(counts.total(), 'note')}: {codes}"
