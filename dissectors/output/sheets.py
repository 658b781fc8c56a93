"""Reports and events as CSV, for spreadsheets."""

import csv
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Final, TextIO

from dissectors.model.usage import Usage
from dissectors.model.values import (
    Bearer,
    Qos,
    Report,
)
from dissectors.output import details
from dissectors.output.profiles import STATES, Profile, distinctions, profiles
from dissectors.output.records import EventWriter
from dissectors.output.text import printable

_RATES: Final = ("mbr_ul", "mbr_dl", "gbr_ul", "gbr_dl", "ambr_ul", "ambr_dl", "ue_ambr_ul", "ue_ambr_dl")
_QOS_COLUMNS: Final = ("qci", *_RATES, "arp_priority", "arp_may_preempt", "arp_preemptable", "traffic_class")
_USAGE_COLUMNS: Final = ("packets_ul", "packets_dl", "octets_ul", "octets_dl", "peak_ul", "peak_dl")
_BEARER_COLUMNS: Final = (
    *("imsi", "subscriber", "system", "session", "id", "kind", "linked_id", "apn", "address", "state"),
    *_QOS_COLUMNS,
    *(f"requested_{name}" for name in _QOS_COLUMNS),
    *("derived_qci", "derived_mbr_ul", "derived_mbr_dl"),
    *("first_frame", "last_frame", "file"),
    *("start_utc", "setup_seconds", "access", "end_utc", "end_frame", "end_file", "end_cause", "end_normal"),
    *("tunnels", "rules", "ue_ambrs", "filters", *_USAGE_COLUMNS),
)
_PROFILE_COLUMNS: Final = (
    *("system", "apn", *(name for name in _QOS_COLUMNS if not name.startswith("ue_")), "bearers", "subscribers"),
    *(*STATES, "ended_abnormally", "ends", "setup_bearers", "setup_median_seconds", "setup_p95_seconds"),
    *("non_3gpp", "rules", "tunnel_nodes", "ue_ambrs", "distinction", "file", "bearers_with_traffic"),
    *_USAGE_COLUMNS,
)
_EVENT_COLUMNS: Final = (
    *("file", "frame", "time", "protocol", "interface", "source", "destination", "message", "action", "role"),
    *("session", "id", *_QOS_COLUMNS, "cause", "repeat", "apn", "utc"),
)
_FORMULA_STARTS: Final = ("=", "+", "-", "@")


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


def _usage_cells(usage: Usage | None) -> dict[str, int]:
    loads = usage.to_dict() if usage else {}
    return {f"{name}_{way}": value for way, load in loads.items() for name, value in load.items()}


def _csv_writer(names: Iterable[str], out: TextIO) -> Callable[[Mapping[str, Any]], object]:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(names)
    return lambda row: writer.writerow([_cell(row.get(name)) for name in names])


def _bearer_cells(bearer: Bearer) -> dict[str, Any]:
    first, end = bearer.history[0], bearer.end
    cells = bearer.row_dict() | _qos_cells(bearer.qos) | _usage_cells(bearer.usage)
    cells |= _qos_cells(bearer.requested, "requested_") | _qos_cells(bearer.derived, "derived_")
    if end:
        cells |= {f"end_{name}": value for name, value in end.to_dict().items()} | {
            "end_utc": details.iso_time(end.time)
        }
    return cells | {
        "first_frame": first.frame,
        "last_frame": bearer.history[-1].frame,
        "file": first.file,
        "start_utc": details.iso_time(first.time),
        "tunnels": "; ".join(map(details.tunnel_text, bearer.tunnels)),
        "rules": "; ".join(details.rule_text(rule, bearer.system) for rule in bearer.rules),
        "ue_ambrs": details.ue_ambr_text(bearer).removeprefix("UE-AMBR "),
        "filters": "; ".join(map(details.filter_text, bearer.filters)),
    }


def _profile_cells(profile: Profile) -> dict[str, Any]:
    ends, cells = profile.ends(), profile.to_dict() | _qos_cells(profile.qos) | profile.states()
    if usage := profile.usage():
        cells |= _usage_cells(usage) | {"bearers_with_traffic": profile.used_bearers()}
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


def write_csv(report: Report, out: TextIO, summarised: bool = False) -> None:
    write = _csv_writer(_PROFILE_COLUMNS if summarised else _BEARER_COLUMNS, out)
    if summarised:
        found = profiles(report.bearers)
        for profile, distinction in zip(found, distinctions(found), strict=True):
            write(_profile_cells(profile) | {"distinction": distinction})
    else:
        for bearer in report.bearers:
            write(_bearer_cells(bearer))


def event_csv_writer(out: TextIO) -> EventWriter:
    write = _csv_writer((*_EVENT_COLUMNS, "imsi", "subscriber"), out)
    return lambda event, imsi, subscriber: write(
        event.to_dict()
        | _qos_cells(event.qos)
        | {"repeat": event.repeat, "utc": details.iso_time(event.time), "imsi": imsi, "subscriber": subscriber}
    )
