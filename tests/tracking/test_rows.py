"""Live bearers are active and dead ones are not, each in one row, with the values that count."""

import pytest

from captures.lab import gtp
from captures.lab.eps import DOWN, MME, PGW, UP, Ue, ambr, ambr_ie, bearer_qos, rates, s1ap_qos
from captures.lab.fivegs import ngap_flow
from captures.lab.gprs import Ms, profile
from captures.lab.gtp import Tunnel, cause, context, ebi, f_teid, ie, v1_ie
from captures.lab.pfcp import UserPlane
from captures.lab.policy import Policy
from captures.lab.trace import Trace
from scapy_layers import GprsQos
from scapy_layers.nas.flows import QosFlowDescription, QosFlowDescriptions
from scapy_layers.nas.layers import NAS
from scapy_layers.nas.rules import QosRule, QosRules, RuleFilter
from tests.scenes import INTERNET, VOICE, attached, in_a_5g_call, in_a_call, later, registered, warnings
from tests.support import K, M, codes, report_of, rows

OTHER_SGW, OTHER_MME = "192.0.2.13", "192.0.2.12"
BOTH_ACTIVE = [(5, "active"), (6, "active")]
WEB = profile("interactive", "384k", "64k")
WIFI = bytes.fromhex("80f8c00002091f90")  # TS 38.413 9.3.1.16: an address and a port at an N3IWF


def transfer(ue, kind):
    bearers = (context(ebi(each), bearer_qos(qos)) for each, qos in ue.bearers.items())
    s10 = Tunnel(ue.trace, "S11", OTHER_MME, 1, MME, 2)
    session = ie(109, gtp.apn("internet"), ebi(5), *bearers, ambr_ie(INTERNET))
    s10.ask(
        DOWN, kind, gtp.imsi(ue.imsi), session, f_teid(12, MME, 2), f_teid(11, ue.s11.gateway, ue.s11.gateway_teid, 1)
    )
    return s10


def test_a_cancelled_handover_deletes_only_the_session_at_its_target():
    ue = in_a_call("S11")
    target = Tunnel(ue.trace, "S11", MME, 0x77, OTHER_SGW, 0x88)
    moving = [context(ebi(n), bearer_qos(qos), f_teid(5, PGW, ue.teid(4, n), 3)) for n, qos in ue.bearers.items()]
    target.ask(UP, 32, gtp.imsi(ue.imsi), f_teid(10, MME, 0x77), ebi(5), *moving, teid=0)
    target.send(DOWN, 33, cause(), f_teid(11, OTHER_SGW, 0x88), *(context(ebi(n), cause()) for n in ue.bearers))
    target.ask(UP, 36, ebi(5))
    target.send(DOWN, 37, cause())
    assert rows(later(ue)) == BOTH_ACTIVE


@pytest.mark.parametrize(("indication", "state"), [(0, "active"), (8, "released")])
def test_the_old_mme_deletes_a_session_that_has_moved_at_the_sgw_alone(indication, state):
    ue = attached("S11")
    transfer(ue, 131)
    ue.s11.ask(UP, 36, ebi(5), ie(77, indication, 0, 0))
    ue.s11.send(DOWN, 37, cause())
    assert rows(later(ue)) == [(5, state)]


def test_a_relocation_response_lists_the_rabs_that_were_set_up():
    ue = in_a_call("S11")
    transfer(ue, 133).send(UP, 134, cause(), context(ebi(5), instance=1), context(ebi(6), instance=1))
    assert rows(later(ue)) == BOTH_ACTIVE


def test_a_registration_over_wifi_leaves_the_sessions_over_nr():
    ue = registered("N2")
    ue.gnb = "192.0.2.30"
    ue.connect()
    request = NAS.RegistrationRequest5gs(identity_5gs=ue.imsi)
    ue.n2("Initial UE message", {"ran_ue_id": ue.ids["ran_ue_id"]}, nas=request, location=WIFI)
    ue.n2("Initial context setup request", nas=ue.protected(NAS.RegistrationAccept5gs(guti_5gs=ue.guti), DOWN))
    assert rows(report_of(ue.trace), "state", "access") == [("active", "3gpp")]


