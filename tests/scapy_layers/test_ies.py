import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pycrate_mobile import TS24008_IE, TS24301_IE

from scapy_layers import (
    ApnAmbr,
    BearerQos,
    DraftApnAmbr,
    EpsQos,
    ExtendedApnAmbr,
    ExtendedEpsQos,
    FlowQos,
    GprsQos,
    Gtpv1Ambr,
    Gtpv1Arp,
    Gtpv1Qos,
    Gtpv2Ambr,
    Gtpv2Arp,
    QosFlowDescription,
    SdfQos,
)  # fmt: skip
from scapy_layers.ie import QosIe
from scapy_layers.ies.eps import combine
from scapy_layers.kinds import IE_KINDS
from scapy_layers.rates import format_pair, format_rate, parse_rate
from tests.support import G, K, M

LAYERS = [layer for layer in IE_KINDS.values() if issubclass(layer, QosIe)]


def read(layer, text, sender="network"):
    return layer(bytes.fromhex(text), sender=sender)


@pytest.mark.parametrize(
    ("written", "rate"),
    [("12 Gbps", 12 * G), ("384k", 384 * K), ("1.5 Mbit/s", 1500 * K), ("8.64mbps", 8640 * K), (64000, 64000),
     ("64000", 64000), (1.5e6, 1500 * K), (" Subscribed", "subscribed"), ("0", 0), ("1_000 kb/s", M),
     ("1e6", M), ("1.5E3 kbps", 1500 * K), ("1,5 Mbps", 1500 * K), ("0,500M", 500 * K), (".5M", 500 * K), ("1,500,000", 1500 * K),
     ("1.500.000", 1500 * K), ("1\u202f500\xa0kbit/s", 1500 * K), ("1,234.5k", 1_234_500), ("1.234,5k", 1_234_500)],
)  # fmt: skip
def test_rates_as_people_write_them(written, rate):
    assert parse_rate(written) == rate


@pytest.mark.parametrize(
    "written", ["", "fast", "-1", -1, "12 MB/s", "12 MBps", "0.5", 0.5, True, None, "1,5,0M", "1e999", "1 5"]
)
def test_what_is_not_a_rate(written):
    with pytest.raises(ValueError, match="is not a"):
        parse_rate(written)


def test_a_comma_before_three_digits_could_mean_two_things():
    with pytest.raises(ValueError, match=r"ambiguous: write 1500 or 1\.5 in place of 1,500"):
        parse_rate("1,500 Mbps")


@given(st.integers(0, 10**19))
def test_a_shown_rate_is_never_rounded(rate):
    assert parse_rate(format_rate(rate)) == rate


def test_shown_rates():
    assert [format_rate(r) for r in (384 * K, 8640 * K, 12 * G, 0)] == ["384 kbps", "8.64 Mbps", "12 Gbps", "0 kbps"]
    assert [format_pair(200 * M, 100 * M), format_pair(G, 384 * K)] == ["200/100 Mbps", "1 Gbps/384 kbps"]


