"""Findings that are one fault, wherever it shows."""

import re
from collections.abc import Iterable
from typing import Final

from dissectors.model.record import record
from dissectors.model.values import SEVERITIES, Finding
from dissectors.model.words import id_text

_FRAME_NUMBER: Final = re.compile(r"\bframe \d+(?: of .*?(?=\)|: ))?")  # with its file, where that is another
_NUMBER: Final = r"(?<![\w./#])(?:0x[0-9A-Fa-f]+|\d+(?:[.,]\d+)*)(?![\w/])"
# These findings are about octets, not about QoS: any number in them is incidental, unless it is named as a value.
_ABOUT_OCTETS: Final = ("capture.", "message.", "nas.")
_UNLESS_A_VALUE: Final = re.compile(rf"((?:QCI|5QI|ARP|[Cc]ause|link type) \S+|\S+ [kMGTP]?bps)|{_NUMBER}")
# In the others a number is a value, unless it is an id, a count or a time.
_IF_INCIDENTAL: Final = re.compile(
    rf"(?:(?<=[Bb]earer )|(?<=session )|(?<=TEID )|(?<=QER )|(?<=PDR )){_NUMBER}()"
    rf"|{_NUMBER}(?= (?:m?s|seconds|times|tries|packets|octets|digits)\b(?!/))"
)


@record
class FindingGroup:
    """One fault, wherever it shows."""

    findings: list[Finding]

    @property
    def first(self) -> Finding:
        return self.findings[0]

    def place(self, with_file: bool) -> str:
        first = self.first
        parts = [first.file] if with_file and first.file else []
        parts += [f"frame {first.frame}"] if first.frame else []
        parts += [first.subscriber] if first.subscriber else []
        parts += [f"bearer {id_text(first.bearer) if first.bearer else first.id}"] if first.id is not None else []
        return ", ".join(parts)

    def extent(self) -> str:
        """How often it recurs; empty if it does not."""
        if len(self.findings) == 1:
            return ""
        subscribers = len({found.subscriber for found in self.findings} - {None})
        varies = len({_FRAME_NUMBER.sub("", found.text) for found in self.findings}) > 1
        times = f"{len(self.findings):,} times" + " with varying numbers" * varies
        return times + (f", {subscribers:,} subscribers" if subscribers > 1 else "")


def _fault(found: Finding) -> str:
    """Its text, less what differs from one case of the same fault to the next."""
    numbers = _UNLESS_A_VALUE if found.code.startswith(_ABOUT_OCTETS) else _IF_INCIDENTAL
    return numbers.sub(r"\1", _FRAME_NUMBER.sub("", found.text))


def grouped(findings: Iterable[Finding]) -> list[FindingGroup]:
    """The most severe first. Findings that differ in a rate, a class or a cause are never one group."""
    groups: dict[tuple[str, str, str], list[Finding]] = {}
    for found in findings:
        groups.setdefault((found.severity, found.code, _fault(found)), []).append(found)
    return sorted(map(FindingGroup, groups.values()), key=lambda group: SEVERITIES.index(group.first.severity))
