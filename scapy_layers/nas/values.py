"""Addresses and identities in NAS IEs, as text that people can type."""

import re
from collections.abc import Callable
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Final, NamedTuple

from scapy_layers.identities import (
    decode_apn,
    decode_digits,
    decode_plmn,
    encode_apn,
    encode_digits,
    encode_plmn,
    is_imsi,
    suci_imsi,
)

_GUTI: Final = re.compile(r"(\d{3})-(\d{2,3})-([0-9a-f]{4})-([0-9a-f]{2})-([0-9a-f]{8})")
_PDP_TYPES: Final = {"ipv4": 0x21, "ipv6": 0x57, "ipv4v6": 0x8D}


class Text(NamedTuple):
    decode: Callable[[bytes], str]
    encode: Callable[[str], bytes]

    def shown(self, octets: bytes) -> str | bytes:
        """The text, or the octets themselves where the text would not give them back."""
        with suppress(ValueError, LookupError, StopIteration):
            text = self.decode(octets)
            if self.encode(text) == octets:
                return text
        return octets


def _encode_identity(text: str) -> bytes:
    """TS 24.301 9.9.3.12, TS 24.008 10.5.1.4."""
    if is_imsi(text):
        return encode_digits(("9" if len(text) % 2 else "1") + text)
    if guti := _GUTI.fullmatch(text):
        return b"\xf6" + encode_plmn(guti[1], guti[2]) + bytes.fromhex("".join(guti.groups()[2:]))
    if re.fullmatch("0x[0-9a-f]{8}", text):
        return b"\xf4" + bytes.fromhex(text[2:])
    raise ValueError(f"{text!r} is no IMSI, GUTI (001-01-0001-01-c0000001) or TMSI (0xc0000001)")


def _decode_identity(octets: bytes) -> str:
    if octets[0] == 0xF6:
        return "-".join([*decode_plmn(octets[1:4]), octets[4:6].hex(), octets[6:7].hex(), octets[7:].hex()])
    return f"0x{octets[1:].hex()}" if octets[0] == 0xF4 else decode_digits(octets)[1:]


def _versions(text: str) -> dict[int, bytes]:
    return {address.version: address.packed for address in map(ip_address, text.replace(" ", "").split(","))}


def _encode_pdn_address(text: str) -> bytes:
    """TS 24.301 9.9.4.9. Of an IPv6 address, only the interface identifier is sent."""
    packed = _versions(text)
    return bytes([(4 in packed) + 2 * (6 in packed)]) + packed.get(6, b"")[8:] + packed.get(4, b"")


def _decode_pdn_address(octets: bytes) -> str:
    ipv4 = [str(IPv4Address(octets[-4:]))] if octets[0] & 1 else []
    return ",".join(ipv4 + ([str(IPv6Address(bytes(8) + octets[1:9]))] if octets[0] & 2 else []))


def _encode_pdp_address(text: str) -> bytes:
    """TS 24.008 10.5.6.4. A bare type asks for a dynamic address."""
    packed = {} if text in _PDP_TYPES else _versions(text)
    kind = _PDP_TYPES.get(text) or _PDP_TYPES["ip" + "".join(f"v{version}" for version in sorted(packed))]
    return bytes([1, kind]) + packed.get(4, b"") + packed.get(6, b"")


def _decode_pdp_address(octets: bytes) -> str:
    if len(octets) == 2:
        return next(name for name, kind in _PDP_TYPES.items() if kind == octets[1])
    return ",".join(
        str(ip_address(part)) for part in ((octets[2:6], octets[6:]) if len(octets) == 22 else [octets[2:]])
    )


def _encode_identity_5gs(text: str) -> bytes:
    """TS 24.501 9.11.3.4. An IMSI, with an MNC of two digits, becomes a SUCI with the null scheme."""
    if is_imsi(text):
        return b"\x01" + encode_plmn(text[:3], text[3:5]) + b"\xf0\xff\0\0" + encode_digits(text[5:])
    return b"\xf2" + _encode_identity(text)[1:]


def _decode_identity_5gs(octets: bytes) -> str:
    return suci_imsi(octets) or _decode_identity(b"\xf6" + octets[1:])


IDENTITY_5GS: Final = Text(_decode_identity_5gs, _encode_identity_5gs)
APN: Final = Text(decode_apn, encode_apn)
IDENTITY: Final = Text(_decode_identity, _encode_identity)
PDN_ADDRESS: Final = Text(_decode_pdn_address, _encode_pdn_address)
PDP_ADDRESS: Final = Text(_decode_pdp_address, _encode_pdp_address)
