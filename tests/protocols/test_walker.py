"""The dissector table, and the walker that reads by it."""

import subprocess
import sys

import pytest

from captures.lab.eps import Ue
from captures.lab.trace import Trace
from captures.lab.traffic import SERVER, datagrams, downlink, send
from dissectors import analyze
from dissectors.capture.frames import Payload
from dissectors.model import limits
from dissectors.model.links import Origin
from dissectors.model.options import Options
from dissectors.protocols.catalogue import DISSECTORS, dissector_named, routed
from dissectors.protocols.table import Dissector
from dissectors.protocols.walker import Walker
from dissectors.tracking.tracker import Tracker
from dissectors.usage.intervals import Intervals
from scapy_layers.asn1 import ngap, ranap, s1ap
from tests.support import CAPTURES, ROOT, VOLTE, M, report_of


@pytest.mark.parametrize("name", DISSECTORS)
def test_each_listing_names_a_dissector_that_has_its_method(name):
    kind, method = dissector_named(name), DISSECTORS[name].by_content
    assert kind.dissect is not Dissector.dissect
    own = [each for each in ("recognises_udp", "recognises_stream", "tcp_opener") if each in vars(kind)]
    assert own == [method] * bool(method)


def test_what_the_layers_craft_is_routed():
    table = routed(())
    assert [table["sctp_ppid", ppid] for ppid in (s1ap.PPID, ngap.PPID, ranap.RUA_PPID)] == ["s1ap", "ngap", "rua"]
    assert [table["sctp_port", port] for port in (s1ap.PORT, ngap.PORT)] == ["s1ap", "ngap"]


def test_a_4g_trace_loads_nothing_of_5g():
    code = "import sys, dissectors; dissectors.analyze(sys.argv[1]); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, VOLTE], capture_output=True, text=True, cwd=ROOT, check=True)
    assert {"dissectors.protocols.radio.s1ap", "dissectors.protocols.radio.ngap"} & set(done.stdout.split()) == {
        "dissectors.protocols.radio.s1ap"
    }


@pytest.mark.parametrize("capture", sorted(CAPTURES.glob("*.pcap")), ids=lambda path: path.name)
def test_the_size_of_a_batch_changes_nothing(capture, monkeypatch):
    usual = analyze(capture).to_dict()
    monkeypatch.setattr(limits, "WAITING_PAYLOADS", 1)
    assert analyze(capture).to_dict() == usual


def test_a_large_payload_does_not_wait():
    read = []
    walker = Walker(Options(), print, print, batch=100)
    handle = walker.handler("test", lambda payload: read.append(len(payload.data)) or ())
    seen = [handle(Payload(Origin("", 1, 0), bytes(size), None)) or list(read) for size in (9, 2**20, 9, 0)]
    assert seen == [[], [9, 2**20], [9, 2**20], [9, 2**20, 9, 0]]


def _two_lives_of_one_tunnel():
    trace = Trace()
    ue = Ue(trace)
    for seconds in (1, 2):
        ue.attach()
        send(trace, [downlink(ue, 5)], datagrams(SERVER, ue.address(5), 1000), M // 10, seconds)
        ue.detach()
        ue.connect()
    return trace


def test_waiting_messages_are_read_before_the_packets_that_follow_them():
    """100 kbps in packets of 1000 octets, for one second and for two."""
    assert [bearer.usage.dl.packets for bearer in report_of(_two_lives_of_one_tunnel()).bearers] == [13, 25]


@pytest.mark.parametrize("stage", [Tracker, Intervals])
def test_a_fault_of_ours_in_a_stage_is_reported_and_the_rest_is_read(stage, monkeypatch):
    usual, faults = stage.take, [KeyError("ours")]

    def faulty(self, taken):
        if faults:
            raise faults.pop()
        usual(self, taken)

    monkeypatch.setattr(stage, "take", faulty)
    report = analyze(bytes(_two_lives_of_one_tunnel()))
    assert [each.frame for each in report.findings if "a fault in qoshark: KeyError" in each.text] == [1]
    assert len(report.bearers) == 2
