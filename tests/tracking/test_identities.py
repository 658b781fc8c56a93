"""Evidence that must not join two UEs, two bearers or two procedures."""

import pytest

from captures.lab.eps import DOWN, PGW, SGW, UP, Ue, ambr, ambr_ie, bearer_qos, rates
from captures.lab.gtp import cause, context, ebi, f_teid
from captures.lab.policy import Policy
from captures.lab.trace import Trace
from scapy_layers.nas.layers import NAS
from scapy_layers.nas.tft import PacketFilter, Tft
from tests.scenes import INTERNET, VOICE, attached, in_3g, in_a_call, later, registered, warnings
from tests.support import M, report_of, rows

LOWER = ambr("8M", "4M")


def test_a_claimed_identity_does_not_join_two_ues_that_have_the_same_bearer():
    first = attached("S1")
    second = Ue(first.trace, 2)
    second.bearers[5] = {"qci": 7}
    second.s1("Initial context setup request", ue_ambr=second._ue_ambr(), e_rabs=[second.e_rab(5)])
    second.s1("Initial context setup response", done=[second.downlink_tunnel(5)])
    second.nas(DOWN, second._activate_default(6, 1, "ims", INTERNET))
    first.open_pdn(6, "ims", INTERNET)
    second.nas(UP, NAS.TrackingAreaUpdateRequest(identity=first.guti))
    second.nas(DOWN, NAS.TrackingAreaUpdateAccept(guti=second.guti))
    assert len({bearer.subscriber for bearer in later(first).bearers}) == 2


def test_a_ue_that_attaches_with_its_old_identity_is_the_same_ue():
    ue = attached("S1")
    ue.disconnect()
    ue.attach(identity=ue.guti)
    assert rows(later(ue), "imsi", "state") == [(ue.imsi, "released"), (ue.imsi, "active")]


def test_a_tunnel_that_another_id_has_had_does_not_join_two_bearers():
    ue = in_a_call("S1")
    ue.bearers[7] = VOICE
    ue.s1("E-RAB modification indication", switched=[ue.downlink_tunnel(6)])
    ue.s1("Initial context setup request", ue_ambr=ue._ue_ambr(), e_rabs=[ue.e_rab(6) | {"id": 7}])
    assert rows(later(ue), "id") == [(5,), (6,), (7,)]


def test_the_tunnels_of_two_ues_in_one_message_join_neither():
    first = attached("S11")
    second = Ue(first.trace, 2).attach()
    third = Ue(first.trace, 3)
    ends = [f_teid(1, SGW, first.teid(3, 5), 1), f_teid(5, PGW, second.teid(4, 5), 3)]
    third.s11.ask(DOWN, 95, ebi(5), context(ebi(0), bearer_qos(VOICE), *ends))
    third.s11.ask(UP, 34, context(ebi(5), *ends))
    assert {first.imsi, second.imsi} <= {bearer.imsi for bearer in later(first).bearers}


def test_a_bearer_that_a_new_attach_creates_is_not_the_old_one_with_its_id():
    ue = attached("S1")
    ue.disconnect()
    ue.begin_attach()
    with ue.trace.capturing("S11"):
        ue.create_session(5, "internet", INTERNET | LOWER, INTERNET | LOWER)
    assert rows(later(ue), "state", "ambr_dl") == [("released", 200 * M), ("active", 8 * M)]


def test_a_bearer_that_is_created_is_not_one_that_is_older_than_the_capture():
    ue = attached("S1")
    ue.trace.frames.clear()
    ue.resume()
    ue.trace.wait(60)
    with ue.trace.capturing("S11"):
        ue.create_session(5, "internet", INTERNET | LOWER, INTERNET | LOWER)
    ue.nas(UP, NAS.IdentityResponse(identity=ue.imsi))
    assert rows(later(ue), "id", "state") == [(5, "released"), (5, "active")]


def test_a_response_whose_request_is_not_captured_still_gives_its_row():
    ue = Ue(Trace())
    ue.s11.send(DOWN, 33, cause(), ambr_ie(INTERNET), context(ebi(5), cause(), bearer_qos(INTERNET)))
    (bearer,) = later(ue).bearers
    assert (bearer.id, bearer.qos.ambr_dl, bearer.setup_seconds) == (5, 200 * M, None)


def test_a_refusal_of_an_unseen_request_does_not_end_an_older_bearer():
    ue = attached("S1")
    ue.trace.frames.clear()
    ue.resume()
    ue.nas(UP, NAS.ModifyEpsBearerContextReject(ebi=5, cause="EPS QoS not accepted"))
    assert rows(later(ue)) == [(5, "active")]


