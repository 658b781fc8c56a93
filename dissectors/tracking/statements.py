"""The messages of a trace as they are read, each with its subscriber."""

import gc
from collections.abc import Callable
from typing import NamedTuple

from dissectors.model import limits
from dissectors.model.messages import Message
from dissectors.model.recent import Recent
from dissectors.model.steps import Key
from dissectors.model.values import Bearer
from dissectors.tracking import assembly
from dissectors.tracking.assembly import name_of
from dissectors.tracking.identity.owners import Owners
from dissectors.tracking.tracker import Tracker


class Owned(NamedTuple):
    message: Message
    imsi: str | None
    subscriber: str | None
    msisdn: str | None = None


class Batches:
    """Each batch has a tracker of its own, so memory stays flat. The next one learns only the IMSI of each conversation."""

    def __init__(self, deliver: Callable[[list[Owned], list[Bearer]], None], is_whole: bool, is_live: bool) -> None:
        """With `is_whole` there is one batch. Else `is_live` delivers each message at once, with no bearers."""
        self._deliver, self._is_whole, self._is_live = deliver, is_whole, is_live and not is_whole
        self._imsis: Recent[Key, str] = Recent(limits.REMEMBERED_MESSAGES)
        self._begin()

    def _begin(self) -> None:
        self._tracker = Tracker()
        self._owners = Owners(self._tracker.subscribers)
        self._messages: list[Message] = []

    def take(self, message: Message) -> None:
        if self._imsis and not message.imsi:
            message.imsi = next(filter(None, map(self._imsis.get, message.keys[:1] + message.claimed)), None)
        self._tracker.take(message)
        self._owners.note(message)
        self._messages.append(message)
        if self._is_live:
            self._deliver(self._owned(len(self._messages) - 1, {}), [])
        if len(self._messages) >= limits.TRACKED_MESSAGES and not self._is_whole:
            self.finish()
            gc.collect()  # a tracker's records refer to each other

    def _owned(self, start: int, names: dict[object, str]) -> list[Owned]:
        return [
            Owned(message, owner.imsi, names.get(owner) or name_of(owner), owner.msisdn)
            if owner
            else Owned(message, None, None)
            for message, (_, owner) in zip(self._messages[start:], self._owners.of_messages(start), strict=True)
        ]

    def finish(self) -> None:
        ues = list(assembly.assembled(self._tracker))
        owned = self._owned(0, {ue: ue.name for ue in ues})
        for message, imsi, *_ in owned:
            if imsi:
                for key in message.keys + message.assigned:
                    self._imsis.put(key, imsi)
        if not self._is_live:
            self._deliver(owned, [bearer.row for ue in ues for bearer in ue.bearers if bearer.row])
        self._begin()
