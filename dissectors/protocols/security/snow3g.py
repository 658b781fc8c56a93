"""SNOW 3G, and the modes f8 and f9 built on it (TS 35.215, TS 35.216). Its tables are computed from their definitions."""

from collections.abc import Iterator
from functools import cache, reduce
from itertools import islice
from operator import xor
from struct import pack, unpack
from typing import Final

_WORD: Final = 0xFFFFFFFF
_RIJNDAEL_FIELD: Final = 0x1B
_DICKSON_FIELD: Final = 0x69
_LFSR_FIELD: Final = 0xA9
_DICKSON_POWERS: Final = (1, 9, 13, 15, 33, 41, 45, 47, 49)


def _times_x(value: int, field: int, bits: int = 8) -> int:
    return (value << 1 ^ field * (value >> bits - 1)) & (1 << bits) - 1


def _multiply(value: int, factor: int, field: int, bits: int = 8) -> int:
    product = 0
    while factor:
        product ^= value * (factor & 1)
        value, factor = _times_x(value, field, bits), factor >> 1
    return product


def _power(value: int, exponent: int, field: int) -> int:
    result = 1
    for bit in f"{exponent:b}":
        result = _multiply(result, result, field)
        result = _multiply(result, value, field) if bit == "1" else result
    return result


def _rijndael_box(octet: int) -> int:
    inverse = _power(octet, 254, _RIJNDAEL_FIELD)
    return reduce(xor, ((inverse << turn | inverse >> 8 - turn) & 255 for turn in range(5)), 0x63)


def _dickson_box(octet: int) -> int:
    return reduce(xor, (_power(octet, power, _DICKSON_FIELD) for power in _DICKSON_POWERS), 0x25)


def _mixing(box: list[int], field: int) -> list[list[int]]:
    """For each octet of a word, what it adds to the output of the 32-bit S-box."""
    columns = [int.from_bytes([_times_x(value, field), _times_x(value, field) ^ value, value, value]) for value in box]
    return [[(column >> turn | column << 32 - turn) & _WORD for column in columns] for turn in (0, 8, 16, 24)]


def _alpha(*exponents: int) -> list[int]:
    factors = [_power(2, exponent, _LFSR_FIELD) for exponent in exponents]
    return [int.from_bytes([_multiply(octet, factor, _LFSR_FIELD) for factor in factors]) for octet in range(256)]


@cache
def _tables() -> tuple[list[list[int]], list[list[int]], list[int], list[int]]:
    first = _mixing(list(map(_rijndael_box, range(256))), _RIJNDAEL_FIELD)
    second = _mixing(list(map(_dickson_box, range(256))), _DICKSON_FIELD)
    return first, second, _alpha(23, 245, 48, 239), _alpha(16, 39, 6, 64)


def _substitute(table: list[list[int]], word: int) -> int:
    return table[0][word >> 24] ^ table[1][word >> 16 & 255] ^ table[2][word >> 8 & 255] ^ table[3][word & 255]


def _keystream(key: bytes, iv: tuple[int, int, int, int]) -> Iterator[int]:
    """`iv` runs from IV0 to IV3."""
    first, second, times_alpha, by_alpha = _tables()
    words = list(unpack(">4I", key)[::-1])
    state = ([word ^ _WORD for word in words] + words) * 2
    for at, word in zip((15, 12, 10, 9), iv, strict=True):
        state[at] ^= word
    r1 = r2 = r3 = clocks = 0
    while True:
        output = (state[15] + r1) & _WORD ^ r2
        r1, r2, r3 = (r2 + (r3 ^ state[5])) & _WORD, _substitute(first, r1), _substitute(second, r2)
        oldest = state.pop(0)
        if clocks > 32:
            yield output ^ oldest
        fed = oldest << 8 & _WORD ^ times_alpha[oldest >> 24] ^ state[1] ^ state[10] >> 8 ^ by_alpha[state[10] & 255]
        state.append(fed ^ output if clocks < 32 else fed)
        clocks += 1


def f8(key: bytes, count: int, bearer: int, downlink: bool, data: bytes) -> bytes:
    where, words = bearer << 27 | downlink << 26, (len(data) + 3) // 4
    stream = pack(f">{words}I", *islice(_keystream(key, (where, count, where, count)), words))
    return bytes(map(xor, data, stream))


def f9(key: bytes, count: int, fresh: int, downlink: bool, data: bytes) -> bytes:
    z = list(islice(_keystream(key, (fresh ^ downlink << 15, count ^ downlink << 31, fresh, count)), 5))
    total = 0
    for at in range(0, len(data), 8):
        total = _multiply(total ^ int.from_bytes(data[at : at + 8].ljust(8, b"\0")), z[0] << 32 | z[1], 0x1B, 64)
    return (_multiply(total ^ 8 * len(data), z[2] << 32 | z[3], 0x1B, 64) >> 32 ^ z[4]).to_bytes(4)
