"""The report as one self-contained page. Text from a capture reaches it only as JSON, and is drawn as text."""

import base64
import hashlib
from collections.abc import Hashable
from html import escape
from importlib.resources import files
from string import Template
from typing import Any, Final, TextIO

from dissectors.model import words
from dissectors.model.values import SEVERITIES, Bearer, Event, Finding, Qos, Report
from dissectors.model.words import counted
from dissectors.output.advice import advice
from dissectors.output.groups import FindingGroup, grouped
from dissectors.output.records import encode_json
from dissectors.output.text import printable
from scapy_layers.rates import rate_pairs

# The nodes at the two ends of each interface, the one nearer to the UE first.
_NODES: Final = {
    "nas-eps": ("UE", "MME"),
    "sm": ("UE", "SGSN"),
    "nas-5gs": ("UE", "AMF"),
    "Iu": ("RNC", "SGSN"),
    "Iuh": ("HNB", "HNB-GW"),
    "N2": ("gNB", "AMF"),
    "N4": ("SMF or PGW-C", "UPF"),
    "S6a": ("MME", "HSS"),
    "Gx": ("PGW", "PCRF"),
    "S1": ("eNodeB", "MME"),
    "S11": ("MME", "SGW"),
    "S4": ("SGSN", "SGW"),
    "S5/S8": ("SGW", "PGW"),
    "S2a": ("TWAN", "PGW"),
    "S2b": ("ePDG", "PGW"),
    "Gn": ("SGSN", "GGSN"),
    **dict.fromkeys(("S3", "S10", "S16", "N26"), ("Asking node", "Peer node")),
}
_UNKNOWN_NODES: Final = ("Serving node", "Gateway")
_NODE_ORDER: Final = (
    *("UE", "HNB", "HNB-GW", "RNC", "eNodeB", "gNB", "TWAN", "ePDG"),
    *("SGSN", "MME", "AMF", "Serving node", "SGW"),
    *("GGSN", "PGW", "Gateway", "SMF or PGW-C", "UPF", "PCRF", "HSS"),
)
_COLUMN_OF: Final = {"qci": "QCI", "profile": "QCI", "arp": "ARP", "mbr": "MBR", "gbr": "GBR"}
_COLUMN_OF_AMBR: Final = {"ambr": "APN-AMBR", "ue_ambr": "UE-AMBR"}


class _Pool:
    """Values that recur are stored once and referred to by number."""

    def __init__(self) -> None:
        self.values: list[Any] = []
        self._numbers: dict[Hashable, int] = {}

    def number(self, key: Hashable, value: Any) -> int:
        if key not in self._numbers:
            self._numbers[key] = len(self.values)
            self.values.append(value)
        return self._numbers[key]


