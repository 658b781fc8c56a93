"""Finds captures, and the baseline and the expectations that are kept beside each."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Final

from dissectors.regression.baseline import SUFFIX
from dissectors.regression.expectations.rules import Expectation, ExpectationError, read_expectations

_RULES_SUFFIX: Final = ".expect.toml"
_FORMATS: Final = (".pcap", ".pcapng", ".cap")
_COMPRESSIONS: Final = ("", ".gz", ".xz", ".bz2", ".zst")
_ENDINGS: Final = [kind + compression for kind in _FORMATS for compression in _COMPRESSIONS]
_ENDING: Final = re.compile(f"({'|'.join(map(re.escape, _ENDINGS))})$")


def baseline_path(capture: Path) -> Path:
    """call.pcap has call.qos.json; beside a call.pcapng, it has call.pcap.qos.json."""
    whole, stem = capture.with_name(capture.name + SUFFIX), _ENDING.sub("", capture.name)
    others = (capture.with_name(stem + ending) for ending in _ENDINGS if stem + ending != capture.name)
    return whole if whole.exists() or any(other.exists() for other in others) else capture.with_name(stem + SUFFIX)


def _rules_paths(capture: Path) -> list[Path]:
    """call.pcap.gz may have call.pcap.gz.expect.toml, call.pcap.expect.toml and call.expect.toml."""
    names = [capture]
    while names[-1].suffix in _FORMATS or (len(names) == 1 and capture.suffix):
        names.append(names[-1].with_suffix(""))
    return [name.with_name(name.name + _RULES_SUFFIX) for name in names]


def own_expectations(capture: Path) -> list[Expectation]:
    if capture.name.endswith(_RULES_SUFFIX):
        raise ExpectationError("these expectations have no capture beside them")
    return read_expectations(path for path in _rules_paths(capture) if path.is_file())


def _captures_of_baseline(baseline: Path) -> list[Path]:
    stem = baseline.name.removesuffix(SUFFIX)
    candidates = (baseline.with_name(stem + ending) for ending in (*_ENDINGS, "") if stem)
    return [path for path in candidates if path.is_file() and baseline_path(path) == baseline][:1]


def _captures_of_rules(rules: Path) -> list[Path]:
    stem = rules.name.removesuffix(_RULES_SUFFIX)
    candidates = (rules.with_name(name) for name in sorted(os.listdir(rules.parent)) if name.startswith(stem))
    return [path for path in candidates if rules in _rules_paths(path) and path.is_file() and _is_capture(path)]


def _is_capture(path: Path) -> bool:
    from dissectors.capture.files.archives import holds_captures
    from dissectors.capture.files.unpacking import CAPTURE_ENDING, is_capture

    is_named_so = bool(CAPTURE_ENDING.search(path.name))  # a broken one is to be reported, not skipped
    return is_named_so or is_capture(path) or holds_captures(path)


def _files(folder: Path, walked: list[Path]) -> Iterator[Path]:
    """All that are not hidden. A link to a folder is followed, unless that overlaps one that is walked anyway."""
    walked.append(folder.resolve())

    def fail(error: OSError) -> None:
        raise error

    for parent, folders, names in os.walk(folder, onerror=fail):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from (path for path in paths if path.is_file() or not path.exists())
        for link in filter(Path.is_symlink, (Path(parent, name) for name in folders)):
            target = link.resolve()
            if not any(target.is_relative_to(each) or each.is_relative_to(target) for each in walked):
                yield from _files(link, walked)


def _named(file: Path) -> list[Path]:
    """A baseline or a file of rules stands for its capture, as in `check traces/*`."""
    if file.name.endswith(SUFFIX):
        return _captures_of_baseline(file)
    return _captures_of_rules(file) if file.name.endswith(_RULES_SUFFIX) and file.is_file() else []


def find_captures(paths: Iterable[Path], with_orphans: bool = False) -> list[Path]:
    """The captures in and below `paths`. Raises OSError for a folder that cannot be listed.

    `with_orphans` adds each baseline and each file of rules that has lost its capture, and so would never fail.
    """
    found, rules = [], []
    for path in paths:
        if not path.is_dir():
            found += _named(path) or [path]
            continue
        for file in _files(path, []):
            if file.name.endswith(SUFFIX):
                found += _captures_of_baseline(file) or [file] * with_orphans
            elif file.name.endswith(_RULES_SUFFIX):
                rules.append(file)
            elif _is_capture(file):
                found.append(file)
    if with_orphans:
        owned = {path for capture in found for path in _rules_paths(capture)}
        found += [file for file in rules if file not in owned]
    return list(dict.fromkeys(found))
