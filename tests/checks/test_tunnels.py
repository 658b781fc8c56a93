"""Tunnel ends on their way from their owner to the node that sends to them. The seeded runs have more of these."""

import pytest

from captures.lab import eps, fivegs
from captures.lab.cups import downlink_rule, uplink_rule
from captures.lab.eps import DOWN, OTHER_ENB, UP, Ue
from captures.lab.fivegs import OTHER_GNB, Ue5gs
from captures.lab.gprs import Ms
from captures.lab.gtp import cause, context, ebi, f_teid
from captures.lab.pfcp import DOWNLINK_FAR, UPF, far_ie, pdr_ie, pfcp_ie
from captures.lab.trace import Trace
from tests.scenes import (
    INTERNET,
    VOICE,
    WEB,
    assert_warns,
    attached,
    blamed,
    cancel_a_handover,
    later,
    registered,
    warnings,
)
from tests.support import codes, found, report_of, rows, tshark

ELSEWHERE = ("192.0.2.99", 0x99)


def with_cups(*view):
    ue = Ue(Trace(view or None), has_cups=True).attach(INTERNET)
    ue.trace.wait(20)
    return ue


def test_a_whole_life_with_cups_is_sound_and_well_formed(tmp_path):
    ue = with_cups()
    ue.open_pdn(7, "ims", INTERNET | {"qci": 5})
    ue.add_bearer(6, 7, VOICE)
    for step in (ue.disconnect, ue.resume, ue.hand_over, lambda: ue.switch_path(eps.ENB, new_sgw=True), ue.detach):
        ue.trace.wait(20)
        step()
    report = later(ue)
    assert (codes(report), rows(report)) == ([], [(5, "released"), (7, "released"), (6, "released")])
    assert tshark(ue.trace.write(tmp_path / "a.pcap"), "frame.number", where="_ws.malformed && (pfcp || gtpv2)") == []


def test_a_far_with_another_teid_names_the_smf():
    ue = Ue5gs(Trace()).register()
    ue.forward = lambda session: ue.user_plane(session).forward(DOWNLINK_FAR, (ue.gnb, 0x99))
    report = later(ue.establish(1, "internet", INTERNET))
    assert_warns(report, "mismatch.tunnel", "192.0.2.1 TEID 0x101 in NGAP", "FAR 2", "192.0.2.1 TEID 0x99")
    assert blamed(report) == [("mismatch.tunnel", "SMF")]


@pytest.mark.parametrize(("flags", "word"), [(b"\x0c", "buffering"), (b"\1", "dropping")])
def test_a_far_that_is_left_halted_after_a_service_request(flags, word):
    ue = registered()
    ue.disconnect()
    ue.user_plane(1).send(52, pfcp_ie(10, pfcp_ie(108, DOWNLINK_FAR.to_bytes(4)), pfcp_ie(44, flags)))
    ue.trace.wait(20)
    with ue.trace.capturing("N2"):
        ue.resume()
    assert_warns(later(ue), "mismatch.tunnel", f"FAR 2 in PFCP is left {word}")


def test_a_far_that_buffers_for_an_idle_ue_is_sound():
    ue = registered()
    ue.disconnect()
    assert codes(later(ue)) == []


@pytest.mark.parametrize("is_heard_of", [True, False])
def test_a_far_that_stops_for_no_reason_counts_if_the_ue_is_still_there(is_heard_of):
    ue = registered()
    ue.user_plane(1).buffer(DOWNLINK_FAR)
    ue.trace.wait(20)
    if is_heard_of:
        ue.change_ambr(1, eps.ambr("2M", "1M"))
    assert blamed(later(ue)) == ([("mismatch.tunnel", "SMF")] if is_heard_of else [])


@pytest.mark.parametrize("ends_soon", [Ue5gs.disconnect, lambda ue: ue.release(1), lambda ue: None])
def test_an_end_is_not_due_if_the_connection_the_session_or_the_capture_ends_first(ends_soon):
    ue = registered()
    with ue.trace.capturing("N2"):
        ue.switch_path()
    ends_soon(ue)
    assert warnings(report_of(ue.trace)) == []


