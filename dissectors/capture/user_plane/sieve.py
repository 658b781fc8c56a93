"""Spares the peeler the user plane, in the reader's buffer: most of the frames of most captures."""

import re
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any, Final

from dissectors.capture.user_plane.gtpu import PORT
from dissectors.capture.user_plane.rows import Sink
from dissectors.capture.window import Window

if TYPE_CHECKING:
    from dissectors.capture.user_plane.batches import Batches

# Takes a buffer, and where the frame starts and ends in it.
Matcher = Callable[[bytes, int, int], Any]

_BATCH_OCTETS: Final = 2**21
_MOST_PORTS: Final = 64

_IPV4_UDP: Final = rb"\x45.{5}[\x00\x40]\x00.\x11.{10}"  # no options, not a fragment
_IPV6_UDP: Final = rb"[\x60-\x6f].{5}\x11.{33}"

_VLAN_TAGS: Final = rb"(?:|%b(?:|%b))" % (2 * (rb"(?:\x81\x00|\x88\xa8)..",))  # up to two; a repeat is slower to match
# By link type: what stands before IP of any version, and then before IPv4 and before IPv6.
_LINKS: Final = {
    1: (rb".{12}" + _VLAN_TAGS, rb"\x08\x00", rb"\x86\xdd"),
    113: (rb".{14}" + _VLAN_TAGS, rb"\x08\x00", rb"\x86\xdd"),
    276: (b"", rb"\x08\x00.{18}", rb"\x86\xdd.{18}"),
    **dict.fromkeys((101, 228, 229), (b"", b"", b"")),
}


class Sieve:
    """It matches only what the peeler would count as GTP-U. Any other form takes the long way."""

    def __init__(self, routed_ports: Collection[int], sink: Sink | None = None, makes_runs: bool = True) -> None:
        """With a `sink`, GTP-U is not passed over: it goes on as frames, and in a large capture as runs of rows."""
        self._routed_ports, self._sink, self._makes_runs = routed_ports, sink, makes_runs
        self._batches: Batches | None = None
        self.passed = 0  # frames
        self._is_on = PORT not in routed_ports and len(routed_ports) <= _MOST_PORTS
        sources = b"|".join(re.escape(port.to_bytes(2)) for port in routed_ports if port < 65536 and self._is_on)
        self._ports = b"(?!%b)..%b" % (sources, re.escape(PORT.to_bytes(2)))

    def matcher(self, link_type: int) -> Matcher | None:
        if self._sink or not self._is_on or link_type not in _LINKS:
            return None
        link, ipv4, ipv6 = _LINKS[link_type]
        return re.compile(b"%b(?:%b|%b)%b" % (link, ipv4 + _IPV4_UDP, ipv6 + _IPV6_UDP, self._ports), re.DOTALL).match

    def batches(self, name: str, window: Window) -> "tuple[Batches, int] | None":
        """Once there is enough user plane to pay for it: what finds the runs, and the file's number in their rows."""
        if not (self._sink and self._makes_runs and self._is_on and self._sink.wants_batches(window.file_octets)):
            return None
        if self._batches is None:
            from dissectors.capture.user_plane.batches import Batches

            self._batches = Batches(self._routed_ports)
        window.ahead = _BATCH_OCTETS
        return self._batches, self._sink.file_number(name)
