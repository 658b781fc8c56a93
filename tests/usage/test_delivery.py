"""The session is up: do its packets get anywhere?"""

from itertools import islice

import pytest

from captures.lab.eps import DOWN, ENB, SGW, UP, Ue, ambr
from captures.lab.fivegs import GNB, Ue5gs
from captures.lab.gprs import GGSN, Ms
from captures.lab.gtp import cause, context, ebi, f_teid
from captures.lab.pfcp import DOWNLINK_FAR, UPF
from captures.lab.trace import Trace
from captures.lab.traffic import (
    ACK,
    ICMP,
    SERVER,
    SYN,
    TCP,
    UDP,
    Tunnel,
    datagrams,
    downlink,
    ip,
    on_ethernet,
    ping,
    send,
    tcp,
    udp,
    uplink,
)
from scapy_layers.nas.tft import PacketFilter, Tft
from tests.scenes import INTERNET, VOICE, WEB, assert_warns, attached, blamed, later, registered, warnings
from tests.support import K, codes, found, report_of, tshark

PEER = "198.51.100.7"


def carry(ue, hop, *packets, after=0.01):
    for packet in packets:
        ue.trace.add("S1-U", hop.frame(packet), after)


def test_packets_to_a_wrong_far_follow_from_it_and_are_not_the_bearers_traffic():
    ue = Ue5gs(Trace()).register()
    ue.forward = lambda session: ue.user_plane(session).forward(DOWNLINK_FAR, (GNB, 0x99))
    ue.establish(1, "internet", INTERNET)
    send(ue.trace, [Tunnel(UPF, GNB, 0x99, 1)], datagrams(SERVER, "203.0.113.17", 1000), 80 * K, 5)
    report = later(ue)
    assert blamed(report) == [("mismatch.tunnel", "SMF"), ("usage.wrong_tunnel", "SMF")]
    assert [each.code for each in report.problems] == ["mismatch.tunnel"]
    assert "50 downlink packets go to 192.0.2.1 TEID 0x99" in found(report, "usage.wrong_tunnel")[0].text
    assert report.bearers[0].usage.dl.packets == 0


@pytest.mark.parametrize(("seconds", "counted"), [(0.5, 25), (6, 20)])
def test_an_sgw_that_goes_on_sending_to_the_old_cell(seconds, counted):
    ue = attached()
    old, packets = downlink(ue, 5), datagrams(SERVER, ue.address(5), 1000)
    send(ue.trace, [old], islice(packets, 20), 80 * K, 9)
    ue.switch_path()
    send(ue.trace, [old], packets, 80 * K, seconds)
    report = later(ue)
    assert blamed(report) == ([("usage.wrong_tunnel", "SGW")] if seconds > 1 else [])
    assert report.bearers[0].usage.dl.packets == counted


@pytest.mark.parametrize(
    ("view", "withheld", "role", "words"),
    [
        ("S1 S11 S5 Sxa", "", "SGW-U", "it has been told not to"),
        ("S1 S11", "", "SGW", "it has been told not to"),
        ("S1 S11 S5 Sxa", "Sxa", "SGW", "has not told it"),
        ("S1 S11", "S11", "MME", "has not told it"),
        ("S1 S11 S5 Sxb", "", "SGW", "it has been told not to"),
        ("S1", "", "SGW", "does not show whether it was told"),
    ],
)
def test_packets_to_the_cell_of_a_ue_that_has_gone_idle(view, withheld, role, words):
    ue = Ue(Trace([*view.split(), "S1-U"]), has_cups=True).attach(INTERNET)
    ue.trace.wait(20)
    with ue.trace.capturing(*view.removesuffix(withheld).split()):
        ue.disconnect()
    send(ue.trace, [downlink(ue, 5)], datagrams(SERVER, ue.address(5), 1000), 80 * K, 6)
    report = later(ue)
    assert_warns(report, "usage.wrong_tunnel", "after the UE's connection ends", words)
    assert blamed(report) == [("usage.wrong_tunnel", role)]


def test_with_a_direct_tunnel_the_sgsn_must_tell_the_ggsn_that_the_ms_is_idle():
    ms = Ms(Trace(), 1, "M3UA", has_direct_tunnel=True).attach().activate(5, WEB, WEB)
    ms.trace.wait(20)
    ms.access.release()
    address, teid = ms.downlink_end(5)
    send(ms.trace, [Tunnel(GGSN, address, int.from_bytes(teid))], datagrams(SERVER, ms.address, 1000), 80 * K, 6)
    assert_warns(
        later(ms), "usage.wrong_tunnel", "come from the GGSN (192.0.2.4), and the SGSN (192.0.2.2) has not told"
    )


