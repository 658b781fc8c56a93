"""The service-based interfaces in the report: alone, and beside N2."""

import pytest

from captures.lab import sbi
from captures.lab.chain import MEDIA, ChainUe
from captures.lab.eps import ambr, rates
from captures.lab.fivegs import AMF
from captures.lab.pfcp import SMF
from captures.lab.trace import Trace
from dissectors import analyze
from dissectors.analysis import report_of as analysed
from dissectors.model import limits
from dissectors.model.options import Options
from dissectors.protocols.http.http2 import Http2Reader
from scapy_layers.nas.layers import NAS
from tests.support import CAPTURES, G, K, M, codes, found, report_of, rows, tshark

IMSI, ADDRESS = "001010000000001", "203.0.113.17"
INTERNET = {"qci": 9, **ambr("1 Gbps", "500 Mbps")}
VOICE = {"qci": 1, "priority": 2, **rates("41 kbps")}
SBI = ("N5", "N7", "N10", "N11", "N15")
COLUMNS = ("imsi", "session", "id", "kind", "apn", "address", "state", "qci", "gbr_dl", "ambr_dl")


def settled(interfaces=None, **options):
    ue = ChainUe(Trace(interfaces), **options)
    ue.register()
    return ue.establish(1, "internet", INTERNET)


def with_a_policy():
    core = sbi.Core(Trace(), IMSI)
    core.open_policy(1, "ims", ADDRESS, INTERNET, INTERNET)
    core.trace.wait(15)
    return core


def run(ue, *steps):
    for name, *arguments in steps:
        ue.trace.wait(15)
        getattr(ue, name)(*arguments)
    ue.trace.wait(15)
    ue.core.subscribe()
    return report_of(ue.trace)


def warnings(report):
    return [each.text for each in report.findings if each.severity != "note"]


@pytest.mark.parametrize(
    ("interfaces", "options"),
    [
        (None, {}),
        (None, {"through_scp": True}),
        (None, {"is_hidden": True}),
        (SBI, {}),
        (["N11"], {}),
        (["N2", "N7"], {}),
    ],
)
def test_a_life_gives_the_same_rows_wherever_it_is_captured(interfaces, options):
    report = run(
        settled(interfaces, **options),
        *(("add_flow", 1, 2, VOICE), ("change_flow", 1, 2, rates("64 kbps")), ("change_ambr", 1, ambr("10M", "5M"))),
        *(("disconnect",), ("resume",), ("hand_over",), ("switch_path",)),
        *(("add_flow", 1, 3, VOICE | {"qci": 2}, "radio"), ("remove_flow", 1, 2), ("release", 1)),
        *(("establish", 1, "internet", INTERNET), ("deregister",)),
    )
    assert rows(report, *COLUMNS) == [
        (IMSI, 1, 1, "default", "internet", ADDRESS, "released", 9, None, 10 * M),
        (IMSI, 1, 2, "dedicated", "internet", ADDRESS, "released", 1, 64 * K, None),
        (IMSI, 1, 3, "dedicated", "internet", ADDRESS, "rejected", 2, 41 * K, None),
        (IMSI, 1, 1, "default", "internet", ADDRESS, "released", 9, None, G),
    ]
    assert codes(report, "warning", "error") == ["request.refused"]


@pytest.mark.parametrize("is_hidden", [False, True])
@pytest.mark.parametrize("imsi", [IMSI, None])
def test_a_call_in_a_session_that_is_older_than_the_capture_is_one_row(is_hidden, imsi):
    """On an old connection, the path with the SUPI is in the lost HPACK table."""
    ue = ChainUe(Trace(), is_hidden=is_hidden)
    with ue.trace.capturing():
        ue.register()
        ue.establish(1, "internet", INTERNET)
    if imsi:
        ue.core.reconnect()
    report = run(ue, ("add_flow", 1, 2, VOICE), ("change_flow", 1, 2, rates("64 kbps")))
    assert rows(report, "imsi", "id", "state", "gbr_dl") == [(imsi, 2, "active", 64 * K)]
    assert not warnings(report)


