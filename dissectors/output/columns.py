"""A bearer as one flat row, for CSV and for data frames. Later releases add columns only at the end."""

from typing import Any, Final

from dissectors.model.usage import Usage
from dissectors.model.values import Bearer, Qos
from dissectors.output import details

_RATES: Final = ("mbr_ul", "mbr_dl", "gbr_ul", "gbr_dl", "ambr_ul", "ambr_dl", "ue_ambr_ul", "ue_ambr_dl")
QOS_COLUMNS: Final = ("qci", *_RATES, "arp_priority", "arp_may_preempt", "arp_preemptable", "traffic_class")
USAGE_COLUMNS: Final = ("packets_ul", "packets_dl", "octets_ul", "octets_dl", "peak_ul", "peak_dl")
BEARER_COLUMNS: Final = (
    *("imsi", "subscriber", "system", "session", "id", "kind", "linked_id", "apn", "address", "state"),
    *QOS_COLUMNS,
    *(f"requested_{name}" for name in QOS_COLUMNS),
    *("derived_qci", "derived_mbr_ul", "derived_mbr_dl"),
    *("first_frame", "last_frame", "file"),
    *("start_utc", "setup_seconds", "access", "end_utc", "end_frame", "end_file", "end_cause", "end_normal"),
    *("tunnels", "rules", "ue_ambrs", "filters", *USAGE_COLUMNS),
    *("msisdn", "session_type", "slice_sst", "slice_sd"),
)


def qos_cells(qos: Qos, prefix: str = "") -> dict[str, Any]:
    values = {**(qos.profile or {}), **qos.signalled} if qos.qci is None else dict(qos.signalled)
    values |= {f"arp_{name}": value for name, value in (qos.arp.to_dict() if qos.arp else {}).items()}
    return {prefix + name: value for name, value in values.items()}


def usage_cells(usage: Usage | None) -> dict[str, int]:
    loads = usage.to_dict() if usage else {}
    return {f"{name}_{way}": value for way, load in loads.items() for name, value in load.items()}


def bearer_row(bearer: Bearer) -> dict[str, Any]:
    first, end = bearer.history[0], bearer.end
    cells = bearer.row_dict() | qos_cells(bearer.qos) | usage_cells(bearer.usage)
    cells |= qos_cells(bearer.requested, "requested_") | qos_cells(bearer.derived, "derived_")
    if end:
        cells |= {f"end_{name}": value for name, value in end.to_dict().items()} | {
            "end_utc": details.iso_time(end.time)
        }
    cells |= {
        "first_frame": first.frame,
        "last_frame": bearer.history[-1].frame,
        "file": first.file,
        "start_utc": details.iso_time(first.time),
        "tunnels": "; ".join(map(details.tunnel_text, bearer.tunnels)),
        "rules": "; ".join(details.rule_text(rule, bearer.system) for rule in bearer.rules),
        "ue_ambrs": details.ue_ambr_text(bearer).removeprefix("UE-AMBR "),
        "filters": "; ".join(map(details.filter_text, bearer.filters)),
    }
    cells |= {f"slice_{name}": value for name, value in (bearer.slice.to_dict() if bearer.slice else {}).items()}
    return {name: cells.get(name) for name in BEARER_COLUMNS}
