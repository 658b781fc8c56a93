"""Peels a frame down to the payloads that some protocol has registered for."""

import socket
import struct
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Final

from dissectors import limits
from dissectors.capture import links
from dissectors.capture.containers import NOT_A_PACKET
from dissectors.capture.fragments import Fragments
from dissectors.capture.frames import Frame, Payload
from dissectors.capture.sctp import Sctp
from dissectors.findings import CAPTURE_LIMIT, CAPTURE_TRUNCATED, CAPTURE_UNSUPPORTED, MESSAGE_MALFORMED, finding
from dissectors.model.messages import Origin
from dissectors.model.values import Finding
from scapy_layers.findings import FindingKind, MalformedError

Handler = Callable[[Payload], None]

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

USER_PLANE: Final = "GTP-U"
IPSEC: Final = "IPsec ESP"
_IP_NAMES: Final = {1: "ICMP", _TCP: "TCP", 50: IPSEC, 58: "ICMP"}
_UDP_NAMES: Final = {53: "DNS", 2152: USER_PLANE, 4500: IPSEC, 5060: "SIP", 8805: "PFCP", 3386: "GTPv0"}
_PPID_NAMES: Final = {3: "M3UA", 4: "SUA", 19: "RUA", 20: "HNBAP", 27: "X2AP", 46: "Diameter", 60: "NGAP", 62: "F1AP"}

_IPV4_HEADER: Final = struct.Struct("!BxHHHxB")
_PORTS: Final = struct.Struct("!HH")


@dataclass
class Routes:
    """Who reads what, by the number that each carrier gives."""

    link_type: dict[int, Handler] = field(default_factory=dict)
    udp_port: dict[int, Handler] = field(default_factory=dict)
    sctp_ppid: dict[int, Handler] = field(default_factory=dict)
    sctp_port: dict[int, Handler] = field(default_factory=dict)


@lru_cache(maxsize=4096)
def address_text(octets: bytes) -> str:
    return socket.inet_ntop(socket.AF_INET if len(octets) == 4 else socket.AF_INET6, octets)


def _by_port(table: Mapping[int, Handler], source: int, destination: int) -> Handler | None:
    return table.get(destination) or table.get(source)