def test_the_ue_is_told_on_n11_what_n2_hides():
    ue = ChainUe(Trace(["N2", "N11"]), is_hidden=True)
    ue.register()
    report = run(ue, ("establish", 1, "internet", INTERNET, ambr("100 Mbps", "500 Mbps")))
    assert rows(report, "imsi", "ambr_dl") == [(IMSI, 100 * M)]
    (text,) = warnings(report)
    assert "100/500 Mbps in SBI N11 NAS" in text and "1 Gbps/500 Mbps in SBI N11 NGAP" in text


@pytest.mark.parametrize(
    ("interfaces", "overrides", "blamed"),
    [
        (None, {"pcf": ambr("20M", "10M")}, "20/10 Mbps in SBI N7"),
        (["N11", "N10"], {"udm": ambr("20M", "10M")}, "20/10 Mbps in SBI N10"),
        (None, {"udm": ambr("20M", "10M")}, None),  # the PCF may raise it
        (None, {"pcf": {"qci": 8}}, "8 in SBI N7"),
    ],
)
def test_the_smf_is_held_to_the_pcf_or_else_the_udm(interfaces, overrides, blamed):
    ue = ChainUe(Trace(interfaces))
    ue.register()
    ue.establish(1, "internet", INTERNET, **overrides)
    assert [blamed in text for text in warnings(run(ue))] == [True] * bool(blamed)


@pytest.mark.parametrize(("subscribed", "authorised", "blamed"), [("1G", "2G", None), ("2G", "1G", "SBI N15")])
def test_the_pcf_has_the_last_word_on_the_ue_ambr(subscribed, authorised, blamed):
    ue = ChainUe(Trace())
    with ue.trace.capturing("N2"):
        ue.register()
    core = sbi.Core(ue.trace, IMSI)
    core.register(*({"ue_ambr_dl": rate, "ue_ambr_ul": "1G"} for rate in (subscribed, authorised)))
    ue.core.reconnect()
    report = run(ue, ("establish", 1, "internet", INTERNET))
    assert [blamed in text and "UE-AMBR" in text for text in warnings(report)] == [True] * bool(blamed)


def test_a_lower_ue_ambr_that_never_reaches_the_radio_side():
    ue = settled()
    ue.trace.wait(15)
    request = {
        "resourceUri": f"http://{sbi.PCF}/npcf-am-policy-control/v1/policies/0001-0",
        "ueAmbr": sbi.ambr_json(INTERNET),
    }
    ue.core.exchange("N15", (sbi.PCF, AMF), "POST /callbacks/0001-0/update", request)
    (text,) = warnings(run(ue, ("disconnect",)))
    assert "UE-AMBR (DL/UL) changes to 1 Gbps/500 Mbps in SBI N15" in text


@pytest.mark.parametrize("interfaces", [["N11"], ["N11", "N2"]])
def test_differing_qfis_are_told_once(interfaces):
    ue = ChainUe(Trace(interfaces))
    setup = ue.setup

    def with_another_flow(session, **more):
        ue.sessions[session][2] = VOICE
        return setup(session, **more)

    ue.setup = with_another_flow
    report = run(ue, ("establish", 1, "internet", INTERNET))
    assert warnings(report) == ["PDU session 1 has QFI 1 in NAS, but 1, 2 in NGAP: the SMF (192.0.2.7) wrote both"]


def test_nudr_counts_only_where_n10_is_absent():
    def subscribed(with_n10):
        ue = ChainUe(Trace())
        ue.core.subscribe = lambda **_: None
        n10 = sbi.Http2Connection(ue.trace, "N10", SMF, sbi.UDM)
        stream = with_n10 and n10.request("GET", f"/nudm-sdm/v2/imsi-{IMSI}/sm-data")
        answers = [
            [{"singleNssai": {"sst": 1}, "dnnConfigurations": {"internet": {"5gQosProfile": {"5qi": qci}}}}]
            for qci in (8, 9)
        ]
        line = f"GET /nudr-dr/v1/subscription-data/imsi-{IMSI}/00101/provisioned-data/sm-data"
        ue.core.exchange("Nudr", (sbi.UDM, "192.0.2.26"), line, status=200, answer=answers[0])
        if with_n10:
            n10.respond(stream, 200, answers[1])
        (bearer,) = run(ue, ("establish", 1, "internet", INTERNET)).bearers
        return bearer.subscribed.qci, [event.interface for event in bearer.history if event.role == "subscribed"]

    assert (subscribed(False), subscribed(True)) == ((8, ["Nudr"]), (9, ["N10"]))


