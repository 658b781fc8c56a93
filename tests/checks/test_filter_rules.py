"""Filters from octets and flow descriptions, the operations on them, and the UE's checks."""

from ipaddress import ip_address

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dissectors.checks.values.filter_rules import rule_faults, tft_faults
from dissectors.model.filters import FilterChange, FilterOperation, applied, listed, unmatched
from dissectors.protocols.common.filters import Flow, read_flows, read_qos_rules, read_tft
from scapy_layers import PacketFilter, QosRule, RuleFilter, Tft
from tests.scenes import VOICE, assert_warns, attached, later

UE, PEER = "192.0.2.100", "198.51.100.7"


def tft(*filters, **fields):
    layers = [PacketFilter(**{"id": n, "precedence": n, "protocol": 17} | each) for n, each in enumerate(filters, 1)]
    return read_tft(bytes(Tft(filters=layers, **fields)))


def rule(number, *filters, **fields):
    layers = [RuleFilter(**{"id": n} | each) for n, each in enumerate(filters, 1)]
    fields = {"precedence": number, "qfi": number} | fields
    return read_qos_rules(bytes(QosRule(id=number, filters=layers, **fields)))[0]


def held(*changes):
    groups = ()
    for change in changes:
        groups = applied(groups, change)
    return groups


def described(text, direction=None):
    return read_flows("voice", [Flow(text, direction)]).filters


UDP, ALL = {"protocol": 17}, {"match_all": True}
DEFAULT = rule(1, ALL, default=1)


def test_a_filter_as_json_and_as_text():
    (each,) = read_tft(bytes.fromhex("21" "2309" "16" "3011" "40c350" "10c6336407ffffffff" "5113881392" "70b8fc")).filters  # fmt: skip
    assert each.to_dict() == {
        "id": 3,
        "direction": "uplink",
        "precedence": 9,
        "protocol": 17,
        "local_port": 50000,
        "remote_address": "198.51.100.7/32",
        "remote_port": "5000-5010",
        "tos": 0xB8,
        "tos_mask": 0xFC,
    }
    assert each.text() == "uplink UDP UE:50000 -> 198.51.100.7:5000-5010, TOS 0xb8/0xfc"
    assert DEFAULT.text() == "create QoS rule 1 (QFI 1): both ways, all packets"
    assert tft({"remote_address": "2001:db8::/32", "remote_port": 1}).filters[0].text().endswith("[2001:db8::/32]:1")


@pytest.mark.parametrize(
    ("change", "left"),
    [
        (tft({"id": 7}), [(7, 1)]),
        (tft(operation="delete"), []),
        (tft({"id": 3, "precedence": 0}, operation="add"), [(3, 0), (1, 1), (2, 2)]),
        (tft({"id": 1, "precedence": 9}, operation="replace"), [(2, 2), (1, 9)]),
        (tft(operation="delete filters", filter_ids=[1, 8]), [(2, 2)]),
        (tft(operation="none"), [(1, 1), (2, 2)]),
        (tft({"id": 7}, operation="ignore"), [(1, 1), (2, 2)]),
    ],
)
def test_tft_operations(change, left):
    assert [(each.id, each.precedence) for each in listed(held(tft({}, {}), change))] == left


@pytest.mark.parametrize(
    ("change", "qfi", "left"),
    [
        (rule(2, operation="delete", precedence=None, qfi=None), 2, []),
        (rule(2, UDP | {"id": 3}, operation="add filters", precedence=None, qfi=None), 2, [(1, 2), (2, 2), (3, 2)]),
        (rule(2, UDP | {"id": 3}, operation="replace filters", precedence=None, qfi=None), 2, [(3, 2)]),
        (rule(2, operation="delete filters", filter_ids=[1]), 2, [(2, 2)]),
        (rule(2, operation="modify", precedence=30, qfi=6), 6, [(1, 30), (2, 30)]),
        (rule(2, operation="modify", precedence=30, qfi=6), 2, []),
    ],
)
def test_rule_operations(change, qfi, left):
    after = held(DEFAULT, rule(2, UDP, UDP), change)
    assert [(each.id, each.precedence) for each in listed(after, qfi)] == left and len(listed(after, 1)) == 1


