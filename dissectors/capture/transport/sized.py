"""Reads a TCP stream of messages that each state their size, as those of Diameter do."""

from collections.abc import Callable, Hashable
from typing import Final

from dissectors.capture.frames import Handler, Payload
from dissectors.capture.transport.tcp import Cost
from dissectors.model.links import Origin

MessageSize = Callable[[bytes], int | None]  # of the message that starts with these octets; None if none does

_HEADER_OCTETS: Final = 20  # enough for a MessageSize to decide


class SizedReader:
    def __init__(self, message_size: MessageSize, handler: Handler, channel: Hashable, ports: tuple[int, int]) -> None:
        self._message_size = message_size
        self._handler = handler
        self._channel = channel
        self._ports = ports
        self._buffer = b""
        self._useless = 0  # octets still to come of a message that has a gap

    def read(self, origin: Origin, data: bytes) -> int:
        buffer, at = self._buffer + data[self._useless :], 0
        self._useless = max(0, self._useless - len(data))
        while len(buffer) - at >= _HEADER_OCTETS:
            size = self._message_size(buffer[at : at + _HEADER_OCTETS])
            if size is None:
                at += 1  # the tail of a message whose start the capture lacks
            elif at + size <= len(buffer):
                self._handler(Payload(origin, buffer[at : at + size], self._channel, *self._ports))
                at += size
            else:
                break
        self._buffer = buffer[at:]
        return 0

    def needs_past(self) -> bool:
        return bool(self._buffer)

    def skip(self, octets: int, following: bytes) -> Cost:
        size = self._message_size(self._buffer[:_HEADER_OCTETS])
        to_come = size - len(self._buffer) if size else self._useless
        starts_inside = bool(self._buffer or self._useless)
        ends_inside = len(following) >= _HEADER_OCTETS and not self._message_size(following[:_HEADER_OCTETS])
        self._buffer, self._useless = b"", max(0, to_come - octets)
        return Cost.PART_OF_A_MESSAGE if starts_inside or ends_inside else Cost.WHOLE_MESSAGES

    def close(self, origin: Origin, by_sender: bool) -> Cost:
        return Cost.PART_OF_A_MESSAGE if self._message_size(self._buffer[:_HEADER_OCTETS]) else Cost.NOTHING
