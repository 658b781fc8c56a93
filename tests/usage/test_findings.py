"""Traffic against limits, filters and QFIs."""

from itertools import islice

import pytest

from captures.lab.eps import PGW, SGW, Ue, ambr, rates
from captures.lab.fivegs import GNB, Ue5gs
from captures.lab.gtp import packed
from captures.lab.pfcp import UPF, UserPlane, pfcp_ie, qer_rates
from captures.lab.policy import GX, Policy, avp
from captures.lab.trace import Trace
from captures.lab.traffic import SERVER, TCP, Tunnel, datagrams, downlink, ip, send, uplink
from tests.support import K, M, report_of

LIMITED = {"qci": 9, **ambr("256 kbps", "128 kbps")}
VOICE = {"qci": 1, "priority": 2, **rates("64 kbps")}
PEER = "198.51.100.7"


def said(trace):
    return [each for each in report_of(trace).findings if each.code.startswith("usage")]


def verdicts(trace):
    return [(each.code.removeprefix("usage."), each.severity) for each in said(trace)]


def attached(qos=LIMITED, **details):
    ue = Ue(Trace(), **details).attach(qos)
    return ue, ue.trace, datagrams(SERVER, ue.address(5), 1000)


ABOVE, BEFORE, AT = [("above_limit", "warning")], [("above_limit", "note")], [("at_limit", "note")]


@pytest.mark.parametrize(
    ("phases", "expected"),
    [
        ([(200, 10)], []),
        ([(256, 3)], []),
        ([(256, 6)], AT),
        ([(240, 6)], AT),
        ([(275, 20)], AT),
        ([(320, 3)], []),
        ([(320, 12)], ABOVE),
        ([(600, 2.2)], ABOVE),
        ([(20_000, 0.3)], []),
        ([(20_000, 0.3), (256, 10)], AT),
        ([(512, 1), (256, 10)], AT),
        ([(2000, 0.12), (8, 2)] * 5, []),
        ([(20_000, 0.3), (8, 30), (600, 3)], ABOVE),
    ],
)
def test_the_rule(phases, expected):
    ue, trace, packets = attached()
    for rate, seconds in phases:
        send(trace, [downlink(ue, 5)], packets, rate * K, seconds)
    assert verdicts(trace) == expected


def test_a_packet_a_second_shows_no_cap():
    ue, trace, packets = attached({"qci": 9, **ambr("8 kbps", "8 kbps")})
    send(trace, [downlink(ue, 5)], packets, 8 * K, 30)
    assert verdicts(trace) == []


def test_two_hops_are_not_twice_the_rate():
    ue, trace, packets = attached()
    send(trace, [Tunnel(PGW, SGW, ue.teid(5, 5)), downlink(ue, 5)], packets, 256 * K, 6)
    assert verdicts(trace) == AT


@pytest.mark.parametrize(("refused", "expected"), [(False, AT + ABOVE), (True, AT)])
def test_a_lowered_limit_counts_unless_it_is_refused(refused, expected):
    ue, trace, packets = attached()
    send(trace, [downlink(ue, 5)], packets, 256 * K, 5)
    ue.change(5, ambr("64 kbps", "64 kbps"), refused=refused)
    send(trace, [downlink(ue, 5)], packets, 256 * K, 5)
    assert verdicts(trace) == expected


@pytest.mark.parametrize(
    ("qos", "ue_ambr", "hop", "expected", "words"),
    [
        (LIMITED, ("1 Gbps", "1 Gbps"), downlink, ABOVE, "APN-AMBR of 256 kbps|the PGW (192.0.2.4) should"),
        (LIMITED, ("1 Gbps", "1 Gbps"), uplink, BEFORE, "APN-AMBR of 128 kbps|before the PGW"),
        (None, ("256 kbps", "128 kbps"), downlink, BEFORE, "UE-AMBR of 256 kbps|before the eNodeB"),
        (None, ("256 kbps", "128 kbps"), uplink, ABOVE, "UE-AMBR of 128 kbps|the eNodeB (192.0.2.1) should"),
        (LIMITED, ("256 kbps", "128 kbps"), downlink, ABOVE, "APN-AMBR"),
        (LIMITED, ("256 kbps", "128 kbps"), uplink, ABOVE, "UE-AMBR"),
    ],
)
def test_who_should_enforce_it(qos, ue_ambr, hop, expected, words):
    ue, trace, packets = attached(qos, ue_ambr=ue_ambr)
    send(trace, [hop(ue, 5)], packets, M, 3)
    assert verdicts(trace) == expected
    assert all(each in said(trace)[0].text for each in words.split("|"))


@pytest.mark.parametrize(("qci", "rate", "expected"), [(2, 512, AT), (2, 1200, ABOVE), (1, 512, [])])
def test_a_guaranteed_bearer_has_its_mbr_and_no_ambr(qci, rate, expected):
    ue, trace, _ = attached()
    ue.add_bearer(6, 5, {"qci": qci, **rates("512 kbps", "64 kbps")})
    send(trace, [downlink(ue, 6)], datagrams(PEER, ue.address(5), 1000, (50001, 4000)), rate * K, 5)
    assert verdicts(trace) == expected
    assert all("the MBR of 512 kbps" in each.text and each.id == 6 for each in said(trace))


