import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from captures.lab.trace import pcap
from dissectors import analyze
from dissectors.model.values import Bearer
from dissectors.regression.expectations import keys
from dissectors.regression.expectations.judging import judge
from dissectors.regression.expectations.kinds import NUMBER_OR_TEXT, RATE, Kind
from dissectors.regression.expectations.rules import read_expectations
from tests.output.samples import detailed
from tests.support import CAPTURES, VOLTE

VOICE = 'name = "voice"\nwhere = { apn = "ims", qci = 1 }\nexpect = { gbr_dl = ">= %s" }'


@pytest.fixture
def rule(tmp_path):
    def write(text, name="rules.toml"):
        (tmp_path / name).write_text(f"[[bearer]]\n{text}\n")
        return tmp_path / name

    return write


@pytest.fixture
def failures(rule):
    """Those of the bearer that has something in every key."""

    def judged(expect):
        path = rule(f'where = {{ imsi = "*0001", id = 5 }}\nexpect = {{ {expect} }}')
        (verdict,) = judge(read_expectations([path]), detailed())
        assert verdict.bearers == 1
        return verdict.failures

    return judged


@pytest.mark.parametrize(
    "expect",
    [
        'ambr_dl = "150 Mbps", qos.ambr_ul = 50_000_000',
        'ambr_dl = "> 0.1G and <= 150M"',
        'state = ["active", "Released"], apn = "INTER*", kind = "!= dedicated"',
        'arp = { priority = ">= 9", preemptable = true }',
        '"requested.ambr_dl" = "300M", requested.qci = 9',
        'views.nas-eps.qci = 9, views.pfcp = "absent", gbr_dl = ["absent", "0"]',
        'setup_seconds = "<= 55 ms", access = "non-3gpp"',
        'end = { normal = false, cause = "*emption" }',
        'tunnels = [{ teid = "0x4d2", direction = "uplink" }, { teid = 5 }]',
        'rules = { name = "throttle", mbr_dl = "16k" }, history = "present"',
        'history = [{ repeat = false }, { repeat = "absent" }]',
    ],
)
def test_what_holds(failures, expect):
    assert failures(expect) == []


@pytest.mark.parametrize(
    ("expect", "text", "frame"),
    [
        ('ambr_dl = "> 150M"', "ambr_dl is 150 Mbps, expected > 150 Mbps", 8),
        ('ambr_dl = "> 1M and < 2M"', "ambr_dl is 150 Mbps, expected > 1 Mbps and < 2 Mbps", 8),
        ('views.gtpv2.ambr_dl = "1G"', "views.gtpv2.ambr_dl is 150 Mbps, expected 1 Gbps", 7),
        ('requested.ambr_dl = "1G"', "requested.ambr_dl is 300 Mbps, expected 1 Gbps", 5),
        ('gbr_dl = "< 1G"', "gbr_dl is absent, expected < 1 Gbps", 8),
        ("linked_id = '!= 6'", "linked_id is absent, expected != 6", 1),
        ('state = ["active", "requested"]', "state is released, expected active or requested", 88),
        ('end = "absent"', "end is present, expected absent", 88),
        ("end.normal = true", "end.normal is false, expected true", 88),
        ('tunnels = { teid = 5, direction = "uplink" }', "tunnels: direction is downlink, expected uplink", 1),
        ('rules.name = "voice"', "rules has none with name voice", 1),
        ('history = { message = "Activate default*request", qci = 8 }', "history: qci is 9, expected 8", 8),
    ],
)
def test_a_failure_names_the_value_and_its_frame(failures, expect, text, frame):
    assert [(failure.text, failure.frame) for failure in failures(expect)] == [(text, frame)]


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("where = { qci = 2 }", 1),
        ("where = { qci = 2 }\ncount = 0", 0),
        ('where = { qci = 2 }\ncount = ">= 0"\nexpect = { id = 1 }', 0),
        ("where = { qci = 1 }\ncount = 2", 0),
        ("where = { qci = 1 }\ncount = [0, 1]", 1),
        ('where = { qci = 1 }\nexpect.filters = { protocol = 17, remote_address = "198.51.*" }', 0),
        ("where = { qci = 1 }\nexpect.filters = { protocol = 6 }", 1),
        ('expect = { system = "eps" }', 0),
        ("where.history = { qci = 1, repeat = false }\ncount = 0", 1),
        ("where.history = { qci = 1, repeat = true }\ncount = 0", 0),
        ("where = { qci = 1 }\nexpect.filters = { protocol = 17, match_all = false }", 0),
    ],
)
def test_how_many_bearers_must_match(qoshark, rule, text, status):
    assert qoshark(VOLTE, "--expect", rule(text)).status == status