def test_a_cancelled_handover_leaves_the_source_end_in_force():
    assert warnings(later(cancel_a_handover(attached()))) == []


def test_the_end_of_a_cancelled_handovers_target_must_not_be_passed_on():
    ue = cancel_a_handover(attached())
    ue.enb = OTHER_ENB
    ue.modify_bearers(5)
    report = later(ue)
    assert_warns(report, "mismatch.tunnel", "192.0.2.1 TEID", "192.0.2.11 TEID")
    assert blamed(report) == [("mismatch.tunnel", "MME")]


@pytest.mark.parametrize("is_undone", [False, True])
def test_a_far_that_was_switched_early_must_go_back_when_the_handover_is_cancelled(is_undone):
    ue = registered()
    container = {"cause": ("radio_network", "time-critical-handover"), "handover_container": b"ue"}
    ue.n2("Handover required", **container)
    target = Ue5gs(ue.trace, gnb=OTHER_GNB, sessions=ue.sessions, connections=5)
    target.n2("Handover request", eps.only(target.ids, "amf_ue_id"), sessions=[ue.setup(1)], **container)
    target.n2("Handover request acknowledge", done=target._at_target())
    target.forward(1)
    ue.n2("Handover cancel", cause=("radio_network", "handover-cancelled"))
    ue.n2("Handover cancel acknowledge")
    if is_undone:
        ue.forward(1)
    report = later(ue)
    assert blamed(report) == ([] if is_undone else [("mismatch.tunnel", "SMF")])
    assert all("cancelled" in text and "keeps 192.0.2.11" in text for _, text in warnings(report))


def test_an_uplink_end_that_the_mme_changes():
    ue = attached()
    ue.disconnect()
    ue.trace.wait(20)
    ue.uplink_tunnel = lambda bearer: eps._tunnel(bearer, eps.SGW, 0x99)
    ue.resume()
    report = later(ue)
    assert_warns(report, "mismatch.tunnel", "the uplink tunnel end is 192.0.2.3 TEID 0x3000105", "TEID 0x99")
    assert blamed(report) == [("mismatch.tunnel", "MME")]


def test_the_enodeb_must_be_given_the_end_of_a_new_sgw():
    ue = attached()
    s1 = ue.s1
    ue.s1 = lambda name, *ids, **ies: s1(name, *ids, **({} if name.endswith("acknowledge") else ies))
    ue.switch_path(new_sgw=True)
    report = later(ue)
    assert_warns(report, "mismatch.tunnel", "the uplink tunnel end is 192.0.2.33", "keeps 192.0.2.3 TEID")
    assert blamed(report) == [("mismatch.tunnel", "MME")]


def test_the_sgws_user_plane_must_send_to_the_pgws_end():
    ue = Ue(Trace(), has_cups=True)
    far = far_ie(10, uplink_rule(5), ELSEWHERE, is_uplink=True)
    ue.gateways.to_pgw = lambda bearer: ue.gateways.sxa(bearer).send(52, far)
    report = later(ue.attach(INTERNET))
    assert_warns(report, "mismatch.tunnel", "the uplink tunnel end is 192.0.2.4", "FAR 10", "192.0.2.99")
    assert blamed(report) == [("mismatch.tunnel", "SGW")]


def test_the_far_of_one_bearer_among_two():
    ue = with_cups()
    ue.add_bearer(6, 5, VOICE)
    ue.trace.wait(20)
    ue.gateways.to_enb = lambda bearer: ue.gateways.sxa(5).forward(downlink_rule(5), ue.downlink_end(5))
    ue.switch_path()
    report = later(ue)
    assert_warns(report, "mismatch.tunnel", "FAR 13 in PFCP keeps")
    assert found(report, "mismatch.tunnel")[0].id == 6


