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

_KEYS: Final = {"bearer": keys.BEARER, "finding": keys.FINDING}
_HEADS: Final = "[[bearer]] or [[finding]]"
_PARTS: Final = ["name", "where", "expect", "count"]


class ExpectationError(Exception):
    """A file of expectations that cannot be used. The text names the file, the rule and the cause."""


class Expectation(NamedTuple):
    name: str
    where: Conditions
    expect: Conditions
    number: Condition  # of the bearers or findings that match
    subject: str = "bearer"  # or "finding"


def _table(written: dict[str, Any], part: str, subject: str) -> Conditions:
    try:
        return tuple(conditions(written[part], _KEYS[subject], _KEYS[subject])) if part in written else ()
    except ValueError as error:
        raise ValueError(f"{part}: {error}") from None


def _expectation(written: dict[str, Any], subject: str) -> Expectation:
    if strays := written.keys() - _PARTS:
        raise ValueError(unknown(min(strays), _PARTS))
    if not written.keys() - {"name"}:
        raise ValueError("it states nothing: give it where, expect or count")
    if not isinstance(name := written.get("name", ""), str):
        raise ValueError("name: put it in quotes")
    where, expect = _table(written, "where", subject), _table(written, "expect", subject)
    number = condition(("count",), NUMBER, written.get("count", ">= 1"), {})
    if any(each.operand is None for choice in number.choices for each in choice):
        raise ValueError('count: write a number, or a comparison like ">= 0"')
    described = conditions_text(where) or f"every {subject}", conditions_text(expect) or f"count {number.text()}"
    return Expectation(name or ": ".join(described), where, expect, number, subject)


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
        if strays := document.keys() - _KEYS.keys():
            raise ExpectationError(f"{path}: there is no table {min(strays)!r}: each rule begins with {_HEADS}")
        lists = document.values()
        if not (
            lists
            and all(
                rules and isinstance(rules, list) and all(isinstance(each, dict) for each in rules) for rules in lists
            )
        ):
            raise ExpectationError(f"{path} has no rule: each begins with {_HEADS}")
        for subject, rules in document.items():
            for number, rule in enumerate(rules, 1):
                try:
                    expectations.append(_expectation(rule, subject))
                except ValueError as error:
                    which = f"{'finding ' * (subject == 'finding')}rule {number}"
                    name = f" ({rule['name']})" if isinstance(rule.get("name"), str) else ""
                    raise ExpectationError(f"{path}: {which}{name}: {error}") from None
    return expectations
