"""Who reads a payload, by the number that its carrier gives; and the names of what nobody reads."""

from collections.abc import Callable, Mapping
from dataclasses import field
from typing import Final, TypeVar

from dissectors.capture.frames import Handler
from dissectors.capture.transport.sized import MessageSize
from dissectors.capture.transport.tcp import Reader
from dissectors.model.record import record

T = TypeVar("T")
Heuristic = tuple[Callable[[bytes], bool], Handler]
# Takes a segment and its two ports. If it knows the protocol, it gives readers for this direction and for the other.
Opener = Callable[[bytes, int, int], tuple[Reader, Reader] | None]

RADIO_LOG: Final = "radio log"
GTP_U: Final = "GTP-U"
IPSEC: Final = "IPsec ESP"
TLS: Final = "TLS"
HTTP: Final = "HTTP"  # a message of no service that is read
IP_NAMES: Final = {1: "ICMP", 50: IPSEC, 58: "ICMP"}
UDP_NAMES: Final = {53: "DNS", 2152: GTP_U, 4500: IPSEC, 5060: "SIP"}
PPID_NAMES: Final = {20: "HNBAP", 27: "X2AP", 61: "XnAP", 62: "F1AP", 64: "E1AP"}

# What is known by its content on TCP starts with a version, a length, a type of record, or a word in capitals.
FIRST_OCTETS: Final = frozenset(bytes([octet]) for octet in b"\x00\x01\x14\x15\x16\x17ABCDEFGHIJKLMNOPQRSTUVWXYZ")

RADIO_NAMES: Final = ("mac-", "rlc-", "pdcp-")
RADIO_MARKS: Final = tuple(f"{name}{system}".encode() for name in RADIO_NAMES for system in ("lte", "nr"))


@record
class Routes:
    link_type: dict[int, Handler] = field(default_factory=dict)
    udp_port: dict[int, Handler] = field(default_factory=dict)
    sctp_ppid: dict[int, Handler] = field(default_factory=dict)
    sctp_port: dict[int, Handler] = field(default_factory=dict)
    tcp_port: dict[int, Handler] = field(default_factory=dict)
    by_name: dict[str, Handler] = field(default_factory=dict)
    names: dict[Handler, str] = field(default_factory=dict)
    message_sizes: dict[Handler, MessageSize] = field(default_factory=dict)
    udp_heuristics: list[Heuristic] = field(default_factory=list)
    stream_heuristics: list[Heuristic] = field(default_factory=list)
    tcp_openers: list[tuple[Opener, Handler]] = field(default_factory=list)


def by_port(table: Mapping[int, T], source: int, destination: int) -> T | None:
    return table.get(destination) or table.get(source)


def recognised(heuristics: list[Heuristic], data: bytes) -> Handler | None:
    for recognises, handler in heuristics:
        if recognises(data):
            return handler
    return None
