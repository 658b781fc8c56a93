"""Link layers, and the wrappings in which traffic is mirrored. Each gives an EtherType and where its payload starts.

A frame too short for its headers raises IndexError.
"""

from collections.abc import Callable
from typing import Final

IPV4: Final = 0x0800
IPV6: Final = 0x86DD
OTHER: Final = 0

_VLAN_TAGS: Final = frozenset({0x8100, 0x88A8, 0x9100})
_MPLS: Final = frozenset({0x8847, 0x8848})
_BEFORE_IP: Final = _VLAN_TAGS | _MPLS | {IPV4, IPV6}
_FCS_OCTETS: Final = 4
_BRIDGED_ETHERNET: Final = 0x6558
_ERSPAN_1_OR_2: Final = 0x88BE
_ERSPAN_3: Final = 0x22EB

Peeled = tuple[int, int]


def _by_ip_version(data: bytes, at: int) -> Peeled:
    return {4: IPV4, 6: IPV6}.get(data[at] >> 4, OTHER), at


def _pseudowire(data: bytes, at: int) -> int | None:
    """Where the Ethernet frame behind MPLS starts, with or without a control word (RFC 4448). No field says which."""
    version = data[at] >> 4
    is_ipv6 = version == 6 and len(data) - at - 40 - int.from_bytes(data[at + 4 : at + 6]) in (0, _FCS_OCTETS)
    if data[at] == 0x45 or is_ipv6:  # as a MAC address, the former would be multicast
        return None
    starts = (at,) if version else (at + 4, at)
    return next((start for start in starts if int.from_bytes(data[start + 12 : start + 14]) in _BEFORE_IP), None)


def _behind(data: bytes, ether_type: int, at: int) -> Peeled:
    while ether_type in _VLAN_TAGS or ether_type in _MPLS:
        if ether_type in _VLAN_TAGS:
            ether_type, at = data[at + 2] << 8 | data[at + 3], at + 4
            continue
        while not data[at + 2] & 1:
            at += 4
        start = _pseudowire(data, at + 4)
        if start is None:
            return _by_ip_version(data, at + 4)
        ether_type, at = data[start + 12] << 8 | data[start + 13], start + 14
    return ether_type, at


def ethernet(data: bytes, at: int = 0) -> Peeled:
    ether_type = data[at + 12] << 8 | data[at + 13]
    return (IPV4, at + 14) if ether_type == IPV4 else _behind(data, ether_type, at + 14)


def _linux_cooked(data: bytes) -> Peeled:
    ether_type = data[14] << 8 | data[15]
    return (IPV4, 16) if ether_type == IPV4 else _behind(data, ether_type, 16)


def _linux_cooked_2(data: bytes) -> Peeled:
    return _behind(data, data[0] << 8 | data[1], 20)


def _loopback(data: bytes) -> Peeled:
    # The address family differs between systems and byte orders; the IP version does not.
    return _by_ip_version(data, 4)


def _raw_ip(data: bytes) -> Peeled:
    return _by_ip_version(data, 0)


LINK_TYPES: Final[dict[int, Callable[[bytes], Peeled]]] = {
    0: _loopback,
    1: ethernet,
    108: _loopback,
    113: _linux_cooked,
    276: _linux_cooked_2,
    **dict.fromkeys((12, 14, 31, 101, 228, 229), _raw_ip),
}


def gre(data: bytes, at: int) -> Peeled:
    """RFC 2890, with the three types of ERSPAN."""
    flags, protocol = data[at], data[at + 2] << 8 | data[at + 3]
    at += 4 + 4 * (flags & 0xB0).bit_count()
    if protocol == _ERSPAN_1_OR_2:
        return ethernet(data, at + 8 * bool(flags & 0x10))  # type I has neither a sequence number nor a header
    if protocol == _ERSPAN_3:
        return ethernet(data, at + 12 + 8 * (data[at + 11] & 1))
    return ethernet(data, at) if protocol == _BRIDGED_ETHERNET else _behind(data, protocol, at)


def vxlan(data: bytes, at: int) -> Peeled:
    return ethernet(data, at + 8)
