"""SCTP (RFC 9260): associations, bundled chunks, repeated chunks and fragmented messages."""

import struct
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import field
from itertools import count
from typing import Final, NamedTuple

from dissectors.capture.frames import Frame, Handler, Payload, ends_of, origin_of
from dissectors.capture.parts import Parts
from dissectors.capture.transport.numbering import TSNS, Numbering
from dissectors.capture.transport.routes import PPID_NAMES, Routes, by_port, recognised
from dissectors.model import limits, timers
from dissectors.model.findings import CAPTURE_TRUNCATED, CAPTURE_UNSUPPORTED, finding
from dissectors.model.links import Link, Links, Origin, Proof
from dissectors.model.recent import Recent
from dissectors.model.record import record
from dissectors.model.values import Finding
from scapy_layers.findings import MalformedError

_DATA: Final = 0
_INITS: Final = (1, 2)  # INIT and INIT ACK
_SACK: Final = 3
_INTERLEAVED_DATA: Final = 64
_SHUTDOWN_COMPLETE: Final = 14
_FIRST: Final = 2
_LAST: Final = 1
_WHOLE: Final = _FIRST | _LAST
_TSN_MASK: Final = TSNS - 1
# Real tags and first TSNs are random. A small one was made up, and several associations may share it.
_LEAST_RANDOM: Final = 2**16

_HEADER: Final = struct.Struct("!HHI")
_CHUNK_HEADER: Final = struct.Struct("!BBH")
_DATA_HEADER: Final = struct.Struct("!4xI4xI")

Path = bytes  # of one direction: the two addresses, the two ports and the tag, as they stand in the packet


@record
class _Direction:
    association: int
    names: tuple[str, str]  # of the path that was seen first, so that a multi-homed node has one name
    ports: tuple[int, int]
    is_paired: bool = False
    paths: tuple[Path, ...] = ()
    link: Link | None = None  # if a protocol of ours is on it
    numbering: Numbering | None = None
    serial: int = field(default_factory=count(step=_TSN_MASK + 1).__next__)  # with a TSN, it names a chunk


class _Piece(NamedTuple):
    origin: Origin
    flags: int
    data: bytes


def _way_back(path: Path) -> bytes:
    """The addresses and ports of the other direction."""
    half = len(path) // 2 - 4
    return path[half:-8] + path[:half] + path[-6:-4] + path[-8:-6]


