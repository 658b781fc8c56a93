"""Finds captures, and the baseline that belongs to each."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Final

from dissectors.regression.baseline import SUFFIX

_FORMATS: Final = (".pcap", ".pcapng", ".cap")
_COMPRESSIONS: Final = ("", ".gz", ".xz", ".bz2", ".zst")
_ENDINGS: Final = [kind + compression for kind in _FORMATS for compression in _COMPRESSIONS]
_ENDING: Final = re.compile(f"({'|'.join(map(re.escape, _ENDINGS))})$")


def baseline_path(capture: Path) -> Path:
    """call.pcap has call.qos.json; beside a call.pcapng, it has call.pcap.qos.json."""
    whole, stem = capture.with_name(capture.name + SUFFIX), _ENDING.sub("", capture.name)
    others = (capture.with_name(stem + ending) for ending in _ENDINGS if stem + ending != capture.name)
    return whole if whole.exists() or any(other.exists() for other in others) else capture.with_name(stem + SUFFIX)


def capture_of(baseline: Path) -> Path | None:
    stem = baseline.name.removesuffix(SUFFIX)
    candidates = (baseline.with_name(stem + ending) for ending in (*_ENDINGS, "") if stem)
    return next((path for path in candidates if path.is_file() and baseline_path(path) == baseline), None)


def _is_capture(path: Path) -> bool:
    from dissectors.capture.archives import holds_captures
    from dissectors.capture.unpacking import CAPTURE_ENDING, is_capture

    is_named_so = bool(CAPTURE_ENDING.search(path.name))  # a broken one is to be reported, not skipped
    return is_named_so or is_capture(path) or holds_captures(path)


def _files(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from (path for path in paths if path.is_file() or not path.exists())


def find_captures(paths: Iterable[Path], with_orphans: bool = False) -> list[Path]:
    """The captures in and below `paths`; `with_orphans` adds each baseline that has lost its capture."""
    found = []
    for path in paths:
        for file in _files(path) if path.is_dir() else [path]:
            if file.name.endswith(SUFFIX):
                capture = capture_of(file)
                found += [capture] if capture else [file] * (with_orphans or file is path)
            elif file is path or _is_capture(file):
                found.append(file)
    return list(dict.fromkeys(found))
