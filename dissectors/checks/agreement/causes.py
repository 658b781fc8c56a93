"""The likely cause of two different rates, where the numbers show it."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, Final, NamedTuple

from scapy_layers.rates import GBPS, KBPS, MBPS

Pair = tuple[int, int]  # the rate that was said, and the one that was meant
Equal = Callable[[int, int], bool]  # whether a rate that was said stands for one that was meant


class LikelyCause(NamedTuple):
    text: str
    is_slip: bool = False  # no policy would change a rate so


_BINARY: Final = Fraction(1024, 1000)
_FACTORS: Final = {
    Fraction(1000): "a factor of 1000, as when bit/s and kbit/s are mixed up",
    Fraction(1024): "a factor of 1024, as when bit/s and kbit/s are mixed up and a kilobit is taken as 1024 bits",
    Fraction(8): "a factor of 8, as when bits and octets are mixed up",
    Fraction(10**6): "a factor of 1000 twice, as when bit/s and Mbit/s are mixed up",
    1024 * _BINARY: "a factor of about 1000, as when bit/s and kbit/s are mixed up and prefixes are taken as 1024",
    _BINARY: "a factor of 1024 used for one of 1000",
    _BINARY**2: "a factor of 1024 used twice for one of 1000",
    _BINARY**3: "a factor of 1024 used three times for one of 1000",
}
# The top of each octet or IE that has an extension.
_CEILINGS: Final = (8640 * KBPS, 16 * MBPS, 256 * MBPS, 10 * GBPS, 65280 * MBPS)
_AMBR_STEP: Final = 256 * MBPS


def _byte_swaps(rate: int) -> set[int]:
    return {
        int.from_bytes((rate // unit).to_bytes(size), "little") * unit
        for unit in (1, KBPS, MBPS)
        for size in (2, 4, 5)
        if rate % unit == 0 and rate // unit < 256**size
    }


def likely_cause(
    said: tuple[Any, ...], meant: tuple[Any, ...], differing: list[Pair], equal: Equal
) -> LikelyCause | None:
    """Why `said` is not `meant`, each downlink first. A cause must explain every direction that differs."""
    if len(differing) == 2 and equal(said[0], meant[1]) and equal(said[1], meant[0]):
        return LikelyCause("uplink and downlink swapped", is_slip=True)
    if len(differing) == 1 and said[0] == said[1] and meant[0] != meant[1]:
        return LikelyCause("one direction copied to the other")
    for factor, words in _FACTORS.items():
        for scale in (factor, 1 / factor):
            if all(ours and theirs and equal(ours, round(theirs * scale)) for ours, theirs in differing):
                return LikelyCause(words, is_slip=factor != 8)
    if all(ours in _CEILINGS and ours < theirs for ours, theirs in differing):
        return LikelyCause("an extension octet or an extended IE left out")
    if all(ours and theirs > _AMBR_STEP for ours, theirs in differing):
        if all(equal(ours, theirs % _AMBR_STEP) for ours, theirs in differing):
            return LikelyCause("the extended-2 octet left out")
        if all(ours == theirs - theirs % _AMBR_STEP for ours, theirs in differing):
            return LikelyCause("only the multiples of 256 Mbps are coded, and the remainder is left out")
    if all(_is_byte_swapped(ours, theirs, equal) for ours, theirs in differing):
        return LikelyCause("swapped bytes", is_slip=True)
    return None


def _is_byte_swapped(ours: int, theirs: int, equal: Equal) -> bool:
    return theirs in _byte_swaps(ours) or any(equal(ours, swapped) for swapped in _byte_swaps(theirs) if swapped)
