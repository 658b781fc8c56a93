"""Each fact against its true value, and the node that is to blame."""

import json

import pytest

from captures.lab import gtp
from captures.lab.chain import ChainUe
from captures.lab.eps import DOWN, MME, PGW, SGW, UP, Ue, ambr, ambr_ie, bearer_qos
from captures.lab.fivegs import Ue5gs, ngap_flow
from captures.lab.gprs import Ms, profile
from captures.lab.gtp import Tunnel, cause, context, ebi, f_teid, ie
from captures.lab.pfcp import SMF, UserPlane
from captures.lab.trace import START_SECONDS, Trace
from scapy_layers.nas.flows import QosFlowDescription, QosFlowDescriptions
from scapy_layers.nas.layers import NAS
from tests.scenes import (
    INTERNET,
    VOICE,
    WEB,
    assert_warns,
    attached,
    blamed,
    in_3g,
    in_a_5g_call,
    in_a_call,
    later,
    registered,
    warnings,
)
from tests.support import found, report_of

LOWER = ambr("8M", "4M")


def test_a_finding_names_its_node_and_its_time():
    ue = Ue(Trace()).attach(INTERNET, nas=LOWER)
    (finding,) = json.loads(json.dumps(report_of(ue.trace).to_dict()))["findings"]
    assert finding["node"] == {"role": "MME", "address": MME}
    assert finding["time"] == ue.trace.frames[finding["frame"] - 1][0] / 10**6 > START_SECONDS
    assert f"the MME ({MME})" in finding["text"]


@pytest.mark.parametrize(("view", "address"), [(("N2",), None), (("N2", "N4"), SMF)])
def test_the_smf_is_blamed_for_its_containers_and_not_the_amf_that_carries_them(view, address):
    ue = Ue5gs(Trace(view)).register().establish(1, "internet", INTERNET, nas=LOWER)
    (finding,) = found(later(ue), "mismatch.rate")
    assert (finding.node.role, finding.node.address) == ("SMF", address)


def test_the_amf_is_blamed_if_it_had_the_change_and_kept_it():
    ue = ChainUe(Trace())
    ue.register()
    ue.establish(1, "internet", INTERNET)
    ue.trace.wait(20)
    with ue.trace.capturing("N7", "N4", "N11"):
        ue.change_ambr(1, LOWER)
    assert blamed(later(ue)) == [("mismatch.rate", "AMF")]


@pytest.mark.parametrize(("told", "role"), [((), "PGW"), (("S5",), "SGW"), (("S5", "S11"), "MME")])
def test_the_last_node_that_had_a_change_is_blamed(told, role):
    ue = attached()
    ue.policy.change_ambr(LOWER)
    with ue.trace.capturing(*told):
        ue.change(5, LOWER)
    assert blamed(later(ue)) == [("mismatch.rate", role)]


def test_the_blame_is_hedged_where_a_hop_is_not_captured():
    ue = attached("Gx", "S1")
    ue.policy.change_ambr(LOWER)
    assert_warns(later(ue), "mismatch.rate", "or another node on the way")


def test_each_of_two_faults_is_held_against_the_true_value():
    ue = Ue5gs(Trace()).register().establish(1, "internet", INTERNET, nas=LOWER, upf=ambr("30M", "20M"))
    texts = [text for _, text in warnings(later(ue))]
    assert len(texts) == 2
    assert all("but 200/100 Mbps" in text for text in texts)


def test_a_node_that_passes_a_wrong_value_on_is_not_blamed():
    ue = attached()
    ue.policy.change_ambr(LOWER)
    ue.change(5, ambr("80M", "40M"))
    assert blamed(later(ue)) == [("mismatch.rate", "PGW")]


@pytest.mark.parametrize(
    ("true", "odd", "is_copied"),
    [(("100M", "50M"), ("100M", "100M"), True), (("100M", "100M"), ("100M", "50M"), False)],
)
def test_a_likely_cause_fits_the_side_that_is_wrong(true, odd, is_copied):
    ue = Ue5gs(Trace(["N2"])).register().establish(1, "internet", {"qci": 9, **ambr(*true)}, nas=ambr(*odd))
    ((_, text),) = warnings(later(ue))
    assert ("copied" in text) == is_copied


def test_a_ue_ambr_that_is_low_in_one_direction():
    ue = attached()
    ue.ue_ambr = ("50 Mbps", "200 Mbps")
    ue.disconnect()
    ue.resume()
    assert blamed(later(ue)) == [("mismatch.rate", "MME")]


