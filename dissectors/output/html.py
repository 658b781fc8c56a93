"""The report as one self-contained page. What needs no script is written here."""

import base64
import hashlib
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Final, TextIO

from dissectors.model import words
from dissectors.model.workload import Workload
from dissectors.output.advice import why_no_bearers
from dissectors.output.cells import class_title, qos_values, rate_items
from dissectors.output.details import duration_text
from dissectors.output.node_table import NODE_TITLES, cause_texts, count_text
from dissectors.output.page_data import page_data
from dissectors.output.problems import Problem
from dissectors.output.profiles import MANY_BEARERS, Profile, distinctions, profiles
from dissectors.output.report import Report, basis_text, is_clean, notes_text, verdict_text
from dissectors.output.text import printable
from dissectors.output.verdicts import Verdict, tally
from dissectors.output.volumes import unknown_text

_SCRIPTS: Final = (
    "model.js",
    "ladder.js",
    "plot.js",
    "detail.js",
    "timeline.js",
    "search.js",
    "problems.js",
    "report.js",
)


def _safe(text: str) -> str:
    """In ASCII, so that the page is right in whichever encoding it is written."""
    return escape(printable(text)).encode("ascii", "xmlcharrefreplace").decode()


def _problem_text(problem: Problem, lead: str = "") -> str:
    headline = f"{lead}{problem.statement()}." if lead else problem.headline()
    return (
        f'<p class="headline">{_safe(headline)}</p><p class="muted"><code>{problem.code}</code> {_safe(problem.extent())}</p>'
        f"<p>{_safe(problem.example())}</p>"
    )


def _problem_item(number: int, problem: Problem) -> str:
    """The script adds its buttons."""
    follow = "".join(f'<div class="consequence">{_problem_text(each, "Then ")}</div>' for each in problem.consequences)
    return (
        f'<li class="problem" id="problem-{number}"><span class="badge {problem.severity}">{problem.severity}</span>'
        f"<div>{_problem_text(problem)}{follow}</div></li>"
    )


def _problems_section(problems: Sequence[Problem], with_notes: bool) -> str:
    """Notes come last among the problems."""
    items = [_problem_item(*each) for each in enumerate(problems)]
    count = sum(each.severity != "note" for each in problems)
    text = (
        f'<ul id="problems" class="list">{"".join(items[:count])}</ul><button id="more-problems" hidden></button>'
        * bool(count)
    )
    if problems[count:]:
        text += (
            f'<details id="notes"{" open" * with_notes}><summary>{_safe(notes_text(list(problems[count:])))}</summary>'
            f'<ul class="list">{"".join(items[count:])}</ul></details>'
        )
    return f"<section>{text}</section>"


def _lines(texts: Sequence[str], style: str = "") -> str:
    return "".join(f'<div class="{style}">{_safe(text)}</div>' for text in texts if text)


def _profile_row(number: int, profile: Profile, distinction: str, with_traffic: bool, with_button: bool) -> str:
    values, set_up = qos_values(profile.qos), profile.set_up()
    states = (
        f'<span class="badge {state}">{count:,} {state}</span>' for state, count in profile.states().items() if count
    )
    cells = (
        f"<b>{len(profile.bearers):,}</b>",
        f"{profile.subscribers():,}",
        *map(_safe, (profile.apn or "", values.get("QCI", ""), values.get("ARP", ""))),
        _lines(rate_items(values, profile.system), "value") + _lines([distinction, *profile.remarks()], "small"),
        " ".join(states)
        + "".join(_lines([text], "small" + " bad" * (not normal)) for text, normal in profile.end_texts()),
        *((duration_text(set_up.median), duration_text(set_up.p95)) if set_up else ("", "")),
        *[_lines(profile.traffic_texts(), "value")] * with_traffic,
        f'<button id="profile-{number}" data-profile="{number}">Show</button>' * with_button,
    )
    return f"<tr>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"


