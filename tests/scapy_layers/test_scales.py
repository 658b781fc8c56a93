"""Every code of every scale, against the wording of the specifications written out as formulas."""

import pytest

from scapy_layers import (
    ApnAmbr,
    DraftApnAmbr,
    EpsQos,
    ExtendedApnAmbr,
    ExtendedEpsQos,
    GprsQos,
    Gtpv1Qos,
    SdfQos,
)  # fmt: skip
from tests.support import G, K, M

RATES = ("mbr_ul", "mbr_dl", "gbr_ul", "gbr_dl")
SENDERS = {"ue": "subscribed", "network": "reserved"}


def base(code):
    if code == 0xFF:
        return 0
    if code >= 0b10000000:
        return (576 + (code - 0b10000000) * 64) * K
    return (64 + (code - 0b01000000) * 8) * K if code >= 0b01000000 else code * K


def extended(code):
    if code <= 0b01001010:
        return (8600 + code * 100) * K
    return (16 + code - 0b01001010) * M if code <= 0b10111010 else (128 + (min(code, 250) - 0b10111010) * 2) * M


def extended_2(code):
    if code <= 0b00111101:
        return (256 + code * 4) * M
    return (500 + (code - 0b00111101) * 10) * M if code <= 0b10100001 else (1500 + (min(code, 246) - 161) * 100) * M


GPRS = "23921f2396ffff74fbffff" + "00" * 9
GPRS_OCTETS = {"mbr_ul": (8, 17, 21), "mbr_dl": (9, 15, 19), "gbr_ul": (12, 18, 22), "gbr_dl": (13, 16, 20)}
# The layer, an IE of full length, and for each rate the specification's numbers of its octets.
LAYOUTS = [
    (EpsQos, "01ffffffff" + "00" * 8, {name: (4 + at, 8 + at, 12 + at) for at, name in enumerate(RATES)}),
    (SdfQos, "01ffffffff" + "00" * 4, {name: (4 + at, 8 + at) for at, name in enumerate(RATES)}),
    (GprsQos, GPRS, GPRS_OCTETS),
    (Gtpv1Qos, "02" + GPRS, {name: tuple(at + 1 for at in octets) for name, octets in GPRS_OCTETS.items()}),
    (ApnAmbr, "ffff0000", {"ambr_dl": (3, 5), "ambr_ul": (4, 6)}),
    (DraftApnAmbr, "ffff0000", {"ambr_ul": (3, 5), "ambr_dl": (4, 6)}),
]
CASES = [pytest.param(l, t, name, at, id=f"{l.__name__}-{name}") for l, t, ats in LAYOUTS for name, at in ats.items()]  # noqa: E741


def with_codes(template, numbers, codes):
    octets = bytearray.fromhex(template)
    for number, code in zip(numbers, codes, strict=False):
        octets[number - 3] = code
    return bytes(octets)


def assigned(levels):
    yield from (((code,), base(code)) for code in range(1, 256))
    yield from (((0xFE, code), extended(code)) for code in range(1, 251))
    yield from (((0xFE, 0xFA, code), extended_2(code)) for code in range(1, 247) if levels == 3)


@pytest.mark.parametrize(("layer", "template", "name", "numbers"), CASES)
def test_every_assigned_code_decodes_and_encodes(layer, template, name, numbers):
    crafted = layer(bytes.fromhex(template))
    for codes, rate in assigned(len(numbers)):
        octets = with_codes(template, numbers, codes)
        assert [getattr(layer(octets, sender=sender), name) for sender in SENDERS] == [rate, rate]
        setattr(crafted, name, rate)
        assert bytes(crafted) == octets


@pytest.mark.parametrize("sender", SENDERS)
@pytest.mark.parametrize(("layer", "template", "name", "numbers"), CASES)
def test_code_zero_and_unassigned_codes(layer, template, name, numbers, sender):
    def read(*codes):
        return getattr(layer(with_codes(template, numbers, codes), sender=sender), name)

    assert read(0) == ("reserved" if "ambr" in name else SENDERS[sender])
    for code in range(251, 256):
        assert read(0xFE, code) == ("reserved" if layer is DraftApnAmbr else 256 * M)
    for code in range(247, 256) if len(numbers) == 3 else ():
        assert read(0xFE, 0xFA, code) == 10 * G


