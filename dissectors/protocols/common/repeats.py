"""Tells a message that was seen before: sent again, passed on by a relay, or captured at a second tap."""

from collections.abc import Hashable
from typing import Generic, TypeVar

from dissectors.model import limits, timers
from dissectors.model.recent import Recent

T = TypeVar("T")


class Repeats(Generic[T]):
    def __init__(self, seconds: float = timers.GIVE_UP) -> None:
        self._seconds = seconds
        self._seen: Recent[int, tuple[float, T]] = Recent(limits.REMEMBERED_MESSAGES)

    def earlier(self, content: Hashable, time: float) -> T | None:
        """What was noted with the latest message that had this content, if that is recent."""
        seen = self._seen.get(hash(content))
        return seen[1] if seen and abs(time - seen[0]) <= self._seconds else None

    def note(self, content: Hashable, time: float, value: T) -> T:
        return self._seen.put(hash(content), (time, value))[1]
