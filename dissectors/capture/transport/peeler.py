"""Peels a frame down to the payloads that some protocol has registered for."""

import struct
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Final

from dissectors.capture import link_layers
from dissectors.capture.frames import NOT_A_PACKET, Frame, Payload, origin_of
from dissectors.capture.parts import Parts
from dissectors.capture.transport import exported, mirrors
from dissectors.capture.transport.fragments import Fragments
from dissectors.capture.transport.routes import (
    GTP_U,
    IP_NAMES,
    RADIO_LOG,
    RADIO_MARKS,
    UDP_NAMES,
    Routes,
    by_port,
    recognised,
)
from dissectors.capture.transport.sctp import Sctp
from dissectors.capture.transport.segments import Segments
from dissectors.capture.user_plane import gtpu
from dissectors.capture.user_plane.rows import ROW, RUN, Sink, times_of
from dissectors.model import limits
from dissectors.model.findings import CAPTURE_LIMIT, CAPTURE_TRUNCATED, CAPTURE_UNSUPPORTED, MESSAGE_MALFORMED, finding
from dissectors.model.links import Links, Origin, Proof
from dissectors.model.values import Finding
from scapy_layers.findings import FindingKind, MalformedError

_TCP: Final = 6
_UDP: Final = 17
_ICMP: Final = (1, 58)
_GRE: Final = 47
_SCTP: Final = 132
_IPV6_OPTIONS: Final = frozenset({0, 43, 60})
_EXTENSION_UNITS: Final = {**dict.fromkeys(_IPV6_OPTIONS, 8), 51: 4}  # of their lengths; 51 is IPsec's AH
_BEFORE_GTP_U: Final = frozenset({_UDP, *_EXTENSION_UNITS})
_IPV6_FRAGMENT: Final = 44
_IP_IN_IP: Final = {4: link_layers.IPV4, 41: link_layers.IPV6}
_SCTP_OVER_UDP_PORT: Final = 9899

_RADIO_LINK_TYPES: Final = (147, 149)  # as srsRAN uses them

SNAP_LENGTH: Final = "snap length"

_IPV4_HEADER: Final = struct.Struct("!BxHHHBB2x8s")
_IPV6_HEADER: Final = struct.Struct("!4xHBB32s")
_MORE_FRAGMENTS: Final = 0x2000
_FRAGMENT_OFFSET: Final = 0x1FFF
_UDP_HEADER: Final = struct.Struct("!HHH")
_PORTS: Final = struct.Struct("!HH")

_Outer = tuple[int, int]  # the TTL and the identification, which tell two sights of one packet from two packets


def _behind_extensions(data: bytes, protocol: int, start: int) -> tuple[int, int]:
    while protocol in _EXTENSION_UNITS:
        protocol, start = data[start], start + 8 + _EXTENSION_UNITS[protocol] * data[start + 1]
    return protocol, start


