"""Each answer of the radio side against its own request."""

import pytest

from captures.lab import gtp
from captures.lab.eps import DOWN, MME, UP, ambr, ambr_ie, bearer_qos, rates, s1ap_qos
from captures.lab.fivegs import ngap_flow
from captures.lab.gprs_access import Ranap, rab_parameters
from captures.lab.gtp import Tunnel, cause, context, ebi, f_teid, ie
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
from tests.support import K, codes, found, rows

NORMAL = ("nas", "normal-release")
NO_RESOURCES = ("radio_network", "radio-resources-not-available")


def on_iu(ms, up, name, **ies):
    ms.access.send(up, Ranap.of(name, **ies))


# The scene, the request, its answer, and the node that must give it
PROCEDURES = {
    "E-RAB release": (
        in_a_call,
        lambda ue: ue.s1("E-RAB release command", released=[{"id": 6, "cause": NORMAL}]),
        lambda ue: ue.s1("E-RAB release response", done=[{"id": 6}]),
        "eNodeB",
    ),
    "E-RAB modification": (
        in_a_call,
        lambda ue: ue.s1("E-RAB modification indication", switched=[ue.downlink_tunnel(6)]),
        lambda ue: ue.s1("E-RAB modification confirm", done=[{"id": 6}]),
        "MME",
    ),
    "S1 release": (
        attached,
        lambda ue: ue.s1("UE context release command", {}, ue_ids=("pair", ue.ids), cause=NORMAL),
        lambda ue: ue.s1("UE context release complete"),
        "eNodeB",
    ),
    "S1 handover cancel": (
        attached,
        lambda ue: ue.s1("Handover cancel", cause=NO_RESOURCES),
        lambda ue: ue.s1("Handover cancel acknowledge"),
        "MME",
    ),
    "PDU session release": (
        registered,
        lambda ue: ue.n2(
            "PDU session resource release command", released=[{"session": 1, "transfer": {"cause": NORMAL}}]
        ),
        lambda ue: ue.n2("PDU session resource release response", done=[{"session": 1, "transfer": {}}]),
        "gNB",
    ),
    "N2 path switch": (
        registered,
        lambda ue: ue.n2(
            "Path switch request",
            {"ran_ue_id": ue.ids["ran_ue_id"]},
            switched=ue._at_target(),
            source_amf_ue_id=ue.ids["amf_ue_id"],
        ),
        lambda ue: ue.n2("Path switch request acknowledge", switched=[{"session": 1, "transfer": {}}]),
        "AMF",
    ),
    "RAB release": (
        in_3g,
        lambda ms: on_iu(ms, DOWN, "RAB assignment request", released=[{"id": 5, "cause": ("nas", 83)}]),
        lambda ms: on_iu(ms, UP, "RAB assignment response", gone=[{"id": 5}]),
        "RNC",
    ),
    "Iu release": (
        in_3g,
        lambda ms: on_iu(ms, DOWN, "Iu release command", cause=("nas", 83)),
        lambda ms: on_iu(ms, UP, "Iu release complete"),
        "RNC",
    ),
    "Iu relocation cancel": (
        in_3g,
        lambda ms: on_iu(ms, UP, "Relocation cancel", cause=("radio_network", 10)),
        lambda ms: on_iu(ms, DOWN, "Relocation cancel acknowledge"),
        "SGSN",
    ),
}


@pytest.mark.parametrize("is_answered", [False, True])
@pytest.mark.parametrize("name", PROCEDURES)
def test_every_procedure_awaits_its_answer(name, is_answered):
    scene, ask, answer, role = PROCEDURES[name]
    ue = scene("S1", "N2", "Iu")
    ask(ue)
    if is_answered:
        answer(ue)
    silent = [each.node.role for each in found(later(ue), "request.unanswered") if each.severity == "warning"]
    assert silent == [role] * (not is_answered)


def test_an_e_rab_that_is_neither_done_nor_failed():
    ue = in_a_call("S1")
    ue.disconnect()
    ue.resume()
    del ue.trace.frames[-1]
    ue.trace._associations.clear()
    ue.s1("Initial context setup response", done=[ue.downlink_tunnel(5)])
    report = later(ue)
    assert_warns(report, "mismatch.bearer", "bearer 6 neither as done nor as failed")
    assert blamed(report) == [("mismatch.bearer", "eNodeB")]


def test_a_pdu_session_that_is_neither_done_nor_failed():
    ue = registered("N2")
    ue.establish(2, "ims", INTERNET)
    ue.n2("PDU session resource setup request", sessions=[ue.setup(1), ue.setup(2)])
    ue.n2("PDU session resource setup response", done=[ue.done(2)])
    assert_warns(later(ue), "mismatch.bearer", "PDU session 1 neither", "the gNB")