def test_a_named_rule_keeps_its_filters_until_it_is_given_others():
    first = read_flows("voice", [Flow("permit out 17 from any to assigned")], precedence=5)
    assert listed(held(first, read_flows("voice", []))) == list(first.filters)
    assert listed(held(first, read_flows("voice", [Flow("permit out 6 from any to any")])))[0].precedence == 5
    assert held(first, FilterChange(FilterOperation.DELETE, "voice")) == ()


@pytest.mark.parametrize(
    ("text", "direction", "shown"),
    [
        (f"permit out 17 from {PEER} 5000 to {UE}/32 6000", "uplink", [f"uplink UDP {UE}:6000 -> {PEER}:5000"]),
        (f"permit in udp from {UE} to {PEER} 5000", None, [f"uplink UDP {UE} -> {PEER}:5000"]),
        ("permit out ip from any to assigned", "both", ["both ways, all packets"]),
        (f"permit out ip from assigned 1 to {PEER}", "uplink", [f"uplink UE:1 -> {PEER}"]),
        ("permit  out 58 from FF02::2/128 to assigned\0", None, ["downlink ICMPv6 UE <- ff02::2"]),
        (
            "permit out 6 from any 80,440-443 to any",
            None,
            ["downlink TCP UE <- any:80", "downlink TCP UE <- any:440-443"],
        ),
        (f"permit out 17 from {UE} 1 to {PEER} 2", None, [f"downlink UDP {UE}:1 <- {PEER}:2"]),
    ],
)
def test_flow_descriptions(text, direction, shown):
    assert [each.facing([UE]).text() for each in described(text, direction)] == shown


@pytest.mark.parametrize(
    "text",
    ["", "deny out ip from any to any", "permit out 300 from any to any", "permit out ip from 1.2.3 to any",
     "permit out 6 from any 70000 to any", "permit out 6 from any 1-2-3 to any", "permit out ip from any to any frag"],
)  # fmt: skip
def test_a_bad_flow_description_is_a_fault(text):
    change = read_flows("voice", [Flow(text)])
    assert repr(text) in change.faults[0] and not change.filters[0].is_about_ip


@given(st.binary(max_size=30), st.sampled_from([b"\x10", b"\x21", b"\x23", b"\x20", b""]))
def test_no_octets_raise(octets, start):
    contents = start + octets * 2
    changes = [read_tft(octets), read_tft(b"\x21\x31\x00" + bytes([len(contents)]) + contents)]
    rules = read_qos_rules(octets) + read_qos_rules(b"\x01" + len(octets).to_bytes(2) + octets)
    for change in changes:
        faults = list(tft_faults(change, (), "dedicated", [UE], is_set_up=False))
        assert len(faults) >= len(change.faults) and change.text() and not unmatched(change.filters, change.filters)
    assert len(list(rule_faults(rules, (), [UE], is_set_up=True))) >= sum(len(each.faults) for each in rules)


def test_meaning_is_free_of_form():
    one = tft({"remote_address": "198.51.100.9/24", "remote_port": 5060, "local_address": UE, "local_port": "1-65535"})
    ways = [
        each
        for way in ("uplink", "downlink")
        for each in described("permit out 17 from 198.51.100.0/24 5060-5060 to assigned", way)
    ]
    assert one.filters[0].meaning([UE]) == ways[0].meaning() | ways[1].meaning() != ways[0].meaning()
    assert unmatched(one.filters, ways[:1], [UE]) == list(one.filters) and not unmatched(ways[:1], one.filters, [UE])


