"""A ticket names a phone number or an address, and what is sent on must name neither."""

import json
import re

import pytest
from pandas import DataFrame

from captures.lab import gtp, sbi
from captures.lab.chain import MEDIA
from captures.lab.eps import DOWN, UP, Ue
from captures.lab.fivegs import Ue5gs
from captures.lab.gprs import Ms
from captures.lab.pfcp import UserPlane, pfcp_ie, qer_rates
from captures.lab.policy import GX, S6A, avp
from captures.lab.trace import Trace
from dissectors import analyze
from scapy_layers.identities import encode_digits
from scapy_layers.nas.layers import NAS
from tests.scenes import INTERNET, VOICE, WEB, attached, later, registered, warnings
from tests.support import CAPTURES, report_of, rows, tshark

CELLS, PHONE = CAPTURES / "cells.pcap", "15555550142"


def on_s6a():
    ue = attached()
    ue.policy.exchange(S6A, 316, True, [avp(1, ue.imsi)], [avp(1400, avp(701, encode_digits(PHONE)))])
    return ue.trace


def on_gx():
    ue = attached()
    ue.policy.exchange(GX, 272, True, [avp(416, 2), avp(443, avp(450, 0), avp(444, PHONE))], [])
    return ue.trace


def on_gn():
    ms = Ms(Trace({"Gn"}))
    ms._create(5, WEB, WEB, gtp.v1_ie(134, b"\x91" + encode_digits(PHONE)))
    return ms.trace


def on_n4():
    trace, imsi, phone = Trace(), encode_digits("001010000000001"), encode_digits(PHONE)
    user = pfcp_ie(141, b"\7", b"\x08", imsi, b"\x08", bytes(8), bytes([len(phone)]), phone)
    qer = pfcp_ie(7, pfcp_ie(109, (1).to_bytes(4)), qer_rates(INTERNET))
    UserPlane(trace, 1).send(50, qer, user, pfcp_ie(113, b"\5"), pfcp_ie(257, b"\2\0\0\x7b"))
    return trace


def on_n7():
    core = sbi.Core(Trace(), "001010000000001")
    about = core._about
    more = {"gpsi": f"msisdn-{PHONE}", "pduSessionType": "IPV4V6", "sliceInfo": {"sst": 1, "sd": "FFFFFF"}}
    core._about = lambda *names: about(*names) | more
    core.open_policy(1, "ims", "203.0.113.17", INTERNET, INTERNET)
    return core.trace


@pytest.mark.parametrize(
    "trace", [on_s6a, on_gx, on_gn, on_n4, on_n7, lambda: Ue(Trace(), msisdn=PHONE).attach().trace]
)
def test_the_msisdn_is_read_on_each_interface(trace):
    assert rows(report_of(trace()), "msisdn") == [(PHONE,)]


@pytest.mark.needs("tshark")
@pytest.mark.parametrize("trace", [on_s6a, on_gn, on_n4])
def test_tshark_reads_the_same_msisdn(trace, tmp_path):
    assert tshark(trace().write(tmp_path / "a.pcap"), "e164.msisdn", where="e164.msisdn") == [[PHONE]]


def test_the_type_and_the_slice():
    assert rows(report_of(on_n4()), "session_type", "slice") == [("Ethernet", (2, "00007b"))]
    assert rows(report_of(on_n7()), "session_type", "slice") == [("IPv4v6", (1, None))]
    assert rows(report_of(registered().trace), "session_type", "slice") == [("IPv4", (1, None))]
    assert rows(report_of(attached("S11").trace), "session_type", "slice") == [("IPv4", None)]


def refused_in_5g():
    ue = Ue5gs(Trace()).register()
    request = NAS.PduSessionEstablishmentRequest(session=3, pti=1, session_type=3)
    ue.n2("Uplink NAS transport", nas=NAS.UlNasTransport5gs(sm=request, session=3, dnn="ims", s_nssai=b"\1\0\0\2"))
    ue.nas(DOWN, NAS.PduSessionEstablishmentReject(session=3, pti=1, cause=38))
    return ue


def test_a_refused_session_has_a_row_and_its_refusal_what_was_asked_for(qoshark, tmp_path):
    report = later(refused_in_5g())
    assert rows(report, "session", "apn", "state", "session_type") == [(3, "ims", "rejected", "IPv4v6")]
    assert "(PDU session 3, DNN ims, IPv4v6, slice SST 1 SD 000002)" in warnings(report)[0][1]
    (tmp_path / "a.toml").write_text('[[bearer]]\nwhere.state = "rejected"\ncount = 0')
    assert qoshark(refused_in_5g().trace.write(tmp_path / "a.pcap"), "--expect", tmp_path / "a.toml").status == 1


def test_a_refused_pdn_connection_has_a_row_on_s1_alone():
    ue = attached("S1")
    ue.open_pdn(6, "typo", INTERNET, refusal=78)
    assert rows(later(ue), "apn", "state") == [("internet", "active"), ("typo", "rejected")]


def test_a_baseline_from_before_such_rows_still_passes(qoshark, tmp_path):
    refused_in_5g().trace.write(tmp_path / "a.pcap")
    qoshark("snapshot", tmp_path)
    baseline = json.loads((tmp_path / "a.qos.json").read_text())
    baseline |= {"subscribers": [], "findings": ["warning request.refused"]}
    (tmp_path / "a.qos.json").write_text(json.dumps(baseline))
    assert qoshark("check", tmp_path).status == 1
    baseline["covers"]["keys"].remove("is_refused_early")
    (tmp_path / "a.qos.json").write_text(json.dumps(baseline))
    assert qoshark("check", tmp_path).status == 0


