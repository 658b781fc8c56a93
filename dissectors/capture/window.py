"""A moving view on a stream, from which the file formats read."""

from collections.abc import Callable
from typing import Final

Read = Callable[[int], bytes]

_CHUNK_OCTETS: Final = 2**17


class Window:
    """The part of a stream that has been read and not yet used."""

    def __init__(self, read: Read, close: Callable[[], None] = lambda: None) -> None:
        """`read` may give less than it is asked for, as a pipe does."""
        self._read = read
        self.close = close
        self.data = b""

    def move(self, at: int, needed: int) -> bytes:
        """The stream from `at` in the present data: `needed` octets or more, unless it ends before."""
        parts = [self.data[at:]]
        size = len(parts[0])
        while size < needed and (chunk := self._read(max(_CHUNK_OCTETS, needed - size))):
            parts.append(chunk)
            size += len(chunk)
        self.data = b"".join(parts)
        return self.data