def test_an_end_that_is_named_again_after_idle_is_in_force_again():
    ue = attached()
    ue.disconnect()
    ue.trace.wait(20)
    ue.resume()
    send(ue.trace, [downlink(ue, 5)], datagrams(SERVER, ue.address(5), 1000), 80 * K, 6)
    report = later(ue)
    assert (codes(report), report.bearers[0].usage.dl.packets) == ([], 60)


CALLS = {
    "5 pings": lambda own, number: ping(own, SERVER, number),
    "5 DNS queries": lambda own, number: ip(own, SERVER, UDP, udp((40000 + number, 53), bytes(20))),
    "5 SYNs": lambda own, number: ip(own, SERVER, TCP, tcp((40000, 443), SYN), number + 2),
}


@pytest.mark.parametrize("calls", CALLS)
def test_calls_that_get_no_reply_name_the_signalled_end(calls):
    ue = attached()
    carry(ue, uplink(ue, 5), *(CALLS[calls](ue.address(5), number) for number in range(5)), after=1)
    assert_warns(later(ue), "usage.one_way", f"{calls} go uplink to 192.0.2.3 TEID 0x3000105", "no downlink packet")


def test_the_lab_pings_as_wireshark_knows_them(tmp_path):
    ue = attached()
    carry(ue, uplink(ue, 5), ping(ue.address(5), SERVER, 1), ping("2001:db8::1", "2001:db8::2", 1, is_reply=True))
    path = ue.trace.write(tmp_path / "a.pcap")
    assert tshark(
        path, "icmp.type", "icmpv6.type", where="icmp.checksum.status == 1 || icmpv6.checksum.status == 1"
    ) == [["8", ""], ["", "129"]]


@pytest.mark.parametrize(("answered", "words"), [(10, None), (8, None), (4, "6 pings")])
def test_replies_that_stop(answered, words):
    ue = attached()
    for number in range(10):
        carry(ue, uplink(ue, 5), ping(ue.address(5), SERVER, number), after=1)
        if number < answered:
            carry(ue, downlink(ue, 5), ping(SERVER, ue.address(5), number, is_reply=True))
    assert [words in text for _, text in warnings(later(ue))] == ([True] if words else [])


def test_one_server_that_is_down_is_no_fault_of_the_network():
    ue = attached()
    for number in range(6):
        carry(ue, uplink(ue, 5), ping(ue.address(5), PEER, number), ping(ue.address(5), SERVER, number), after=0.5)
        carry(ue, downlink(ue, 5), ping(SERVER, ue.address(5), number, is_reply=True))
    assert codes(later(ue)) == []


def test_one_way_udp_is_no_fault():
    ue = attached()
    send(ue.trace, [uplink(ue, 5)], datagrams(ue.address(5), SERVER, 1000), 80 * K, 10)
    assert codes(later(ue)) == []


def test_a_tap_on_one_direction_is_no_fault():
    ue = attached()
    own = ue.address(5)
    for number in range(6):
        carry(ue, uplink(ue, 5), ping(own, SERVER, number), after=1)
        carry(ue, uplink(ue, 5), ip(own, SERVER, TCP, tcp((40000, 443), ACK, 1, 1000 * number + 1)))
    assert warnings(later(ue)) == []


@pytest.mark.parametrize("gets_further", [False, True])
def test_handshakes_that_start_over_although_the_reply_is_sent(gets_further):
    ue = attached()
    own = ue.address(5)
    for number in range(5):
        carry(ue, uplink(ue, 5), ip(own, SERVER, TCP, tcp((40000, 443), SYN), number + 2), after=1)
        carry(ue, downlink(ue, 5), ip(SERVER, own, TCP, tcp((443, 40000), SYN | ACK, 0, 1), number + 2))
    if gets_further:
        carry(ue, uplink(ue, 5), ip(own, SERVER, TCP, tcp((40000, 443), ACK, 1, 1)))
    report = later(ue)
    assert blamed(report) == ([] if gets_further else [("usage.one_way", "eNodeB")])
    assert all("4 SYNs are sent again" in text and "192.0.2.1 TEID" in text for _, text in warnings(report))


