"""One row for each bearer lifetime, whichever interfaces a capture has and wherever it starts."""

from itertools import combinations

import pytest

from captures.lab.eps import DOWN, UP, Ue, ambr, bearer_qos, rates
from captures.lab.gtp import cause, context, ebi, f_teid, ie
from captures.lab.trace import Trace
from scapy_layers.nas.layers import NAS
from tests.support import K, M, codes, report_of, rows

VOICE = {"qci": 1, "priority": 2, **rates("64k")}
IMS = {"qci": 5, **ambr("2048k", "1024k")}
VIEWS = [set(chosen) for size in (1, 2, 3) for chosen in combinations(("S1", "S11", "S5"), size)]
every_view = pytest.mark.parametrize("view", VIEWS, ids=lambda view: "+".join(sorted(view)))
ciphered_or_not = pytest.mark.parametrize("ciphered", [False, True], ids=["clear", "ciphered"])


@every_view
@ciphered_or_not
def test_a_busy_day(view, ciphered):
    trace = Trace(view)
    first, second = (Ue(trace, number, ciphered=ciphered).attach() for number in (1, 2))
    for ue in (first, second):
        ue.open_pdn(6, "ims", IMS)
        ue.disconnect()
    for ue in (second, first):
        ue.resume()
        ue.add_bearer(7, 6, VOICE)
    first.hand_over()
    second.switch_path()
    first.change(7, VOICE | rates("128k"))
    first.release(7)
    first.add_bearer(7, 6, VOICE | {"qci": 2})
    second.detach()
    second.attach(identity=second.guti)
    report = report_of(trace)
    assert rows(report, "imsi", "id", "qci", "gbr_dl", "state") == [
        (first.imsi, 5, 9, None, "active"),
        (first.imsi, 6, 5, None, "active"),
        (first.imsi, 7, 1, 128 * K, "released"),
        (first.imsi, 7, 2, 64 * K, "active"),
        (second.imsi, 5, 9, None, "released"),
        (second.imsi, 6, 5, None, "released"),
        (second.imsi, 7, 1, 64 * K, "released"),
        (second.imsi, 5, 9, None, "active"),
    ]
    assert set(codes(report)) <= {"nas.ciphered"}


@every_view
@pytest.mark.parametrize("refuser", ["radio", "ue"])
def test_a_refused_bearer_shows_what_was_proposed(view, refuser):
    trace = Trace(view)
    Ue(trace).attach().add_bearer(6, 5, VOICE, refused_by=refuser)
    report = report_of(trace)
    assert rows(report, "id", "state", "gbr_dl") == [(5, "active", None), (6, "rejected", 64 * K)]
    assert codes(report) == ["request.refused"]


@every_view
def test_a_refused_change_leaves_the_bearer_as_it_was(view):
    trace = Trace(view)
    ue = Ue(trace).attach()
    ue.add_bearer(6, 5, VOICE)
    before = [bearer.qos for bearer in report_of(trace).bearers]
    ue.change(6, {"qci": 2, "priority": 7, **rates("128k"), **ambr("17M", "17M")}, refused=True)
    assert [bearer.qos for bearer in report_of(trace).bearers] == before


@every_view
def test_an_apn_ambr_signalled_with_a_dedicated_bearer_holds_for_its_session_only(view):
    trace = Trace(view)
    ue = Ue(trace).attach()
    ue.open_pdn(6, "ims", IMS)
    ue.add_bearer(7, 6, VOICE)
    ue.change(7, VOICE | ambr("17M", "18M"))
    assert rows(report_of(trace), "id", "ambr_dl") == [(5, 200 * M), (6, 17 * M), (7, None)]


@every_view
def test_a_new_attach_ends_bearers_whose_release_was_not_seen(view):
    trace = Trace(view)
    ue = Ue(trace).attach()
    ue.connect()
    ue.attach({"qci": 7, **ambr("17M", "17M")})
    assert rows(report_of(trace), "id", "qci", "state") == [(5, 9, "released"), (5, 7, "active")]


def test_what_the_ue_was_told_wins_field_by_field():
    trace = Trace()
    Ue(trace).attach().add_bearer(6, 5, VOICE | rates("82k"), radio={"priority": 3})
    bearer = report_of(trace).bearers[1]
    assert (bearer.qos.gbr_dl, bearer.qos.arp.priority) == (80 * K, 3)
    assert {name: qos.gbr_dl for name, qos in bearer.views.items()} == {
        "gtpv2": 82 * K,
        "s1ap": 82 * K,
        "nas-eps": 80 * K,
    }


def test_rates_of_a_non_gbr_bearer_are_in_its_events_but_not_in_its_qos():
    trace = Trace()
    Ue(trace).attach().add_bearer(6, 5, VOICE | {"qci": 8})
    bearer = report_of(trace).bearers[1]
    assert (bearer.qos.mbr_dl, bearer.history[0].qos.mbr_dl) == (None, 64 * K)


def test_a_capture_that_starts_mid_session_joins_by_tunnels():
    trace = Trace()
    ues = [Ue(trace, number).attach() for number in (1, 2)]
    trace.frames.clear()
    for ue in ues:
        ue.add_bearer(6, 5, VOICE)
        ue.disconnect()
        ue.resume()
        ue.release(6)
    report = report_of(trace)
    assert rows(report, "subscriber", "id", "state") == [
        (f"S-TMSI 01-c000000{number}", *row) for number in (1, 2) for row in ((6, "released"), (5, "active"))
    ]
    assert set(report.bearers[0].views) == {"gtpv2", "s1ap", "nas-eps"}


