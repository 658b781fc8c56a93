"""Nodes that fall silent or restart."""

import pytest

from captures.lab import gtp, policy
from captures.lab.eps import MME, PGW, SGW
from captures.lab.fivegs import Ue5gs
from captures.lab.pfcp import SMF, UPF, node_message
from captures.lab.trace import START_SECONDS, Trace
from tests.scenes import INTERNET, assert_warns, attached, blamed, later, registered, warnings
from tests.support import codes, found, report_of

STARTED = START_SECONDS - 86_400


def heartbeats(trace, count, answered=True, started=STARTED, tries=1, seconds=10):
    """Of the SMF. `started` is what the UPF says."""
    for _ in range(count):
        number = trace.next_sequence()
        for _ in range(tries):
            node_message(trace, 1, (SMF, UPF), number, STARTED)
            if answered:
                node_message(trace, 2, (UPF, SMF), number, started)
            trace.wait(seconds / tries)


def echoes(trace, count, restarts=1, answered=True):
    """Of the MME."""
    for _ in range(count):
        number = trace.next_sequence()
        for _ in range(1 if answered else 3):
            trace.udp("S11", MME, SGW, gtp.PORT, gtp.v2_echo(number, 1))
            if answered:
                trace.udp("S11", SGW, MME, gtp.PORT, gtp.v2_echo(number, restarts, is_answer=True))
            trace.wait(3)


def test_a_dead_upf_and_the_refusals_that_follow_are_one_problem():
    ue = registered()
    heartbeats(ue.trace, 2)
    heartbeats(ue.trace, 2, answered=False, tries=3)
    for number in range(2, 6):
        Ue5gs(ue.trace, number).register().establish(1, "internet", None, refusal=26)
    report = later(ue)
    (problem,) = report.problems
    assert (problem.code, problem.node.role, problem.node.address) == ("node.silent", "UPF", UPF)
    assert len(found(report, "request.refused")) == 4
    assert "6 Heartbeat Requests" in found(report, "node.silent")[0].text
    assert "it has 1 session" in found(report, "node.silent")[0].text


def test_a_refusal_for_a_reason_of_its_own_is_no_consequence():
    ue = registered()
    heartbeats(ue.trace, 2)
    heartbeats(ue.trace, 2, answered=False, tries=3)
    Ue5gs(ue.trace, 2).register().establish(1, "nowhere", None)
    assert {each.code for each in later(ue).problems} == {"node.silent", "request.refused"}


def test_a_node_that_is_soon_back_is_a_note():
    ue = registered()
    heartbeats(ue.trace, 2)
    heartbeats(ue.trace, 1, answered=False, tries=3, seconds=6)
    heartbeats(ue.trace, 2)
    report = later(ue)
    assert (codes(report), warnings(report)) == (["node.silent"], [])


@pytest.mark.parametrize("before", [0, 2])
def test_heartbeats_whose_answers_the_tap_may_lack_blame_no_node(before):
    trace = Trace()
    heartbeats(trace, before)
    heartbeats(trace, 2 if before else 9, answered=False)
    heartbeats(trace, before)
    assert codes(report_of(trace)) == []


def test_an_sgw_that_answers_no_more_echoes():
    ue = attached()
    echoes(ue.trace, 1)
    echoes(ue.trace, 2, answered=False)
    report = later(ue)
    assert_warns(report, "node.silent", "Echo Requests from the MME", "1 session")
    assert blamed(report) == [("node.silent", "SGW")]


def test_a_pcrf_that_answers_no_watchdog():
    ue = attached()
    for number, is_request in ((1, True), (1, False), (2, True)):
        message = policy.diameter(0, 280, is_request, 900 + number)
        ue.trace.sctp("Gx", (PGW, policy.PCRF), 3868, 46, message, back=not is_request)
    report = later(ue)
    assert_warns(report, "node.silent", "1 Device-Watchdog Request")
    assert blamed(report) == [("node.silent", "PCRF")]


@pytest.mark.parametrize("is_restored", [False, True])
def test_a_upf_that_restarts_under_a_session(is_restored):
    ue = registered()
    heartbeats(ue.trace, 2)
    heartbeats(ue.trace, 1, started=START_SECONDS + 39, seconds=1)
    if is_restored:
        ue.user_plane(1).enforce(1, INTERNET, (UPF, ue.teid(1)), 1, peer=ue.downlink_end(1))
    heartbeats(ue.trace, 2, started=START_SECONDS + 39)
    (finding,) = later(ue).findings
    assert (finding.code, finding.node.role) == ("node.restarted", "UPF")
    assert "2023-11-14 22:13:59, after 2023-11-13 22:13:20" in finding.text
    assert finding.text.endswith("1 session, restored" if is_restored else "1 session, neither restored nor released")
    assert finding.severity == ("note" if is_restored else "warning")


