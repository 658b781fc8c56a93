"""A decoded IE or message as a field tree, for people and as JSON."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any, Final

from dissectors.model import words
from dissectors.model.filters import FilterChange
from dissectors.model.words import counted
from dissectors.output.cells import STYLES
from dissectors.output.text import Line, Span, paragraph, printable
from dissectors.protocols.decoding import Decoded, Part
from dissectors.tracking.rows import derived
from scapy_layers.ie import QosIe
from scapy_layers.rates import RATE_LABELS, Sender, format_rate
from scapy_layers.tree import FieldRow, field_rows

_OTHER_AMBRS: Final = ("TS 24.501", "TS 29.272")  # a Session-AMBR, and one that may be the UE's
_NARROWEST_COLUMN: Final = 13
_GAP: Final = "  "


def _ies(part: Part) -> list[Any]:
    return [layer(octets, sender=sender) for layer, octets, sender in part.reading.ies]


def _rows(ie: Any) -> Iterator[FieldRow]:
    return field_rows(ie) if isinstance(ie, QosIe) else iter(ie.rows())


def _row_text(row: FieldRow) -> str:
    if row.code is None:
        return f"{row.label}: {row.meaning}" if row.meaning else row.label
    if row.name == "qci":
        value = f"{row.code} ({row.meaning})"
    elif row.meaning:
        value = f"{row.meaning} ({row.code})"
    else:
        value = str(row.code)
    return f"{row.label}: {value}" + (f" [ignored: {row.ignored}]" if row.ignored else "")


def _folded(text: str, width: int) -> list[str]:
    return [text] if len(text) <= width else textwrap.wrap(text, width, break_on_hyphens=False)


def _aligned(rows: Sequence[Sequence[Span]], width: int) -> Iterator[Line]:
    """Each row has the octets, their bits and their meaning. The widest of these columns fold until all fit."""
    cells = [[(printable(text), style) for text, style in row] for row in rows]
    texts = [{text for text, _ in column} for column in zip(*cells, strict=True)]
    widths = [max(map(len, column)) for column in texts]
    allowed = list(widths)
    while sum(widths) + len(_GAP) * (len(widths) - 1) > width and max(allowed) > _NARROWEST_COLUMN:
        widest = allowed.index(max(allowed))
        allowed[widest] -= 1
        widths[widest] = max(len(part) for text in texts[widest] for part in _folded(text, allowed[widest]))
    for row in cells:
        folded = [_folded(text, most) for (text, _), most in zip(row, widths, strict=True)]
        for octets, bits, meaning in zip_longest(*folded, fillvalue=""):
            parts = octets.ljust(widths[0]), bits.rjust(widths[1]), meaning
            yield [(part + _GAP, style) for part, (_, style) in zip(parts, row, strict=True)]


def _field_lines(ie: Any, title: str, width: int) -> Iterator[Line]:
    yield from paragraph(f"{ie.name} ({ie.clause}), {counted(len(ie), 'octet')}{title}", width, "bold")
    rows = [
        [(f"  octet {row.octets}", "dim"), (f"{_bits(row)} =", "cyan"), (_row_text(row), "dim" * bool(row.ignored))]
        for row in _rows(ie)
    ]
    yield from _aligned(rows, width)


def _bits(row: FieldRow) -> str:
    """An IPv6 address would leave no room for what it means."""
    return f"{row.bits[:15]}..." if row.meaning and len(row.bits) > 18 else row.bits


def _part_lines(part: Part, width: int) -> Iterator[Line]:
    if part.message:
        yield [(part.message + ("" if part.id is None else f", bearer {part.id}"), "bold")]
    ies = _ies(part)
    for ie in ies:
        yield from _field_lines(ie, f" from the {'UE' if ie.sent_by is Sender.UE else 'network'}", width)
    signalled, effective = part.reading.qos.signalled, part.reading.effective.signalled
    is_other_ambr = any(ie.clause.startswith(_OTHER_AMBRS) for ie in ies)
    for name, label in RATE_LABELS.items():
        if name in signalled:
            ignored = " (ignored)" * (name not in effective)
            label = label.replace("APN-", "") if is_other_ambr else label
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
        if decoded.is_read:
            yield []
        for found in {found.text: found for found in decoded.findings}.values():
            yield [(f"{found.severity:<9}", STYLES[found.severity]), (found.code, "bold")]
            yield from paragraph(found.text + f" ({found.clause})" * bool(found.clause), width, indent=" " * 9)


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
