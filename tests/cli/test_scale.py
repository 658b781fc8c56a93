"""Many files, many processes, live pipes and terminals."""

import json
import os
import pty
import shutil
import signal
import subprocess
import sys
import time
from argparse import Namespace
from pathlib import Path

import pytest

from captures.craft import volte
from captures.lab.trace import pcap
from dissectors import analyze
from dissectors.cli import jobs
from tests.support import CAPTURES, VOLTE, rows

QOSHARK = [sys.executable, "-m", "dissectors"]


@pytest.fixture
def archive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a/volte.pcap", "b/volte.pcap", "b/vonr.pcap"):
        Path("in", name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(CAPTURES / Path(name).name, Path("in", name))
    Path("in/a/bad.pcap").write_text("no capture")
    return "in"


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, dashboard_address="127.0.0.1:0", **settings
    ) as cluster:
        yield cluster.scheduler_address


@pytest.mark.parametrize("command", [("report", "--per-file", "--format=json"), ("report", "--per-file"), ("check",)])
def test_processes_and_a_cluster_give_the_serial_results(command, archive, scheduler, qoshark):
    assert qoshark("snapshot", archive, "--jobs", 2).out.count("written") == 4  # three, and the total
    serial = qoshark(*command, archive)
    assert (serial.status, serial.err.count("\n"), serial.err[:23]) == (2, 1, "qoshark: in/a/bad.pcap:")
    assert qoshark(*command, archive, "--jobs", 2) == qoshark(*command, archive, "--scheduler", scheduler) == serial


def test_the_forms_of_a_per_file_report(archive, qoshark):
    assert [len(report["bearers"]) for report in qoshark("--per-file", "--format=json", archive).json] == [6, 6, 4]
    assert len(qoshark("--per-file", "--format=csv", archive).out.splitlines()) == 1 + 6 + 6 + 4
    qoshark("--per-file", "--format=html", archive, "-o", "out")
    assert sorted(map(str, Path("out").rglob("*.*"))) == [
        "out/a/volte.pcap.html",
        "out/b/volte.pcap.html",
        "out/b/vonr.pcap.html",
    ]


def dies_on_b(path):
    return os._exit(9) if path.name == "b" else path.name


def test_a_dying_process_fails_only_its_own_file():
    results = jobs.spread(dies_on_b, list(map(Path, "abcd")), Namespace(jobs=2, scheduler=None), lambda _, why: why)
    assert list(results) == ["a", "its process died: out of memory?", "c", "d"]


def test_a_ring_buffer_may_have_more_files_than_can_be_open(tmp_path):
    paths = [tmp_path / f"{index}.pcap" for index in range(len(volte().frames))]
    for path, frame in zip(paths, volte().frames, strict=True):
        path.write_bytes(pcap([frame]))
    command = ["sh", "-c", 'ulimit -n 32; exec "$@"', "-", *QOSHARK, "--format=json", *reversed(paths)]
    bearers = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["bearers"]
    assert [(each["id"], each["state"]) for each in bearers] == rows(analyze(VOLTE))


def test_an_interrupted_live_pipe_still_prints_its_report():
    with subprocess.Popen([*QOSHARK, "report", "-"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        padding = pcap([(0, bytes(60000))] * 40)[24:]  # once the pipe has taken this, the reading has begun
        process.stdin.write(VOLTE.read_bytes() + padding)
        process.stdin.flush()
        process.send_signal(signal.SIGINT)
        assert b"6 bearers of 2 subscribers" in process.stdout.read()
        assert process.wait() == 0


def test_a_long_read_shows_a_bar_on_a_terminal():
    screen, terminal = pty.openpty()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": terminal}
    with subprocess.Popen([*QOSHARK, "report", "-"], env=os.environ | {"TERM": "xterm"}, **pipes) as process:
        process.stdin.write(VOLTE.read_bytes() + pcap([(0, bytes(60000))] * 40)[24:])
        time.sleep(0.6)
        out, _ = process.communicate(pcap([(0, bytes(60))])[24:])
    assert b"Reading" in os.read(screen, 65536) and out.startswith(b"stdin: ")
    os.close(screen)
    os.close(terminal)
