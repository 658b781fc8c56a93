"""What a table of a rule asks of a bearer, once its keys and values are checked."""

import operator
import re
from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any, Final, NamedTuple

from dissectors.regression.expectations.keys import Keys
from dissectors.regression.expectations.kinds import APN, TEXT, Kind

ABSENT: Final = "absent"
PRESENT: Final = "present"
_ORDERS: Final = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_SIGN: Final = re.compile(r"\s*([<>=!]*)\s*(.*?)\s*", re.DOTALL)
_AND: Final = re.compile(r"\s+and\s+(?=[<>=!])")

Path = tuple[str, ...]


def is_absent(value: Any) -> bool:
    return value is None or value == {} or value == []


def value_at(values: Any, path: Path) -> Any:
    for name in path:
        values = values.get(name) if isinstance(values, dict) else None
    return values


class OtherKey(NamedTuple):
    """As an operand: a value of the same bearer."""

    path: Path


class Comparison(NamedTuple):
    sign: str  # of _ORDERS, or "=", "!=", ABSENT or PRESENT
    operand: Any = None

    def holds(self, value: Any, kind: Kind | None, whole: Any) -> bool:
        operand = value_at(whole, self.operand.path) if isinstance(self.operand, OtherKey) else self.operand
        if kind and value is None and operand is not None:
            value = kind.default
        if is_absent(value) or self.sign == ABSENT:  # what was never signalled is not "other than 5", nor "below 5"
            return is_absent(value) and self.sign == ABSENT
        if self.sign == PRESENT or operand is None or kind is None:
            return self.sign == PRESENT
        if self.sign in _ORDERS:
            return not isinstance(value, str) and not isinstance(operand, str) and _ORDERS[self.sign](value, operand)
        return kind.is_equal(value, operand) == (self.sign == "=")

    def text(self, kind: Kind | None, whole: Any) -> str:
        if kind is None or self.operand is None:
            return self.sign
        if not isinstance(self.operand, OtherKey):
            return f"{self.sign} {kind.show(self.operand)}".removeprefix("= ")
        text, other = (
            f"{self.sign} {key_text(self.operand.path)}".removeprefix("= "),
            value_at(whole, self.operand.path),
        )
        return text if whole is None else f"{text}, which is {ABSENT if other is None else kind.show(other)}"


class Condition(NamedTuple):
    """A value must meet all the comparisons of one of the choices."""

    path: Path
    kind: Kind | None  # None for an object or a list, which can only be absent or present
    choices: tuple[tuple[Comparison, ...], ...]

    def holds(self, value: Any, whole: Any = None) -> bool:
        """`whole` has the values of the other keys."""
        return any(all(each.holds(value, self.kind, whole) for each in choice) for choice in self.choices)

    def text(self, whole: Any = None) -> str:
        return " or ".join(" and ".join(each.text(self.kind, whole) for each in choice) for choice in self.choices)


class Member(NamedTuple):
    """One item of a list must meet all the conditions."""

    path: Path
    conditions: tuple["Condition | Member", ...]

    def text(self) -> str:
        return f"one with {conditions_text(self.conditions)}"


Conditions = tuple[Condition | Member, ...]


def key_text(path: Path) -> str:
    return ".".join(path).removeprefix("qos.")


def conditions_text(conditions: Conditions) -> str:
    return ", ".join(f"{key_text(each.path)} {each.text()}" for each in conditions)


def _operand(written: str, kind: Kind, keys: Keys) -> Any:
    """Text is never taken for a key."""
    path = tuple(written.split("."))
    path = path if path[0] in keys else ("qos", *path)
    other = value_at(keys, path)
    if kind in (TEXT, APN) or not isinstance(other, Kind):
        try:
            return kind.read(written)
        except ValueError:
            if path[0] != "qos" and isinstance(above := value_at(keys, path[:-1]), dict) and path[1:]:
                raise ValueError(f"{written}: {unknown(path[-1], list(above))}") from None
            raise
    if other is not kind:
        raise ValueError(f"{written} is another kind of value, so the two cannot be compared")
    return OtherKey(path)


