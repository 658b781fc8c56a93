"""Every request has an outcome: a refusal with its cause, or silence from the node that was silent."""

import pytest

from captures.lab import pfcp, policy
from captures.lab.eps import DOWN, UP, Ue, ambr, rates
from captures.lab.fivegs import Ue5gs, ngap_flow
from captures.lab.gtp import context, ebi
from captures.lab.policy import Policy, avp, class_avps, rate_avps
from captures.lab.trace import Trace
from scapy_layers.nas.layers import NAS
from scapy_layers.nas.rules import QosRule, QosRules, RuleFilter
from tests.scenes import INTERNET, VOICE, assert_warns, attached, in_a_call, later, registered, warnings
from tests.support import M, codes, found, report_of, rows

LOWER = ambr("8M", "4M")


def test_a_refused_ambr_is_not_the_policys():
    ue = attached()
    ue.policy.change_ambr(LOWER, result=5012)
    report = later(ue)
    assert_warns(report, "request.refused", "Gx", "5012")
    assert report.bearers[0].views["diameter"].ambr_dl == 200 * M


def test_a_refused_rule_is_named_with_its_failure_code_and_needs_no_bearer():
    ue = attached()
    rule = avp(1001, avp(1003, avp(1005, "voice"), avp(1016, class_avps(VOICE), rate_avps(VOICE))))
    failure = avp(1018, avp(1005, "voice"), avp(1019, 1), avp(1031, 10))  # TS 29.212 5.3.38
    ue.policy.exchange(policy.GX, 258, False, [rule], [failure], result=5142)
    assert_warns(later(ue), "request.refused", "Gx", "rule voice", "resource allocation failure")


def test_a_refusal_that_is_passed_on_is_one_finding_where_it_arose():
    ue = Ue(Trace())
    ue.begin_attach()
    Policy(ue.trace, ue.imsi).exchange(policy.S6A, 316, True, [avp(1, ue.imsi)], [], result=5001)
    ue.nas(DOWN, NAS.AttachReject(cause=8))
    assert_warns(later(ue), "request.refused", "S6a", "5001", "#8")


def test_a_refused_qer_is_not_the_user_planes():
    ue = registered()
    ue.user_plane(1).update(1, LOWER, cause=73)
    report = later(ue)
    assert_warns(report, "request.refused", "PFCP", "#73")
    assert report.bearers[0].views["pfcp"].ambr_dl == 200 * M


def test_a_refused_ue_ambr_is_not_in_force():
    ue = attached("S1")
    ue.s1("UE context modification request", ue_ambr={"ue_ambr_dl": M, "ue_ambr_ul": M})
    ue.s1("UE context modification failure", cause=("misc", "unspecified"))
    report = later(ue)
    assert (codes(report), rows(report, "ue_ambr_dl")) == (["request.refused"], [(500 * M,)])


def test_an_error_indication_answers_the_open_request():
    ue = registered("N2")
    ue.n2(
        "PDU session resource modify request",
        sessions=[{"session": 1, "transfer": {"ies": {"changed": [ngap_flow(2, VOICE)]}}}],
    )
    ue.n2("Error indication", cause=("protocol", "semantic-error"))
    assert_warns(later(ue), "request.refused", "Error indication", "semantic error")


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (NAS.FiveGmmStatus5gs(cause=91), ["#91", "DNN not supported"]),
        (NAS.PduSessionEstablishmentReject(session=7, pti=1, cause=27), ["#27", "unknown DNN"]),
    ],
)
def test_a_refused_session_has_a_row_although_it_never_had_a_qos(answer, words):
    ue = Ue5gs(Trace()).register()
    request = NAS.UlNasTransport5gs(sm=NAS.PduSessionEstablishmentRequest(session=7, pti=1), session=7, dnn="typo")
    ue.n2("Uplink NAS transport", nas=request)
    ue.nas(DOWN, answer)
    report = later(ue)
    assert_warns(report, "request.refused", "PDU session 7, DNN typo", *words)
    assert [(row.session, row.apn, row.state) for row in report.bearers] == [(7, "typo", "rejected")]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (NAS.AttachReject(cause=19, esm=NAS.PdnConnectivityReject(pti=0, cause=38)), "#38"),
        (NAS.AuthenticationReject(), "Authentication reject"),
    ],
)
def test_what_answers_an_attach(answer, words):
    ue = Ue(Trace())
    ue.begin_attach()
    ue.nas(DOWN, answer)
    assert_warns(later(ue), "request.refused", words)


