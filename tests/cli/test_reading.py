import csv
import io
import json
import os
import pty
import re
import subprocess
import sys

import pytest

from captures.lab.eps import Ue, ambr
from captures.lab.trace import Trace, pcap
from tests.support import CAPTURES, FAULTS, VOLTE, M

QOSHARK = [sys.executable, "-m", "dissectors"]
HOSTILE = "=1+1<img src=x onerror=alert(1)>\x1b[31m[bold]</script>"


def test_a_file_alone_is_a_report(qoshark):
    run = qoshark(VOLTE)
    assert (run.status, run.err, run.out) == (0, "", qoshark("report", VOLTE).out)
    assert re.search(r"7  linked to 6  ims +\d+-\d+ +released +1 +2 +MBR=GBR 41/41 kbps", run.out)
    assert re.search(r"asked: +APN-AMBR 300/100 Mbps", run.out)


@pytest.mark.parametrize("capture", sorted(CAPTURES.glob("*.pcap")), ids=lambda path: path.stem)
@pytest.mark.parametrize(
    "command", [["report"], ["report", "--history"], ["report", "--summary"], ["events"]], ids=" ".join
)
def test_tables_are_plain_and_fit_80_columns(qoshark, capture, command):
    out = qoshark(*command, capture).out
    assert "\x1b" not in out and 40 < max(map(len, out.splitlines())) <= 80


def test_a_terminal_gets_colour():
    primary, secondary = pty.openpty()
    environment = {name: value for name, value in os.environ.items() if name != "NO_COLOR"} | {"TERM": "xterm"}
    with subprocess.Popen([*QOSHARK, CAPTURES / "conformance.pcap"], stdout=secondary, env=environment) as process:
        process.wait(60)
    assert b"\x1b[32mactive" in os.read(primary, 65536)


def test_json_has_the_documented_shape(qoshark):
    report = qoshark(VOLTE, "--format", "json").json
    assert (report["format"], report["summary"]["unread"]) == (1, {"ciphered": 0, "malformed": 0})
    bearer = report["bearers"][0]
    assert bearer["qos"] == {
        "qci": 9, "ambr_ul": 50 * M, "ambr_dl": 150 * M, "ue_ambr_ul": 200 * M, "ue_ambr_dl": 500 * M,
        "arp": {"priority": 15, "may_preempt": False, "preemptable": True},
    }  # fmt: skip
    assert (bearer["requested"]["ambr_dl"], set(bearer["views"])) == (300 * M, {"gtpv2", "s1ap", "nas-eps"})
    assert {"file", "frame", "time", "protocol", "message", "role", "id", "qos"} <= set(bearer["history"][0])


@pytest.mark.parametrize(
    ("filters", "count"),
    [
        ("--imsi 0002", 3),
        ("--apn IMS", 4),
        ("--qci 1 --qci 5", 4),
        ("--imsi 001010000000001 --qci 1", 1),
        ("--qci 3", 0),
    ],
)
def test_filters(qoshark, filters, count):
    assert len(list(csv.DictReader(io.StringIO(qoshark(VOLTE, "--format", "csv", *filters.split()).out)))) == count


def test_a_filter_narrows_the_findings_too(qoshark):
    findings = qoshark(FAULTS, "--format", "json", "--imsi", "0002").json["findings"]
    assert {found["subscriber"] for found in findings} == {"001010000000002", None}
    assert "filters match none" in qoshark(VOLTE, "--qci", 3).out


def test_fail_on_and_ignore(qoshark):
    assert [
        qoshark(*args).status for args in ([FAULTS], [FAULTS, "--fail-on", "error"], [VOLTE, "--fail-on", "warning"])
    ] == [0, 1, 0]
    quiet = ["--ignore", "rate.*,ie.length", "--ignore", "message.malformed"]
    assert [qoshark(FAULTS, *quiet, "--fail-on", level).status for level in ("error", "warning")] == [0, 1]
    assert qoshark(FAULTS, "--ignore", "mismatch").status == 2


