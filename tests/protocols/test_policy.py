"""Diameter and PFCP, which add views to bearers and make none."""

import json

import pytest
from scapy.all import TCP, Raw

from captures.lab import pfcp, policy
from captures.lab.eps import MME, PGW, SGW, Ue, ambr, rates
from captures.lab.pfcp import UserPlane, pfcp_ie
from captures.lab.policy import HSS, Policy, avp
from captures.lab.trace import Trace
from dissectors import analyze
from dissectors.model.values import Qos
from scapy_layers.carriers import ip_frame
from tests.support import CAPTURES, G, K, M, codes, found, report_of, rows, tshark

INTERNET = {"qci": 9, **ambr("200 Mbps", "100 Mbps")}
VOICE = {"qci": 1, "priority": 2, **rates("40 kbps")}


def attach(subscribed=INTERNET, decided=INTERNET, trace=None):
    ue = Ue(trace or Trace())
    network = Policy(ue.trace, ue.imsi)
    network.subscribe(ue.ue_ambr, internet=subscribed, other=INTERNET | {"qci": 6})
    network.open_session("internet", ue.address(5), decided)
    return ue.attach(INTERNET), network


def test_the_whole_chain():
    default, voice = analyze(CAPTURES / "policy.pcap").bearers
    assert (default.subscribed.ambr_dl, default.subscribed.ue_ambr_dl) == (5 * G, 6 * G)  # in the extended AVPs
    assert default.views["diameter"].ambr_dl == default.qos.ambr_dl == G
    assert voice.views["diameter"].gbr_dl == 48 * K  # the sum of its two rules


@pytest.mark.needs("tshark")
def test_wireshark_reads_the_extended_avps_as_we_mean_them():
    field = "diameter.Extended-Max-Requested-BW-DL"
    assert tshark(CAPTURES / "policy.pcap", field, where=field) == [["6000000,5000000"]]


def test_agreement_is_silent():
    assert codes(report_of(attach()[0].trace)) == []


@pytest.mark.parametrize(("who", "name"), [("subscribed", "Diameter S6a"), ("decided", "Diameter Gx")])
def test_a_departure_from_the_hss_or_the_pcrf_is_named(who, name):
    ue, _ = attach(**{who: INTERNET | ambr("200k", "100k")})
    (mismatch,) = found(report_of(ue.trace), "mismatch.rate")
    assert name in mismatch.text and "factor of 1000" in mismatch.text


def test_a_rule_is_compared_with_its_bearer():
    ue, network = attach()
    ue.trace.wait(20)
    network.install(voice=VOICE | rates("80k"))
    ue.add_bearer(6, 5, VOICE)
    assert [each.id for each in found(report_of(ue.trace), "mismatch.rate")] == [6]


def test_a_grant_that_never_became_a_bearer_shows_in_the_events_alone(qoshark, tmp_path):
    ue, network = attach()
    ue.trace.wait(20)
    network.install(voice=VOICE)
    assert rows(report_of(ue.trace), "id", "gbr_dl") == [(5, None)]
    shown = qoshark("events", "--format", "jsonl", ue.trace.write(tmp_path / "a.pcap")).out
    assert json.loads(shown.splitlines()[-1])["qos"]["gbr_dl"] == 40 * K


def test_a_qer_is_compared_with_the_ambr_or_the_bearer_as_it_fits():
    ue = Ue(Trace()).attach(INTERNET)
    user_plane = UserPlane(ue.trace, 1)
    user_plane.enforce(1, INTERNET, ue.uplink_end(5), peer=ue.downlink_end(5))
    ue.trace.wait(20)
    user_plane.enforce(2, rates("80k"), (SGW, ue.teid(3, 6)))
    ue.add_bearer(6, 5, VOICE)
    report = report_of(ue.trace)
    default, voice = report.bearers
    assert (default.views["pfcp"].ambr_dl, voice.views["pfcp"].gbr_dl, voice.qos.gbr_dl) == (200 * M, 80 * K, 40 * K)
    assert [each.id for each in found(report, "mismatch.rate")] == [6]


def subscription(number):
    profile = avp(1430, avp(493, "internet"), avp(1431, policy.class_avps({"qci": number})))
    return policy.diameter(policy.S6A, 319, True, number, avp(1, "001010000000001"), avp(1400, avp(1429, profile)))