class Peeler:
    def __init__(self, routes: Routes, report: Callable[[Finding], None], other: Counter[str]) -> None:
        self._routes = routes
        self._report = report
        self._other = other
        self._sctp = Sctp(report)
        self._fragments = Fragments(self._incomplete)

    def feed(self, frame: Frame) -> None:
        file, number, time, link_type, data = frame
        if handler := self._routes.link_type.get(link_type):
            handler(Payload(Origin(file, number, time), data, file))
        elif link := links.LINK_TYPES.get(link_type):
            try:
                ether_type, at = link(data)
                self._network(frame, data, ether_type, at, 0)
            except (IndexError, struct.error):
                self._once(frame, "cut headers", CAPTURE_TRUNCATED, "frames end inside their headers: snap length?")
        elif link_type != NOT_A_PACKET:
            text = f"link type {link_type} is not read; if it holds bare messages, name them with --decode-as"
            self._once(frame, f"link type {link_type}", CAPTURE_UNSUPPORTED, text)

    def finish(self) -> None:
        self._fragments.finish()
        self._sctp.finish()

    def _once(self, frame: Frame, name: str, kind: FindingKind, text: str) -> None:
        """Count a frame that is not read, and report the first of its kind."""
        self._other[name] += 1
        if self._other[name] == 1:
            self._report(finding(kind, Origin(*frame[:3]), text))

    def _network(self, frame: Frame, data: bytes, ether_type: int, at: int, depth: int) -> None:
        if depth > limits.TUNNEL_DEPTH:
            self._once(frame, "nested tunnels", CAPTURE_LIMIT, f"tunnels nested over {limits.TUNNEL_DEPTH} deep")
            return
        offset = more = 0
        if ether_type == links.IPV4:
            first, length, identification, fragment, protocol = _IPV4_HEADER.unpack_from(data, at)
            addresses = data[at + 12 : at + 20]
            start, end = at + 4 * (first & 15), at + length if length else len(data)  # 0: segmentation offload
            if fragment & 0x3FFF:
                offset, more = 8 * (fragment & 0x1FFF), fragment & 0x2000
        elif ether_type == links.IPV6:
            protocol, addresses, identification = data[at + 6], data[at + 8 : at + 40], 0
            start, end = at + 40, at + 40 + (data[at + 4] << 8 | data[at + 5])
            while protocol in _IPV6_OPTIONS:
                protocol, start = data[start], start + 8 + 8 * data[start + 1]
            if protocol == _IPV6_FRAGMENT:
                protocol, fragment, identification = struct.unpack_from("!BxHI", data, start)
                offset, more, start = fragment & 0xFFF8, fragment & 1, start + 8
        else:
            self._other["not IP"] += 1
            return
        if start > len(data) or len(addresses) not in (8, 32):
            raise IndexError
        if (offset or more) and end <= len(data):
            key = (addresses, identification, protocol)
            whole = self._fragments.add(Origin(*frame[:3]), key, protocol, offset, not more, data[start:end])
            if whole is not None:
                self._transport(frame, addresses, protocol, whole, 0, len(whole), depth)
        elif not offset:
            self._transport(frame, addresses, protocol, data, start, end, depth)

    def _transport(
        self, frame: Frame, addresses: bytes, protocol: int, data: bytes, start: int, end: int, depth: int
    ) -> None:
        while protocol == _AUTHENTICATION_HEADER:
            protocol, start = data[start], start + 8 + 4 * data[start + 1]
        if protocol == _UDP:
            self._udp(frame, addresses, data, start, end, depth)
        elif protocol == _SCTP:
            self._sctp_packet(frame, addresses, data, start, end)
        elif protocol == _GRE:
            self._network(frame, data, *links.gre(data, start), depth + 1)
        elif protocol in _IP_IN_IP:
            self._network(frame, data, _IP_IN_IP[protocol], start, depth + 1)
        else:
            self._other[_IP_NAMES.get(protocol, "other IP")] += 1

    def _udp(self, frame: Frame, addresses: bytes, data: bytes, start: int, end: int, depth: int) -> None:
        source, destination = _PORTS.unpack_from(data, start)
        if destination in _VXLAN_PORTS and source not in self._routes.udp_port:
            self._network(frame, data, *links.vxlan(data, start + 8), depth + 1)
        elif handler := _by_port(self._routes.udp_port, source, destination):
            origin = _origin(frame, addresses)
            if end > len(data):
                self._snapped(origin)
            else:
                handler(Payload(origin, data[start + 8 : end], origin.source, source, destination))
        elif _SCTP_OVER_UDP_PORT in (source, destination):
            self._sctp_packet(frame, addresses, data, start + 8, end)
        else:
            self._other[_UDP_NAMES.get(destination) or _UDP_NAMES.get(source, "other UDP")] += 1

    def _sctp_packet(self, frame: Frame, addresses: bytes, data: bytes, start: int, end: int) -> None:
        origin = _origin(frame, addresses)
        routes = self._routes
        try:
            for ppid, payload in self._sctp.messages(origin, data[start:end]):
                handler = routes.sctp_ppid.get(ppid) or _by_port(routes.sctp_port, *payload[3:])
                if handler:
                    handler(payload)
                else:
                    self._other[_PPID_NAMES.get(ppid, "other SCTP")] += 1
        except MalformedError as error:
            if end <= len(data):
                self._report(finding(MESSAGE_MALFORMED, origin, str(error)))
        if end > len(data):
            self._snapped(origin)

    def _snapped(self, origin: Origin) -> None:
        text = "a signalling frame was captured in part, and that message is lost: capture with a larger snap length"
        self._report(finding(CAPTURE_TRUNCATED, origin, text))

    def _incomplete(self, origin: Origin, protocol: int, first: bytes) -> None:
        ports = _PORTS.unpack_from(first.ljust(4, b"\0"))
        if protocol == _SCTP or (protocol == _UDP and _by_port(self._routes.udp_port, *ports)):
            self._report(
                finding(CAPTURE_TRUNCATED, origin, "a signalling packet lacks an IP fragment and was not read")
            )


def _origin(frame: Frame, addresses: bytes) -> Origin:
    half = len(addresses) // 2
    return Origin(frame[0], frame[1], frame[2], address_text(addresses[:half]), address_text(addresses[half:]))