def test_a_repeated_fault_is_one_entry_in_the_table_and_many_in_json(qoshark, tmp_path):
    trace = Trace()
    for number in range(1, 6):
        Ue(trace, number).attach(nas=ambr("17M", "17M"))
    path = trace.write(tmp_path / "many.pcap")
    assert qoshark(path).out.count("mismatch.rate: 5 times, for 5 subscribers") == 1
    assert len(qoshark(path, "--format", "json").json["findings"]) == 5


def test_events_in_every_format(qoshark):
    events = list(map(json.loads, qoshark("events", VOLTE, "--format", "jsonl").out.splitlines()))
    assert [(e["frame"], e["protocol"], e["role"]) for e in events[3:6]] == [
        (7, "gtpv2", "granted"),
        (8, "s1ap", "granted"),
        (8, "nas-eps", "granted"),
    ]
    table = list(csv.DictReader(io.StringIO(qoshark("events", VOLTE, "--format", "csv").out)))
    assert [row["qci"] for row in table] == [str(event["qos"]["qci"]) for event in events]
    assert "message.malformed" in qoshark("events", FAULTS).err


def test_text_stays_text(qoshark, tmp_path):
    trace = Trace()
    Ue(trace).attach(apn=HOSTILE)
    path = trace.write(tmp_path / "hostile.pcap")
    assert "\x1b" not in qoshark(path).out and "\\x1b" in qoshark(path).out
    (row,) = csv.DictReader(io.StringIO(qoshark(path, "--format", "csv").out))
    assert row["apn"].startswith("'=1+1") and "\x1b" not in row["apn"]
    assert "<img" not in qoshark(path, "--format", "html").out
    assert qoshark(path, "--format", "json").json["bearers"][0]["apn"] == HOSTILE


@pytest.mark.parametrize(
    "command",
    [
        "report --history",
        "report --format json",
        "report --summary",
        "report --format csv",
        "report --format html",
        "events --format jsonl",
        "events --format csv",
    ],
)
def test_anonymize(qoshark, tmp_path, command):
    named = tmp_path / "ue_001010000000001.pcap"
    named.write_bytes(FAULTS.read_bytes())
    run = qoshark(*command.split(), named, "--anonymize")
    assert not re.search(r"00101\d{10}|192\.0\.2\.|203\.0\.113\.|198\.51\.", run.out + run.err)
    assert "subscriber-1" in run.out