@pytest.mark.parametrize(("layer", "first"), [(ApnAmbr, "ambr_dl"), (DraftApnAmbr, "ambr_ul")])
def test_the_extended_2_octet_of_an_ambr_adds(layer, first):
    for code in range(1, 255):
        for lower, rate in ((0, 8640 * K), (1, 8700 * K), (0x9E, 100 * M), (0xFA, 256 * M)):
            assert getattr(layer(bytes([0xFE, 0xFF, lower, 0, code, 0])), first) == code * 256 * M + rate
    for code in (1, 3, 128, 254):
        for rate, lower in ((code * 256 * M + 100 * M, 0x9E), ((code + 1) * 256 * M, 0xFA)):
            assert bytes(layer(**{first: rate}))[:5] == bytes([0xFE, 0xFF, lower, 0, code])
    assert getattr(layer(bytes.fromhex("feff9e00ff00")), first) == (100 * M if layer is ApnAmbr else "reserved")


T, P = 10**12, 10**15
UNITS = [200 * K, 200 * K, M, 4 * M, 16 * M, 64 * M, 256 * M, G, 4 * G, 16 * G, 64 * G, 256 * G]
UNITS += [T, 4 * T, 16 * T, 64 * T, 256 * T, P, 4 * P, 16 * P, 64 * P] + [256 * P] * 235


def test_every_unit_of_the_extended_ies():
    for code, unit in enumerate(UNITS):
        qos = ExtendedEpsQos(bytes([code, 0, 1, 0, 2, code, 0, 3, 0xFF, 0xFF]))
        assert [getattr(qos, name) for name in RATES] == [unit, 2 * unit, 3 * unit, 65535 * unit]
        ambr = ExtendedApnAmbr(bytes([code, 0, 5, code, 1, 0]))
        assert (ambr.ambr_dl, ambr.ambr_ul) == (5 * max(unit, 4 * M), 256 * max(unit, 4 * M))


R = "reserved"
MEANS = [100, 200, 500, 1000, 2000, 5000, 10000, 20000, 50000, 100000, 200000, 500000]
MEANS += [1000000, 2000000, 5000000, 10000000, 20000000, 50000000]
# The key, the octet and the lowest bit, and the meaning of each code from 1 on.
ATTRIBUTES = [
    ("delay_class", 3, 4, [1, 2, 3, 4, 4, 4, R]),
    ("reliability_class", 3, 1, [2, 2, 3, 4, 5, 3, R]),
    (
        "peak_throughput_octets_per_s",
        4,
        5,
        [1000, 2000, 4000, 8000, 16000, 32000, 64000, 128000, 256000, *[1000] * 5, R],
    ),
    ("precedence_class", 4, 1, ["high", "normal", "low", "normal", "normal", "normal", R]),
    ("mean_throughput_octets_per_h", 5, 1, [*MEANS, *["best effort"] * 11, R, "best effort"]),
    ("traffic_class", 6, 6, ["conversational", "streaming", "interactive", "background", R, R, R]),
    ("delivery_order", 6, 4, ["yes", "no", R]),
    ("erroneous_sdus", 6, 1, ["no detect", "yes", "no", R, R, R, R]),
    ("max_sdu_size", 7, 1, [*range(10, 1501, 10), 1502, 1510, 1520, *[R] * 102]),
    ("residual_ber", 10, 5, [0.05, 0.01, 0.005, 0.004, 0.001, 0.0001, 0.00001, 0.000001, 0.00000006, *[R] * 6]),
    ("sdu_error_ratio", 10, 1, [0.01, 0.007, 0.001, 0.0001, 0.00001, 0.000001, 0.1, *[R] * 8]),
    ("transfer_delay_ms", 11, 3, [*range(10, 151, 10), *range(200, 951, 50), *range(1000, 4001, 100), R]),
    ("traffic_handling_priority", 11, 1, [1, 2, 3]),
]


@pytest.mark.parametrize("sender", SENDERS)
@pytest.mark.parametrize(("key", "octet", "bit", "meanings"), ATTRIBUTES, ids=[row[0] for row in ATTRIBUTES])
def test_every_code_of_every_attribute(key, octet, bit, meanings, sender):
    for code, meaning in enumerate([SENDERS[sender], *meanings]):
        ie = GprsQos(with_codes("00" * 12, [octet], [code << bit - 1]), sender=sender)
        assert ie.qos()["profile"][key] == meaning


def test_octet_14():
    for code in range(32):
        octets = bytes(11) + bytes([code])
        from_ue, from_network = (GprsQos(octets, sender=sender).qos()["profile"] for sender in SENDERS)
        assert from_ue["source_statistics"] == ("speech" if code & 15 == 1 else "unknown")
        assert from_ue["signalling_indication"] is from_network["signalling_indication"] is (code >= 16)
        assert "source_statistics" not in from_network
