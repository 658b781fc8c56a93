"""Counts GTP-U packets by tunnel, in memory that does not grow with them.

    meter = Meter(report)
    walker = Walker(options, take, report, meter, Intervals(meter).take)
    ...
    traffic = meter.finish()

Rows wait in a buffer and are summed a window at a time. Windows depend only on the rows, not on how those came in.
"""

import io
import socket
import struct
from bisect import bisect_right
from collections.abc import Callable
from math import inf
from typing import Final

from dissectors.capture.frames import Frame, address_text
from dissectors.capture.user_plane import rows
from dissectors.capture.user_plane.gtpu import TAP_OCTETS
from dissectors.model import limits
from dissectors.model.findings import CAPTURE_LIMIT, CAPTURE_TRUNCATED, finding
from dissectors.model.links import Origin
from dissectors.model.values import Finding
from dissectors.model.words import counted
from dissectors.usage import sums
from dissectors.usage.notices import named_end, unreachable_end
from dissectors.usage.traffic import TCP, Bounce, Hop, Lane, Notice, Place, Tally, Traffic
from scapy_layers.findings import FindingKind

_END: Final = struct.Struct("<4s16sI")  # rows.TUNNEL_END
_HOP: Final = struct.Struct("<4s16sI16sI")  # rows.HOP
_PLACE: Final = struct.Struct("<dQI")

# NumPy takes as long to import as this many packets take without it; in a large file, the first few promise them.
_PACKETS_THAT_PAY: Final = 8192
_PROMISING_PACKETS: Final = 256
_LARGE_FILE_OCTETS: Final = 2**24

_UNREADABLE: Final = CAPTURE_TRUNCATED, "{} not counted: the GTP-U headers are cut short or damaged"
_NO_ROOM: Final = CAPTURE_LIMIT, "{} not counted: the capture has too many tunnels"


def _end(address: str, teid: int) -> bytes:
    octets = socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)
    return _END.pack(teid.to_bytes(4), octets, len(octets))


def _hop(octets: bytes) -> Hop:
    teid, address, size, source, qfi = _HOP.unpack(octets)
    ends = address_text(address[:size]), address_text(source[:size])
    return Hop(ends[0], int.from_bytes(teid), ends[1], None if qfi == rows.NO_QFI else qfi)


def _part(data: memoryview, row: int, part: slice) -> bytes:
    at = row * rows.ROW.size
    return bytes(data[at + part.start : at + part.stop])


