"""Findings that are one fault, wherever it shows."""

import re
from collections.abc import Iterable
from typing import Final

from dissectors.model.record import record
from dissectors.model.values import SEVERITIES, Finding
from dissectors.model.words import id_text

_FRAME_NUMBER: Final = re.compile(r"\bframe \d+(?: of .*?(?=\)|: ))?")  # with its file, where that is another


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
        return f"{len(self.findings):,} times" + (f", {subscribers:,} subscribers" if subscribers > 1 else "")


def grouped(findings: Iterable[Finding]) -> list[FindingGroup]:
    """The most severe first. Findings that differ only in their frames and subscribers are one group."""
    groups: dict[tuple[str, str, str], list[Finding]] = {}
    for found in findings:
        groups.setdefault((found.severity, found.code, _FRAME_NUMBER.sub("", found.text)), []).append(found)
    return sorted(map(FindingGroup, groups.values()), key=lambda group: SEVERITIES.index(group.first.severity))
