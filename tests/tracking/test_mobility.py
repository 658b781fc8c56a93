"""Bearers that begin, go missing or end while the UE is idle or moves."""

import pytest

from captures.lab.eps import DOWN, MME, OTHER_ENB, UP, Ue, nas_qos, only
from captures.lab.fivegs import _described
from captures.lab.gtp import packed
from captures.lab.trace import Trace
from scapy_layers.nas.layers import NAS
from scapy_layers.nas.rules import QosRule, QosRules, RuleFilter
from tests.scenes import VOICE, attached, in_a_5g_call, in_a_call, later, registered, warned, warnings
from tests.support import report_of, rows


def adding_voice():
    rule = QosRule(id=2, qfi=2, precedence=2, filters=[RuleFilter(protocol=17)])
    return NAS.PduSessionModificationCommand(
        session=1, qos_rules=QosRules(rules=[rule]), flow_descriptions=_described(2, VOICE)
    )


def delete_voice_in_nas(ue):
    rules = QosRules(rules=[QosRule(id=2, operation="delete")])
    told = _described(2, {}, operation="delete")
    ue.nas(DOWN, NAS.PduSessionModificationCommand(session=1, qos_rules=rules, flow_descriptions=told))
    ue.nas(UP, NAS.PduSessionModificationComplete(session=1))


@pytest.mark.parametrize("view", [("N2",), ("N2", "N4")])
@pytest.mark.parametrize("is_in_one_message", [False, True])
def test_a_call_to_an_idle_5g_ue_is_one_row_and_quiet(view, is_in_one_message):
    """TS 23.502 4.3.3.2, 4.2.3.3: the UE is paged, and the session's set-up already has the new flow."""
    ue = registered(*view)
    ue.disconnect()
    ue.trace.wait(30)
    ue._enforce(1, 2, VOICE)
    ue.trace.wait(1)
    ue.sessions[1][2] = VOICE
    if is_in_one_message:
        setup = ue.setup
        ue.setup = lambda session: setup(session, nas=ue.protected(adding_voice(), DOWN))
    ue.resume()
    if not is_in_one_message:
        ue.nas(DOWN, adding_voice())
    ue.nas(UP, NAS.PduSessionModificationComplete(session=1))
    report = later(ue)
    assert (rows(report), warnings(report)) == ([(1, "active"), (2, "active")], [])


def test_a_call_to_an_idle_4g_ue_is_one_row_and_quiet():
    """TS 23.401 5.4.1: the bearer's set-up may be combined with the service request."""
    ue = attached("S1")
    ue.disconnect()
    ue.trace.wait(30)
    ue.bearers[6] = VOICE
    s_tmsi = {"mme_code": b"\1", "m_tmsi": ue.m_tmsi.to_bytes(4)}
    ue.s1("Initial UE message", only(ue.ids, "enb_ue_id"), nas=b"\xc7\x01\0\0", s_tmsi=s_tmsi)
    told = NAS.ActivateDedicatedEpsBearerContextRequest(ebi=6, linked_ebi=5, tft=ue.tft(), **nas_qos(VOICE))
    e_rabs = [ue.e_rab(5), ue.e_rab(6, nas=ue.protected(told, DOWN))]
    ue.s1("Initial context setup request", ue_ambr=ue._ue_ambr(), e_rabs=e_rabs)
    ue.s1("Initial context setup response", done=list(map(ue.downlink_tunnel, ue.bearers)))
    ue.nas(UP, NAS.ActivateDedicatedEpsBearerContextAccept(ebi=6))
    report = later(ue)
    assert (rows(report), warnings(report)) == ([(5, "active"), (6, "active")], [])


@pytest.mark.parametrize("view", [(), ("S1",)])
def test_a_4g_handover_request_leaves_out_the_voice_bearer(view):
    ue = in_a_call(*view)
    del ue.bearers[6]
    ue.hand_over()
    assert {"bearer.dropped", "mismatch.bearer"} & set(warned(ue))


def test_a_5g_handover_request_leaves_out_the_voice_flow():
    ue = in_a_5g_call()
    del ue.sessions[1][2]
    ue.hand_over()
    assert {"bearer.dropped", "mismatch.bearer"} & set(warned(ue))


def test_a_released_bearer_comes_back_at_the_enodeb():
    ue = in_a_call()
    voice = ue.bearers[6]
    ue.policy.remove("voice")
    ue.release(6)
    ue.disconnect()
    ue.trace.wait(20)
    ue.bearers[6] = voice
    ue.modify_bearers = lambda *_: Ue.modify_bearers(ue, 5)
    ue.resume()
    assert "mismatch.bearer" in warned(ue)


def test_a_flow_is_restated_with_another_qfi():
    ue = in_a_5g_call()
    ue.disconnect()
    ue.trace.wait(20)
    ue.sessions[1][3] = ue.sessions[1].pop(2)
    ue.resume()
    assert {"mismatch.flow", "mismatch.bearer"} & set(warned(ue))


def test_a_5g_call_that_a_lost_radio_link_ends_is_a_drop():
    ue = in_a_5g_call()
    ue.disconnect(("radio_network", "radio-connection-with-ue-lost"))
    ue.user_plane(1).remove(2)
    del ue.sessions[1][2]
    ue.trace.wait(30)
    ue.resume()
    delete_voice_in_nas(ue)
    assert "bearer.dropped" in warned(ue)


def _first_seen_at_a_second_address(trace, since):
    """From that frame on, the other eNodeB's association: its first chunk each way has another address of the MME."""
    core, second, turns = packed(MME), bytes([198, 51, 100, 2]), 0
    for at, (time, frame) in enumerate(trace.frames):
        if at >= since and packed(OTHER_ENB) in frame[26:34] and turns < 2:
            trace.frames[at] = time, frame[:26] + frame[26:34].replace(core, second) + frame[34:]
            turns += 1


@pytest.mark.parametrize("move", ["switch_path", "hand_over", "resume"])
def test_a_ue_is_followed_to_an_association_that_began_at_another_address_of_its_mme(move):
    trace = Trace(["S1"])
    ue = Ue(trace, 1).attach()
    since, neighbour = len(trace.frames), Ue(trace, 2)
    neighbour.enb = OTHER_ENB
    neighbour.attach()
    if move == "resume":
        ue.disconnect()
        ue.enb = OTHER_ENB
    getattr(ue, move)()
    ue.change(5, {"qci": 8})
    _first_seen_at_a_second_address(trace, since)
    assert [(each.imsi, each.qos.qci) for each in report_of(trace).bearers] == [(ue.imsi, 8), (neighbour.imsi, 9)]