class Meter:
    def __init__(self, report: Callable[[Finding], None]) -> None:
        """`report` hears, at the end, of packets that could not be counted."""
        self._report = report
        self.has_packets = False
        self._files: list[str] = []
        self._file_numbers: dict[str, int] = {}
        self._buffer = io.BytesIO()  # written over for each window; the rows end at its position
        self._rows = 0
        self._dropped = 0  # rows that have left the buffer
        self._summed = 0  # rows that are summed; the last of them are still in the buffer
        self._boundaries: dict[bytes, list[tuple[int, float]]] = {}  # by tunnel end: the rows before each, and its time
        self._new_boundaries: list[tuple[int, bytes]] = []
        self._lanes: dict[tuple[bytes, float, bytes, bytes], Lane] = {}
        self._notices: dict[tuple[object, ...], Notice] = {}
        self._bounces: dict[tuple[object, ...], Bounce] = {}
        self._untunnelled: dict[tuple[bytes, str, bytes], Tally] = {}  # by source and tap
        self._bins = self._flows = 0
        self._lost: dict[tuple[FindingKind, str], tuple[Origin, int]] = {}
        self._has_numpy = False

    def begin_interval(self, address: str, teid: int, time: float) -> None:
        """Packets to this tunnel end that follow the present frame go into new lanes, with `time` as their `since`.

        Call it while the signalling is read, wherever the packets before must be told exactly from those after: when
        the end is given to a bearer or taken from it, and when the filters that its packets are held against change.
        """
        end, position = _end(address, teid), self._rows
        boundaries = self._boundaries.setdefault(end, [])
        if boundaries and boundaries[-1][0] == position:
            boundaries.pop()
        elif position > self._summed:
            self._new_boundaries.append((position, end))
        boundaries.append((position, time))

    def finish(self) -> Traffic:
        """Ends the counting."""
        if self._rows > self._summed:
            self._sum(self._rows, self._rows)
        for (kind, text), (origin, count) in self._lost.items():
            self._report(finding(kind, origin, text.format(counted(count, "user-plane packet")), severity="note"))
        traffic = Traffic(notices=list(self._notices.values()), bounces=list(self._bounces.values()))
        for (source, *_), tally in self._untunnelled.items():
            traffic.untunnelled.setdefault(address_text(source), []).append(tally)
        for lane in self._lanes.values():
            traffic.by_end.setdefault((lane.hop.address, lane.hop.teid), []).append(lane)
        return traffic

    # What follows is `rows.Sink`, for the readers and the peeler.

    def file_number(self, name: str) -> int:
        if name not in self._file_numbers:
            self._file_numbers[name] = len(self._files)
            self._files.append(name)
        return self._file_numbers[name]

    def add(self, added: bytes, /) -> None:
        self.has_packets = True
        self._rows += self._buffer.write(added) // rows.ROW.size
        while self._rows >= (end := self._summed + limits.SUMMED_PACKETS) + limits.COMPARED_PACKETS:
            self._sum(end, end + limits.COMPARED_PACKETS)

    def signal(self, origin: Origin, message: bytes) -> None:
        if (named := named_end(origin, message)) is None:
            return
        since = self._since(_end(*named[1:]), self._rows)
        if len(self._notices) < limits.TUNNEL_NOTICES:
            self._notices.setdefault((named, since, origin.source), Notice(*named, since, origin))

    def unreachable(self, origin: Origin, message: bytes) -> None:
        if (named := unreachable_end(origin, message)) is None:
            return
        key = named, named[2] and self._since(_end(named[1], named[2]), self._rows), origin.destination
        if key not in self._bounces and len(self._bounces) < limits.TUNNEL_NOTICES:
            self._bounces[key] = Bounce(*named, origin, origin.time)
        if bounce := self._bounces.get(key):
            bounce.count, bounce.last_time = bounce.count + 1, origin.time

    def untunnelled(self, frame: Frame, source: bytes, octets: int) -> None:
        file, number, time, link_type, data = frame
        key = source, file, data[: TAP_OCTETS.get(link_type, 0)]
        if key not in self._untunnelled and len(self._untunnelled) < limits.UNTUNNELLED_SOURCES:
            self._untunnelled[key] = Tally((file, number, time), time)
        if tally := self._untunnelled.get(key):
            tally.add(rows.OTHER, 1, octets, time)

    def unreadable(self, origin: Origin) -> None:
        self._lose(_UNREADABLE, origin, 1)

    def wants_batches(self, file_octets: int) -> bool:
        self._has_numpy |= self._rows >= (
            _PROMISING_PACKETS if file_octets >= _LARGE_FILE_OCTETS else _PACKETS_THAT_PAY
        )
        return self._has_numpy

    def _since(self, end: bytes, position: int) -> float:
        boundaries = self._boundaries.get(end, ())
        at = bisect_right(boundaries, (position, inf))
        return boundaries[at - 1][1] if at else -inf

    def _lose(self, why: tuple[FindingKind, str], origin: Origin, packets: int) -> None:
        first, count = self._lost.get(why, (origin, 0))
        self._lost[why] = first, count + packets

    def _sum(self, end: int, compared: int) -> None:
        """Sums the rows up to `end`, looking ahead up to `compared`."""
        summed, start = sums.summed, self._dropped
        if self.wants_batches(0):
            from dissectors.usage.batch_sums import summed
        whole, kept = self._buffer.getbuffer()[: self._buffer.tell()], max(start, end - limits.COMPARED_PACKETS)
        data = whole[: (compared - start) * rows.ROW.size]
        boundaries = [(position - start, tunnel) for position, tunnel in self._new_boundaries if position < end]
        self._take(data, summed(sums.Window(data, range(self._summed - start, end - start), boundaries)))
        rest = whole[(kept - start) * rows.ROW.size :]
        whole[: len(rest)] = rest
        self._buffer.seek(len(rest))
        self._summed, self._dropped = end, kept
        del self._new_boundaries[: len(boundaries)]
        if self._bins > limits.TRAFFIC_BINS:
            self._coarsen()

    def _place(self, data: memoryview, at: int) -> Place:
        time, frame, file = _PLACE.unpack_from(data, at * rows.ROW.size)
        return self._files[file], frame, time

    def _lane(self, data: memoryview, first: int, leader: int, before: int) -> Lane | None:
        """None past the limit."""
        row = _part(data, first, slice(0, rows.ROW.size))
        others = (b"", b"") if leader == sums.NO_ROW else (_part(data, leader, rows.HOP), _part(data, before, rows.HOP))
        key = row[rows.HOP], self._since(row[rows.TUNNEL_END], self._dropped + first), *others
        if key in self._lanes or len(self._lanes) >= limits.LANES:
            return self._lanes.get(key)
        hop, place, echo_of = (
            _hop(key[0]),
            self._place(data, first),
            tuple(map(_hop, filter(None, dict.fromkeys(others)))),
        )
        lane = self._lanes[key] = Lane(hop, key[1], echo_of, Origin(*place, hop.source, hop.address), place[2])
        return lane

    def _take(self, data: memoryview, found: sums.Sums) -> None:
        lanes = [self._lane(data, *each) for each in found.lanes]
        self._bins -= sum(len(lane.series) for lane in set(lanes) if lane)
        for number, slot, packets, octets in found.bins:
            if lane := lanes[number]:
                lane.series.add(slot, packets, octets)
        self._bins += sum(len(lane.series) for lane in set(lanes) if lane)
        for number, first, last, packets, octets, latest in found.flows:
            if (lane := lanes[number]) is None:
                self._lose(_NO_ROOM, Origin(*self._place(data, first)), packets)
                continue
            lane.packets += packets
            lane.octets += octets
            lane.last_time = max(lane.last_time, latest)
            flow = _part(data, first, rows.FLOW)
            key = flow[: rows.PURPOSE] + b"\0" + flow[rows.PURPOSE + 1 :]
            if key not in lane.tallies and len(lane.tallies) < limits.FLOWS_PER_LANE and self._flows < limits.FLOWS:
                lane.tallies[key] = Tally(self._place(data, first), latest)
                self._flows += 1
            if tally := lane.tallies.get(key):
                tally.add(flow[rows.PURPOSE], packets, octets, latest)
                for row in (first, last) if flow[1] == TCP and flow[rows.PURPOSE] != rows.CALL else ():
                    tally.acknowledge(*rows.TCP_ACK.unpack_from(data, row * rows.ROW.size))

    def _coarsen(self) -> None:
        """The longest series give way, so a short burst keeps its detail."""
        every = [lane.series for lane in self._lanes.values()]
        while self._bins > limits.TRAFFIC_BINS * 3 // 4 and (longest := max(map(len, every))) > 1:
            for series in every:
                if 2 * len(series) > longest:
                    series.coarsen()
            self._bins = sum(map(len, every))