class Sctp:
    def __init__(
        self, routes: Routes, links: Links, report: Callable[[Finding], None], other: Counter[str], parts: Parts
    ) -> None:
        self.expects_gaps = False  # as in an excerpt
        self._routes = routes
        self._links = links
        self._report = report
        self._other = other
        self._parts = parts
        self._serials = count()
        self._by_path: Recent[Hashable, _Direction] = Recent(2 * limits.ASSOCIATIONS)
        self._by_tag: Recent[Hashable, _Direction] = Recent(2 * limits.ASSOCIATIONS)
        self._by_ends: Recent[Hashable, _Direction] = Recent(2 * limits.ASSOCIATIONS)
        self._starts: Recent[Path, Numbering] = Recent(limits.ASSOCIATIONS)  # by ends that have sent no data yet
        self._unpaired_tsns: Recent[int, bool] = Recent(limits.ASSOCIATIONS)  # behind a NAT, nothing else pairs them
        self._names: Recent[str, str] = Recent(limits.ASSOCIATIONS)
        self._aliases: Recent[Hashable, tuple[Hashable, ...]] = Recent(limits.ASSOCIATIONS)
        self._seen: Recent[Hashable, int] = Recent(limits.REMEMBERED_MESSAGES)
        self._pieces: Recent[tuple[_Direction, int], _Piece] = Recent(limits.OPEN_SCTP_FRAGMENTS, self._give_up)

    def names_of(self, node: Hashable) -> tuple[Hashable, ...]:
        """Associations that began on two addresses of one node give it two names, until a path shows that it is one."""
        return self._aliases.get(node) or (node,)

    def feed(self, frame: Frame, addresses: bytes, packet: bytes, is_cut: bool) -> None:
        """`is_cut` says that the snap length has taken the packet's end."""
        at, size, path = 12, len(packet), addresses + packet[:8]
        while at + 4 <= size:
            kind, flags, length = _CHUNK_HEADER.unpack_from(packet, at)
            end = at + length
            if end > size and is_cut:
                break
            if length < (4 if kind else 16) or end > size:
                raise MalformedError(f"an SCTP chunk claims {length} octets, and {size - at} are left")
            if kind == _DATA:
                tsn, ppid = _DATA_HEADER.unpack_from(packet, at)
                self._data(frame, path, flags & _WHOLE, tsn, ppid, packet[at + 16 : end])
            elif kind == _SACK and length >= 8:
                self._acknowledged(frame, path, int.from_bytes(packet[at + 4 : at + 8]))
            elif kind in _INITS and length >= 20:
                self._starts.put(path[:-4], Numbering(int.from_bytes(packet[at + 16 : at + 20]), frame[2]))
            elif kind == _INTERLEAVED_DATA:
                self._report(
                    finding(CAPTURE_UNSUPPORTED, origin_of(frame, addresses), "SCTP I-DATA chunks are not read")
                )
            elif kind == _SHUTDOWN_COMPLETE:
                self._forget(path)
            at = end + 3 & ~3
        if is_cut:
            self._cut(frame, path, packet[at:])

    def _data(self, frame: Frame, path: Path, flags: int, tsn: int, ppid: int, data: bytes) -> None:
        content = hash(data)
        direction = self._by_path.get(path) or self._new_path(path, tsn, content)
        place = direction.serial | tsn
        if self._seen.get(place) == content:
            return
        self._seen.put(place, content)
        origin = Origin(*frame[:3], *direction.names)
        handler = self._handler(direction, ppid, data, origin)
        self._number(direction, path, tsn, origin)
        if flags != _WHOLE:
            data = self._reassemble(direction, tsn, _Piece(origin, flags, data))
            handler = handler or self._handler(direction, ppid, data, origin)
        if data and handler:
            handler(Payload(origin, data, direction.association, *direction.ports))
        elif data:
            self._other[PPID_NAMES.get(ppid, "other SCTP")] += 1

    def _handler(self, direction: _Direction, ppid: int, data: bytes, origin: Origin) -> Handler | None:
        routes = self._routes
        handler = routes.sctp_ppid.get(ppid) or by_port(routes.sctp_port, *direction.ports)
        handler = handler or recognised(routes.stream_heuristics, data)
        if handler:
            direction.link = self._links.of(routes.names[handler], origin)
        return handler

    def _number(self, direction: _Direction, path: Path, tsn: int, origin: Origin) -> None:
        if direction.link and not self.expects_gaps:
            if direction.numbering is None:
                direction.numbering = self._starts.pop(path[:-4], None) or Numbering(tsn, origin.time)
            if not direction.is_paired and tsn >= _LEAST_RANDOM:
                self._unpaired_tsns.put(tsn, True)
            direction.link.is_numbered = True
            direction.numbering.sent(tsn, direction.link, origin)

    def _acknowledged(self, frame: Frame, path: Path, tsn: int) -> None:
        ends, following = _way_back(path), (tsn + 1) % TSNS
        direction = self._by_ends.get(ends)
        if direction and direction.numbering and direction.link:
            direction.link.is_acknowledged = True
            direction.numbering.reached(following, direction.link, Origin(*frame[:3], *direction.names))
        elif link := self._unseen_way_back(frame, path, tsn):
            start = self._starts.get(ends) or self._starts.put(ends, Numbering(tsn, frame[2] - timers.SACK_DELAY))
            start.reached(following, link, Origin(*frame[:3], link.source, link.destination))
        elif ends not in self._starts:
            self._starts.put(ends, Numbering(following, frame[2]))

    def _unseen_way_back(self, frame: Frame, path: Path, tsn: int) -> Link | None:
        """A SACK answers data: unless that came before the capture, or under other addresses, the capture has lost it."""
        own, span = self._by_path.get(path), self._links.spans.get(frame[0])
        if not (own and own.link) or own.is_paired or self.expects_gaps or tsn in self._unpaired_tsns:
            return None
        return own.link.back if span and span.start < frame[2] - timers.SACK_DELAY else None

    def _cut(self, frame: Frame, path: Path, chunk: bytes) -> None:
        direction = self._by_path.get(path)
        if len(chunk) >= _DATA_HEADER.size and chunk[0] == _DATA:
            tsn, ppid = _DATA_HEADER.unpack_from(chunk)
            direction = direction or self._new_path(path, tsn, hash(chunk))
            origin = Origin(*frame[:3], *direction.names)
            self._handler(direction, ppid, chunk[16:], origin)
            self._number(direction, path, tsn, origin)
        if direction and direction.link:
            direction.link.lose(Proof.CUT, frame[2], Origin(*frame[:3], *direction.names))

    def _new_path(self, path: Path, tsn: int, content: int) -> _Direction:
        addresses, header = ends_of(path[:-8]), path[-8:]
        source_port, destination_port, tag = _HEADER.unpack(header)
        direction = self._by_tag.get(header) if tag >= _LEAST_RANDOM else None
        if direction is None or self._seen.get(direction.serial | tsn, content) != content:
            (source, destination), ports = addresses, (source_port, destination_port)
            if same := self._by_ends.get(path[:-4]):
                direction = _Direction(same.association, same.names, ports, same.is_paired)
            else:
                names = self._names.get(source, source), self._names.get(destination, destination)
                direction = _Direction(next(self._serials), names, ports)
            self._by_tag.put(header, direction)
        # Between multi-homed nodes, the two directions may share a path only later.
        back = self._by_ends.get(_way_back(path))
        if back and back is not direction and not (direction.is_paired and back.is_paired):
            joining, known = (back, direction) if direction.is_paired else (direction, back)
            joining.association, joining.names = known.association, known.names[::-1]
            direction.is_paired = back.is_paired = True
        for address, name in zip(addresses, direction.names, strict=True):
            # So that the node has one name in all its associations. Where it has got two already, both are kept.
            if (first := self._names.get(address) or self._names.put(address, name)) != name:
                joined = tuple(dict.fromkeys((*self.names_of(first), *self.names_of(name))))[-limits.PATHS_PER_NODE :]
                for each in joined:
                    self._aliases.put(each, joined)
        self._by_ends.put(path[:-4], direction)
        direction.paths = (*direction.paths[-limits.PATHS_PER_NODE :], path)
        return self._by_path.put(path, direction)

    def _forget(self, path: Path) -> None:
        for direction in filter(None, (self._by_ends.get(path[:-4]), self._by_ends.get(_way_back(path)))):
            for each in direction.paths:
                self._by_path.pop(each, None)
                self._by_ends.pop(each[:-4], None)
                self._by_tag.pop(each[-8:], None)

    def _reassemble(self, direction: _Direction, tsn: int, piece: _Piece) -> bytes:
        """Empty until the message is whole. Its pieces have consecutive TSNs, in whatever order they arrive."""
        self._pieces.put((direction, tsn), piece)
        ends = []
        for step, flag in ((1, _LAST), (-1, _FIRST)):
            for at in range(tsn, tsn + step * limits.FRAGMENTS_PER_MESSAGE, step):
                found = self._pieces.get((direction, at & _TSN_MASK))
                if found is None or found.flags & flag:
                    break
            if found is None or not found.flags & flag:
                return b""
            ends.append(at)
        pieces = [self._pieces.pop((direction, at & _TSN_MASK)) for at in range(ends[1], ends[0] + 1)]
        self._parts.belong_together([each.origin for each in pieces])
        return b"".join(each.data for each in pieces)

    def _give_up(self, piece: _Piece) -> None:
        self._report(finding(CAPTURE_TRUNCATED, piece.origin, "an SCTP message lacks a fragment and was not read"))

    def finish(self) -> None:
        for (direction, tsn), piece in self._pieces.items():
            if piece.flags & _FIRST or (direction, tsn - 1 & _TSN_MASK) not in self._pieces:
                self._give_up(piece)
