"""`extract`, and the subscribers of `events`."""

import json
import re

import pytest
from scapy.all import IP, TCP, Ether, Raw, fragment

from captures.lab import policy
from captures.lab.eps import MME, Ue
from captures.lab.policy import HSS, avp
from captures.lab.trace import Trace
from dissectors import analyze
from dissectors.model import limits
from scapy_layers.carriers import ip_frame
from tests.scenes import VOICE, later
from tests.support import CAPTURES, VOLTE, codes, tshark

_PLACES = ("file", "frame")


def placeless(value):
    if isinstance(value, dict):
        return {key: placeless(each) for key, each in value.items() if key not in _PLACES}
    if isinstance(value, list):
        return list(map(placeless, value))
    return re.sub(r"frame \d+( of [\w.]+)?", "", value) if isinstance(value, str) else value


def assert_same_report(qoshark, folder, files, imsi):
    assert qoshark("extract", *files, "--imsi", imsi, "--user-plane", "-o", folder / "out.pcapng").status == 0
    whole = qoshark("report", *files, "--imsi", imsi, "--format", "json").json
    part = qoshark("report", folder / "out.pcapng", "--format", "json").json
    assert whole["bearers"] and placeless(part["bearers"]) == placeless(whole["bearers"])
    assert placeless(part["findings"]) == placeless([each for each in whole["findings"] if each["subscriber"]])


@pytest.mark.parametrize("name", ["volte", "gb", "iu", "policy", "vonr", "throttled"])
def test_the_report_on_an_extract_is_the_filtered_report(name, qoshark, tmp_path):
    capture = CAPTURES / f"{name}.pcap"
    for imsi in {bearer.imsi for bearer in analyze(capture).bearers}:
        assert_same_report(qoshark, tmp_path, [capture], imsi)


def two_ues(view=None):
    """The second one's frames, by number."""
    trace = Trace(view)
    Ue(trace, 1).attach()
    start = len(trace.frames)
    second = Ue(trace, 2).attach()
    second.add_bearer(6, 5, VOICE)
    second.disconnect()
    return second, list(range(start + 1, len(trace.frames) + 1))


@pytest.mark.needs("tshark")
def test_every_frame_is_kept_with_its_time_and_says_where_it_was(qoshark, tmp_path):
    ue, frames = two_ues()
    capture, out = ue.trace.write(tmp_path / "a.pcap"), tmp_path / "out.pcapng"
    qoshark("extract", capture, "--imsi", ue.imsi, "-o", out)
    assert tshark(out, "frame.comment") == [[f"frame {number} of a.pcap"] for number in frames]
    fields = ("frame.time_epoch", "frame.len", "_ws.col.Protocol")
    assert tshark(out, *fields) == tshark(capture, *fields)[frames[0] - 1 :]


def test_fragments_are_kept_and_files_are_merged(qoshark, tmp_path):
    files = []
    for view in ("S1", "S11"):
        trace = two_ues({view})[0].trace
        trace.frames = [
            (time, frame[:14] + bytes(piece))
            for number, (time, frame) in enumerate(trace.frames)
            for piece in fragment(IP(bytes(numbered(frame, number))), 40)
        ]
        files.append(trace.write(tmp_path / f"{view}.pcap"))
    assert_same_report(qoshark, tmp_path, files, "0002")


def numbered(frame, number):
    packet = Ether(frame)[IP]
    packet.id = number
    return packet


def test_a_message_in_several_tcp_segments_is_kept_whole_and_the_gaps_are_no_finding(qoshark, tmp_path):
    trace, sequence = Trace(), 1
    for number in (1, 2, 1, 2):
        ue = Ue(trace, number)
        ambr = avp(1435, policy.rate_avps({"mbr_dl": "500M", "mbr_ul": "200M"}))
        message = policy.diameter(policy.S6A, 316, False, sequence, avp(1, ue.imsi), avp(268, 2001), avp(1400, ambr))
        for piece in (message[:30], message[30:]):
            trace.add("S6a", ip_frame(HSS, MME) / TCP(sport=3868, dport=40000, flags="PA", seq=sequence) / Raw(piece))
            sequence += len(piece)
        ue.attach()
    assert_same_report(qoshark, tmp_path, [trace.write(tmp_path / "a.pcap")], "0002")
    assert analyze(tmp_path / "out.pcapng").summary.messages["diameter"] == 2


def test_silence_is_judged_as_in_the_whole_capture(qoshark, tmp_path):
    ue, _ = two_ues()
    ue.s11.ask(True, 34)
    later(ue)
    qoshark("extract", ue.trace.write(tmp_path / "a.pcap"), "--imsi", "0002", "-o", tmp_path / "out.pcapng")
    assert codes(analyze(tmp_path / "out.pcapng"), "warning") == ["request.unanswered"]


def test_traffic_comes_only_on_request(qoshark, tmp_path):
    capture = CAPTURES / "throttled.pcap"
    qoshark("extract", capture, "--imsi", analyze(capture).bearers[0].imsi, "-o", tmp_path / "out.pcapng")
    assert "GTP-U" not in analyze(tmp_path / "out.pcapng").summary.other


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ([VOLTE, "--imsi", "999"], "the trace has 001010000000001, 001010000000002"),
        ([VOLTE, "--imsi", "1", "--anonymize"], "cannot anonymize"),
        (["-", "--imsi", "1"], "needs a file"),
    ],
)
def test_what_cannot_be_done_writes_nothing(arguments, said, qoshark, tmp_path):
    run = qoshark("extract", *arguments, "-o", tmp_path / "out.pcapng")
    assert (run.status, list(tmp_path.iterdir())) == (2, []) and said in run.err


def events(qoshark, *arguments):
    return list(map(json.loads, qoshark("events", "--format", "jsonl", *arguments).out.splitlines()))


@pytest.mark.parametrize("batch", [4000, 14])
def test_events_name_their_subscriber_also_in_a_later_batch(batch, qoshark, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TRACKED_MESSAGES", batch)
    ue, frames = two_ues()
    shown = events(qoshark, ue.trace.write(tmp_path / "a.pcap"))
    assert {(each["frame"] in frames, each["imsi"]) for each in shown} == {(False, "001010000000001"), (True, ue.imsi)}


def test_events_have_the_filters_of_report(qoshark):
    voice = events(qoshark, VOLTE, "--imsi", "0002", "--apn", "ims", "--qci", "1")
    assert {(each["imsi"], each["qos"]["qci"]) for each in voice} == {("001010000000002", 1)}
    assert "the filters match no QoS statement" in qoshark("events", VOLTE, "--apn", "none").err
    assert {each["imsi"] for each in events(qoshark, VOLTE, "--anonymize")} == {"subscriber-1", "subscriber-2"}
