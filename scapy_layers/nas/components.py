"""The components of a packet filter: TS 24.008 table 10.5.162 and TS 24.501 table 9.11.4.13.1."""

from collections.abc import Callable
from ipaddress import ip_address
from socket import AF_INET, AF_INET6, inet_ntop
from typing import Any, Final, NamedTuple

PROTOCOLS: Final = {"icmp": 1, "tcp": 6, "udp": 17, "gre": 47, "esp": 50, "ah": 51, "icmpv6": 58, "sctp": 132}


class Form(NamedTuple):
    """A value to its octets and back. `write` is given the size to fill, and raises ValueError or OverflowError."""

    read: Callable[[bytes], Any]
    write: Callable[[Any, int], bytes]


def _write_number(value: Any, size: int) -> bytes:
    return (int(value, 0) if isinstance(value, str) else int(value)).to_bytes(size)


def _read_masked(octets: bytes) -> str:
    half = len(octets) // 2
    family = AF_INET if half == 4 else AF_INET6
    open_bits = int.from_bytes(octets[half:]) ^ ((1 << 8 * half) - 1)
    is_prefix = not open_bits & (open_bits + 1)
    mask = 8 * half - open_bits.bit_length() if is_prefix else inet_ntop(family, octets[half:])
    return f"{inet_ntop(family, octets[:half])}/{mask}"