def test_no_rule_is_met_where_nothing_was_read(qoshark, rule, tmp_path):
    (tmp_path / "a.pcap").write_bytes(pcap([(0, bytes(60))]))
    run = qoshark(tmp_path / "a.pcap", "--expect", rule('where = { state = "rejected" }\ncount = 0'))
    assert run.status == 1 and "no signalling message was read" in run.out


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("expect = { gbr_dll = 1 }", "rule 1: expect: there is no key 'gbr_dll': did you mean 'gbr_dl'?"),
        ("where = { end.normall = true }\ncount = 0", "end: there is no key 'normall'"),
        ("expect = { tunnels.tied = 1 }", "tunnels: there is no key 'tied'"),
        ("expekt = { qci = 1 }", "did you mean 'expect'?"),
        ('where = { state = "rejcted" }\ncount = 0', "is none of requested, active"),
        ('expect = { gbr_dl = "41 kB/s" }', "is not a rate"),
        ('expect = { gbr_dl = "=> 41k" }', "=> is no comparison"),
        ('expect = { apn = "> ims" }', "compares numbers"),
        ("expect = { imsi = 1010000000001 }", "put it in quotes"),
        ("expect = { apn = 2024-01-31 }", "2024-01-31 is not text"),
        ('expect = { tunnels.teid = "1e999" }', "not a number"),
        ("expect = { qci = true }", "not a number"),
        ("expect = { arp = 2 }", "keys of its own"),
        ("expect = { qci = [] }", "empty list"),
        ('expect = { gbr_dl = [">= 1M", "<= 2M"] }', "join them with 'and'"),
        ('expect = { state = ["!= rejected", "!= requested"] }', "join them with 'and'"),
        ("expect = {}", "at least one key"),
        ('name = "x"', "rule 1 (x): it states nothing"),
        ('count = "present"', "write a number"),
        ("count = 1\n[[baerer]]\ncount = 1", "no table 'baerer'"),
        ("expect = { gbr_dl = 41 kbps }", "is not TOML"),
    ],
)
def test_what_is_not_understood_is_an_error(qoshark, rule, text, said):
    run = qoshark(VOLTE, "--expect", rule(text))
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1) and said in run.err


@pytest.mark.parametrize(("content", "said"), [(None, "No such file"), (b"", "has no rule"), (b"\xd4\xc3", "not TOML")])
def test_a_file_with_no_rules_is_an_error(qoshark, tmp_path, content, said):
    if content is not None:
        (tmp_path / "a").write_bytes(content)
    run = qoshark("check", VOLTE, "--expect", tmp_path / "a")
    assert run.status == 2 and said in run.err


def unknown_keys(value, shape, path=""):
    if isinstance(value, list):
        return {name for item in value for name in unknown_keys(item, shape[0], path)}
    if value is None or not isinstance(value, dict):
        assert value is None or isinstance(shape, Kind), path
        return set()
    known = (unknown_keys(value[name], shape[name], f"{path}.{name}") for name in value if name in shape)
    return {f"{path}.{name}" for name in value if name not in shape}.union(*known)


def test_every_key_of_a_bearer_can_be_expected():
    reports = [detailed(), *map(analyze, CAPTURES.glob("*.pcap"))]
    assert unknown_keys([bearer.to_dict() for each in reports for bearer in each.bearers], [keys.BEARER]) == set()


def test_a_later_key_takes_one_line(failures, monkeypatch):
    plain, later = (
        Bearer.to_dict,
        {"ports": [{"remote": 5060}, {"remote": "5000-5010"}], "load": {"dl": {"peak": 9000}}},
    )
    monkeypatch.setattr(Bearer, "to_dict", lambda bearer: plain(bearer) | later)
    monkeypatch.setitem(keys.BEARER, "ports", [{"remote": NUMBER_OR_TEXT}])
    monkeypatch.setitem(keys.BEARER, "load", {"dl": {"peak": RATE}})
    expect = 'ports = [{ remote = ">= 5060" }, { remote = "5000-5010" }], load.dl.peak = "< 8k"'
    assert [failure.text for failure in failures(expect)] == ["load.dl.peak is 9 kbps, expected < 8 kbps"]