@pytest.mark.parametrize(
    ("cuts", "qcis", "is_reported"),
    [
        ([(0, 999)], [6, 7, 8], False),
        ([(0, 7), (7, 200), (200, 999)], [6, 7, 8], False),
        ([(0, 100), (200, 999), (100, 200), (100, 200)], [6, 7, 8], False),  # out of order, and repeated
        ([(33, 999)], [7, 8], False),  # from mid-stream
        ([(0, 190), (200, 999)], [6, 8], True),
    ],
)
@pytest.mark.parametrize("port", [3868, 3999])
def test_tcp_is_reassembled(cuts, qcis, is_reported, port, qoshark, tmp_path):
    stream, trace = b"".join(map(subscription, (6, 7, 8))), Trace()
    for start, end in cuts:
        segment = TCP(sport=port, dport=40000, flags="PA", seq=(2**32 - 150 + start) % 2**32)
        trace.add("S6a", ip_frame(HSS, MME) / segment / Raw(stream[start:end]))
    result = qoshark(
        "events", "--format", "jsonl", f"--decode-as=tcp.port=={port},diameter", trace.write(tmp_path / "a")
    )
    assert [json.loads(line)["qos"]["qci"] for line in result.out.splitlines()] == qcis
    assert ("10 octets of a TCP stream" in result.err) == is_reported


def in_a_call():
    ue, network = attach()
    ue.trace.wait(20)
    network.install(first=VOICE, second=VOICE)
    ue.add_bearer(6, 5, VOICE | rates("80k"))
    ue.trace.wait(20)
    return ue, network


@pytest.mark.parametrize(
    ("command", "up", "request_avp"),
    [(258, False, avp(1002, avp(1005, "second"))), (272, True, avp(1018, avp(1005, "second"), avp(1019, 1)))],
)
def test_a_rule_that_is_removed_or_has_failed_no_longer_counts(command, up, request_avp):
    ue, network = in_a_call()
    network.exchange(policy.GX, command, up, [request_avp], [])
    ue.change(6, VOICE)
    report = report_of(ue.trace)
    assert (report.bearers[1].views["diameter"].gbr_dl, codes(report)) == (40 * K, [])


def test_rules_that_follow_each_other_closely_are_each_compared_with_their_own_procedure():
    ue, network = in_a_call()
    network.install(first=VOICE | rates("48k"))
    network.install(first=VOICE | rates("56k"))
    ue.change(6, VOICE | rates("88k"))
    ue.change(6, VOICE | rates("96k"))
    assert codes(report_of(ue.trace)) == []


def test_the_sum_is_not_compared_where_a_rule_is_predefined():
    ue, network = attach()
    ue.add_bearer(6, 5, VOICE)
    ue.trace.wait(20)
    network.install(second=VOICE)
    ue.change(6, VOICE | rates("80k"))
    assert codes(report_of(ue.trace)) == []


def test_a_new_session_with_an_old_address_is_not_the_old_ues():
    ue = Ue(Trace({"S1", "Gx"}))
    ue.attach(identity=ue.guti).trace.wait(3600)
    Policy(ue.trace, "001019999999999").open_session("internet", ue.address(5), INTERNET)
    assert rows(report_of(ue.trace), "imsi") == [(None,), ("001019999999999",)]


def opened():
    network = Policy(Trace(), "001010000000001")
    network.open_session("internet", "10.45.0.2", INTERNET)
    network.trace.wait(20)
    return network


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"gbr_dl": "41k"}, ["rate.gbr_above_mbr"]),
        ({"qci": 50}, ["qci.reserved"]),  # TS 29.212 5.3.17
        ({"qci": 8, "gbr_dl": "41k"}, []),
    ],
)
def test_the_values_of_a_rule_are_checked(change, expected):
    network = opened()
    network.install(voice=VOICE | change)
    assert codes(report_of(network.trace)) == expected