def test_a_rule_that_gets_no_flow():
    ue = settled()
    ue.core.install(1, "voice", VOICE, MEDIA)
    assert codes(run(ue, ("disconnect",)), "warning") == ["mismatch.bearer"]


def test_a_rule_may_name_an_earlier_decision_but_not_a_refused_one():
    core = with_a_policy()
    core.notify(1, {"qosDecs": {"q": sbi.qos_json(VOICE)}})
    request = {"smPolicyDecision": {"qosDecs": {"q": {"gbrDl": "1 Mbps"}}}}  # known by its path alone
    core.exchange("N7", (sbi.PCF, SMF), "POST /callbacks/0001-1/update", request, status=400, answer={"cause": "NO"})
    core.notify(1, {"pccRules": {"voice": {"refQosData": ["q"]}}})
    report = report_of(core.trace)
    assert rows(report, "qci", "gbr_dl") == [(9, None), (1, 41 * K)]
    assert warnings(report) == [
        "refused by the SMF (192.0.2.7) in SBI N7 SM Policy Update Notification Response: NO (HTTP 400)"
        " (PDU session 1, DNN ims); the request is POST /callbacks/0001-1/update"
    ]


def test_a_partial_success_refuses_only_the_rules_that_it_names():
    core = with_a_policy()
    decision = {
        "pccRules": {name: {"refQosData": [name]} for name in "av"},
        "qosDecs": {"a": sbi.qos_json(VOICE), "v": sbi.qos_json(VOICE | {"qci": 2})},
    }
    answer = [{"ruleReports": [{"pccRuleIds": ["v"], "ruleStatus": "INACTIVE", "failureCode": "RES_LIM"}]}]
    core.exchange(
        "N7", (sbi.PCF, SMF), "POST /callbacks/0001-1/update", {"smPolicyDecision": decision}, None, 200, answer
    )
    report = report_of(core.trace)
    assert rows(report, "qci") == [(9,), (1,)]
    assert ["rule v: RES_LIM (PDU session 1" in text for text in warnings(report)] == [True]


@pytest.mark.parametrize(
    ("change", "expected"),
    [({"gbr_dl": "42k"}, ["rate.gbr_above_mbr"]), ({"qci": 50}, ["qci.reserved"]), ({"qci": 86}, [])],
)
def test_the_values_of_a_rule_are_checked(change, expected):
    core = with_a_policy()
    core.install(1, "voice", VOICE | change)
    assert codes(report_of(core.trace)) == expected


def test_a_non_gbr_rule_keeps_its_cap():
    """TS 23.503 6.3.1: the MBR is that of the rule's own traffic."""
    core = with_a_policy()
    core.install(1, "video", {"qci": 9, "mbr_dl": "1M"})
    (bearer,) = report_of(core.trace).bearers
    assert (bearer.qos.mbr_dl, bearer.rules[0].qos.mbr_dl) == (None, M)


@pytest.mark.parametrize(
    "change",
    [
        {"qosDecs": {"video": {"maxbrDl": None}}},
        {"pccRules": {"video": {"refQosData": ["q"]}}, "qosDecs": {"q": {"5qi": 9}}},
    ],
)
def test_a_cap_that_is_lifted_does_not_stay(change):
    core = with_a_policy()
    core.install(1, "video", {"qci": 9, "mbr_dl": "1M"})
    core.notify(1, change)
    report = report_of(core.trace)
    assert not report.bearers[0].rules[0].qos.mbr_dl and not report.findings


def test_null_takes_a_rate_out_of_a_decision():
    core = with_a_policy()
    core.notify(1, {"qosDecs": {"q": sbi.qos_json({"qci": 9, "mbr_dl": "1M", "mbr_ul": "1M"})}})
    core.notify(1, {"qosDecs": {"q": {"maxbrDl": None}}})
    core.notify(1, {"pccRules": {"video": {"refQosData": ["q"]}}})
    (rule,) = report_of(core.trace).bearers[0].rules
    assert (rule.qos.mbr_dl, rule.qos.mbr_ul) == (None, M)


