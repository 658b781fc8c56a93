"""Whose traffic it is."""

from collections import Counter
from itertools import islice

import pytest

from captures.lab.eps import ENB, OTHER_ENB, PGW, SGW, Ue, ambr, rates
from captures.lab.fivegs import GNB, Ue5gs
from captures.lab.gtp import packed
from captures.lab.pfcp import UPF, UserPlane
from captures.lab.trace import Trace
from captures.lab.traffic import SERVER, Tunnel, datagrams, downlink, send, uplink
from dissectors import analyze
from dissectors.model import limits
from dissectors.usage.loads import CURVE_POINTS
from tests.support import CAPTURES, VOLTE, K, M, codes, found, report_of, tshark

VOICE = {"qci": 1, "priority": 2, **rates("64 kbps")}
INTERNET = {"qci": 9, **ambr("100 Mbps", "50 Mbps")}


def some(trace, hops, packets, count):
    send(trace, hops, islice(packets, count), 100 * K, 1000)


def down(ue, octets=100):
    return datagrams(SERVER, ue.address(5), octets)


def counts(report):
    return [(each.id, each.usage.dl.packets, each.usage.ul.packets) for each in report.bearers]


def test_without_a_user_plane_nothing_is_said_of_it():
    report = analyze(VOLTE).to_dict()
    assert {each["usage"] for each in report["bearers"]} == {None} == {report["summary"]["unknown_tunnels"]}


@pytest.mark.needs("tshark")
def test_counts_are_tsharks(tmp_path):
    trace = Trace()
    ue = Ue(trace).attach()
    ue.add_bearer(6, 5, VOICE)
    some(trace, [Tunnel(PGW, SGW, ue.teid(5, 5)), downlink(ue, 5)], down(ue, 1200), 17)
    some(trace, [uplink(ue, 5), Tunnel(SGW, PGW, ue.teid(4, 5))], datagrams(ue.address(5), SERVER, 61), 11)
    some(trace, [uplink(ue, 6)], datagrams(ue.address(5), "198.51.100.7", 73, (40000, 50001)), 7)
    for path in (trace.write(tmp_path / "a.pcap"), CAPTURES / "throttled.pcap"):
        packets, octets = Counter(), Counter()
        for teid, lengths in tshark(path, "gtp.teid", "ip.len", where="gtp.message == 255"):
            packets[int(teid, 16)] += 1
            octets[int(teid, 16)] += int(lengths.split(",")[1])
        ours = {
            tunnel.teid: load[:2]
            for bearer in analyze(path).bearers
            for tunnel in bearer.tunnels
            if (load := bearer.usage.ul if tunnel.direction == "uplink" else bearer.usage.dl).packets
        }
        assert packets
        assert {teid: ours[teid] for teid in packets} == {teid: (packets[teid], octets[teid]) for teid in packets}


def test_idle_periods_and_handovers():
    trace = Trace()
    ue = Ue(trace).attach()
    packets = down(ue)
    for move in (ue.disconnect, ue.resume, ue.hand_over, lambda: ue.switch_path(ENB)):
        some(trace, [downlink(ue, 5)], packets, 5)
        move()
    report = report_of(trace)
    assert counts(report) == [(5, 20, 0)]
    assert report.summary.unknown_tunnels == (0, 0, 0)


def test_forwarded_packets_count_once():
    trace = Trace()
    ue = Ue(trace).attach()
    packets, old, forwarding = down(ue), downlink(ue, 5), Tunnel(ENB, OTHER_ENB, 0xF0)
    plain = ue.downlink_tunnel
    extra = {"dl_address": packed(OTHER_ENB), "dl_teid": (0xF0).to_bytes(4)}
    ue.downlink_tunnel = lambda bearer: plain(bearer) | extra
    ue.hand_over()
    some(trace, [old, forwarding], packets, 4)
    some(trace, [forwarding], packets, 2)
    some(trace, [downlink(ue, 5)], packets, 3)
    report = report_of(trace)
    assert (counts(report), report.summary.unknown_tunnels.packets) == ([(5, 9, 0)], 0)


def test_a_teid_passes_to_another_ue_and_to_another_lifetime():
    trace = Trace()
    first, second = Ue(trace, 1), Ue(trace, 2)
    second.teid = first.teid
    for ue, count in ((first, 3), (second, 5), (first, 7)):
        ue.attach()
        some(trace, [downlink(ue, 5)], down(ue, 100 + count), count)
        ue.detach()
    assert sorted((each.imsi[-1], each.usage.dl.packets) for each in report_of(trace).bearers) == [
        ("1", 3),
        ("1", 7),
        ("2", 5),
    ]


def test_what_is_nobodys_is_summed_once():
    trace = Trace()
    ue = Ue(trace).attach()
    some(trace, [Tunnel(PGW, SGW, 77), Tunnel(SGW, ENB, 78)], datagrams(SERVER, "203.0.113.99", 200), 4)
    some(trace, [Tunnel(PGW, SGW, 79), downlink(ue, 5)], down(ue), 6)
    ue.disconnect()
    some(trace, [downlink(ue, 5)], datagrams(SERVER, "203.0.113.98", 300), 2)  # the eNodeB has given the TEID away
    ue.detach()
    trace.wait(30)
    some(trace, [uplink(ue, 5)], datagrams(ue.address(5), SERVER, 50), 1)
    report = report_of(trace)
    assert counts(report) == [(5, 6, 0)]
    assert report.to_dict()["summary"]["unknown_tunnels"] == {"tunnels": 4, "packets": 7, "octets": 1450}


