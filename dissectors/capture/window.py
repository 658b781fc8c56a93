"""A moving view on a stream, from which the file formats read."""

from collections.abc import Callable
from typing import Final

from dissectors.capture.frames import CutError

Read = Callable[[int], bytes]

_CHUNK_OCTETS: Final = 2**17


class Window:
    """The part of a stream that has been read and not yet used."""

    def __init__(self, read: Read, close: Callable[[], None] = lambda: None) -> None:
        """`read` may give less than it is asked for, as a pipe does."""
        self._read = read
        self.close = close
        self.data = b""
        self.ahead = 0  # octets to gather at each move, where nobody waits for a live capture's next frame
        self.file_octets = 0  # if that is known
        self._fault: CutError | None = None

    def move(self, at: int, needed: int) -> bytes:
        """The stream from `at` in the present data: `needed` octets or more, unless it ends before."""
        rest = self.data[at:]
        parts, size = [rest] if rest else [], len(rest)
        # With a rest, it only completes that record. The next move then has one part, and joining that copies nothing.
        wanted, least = (needed if rest else max(needed, self.ahead), 0) if self.ahead else (needed, _CHUNK_OCTETS)
        try:
            while size < wanted and not self._fault and (chunk := self._read(max(least, wanted - size))):
                parts.append(chunk)
                size += len(chunk)
        except CutError as error:  # what came before it is read first
            self._fault = error
        if self._fault and size < needed:
            raise self._fault
        self.data = b"".join(parts)
        return self.data
