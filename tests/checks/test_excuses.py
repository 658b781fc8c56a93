"""Runs that look like a fault and are none, each beside the fault that it resembles where there is one."""

import pytest

from captures.lab import pfcp, policy
from captures.lab.chain import ChainUe
from captures.lab.eps import DOWN, UP, Ue, ambr, ambr_ie, bearer_qos, rates
from captures.lab.fivegs import Ue5gs, ngap_flow
from captures.lab.gprs import Ms, profile
from captures.lab.gtp import cause, context, ebi
from captures.lab.pfcp import UPF, UserPlane, pfcp_ie
from captures.lab.policy import Policy, avp, class_avps, rate_avps
from captures.lab.trace import Trace
from scapy_layers.nas.layers import NAS
from scapy_layers.nas.tft import PacketFilter, Tft
from tests.scenes import (
    INTERNET,
    VOICE,
    WEB,
    attached,
    blamed,
    in_a_call,
    later,
    registered,
    warnings,
)
from tests.support import M, found, rows

LOWER = ambr("8M", "4M")
PEER = "198.51.100.7"
LOST = ("radio_network", "radio-connection-with-ue-lost")


def severities(ue, code):
    return [each.severity for each in found(later(ue), code)]


def test_with_no_subscription_in_sight_a_ue_ambr_may_change_at_any_time():
    ue = attached("S1")
    ue.ue_ambr = ("300 Mbps", "150 Mbps")
    ue.hand_over()
    assert later(ue).findings == []


def subscribe_anew(ue, result=2001):
    profile = avp(1430, avp(493, "internet"), avp(1435, rate_avps({"mbr_dl": "8M", "mbr_ul": "5M"})))
    ue.policy.exchange(policy.S6A, 319, False, [avp(1, ue.imsi), avp(1400, avp(1429, profile))], [], result)


@pytest.mark.parametrize(("view", "severity"), [(("S6a", "S11", "S1"), "warning"), (("S6a", "S1"), "note")])
def test_a_new_subscription_that_the_mme_does_not_ask_for(view, severity):
    ue = attached(*view)
    subscribe_anew(ue)
    (finding,) = later(ue).findings
    assert (finding.code, finding.severity, finding.node.role) == ("mismatch.rate", severity, "MME")
    assert "another node" not in finding.text


def test_a_new_subscription_that_the_policy_overrules():
    ue = attached("S6a", "S11", "S1")
    subscribe_anew(ue)
    ue.change(5, ambr("50M", "20M"))
    assert later(ue).findings == []


def test_a_change_that_comes_down_on_s11_has_come_from_the_gateway():
    ue = attached("S5", "S11", "S1")
    with ue.trace.capturing("S11", "S1"):
        ue.change(5, ambr("8M", "5M"))
    assert [(each.code, each.severity) for each in later(ue).findings] == [("mismatch.rate", "note")]


def test_a_refused_change_is_no_mismatch_besides():
    ue = attached()
    ue.policy.change_ambr(LOWER)
    ue.change(5, LOWER, refused=True)
    assert blamed(later(ue)) == [("request.refused", "UE")]


def test_a_gx_tap_with_no_answers_hides_no_fault():
    ue = attached("S11")
    with ue.trace.capturing("Gx"):
        ue.policy.open_session("internet", ue.address(5), INTERNET)
        del ue.trace.frames[-1]
        ue.trace.wait(20)
        for _ in range(2):
            ue.policy.change_ambr(LOWER)
            del ue.trace.frames[-1]
    assert severities(ue, "mismatch.rate") == ["warning"]


@pytest.mark.parametrize("is_idle", [False, True])
def test_the_user_plane_needs_no_ambr_for_an_idle_ue(is_idle):
    ue = Ue(Trace()).attach(INTERNET)
    user_plane = UserPlane(ue.trace, 1)
    user_plane.enforce(1, INTERNET, ue.pgw_end(5), peer=ue.s5_end(5))
    ue.trace.wait(20)
    if is_idle:
        ue.disconnect()
    user_plane.remove(1)
    assert blamed(later(ue)) == [("mismatch.rate", "PGW")] * (not is_idle)


def test_a_rule_need_not_give_the_rates_of_its_bearer():
    ue = attached()
    ue.policy.install(voice={"qci": 1, "priority": 2})
    ue.add_bearer(6, 5, VOICE)
    assert found(later(ue), "mismatch.rate") == []


