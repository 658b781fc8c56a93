"""Which format the name after -o asks for."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Final

from dissectors.cli.common import UsageError, refuse_to_replace_a_capture

# A program would take a file of such a name for damaged, whatever text we put into it.
_BINARY: Final = (
    *(".xlsx", ".xls", ".xlsm", ".ods", ".docx", ".doc", ".odt", ".pptx", ".pdf", ".png", ".jpg", ".jpeg"),
    *(".parquet", ".sqlite", ".db", ".zip", ".tar", ".gz", ".xz", ".bz2", ".zst", ".pcap", ".pcapng", ".cap"),
)
_TEXT: Final = frozenset(
    (".json", ".jsonl", ".ndjson", ".html", ".htm", ".xml", ".yaml", ".yml", ".toml", ".tsv", ".svg")
)


def chosen(arguments: argparse.Namespace, by_suffix: Mapping[str, str]) -> str:
    path = arguments.output
    suffix = path.suffix.lower() if path and not path.is_dir() else ""
    if suffix in _BINARY or (suffix in _TEXT and suffix not in by_suffix and not arguments.format):
        refuse_to_replace_a_capture(path)
        hint = "; spreadsheets open .csv" * suffix.startswith((".xls", ".ods"))
        raise UsageError(f"{path}: this command cannot write {suffix}, only {', '.join(by_suffix)} and .txt{hint}")
    return str(arguments.format or by_suffix.get(suffix, "table"))


def capture_path(name: str) -> Path:
    """For a command that writes packets."""
    if name == "-":
        raise argparse.ArgumentTypeError("name a file; for a pipe, that is /dev/stdout")
    return Path(name)