def _profiles_section(found: Sequence[Profile], with_buttons: bool) -> str:
    title = class_title((each.qos for each in found), {each.system for each in found})
    names = ("Bearers", "UEs", "APN", title, "ARP", "Bit rates", "What became of them", "Set-up median", "p95")
    with_traffic = any(each.used_bearers() for each in found)
    titles = "</th><th>".join((*names, *["Traffic"] * with_traffic, ""))
    rows = (
        _profile_row(number, *each, with_traffic, with_buttons)
        for number, each in enumerate(zip(found, distinctions(found), strict=True))
    )
    return (
        f'<section><h2>QoS profiles</h2><div class="scroll"><table id="profiles"><thead><tr><th>{titles}'
        f'</th></tr></thead><tbody>{"".join(rows)}</tbody></table></div><button id="more-profiles" hidden></button></section>'
    )


def _verdict_item(verdict: Verdict, with_file: bool) -> str:
    style, word = ("error", "failed") if verdict.failures else ("active", "met")
    return (
        f'<li class="finding"><span class="badge {style}">{word}</span>'
        f'<div><b>{_safe(verdict.name)}</b> <span class="where">{verdict.matches_text()}</span>'
        f"{_lines(verdict.lines(with_file))}</div></li>"
    )


def _expectations_section(verdicts: Sequence[Verdict], with_file: bool) -> str:
    items = (_verdict_item(each, with_file) for each in verdicts)
    return f'<section><h2>{tally(verdicts)}</h2><ul id="expectations" class="list">{"".join(items)}</ul></section>'


def _node_row(node: Workload) -> str:
    spread = node.answer_seconds
    cells = (
        _safe(node.role),
        _lines(node.addresses),
        f"{node.requests:,}",
        *(_safe(count_text(count, node.requests)) for count in (node.refused, node.unanswered)),
        *(map(duration_text, spread) if spread else ("", "")),
        "".join(_lines([text], "bad" if is_own else "muted") for text, is_own in cause_texts(node)),
    )
    return f'<tr class="{"failing" * bool(node.failures)}">{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>'


def _nodes_section(nodes: Sequence[Workload]) -> str:
    """Those that fail come first, so that folding a long list does not hide them."""
    titles = "</th><th>".join((*NODE_TITLES, "Answer median", "p95", "Causes"))
    rows = "".join(map(_node_row, sorted(nodes, key=lambda node: not node.failures)))
    return (
        f'<section><h2>Nodes</h2><div class="scroll"><table id="nodes"><thead><tr><th>{titles}</th></tr></thead>'
        f'<tbody>{rows}</tbody></table></div><button id="more-nodes" hidden></button></section>'
    )


def write_html(
    report: Report, out: TextIO, summarised: bool = False, verdicts: Sequence[Verdict] = (), with_notes: bool = False
) -> None:
    def part(name: str) -> str:
        return files(__package__).joinpath("page", name).read_text(encoding="utf-8")

    summary, script, every = report.summary, "".join(map(part, _SCRIPTS)), report.problems
    problems = [each for each in every if each.severity != "note"]
    found = profiles(report.bearers) if summarised or len(report.bearers) > MANY_BEARERS else []
    basis = [basis_text(report), *(() if report.bearers else why_no_bearers(report)), unknown_text(summary)]
    out.write(
        Template(part("report.html")).substitute(
            title=_safe(words.files_text(summary)),
            style=part("report.css"),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            tone=problems[0].severity if problems else "active" if is_clean(report, problems) else "note",
            verdict=_safe(verdict_text(report, problems)),
            basis=_safe(" ".join(filter(None, basis))),
            problems=_problems_section(every, with_notes),
            expectations=_expectations_section(verdicts, report.has_several_files) if verdicts else "",
            nodes=_nodes_section(report.nodes) if report.nodes else "",
            profiles=_profiles_section(found, not summarised) if found else "",
            data=page_data(Report(summary, [], []), [], []) if summarised else page_data(report, every, found),
        )
    )
