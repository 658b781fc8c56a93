"""Reports and events as JSON."""

import json
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import lru_cache
from itertools import groupby
from operator import attrgetter
from typing import Any, Final, TextIO

from dissectors.model import limits
from dissectors.model.recent import Recent
from dissectors.model.values import (
    REPORT_FORMAT,
    Bearer,
    Event,
    Report,
    details_dict,
    identity_dict,
    qos_dict,
)
from dissectors.output.verdicts import Verdict

_LINES_AT_ONCE: Final = 64
EventWriter = Callable[[Event, str | None, str | None], object]  # with its IMSI and its subscriber's name


encode_json: Final = json.JSONEncoder(check_circular=False).encode


# Most events differ from some other only in where they were seen. The rest of their JSON is made once.
_PLACE: Final = ("frame", "time", "source", "destination")
_statement_of: Final = attrgetter(*(each.name for each in fields(Event) if each.name not in _PLACE))
_statements: Final[Recent[object, tuple[str, str, str]]] = Recent(limits.CACHED_READINGS)
_values: Final[Recent[object, str]] = Recent(limits.CACHED_READINGS)  # and most bearers have the QoS of another


def _statement_json(event: Event) -> tuple[str, str, str]:
    """What stands before the frame, between the time and the source, and after the destination."""
    runs = groupby(event.to_dict().items(), key=lambda item: item[0] in _PLACE)
    first, middle, last = (encode_json(dict(run))[1:-1] for is_place, run in runs if not is_place)
    return first, middle, last


@lru_cache(maxsize=4096)
def _ends_json(source: str | None, destination: str | None) -> str:
    return encode_json({"source": source, "destination": destination})[1:-1]


def _event_json(event: Event) -> str:
    key = _statement_of(event)
    first, middle, last = _statements.get(key) or _statements.put(key, _statement_json(event))
    ends = _ends_json(event.source, event.destination)
    return f'{{{first}, "frame": {event.frame}, "time": {event.time!r}, {middle}, {ends}, {last}}}'


def _bearer_json(bearer: Bearer) -> str:
    key = bearer.qos, bearer.requested, bearer.subscribed, bearer.derived, *bearer.views.items()
    values = _values.get(key) or _values.put(key, encode_json(qos_dict(bearer))[1:-1])
    return (
        f"{encode_json(identity_dict(bearer))[:-1]}, {values}, {encode_json(details_dict(bearer))[1:-1]},"
        f' "history": [{", ".join(map(_event_json, bearer.history))}]}}'
    )


def _dict_json(value: Any) -> str:
    return encode_json(value.to_dict())


def _profiles(report: Report) -> Sequence[Any]:
    from dissectors.output.profiles import profiles

    return profiles(report.bearers)


def write_json(report: Report, out: TextIO, summarised: bool = False, verdicts: Sequence[Verdict] = ()) -> None:
    """One bearer or finding a line, so that a large report streams and greps."""
    out.write(f'{{"format": {REPORT_FORMAT},\n "summary": {encode_json(report.summary.to_dict())}')
    lists: list[tuple[str, Sequence[Any], Callable[[Any], str]]] = [
        ("profiles", _profiles(report), _dict_json) if summarised else ("bearers", report.bearers, _bearer_json),
        ("findings", report.findings, _dict_json),
        *[("expectations", verdicts, _dict_json)] * bool(verdicts),
    ]
    for name, items, encode in lists:
        out.write(f',\n "{name}": [')
        for start in range(0, len(items), _LINES_AT_ONCE):
            out.write("," * bool(start) + "\n  " + ",\n  ".join(map(encode, items[start : start + _LINES_AT_ONCE])))
        out.write("]")
    out.write("}\n")


def event_jsonl_writer(out: TextIO) -> EventWriter:
    return lambda event, imsi, subscriber: out.write(
        f'{_event_json(event)[:-1]}, "imsi": {json.dumps(imsi)}, "subscriber": {json.dumps(subscriber)}}}\n'
    )
