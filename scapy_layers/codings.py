"""How a rate is spread over the raw fields of an IE. Decoder and encoder read the same scales."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Final

from scapy_layers import scales
from scapy_layers.findings import RATE_IGNORED, RATE_RESERVED, RATE_UNSATURATED, FindingKind
from scapy_layers.rates import GBPS, KBPS, MBPS, RESERVED, Rate, Rounding, Sender, format_rate

Codes = tuple[int, ...]
Fault = tuple[FindingKind, str]

_OCTET_NAMES: Final = ("base", "extended", "extended-2")
_LARGEST_VALUE: Final = 0xFFFF


class Coding(ABC):
    @abstractmethod
    def decode(self, codes: Codes, sender: Sender) -> Rate: ...

    @abstractmethod
    def candidates(self, rate: int) -> Mapping[int, Codes]:
        """Rates that have a code, among them the two nearest to `rate`."""

    def faults(self, codes: Codes, sender: Sender) -> Iterator[Fault]:
        yield from ()

    def explain(self, codes: Codes, index: int, sender: Sender) -> str:
        """What the raw field at `index` says, taken by itself."""
        return format_rate(self.decode(codes, sender))

    def encode_word(self, word: str) -> Codes:
        raise ValueError(f"this IE has no code for {word!r}")

    def _rates_near(self, rate: int) -> Collection[int]:
        return self.candidates(rate)

    def neighbours(self, rate: int) -> tuple[int | None, int | None]:
        """The nearest rates at or below and at or above `rate` that have a code."""
        rates = self._rates_near(rate)
        below = max((candidate for candidate in rates if candidate <= rate), default=None)
        return below, min((candidate for candidate in rates if candidate >= rate), default=None)

    def encode(self, rate: Rate, rounding: Rounding | None = None) -> Codes:
        if isinstance(rate, str):
            return self.encode_word(rate)
        coded = choose(rate, *self.neighbours(rate), rounding)
        return self.candidates(coded)[coded]


def choose(rate: int, below: int | None, above: int | None, rounding: Rounding | None) -> int:
    """The neighbour that `rounding` selects. Halfway, 'nearest' goes down."""
    if rounding not in (None, "down", "up", "nearest"):
        raise ValueError(f"rounding is 'down', 'up' or 'nearest', not {rounding!r}")
    neighbours = [neighbour for neighbour in (below, above) if neighbour is not None]
    nearest = min(neighbours, key=lambda neighbour: abs(neighbour - rate))
    if nearest == rate:
        return rate
    chosen = {None: None, "down": below, "up": above, "nearest": nearest}[rounding]
    if chosen is not None:
        return chosen
    if above is None:
        raise ValueError(f"{format_rate(rate)} has no code: the highest rate here is {format_rate(nearest)}")
    raise ValueError(
        f"{format_rate(rate)} has no code: its neighbours are {' and '.join(map(format_rate, neighbours))}"
        " (give one of them, or round down, up or nearest)"
    )


@dataclass(eq=False, repr=False)
class Octets(Coding):
    """A base octet and its extensions. The highest octet in use replaces the lower ones."""

    scales: Sequence[Mapping[int, int]]
    has_subscribed: bool = True
    # The published IEs read an unassigned code as the top of its scale. The APN-AMBR draft reserves it.
    unassigned_is_reserved: bool = False

    @cached_property
    def _tops(self) -> list[int]:
        """The code of each octet's highest rate."""
        return [max(scale, key=scale.__getitem__) for scale in self.scales]

    def decode(self, codes: Codes, sender: Sender) -> Rate:
        level = self._level(codes)
        return self._value(level, codes[level], sender)

    def _level(self, codes: Codes) -> int:
        return max((level for level in range(len(self.scales)) if codes[level]), default=0)

    def _value(self, level: int, code: int, sender: Sender) -> Rate:
        scale = self.scales[level]
        if code in scale:
            return scale[code]
        if code == 0:
            return sender.code_zero if self.has_subscribed else RESERVED
        return RESERVED if self.unassigned_is_reserved else scale[self._tops[level]]

    def explain(self, codes: Codes, index: int, sender: Sender) -> str:
        if index and not codes[index]:
            return "not used"
        text = format_rate(self._value(index, codes[index], sender))
        if codes[index] and codes[index] not in self.scales[index] and text != RESERVED:
            text = f"unassigned, read as {text}"
        return f"{text}, replaced by an extension" if index < self._level(codes) else text

    def faults(self, codes: Codes, sender: Sender) -> Iterator[Fault]:
        level = self._level(codes)
        value = self._value(level, codes[level], sender)
        octet = f"{_OCTET_NAMES[level]} octet 0x{codes[level]:02X}"
        if value == RESERVED:
            yield RATE_RESERVED, f"{octet} is reserved from the {sender if sender is Sender.NETWORK else 'UE'}"
        elif codes[level] and codes[level] not in self.scales[level]:
            yield RATE_RESERVED, f"{octet} is unassigned; read as {format_rate(value)}"
        yield from self._unsaturated(codes, range(level), level)

    def _unsaturated(self, codes: Codes, lower_levels: range, level: int) -> Iterator[Fault]:
        wrong = [
            f"the {_OCTET_NAMES[lower]} octet is 0x{codes[lower]:02X}, not 0x{self._tops[lower]:02X}"
            for lower in lower_levels
            if codes[lower] != self._tops[lower]
        ]
        if wrong:
            yield RATE_UNSATURATED, f"the {_OCTET_NAMES[level]} octet is in use, but {' and '.join(wrong)}"

    @cached_property
    def _codes(self) -> dict[int, Codes]:
        tops = self._tops
        return {
            rate: (*tops[:level], code, *[0] * (len(tops) - level - 1))
            for level, scale in enumerate(self.scales)
            for code, rate in scale.items()
        }

    @cached_property
    def _rates(self) -> list[int]:
        return sorted(self._codes)

    def candidates(self, rate: int) -> Mapping[int, Codes]:
        at = bisect_left(self._rates, rate)
        return {near: self._codes[near] for near in self._rates[max(0, at - 1) : at + 1]}

    def encode_word(self, word: str) -> Codes:
        if word != RESERVED and not self.has_subscribed:
            return super().encode_word(word)
        return (0,) * len(self.scales)


