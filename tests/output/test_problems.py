"""One problem for one cause, with what a ticket needs."""

import io
import json

import pytest

from captures.lab import gtp, sbi
from captures.lab.chain import MEDIA, ChainUe
from captures.lab.eps import DOWN, PGW, SGW, UP, Ue, ambr, bearer_qos, rates
from captures.lab.fivegs import AMF, Ue5gs
from captures.lab.pfcp import SMF, UPF, pfcp_ie
from captures.lab.policy import Policy
from captures.lab.trace import Trace
from captures.lab.traffic import SERVER, Tunnel, datagrams, send
from dissectors import analyze
from dissectors.output.table import table_lines
from dissectors.output.text import write_lines
from scapy_layers.nas.layers import NAS
from scapy_layers.nas.tft import PacketFilter, Tft
from tests.scenes import INTERNET, VOICE, attached, in_a_call, later, registered
from tests.support import CAPTURES, FAULTS, VOLTE, codes, report_of, rows

CELLS = CAPTURES / "cells.pcap"


def chains(report):
    """The code and the role of each problem that is no note, then those of its consequences."""
    return [
        [(each.code, each.node and each.node.role) for each in (problem, *problem.consequences)]
        for problem in report.problems
        if problem.severity != "note"
    ]


def prose(text):
    return " ".join(text.split())


def test_a_problem_has_all_that_a_ticket_needs():
    report = analyze(CELLS)
    (problem,) = report.to_dict()["problems"]
    assert problem == {
        "code": "request.refused",
        "severity": "warning",
        "node": {"role": "eNodeB", "address": "192.0.2.103"},
        "text": "The eNodeB (192.0.2.103) refuses the E-RAB setup request: radio resources not available (radio network)."
        " 3 times, for 3 subscribers, 2023-11-14 22:13:24 to 22:13:40 UTC."
        f" First in frame {report.findings[0].frame}, 001010000000002, bearer 6: S1AP E-RAB setup response answers"
        f" frame {report.findings[0].frame - 1}, which has QCI 1, ARP 2, MBR=GBR 41/41 kbps (APN internet)."
        " See TS 36.413 9.2.1.3.",
        "subscribers": 3,
        "findings": [0, 1, 2],
        "consequences": [],
    }


@pytest.mark.parametrize("capture", sorted(CAPTURES.glob("*.pcap")), ids=lambda path: path.stem)
def test_each_finding_is_in_one_problem_and_the_worst_and_widest_come_first(capture, qoshark):
    report = qoshark(capture, "--format=json").json
    assert report == json.loads(json.dumps(analyze(capture).to_dict()))
    assert sorted(index for each in report["problems"] for index in each["findings"]) == list(
        range(len(report["findings"]))
    )
    ranks = [
        (["error", "warning", "note"].index(each["severity"]), -each["subscribers"]) for each in report["problems"]
    ]
    assert ranks == sorted(ranks)


def test_values_do_not_part_a_problem_and_nodes_and_causes_do():
    trace = Trace()
    for number, rate in enumerate((17, 97), 1):
        Ue(trace, number).attach({"qci": 9, **ambr(f"{rate}G", "5G")}, nas=ambr(f"{rate}M", "5M"))
    Ue(trace, 3).attach(nas=ambr("100M", "200M"))
    for number in (4, 5):
        Ue(trace, number, enb=f"192.0.2.{100 + number}").attach().add_bearer(6, 5, VOICE, refused_by="radio")
    found = [(each.node.address, len(each.findings)) for each in report_of(trace).problems if each.severity != "note"]
    assert found == [("192.0.2.2", 2), ("192.0.2.2", 1), ("192.0.2.104", 1), ("192.0.2.105", 1)]


def test_a_cause_that_names_its_rule_or_its_subscriber_is_still_one():
    trace = Trace()
    for number in (1, 2):
        core = sbi.Core(trace, f"00101000000000{number}")
        core.open_policy(1, "ims", f"203.0.113.{number}", INTERNET, INTERNET)
        core.install(1, f"call-{number}", VOICE, MEDIA)
        core.report_failure(1, f"call-{number}")
        line, answer = f"GET /nudm-sdm/v2/{core.supi}/sm-data", {"detail": f"{core.supi} is unknown"}
        core.exchange("N10", (SMF, sbi.UDM), line, status=404, answer=answer)
    assert sorted((each.statement().rpartition(": ")[2], each.subscribers) for each in report_of(trace).problems) == [
        ("HTTP 404", 2),
        ("RES_ALLO_FAIL", 2),
    ]