def relayed(tfts):
    """Requests on S5 that the SGW passes to S11 with nothing in common but their content."""
    trace = Trace({"S11", "S5"})
    ues = [Ue(trace, number).attach() for number in (1, 2)]
    trace.frames.clear()
    for hop, interface_type in ((lambda ue: ue.s5[5], 5), (lambda ue: ue.s11, 1)):
        for ue, tft in zip(ues, tfts, strict=True):
            tunnel = f_teid(interface_type, "192.0.2.99", ue.number)
            hop(ue).ask(DOWN, 95, ebi(5), context(ebi(0), ie(84, tft), bearer_qos(VOICE), tunnel))
    for ue in ues:
        for tunnel in (ue.s11, ue.s5[5]):
            tunnel.send(UP, 96, cause(), context(ebi(6), cause()))
    return report_of(trace)


def test_relayed_content_joins_only_when_it_is_unambiguous():
    assert [len(bearer.history) for bearer in relayed([b"\x21a", b"\x21b"]).bearers] == [4, 4]
    ambiguous = relayed([b"\x21a", b"\x21a"])
    assert len(ambiguous.bearers) == len({bearer.subscriber for bearer in ambiguous.bearers}) == 4


@every_view
def test_ids_and_tunnels_that_pass_to_another_subscriber_merge_nothing(view):
    trace = Trace(view)
    first = Ue(trace).attach()
    second = Ue(trace)
    second.imsi = "001019999999999"
    second.attach({"qci": 7, **ambr("17M", "17M")})
    second.add_bearer(6, 5, VOICE)
    assert rows(report_of(trace), "imsi", "qci") == [(first.imsi, 9), (second.imsi, 7), (second.imsi, 1)]


def test_an_out_of_date_guti_does_not_touch_its_former_owner():
    trace = Trace({"S1"})
    first, second = Ue(trace, 1).attach(), Ue(trace, 2)
    second.begin_attach(identity=first.guti)
    second.nas(DOWN, NAS.IdentityRequest(), header_type=1)
    second.nas(UP, NAS.IdentityResponse(identity=second.imsi), header_type=1)
    second.finish_attach()
    assert rows(report_of(trace), "imsi", "state") == [(first.imsi, "active"), (second.imsi, "active")]


def test_the_release_of_an_old_connection_spares_the_bearers_of_the_new_one():
    trace = Trace({"S1"})
    ue = Ue(trace).attach()
    old = ue.ids
    ue.connect()
    ue.attach()
    ue.s1("UE context release command", {}, ue_ids=("pair", old), cause=("nas", "detach"))
    assert rows(report_of(trace)) == [(5, "released"), (5, "active")]


@pytest.mark.parametrize("move", [lambda ue: ue.hand_over(not_admitted=(6,)), lambda ue: ue.switch_path(dropped=(6,))])
def test_a_bearer_that_the_target_does_not_take_is_released(move):
    trace = Trace({"S1"})
    ue = Ue(trace).attach()
    ue.add_bearer(6, 5, VOICE)
    move(ue)
    assert rows(report_of(trace)) == [(5, "active"), (6, "released")]


def test_a_failed_context_setup_ends_nothing_that_existed():
    trace = Trace({"S1"})
    ue = Ue(trace).attach()
    ue.s1("Initial context setup request", ue_ambr={"ue_ambr_dl": 1, "ue_ambr_ul": 1}, e_rabs=[ue.e_rab(5)])
    ue.s1("Initial context setup failure", cause=("radio_network", "radio-connection-with-ue-lost"))
    assert rows(report_of(trace)) == [(5, "active")]


@pytest.mark.parametrize(("answer", "rate"), [("response", 17 * M), ("failure", 500 * M)])
def test_the_ue_ambr_changes_for_every_bearer(answer, rate):
    trace = Trace({"S1"})
    ue = Ue(trace).attach()
    ue.s1("UE context modification request", ue_ambr={"ue_ambr_dl": 17 * M, "ue_ambr_ul": M})
    ue.s1(f"UE context modification {answer}", **({"cause": ("misc", "unspecified")} if answer == "failure" else {}))
    assert rows(report_of(trace), "ue_ambr_dl") == [(rate,)]


def test_a_wish_for_a_new_bearer_may_be_met_by_changing_an_old_one():
    trace = Trace()
    ue = Ue(trace).attach()
    ue.add_bearer(6, 5, VOICE)
    ue.nas(UP, NAS.BearerResourceAllocationRequest(pti=9, qci=1, **rates("128k")))
    ue.change(6, VOICE | rates("128k"), pti=9)
    report = report_of(trace)
    assert [(b.id, b.requested.gbr_dl, b.qos.gbr_dl) for b in report.bearers[1:]] == [(6, 128 * K, 128 * K)]
    assert not report.findings


def test_a_retransmitted_activation_is_the_same_bearer():
    trace = Trace({"S1"})
    ue = Ue(trace).attach()
    for _ in range(3):
        ue.nas(DOWN, NAS.ActivateDedicatedEpsBearerContextRequest(qci=8))
        trace.wait(8)
    ue.nas(UP, NAS.ActivateDedicatedEpsBearerContextAccept())
    report = report_of(trace)
    assert (rows(report), codes(report)) == ([(5, "active"), (6, "active")], [])