def test_every_format_tells_of_a_failure(qoshark, rule):
    line = "001010000000001, bearer 7 (ims): gbr_dl is 41 kbps, expected >= 64 kbps"
    for kind in ("table", "json", "csv", "html"):
        assert qoshark(VOLTE, "--format", kind, "--expect", rule(VOICE % "41 kbps")).status == 0
        run = qoshark(VOLTE, "--format", kind, "--expect", rule(VOICE % "64 kbps"))
        assert run.status == 1 and line in " ".join((run.out + run.err).split())
    (verdict,) = qoshark(VOLTE, "--format=json", "--expect", rule(VOICE % "64k")).json["expectations"]
    assert (verdict["name"], verdict["met"], len(verdict["failures"])) == ("voice", False, 2)


@pytest.mark.parametrize("command", ["report", "check"])
def test_rules_see_the_real_identities_and_show_none(qoshark, rule, folder, command):
    path = rule('where = { imsi = "001010000000002", id = 5 }\nexpect = { address = "10.*" }')
    run = qoshark(command, folder / "volte.pcap", "--anonymize", "--expect", path)
    assert run.status == 1 and "address is address-3" in " ".join(run.out.split()) and "00101" not in run.out


@pytest.fixture
def folder(tmp_path):
    shutil.copy(VOLTE, tmp_path)
    return tmp_path