def test_a_qer_with_no_gbr():
    ue = registered()
    ue.user_plane(1).enforce(2, {"mbr_dl": "64k", "mbr_ul": "64k"}, (SGW, ue.teid(1)), 2)
    with ue.trace.capturing("N2"):
        ue.add_flow(1, 2, VOICE)
    report = later(ue)
    assert_warns(report, "mismatch.rate", "GBR", "left out in PFCP")
    assert blamed(report) == [("mismatch.rate", "SMF")]
    assert found(report, "mismatch.rate")[0].check == "ledger"  # so that it fails no earlier baseline


def test_a_nas_flow_that_lacks_the_gbr_that_ngap_has():
    ue = registered("N2")
    told = QosFlowDescriptions(flows=[QosFlowDescription(qfi=2, qci=1, mbr_dl="64k", mbr_ul="64k")])
    ue.modify(1, {"changed": [ngap_flow(2, VOICE)]}, {"flows": [{"qfi": 2}]}, flow_descriptions=told)
    (finding,) = found(later(ue), "mismatch.rate")
    assert ("left out in NAS" in finding.text, finding.severity, finding.node.role) == (True, "warning", "SMF")


def test_a_traffic_class_that_the_sgsn_alters():
    ms = in_3g()
    with ms.trace.capturing("Gn"):
        ms.modify(5, profile("interactive", "128k", "64k"))
    with ms.trace.capturing("Iu"):
        ms.modify(5, profile("background", "128k", "64k"))
    assert set(blamed(later(ms))) == {("mismatch.qci", "SGSN")}


@pytest.mark.parametrize(
    ("scene", "code"),
    [
        (lambda: Ue(Trace()).attach({"qci": 9, **ambr("0", "100M")}), "rate.zero_ambr"),
        (lambda: Ue5gs(Trace()).register().establish(1, "ims", {"qci": 9, **ambr("0", "100M")}), "rate.zero_ambr"),
        (lambda: Ms(Trace()).attach().activate(5, WEB, profile("interactive", "0", "64k")), "rate.zero_mbr"),
    ],
)
def test_a_rate_of_0_in_one_direction_of_a_default_bearer(scene, code):
    (finding,) = found(later(scene()), code)
    assert "downlink" in finding.text


def eps_status(*bearers):
    return sum(1 << bearer for bearer in bearers).to_bytes(2, "little")


@pytest.mark.parametrize("heeds", [False, True])
def test_a_bearer_that_the_ue_lists_as_inactive(heeds):
    ue = in_a_call("S1", "S11", "S5")
    ue.nas(
        UP, b"\x07\x48\x01\x0b\xf6" + bytes.fromhex("00f110000101") + ue.m_tmsi.to_bytes(4) + b"\x57\2" + eps_status(5)
    )
    if heeds:
        ue.release(6)
    ue.nas(DOWN, b"\x07\x49\x00\x57\2" + eps_status(*ue.bearers))
    assert blamed(later(ue)) == [("mismatch.bearer", "MME")] * (not heeds)


@pytest.mark.parametrize("heeds", [False, True])
def test_a_pdu_session_that_the_ue_lists_as_inactive(heeds):
    ue = registered()
    ue.establish(2, "ims", INTERNET)
    ue.disconnect()
    request = bytes(NAS.ServiceRequest5gs(identity_5gs=b"\xf4" + ue.guti[-6:])) + b"\x50\2" + eps_status(1)
    ue.n2("Initial UE message", {"ran_ue_id": ue.ids["ran_ue_id"]}, nas=request)
    if heeds:
        ue.user_plane(2).send(54)
        del ue.sessions[2]
    ue.n2("Downlink NAS transport", nas=b"\x7e\x00\x4e\x50\2" + eps_status(*ue.sessions))
    assert blamed(later(ue)) == [("mismatch.bearer", "AMF")] * (not heeds)


def test_a_session_that_only_the_upf_is_told_to_delete():
    ue = registered()
    ue.user_plane(1).send(54)
    assert blamed(later(ue)) == [("mismatch.bearer", "SMF")]


def test_a_session_that_only_the_pgws_user_plane_is_told_to_delete():
    ue = Ue(Trace()).attach()
    user_plane = UserPlane(ue.trace, 1)
    user_plane.enforce(1, INTERNET, ue.pgw_end(5), peer=ue.s5_end(5))
    ue.trace.wait(20)
    user_plane.send(54)
    assert blamed(later(ue)) == [("mismatch.bearer", "PGW")]