def _comparison(written: Any, kind: Kind | None, keys: Keys) -> Comparison:
    if written in (ABSENT, PRESENT):
        return Comparison(written)
    if kind is None:
        raise ValueError(f'it has keys of its own: name one of those, or write "{PRESENT}" or "{ABSENT}"')
    match = _SIGN.fullmatch(written) if isinstance(written, str) else None
    sign, operand = (match[1], _operand(match[2], kind, keys)) if match else ("", kind.read(written))
    if sign in _ORDERS and isinstance(operand, str):
        raise ValueError(f"{sign} compares numbers, and {operand!r} is none")
    if sign not in (*_ORDERS, "", "=", "==", "!="):
        raise ValueError(f"{sign} is no comparison: there are =, !=, {', '.join(_ORDERS)}")
    return Comparison("=" if sign in ("", "==") else sign, operand)


def _allows_all(choices: tuple[tuple[Comparison, ...], ...]) -> bool:
    """As [">= 1M", "<= 2M"] does, whose writer meant both."""
    alone = [choice[0] for choice in choices if len(choice) == 1 and not isinstance(choice[0].operand, OtherKey)]
    lowest, highest = ([each.operand for each in alone if each.sign[0] == sign] for sign in "><")
    return sum(each.sign == "!=" for each in alone) > 1 or any(low <= high for low in lowest for high in highest)


def condition(path: Path, kind: Kind | None, written: Any, keys: Keys) -> Condition:
    """`keys` are those that it may be compared with."""
    choices = written if isinstance(written, list) else [written]
    try:
        if not choices:
            raise ValueError("an empty list allows no value")
        parts = (_AND.split(choice) if isinstance(choice, str) else [choice] for choice in choices)
        read = tuple(tuple(_comparison(part, kind, keys) for part in each) for each in parts)
        if _allows_all(read):
            raise ValueError("a list means any of its items, which every value meets here: join them with 'and'")
        return Condition(path, kind, read)
    except ValueError as error:
        raise ValueError(f"{key_text(path)}: {error}") from None


def unknown(name: str, known: list[str]) -> str:
    close = get_close_matches(name.lower(), known, n=1)
    return f"there is no key {name!r}: " + (f"did you mean {close[0]!r}?" if close else f"there are {', '.join(known)}")


def _nested(table: dict[str, Any]) -> dict[str, Any]:
    """A key with dots inside its quotes means the same as without the quotes."""
    nested = {name: value for name, value in table.items() if "." not in name}
    for name in (name for name in table if "." in name):
        first, _, rest = name.partition(".")
        if not isinstance(nested.setdefault(first, {}), dict) or rest in nested[first]:
            raise ValueError(f"{first} is given twice")
        nested[first] = nested[first] | {rest: table[name]}
    return nested


def conditions(table: Any, keys: Keys, outermost: Keys, above: Path = ()) -> Iterator[Condition | Member]:
    """Raises ValueError. The keys of `qos` need no prefix."""
    if not isinstance(table, dict) or not table:
        raise ValueError(f"{key_text(above) or 'it'} must be a table with at least one key, like {{ qci = 1 }}")
    short: Keys = keys.get("qos", {})
    for name, written in _nested(table).items():
        if name not in keys and name not in short:
            raise ValueError(f"{key_text(above)}: " * bool(above) + unknown(name, [*keys, *short]))
        path, shape = ((*above, name), keys[name]) if name in keys else ((*above, "qos", name), short[name])
        tables = written if isinstance(written, list) else [written]
        if isinstance(shape, list) and any(isinstance(each, dict) for each in tables):
            try:
                yield from (Member(path, tuple(conditions(each, shape[0], outermost))) for each in tables)
            except ValueError as error:
                raise ValueError(f"{key_text(path)}: {error}") from None
        elif isinstance(shape, dict) and isinstance(written, dict):
            yield from conditions(written, shape, outermost, path)
        else:
            yield condition(path, shape if isinstance(shape, Kind) else None, written, outermost)
