"""A capture that is being written."""

import struct
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from scapy.layers.inet import UDP
from scapy.packet import Packet, Raw

from scapy_layers.carriers import Association, ip_frame

START_SECONDS = 1_700_000_000
ETHERNET = 1
ACK_SECONDS = 0.0002


def pcap(frames: list[tuple[int, bytes]], link_type: int = ETHERNET) -> bytes:
    """Of frames with their times in microseconds."""
    records = (struct.pack("<IIII", *divmod(time, 10**6), len(data), len(data)) + data for time, data in frames)
    return struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 262144, link_type) + b"".join(records)


class Trace:
    def __init__(self, interfaces: Collection[str] | None = None, acknowledges: bool = False) -> None:
        """Only `interfaces` are captured; all of them if it is None. `acknowledges` adds SACKs and TCP's bare ACKs."""
        self.acknowledges = acknowledges
        self.frames: list[tuple[int, bytes]] = []
        self._interfaces = interfaces
        self._microseconds = START_SECONDS * 10**6
        self._associations: dict[tuple[str, str, int], Association] = {}
        self._sequence = 0

    @contextmanager
    def capturing(self, *interfaces: str) -> Iterator[None]:
        """Only these, for a while. To the tests, the other nodes are then never told."""
        usual, self._interfaces = self._interfaces, interfaces
        yield
        self._interfaces = usual

    def wait(self, seconds: float) -> None:
        self._microseconds += round(seconds * 10**6)

    def next_sequence(self) -> int:
        self._sequence += 1
        return self._sequence

    def captures(self, interface: str) -> bool:
        return self._interfaces is None or interface in self._interfaces

    def add(self, interface: str, frame: Packet | bytes, after: float = 0.005) -> None:
        self.wait(after)
        if self.captures(interface):
            self.frames.append((self._microseconds, bytes(frame)))

    def udp(self, interface: str, source: str, destination: str, port: int, data: bytes) -> None:
        self.add(interface, ip_frame(source, destination) / UDP(sport=port, dport=port) / Raw(data))

    def sctp(
        self, interface: str, ends: tuple[str, str], port: int, ppid: int, data: Packet | bytes, back: bool
    ) -> None:
        association = self._associations.setdefault((*ends, port), Association(*ends, port, ppid))
        # What is not captured takes no number, or the gap would show that it was sent.
        self.add(interface, association.frame(data, back) if self.captures(interface) else b"")
        if self.acknowledges:
            self.add(interface, association.acknowledgement(not back), after=ACK_SECONDS)

    def __bytes__(self) -> bytes:
        return pcap(self.frames)

    def write(self, path: Path) -> Path:
        path.write_bytes(bytes(self))
        return path