@pytest.mark.parametrize(
    ("ie", "octets"),
    [
        (EpsQos(qci=9), "09"),
        (
            EpsQos(qci=1, mbr_ul="384 kbps", mbr_dl="10 Gbps", gbr_ul=128_000, gbr_dl=128_000),
            "0168fe484800fa000000f60000",
        ),
        (EpsQos(qci=1, mbr_dl="64k"), "01ff40ffff"),
        (EpsQos(qci=1, mbr_ul="subscribed"), "0100ffffff"),
        (EpsQos(qci=1, mbr_dl="100M", mbr_dl_base=0xFF), "01ffffffff009e0000"),
        (EpsQos(qci=1, mbr_ul="64k", length=2), "0140"),
        (ApnAmbr(ambr_dl="200 Mbps", ambr_ul="100 Mbps"), "fefede9e"),
        (DraftApnAmbr(ambr_dl="200 Mbps", ambr_ul="100 Mbps"), "fefe9ede"),
        (ExtendedEpsQos(mbr_dl="12 Gbps"), "070000000c0000000000"),
        (ExtendedEpsQos(mbr_dl="12 Gbps", mbr_ul="10.5 Gbps"), "0229042ee00000000000"),
        (ExtendedApnAmbr(ambr_dl="128 Gbps"), "070080000000"),
        (SdfQos(qci=1, max_sdu_size=1500), "01ffffffff0000000096"),
        (GprsQos(length=3), "23921f"),
        (GprsQos(mbr_dl="42M", mbr_ul="8000k"), "23921f7396f4fe74fbffff006400"),
        (GprsQos(traffic_class="conversational", transfer_delay_ms=100, residual_ber=1e-3), "23921f3396ffff542bffff00"),
        (GprsQos.subscribed(), "00" * 12),
        (Gtpv1Ambr(ambr_ul="5M", ambr_dl="10M"), "0000138800002710"),
        (Gtpv2Arp(priority=9, may_preempt=True, preemptable=False), "25"),
        (FlowQos(qci=1, gbr_ul="64 kbps"), "01" + "00" * 10 + "0000000040" + "00" * 5),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_building(ie, octets):
    assert bytes(ie).hex() == octets


def test_a_rate_with_no_code_names_both_neighbours_unless_it_may_be_rounded():
    with pytest.raises(ValueError, match=r"1\.472 Mbps and 1\.536 Mbps"):
        EpsQos(mbr_dl="1.5M")
    with pytest.raises(ValueError, match="highest rate here is 10 Gbps"):
        EpsQos(mbr_dl="12G", rounding="up")
    with pytest.raises(ValueError, match=r"256 Mbps and 264\.64 Mbps"):
        ApnAmbr(ambr_dl="260M")
    rounded = [EpsQos(mbr_dl="1.53M", rounding=way).mbr_dl for way in ("down", "up", "nearest")]
    assert rounded == [1472 * K, 1536 * K, 1536 * K]


def test_assigning_grows_and_shrinks_a_crafted_ie_and_keeps_the_length_of_a_dissected_one():
    crafted, dissected = ApnAmbr(ambr_dl="1G", ambr_ul="1k"), read(ApnAmbr, "fe01ee000300aabb")
    crafted.ambr_dl = dissected.ambr_dl = "2k"
    assert (bytes(crafted).hex(), bytes(dissected).hex()) == ("0201", "020100000000aabb")
    short = read(EpsQos, "09")
    assert short.mbr_dl is None
    short.mbr_dl = "17M"
    assert bytes(short).hex() == "09fffeffff004b0000"


@pytest.mark.parametrize("layer", LAYERS)
@given(octets=st.binary(max_size=30), sender=st.sampled_from(["ue", "network"]))
def test_any_octets_survive_a_round_trip(layer, octets, sender):
    ie = layer(octets, sender=sender)
    for again in (ie.copy(), pickle.loads(pickle.dumps(ie)), eval(ie.command(), {layer.__name__: layer})):
        again.clear_cache()
        assert (bytes(again), again.qos(), again.findings()) == (octets, ie.qos(), ie.findings())
    assert ie.name in ie.summary() and ie.name in ie.show(dump=True)


@pytest.mark.parametrize("layer", [layer for layer in LAYERS if layer().layout.rates])
@given(data=st.data(), rounding=st.sampled_from(["down", "up"]))
def test_a_built_rate_is_dissected_as_the_neighbour_on_the_chosen_side(layer, data, rounding):
    name, field = data.draw(st.sampled_from(list(layer().layout.rates.items())))
    wanted = data.draw(st.integers(M, min(field.coding.neighbours(10**30)[0], 10**14)))
    crafted = layer(rounding=rounding, **{name: wanted})
    got = getattr(layer(bytes(crafted)), name) or 0
    assert got == (getattr(crafted, name) or 0)
    assert got <= wanted if rounding == "down" else got >= wanted
    assert len(crafted) in layer.lengths


@given(st.binary(min_size=20, max_size=20))
def test_the_layouts_agree_with_pycrate(octets):
    theirs = TS24008_IE.QoS()
    theirs.from_bytes(octets)
    ours = GprsQos(octets)
    assert [ours.getfieldval(name) for name in ours.layout.raw] == [field.get_val() for field in theirs]
    for layer, other, size in ((EpsQos, TS24301_IE.EPSQoS(), 13), (ApnAmbr, TS24301_IE.APN_AMBR(), 6)):
        other.from_bytes(octets[:size])
        ie = layer(octets[:size])
        assert bytes(ie.getfieldval(name) for name in ie.layout.raw) == other.to_bytes()


R99 = "23921f7396fefe74fbffff"


@pytest.mark.parametrize(
    ("layer", "sender", "octets", "expected"),
    [
        (EpsQos, "network", "09", []),
        (EpsQos, "network", "0900000000", []),
        (EpsQos, "network", "0940404040", ["qci.rates_on_non_gbr"]),
        (EpsQos, "network", "00", ["qci.reserved"]),
        (EpsQos, "ue", "00", []),
        (EpsQos, "network", "ff", ["qci.reserved"]),
        (EpsQos, "network", "0b", ["qci.reserved"]),
        (EpsQos, "network", "80", []),
        (EpsQos, "network", "4c", ["qci.gbr_without_rates"]),
        (EpsQos, "network", "0100404040", ["rate.reserved"]),
        (EpsQos, "ue", "0100404040", []),
        (EpsQos, "ue", "01ffffffff", ["rate.zero_mbr"]),
        (EpsQos, "network", "0140404140", ["rate.gbr_above_mbr"]),
        (EpsQos, "network", "014040", ["ie.length"]),
        (EpsQos, "network", "", ["ie.length"]),
        (EpsQos, "network", "01fefe4040fb000000", ["rate.reserved"]),
        (EpsQos, "network", "01fefe40409e00000001000000", ["rate.unsaturated"]),
        (SdfQos, "network", "41", ["qci.reserved"]),
        (ApnAmbr, "network", "fefe00000101", []),
        (ApnAmbr, "network", "ffff00000404", ["rate.unsaturated"]),
        (ApnAmbr, "ue", "0040", ["rate.reserved"]),
        (ExtendedEpsQos, "network", "07000000050000000000", ["rate.ignored"]),
        (ExtendedApnAmbr, "network", "01ffff000000", ["rate.reserved"]),
        (GprsQos, "ue", "23921f7396ffff74fbffff", ["rate.zero_mbr"]),
        (Gtpv1Qos, "ue", "0223921f7396ffff74fbffff", []),
        (GprsQos, "network", "23921f7396404074000000", ["ie.reserved"]),
        (GprsQos, "network", "23921f7396404074030000", []),
        (GprsQos, "network", R99 + "009e", ["ie.length"]),
        (Gtpv1Qos, "network", "02" + R99 + "00" * 14, []),
        (BearerQos, "network", "2409" + "00" * 24, []),
        (BearerQos, "network", "2409" + "00" * 10, ["ie.length"]),
    ],
)
def test_findings(layer, sender, octets, expected):
    findings = read(layer, octets, sender).findings()
    assert [found.code for found in findings] == expected
    assert all(found.clause.startswith("TS ") for found in findings if found.clause)


@pytest.mark.parametrize(
    ("traffic_class", "mbr", "ignored"),
    [
        ("conversational", "64k", {"traffic_handling_priority", "signalling_indication"}),
        ("streaming", 0, {"traffic_handling_priority", "signalling_indication", "gbr_dl"}),
        ("interactive", "64k", {"gbr_ul", "gbr_dl", "transfer_delay_ms", "source_statistics"}),
        ("background", "64k", {"gbr_ul", "gbr_dl", "transfer_delay_ms", "source_statistics",
                               "traffic_handling_priority", "signalling_indication"}),
    ],
)  # fmt: skip
def test_what_a_receiver_ignores(traffic_class, mbr, ignored):
    ie = GprsQos(traffic_class=traffic_class, mbr_dl=mbr, mbr_ul="64k", sender="ue")
    signalled, heeded = ({*qos, *qos["profile"]} for qos in (ie.qos(), ie.effective_qos()))
    assert signalled - heeded == ignored


def test_an_extended_ie_overrides_rate_by_rate():
    ordinary = read(EpsQos, "0168fe484800fa000000f60000")
    qos, findings = combine(ordinary, read(ExtendedEpsQos, "070005000c0000000000"))
    assert qos == {"qci": 1, "mbr_ul": 384 * K, "mbr_dl": 12 * G, "gbr_ul": 128 * K, "gbr_dl": 128 * K}
    assert [found.code for found in findings] == ["rate.ignored"]
    qos, findings = combine(ordinary, read(ExtendedEpsQos, "070000000c070000000d"))
    assert qos["gbr_dl"] == 13 * G
    assert [found.code for found in findings] == ["rate.unsaturated", "rate.gbr_above_mbr"]


def test_gtp_values():
    arp = {"priority": 9, "may_preempt": False, "preemptable": True}
    assert read(Gtpv1Arp, "64").qos() == read(Gtpv2Arp, "64").qos() == {"arp": arp}
    assert read(Gtpv2Ambr, "ffffffff00000001").qos() == {"ambr_ul": 4294967295 * K, "ambr_dl": K}
    assert read(BearerQos, "6401" + "0100000000" + "0000000002" + "0000000003" + "0000000001").qos() == {
        "qci": 1, "mbr_ul": 2**32 * K, "mbr_dl": 2 * K, "gbr_ul": 3 * K, "gbr_dl": K, "arp": arp,
    }  # fmt: skip


def test_each_row_of_a_repeated_flow_parameter_has_its_own_meaning():
    flow = QosFlowDescription(bytes.fromhex("012044" "010101" "010109" "0303010040" "0303010080"))  # fmt: skip
    assert [row.meaning for row in flow.rows()][4:] == [
        "GBR",
        "non-GBR",
        "64 x 1 kbps = 64 kbps",
        "128 x 1 kbps = 128 kbps",
    ]


def test_an_edit_is_seen_after_the_rates_were_read():
    ie = EpsQos(bytes([1, 1, 2, 3, 4]))
    ie.qos()["mbr_ul"] = None
    assert ie.qos() == {"qci": 1, "mbr_ul": 1000, "mbr_dl": 2000, "gbr_ul": 3000, "gbr_dl": 4000}
    edited = ie.copy()
    edited.mbr_dl = ie.gbr_dl = "5 kbps"
    assert [(each.qos()["mbr_dl"], each.qos()["gbr_dl"]) for each in (ie, edited)] == [(2000, 5000), (5000, 4000)]


@pytest.mark.parametrize("length", [-1, 2**16, 10**12])
def test_a_length_that_no_carrier_can_state_is_refused(length):
    with pytest.raises(ValueError, match="length takes 0 to 65535"):
        EpsQos(length=length)
