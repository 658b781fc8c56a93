import json
import os
import shutil
from xml.etree import ElementTree

import pytest
from scapy.utils import wrpcap

from captures.lab.eps import Ue, ambr, rates
from captures.lab.trace import Trace
from scapy_layers import ActivateDedicatedEpsBearerContextRequest, EpsQos, GprsQos, wrap_gsmtap
from tests.cli.test_expectations import pytest_in
from tests.support import CAPTURES, VOLTE

NAS_AMBR = bytes.fromhex("5e04fefede9e")  # 200/100 Mbps


@pytest.fixture
def folder(tmp_path):
    for name in ("volte.pcap", "volte.qos.json"):
        shutil.copy(CAPTURES / name, tmp_path)
    return tmp_path


def change_a_rate(folder):
    (folder / "volte.pcap").write_bytes(VOLTE.read_bytes().replace(NAS_AMBR, bytes.fromhex("5e04fefedf9e")))


def test_our_captures_match_their_baselines(qoshark):
    assert qoshark("check", CAPTURES).status == 0


def test_one_changed_octet_fails_with_the_changed_rate(qoshark, folder):
    change_a_rate(folder)
    run = qoshark("check", folder, "--junit", folder / "results.xml")
    line = "bearer 5 (internet): APN-AMBR downlink 200 Mbps -> 202 Mbps"
    assert run.status == 1 and line in run.out
    assert line in ElementTree.parse(folder / "results.xml").find(".//failure").text
    assert [qoshark("check", folder, *more).status for more in (["--update"], [])] == [0, 0]


def test_a_change_in_a_value_that_was_later_replaced_fails_too(qoshark, tmp_path):
    for rate in ("128k", "256k"):
        trace = Trace()
        ue = Ue(trace).attach()
        for each in (rate, "64k"):
            ue.change(5, ambr(each, "64k"))
        trace.write(tmp_path / "a.pcap")
        run = qoshark("snapshot" if rate == "128k" else "check", tmp_path)
    assert run.status == 1 and "NAS granted APN-AMBR downlink 128 kbps -> 256 kbps" in run.out


def test_a_baseline_is_stable_and_free_of_paths(qoshark, tmp_path):
    shutil.copy(VOLTE, tmp_path / "other name")
    (tmp_path / "notes.txt").write_text("not a capture")
    assert qoshark("snapshot", tmp_path).status == 0
    assert (tmp_path / "other name.qos.json").read_text() == (CAPTURES / "volte.qos.json").read_text()
    assert len(list(tmp_path.iterdir())) == 3


def test_captures_that_share_a_stem_get_a_baseline_each(qoshark, tmp_path):
    shutil.copy(VOLTE, tmp_path / "a.pcap")
    shutil.copy(CAPTURES / "faults.pcap", tmp_path / "a.pcapng")
    assert [qoshark(command, tmp_path).status for command in ("snapshot", "check")] == [0, 0]
    assert {path.name for path in tmp_path.glob("*.json")} == {"a.pcap.qos.json", "a.pcapng.qos.json"}


def test_a_baseline_remembers_how_its_capture_is_read(qoshark, folder):
    assert [qoshark(*command, folder).status for command in (["snapshot", "--draft", "--anonymize"], ["check"])] == [
        0,
        0,
    ]
    assert "00101" not in (folder / "volte.qos.json").read_text()


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: "[]", "not a qoshark baseline"),
        (lambda text: '{"format": 1}', "lacks 'subscribers'"),
        (lambda text: text.replace('"qci": 9', '"qci": [9]'), "wrong type"),
        (lambda text: text.replace('"state"', '"status"'), "damaged"),
        (lambda text: text.replace('"format": 2', '"format": 3'), "upgrade qoshark"),
        (lambda text: text.replace('"s1ap granted"', '" "'), "names no protocol"),
        (None, "no baseline"),
    ],
)
def test_a_bad_baseline_never_passes(qoshark, folder, damage, said):
    path = folder / "volte.qos.json"
    path.write_text(damage(path.read_text())) if damage else path.unlink()
    run = qoshark("check", folder)
    assert run.status == 2 and said in run.err


