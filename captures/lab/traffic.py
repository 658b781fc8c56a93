"""The user's packets, and the GTP-U tunnels that carry them. They are built with `struct`, as a test needs many."""

import struct
from collections.abc import Iterable, Iterator
from ipaddress import ip_address
from itertools import count as numbers
from typing import NamedTuple

from captures.lab.eps import Ue
from captures.lab.trace import Trace

PORT = 2152
SERVER = "198.51.100.80"
ICMP, TCP, UDP, ESP, ICMPV6 = 1, 6, 17, 50, 58
SYN, ACK = 0x02, 0x10
G_PDU, ERROR_INDICATION, END_MARKER = 255, 26, 254


def ip(source: str, destination: str, protocol: int, payload: bytes, number: int = 0, tos: int = 0) -> bytes:
    """IPv4 or IPv6, as the addresses are. `number` is IPv4's identification."""
    addresses = ip_address(source).packed + ip_address(destination).packed
    if len(addresses) == 32:
        return struct.pack("!IHBB", 6 << 28 | tos << 20, len(payload), protocol, 64) + addresses + payload
    start = struct.pack("!BBHHHBB", 0x45, tos, 20 + len(payload), number & 0xFFFF, 0, 64, protocol)
    checksum = -int.from_bytes(start + addresses) % 0xFFFF
    return start + checksum.to_bytes(2) + addresses + payload


def udp(ports: tuple[int, int], payload: bytes) -> bytes:
    return struct.pack("!HHHH", *ports, 8 + len(payload), 0) + payload


def datagrams(
    source: str, destination: str, octets: int, ports: tuple[int, int] = (40000, 40002), tos: int = 0
) -> Iterator[bytes]:
    """An endless UDP stream of IP packets of `octets` each. Like real ones, no two are the same."""
    size = octets - (48 if ":" in source else 28)
    for number in numbers(2):
        yield ip(source, destination, UDP, udp(ports, number.to_bytes(4).ljust(size, b"\0")[:size]), number, tos)


class Tunnel(NamedTuple):
    """One direction of one hop: `destination` and `teid` are the end that the signalling names."""

    source: str
    destination: str
    teid: int
    qfi: int | None = None
    is_uplink: bool = False
    interface: str = "S1-U"

    def message(self, payload: bytes, kind: int = G_PDU, extensions: Iterable[tuple[int, bytes]] = ()) -> bytes:
        """`extensions` are further headers, each with its type and its 2, 6, ... octets."""
        listed = [*extensions, *([] if self.qfi is None else [(0x85, bytes([self.is_uplink << 4, self.qfi]))])]
        chain = b"".join(bytes([each, (len(value) + 2) // 4]) + value for each, value in listed)
        flags = 0x30 | 4 * bool(listed) | 2 * (kind == ERROR_INDICATION)
        rest = (bytes(3) + chain + b"\0" if flags & 7 else b"") + payload
        return struct.pack("!BBHI", flags, kind, len(rest), self.teid) + rest

    def frame(self, packet: bytes, kind: int = G_PDU, extensions: Iterable[tuple[int, bytes]] = ()) -> bytes:
        """On Ethernet."""
        macs = b"".join(b"\2\0" + ip_address(each).packed[-4:] for each in (self.destination, self.source))
        datagram = udp((PORT, PORT), self.message(packet, kind, extensions))
        return (
            macs + (b"\x86\xdd" if ":" in self.source else b"\x08\0") + ip(self.source, self.destination, UDP, datagram)
        )

    def end_marker(self) -> bytes:
        return self.frame(b"", END_MARKER)

    def error_indication(self) -> bytes:
        """What the destination answers if it does not know the tunnel."""
        address = ip_address(self.destination).packed
        ies = b"\x10" + self.teid.to_bytes(4) + b"\x85" + len(address).to_bytes(2) + address
        return Tunnel(self.destination, self.source, 0).frame(ies, ERROR_INDICATION)


def downlink(ue: Ue, bearer: int) -> Tunnel:
    return Tunnel(ue.sgw, *ue.downlink_end(bearer))


def uplink(ue: Ue, bearer: int) -> Tunnel:
    return Tunnel(ue.enb, *ue.uplink_end(bearer), is_uplink=True)


def send(trace: Trace, hops: Iterable[Tunnel], packets: Iterable[bytes], rate: float, seconds: float) -> None:
    """Sends packets over each hop in turn, at `rate` bit/s, until `seconds` have passed or none is left."""
    path, bits = list(hops), 0
    for packet in packets:
        if bits >= rate * seconds:
            return
        for hop in path:
            trace.add(hop.interface, hop.frame(packet), after=8 * len(packet) / rate / len(path))
        bits += 8 * len(packet)


def tcp(ports: tuple[int, int], flags: int, sequence: int = 0, acknowledged: int = 0, octets: int = 0) -> bytes:
    return struct.pack("!HHIIBBHI", *ports, sequence, acknowledged, 5 << 4, flags, 65535, 0) + bytes(octets)


def ping(source: str, destination: str, number: int, is_reply: bool = False) -> bytes:
    protocol, kind = (ICMPV6, 128 + is_reply) if ":" in source else (ICMP, 0 if is_reply else 8)
    rest = struct.pack("!HH", 1, number) + bytes(56)
    pseudo_header = ip_address(source).packed + ip_address(destination).packed + bytes([0, 4 + len(rest), 0, protocol])
    checksum = -int.from_bytes((pseudo_header if protocol == ICMPV6 else b"") + bytes([kind, 0]) + rest) % 0xFFFF
    return ip(source, destination, protocol, bytes([kind, 0]) + checksum.to_bytes(2) + rest, number + 2)


def on_ethernet(packet: bytes) -> bytes:
    return b"\2\0\0\0\0\1\2\0\0\0\0\2" + (b"\x86\xdd" if packet[0] >> 4 == 6 else b"\x08\0") + packet
