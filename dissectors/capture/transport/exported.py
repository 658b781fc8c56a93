"""Wireshark's "Export PDUs to File": tags that name a protocol and its ends, then the PDU."""

from collections import Counter
from collections.abc import Callable
from typing import Final

from dissectors.capture.frames import Frame, Payload, origin_of
from dissectors.capture.transport.routes import RADIO_MARKS, RADIO_NAMES, UDP_NAMES, Routes, by_port, recognised
from dissectors.capture.user_plane import gtpu
from dissectors.capture.user_plane.rows import Sink
from dissectors.model import limits
from dissectors.model.links import Origin

LINK_TYPE: Final = 252

_DISSECTOR_TAGS: Final = (12, 13, 14)  # its name, a heuristic one's, or that of a table such as "udp.port"
_ADDRESS_TAGS: Final = ((20, 22), (21, 23))  # of the source and of the destination: IPv4, IPv6
_PORT_TAGS: Final = (25, 26)
_PORT_TYPE_TAG: Final = 24
_TCP: Final = (2).to_bytes(4)
_UDP: Final = (3).to_bytes(4)
_OUR_NAMES: Final = {"gtpv2": "gtp", "nas-eps_plain": "nas-eps", "gsm_a_dtap": "sm", "gprs-ns": "gb", "gprs_ns": "gb"}
_WITH_GTP_U: Final = ("gtp", "udp.port", "data")
_LINK_TYPES: Final = {"ip": 101, "ipv6": 101, "eth": 1, "eth_withoutfcs": 1}


def is_exported_pdu(data: bytes) -> bool:
    return len(data) > 8 and data[0] == data[2] == 0 and data[1] in _DISSECTOR_TAGS and data[4:5].isalpha()


def _split(data: bytes) -> tuple[str, dict[int, bytes], int]:
    """The name of the protocol, the other tags, and where the PDU starts."""
    tags: dict[int, bytes] = {}
    at = 0
    while True:
        tag, start = data[at] << 8 | data[at + 1], at + 4
        at = start + (data[at + 2] << 8 | data[at + 3])
        if not tag:
            name = next((tags[each] for each in _DISSECTOR_TAGS if each in tags), b"")
            return name.rstrip(b"\0").decode("ascii", "replace"), tags, at
        tags[tag] = data[start:at]


class ExportedPdus:
    def __init__(
        self, routes: Routes, other: Counter[str], radio_log: Callable[[Origin], None], sink: Sink | None
    ) -> None:
        self._routes = routes
        self._other = other
        self._sink = sink
        self._radio_log = radio_log

    def feed(self, frame: Frame, log: str) -> tuple[int, bytes] | None:
        """Gives back a whole packet, with its link type. Raises IndexError for a frame that ends inside its tags."""
        name, tags, at = _split(frame[4])
        source, destination = (tags.get(ipv4) or tags.get(ipv6, b"") for ipv4, ipv6 in _ADDRESS_TAGS)
        has_addresses = len(source) == len(destination) in (4, 16)
        origin = origin_of(frame, source + destination) if has_addresses else Origin(*frame[:3])
        ports = [int.from_bytes(tags.get(tag, b"")) for tag in _PORT_TAGS]
        ends = frozenset(zip((source, destination), ports, strict=True))
        payload = Payload(origin, frame[4][at:], (log, ends), *ports)
        if self._sink and has_addresses and gtpu.PORT in ports and name in _WITH_GTP_U:
            gtpu.count(self._sink, frame, source + destination, (0, 0), payload.data, len(payload.data))
        if handler := self._routes.by_name.get(_OUR_NAMES.get(name, name)):
            handler(payload)
        elif name in _LINK_TYPES:
            return _LINK_TYPES[name], payload.data
        elif name == "udp.port" or (name, tags.get(_PORT_TYPE_TAG)) == ("data", _UDP):
            self._datagram(payload)
        elif name == "tcp.port" or (name, tags.get(_PORT_TYPE_TAG)) == ("data", _TCP):
            self._segment(payload)
        elif "rrc" in name or name.startswith(RADIO_NAMES) or payload.data.startswith(RADIO_MARKS, 8):
            self._radio_log(origin)
        else:
            is_named = name and len(self._other) < limits.NAMED_PROTOCOLS
            self._other[f"exported {name[:20]}" if is_named else "exported"] += 1
        return None

    def _datagram(self, payload: Payload) -> None:
        _, data, _, source, destination = payload
        routes = self._routes
        if handler := by_port(routes.udp_port, source, destination) or recognised(routes.udp_heuristics, data):
            handler(payload)
        else:
            self._other[by_port(UDP_NAMES, source, destination) or "other UDP"] += 1

    def _segment(self, payload: Payload) -> None:
        """Wireshark exports a message that spans segments once more when it is whole."""
        _, data, _, source, destination = payload
        routes = self._routes
        handler = by_port(routes.tcp_port, source, destination) or recognised(routes.stream_heuristics, data)
        while handler and (size := routes.message_sizes[handler](data)) and size <= len(data):
            handler(payload._replace(data=data[:size]))
            data = data[size:]
        if data:
            self._other["TCP"] += 1
