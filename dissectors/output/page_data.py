"""What the page's script draws the bearers from. Text from a capture reaches it only as JSON."""

import json
from collections.abc import Hashable, Sequence
from typing import Any

from dissectors.model import words
from dissectors.model.nodes import NODE_ORDER, Roles
from dissectors.model.qos import UE_AMBR
from dissectors.model.values import Bearer, Event, Finding, Node, Qos
from dissectors.output import details, volumes
from dissectors.output.page_findings import Marks, ladder_of
from dissectors.output.plot_data import Plots
from dissectors.output.problems import Problem, place_text
from dissectors.output.profiles import Profile
from dissectors.output.report import Report
from dissectors.output.text import printable
from scapy_layers.rates import RATE_LABELS, rate_pairs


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
    def __init__(self, report: Report, problems: Sequence[Problem], profiles: Sequence[Profile]) -> None:
        self._texts, self._cells = _Pool(), _Pool()
        self._cell_numbers: dict[Qos, int] = {}
        self._start = min((bearer.history[0].time for bearer in report.bearers), default=0.0)
        self._with_file = report.has_several_files
        self._profile_of = {id(bearer): number for number, each in enumerate(profiles) for bearer in each.bearers}
        self._plots = Plots(report, self._start)
        self._places: dict[int, int] = {}  # of each finding's message in its ladder
        findings = [found for problem in problems for found in problem.findings]
        own: dict[int, list[Finding]] = {}
        for found in findings:
            own.setdefault(id(found.bearer), []).append(found)
        bearers = [self._bearer(bearer, own.get(id(bearer), [])) for bearer in report.bearers]
        rows = {id(bearer): number for number, bearer in enumerate(report.bearers)}
        system = "5gs" if all(bearer.system == "5gs" for bearer in report.bearers) else "eps"
        self.content = {
            "bearers": bearers,
            "findings": [
                self._finding(found, number, rows.get(id(found.bearer)), system)
                for number, problem in enumerate(problems)
                for found in problem.findings
            ],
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
            cells["rates"] = [
                rate for name, rate in qos.signalled.items() if name in RATE_LABELS and name not in UE_AMBR
            ]
            self._cell_numbers[qos] = self._cells.number(json.dumps(cells), cells)
        return self._cell_numbers[qos]

    def _finding(self, found: Finding, problem: int, row: int | None, system: str) -> list[Any]:
        """In the order in which `findings` in page/model.js reads it. One with no row has a ladder of its own."""
        ladder = self._ladder([], [found], system)[1] if row is None and found.events else None
        texts = found.severity, found.code, place_text(found, self._with_file), found.text
        return [problem, row, self._places.get(id(found)), leads_to_plot(found), ladder, *map(self._text, texts)]

    def _ladder(
        self, history: Sequence[Event], findings: Sequence[Finding], system: str
    ) -> tuple[list[Event], list[Any]]:
        events, marks, places = ladder_of(history, findings)
        self._places.update(zip(map(id, findings), places, strict=True))
        roles = Roles(events)
        return events, [
            self._event(each, roles.sender_and_receiver(each, system), marks.get(at)) for at, each in enumerate(events)
        ]

    def _event(self, event: Event, ends: tuple[Node, Node], marks: Marks | None) -> list[Any]:
        """In the order in which `eventsOf` in page/model.js reads it."""
        is_packet = event.protocol == "gtpu" and event.interface is None
        texts = [
            f"{event.file} " * self._with_file,
            words.hop_text(event),
            event.message + " (repeat)" * event.repeat,
            event.role,
            event.action,
            event.cause,
            *((None,) * 4 if is_packet else (*ends[0], *ends[1])),
        ]
        numbers = [event.frame, round(event.time - self._start, 6), self._qos(event.qos), *map(self._text, texts)]
        return [*numbers, marks] if marks else numbers

    def _bearer(self, bearer: Bearer, findings: list[Finding]) -> list[Any]:
        """In the order in which `bearers` in page/model.js reads it."""
        end, seconds = bearer.end, bearer.setup_seconds
        texts = (
            bearer.subscriber,
            words.id_text(bearer),
            words.kind_text(bearer),
            bearer.apn,
            " \u00b7 ".join(details.session_texts(bearer)),
            bearer.state,
            words.qos_text(bearer.derived),
            bearer.access and details.access_text(bearer.access),
            None if seconds is None else details.duration_text(seconds),
            details.ue_ambr_text(bearer),
            bearer.msisdn,
            bearer.kind,
        )
        events, ladder = self._ladder(bearer.history, findings, bearer.system)
        times = bearer.history[0].time, bearer.active_since, end.time if end else bearer.history[-1].time
        capping, usage = details.capping_rules(bearer), volumes.used(bearer)
        return [
            list(map(self._text, texts)),
            self._qos(bearer.qos),
            ladder,
            [None if each is None else round(each - self._start, 6) for each in times],
            self._profile_of.get(id(bearer)),
            seconds,
            end and [round(end.time - self._start, 6), self._text(details.end_text(end, self._with_file)), end.normal],
            [[*map(self._text, (each.interface, each.direction, each.address)), each.teid] for each in bearer.tunnels],
            [[self._text(rule.name), self._qos(rule.qos), rule in capping] for rule in bearer.rules],
            [[each.id, each.precedence, self._text(each.text())] for each in bearer.filters],
            self._filter_changes(bearer, events),
            usage and self._plots.of(usage, in_full=any(map(leads_to_plot, findings))),
        ]

    def _filter_changes(self, bearer: Bearer, events: list[Event]) -> list[Any]:
        """The place of each such event in the ladder, and what it does."""
        places = {id(event): place for place, event in enumerate(events)} if bearer.filter_changes else {}
        return [
            [places[id(event)], [list(map(self._text, (operation, *filters))) for operation, filters in texts]]
            for event, texts in details.filter_change_texts(bearer)
            if id(event) in places
        ]


def page_data(report: Report, problems: Sequence[Problem], profiles: Sequence[Profile]) -> str:
    return json.dumps(_Data(report, problems, profiles).content).replace("<", "\\u003c")
