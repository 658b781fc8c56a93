"""Bit rates as people read and write them. A rate is an integer in bit/s; prefixes are decimal."""

import re
from collections.abc import Mapping
from enum import StrEnum
from functools import lru_cache
from typing import Any, Final, Literal

KBPS: Final = 10**3
MBPS: Final = 10**6
GBPS: Final = 10**9
TBPS: Final = 10**12
PBPS: Final = 10**15

SUBSCRIBED: Final = "subscribed"
RESERVED: Final = "reserved"

Rate = int | Literal["subscribed", "reserved"]
Rounding = Literal["down", "up", "nearest"]

RATE_LABELS: Final = {
    "mbr_dl": "MBR downlink",
    "mbr_ul": "MBR uplink",
    "gbr_dl": "GBR downlink",
    "gbr_ul": "GBR uplink",
    "ambr_dl": "APN-AMBR downlink",
    "ambr_ul": "APN-AMBR uplink",
    "ue_ambr_dl": "UE-AMBR downlink",
    "ue_ambr_ul": "UE-AMBR uplink",
}
BEARER_RATES: Final = ("mbr_ul", "mbr_dl", "gbr_ul", "gbr_dl")

_PREFIXES: Final = {"P": PBPS, "T": TBPS, "G": GBPS, "M": MBPS, "k": KBPS, "": 1}
_MULTIPLIERS: Final = {prefix.lower(): size for prefix, size in _PREFIXES.items()}
# A capital B alone means octets, so "MBps" and "MB/s" are refused rather than read eight times too low.
_WRITTEN_RATE: Final = re.compile(
    r"([\d.,' ]{0,40}\d)(?:[eE]([+-]?\d\d?))? ?([kKmMgGtTpP]?) ?(?:bps|b/s(?:ec)?|[bB]its?(?:/s(?:ec)?)?)?", re.ASCII
)
_AMBIGUOUS: Final = re.compile(r"[1-9]\d*,\d{3}")
_NUMBERS: Final = (
    re.compile(r"(?P<whole>\d*)(?:[.,](?P<decimals>\d+))?"),
    re.compile(r"(?P<whole>[1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](?P<decimals>\d+))?"),  # in thousands
)


class Sender(StrEnum):
    """Who sent an IE. In GTP, UE stands for the serving node that asks on its behalf."""

    UE = "ue"
    NETWORK = "network"

    @property
    def code_zero(self) -> Literal["subscribed", "reserved"]:
        return SUBSCRIBED if self is Sender.UE else RESERVED


@lru_cache(maxsize=4096, typed=True)
def format_rate(rate: Rate) -> str:
    """The rate with the largest prefix that fits, never rounded: 8640000 is '8.64 Mbps'."""
    if isinstance(rate, str):
        return rate
    if rate == 0:
        return "0 kbps"
    prefix, size = next((prefix, size) for prefix, size in _PREFIXES.items() if rate >= size)
    whole, rest = divmod(rate, size)
    decimals = str(size + rest)[1:].rstrip("0")
    return f"{whole}.{decimals} {prefix}bps" if decimals else f"{whole} {prefix}bps"


@lru_cache(maxsize=4096, typed=True)
def format_pair(downlink: Rate | None, uplink: Rate | None) -> str:
    """Both directions, downlink first, with a shared unit written once: '200/100 Mbps'."""
    down, up = ("-" if rate is None else format_rate(rate) for rate in (downlink, uplink))
    number, _, unit = down.partition(" ")
    return f"{number}/{up}" if unit and unit == up.partition(" ")[2] else f"{down}/{up}"


def rate_pairs(qos: Mapping[str, Any]) -> dict[str, str]:
    """Each kind of rate that `qos` holds, by its short name: {'MBR': '128/64 kbps'}."""
    return {
        label.split()[0]: format_pair(qos.get(name), qos.get(name[:-2] + "ul"))
        for name, label in RATE_LABELS.items()
        if name.endswith("_dl") and (name in qos or name[:-2] + "ul" in qos)
    }


def parse_rate(written: object) -> Rate:
    """Read '12 Gbps', '384k', '1.5 Mbit/s', '1,5M', '1e6', 'subscribed', or a number in bit/s."""
    if isinstance(written, int | float) and not isinstance(written, bool) and written >= 0 and written % 1 == 0:
        return int(written)
    text = written.strip() if isinstance(written, str) else ""
    if text.lower() in (SUBSCRIBED, RESERVED):
        return SUBSCRIBED if text.lower() == SUBSCRIBED else RESERVED
    match = _WRITTEN_RATE.fullmatch(" ".join(text.replace("_", "").split()))
    if match and _AMBIGUOUS.fullmatch(match[1]):
        plain, decimal = match[1].replace(",", ""), match[1].replace(",", ".").rstrip("0").rstrip(".")
        raise ValueError(f"{written!r} is ambiguous: write {plain} or {decimal} in place of {match[1]}")
    number = match and next(filter(None, (form.fullmatch(match[1]) for form in _NUMBERS)), None)
    if not match or not number:
        raise ValueError(f"{written!r} is not a rate: write it like '384 kbps', '1.5M', 'subscribed' or 64000 (bit/s)")
    whole, decimals = re.sub(r"\D", "", number["whole"]), number["decimals"] or ""
    power = int(match[2] or 0) - len(decimals)
    scaled = int(whole + decimals) * _MULTIPLIERS[match[3].lower()] * 10 ** max(0, power)
    rate, fraction = divmod(scaled, 10 ** max(0, -power))
    if fraction:
        raise ValueError(f"{written!r} is not a whole number of bit/s")
    return int(rate)