def test_each_session_has_its_own_ambr():
    ue, trace, packets = attached()
    ue.open_pdn(6, "other", LIMITED)
    for _ in range(160):
        for bearer in (5, 6):
            trace.add("S1-U", downlink(ue, bearer).frame(next(packets)), after=1 / 64)
    assert [(each.code, each.id) for each in said(trace)] == [("usage.at_limit", 5), ("usage.at_limit", 6)]


def test_a_rule_caps_the_default_bearer():
    trace, qos = Trace(), {"qci": 9, **ambr("100 Mbps", "50 Mbps")}
    ue = Ue(trace)
    policy = Policy(trace, ue.imsi)
    ue.begin_attach()
    ue.secure()
    policy.open_session("internet", ue.address(5), qos)
    ue.finish_attach(qos)
    policy.install(slow={"qci": 9, "mbr_dl": "128 kbps", "mbr_ul": "64 kbps"})
    packets = datagrams(SERVER, ue.address(5), 1000)
    send(trace, [downlink(ue, 5)], packets, 128 * K, 6)
    send(trace, [downlink(ue, 5)], packets, M, 3)  # may be traffic that the rule is not for
    assert verdicts(trace) == AT
    assert "the MBR of rule slow, 128 kbps" in said(trace)[0].text


@pytest.mark.parametrize("update", [{"qci": 9, "mbr_dl": 0, "mbr_ul": 0}, {"qci": 9}])
def test_a_rule_whose_cap_is_lifted_caps_nothing(update):
    trace, qos = Trace(), {"qci": 9, **ambr("100 Mbps", "50 Mbps")}
    ue = Ue(trace)
    policy = Policy(trace, ue.imsi)
    policy.open_session("internet", ue.address(5), qos)
    ue.attach(qos)
    policy.install(slow={"qci": 9, "mbr_dl": "128 kbps", "mbr_ul": "64 kbps"})
    policy.install(slow=update)
    send(trace, [downlink(ue, 5)], datagrams(SERVER, ue.address(5), 1000), 128 * K, 6)
    assert [rule.name for rule in report_of(trace).bearers[0].rules] == ["slow"]
    assert verdicts(trace) == []


def call():
    ue, trace, _ = attached(None)
    return ue, trace, datagrams(PEER, ue.address(5), 80, (50001, 4000))


def speak(trace, hop, voice, packets):
    send(trace, [hop], islice(voice, packets), 32 * K, 1000)


def test_only_packets_after_the_filter_are_on_the_wrong_bearer():
    ue, trace, voice = call()
    speak(trace, downlink(ue, 5), voice, 30)
    ue.add_bearer(6, 5, VOICE)
    first = len(trace.frames) + 1
    speak(trace, downlink(ue, 5), voice, 150)
    speak(trace, downlink(ue, 5), datagrams(SERVER, ue.address(5), 80), 9)
    ue.release(6)
    speak(trace, downlink(ue, 5), voice, 40)
    (wrong,) = said(trace)
    assert (wrong.code, wrong.frame, wrong.id) == ("usage.wrong_bearer", first, 5)
    assert wrong.text.startswith("150 downlink packets travel on bearer 5, but match a filter of bearer 6")


def test_queued_packets_may_take_the_old_bearer():
    ue, trace, voice = call()
    ue.add_bearer(6, 5, VOICE)
    speak(trace, downlink(ue, 5), voice, 25)
    speak(trace, downlink(ue, 6), voice, 100)
    assert said(trace) == []


def test_other_traffic_on_the_voice_bearer():
    ue, trace, _ = call()
    ue.add_bearer(6, 5, VOICE)
    trace.wait(5)
    speak(trace, uplink(ue, 6), datagrams(ue.address(5), SERVER, 80), 3)
    (wrong,) = said(trace)
    assert "3 uplink packets travel on bearer 6, but match none of its filters" in wrong.text
    assert "the UE" in wrong.text


@pytest.mark.parametrize(("earlier", "expected"), [(1, [("wrong_bearer", "warning")]), (0, [])])
def test_voice_on_a_default_bearer_that_is_older_than_the_capture(earlier, expected):
    """A tunnel that shows only later may be the voice bearer's own, after a handover that the capture lacks."""
    ue, trace, voice = call()
    trace.frames.clear()
    speak(trace, downlink(ue, 5), datagrams(SERVER, ue.address(5), 80), earlier)
    ue.add_bearer(6, 5, VOICE)
    speak(trace, uplink(ue, 6), datagrams(ue.address(5), PEER, 80, (4000, 50001)), 5)
    speak(trace, downlink(ue, 5), voice, 30)
    assert verdicts(trace) == expected


