"""What the meter counts. Each capture is read both in batches and without them."""

import tracemalloc
from collections import Counter
from itertools import islice, repeat
from math import inf

import pytest
from scapy.all import IP, Ether, IPv6, IPv6ExtHdrFragment, IPv6ExtHdrHopByHop, Raw, fragment, fragment6

from captures.lab.trace import Trace, pcap
from captures.lab.traffic import ESP, UDP, Tunnel, datagrams, ip, send, udp
from dissectors.usage.traffic import Hop, once, series_of
from tests.capture.test_forms import FRAMES, LINKS
from tests.support import exported, tshark
from tests.usage.metering import both_ways, metered

UE, SERVER, UE6, SERVER6 = "10.45.0.2", "198.51.100.7", "2001:db8:1::2", "2001:db8:2::7"
S5 = Tunnel("192.0.2.4", "192.0.2.3", 50)
S1 = Tunnel("192.0.2.3", "192.0.2.1", 10)
TARGET = Tunnel("192.0.2.3", "192.0.2.9", 11)
FORWARDING = Tunnel("192.0.2.1", "192.0.2.9", 12)
N3 = Tunnel("2001:db8::3", "2001:db8::1", 7, qfi=5)
SAME = ip(SERVER, UE, UDP, udp((1, 2), bytes(372)))
MESSAGE = FRAMES[3][1]


def packets(count, octets=400, ends=(SERVER, UE)):
    return list(islice(datagrams(*ends, octets), count))


def timed(frames, gap=5000):
    return pcap([(10**9 + at * gap, frame) for at, frame in enumerate(frames)])


def lanes_of(traffic, address, teid, start=-inf, end=inf):
    """From one cut of a tunnel end up to another."""
    return [lane for lane in traffic.by_end.get((address, teid), ()) if start <= lane.since < end]


def total(lanes):
    return sum(lane.packets for lane in lanes)


def at_tap(frame, number):
    return bytes([2 * number]) + frame[1:]


@pytest.mark.needs("tshark")
def test_counts_are_wiresharks(tmp_path):
    frames = []
    for number, tunnel in enumerate([S1, S5, N3, N3._replace(qfi=9, is_uplink=True), S1._replace(qfi=0)] * 20):
        ends = (SERVER6, UE6) if number % 3 else (SERVER, UE)
        packet = packets(number + 1, 60 + 13 * number, ends)[-1]
        frames.append(tunnel.frame(packet, extensions=[(0xC0, b"\0\1")] * (number % 4 == 0)))
    (tmp_path / "a").write_bytes(timed(frames))
    expected = Counter()
    fields = (
        "ip.dst",
        "ipv6.dst",
        "gtp.teid",
        "gtp.ext_hdr.pdu_ses_con.qos_flow_id",
        "ip.len",
        "ipv6.plen",
        "frame.protocols",
    )
    for four, six, teid, qfi, length, payload, layers in tshark(tmp_path / "a", *fields, where="gtp.message == 255"):
        address = (six if "ethertype:ipv6" in layers else four).split(",")[0]
        key = address, int(teid, 0), int(qfi) if qfi else None
        expected[*key, "packets"] += 1
        expected[*key, "octets"] += (
            40 + int(payload.split(",")[-1]) if "gtp:ipv6" in layers else int(length.split(",")[-1])
        )
    lanes = both_ways(tmp_path / "a").lanes
    assert len(expected) == 10
    assert expected == {
        (each.hop.address, each.hop.teid, each.hop.qfi, name): getattr(each, name)
        for each in lanes
        for name in ("packets", "octets")
    }


@pytest.mark.parametrize("name", [name for name in LINKS if name != "PPID 0"])
def test_every_link_and_mirror(name):
    wrap, link_type = LINKS[name]
    wrapped = [wrap(S1.frame(each)[14:]) for each in packets(10, 100)]
    frames = [
        (at * 5000, bytes(each)) for at, new in enumerate(wrapped) for each in (new if type(new) is list else [new])
    ]
    (lane,) = both_ways(pcap(frames, link_type)).lanes
    assert (lane.hop.teid, lane.packets, lane.octets) == (10, 10, 1000)


