"""The report for a terminal: bearers or profiles, then findings, then expectations."""

from collections.abc import Iterator, Sequence

from dissectors.model import words
from dissectors.model.values import Report
from dissectors.output.advice import advice, no_match_text
from dissectors.output.bearer_table import bearer_lines
from dissectors.output.cells import STYLES
from dissectors.output.groups import FindingGroup, grouped
from dissectors.output.profile_table import profile_lines
from dissectors.output.profiles import MANY_BEARERS, profiles
from dissectors.output.text import Line, headed, paragraph, printable
from dissectors.output.verdicts import Verdict, tally
from dissectors.output.volumes import unknown_text


def finding_lines(groups: list[FindingGroup], width: int, with_file: bool = False) -> Iterator[Line]:
    for group in groups:
        first, extent = group.first, group.extent()
        place = printable(group.place(with_file))
        head: Line = [(f"{first.severity:<8} ", STYLES[first.severity]), (f"{first.code}  ", "bold")]
        parts = [f"{extent};", f"first at {place}"] if extent and place else [extent or place]
        while parts and sum(len(text) for text, _ in head) + len(parts[0]) <= width:
            head.append((f"{parts.pop(0)} ", "dim"))
        yield head
        yield from paragraph(" ".join(parts), width, "dim", " " * 9)
        yield from paragraph(first.text + (f" ({first.clause})" if first.clause else ""), width, indent=" " * 9)


def _verdict_lines(verdicts: Sequence[Verdict], width: int, with_file: bool) -> Iterator[Line]:
    for verdict in verdicts:
        head = ("FAILED   ", STYLES["error"]) if verdict.failures else ("met      ", STYLES["active"])
        yield from headed([head], f"{verdict.name} ({words.counted(verdict.bearers, 'bearer')})", width)
        for line in verdict.lines(with_file):
            yield from paragraph(line, width, indent=" " * 11, hanging=2)
    yield [(tally(verdicts), "bold")]


def table_lines(
    report: Report,
    width: int,
    history: bool = False,
    filtered_out: int = 0,
    summarised: bool = False,
    verdicts: Sequence[Verdict] = (),
) -> Iterator[Line]:
    with_file = len(report.summary.files) > 1
    yield from paragraph(words.summary_text(report), width, "bold")
    if report.bearers:
        yield []
        yield from (
            profile_lines(profiles(report.bearers), width) if summarised else bearer_lines(report, width, history)
        )
        if len(report.bearers) > MANY_BEARERS and not summarised:
            yield []
            yield from paragraph("--summary gives a row for each QoS profile in place of each bearer.", width, "dim")
    elif filtered_out:
        yield from paragraph(no_match_text(filtered_out), width)
    else:
        for sentence in advice(report.summary, report.findings):
            yield from paragraph(sentence, width)
    if unknown := unknown_text(report.summary):
        if report.bearers:
            yield []
        yield from paragraph(unknown, width)
    if report.findings:
        yield []
        yield from finding_lines(grouped(report.findings), width, with_file)
    if verdicts:
        yield []
        yield from _verdict_lines(verdicts, width, with_file)
