"""Subscriber identities as keys and labels."""

from typing import Final

from dissectors.model.findings import finding
from dissectors.model.messages import TEMPORARY_IDENTITY_RANK, Label, Message
from dissectors.model.steps import Key
from scapy_layers.findings import IE_LENGTH
from scapy_layers.identities import decode_digits, is_imsi

IMSI_TYPE: Final = 1  # in a mobile identity IE
_MSISDN_DIGITS: Final = 15  # E.164


def set_imsi(message: Message, digits: str) -> None:
    if is_imsi(digits):
        message.imsi = digits
    else:
        fault = f"has {len(digits)} digits, not 6 to 15" if digits.isdigit() else "is not all digits"
        text = f"{message.name}: the IMSI {fault}, so it is not used to join messages"
        message.findings.append(finding(IE_LENGTH, message.origin, text, "TS 23.003 2.2", "warning"))


def set_msisdn(message: Message, digits: str) -> None:
    """It joins no messages: in a lab, many SIMs have the same."""
    digits = digits.removeprefix("+")
    if digits.isascii() and digits.isdigit() and len(digits) <= _MSISDN_DIGITS:
        message.msisdn = digits


def mobile_identity_digits(identity: bytes) -> str:
    """The digits of a mobile identity IE, whose first half octet is its type (TS 24.008 10.5.1.4)."""
    return decode_digits(identity)[1:]


def s_tmsi_key(scope: Key, s_tmsi: bytes) -> Key:
    return "S-TMSI", scope, s_tmsi


def guti_key(guti: bytes) -> Key:
    """Of the PLMN, MME group, MME code and M-TMSI."""
    return "GUTI", guti


def s_tmsi_label(s_tmsi: bytes) -> Label:
    name = "S-TMSI" if len(s_tmsi) == 5 else "5G-S-TMSI"
    return Label(TEMPORARY_IDENTITY_RANK, f"{name} {s_tmsi[:-4].hex()}-{s_tmsi[-4:].hex()}")


def set_guti(message: Message, guti: bytes, scope: Key, is_assigned: bool, s_tmsi_octets: int = 5) -> None:
    """A GUTI and the 5G-GUTI that it maps to have the same octets (TS 23.003 2.10.2)."""
    s_tmsi = guti[-s_tmsi_octets:]
    keys: tuple[Key, ...] = (guti_key(guti), s_tmsi_key(scope, s_tmsi))
    if not is_assigned and s_tmsi_octets == 5 and not guti[3] & 0x80:  # 2.8.2.2: mapped from a P-TMSI
        keys += (p_tmsi_key(guti[:5] + guti[7:8], bytes([guti[6], guti[5]]) + guti[8:]),)
    message.label = s_tmsi_label(s_tmsi)
    message.assigned, message.claimed = (keys, ()) if is_assigned else ((), keys)


def mapped_guti_key(rai: bytes, p_tmsi: bytes, signature: bytes) -> Key:
    """The GUTI that a UE coming from LTE has spread over these three (TS 23.003 2.8.2.1)."""
    return guti_key(rai + bytes([p_tmsi[0] | 0xC0, signature[0]]) + p_tmsi[2:])


def p_tmsi_key(rai: bytes | None, p_tmsi: bytes) -> Key:
    """It is unique within its routing area. The two top bits, in which a TLLI differs from it, are left out."""
    return "P-TMSI", rai, int.from_bytes(p_tmsi) & 0x3FFFFFFF


def p_tmsi_label(p_tmsi: bytes) -> Label:
    return Label(TEMPORARY_IDENTITY_RANK, f"P-TMSI {p_tmsi.hex()}")


def active_ids(status: bytes | None) -> frozenset[int] | None:
    """A status IE has one bit for each bearer, context or session."""
    if status is None or len(status) < 2:
        return None
    return frozenset(each for each in range(16) if status[each // 8] >> each % 8 & 1)
