"""The profiles of `--summary` as a table."""

from collections.abc import Iterator, Sequence

from dissectors.output.cells import BELOW, HEADER, RATES, class_title, qos_values, rate_items
from dissectors.output.details import duration_text
from dissectors.output.grid import Grid, Row
from dissectors.output.profiles import Profile, distinctions
from dissectors.output.text import Line, paragraph, printable


def _row(profile: Profile) -> Row:
    values = qos_values(profile.qos)
    texts = (f"{len(profile.bearers):,}", f"{profile.subscribers():,}", printable(profile.apn or "-"))
    cells = [(text, "bold") for text in (*texts, values.get("QCI", ""), values.get("ARP", ""))]
    return Row(cells, rate_items(values, profile.system), "bold")


def _fate(profile: Profile) -> str:
    text = ", ".join(f"{count:,} {state}" for state, count in profile.states().items() if count)
    if not (set_up := profile.set_up()):
        return text
    if set_up.bearers == 1:
        return f"{text}; {'one ' * (len(profile.bearers) > 1)}set up in {duration_text(set_up.median)}"
    return f"{text}; set-up median {duration_text(set_up.median)}, p95 {duration_text(set_up.p95)}"


def profile_lines(profiles: Sequence[Profile], width: int) -> Iterator[Line]:
    title = class_title((each.qos for each in profiles), {each.system for each in profiles})
    header = Row([(name, HEADER) for name in ("Bearers", "UEs", "APN", title, "ARP")], [RATES], HEADER)
    rows = list(map(_row, profiles))
    grid, indent = Grid(header, rows, width, right=[0, 1]), BELOW + " " * 5
    yield from grid.lines(header)
    for profile, row, distinction in zip(profiles, rows, distinctions(profiles), strict=True):
        yield from grid.lines(row)
        ends = [(text, "" if normal else "red") for text, normal in profile.end_texts()]
        traffic = ", ".join(profile.traffic_texts())
        said = [(distinction, ""), (_fate(profile), ""), *ends, (traffic and f"traffic: {traffic}", "blue")]
        for text, style in *said, *((remark, "dim") for remark in profile.remarks()):
            yield from paragraph(text, width, style, indent, 2)