@pytest.mark.parametrize(
    ("kind", "code", "quoted", "count", "words"),
    [
        (3, 3, 100, 5, "ICMP port unreachable"),
        (3, 1, 28, 5, "ICMP host unreachable"),  # a router need not quote the TEID
        (3, 4, 100, 5, None),  # fragmentation needed
        (11, 0, 100, 5, None),
        (3, 3, 100, 1, None),
    ],
)
def test_tunnel_packets_that_draw_icmp(kind, code, quoted, count, words):
    ue = attached()
    for packet in islice(datagrams(SERVER, ue.address(5), 200), count):
        frame = downlink(ue, 5).frame(packet)
        ue.trace.add("S1-U", frame, after=1)
        ue.trace.add("S1-U", on_ethernet(ip(ENB, SGW, ICMP, bytes([kind, code]) + bytes(6) + frame[14:][:quoted])))
    report = later(ue)
    assert blamed(report) == ([("usage.one_way", "eNodeB")] if words else [])
    assert all(words in text and "192.0.2.1 TEID 0x1000105" in text for _, text in warnings(report))


def with_filter(**components):
    ue = attached("S1", "S11", "S1-U")
    ue.tft = lambda: Tft(filters=[PacketFilter(precedence=10, protocol=17, **components)])
    ue.add_bearer(6, 5, VOICE)
    ue.trace.wait(5)
    return ue


@pytest.mark.parametrize(("ports", "expected"), [((50000, 40000), ["filter.reversed"]), ((50002, 40002), [])])
def test_a_filter_that_would_match_with_its_ends_swapped(ports, expected):
    ue = with_filter(remote_port=40000, local_port=50000)
    send(ue.trace, [downlink(ue, 5)], datagrams(PEER, ue.address(5), 100, ports), 32 * K, 3)
    report = later(ue)
    assert (codes(report), warnings(report)) == (expected, [])


def test_a_filter_that_matches_is_not_reversed():
    ue = with_filter(remote_port=40000, local_port=50000)
    for bearer, ports in ((6, (40000, 50000)), (5, (50000, 40000))):
        send(ue.trace, [downlink(ue, bearer)], datagrams(PEER, ue.address(5), 100, ports), 32 * K, 3)
    assert codes(later(ue)) == []


@pytest.mark.parametrize(("port", "expected"), [(40002, ["usage.wrong_bearer"]), (40000, [])])
def test_downlink_on_a_bearer_whose_filters_are_all_uplink_unless_the_gateway_may_have_a_twin(port, expected):
    ue = with_filter(direction="uplink", remote_port=40000)
    send(ue.trace, [downlink(ue, 6)], datagrams(PEER, ue.address(5), 100, (port, 50000)), 32 * K, 3)
    assert codes(later(ue), "warning") == expected


@pytest.mark.parametrize(
    ("witness", "share", "words"),
    [
        ("acks", 1, "TCP acknowledges it"),
        ("beyond", 1, "beyond the gateway"),
        ("acks", 0.25, None),
        ("beyond", 0.25, None),
        (None, 0, None),
    ],
)
def test_uplink_above_the_ambr_is_a_warning_if_it_provably_gets_through(witness, share, words):
    ue = Ue(Trace()).attach({"qci": 9, **ambr("1M", "128k")})
    own, through = ue.address(5), 0
    for number in range(400):  # four times the limit
        packet = ip(own, SERVER, TCP, tcp((40000, 443), ACK, 1 + 960 * number, 1, 960), number + 2)
        carry(ue, uplink(ue, 5), packet, after=1 / 64)
        if share and number % round(1 / share) == 0:
            through += 960
            if witness == "acks":
                carry(ue, downlink(ue, 5), ip(SERVER, own, TCP, tcp((443, 40000), ACK, 1, 1 + through)), after=0)
            else:
                ue.trace.add("SGi", on_ethernet(packet), after=0.0001)
    (finding,) = found(report_of(ue.trace), "usage.above_limit")
    assert finding.severity == ("warning" if words else "note")
    assert words is None or words in finding.text


def pings(ue, hops, count, host=SERVER, own=None):
    """Each is answered if there is a second hop."""
    own = own or ue.address(5)
    for _ in range(count):
        number = ue.trace.next_sequence()
        carry(ue, hops[0], ping(own, host, number), after=1)
        if hops[1:]:
            carry(ue, hops[1], ping(host, own, number, is_reply=True))


def both_ways(ue):
    return uplink(ue, 5), downlink(ue, 5)


def on_n3(ue):
    return Tunnel(ue.gnb, UPF, ue.teid(1), 1, is_uplink=True), Tunnel(UPF, *ue.downlink_end(1), 1)


