"""Expectations that are kept beside their capture: call.pcap has call.expect.toml, or call.pcap.expect.toml."""

from collections.abc import Iterable
from pathlib import Path
from typing import Final

from dissectors.regression.expectations.rules import Expectation, ExpectationError, read_expectations

SUFFIX: Final = ".expect.toml"


def _candidates(capture: Path) -> list[Path]:
    """With and without each of its endings, as in call.pcap.gz."""
    names = [capture]
    while names[-1].suffix in (".pcap", ".pcapng", ".cap") or (len(names) == 1 and capture.suffix):
        names.append(names[-1].with_suffix(""))
    return [name.with_name(name.name + SUFFIX) for name in names]


def own_expectations(capture: Path) -> list[Expectation]:
    if capture.name.endswith(SUFFIX):
        raise ExpectationError("these expectations have no capture beside them")
    return read_expectations(path for path in _candidates(capture) if path.is_file())


def lost_expectations(paths: Iterable[Path], captures: Iterable[Path]) -> list[Path]:
    """The files in and below these folders that belong to none of the captures, and so would never fail."""
    owned = {path for capture in captures for path in _candidates(capture)}
    return [
        file
        for folder in paths
        for file in sorted(folder.rglob(f"*{SUFFIX}"))
        if file not in owned and not any(part.startswith(".") for part in file.relative_to(folder).parts)
    ]