def test_a_rule_may_get_a_new_precedence_alone():
    core = with_a_policy()
    core.install(1, "voice", VOICE, MEDIA)
    core.notify(1, {"pccRules": {"voice": {"precedence": 20}}})
    assert [each.precedence for each in report_of(core.trace).bearers[1].filters] == [20]


def test_a_failed_rule_does_not_come_back_with_a_change_of_its_decision():
    core = with_a_policy()
    core.notify(1, {"pccRules": {name: {"refQosData": ["q"]} for name in "ab"}, "qosDecs": {"q": sbi.qos_json(VOICE)}})
    core.report_failure(1, "b")
    core.change_decision(1, "q", rates("80k"))
    voice = report_of(core.trace).bearers[1]
    assert ([rule.name for rule in voice.rules], voice.qos.gbr_dl) == (["a"], 80 * K)


def test_too_many_rules_are_a_limit_of_ours(monkeypatch):
    monkeypatch.setattr(limits, "RULES_PER_POLICY", 1)
    core = with_a_policy()
    core.notify(1, {"pccRules": {"a": {}, "b": {}}})
    assert codes(report_of(core.trace)) == ["capture.limit"]


def test_a_conditional_session_rule_is_not_taken_for_the_one_in_force():
    ue = settled()
    ue.core.notify(1, {"sessRules": {"night": {"authSessAmbr": sbi.ambr_json(ambr("1M", "1M")), "refCondData": "c"}}})
    assert not warnings(run(ue, ("disconnect",)))


@pytest.mark.parametrize(
    ("status", "cause", "severity"),
    [(504, "UE_NOT_REACHABLE", "warning"), (409, "TEMPORARY_REJECT_HANDOVER_ONGOING", "note")],
)
def test_an_http_error_refuses_what_the_request_carried(status, cause, severity):
    ue = settled(["N11"])
    exchange = ue.core.exchange
    ue.core.exchange = lambda *said, **_: (
        exchange(*said[:5], status, {"error": {"cause": cause}}) if "n1-n2" in said[2] else None
    )
    report = run(ue, ("add_flow", 1, 2, VOICE))
    assert [(each.severity, cause in each.text) for each in report.findings] == [(severity, True)]
    assert rows(report)[1][1] != "active"


def test_a_refused_context_is_one_finding_with_both_causes():
    core = sbi.Core(Trace(), IMSI)
    request = {"supi": core.supi, "pduSessionId": 1, "dnn": "x", "n1SmMsg": {"contentId": "n"}}
    answer = {"error": {"cause": "DNN_DENIED"}, "n1SmMsg": {"contentId": "n"}}
    asked, refused = (
        {"n": (sbi.NAS, bytes(message))}
        for message in (
            NAS.PduSessionEstablishmentRequest(session=1, pti=1),
            NAS.PduSessionEstablishmentReject(session=1, pti=1, cause=27),
        )
    )
    core.exchange("N11", (AMF, SMF), "POST /nsmf-pdusession/v1/sm-contexts", request, asked, 403, answer, refused)
    (only,) = report_of(core.trace).findings
    assert "missing or unknown DNN (#27), DNN_DENIED (HTTP 403)" in only.text


@pytest.mark.parametrize("interfaces", [["N11"], None])
def test_an_error_does_not_undo_the_release_of_a_context(interfaces):
    ue = settled(interfaces)
    ue.core.release_context = lambda session: ue.core.exchange(
        "N11", (AMF, SMF), f"POST {ue.core.context(session)}/release", {}, status=404
    )
    report = run(ue, ("deregister",))
    assert (rows(report), codes(report, "note"), warnings(report)) == ([(1, "released")], ["request.refused"], [])


def test_the_late_release_of_an_old_context_leaves_the_new_session():
    ue = settled(["N11"])
    old = ue.core.context(1)
    ue.core._reference = lambda session: "new"
    ue.establish(1, "internet", INTERNET)
    ue.core.exchange("N11", (AMF, SMF), f"POST {old}/release", {})
    assert rows(run(ue)) == [(1, "released"), (1, "active")]


