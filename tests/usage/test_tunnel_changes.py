"""Traffic on a tunnel that is lost, that has moved to another generation, or that shares its APN."""

from captures.lab.eps import DOWN, UP, Ue, ambr
from captures.lab.gprs import GGSN, Ms, profile
from captures.lab.gprs_access import SGSN
from captures.lab.gtp import cause, ebi, ie, v1_ie, v1_qos_ie
from captures.lab.trace import Trace
from captures.lab.traffic import SERVER, Tunnel, datagrams, downlink, send, uplink
from scapy_layers.identities import encode_digits
from scapy_layers.ies.gtp import Gtpv1Qos
from tests.scenes import attached, later, warned, warnings
from tests.support import K

SLOW = {"qci": 9, **ambr("64k", "64k")}


ACCEPTED = v1_ie(1, b"\x80")


def test_every_uplink_packet_draws_an_error_indication_for_30_seconds():
    ue = attached()
    packets = datagrams(ue.address(5), SERVER, 100)
    for _ in range(30):
        ue.trace.add("S1-U", uplink(ue, 5).frame(next(packets)), after=1)
        ue.trace.add("S1-U", uplink(ue, 5).error_indication())
    assert warned(ue)


def test_the_apn_ambr_of_4g_does_not_outlive_a_new_mbr_on_gn():
    """TS 23.401 annex E: with an SGSN that sends no APN-AMBR, the default context's MBR stands for it."""
    ue = Ue(Trace()).attach(SLOW)
    ue.trace.wait(20)
    ms, qos = Ms(ue.trace, 1, "M3UA"), v1_qos_ie(Gtpv1Qos(**profile("interactive", "2048k", "384k")))
    ends = ms._ends(3, 5, SGSN, v1_ie(20, b"\5"))
    ms.gn.ask(UP, 18, v1_ie(2, encode_digits(ms.imsi)), *ends, qos, teid=ue.s5[5].gateway_teid)
    ms.gn.send(DOWN, 19, ACCEPTED, *ms._ends(4, 5, GGSN), qos)
    ue.s11.ask(UP, 36, ebi(5), ie(77, 0, 0, 0))
    ue.s11.send(DOWN, 37, cause())
    ue.disconnect()
    gn = Tunnel(GGSN, SGSN, int.from_bytes(ms.teid(3, 5)))
    send(ue.trace, [gn], datagrams(SERVER, ue.address(5), 1000), 500 * K, 8)
    assert warnings(later(ue)) == []


def test_two_pdn_connections_to_one_apn_share_its_ambr():
    """TS 23.401 4.7.3, TS 29.244 5.2.1."""
    ue = Ue(Trace()).attach(SLOW)
    ue.open_pdn(6, "internet", SLOW)
    streams = {bearer: datagrams(SERVER, ue.address(bearer), 200) for bearer in (5, 6)}
    for _ in range(600):
        for bearer, packets in streams.items():
            ue.trace.add("S1-U", downlink(ue, bearer).frame(next(packets)), after=0.014)
    assert "usage.above_limit" in warned(ue)
