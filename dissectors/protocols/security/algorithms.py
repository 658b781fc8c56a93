"""NAS ciphering and integrity (TS 33.401 annex B; 5G uses the same under other names), and the USIM's functions."""

import hmac
from collections.abc import Callable
from operator import xor
from typing import Final, NamedTuple

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.cmac import CMAC

from dissectors.protocols.security import snow3g

Algorithm = Callable[[bytes, int, int, bool, bytes], bytes]  # key, count, bearer, downlink, data


def _prefix(count: int, bearer: int, downlink: bool) -> bytes:
    return count.to_bytes(4) + (bearer << 27 | downlink << 26).to_bytes(4)


def _eea2(key: bytes, count: int, bearer: int, downlink: bool, data: bytes) -> bytes:
    return Cipher(algorithms.AES(key), modes.CTR(_prefix(count, bearer, downlink) + bytes(8))).encryptor().update(data)


def _eia1(key: bytes, count: int, bearer: int, downlink: bool, data: bytes) -> bytes:
    return snow3g.f9(key, count, bearer << 27, downlink, data)


def _eia2(key: bytes, count: int, bearer: int, downlink: bool, data: bytes) -> bytes:
    mac = CMAC(algorithms.AES(key))
    mac.update(_prefix(count, bearer, downlink) + data)
    return mac.finalize()[:4]


CIPHERING: Final[dict[int, Algorithm]] = {2: _eea2, 1: snow3g.f8}
INTEGRITY: Final[dict[int, Algorithm]] = {2: _eia2, 1: _eia1}


def derive(key: bytes, function: int, *parameters: bytes) -> bytes:
    """The key derivation function, TS 33.220 B.2."""
    text = bytes([function]) + b"".join(each + len(each).to_bytes(2) for each in parameters)
    return hmac.digest(key, text, "sha256")


class Vector(NamedTuple):
    ck: bytes
    ik: bytes


def _xor(first: bytes, second: bytes) -> bytes:
    return bytes(map(xor, first, second))


def _aes(key: bytes) -> Callable[[bytes], bytes]:
    return Cipher(algorithms.AES(key), modes.ECB()).encryptor().update


def opc_of(k: bytes, op: bytes) -> bytes:
    return _xor(_aes(k)(op), op)


def milenage(k: bytes, opc: bytes, rand: bytes, autn: bytes) -> Vector | None:
    """TS 35.206. None unless the MAC in the AUTN proves the key."""
    encrypt = _aes(k)
    temp = encrypt(_xor(rand, opc))

    def out(block: bytes, turn: int, constant: int, added: bytes = bytes(16)) -> bytes:
        mixed = _xor(block, opc)
        return _xor(encrypt(_xor(_xor(mixed[turn:] + mixed[:turn], added), constant.to_bytes(16))), opc)

    sequence_and_amf = _xor(autn[:6], out(temp, 0, 1)) + autn[6:8]
    if out(sequence_and_amf * 2, 8, 0, temp)[:8] != autn[8:]:
        return None
    return Vector(out(temp, 4, 2), out(temp, 8, 4))


def xor_usim(k: bytes, rand: bytes, autn: bytes) -> Vector | None:
    """The XOR algorithm of TS 34.108 8.1.2."""
    mixed = _xor(k, rand)
    if _xor(mixed, _xor(autn[:6], mixed[3:]) + autn[6:8]) != autn[8:]:
        return None
    return Vector(mixed[1:] + mixed[:1], mixed[2:] + mixed[:2])
