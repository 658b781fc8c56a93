"""Tells clear text from cipher text under a header that says "ciphered".

The header cannot tell: the null algorithm uses it too, and loggers write deciphered messages under it. Random
octets pass for a short message about once in 500, so a message must show more structure the more is known against it.
"""

from enum import Enum, auto
from typing import Any, Final

from dissectors.model.record import record
from scapy_layers.nas.evidence import PLAUSIBLE

# In bits, as scapy_layers.nas.evidence counts them.
_ON_A_CIPHERED_LINK: Final = 24
_AGAINST_CIPHERING: Final = 32


class Ciphering(Enum):
    UNKNOWN = auto()
    NULL = auto()  # a Security mode command chose the null algorithm
    CLEAR = auto()  # the messages so far were readable
    ANNOUNCED = auto()  # a Security mode command chose a real algorithm
    REAL = auto()


@record
class CipheringSeen:
    """What is known about all the UEs of one association or log."""

    has_ciphered: bool = False


@record
class Security:
    """What is known about one UE's connection."""

    seen: CipheringSeen
    ciphering: Ciphering = Ciphering.UNKNOWN
    algorithm: str | None = None
    # For deciphering:
    imsi: str | None = None
    plmn: bytes | None = None
    challenge: tuple[bytes, bytes, bytes] | None = None  # RAND, AUTN and ABBA
    keys: Any = None  # a security.nas_keys.NasKeys
    has_tried_keys: bool = False

    def announce(self, algorithm: str, null: bool) -> None:
        self.algorithm = algorithm
        self.ciphering = Ciphering.NULL if null else Ciphering.ANNOUNCED

    def is_clear(self, evidence: float | None, completes_security_mode: bool) -> bool:
        """Judge the next message, given its `evidence`: None if it has not even a valid header."""
        state = self.ciphering
        if state is Ciphering.CLEAR:
            clear = evidence is not None
        elif state is Ciphering.UNKNOWN:
            needed = _ON_A_CIPHERED_LINK if self.seen.has_ciphered else PLAUSIBLE
            clear = evidence is not None and evidence >= needed
        elif state is Ciphering.ANNOUNCED:
            clear = evidence is not None and evidence >= (0 if completes_security_mode else _ON_A_CIPHERED_LINK)
        else:
            clear = evidence is not None and evidence >= _AGAINST_CIPHERING
        if clear:
            self.ciphering = Ciphering.CLEAR
        elif evidence is None or evidence < 0:
            self.ciphering = Ciphering.REAL
            self.seen.has_ciphered = True
        return clear

    @property
    def reason(self) -> str:
        return f"ciphered with {self.algorithm}" if self.algorithm else "ciphered"