def test_a_rab_that_was_not_asked_for():
    ms = in_3g("Iu")
    on_iu(ms, DOWN, "RAB assignment request", rabs=[{"id": 5, "parameters": rab_parameters(WEB)}])
    on_iu(ms, UP, "RAB assignment response", done=[{"id": 5}, {"id": 7}])
    assert_warns(later(ms), "mismatch.bearer", "bearer 7, which was not asked for", "the RNC")


def test_a_queued_rab_gets_a_second_answer():
    ms = in_3g("Iu")
    on_iu(ms, DOWN, "RAB assignment request", rabs=[{"id": 5, "parameters": rab_parameters(WEB)}])
    on_iu(ms, UP, "RAB assignment response", queued=[{"id": 5}])
    on_iu(ms, UP, "RAB assignment response", done=[{"id": 5}])
    assert codes(later(ms)) == []


def test_two_changes_that_are_answered_in_the_other_order():
    ue = in_a_call("S1")
    ue.add_bearer(7, 5, VOICE)
    for bearer in (6, 7):
        command = ue.protected(NAS.ModifyEpsBearerContextRequest(ebi=bearer), DOWN)
        ue.s1("E-RAB modify request", e_rabs=[{"id": bearer, "qos": s1ap_qos(VOICE), "nas": command}])
    for bearer in (7, 6):
        ue.s1("E-RAB modify response", done=[{"id": bearer}])
        ue.nas(UP, NAS.ModifyEpsBearerContextAccept(ebi=bearer))
    assert [code for code, _ in warnings(later(ue)) if code != "filter.invalid"] == []


@pytest.mark.parametrize("is_refused", [False, True])
def test_a_change_during_a_set_up_stays_apart_from_it(is_refused):
    ue = registered("N2")
    ue.n2("Initial context setup request", sessions=[ue.setup(1)])
    ue.n2(
        "PDU session resource modify request",
        sessions=[{"session": 1, "transfer": {"ies": {"changed": [ngap_flow(2, {"qci": 8})]}}}],
    )
    answer = {"failed": [{"qfi": 2, "cause": NO_RESOURCES}]} if is_refused else {"flows": [{"qfi": 2}]}
    ue.n2("PDU session resource modify response", done=[{"session": 1, "transfer": answer}])
    ue.n2("Initial context setup response", done=[ue.done(1)])
    if is_refused:
        assert_warns(later(ue), "request.refused", "Initial context setup request", "the gNB")
    else:
        assert warnings(later(ue)) == []


def test_a_nas_message_that_the_enodeb_could_not_deliver():
    ue = attached("S1")
    command = ue.protected(NAS.ModifyEpsBearerContextRequest(ebi=5, **ambr("512k", "256k")), DOWN)
    ue.s1("Downlink NAS transport", nas=command)
    ue.s1("NAS non delivery indication", nas=command, cause=("radio_network", "radio-connection-with-ue-lost"))
    report = later(ue)
    (finding,) = report.findings
    assert (finding.code, finding.node.role, "deliver" in finding.text) == ("request.refused", "eNodeB", True)
    assert rows(report, "ambr_dl") == [(200_000 * K,)]


def test_a_nas_message_that_the_gnb_could_not_deliver():
    ue = in_a_5g_call("N2")
    command = ue.protected(NAS.PduSessionModificationCommand(session=1, **ambr("8M", "4M")), DOWN)
    ue.n2("Downlink NAS transport", nas=command)
    ue.n2("NAS non delivery indication", nas=command, cause=("radio_network", "radio-connection-with-ue-lost"))
    report = later(ue)
    assert [(each.code, each.node.role) for each in report.findings] == [("request.refused", "gNB")]
    assert rows(report, "ambr_dl")[0] == (200_000 * K,)


def test_a_relocation_that_is_cancelled_is_not_unanswered():
    ue = in_a_call("S11")
    peers = Tunnel(ue.trace, "S11", MME, 1, "192.0.2.12", 2)
    bearers = context(ebi(5), bearer_qos(INTERNET)) + context(ebi(6), bearer_qos(VOICE | rates("64k")))
    session = ie(109, gtp.apn("internet"), ebi(5), bearers, ambr_ie(INTERNET))
    peers.ask(UP, 133, gtp.imsi(ue.imsi), f_teid(12, MME, 1), session, teid=0)
    peers.ask(UP, 139, gtp.imsi(ue.imsi), teid=0)
    peers.send(DOWN, 140, cause())
    report = later(ue)
    assert (warnings(report), rows(report)) == ([], [(5, "active"), (6, "active")])


def test_an_end_that_the_ue_asked_for_is_no_drop():
    ue = registered("N2")
    ue.nas(UP, NAS.PduSessionReleaseRequest(session=1, pti=7))
    ue.nas(DOWN, NAS.PduSessionReleaseCommand(session=1, pti=7, cause=26))
    ue.nas(UP, NAS.PduSessionReleaseComplete(session=1, pti=7))
    report = later(ue)
    assert (found(report, "bearer.dropped"), report.bearers[0].end.normal) == ([], True)