def test_only_a_description_that_does_not_name_the_ue_counts_either_way_round():
    ours = tft({"direction": 1, "remote_port": 5060}).filters
    assert not unmatched(ours, described("permit out 17 from any to any 5060"))
    assert unmatched(ours, described("permit out 17 from any to assigned 5060"))


RANGES = st.tuples(st.integers(1, 4), st.integers(0, 3)).map(lambda pair: f"{pair[0]}-{sum(pair)}")
BOXES = st.fixed_dictionaries({"local_port": RANGES, "remote_port": RANGES})


@given(BOXES, st.lists(BOXES, max_size=6))
def test_comparing_filters_is_comparing_the_packets_that_they_take(one, others):
    def taken(filters):
        ports = [(a, b) for a in range(9) for b in range(9)]
        return {pair for pair in ports if any(f.matches("uplink", bytes(4), bytes(4), 17, *pair) for f in filters)}

    ours, theirs = tft(one).filters, tft(*others).filters
    assert taken(ours) and (not unmatched(ours, theirs)) == (taken(ours) <= taken(theirs))


def test_matching():
    ue, peer, six = (ip_address(each).packed for each in (UE, PEER, "2001:db8::1"))
    voice, marked, secured, labelled = tft(
        {"remote_address": "198.51.100.0/24", "local_port": 1, "remote_port": "5-6"},
        {"direction": 2, "tos_and_mask": 0xB8FC},
        {"protocol": 50, "spi": 7},
        {"flow_label": 9},
    ).filters
    assert voice.matches("uplink", ue, peer, 17, 1, 6) and voice.matches("downlink", peer, ue, 17, 5, 1)
    for other in (
        (peer, ue, 17, 1, 6),
        (ue, peer, 6, 1, 6),
        (ue, peer, 17, 1, 7),
        (ue, peer, 17),
        (six, six, 17, 1, 6),
    ):
        assert not voice.matches("uplink", *other)
    assert marked.matches("uplink", ue, peer, 17, tos=0xB9) and not marked.matches("uplink", ue, peer, 17, tos=0xBC)
    assert not marked.matches("downlink", peer, ue, 17, tos=0xB8)
    assert secured.matches("uplink", ue, peer, 50, spi=7) and not secured.matches("uplink", ue, peer, 50, spi=8)
    assert labelled.matches("uplink", six, six, 17, flow_label=9) and not labelled.matches("uplink", ue, peer, 17)


@pytest.mark.parametrize(
    ("change", "is_set_up", "said"),
    [
        (tft({"local_address": UE}, {"direction": 1}), True, None),
        (tft({"local_address": "2001:db8::/64"}, {"local_address": "232.0.0.1"}), True, None),
        (tft({}, operation="add"), True, "not 'create'"),
        (tft(), True, "lists no packet filter"),
        (tft({}, count=2), True, "announces 2 packet filters, and holds 1"),
        (tft({}, {}, count=1), True, "5 octets too many"),
        (tft({"direction": 1}), True, "needs a filter for the uplink"),
        (tft({}, {"id": 1}), True, "2 filters of the TFT have the id 1"),
        (tft({}, {"precedence": 1}), True, "filter 2 (both ways UDP) has precedence 1, as has filter 1"),
        (tft({"precedence": 50}), True, "as has filter 1 of bearer 9"),
        (tft({"other_components": b"\x99"}), True, "reserved component type 0x99"),
        (tft({"other_components": b"\x30\x06"}), True, "repeats its protocol"),
        (tft({"local_port": "9-1"}), True, "ends before it starts"),
        (tft({"local_address": UE, "remote_address": "2001:db8::1"}), True, "IPv4 and the other IPv6"),
        (tft({"local_address": PEER, "remote_address": UE}), True, "its addresses are swapped"),
        (tft({"local_address": PEER}, {"local_address": PEER}), True, f"not the UE's {UE}; likewise filter 2"),
        (tft({"id": 3, "direction": 1, "precedence": 3}, operation="add"), False, None),
        (tft({"direction": 2}, operation="replace"), False, None),
        (tft(operation="delete filters", filter_ids=[2, 9]), False, None),
        (tft(operation="delete filters", filter_ids=[1]), False, "needs a filter for the uplink"),
        (tft(operation="delete filters", filter_ids=[1, 2]), False, "the last filter"),
        (tft(operation="delete"), False, "the TFT of a dedicated bearer is deleted"),
        (tft({}, operation="none"), False, "lists packet filters"),
    ],
)
def test_the_checks_on_a_tft(change, is_set_up, said):
    before = () if is_set_up else held(tft({"direction": 2}, {"direction": 1}))
    neighbours = [(9, tft({"precedence": 50}).filters[0])]
    faults = list(tft_faults(change, before, "dedicated", [UE], is_set_up=is_set_up, neighbours=neighbours))
    clause = "TS 24.301 6.4.2.4" if is_set_up else "TS 24.301 6.4.3.4"
    assert [(said in text, cited) for text, cited in faults] == [(True, clause)] * bool(said)


