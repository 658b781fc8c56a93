"""The keys of one NAS security context (TS 33.401 annex A, TS 33.501 annex A), each trusted only once proved."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Final, NamedTuple

from dissectors.model.options import Secret
from dissectors.protocols.security.algorithms import CIPHERING, INTEGRITY, Vector, derive, milenage, opc_of, xor_usim
from scapy_layers.identities import decode_plmn

_KASME: Final = 0x10  # the function codes of the derivations
_EPS_NAS_KEY: Final = 0x15
_5GS_NAS_KEY: Final = 0x69
_KAUSF: Final = 0x6A
_KSEAF: Final = 0x6C
_KAMF: Final = 0x6D
_OVERFLOWS_AHEAD: Final = 2


class Challenge(NamedTuple):
    rand: bytes
    autn: bytes
    abba: bytes


class Root(NamedTuple):
    """A KASME or a KAMF."""

    key: bytes
    is_proved: bool = False  # by the AUTN; else only a MAC can prove it
    imsi: str | None = None  # that went into it

    def __repr__(self) -> str:
        return "Root(...)"


def vectors(secret: Secret, challenge: Challenge) -> Iterator[Vector]:
    if secret.k and len(challenge.rand) == len(challenge.autn) == 16:
        opcs = filter(None, (secret.opc, secret.op and opc_of(secret.k, secret.op)))
        found = [milenage(secret.k, opc, challenge.rand, challenge.autn) for opc in opcs]
        yield from filter(None, (*found, xor_usim(secret.k, challenge.rand, challenge.autn)))


def roots(
    vector: Vector, challenge: Challenge, plmns: Sequence[bytes], imsi: str | None, is_5gs: bool
) -> Iterator[Root]:
    """One for each network that may be the serving one."""
    for plmn in plmns:
        if not is_5gs:
            yield Root(derive(vector.ck + vector.ik, _KASME, plmn, challenge.autn[:6]), True)
        elif imsi:
            mcc, mnc = decode_plmn(plmn)
            network = f"5G:mnc{mnc:0>3}.mcc{mcc}.3gppnetwork.org".encode()
            kseaf = derive(derive(vector.ck + vector.ik, _KAUSF, network, challenge.autn[:6]), _KSEAF, network)
            yield Root(derive(kseaf, _KAMF, imsi.encode(), challenge.abba), True, imsi)


@dataclass(eq=False)
class NasKeys:
    root: Root
    is_5gs: bool
    ciphering: int
    integrity: int
    bearer: int
    counts: list[int] = field(default_factory=lambda: [0, 0])  # the last NAS COUNT up, and down

    def _key(self, kind: int, algorithm: int) -> bytes:
        function = _5GS_NAS_KEY if self.is_5gs else _EPS_NAS_KEY
        return derive(self.root.key, function, bytes([kind]), bytes([algorithm]))[16:]

    def count_of(self, protected: bytes, downlink: bool) -> int | None:
        """The NAS COUNT at which the MAC fits. `protected` starts at the MAC."""
        sequence, last = protected[4], self.counts[downlink]
        if self.integrity not in INTEGRITY:
            return (last + 128 - sequence) // 256 * 256 + sequence if last > 128 else sequence
        mac, key = INTEGRITY[self.integrity], self._key(2, self.integrity)
        overflows = (*range(last >> 8, (last >> 8) + 1 + _OVERFLOWS_AHEAD), max(0, (last >> 8) - 1))
        counts = (overflow << 8 | sequence for overflow in dict.fromkeys(overflows))
        return next((n for n in counts if mac(key, n, self.bearer, downlink, protected[4:]) == protected[:4]), None)

    def open(self, protected: bytes, downlink: bool) -> bytes | None:
        """The plain message; None if the MAC does not fit."""
        count = self.count_of(protected, downlink)
        if count is None:
            return None
        self.counts[downlink] = count
        return CIPHERING[self.ciphering](self._key(1, self.ciphering), count, self.bearer, downlink, protected[5:])
