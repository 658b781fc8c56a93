"""Reads a file of keys: srsRAN's user_db.csv, or a CSV with a header. An error never quotes a value."""

import codecs
import csv
import os
import re
from collections.abc import Iterator
from typing import Final

from dissectors.model.options import Secret
from dissectors.model.values import CaptureError

_COLUMNS: Final = {
    **dict.fromkeys(("imsi", "supi"), "imsi"),
    **dict.fromkeys(("k", "ki", "key"), "k"),
    **{name: name for name in ("op", "opc", "kasme", "kamf")},
    "opopc": "op or opc",
}
_SRSRAN_COLUMNS: Final = ("", "", "imsi", "k", "", "op or opc")
_SRSRAN_ALGORITHMS: Final = ("mil", "xor")
_OCTETS: Final = {"k": 16, "op": 16, "opc": 16, "op or opc": 16, "kasme": 32, "kamf": 32}
_LARGEST_FILE: Final = 256 * 2**20
_IMSI_DIGITS: Final = 15


def _text(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    return data.replace(b"\0", b"").decode("utf-8-sig", "replace")  # keys are ASCII, so any code page will do


def _cells(line: str) -> list[str]:
    delimiter = max(",;\t|", key=line.count)
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if delimiter in line else line.split()
    return [cell.strip().lstrip("='").strip('"') for cell in cells]


def _imsi(cell: str) -> str | None:
    digits = re.sub(r"^imsi-?|[.,]0+$|[\s,.']", "", cell.lower())
    if not digits.isdigit():
        return None
    # A spreadsheet drops the zeros in front of the test network's MCC 001.
    return digits.zfill(_IMSI_DIGITS) if len(digits) == _IMSI_DIGITS - 2 and digits.startswith("1") else digits


def _digits(cell: str) -> str:
    return re.sub(r"^0x|[\s:-]", "", cell.lower())


def _has_key(cells: list[str]) -> bool:
    return any(re.fullmatch("[0-9a-f]{32,}", _digits(cell)) for cell in cells)


def _secret(row: dict[str, str], where: str) -> Secret:
    keys = {}
    for name, size in _OCTETS.items():
        if digits := _digits(row.get(name, "")):
            if not re.fullmatch(f"[0-9a-f]{{{2 * size}}}", digits):
                raise CaptureError(
                    f"{where}: {name.upper()} is not {2 * size} hex digits (is its column saved as text?)"
                )
            keys[name] = bytes.fromhex(digits)
    root, either = keys.get("kasme") or keys.get("kamf"), keys.get("op or opc")
    if "k" not in keys and not root:
        raise CaptureError(f"{where}: has neither K nor KASME")
    return Secret(_imsi(row.get("imsi", "")), keys.get("k"), keys.get("op", either), keys.get("opc", either), root)


def _secrets(text: str, name: str) -> Iterator[Secret]:
    header: list[str] = []
    for number, line in enumerate(text.splitlines(), start=1):
        cells = _cells(line) if not line.lstrip(' "').startswith("#") else []
        titles = [_COLUMNS.get(re.sub("[^a-z]", "", cell.lower()), "") for cell in cells]
        if len(cells) > 3 and cells[1].lower() in _SRSRAN_ALGORITHMS and not header:
            yield _secret(dict(zip(_SRSRAN_COLUMNS, cells, strict=False)), f"{name} line {number}")
        elif {"k", "kasme", "kamf"} & set(titles) and not _has_key(cells):  # a row may have a name such as "Key 2"
            header = titles
        elif header and sum(map(bool, cells)) > (sum(map(bool, header)) > 1):  # one cell alone is a title or a note
            yield _secret(dict(zip(header, cells, strict=False)), f"{name} line {number}")


def read_keys(path: str | os.PathLike[str]) -> tuple[Secret, ...]:
    name = os.fspath(path)
    try:
        with open(path, "rb") as file:
            secrets = tuple(_secrets(_text(file.read(_LARGEST_FILE)), name))
    except OSError as error:
        raise CaptureError(f"{name}: {error.strerror}") from None
    except csv.Error:
        secrets = ()
    if not secrets:
        raise CaptureError(
            f"{name}: no keys found; give a CSV with the header imsi,k,opc (or op, or kasme), or user_db.csv"
        )
    return secrets