def test_a_command_with_a_rule_alone_is_followed_and_its_refusal_shows_the_filter():
    ue = registered("N2")
    rule = QosRule(id=2, qfi=1, precedence=2, filters=[RuleFilter(protocol=17, remote_port=5060)])
    ue.nas(DOWN, NAS.PduSessionModificationCommand(session=1, qos_rules=QosRules(rules=[rule])))
    ue.nas(UP, NAS.PduSessionModificationCommandReject(session=1, cause=45))
    report = later(ue)
    assert_warns(report, "request.refused", "#45", "5060")
    assert 5060 not in [each.get("remote_port") for each in report.bearers[0].to_dict()["filters"]]


@pytest.mark.parametrize(
    ("why", "words"),
    [
        (("radio_network", "insufficient-ue-capabilities"), "insufficient UE capabilities"),
        (("misc", "hardware-failure"), "hardware failure"),
    ],
)
def test_a_cause_has_words_and_its_group(why, words):
    ue = registered("N2")
    ue.modify(1, {"changed": [ngap_flow(2, VOICE)]}, {"failed": [{"qfi": 2, "cause": why}]})
    (refusal,) = found(later(ue), "request.refused")
    assert words in refusal.text and why[0].replace("_", " ") in refusal.text


def test_a_fallback_to_eps_is_no_fault():
    ue = registered("N2")
    why = ("radio_network", "ims-voice-eps-fallback-or-rat-fallback-triggered")
    ue.modify(1, {"changed": [ngap_flow(2, VOICE)]}, {"failed": [{"qfi": 2, "cause": why}]})
    assert warnings(later(ue)) == []


def test_a_silent_enodeb_is_blamed_and_not_the_nodes_around_it():
    ue = attached("S1", "S11", "S5")
    start = len(ue.trace.frames)
    ue.add_bearer(6, 5, VOICE)
    del ue.trace.frames[start + 3 :]
    assert_warns(later(ue), "request.unanswered", "E-RAB setup request", "eNodeB")


def test_a_release_that_is_sent_again_and_again_is_one_finding():
    ue = in_a_call("S1")
    for _ in range(5):
        ue.nas(DOWN, NAS.DeactivateEpsBearerContextRequest(ebi=6, cause=36))
        ue.trace.wait(8)
    assert_warns(later(ue), "request.unanswered", "Deactivate", "5 times")


def test_a_request_with_no_qos_is_followed():
    ue = attached("S11")
    ue.s11.ask(UP, 34, context(ebi(5)))
    assert_warns(later(ue), "request.unanswered", "Modify Bearer Request")


def test_a_silent_upf_is_why_the_ue_is_refused():
    ue = Ue5gs(Trace()).register()
    ue.nas(UP, NAS.PduSessionEstablishmentRequest(session=1, pti=1))
    ue.user_plane(1).enforce(1, INTERNET, (pfcp.UPF, 1), 1)
    ue.trace.frames.pop()
    for _ in range(2):
        ue.trace.add("N4", ue.trace.frames[-1][1], after=3)
    ue.nas(DOWN, NAS.PduSessionEstablishmentReject(session=1, pti=1, cause=38))
    (silence,) = found(later(ue), "request.unanswered")
    assert silence.severity == "warning" and "PFCP" in silence.text and "3 times" in silence.text


def test_a_capture_filter_that_took_every_answer_is_no_fault_of_a_node():
    trace = Trace({"S11"})
    for number in range(1, 5):
        ue = Ue(trace, number)
        ue.create_session(5, "internet", INTERNET, INTERNET | rates("0"))
        trace.frames.pop()
    report = later(ue)
    assert warnings(report) == [] and "filter" in report.findings[0].text
    assert {state for (state,) in rows(report_of(trace), "state")} == {"requested"}
