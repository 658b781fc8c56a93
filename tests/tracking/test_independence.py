"""A UE's rows and findings do not depend on which other UEs the capture has."""

import pytest

from captures.lab.chain import ChainUe
from captures.lab.eps import Ue, ambr
from captures.lab.fivegs import Ue5gs
from captures.lab.gprs import Ms
from captures.lab.policy import GX, Policy, avp
from captures.lab.trace import Trace
from tests.scenes import INTERNET, VOICE, WEB, attached, in_a_5g_call, in_a_call, later
from tests.support import found, rows


def on_n7():
    ue = ChainUe(Trace(["N7"]))
    ue.establish(1, "internet", INTERNET)
    ue.add_flow(1, 2, VOICE)
    return ue


def with_a_fault():
    ue = attached()
    ue.policy.change_ambr(ambr("8M", "4M"))
    return ue


OTHERS = {
    "S11": lambda trace: Ue(trace, 9).attach(),
    "N2": lambda trace: Ue5gs(trace, 9).register().establish(1, "internet", INTERNET),
    "Gn": lambda trace: Ms(trace, 9).attach().activate(5, WEB, WEB),
}


@pytest.mark.parametrize("interface", OTHERS)
@pytest.mark.parametrize("scene", [lambda: in_a_call("Gx"), lambda: in_a_5g_call("N4"), on_n7, with_a_fault])
def test_an_unrelated_attach_changes_nothing(scene, interface):
    def own(report):
        report.bearers = [each for each in report.bearers if not each.subscriber.endswith("9")]
        return rows(report, "subscriber", "id", "qci", "gbr_dl", "state"), [each.text for each in report.findings]

    alone, beside = own(later(scene())), scene()
    with beside.trace.capturing(interface):
        OTHERS[interface](beside.trace)
    assert alone[0]
    assert own(later(beside)) == alone


def test_a_policy_session_whose_opening_was_lost_gets_no_second_row():
    ue = Ue(Trace(["S11", "Gx"])).attach()
    ue.trace.wait(20)
    Policy(ue.trace, ue.imsi).open_session("internet", ue.address(5), INTERNET)
    del ue.trace.frames[-2]
    report = later(ue)
    assert (rows(report), [each.code for each in report.findings]) == ([(5, "active")], ["capture.loss"])


def test_a_predefined_rule_counts_after_any_number_of_others():
    ue = attached()
    for number in range(100):
        ue.policy.install(**{f"rule{number}": {"qci": 9}})
        ue.policy.remove(f"rule{number}")
    ue.trace.wait(20)
    ue.policy.exchange(GX, 258, False, [avp(1001, avp(1005, "predefined"))], [])
    ue.policy.install(voice=VOICE)
    ue.add_bearer(6, 5, VOICE)
    ue.trace.wait(20)
    ue.policy.remove("voice")
    assert later(ue).findings == []


def test_every_rule_of_a_large_decision_finds_its_flow():
    ue = ChainUe(Trace(["N7", "N2"]))
    ue.register()
    ue.establish(1, "internet", INTERNET)
    flows = {qfi: {"qci": 5 + qfi % 4, "priority": 1 + qfi // 4} for qfi in range(2, 42)}
    with ue.trace.capturing("N7"):
        for qfi, qos in flows.items():
            ue.add_flow(1, qfi, qos)
    with ue.trace.capturing("N2"):
        for qfi, qos in flows.items():
            ue.add_flow(1, qfi, qos)
    report = later(ue)
    assert ([len(bearer.rules) for bearer in report.bearers[1:]], found(report, "mismatch.bearer")) == ([1] * 40, [])
