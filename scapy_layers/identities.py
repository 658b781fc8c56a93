"""The codings of identities and names that NAS and GTP share (TS 23.003)."""

import re
from functools import lru_cache
from typing import Final

_SWAPPED_NIBBLES: Final = bytes((octet & 15) << 4 | octet >> 4 for octet in range(256))
_OPERATOR_IDENTIFIER: Final = re.compile(r"\.mnc\d{2,3}\.mcc\d{3}\.(gprs|3gppnetwork\.org)$")
_IMSI_DIGITS: Final = range(6, 16)


def decode_digits(octets: bytes) -> str:
    """Telephony BCD: the low half of each octet comes first, and 1111 fills."""
    return octets.translate(_SWAPPED_NIBBLES).hex().rstrip("f")


def encode_digits(digits: str) -> bytes:
    return bytes.fromhex(digits + "f" * (len(digits) % 2)).translate(_SWAPPED_NIBBLES)


def is_imsi(digits: str) -> bool:
    return len(digits) in _IMSI_DIGITS and digits.isdigit()


def encode_plmn(mcc: str, mnc: str) -> bytes:
    return encode_digits(mcc + (mnc[2:] or "f") + mnc[:2])


def decode_plmn(octets: bytes) -> tuple[str, str]:
    digits = octets.translate(_SWAPPED_NIBBLES).hex()
    return digits[:3], digits[4:6] + digits[3:4].strip("f")


def suci_imsi(identity: bytes) -> str | None:
    """The IMSI in a 5GS mobile identity that is a SUCI with the null scheme (TS 24.501 9.11.3.4)."""
    if len(identity) > 8 and identity[0] & 0x77 == 1 and identity[6] & 15 == 0:
        return "".join(decode_plmn(identity[1:4])) + decode_digits(identity[8:])
    return None


@lru_cache(maxsize=1024)
def decode_apn(octets: bytes) -> str:
    """Length-prefixed labels as dotted text. Some nodes send plain text instead, which is taken as it is."""
    labels, at = [], 0
    while at < len(octets):
        end = at + 1 + octets[at]
        if end > len(octets):
            labels = [octets]
            break
        labels.append(octets[at + 1 : end])
        at = end
    return b".".join(labels).rstrip(b".").decode("ascii", "backslashreplace")


def encode_apn(apn: str) -> bytes:
    return b"".join(bytes([len(label)]) + label for label in apn.encode().split(b".")) if apn else b""


def apn_network_identifier(apn: str) -> str:
    """The APN as it compares: in lower case, and without the operator identifier."""
    return _OPERATOR_IDENTIFIER.sub("", apn.lower())