@pytest.mark.needs("tshark")
def test_the_tshark_engine_counts_too():
    assert total(metered(timed(map(S1.frame, packets(99))), batches=True, engine="tshark").lanes) == 99


@pytest.mark.needs("tshark")
def test_gtpv0_is_counted_by_its_flow_label(tmp_path):
    message = bytes.fromhex("1eff0190" + "0000" + "0102" + "ffffffff" + "00010100000000f1") + SAME
    (tmp_path / "a").write_bytes(pcap([(0, ip(S5.source, S5.destination, UDP, udp((3386, 3386), message)))], 101))
    (lane,) = metered(tmp_path / "a").lanes
    assert tshark(tmp_path / "a", "gtp.flow_label", "gtp.length") == [[f"{lane.hop.teid:#06x}", str(lane.octets)]]


def test_scapy_packets_and_exported_datagrams():
    tags = {14: b"udp.port", 20: bytes([192, 0, 2, 3]), 21: bytes([192, 0, 2, 1]), 26: (2152).to_bytes(4)}
    for source in [Ether(S1.frame(SAME))], pcap([(0, exported(tags, S1.message(SAME)))], 252):
        (lane,) = metered(source).lanes
        assert (lane.hop, lane.octets) == (Hop("192.0.2.1", 10, "192.0.2.3", None), 400)


