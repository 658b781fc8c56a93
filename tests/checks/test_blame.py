"""Where several nodes are involved, the one that is at fault is named, however wide the capture is."""

import pytest

from captures.lab.chain import ChainUe
from captures.lab.eps import DOWN, MME, OTHER_ENB, SGW, UP, Ue, ambr, ambr_ie, nas_qos, only
from captures.lab.gprs import Ms, profile
from captures.lab.gtp import cause, context, ebi, v1_ie
from captures.lab.policy import Policy
from captures.lab.trace import Trace
from scapy_layers.nas.layers import NAS
from tests.scenes import INTERNET, WEB, attached, blamed, in_3g, later, registered, warnings
from tests.support import M, found

LOWER = ambr("8M", "4M")


def roles(report):
    return {role for _, role in blamed(report)}


@pytest.mark.parametrize("view", [("S5",), ("S5", "S11")])
def test_a_silent_pgw_is_blamed_and_not_the_sgw_that_gives_up(view):
    ue = Ue(Trace(view))
    ue.create_session(5, "internet", INTERNET, INTERNET, refusal=100)
    frames = ue.trace.frames
    refusals = [frames.pop() for _ in view]
    for _ in range(2):
        ue.trace.add("S5", frames[-1][1], after=3)
    ue.trace.add("S11", refusals[0][1], after=3)
    report = later(ue)
    assert (roles(report), len(found(report, "request.unanswered"))) == ({"PGW"}, 1)


def test_a_silent_ue_is_blamed_and_not_the_mme_that_gives_up():
    ue = attached("S1", "S11")
    ue.s11.ask(DOWN, 97, context(ebi(5)), ambr_ie(LOWER))
    for _ in range(5):
        ue.nas(DOWN, NAS.ModifyEpsBearerContextRequest(ebi=5, **nas_qos(LOWER)))
        ue.trace.wait(8)
    ue.s11.send(UP, 98, cause(87), context(ebi(5), cause(87)))
    report = later(ue)
    assert blamed(report) == [("request.unanswered", "UE"), ("request.refused", "UE")]
    assert f"refused by the MME ({MME})" in found(report, "request.refused")[0].text


def test_a_silent_handover_target_is_blamed_and_not_the_amf():
    ue = registered("N2")
    ue.hand_over()
    del ue.trace.frames[-2:]
    assert blamed(later(ue)) == [("request.unanswered", "gNB")]


def test_a_refusal_that_the_mme_passes_on_is_the_sgws():
    ue = attached()
    ue.enb, ids = OTHER_ENB, ue.ids | {"enb_ue_id": 5000}
    switched = {"switched": [ue.downlink_tunnel(5)], "source_mme_ue_id": ids["mme_ue_id"]}
    ue.s1("Path switch request", only(ids, "enb_ue_id"), **switched)
    ue.s11.ask(UP, 34, context(ebi(5)))
    ue.s11.send(DOWN, 35, cause(72))
    ue.s1("Path switch request failure", ids, cause=("radio_network", "unspecified"))
    ((_, text),) = warnings(later(ue))
    assert f"refused by the SGW ({SGW})" in text and "passed on in S1AP" in text


@pytest.mark.parametrize("is_tried_again", [False, True])
def test_the_upf_keeps_what_it_has_accepted_when_the_gnb_puts_the_change_off(is_tried_again):
    ue = registered()
    ue.user_plane(1).update(1, LOWER)
    transfer = {"ambr": {"ambr_dl": 8 * M, "ambr_ul": 4 * M}}
    command = ue.protected(NAS.PduSessionModificationCommand(session=1, **LOWER), DOWN)
    ue.n2(
        "PDU session resource modify request", sessions=[{"session": 1, "nas": command, "transfer": {"ies": transfer}}]
    )
    put_off = {"cause": ("radio_network", "xn-handover-triggered")}
    ue.n2("PDU session resource modify response", failed=[{"session": 1, "transfer": put_off}])
    ue.switch_path()
    if is_tried_again:
        ue.modify(1, transfer, {}, **LOWER)
    report = later(ue)
    assert report.bearers[0].views["pfcp"].ambr_dl == 8 * M
    assert blamed(report) == [("mismatch.rate", "SMF")] * (not is_tried_again)


