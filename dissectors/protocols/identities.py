"""Subscriber identities as keys and labels."""

from typing import Final

from dissectors.findings import finding
from dissectors.model.messages import Key, Label, Message
from scapy_layers.findings import IE_LENGTH
from scapy_layers.identities import decode_digits, is_imsi

# How good a name each makes for a subscriber with no IMSI.
TUNNEL_RANK: Final = 1
CONNECTION_RANK: Final = 2
TEMPORARY_IDENTITY_RANK: Final = 3


def set_imsi(message: Message, digits: str) -> None:
    if is_imsi(digits):
        message.imsi = digits
    else:
        fault = f"has {len(digits)} digits, not 6 to 15" if digits.isdigit() else "is not all digits"
        text = f"{message.name}: the IMSI {fault}, so it is not used to join messages"
        message.findings.append(finding(IE_LENGTH, message.origin, text, "TS 23.003 2.2", "warning"))


def mobile_identity_digits(identity: bytes) -> str:
    """The digits of a mobile identity IE, whose first half octet is its type (TS 24.008 10.5.1.4)."""
    return decode_digits(identity)[1:]


def s_tmsi_key(scope: Key, s_tmsi: bytes) -> Key:
    return "S-TMSI", scope, s_tmsi


def guti_key(guti: bytes) -> Key:
    """Of the PLMN, MME group, MME code and M-TMSI."""
    return "GUTI", guti


def s_tmsi_label(s_tmsi: bytes) -> Label:
    return Label(TEMPORARY_IDENTITY_RANK, f"S-TMSI {s_tmsi[:1].hex()}-{s_tmsi[1:].hex()}")