def test_with_no_evolved_arp_on_gn_a_rab_may_get_any_priority():
    ms = Ms(Trace(), 1, "M3UA").attach()
    Policy(ms.trace, ms.imsi).open_session("internet", ms.address, {"qci": 8, "priority": 2})
    ms.activate(5, WEB, WEB)
    assert found(later(ms), "mismatch.arp") == []


def test_a_bearer_that_loses_its_radio_bearer_needs_no_more_signalling():
    ue = in_a_call("S1", "S11", "S5")
    ue.s1("E-RAB release indication", released=[{"id": 6, "cause": ("nas", "normal-release")}])
    ue.s11.ask(DOWN, 99, ebi(6, instance=1))
    ue.s11.send(UP, 100, cause(), context(ebi(6), cause()))
    assert warnings(later(ue)) == []


def install_with_flows(ue, *flows, qos=VOICE):
    described = (avp(1058, avp(507, f"permit out 17 from {PEER} {port} to any"), avp(1080, way)) for port, way in flows)
    rule = avp(1003, avp(1005, "voice"), *described, avp(1016, class_avps(qos), rate_avps(qos)))
    ue.policy.exchange(policy.GX, 258, False, [avp(1001, rule)], [])


@pytest.mark.parametrize(("flows", "expected"), [([(50001, 1)], []), ([(50001, 1), (7, 2)], ["mismatch.filter"])])
def test_a_gateway_may_add_the_other_direction_to_a_rule(flows, expected):
    ue = attached()
    install_with_flows(ue, *flows)
    ue.add_bearer(6, 5, VOICE)
    assert [code for code, _ in warnings(later(ue))] == expected


def test_a_predefined_rule_may_add_filters():
    ue = attached()
    ue.policy.exchange(policy.GX, 258, False, [avp(1001, avp(1005, "predefined"))], [])
    install_with_flows(ue, (50002, 3))
    ue.add_bearer(6, 5, VOICE)
    assert found(later(ue), "mismatch.filter") == []


def test_filters_are_not_compared_where_the_capture_lacks_the_first_ones():
    ue = in_a_call("S1", "S11")
    ue.trace.frames.clear()
    added = Tft(operation=3, filters=[PacketFilter(id=2, precedence=20, protocol=6)])
    ue.nas(DOWN, NAS.ModifyEpsBearerContextRequest(ebi=6, tft=added))
    ue.nas(UP, NAS.ModifyEpsBearerContextAccept(ebi=6))
    assert warnings(later(ue)) == []


@pytest.mark.parametrize(("direction", "expected"), [("out", []), ("in", ["mismatch.filter"])])
def test_a_5g_ue_needs_no_downlink_filter(direction, expected):
    ue = registered("N2", "N4")
    user_plane, qer = ue.user_plane(1), pfcp_ie(109, (2).to_bytes(4))

    def pdr(number, source, text):
        sdf = pfcp_ie(23, b"\1\0", len(text).to_bytes(2), text.encode())
        return pfcp_ie(1, pfcp_ie(56, number.to_bytes(2)), pfcp_ie(2, pfcp_ie(20, bytes([source])), sdf), qer)

    udp, tcp = "permit out 17 from any to assigned", "permit out 6 from any to assigned"
    rules = pdr(2, 0, udp), pdr(3, 1, udp), pdr(4, direction == "out", tcp)
    user_plane.send(52, *rules, pfcp_ie(7, qer, pfcp.qer_rates(VOICE), pfcp_ie(124, b"\2")))
    with ue.trace.capturing("N2"):
        ue.add_flow(1, 2, VOICE)
    assert [code for code, _ in warnings(later(ue))] == expected


@pytest.mark.parametrize(
    ("asked", "severity"),
    [(ambr("100M", "50M"), "note"), (ambr("200k", "100k"), "warning"), (ambr("300M", "100M"), "warning")],
)
def test_asking_for_less_than_is_subscribed_may_be_policy_unless_it_is_a_slip(asked, severity):
    ue = Ue(Trace(["S6a", "S11"]))
    Policy(ue.trace, ue.imsi).subscribe(ue.ue_ambr, internet=INTERNET)
    ue.attach(INTERNET | asked)
    assert severities(ue, "mismatch.rate") == [severity]