def test_a_tft_that_was_not_seen_whole_or_is_a_default_bearers_needs_no_uplink_filter():
    assert not list(tft_faults(tft({"direction": 1}, operation="add"), (), "dedicated", is_set_up=False))
    assert not list(tft_faults(tft({"direction": 1}), (), "default", is_set_up=False))


@pytest.mark.parametrize(
    ("changes", "is_set_up", "said"),
    [
        ([DEFAULT, rule(2, UDP)], True, None),
        ([rule(1, default=1)], True, None),
        ([rule(2, UDP)], True, "none of the QoS rules is the default"),
        ([DEFAULT, rule(2, UDP, default=1)], True, "second default rule"),
        ([DEFAULT, rule(2, UDP, precedence=1)], True, "QoS rule 2 and QoS rule 1 both have precedence 1"),
        ([DEFAULT, rule(2, operation="modify")], True, "not 'create'"),
        ([DEFAULT, rule(2, ALL)], True, "only the default rule may have"),
        ([rule(2, UDP, UDP), rule(8, operation="delete")], False, None),
        (
            [rule(2, operation="modify", precedence=1), rule(1, operation="modify", default=1, precedence=2)],
            False,
            None,
        ),
        ([rule(1, operation="delete")], False, "it is the default rule"),
        ([DEFAULT], False, "exists already"),
        ([rule(1, operation="modify")], False, "DQR bit"),
        ([rule(5, operation="modify")], False, "does not exist"),
        ([rule(2, operation="delete filters", filter_ids=[1])], False, "the last filter of QoS rule 2"),
        ([rule(3)], False, "lists no packet filter"),
        ([rule(3, UDP, qfi=0)], False, "names no QoS flow"),
        ([rule(3, UDP | {"direction": 0})], False, "reserved direction"),
        ([rule(3, UDP | {"ethertype": 0x88F7})], False, "Ethertype"),
        (read_qos_rules(bytes.fromhex("0300092131")), False, "runs past the end"),
    ],
)
def test_the_checks_on_qos_rules(changes, is_set_up, said):
    faults = rule_faults(changes, held(DEFAULT, rule(2, UDP)), [UE], is_set_up=is_set_up, is_all_known=True)
    clause = "TS 24.501 6.4.1.3" if is_set_up else "TS 24.501 6.3.2.4"
    assert [(said in text, cited) for _, text, cited in faults] == [(True, clause)] * bool(said)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"protocol": 1, "remote_port": 5}, "protocol 1 has no ports"),
        ({"protocol": 6, "spi": 5}, "no security parameter index"),
        ({"remote_address": PEER, "flow_label": 5}, "IPv4 has no flow label"),
    ],
)
def test_parts_that_no_packet_has_together(parts, words):
    ue = attached("S1")
    ue.tft = lambda: Tft(filters=[PacketFilter(**parts)])
    ue.add_bearer(6, 5, VOICE)
    assert_warns(later(ue), "filter.invalid", words)