def test_an_smf_that_announces_another_end_than_its_upf_has():
    ue = Ue5gs(Trace()).register()
    rules = pdr_ie(1, (UPF, 0x99), 1, ue="203.0.113.17"), far_ie(3, 1, (), is_uplink=True), far_ie(3, 2, None)
    ue._enforce = lambda session, *_: ue.user_plane(session).send(50, *rules)
    report = later(ue.establish(1, "internet", INTERNET))
    assert_warns(report, "mismatch.tunnel", "the uplink tunnel end is 192.0.2.8 TEID 0x99 in PFCP", "TEID 0x101")
    assert blamed(report) == [("mismatch.tunnel", "SMF")]


@pytest.mark.parametrize("is_told", [True, False])
def test_with_a_direct_tunnel_the_ggsn_must_get_the_end_of_the_rnc(is_told):
    ms = Ms(Trace(), 1, "M3UA", has_direct_tunnel=True).attach()
    if not is_told:
        ms.update = lambda *_: None
    assert blamed(later(ms.activate(5, WEB, WEB))) == ([] if is_told else [("mismatch.tunnel", "SGSN")])


def test_a_lost_far_is_at_most_a_note():
    ue = registered()
    ue.switch_path(OTHER_GNB)
    del ue.trace.frames[-3]  # the request; its answer proves it
    report = later(ue)
    assert warnings(report) == []
    assert "unless the tap has lost" in found(report, "mismatch.tunnel")[0].text


@pytest.mark.parametrize(("address", "words"), [("127.0.0.7", "a loopback address"), ("0.0.0.0", "no address")])
def test_an_end_that_the_gnb_cannot_reach(monkeypatch, address, words):
    monkeypatch.setattr(fivegs, "UPF", address)
    report = later(registered())
    assert_warns(report, "tunnel.invalid", f"{address} TEID 0x101, {words}")
    assert blamed(report) == [("tunnel.invalid", "SMF")]  # here it chooses the ends of its UPF


def test_a_core_that_lives_on_loopback_addresses_is_sound(monkeypatch):
    monkeypatch.setattr(fivegs, "UPF", "127.0.0.7")
    monkeypatch.setattr(fivegs, "AMF", "127.0.0.5")
    ue = Ue5gs(Trace(), gnb="127.0.0.1").register().establish(1, "internet", INTERNET)
    assert codes(later(ue)) == []


@pytest.mark.parametrize(("instance", "code", "severities"), [(0, 16, []), (1, 16, ["note"]), (1, 103, ["warning"])])
def test_an_f_teid_at_the_wrong_instance_is_a_note_if_the_peer_takes_it(instance, code, severities):
    ue = attached()
    ue.s11.ask(UP, 34, context(ebi(5), f_teid(0, *ue.downlink_end(5), instance)))
    ue.s11.send(DOWN, 35, cause(code), context(ebi(5), cause(code)))
    report = later(ue)
    assert [(each.code, each.node.role, each.severity) for each in report.problems] == [
        ("tunnel.invalid", "MME", severity) for severity in severities
    ]
    assert all("instance 1, and belongs at instance 0" in each.text for each in found(report, "tunnel.invalid"))


@pytest.mark.parametrize("view", [("S5", "S11"), ("S5",)])
def test_an_f_teid_at_the_wrong_instance_is_not_the_cause_of_a_refusal_by_the_ue(monkeypatch, view):
    ue = attached(*view)
    monkeypatch.setattr(eps, "f_teid", lambda *end: f_teid(*end[:3], 2) if end[::3] == (5, 1) else f_teid(*end))
    ue.add_bearer(6, 5, VOICE, refused_by="ue")
    report = later(ue)
    assert blamed(report) == [("request.refused", "UE")]
    assert codes(report, "note") == ["tunnel.invalid"]


def test_the_user_plane_of_one_session_may_be_deactivated():
    ue = registered()
    ue.user_plane(1).buffer(DOWNLINK_FAR)
    released = [{"session": 1, "transfer": {"cause": ("radio_network", "user-inactivity")}}]
    ue.n2("PDU session resource release command", released=released)
    ue.n2("PDU session resource release response", done=[{"session": 1, "transfer": {}}])
    ue.trace.wait(20)
    ue.establish(2, "ims", INTERNET | {"qci": 5})
    assert codes(later(ue)) == []
