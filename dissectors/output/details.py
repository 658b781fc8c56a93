"""Words for a bearer's times, end, access, tunnels, filters and rules, alike in every output."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from itertools import groupby

from dissectors.model.filters import Filter, FilterChange, FilterOperation, group_text
from dissectors.model.values import Bearer, End, Event, Qos, Rule, Tunnel
from dissectors.model.words import qos_text, term
from scapy_layers.qci import NON_GBR, QCI_TYPES
from scapy_layers.rates import rate_pairs


def _moment(seconds: float) -> datetime | None:
    try:
        return datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None)
    except (OverflowError, ValueError, OSError):  # a damaged time stamp
        return None


def iso_time(seconds: float) -> str | None:
    moment = _moment(seconds)
    return moment.isoformat(timespec="microseconds") + "Z" if moment else None


def clock_text(seconds: float) -> str:
    """The time of day in UTC, so that a report is the same wherever it is made."""
    moment = _moment(seconds)
    return moment.time().isoformat("milliseconds") if moment else "?"


def date_text(seconds: float) -> str:
    moment = _moment(seconds)
    return f"{moment.isoformat(' ', 'milliseconds')} UTC" if moment else "at an impossible time"


def period_text(start: float, end: float) -> str:
    """To the second."""
    first, last = _moment(start), _moment(end)
    if not (first and last):
        return "at an impossible time"
    since, until = (each.isoformat(" ", "seconds") for each in (first, last))
    if since == until:
        return f"{since} UTC"
    return f"{since} to {until.split()[1] if first.date() == last.date() else until} UTC"


def duration_text(seconds: float) -> str:
    if abs(seconds) < 0.9995:
        return f"{seconds * 1000:.3g} ms"
    return f"{seconds:,.2f}".rstrip("0").rstrip(".") + " s"


def access_text(access: str) -> str:
    return f"{access.replace('3gpp', '3GPP')} access"


def end_text(end: End, with_file: bool) -> str:
    place = f"frame {end.frame}" + f" of {end.file}" * with_file
    return f"ended{' abnormally' * (not end.normal)} in {place}" + f": {end.cause}" * bool(end.cause)


def tunnel_text(tunnel: Tunnel) -> str:
    return f"{tunnel.interface} {tunnel.direction} to {tunnel.address}, TEID {tunnel.teid:#010x}"


def filter_text(each: Filter) -> str:
    numbers = {"id": each.id, "precedence": each.precedence}
    said = ", ".join(f"{name} {number}" for name, number in numbers.items() if number is not None)
    return each.text() + f" ({said})" * bool(said)


def _operation_text(change: FilterChange) -> str:
    if change.operation is FilterOperation.REPLACE_ALL and isinstance(change.group, str):
        return f"filters of {group_text(change.group)}"  # a named rule is stated alike whether it is new or not
    return replace(change, filters=()).text()


def filter_change_texts(bearer: Bearer) -> Iterator[tuple[Event, list[tuple[str, list[str]]]]]:
    """What each message does to its filters: each operation, and its filters unless the last message had the same."""
    last: list[str] = []
    addresses = [bearer.address] if bearer.address else []
    for event, changes in bearer.filter_changes:
        heads = list(map(_operation_text, changes))
        texts = [[each.facing(addresses).text() for each in change.filters] for change in changes]
        listed = sorted(text for each in texts for text in each)
        if listed and listed == last:
            heads[-1] += ": the same filter" + "s" * (len(listed) > 1)
            texts = [[] for _ in texts]
        last = listed or last
        yield event, list(zip(heads, texts, strict=True))


def rule_text(rule: Rule, system: str) -> str:
    return f"{rule.name}: {term(qos_text(rule.qos), system) or 'QoS not signalled'}"


def capping_rules(bearer: Bearer) -> list[Rule]:
    """Those that hold their part of a non-GBR bearer's traffic to an MBR, which the bearer's own values do not show."""
    qos = bearer.qos
    is_gbr = QCI_TYPES[qos.qci] != NON_GBR if qos.qci in QCI_TYPES else qos.gbr_dl or qos.gbr_ul
    return [] if is_gbr else [rule for rule in bearer.rules if rule.qos.mbr_dl or rule.qos.mbr_ul]


def ue_ambr_texts(ue_ambrs: Iterable[Qos]) -> list[str]:
    """In their order, each once for as long as it holds."""
    return [text for text, _ in groupby(filter(None, (rate_pairs(qos.signalled).get("UE-AMBR") for qos in ue_ambrs)))]


def ue_ambr_text(bearer: Bearer) -> str:
    """Those of its subscriber."""
    values = bearer.ue_ambrs
    if len(values) > 5:
        texts = [*ue_ambr_texts(values[:2]), f"{len(values) - 4:,} more", *ue_ambr_texts(values[-2:])]
    else:
        texts = ue_ambr_texts(values)
    return "UE-AMBR " + ", then ".join(texts) if texts else ""


def session_texts(bearer: Bearer) -> list[str]:
    parts = [bearer.session_type, bearer.slice and f"slice {bearer.slice}"]
    return list(filter(None, [*parts, f"UE address {' and '.join(bearer.addresses)}" if bearer.addresses else None]))


def life_text(bearer: Bearer) -> str:
    parts = [f"first seen {date_text(bearer.history[0].time)}"]
    parts += [f"set up in {duration_text(bearer.setup_seconds)}"] if bearer.setup_seconds is not None else []
    parts += [access_text(bearer.access)] if bearer.access else []
    parts += session_texts(bearer)
    return ", ".join(parts)