def test_a_path_switch_that_lists_a_released_flow():
    ue = in_a_5g_call()
    ue.remove_flow(1, 2)
    ue.trace.wait(15)
    ue.sessions[1][2] = VOICE
    ue.switch_path()
    assert blamed(later(ue)) == [("mismatch.flow", "gNB")]


def test_a_path_switch_may_list_flows_that_are_older_than_the_capture():
    ue = registered("N2")
    ue.trace.frames.clear()
    ue.add_flow(1, 2, VOICE)
    ue.trace.wait(15)
    ue.switch_path()
    assert warnings(later(ue)) == []


def test_an_ambr_whose_remainder_is_left_out():
    ue = Ue(Trace(), ue_ambr=("1 Gbps", "1 Gbps")).attach({"qci": 9, **ambr("1G", "1G")}, nas=ambr("768M", "768M"))
    assert_warns(later(ue), "mismatch.rate", "multiples of 256 Mbps")


def test_where_the_smf_has_written_three_values_the_odd_one_is_wrong():
    ue = Ue5gs(Trace()).register().establish(1, "internet", INTERNET | LOWER, nas=INTERNET, upf=INTERNET)
    assert_warns(later(ue), "mismatch.rate", "is 8/4 Mbps in NGAP")


def test_a_wrong_qer_is_the_fault_of_the_node_that_wrote_it():
    ue = Ue(Trace(["S5", "N4"])).attach(INTERNET)
    UserPlane(ue.trace, 1).enforce(1, LOWER, ue.pgw_end(5), peer=ue.s5_end(5))
    (finding,) = later(ue).findings
    assert (finding.node.role, finding.node.address) == ("PGW", SMF)


def test_an_mme_that_gives_a_new_sgw_another_rate():
    ue = attached("S11")
    ue.s11 = Tunnel(ue.trace, "S11", MME, 0x77, "192.0.2.13", 0x88)
    bearer = context(ebi(5), bearer_qos(INTERNET), f_teid(5, PGW, ue.teid(4, 5), 3))
    ue.s11.ask(UP, 32, gtp.imsi(ue.imsi), ambr_ie(LOWER), f_teid(10, MME, 0x77), bearer, teid=0)
    ue.s11.send(DOWN, 33, cause(), f_teid(11, "192.0.2.13", 0x88), context(ebi(5), cause()))
    assert blamed(later(ue)) == [("mismatch.rate", "MME")]


def test_a_bearer_qos_with_no_arp_octet_is_the_likely_cause(monkeypatch):
    ue = attached("S1", "S11")
    monkeypatch.setattr("captures.lab.eps.bearer_qos", lambda qos: ie(80, bearer_qos(qos)[5:]))
    ue.add_bearer(6, 5, VOICE)
    assert "likely cause: a missing ARP octet" in found(later(ue), "mismatch.rate")[0].text


def test_the_gnb_wrote_what_the_amf_passes_up():
    ue = ChainUe(Trace(["N11"]))
    ue.register()
    ue.establish(1, "internet", INTERNET)
    ue.add_flow(1, 2, VOICE, refused_by="radio")
    assert blamed(later(ue)) == [("request.refused", "gNB")]


@pytest.mark.parametrize(
    ("scene", "drop", "role"),
    [
        (in_a_call, lambda ue: ue.switch_path(dropped=(6,)), "eNodeB"),
        (
            registered,
            lambda ue: (
                ue.nas(DOWN, NAS.PduSessionReleaseCommand(session=1, cause=26)),
                ue.nas(UP, NAS.PduSessionReleaseComplete(session=1)),
            ),
            "SMF",
        ),
    ],
)
def test_a_drop_is_put_down_to_the_node_where_it_arose(scene, drop, role):
    ue = scene()
    drop(ue)
    assert [each.node.role for each in found(later(ue), "bearer.dropped")] == [role]


def test_a_second_list_of_the_ue_is_not_the_networks():
    ue = in_a_call("S1")
    for listed in ((5,), (5, 6)):
        guti = bytes.fromhex("0bf600f110000101") + ue.m_tmsi.to_bytes(4)
        ue.nas(UP, b"\x07\x48\x01" + guti + b"\x57\2" + eps_status(*listed))
    assert [each for each in found(later(ue), "mismatch.bearer") if "keeps it active" in each.text] == []