@pytest.mark.parametrize("octets", [0, 2, 8])
@pytest.mark.parametrize("interface", ["Gx", "S6a"])
def test_a_rate_that_is_no_unsigned32_is_reported_and_not_read(interface, octets):
    ue, network = attach()
    ue.trace.wait(20)
    if interface == "Gx":
        network.exchange(policy.GX, 258, False, [avp(1016, avp(1040, b"\1" * octets))], [])
    else:
        network.exchange(policy.S6A, 319, False, [avp(1, ue.imsi), avp(1400, avp(1435, avp(515, b"\1" * octets)))], [])
    report = report_of(ue.trace)
    assert codes(report) == ["ie.length"] and f"has {octets} octets, not 4" in report.findings[0].text
    (bearer,) = report.bearers
    assert (bearer.views["diameter"].ambr_dl, bearer.subscribed.ue_ambr_dl) == (200 * M, 500 * M)


def test_a_rule_may_get_a_new_precedence_alone():
    network, flow = opened(), avp(1058, avp(507, "permit out 17 from 198.51.100.7 to assigned"))
    for rest in (avp(1010, 10) + flow + avp(1016, policy.class_avps(VOICE), policy.rate_avps(VOICE)), avp(1010, 20)):
        network.exchange(policy.GX, 258, False, [avp(1001, avp(1003, avp(1005, "voice"), rest))], [])
    assert [each.precedence for each in report_of(network.trace).bearers[1].filters] == [20]


@pytest.mark.parametrize(
    ("results", "held"), [([3004, 2001], 10 * M), ([3002, 3002, 2001], 10 * M), ([3002] * 2, 200 * M)]
)
def test_a_request_is_tried_again_after_a_protocol_error(results, held):
    """RFC 6733 5.5.4 and 6.1.8: it keeps its end-to-end id."""
    network = opened()
    session = avp(263, f"lab;{policy.GX};{network.imsi}")
    for result in results:
        for is_request, rest in ((True, avp(1016, avp(1040, 10 * M))), (False, avp(268, result))):
            message = policy.diameter(policy.GX, 258, is_request, 777, session, rest)
            network.trace.sctp("Gx", (PGW, policy.PCRF), 3868, 46, message, is_request)
    report = report_of(network.trace)
    assert (rows(report, "ambr_dl"), set(codes(report))) == ([(held,)], {"request.refused"})


def enforced():
    ue = Ue(Trace()).attach(INTERNET)
    user_plane = UserPlane(ue.trace, 1)
    user_plane.enforce(1, INTERNET, ue.uplink_end(5), peer=ue.downlink_end(5))
    ue.trace.wait(20)
    return user_plane


def test_a_pfcp_rate_with_four_octets_each_way_is_reported():
    user_plane = enforced()
    user_plane.update(1, {}, pfcp_ie(26, bytes(8)))  # TS 29.244 8.2.8 has five
    assert [each.text for each in report_of(user_plane.trace).findings] == [
        "Session Modification Request: PFCP MBR has 8 octets, not 10; sent by the PGW (192.0.2.7)"
    ]


def test_a_qer_that_is_made_anew_without_an_mbr_is_no_ambr():
    user_plane, qer = enforced(), pfcp_ie(109, (1).to_bytes(4))
    user_plane.send(52, pfcp_ie(18, qer), pfcp_ie(7, qer))
    assert report_of(user_plane.trace).bearers[0].views.get("pfcp", Qos()).ambr_dl is None


@pytest.mark.parametrize(
    ("octets", "words"),
    [("20340004" "00000100", "no SEID"), ("2135000c" "0000000000000001" "00000100", "no valid cause")],
)  # fmt: skip
def test_a_pfcp_session_message_without_what_it_must_have(octets, words):
    trace = Trace()
    trace.udp("N4", pfcp.SMF, pfcp.UPF, 8805, bytes.fromhex(octets))
    assert [(each.code, words in each.text) for each in report_of(trace).findings] == [("message.malformed", True)]


def test_a_pfcp_session_goes_on_at_the_address_in_its_f_seid(monkeypatch):
    other, packed = "192.0.2.99", pfcp.packed
    monkeypatch.setattr(pfcp, "packed", lambda address: packed(other if address == pfcp.UPF else address))
    user_plane = enforced()
    user_plane.address = other
    user_plane.update(1, ambr("10M", "5M"))
    assert report_of(user_plane.trace).bearers[0].views["pfcp"].ambr_dl == 10 * M
