"""The kinds of value that a bearer has: how each is written by a tester, compared and shown."""

import json
import math
import re
from collections.abc import Callable
from fnmatch import fnmatchcase
from functools import partial
from operator import eq
from typing import Any, Final, NamedTuple

from scapy_layers.identities import apn_network_identifier
from scapy_layers.rates import format_rate, parse_rate

_DURATION: Final = re.compile(r"(\d+(?:\.\d+)?)\s*(s|ms)", re.ASCII)


def _plain(value: Any) -> str:
    return json.dumps(value) if isinstance(value, bool) else str(value)


def _hex_text(value: float) -> str:
    return f"{int(value):#x}"


class Kind(NamedTuple):
    """It has no lambdas, as rules are sent to other processes."""

    read: Callable[[Any], Any]  # raises ValueError
    show: Callable[[Any], str] = _plain
    is_equal: Callable[[Any, Any], bool] = eq  # of the bearer's value, and what was read
    default: Any = None  # the value that the JSON leaves out


def _number(written: Any) -> float:
    if type(written) in (int, float) and math.isfinite(written):
        return written  # type: ignore[no-any-return]
    if isinstance(written, str):
        if re.fullmatch(r"0x[0-9a-fA-F]+", written):
            return int(written, 16)
        if re.fullmatch(r"\d+(\.\d+)?(e-?\d+)?", written, re.ASCII) and math.isfinite(float(written)):
            return int(written) if written.isdigit() else float(written)
    raise ValueError(f"{written!r} is not a number")


def _seconds(written: Any) -> float:
    if match := _DURATION.fullmatch(str(written)):
        return float(match[1] + "e-3" * (match[2] == "ms"))
    try:
        return _number(written)
    except ValueError:
        raise ValueError(f"{written!r} is not a time: write it like '150 ms' or '2 s'") from None


def _flag(written: Any) -> bool:
    if not isinstance(written, bool):
        raise ValueError(f"{written!r} is neither true nor false, written without quotes")
    return written


def _text(written: Any) -> str:
    if not isinstance(written, str):
        raise ValueError(f"{_plain(written)} is not text: put it in quotes")
    return written


def _word(words: tuple[str, ...], written: Any) -> str:
    if (word := next((each for each in words if each.lower() == str(written).lower()), None)) is None:
        raise ValueError(f"{written!r} is none of {', '.join(words)}")
    return word


def _pattern(words: tuple[str, ...], written: Any) -> str:
    if not any(_matches(word, _text(written)) for word in words):
        raise ValueError(f"{written!r} matches none of {', '.join(sorted(words))}")
    return str(written)


def _number_or_text(written: Any) -> Any:
    try:
        return _number(written)
    except ValueError:
        return _text(written)


def _matches(value: Any, pattern: Any) -> bool:
    """Text compares in any case, and with * and ? as in file names."""
    if isinstance(value, str) and isinstance(pattern, str):
        return fnmatchcase(value.lower(), pattern.lower().replace("[", "[[]"))
    return bool(value == pattern)


def _is_apn(value: str, pattern: str) -> bool:
    return _matches(value, pattern) or _matches(apn_network_identifier(value), pattern)


def one_of(*words: str) -> Kind:
    return Kind(partial(_word, words))


def some_of(*words: str) -> Kind:
    """As `one_of`, with * and ?."""
    return Kind(partial(_pattern, words), is_equal=_matches)


RATE: Final = Kind(parse_rate, format_rate)
NUMBER: Final = Kind(_number)
HEX: Final = Kind(_number, _hex_text)
SECONDS: Final = Kind(_seconds, "{:g} s".format)
FLAG: Final = Kind(_flag)
MARK: Final = Kind(_flag, default=False)
TEXT: Final = Kind(_text, is_equal=_matches)
APN: Final = Kind(_text, is_equal=_is_apn)
NUMBER_OR_TEXT: Final = Kind(_number_or_text, is_equal=_matches)
