"""Link layers, and the wrappings in which traffic is mirrored. Each gives an EtherType and where its payload starts.

A frame too short for its headers raises IndexError.
"""

from collections.abc import Callable
from typing import Final

IPV4: Final = 0x0800
IPV6: Final = 0x86DD
OTHER: Final = 0
EXPORTED_PDU: Final = 252  # the link type of Wireshark's "Export PDUs to File"

_VLAN_TAGS: Final = frozenset({0x8100, 0x88A8, 0x9100})
_MPLS: Final = frozenset({0x8847, 0x8848})
_BRIDGED_ETHERNET: Final = 0x6558
_ERSPAN_1_OR_2: Final = 0x88BE
_ERSPAN_3: Final = 0x22EB
_DISSECTOR_TAGS: Final = (12, 13)

Peeled = tuple[int, int]


def _by_ip_version(data: bytes, at: int) -> Peeled:
    return {4: IPV4, 6: IPV6}.get(data[at] >> 4, OTHER), at


def _behind(data: bytes, ether_type: int, at: int) -> Peeled:
    while ether_type in _VLAN_TAGS or ether_type in _MPLS:
        if ether_type in _VLAN_TAGS:
            ether_type, at = data[at + 2] << 8 | data[at + 3], at + 4
            continue
        while not data[at + 2] & 1:
            at += 4
        at += 4
        if data[at] >> 4:
            return _by_ip_version(data, at)
        ether_type, at = data[at + 16] << 8 | data[at + 17], at + 18  # an Ethernet pseudowire, RFC 4448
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


def is_exported_pdu(data: bytes) -> bool:
    return len(data) > 8 and data[0] == data[2] == 0 and data[1] in _DISSECTOR_TAGS and data[4:5].isalpha()


def exported_pdu(data: bytes) -> tuple[str, dict[int, bytes], int]:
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