class _Data:
    def __init__(self, report: Report) -> None:
        self._texts, self._cells = _Pool(), _Pool()
        self._cell_numbers: dict[int, int] = {}
        self._marks: dict[int, dict[str, str]] = {}
        self._start = min((bearer.history[0].time for bearer in report.bearers), default=0.0)
        self._files = report.summary.files
        groups = grouped(report.findings)
        own: dict[int, list[Any]] = {}
        for number, group in enumerate(groups):
            for found in group.findings:
                own.setdefault(id(found.bearer), []).append([number, found.frame, self._text(found.text)])
                self._mark(found)
        system = "5gs" if all(bearer.system == "5gs" for bearer in report.bearers) else "eps"
        self.content = {
            "bearers": [self._bearer(bearer, own.get(id(bearer), [])) for bearer in report.bearers],
            "groups": [[group.first.severity, group.first.code] for group in groups],
            "texts": self._texts.values,
            "cells": self._cells.values,
            "titles": {name: words.term(name, system) for name in ("QCI", "APN-AMBR")},
            "nodeOrder": _NODE_ORDER,
        }

    def _text(self, text: str | None) -> int:
        return self._texts.number(text or "", printable(text or ""))

    def _qos(self, qos: Qos) -> int:
        if id(qos) not in self._cell_numbers:
            cells: dict[str, Any] = {"QCI": words.class_text(qos), "ARP": words.arp_text(qos.arp) if qos.arp else ""}
            cells |= rate_pairs(qos.signalled)
            order = {"QCI": qos.qci, "ARP": qos.arp and qos.arp.priority, "MBR": qos.mbr_dl, "GBR": qos.gbr_dl}
            cells |= {"order": order | {"APN-AMBR": qos.ambr_dl}, "line": words.qos_text(qos)}
            self._cell_numbers[id(qos)] = self._cells.number(encode_json(cells), cells)
        return self._cell_numbers[id(qos)]

    def _mark(self, found: Finding) -> None:
        for event, names in found.about:
            for name in names:
                column = (_COLUMN_OF | _COLUMN_OF_AMBR)[name.removesuffix("_dl").removesuffix("_ul")]
                column = "MBR" if event.protocol == "pfcp" and column == "APN-AMBR" else column  # as the QER says it
                self._marks.setdefault(id(event), {}).setdefault(column, found.severity)

    def _event(self, event: Event) -> list[Any]:
        near, far = _NODES.get(event.protocol) or _NODES.get(event.interface or "", _UNKNOWN_NODES)
        ends = (
            [(near, event.source), (far, event.destination)]
            if event.uplink
            else [(far, event.source), (near, event.destination)]
        )
        texts = [
            f"{event.file} " * (len(self._files) > 1),
            words.hop_text(event),
            event.message + " (repeat)" * event.repeat,
            event.role,
            event.action,
            event.cause,
            *(text for node, address in ends for text in (node, None if node == "UE" else address)),
        ]
        numbers = [event.frame, round(event.time - self._start, 4), self._qos(event.qos), *map(self._text, texts)]
        return [*numbers, self._marks[id(event)]] if id(event) in self._marks else numbers

    def _bearer(self, bearer: Bearer, findings: list[Any]) -> list[Any]:
        texts = (
            bearer.subscriber,
            words.id_text(bearer),
            words.kind_text(bearer),
            bearer.apn,
            bearer.address,
            bearer.state,
        )
        return [
            *map(self._text, texts),
            self._qos(bearer.qos),
            findings,
            list(map(self._event, bearer.history)),
            self._text(words.qos_text(bearer.derived)),
        ]


def _safe(text: str) -> str:
    return escape(printable(text))


def _finding_item(number: int, group: FindingGroup, with_file: bool) -> str:
    first, extent = group.first, group.extent()
    where = f"{extent}; first at {group.place(with_file)}" if extent else group.place(with_file)
    clause = f' <span class="clause">{_safe(first.clause)}</span>' if first.clause else ""
    has_bearers = any(found.bearer for found in group.findings)
    button = f'<button data-group="{number}">Show bearer{"s" * bool(extent)}</button>' * has_bearers
    return (
        f'<li class="finding {first.severity}"><span class="badge {first.severity}">{first.severity}</span><div>'
        f'<code>{first.code}</code> <span class="where">{_safe(where)}</span><p>{_safe(first.text)}{clause}</p></div>'
        f"{button}</li>"
    )


def _tiles(report: Report) -> str:
    counts = [("frame", report.summary.frames, ""), ("subscriber", len({b.subscriber for b in report.bearers}), "")]
    counts.append(("bearer", len(report.bearers), ""))
    counts += [(name, sum(found.severity == name for found in report.findings), name) for name in SEVERITIES]
    return "".join(
        f'<div class="tile {style * bool(count)}"><b>{count:,}</b>{counted(count, noun).partition(" ")[2]}</div>'
        for noun, count, style in counts
    )


def write_html(report: Report, out: TextIO) -> None:
    def part(name: str) -> str:
        return files(__package__).joinpath("page", name).read_text(encoding="utf-8")

    summary, script = report.summary, part("report.js")
    groups = grouped(report.findings)
    counts = f"Messages read: {words.counts_text(summary.messages)}."
    read = counts if report.bearers else " ".join(advice(summary, report.findings))
    out.write(
        Template(part("report.html")).substitute(
            title=_safe(words.files_text(summary)),
            style=part("report.css"),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            tiles=_tiles(report),
            read=_safe(read),
            findings="\n".join(
                _finding_item(number, group, len(summary.files) > 1) for number, group in enumerate(groups)
            )
            or '<li class="none">No findings.</li>',
            data=encode_json(_Data(report).content).replace("<", "\\u003c"),
        )
    )