def test_anonymize_covers_the_names_that_per_file_writes(qoshark, tmp_path):
    for name in ("in/10.1.2.3/ue_001010000000001.pcap", "in/10.1.2.3/ue_001010000000002.pcap", "in/x/plain.pcap"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(FAULTS.read_bytes())
    run = qoshark("--per-file", "--anonymize", "--format=csv", tmp_path / "in", "-o", tmp_path / "out")
    assert sorted(str(path.relative_to(tmp_path / "out")) for path in tmp_path.rglob("*.csv")) == [
        "node-1/ue_subscriber-1.pcap.csv",
        "node-1/ue_subscriber-2.pcap.csv",
        "x/plain.pcap.csv",
    ]
    assert "mismatch.rate" in run.err and not re.search(r"00101\d{10}|10\.1\.2\.3", run.err)


def test_shift_corrects_the_clock_of_one_file(qoshark, tmp_path):
    radio, core = Trace({"S1"}), Trace({"S11"})
    radio.wait(15)
    files = [
        Ue(trace).attach().trace.write(tmp_path / name) for trace, name in ((radio, "a=b.pcap"), (core, "core.pcap"))
    ]
    times = [
        next(
            each["time"]
            for each in qoshark(*files, *shift, "--format=json").json["bearers"][-1]["history"]
            if each["file"] == "a=b.pcap"
        )
        for shift in ([], ["--shift", "a=b.pcap=-15"])
    ]
    assert times[0] - times[1] == pytest.approx(15)
    assert qoshark(*files, "--shift", "a=b.pcap=-15", "--fail-on", "warning").status == 0
    for wrong in (["core.pcap"], ["core.pcap=nan"], ["other.pcap=1"], ["core.pcap=1", "--per-file"]):
        assert qoshark(*files, "--shift", *wrong).status == 2


def test_fail_on_never_passes_on_nothing(qoshark, tmp_path):
    (tmp_path / "other.pcap").write_bytes(pcap([(0, bytes(60))]))
    for arguments, why in ([tmp_path / "other.pcap"], "no signalling"), ([VOLTE, "--imsi", "77"], "match no bearer"):
        run = qoshark(*arguments, "--fail-on", "error")
        assert run.status == 2 and why in run.err and "nothing was checked" in run.err
        assert qoshark(*arguments).status == 0
    assert qoshark("--per-file", VOLTE, tmp_path, "--fail-on", "error").status == 2


@pytest.mark.parametrize("command", ["report", "report --format=csv", "report --format=html", "events", "snapshot"])
def test_a_name_that_stdout_cannot_encode(command, tmp_path):
    (tmp_path / "\u65e5\u00e9.pcap").write_bytes(VOLTE.read_bytes())
    done = subprocess.run(
        [*QOSHARK, *command.split(), tmp_path / "\u65e5\u00e9.pcap"],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
    )
    assert done.returncode == 0
    assert (b"&#26085;&#233;.pcap" if "html" in command else b"\\u65e5\xe9.pcap") in done.stdout


def test_a_capture_with_no_bearers_says_what_it_held_and_what_to_try(qoshark, tmp_path):
    def ip(protocol):
        return bytes([0x45, 0, 0, 28, 0, 0, 0, 0, 64, protocol]) + bytes(10) + b"\x08\x68" * 2 + bytes(4)

    (tmp_path / "a").write_bytes(pcap([(0, ip(17)), (0, ip(17)), (0, ip(50))], 101))
    out = qoshark(tmp_path / "a").out
    assert "2 GTP-U, 1 IPsec ESP" in out and "hidden in IPsec" in out and "--decode-as" in out


@pytest.mark.parametrize("command", ["report", "events"])
@pytest.mark.parametrize(("content", "cause"), [(None, "No such file"), (b"", "empty"), (b"text" * 9, "not a pcap")])
def test_unreadable_input_is_one_line_and_exit_2(qoshark, tmp_path, command, content, cause):
    if content is not None:
        (tmp_path / "x").write_bytes(content)
    run = qoshark(command, tmp_path / "x")
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1) and cause in run.err


@pytest.mark.parametrize(
    ("arguments", "said"),
    [("reprot x", "did you mean 'report'"), ("report", "required"), ("report x --decode-as udp,gtp", "not a rule"),
     ("report x --decode-as udp.port==1,ftp", "no known protocol"), ("report x -o /no/such/folder/a", "No such file")],
)  # fmt: skip
def test_bad_usage(qoshark, arguments, said):
    run = qoshark(*arguments.split())
    assert (run.status, run.err.count("\n")) == (2, 1) and said in run.err


def test_output_never_replaces_an_input_or_a_good_file(qoshark, tmp_path):
    capture, saved = tmp_path / "a.pcap", tmp_path / "report.json"
    capture.write_bytes(VOLTE.read_bytes())
    assert qoshark(capture, "-o", capture).status == 2 and capture.read_bytes() == VOLTE.read_bytes()
    assert (qoshark(capture, "-o", saved).status, qoshark(tmp_path / "gone", "-o", saved).status) == (0, 2)
    assert len(json.loads(saved.read_text())["bearers"]) == 6
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.pcap", "report.json"]


def test_standard_input_and_a_closed_pipe():
    done = subprocess.run([*QOSHARK, "-", "--format", "json"], input=VOLTE.read_bytes(), capture_output=True)
    assert len(json.loads(done.stdout)["bearers"]) == 6
    reading, writing = os.pipe()
    os.close(reading)
    assert subprocess.run([*QOSHARK, "events", VOLTE], stdout=writing, stderr=subprocess.PIPE).stderr == b""