@pytest.mark.parametrize(("hosts", "severity"), [([PEER], "note"), ([PEER, "198.51.100.8"], "warning")])
def test_one_host_that_never_answers_on_a_session_that_worked_is_a_note(hosts, severity):
    ue = attached()
    pings(ue, both_ways(ue), 3)
    for host in hosts:
        pings(ue, [uplink(ue, 5)], 4, host)
    assert [(each.code, each.severity) for each in later(ue).findings] == [("usage.one_way", severity)]


def test_an_outage_that_a_handover_mends():
    ue = attached()
    pings(ue, both_ways(ue), 3)
    pings(ue, [uplink(ue, 5)], 20)
    ue.switch_path()
    pings(ue, both_ways(ue), 3)
    assert_warns(later(ue), "usage.one_way", "20 pings", "for 20 s")


def test_a_ue_need_not_answer_scanners():
    ue = attached()
    for number, port in enumerate((22, 23, 445, 8080)):
        carry(ue, downlink(ue, 5), ip(PEER, ue.address(5), TCP, tcp((50000, port), SYN), number + 2), after=3)
    assert codes(later(ue)) == []


@pytest.mark.parametrize("is_lost", [False, True])
def test_pings_to_a_ue_count_unless_the_radio_side_loses_it(is_lost):
    ue = attached()
    carry(ue, downlink(ue, 5), *(ping(SERVER, ue.address(5), number) for number in range(5)), after=1)
    if is_lost:
        ue.disconnect(("radio_network", "radio-connection-with-ue-lost"))
    assert blamed(later(ue)) == ([] if is_lost else [("usage.one_way", "eNodeB")])


def test_another_ue_shows_that_the_tap_is_on_one_direction():
    ue = attached()
    other = Ue(ue.trace, 2).attach(INTERNET)
    acks = (ip(other.address(5), SERVER, TCP, tcp((40000, 443), ACK, 1, 1000 * number)) for number in range(1, 5))
    carry(other, uplink(other, 5), *acks)
    pings(ue, [uplink(ue, 5)], 5)
    assert codes(later(ue)) == []


def test_a_pfcp_session_that_is_older_than_the_capture_is_known_by_its_far():
    ue = registered()
    ue.disconnect()
    ue.trace.frames.clear()
    ue.resume()
    pings(ue, on_n3(ue), 5, own="203.0.113.17")
    report = later(ue)
    (bearer,) = report.bearers
    assert (codes(report), bearer.usage.dl.packets, bearer.usage.ul.packets) == ([], 5, 5)


def test_a_suspended_ue_keeps_its_tunnel_end():
    ue = attached("S1", "S1-U")
    for step in ("suspend", "resume"):
        ue.s1(f"UE context {step} request")
        ue.s1(f"UE context {step} response")
        ue.trace.wait(20)
    pings(ue, both_ways(ue), 5)
    report = later(ue)
    assert (codes(report), report.bearers[0].usage.dl.packets) == ([], 5)


def test_the_old_cell_may_give_the_teid_to_another_ue():
    ue = attached()
    old = downlink(ue, 5)
    ue.switch_path()
    send(ue.trace, [old], datagrams(SERVER, "203.0.113.99", 1000), 80 * K, 6)
    report = later(ue)
    assert (codes(report), report.summary.unknown_tunnels.packets) == ([], 60)


@pytest.mark.parametrize(
    ("sender", "expected"), [("192.0.2.11", [("usage.wrong_tunnel", "eNodeB")]), ("192.0.2.33", [])]
)
def test_only_the_radio_side_must_stop_using_an_uplink_end_that_is_replaced(sender, expected):
    ue = attached("S1", "S1-U")
    old = uplink(ue, 5)._replace(source=sender)
    ue.switch_path(new_sgw=True)
    send(ue.trace, [old], datagrams(ue.address(5), SERVER, 1000), 80 * K, 6)
    assert blamed(later(ue)) == expected


def test_packets_to_the_old_cell_follow_from_the_refusal_of_the_new_end():
    ue = attached()
    old, packets = downlink(ue, 5), datagrams(SERVER, ue.address(5), 1000)
    send(ue.trace, [old], packets, 80 * K, 1)

    def refuse(bearer):
        ue.s11.ask(UP, 34, context(ebi(bearer), f_teid(0, *ue.downlink_end(bearer))))
        ue.s11.send(DOWN, 35, cause(73))

    ue.modify_bearers = refuse
    ue.switch_path()
    send(ue.trace, [old], packets, 80 * K, 6)
    report = later(ue)
    assert (codes(report), len(report.problems)) == (["request.refused", "usage.wrong_tunnel"], 1)
