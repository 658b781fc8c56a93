"""Words for traffic, alike in every output. What is measured is rounded to three digits; what is signalled never is."""

from collections.abc import Iterable
from typing import Final

from dissectors.model.usage import Load, Usage
from dissectors.model.values import Bearer, Summary
from dissectors.model.words import counted
from scapy_layers.rates import format_pair

_UNITS: Final = ("B", "kB", "MB", "GB", "TB", "PB")


def rounded(number: float) -> int:
    return int(float(f"{number:.3g}"))


def volume_text(octets: int) -> str:
    octets = rounded(octets)
    power = min((len(str(octets)) - 1) // 3, len(_UNITS) - 1)
    return f"{octets / 1000**power:g} {_UNITS[power]}"


def volume_pair(usage: Usage) -> str:
    """Downlink first, with a shared unit written once: '128/4 kB'."""
    (down, down_unit), (up, up_unit) = (volume_text(load.octets).split() for load in usage)
    if down_unit == up_unit or "0" in (down, up):
        return f"{down}/{up} {down_unit if up == '0' else up_unit}"
    return f"{down} {down_unit}/{up} {up_unit}"


def peak_pair(usage: Usage) -> str:
    down, up = (rounded(load.peak) for load in usage)
    if down and up:
        return format_pair(down, up)
    number, unit = format_pair(down or up, down or up).partition("/")[2].split()
    return f"{number}/0 {unit}" if down else f"0/{number} {unit}"


def used(bearer: Bearer) -> Usage | None:
    """Its traffic, if it carried any."""
    usage = bearer.usage
    return usage if usage and (usage.dl.packets or usage.ul.packets) else None


def total(usages: Iterable[Usage]) -> Usage:
    """The sums, and the highest peak of any one."""

    def summed(loads: list[Load]) -> Load:
        peak = max((load.peak for load in loads), default=0)
        return Load(sum(load.packets for load in loads), sum(load.octets for load in loads), peak)

    listed = list(usages)
    return Usage(summed([usage.dl for usage in listed]), summed([usage.ul for usage in listed]))


def unknown_text(summary: Summary) -> str:
    if not (unknown := summary.unknown_tunnels) or not unknown.packets:
        return ""
    traffic = f"{counted(unknown.packets, 'packet')} ({volume_text(unknown.octets)})"
    return f"{traffic} went through {counted(unknown.tunnels, 'tunnel')} whose set-up is not in the capture."