def test_a_wrong_qer_is_told_beside_a_change_that_the_ue_never_gets():
    ue = ChainUe(Trace(["N7", "N4", "N2"]))
    ue.register()
    ue.establish(1, "internet", INTERNET)
    ue.trace.wait(20)
    ue.core.change_session(1, INTERNET | LOWER)
    ue.user_plane(1).update(1, ambr("8G", "4G"))
    stale, wrong = (text for _, text in warnings(later(ue)))
    assert "stays 200/100 Mbps in NGAP" in stale
    assert "8/4 Gbps in PFCP" in wrong and "changed it; likely cause: a factor of 1000" in wrong


def test_an_mme_that_only_acknowledges_is_silent():
    trace = Trace(acknowledges=True)
    for number in (1, 2):
        (ue := Ue(trace, number)).begin_attach()
    assert blamed(later(ue)) == [("request.unanswered", "MME")] * 2


@pytest.mark.parametrize("answers_echoes", [False, True])
def test_an_sgw_that_answers_only_echoes_is_silent(answers_echoes):
    trace = Trace(["S11"])
    for number in (1, 2):
        (ue := Ue(trace, number)).create_session(5, "internet", INTERNET, INTERNET)
        del trace.frames[-1]
    if answers_echoes:
        trace.udp("S11", SGW, MME, 2123, bytes.fromhex("4002000400000100"))
    assert blamed(later(ue)) == [("request.unanswered", "SGW")] * 2 * answers_echoes


def test_a_rate_of_0_is_the_fault_of_the_hss_that_has_it():
    ue, zero = Ue(Trace()), {"qci": 9, **ambr("0", "10M")}
    ue.begin_attach()
    Policy(ue.trace, ue.imsi).subscribe(ue.ue_ambr, internet=zero)
    assert blamed(later(ue.finish_attach(zero))) == [("rate.zero_ambr", "HSS")]


@pytest.mark.parametrize("carrier", ["Gb", "M3UA"])
def test_a_context_that_the_ggsn_deletes_and_the_ms_keeps(carrier):
    ms = in_3g(carrier=carrier)
    ms.gn.ask(DOWN, 20, v1_ie(19, b"\xff"), v1_ie(20, b"\5"))
    ms.gn.send(UP, 21, v1_ie(1, b"\x80"))
    assert blamed(later(ms)) == [("mismatch.bearer", "SGSN")]


def test_on_iuh_the_sgsn_writes_the_rab():
    ms = Ms(Trace(), 1, "RUA").attach()
    assign = ms.access.assign
    ms.access.assign = lambda nsapi, _, *end: assign(nsapi, profile("interactive", "64k", "384k"), *end)
    assert blamed(later(ms.activate(5, WEB, WEB))) == [("mismatch.rate", "SGSN")]


def test_a_rab_that_fails_once_and_for_all_has_no_later_attempt():
    ms = Ms(Trace(), 1, "M3UA").attach()
    assign = ms.access.assign
    ms.access.assign = lambda *rab: assign(*rab, failure=20)
    ((_, text),) = warnings(later(ms.activate(5, WEB, WEB)))
    assert text.endswith("(#20, radio network) (APN internet)")


def test_a_request_on_an_earlier_connection_is_not_still_open():
    ue = attached("S1")
    for _ in range(2):
        ue.disconnect()
        ue.resume()
        del ue.trace.frames[-1]
    ue.s1("Initial context setup failure", cause=("radio_network", "unspecified"))
    assert "still open" not in found(later(ue), "request.refused")[0].text


def test_on_one_host_a_clients_address_names_no_node(monkeypatch):
    monkeypatch.setattr("captures.lab.sbi.SMF", "127.0.0.1")
    ue = ChainUe(Trace(["N7", "N2"]))
    ue.register()
    ue.establish(1, "internet", INTERNET, nas=LOWER)
    assert [(each.node.role, each.node.address) for each in later(ue).findings] == [("SMF", None)]
