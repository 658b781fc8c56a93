"""Reports and events as JSON."""

import json
from collections.abc import Callable, Sequence
from typing import Any, TextIO

from dissectors.model.values import REPORT_FORMAT, Event, Report
from dissectors.output.profiles import profiles
from dissectors.output.verdicts import Verdict

EventWriter = Callable[[Event, str | None, str | None], object]  # with its IMSI and its subscriber's name


def write_json(report: Report, out: TextIO, summarised: bool = False, verdicts: Sequence[Verdict] = ()) -> None:
    """One bearer or finding a line, so that a large report streams and greps."""
    lists: dict[str, Sequence[Any]] = (
        {"profiles": profiles(report.bearers)} if summarised else {"bearers": report.bearers}
    )
    lists["findings"] = report.findings
    if verdicts:
        lists["expectations"] = verdicts
    out.write(f'{{"format": {REPORT_FORMAT},\n "summary": {json.dumps(report.summary.to_dict())}')
    for name, items in lists.items():
        out.write(f',\n "{name}": [')
        for index, item in enumerate(items):
            out.write(f"{',' if index else ''}\n  {json.dumps(item.to_dict())}")
        out.write("]")
    out.write("}\n")


def event_jsonl_writer(out: TextIO) -> EventWriter:
    def write(event: Event, imsi: str | None, subscriber: str | None) -> None:
        out.write(json.dumps(event.to_dict() | {"imsi": imsi, "subscriber": subscriber}) + "\n")

    return write
