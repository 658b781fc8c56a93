"""How long a bearer took to come up, why it ended, and when it got less than it was granted."""

import pytest

from captures.lab.eps import DOWN, UP, Ue, rates
from captures.lab.fivegs import ngap_flow
from captures.lab.pfcp import pfcp_ie
from captures.lab.trace import START_SECONDS, Trace
from scapy_layers.nas.flows import QosFlowDescription, QosFlowDescriptions
from scapy_layers.nas.layers import NAS
from tests.scenes import VOICE, assert_warns, attached, in_a_5g_call, in_a_call, later, registered, warnings
from tests.support import M, codes, found, report_of

FRAME_SECONDS = 0.005


def test_the_set_up_time_runs_from_the_first_request_to_the_last_answer():
    ue = attached("S1", "S11", "S5")
    start = len(ue.trace.frames)
    ue.add_bearer(6, 5, VOICE)
    frames = len(ue.trace.frames) - start
    assert report_of(ue.trace).bearers[1].setup_seconds == pytest.approx((frames - 1) * FRAME_SECONDS)


def test_a_bearer_whose_start_is_not_in_the_capture_has_no_set_up_time():
    ue = Ue(Trace()).attach()
    ue.trace.frames.clear()
    ue.change(5, {"qci": 8})
    assert report_of(ue.trace).bearers[0].setup_seconds is None


def test_a_hang_up_is_a_normal_end():
    ue = in_a_call("S1")
    frame = len(ue.trace.frames) + 1
    ue.release(6)
    report = later(ue)
    default, voice = report.bearers
    assert (default.end, voice.end.frame, voice.end.normal, codes(report)) == (None, frame, True, [])
    assert voice.end.time == pytest.approx(ue.trace.frames[frame - 1][0] / 10**6) and voice.end.time > START_SECONDS


def pre_empt(ue):
    ue.s1("E-RAB release indication", released=[{"id": 6, "cause": ("radio_network", "release-due-to-pre-emption")}])


def lose_radio_link(ue):
    ue.disconnect(("radio_network", "radio-connection-with-ue-lost"))
    with ue.trace.capturing("S11", "S5"):
        ue.release(6)


@pytest.mark.parametrize(
    ("view", "mishap", "words"),
    [
        (["S1"], pre_empt, "pre-emption"),
        (["S1"], lambda ue: ue.switch_path(dropped=(6,)), "path switch"),
        (["S1"], lambda ue: ue.hand_over(not_admitted=(6,)), "Handover"),
        (["S1", "S11", "S5"], lose_radio_link, "lost"),
    ],
)
def test_an_end_that_nobody_wanted_is_a_drop(view, mishap, words):
    ue = in_a_call(*view)
    mishap(ue)
    report = later(ue)
    (drop,) = found(report, "bearer.dropped")
    assert (drop.id, drop.severity, report.bearers[1].end.normal) == (6, "warning", False)
    assert words.lower() in drop.text.lower()


def test_going_idle_drops_nothing():
    ue = attached()
    ue.disconnect(("radio_network", "radio-connection-with-ue-lost"))
    report = later(ue)
    assert (report.bearers[0].end, warnings(report)) == (None, [])


def test_a_session_that_fails_is_one_drop_for_all_its_bearers():
    ue = in_a_call("S1")
    ue.nas(DOWN, NAS.DeactivateEpsBearerContextRequest(ebi=5, cause=38))
    ue.nas(UP, NAS.DeactivateEpsBearerContextAccept(ebi=5))
    report = later(ue)
    assert_warns(report, "bearer.dropped", "#38")
    assert [bearer.end.normal for bearer in report.bearers] == [False, False]


def test_a_guarantee_that_is_not_fulfilled_for_a_while():
    ue = in_a_5g_call()
    for word in ("no", "no", "yes"):
        ue.n2(
            "PDU session resource notify",
            notified=[{"session": 1, "transfer": {"flows": [{"qfi": 2, "fulfilled": word}]}}],
        )
    assert_warns(later(ue), "bearer.degraded", "guaranteed", f"until frame {len(ue.trace.frames) - 1}")


def test_an_alternative_profile_is_told_with_its_rate():
    ue = registered("N2")
    flow = ngap_flow(2, {"qci": 2, **rates("8M")})
    flow["qos"]["rates"]["extensions"] = {"alternatives": [{"index": 1, "gbr_dl": M, "gbr_ul": M}]}
    told = QosFlowDescriptions(flows=[QosFlowDescription(qfi=2, qci=2, **rates("8M"))])
    ue.modify(1, {"changed": [flow]}, {"flows": [{"qfi": 2, "extensions": {"alternative": 1}}]}, flow_descriptions=told)
    assert_warns(later(ue), "bearer.degraded", "1 Mbps downlink", "in place of 8 Mbps")


@pytest.mark.parametrize(("qer", "seconds", "severities"), [(1, 30, ["warning"]), (1, 1, []), (2, 30, ["note"])])
def test_a_closed_gate_is_a_fault_unless_a_call_is_on_hold(qer, seconds, severities):
    ue = in_a_5g_call()
    ue.user_plane(1).update(qer, {}, pfcp_ie(25, b"\5"))
    ue.trace.wait(seconds)
    ue.user_plane(1).update(qer, {}, pfcp_ie(25, b"\0"))
    assert [each.severity for each in found(later(ue), "bearer.degraded")] == severities
