"""The traffic flow template, TS 24.008 10.5.6.12."""

from ipaddress import IPv4Address, IPv6Address, ip_interface
from typing import Any, ClassVar, Final

from scapy.fields import (
    BitEnumField,
    BitField,
    BitFieldLenField,
    ByteField,
    Field,
    FieldListField,
    PacketListField,
)
from scapy.packet import Packet

from scapy_layers.fields import RestField

_DELETE_FILTERS: Final = 5
OPERATIONS: Final = {0: "ignore", 1: "create", 2: "delete", 3: "add", 4: "replace", 5: "delete filters", 6: "none"}
DIRECTIONS: Final = {0: "before release 7", 1: "downlink", 2: "uplink", 3: "bidirectional"}
_PROTOCOLS: Final = {"icmp": 1, "tcp": 6, "udp": 17, "esp": 50, "icmpv6": 58, "sctp": 132}


class Component(Field[Any, Any]):
    """A packet filter component: absent when None. `sizes` gives the octets of its value, by component type."""

    __slots__ = ["sizes"]

    def __init__(self, name: str, sizes: dict[int, int]) -> None:
        self.sizes = sizes
        super().__init__(name, None)

    def value_of(self, octets: bytes) -> Any:
        return int.from_bytes(octets)

    def octets_of(self, value: Any) -> bytes:
        return int(value).to_bytes(next(iter(self.sizes.values())))

    def any2i(self, pkt: Any, x: Any) -> Any:
        try:
            self.addfield(pkt, b"", x)
        except OverflowError:
            raise ValueError(f"{self.name}: {x!r} is out of range") from None
        except ValueError as error:
            raise ValueError(f"{self.name}: {x!r} is not valid: {error}") from None
        return x

    def addfield(self, pkt: Any, s: bytes, val: Any) -> bytes:
        if val is None:
            return s
        octets = self.octets_of(val)
        return s + bytes([next(kind for kind, size in self.sizes.items() if size == len(octets))]) + octets

    def getfield(self, pkt: Any, s: bytes) -> tuple[bytes, Any]:
        end = 1 + self.sizes.get(s[0], len(s)) if s else 1
        try:
            if end <= len(s) and self.addfield(pkt, b"", value := self.value_of(s[1:end])) == s[:end]:
                return s[end:], value
        except ValueError:
            pass  # a mask that is no prefix stays among the other components
        return s, None


class _Ports(Component):
    """5060, or '50000-50010'."""

    def value_of(self, octets: bytes) -> Any:
        first = int.from_bytes(octets[:2])
        return f"{first}-{int.from_bytes(octets[2:])}" if octets[2:] else first

    def octets_of(self, value: Any) -> bytes:
        return b"".join(int(port).to_bytes(2) for port in str(value).split("-", 1))


class _Address(Component):
    """'198.51.100.7', '198.51.100.0/24' or '2001:db8::/32'."""

    def value_of(self, octets: bytes) -> Any:
        if len(octets) == 8:
            return str(ip_interface(f"{IPv4Address(octets[:4])}/{IPv4Address(octets[4:])}"))
        return f"{IPv6Address(octets[:16])}/{octets[16]}"

    def octets_of(self, value: Any) -> bytes:
        address = ip_interface(value)
        return address.packed + (address.netmask.packed if address.version == 4 else bytes([address.network.prefixlen]))


class _Protocol(Component):
    """17, or 'udp'."""

    def octets_of(self, value: Any) -> bytes:
        return super().octets_of(_PROTOCOLS.get(str(value).lower(), value))


class _Flag(Component):
    """True where the component, which has no value, is present."""

    def value_of(self, octets: bytes) -> Any:
        return True

    def octets_of(self, value: Any) -> bytes:
        return b""


MATCH_ALL: Final = _Flag("match_all", {0x01: 0})  # in 5GS only
COMPONENTS: Final[list[Any]] = [
    _Address("remote_address", {0x10: 8, 0x21: 17}),
    _Address("local_address", {0x11: 8, 0x23: 17}),
    _Protocol("protocol", {0x30: 1}),
    _Ports("local_port", {0x40: 2, 0x41: 4}),
    _Ports("remote_port", {0x50: 2, 0x51: 4}),
    Component("spi", {0x60: 4}),
    Component("tos_and_mask", {0x70: 2}),
    Component("flow_label", {0x80: 3}),
    RestField("other_components"),
]


class Filter(Packet):
    """A header that ends in a length octet, then components."""

    header_octets: ClassVar[int]

    def do_dissect(self, s: bytes) -> bytes:
        end = self.header_octets + s[self.header_octets - 1]
        if end > len(s):
            raise ValueError("a packet filter runs past the end")
        super().do_dissect(s[:end])
        self.fields = {name: value for name, value in self.fields.items() if value is not None and name != "length"}
        return s[end:]

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        at = self.header_octets
        return (pkt if self.length is not None else pkt[: at - 1] + bytes([len(pkt) - at]) + pkt[at:]) + pay

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes | None]:
        return b"", s


class PacketFilter(Filter):
    name = "Packet filter"
    header_octets = 3
    fields_desc = [
        BitField("spare", 0, 2),
        BitEnumField("direction", 3, 2, DIRECTIONS),
        BitField("id", 0, 4),
        ByteField("precedence", 0),
        ByteField("length", None),
        *COMPONENTS,
    ]


def listed_count(tft: Packet, deleting: bool) -> int:
    return (tft.count or 0) if (tft.operation == _DELETE_FILTERS) == deleting else 0


def count_with_ids(tft: Any, count: int) -> int:
    return count + len(tft.filter_ids)


class Tft(Packet):
    """The value part. `filter_ids` takes the place of `filters` when the operation deletes filters."""

    name = "TFT"
    fields_desc = [
        BitEnumField("operation", 1, 3, OPERATIONS),
        BitField("has_parameters", 0, 1),
        BitFieldLenField("count", None, 4, count_of="filters", adjust=count_with_ids),
        PacketListField("filters", [], PacketFilter, count_from=lambda tft: listed_count(tft, deleting=False)),
        FieldListField("filter_ids", [], ByteField("", 0), count_from=lambda tft: listed_count(tft, deleting=True)),
        RestField("parameters"),
    ]

    def post_dissect(self, s: bytes) -> bytes:
        if self.count == len(self.filters) + len(self.filter_ids):
            del self.fields["count"]  # so that it follows later changes
        return s