@pytest.mark.parametrize("first", ["refused", "given up", "unanswered", "done"])
def test_a_later_change_is_not_held_against_an_earlier_one(first):
    ue = in_a_call("S1", "S11")
    earlier = VOICE | rates("96k")
    if first in ("given up", "unanswered"):
        ue.s11.ask(DOWN, 97, context(ebi(6), bearer_qos(earlier)), ambr_ie(INTERNET))
        ue.trace.wait(100 if first == "given up" else 1)
    else:
        with ue.trace.capturing("S1"):
            ue.change(6, earlier, refused=first == "refused")
    with ue.trace.capturing(*(["S1"] if first == "given up" else ["S1", "S11"])):
        ue.change(6, VOICE | rates("128k"))
    assert [text for code, text in warnings(later(ue)) if "changed it" in text] == []


def test_a_policy_session_with_an_imsi_keeps_its_row_on_a_lossy_link():
    trace = Trace()
    Ue(trace, 9).attach()
    start = len(trace.frames)
    for number in (1, 2, 3):
        Policy(trace, f"00101000000000{number}").open_session("internet", f"203.0.113.{number}", INTERNET)
    del trace.frames[start + 2 : start + 4]
    assert rows(later(Ue(trace)), "imsi") == [(f"00101000000000{number}",) for number in (9, 1, 3)]


def test_a_history_has_only_what_concerns_its_bearer():
    ue = registered()
    ue.switch_path()
    ue.user_plane(1).send(52)
    ue.establish(2, "ims", INTERNET)
    messages = [event.message for event in later(ue).bearers[0].history]
    assert messages.count("Path switch request") == messages.count("PDU session resource setup request") == 1


def test_an_ambr_shows_once_with_each_bearer_that_it_changes():
    ue = attached("S1")
    ue.open_pdn(6, "ims", INTERNET)
    ue.disconnect()
    ue.ue_ambr = ("300 Mbps", "100 Mbps")
    ue.resume()
    for bearer in later(ue).bearers:
        assert [event.qos.ue_ambr_dl for event in bearer.history].count(300 * M) == 1


def test_a_second_change_on_one_interface_is_a_procedure_of_its_own():
    ue = in_a_call("S1", "S11")
    ue.s11.ask(DOWN, 97, context(ebi(6), bearer_qos(VOICE | rates("96k"))), ambr_ie(INTERNET))
    ue.change(6, VOICE | rates("128k"))
    assert [each.code for each in later(ue).findings] == ["request.unanswered"]


def test_a_proposal_during_a_change_is_a_procedure_of_its_own():
    ue = in_a_call("S1")
    ue.nas(DOWN, NAS.ModifyEpsBearerContextRequest(ebi=6, qci=1, **rates("128k")))
    ue.nas(UP, NAS.BearerResourceModificationRequest(pti=9, filter_ebi=6, qci=1, **rates("256k")))
    ue.nas(DOWN, NAS.BearerResourceModificationReject(pti=9, cause=26))
    ue.nas(UP, NAS.ModifyEpsBearerContextAccept(ebi=6))
    assert rows(later(ue), "gbr_dl")[1] == (128_000,)


def test_an_attach_with_an_old_identity_joins_although_its_bearer_has_the_old_id():
    ue = attached("S1")
    ue.disconnect()
    ue.begin_attach(identity=ue.guti)
    ue.finish_attach()
    assert {bearer.imsi for bearer in later(ue).bearers} == {ue.imsi}


def test_a_gtpv1_response_alone_gives_its_row():
    ms = in_3g("Gn")
    del ms.trace.frames[0]
    (bearer,) = later(ms).bearers
    assert (bearer.qos.mbr_dl, bearer.setup_seconds) == (384_000, None)


def test_a_qer_that_changes_nothing_is_not_in_the_history():
    ue = registered()
    last = report_of(ue.trace).bearers[0].history[-1].frame
    ue.user_plane(1).update(1, {})
    assert later(ue).bearers[0].history[-1].frame == last


def test_a_filter_that_the_ue_refuses_is_not_shown():
    ue = in_a_call("S1")
    ue.nas(
        DOWN, NAS.ModifyEpsBearerContextRequest(ebi=6, tft=Tft(operation=3, filters=[PacketFilter(id=2, protocol=6)]))
    )
    ue.nas(UP, NAS.ModifyEpsBearerContextReject(ebi=6, cause=26))
    assert [each["protocol"] for each in later(ue).bearers[1].to_dict()["filters"]] == [17]
