"""What the page's script draws the bearers from. Text from a capture reaches it only as JSON."""

import json
from collections.abc import Hashable, Sequence
from typing import Any, Final

from dissectors.model import words
from dissectors.model.findings import REQUEST_REDUCED
from dissectors.model.values import Bearer, Event, Finding, Node, Qos, Report
from dissectors.output import details, volumes
from dissectors.output.groups import FindingGroup
from dissectors.output.nodes import NODE_ORDER, ends_of
from dissectors.output.plot_data import Plots
from dissectors.output.profiles import Profile
from dissectors.output.text import printable
from scapy_layers.rates import rate_pairs

_COLUMN_OF: Final = {
    "qci": "QCI",
    "profile": "QCI",
    "arp": "ARP",
    "mbr": "MBR",
    "gbr": "GBR",
    "ambr": "APN-AMBR",
    "ue_ambr": "UE-AMBR",
}
_COMPARED: Final = "compared"  # in place of a severity: a value that the faulty one was held against


def leads_to_plot(found: Finding) -> bool:
    return found.code.startswith("usage.") and bool(found.bearer and volumes.used(found.bearer))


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
    def __init__(self, report: Report, groups: Sequence[FindingGroup], profiles: Sequence[Profile]) -> None:
        self._texts, self._cells = _Pool(), _Pool()
        self._cell_numbers: dict[Qos, int] = {}
        self._marks: dict[int, dict[str, str]] = {}
        self._start = min((bearer.history[0].time for bearer in report.bearers), default=0.0)
        self._with_file = len(report.summary.files) > 1
        self._profile_of = {id(bearer): number for number, each in enumerate(profiles) for bearer in each.bearers}
        self._plots = Plots(report, self._start)
        self._plotted = {id(found.bearer) for found in report.findings if leads_to_plot(found)}
        own: dict[int, list[Any]] = {}
        for number, group in enumerate(groups):
            for found in group.findings:
                own.setdefault(id(found.bearer), []).append([number, found.frame, self._text(found.text)])
                self._mark(found)
        system = "5gs" if all(bearer.system == "5gs" for bearer in report.bearers) else "eps"
        self.content = {
            "bearers": [self._bearer(bearer, own.get(id(bearer), [])) for bearer in report.bearers],
            "groups": [[group.first.severity, group.first.code, leads_to_plot(group.first)] for group in groups],
            "curves": self._plots.curves,
            "texts": self._texts.values,
            "cells": self._cells.values,
            "titles": {name: words.term(name, system) for name in ("QCI", "APN-AMBR")},
            "nodeOrder": NODE_ORDER,
            "start": self._start,
        }

    def _text(self, text: str | None) -> int:
        return self._texts.number(text or "", printable(text or ""))

    def _qos(self, qos: Qos) -> int:
        if qos not in self._cell_numbers:
            cells: dict[str, Any] = {"QCI": words.class_text(qos), "ARP": words.arp_text(qos.arp) if qos.arp else ""}
            cells |= rate_pairs(qos.signalled)
            order = {"QCI": qos.qci, "ARP": qos.arp and qos.arp.priority, "MBR": qos.mbr_dl, "GBR": qos.gbr_dl}
            cells |= {"order": order | {"APN-AMBR": qos.ambr_dl}, "line": words.qos_text(qos)}
            self._cell_numbers[qos] = self._cells.number(json.dumps(cells), cells)
        return self._cell_numbers[qos]

    def _mark(self, found: Finding) -> None:
        """The value at fault comes first; in a reduction, the request does."""
        place_of_fault = -1 if found.code == REQUEST_REDUCED.code else 0
        for event, names in found.about:
            is_faulty = event is found.about[place_of_fault][0]
            marks = self._marks.setdefault(id(event), {})
            columns = (_COLUMN_OF.get(name.removesuffix("_dl").removesuffix("_ul")) for name in names)
            for column in filter(None, columns):
                column = "MBR" if event.protocol == "pfcp" and column == "APN-AMBR" else column  # as the QER says it
                if marks.get(column, _COMPARED) == _COMPARED:
                    marks[column] = found.severity if is_faulty else _COMPARED

    def _event(self, event: Event, ends: tuple[Node, Node]) -> list[Any]:
        """In the order in which `eventsOf` in page/model.js reads it."""
        texts = [
            f"{event.file} " * self._with_file,
            words.hop_text(event),
            event.message + " (repeat)" * event.repeat,
            event.role,
            event.action,
            event.cause,
            *ends[0],
            *ends[1],
        ]
        numbers = [event.frame, round(event.time - self._start, 6), self._qos(event.qos), *map(self._text, texts)]
        return [*numbers, self._marks[id(event)]] if id(event) in self._marks else numbers

    def _bearer(self, bearer: Bearer, findings: list[Any]) -> list[Any]:
        """In the order in which `bearers` in page/model.js reads it."""
        end, seconds = bearer.end, bearer.setup_seconds
        texts = (
            bearer.subscriber,
            words.id_text(bearer),
            words.kind_text(bearer),
            bearer.apn,
            bearer.address,
            bearer.state,
            words.qos_text(bearer.derived),
            bearer.access and details.access_text(bearer.access),
            None if seconds is None else details.duration_text(seconds),
            details.ue_ambr_text(bearer),
        )
        capping, usage = details.capping_rules(bearer), volumes.used(bearer)
        return [
            list(map(self._text, texts)),
            self._qos(bearer.qos),
            findings,
            list(map(self._event, bearer.history, ends_of(bearer))),
            self._profile_of.get(id(bearer)),
            seconds,
            end and [round(end.time - self._start, 6), self._text(details.end_text(end, self._with_file)), end.normal],
            [[*map(self._text, (each.interface, each.direction, each.address)), each.teid] for each in bearer.tunnels],
            [[self._text(rule.name), self._qos(rule.qos), rule in capping] for rule in bearer.rules],
            [[each.id, each.precedence, self._text(each.text())] for each in bearer.filters],
            self._filter_changes(bearer),
            usage and self._plots.of(usage, in_full=id(bearer) in self._plotted),
        ]

    def _filter_changes(self, bearer: Bearer) -> list[Any]:
        """The place of each such event in the history, and what it does."""
        places = {id(event): place for place, event in enumerate(bearer.history)} if bearer.filter_changes else {}
        return [
            [places[id(event)], [list(map(self._text, (operation, *filters))) for operation, filters in texts]]
            for event, texts in details.filter_change_texts(bearer)
            if id(event) in places
        ]


def page_data(report: Report, groups: Sequence[FindingGroup], profiles: Sequence[Profile]) -> str:
    return json.dumps(_Data(report, groups, profiles).content).replace("<", "\\u003c")