def ask_the_user_plane(ue, cause=None, number=1):
    """A gateway that is SGW and PGW in one. Its request names no subscriber."""
    body = pfcp_ie(57, b"\2", number.to_bytes(8), gtp.packed(SGW))
    ue.trace.udp(
        "N4", SGW, UPF, 8805, b"\x21\x32" + (12 + len(body)).to_bytes(2) + bytes(8) + number.to_bytes(3) + b"\0" + body
    )
    if cause:
        header = b"\x21\x33\0\x11" + number.to_bytes(8) + number.to_bytes(3) + b"\0"
        ue.trace.udp("N4", UPF, SGW, 8805, header + pfcp_ie(19, bytes([cause])))


def ask_for_a_session(ue):
    own = gtp.f_teid(10, ue.s11.access, ue.s11.access_teid)
    ue.s11.ask(UP, 32, gtp.imsi(ue.imsi), gtp.apn("internet"), own, gtp.context(gtp.ebi(5)), teid=0)


def failing_user_plane(cause, ues=3):
    trace = Trace()
    for number in range(1, ues + 1):
        ue = Ue(trace, number)
        ask_for_a_session(ue)
        for _ in range(1 if cause else 2):
            ask_the_user_plane(ue, cause, number)
            trace.wait(2)
        trace.wait(2)
        ue.s11.send(DOWN, 33, gtp.cause(100))
    return later(ue)


def test_a_dead_user_plane_and_the_refusals_that_follow_are_one_problem():
    report = failing_user_plane(None)
    assert chains(report) == [[("request.unanswered", "PGW-U"), ("request.refused", "PGW-U")]]
    (problem,) = report.problems
    assert (problem.subscribers, len(problem.findings)) == (3, 6)
    assert (
        "Then the SGW (192.0.2.3) refuses the Create Session Request: remote peer not responding (#100) (3"
        in problem.text
    )


def test_a_refusal_that_is_passed_on_late_is_one_problem_of_one_subscriber():
    report = failing_user_plane(66, ues=1)
    assert chains(report) == [[("request.refused", "PGW-U")]] and rows(report, "imsi", "state") == [
        ("001010000000001", "rejected")
    ]
    assert "as remote peer not responding" in report.problems[0].text


def test_a_nameless_failure_is_not_given_to_one_of_two_that_fit():
    trace = Trace()
    first, second = Ue(trace, 1), Ue(trace, 2)
    ask_for_a_session(first)
    ask_for_a_session(second)
    ask_the_user_plane(first, 66)
    assert [found.subscriber for found in later(first).findings if found.code == "request.refused"] == ["PFCP session"]


def test_a_consequence_whose_cause_is_ignored_is_a_problem_itself():
    assert chains(failing_user_plane(None).without({"request.unanswered"})) == [[("request.refused", "PGW-U")]]


def test_a_wrong_value_is_a_problem_of_the_node_that_sent_it_first():
    ue = attached()
    ue.add_bearer(6, 5, {"qci": 1, **rates("64k", "128k")}, refused_by="radio")
    above = "rate.gbr_above_mbr"
    ((first, *rest),) = chains(later(ue))
    assert first == (above, "PGW") and set(rest) == {(above, "SGW"), (above, "MME"), ("request.refused", "eNodeB")}


@pytest.mark.parametrize(
    ("refused_by", "expected"),
    [
        ("ue", [[("filter.invalid", "PGW"), ("request.refused", "UE")]]),
        ("radio", [[("filter.invalid", "PGW")], [("request.refused", "eNodeB")]]),  # it does not read NAS
    ],
)
@pytest.mark.parametrize("view", [(), ("S1",)])
def test_a_faulty_filter_is_the_gateways_and_explains_only_the_refusal_of_the_ue(refused_by, expected, view):
    ue = attached(*view)
    ue.tft = lambda: Tft(filters=[PacketFilter(direction="downlink", protocol=17)])
    ue.add_bearer(6, 5, VOICE, refused_by=refused_by)
    assert [each for each in chains(later(ue)) if each[0][0] != "mismatch.bearer"] == expected


def test_a_filter_that_the_mme_spoils_is_the_mmes():
    ue = attached("S1", "S11")
    tfts = iter([ue.tft(), Tft(filters=[PacketFilter(direction="downlink", protocol=17)])])
    ue.tft = lambda: next(tfts)
    ue.add_bearer(6, 5, VOICE)
    assert [("mismatch.filter", "MME"), ("filter.invalid", "MME")] in chains(later(ue))


def test_a_filter_that_matches_nothing_may_come_from_a_policy_that_the_capture_lacks():
    ue = attached("S1")
    ue.tft = lambda: Tft(filters=[PacketFilter(direction="uplink", local_address="198.51.100.77/32")])
    ue.add_bearer(6, 5, VOICE)
    assert "PGW, or another node on the way, sends a faulty packet filter" in later(ue).problems[0].text