def session():
    ue = Ue5gs(Trace()).register().establish(1, "internet", {"qci": 9, **ambr("100 Mbps", "50 Mbps")})
    return ue, ue.trace, datagrams(SERVER, "203.0.113.17", 80)


def test_a_qos_rule_chooses_the_flow():
    ue, trace, udp = session()
    ue.add_flow(1, 2, VOICE)  # for all UDP
    trace.wait(3)
    tcp = (ip(SERVER, "203.0.113.17", TCP, bytes(20), number) for number in range(2, 99))
    speak(trace, Tunnel(UPF, GNB, ue.teid(1), 1), tcp, 5)
    speak(trace, Tunnel(UPF, GNB, ue.teid(1), 2), udp, 6)
    assert said(trace) == []
    speak(trace, Tunnel(UPF, GNB, ue.teid(1), 1), udp, 7)
    assert said(trace)[0].text.startswith("7 downlink packets travel on flow 1/1, but match a filter of flow 1/2")


@pytest.mark.parametrize(
    ("qfi", "packets", "expected"),
    [(1, 5, []), (None, 5, ["warning"]), (0, 5, ["warning"]), (9, 5, ["warning"]), (0, 1, ["note"])],
)
def test_qfis(qfi, packets, expected):
    ue, trace, udp = session()
    speak(trace, Tunnel(UPF, GNB, ue.teid(1), qfi), udp, packets)
    speak(trace, Tunnel(UPF, GNB, ue.teid(1), 1), udp, 3)
    assert verdicts(trace) == [("wrong_qfi", each) for each in expected]
    assert report_of(trace).bearers[0].usage.dl.packets == packets + 3


@pytest.mark.parametrize(("packets", "expected"), [(5, []), (200, [("wrong_qfi", "warning")])])
def test_the_qfi_of_a_flow_that_has_ended(packets, expected):
    ue, trace, udp = session()
    ue.add_flow(1, 2, VOICE)
    speak(trace, Tunnel(UPF, GNB, ue.teid(1), 2), udp, 20)
    ue.remove_flow(1, 2)
    speak(trace, Tunnel(UPF, GNB, ue.teid(1), 2), udp, packets)
    assert verdicts(trace) == expected


@pytest.mark.parametrize("destination", ["224.0.0.1", "169.254.0.9"])
def test_what_a_gateway_sends_by_itself_needs_no_filter(destination):
    ue, trace, _ = call()
    ue.add_bearer(6, 5, VOICE)
    trace.wait(5)
    speak(trace, downlink(ue, 6), datagrams(SERVER, destination, 80), 5)
    assert said(trace) == []


def test_a_later_fragment_has_no_ports_to_be_judged_by():
    ue, trace, voice = call()
    ue.add_bearer(6, 5, VOICE)
    trace.wait(5)
    speak(trace, downlink(ue, 6), (each[:6] + b"\0\x10" + each[8:] for each in voice), 5)
    assert said(trace) == []


def test_other_traffic_may_belong_to_a_predefined_rule():
    ue, trace, _ = call()
    policy = Policy(trace, ue.imsi)
    policy.open_session("internet", ue.address(5), {"qci": 9})
    policy.exchange(GX, 258, False, [avp(1001, avp(1005, "predefined"))], [])
    ue.add_bearer(6, 5, VOICE)
    trace.wait(5)
    speak(trace, uplink(ue, 6), datagrams(ue.address(5), SERVER, 80), 3)
    assert said(trace) == []


@pytest.mark.parametrize(("has_unnamed_qer", "expected"), [(False, [("wrong_qfi", "warning")]), (True, [])])
def test_with_only_pfcp_in_sight_a_qfi_is_wrong_if_each_qer_names_its_own(has_unnamed_qer, expected):
    trace, own = Trace(), pfcp_ie(109, bytes(4))
    where = pfcp_ie(2, pfcp_ie(20, b"\0"), pfcp_ie(21, b"\1\0\0\0\7", packed(UPF)), pfcp_ie(160, b"\x0b"))
    rules = pfcp_ie(1, pfcp_ie(56, b"\0\1"), where, own), pfcp_ie(7, own, qer_rates(LIMITED), pfcp_ie(124, b"\1"))
    UserPlane(trace, 1).send(50, *rules)
    if has_unnamed_qer:
        UserPlane(trace, 1).enforce(2, VOICE, (UPF, 8))
    speak(trace, Tunnel(GNB, UPF, 7, 5, True, "N3"), datagrams("203.0.113.17", SERVER, 80), 5)
    assert verdicts(trace) == expected


def test_the_user_plane_that_pfcp_names_must_enforce_the_limit():
    ue, trace, packets = attached()
    UserPlane(trace, 1).enforce(1, LIMITED, (PGW, ue.teid(4, 5)))
    send(trace, [downlink(ue, 5)], packets, M, 4)
    assert [(each.node.role, each.node.address) for each in said(trace)] == [("PGW-U", UPF)]
