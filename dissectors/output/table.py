"""The report for a terminal: the verdict and the problems, then the rows, then expectations."""

from collections.abc import Iterator, Sequence
from typing import Final

from dissectors.model import words
from dissectors.output.advice import why_no_bearers
from dissectors.output.bearer_table import bearer_lines
from dissectors.output.cells import STYLES
from dissectors.output.layout import View
from dissectors.output.node_table import node_lines
from dissectors.output.problems import Problem, frame_text
from dissectors.output.profile_table import profile_lines
from dissectors.output.profiles import MANY_BEARERS, profiles
from dissectors.output.report import Report, basis_text, is_clean, notes_text, verdict_text
from dissectors.output.text import Line, headed, paragraph
from dissectors.output.verdicts import Verdict, tally
from dissectors.output.volumes import unknown_text

_INDENT: Final = " " * 9


def _problem_lines(problem: Problem, width: int) -> Iterator[Line]:
    yield from headed([(f"{problem.severity:<9}", STYLES[problem.severity])], problem.headline(), width, "bold")
    yield from paragraph(f"{problem.code}: {problem.extent()}", width, "dim", _INDENT)
    yield from paragraph(problem.example(), width, indent=_INDENT)
    for each in problem.consequences:
        yield from headed([(f"{_INDENT}Then ", STYLES[each.severity])], f"{each.statement()}.", width)
        first = f"{'first ' * (len(each.cases) > 1)}in {frame_text(each.cases[0], each.with_file)}"
        yield from paragraph(f"{each.code}: {each.extent()}, {first}", width, "dim", f"{_INDENT}     ")


def _answer_lines(report: Report, width: int, with_notes: bool) -> Iterator[Line]:
    every = report.problems
    problems, notes = ([each for each in every if (each.severity == "note") is is_note] for is_note in (False, True))
    style = f"bold {STYLES[problems[0].severity if problems else 'active' if is_clean(report, problems) else 'note']}"
    yield from paragraph(f"{words.files_text(report.summary)}: {verdict_text(report, problems)}", width, style)
    yield from paragraph(basis_text(report), width)
    for problem in every if with_notes else problems:
        yield []
        yield from _problem_lines(problem, width)
    if notes and not with_notes:
        yield from [[]] * bool(problems)
        yield from paragraph(
            f"{notes_text(notes)}. --notes lists {'them' if notes[1:] or notes[0].cases[1:] else 'it'}.", width, "cyan"
        )


def _row_lines(report: Report, width: int, view: View, is_for_terminal: bool) -> Iterator[Line]:
    is_long = len(report.bearers) > MANY_BEARERS and view is View.BEARERS
    if view is View.NODES and report.nodes:
        yield from node_lines(report.nodes, width)
    elif not report.bearers:
        for sentence in why_no_bearers(report):
            yield from paragraph(sentence, width)
    elif view is View.PROFILES or (is_long and is_for_terminal):
        yield from profile_lines(profiles(report.bearers), width)
    else:
        yield from bearer_lines(report, width, view is View.HISTORY)
    if is_long:
        yield []
        hint = "--summary gives a row for each QoS profile in place of each bearer."
        listing = f"These are {len(report.bearers):,} bearers, by QoS profile. --format table lists each of them."
        yield from paragraph(listing if is_for_terminal else hint, width, "dim")


def _verdict_lines(verdicts: Sequence[Verdict], width: int, with_file: bool) -> Iterator[Line]:
    for verdict in verdicts:
        head = ("FAILED   ", STYLES["error"]) if verdict.failures else ("met      ", STYLES["active"])
        yield from headed([head], f"{verdict.name} ({verdict.matches_text()})", width)
        for line in verdict.lines(with_file):
            yield from paragraph(line, width, indent=" " * 11, hanging=2)
    yield [(tally(verdicts), "bold")]


def table_lines(
    report: Report,
    width: int,
    view: View = View.BEARERS,
    with_notes: bool = False,
    is_for_terminal: bool = False,
    verdicts: Sequence[Verdict] = (),
) -> Iterator[Line]:
    yield from _answer_lines(report, width, with_notes)
    yield []
    yield from _row_lines(report, width, view, is_for_terminal)
    if unknown := unknown_text(report.summary):
        yield []
        yield from paragraph(unknown, width)
    if verdicts:
        yield []
        yield from _verdict_lines(verdicts, width, report.has_several_files)