def test_a_refusal_that_names_the_ue_is_not_the_mmes():
    ue = attached("S11")
    ue.add_bearer(6, 5, VOICE, refused_by="ue")
    report = later(ue)
    assert chains(report) == [[("request.refused", "UE")]]
    assert [each.passed_on for node in report.nodes for each in node.causes] == [True]


def test_a_gateway_that_takes_a_miscoded_request_as_it_is_shares_its_problem():
    ue = Ue(Trace())
    policy, wrong = Policy(ue.trace, ue.imsi), {"qci": 9, **ambr("200G", "100G")}
    ue.begin_attach()
    policy.subscribe(("500G", "500G"), internet=INTERNET)
    send_up = ue.s11.ask

    def ask(*message, **more):
        send_up(*message, **more)
        if message[1] == 32:
            policy.open_session("internet", ue.address(5), INTERNET)

    ue.s11.ask, ue.ue_ambr = ask, ("500G", "500G")
    assert chains(later(ue.finish_attach(wrong))) == [[("mismatch.rate", "MME"), ("mismatch.rate", "PGW")]]


def test_what_a_node_makes_of_an_ie_of_the_wrong_length_follows_from_it():
    tunnel = gtp.Tunnel(Trace(), "Gn", SGW, 1, PGW, 2, version=1)
    short = bytes.fromhex("1b931f7396fefe742b1040004000")  # it lacks its ARP octet
    tunnel.ask(UP, 16, gtp.v1_ie(17, bytes([0, 0, 0, 1])), gtp.v1_ie(20, b"\5"), gtp.v1_ie(135, short), teid=0)
    tunnel.send(DOWN, 17, gtp.v1_ie(1, b"\x80"), gtp.v1_ie(135, bytes(12)))
    ((first, *rest),) = chains(report_of(tunnel.trace))
    assert first == ("ie.length", "SGSN") and ("rate.reserved", "GGSN") in rest


def test_a_value_that_stays_follows_from_the_refusal_of_its_change():
    ue = registered()
    lower = ambr("1M", "1M")
    ue.user_plane(1).update(1, lower, cause=73)
    ue.modify(1, {"ambr": {"ambr_dl": 10**6, "ambr_ul": 10**6}}, {}, **lower)
    assert chains(later(ue)) == [[("request.refused", "UPF"), ("mismatch.rate", "SMF")]]


def test_traffic_above_a_limit_follows_from_the_wrong_limit_that_its_enforcer_got():
    ue = Ue5gs(Trace()).register().establish(1, "internet", {"qci": 9, **ambr("64k", "64k")}, upf=ambr("64M", "64M"))
    hop = Tunnel(UPF, ue.gnb, ue.teid(1), qfi=1)
    send(ue.trace, [hop], datagrams(SERVER, "203.0.113.17", 1000), 400_000, 5)
    assert chains(report_of(ue.trace)) == [[("mismatch.rate", "SMF"), ("usage.above_limit", "UPF")]]
    assert len(chains(analyze(CAPTURES / "throttled.pcap"))) == 2  # there only the UE was told a wrong one


def test_a_drop_follows_from_the_silence_before_it():
    ue = in_a_call("S11")
    ue.s11.ask(DOWN, 97, gtp.context(gtp.ebi(6), bearer_qos(VOICE | rates("32k"))))
    for _ in range(2):
        ue.trace.wait(3)
        ue.s11.send(DOWN, 97, gtp.context(gtp.ebi(6), bearer_qos(VOICE | rates("32k"))))
    ue.s11.ask(DOWN, 99, gtp.ebi(6, 1), gtp.cause(13))
    ue.s11.send(UP, 100, gtp.cause())
    assert chains(later(ue)) == [[("request.unanswered", "MME"), ("bearer.dropped", "SGW")]]


def test_the_amf_is_not_silent_while_it_waits_for_the_gnb():
    ue = ChainUe(Trace(["N2", "N11"]))
    ue.register()
    ue.establish(1, "internet", INTERNET).disconnect()
    ue.trace.wait(20)
    ue.done = lambda session: pytest.fail("the gNB does not answer")
    ue.n2(
        "Initial UE message",
        {"ran_ue_id": ue.ids["ran_ue_id"]},
        nas=ue.protected(NAS.ServiceRequest5gs(identity_5gs=b"\xf4" + ue.guti[-6:]), UP, 1),
    )
    ue.n2("Initial context setup request", sessions=[ue.setup(1)])
    assert chains(later(ue)) == [[("request.unanswered", "gNB")]]


