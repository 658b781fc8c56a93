"""The bearers as a table, by subscriber."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, Final, NamedTuple

from dissectors.checks.agreement.quantisation import are_equal
from dissectors.model import words
from dissectors.model.values import Bearer, Event, Finding, Qos
from dissectors.output import details, volumes
from dissectors.output.cells import BELOW, HEADER, RATES, STYLES, class_title, qos_values, rate_items
from dissectors.output.grid import Grid, Row
from dissectors.output.nodes import nodes_text
from dissectors.output.report import Report
from dissectors.output.text import Line, Span, headed, paragraph, printable
from scapy_layers.identities import apn_network_identifier
from scapy_layers.rates import RATE_LABELS

_COLUMNS: Final = ("ID", "Kind", "APN", "Frames", "State", "QCI", "ARP")


class _Said(NamedTuple):
    """A row, before it is known which columns the table has."""

    cells: dict[str, Span]
    rates: list[str]
    style: str = ""
    party: str = ""

    def row(self, names: list[str]) -> Row:
        cells = [self.cells.get(name, ("", "")) for name in names]
        return Row(cells, self.rates, self.style, self.party and f"{self.party}:", names.index("State") + 1)


def _said(values: dict[str, str], system: str, style: str = "", party: str = "") -> _Said:
    cells: dict[str, Span] = {name: (values[name], style) for name in ("QCI", "ARP") if name in values}
    return _Said(cells, rate_items(values, system), style, printable(party))


def _differing(bearer: Bearer, qos: Qos, own: dict[str, str], protocol: str | None) -> dict[str, str]:
    """Its values that are not the row's. A rate is the row's if any of the interfaces must round it so."""
    rounded: dict[str, Any] = {
        name: ours
        for name, theirs in qos.signalled.items()
        if name in RATE_LABELS and isinstance(theirs, int) and isinstance(ours := getattr(bearer.qos, name), int)
        if ours != theirs
        and any(
            are_equal(ours, source, theirs, protocol or source, name)
            for source, view in bearer.views.items()
            if getattr(view, name) == ours
        )
    }
    said = qos_values(qos)
    values = qos_values(replace(qos, **rounded)) if rounded else said
    return {name: said[name] for name, text in values.items() if text != own.get(name, text)}


def _differences(bearer: Bearer, own: dict[str, str]) -> Iterator[_Said]:
    """Parties that say the same share a line."""
    parties: list[tuple[str, Qos, str | None]] = [
        ("subscribed", bearer.subscribed, None),
        ("asked", bearer.requested, None),
    ]
    parties += [
        (words.PROTOCOL_LABELS[name], qos, name) for name, qos in bearer.views.items() if qos != bearer.subscribed
    ]
    lines: dict[tuple[tuple[str, str], ...], dict[str, str | None]] = {}
    for party, qos, protocol in parties:
        if differing := _differing(bearer, qos, own, protocol):
            lines.setdefault(tuple(differing.items()), {})[party] = protocol
    for values, names in lines.items():
        yield _said(dict(values), bearer.system, "magenta" if any(names.values()) else "dim", ", ".join(names))


def _rows(bearer: Bearer, with_frames: bool) -> Iterator[_Said]:
    """The bearer's row, then one for each party that said something else."""
    own, apn, system = qos_values(bearer.qos), bearer.apn or "", bearer.system
    first, last = bearer.history[0].frame, bearer.history[-1].frame
    row = _said(own, system)
    row.cells.update(
        ID=(words.id_text(bearer), ""),
        Kind=(words.kind_text(bearer), ""),
        APN=(printable(apn[: len(apn_network_identifier(apn))]), ""),
        Frames=((f"{first}-{last}" if last > first else str(first)) * with_frames, "dim"),
        State=(bearer.state, STYLES["rejected" if bearer.end and not bearer.end.normal else bearer.state]),
    )
    yield row
    yield from _differences(bearer, own)
    if bearer.derived:
        named = {} if bearer.derived.qci is None else {"QCI": f"QCI {bearer.derived.qci}"}
        yield _said(qos_values(bearer.derived) | named, system, "dim", "derived")
    for rule in details.capping_rules(bearer):
        yield _said({"MBR": qos_values(rule.qos)["MBR"]}, system, "cyan", f"rule {rule.name}")
    if usage := volumes.used(bearer):
        yield _Said({}, [volumes.volume_pair(usage), f"peak {volumes.peak_pair(usage)}"], "blue", "traffic")


def _remarks(bearer: Bearer, width: int, with_file: bool) -> Iterator[Line]:
    if bearer.access == "non-3gpp":
        yield from paragraph(f"over {details.access_text(bearer.access)}", width, "cyan", BELOW)
    if bearer.end and not bearer.end.normal:
        yield from paragraph(details.end_text(bearer.end, with_file), width, "red", BELOW, 2)