def test_a_restart_with_no_session_is_a_note():
    trace = Trace()
    heartbeats(trace, 2)
    heartbeats(trace, 2, started=START_SECONDS)
    report = report_of(trace)
    assert (codes(report), warnings(report)) == (["node.restarted"], [])


def test_a_node_that_sends_the_time_of_day_as_its_stamp_does_not_restart():
    ue = registered()
    for at in range(5):
        heartbeats(ue.trace, 1, started=START_SECONDS + 10 * at)
    assert codes(later(ue)) == []


def test_an_sgw_whose_restart_counter_moves():
    ue = attached()
    echoes(ue.trace, 2, restarts=255)
    echoes(ue.trace, 2, restarts=0)
    report = later(ue)
    assert_warns(report, "node.restarted", "recovery counter 0, after 255", "1 session")
    assert blamed(report) == [("node.restarted", "SGW")]


@pytest.mark.parametrize(
    ("scene", "send", "name", "role"), [(attached, "s1", "Reset", "eNodeB"), (registered, "n2", "NG reset", "gNB")]
)
@pytest.mark.parametrize("fate", ["idle", "back", "gone"])
def test_a_reset_hits_the_connected_ues(scene, send, name, role, fate):
    ue = scene()
    if fate == "idle":
        ue.disconnect()
    getattr(ue, send)(name, {}, cause=("misc", "om-intervention"))
    if fate == "back":
        ue.trace.wait(3)
        ue.connect()
        ue.resume()
    report = later(ue)
    assert codes(report) == ["node.restarted"]
    assert blamed(report) == ([("node.restarted", role)] if fate == "gone" else [])


def test_a_radio_node_that_sets_up_its_interface_for_the_first_time_has_not_restarted():
    ue = Ue5gs(Trace())
    ue.n2("NG setup request", {})
    assert codes(later(ue.register().establish(1, "internet", INTERNET))) == []


def test_a_radio_node_that_sets_it_up_again_under_a_connected_ue_has():
    ue = registered()
    ue.n2("NG setup request", {})
    assert blamed(later(ue)) == [("node.restarted", "gNB")]


def test_a_crash_loop_shows_in_its_associations():
    ue = registered()
    heartbeats(ue.trace, 2)
    for number in range(3):
        node_message(ue.trace, 5, (UPF, SMF), 1, START_SECONDS + 40 + 30 * number)
        node_message(ue.trace, 6, (SMF, UPF), 1, STARTED)
        ue.trace.wait(30)
    report = later(ue)
    assert (codes(report), blamed(report)) == (["node.restarted"] * 3, [("node.restarted", "UPF")])


def test_a_stamp_that_goes_back_is_no_restart():
    ue = registered()
    heartbeats(ue.trace, 2)
    heartbeats(ue.trace, 2, started=STARTED - 3600)
    assert codes(later(ue)) == []


def test_two_nodes_behind_one_address_do_not_restart():
    ue = attached()
    for restarts in (1, 7, 1, 7):
        echoes(ue.trace, 2, restarts)
    assert codes(later(ue)) == []


def test_a_reboot_and_the_session_that_it_forgets_are_one_problem():
    ue = registered()
    heartbeats(ue.trace, 2)
    heartbeats(ue.trace, 1, answered=False, tries=3, seconds=15)
    heartbeats(ue.trace, 12, started=START_SECONDS + 50)
    ue.user_plane(1).update(1, {}, cause=65)
    report = later(ue)
    assert codes(report) == ["node.silent", "node.restarted", "request.refused"]
    assert len(report.problems) == 1


def test_a_node_may_answer_from_another_of_its_addresses():
    ue = registered()
    heartbeats(ue.trace, 2)
    for number in range(900, 906):
        node_message(ue.trace, 1, (SMF, UPF), number, STARTED)
        node_message(ue.trace, 2, ("192.0.2.88", SMF), number, STARTED)
        ue.trace.wait(10)
    assert codes(later(ue)) == []


def test_a_dead_spare_upf_is_not_the_cause_of_a_refusal():
    ue = registered()
    for number in range(900, 906):
        node_message(ue.trace, 5, (SMF, "192.0.2.99"), number, STARTED)
        heartbeats(ue.trace, 1, seconds=15)
    Ue5gs(ue.trace, 2).register().establish(1, "internet", None, refusal=26)
    assert {(each.code, each.node.role) for each in later(ue).problems} == {
        ("node.silent", "UPF"),
        ("request.refused", "SMF"),
    }


def test_a_upf_that_has_given_up_on_a_silent_smf_is_not_blamed_for_its_refusals():
    ue = registered()
    for _ in range(3):
        node_message(ue.trace, 1, (UPF, SMF), 7, STARTED)
        ue.trace.wait(5)
    Ue5gs(ue.trace, 2).user_plane(1).enforce(1, INTERNET, (UPF, 9), 1, cause=72)
    report = later(ue)
    assert codes(report) == ["node.silent", "request.refused"]
    assert [(each.code, each.node.role) for each in report.problems] == [("node.silent", "SMF")]