class Peeler:
    def __init__(
        self,
        routes: Routes,
        links: Links,
        report: Callable[[Finding], None],
        other: Counter[str],
        sink: Sink | None = None,
        catch_up: Callable[[], None] = lambda: None,
    ) -> None:
        """`catch_up` is called before `sink` hears of a packet, for handlers that put their work off."""
        self._catch_up = catch_up
        self.frames = 0
        self._links = links
        self._sink = sink
        self.first_radio_frame: Origin | None = None
        self._routes = routes
        self._link_layers = {
            number: link for number, link in link_layers.LINK_TYPES.items() if number not in routes.link_type
        }
        self._report = report
        self._other = other
        self._exported = exported.ExportedPdus(routes, other, self.radio_log, sink)
        self.parts = Parts()
        self._sctp = Sctp(routes, links, report, other, self.parts)
        self.names_of = self._sctp.names_of
        self._tcp = Segments(routes, links, report, other, self._snapped, self.parts)
        self._fragments = Fragments(self._incomplete, self.parts)

    def feed_all(self, frames: Iterable[Frame]) -> None:
        known = self._link_layers
        for frame in frames:
            file, _, time, link_type, data = frame
            if link_type == RUN and self._sink:
                self._run(self._sink, file, data)
                continue
            if link_type != NOT_A_PACKET:
                self._links.reach(file, time)
            self.frames += 1
            try:
                if link_type in known:
                    ether_type, at = known[link_type](data, 0)
                    self._network(frame, data, ether_type, at, 0)
                else:
                    self._without_link(frame)
            except (IndexError, struct.error):
                self._cut_headers(frame)

    def _run(self, sink: Sink, file: str, rows: bytes) -> None:
        times = times_of(rows)
        self._links.reach(file, times[0])
        self._links.reach(file, max(times))
        self._other[GTP_U] += len(rows) // ROW.size
        self.frames += len(rows) // ROW.size
        self._catch_up()
        sink.add(rows)

    def _without_link(self, frame: Frame) -> None:
        _, _, _, link_type, data = frame
        if link_type in self._routes.link_type:
            self._routes.link_type[link_type](Payload(Origin(*frame[:3]), data, self.log_of(frame[0])))
        elif link_type == exported.LINK_TYPE:
            self._catch_up()  # it may hold GTP-U
            if packet := self._exported.feed(frame, self.log_of(frame[0])):
                link_type, data = packet
                self._network(frame, data, *link_layers.LINK_TYPES[link_type](data, 0), 0)
        elif link_type in _RADIO_LINK_TYPES:
            if link_layers.is_pktap(data):
                self._network(
                    (*frame[:3], link_layers.PKTAP, data), data, *link_layers.LINK_TYPES[link_layers.PKTAP](data, 0), 0
                )
            else:
                self.radio_log(Origin(*frame[:3]))
        elif link_type != NOT_A_PACKET:
            text = f"link type {link_type} is not read; if it holds bare messages, name them with --decode-as"
            self._once(frame, f"link type {link_type}", CAPTURE_UNSUPPORTED, text)

    def continues(self, name: str, earlier: str) -> None:
        self._links.rings[name] = self.log_of(earlier)

    def expect_gaps(self) -> None:
        self._tcp.reassembly.expects_gaps = self._sctp.expects_gaps = True

    def log_of(self, file: str) -> str:
        """A log has no addresses to tell whose it is, so its file stands for them: in a ring buffer, the first."""
        return self._links.rings.get(file, file)

    def radio_log(self, origin: Origin) -> None:
        """Count a frame that only Wireshark can peel."""
        self._other[RADIO_LOG] += 1
        self.first_radio_frame = self.first_radio_frame or origin

    def finish(self) -> None:
        self._fragments.finish()
        self._sctp.finish()
        self._tcp.finish()

    def _once(self, frame: Frame, name: str, kind: FindingKind, text: str) -> None:
        """Count a frame that is not read, and report the first of its kind."""
        self._other[name] += 1
        if self._other[name] == 1:
            self._report(finding(kind, Origin(*frame[:3]), text))

    def _cut_headers(self, frame: Frame) -> None:
        if frame[4]:
            self._once(frame, "cut headers", CAPTURE_TRUNCATED, f"frames end inside their headers: {SNAP_LENGTH}?")
        else:
            self._other["empty"] += 1

    def _network(self, frame: Frame, data: bytes, ether_type: int, at: int, depth: int) -> None:
        if ether_type == link_layers.IPV4:
            first, length, identification, fragment, ttl, protocol, addresses = _IPV4_HEADER.unpack_from(data, at)
            start, end = at + 4 * (first & 15), at + length if length else len(data)  # 0: segmentation offload
            fragment &= _MORE_FRAGMENTS | _FRAGMENT_OFFSET
        elif ether_type == link_layers.IPV6:
            length, protocol, ttl, addresses = _IPV6_HEADER.unpack_from(data, at)
            identification = 0
            start, end, fragment = at + 40, at + 40 + length if length else len(data), 0  # offload, or a jumbogram
            while protocol in _IPV6_OPTIONS:
                protocol, start = data[start], start + 8 + 8 * data[start + 1]
            if protocol == _IPV6_FRAGMENT:
                protocol, fragment, identification = struct.unpack_from("!BxHI", data, start)
                fragment, start = fragment >> 3 | _MORE_FRAGMENTS * (fragment & 1), start + 8  # as IPv4 has it
        else:
            self._other["not IP"] += 1
            return
        if start > len(data):
            raise IndexError
        uncounted: _Outer | None = ttl, identification
        if fragment or protocol in _EXTENSION_UNITS:
            if self._sink and protocol in _BEFORE_GTP_U and not fragment & _FRAGMENT_OFFSET:
                outer = ttl, identification & 0xFFFF
                self._count(self._sink, frame, addresses, outer, protocol, data[start:end], end - start)
            offset, uncounted = 8 * (fragment & _FRAGMENT_OFFSET), None
            if fragment and end <= len(data):
                key, is_last = (addresses, identification, protocol), not fragment & _MORE_FRAGMENTS
                whole = self._fragments.add(
                    origin_of(frame, addresses), key, protocol, offset, is_last, data[start:end]
                )
                if whole is None:
                    return
                data, start, end = whole, 0, len(whole)
            elif offset:
                return
            protocol, start = _behind_extensions(data, protocol, start)
        if protocol == _SCTP:
            self._sctp_packet(frame, addresses, data, start, end)
        elif protocol == _UDP:
            self._udp(frame, addresses, uncounted, data, start, end, depth)
        elif protocol == _TCP:
            self._untunnelled(frame, addresses, end - start)
            self._tcp.feed(frame, addresses, data, start, end)
        elif protocol == _GRE:
            self._tunnelled(frame, data, *mirrors.gre(data, start), depth)
        elif protocol in _IP_IN_IP:
            self._tunnelled(frame, data, _IP_IN_IP[protocol], start, depth)
        else:
            self._other[IP_NAMES.get(protocol, "other IP")] += 1
            if protocol in _ICMP and self._sink:
                self._catch_up()
                self._sink.unreachable(origin_of(frame, addresses), data[start:end])

    def _untunnelled(self, frame: Frame, addresses: bytes, size: int) -> None:
        if self._sink:
            half = len(addresses) // 2
            self._sink.untunnelled(frame, addresses[:half], size + (20 if half == 4 else 40))

    def _tunnelled(self, frame: Frame, data: bytes, ether_type: int, at: int, depth: int) -> None:
        if depth < limits.TUNNEL_DEPTH:
            self._network(frame, data, ether_type, at, depth + 1)
        else:
            self._once(frame, "nested tunnels", CAPTURE_LIMIT, f"tunnels nested over {limits.TUNNEL_DEPTH} deep")

    def _count(
        self, sink: Sink, frame: Frame, addresses: bytes, outer: _Outer, protocol: int, data: bytes, size: int
    ) -> None:
        """GTP-U is counted by its first fragment, as a capture filter on the port drops the others."""
        try:
            protocol, at = _behind_extensions(data, protocol, 0)
            source, destination, length = _UDP_HEADER.unpack_from(data, at)
        except (IndexError, struct.error):
            return
        if protocol != _UDP:
            return
        message, is_routed = data[at + 8 :], by_port(self._routes.udp_port, source, destination)
        is_version_0 = destination == gtpu.VERSION_0_PORT and gtpu.is_version_0(message)
        if is_version_0 or (by_port(UDP_NAMES, source, destination) == GTP_U and not is_routed):
            self._catch_up()
            gtpu.count(sink, frame, addresses, outer, message, (length or size - at) - 8)

    def _udp(
        self, frame: Frame, addresses: bytes, uncounted: _Outer | None, data: bytes, start: int, end: int, depth: int
    ) -> None:
        source, destination = _PORTS.unpack_from(data, start)
        handler = by_port(self._routes.udp_port, source, destination)
        if (handler is None or destination == gtpu.VERSION_0_PORT) and uncounted and self._sink:
            self._count(self._sink, frame, addresses, uncounted, _UDP, data[start:end], end - start)
        start += 8
        if handler is None:
            if (mirror := mirrors.UDP_MIRRORS.get(destination)) and (peeled := mirror(data, start)):
                self._tunnelled(frame, data, *peeled, depth)
            elif _SCTP_OVER_UDP_PORT in (source, destination):
                self._sctp_packet(frame, addresses, data, start, end)
            elif name := by_port(UDP_NAMES, source, destination):
                self._other[name] += 1
            elif data.startswith(RADIO_MARKS, start):
                self.radio_log(Origin(*frame[:3]))
            elif not (handler := recognised(self._routes.udp_heuristics, data[start:end])):
                self._other["other UDP"] += 1
                self._untunnelled(frame, addresses, end - start + 8)
        if handler:
            origin = origin_of(frame, addresses)
            if end > len(data):
                self._links.of(self._routes.names[handler], origin).lose(Proof.CUT, origin.time, origin)
                self._snapped(origin)
            else:
                handler(Payload(origin, data[start:end], origin.source, source, destination))

    def _sctp_packet(self, frame: Frame, addresses: bytes, data: bytes, start: int, end: int) -> None:
        try:
            self._sctp.feed(frame, addresses, data[start:end], is_cut=end > len(data))
        except MalformedError as error:
            self._report(finding(MESSAGE_MALFORMED, origin_of(frame, addresses), str(error)))
        if end > len(data):
            self._snapped(origin_of(frame, addresses))

    def _snapped(self, origin: Origin) -> None:
        text = f"a signalling frame was captured in part, and that message is lost: capture with a larger {SNAP_LENGTH}"
        self._report(finding(CAPTURE_TRUNCATED, origin, text))

    def _incomplete(self, origin: Origin, protocol: int, first: bytes) -> None:
        try:
            protocol, start = _behind_extensions(first, protocol, 0)
        except IndexError:
            return
        ports = _PORTS.unpack_from(first[start:].ljust(4, b"\0"))
        handler = by_port(self._routes.udp_port, *ports) if protocol == _UDP else None
        if handler:
            self._links.of(self._routes.names[handler], origin).lose(Proof.CUT, origin.time, origin)
        if handler or protocol == _SCTP:
            self._report(
                finding(CAPTURE_TRUNCATED, origin, "a signalling packet lacks an IP fragment and was not read")
            )
