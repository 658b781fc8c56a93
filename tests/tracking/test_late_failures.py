"""A change that is accepted and then fails, and a session that its peer no longer knows."""

import pytest

from captures.lab import policy
from captures.lab.chain import ChainUe
from captures.lab.eps import DOWN, UP, ambr, rates
from captures.lab.gtp import cause, ebi
from captures.lab.pfcp import SMF
from captures.lab.policy import avp, rate_avps
from captures.lab.sbi import PCF
from captures.lab.trace import Trace
from tests.scenes import INTERNET, VOICE, attached, in_a_call, later, registered, warnings
from tests.support import K, M, codes, rows

LOWER = ambr("8M", "8M")


def chained(*view):
    ue = ChainUe(Trace(view or None))
    ue.register()
    ue.establish(1, "internet", INTERNET)
    ue.trace.wait(20)
    return ue


def n7_update(ue, document):
    ue.core.exchange("N7", (SMF, PCF), f"POST {ue.core._policy(1)}/update", document, status=200, answer={})


def gx_update(ue, *avps):
    ue.policy.exchange(policy.GX, 272, True, [avp(416, 2), *avps], [avp(416, 2)])


def test_gx_reports_that_a_rules_change_failed():
    """TS 29.212 4.5.12: the rule stays ACTIVE with its old values, and has a failure code."""
    ue = in_a_call("Gx")
    ue.policy.install(voice=VOICE | rates("512k"))
    gx_update(ue, avp(1018, avp(1005, "voice"), avp(1019, 0), avp(1031, 10)))
    report = later(ue)
    assert (report.bearers[1].qos.gbr_dl, codes(report, "warning")) == (64 * K, ["request.refused"])


def test_n7_reports_that_a_rules_change_failed():
    ue = chained("N7")
    ue.add_flow(1, 2, VOICE)
    ue.trace.wait(20)
    ue.core.change_decision(1, "media-2", rates("512k"))
    n7_update(
        ue, {"ruleReports": [{"pccRuleIds": ["media-2"], "ruleStatus": "ACTIVE", "failureCode": "RES_ALLO_FAIL"}]}
    )
    report = later(ue)
    assert (report.bearers[1].qos.gbr_dl, codes(report, "warning")) == (64 * K, ["request.refused"])


def test_gx_reports_that_an_ambr_change_failed():
    """Event-Trigger 29 is APN-AMBR_MODIFICATION_FAILURE; the request has the value that is kept."""
    ue = attached("Gx")
    ue.policy.change_ambr(LOWER)
    gx_update(ue, avp(1006, 29), avp(1016, rate_avps(INTERNET)))
    report = later(ue)
    assert (report.bearers[0].qos.ambr_dl, codes(report, "warning")) == (200 * M, ["request.refused"])


@pytest.mark.parametrize("status", ["ACTIVE", "INACTIVE"])
def test_n7_reports_that_a_session_rule_failed(status):
    ue = chained("N7")
    ue.core.change_session(1, INTERNET | LOWER)
    failure = {"ruleIds": ["1"], "ruleStatus": status, "sessRuleFailureCode": "UNSUCC_QOS_VAL"}
    n7_update(ue, {"sessRuleReports": [failure]})
    report = later(ue)
    assert report.bearers[0].qos.ambr_dl != 8 * M and codes(report, "warning") == ["request.refused"]


@pytest.mark.parametrize(("up", "kind", "ies"), [(UP, 170, []), (DOWN, 176, [ebi(5)])])
def test_context_not_found_with_teid_0_ends_the_session(up, kind, ies):
    """TS 29.274 8.4: Release Access Bearers, and Downlink Data Notification."""
    ue = in_a_call("S11")
    ue.s11.ask(up, kind, *ies)
    ue.s11.send(not up, kind + 1, cause(64), teid=0)
    report = later(ue)
    assert rows(report) == [(5, "released"), (6, "released")] and warnings(report)


def test_an_unknown_gx_session_has_ended():
    ue = attached("Gx")
    ue.policy.change_ambr(LOWER, result=5002)
    assert rows(later(ue), "state") == [("released",)]


def test_an_unknown_pfcp_session_has_ended():
    ue = registered("N4")
    ue.user_plane(1).update(1, LOWER, cause=65)
    assert rows(later(ue), "state") == [("released",)]
