"""Peels a frame down to the payloads that some protocol has registered for."""

import struct
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from dataclasses import field
from typing import Final

from dissectors import limits
from dissectors.capture import links
from dissectors.capture.containers import NOT_A_PACKET
from dissectors.capture.fragments import Fragments
from dissectors.capture.frames import Frame, Handler, Payload, origin_of
from dissectors.capture.sctp import Sctp
from dissectors.capture.tcp import MessageSize, Streams
from dissectors.findings import CAPTURE_LIMIT, CAPTURE_TRUNCATED, CAPTURE_UNSUPPORTED, MESSAGE_MALFORMED, finding
from dissectors.model.messages import Origin, new_tuple
from dissectors.model.record import record
from dissectors.model.values import Finding
from dissectors.recent import Recent
from scapy_layers.findings import FindingKind, MalformedError

Heuristic = tuple[Callable[[bytes], bool], Handler]

_TCP: Final = 6
_UDP: Final = 17
_GRE: Final = 47
_AUTHENTICATION_HEADER: Final = 51
_SCTP: Final = 132
_IPV6_OPTIONS: Final = frozenset({0, 43, 60})
_IPV6_FRAGMENT: Final = 44
_IP_IN_IP: Final = {4: links.IPV4, 41: links.IPV6}
_VXLAN_PORTS: Final = frozenset({4789, 8472})
_SCTP_OVER_UDP_PORT: Final = 9899

_RADIO_LINK_TYPES: Final = (147, 149)  # as srsRAN uses them
_RADIO_NAMES: Final = ("mac-", "rlc-", "pdcp-")
_RADIO_MARKS: Final = tuple(f"{name}{system}".encode() for name in _RADIO_NAMES for system in ("lte", "nr"))
_EXPORTED_ADDRESSES: Final = ((20, 22), (21, 23))
_EXPORTED_PORTS: Final = (25, 26)
_EXPORTED_NAMES: Final = {
    "gtpv2": "gtp",
    "nas-eps_plain": "nas-eps",
    "gsm_a_dtap": "sm",
    "gprs-ns": "gb",
    "gprs_ns": "gb",
}

RADIO_LOG: Final = "radio log"
GTP_U: Final = "GTP-U"
IPSEC: Final = "IPsec ESP"
_IP_NAMES: Final = {1: "ICMP", 50: IPSEC, 58: "ICMP"}
_UDP_NAMES: Final = {53: "DNS", 2152: GTP_U, 4500: IPSEC, 5060: "SIP"}
_PPID_NAMES: Final = {20: "HNBAP", 27: "X2AP", 61: "XnAP", 62: "F1AP", 64: "E1AP"}

_IPV4_HEADER: Final = struct.Struct("!BxHHHxB2x8s")
_IPV6_HEADER: Final = struct.Struct("!4xHBx32s")
_MORE_FRAGMENTS: Final = 0x2000
_FRAGMENT_OFFSET: Final = 0x1FFF
_TCP_HEADER: Final = struct.Struct("!HHI4xBB")
_SYN: Final = 2
_PORTS: Final = struct.Struct("!HH")


@record
class Routes:
    """Who reads what, by the number that each carrier gives."""

    link_type: dict[int, Handler] = field(default_factory=dict)
    udp_port: dict[int, Handler] = field(default_factory=dict)
    sctp_ppid: dict[int, Handler] = field(default_factory=dict)
    sctp_port: dict[int, Handler] = field(default_factory=dict)
    tcp_port: dict[int, Handler] = field(default_factory=dict)
    by_name: dict[str, Handler] = field(default_factory=dict)
    message_sizes: dict[Handler, MessageSize] = field(default_factory=dict)
    udp_heuristics: list[Heuristic] = field(default_factory=list)
    stream_heuristics: list[Heuristic] = field(default_factory=list)


def _by_port(table: Mapping[int, Handler], source: int, destination: int) -> Handler | None:
    return table.get(destination) or table.get(source)


def _recognised(heuristics: list[Heuristic], data: bytes) -> Handler | None:
    for recognises, handler in heuristics:
        if recognises(data):
            return handler
    return None


