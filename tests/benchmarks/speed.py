"""The whole `qoshark report` process beside tshark, and how time and memory grow. From the project's root:

python -m tests.benchmarks.speed [CAPTURE...]
"""

import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks import loads
from tests.support import ROOT, VOLTE

RUNS = 3
LEAST_SECONDS = 8  # short runs are noisier, so there are more of them
TSHARK = [
    *("tshark", "-n", "-o", "nas-eps.null_decipher:TRUE", "-Y", "nas_eps.esm.qci||gtpv2.bearer_qos_label_qci"),
    *("-T", "fields", "-eframe.number", "-ee212.imsi", "-enas_eps.esm.qci", "-egtpv2.ambr_up", "-r"),
]
QOSHARK = [sys.executable, "-m", "dissectors"]
REPORT = [*QOSHARK, "report", "--format", "json"]
# A child starts out with the memory of its parent, so a small process starts the one that is measured.
_PEAK = (
    "import os, subprocess, sys; print(os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)[2].ru_maxrss, file=sys.stderr)"
)


def seconds(command, output):
    started = time.perf_counter()
    with output.open("w") as out:
        subprocess.run(command, stdout=out, stderr=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started


def peak_mb(command):
    done = subprocess.run([sys.executable, "-c", _PEAK, *command], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    return int(done.stderr.split()[-1]) / 1024


def compare(name, capture, output):
    """The best of a few runs each, taken in turn."""
    pairs = []
    while len(pairs) < RUNS or sum(map(sum, pairs)) < LEAST_SECONDS:
        pairs.append((seconds([*TSHARK, capture], output), seconds([*REPORT, capture], output)))
    theirs, ours = map(min, zip(*pairs, strict=True))
    report = json.loads(output.read_text())
    counts = f"{report['summary']['frames']:>9,} frames {len(report['bearers']):>6,} bearers"
    times = f"tshark {theirs:5.2f} s  qoshark {ours:5.2f} s  {theirs / ours:4.1f} times"
    print(f"{name:<28}{counts}  {times}  {peak_mb([*REPORT, capture]):4.0f} MB", flush=True)


def growth(folder, output):
    captures = {ues: loads.write(folder / f"{ues}.pcap", ues) for ues in (2000, 20000)}
    rounds = [[seconds([*REPORT, capture], output) for capture in captures.values()] for _ in range(RUNS)]
    measured = []
    for (ues, capture), times in zip(captures.items(), zip(*rounds, strict=True), strict=True):
        measured.append((min(times), peak_mb([*REPORT, capture]), peak_mb([*QOSHARK, "events", capture])))
        print("{:,} UEs: report {:.1f} s and {:.0f} MB, events {:.0f} MB".format(ues, *measured[-1]), flush=True)
    small, large = measured
    per_bearer = 1024 * (large[1] - small[1]) / (18000 * loads.BEARERS_PER_UE)
    print(f"ten times the input: {large[0] / small[0]:.1f} times as long, {per_bearer:.1f} KB for each further bearer")
    capture = loads.write(folder / "load.pcap", 200, 7500, 1400)
    print(f"{capture.stat().st_size / 1e9:.1f} GB, nearly all user plane: {peak_mb([*REPORT, capture]):.0f} MB")


def main(captures):
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    for package in ("dissectors", "scapy_layers"):  # as an installed copy is
        compileall.compile_dir(ROOT / package, quiet=1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        output = folder / "output"
        for capture in captures:
            compare(Path(capture).name, capture, output)
        if captures:
            return
        compare("a small trace", VOLTE, output)
        for form in ("pcap", "pcapng"):
            compare(f"signalling only, {form}", loads.write(folder / f"load.{form}", 2000), output)
            compare(f"98% user plane, {form}", loads.write(folder / f"load.{form}", 200, 2000), output)
        growth(folder, output)


if __name__ == "__main__":
    main(sys.argv[1:])
