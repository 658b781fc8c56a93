"""Rows from the policy or the user plane alone, and the media that an application asks for."""

import pytest

from captures.lab.chain import MEDIA
from captures.lab.eps import Ue, ambr, rates
from captures.lab.fivegs import Ue5gs
from captures.lab.gtp import packed
from captures.lab.pfcp import UPF, UserPlane, pfcp_ie, qer_rates
from captures.lab.policy import GX, PCRF, Policy, avp, diameter, rate_avps
from captures.lab.sbi import AF, Core
from captures.lab.trace import Trace
from tests.support import G, K, M, codes, found, report_of, rows

IMSI, ADDRESS = "001010000000001", "203.0.113.5"
IMS = {"qci": 5, **ambr("2 Mbps", "1 Mbps")}
VOICE = {"qci": 1, "priority": 2, **rates("41 kbps")}
VIDEO = {"qci": 2, "priority": 2, **rates("520 kbps")}
RX = 16777236


def ask(trace, address, *media, result=2001):
    number = trace.next_sequence()
    components = [avp(517, avp(518, n), rate_avps({"mbr_ul": rate, "mbr_dl": rate})) for n, rate in enumerate(media, 1)]
    for is_request, avps in ((True, [avp(8, packed(address)), *components]), (False, [avp(268, result)])):
        message = diameter(RX, 265, is_request, number, avp(263, f"rx;{address}"), *avps)
        trace.sctp("Rx", (AF, PCRF), 3868, 46, message, not is_request)


def gx():
    policy = Policy(Trace(), IMSI)
    policy.open_session("ims", ADDRESS, IMS)
    policy.trace.wait(5)
    return policy


def test_rules_of_one_class_share_a_bearer_which_goes_with_the_last():
    policy = gx()
    policy.install(a=VOICE, b=VOICE, v=VIDEO)
    policy.trace.wait(15)
    policy.remove("v")
    report = report_of(policy.trace)
    assert rows(report, "id", "state", "qci", "gbr_dl") == [
        (None, "active", 5, None),
        (None, "active", 1, 82 * K),
        (None, "released", 2, 520 * K),
    ]
    assert (report.bearers[2].end.cause, report.findings) == ("its last rule is removed", [])


def test_the_end_of_a_session_ends_its_bearers_and_a_refused_change_is_nobodys():
    policy = gx()
    policy.install(a=VOICE)
    policy.change_ambr(ambr("9M", "9M"), result=5012)
    policy.exchange(GX, 272, True, [avp(416, 3)], [])
    report = report_of(policy.trace)
    assert rows(report, "state", "ambr_dl") == [("released", 2 * M), ("released", None)]
    assert codes(report) == ["request.refused"]


def test_a_session_that_is_established_anew_ends_the_old_one():
    core = Core(Trace(), IMSI)
    core.open_policy(1, "ims", ADDRESS, IMS, IMS)
    core.install(1, "voice", VOICE)
    core.open_policy(2, "ims", "203.0.113.6", IMS, IMS)
    core.open_policy(1, "ims", ADDRESS, IMS, "POLICY_CONTEXT_DENIED")
    core.trace.wait(20)
    core.open_policy(1, "ims", ADDRESS, IMS, IMS)
    assert rows(report_of(core.trace), "session", "state") == [
        *[(1, "released")] * 2,
        *((2, "active"), (1, "rejected"), (1, "active")),
    ]


@pytest.mark.parametrize("is_policy_alone", [True, False])
def test_each_medium_goes_to_the_bearer_of_its_rule(is_policy_alone):
    trace = Trace(["Gx", "Rx"] if is_policy_alone else None)
    ue = Ue(trace, 1)
    policy = Policy(trace, ue.imsi)
    policy.open_session("internet", ue.address(5), IMS)
    ue.attach(IMS)
    trace.wait(15)
    ask(trace, ue.address(5), "500 kbps", "38 kbps")
    policy.install(a=VOICE, v=VIDEO)
    ue.add_bearer(6, 5, VOICE)
    ue.add_bearer(7, 5, VIDEO)
    report = report_of(trace)
    assert [(each.qos.qci, each.requested.mbr_dl) for each in report.bearers[1:]] == [(1, 38 * K), (2, 500 * K)]
    assert not [code for code in codes(report) if code.startswith("mismatch")]


@pytest.mark.parametrize("address", [ADDRESS, "203.0.113.99"])
def test_refused_media_are_reported_and_make_no_row(address):
    policy = gx()
    ask(policy.trace, address, "38 kbps", result=5003)
    report = report_of(policy.trace)
    (refusal,) = found(report, "request.refused")
    assert (len(report.bearers), bool(refusal.bearer), refusal.severity) == (1, address == ADDRESS, "warning")
    assert not report.bearers[0].requested


def test_pfcp_alone_gives_a_row_for_each_qfi():
    ue = Ue5gs(Trace(["N4"])).register().establish(1, "internet", {"qci": 9, **ambr("1G", "1G")})
    ue.add_flow(1, 2, VOICE)
    ue.trace.wait(15)
    ue.remove_flow(1, 2)
    assert rows(report_of(ue.trace), "id", "state", "ambr_dl", "gbr_dl") == [
        (1, "active", G, None),
        (2, "released", None, 41 * K),
    ]


@pytest.mark.parametrize(("enforced", "expected"), [(IMS, []), (ambr("2 Gbps", "1 Gbps"), ["mismatch.rate"])])
def test_n7_and_pfcp_make_one_session_and_are_compared(enforced, expected):
    core = Core(Trace(), IMSI)
    core.open_policy(1, "ims", ADDRESS, IMS, IMS)
    plane, qer = UserPlane(core.trace, 1), pfcp_ie(109, (1).to_bytes(4))
    pdr = pfcp_ie(1, pfcp_ie(56, b"\0\1"), pfcp_ie(2, pfcp_ie(20, b"\0"), pfcp_ie(93, b"\2", packed(ADDRESS))), qer)
    plane.send(50, pdr, pfcp_ie(7, qer, qer_rates(enforced), pfcp_ie(124, b"\1")))
    core.trace.wait(15)
    core.ask_for_media("ims", ADDRESS, "38 kbps", MEDIA)
    core.install(1, "voice", VOICE, MEDIA)
    plane.enforce(2, VOICE, (UPF, 1), 2)
    report = report_of(core.trace)
    assert rows(report, "id", "qci", "ambr_dl") == [(1, 5, 2 * M), (2, 1, None)]
    assert (report.bearers[1].requested.mbr_dl, codes(report)) == (38 * K, expected)
