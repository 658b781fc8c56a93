"""Reports and events as JSON."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TextIO

from dissectors.model.values import Event
from dissectors.output.profiles import profiles
from dissectors.output.report import REPORT_FORMAT, Report
from dissectors.output.verdicts import Verdict

EventWriter = Callable[[Event, str | None, str | None], object]  # with its IMSI and its subscriber's name


def write_json(report: Report, out: TextIO, summarised: bool = False, verdicts: Sequence[Verdict] = ()) -> None:
    """One item a line, so that a large report streams and greps."""

    def write_list(name: str, items: Iterable[dict[str, Any]]) -> None:
        out.write(f',\n "{name}": [')
        for index, item in enumerate(items):
            out.write(f"{',' if index else ''}\n  {json.dumps(item)}")
        out.write("]")

    lists: dict[str, Sequence[Any]] = {"nodes": report.nodes}
    lists |= {"profiles": profiles(report.bearers)} if summarised else {"bearers": report.bearers}
    lists |= {"findings": report.findings} | ({"expectations": verdicts} if verdicts else {})
    out.write(f'{{"format": {REPORT_FORMAT}')
    write_list("problems", report.problem_dicts())
    out.write(f',\n "summary": {json.dumps(report.summary.to_dict())}')
    for name, items in lists.items():
        write_list(name, (item.to_dict() for item in items))
    out.write("}\n")


def event_jsonl_writer(out: TextIO) -> EventWriter:
    def write(event: Event, imsi: str | None, subscriber: str | None) -> None:
        out.write(json.dumps(event.to_dict() | {"imsi": imsi, "subscriber": subscriber}) + "\n")

    return write
