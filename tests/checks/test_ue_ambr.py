"""The radio side's UE-AMBR, against the subscription and against what it had."""

import pytest

from captures.lab import policy
from captures.lab.eps import Ue
from captures.lab.policy import Policy, avp, rate_avps
from captures.lab.trace import Trace
from tests.scenes import INTERNET, attached, registered, warned
from tests.support import M


@pytest.mark.parametrize("view", [(), ("S1",)])
def test_a_4g_handover_restates_the_ue_ambr_1000_times_lower(view):
    ue = attached(*view)
    ue.ue_ambr = ("500k", "200k")
    ue.hand_over()
    assert "mismatch.rate" in warned(ue)


def test_a_5g_handover_restates_the_ue_ambr_1000_times_lower():
    ue = registered("N2")
    ue._ue_ambr = lambda: {"ue_ambr_dl": 2 * M, "ue_ambr_ul": M}
    ue.hand_over()
    assert "mismatch.rate" in warned(ue)


@pytest.mark.parametrize("how", ["service request", "modification"])
def test_a_later_ue_ambr_is_ten_times_the_subscribed_one(how):
    ue = attached()
    ue.ue_ambr = ("5G", "2G")
    if how == "modification":
        ue.s1("UE context modification request", ue_ambr=ue._ue_ambr())
        ue.s1("UE context modification response")
    else:
        ue.disconnect()
        ue.trace.wait(30)
        ue.resume()
    assert "mismatch.rate" in warned(ue)


def subscribed(at_hss, at_enodeb):
    ue = Ue(Trace(), ue_ambr=at_enodeb)
    ue.policy = Policy(ue.trace, ue.imsi)
    ue.begin_attach()
    ue.secure()
    ue.policy.subscribe(at_hss, internet=INTERNET)
    ue.finish_attach(INTERNET)
    ue.trace.wait(20)
    return ue


def test_the_ue_ambr_is_1000_times_too_low_from_the_start():
    """TS 23.401 4.7.3: it is the sum of the APN-AMBRs, up to the subscribed value: 200/100 Mbps."""
    assert "mismatch.rate" in warned(subscribed(("500M", "200M"), ("500k", "200k")))


def test_the_hss_lifts_a_throttle_in_vain():
    ue = subscribed(("1M", "1M"), ("1M", "1M"))
    raised = avp(1400, avp(1435, rate_avps({"mbr_dl": "100M", "mbr_ul": "50M"})))
    ue.policy.exchange(policy.S6A, 319, False, [avp(1, ue.imsi), raised], [])
    assert "mismatch.rate" in warned(ue)