@pytest.mark.parametrize(
    "option",
    [
        *(
            f"--msisdn={number}"
            for number in ("15555550106", "+1 (555) 555-0106", "001 555 555 0106", "0106", "tel:+15555550106")
        ),
        *("--address=203.0.113.101", "--address=203.0.113.96/28"),
    ],
)
def test_a_subscriber_is_found_as_a_ticket_names_it(option, qoshark, tmp_path):
    report = qoshark(CELLS, option, "--format=json").json
    assert [each["imsi"] for each in report["bearers"]] == ["001010000000006"] * 2
    assert [each["subscribers"] for each in report["problems"]] == [1]
    events = qoshark("events", CELLS, option, "--format=jsonl").out.splitlines()
    assert {json.loads(line)["imsi"] for line in events} == {"001010000000006"}
    assert qoshark("extract", CELLS, option, "-o", tmp_path / "a.pcapng").status == 0
    assert rows(analyze(tmp_path / "a.pcapng"), "msisdn") == [("15555550106",)] * 2


def test_any_address_in_the_ipv6_prefix_of_a_ue_finds_it(qoshark, tmp_path):
    ue = Ue(Trace({"S11"}))
    ue.s11.ask(UP, 32, gtp.imsi(ue.imsi), gtp.context(gtp.ebi(5)), teid=0)
    ue.s11.send(
        DOWN,
        33,
        gtp.cause(),
        gtp.ie(79, 3, 64, gtp.packed("2001:db8:0:7::1"), gtp.packed("203.0.113.9")),
        gtp.ie(72, bytes(7), 9),
    )
    path = ue.trace.write(tmp_path / "a.pcap")
    found = [
        len(qoshark(path, "--address", each, "--format=json").json["bearers"])
        for each in ("2001:db8:0:7:a::b", "203.0.113.9", "2001:db8:0:8::1")
    ]
    assert found == [1, 1, 0]


def test_an_address_finds_the_refusal_that_names_it(qoshark, tmp_path):
    core = sbi.Core(Trace(), "001010000000001")
    core.ask_for_media("ims", "198.51.100.1", "38 kbps", MEDIA, refusal="PDU_SESSION_NOT_AVAILABLE")
    path = core.trace.write(tmp_path / "a.pcap")
    assert [
        len(qoshark(path, "--address", each, "--format=json").json["problems"])
        for each in ("198.51.100.1", "198.51.100.2")
    ] == [1, 0]
    assert "198.51" not in qoshark(path, "--anonymize", "--format=html").out


@pytest.mark.parametrize("option", ["--msisdn=call me", "--msisdn=000", "--address=10.0.0", "--address=ims"])
def test_what_is_no_number_or_address_is_refused(option, qoshark, capsys):
    try:
        run = qoshark(CELLS, option)
        status, error = run.status, run.err
    except SystemExit as stop:
        status, error = stop.code, capsys.readouterr().err
    assert status == 2 and re.search("is no (phone number|IP address)", error)


def test_extract_needs_a_subscriber_and_says_which_option_matches_none(qoshark, tmp_path):
    assert "--imsi, --msisdn or --address" in qoshark("extract", CELLS, "-o", tmp_path / "a.pcapng").err
    run = qoshark("extract", CELLS, "--msisdn=0106", "--msisdn=0999", "-o", tmp_path / "a.pcapng")
    assert run.status == 0 and "--msisdn 0999 matches no subscriber" in run.err


@pytest.mark.parametrize(
    "options",
    [["--format=json"], ["--format=html"], ["--format=csv"], ["--history"], ["--nodes"], ["--summary"]],
    ids=str,
)
def test_anonymize_hides_numbers_and_addresses_also_in_the_names_of_rules(options, qoshark, tmp_path):
    ue = attached()
    ue.msisdn = PHONE
    ue.open_pdn(7, "ims", INTERNET)
    ue.policy.install(
        **{f"video for {PHONE}": VOICE, "ue-203_0_113_21": VOICE, "to 5550142": VOICE, "ip-203-0-113-21": VOICE}
    )
    ue.add_bearer(6, 5, VOICE)
    ue.policy.install(**{f"chat for +{PHONE} at 203_0_113_21": VOICE | {"qci": 2}})
    later(ue)
    path = ue.trace.write(tmp_path / "a.pcap")
    pattern = r"5550142|203.0.113|192\.0\.2|00101\d{10}"
    assert re.search(pattern, qoshark(path, *options).out)
    run = qoshark(path, "--anonymize", *options)
    assert not re.search(pattern, run.out + run.err)


def test_a_hidden_number_is_named_after_its_subscriber(qoshark):
    (bearer, *_) = qoshark(CELLS, "--anonymize", "--format=json").json["bearers"]
    assert bearer["msisdn"] == bearer["imsi"] == "subscriber-1"


def test_the_rows_are_those_of_the_csv_with_their_types(qoshark):
    frame = DataFrame(analyze(CELLS).rows())
    assert ",".join(frame.columns) == qoshark(CELLS, "--format=csv").out.splitlines()[0]
    assert frame[frame.state == "rejected"].gbr_dl.tolist() == [41_000] * 3 and frame.imsi[0] == "001010000000001"
