"""Do all nodes hold the same, once a change is over or when a value is stated again?"""

import pytest

from captures.lab import gtp, policy
from captures.lab.eps import DOWN, MME, UP, Ue, ambr, ambr_ie, bearer_qos, rates
from captures.lab.fivegs import Ue5gs, ngap_flow
from captures.lab.gtp import Tunnel, context, ebi, f_teid, ie, packed
from captures.lab.pfcp import UPF, pfcp_ie, qer_rates
from captures.lab.policy import Policy, avp, class_avps, rate_avps
from captures.lab.trace import Trace
from scapy_layers.nas.flows import QosFlowDescription, QosFlowDescriptions
from scapy_layers.nas.layers import NAS
from tests.scenes import INTERNET, VOICE, assert_warns, attached, in_a_5g_call, in_a_call, later, registered, warnings
from tests.support import K, M, codes, found, report_of

LOWER = ambr("8M", "4M")


def test_a_handover_that_alters_a_rate():
    ue = in_a_call()
    ue.bearers[6] |= rates("64 bps")
    ue.hand_over()
    assert_warns(later(ue), "mismatch.rate", "64 bps", "64 kbps", "factor of 1000")


def test_a_stale_rate_after_idle():
    ue = in_a_call("S1")
    ue.change(6, VOICE | rates("128k"))
    ue.disconnect()
    ue.trace.wait(60)
    ue.bearers[6] |= VOICE
    ue.resume()
    assert_warns(later(ue), "mismatch.rate", "stale")


def test_a_context_transfer_that_alters_a_rate():
    ue = in_a_call("S11")
    bearers = context(ebi(5), bearer_qos(INTERNET)) + context(ebi(6), bearer_qos(VOICE | rates("64M")))
    session = ie(109, gtp.apn("internet"), ebi(5), bearers, ambr_ie(INTERNET))
    Tunnel(ue.trace, "S11", "192.0.2.12", 1, MME, 2).ask(DOWN, 131, gtp.imsi(ue.imsi), session, f_teid(12, MME, 2))
    assert_warns(later(ue), "mismatch.rate", "factor of 1000")


def test_an_ambr_that_the_gateway_accepts_and_passes_on_to_nobody():
    ue = attached()
    ue.policy.change_ambr(LOWER)
    assert_warns(later(ue), "mismatch.rate", "Gx", "8/4 Mbps", "S5/S8", "200/100 Mbps", "since frame")


def test_an_ambr_that_never_reaches_the_upf():
    ue = registered()
    with ue.trace.capturing("N2"):
        ue.change_ambr(1, LOWER)
    assert_warns(later(ue), "mismatch.rate", "PFCP", "200/100 Mbps")


def test_a_ue_ambr_that_never_reaches_the_enodeb():
    ue = attached()
    lowered = avp(1400, avp(1435, rate_avps({"mbr_dl": "1M", "mbr_ul": "1M"})))
    ue.policy.exchange(policy.S6A, 319, False, [avp(1, ue.imsi), lowered], [])
    assert_warns(later(ue), "mismatch.rate", "UE-AMBR", "S6a", "S1AP")


def test_nobody_is_blamed_before_there_was_time_to_tell_them():
    ue = attached()
    ue.policy.change_ambr(LOWER)
    assert warnings(report_of(ue.trace)) == []


def test_an_idle_ue_cannot_be_told():
    ue = attached()
    ue.disconnect()
    with ue.trace.capturing("Gx", "S5", "S11"):
        ue.policy.change_ambr(LOWER)
        ue.change(5, LOWER)
    assert warnings(later(ue)) == []


def test_a_rule_that_gets_no_bearer():
    ue = attached()
    ue.policy.install(voice=VOICE)
    assert_warns(later(ue), "mismatch.bearer", "rule voice", "no bearer")


def test_a_bearer_that_outlives_its_last_rule():
    ue = in_a_call()
    ue.policy.remove("voice")
    assert_warns(later(ue), "mismatch.bearer", "voice", "stays")


@pytest.mark.parametrize(
    ("before", "step", "words"),
    [
        (registered, lambda ue: ue.add_flow(1, 2, VOICE), "gets no QER"),
        (in_a_5g_call, lambda ue: ue.remove_flow(1, 2), "stays in PFCP"),
    ],
)
def test_a_flow_that_the_upf_lacks_or_keeps(before, step, words):
    ue = before()
    with ue.trace.capturing("N2"):
        step(ue)
    assert_warns(later(ue), "mismatch.bearer", words)


def test_a_qer_that_stays_after_the_flow_was_refused():
    ue = registered()
    ue.add_flow(1, 2, VOICE, refused_by="radio")
    del ue.trace.frames[-2:]
    assert [code for code, _ in warnings(later(ue))] == ["request.refused", "mismatch.bearer"]


@pytest.mark.parametrize(("told", "answered"), [(3, 2), (2, 3)])
def test_qfis_agree_between_nas_the_request_and_its_answer(told, answered):
    ue = registered("N2")
    described = QosFlowDescriptions(flows=[QosFlowDescription(qfi=told, qci=1, **rates("64k"))])
    ue.modify(1, {"changed": [ngap_flow(2, VOICE)]}, {"flows": [{"qfi": answered}]}, flow_descriptions=described)
    assert_warns(later(ue), "mismatch.flow", "2", "3")


def test_a_qer_that_marks_another_qfi():
    ue = Ue5gs(Trace({"N2"})).register()
    with ue.trace.capturing("N4"):
        ue.user_plane(1).enforce(1, INTERNET, (UPF, ue.teid(1)), qfi=5, peer=ue.downlink_end(1))
    assert_warns(later(ue.establish(1, "internet", INTERNET)), "mismatch.flow", "QFI 5", "QFI 1")