def _filter_lines(operations: list[tuple[str, list[str]]], indent: int, width: int) -> Iterator[Line]:
    """They move to the left where that keeps each filter on one line."""
    longest = max((len(text) + 2 for _, filters in operations for text in filters), default=0)
    margin = " " * max(len(BELOW) + 2, min(indent, width - longest))
    for operation, filters in operations:
        yield from paragraph(operation + ":" * bool(filters), width, "dim", margin, 2)
        for text in filters:
            yield from paragraph(text, width, "dim", f"{margin}  ", 2)


def _message_of(event: Event) -> tuple[int, float, str, str]:
    return event.frame, event.time, words.hop_text(event), event.message


def _history(bearer: Bearer, findings: Sequence[Finding], width: int, with_file: bool) -> Iterator[Line]:
    nodes = nodes_text(bearer)
    for text in (
        details.life_text(bearer),
        nodes and f"nodes: {nodes}",
        *(f"tunnel: {details.tunnel_text(tunnel)}" for tunnel in bearer.tunnels),
        *(f"filter: {details.filter_text(each)}" for each in bearer.filters),
        *(f"rule {details.rule_text(rule, bearer.system)}" for rule in bearer.rules),
    ):
        yield from paragraph(text, width, "dim", BELOW, 2)
    changes = {id(event): texts for event, texts in details.filter_change_texts(bearer)}
    digits = max(len(str(event.frame)) for event in bearer.history)
    hop_width = max(len(words.hop_text(event)) for event in bearer.history)
    for file, events in groupby(bearer.history, key=lambda event: event.file):
        yield from paragraph(f"in {file}:" * with_file, width, "dim", BELOW)
        # A message may say several things of one bearer.
        for (frame, time, hop, message), said in groupby(events, key=_message_of):
            head = f"{BELOW}{frame:>{digits}} {details.clock_text(time)} {hop:<{hop_width}} "
            yield from headed([(head, "dim")], message, width)
            for event in said:
                yield from paragraph(words.event_text(event), width, "dim", " " * (len(head) + 2))
                yield from _filter_lines(changes.get(id(event), []), len(head) + 2, width)
    if bearer.end:
        style = "dim" if bearer.end.normal else "red"
        text = f"at {details.clock_text(bearer.end.time)} it {details.end_text(bearer.end, with_file)}"
        yield from paragraph(text, width, style, BELOW, 2)
    for found in findings:
        text = f"{found.severity} {found.code} in frame {found.frame}: {found.text}"
        yield from paragraph(text, width, STYLES[found.severity], BELOW, 2)


def _heading(bearers: Sequence[Bearer], width: int) -> Iterator[Line]:
    name, msisdn = printable(words.subscriber_text(bearers[0])), bearers[0].msisdn
    name += f"  MSISDN {msisdn}" if msisdn and msisdn.isdigit() else ""
    ue_ambr = next(filter(None, map(details.ue_ambr_text, reversed(bearers))), "")
    fits = len(name) + len(ue_ambr) + 2 <= width
    yield [(name, "bold"), (f"  {ue_ambr}" * fits, "")]
    yield from paragraph("" if fits else ue_ambr, width, indent="  ")


def bearer_lines(report: Report, width: int, history: bool) -> Iterator[Line]:
    with_file, systems = report.has_several_files, {bearer.system for bearer in report.bearers}
    said = [list(_rows(bearer, not with_file)) for bearer in report.bearers]
    names = [name for name in _COLUMNS if any(each.cells.get(name, ("",))[0] for own in said for each in own)]
    rows = [[each.row(names) for each in own] for own in said]
    titles = {"QCI": class_title((bearer.qos for bearer in report.bearers), systems)}
    for id_title in ("PDU/QFI", "ID") if systems == {"5gs"} else ("ID",):  # the longer one only if there is room
        titles["ID"] = id_title
        header = Row([(titles.get(name, name), HEADER) for name in names], [RATES], HEADER)
        grid = Grid(header, [row for own in rows for row in own], width, right=[0])
        if not grid.has_overruns:
            break
    findings: dict[int, list[Finding]] = {}
    for found in report.findings if history else ():
        findings.setdefault(id(found.bearer), []).append(found)
    yield from grid.lines(header)
    for _, group in groupby(zip(report.bearers, rows, strict=True), key=lambda pair: pair[0].subscriber):
        own = list(group)
        yield from _heading([bearer for bearer, _ in own], width)
        for bearer, bearer_rows in own:
            for row in bearer_rows:
                yield from grid.lines(row)
            if history:
                yield from _history(bearer, findings.get(id(bearer), ()), width, with_file)
            else:
                yield from _remarks(bearer, width, with_file)