@pytest.mark.parametrize(("why", "state"), [(2, "active"), (8, "released")])
def test_a_detach_from_the_circuit_side_ends_no_bearer(why, state):
    ue = attached("S1")
    ue.nas(DOWN, NAS.DetachRequestNetwork(detach_type=2, cause=why))
    assert rows(report_of(ue.trace)) == [(5, state)]


@pytest.mark.parametrize(("teardown", "state"), [(0xFE, "active"), (0xFF, "released")])
def test_a_ggsn_ignores_the_deletion_of_the_last_context_without_teardown(teardown, state):
    ms = Ms(Trace({"Gn"})).attach().activate(5, WEB, WEB)
    ms.gn.ask(UP, 20, v1_ie(19, bytes([teardown])), v1_ie(20, b"\5"))
    assert rows(later(ms)) == [(5, state)]


def test_a_session_that_is_replaced_takes_its_dedicated_bearers_along():
    ue = in_a_call("S11")
    ue.bearers.clear()
    ue.create_session(5, "internet", INTERNET, INTERNET)
    assert rows(later(ue)) == [(5, "released"), (6, "released"), (5, "active")]


def test_a_bearer_that_the_peer_does_not_know_is_gone():
    ue = in_a_call("S11")
    ue.s11.ask(UP, 34, context(ebi(5)), context(ebi(6)))
    ue.s11.send(DOWN, 35, cause(17), context(ebi(5), cause()), context(ebi(6), cause(64)))
    assert rows(later(ue)) == [(5, "active"), (6, "released")]


def test_a_bearer_that_fails_to_resume_is_gone():
    ue = in_a_call("S1")
    ue.s1("UE context resume request", released=[{"id": 6, "cause": ("radio_network", "unspecified")}])
    ue.s1("UE context resume response")
    assert rows(later(ue)) == [(5, "active"), (6, "released")]


@pytest.mark.parametrize(
    ("answer", "state"),
    [
        (NAS.PduSessionReleaseReject(session=1, pti=9, cause=111), "released"),
        (NAS.FiveGsmStatus(session=1, pti=9, cause=43), "released"),
        (NAS.FiveGsmStatus(session=1, pti=9, cause=96), "active"),
    ],
)
def test_the_ue_releases_a_session_itself_after_some_answers(answer, state):
    ue = registered("N2")
    ue.nas(UP, NAS.PduSessionReleaseRequest(session=1, pti=9))
    ue.nas(DOWN, answer)
    report = later(ue)
    assert rows(report) == [(1, state)] and "request.unanswered" not in codes(report)


def test_a_rule_alone_makes_a_flow_whose_5qi_is_its_qfi_and_the_last_rule_ends_it():
    ue = registered("N2")

    def command(rule):
        ue.nas(DOWN, NAS.PduSessionModificationCommand(session=1, qos_rules=QosRules(rules=[rule])))
        ue.nas(UP, NAS.PduSessionModificationComplete(session=1))
        return rows(report_of(ue.trace), "id", "qci", "state")[1]

    assert command(QosRule(id=2, qfi=5, precedence=2, filters=[RuleFilter(protocol=17)])) == (5, 5, "active")
    assert command(QosRule(id=2, operation="delete")) == (5, 5, "released")


def test_a_bearer_that_is_set_up_again_after_a_handover_is_one_row():
    ue = attached("S1")
    activate = NAS.ActivateDedicatedEpsBearerContextRequest(ebi=6, linked_ebi=5, tft=ue.tft(), qci=1, **rates("64k"))
    ue.bearers[6] = VOICE
    ue.s1("E-RAB setup request", e_rabs=[ue.e_rab(6, nas=ue.protected(activate, DOWN))])
    ue.s1("E-RAB setup response", failed=[{"id": 6, "cause": ("radio_network", "x2-handover-triggered")}])
    del ue.bearers[6]
    ue.switch_path()
    ue.add_bearer(6, 5, VOICE)
    report = later(ue)
    assert (rows(report), warnings(report)) == (BOTH_ACTIVE, [])


def test_a_session_that_a_second_gateway_accepts_is_one_row():
    ue = Ue(Trace({"S1", "S11"}))
    ue.begin_attach()
    ue.secure()
    ue.create_session(5, "internet", INTERNET, INTERNET, refusal=73)
    report = later(ue.finish_attach())
    assert (rows(report), codes(report)) == ([(5, "active")], ["request.refused"])