def test_other_arp_flags_than_are_subscribed_are_a_note():
    ue = Ue(Trace(["S6a", "S11"]))
    arp = avp(1034, avp(1046, 15), avp(1047, 0), avp(1048, 1))
    subscribed = avp(1430, avp(493, "internet"), avp(1431, avp(1028, 9), arp))
    Policy(ue.trace, ue.imsi).exchange(policy.S6A, 316, True, [avp(1, ue.imsi)], [avp(1400, avp(1429, subscribed))])
    ue.attach(INTERNET | {"priority": 15})
    assert severities(ue, "mismatch.arp") == ["note"]


def test_an_ambr_that_is_above_the_ue_ambr_only_by_its_rounding():
    ue = Ue(Trace(["S1"]), ue_ambr=("17.5 Mbps", "1 Mbps")).attach({"qci": 9, **ambr("18M", "1M")})
    assert later(ue).findings == []


def test_a_refused_end_of_a_policy_session_is_a_note():
    ue = attached()
    ue.policy.exchange(policy.GX, 272, True, [avp(416, 3)], [], result=5012)
    (finding,) = found(later(ue), "request.refused")
    assert (finding.severity, finding.id) == ("note", 5)


def test_an_unanswered_qer_belongs_to_its_session():
    ue = registered()
    ue.user_plane(1).update(1, LOWER)
    del ue.trace.frames[-1]
    assert [each.id for each in found(later(ue), "request.unanswered")] == [1]


def test_of_two_nodes_that_wait_the_silent_one_is_blamed():
    ue = Ue(Trace(["S11", "Gx"]))
    ue.create_session(5, "internet", INTERNET, INTERNET)
    del ue.trace.frames[-1]
    Policy(ue.trace, ue.imsi).open_session("internet", ue.address(5), INTERNET)
    del ue.trace.frames[-1]
    assert blamed(later(ue)) == [("request.unanswered", "PCRF")]


def test_two_nodes_that_leave_each_other_unanswered_are_both_named():
    ue = in_a_call("S11")
    ue.s11.ask(UP, 34, context(ebi(5)))
    ue.s11.ask(DOWN, 97, context(ebi(6), bearer_qos(VOICE | rates("128k"))), ambr_ie(INTERNET))
    assert sorted(blamed(later(ue))) == [("request.unanswered", "MME"), ("request.unanswered", "SGW")]


def test_a_request_whose_bearer_ends_at_once_needs_no_answer():
    ue = in_a_call("S11")
    ue.s11.ask(DOWN, 97, context(ebi(6), bearer_qos(VOICE | rates("128k"))), ambr_ie(INTERNET))
    ue.s11.ask(UP, 36, ebi(5))
    ue.s11.send(DOWN, 37, cause())
    (finding,) = later(ue).findings
    assert (finding.severity, "when the bearer ends" in finding.text) == ("note", True)


def test_a_request_whose_connection_ends_at_once_needs_no_answer():
    ue = registered("N2")
    ue.nas(UP, NAS.PduSessionModificationRequest(session=1, pti=9))
    ue.disconnect(LOST)
    (finding,) = later(ue).findings
    assert (finding.severity, "when the connection ends" in finding.text) == ("note", True)


def test_an_acceptance_on_s11_shows_that_the_radio_side_has_answered():
    ue = in_a_call("S1", "S11")
    ue.change(6, VOICE | rates("128k"))
    del ue.trace.frames[-3:-1]
    time, acceptance = ue.trace.frames[-1]
    ue.trace.frames[-1] = time + 4 * 10**6, acceptance
    report = later(ue)
    assert (warnings(report), rows(report, "gbr_dl")[1]) == ([], (128_000,))


def test_a_change_that_is_refused_or_unanswered_is_in_no_view():
    ue = attached()
    ue.policy.change_ambr(LOWER, result=5012)
    ue.s11.ask(DOWN, 97, context(ebi(5)), ambr_ie(LOWER))
    subscribe_anew(ue, result=5012)
    (bearer,) = later(ue).bearers
    assert {view.ambr_dl for view in (*bearer.views.values(), bearer.subscribed)} <= {200 * M, None}


def test_the_amfs_copy_of_a_wrong_answer_is_no_second_fault():
    ue = ChainUe(Trace(["N2", "N11"]))
    ue.register()
    ue.establish(1, "internet", INTERNET)
    ue.modify(1, {"changed": [ngap_flow(2, {"qci": 8})]}, {"flows": [{"qfi": 3}]})
    assert blamed(later(ue)).count(("mismatch.flow", "gNB")) == 1


