"""A bearer's filters from end to end. The UE's checks themselves are in test_filter_rules.py."""

import pytest

from captures.lab import policy
from captures.lab.eps import DOWN, UP, rates
from captures.lab.policy import avp, class_avps, rate_avps
from scapy_layers.nas.layers import NAS
from scapy_layers.nas.tft import PacketFilter, Tft
from tests.scenes import VOICE, assert_warns, attached, in_a_5g_call, in_a_call, later, warnings

PEER = "198.51.100.7"


def filters_of(report):
    return report.bearers[1].to_dict()["filters"]


def to_peer(port, **more):
    return PacketFilter(**{"precedence": 10, "remote_address": PEER, "protocol": 17, "remote_port": port} | more)


def test_filters_follow_the_operations_that_the_ue_accepts():
    ue = in_a_call("S1")

    def ports_after(tft, answer=NAS.ModifyEpsBearerContextAccept):
        ue.nas(DOWN, NAS.ModifyEpsBearerContextRequest(ebi=6, tft=tft))
        ue.nas(UP, answer(ebi=6))
        return [each["remote_port"] for each in filters_of(later(ue))]

    assert ports_after(Tft(operation=3, filters=[to_peer(2, id=1, precedence=11)])) == [50001, 2]
    assert ports_after(Tft(operation=4, filters=[to_peer(3, id=1, precedence=11)])) == [50001, 3]
    assert ports_after(Tft(operation=5, filter_ids=[1]), NAS.ModifyEpsBearerContextReject) == [50001, 3]
    assert ports_after(Tft(operation=5, filter_ids=[0])) == [3]


def test_a_flow_has_the_filters_of_its_rules():
    (only,) = filters_of(later(in_a_5g_call()))
    assert (only["protocol"], only["direction"]) == (17, "both")


def test_a_port_with_swapped_bytes(monkeypatch):
    ue = attached("S1", "S11")
    given = iter([50000, 0x50C3])
    monkeypatch.setattr(ue, "tft", lambda: Tft(filters=[to_peer(next(given))]))
    ue.add_bearer(6, 5, VOICE)
    assert_warns(later(ue), "mismatch.filter", "50000", "20675", "S11", "NAS")


def test_order_and_ids_do_not_count(monkeypatch):
    ue = attached("S1", "S11")
    given = iter([(1, 2), (2, 1)])

    def tft():
        return Tft(filters=[to_peer(port, id=at, precedence=10 + port) for at, port in enumerate(next(given))])

    monkeypatch.setattr(ue, "tft", tft)
    ue.add_bearer(6, 5, VOICE)
    assert warnings(later(ue)) == []


@pytest.mark.parametrize(("port", "expected"), [(50001, []), (50002, ["mismatch.filter"])])
def test_a_flow_description_is_written_from_the_networks_side(port, expected):
    ue = attached()
    flow = avp(1058, avp(507, f"permit out 17 from {PEER} {port} to {ue.address(5)}"), avp(1080, 3))
    rule = avp(1003, avp(1005, "voice"), flow, avp(1016, class_avps(VOICE), rate_avps(rates("64k"))))
    ue.policy.exchange(policy.GX, 258, False, [avp(1001, rule)], [])
    ue.add_bearer(6, 5, VOICE)
    assert [code for code, _ in warnings(later(ue))] == expected


@pytest.mark.parametrize(
    ("more", "words"),
    [({"direction": 1}, "uplink"), ({"local_address": PEER, "remote_address": "203.0.113.21"}, "swapped")],
)
def test_an_invalid_filter_is_reported_once_for_all_hops(more, words, monkeypatch):
    ue = attached("S1", "S11", "S5")
    monkeypatch.setattr(ue, "tft", lambda: Tft(filters=[to_peer(5060, **more)]))
    ue.add_bearer(6, 5, VOICE)
    assert_warns(later(ue), "filter.invalid", "NAS", words)