@pytest.mark.parametrize("snap", [50, 54, 64, 72, 96])
def test_a_short_snap_length_keeps_the_sizes_and_makes_no_copies(snap):
    frames = [(at // 3 * 10**5 + at % 3 * 50, S1.frame(each)[:snap]) for at, each in enumerate(packets(30, 1400))]
    (lane,) = both_ways(pcap(frames)).lanes
    assert (lane.packets, lane.octets) == (30, 42000)
    assert {flow.is_partial for flow in lane.flows()} == {snap < 74}


def test_what_cannot_be_counted_is_reported():
    result = both_ways(timed([S1.frame(SAME), S1.frame(SAME)[:46], N3.frame(SAME)[:75], S1.error_indication()[:56]]))
    (finding,) = result.findings
    assert (total(result.lanes), finding.frame, finding.text[:32]) == (1, 2, "3 user-plane packets not counted")


def test_the_first_fragment_of_a_tunnel_packet_is_enough():
    first = fragment(IP(S1.frame(packets(1, 1500)[0])[14:]), 1400)[0]
    assert [lane.octets for lane in both_ways(pcap([(0, bytes(first))], 101)).lanes] == [1500]


@pytest.mark.parametrize("kind", ["distinct", "equal"])
@pytest.mark.parametrize(
    ("gap", "copies"),
    [
        (100, [(0, 0)]),
        (0, [(0, 0)]),
        (5000, [(0, 0)]),
        (100, [(0, 0), (0, 0)]),
        (5000, [(0, 0), (0, 30)]),
        (100, [(0, 0), (1, 30)]),
        (5000, [(0, 0), (0, 10), (1, 20), (2, 3000)]),
    ],
)
def test_a_packet_counts_once_at_any_number_of_taps(kind, gap, copies):
    """Each copy has its tap and its delay."""
    sent = packets(200) if kind == "distinct" else [SAME] * 200
    frames = [(at * gap + delay, at_tap(S1.frame(each), tap)) for at, each in enumerate(sent) for tap, delay in copies]
    assert total(both_ways(pcap(frames), SUMMED_PACKETS=64, COMPARED_PACKETS=16).lanes) == 200


@pytest.mark.parametrize("count", [2, 3, 5])
def test_a_few_equal_packets_are_no_copies(count):
    assert total(both_ways(timed([S1.frame(SAME)] * count, 1000)).lanes) == count


def test_two_taps_with_unlike_clocks_and_losses(tmp_path):
    frames = [(at * 5000, S1.frame(each)) for at, each in enumerate(packets(200))]
    first, second = frames[:150], [(time + 200_000, frame) for time, frame in frames[20:]]
    (tmp_path / "a").write_bytes(pcap(first))
    (tmp_path / "b").write_bytes(pcap(second))
    assert total(both_ways(tmp_path / "a", tmp_path / "b").lanes) == 200
    assert total(both_ways(pcap(sorted(first + second))).lanes) == 200


def test_equal_packets_in_a_ring_buffer(tmp_path):
    for part in range(3):
        (tmp_path / str(part)).write_bytes(pcap([(100 * (50 * part + at), S1.frame(SAME)) for at in range(50)]))
    assert total(both_ways(*tmp_path.iterdir()).lanes) == 150


@pytest.mark.parametrize("kind", ["distinct", "equal"])
@pytest.mark.parametrize("paths", [([S5, S1], [S5, TARGET]), ([S1, S5], [TARGET, S5]), ([S1], [TARGET], [S1])])
def test_a_packet_counts_once_over_hops_and_handovers(kind, paths):
    trace, sent = Trace(), datagrams(SERVER, UE, 400) if kind == "distinct" else repeat(SAME)
    for path in paths:
        send(trace, path, sent, 320_000, 1)
    result = both_ways(bytes(trace))
    assert total(once(result.lanes)) == 100 * len(paths)
    assert total(once(lanes_of(result.traffic, TARGET.destination, TARGET.teid))) == 100
    assert series_of(once(result.lanes)).peak() == 320_000


def test_forwarded_and_buffered_packets_count_once_whichever_hops_are_known():
    sent = packets(30)
    frames = [
        hop.frame(each)
        for hop, part in ((S5, sent), (S1, sent[:20]), (FORWARDING, sent[15:20]), (TARGET, sent[20:]))
        for each in part
    ]
    lanes = both_ways(timed(frames, 50_000)).lanes
    assert (total(lanes), total(once(lanes))) == (65, 30)
    assert total(once(lane for lane in lanes if lane.hop.teid != S5.teid)) == 30


def test_a_packet_for_many_tunnels_is_no_echo():
    lanes = both_ways(timed([S1._replace(teid=teid).frame(SAME) for _ in range(3) for teid in range(20)])).lanes
    assert [(lane.packets, lane.echo_of) for lane in lanes] == [(3, ())] * 20


def test_a_cut_parts_the_packets_of_one_instant():
    frames = [S1.frame(each) for each in packets(40)]
    frames[7:7] = [MESSAGE, *(S5.frame(each) for each in packets(3, 99))]
    frames[30:30] = [FRAMES[4][1], *(S5.frame(each) for each in packets(2, 98))]
    times = [10**6] * 30 + [2 * 10**6] * 17
    capture = pcap(list(zip(times, frames, strict=True)))
    traffic = both_ways(capture, cuts=lambda _: [("192.0.2.1", 10)], SUMMED_PACKETS=16, COMPARED_PACKETS=4).traffic
    assert [(each.since, each.packets, each.first.frame) for each in lanes_of(traffic, "192.0.2.1", 10)] == [
        *((-inf, 7, 1), (1, 19, 12), (2, 14, 34))
    ]
    assert [total(lanes_of(traffic, "192.0.2.1", 10, *span)) for span in ((1, 2), (1, inf))] == [19, 33]
    assert [each.packets for each in lanes_of(traffic, "192.0.2.3", 50)] == [5]


def test_cuts_from_one_file_part_the_packets_of_another():
    traffic = pcap([(at * 100, S1.frame(each)) for at, each in enumerate(packets(100))])
    lanes = both_ways(traffic, pcap([(4050, MESSAGE)]), cuts=lambda _: [("192.0.2.1", 10)]).lanes
    assert [lane.packets for lane in lanes] == [41, 59]


def test_rates_over_time():
    trace, sent = Trace(), datagrams(SERVER, UE, 1000)
    for rate, seconds in ((80_000, 4), (800_000, 1), (80_000, 4)):
        send(trace, [S1], sent, rate, seconds)
    series = series_of(both_ways(bytes(trace)).lanes)
    assert (series.step, series.peak(), series.peak(2)) == (0.125, 800_000, 440_000)
    assert sum(each.octets for each in series) == 180_000


def test_flows():
    whole6 = IPv6(src=SERVER6, dst=UE6, fl=0x12345, tc=4) / IPv6ExtHdrHopByHop() / IPv6ExtHdrFragment(nh=UDP)
    sent = [
        *islice(datagrams(SERVER, UE, 60, (5060, 5062), tos=0xB8), 3),
        ip(SERVER6, UE6, ESP, bytes.fromhex("0000100100000001")),
        ip(SERVER, UE, 1, bytes(8)),
        *map(bytes, fragment(IP(packets(1, 2000)[0]), 1000)),
        *map(bytes, fragment6(whole6 / Raw(udp((7, 8), bytes(1500))), 1280)),
        bytes(60),
    ]
    (lane,) = both_ways(timed(map(S1.frame, sent), 10**6)).lanes
    assert [(*flow[:10], flow.first.frame, flow.last_time - flow.first.time) for flow in lane.flows()] == [
        (SERVER, UE, UDP, 5060, 5062, None, 0xB8, None, False, 3, 1, 2),
        (SERVER6, UE6, ESP, None, None, 0x1001, 0, 0, False, 1, 4, 0),
        (SERVER, UE, 1, None, None, None, 0, None, False, 1, 5, 0),
        (SERVER, UE, UDP, 40000, 40002, None, 0, None, False, 1, 6, 0),
        (SERVER, UE, UDP, None, None, None, 0, None, True, 1, 7, 0),
        (SERVER6, UE6, UDP, 7, 8, None, 4, 0x12345, False, 1, 8, 0),
        (SERVER6, UE6, UDP, None, None, None, 4, 0x12345, True, 1, 9, 0),
        (*[None] * 8, True, 1, 10, 0),
    ]
    assert sum(flow.octets for flow in lane.flows()) == sum(map(len, sent))


def test_error_indications_and_end_markers():
    result = both_ways(timed([S1.error_indication(), S1.error_indication(), N3.error_indication(), S5.end_marker()]))
    assert [(*each[:3], each.origin.frame, each.origin.source) for each in result.traffic.notices] == [
        ("Error Indication", "192.0.2.1", 10, 1, "192.0.2.1"),
        ("Error Indication", "2001:db8::1", 7, 3, "2001:db8::1"),
        ("End Marker", "192.0.2.3", 50, 4, "192.0.2.4"),
    ]
    assert (result.lanes, result.summary.other) == ([], {"GTP-U": 4})


def test_past_the_limits():
    frames = [S1.frame(ip(SERVER, UE, UDP, udp((port, 1), b""))) for port in range(200)]
    frames += [S5._replace(teid=teid).frame(each) for teid, each in enumerate(packets(5))]
    result = both_ways(timed(frames, 125_000), LANES=3, FLOWS_PER_LANE=10, TRAFFIC_BINS=50)
    long, short, _ = result.lanes
    assert (long.packets, len(list(long.flows())), long.series.step, short.series.step) == (200, 10, 1, 0.125)
    assert long.series.peak() == 8 * 8 * 28
    assert [(each.code, each.frame, each.text[:2]) for each in result.findings] == [("capture.limit", 203, "3 ")]


def test_memory_does_not_grow_with_the_packets(tmp_path):
    def peak(count):
        (tmp_path / "a").write_bytes(timed([S1.frame(SAME)] * count, 200_000))
        tracemalloc.start()
        try:
            (lane,) = metered(
                tmp_path / "a", batches=True, SUMMED_PACKETS=512, COMPARED_PACKETS=64, TRAFFIC_BINS=500
            ).lanes
            assert lane.packets == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2000)  # for the imports
    assert peak(16_000) < peak(2000) + 50_000
