"""Finds where the records in a buffer start. Each names only the next, so this is the one step that is not parallel."""

import struct
from collections.abc import Callable
from contextlib import suppress
from itertools import repeat
from typing import Any, Final

import numpy as np

Array = np.ndarray[Any, Any]
# Adds to a list the starts of so many records after the one given, and says whether it can go on.
Walk = Callable[[list[int], int, int], bool]

_FIRST_STEPS: Final = 16
_MOST_STEPS: Final = 1024
_ENHANCED_PACKET: Final = 6


def _alike(data: bytes, at: int, step: int, field: slice) -> Array:
    """Where each record ends that has the same `field`, and so the same size, as the one at `at`.

    With a short snap length, or under a load test, that is nearly all of them.
    """
    count = (len(data) - at - field.stop) // step + 1
    fields = np.ndarray((count,), f"u{field.stop - field.start}", data, at + field.start, (step,))
    differs = fields != fields[0]
    return np.arange(at + step, at + step * (1 + (int(differs.argmax()) or count)), step)


def _bounds(data: bytes, at: int, walk: Walk, field: slice) -> Array:
    parts, found, steps = [], [at], _FIRST_STEPS
    with suppress(struct.error):  # at the end of the buffer; a test in the walk would be much of a frame's cost
        while walk(found, found[-1], steps):
            size, steps = found[-1] - found[-2], min(2 * steps, _MOST_STEPS)
            if found[-1] - found[-1 - _FIRST_STEPS] == size * _FIRST_STEPS:  # more of that size are likely
                alike = _alike(data, found[-2], size, field)
                parts += [np.fromiter(found, np.int64, len(found) - 1), alike[:-1]]
                found, steps = [int(alike[-1])], _FIRST_STEPS if len(alike) > 16 * _FIRST_STEPS else steps
    return np.concatenate([*parts, np.fromiter(found, np.int64, len(found))])


def pcap_bounds(data: bytes, at: int, order: str, header: int) -> Array:
    """From `at` on. The last may lie outside the buffer."""
    size_at = struct.Struct(order + "8xI").unpack_from

    def walk(found: list[int], at: int, steps: int) -> bool:
        for _ in repeat(None, steps):
            found.append(at := at + size_at(data, at)[0] + header)
        return True

    return _bounds(data, at, walk, slice(8, 12))


def pcapng_bounds(data: bytes, at: int, order: str) -> Array:
    """The same, up to the first block that is no packet."""
    head_at = struct.Struct(order + "II").unpack_from

    def walk(found: list[int], at: int, steps: int) -> bool:
        for _ in repeat(None, steps):
            kind, size = head_at(data, at)
            if kind != _ENHANCED_PACKET or size < 32:
                return False
            found.append(at := at + size)
        return True

    return _bounds(data, at, walk, slice(0, 8))