def test_two_pcfs_may_give_the_same_reference():
    trace = Trace()
    cores = [sbi.Core(trace, f"0010100000{number}0001") for number in (1, 2)]
    path = "/npcf-smpolicycontrol/v1/sm-policies"
    for core, pcf in zip(cores, (sbi.PCF, "192.0.2.99"), strict=True):
        request = {"supi": core.supi, "pduSessionId": 1, "dnn": "x"}
        answer = {"sessRules": {"1": {"authDefQos": {"5qi": 9}}}}
        core.exchange("N7", (SMF, pcf), f"POST {path}", request, None, 201, answer, location=f"{path}/1")
    cores[0].exchange("N7", (SMF, sbi.PCF), f"POST {path}/1/delete", {})
    assert rows(report_of(trace), "state") == [("released",), ("active",)]


def test_a_home_smf_gives_changes_and_ends_flows():
    core = sbi.Core(Trace(), IMSI)
    core.create_home_session(
        5, "ims.5gc.mnc001.mcc001.3gppnetwork.org", ADDRESS, INTERNET, bytes.fromhex("01000631310101ff01")
    )
    rates_ = dict.fromkeys(("maxFbrUl", "maxFbrDl", "guaFbrUl", "guaFbrDl"), "41 Kbps")
    flows = [{"qfi": qfi, "qosFlowProfile": {"5qi": 1, "gbrQosFlowInfo": rates_}} for qfi in (2, 3)]
    request = {"requestIndication": "NW_REQ_PDU_SES_MOD", "qosFlowsAddModRequestList": flows}
    answer = {"qosFlowsFailedtoAddModList": [{"qfi": 3, "cause": "INSUFFICIENT_UP_RESOURCES"}]}
    core.exchange("N16", (sbi.HOME_SMF, SMF), "POST /callbacks/0001-5/modify", request, None, 200, answer)
    core.exchange("N16", (SMF, sbi.HOME_SMF), "POST /nsmf-pdusession/v1/pdu-sessions/0001-5/release", {})
    report = report_of(core.trace)
    assert rows(report, "apn", "id", "state", "gbr_dl") == [
        ("ims", 1, "released", None),
        ("ims", 2, "released", 41 * K),
        ("ims", 3, "rejected", 41 * K),
    ]
    assert codes(report) == ["request.refused"]


def test_a_bad_member_costs_only_itself():
    core = sbi.Core(Trace(), IMSI)
    core.open_policy(1, "ims", "not an address", INTERNET, INTERNET)
    core.notify(1, {"sessRules": {"1": {"authSessAmbr": {"uplink": "string", "downlink": "5 Mbps"}}}})
    report = report_of(core.trace)
    assert rows(report, "address", "ambr_dl", "ambr_ul") == [(None, 5 * M, 500 * M)]
    assert ["'string', which is not a bit rate" in each.text for each in found(report, "message.malformed")] == [True]


def test_other_http_is_counted_and_unread_sbi_is_plain_tcp():
    core = sbi.Core(Trace(), IMSI)
    core.exchange("NRF", (SMF, sbi.UDM), "GET /nnrf-disc/v1/nf-instances", status=200, answer={})
    core.open_policy(1, "ims", ADDRESS, INTERNET, INTERNET)
    summary = report_of(core.trace).summary
    assert (summary.other["HTTP"], summary.messages) == (2, {"sbi": 2})
    old = analysed([bytes(core.trace)], Options(unread=frozenset({"sbi"})))
    assert (old.summary.other, old.bearers) == ({"TCP": len(core.trace.frames)}, [])


def test_a_fault_in_a_reader_costs_only_its_stream(monkeypatch):
    monkeypatch.setattr(Http2Reader, "read", lambda *_: 1 / 0)
    report = report_of(settled().trace)
    assert rows(report) == [(1, "active")]
    assert all("ZeroDivisionError" in text for text in warnings(report)) and warnings(report)


@pytest.mark.needs("tshark")
def test_wireshark_reads_the_whole_chain_as_we_do():
    path = CAPTURES / "sbi.pcap"
    theirs = tshark(
        path, "frame.number", where='ngap.guaranteedFlowBitRateDL == 41000 || json.value.string == "41 Kbps"'
    )
    call = next(bearer for bearer in analyze(path).bearers if bearer.qos.qci == 1)
    ours = {event.frame for event in call.history if event.qos.gbr_dl == 41 * K and event.protocol != "pfcp"}
    assert ours == {int(frame) for (frame,) in theirs} and len(ours) == 3
    assert call.requested.mbr_dl == 38 * K
