import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.all import fuzz, wrpcap

from scapy_layers import (
    ModifyEpsBearerContextRequest,
    PacketFilter,
    PduSessionModificationCommand,
    QosRule,
    QosRules,
    RuleFilter,
    Tft,
    wrap_ngap,
    wrap_s1ap,
)
from tests.support import tshark

V6 = "20010db8" + "00" * 12
# TS 24.008 table 10.5.162 and TS 24.501 table 9.11.4.13.1
COMPONENTS = [
    ("01", "match_all", True),
    ("10c6336400ffffff00", "remote_address", "198.51.100.0/24"),
    ("10c6330007ffff00ff", "remote_address", "198.51.0.7/255.255.0.255"),
    ("11c0000201ffffffff", "local_address", "192.0.2.1/32"),
    (f"20{V6}ffffffff{'00' * 12}", "remote_address", "2001:db8::/32"),
    (f"21{V6}30", "remote_address", "2001:db8::/48"),
    (f"23{V6}80", "local_address", "2001:db8::/128"),
    ("3011", "protocol", 17),
    ("4013c4", "local_port", 5060),
    ("4113881392", "local_port", "5000-5010"),
    ("5013c4", "remote_port", 5060),
    ("5113c413c4", "remote_port", "5060-5060"),
    ("6000000100", "spi", 256),
    ("70b8fc", "tos_and_mask", 0xB8FC),
    ("80012345", "flow_label", 0x12345),
    ("81020000000001", "destination_mac", "02:00:00:00:00:01"),
    ("82020000000002", "source_mac", "02:00:00:00:00:02"),
    ("830064", "c_tag_vid", 100),
    ("8400c8", "s_tag_vid", 200),
    ("850a", "c_tag_pcp_dei", 10),
    ("860b", "s_tag_pcp_dei", 11),
    ("8788f7", "ethertype", 0x88F7),
    ("880200000000000200000000ff", "destination_mac", "02:00:00:00:00:00-02:00:00:00:00:ff"),
    ("890200000000000200000000ff", "source_mac", "02:00:00:00:00:00-02:00:00:00:00:ff"),
    ("8a3a", "extended_c_tag_pcp_dei", 0x3A),
    ("8b3b", "extended_s_tag_pcp_dei", 0x3B),
]


def rebuilt(layer):
    layer.clear_cache()
    return bytes(layer)


@given(st.lists(st.sampled_from(COMPONENTS), min_size=1, max_size=8, unique_by=lambda each: each[1]))
def test_components_are_read_in_any_order_and_keep_it(chosen):
    contents = bytes.fromhex("".join(octets for octets, _, _ in chosen))
    for layer, header in ((PacketFilter, b"\x21\x07"), (RuleFilter, b"\x21")):
        octets = header + bytes([len(contents)]) + contents
        read = layer(octets)
        assert [getattr(read, name) for _, name, _ in chosen] == [value for _, _, value in chosen]
        assert (read.direction, read.other_components, rebuilt(read)) == (2, b"", octets)
        assert bytes(eval(read.command())) == octets
        read.id, read.direction = 2, "downlink"
        assert bytes(read) == b"\x12" + octets[1:]


def test_an_edit_keeps_the_order_and_mends_the_length():
    tft = Tft(bytes.fromhex("21" "210105" "5013c4" "3011"))  # fmt: skip
    tft.filters[0].remote_port = "5000-5010"
    tft.filters[0].local_port = 1
    assert bytes(tft).hex() == "21" "21010a" "5113881392" "3011" "400001"  # fmt: skip


@given(st.binary(min_size=1, max_size=40))
def test_any_octets_survive(octets):
    assert rebuilt(Tft(octets)) == octets
    rule = b"\x01" + len(octets).to_bytes(2) + octets
    assert rebuilt(QosRules(rule + rule)) == rule + rule
    in_filter = b"\x31\x00" + bytes([len(octets)]) + octets
    assert rebuilt(PacketFilter(in_filter)) == in_filter


@pytest.mark.parametrize(
    ("octets", "precedence", "qfi"),
    [
        ("010006313101010905", 9, 5),
        ("01000140", None, None),
        ("010003400905", 9, 5),  # against the rule, some senders fill these in
        ("010001c0", None, None),
        ("010002c009", 9, None),
        ("010003c00905", 9, 5),
        ("010002a103", None, None),
        ("010004a1030905", 9, 5),
        ("0100056131023011", None, None),
        ("010008313101010905aabb", 9, 5),
    ],
)
def test_a_rule_ends_where_its_length_says(octets, precedence, qfi):
    both = bytes.fromhex(octets + "070003c00a06")
    first, second = QosRules(both).rules
    assert (first.precedence, first.qfi, second.id, second.qfi) == (precedence, qfi, 7, 6)
    assert rebuilt(QosRules(both)) == bytes(eval(QosRules(both).command())) == both


def test_a_rule_that_deletes_has_the_length_one():
    assert bytes(QosRule(id=3, operation="delete")).hex() == "03000140"


def test_sixteen_filters_do_not_fit():
    with pytest.raises(ValueError, match="at most 15"):
        bytes(Tft(filters=[PacketFilter(protocol=6)] * 16))


def test_a_drawn_direction_is_fixed_in_each_packet():
    drawn = [next(iter(fuzz(PacketFilter(protocol=6)))) for _ in range(40)]
    assert all(bytes(each) == bytes(each) for each in drawn) and len({each.direction for each in drawn}) > 1


@pytest.mark.needs("tshark")
def test_wireshark_reads_what_we_build(tmp_path):
    voice = PacketFilter(component_order=[0x50, 0x20], remote_address="2001:db8::/32", remote_port=5060, spi=7)
    wrpcap(str(tmp_path / "a.pcap"), wrap_s1ap(ModifyEpsBearerContextRequest(tft=Tft(filters=[voice]))))
    names = ("gsm_a.gm.sm.tft.port", "gsm_a.gm.sm.ip6_address", "gsm_a.gm.sm.ip6_mask")
    assert tshark(tmp_path / "a.pcap", *names) == [["5060", "2001:db8::", "ffff:ffff::"]]
    ethernet = RuleFilter(destination_mac="02:00:00:00:00:01", c_tag_vid=100, ethertype=0x88F7)
    rules = QosRules(rules=[QosRule(operation="delete"), QosRule(id=2, filters=[ethernet], precedence=9, qfi=5)])
    wrpcap(str(tmp_path / "b.pcap"), wrap_ngap(PduSessionModificationCommand(qos_rules=rules)))
    names = ("nas_5gs.sm.pf_type", "nas_5gs.sm.qos_rule_precedence", "nas_5gs.sm.qfi")
    assert tshark(tmp_path / "b.pcap", *names) == [["129,131,135", "9", "5"]]
