"""A decoded IE or message as a field tree, for people and as JSON."""

from collections.abc import Iterator
from typing import Any, Final

from dissectors.model import words
from dissectors.model.filters import FilterChange
from dissectors.model.words import counted
from dissectors.output.groups import grouped
from dissectors.output.table import finding_lines
from dissectors.output.text import Line, columns, paragraph
from dissectors.protocols.decoding import Decoded, Part
from dissectors.tracking.rows import derived
from scapy_layers.ie import QosIe
from scapy_layers.rates import RATE_LABELS, Sender, format_rate
from scapy_layers.tree import FieldRow, field_rows

_OTHER_AMBRS: Final = ("TS 24.501", "TS 29.272")  # a Session-AMBR, and one that may be the UE's


def _ies(part: Part) -> list[Any]:
    return [layer(octets, sender=sender) for layer, octets, sender in part.reading.ies]


def _rows(ie: Any) -> Iterator[FieldRow]:
    return field_rows(ie) if isinstance(ie, QosIe) else iter(ie.rows())


def _row_text(row: FieldRow) -> str:
    if row.code is None:
        return f"{row.label}: {row.meaning}" if row.meaning else row.label
    value = f"{row.meaning} ({row.code})" if row.meaning and row.name != "qci" else str(row.code)
    value += f" ({row.meaning})" if row.name == "qci" else ""
    return f"{row.label}: {value}" + (f" [ignored: {row.ignored}]" if row.ignored else "")


def _field_lines(ie: Any, title: str, width: int) -> Iterator[Line]:
    yield from paragraph(f"{ie.name} ({ie.clause}), {counted(len(ie), 'octet')}{title}", width, "bold")
    rows = [
        [(f"  octet {row.octets}", "dim"), (f"{_bits(row)} =", "cyan"), (_row_text(row), "dim" * bool(row.ignored))]
        for row in _rows(ie)
    ]
    for lines in columns(rows, width, right=[1]) if rows else ():
        yield from lines


def _bits(row: FieldRow) -> str:
    """An IPv6 address would leave no room for what it means."""
    return f"{row.bits[:15]}..." if row.meaning and len(row.bits) > 18 else row.bits


def _part_lines(part: Part, width: int) -> Iterator[Line]:
    if part.message:
        yield [(part.message + ("" if part.id is None else f", bearer {part.id}"), "bold")]
    for ie in _ies(part):
        yield from _field_lines(ie, f" from the {'UE' if ie.sent_by is Sender.UE else 'network'}", width)
    signalled, effective = part.reading.qos.signalled, part.reading.effective.signalled
    for name, label in RATE_LABELS.items():
        if name in signalled:
            ignored = " (ignored)" * (name not in effective)
            label = label.replace("APN-", "") if any(ie.clause.startswith(_OTHER_AMBRS) for ie in _ies(part)) else label
            yield [(f"{label + ':':<19}", ""), (format_rate(signalled[name]), "bold green"), (ignored, "dim")]
    if equivalent := derived(part.reading.effective):
        yield [(f"{'Derived:':<19}{words.qos_text(equivalent)} (by the mappings, not signalled)", "dim")]


def tree_lines(decoded: Decoded, width: int) -> Iterator[Line]:
    for part in decoded.parts:
        yield from _part_lines(part, width)
    for ie, change in zip(decoded.filter_ies, decoded.changes, strict=False):
        yield from _field_lines(ie, "", width)
        for each in change.filters:
            yield [(f"{f'Filter {each.id}:':<11}", ""), (each.text(), "bold green")]
    if decoded.findings:
        yield from [[]] * decoded.is_read
        yield from finding_lines(grouped(decoded.findings), width)


def _change_dict(change: FilterChange) -> dict[str, Any]:
    rule = {"rule": change.group, "default": change.is_default, "precedence": change.precedence, "qfi": change.qfi}
    ids = [*change.ids, *(each.id for each in change.filters)]
    return {"operation": str(change.operation), **(rule if change.group is not None else {}), "filter_ids": ids}


def tree_dict(decoded: Decoded) -> dict[str, Any]:
    """`qos` is the first bearer's; a message lists each of its bearers under `bearers` too."""
    with_qos = [part for part in decoded.parts if part.reading.ies]
    ies = [*(ie for part in with_qos for ie in _ies(part)), *decoded.filter_ies]
    result: dict[str, Any] = {
        "qos": with_qos[0].reading.qos.to_dict() if with_qos else {},
        "fields": [{"ie": ie.name, **row._asdict()} for ie in ies for row in _rows(ie)],
        "findings": [found.to_dict() for found in decoded.findings],
    }
    if with_qos and (equivalent := derived(with_qos[0].reading.effective)):
        result["derived"] = equivalent.to_dict()
    if decoded.changes:
        result["filters"] = [each.to_dict() for change in decoded.changes for each in change.filters]
        result["operations"] = list(map(_change_dict, decoded.changes))
    if names := [part.message for part in decoded.parts if part.message]:
        result["messages"] = list(dict.fromkeys(names))
    if any(part.message or part.id is not None for part in decoded.parts):
        result["bearers"] = [{"id": part.id, "qos": part.reading.qos.to_dict()} for part in with_qos]
    return result
