"""Reports and events as CSV, for spreadsheets."""

import csv
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Final, TextIO

from dissectors.model.workload import Workload
from dissectors.output import details
from dissectors.output.columns import BEARER_COLUMNS, QOS_COLUMNS, USAGE_COLUMNS, bearer_row, qos_cells, usage_cells
from dissectors.output.layout import View
from dissectors.output.node_table import cause_texts
from dissectors.output.profiles import STATES, Profile, distinctions, profiles
from dissectors.output.records import EventWriter
from dissectors.output.report import Report
from dissectors.output.text import printable

_PROFILE_COLUMNS: Final = (
    *("system", "apn", *(name for name in QOS_COLUMNS if not name.startswith("ue_")), "bearers", "subscribers"),
    *(*STATES, "ended_abnormally", "ends", "setup_bearers", "setup_median_seconds", "setup_p95_seconds"),
    *("non_3gpp", "rules", "tunnel_nodes", "ue_ambrs", "distinction", "file", "bearers_with_traffic"),
    *USAGE_COLUMNS,
)
_NODE_COLUMNS: Final = (
    *("role", "addresses", "requests", "refused", "unanswered"),
    *("answer_median_seconds", "answer_p95_seconds", "causes", "file"),
)
_EVENT_COLUMNS: Final = (
    *("file", "frame", "time", "protocol", "interface", "source", "destination", "message", "action", "role"),
    *("session", "id", *QOS_COLUMNS, "cause", "repeat", "apn", "utc"),
)
_FORMULA_STARTS: Final = ("=", "+", "-", "@")


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        # A spreadsheet would run such a cell as a formula.
        return "'" * value.lstrip().startswith(_FORMULA_STARTS) + printable(value)
    return value


def _csv_writer(names: Iterable[str], out: TextIO) -> Callable[[Mapping[str, Any]], object]:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(names)
    return lambda row: writer.writerow([_cell(row.get(name)) for name in names])


def _profile_cells(profile: Profile) -> dict[str, Any]:
    ends, cells = profile.ends(), profile.to_dict() | qos_cells(profile.qos) | profile.states()
    if usage := profile.usage():
        cells |= usage_cells(usage) | {"bearers_with_traffic": profile.used_bearers()}
    if set_up := profile.set_up():
        cells |= {
            "setup_bearers": set_up.bearers,
            "setup_median_seconds": set_up.median,
            "setup_p95_seconds": set_up.p95,
        }
    return cells | {
        "ended_abnormally": sum(count for _, normal, count in ends if not normal),
        "ends": "; ".join(text for text, _ in profile.end_texts()),
        "non_3gpp": profile.accesses().get("non-3gpp", 0),
        "rules": "; ".join(
            f"{count} with {details.rule_text(rule, profile.system)}" for rule, count in profile.rules()
        ),
        "tunnel_nodes": "; ".join(f"{name}: {count}" for name, count in profile.tunnel_nodes().items()),
        "ue_ambrs": "; ".join(details.ue_ambr_texts(profile.ue_ambrs())),
        "file": profile.bearers[0].history[0].file,
    }


def _node_cells(node: Workload) -> dict[str, Any]:
    spread = node.answer_seconds
    return node.to_dict() | {
        "addresses": " ".join(node.addresses),
        "answer_median_seconds": spread and spread.median,
        "answer_p95_seconds": spread and spread.p95,
        "causes": "; ".join(text for text, _ in cause_texts(node)),
    }


def write_csv(report: Report, out: TextIO, view: View = View.BEARERS) -> None:
    if view is View.PROFILES:
        write, found = _csv_writer(_PROFILE_COLUMNS, out), profiles(report.bearers)
        rows = (
            _profile_cells(each) | {"distinction": text} for each, text in zip(found, distinctions(found), strict=True)
        )
    elif view is View.NODES:
        write, file = _csv_writer(_NODE_COLUMNS, out), report.summary.files[0]
        rows = (_node_cells(node) | {"file": file} for node in report.nodes)
    else:
        write, rows = _csv_writer(BEARER_COLUMNS, out), (bearer_row(bearer) for bearer in report.bearers)
    for row in rows:
        write(row)


def event_csv_writer(out: TextIO) -> EventWriter:
    write = _csv_writer((*_EVENT_COLUMNS, "imsi", "subscriber"), out)
    return lambda event, imsi, subscriber: write(
        event.to_dict()
        | qos_cells(event.qos)
        | {"repeat": event.repeat, "utc": details.iso_time(event.time), "imsi": imsi, "subscriber": subscriber}
    )
