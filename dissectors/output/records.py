"""Reports and events for programs: JSON and CSV."""

import csv
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from functools import lru_cache
from itertools import groupby
from operator import attrgetter
from typing import Any, Final, TextIO

from dissectors.model import limits
from dissectors.model.recent import Recent
from dissectors.model.values import REPORT_FORMAT, Bearer, Event, Qos, Report, row_dict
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


# Most events differ from some other only in where they were seen. The rest of their JSON is made once.
_PLACE: Final = ("frame", "time", "source", "destination")
_statement_of: Final = attrgetter(*(each.name for each in fields(Event) if each.name not in _PLACE))
_statements: Final[Recent[object, tuple[str, str, str]]] = Recent(limits.CACHED_READINGS)
_text_json: Final = lru_cache(maxsize=4096)(encode_json)


def _statement_json(event: Event) -> tuple[str, str, str]:
    """What stands before the frame, between the time and the source, and after the destination."""
    runs = groupby(event.to_dict().items(), key=lambda item: item[0] in _PLACE)
    first, middle, last = (encode_json(dict(run))[1:-1] for is_place, run in runs if not is_place)
    return first, middle, last


def _event_json(event: Event) -> str:
    key = _statement_of(event)
    first, middle, last = _statements.get(key) or _statements.put(key, _statement_json(event))
    return (
        f'{{{first}, "frame": {event.frame}, "time": {event.time!r}, {middle},'
        f' "source": {_text_json(event.source)}, "destination": {_text_json(event.destination)}, {last}}}'
    )


def _bearer_json(bearer: Bearer) -> str:
    return f'{encode_json(row_dict(bearer))[:-1]}, "history": [{", ".join(map(_event_json, bearer.history))}]}}'


def write_json(report: Report, out: TextIO) -> None:
    """One bearer or finding a line, so that a large report streams and greps."""
    out.write(f'{{"format": {REPORT_FORMAT},\n "summary": {encode_json(report.summary.to_dict())}')
    lists: list[tuple[str, Sequence[Any], Callable[[Any], str]]] = [
        ("bearers", report.bearers, _bearer_json),
        ("findings", report.findings, lambda found: encode_json(found.to_dict())),
    ]
    for name, items, encode in lists:
        out.write(f',\n "{name}": [')
        for start in range(0, len(items), _LINES_AT_ONCE):
            out.write("," * bool(start) + "\n  " + ",\n  ".join(map(encode, items[start : start + _LINES_AT_ONCE])))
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
            row_dict(bearer)
            | _qos_cells(bearer.qos)
            | _qos_cells(bearer.requested, "requested_")
            | _qos_cells(bearer.derived, "derived_")
            | frames
        )


def event_csv_writer(out: TextIO) -> Callable[[Event], object]:
    write = _csv_writer(_EVENT_COLUMNS, out)
    return lambda event: write(event.to_dict() | _qos_cells(event.qos) | {"repeat": event.repeat})


def event_jsonl_writer(out: TextIO) -> Callable[[Event], object]:
    return lambda event: out.write(_event_json(event) + "\n")
