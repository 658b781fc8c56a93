import pytest

from captures.lab.eps import DOWN, UP, Ue, ambr, rates
from captures.lab.trace import Trace
from dissectors.checks.agreement.causes import likely_cause
from scapy_layers.nas.layers import NAS
from tests.support import G, K, M, codes, found, report_of


def attach(core, told):
    trace = Trace()
    Ue(trace, ue_ambr=("4000G", "4000G")).attach({"qci": 9, **ambr(*core)}, nas=ambr(*told))
    return report_of(trace)


@pytest.mark.parametrize(
    ("core", "told"),
    [
        (("82k", "82k"), ("80k", "88k")),
        (("1500k", "8650k"), ("1472k", "8700k")),
        (("260M", "257M"), ("264640k", "256M")),
        (("100001M", "1M"), ("100000M", "960k")),
    ],
)
def test_either_neighbouring_code_is_equal(core, told):
    assert not attach(core, told).findings


@pytest.mark.parametrize(
    ("core", "told", "severity", "cause"),
    [
        (("100M", "50M"), ("90M", "50M"), "note", None),
        (("100M", "50M"), ("89M", "50M"), "warning", None),
        (("100M", "50M"), ("200M", "100M"), "warning", None),
        (("97G", "47G"), ("97M", "47M"), "warning", "factor of 1000"),
        (("20k", "17k"), ("20M", "17M"), "warning", "factor of 1000"),
        (("102400M", "51200M"), ("100M", "50M"), "warning", "factor of 1024"),
        (("102400k", "51200k"), ("100M", "50M"), "note", "factor of 1024"),
        (("800M", "400M"), ("100M", "50M"), "warning", "factor of 8"),
        (("100M", "50M"), ("50M", "100M"), "warning", "swapped"),
        (("100M", "50M"), ("100M", "100M"), "warning", "copied"),
        (("100M", "50M"), ("8640k", "8640k"), "warning", "extension octet"),
        (("100G", "50M"), ("65280M", "50M"), "warning", "extended IE left out"),
        (("1000M", "50M"), ("232M", "50M"), "warning", "extended-2 octet"),
    ],
)
def test_a_mismatch_has_a_severity_and_names_its_likely_cause(core, told, severity, cause):
    (mismatch,) = attach(core, told).findings
    assert (mismatch.code, mismatch.severity, mismatch.frame, mismatch.id) == ("mismatch.rate", severity, 8, 5)
    assert "NAS (frame 8)" in mismatch.text and "GTPv2 S11 (frame 7)" in mismatch.text
    assert cause in mismatch.text if cause else "likely" not in mismatch.text


def test_swapped_bytes():
    said, meant = 0xE803 * K, 0x03E8 * K
    assert likely_cause((said, said), (meant, meant), [(said, meant)] * 2, int.__eq__).text == "swapped bytes"


def test_the_finding_is_where_the_value_changed():
    trace = Trace()
    Ue(trace).attach().add_bearer(6, 5, {"qci": 1, **rates("64k")}, radio={"qci": 2, "priority": 3, **rates("24k")})
    report = report_of(trace)
    assert sorted(codes(report)) == ["mismatch.arp", "mismatch.qci", "mismatch.rate"]
    assert found(report, "mismatch.rate")[0].text.startswith(
        "MBR=GBR (DL/UL) is 24/24 kbps in S1AP (frame 15), but 64/64"
    )


def test_a_value_on_its_way_is_no_mismatch():
    trace = Trace()
    ue = Ue(trace).attach()
    ue.add_bearer(6, 5, {"qci": 1, **rates("64k")})
    for rate in ("128k", "256k"):
        ue.change(6, {"qci": 1, **rates(rate), **ambr(rate, rate)})
    while trace.frames:
        assert not codes(report_of(trace), "warning", "error")
        trace.frames.pop()


def test_a_mismatch_in_a_change_is_found_even_if_a_later_one_mends_it():
    trace = Trace()
    ue = Ue(trace).attach()
    ue.change(5, ambr("50M", "50M"), nas=ambr("20M", "20M"))
    ue.change(5, ambr("50M", "50M"))
    assert codes(report_of(trace)) == ["mismatch.rate"]


def test_a_grant_below_the_request_is_a_note_that_says_what_changed():
    trace = Trace()
    Ue(trace).attach({"qci": 9, **ambr("50M", "50M")}, asked={"qci": 8, **ambr("100M", "50M")})
    (note,) = report_of(trace).findings
    assert (note.code, note.severity) == ("request.reduced", "note")
    assert note.text.endswith("APN-AMBR downlink 100 Mbps -> 50 Mbps, QCI 8 -> 9")


def test_a_refusal_is_reported_once_with_its_cause():
    trace = Trace()
    Ue(trace).attach().open_pdn(6, "nowhere", {"qci": 9}, refusal=78)
    (refusal,) = report_of(trace).findings
    assert (refusal.code, refusal.id) == ("request.refused", 6) and "missing or unknown APN (#78)" in refusal.text


@pytest.mark.parametrize(("silence", "severity"), [(0, "note"), (30, "warning")])
def test_an_unanswered_request_is_a_warning_only_if_the_capture_went_on(silence, severity):
    trace = Trace()
    ue = Ue(trace).attach()
    ue.nas(UP, NAS.BearerResourceAllocationRequest(pti=2, qci=1, **rates("64k")))
    trace.wait(silence)
    ue.nas(DOWN, NAS.EmmInformation())
    assert [(each.code, each.severity) for each in report_of(trace).findings] == [("request.unanswered", severity)]


def test_an_apn_ambr_above_the_ue_ambr():
    trace = Trace()
    Ue(trace, ue_ambr=("100M", "200M")).attach()
    (note,) = report_of(trace).findings
    assert (note.code, note.severity) == ("rate.above_ue_ambr", "note") and "swapped" in note.text


def test_an_extended_s1ap_rate_needs_a_saturated_ordinary_one():
    trace = Trace({"S1"})
    ue = Ue(trace).attach()
    ue.s1(
        "UE context modification request",
        ue_ambr={"ue_ambr_dl": G, "ue_ambr_ul": G, "extensions": {"ue_ambr_dl": 20 * G}},
    )
    ue.s1("UE context modification response")
    report = report_of(trace)
    assert (codes(report), report.bearers[0].qos.ue_ambr_dl, report.bearers[0].qos.ue_ambr_ul) == (
        ["rate.unsaturated"],
        20 * G,
        1000 * M,
    )


def test_a_fault_of_ours_in_a_check_costs_only_that_ues_findings(monkeypatch):
    monkeypatch.setattr("dissectors.checks.runner.above_ue_ambr", lambda *_: 1 / 0)
    report = report_of(Ue(Trace()).attach().trace)
    assert len(report.bearers) == 1 and "could not be checked" in found(report, "internal.error")[0].text
