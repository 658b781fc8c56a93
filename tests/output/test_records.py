"""The JSON writers reuse text between events, and must still say what `to_dict` says."""

import io
import json
from dataclasses import replace

import pytest

from dissectors import analyze
from dissectors.output.records import event_jsonl_writer, write_json
from tests.support import VOLTE


@pytest.mark.parametrize("capture", sorted(VOLTE.parent.glob("*.pcap*")), ids=lambda path: path.name)
def test_the_report_is_its_dict(capture):
    report, out = analyze(capture), io.StringIO()
    write_json(report, out)
    assert json.dumps(json.loads(out.getvalue())) == json.dumps(report.to_dict())


@pytest.mark.parametrize(
    "change",
    [
        {"file": 'a "b" {c} %s \u00e9\\.pcap'},
        {"time": 1e-07, "frame": 2**40},
        {"source": None, "destination": "2001:db8::1"},
        {"repeat": True, "cause": "why", "session": 0, "apn": "\n"},
    ],
)
def test_events_that_differ_in_one_way(change):
    first, out = analyze(VOLTE).bearers[0].history[0], io.StringIO()
    events = [first, replace(first, **change), first]
    write, who = event_jsonl_writer(out), {"imsi": None, "subscriber": 'GUTI "1"'}
    for event in events:
        write(event, *who.values())
    assert out.getvalue().splitlines() == [json.dumps(event.to_dict() | who) for event in events]
