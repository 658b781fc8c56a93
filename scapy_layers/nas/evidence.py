"""How much some octets look like a NAS message rather than cipher text.

Evidence is counted in bits: random octets show n bits of it about once in 2**n.
"""

from math import log2
from typing import Final

from scapy_layers.findings import MalformedError
from scapy_layers.nas import fivegs_formats
from scapy_layers.nas.eps_formats import EMM, ESM, find_format
from scapy_layers.nas.format import MessageFormat
from scapy_layers.rates import Sender

PLAUSIBLE: Final = 11  # what the shortest real messages show

_FOR_EXACT_END: Final = 6
_FOR_KNOWN_IEI: Final = 3
_FOR_UNKNOWN_IEI: Final = -4


def structure_evidence(message: MessageFormat, plain: bytes, start: int) -> float:
    """For the IEs behind a valid header; minus infinity if they do not parse."""
    bits, has_lengths = 0.0, False
    try:
        for element, value in message.read(plain, start):
            if element.iei is not None:
                bits += _FOR_KNOWN_IEI if element.name else _FOR_UNKNOWN_IEI * (not has_lengths)
            if element.length_octets and element.name and len(value) in element.sizes:
                bits += log2(256**element.length_octets / len(element.sizes))
                has_lengths = True
            if element.name == "esm" and value and value[0] & 15 == ESM:
                bits += max(0, eps_evidence(value, message.sender) or 0)
            elif element.name == "sm":
                bits += max(0, fivegs_evidence(value, message.sender) or 0)
    except MalformedError:
        return float("-inf")
    return bits + _FOR_EXACT_END * has_lengths


def eps_evidence(plain: bytes, sender: Sender | None) -> float | None:
    """None if there is not even a valid header."""
    try:
        message, start = find_format(plain, sender)
    except MalformedError:
        return None
    has_no_ebi, has_no_pti = plain[0] == ESM, plain[1] == 0
    # An ESM header has no fixed first octet, but cipher text seldom has a 0 for the bearer or the PTI.
    bits = PLAUSIBLE if plain[0] == EMM else 8 + 4 * has_no_ebi + 8 * has_no_pti
    return bits + structure_evidence(message, plain, start)


def fivegs_evidence(plain: bytes, sender: Sender | None) -> float | None:
    try:
        message, start = fivegs_formats.find_format(plain, sender)
    except MalformedError:
        return None
    return (19 if plain[0] == fivegs_formats.MM else 12) + structure_evidence(message, plain, start)