def test_a_newer_baseline_is_never_overwritten(qoshark, folder):
    (folder / "volte.qos.json").write_text('{"format": 3}')
    assert qoshark("snapshot", folder).status == 2
    assert json.loads((folder / "volte.qos.json").read_text()) == {"format": 3}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_baseline_as_windows_saves_it(qoshark, folder, encoding):
    path = folder / "volte.qos.json"
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert qoshark("check", folder).status == 0


def test_a_lost_capture_a_broken_one_and_an_empty_folder_fail(qoshark, folder):
    (folder / "empty").mkdir()
    assert qoshark("check", folder / "empty").status == 2
    (folder / "broken.pcap").write_text("junk")
    run = qoshark("snapshot", folder)
    assert run.status == 2 and "1 error, 1 ok" in run.out
    (folder / "volte.pcap").unlink()
    assert "no capture beside it" in qoshark("check", folder).err


def one_run(path, numbers, voice_id, voice_rate="64k", idle=False, imsis=(1, 2)):
    trace = Trace()
    trace.wait(1000 * voice_id)
    for number, imsi in zip(numbers, imsis, strict=True):
        ue = Ue(trace, number)
        ue.imsi = f"00101{imsi:010d}"
        ue.attach()
        if idle:
            ue.disconnect()
            ue.resume()
        ue.add_bearer(voice_id, 5, {"qci": 1, **rates(voice_rate if imsi % 2 else "24k")})
    return trace.write(path)


def test_diff_ignores_what_differs_between_any_two_runs(qoshark, tmp_path):
    before = one_run(tmp_path / "a", (1, 2), 6)
    run = qoshark("diff", before, one_run(tmp_path / "b", (7, 8), 9, idle=True, imsis=(2, 1)))
    assert (run.status, run.out) == (0, "no differences\n")
    others = one_run(tmp_path / "c", (1, 2), 6, imsis=(4, 3))
    assert [qoshark("diff", before, others, *more).status for more in ([], ["--ignore-imsi"])] == [1, 0]


def test_diff_of_a_baseline_and_a_capture(qoshark, tmp_path):
    qoshark("snapshot", one_run(tmp_path / "a", (1, 2), 6))
    run = qoshark("diff", tmp_path / "a.qos.json", one_run(tmp_path / "b", (3, 4), 7, "128k"))
    assert run.status == 1 and run.out.splitlines()[0] == "IMSI 001010000000001"
    assert "  bearer 7 (internet): MBR=GBR (DL/UL) 64/64 kbps -> 128/128 kbps" in run.out.splitlines()
    assert len(run.out.splitlines()) == 2


def test_the_pytest_plugin(folder):
    (folder / "test_mine.py").write_text(
        "def test_it(qos_report):\n    assert len(qos_report('volte.pcap').bearers) == 6\n"
    )
    assert "2 passed" in pytest_in(folder, "--qos-traces", ".")
    change_a_rate(folder)
    out = pytest_in(folder, "--qos-traces", ".")
    assert "1 failed, 1 passed" in out and "200 Mbps -> 202 Mbps" in out


def test_the_plugin_loads_nothing_heavy_into_other_test_runs(tmp_path):
    test = "import sys\ndef test_it():\n    assert 'dissectors.pytest_plugin' in sys.modules and 'scapy' not in sys.modules\n"
    (tmp_path / "test_other.py").write_text(test)
    assert "1 passed" in pytest_in(tmp_path)


@pytest.mark.parametrize(("changed", "label"), [("eps", "MBR downlink"), ("gprs", "profile MBR downlink")])
def test_the_rates_of_an_eps_qos_and_of_the_profile_beside_it_are_compared_apart(changed, label, qoshark, tmp_path):
    for name, faster in (("a", {}), ("b", {changed: {"mbr_dl": "128k"}})):
        eps, gprs = (rates("64k") | faster.get(each, {}) for each in ("eps", "gprs"))
        request = ActivateDedicatedEpsBearerContextRequest(
            ebi=6, eps_qos=EpsQos(qci=1, **eps), gprs_qos=GprsQos(traffic_class="conversational", **gprs)
        )
        wrpcap(str(tmp_path / name), wrap_gsmtap(request))
    run = qoshark("diff", tmp_path / "a", tmp_path / "b")
    assert (run.status, run.out.splitlines()[1:]) == (1, [f"  bearer 6: {label} 64 kbps -> 128 kbps"])