def test_check_and_junit(qoshark, rule, folder):
    assert qoshark("check", folder).status == 2
    rule(VOICE % "41k", "volte.expect.toml")
    assert "no baseline; 1 expectation met" in qoshark("check", folder).out
    run = qoshark("check", folder, "--expect", rule(VOICE % "64k"), "--junit", folder / "out.xml", "--update")
    assert run.status == 1 and run.out.startswith("failed ") and "  voice: frame " in run.out
    suite = ElementTree.parse(folder / "out.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("3", "1")
    assert "gbr_dl is 41 kbps" in suite.find(".//failure").get("message")


@pytest.mark.parametrize("command", [["check"], ["report", "--per-file"]], ids=" ".join)
def test_rules_reach_other_processes(qoshark, rule, folder, command):
    shutil.copy(VOLTE, folder / "second.pcap")
    path = rule('expect = { setup_seconds = "> 1 s", tunnels.teid = 0x77, state = "active", apn = "ims" }')
    serial = qoshark(*command, folder, "--expect", path)
    assert serial.status == 1 and qoshark(*command, folder, "--expect", path, "--jobs", 2) == serial


def test_expectations_that_lost_their_capture_fail(qoshark, rule, folder):
    qoshark("snapshot", folder)
    rule("count = 1", "renamed.expect.toml")
    run = qoshark("check", folder, "--jobs", 2)
    assert run.status == 2 and "no capture beside them" in run.err


def test_the_conformance_example_fails_on_other_rates(qoshark, tmp_path):
    example, capture = CAPTURES / "conformance.expect.toml", CAPTURES / "conformance.pcap"
    assert qoshark(capture, "--expect", example).status == 0
    (tmp_path / "a.toml").write_text(example.read_text().replace("12 Gbps", "10 Gbps"))
    verdicts = qoshark(capture, "--expect", tmp_path / "a.toml", "--format=json").json["expectations"]
    assert [[failure["frame"] for failure in each["failures"]] for each in verdicts] == [[7], [8], [], [], []]


def pytest_in(folder, *arguments, command=(sys.executable, "-m", "pytest"), **environment):
    done = subprocess.run(
        [*command, "-q", *arguments], cwd=folder, capture_output=True, text=True, env=os.environ | environment
    )
    return done.stdout + done.stderr


def test_pytest_has_a_test_for_each_rule_and_passes_over_no_capture(rule, folder):
    shutil.copy(VOLTE, folder / "forgotten.pcap")
    rule(VOICE % "41k" + "\n[[bearer]]\n" + VOICE % "64k", "volte.expect.toml")
    out = pytest_in(folder, "--qos-traces", ".")
    assert "2 failed, 1 passed" in out and "no baseline forgotten.qos.json" in out and "gbr_dl is 41 kbps" in out
    assert "1 failed, 3 passed" in pytest_in(folder, "--qos-traces", ".", "--qos-expect", rule("count = 6"))


def test_pytest_starts_in_a_project_with_a_package_of_our_name(tmp_path):
    (tmp_path / "dissectors").mkdir()
    (tmp_path / "dissectors/__init__.py").write_text("THEIRS = True")
    (tmp_path / "test_theirs.py").write_text("def test_it():\n    from dissectors import THEIRS\n")
    assert "1 passed" in pytest_in(tmp_path)
    assert "1 passed" in pytest_in(tmp_path, command=[Path(sys.executable).with_name("pytest")])
    assert "hides that of qoshark" in pytest_in(tmp_path, "--qos-traces", ".")


@pytest.mark.parametrize("alone", ["", "1"])
def test_the_plugin_may_be_named_by_its_module(folder, alone):
    shutil.copy(CAPTURES / "volte.qos.json", folder)
    arguments = ("-p", "dissectors.pytest_plugin", "--qos-traces", ".")
    assert "1 passed" in pytest_in(folder, *arguments, PYTEST_DISABLE_PLUGIN_AUTOLOAD=alone)


@pytest.mark.parametrize(
    ("expect", "text"),
    [
        ('ambr_dl = "< requested.ambr_dl", qci = "requested.qci", ambr_ul = "< ambr_dl and > 1M"', None),
        ('history = { protocol = "nas-eps", ambr_dl = "= qos.ambr_dl" }', None),
        ('ambr_dl = ">= requested.ambr_dl"', "ambr_dl is 150 Mbps, expected >= requested.ambr_dl, which is 300 Mbps"),
        ('ambr_dl = "<= subscribed.ambr_dl"', "ambr_dl is 150 Mbps, expected <= subscribed.ambr_dl, which is absent"),
        ('ambr_dl = "!= subscribed.ambr_dl"', "ambr_dl is 150 Mbps, expected != subscribed.ambr_dl, which is absent"),
        ('apn = "address"', "apn is internet, expected address"),
        ('session_type = "ipv6"', "session_type is IPv4, expected IPv6"),
    ],
)
def test_a_comparison_with_another_key(expect, text, failures):
    assert [each.text for each in failures(expect)] == ([text] if text else [])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[[bearer]]\nexpect.ambr_dl = "<= subscribed.ambr"', "did you mean 'ambr_"),
        ('[[bearer]]\nexpect.ambr_dl = "<= subscribed.qci"', "another kind of value"),
        (
            '[[finding]]\nwhere.code = "mismatches.*"\ncount = 0',
            "finding rule 1: where: code: 'mismatches.*' matches none",
        ),
        ('[[finding]]\nwhere.node.role = "eNB"\ncount = 0', "matches none"),
        ('[[finding]]\nwhere.severity = "warn"\ncount = 0', "is none of"),
        ("[[finding]]\nwhere.qci = 1\ncount = 0", "there is no key 'qci'"),
    ],
)
def test_a_slip_in_another_key_or_a_finding_is_an_error(text, words, qoshark, tmp_path):
    (tmp_path / "a.toml").write_text(text)
    run = qoshark(VOLTE, "--expect", tmp_path / "a.toml")
    assert run.status == 2 and words in run.err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('where = { code = "mismatch.*", severity = "warning" }\ncount = 0', None),
        ('where = { code = "request.refused", node.address = "192.0.2.103" }\ncount = 3', None),
        (
            'where.code = "request.*"\ncount = 0',
            "001010000000010, bearer 6: warning request.refused: refused by the eNodeB",
        ),
        ('where.code = "bearer.dropped"', "0 findings with code bearer.dropped, expected >= 1"),
        ('expect.node.role = "MME"', "request.refused: node.role is eNodeB, expected MME"),
    ],
)
def test_rules_about_findings(text, words, qoshark, tmp_path):
    (tmp_path / "a.toml").write_text(f"[[finding]]\n{text}")
    run = qoshark(CAPTURES / "cells.pcap", "--expect", tmp_path / "a.toml")
    assert run.status == bool(words) and (words or "1 expectation met") in " ".join(run.out.split())


def test_check_fails_on_findings_and_then_needs_no_baseline(qoshark, tmp_path):
    for name in ("cells", "volte"):
        shutil.copy(CAPTURES / f"{name}.pcap", tmp_path)
    run = qoshark("check", tmp_path, "--fail-on", "warning", "--junit", tmp_path / "results.xml")
    assert run.status == 1 and "--fail-on warning: warning request.refused: The eNodeB (192.0.2.103)" in run.out
    assert (
        "1 failed, 1 ok" in run.out
        and ElementTree.parse(tmp_path / "results.xml").find("testsuite").get("failures") == "1"
    )
    assert qoshark("check", tmp_path, "--fail-on", "error").status == 0
    assert qoshark("check", tmp_path, "--fail-on", "warning", "--ignore", "request.*").status == 0
    assert qoshark("check", tmp_path, "--fail-on", "warning", "--update").status == 1
    (tmp_path / "empty.pcap").write_bytes(pcap([]))
    run = qoshark("check", tmp_path / "empty.pcap", "--fail-on", "warning")
    assert run.status == 2 and "nothing was checked" in run.err
