"""The report as one self-contained page. What needs no script is written here."""

import base64
import hashlib
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Final, TextIO

from dissectors.model import words
from dissectors.model.values import SEVERITIES, Report
from dissectors.model.words import counted
from dissectors.output.advice import advice, no_match_text
from dissectors.output.cells import class_title, qos_values, rate_items
from dissectors.output.details import duration_text
from dissectors.output.groups import FindingGroup, grouped
from dissectors.output.page_data import leads_to_plot, page_data
from dissectors.output.profiles import MANY_BEARERS, Profile, distinctions, profiles
from dissectors.output.text import printable
from dissectors.output.verdicts import Verdict, tally
from dissectors.output.volumes import unknown_text

_SCRIPTS: Final = ("model.js", "ladder.js", "plot.js", "detail.js", "timeline.js", "report.js")


def _safe(text: str) -> str:
    """In ASCII, so that the page is right in whichever encoding it is written."""
    return escape(printable(text)).encode("ascii", "xmlcharrefreplace").decode()


def _finding_item(number: int, group: FindingGroup, with_file: bool, with_button: bool) -> str:
    first, extent = group.first, group.extent()
    where = f"{extent}; first at {group.place(with_file)}" if extent else group.place(with_file)
    clause = f' <span class="clause">{_safe(first.clause)}</span>' if first.clause else ""
    has_bearers = with_button and any(found.bearer for found in group.findings)
    target = "plot" if leads_to_plot(first) else "bearer"
    button = f'<button data-group="{number}">Show {target}{"s" * bool(extent)}</button>' * has_bearers
    return (
        f'<li class="finding {first.severity}"><span class="badge {first.severity}">{first.severity}</span><div>'
        f'<code>{first.code}</code> <span class="where">{_safe(where)}</span><p>{_safe(first.text)}{clause}</p></div>'
        f"{button}</li>"
    )


def _tiles(report: Report) -> str:
    counts = [("frame", report.summary.frames, ""), ("subscriber", len({b.subscriber for b in report.bearers}), "")]
    counts.append(("bearer", len(report.bearers), ""))
    counts += [(name, sum(found.severity == name for found in report.findings), name) for name in SEVERITIES]
    return "".join(
        f'<div class="tile {style * bool(count)}"><b>{count:,}</b>{counted(count, noun).partition(" ")[2]}</div>'
        for noun, count, style in counts
    )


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
        f'<button data-profile="{number}">Show</button>' * with_button,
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
        f'<div><b>{_safe(verdict.name)}</b> <span class="where">{counted(verdict.bearers, "bearer")}</span>'
        f"{_lines(verdict.lines(with_file))}</div></li>"
    )


def _expectations_section(verdicts: Sequence[Verdict], with_file: bool) -> str:
    items = (_verdict_item(each, with_file) for each in verdicts)
    return f'<section><h2>{tally(verdicts)}</h2><ul id="expectations" class="list">{"".join(items)}</ul></section>'


def _read_text(report: Report, filtered_out: int) -> str:
    counts = f"Messages read: {words.counts_text(report.summary.messages)}."
    if report.bearers:
        return counts
    if filtered_out:
        return f"{counts} {no_match_text(filtered_out)}"
    return " ".join(advice(report.summary, report.findings))


def write_html(
    report: Report, out: TextIO, summarised: bool = False, verdicts: Sequence[Verdict] = (), filtered_out: int = 0
) -> None:
    def part(name: str) -> str:
        return files(__package__).joinpath("page", name).read_text(encoding="utf-8")

    summary, script = report.summary, "".join(map(part, _SCRIPTS))
    groups, with_file = grouped(report.findings), len(summary.files) > 1
    found = profiles(report.bearers) if summarised or len(report.bearers) > MANY_BEARERS else []
    items = (_finding_item(number, group, with_file, not summarised) for number, group in enumerate(groups))
    out.write(
        Template(part("report.html")).substitute(
            title=_safe(words.files_text(summary)),
            style=part("report.css"),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            tiles=_tiles(report),
            read=_safe(f"{_read_text(report, filtered_out)} {unknown_text(summary)}".strip()),
            expectations=_expectations_section(verdicts, with_file) if verdicts else "",
            profiles=_profiles_section(found, not summarised) if found else "",
            findings="\n".join(items) or '<li class="none">No findings.</li>',
            data=page_data(Report(summary, [], []), [], []) if summarised else page_data(report, groups, found),
        )
    )
