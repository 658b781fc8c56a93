"""Packets and octets over time."""

from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from typing import Final, NamedTuple

from dissectors.usage.sums import BIN_MICROSECONDS

_FINEST_STEP: Final = BIN_MICROSECONDS / 1e6


class Bin(NamedTuple):
    start: float
    packets: int
    octets: int


class Series:
    """Bins of `step` seconds, aligned to the clock. Only those that hold packets are kept."""

    __slots__ = ("_halvings", "_numbers", "_sums")

    def __init__(self) -> None:
        self._halvings = 0
        self._numbers = array("q")
        self._sums = array("q")  # packets and octets in turn

    @classmethod
    def total(cls, parts: Iterable["Series"]) -> "Series":
        """Their sum, with the longest of their steps."""
        listed, result = list(parts), cls()
        result._halvings = max((part._halvings for part in listed), default=0)
        for each in sorted(each for part in listed for each in part._finest()):
            result.add(*each)
        return result

    @property
    def step(self) -> float:
        """An eighth of a second, unless the capture was so long that this had to be doubled."""
        return _FINEST_STEP * (1 << self._halvings)

    def __len__(self) -> int:
        return len(self._numbers)

    def __iter__(self) -> Iterator[Bin]:
        return (Bin(number * _FINEST_STEP, packets, octets) for number, packets, octets in self._finest())

    def rates(self, seconds: float) -> Iterator[tuple[float, int]]:
        """At the end of each bin, that time and the bit/s of the `seconds` before it (of one step, if that is longer)."""
        width = max(1, round(seconds / self.step))
        numbers, octets, oldest, total = self._numbers, self._sums[1::2], 0, 0
        for number, added in zip(numbers, octets, strict=True):
            total += added
            while numbers[oldest] <= number - width:
                total, oldest = total - octets[oldest], oldest + 1
            yield (number + 1) * self.step, round(8 * total / (width * self.step))

    def peak(self, seconds: float = 1) -> int:
        """Bit/s in the fullest `seconds`. With a longer step than that, the true peak may be higher."""
        return max((rate for _, rate in self.rates(seconds)), default=0)

    def add(self, finest_number: int, packets: int, octets: int) -> None:
        numbers, sums, number = self._numbers, self._sums, finest_number >> self._halvings
        if not numbers or number > numbers[-1]:
            numbers.append(number)
            sums.append(packets)
            sums.append(octets)
        elif numbers[at := bisect_left(numbers, number)] == number:
            sums[2 * at] += packets
            sums[2 * at + 1] += octets
        else:
            numbers.insert(at, number)
            sums[2 * at : 2 * at] = array("q", (packets, octets))

    def coarsen(self) -> None:
        """Doubles the step."""
        bins = self._finest()
        self._halvings, self._numbers, self._sums = self._halvings + 1, array("q"), array("q")
        for each in bins:
            self.add(*each)

    def _finest(self) -> Iterator[tuple[int, int, int]]:
        halvings = self._halvings
        return zip((number << halvings for number in self._numbers), self._sums[::2], self._sums[1::2], strict=True)
