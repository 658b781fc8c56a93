"""Passes over the user plane while it is still in the reader's buffer: it is most of the frames of most captures."""

import re
from collections.abc import Callable, Collection
from typing import Final

Matcher = Callable[[bytes, int, int], object]  # a buffer, and where the frame starts and ends in it

USER_PLANE_PORT: Final = 2152
_MOST_PORTS: Final = 64

_IPV4: Final = rb"\x45.{5}[\x00\x40]\x00.\x11.{10}"  # no options, not a fragment, UDP
_IPV6: Final = rb"[\x60-\x6f].{5}\x11.{33}"
_BY_ETHER_TYPE: Final = rb"(?:\x81\x00..|\x88\xa8..){0,2}(?:\x08\x00%b|\x86\xdd%b)" % (_IPV4, _IPV6)
_UP_TO_UDP: Final = {
    1: rb".{12}" + _BY_ETHER_TYPE,
    113: rb".{14}" + _BY_ETHER_TYPE,
    276: rb"(?:\x08\x00.{18}%b|\x86\xdd.{18}%b)" % (_IPV4, _IPV6),
    **dict.fromkeys((101, 228, 229), rb"(?:%b|%b)" % (_IPV4, _IPV6)),
}


class Sieve:
    """It matches only what the peeler would count as GTP-U too. Any other form takes the long way."""

    def __init__(self, routed_ports: Collection[int]) -> None:
        self.count = 0
        self._is_on = USER_PLANE_PORT not in routed_ports and len(routed_ports) <= _MOST_PORTS
        sources = b"|".join(re.escape(port.to_bytes(2)) for port in routed_ports if port < 65536 and self._is_on)
        self._ports = b"(?!%b)..%b" % (sources, re.escape(USER_PLANE_PORT.to_bytes(2)))

    def matcher(self, link_type: int) -> Matcher | None:
        start = _UP_TO_UDP.get(link_type) if self._is_on else None
        return re.compile(start + self._ports, re.DOTALL).match if start else None
