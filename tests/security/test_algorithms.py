"""Against the test sets of TS 33.401 annex C, TS 35.217 and TS 35.208."""

import pytest

from dissectors.protocols.security.algorithms import CIPHERING, INTEGRITY, milenage, opc_of

x = bytes.fromhex
KEY = x("d3c5d592327fb11c4035c6680af8c6d1")
PLAIN = x("981ba6824c1bfb1ab485472029b71d808ce33e2cc3c0b5fc1f3de8a6dc66b1")  # the 31 whole octets of the set


@pytest.mark.parametrize(
    ("algorithm", "key", "count", "bearer", "plain", "ciphered"),
    [
        (1, KEY, 0x398A59B4, 0x15, PLAIN, "5d5bfe75eb04f68ce0a12377ea00b37d47c6a0ba06309155086a859c4341b3"),
        (2, KEY, 0x398A59B4, 0x15, PLAIN, "e9fed8a63d155304d71df20bf3e82214b20ed7dad2f233dc3c22d7bdeeed8e"),
        (1, x("5acb1d644c0d51204ea5f1451010d852"), 0xFA556B26, 3, x("ad9c441f890b38c457a49d421407e8"), "ba0f31300334c56b52a7497cbac046"),
    ],
)  # fmt: skip
def test_ciphering(algorithm, key, count, bearer, plain, ciphered):
    assert CIPHERING[algorithm](key, count, bearer, True, plain).hex() == ciphered


def test_integrity():
    assert INTEGRITY[2](KEY, 0x398A59B4, 0x1A, True, x("484583d5afe082ae")).hex() == "b93787e6"
    key = x("2bd6459f82c5b300952c49104881ff48")
    assert INTEGRITY[1](key, 0x38A6F056, 31, False, x("3332346263393861373479")).hex() == "731f1165"


def test_milenage():
    k, rand = x("465b5ce8b199b49faa5f0a2ee238a6bc"), x("23553cbe9637a89d218ae64dae47bf35")
    opc = opc_of(k, x("cdc202d5123e20f62b6d676ac72cb318"))
    autn = (0xFF9BB4D0B607 ^ 0xAA689C648370).to_bytes(6) + x("b9b94a9ffac354dfafb3")
    assert opc.hex() == "cd63cb71954a9f4e48a5994e37a02baf"
    ck, ik = milenage(k, opc, rand, autn)
    assert (ck.hex(), ik.hex()) == ("b40ba9a3c58b2a05bbf0d987b21bf8cb", "f769bcd751044604127672711c6d3441")
    assert milenage(k, opc, rand, autn[:-1] + b"\0") is None