def test_the_qos_for_3g_in_an_esm_message_is_not_the_bearers():
    ue = attached("S1")
    ue.nas(DOWN, NAS.ModifyEpsBearerContextRequest(ebi=5, gprs_qos=GprsQos(**WEB), **ambr("8M", "8M")))
    ue.nas(UP, NAS.ModifyEpsBearerContextAccept(ebi=5))
    assert rows(report_of(ue.trace), "mbr_dl", "ambr_dl") == [(None, 8 * M)]


@pytest.mark.parametrize("scene", [in_a_call, in_a_5g_call])
def test_no_ambr_applies_to_a_gbr_bearer(scene):
    ue = scene()
    ue.disconnect()
    ue.resume()
    default, voice = (bearer.qos for bearer in later(ue).bearers)
    assert default.ambr_dl == 200 * M and (voice.gbr_dl, voice.ambr_dl, voice.ue_ambr_dl) == (64 * K, None, None)


def test_every_non_gbr_bearer_has_the_latest_ambr_of_its_session():
    ue = attached("S1", "S11")
    ue.add_bearer(6, 5, {"qci": 6})
    ue.change(5, ambr("8M", "4M"))
    assert rows(later(ue), "ambr_dl") == [(8 * M,), (8 * M,)]


def test_operations_on_one_flow_apply_in_order():
    ue = registered("N2")
    first, second = {"qci": 2, **rates("256k")}, {"mbr_dl": "512k", "operation": "modify", "e": 0}
    told = QosFlowDescriptions(flows=[QosFlowDescription(qfi=2, **each) for each in (first, second)])
    ue.nas(DOWN, NAS.PduSessionModificationCommand(session=1, flow_descriptions=told))
    assert rows(report_of(ue.trace), "qci", "mbr_dl", "mbr_ul", "gbr_dl")[1] == (2, 512 * K, 256 * K, 256 * K)


def test_a_modify_item_replaces_the_whole_qos_of_a_flow():
    ue = registered("N2")
    for qos in (VOICE, {"qci": 7}):
        ue.n2(
            "PDU session resource modify request",
            sessions=[{"session": 1, "transfer": {"ies": {"changed": [ngap_flow(2, qos)]}}}],
        )
        ue.n2("PDU session resource modify response", done=[{"session": 1, "transfer": {"flows": [{"qfi": 2}]}}])
    assert rows(report_of(ue.trace), "qci", "gbr_dl")[1] == (7, None)


def test_the_qos_beside_new_transport_information_is_ignored():
    ue = in_a_call("S1")
    moved = {"transport": {"address": gtp.packed(OTHER_SGW), "teid": b"\0\0\0\7"}}
    ue.s1("E-RAB modify request", e_rabs=[{"id": 6, "qos": s1ap_qos({"qci": 0}), "nas": b"\0", "extensions": moved}])
    ue.s1("E-RAB modify response", done=[{"id": 6}])
    report = later(ue)
    assert (rows(report, "qci", "gbr_dl")[1], codes(report)) == ((1, 64 * K), [])


def test_a_bearer_on_s2b_is_on_the_other_access():
    ue = attached("S5")
    s2b = Tunnel(ue.trace, "S5", "192.0.2.20", 1, PGW, 2)
    s2b.ask(UP, 32, gtp.imsi(ue.imsi), f_teid(30, s2b.access, 1), context(ebi(5), bearer_qos({"qci": 5})), teid=0)
    s2b.send(DOWN, 33, cause(), f_teid(32, PGW, 2, 1))
    assert rows(report_of(ue.trace), "qci", "access") == [(9, "3gpp"), (5, "non-3gpp")]


def test_gx_alone_gives_rows_with_no_id():
    ue = in_a_call("Gx")
    Policy(ue.trace, ue.imsi).remove("voice")
    assert rows(later(ue), "id", "qci", "ambr_dl", "gbr_dl", "state") == [
        (None, 9, 200 * M, None, "active"),
        (None, 1, None, 64 * K, "released"),
    ]


def test_pfcp_alone_gives_rows_by_qfi():
    ue = in_a_5g_call("N4")
    UserPlane(ue.trace, ue.teid(1)).send(54)
    assert rows(later(ue), "id", "ambr_dl", "gbr_dl", "state") == [
        (1, 200 * M, None, "released"),
        (2, None, 64 * K, "released"),
    ]
