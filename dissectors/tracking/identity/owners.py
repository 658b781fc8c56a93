"""Whose each message is. That may show only later, so it is asked once the tracking has ended."""

from collections.abc import Iterator

from dissectors.model.links import Origin
from dissectors.model.messages import Message
from dissectors.model.steps import Key
from dissectors.tracking.identity.subscribers import Subscribers
from dissectors.tracking.records import Subscriber


class Owners:
    def __init__(self, subscribers: Subscribers) -> None:
        self._subscribers = subscribers
        self._noted: list[tuple[Origin, Key, Subscriber | None]] = []

    def note(self, message: Message) -> None:
        """Once the tracker has taken it."""
        key = message.keys[0] if message.keys else None
        self._noted.append((message.origin, key, self._subscribers.known_by(key)))

    def of_messages(self, start: int = 0) -> Iterator[tuple[Origin, Subscriber | None]]:
        """One for each message that was noted."""
        for origin, key, known in self._noted[start:]:
            yield origin, known.current() if known else self._subscribers.known_by(key)