def test_behind_a_nat_the_teid_and_the_ue_address_tell():
    trace = Trace()
    ue = Ue(trace).attach()
    outside = Tunnel(ENB, "10.0.0.1", ue.teid(3, 5))
    some(trace, [outside], datagrams(ue.address(5), SERVER, 100), 4)
    some(trace, [outside._replace(destination="10.0.0.2")], datagrams("203.0.113.99", SERVER, 100), 3)
    report = report_of(trace)
    assert (counts(report), report.summary.unknown_tunnels.packets) == ([(5, 0, 4)], 3)


def test_copies_too_far_apart_for_the_meter_count_once(monkeypatch):
    monkeypatch.setattr(limits, "SUMMED_PACKETS", 8)
    monkeypatch.setattr(limits, "COMPARED_PACKETS", 2)
    trace = Trace()
    ue = Ue(trace).attach()
    packets = list(islice(down(ue), 40))
    for start in (0, 20):
        for hop in (Tunnel(PGW, SGW, ue.teid(5, 5)), downlink(ue, 5)):
            some(trace, [hop], iter(packets[start:]), 20)
    assert counts(report_of(trace)) == [(5, 40, 0)]


def test_the_qfi_tells_the_flow_in_each_lifetime():
    trace = Trace()
    ue = Ue5gs(trace).register().establish(1, "internet", INTERNET)
    packets = datagrams(SERVER, "203.0.113.17", 100)
    some(trace, [Tunnel(UPF, GNB, ue.teid(1), 1)], packets, 2)
    for count in (3, 4):
        ue.add_flow(1, 2, VOICE)
        some(trace, [Tunnel(UPF, ue.gnb, ue.teid(1), 2)], packets, count)
        ue.switch_path()
        some(trace, [Tunnel(UPF, ue.gnb, ue.teid(1), 2)], packets, 10)
        ue.remove_flow(1, 2)
    report = report_of(trace)
    assert counts(report) == [(1, 2, 0), (2, 13, 0), (2, 14, 0)]
    assert not found(report, "usage.wrong_qfi")


def test_rows_from_pfcp_alone():
    trace = Trace()
    plane = UserPlane(trace, 7)
    plane.enforce(1, INTERNET, (UPF, 70), 1)
    plane.enforce(2, VOICE, (UPF, 70), 2)
    packets = datagrams("203.0.113.17", SERVER, 100)
    some(trace, [Tunnel(GNB, UPF, 70, 1, True)], packets, 3)
    some(trace, [Tunnel(GNB, UPF, 70, 2, True)], packets, 5)
    assert [each.usage.ul.packets for each in report_of(trace).bearers] == [3, 5]


def test_the_values_for_a_plot():
    load = analyze(CAPTURES / "throttled.pcap").bearers[0].usage.dl
    assert (load.curve.step, load.curve.rates[2], load.curve.rates[10]) == (1, 128 * K, 32 * K)
    assert {limit.name: [span.rate for span in limit.spans] for limit in load.limits} == {
        "APN-AMBR": [128 * K, 32 * K],
        "UE-AMBR": [500 * M],
    }
    before, after = load.limits[0].spans
    assert before.end == after.start == pytest.approx(load.curve.start + 6, abs=0.2)


def test_a_long_curve_is_bounded_and_keeps_its_sum():
    trace = Trace()
    ue = Ue(trace).attach()
    send(trace, [downlink(ue, 5)], down(ue, 1000), 800, 5000)
    curve = report_of(trace).bearers[0].usage.dl.curve
    assert len(curve.rates) <= CURVE_POINTS
    assert sum(curve.rates) * curve.step == pytest.approx(800 * 5000, rel=0.01)


def with_indication(hop, before=lambda ue: None, seconds=0.1, after=lambda ue: ue.release(6)):
    trace = Trace()
    ue = Ue(trace).attach()
    ue.add_bearer(6, 5, VOICE)
    tunnel = hop(ue, 6)
    trace.wait(20)
    before(ue)
    trace.add("S1-U", tunnel.error_indication())
    trace.wait(seconds)
    after(ue)
    report = report_of(trace)
    assert [event.message for event in report.bearers[1].history if event.protocol == "gtpu"] == ["Error Indication"]
    return report


@pytest.mark.parametrize("hop", [uplink, downlink])
def test_an_error_indication_is_why_a_bearer_ends(hop):
    report = with_indication(hop)
    (dropped,) = found(report, "bearer.dropped")
    assert (dropped.id, report.bearers[1].end.normal) == (6, False)
    assert "Error Indication" in dropped.text
    assert "Error Indication" in report.bearers[1].end.cause
    frames = [event.frame for event in report.bearers[1].history]
    assert frames == sorted(frames)


@pytest.mark.parametrize(
    "story",
    [
        {"hop": uplink, "seconds": 30},
        {"hop": uplink, "after": Ue.detach},
        {"hop": uplink, "after": lambda ue: None},
        {"hop": downlink, "before": Ue.hand_over},
        {"hop": downlink, "before": Ue.disconnect},
    ],
)
def test_an_error_indication_that_ends_nothing(story):
    assert "bearer.dropped" not in codes(with_indication(**story))