@pytest.mark.parametrize("unknown", ["ciphered", "idle"])
def test_a_change_that_we_could_not_have_seen_is_no_restated_value(unknown):
    ue = in_a_call("S1")
    if unknown == "ciphered":
        ue.ciphered = True
        ue.secure()
        ue.nas(UP, NAS.AttachComplete())
    ue.disconnect()
    ue.trace.wait(60)
    ue.bearers[6] |= rates("96k")
    ue.resume()
    assert [code for code, _ in warnings(later(ue))] == ["mismatch.rate"] * (unknown == "idle")


def test_a_user_plane_that_has_lost_the_session_is_told_no_more():
    ue = registered()
    ue.user_plane(1).send(52, cause=65)
    with ue.trace.capturing("N2"):
        ue.change_ambr(1, LOWER)
    assert found(later(ue), "mismatch.rate") == []


def test_a_gnb_that_has_released_the_user_plane_is_told_no_more():
    ue = registered("N2", "N4")
    released = [{"session": 1, "transfer": {"cause": ("radio_network", "user-inactivity")}}]
    ue.n2("PDU session resource release command", released=released)
    ue.n2("PDU session resource release response", done=[{"session": 1, "transfer": {}}])
    ue.trace.wait(20)
    ue.user_plane(1).update(1, LOWER)
    ue.nas(DOWN, NAS.PduSessionModificationCommand(session=1, **LOWER))
    ue.nas(UP, NAS.PduSessionModificationComplete(session=1))
    assert warnings(later(ue)) == []


def test_the_core_must_be_told_although_the_ue_is_idle():
    ue = attached()
    ue.disconnect()
    ue.policy.change_ambr(LOWER)
    assert blamed(later(ue)) == [("mismatch.rate", "PGW")]


def test_a_new_radio_connection_need_not_hear_of_an_older_change():
    ue = in_a_call("S1", "S11")
    ue.disconnect()
    ue.s1("Initial UE message", {"enb_ue_id": ue.ids["enb_ue_id"]}, nas=NAS.TrackingAreaUpdateRequest(identity=ue.guti))
    ue.nas(DOWN, NAS.TrackingAreaUpdateAccept(guti=ue.guti))
    changed = VOICE | rates("128k")
    with ue.trace.capturing("S11"):
        ue.change(6, changed)
    ue.nas(DOWN, NAS.ModifyEpsBearerContextRequest(ebi=6, qci=1, **rates("128k")))
    ue.nas(UP, NAS.ModifyEpsBearerContextAccept(ebi=6))
    assert warnings(later(ue)) == []


def test_a_session_that_moves_to_another_upf():
    ue = registered()
    ue.switch_path()
    UserPlane(ue.trace, 77, address="192.0.2.18").enforce(1, INTERNET, (UPF, ue.teid(1)), 1, peer=ue.downlink_end(1))
    ue.user_plane(1).send(54)
    assert warnings(later(ue)) == []


def test_a_user_plane_whose_start_is_unseen_may_have_the_qer_already():
    ue = registered()
    del ue.trace.frames[-4:-2]
    where = pfcp_ie(2, pfcp_ie(20, b"\0"), pfcp_ie(21, b"\1", ue.teid(1).to_bytes(4), bytes([192, 0, 2, 8])))
    qer = pfcp_ie(109, (9).to_bytes(4))
    ue.user_plane(1).send(52, pfcp_ie(1, pfcp_ie(56, b"\0\x09"), where, qer), pfcp_ie(7, qer, pfcp_ie(124, b"\1")))
    with ue.trace.capturing("N2"):
        ue.add_flow(1, 2, VOICE)
    assert warnings(later(ue)) == []


def test_in_eps_a_gbr_bearer_needs_a_qer_where_the_ambr_is_enforced():
    ue = Ue(Trace(["S5", "N4"])).attach(INTERNET)
    UserPlane(ue.trace, 1).enforce(1, INTERNET, ue.pgw_end(5), peer=ue.s5_end(5))
    ue.trace.wait(20)
    ue.add_bearer(6, 5, VOICE)
    assert blamed(later(ue)) == [("mismatch.bearer", "PGW")]


def test_an_sgsn_that_renegotiates_before_it_answers_the_ms():
    ms = Ms(Trace(), 1, "M3UA").attach()
    less, assign = profile("interactive", "128k", "64k"), ms.access.assign

    def renegotiate(*rab):
        assign(*rab)
        with ms.trace.capturing("Gn"):
            ms.access.assign = assign
            ms.modify(5, less)

    ms.access.assign = renegotiate
    ms.activate(5, WEB, WEB)
    assert later(ms).bearers[0].requested.mbr_dl == 384_000


