import json
import re

import pytest

from dissectors.model.filters import Filter
from dissectors.model.values import Finding, Qos, Rule
from dissectors.output.anonymize import Anonymizer
from dissectors.output.verdicts import Failure, Verdict
from tests.output.samples import detailed


def test_every_key_and_text_is_covered():
    report, name = detailed(), "ue_4915112345678.pcap"
    report.summary.files.append(name)
    bearer = report.bearers[0]
    bearer.end = bearer.end._replace(file=name, cause="Error Indication from 198.51.100.9")
    bearer.rules = [Rule(f"for-{bearer.imsi}", Qos())]
    parts = {"remote_address": "198.51.100.7/32", "source_mac": "02:00:5e:00:53:01", "other_components": "ffc6336407"}
    bearer.filters = [Filter(1, "both", 1, tuple(parts.items()))]
    text = f"{bearer.filters[0].text()}; GUTI 01-02 at {bearer.address} is unknown to 2001:db8::7 (frame 3 of {name})"
    report.findings = [Finding("request.refused", "warning", 1, text, name, subscriber="GUTI 01-02")]
    Anonymizer().report(report)
    assert not re.search(
        r"00101\d{10}|49151|198\.51|192\.0\.2|203\.0|2001:|GUTI|5e:00|c63364", json.dumps(report.to_dict())
    )
    assert bearer.end.cause == f"Error Indication from {bearer.tunnels[0].address}"
    assert f"at {bearer.address} is unknown to {bearer.tunnels[1].address} (" in report.findings[0].text


@pytest.mark.parametrize(
    "text",
    [
        "see TS 24.501 6.4.1.3",
        "at 22:13:20.005: late",
        "1.048576/1.048576 Gbps",
        "4000000000000 bit/s",
        "cause: bad",
        "0.0.0.0/0",
    ],
)
def test_what_only_looks_like_an_address_stays(text):
    assert Anonymizer().text(text) == text


@pytest.mark.parametrize("address", ["::1", "fe80::", "2001:db8:0:1:2:3:4:5", "10.0.0.1"])
def test_addresses_in_a_text(address):
    assert Anonymizer().text(f"to {address}: lost ({address}/64), {address}.") == "to node-1: lost (node-1/64), node-1."


def test_a_phone_number_in_a_rule_name_is_hidden_in_texts_as_in_the_rule():
    report = detailed()
    report.bearers[0].rules = [Rule("voice_4915112345678", Qos())]
    text = "rule voice_4915112345678: 4000000000000 bit/s"
    report.findings = [Finding("request.refused", "warning", 1, text, None)]
    Anonymizer().report(report)
    name = report.bearers[0].rules[0].name
    assert name.startswith("voice_subscriber-")
    assert report.findings[0].text == f"rule {name}: 4000000000000 bit/s"


@pytest.mark.parametrize(
    ("name", "secret"),
    [
        ("0010100000000011", "00101"),
        ("1555555014220261224", "555"),
        ("x+1-555-555-0142", "0142"),
        ("call 555 0142", "0142"),
        ("v6-2001_db8_1_2__1", "db8"),
        ("qci1_203_0_113_21", "21"),
        ("ue-5-203-0-113-21", "21"),
    ],
)
def test_an_identity_in_a_rule_name_is_hidden_however_it_is_written(name, secret):
    report = detailed()
    report.bearers[0].msisdn, report.bearers[0].rules = "15555550142", [Rule(name, Qos())]
    Anonymizer().report(report)
    assert secret not in report.bearers[0].rules[0].name


def test_a_short_phone_number_is_hidden_in_a_failed_expectation():
    report, anonymizer = detailed(), Anonymizer()
    report.bearers[0].msisdn = "038713"
    anonymizer.report(report)
    verdict = anonymizer.verdict(Verdict("rule", 1, [Failure("msisdn is 038713")]))
    assert verdict.failures[0].text == "msisdn is subscriber-1"