def test_the_ambr_is_that_of_the_qer_that_the_pdr_has_now():
    ue = registered()
    new = pfcp_ie(109, (7).to_bytes(4))
    removal, update = pfcp_ie(18, pfcp_ie(109, (1).to_bytes(4))), pfcp_ie(9, pfcp_ie(56, b"\0\1"), new)
    ue.user_plane(1).send(52, removal, pfcp_ie(7, new, qer_rates(LOWER), pfcp_ie(124, b"\1")), update)
    report = later(ue)
    assert_warns(report, "mismatch.rate", "PFCP", "8/4 Mbps")
    assert report.bearers[0].views["pfcp"].ambr_dl == 8 * M


def test_a_tunnel_in_a_traffic_endpoint_joins_pfcp_to_its_session():
    ue, qer, endpoint = Ue5gs(Trace({"N2"})).register(), pfcp_ie(109, (1).to_bytes(4)), pfcp_ie(131, b"\1")
    tunnel = pfcp_ie(21, b"\1", ue.teid(1).to_bytes(4), packed(UPF))
    pdr = pfcp_ie(1, pfcp_ie(56, b"\0\1"), pfcp_ie(2, pfcp_ie(20, b"\0"), endpoint), qer)
    with ue.trace.capturing("N4"):
        ue.user_plane(1).send(50, pfcp_ie(127, endpoint, tunnel), pdr, pfcp_ie(7, qer, qer_rates(LOWER)))
    assert_warns(later(ue.establish(1, "internet", INTERNET)), "mismatch.rate", "PFCP")


def opened_on_gx(who, granted, asked=()):
    ue = Ue(Trace({"Gx", "S11"}))
    Policy(ue.trace, ue.imsi).exchange(policy.GX, 272, True, [avp(416, 1), *who(ue), *asked], [avp(416, 1), *granted])
    return later(ue.attach(INTERNET))


def address(ue):
    return [avp(8, packed(ue.address(5)))]


def test_an_avp_is_its_code_and_its_vendor():
    def with_3gpps_avp_8(ue):
        return [bytes.fromhex("00000008c0000011000028af3030313031000000"), *address(ue)]

    assert_warns(opened_on_gx(with_3gpps_avp_8, [avp(1016, rate_avps(LOWER))]), "mismatch.rate", "Gx")


@pytest.mark.parametrize(("rat", "expected"), [(1004, []), (1000, ["mismatch.rate"])])
def test_a_conditional_ambr_counts_for_its_rat(rat, expected):
    granted = avp(1016, rate_avps(LOWER), avp(2818, rate_avps(INTERNET), avp(1032, 1004)))
    assert codes(opened_on_gx(address, [granted], [avp(1032, rat)])) == expected


def test_a_bearer_shows_its_rules_and_the_table_a_rules_own_cap(qoshark, tmp_path):
    ue = attached()
    ue.policy.install(slow={"qci": 9, "mbr_dl": "16k", "mbr_ul": "16k"})
    ue.policy.exchange(policy.GX, 258, False, [avp(1001, avp(1005, "predefined"))], [])
    report = later(ue)
    slow, predefined = report.bearers[0].to_dict()["rules"]
    assert (slow["name"], slow["qos"]["mbr_dl"], predefined["name"], codes(report)) == (
        "slow",
        16 * K,
        "predefined",
        [],
    )
    assert "16/16 kbps" in qoshark("report", ue.trace.write(tmp_path / "a.pcap")).out


@pytest.mark.parametrize(
    ("qos", "code", "clause"),
    [
        (INTERNET | VOICE, "qci.gbr_on_default", "TS 23.401 4.7.2.1"),
        (INTERNET | {"priority": 0}, "arp.reserved", "TS 29.212 5.3.45"),
    ],
)
def test_forbidden_values(qos, code, clause):
    (each,) = found(later(Ue(Trace({"S11"})).attach(qos)), code)
    assert (each.severity, each.clause) == ("warning", clause)


def test_a_5g_finding_cites_a_5g_clause():
    (each,) = found(later(Ue5gs(Trace({"N2"})).register().establish(1, "ims", INTERNET | VOICE)), "qci.gbr_on_default")
    assert each.clause == "TS 23.501 5.7.1.1"


def test_a_ue_ambr_of_zero():
    assert "rate.zero_ambr" in codes(later(Ue(Trace({"S1"}), ue_ambr=("0", "0")).attach()), "warning")


def test_a_gnb_that_never_gets_a_ue_ambr(monkeypatch):
    monkeypatch.setattr(Ue5gs, "_ue_ambr", lambda _: None)
    assert codes(later(registered("N2"))) == ["rate.no_ambr"]


def test_a_ue_that_asks_for_its_subscribed_rates_is_no_fault():
    ue = registered("N2")
    wish = QosFlowDescriptions(flows=[QosFlowDescription(qfi=0, qci=1)])
    ue.nas(UP, NAS.PduSessionModificationRequest(session=1, pti=3, flow_descriptions=wish))
    assert warnings(report_of(ue.trace)) == []


def test_a_default_class_that_the_gateway_does_not_apply():
    assert_warns(opened_on_gx(address, [avp(1049, class_avps({"qci": 6}))]), "mismatch.qci", "Gx", "6", "9")


def test_the_cap_of_a_rule_is_not_the_mbr_of_its_non_gbr_bearer():
    ue = attached()
    ue.policy.install(video={"qci": 6, "mbr_dl": "16k", "mbr_ul": "16k"})
    ue.add_bearer(6, 5, {"qci": 6})
    report = later(ue)
    assert (report.bearers[1].qos.mbr_dl, report.bearers[1].rules[0].qos.mbr_dl, codes(report)) == (None, 16 * K, [])
