"""Identifiers and slices."""

import pytest

from captures.lab import fivegs
from captures.lab.chain import ChainUe
from captures.lab.eps import DOWN, UP, ambr, rates
from captures.lab.fivegs import Ue5gs
from captures.lab.pfcp import SMF
from captures.lab.sbi import UDM, ambr_json, qos_json
from captures.lab.trace import Trace
from scapy_layers.nas.layers import NAS
from scapy_layers.nas.tft import PacketFilter, Tft
from tests.scenes import INTERNET, VOICE, assert_warns, attached, blamed, in_a_5g_call, in_a_call, later, warnings
from tests.support import M, codes, found, rows

VIDEO = {"qci": 2, "priority": 4, **rates("512k")}


def test_a_refused_set_up_leaves_the_live_bearer_that_has_its_ebi():
    ue = in_a_call()
    ue.tft = lambda: Tft(filters=[PacketFilter(precedence=11, protocol=6)])
    ue.add_bearer(6, 5, VIDEO, refused_by="radio")
    report = later(ue)
    assert rows(report, "id", "qci", "state") == [(5, 9, "active"), (6, 1, "active"), (6, 2, "rejected")]
    (problem,) = report.problems
    assert (problem.code, problem.node.role) == ("id.invalid", "MME")
    assert "EBI 6, which is in use" in found(report, "id.invalid")[0].text


def test_an_ebi_that_has_been_released_may_be_used_again():
    ue = in_a_call()
    ue.release(6)
    ue.add_bearer(6, 5, VIDEO)
    assert codes(later(ue)) == []


def test_an_ebi_whose_release_the_tap_may_have_lost_blames_no_node():
    ue = in_a_call("S1")
    start = len(ue.trace.frames)
    ue.release(6)
    del ue.trace.frames[start:]
    ue.trace.wait(20)
    ue.add_bearer(6, 5, VIDEO)
    assert warnings(later(ue)) == []


def test_a_qfi_that_is_in_use_is_the_choice_of_the_smf():
    ue = in_a_5g_call("N2")
    ue.add_flow(1, 2, VIDEO, refused_by="ue")
    report = later(ue)
    assert ("id.invalid", "SMF") in blamed(report)
    assert (2, 1, "active") in rows(report, "id", "qci", "state")


@pytest.mark.parametrize(("pti", "words"), [(9, "has PTI 9, but the PDN connectivity request"), (7, None)])
def test_an_answer_with_another_pti_than_its_request(pti, words):
    ue = attached("S1")
    ue.nas(UP, NAS.PdnConnectivityRequest(pti=7, apn="ims"))
    ue.bearers[7] = INTERNET
    activate = ue.protected(ue._activate_default(7, pti, "ims", INTERNET), DOWN)
    ue.s1("E-RAB setup request", e_rabs=[ue.e_rab(7, nas=activate)])
    ue.s1("E-RAB setup response", done=[ue.downlink_tunnel(7)])
    reject = NAS.ActivateDefaultEpsBearerContextReject(ebi=7, cause=47)
    ue.nas(UP, reject if words else NAS.ActivateDefaultEpsBearerContextAccept(ebi=7))
    report = later(ue)
    assert [(each.code, each.node.role) for each in report.problems][:1] == ([("id.invalid", "MME")] if words else [])
    assert all(words in each.text for each in found(report, "id.invalid"))


@pytest.mark.parametrize(("refused_by", "severity"), [("ue", "warning"), (None, "note")])
def test_a_stale_pti_is_a_note_if_the_ue_takes_it(refused_by, severity):
    ue = attached("S1")
    ue.open_pdn(7, "ims", INTERNET | {"qci": 5})
    ue.trace.wait(20)
    ue.add_bearer(6, 7, VOICE, pti=7, refused_by=refused_by)
    (finding,) = found(later(ue), "id.invalid")
    assert (finding.severity, "which is over" in finding.text) == (severity, True)


def on_slices(monkeypatch, nas, ngap):
    monkeypatch.setattr(fivegs, "_SLICE", {"slice": {"sst": ngap[:1]} | ({"sd": ngap[1:]} if ngap[1:] else {})})
    return Ue5gs(Trace()).register().establish(1, "internet", INTERNET, nas={"s_nssai": nas})


@pytest.mark.parametrize(("nas", "ngap"), [("01", "01"), ("01", "01ffffff"), ("01000007", "01000007")])
def test_slices_that_are_the_same(monkeypatch, nas, ngap):
    assert codes(later(on_slices(monkeypatch, bytes.fromhex(nas), bytes.fromhex(ngap)))) == []


@pytest.mark.parametrize(("nas", "ngap"), [("01", "02"), ("01", "01000007"), ("01000007", "01070000")])
def test_slices_that_differ(monkeypatch, nas, ngap):
    assert_warns(
        later(on_slices(monkeypatch, bytes.fromhex(nas), bytes.fromhex(ngap))), "mismatch.slice", "NGAP", "NAS"
    )


def test_the_subscription_is_that_of_the_dnn_on_the_sessions_slice():
    ue = ChainUe(Trace())
    ue.register()
    by_sst = {2: INTERNET | ambr("5M", "5M"), 1: INTERNET}
    answer = [
        {
            "singleNssai": {"sst": sst},
            "dnnConfigurations": {"internet": {"5gQosProfile": qos_json(qos), "sessionAmbr": ambr_json(qos)}},
        }
        for sst, qos in by_sst.items()
    ]
    line = f"GET /nudm-sdm/v2/{ue.core.supi}/sm-data"
    ue.core.subscribe = lambda **_: ue.core.exchange("N10", (SMF, UDM), line, status=200, answer=answer)
    report = later(ue.establish(1, "internet", INTERNET))
    assert (codes(report), report.bearers[0].subscribed.ambr_dl) == ([], 200 * M)


def test_an_ebi_may_be_used_again_if_its_bearer_did_not_come_back_from_idle():
    ue = in_a_call("S1")
    ue.disconnect()
    del ue.bearers[6]
    ue.trace.wait(20)
    ue.resume()
    ue.tft = lambda: Tft(filters=[PacketFilter(precedence=11, protocol=6)])
    ue.add_bearer(6, 5, VIDEO)
    assert warnings(later(ue)) == []
