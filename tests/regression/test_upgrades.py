"""The baselines in format_1/ were written by release 0253af4, and stay as they are."""

import json
import shutil
from pathlib import Path

import pytest

from captures.lab.eps import Ue, ambr, rates
from captures.lab.policy import Policy
from captures.lab.trace import Trace
from tests.support import CAPTURES


def released(name, folder):
    shutil.copy(CAPTURES / f"{name}.pcap", folder)
    return Path(shutil.copy(Path(__file__).with_name("format_1") / f"{name}.qos.json", folder))


@pytest.mark.parametrize("name", ["volte", "vonr", "policy"])
def test_a_format_1_baseline_passes_and_says_what_an_update_would_add(name, qoshark, tmp_path):
    baseline = released(name, tmp_path)
    run = qoshark("check", tmp_path)
    assert run.status == 0 and "--update would also cover" in run.out and "filters" in run.out
    assert qoshark("check", tmp_path, "--update").status == 0
    assert json.loads(baseline.read_text())["format"] == 2 and "--update" not in qoshark("check", tmp_path).out


def test_a_format_1_baseline_still_catches_a_changed_rate(qoshark, tmp_path):
    released("volte", tmp_path)
    capture = tmp_path / "volte.pcap"
    capture.write_bytes(capture.read_bytes().replace(bytes.fromhex("5e04fefede9e"), bytes.fromhex("5e04fefedf9e")))
    run = qoshark("check", tmp_path)
    assert run.status == 1 and "200 Mbps -> 202 Mbps" in run.out


def test_a_corrected_result_is_a_difference(qoshark, tmp_path):
    released("conformance", tmp_path)  # it has an AMBR on a GBR bearer
    run = qoshark("check", tmp_path)
    assert run.status == 1 and "bearer 6 (internet): APN-AMBR downlink 128 Gbps -> absent" in run.out


def test_a_baseline_is_compared_only_on_what_it_says_it_covers(qoshark, tmp_path):
    ue = Ue(Trace()).attach()
    ue.trace.write(tmp_path / "a.pcap")
    qoshark("snapshot", tmp_path)
    ue.s11.ask(True, 34)
    ue.trace.wait(30)
    ue.disconnect()
    ue.trace.write(tmp_path / "a.pcap")
    assert qoshark("check", tmp_path).status == 1
    baseline = json.loads((tmp_path / "a.qos.json").read_text())
    baseline["covers"]["findings"].remove("request.unanswered")
    baseline["covers"]["keys"].append("a key of a later release")
    (tmp_path / "a.qos.json").write_text(json.dumps(baseline))
    assert qoshark("check", tmp_path).status == 0


def test_a_fault_in_a_rule_fails_no_baseline_that_does_not_cover_rules(qoshark, tmp_path):
    def write(guarantee):
        ue = Ue(Trace()).attach()
        policy = Policy(ue.trace, ue.imsi)
        policy.open_session("internet", ue.address(5), {"qci": 9})
        policy.install(voice={"qci": 1, **rates("64 kbps", guarantee)})
        ue.trace.write(tmp_path / "a.pcap")

    write("64 kbps")
    qoshark("snapshot", tmp_path)
    write("128 kbps")
    assert "rate.gbr_above_mbr" in qoshark("check", tmp_path).out
    baseline = json.loads((tmp_path / "a.qos.json").read_text())
    baseline["covers"]["checks"] = ["basic"]
    (tmp_path / "a.qos.json").write_text(json.dumps(baseline))
    assert qoshark("check", tmp_path).status == 0


def test_one_changed_rate_is_told_once(qoshark, tmp_path):
    for name, rate in (("a", "200M"), ("b", "100M")):
        trace = Trace()
        for number in range(1, 6):
            Ue(trace, number).attach({"qci": 9, **ambr(rate, "100M")})
        trace.write(tmp_path / name)
    assert qoshark("diff", tmp_path / "a", tmp_path / "b").out.count("200 Mbps -> 100 Mbps") == 1


def test_policy_rows_beside_others_fail_no_baseline_that_could_not_have_them(qoshark, tmp_path):
    trace = Ue(Trace()).attach().trace
    trace.write(tmp_path / "a.pcap")
    qoshark("snapshot", tmp_path)
    Policy(trace, "001010000000009").open_session("ims", "203.0.113.99", {"qci": 5, **ambr("1M", "1M")})
    trace.write(tmp_path / "a.pcap")
    assert qoshark("check", tmp_path).status == 1
    stored = json.loads((tmp_path / "a.qos.json").read_text())
    stored["covers"]["keys"].remove("policy rows beside others")
    (tmp_path / "a.qos.json").write_text(json.dumps(stored))
    assert qoshark("check", tmp_path).status == 0
