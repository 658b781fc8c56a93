"""The wrappings in which traffic is mirrored. Each gives what a link layer gives, and raises IndexError like one."""

from collections.abc import Callable
from typing import Final

from dissectors.capture.link_layers import IPV4, IPV6, MPLS, Peeled, behind, ethernet

_BRIDGED_ETHERNET: Final = 0x6558
_ERSPAN_1_OR_2: Final = 0x88BE
_ERSPAN_3: Final = 0x22EB
_TZSP_ETHERNET: Final = (b"\1\0\0\1", b"\1\1\0\1")  # version 1; received or sent
_TZSP_PADDING: Final = 0
_TZSP_END: Final = 1


def _carried(data: bytes, protocol: int, at: int) -> Peeled:
    return ethernet(data, at) if protocol == _BRIDGED_ETHERNET else behind(data, protocol, at)


def gre(data: bytes, at: int) -> Peeled:
    """RFC 2890, with the three types of ERSPAN."""
    flags, protocol = data[at], data[at + 2] << 8 | data[at + 3]
    at += 4 + 4 * (flags & 0xB0).bit_count()
    if protocol == _ERSPAN_1_OR_2:
        return ethernet(data, at + 8 * bool(flags & 0x10))  # type I has neither a sequence number nor a header
    if protocol == _ERSPAN_3:
        return ethernet(data, at + 12 + 8 * (data[at + 11] & 1))
    return _carried(data, protocol, at)


def _vxlan(data: bytes, at: int) -> Peeled:
    return ethernet(data, at + 8)


def _geneve(data: bytes, at: int) -> Peeled | None:
    """RFC 8926."""
    protocol = int.from_bytes(data[at + 2 : at + 4])
    if protocol not in (_BRIDGED_ETHERNET, IPV4, IPV6, MPLS) or data[at] >> 6:
        return None
    return _carried(data, protocol, at + 8 + 4 * data[at])


def _tzsp(data: bytes, at: int) -> Peeled | None:
    if not data.startswith(_TZSP_ETHERNET, at):
        return None
    at += 4
    while data[at] != _TZSP_END:
        at += 1 if data[at] == _TZSP_PADDING else 2 + data[at + 1]
    return ethernet(data, at + 1)


# By destination port. None is for a datagram that has the port by chance.
UDP_MIRRORS: Final[dict[int, Callable[[bytes, int], Peeled | None]]] = {
    4789: _vxlan,
    6081: _geneve,
    6635: lambda data, at: behind(data, MPLS, at),  # RFC 7510
    8472: _vxlan,
    37008: _tzsp,
}