class Peeler:
    def __init__(self, routes: Routes, report: Callable[[Finding], None], other: Counter[str]) -> None:
        self.first_radio_frame: Origin | None = None
        self._routes = routes
        self._report = report
        self._other = other
        self._sctp = Sctp(report, routes.sctp_ppid, self._without_known_ppid)
        self._streams = Streams(report)
        self._stream_handlers: Recent[Hashable, Handler] = Recent(limits.STREAMS)
        self._fragments = Fragments(self._incomplete)

    def feed(self, frame: Frame) -> None:
        link_type, data = frame[3], frame[4]
        if link_type in self._routes.link_type:
            self._routes.link_type[link_type](Payload(Origin(*frame[:3]), data, frame[0]))
        elif (link := links.LINK_TYPES.get(link_type)) or link_type == links.EXPORTED_PDU:
            try:
                if link:
                    ether_type, at = link(data)
                    self._network(frame, data, ether_type, at, 0)
                else:
                    self._exported(frame, *links.exported_pdu(data))
            except (IndexError, struct.error):
                self._once(frame, "cut headers", CAPTURE_TRUNCATED, "frames end inside their headers: snap length?")
        elif link_type in _RADIO_LINK_TYPES:
            self.radio_log(Origin(*frame[:3]))
        elif link_type != NOT_A_PACKET:
            text = f"link type {link_type} is not read; if it holds bare messages, name them with --decode-as"
            self._once(frame, f"link type {link_type}", CAPTURE_UNSUPPORTED, text)

    def radio_log(self, origin: Origin) -> None:
        """Count a frame that only Wireshark can peel."""
        self._other[RADIO_LOG] += 1
        self.first_radio_frame = self.first_radio_frame or origin

    def _exported(self, frame: Frame, name: str, tags: dict[int, bytes], at: int) -> None:
        data = frame[4]
        source, destination = (tags.get(ipv4) or tags.get(ipv6, b"") for ipv4, ipv6 in _EXPORTED_ADDRESSES)
        has_addresses = len(source) == len(destination) in (4, 16)
        origin = origin_of(frame, source + destination) if has_addresses else Origin(*frame[:3])
        ports = [int.from_bytes(tags.get(tag, b"")) for tag in _EXPORTED_PORTS]
        if handler := self._routes.by_name.get(_EXPORTED_NAMES.get(name, name)):
            ends = frozenset(zip((source, destination), ports, strict=True))
            handler(Payload(origin, data[at:], (frame[0], ends), *ports))
        elif name in ("ip", "ipv6", "eth", "eth_withoutfcs"):
            self._network(frame, data[at:], *links.LINK_TYPES[1 if "eth" in name else 101](data[at:]), 1)
        elif "rrc" in name or name.startswith(_RADIO_NAMES) or data.startswith(_RADIO_MARKS, at + 8):
            self.radio_log(origin)
        else:
            self._other[f"exported {name[:20]}" if len(self._other) < limits.NAMED_PROTOCOLS else "exported"] += 1

    def finish(self) -> None:
        self._fragments.finish()
        self._sctp.finish()
        for key, origin, message in self._streams.finish():
            if handler := self._stream_handlers.get(key):
                handler(Payload(origin, message, key))

    def _once(self, frame: Frame, name: str, kind: FindingKind, text: str) -> None:
        """Count a frame that is not read, and report the first of its kind."""
        self._other[name] += 1
        if self._other[name] == 1:
            self._report(finding(kind, Origin(*frame[:3]), text))

    def _network(self, frame: Frame, data: bytes, ether_type: int, at: int, depth: int) -> None:
        if depth > limits.TUNNEL_DEPTH:
            self._once(frame, "nested tunnels", CAPTURE_LIMIT, f"tunnels nested over {limits.TUNNEL_DEPTH} deep")
            return
        if ether_type == links.IPV4:
            first, length, identification, fragment, protocol, addresses = _IPV4_HEADER.unpack_from(data, at)
            start, end = at + 4 * (first & 15), at + length if length else len(data)  # 0: segmentation offload
            fragment &= _MORE_FRAGMENTS | _FRAGMENT_OFFSET
        elif ether_type == links.IPV6:
            length, protocol, addresses = _IPV6_HEADER.unpack_from(data, at)
            start, end, fragment = at + 40, at + 40 + length, 0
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
        if fragment:
            offset = 8 * (fragment & _FRAGMENT_OFFSET)
            if end <= len(data):
                key, is_last = (addresses, identification, protocol), not fragment & _MORE_FRAGMENTS
                whole = self._fragments.add(Origin(*frame[:3]), key, protocol, offset, is_last, data[start:end])
                if whole is None:
                    return
                data, start, end = whole, 0, len(whole)
            elif offset:
                return
        while protocol == _AUTHENTICATION_HEADER:
            protocol, start = data[start], start + 8 + 4 * data[start + 1]
        if protocol == _SCTP:
            self._sctp_packet(frame, addresses, data, start, end)
        elif protocol == _UDP:
            self._udp(frame, addresses, data, start, end, depth)
        elif protocol == _TCP:
            self._tcp(frame, addresses, data, start, end)
        elif protocol == _GRE:
            self._network(frame, data, *links.gre(data, start), depth + 1)
        elif protocol in _IP_IN_IP:
            self._network(frame, data, _IP_IN_IP[protocol], start, depth + 1)
        else:
            self._other[_IP_NAMES.get(protocol, "other IP")] += 1

    def _udp(self, frame: Frame, addresses: bytes, data: bytes, start: int, end: int, depth: int) -> None:
        source, destination = _PORTS.unpack_from(data, start)
        start, by_port = start + 8, self._routes.udp_port
        if destination in _VXLAN_PORTS and source not in by_port:
            self._network(frame, data, *links.vxlan(data, start), depth + 1)
            return
        handler = by_port.get(destination) or by_port.get(source)
        if handler is None:
            if _SCTP_OVER_UDP_PORT in (source, destination):
                self._sctp_packet(frame, addresses, data, start, end)
            elif name := _UDP_NAMES.get(destination) or _UDP_NAMES.get(source):
                self._other[name] += 1
            elif data.startswith(_RADIO_MARKS, start):
                self.radio_log(Origin(*frame[:3]))
            elif not (handler := _recognised(self._routes.udp_heuristics, data[start:end])):
                self._other["other UDP"] += 1
        if handler:
            origin = origin_of(frame, addresses)
            if end > len(data):
                self._snapped(origin)
            else:
                handler(new_tuple(Payload, (origin, data[start:end], origin.source, source, destination)))

    def _tcp(self, frame: Frame, addresses: bytes, data: bytes, start: int, end: int) -> None:
        source, destination, sequence, offset, flags = _TCP_HEADER.unpack_from(data, start)
        key, segment = (addresses, source, destination), data[start + 4 * (offset >> 4) : end]
        handler = self._stream_handlers.get(key) or _by_port(self._routes.tcp_port, source, destination)
        handler = handler or _recognised(self._routes.stream_heuristics, segment)
        if handler is None:
            self._other["TCP"] += 1
        elif flags & _SYN:
            self._streams.restart(key)
        elif end > len(data):
            self._snapped(origin_of(frame, addresses))
        elif segment:
            self._stream_handlers.put(key, handler)
            size = self._routes.message_sizes[handler]
            for origin, message in self._streams.messages(origin_of(frame, addresses), key, sequence, segment, size):
                handler(Payload(origin, message, key, source, destination))

    def _sctp_packet(self, frame: Frame, addresses: bytes, data: bytes, start: int, end: int) -> None:
        try:
            self._sctp.feed(frame, addresses, data[start:end])
        except MalformedError as error:
            if end <= len(data):
                self._report(finding(MESSAGE_MALFORMED, origin_of(frame, addresses), str(error)))
        if end > len(data):
            self._snapped(origin_of(frame, addresses))

    def _without_known_ppid(self, ppid: int, payload: Payload) -> None:
        handler = _by_port(self._routes.sctp_port, payload.source_port, payload.destination_port)
        if handler := handler or _recognised(self._routes.stream_heuristics, payload.data):
            handler(payload)
        else:
            self._other[_PPID_NAMES.get(ppid, "other SCTP")] += 1

    def _snapped(self, origin: Origin) -> None:
        text = "a signalling frame was captured in part, and that message is lost: capture with a larger snap length"
        self._report(finding(CAPTURE_TRUNCATED, origin, text))

    def _incomplete(self, origin: Origin, protocol: int, first: bytes) -> None:
        ports = _PORTS.unpack_from(first.ljust(4, b"\0"))
        if protocol == _SCTP or (protocol == _UDP and _by_port(self._routes.udp_port, *ports)):
            self._report(
                finding(CAPTURE_TRUNCATED, origin, "a signalling packet lacks an IP fragment and was not read")
            )
