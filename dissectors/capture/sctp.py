"""SCTP (RFC 9260): associations, bundled chunks, repeated chunks and fragmented messages."""

import struct
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import Final, NamedTuple

from dissectors import limits
from dissectors.capture.frames import Payload
from dissectors.findings import CAPTURE_TRUNCATED, CAPTURE_UNSUPPORTED, finding
from dissectors.model.messages import Origin
from dissectors.model.values import Finding
from dissectors.recent import Recent
from scapy_layers.findings import MalformedError

_DATA: Final = 0
_INTERLEAVED_DATA: Final = 64
_IDLE_CHUNKS: Final = frozenset(range(1, 14))
_SHUTDOWN_COMPLETE: Final = 14
_FIRST: Final = 2
_LAST: Final = 1
_PATHS: Final = 16
_TSN_MASK: Final = 2**32 - 1
# Real tags are random. A small one was made up, and several associations may share it.
_LEAST_RANDOM_TAG: Final = 2**16

_new: Final = tuple.__new__  # a third of the time that a NamedTuple's own constructor takes
_HEADER: Final = struct.Struct("!HHI")
_DATA_HEADER: Final = struct.Struct("!I4xI")

Path = tuple[str | None, int, str | None, int, int]  # source and port, destination and port, and tag


@dataclass(slots=True, eq=False)
class _Direction:
    association: int
    source: str | None  # of the path that was seen first, so that a multi-homed node has one name
    destination: str | None
    is_paired: bool = False
    paths: tuple[Path, ...] = ()
    serial: int = field(default_factory=count(step=_TSN_MASK + 1).__next__)  # with a TSN, it names a chunk


class _Piece(NamedTuple):
    origin: Origin
    flags: int
    data: bytes


def is_lone_control_chunk(data: bytes, start: int, end: int) -> bool:
    """Half of all packets are one SACK or heartbeat."""
    at = start + 12
    return at + 4 <= end <= len(data) and data[at] in _IDLE_CHUNKS and at + (data[at + 2] << 8 | data[at + 3]) == end


class Sctp:
    def __init__(self, report: Callable[[Finding], None]) -> None:
        self._report = report
        self._serials = count()
        self._by_path: Recent[Hashable, _Direction] = Recent(2 * limits.ASSOCIATIONS)
        self._by_tag: Recent[Hashable, _Direction] = Recent(2 * limits.ASSOCIATIONS)
        self._by_ends: Recent[Hashable, _Direction] = Recent(2 * limits.ASSOCIATIONS)
        self._names: Recent[str | None, str | None] = Recent(limits.ASSOCIATIONS)
        self._seen: Recent[Hashable, int] = Recent(limits.REMEMBERED_MESSAGES)
        self._pieces: Recent[tuple[_Direction, int], _Piece] = Recent(limits.OPEN_SCTP_FRAGMENTS, self._give_up)

    def messages(self, origin: Origin, packet: bytes) -> Iterator[tuple[int, Payload]]:
        """The PPID and payload of each message that this packet completes."""
        at, size = 12, len(packet)
        while at + 4 <= size:
            start, length = at, packet[at + 2] << 8 | packet[at + 3]
            kind, at = packet[start], at + (length + 3 & ~3)
            if length < (16 if kind == _DATA else 4) or start + length > size:
                raise MalformedError(f"an SCTP chunk claims {length} octets, and {size - start} are left")
            if kind != _DATA:
                if kind == _INTERLEAVED_DATA:
                    self._report(finding(CAPTURE_UNSUPPORTED, origin, "SCTP I-DATA chunks are not read"))
                elif kind == _SHUTDOWN_COMPLETE:
                    self._forget(origin, *_HEADER.unpack_from(packet)[:2])
                continue
            source_port, destination_port, tag = _HEADER.unpack_from(packet)
            tsn, ppid = _DATA_HEADER.unpack_from(packet, start + 4)
            data: bytes | None = packet[start + 16 : start + length]
            content = hash(data)
            path = (origin.source, source_port, origin.destination, destination_port, tag)
            direction = self._by_path.get(path) or self._new_path(path, tsn, content)
            place = direction.serial | tsn
            if self._seen.get(place) == content:
                continue
            self._seen.put(place, content)
            flags = packet[start + 1] & (_FIRST | _LAST)
            if flags != _FIRST | _LAST:
                data = self._reassemble(direction, tsn, _Piece(origin, flags, data or b""))
            if data:
                if direction.source != origin.source or direction.destination != origin.destination:
                    origin = origin._replace(source=direction.source, destination=direction.destination)
                yield ppid, _new(Payload, (origin, data, direction.association, source_port, destination_port))

    def _new_path(self, path: Path, tsn: int, content: int) -> _Direction:
        source, source_port, destination, destination_port, tag = path
        ends = path[:4]
        direction = self._by_tag.get((source_port, destination_port, tag)) if tag >= _LEAST_RANDOM_TAG else None
        if direction is None or self._seen.get(direction.serial | tsn, content) != content:
            same = self._by_ends.get(ends)
            names = self._names
            direction = _Direction(next(self._serials), names.get(source, source), names.get(destination, destination))
            if same:
                direction = _Direction(same.association, same.source, same.destination, same.is_paired)
            self._by_tag.put((source_port, destination_port, tag), direction)
        # Between multi-homed nodes, the two directions may share a path only later.
        back = self._by_ends.get((destination, destination_port, source, source_port))
        if back and back is not direction and not (direction.is_paired and back.is_paired):
            joining, known = (back, direction) if direction.is_paired else (direction, back)
            joining.association, joining.source, joining.destination = (
                known.association,
                known.destination,
                known.source,
            )
            direction.is_paired = back.is_paired = True
        for address, name in ((source, direction.source), (destination, direction.destination)):
            if address not in self._names:  # so that the node has one name in all its associations
                self._names.put(address, name)
        self._by_ends.put(ends, direction)
        direction.paths = (*direction.paths[-_PATHS:], path)
        return self._by_path.put(path, direction)

    def _forget(self, origin: Origin, source_port: int, destination_port: int) -> None:
        near, far = (origin.source, source_port), (origin.destination, destination_port)
        for direction in filter(None, (self._by_ends.get(near + far), self._by_ends.get(far + near))):
            for path in direction.paths:
                self._by_path.pop(path, None)
                self._by_ends.pop(path[:4], None)
                self._by_tag.pop((path[1], *path[3:]), None)

    def _reassemble(self, direction: _Direction, tsn: int, piece: _Piece) -> bytes | None:
        """The pieces of one message have consecutive TSNs, in whatever order they arrive."""
        self._pieces.put((direction, tsn), piece)
        ends = []
        for step, flag in ((1, _LAST), (-1, _FIRST)):
            for at in range(tsn, tsn + step * limits.FRAGMENTS_PER_MESSAGE, step):
                found = self._pieces.get((direction, at & _TSN_MASK))
                if found is None or found.flags & flag:
                    break
            if found is None or not found.flags & flag:
                return None
            ends.append(at)
        return b"".join(self._pieces.pop((direction, at & _TSN_MASK)).data for at in range(ends[1], ends[0] + 1))

    def _give_up(self, piece: _Piece) -> None:
        self._report(finding(CAPTURE_TRUNCATED, piece.origin, "an SCTP message lacks a fragment and was not read"))

    def finish(self) -> None:
        for (direction, tsn), piece in self._pieces.items():
            if piece.flags & _FIRST or (direction, tsn - 1 & _TSN_MASK) not in self._pieces:
                self._give_up(piece)
