"""A table that cannot grow without bound."""

from collections.abc import Callable
from itertools import islice
from typing import TypeVar

K = TypeVar("K")
V = TypeVar("V")


class Recent(dict[K, V]):
    """Past `limit` entries, `put` drops the eighth that was put longest ago, and hands each to `dropped`."""

    __slots__ = ("_dropped", "_limit")

    def __init__(self, limit: int, dropped: Callable[[V], object] | None = None) -> None:
        self._limit = limit
        self._dropped = dropped

    def put(self, key: K, value: V) -> V:
        self.pop(key, None)
        self[key] = value
        if len(self) > self._limit:  # one at a time, a dict would be searched for its first key from the start
            for old in list(islice(self, self._limit // 8 + 1)):
                oldest = self.pop(old)
                if self._dropped:
                    self._dropped(oldest)
        return value
