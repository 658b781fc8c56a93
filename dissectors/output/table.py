"""The report as a table: bearers by subscriber, then findings."""

from collections.abc import Iterator
from itertools import groupby
from typing import Final

from dissectors.model import words
from dissectors.model.values import Bearer, Qos, Report
from dissectors.output.advice import advice
from dissectors.output.groups import FindingGroup, grouped
from dissectors.output.text import Line, Span, columns, paragraph, printable
from scapy_layers.identities import apn_network_identifier
from scapy_layers.rates import rate_pairs

_RATES: Final = "Bit rates DL/UL"
_COLUMNS: Final = ("ID", "Kind", "APN", "Frames", "State", "QCI", "ARP", _RATES)
_STYLES: Final = {
    "active": "green",
    "requested": "yellow",
    "rejected": "bold red",
    "released": "dim",
    "error": "bold red",
    "warning": "yellow",
    "note": "cyan",
}
_INDENT: Final = "  "


def _values(qos: Qos) -> dict[str, str]:
    values = {"QCI": words.class_text(qos), "ARP": str(qos.arp.priority) if qos.arp else ""}
    return {name: text for name, text in (values | rate_pairs(qos.signalled)).items() if text and name != "UE-AMBR"}


def _cells(values: dict[str, str], system: str, style: str = "") -> dict[str, Span]:
    rates = words.rates_text({name: text for name, text in values.items() if name not in _COLUMNS})
    return {name: (text, style) for name, text in (values | {_RATES: words.term(rates, system)}).items()}


def _rows(bearer: Bearer, with_frames: bool) -> Iterator[dict[str, Span]]:
    """The bearer's row, then one for each party that said something else."""
    own, apn = _values(bearer.qos), bearer.apn or ""
    first, last = bearer.history[0].frame, bearer.history[-1].frame
    yield _cells(own, bearer.system) | {
        "ID": (words.id_text(bearer), ""),
        "Kind": (words.kind_text(bearer), ""),
        "APN": (apn[: len(apn_network_identifier(apn))], ""),
        "Frames": ((f"{first}-{last}" if last > first else str(first)) * with_frames, "dim"),
        "State": (bearer.state, _STYLES[bearer.state]),
    }
    views = {words.PROTOCOL_LABELS[name]: qos for name, qos in bearer.views.items() if qos != bearer.subscribed}
    for party, qos in {"subscribed": bearer.subscribed, "asked": bearer.requested, **views}.items():
        if differing := {name: text for name, text in _values(qos).items() if text != own.get(name, text)}:
            style = "magenta" if party in views else "dim"
            yield _cells(differing, bearer.system, style) | {"State": (f" {party}:", style)}
    if bearer.derived:
        equivalent = _values(bearer.derived) | (
            {} if bearer.derived.qci is None else {"QCI": f"QCI {bearer.derived.qci}"}
        )
        yield _cells(equivalent, bearer.system, "dim") | {"State": (" derived:", "dim")}


def _history(bearer: Bearer, width: int, with_file: bool) -> Iterator[Line]:
    for event in bearer.history:
        frame = f"{printable(event.file)}:{event.frame}" if with_file else str(event.frame)
        hop = words.hop_text(event)
        yield [(f"{frame:>10}  {hop:<12} ", "dim"), (event.message, "")]
        yield from paragraph(words.event_text(event), width, "dim", " " * 27)


def _bearers(report: Report, width: int, history: bool) -> Iterator[Line]:
    rows = [list(_rows(bearer, len(report.summary.files) == 1)) for bearer in report.bearers]
    flat = [row for own in rows for row in own]
    names = [name for name in _COLUMNS if any(row.get(name, ("",))[0] for row in flat)]
    has_pdp_contexts = any(bearer.qos.qci is None and bearer.qos.profile for bearer in report.bearers)
    systems = {bearer.system for bearer in report.bearers}
    titles = {"QCI": "Class" if has_pdp_contexts else "5QI" if systems == {"5gs"} else "QCI"}
    titles["ID"] = "PDU/QFI" if systems == {"5gs"} else "ID"
    header = [(titles.get(name, name), "bold underline") for name in names]
    cells = [[row.get(name, ("", "")) for name in names] for row in flat]
    laid_out = columns([header, *cells], width - len(_INDENT), right=[0])
    yield from ([(_INDENT, ""), *line] for line in next(laid_out))
    for _, group in groupby(zip(report.bearers, rows, strict=True), key=lambda pair: pair[0].subscriber):
        own = list(group)
        ue_ambrs = [rate_pairs(bearer.qos.signalled).get("UE-AMBR") for bearer, _ in own]
        ue_ambr = ", then ".join(text for text, _ in groupby(filter(None, ue_ambrs)))
        heading = words.subscriber_text(own[0][0])
        yield [(heading, "bold"), *[(f"  UE-AMBR {ue_ambr}", "")] * (0 < len(ue_ambr) < width - len(heading) - 10)]
        if len(ue_ambr) >= width - len(heading) - 10:
            yield from paragraph(f"UE-AMBR {ue_ambr}", width, indent=_INDENT)
        for bearer, bearer_rows in own:
            for _ in bearer_rows:
                yield from ([(_INDENT, ""), *line] for line in next(laid_out))
            if history:
                yield from _history(bearer, width, len(report.summary.files) > 1)


def finding_lines(groups: list[FindingGroup], width: int, with_file: bool = False) -> Iterator[Line]:
    for group in groups:
        first, extent = group.first, group.extent()
        place = printable(group.place(with_file))
        head: Line = [(f"{first.severity:<8} ", _STYLES[first.severity]), (f"{first.code}  ", "bold")]
        where = f"{extent}; first at {place}" if extent and place else extent or place
        if len(first.code) + len(where) + 11 <= width:
            yield [*head, (where, "dim")]
        else:
            yield head
            yield from paragraph(where, width, "dim", " " * 9)
        yield from paragraph(first.text + (f" ({first.clause})" if first.clause else ""), width, indent=" " * 9)


def table_lines(report: Report, width: int, history: bool = False, filtered_out: int = 0) -> Iterator[Line]:
    yield from paragraph(words.summary_text(report), width, "bold")
    if report.bearers:
        yield []
        yield from _bearers(report, width, history)
    elif filtered_out:
        yield from paragraph(f"The filters match none of the {filtered_out:,} in the capture.", width)
    else:
        for sentence in advice(report.summary, report.findings):
            yield from paragraph(sentence, width)
    if report.findings:
        yield []
        yield from finding_lines(grouped(report.findings), width, len(report.summary.files) > 1)
