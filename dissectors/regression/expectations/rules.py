"""Reads files of expectations. Whatever is not understood is an error, as it would otherwise pass."""

import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Final, NamedTuple

from dissectors.regression.expectations import keys
from dissectors.regression.expectations.conditions import (
    Condition,
    Conditions,
    condition,
    conditions,
    conditions_text,
    unknown,
)
from dissectors.regression.expectations.kinds import NUMBER

_PARTS: Final = ["name", "where", "expect", "count"]


class ExpectationError(Exception):
    """A file of expectations that cannot be used. The text names the file, the rule and the cause."""


class Expectation(NamedTuple):
    name: str
    where: Conditions
    expect: Conditions
    number: Condition  # of the bearers that match


def _table(written: dict[str, Any], part: str) -> Conditions:
    try:
        return tuple(conditions(written[part], keys.BEARER)) if part in written else ()
    except ValueError as error:
        raise ValueError(f"{part}: {error}") from None


def _expectation(written: dict[str, Any]) -> Expectation:
    if strays := written.keys() - _PARTS:
        raise ValueError(unknown(min(strays), _PARTS))
    if not written.keys() - {"name"}:
        raise ValueError("it states nothing: give it where, expect or count")
    if not isinstance(name := written.get("name", ""), str):
        raise ValueError("name: put it in quotes")
    where, expect = _table(written, "where"), _table(written, "expect")
    number = condition(("count",), NUMBER, written.get("count", ">= 1"))
    if any(each.operand is None for choice in number.choices for each in choice):
        raise ValueError('count: write a number, or a comparison like ">= 0"')
    described = conditions_text(where) or "every bearer", conditions_text(expect) or f"count {number.text()}"
    return Expectation(name or ": ".join(described), where, expect, number)


def _document(path: Path) -> dict[str, Any]:
    try:
        octets = path.read_bytes()
        return tomllib.loads(octets.decode("utf-16" if octets[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise ExpectationError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise ExpectationError(f"{path} is not TOML: it is not text in UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise ExpectationError(f"{path} is not TOML: {error}") from None


def read_expectations(paths: Iterable[Path]) -> list[Expectation]:
    expectations = []
    for path in paths:
        document = _document(path)
        if strays := document.keys() - {"bearer"}:
            raise ExpectationError(f"{path}: there is no table {min(strays)!r}: each rule begins with [[bearer]]")
        rules = document.get("bearer")
        if not (rules and isinstance(rules, list) and all(isinstance(rule, dict) for rule in rules)):
            raise ExpectationError(f"{path} has no rule: each begins with [[bearer]]")
        for number, rule in enumerate(rules, 1):
            try:
                expectations.append(_expectation(rule))
            except ValueError as error:
                name = f" ({rule['name']})" if isinstance(rule.get("name"), str) else ""
                raise ExpectationError(f"{path}: rule {number}{name}: {error}") from None
    return expectations