class AmbrOctets(Octets):
    """The APN-AMBR's octets: extended-2 adds to what the base and extended octets give (TS 24.301 9.9.4.2)."""

    def decode(self, codes: Codes, sender: Sender) -> Rate:
        lower = super().decode(codes, sender)
        if isinstance(lower, str) or (self._is_unassigned(codes[2]) and self.unassigned_is_reserved):
            return RESERVED
        return lower + scales.AMBR_EXTENDED_2_OCTET.get(codes[2], 0)

    @staticmethod
    def _is_unassigned(code: int) -> bool:
        return code != 0 and code not in scales.AMBR_EXTENDED_2_OCTET

    def explain(self, codes: Codes, index: int, sender: Sender) -> str:
        if index < 2 or not codes[2]:
            return super().explain(codes, index, sender)
        if self._is_unassigned(codes[2]):
            return RESERVED if self.unassigned_is_reserved else "unassigned, read as not used"
        return f"adds {format_rate(scales.AMBR_EXTENDED_2_OCTET[codes[2]])}"

    def faults(self, codes: Codes, sender: Sender) -> Iterator[Fault]:
        yield from super().faults(codes, sender)
        if self._is_unassigned(codes[2]):
            yield RATE_RESERVED, f"extended-2 octet 0x{codes[2]:02X} is {self.explain(codes, 2, sender)}"
        elif codes[2] and codes[0] and not codes[1]:
            yield from self._unsaturated(codes, range(1), 2)

    def candidates(self, rate: int) -> Mapping[int, Codes]:
        found = {lower: (*codes, 0) for lower, codes in super().candidates(rate).items()}
        added = scales.AMBR_EXTENDED_2_OCTET
        lowest = self.scales[0][self._tops[0]]  # beside an extension, the base octet is at its top
        nearest = min(rate // added[1], max(added))
        for code in added.keys() & {nearest - 1, nearest, nearest + 1}:
            near = super().candidates(max(rate - added[code], lowest))
            found |= {added[code] + lower: (*codes, code) for lower, codes in near.items() if lower >= lowest}
        return found

    def encode_word(self, word: str) -> Codes:
        return (*super().encode_word(word), 0)


@dataclass(eq=False, repr=False)
class Kilobits(Coding):
    """An unsigned number of kbps, as in GTP."""

    bits: int

    def decode(self, codes: Codes, sender: Sender) -> Rate:
        return codes[0] * KBPS

    def candidates(self, rate: int) -> Mapping[int, Codes]:
        values = (min(rate // KBPS + step, 2**self.bits - 1) for step in (0, 1))
        return {value * KBPS: (value,) for value in values}


@dataclass(eq=False, repr=False)
class UnitAndValue(Coding):
    """A unit octet and a 16-bit multiplier. A unit code outside the table counts as the nearest one in it."""

    units: Mapping[int, int]
    ignored_up_to: int

    def unit(self, code: int) -> int:
        return self.units[min(max(code, min(self.units)), max(self.units))]

    def decode(self, codes: Codes, sender: Sender) -> int:
        return self.unit(codes[0]) * codes[1]

    def explain(self, codes: Codes, index: int, sender: Sender) -> str:
        if index:
            return format_rate(self.decode(codes, sender)) if codes[1] or not self.ignored_up_to else "not used"
        unit = format_rate(self.unit(codes[0]))
        return unit if codes[0] in self.units else f"unassigned, read as {unit}"

    def faults(self, codes: Codes, sender: Sender) -> Iterator[Fault]:
        rate = self.decode(codes, sender)
        if rate and codes[0] not in self.units:
            yield RATE_RESERVED, f"unit {codes[0]} is {self.explain(codes, 0, sender)}"
        if 0 < rate <= self.ignored_up_to:
            yield RATE_IGNORED, f"{format_rate(rate)} is not above {format_rate(self.ignored_up_to)}, so it is ignored"

    def unit_for(self, rates: Collection[int]) -> int | None:
        """A unit code that gives all of `rates` exactly; 1 Mbps, 1 Gbps and so on are preferred as easy to read."""
        if not any(rates):
            return 0 if self.ignored_up_to else min(self.units)  # an extended IE leaves an unused unit at 0
        exact = [
            code
            for code, unit in self.units.items()
            if all(rate % unit == 0 and rate // unit <= _LARGEST_VALUE for rate in rates)
        ]
        return max(exact, key=lambda code: (str(self.units[code]).strip("0") == "1", code), default=None)

    def _rates_near(self, rate: int) -> Collection[int]:
        return {min(rate // unit + step, _LARGEST_VALUE) * unit for unit in self.units.values() for step in (0, 1)}

    def candidates(self, rate: int) -> Mapping[int, Codes]:
        units = {near: self.unit_for([near]) or 0 for near in self.neighbours(rate) if near is not None}
        return {candidate: (unit, candidate // self.unit(unit)) for candidate, unit in units.items()}


_TWO_OCTETS: Final = (scales.BASE_OCTET, scales.EXTENDED_OCTET)

QOS_RATE: Final = Octets((*_TWO_OCTETS, scales.EXTENDED_2_OCTET))
DRAFT_QOS_RATE: Final = Octets(_TWO_OCTETS)
AMBR_RATE: Final = AmbrOctets(_TWO_OCTETS, has_subscribed=False)
DRAFT_AMBR_RATE: Final = AmbrOctets(_TWO_OCTETS, has_subscribed=False, unassigned_is_reserved=True)
EXTENDED_QOS_RATE: Final = UnitAndValue(scales.EXTENDED_QOS_UNITS, ignored_up_to=10 * GBPS)
EXTENDED_AMBR_RATE: Final = UnitAndValue(scales.EXTENDED_AMBR_UNITS, ignored_up_to=65280 * MBPS)
KBPS_32: Final = Kilobits(32)
KBPS_40: Final = Kilobits(40)
RATE_5GS: Final = UnitAndValue(scales.UNITS_5GS, ignored_up_to=0)
