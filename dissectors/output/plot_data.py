"""What the page plots a bearer's traffic from. Its size grows neither with the packets nor with the capture's length."""

from math import ceil
from typing import Any, Final

from dissectors.model.usage import Curve, Load, Usage
from dissectors.output import volumes
from dissectors.output.report import Report
from dissectors.output.text import printable

_PAGE_POINTS: Final = 200_000  # shared by the curves of bearers that have no finding about their traffic
_FEWEST_POINTS: Final = 12


def coarsened(curve: Curve, most: int) -> Curve:
    """With at most this many points, and the same area."""
    joined = ceil(len(curve.rates) / most)
    rates = [round(sum(curve.rates[at : at + joined]) / joined) for at in range(0, len(curve.rates), joined)]
    return Curve(curve.start, curve.step * joined, rates)


class Plots:
    def __init__(self, report: Report, start: float) -> None:
        self.curves: list[list[Any]] = []
        self._numbers: dict[tuple[int, bool], int] = {}
        self._start, self._with_file = start, len(report.summary.files) > 1
        curves = sum(bool(load.curve) for bearer in report.bearers for load in bearer.usage or ())
        self._most = max(_FEWEST_POINTS, _PAGE_POINTS // max(1, curves))

    def _time(self, time: float) -> float:
        return round(time - self._start, 3)

    def _curve(self, curve: Curve | None, in_full: bool) -> int | None:
        """Its number. A sum that several bearers share is stored once."""
        if curve is None:
            return None
        if (key := (id(curve), in_full)) not in self._numbers:
            self._numbers[key] = len(self.curves)
            start, step, rates = curve if in_full else coarsened(curve, self._most)
            self.curves.append([self._time(start), step, list(map(volumes.rounded, rates))])
        return self._numbers[key]

    def _load(self, load: Load, in_full: bool) -> list[Any]:
        limits = [
            [
                limit.name,
                self._curve(limit.shared, in_full),
                [
                    [self._time(start), self._time(end), rate, f"{frame}" + f" of {printable(file)}" * self._with_file]
                    for start, end, rate, file, frame in limit.spans
                ],
            ]
            for limit in load.limits
        ]
        return [load.packets, load.octets, volumes.rounded(load.peak), self._curve(load.curve, in_full), limits]

    def of(self, usage: Usage, in_full: bool) -> list[Any]:
        return [volumes.volume_pair(usage), volumes.peak_pair(usage), *(self._load(load, in_full) for load in usage)]