def _write_masked(value: Any, size: int) -> bytes:
    written, _, mask = str(value).partition("/")
    address = ip_address(written)
    bits = address.max_prefixlen
    if mask and not mask.isdigit():
        return address.packed + type(address)(mask).packed
    if int(mask or 0) > bits:
        raise ValueError(f"a prefix has at most {bits} bits")
    return address.packed + ((1 << bits) - (1 << bits - int(mask or bits))).to_bytes(bits // 8)


def _write_prefixed(value: Any, size: int) -> bytes:
    written, _, length = str(value).partition("/")
    return ip_address(written).packed + int(length or 128).to_bytes(1)


def _write_macs(value: Any, size: int) -> bytes:
    return bytes.fromhex(str(value).replace(":", "").replace("-", ""))


_FLAG: Final = Form(lambda octets: True, lambda value, size: b"")
_NUMBER: Final = Form(int.from_bytes, _write_number)
_PROTOCOL: Final = Form(int.from_bytes, lambda value, size: _write_number(PROTOCOLS.get(str(value).lower(), value), 1))
_MASKED: Final = Form(_read_masked, _write_masked)
_PREFIXED: Final = Form(lambda octets: f"{inet_ntop(AF_INET6, octets[:16])}/{octets[16]}", _write_prefixed)
_RANGE: Final = Form(
    lambda octets: f"{int.from_bytes(octets[:2])}-{int.from_bytes(octets[2:])}",
    lambda value, size: b"".join(int(port).to_bytes(2) for port in str(value).split("-", 1)),
)
_MAC: Final = Form(lambda octets: octets.hex(":"), _write_macs)
_MAC_RANGE: Final = Form(lambda octets: f"{octets[:6].hex(':')}-{octets[6:].hex(':')}", _write_macs)
_HEX: Final = Form(bytes.hex, lambda value, size: value if isinstance(value, bytes) else bytes.fromhex(value))


class ComponentType(NamedTuple):
    name: str  # types that exclude each other share one
    label: str
    size: int | None  # None: the rest of the filter
    form: Form


MATCH_ALL: Final = 0x01  # in 5GS only
IPV6_WITH_MASK: Final = 0x20  # not in 5GS
# A value is written as the first type of its name that can hold it.
TYPES: Final = {
    MATCH_ALL: ComponentType("match_all", "Match all", 0, _FLAG),
    0x10: ComponentType("remote_address", "Remote address", 8, _MASKED),
    0x21: ComponentType("remote_address", "Remote address", 17, _PREFIXED),
    IPV6_WITH_MASK: ComponentType("remote_address", "Remote address", 32, _MASKED),
    0x11: ComponentType("local_address", "Local address", 8, _MASKED),
    0x23: ComponentType("local_address", "Local address", 17, _PREFIXED),
    0x30: ComponentType("protocol", "Protocol", 1, _PROTOCOL),
    0x40: ComponentType("local_port", "Local port", 2, _NUMBER),
    0x41: ComponentType("local_port", "Local ports", 4, _RANGE),
    0x50: ComponentType("remote_port", "Remote port", 2, _NUMBER),
    0x51: ComponentType("remote_port", "Remote ports", 4, _RANGE),
    0x60: ComponentType("spi", "Security parameter index", 4, _NUMBER),
    0x70: ComponentType("tos_and_mask", "Type of service and mask", 2, _NUMBER),
    0x80: ComponentType("flow_label", "Flow label", 3, _NUMBER),
    0x81: ComponentType("destination_mac", "Destination MAC address", 6, _MAC),
    0x88: ComponentType("destination_mac", "Destination MAC addresses", 12, _MAC_RANGE),
    0x82: ComponentType("source_mac", "Source MAC address", 6, _MAC),
    0x89: ComponentType("source_mac", "Source MAC addresses", 12, _MAC_RANGE),
    0x83: ComponentType("c_tag_vid", "C-TAG VID", 2, _NUMBER),
    0x84: ComponentType("s_tag_vid", "S-TAG VID", 2, _NUMBER),
    0x85: ComponentType("c_tag_pcp_dei", "C-TAG PCP and DEI", 1, _NUMBER),
    0x86: ComponentType("s_tag_pcp_dei", "S-TAG PCP and DEI", 1, _NUMBER),
    0x87: ComponentType("ethertype", "Ethertype", 2, _NUMBER),
    0x8A: ComponentType("extended_c_tag_pcp_dei", "Extended C-TAG PCP and DEI", 1, _NUMBER),
    0x8B: ComponentType("extended_s_tag_pcp_dei", "Extended S-TAG PCP and DEI", 1, _NUMBER),
    0x91: ComponentType("rtp_media", "(S)RTP multiplexed media identification", None, _HEX),
}
NAMES: Final = tuple(dict.fromkeys(each.name for each in TYPES.values()))


class Contents(NamedTuple):
    """Of one packet filter. `values` is by name; it and `types` are in the order of the octets."""

    values: dict[str, Any]
    types: list[int]
    unread: bytes
    fault: str | None  # why octets are unread


def read_components(octets: bytes) -> Contents:
    values: dict[str, Any] = {}
    types: list[int] = []
    at, fault = 0, None
    while at < len(octets):
        code = octets[at]
        if code not in TYPES:
            fault = f"has the reserved component type 0x{code:02x}"
            break
        name, _, size, form = TYPES[code]
        end = len(octets) if size is None else at + 1 + size
        if end > len(octets) or name in values:
            fault = f"{'repeats' if name in values else 'ends inside'} its {name.replace('_', ' ')}"
            break
        values[name] = form.read(octets[at + 1 : end])
        types.append(code)
        at = end
    return Contents(values, types, octets[at:], fault)


def write_component(name: str, value: Any, preferred: int | None = None) -> bytes:
    """The type octet and the value. Raises ValueError for a value that no type of this name holds."""
    codes = [code for code, each in TYPES.items() if each.name == name]
    reasons = []
    for code in sorted(codes, key=lambda code: code != preferred):
        _, _, size, form = TYPES[code]
        try:
            octets = form.write(value, size or 0)
        except OverflowError:
            raise ValueError(f"{name}: {value!r} is out of range") from None
        except (TypeError, ValueError) as error:
            reasons.append(f": {error}")
            continue
        if size in (None, len(octets)) and (form is not _PREFIXED or preferred == code or octets[16] <= 128):
            return bytes([code]) + octets
    raise ValueError(f"{name}: {value!r} is not valid{reasons[0] if reasons else ''}")
