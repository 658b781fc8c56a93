"""The whole `qoshark report` process beside tshark, and how time and memory grow. From the project's root:

python -m tests.benchmarks.speed                        every part, which takes about an hour
python -m tests.benchmarks.speed traffic --scale 0.1    one part, on a tenth of its load
python -m tests.benchmarks.speed FILE...                any captures
"""

import argparse
import compileall
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

from tests.benchmarks import loads, soaks
from tests.benchmarks.loads import Load
from tests.support import ROOT, VOLTE

LEAST_SECONDS = 8  # short runs are noisier, so there are more of them
TSHARK = [
    *("tshark", "-n", "-o", "nas-eps.null_decipher:TRUE", "-Y", "nas_eps.esm.qci||gtpv2.bearer_qos_label_qci"),
    *("-T", "fields", "-eframe.number", "-ee212.imsi", "-enas_eps.esm.qci", "-egtpv2.ambr_up", "-r"),
]
QOSHARK = [sys.executable, "-m", "dissectors"]
REPORT = [*QOSHARK, "report", "--format", "json"]
# A child starts out with the memory of its parent, so a small process starts the one that is measured.
_MEASURE = """import os, subprocess, sys
_, status, used = os.wait4(subprocess.Popen(sys.argv[1:], stderr=subprocess.DEVNULL).pid, 0)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024, file=sys.stderr)
sys.exit(status != 0)"""


class Cost(NamedTuple):
    seconds: float  # of the processor, which other work on the machine disturbs less than the clock's
    mb: float


class Bench(NamedTuple):
    folder: Path
    scale: float
    runs: int
    forms: list[str]

    def scaled(self, count):
        return max(1, round(count * self.scale))

    def write(self, load, form="pcap"):
        return loads.write(self.folder / f"load.{form}", loads.frames(load))

    def once(self, command):
        with (self.folder / "output").open("w") as out:
            done = subprocess.run(
                [sys.executable, "-c", _MEASURE, *command], stdout=out, stderr=subprocess.PIPE, check=True
            )
        return Cost(*map(float, done.stderr.split()))

    def report(self):
        """Of the last run."""
        return json.loads((self.folder / "output").read_text())

    def best(self, capture, check):
        cost = min(self.once([*REPORT, capture]) for _ in range(self.runs))
        check(self.report())
        return cost

    def compare(self, name, capture, check=lambda report: None):
        """The best of a few runs each, taken in turn."""
        pairs = []
        while len(pairs) < self.runs or sum(cost.seconds for pair in pairs for cost in pair) < LEAST_SECONDS:
            pairs.append((self.once([*TSHARK, capture]), self.once([*REPORT, capture])))
        theirs, ours = map(min, zip(*pairs, strict=True))
        check(report := self.report())
        counts = f"{report['summary']['frames']:>9,} frames {len(report['bearers']):>6,} bearers"
        times = f"tshark {theirs.seconds:5.2f} s  qoshark {ours.seconds:5.2f} s"
        print(f"{name:<34}{counts}  {times}  {theirs.seconds / ours.seconds:5.2f} times  {ours.mb:4.0f} MB")

    def compare_forms(self, name, load):
        for form in self.forms:
            self.compare(f"{name}, {form}", self.write(load, form), partial(loads.check, load))


def small(bench):
    bench.compare("a small trace", VOLTE)


def signalling(bench):
    bench.compare_forms("signalling only", Load(bench.scaled(2000)))


def mixed(bench):
    bench.compare_forms("98% user plane", Load(bench.scaled(200), 2000))


def traffic(name, bench, **kind):
    bench.compare_forms(name, Load(40, bench.scaled(25_000), **kind))


def soak(bench):
    for kind in soaks.KINDS:
        few, costs = bench.scaled(2000), []
        for repeats in (few, 4 * few):
            frames, bearers = soaks.crafted(kind, repeats)
            capture = loads.write(bench.folder / "load.pcap", frames, soaks.MICROSECONDS_APART)
            costs.append(bench.best(capture, partial(soaks.check, bearers)))
        short, long = costs
        times = f"{few:,} in {short.seconds:.2f} s, four times as many in {long.seconds / short.seconds:.1f} times that"
        print(f"soak, {kind:<12} {times}, {1024 * (long.mb - short.mb) / (3 * few):.1f} KB for each further one")


def growth(bench):
    few, costs = bench.scaled(2000), []
    for load in (Load(few), Load(10 * few)):
        capture = bench.write(load)
        costs.append(cost := bench.best(capture, partial(loads.check, load)))
        events = bench.once([*QOSHARK, "events", capture])
        print(f"{load.ues:,} UEs: report {cost.seconds:.1f} s and {cost.mb:.0f} MB, events {events.mb:.0f} MB")
    short, long = costs
    per_bearer = 1024 * (long.mb - short.mb) / (9 * few * loads.BEARERS_PER_UE)
    ratio = long.seconds / short.seconds
    print(f"ten times the input: {ratio:.1f} times as long, {per_bearer:.1f} KB for each further bearer")


def memory(bench):
    load = Load(200, bench.scaled(7500), 1400)
    capture = bench.write(load)
    cost = bench._replace(runs=1).best(capture, partial(loads.check, load))
    print(f"{capture.stat().st_size / 1e9:.1f} GB, nearly all user plane: {cost.mb:.0f} MB")


PARTS = {
    "small": small,
    "signalling": signalling,
    "mixed": mixed,
    "traffic": partial(traffic, "traffic"),
    "filters": partial(traffic, "traffic, filters", has_filters=True),
    "qfis": partial(traffic, "traffic, QFIs", has_qfis=True),
    "qfis-filters": partial(traffic, "traffic, QFIs and filters", has_qfis=True, has_filters=True),
    "soak": soak,
    "growth": growth,
    "memory": memory,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="PART|FILE", help=f"parts: {', '.join(PARTS)}")
    parser.add_argument("--scale", type=float, default=1, help="the size of the loads (default 1)")
    parser.add_argument("--runs", type=int, default=3, help="the fewest runs to take the best of (default 3)")
    parser.add_argument("--form", choices=("pcap", "pcapng"), help="only this one, beside tshark")
    arguments = parser.parse_args()
    for name in arguments.names:
        if name not in PARTS and not os.path.isfile(name):
            parser.error(f"{name} is neither a file nor a part ({', '.join(PARTS)})")
    sys.stdout.reconfigure(line_buffering=True)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    for package in ("dissectors", "scapy_layers"):  # as an installed copy is
        compileall.compile_dir(ROOT / package, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        forms = [arguments.form] if arguments.form else ["pcap", "pcapng"]
        bench = Bench(Path(folder), arguments.scale, max(1, arguments.runs), forms)
        for name in arguments.names or PARTS:
            if name in PARTS:
                PARTS[name](bench)
            else:
                bench.compare(Path(name).name, name)


if __name__ == "__main__":
    main()
