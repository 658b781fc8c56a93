"""Reassembly of IPv4 and IPv6 fragments."""

from collections.abc import Callable, Hashable
from dataclasses import field

from dissectors.capture.parts import Parts
from dissectors.model import limits, timers
from dissectors.model.links import Origin
from dissectors.model.recent import Recent
from dissectors.model.record import record


@record
class _Datagram:
    origin: Origin
    protocol: int
    pieces: dict[int, bytes] = field(default_factory=dict)
    size: int | None = None
    origins: list[Origin] = field(default_factory=list)


class Fragments:
    def __init__(self, incomplete: Callable[[Origin, int, bytes], None], parts: Parts) -> None:
        """`incomplete` gets the protocol and the first piece of each datagram that is given up."""
        self._incomplete, self._parts = incomplete, parts
        self._open: Recent[Hashable, _Datagram] = Recent(limits.OPEN_DATAGRAMS, self._give_up)
        self._done: Recent[Hashable, bool] = Recent(limits.OPEN_DATAGRAMS)

    def add(self, origin: Origin, key: Hashable, protocol: int, offset: int, last: bool, piece: bytes) -> bytes | None:
        """The whole payload, once this piece completes it."""
        datagram = self._open.get(key)
        if datagram and (
            abs(origin.time - datagram.origin.time) > timers.FRAGMENT_LIFETIME
            or len(datagram.pieces) >= limits.FRAGMENTS_PER_MESSAGE
            or datagram.pieces.get(offset, piece) != piece
        ):
            self._give_up(datagram)
            datagram = None
        datagram = datagram or self._open.put(key, _Datagram(origin, protocol))
        if offset not in datagram.pieces:
            datagram.origins.append(origin)
        datagram.pieces[offset] = piece
        if last:
            datagram.size = offset + len(piece)
        if datagram.size is None:
            return None
        whole = bytearray()
        for start, each in sorted(datagram.pieces.items()):
            if start > len(whole):
                return None
            whole += each[len(whole) - start :]
        del self._open[key]
        self._parts.belong_together(datagram.origins)
        self._done.put(hash(datagram.pieces[0]), True)
        return bytes(whole[: datagram.size])

    def _give_up(self, datagram: _Datagram) -> None:
        first = datagram.pieces.get(0)
        if first and hash(first) not in self._done:  # else it is the second copy of a piece that was used
            self._incomplete(datagram.origin, datagram.protocol, first)

    def finish(self) -> None:
        for datagram in self._open.values():
            self._give_up(datagram)
