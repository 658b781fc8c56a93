"""Link layers. Each takes a frame and where it starts in it, and gives an EtherType and where that payload starts.

A frame too short for its headers raises IndexError.
"""

from collections.abc import Callable
from typing import Final, Literal

IPV4: Final = 0x0800
IPV6: Final = 0x86DD
MPLS: Final = 0x8847
OTHER: Final = 0

# The octets between a tag's EtherType and the next: VLAN in three forms, VN-Tag, E-Tag.
_TAGS: Final = {0x8100: 2, 0x88A8: 2, 0x9100: 2, 0x8926: 4, 0x893F: 6}
_MPLS: Final = frozenset({MPLS, 0x8848})
_PPPOE: Final = 0x8864
_BEFORE_IP: Final = frozenset({*_TAGS, *_MPLS, _PPPOE, IPV4, IPV6})
_PPP_PROTOCOLS: Final = {0x21: IPV4, 0x57: IPV6, 0x281: MPLS, 0x283: MPLS}
_FCS_OCTETS: Final = 4
_NFLOG_PAYLOAD: Final = 9
_JUNIPER_LABELLED: Final = frozenset({4, 5, 8})  # of the kinds of packet that come without their link header

Peeled = tuple[int, int]
Link = Callable[[bytes, int], Peeled]


def _raw_ip(data: bytes, at: int) -> Peeled:
    return {4: IPV4, 6: IPV6}.get(data[at] >> 4, OTHER), at


def _pseudowire(data: bytes, at: int) -> int | None:
    """Where the Ethernet frame behind MPLS starts, with or without a control word (RFC 4448). No field says which."""
    version = data[at] >> 4
    is_ipv6 = version == 6 and len(data) - at - 40 - int.from_bytes(data[at + 4 : at + 6]) in (0, _FCS_OCTETS)
    if data[at] == 0x45 or is_ipv6:  # as a MAC address, the former would be multicast
        return None
    starts = (at,) if version else (at + 4, at)
    return next((start for start in starts if int.from_bytes(data[start + 12 : start + 14]) in _BEFORE_IP), None)


def _ppp_protocol(data: bytes, at: int) -> Peeled:
    if data[at] & 1:  # shortened to one octet, RFC 1661 6.5
        return _PPP_PROTOCOLS.get(data[at], OTHER), at + 1
    return _PPP_PROTOCOLS.get(data[at] << 8 | data[at + 1], OTHER), at + 2


def behind(data: bytes, ether_type: int, at: int) -> Peeled:
    """What is left when tags, labels and PPPoE are taken off."""
    while True:
        if ether_type in _TAGS:
            at += _TAGS[ether_type] + 2
            ether_type = data[at - 2] << 8 | data[at - 1]
        elif ether_type in _MPLS:
            while not data[at + 2] & 1:
                at += 4
            start = _pseudowire(data, at + 4)
            if start is None:
                return _raw_ip(data, at + 4)
            ether_type, at = data[start + 12] << 8 | data[start + 13], start + 14
        elif ether_type == _PPPOE:
            ether_type, at = _ppp_protocol(data, at + 6)
        else:
            return ether_type, at


def ethernet(data: bytes, at: int) -> Peeled:
    ether_type = data[at + 12] << 8 | data[at + 13]
    return (IPV4, at + 14) if ether_type == IPV4 else behind(data, ether_type, at + 14)


def _linux_cooked(data: bytes, at: int) -> Peeled:
    ether_type = data[at + 14] << 8 | data[at + 15]
    return (IPV4, at + 16) if ether_type == IPV4 else behind(data, ether_type, at + 16)


def _linux_cooked_2(data: bytes, at: int) -> Peeled:
    return behind(data, data[at] << 8 | data[at + 1], at + 20)


def _loopback(data: bytes, at: int) -> Peeled:
    # The address family differs between systems and byte orders; the IP version does not.
    return _raw_ip(data, at + 4)


def _serial(data: bytes, at: int) -> Peeled:
    """PPP, with or without its address and control octets, or Cisco HDLC. Each is found under the other's link type."""
    if data[at] in (0x0F, 0x8F):
        return behind(data, data[at + 2] << 8 | data[at + 3], at + 4)
    return behind(data, *_ppp_protocol(data, at + 2 * (data[at] == 0xFF)))


def _nflog(data: bytes, at: int) -> Peeled:
    at += 4
    order: Literal["little", "big"] = "little" if data[at + 2] else "big"  # the capturing host's; types are small
    while at + 4 <= len(data):
        size, kind = (int.from_bytes(data[start : start + 2], order) for start in (at, at + 2))
        if kind == _NFLOG_PAYLOAD:
            return _raw_ip(data, at + 4)
        at += max(4, size + 3 & ~3)
    return OTHER, at


def _juniper(link: Link) -> Link:
    def peel(data: bytes, at: int) -> Peeled:
        flags = data[at + 3]
        if not data.startswith(b"MGC", at):
            return OTHER, at
        at += 6 + (data[at + 4] << 8 | data[at + 5]) if flags & 0x80 else 4
        if not flags & 2:
            return link(data, at)
        return behind(data, MPLS, at + 4) if data[at] in _JUNIPER_LABELLED else _raw_ip(data, at + 4)

    return peel


_PLAIN_LINKS: Final[dict[int, Link]] = {
    0: _loopback,
    1: ethernet,
    51: lambda data, at: behind(data, _PPPOE, at),
    108: _loopback,
    113: _linux_cooked,
    204: lambda data, at: _serial(data, at + 1),  # behind an octet for the direction
    239: _nflog,
    276: _linux_cooked_2,
    **dict.fromkeys((9, 50, 104, 112), _serial),
    **dict.fromkeys((12, 14, 31, 101, 228, 229), _raw_ip),
}
_ERF_TYPES: Final[dict[int, Link]] = {
    **dict.fromkeys((2, 11, 16, 20), lambda data, at: ethernet(data, at + 2)),
    **dict.fromkeys((1, 10, 15, 19), _serial),
    **dict.fromkeys((22, 23), _raw_ip),
}


def _unknown(data: bytes, at: int) -> Peeled:
    return OTHER, at


def _ppi(data: bytes, at: int) -> Peeled:
    link = _PLAIN_LINKS.get(data[at + 4] | data[at + 5] << 8, _unknown)
    return link(data, at + (data[at + 2] | data[at + 3] << 8))


def _pktap(data: bytes, at: int) -> Peeled:
    link = _PLAIN_LINKS.get(data[at + 8] | data[at + 9] << 8, _unknown)
    return link(data, at + (data[at] | data[at + 1] << 8))


def is_pktap(data: bytes) -> bool:
    """For link type 149, which macOS gives to PKTAP and srsRAN to its logs."""
    return data[2:8] == b"\0\0\1\0\0\0"


def _erf(data: bytes, at: int) -> Peeled:
    link, has_more, at = _ERF_TYPES.get(data[at + 8] & 0x7F, _unknown), data[at + 8] & 0x80, at + 16
    while has_more:  # extension headers
        has_more, at = data[at] & 0x80, at + 8
    return link(data, at)


PKTAP: Final = 258
LINK_TYPES: Final[dict[int, Link]] = {
    **_PLAIN_LINKS,
    178: _juniper(ethernet),
    179: _juniper(_serial),
    181: _juniper(_serial),
    192: _ppi,
    197: _erf,
    PKTAP: _pktap,
}
