"""What one node keeps or loses while the others do not."""

import pytest

from captures.lab import policy
from captures.lab.eps import DOWN, UP, ambr, ambr_ie
from captures.lab.fivegs import _described
from captures.lab.gprs import Ms, profile
from captures.lab.gtp import cause, context, ebi, ie
from captures.lab.pfcp import pfcp_ie
from captures.lab.policy import avp, class_avps, rate_avps
from captures.lab.trace import Trace
from scapy_layers.nas.layers import NAS
from scapy_layers.nas.rules import QosRule, QosRules
from scapy_layers.nas.tft import PacketFilter, Tft
from tests.scenes import INTERNET, VOICE, attached, in_a_5g_call, in_a_call, registered, warned

LOWER = ambr("8M", "8M")


WEB = profile("interactive", "384k", "64k")


def delete_voice_in_nas(ue):
    rules = QosRules(rules=[QosRule(id=2, operation="delete")])
    told = _described(2, {}, operation="delete")
    ue.nas(DOWN, NAS.PduSessionModificationCommand(session=1, qos_rules=rules, flow_descriptions=told))
    ue.nas(UP, NAS.PduSessionModificationComplete(session=1))


def test_a_pdu_session_stays_in_the_upf():
    ue = registered()
    with ue.trace.capturing("N2"):
        ue.release(1)
    assert "mismatch.bearer" in warned(ue)


@pytest.mark.parametrize("told", [("S5", "S11"), ("S1",)])
def test_a_pdn_connection_ends_on_one_side_of_the_mme(told):
    ue = attached()
    ue.open_pdn(7, "ims", {"qci": 5, **LOWER})
    ue.trace.wait(20)
    with ue.trace.capturing(*told):
        ue.release(7)
    assert "mismatch.bearer" in warned(ue)


def test_a_pdp_context_stays_in_the_ggsn():
    ms = Ms(Trace(), 1, "M3UA").attach().activate(5, WEB, WEB)
    ms.trace.wait(20)
    with ms.trace.capturing("Iu"):
        ms.deactivate(5, tear_down=True)
    assert "mismatch.bearer" in warned(ms)


def test_a_flow_that_is_deleted_in_nas_and_pfcp_stays_in_the_gnb():
    ue = in_a_5g_call()
    ue.user_plane(1).remove(2)
    delete_voice_in_nas(ue)
    assert "mismatch.bearer" in warned(ue)


def test_a_bearer_that_is_deactivated_in_nas_stays_in_the_enodeb():
    ue = in_a_call("S1")
    ue.nas(DOWN, NAS.DeactivateEpsBearerContextRequest(ebi=6, cause=36))
    ue.nas(UP, NAS.DeactivateEpsBearerContextAccept(ebi=6))
    assert "mismatch.bearer" in warned(ue)


def test_the_upf_loses_the_qer_of_a_live_flow():
    ue = in_a_5g_call()
    ue.user_plane(1).remove(2)
    assert "mismatch.bearer" in warned(ue)


def test_a_gbr_flow_gets_a_qer_with_no_gbr_and_an_eighth_of_its_mbr():
    ue = registered()
    enforce = ue._enforce
    ue._enforce = lambda session, qfi, _: enforce(session, qfi, {"mbr_dl": "8k", "mbr_ul": "8k"})
    ue.add_flow(1, 2, VOICE)
    assert "mismatch.rate" in warned(ue)


def test_the_upf_loses_the_qer_with_the_session_ambr():
    ue = registered()
    ue.user_plane(1).send(52, pfcp_ie(18, pfcp_ie(109, (1).to_bytes(4))))
    assert warned(ue)


def update_tft(ue, tft, is_told):
    for tunnel in (ue.s5[5], ue.s11):
        tunnel.ask(DOWN, 97, context(ebi(6), ie(84, bytes(tft))), ambr_ie(INTERNET))
    if is_told:
        ue.nas(DOWN, NAS.ModifyEpsBearerContextRequest(ebi=6, tft=tft))
        ue.nas(UP, NAS.ModifyEpsBearerContextAccept(ebi=6))
    for tunnel in (ue.s11, ue.s5[5]):
        tunnel.send(UP, 98, cause(), context(ebi(6), cause()))


def test_a_new_filter_never_reaches_the_ue():
    ue = in_a_call()
    added = PacketFilter(id=3, precedence=23, remote_address="198.51.100.7", protocol=17, remote_port=6000)
    update_tft(ue, Tft(operation=3, filters=[added]), is_told=False)
    assert "mismatch.filter" in warned(ue)


def test_the_gateway_passes_a_rules_new_port_on_to_nobody():
    def install(port):
        flow = avp(1058, avp(507, f"permit out 17 from 198.51.100.7 {port} to any"), avp(1080, 3))
        rule = avp(1003, avp(1005, "voice"), flow, avp(1016, class_avps(VOICE), rate_avps(VOICE)), avp(1010, 10))
        ue.policy.exchange(policy.GX, 258, False, [avp(1001, rule)], [])

    ue = attached()
    install(50001)
    ue.add_bearer(6, 5, VOICE)
    ue.trace.wait(20)
    install(50002)
    assert "mismatch.filter" in warned(ue)