def test_an_http_error_for_a_part_is_the_amfs():
    ue = ChainUe(Trace(["N11"]))
    ue.register()
    ue.establish(1, "internet", INTERNET).trace.wait(20)
    command = bytes(NAS.PduSessionModificationCommand(session=1, **ambr("1M", "1M")))
    request = {"n1MessageContainer": {"n1MessageContent": {"contentId": "nas"}}, "pduSessionId": 1}
    line = f"POST /namf-comm/v1/ue-contexts/{ue.core.supi}/n1-n2-messages"
    ue.core.exchange("N11", (SMF, AMF), line, request, {"nas": (sbi.NAS, command)}, 404, {"cause": "CONTEXT_NOT_FOUND"})
    report = later(ue)
    assert chains(report) == [[("request.refused", "AMF")]] and f"the request is {line}" in report.problems[0].text


def test_the_refusal_of_a_downlink_data_notification_is_left_out():
    ue = attached()
    ue.s11.ask(DOWN, 176)
    ue.s11.send(UP, 177, gtp.cause(115))
    assert codes(later(ue)) == []


@pytest.mark.parametrize(
    ("address", "is_released", "words"),
    [
        ("198.51.100.1", False, "198.51.100.1, which no session in the capture has"),
        ("203.0.113.17", False, "203.0.113.17, which the session on ims has"),
        ("203.0.113.17", True, "203.0.113.17, which the session on ims had until frame"),
    ],
)
def test_a_refusal_of_media_says_who_has_the_address(address, is_released, words):
    ue = ChainUe(Trace())
    ue.register()
    ue.establish(1, "ims", INTERNET)
    if is_released:
        ue.release(1)
    for _ in range(2):
        ue.trace.wait(20)
        ue.core.ask_for_media("ims", address, "38 kbps", MEDIA, refusal="PDU_SESSION_NOT_AVAILABLE")
    (problem,) = later(ue).problems
    assert words in problem.text and "POST /npcf-policyauthorization/v1/app-sessions" in problem.text
    assert (len(problem.findings), problem.subscribers) == (2, 1)


def test_the_verdict_comes_first_and_a_clean_one_says_what_it_rests_on(qoshark, tmp_path):
    assert qoshark(CELLS).out.splitlines()[0] == "cells.pcap: 1 problem, for 3 of 12 subscribers"
    ue = Ue(Trace({"S1", "S11"}, acknowledges=True), ciphered=True).attach()
    del ue.trace.frames[4]  # the Security mode complete
    shown = prose(qoshark(ue.trace.write(tmp_path / "a.pcap"), "--ignore", "nas.ciphered").out)
    assert shown.startswith("a.pcap: no problem found ")
    assert (
        "Seen: S1 and S11, but no user traffic. Messages not read: 2 ciphered. The capture lacks frames on S1. 1 finding ignored."
        in shown
    )


def test_a_capture_with_no_bearers_is_not_called_clean(qoshark, tmp_path):
    (tmp_path / "a.pcap").write_bytes(bytes(Trace()))
    assert qoshark(tmp_path / "a.pcap").out.startswith("a.pcap: no bearers to check\n")


def test_requests_whose_answers_the_tap_lacks_give_no_clean_verdict(qoshark, tmp_path):
    trace = Trace({"S11"})
    for number in (1, 2):
        Ue(trace, number).create_session(5, "internet", INTERNET, INTERNET)
    del trace.frames[1::2]
    shown = prose(qoshark(trace.write(tmp_path / "a.pcap")).out)
    assert shown.startswith("a.pcap: no verdict") and "The answer to 2 requests may lie outside the capture." in shown


def test_notes_are_counted_unless_asked_for(qoshark):
    counted, listed = (prose(qoshark(CAPTURES / "throttled.pcap", *more).out) for more in ((), ("--notes",)))
    assert "2 notes: usage.at_limit (2). --notes lists them." in counted and "caps the downlink" not in counted
    assert (
        "note The PGW (192.0.2.4) caps the downlink at the APN-AMBR of 128 kbps and the APN-AMBR of 32 kbps." in listed
    )


def test_consequences_stand_under_their_cause():
    out = io.StringIO()
    write_lines(table_lines(failing_user_plane(None), 120), out)
    heads = [line[:25] for line in out.getvalue().splitlines() if "The " in line or "Then " in line]
    assert heads == ["warning  The PGW-U (192.0", "         Then the SGW (19"]


def test_the_history_has_each_finding_of_a_bearer(qoshark):
    assert prose(qoshark(CELLS, "--history").out).count("warning request.refused in frame") == 3


def test_a_report_shows_in_a_few_lines():
    lines = repr(analyze(FAULTS)).splitlines()
    assert len(lines) == 6 and lines[0].startswith("<Report faults.pcap: ") and lines[-1].endswith(" more>")
    assert repr(analyze(VOLTE)).startswith("<Report volte.pcap: no problem found\n")