def test_a_ue_whose_set_up_is_not_complete_has_no_set_up_time():
    ue = Ue5gs(Trace(["N2"])).register().establish(1, "internet", INTERNET)
    assert later(ue).bearers[0].setup_seconds == pytest.approx(0.02)
    ue = Ue(Trace(["S1", "S11"])).attach()
    del ue.trace.frames[-3]
    assert later(ue).bearers[0].setup_seconds is None


def test_an_acceptance_on_s11_shows_that_the_pgw_has_answered():
    ue = attached("S5", "S11")
    for tunnel in (ue.s11, ue.s5[5]):
        tunnel.ask(UP, 34, context(ebi(5)))
    ue.s11.send(DOWN, 35, cause(), context(ebi(5), cause()))
    assert warnings(later(ue)) == []


def test_an_accept_on_n2_shows_that_the_smf_has_answered():
    ue = ChainUe(Trace(["N2", "N11"]))
    ue.register()
    n11 = ue._n11
    ue._n11 = lambda *parts, **named: None if named.get("is_from_smf", parts[-1]) else n11(*parts, **named)
    ue.establish(1, "internet", INTERNET)
    assert warnings(later(ue)) == []


def test_a_receipt_for_an_n11_transfer_is_not_its_answer():
    ue = ChainUe(Trace(["N11"]))
    ue.register()
    ue.establish(1, "internet", INTERNET)
    ue.trace.wait(20)
    ue.n2("PDU session resource setup request", sessions=[ue.setup(1)])
    assert blamed(later(ue)) == [("request.unanswered", "AMF")]


def test_a_creation_of_which_nothing_follows_is_unanswered_on_a_lossy_link_too():
    ue = attached("S11")
    ue.modify_bearers(5)
    del ue.trace.frames[-2]
    ue.trace.wait(30)
    Ue(ue.trace, 2).create_session(5, "internet", INTERNET, INTERNET)
    del ue.trace.frames[-1]
    ue.trace.wait(30)
    ue.modify_bearers(5)
    assert blamed(later(ue)) == [("request.unanswered", "SGW")]


def test_an_interface_that_has_not_shown_the_session_is_not_held_to_it():
    ue = attached("S11")
    with ue.trace.capturing("S5", "S11"):
        ue.add_bearer(6, 5, VOICE)
    ue.trace.wait(20)
    ue.change(6, VOICE | rates("128k"))
    assert warnings(later(ue)) == []


@pytest.mark.parametrize("is_idle_again", [False, True])
def test_a_call_that_outlives_a_lost_connection_ends_normally(is_idle_again):
    ue = in_a_call("S1", "S11")
    ue.disconnect(LOST)
    ue.resume()
    if is_idle_again:
        ue.trace.wait(30)
        ue.disconnect()
        ue.s11.ask(DOWN, 99, ebi(6, instance=1))
        ue.s11.send(UP, 100, cause(), context(ebi(6), cause()))
    else:
        ue.release(6)
    assert later(ue).bearers[1].end.normal


def test_a_rule_that_is_removed_long_after_its_bearer_is_not_in_its_history():
    ue = in_a_call()
    ue.release(6)
    last = len(ue.trace.frames)
    ue.trace.wait(30)
    ue.policy.remove("voice")
    assert later(ue).bearers[1].history[-1].frame == last


def test_a_ue_ambr_of_the_policy_is_a_limit_and_no_change():
    ue = ChainUe(Trace())
    ue._ue_ambr = lambda: {"ue_ambr_dl": 200 * M, "ue_ambr_ul": 100 * M}
    ue.register()
    ue.establish(1, "internet", INTERNET)
    assert warnings(later(ue)) == []


def test_a_repeated_request_does_not_bring_a_released_bearer_back():
    ue = attached("S11", "S5")
    ue.add_bearer(6, 5, VOICE)
    _, request = ue.trace.frames[-3]
    ue.release(6)
    ue.trace.add("S11", request)
    assert warnings(later(ue)) == []


def test_a_session_that_was_refused_is_not_missed_in_the_user_plane():
    ue = Ue(Trace(["S5", "S11", "Gx"]))
    gx = Policy(ue.trace, ue.imsi)
    gx.open_session("internet", ue.address(5), INTERNET)
    gx.install(voice=VOICE)
    ue.create_session(5, "internet", INTERNET, INTERNET, refusal=73)
    assert [code for code, _ in warnings(later(ue))] == ["request.refused"]
