"""Compare our QCIs and rates with Wireshark's, frame by frame. Exits with 1 on a difference that is not explained."""

import argparse
from dataclasses import replace

from dissectors.cli import common, inputs
from dissectors.model.words import counted
from dissectors.output.text import abridged, printable
from dissectors.wireshark.verification import Difference, Place, verify
from scapy_layers.rates import RATE_LABELS, format_rate

_FRAMES_NAMED = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_files_argument(parser)
    common.add_decoding_options(parser)


def _values(values: list[int], name: str) -> str:
    shown = (str(value) if name == "qci" else "-" * (value < 0) + format_rate(abs(value)) for value in values)
    return ", ".join(shown) or "nothing"


def run(arguments: argparse.Namespace) -> int:
    with inputs.sources(arguments.files) as sources:
        result = verify(sources, replace(common.reading_options(arguments), engine="tshark"))

    def where(place: Place) -> str:
        return f"{place[0]} " * (result.files > 1) + f"frame {place[1]}"

    def line(difference: Difference) -> str:
        place, family, name, ours, theirs, fault = difference
        text = f"{where(place)}: {family} {RATE_LABELS.get(name, 'QCI')} is {_values(ours, name)}, and in Wireshark"
        return f"{'known' if fault else 'DIFFERS':<9}{text} {_values(theirs, name)}" + f": {fault}" * bool(fault)

    for found in result.findings:
        common.warn_of(found)
    for difference in result.differences:
        print(printable(line(difference)))
    if alone := [f"{where(place)} ({family})" for place, family in result.ours_alone]:
        print(printable(f"Not compared, as Wireshark shows no value there: {abridged(alone, _FRAMES_NAMED)}"))
    for why, places in result.skipped.items():
        print(printable(f"Skipped, as {why}: {abridged(list(map(where, places)), _FRAMES_NAMED)}"))
    real = sum(difference.known_fault is None for difference in result.differences)
    known = counted(len(result.differences) - real, "known tshark fault")
    print(f"{counted(result.agreed, 'value')} confirmed, {counted(real, 'difference')}, {known}")
    if not result.agreed and not result.differences:
        common.warn("no value was compared, so this confirms nothing")
    return common.FOUND if real else common.DONE