def test_diff_ignores_the_id_of_a_mapped_bearer_and_not_its_qos(qoshark, tmp_path):
    baseline = json.loads((CAPTURES / "vonr.qos.json").read_text())
    for name, mapped in (("a", {"id": 5, "qci": 9}), ("b", {"id": 6, "qci": 9}), ("c", {"id": 6, "qci": 8})):
        baseline["subscribers"][0]["bearers"][0]["qos"]["mapped"] = mapped
        (tmp_path / f"{name}.json").write_text(json.dumps(baseline))
    assert [qoshark("diff", tmp_path / "a.json", tmp_path / name).status for name in ("b.json", "c.json")] == [0, 1]


def test_a_baseline_whose_keys_a_formatter_has_sorted(qoshark, folder):
    path = folder / "volte.qos.json"
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True))
    assert qoshark("check", folder).status == 0


def test_no_folder_is_passed_over_in_silence(qoshark, tmp_path):
    for name in ("traces", "traces/build", "elsewhere"):
        (tmp_path / name).mkdir()
        shutil.copy(VOLTE, tmp_path / name)
    for link, target in {"traces/linked": "../elsewhere", "elsewhere/back": "../traces"}.items():
        (tmp_path / link).symlink_to(target)
    assert qoshark("snapshot", tmp_path / "traces").out.endswith("3 written\n")
    (tmp_path / "elsewhere/back").unlink()
    change_a_rate(tmp_path / "elsewhere")
    change_a_rate(tmp_path / "traces/build")
    assert "2 failed, 1 passed" in pytest_in(tmp_path, "--qos-traces", "traces")
    assert "1 failed, 1 passed" in pytest_in(tmp_path, "--qos-traces", "traces", "--ignore", "traces/build")


def test_a_folder_that_cannot_be_listed_fails(qoshark, folder, monkeypatch):
    def scandir(path, real=os.scandir):
        if str(path).endswith("locked"):
            raise PermissionError(13, "Permission denied", path)
        return real(path)

    (folder / "locked").mkdir()
    monkeypatch.setattr(os, "scandir", scandir)
    run = qoshark("check", folder)
    assert run.status == 2 and "locked: Permission denied" in run.err


def test_a_baseline_and_a_file_of_rules_stand_for_their_capture(qoshark):
    files = sorted(CAPTURES.glob("conformance.*"))
    for named in (files, *([file] for file in files)):
        assert qoshark("check", *named) == qoshark("check", CAPTURES / "conformance.pcap")


def test_pytest_names_a_bad_key_file_in_one_line(folder):
    assert pytest_in(folder, "--qos-traces", ".", "--qos-keys", "none.csv").startswith("ERROR: --qos-keys: ")


@pytest.mark.parametrize("more", [[], ["--update"]])
def test_anonymize_is_no_difference_from_a_clear_baseline_and_hides_those_that_are(more, qoshark, folder):
    assert qoshark("check", folder, "--anonymize").status == 0
    change_a_rate(folder)
    path = folder / "volte.qos.json"
    path.write_text(path.read_text().replace("50001", "50009"))
    out = qoshark("check", folder, "--anonymize", *more).out
    assert "200 Mbps -> 202 Mbps" in out and "remote port 50009) is gone" in out and ": gone" not in out
    assert "00101" not in out and "198.51" not in out and ("00101" in path.read_text()) == (not more)


def test_diff_says_when_it_had_no_bearer_to_compare(qoshark, tmp_path):
    (tmp_path / "a").write_bytes(VOLTE.read_bytes()[:24])
    assert "no QoS was compared" in qoshark("diff", tmp_path / "a", tmp_path / "a").err
    assert qoshark("diff", VOLTE, VOLTE).err == ""
