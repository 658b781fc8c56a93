"""Reports and events for programs: JSON and CSV."""

import csv
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Final, TextIO

from dissectors.model.values import REPORT_FORMAT, Bearer, Event, Finding, Qos, Report
from dissectors.output.text import printable

_RATES: Final = ("mbr_ul", "mbr_dl", "gbr_ul", "gbr_dl", "ambr_ul", "ambr_dl", "ue_ambr_ul", "ue_ambr_dl")
_QOS_COLUMNS: Final = ("qci", *_RATES, "arp_priority", "arp_may_preempt", "arp_preemptable", "traffic_class")
_BEARER_COLUMNS: Final = (
    *("imsi", "subscriber", "system", "session", "id", "kind", "linked_id", "apn", "address", "state"),
    *_QOS_COLUMNS,
    *(f"requested_{name}" for name in _QOS_COLUMNS),
    *("derived_qci", "derived_mbr_ul", "derived_mbr_dl"),
    *("first_frame", "last_frame", "file"),
)
_EVENT_COLUMNS: Final = (
    *("file", "frame", "time", "protocol", "interface", "source", "destination", "message", "action", "role"),
    *("session", "id", *_QOS_COLUMNS, "cause", "repeat", "apn"),
)
_LINES_AT_ONCE: Final = 64
_FORMULA_STARTS: Final = ("=", "+", "-", "@")

encode_json: Final = json.JSONEncoder(check_circular=False).encode


def write_json(report: Report, out: TextIO) -> None:
    """One bearer or finding a line, so that a large report streams and greps."""
    out.write(f'{{"format": {REPORT_FORMAT},\n "summary": {encode_json(report.summary.to_dict())}')
    lists: dict[str, Sequence[Bearer | Finding]] = {"bearers": report.bearers, "findings": report.findings}
    for name, items in lists.items():
        out.write(f',\n "{name}": [')
        for start in range(0, len(items), _LINES_AT_ONCE):
            lines = [encode_json(item.to_dict()) for item in items[start : start + _LINES_AT_ONCE]]
            out.write("," * bool(start) + "\n  " + ",\n  ".join(lines))
        out.write("]")
    out.write("}\n")


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        # A spreadsheet would run such a cell as a formula.
        return "'" * value.lstrip().startswith(_FORMULA_STARTS) + printable(value)
    return value


def _qos_cells(qos: Qos, prefix: str = "") -> dict[str, Any]:
    values = {**(qos.profile or {}), **qos.signalled} if qos.qci is None else dict(qos.signalled)
    values |= {f"arp_{name}": value for name, value in (qos.arp.to_dict() if qos.arp else {}).items()}
    return {prefix + name: value for name, value in values.items()}


def _csv_writer(names: Iterable[str], out: TextIO) -> Callable[[Mapping[str, Any]], object]:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(names)
    return lambda row: writer.writerow([_cell(row.get(name)) for name in names])


def write_csv(report: Report, out: TextIO) -> None:
    write = _csv_writer(_BEARER_COLUMNS, out)
    for bearer in report.bearers:
        frames = {
            "first_frame": bearer.history[0].frame,
            "last_frame": bearer.history[-1].frame,
            "file": bearer.history[0].file,
        }
        write(
            bearer.to_dict()
            | _qos_cells(bearer.qos)
            | _qos_cells(bearer.requested, "requested_")
            | _qos_cells(bearer.derived, "derived_")
            | frames
        )


def event_csv_writer(out: TextIO) -> Callable[[Event], object]:
    write = _csv_writer(_EVENT_COLUMNS, out)
    return lambda event: write(event.to_dict() | _qos_cells(event.qos) | {"repeat": event.repeat})


def event_jsonl_writer(out: TextIO) -> Callable[[Event], object]:
    return lambda event: out.write(encode_json(event.to_dict()) + "\n")
