"""The plugin in the real tshark."""

import os
import re
import sys
from pathlib import Path

import pytest
from scapy.all import (
    GRE,
    IP,
    UDP,
    CookedLinux,
    CookedLinuxV2,
    Dot1Q,
    Ether,
    IPv6,
    Loopback,
    Raw,
    SCTPChunkData,
    fragment,
)

from captures.craft import TRACES
from captures.lab.eps import UP, Ue, rates
from captures.lab.trace import Trace, pcap
from dissectors import analyze
from dissectors.wireshark import installation
from dissectors.wireshark.link_guess import LinkGuesser
from dissectors.wireshark.replies import Replies
from scapy_layers.carriers import ip_frame
from scapy_layers.nas.layers import NAS
from tests.support import CAPTURES, FAULTS, VOLTE, tshark

needs_tshark = pytest.mark.needs("tshark")
PASSES = pytest.mark.parametrize("passes", [[], ["-2"]])


@pytest.fixture
def loaded(qoshark):
    return ["-X", f"lua_script:{qoshark('plugin', 'path').out.strip()}"]


def loading(tmp_path, python):
    (tmp_path / "a.lua").write_text(installation.script(str(python)))
    return ["-X", f"lua_script:{tmp_path / 'a.lua'}"]


@needs_tshark
@PASSES
@pytest.mark.parametrize("polls", ["", "1"])
def test_fields_filter_and_nothing_is_left_behind(loaded, passes, polls, monkeypatch):
    monkeypatch.setenv("QOSHARK_POLL", polls)
    where = "qoshark.mbr_dl == 16000000000 && qoshark.ambr_dl > 100000000000"
    shown = tshark(
        CAPTURES / "conformance.pcap",
        "qoshark.imsi",
        "qoshark.id",
        "s1ap.procedureCode",
        where=where,
        options=loaded + passes,
    )
    assert [[set(cell.split(",")) for cell in row] for row in shown] == [[{"001010000000001"}, {"6", "12"}, {"6"}]]
    assert os.listdir(os.environ["TMPDIR"]) == []


@needs_tshark
@PASSES
def test_findings_are_expert_info(loaded, passes):
    shown = tshark(
        FAULTS, "frame.number", "_ws.expert.message", where='qoshark.code == "mismatch.rate"', options=loaded + passes
    )
    expected = [found for found in analyze(FAULTS).findings if found.code == "mismatch.rate"]
    assert [int(frame) for frame, _ in shown] == sorted({found.frame for found in expected})
    assert expected[0].text in shown[0][1]


@needs_tshark
def test_the_second_pass_knows_what_comes_later(loaded):
    def first(*passes):
        fields = ("qoshark.state", "qoshark.imsi")
        return tshark(CAPTURES / "vonr.pcap", *fields, where="pfcp && qoshark.gbr_dl", options=[*loaded, *passes])[0]

    assert (first(), first("-2")) == (["", ""], ["released", "001010000000001"])


@needs_tshark
@PASSES
@pytest.mark.parametrize("polls", ["", "1"])
@pytest.mark.parametrize(("dies", "text"), [(False, "cannot be started"), (True, "has stopped")])
def test_a_missing_or_dead_backend_is_one_note(passes, polls, dies, text, tmp_path, monkeypatch):
    monkeypatch.setenv("QOSHARK_POLL", polls)
    python = tmp_path / "python"
    if dies:
        python.write_text(
            f'#!/bin/sh\n[ "$4" = prepare ] && exec "{sys.executable}" "$@"\nread a; echo; read a; exit 9\n'
        )
        python.chmod(0o700)
    shown = tshark(VOLTE, "_ws.expert.message", options=loading(tmp_path, python) + passes)
    assert (len(shown), [text in row[0] for row in shown if row[0]]) == (analyze(VOLTE).summary.frames, [True])


@needs_tshark
def test_a_bad_preference_is_named(loaded):
    shown = tshark(
        VOLTE, "_ws.expert.message", where="qoshark.backend", options=[*loaded, "-o", "qoshark.keys:none.csv"]
    )
    assert shown == [["none.csv: No such file or directory"]]


@needs_tshark
def test_it_may_be_loaded_twice(loaded, tmp_path):
    shown = tshark(
        VOLTE, "qoshark.qci", where="gtpv2 && qoshark.qci", options=loaded + loading(tmp_path, sys.executable)
    )
    assert shown[0] == ["9"]


def frames_sent(tmp_path, frames, *options):
    """The numbers of those that reach the backend."""
    python, log = tmp_path / "python", tmp_path / "requests"
    answer = (
        f'while read -r line; do echo "$line" >>"{log}"; echo "$line" | grep -q ^quit && exit; echo $REPLY_WITH; done'
    )
    python.write_text(f'#!/bin/sh\n[ "$4" = prepare ] && exec "{sys.executable}" "$@"\n{answer}\n')
    python.chmod(0o700)
    (tmp_path / "a.pcap").write_bytes(pcap([(0, bytes(frame)) for frame in frames]))
    tshark(tmp_path / "a.pcap", "frame.number", options=[*loading(tmp_path, python), *options])
    return sorted({int(number) for number in re.findall(r"^(?:frame|show) (\d+)", log.read_text(), re.MULTILINE)})


def gtp_u(kind=255):
    return UDP(sport=2152, dport=2152) / Raw(bytes([0x30, kind, 0, 100, 0, 0, 0, 1]) + bytes(100))


@needs_tshark
@PASSES
def test_user_packets_stay_in_wireshark(tmp_path, passes):
    link, ip = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02"), IP(src="10.0.0.1", dst="10.0.0.2")
    skipped = [
        link / ip / gtp_u(),
        link / Dot1Q() / IPv6(src="::1", dst="::2") / gtp_u(),
        link / ip / GRE() / ip / gtp_u(),
        *fragment(link / ip / gtp_u(), 48),
    ]
    signalling = link / IP(src="10.0.0.1", dst="10.0.0.2", id=2) / UDP(sport=2123, dport=2123) / Raw(bytes(60))
    sent = [*fragment(signalling, 48), link / ip / gtp_u(kind=26), link / ip / UDP(sport=2123, dport=2123), b""]
    assert frames_sent(tmp_path, [sent[0], *skipped, *sent[1:]], *passes) == [1, 8, 9, 10, 11]


@needs_tshark
def test_a_rule_for_that_port_gets_all_frames(tmp_path, monkeypatch):
    monkeypatch.setenv("REPLY_WITH", Replies().to("reset\t\tudp.port==2150-2155,gtp\tfalse"))
    assert frames_sent(tmp_path, [ip_frame("10.0.0.1", "10.0.0.2") / gtp_u()] * 2) == [1, 2]


@needs_tshark
def test_user_packets_show_that_the_capture_went_on(loaded, tmp_path):
    trace = Trace()
    Ue(trace).attach().nas(UP, NAS.BearerResourceAllocationRequest(pti=2, qci=1, **rates("64 kbps")))
    trace.add("S1-U", ip_frame("10.0.0.1", "10.0.0.2") / gtp_u(), after=600)
    path = trace.write(tmp_path / "a.pcap")
    assert tshark(path, "qoshark.severity", where="qoshark.code", options=[*loaded, "-2"]) == [["warning"]]


GUI = """
local real, newest, clock, filter = Listener.new("frame"), nil, 0, ""
function gui_enabled() return true end
function get_filter() return "FILTER" end
function set_filter(text) filter = text end
function apply_filter() print("applied " .. filter) end
local fake = { new = function() newest = { remove = function() end } return newest end }
local Listener, os = fake, setmetatable({ time = function() return clock end }, { __index = os })
local function tick() clock = clock + 3 if newest then newest.draw() end end
function real.packet() tick() end
function real.draw() print("loaded") tick() tick() tick() end
"""


@needs_tshark
@pytest.mark.parametrize(("text", "after"), [("qoshark.qci", [["applied qoshark.qci"]]), ("s1ap", [])])
def test_the_gui_filters_again_once_and_only_after_loading(tmp_path, text, after):
    """tshark stands in for the GUI, whose timer goes off behind each frame."""
    (tmp_path / "a.lua").write_text(GUI.replace("FILTER", text) + installation.script())
    assert tshark(VOLTE, "frame.number", where="arp", options=["-X", f"lua_script:{tmp_path / 'a.lua'}"]) == [
        ["loaded"],
        *after,
    ]


def test_install_and_uninstall(qoshark):
    path = Path.home() / ".local/lib/wireshark/plugins/qoshark.lua"
    assert str(path) in qoshark("plugin", "install").out and sys.executable in path.read_text()
    assert (qoshark("plugin", "uninstall").status, path.exists()) == (0, False)


def test_the_script_declares_every_field_that_the_backend_sends():
    replies, sent = Replies(), set()
    for trace in ("faults", "iu", "vonr"):
        replies.to("reset\t\t\tfalse")
        for number, (time, frame) in enumerate(TRACES[trace]().frames, start=1):
            sent.update(re.findall("\x1f([a-z_.]+)=", replies.to(f"frame {number} {time / 1e6} {frame.hex()}")))
    assert len(sent) > 25
    assert [
        name for name in sent if not re.search(rf'\b{re.sub("_[ud]l$", "", name)}"?]? = "', installation.script())
    ] == []


@pytest.mark.parametrize(
    ("link_type", "wrap"),
    [
        (1, lambda frame: frame),
        (113, lambda frame: CookedLinux(proto=0x800) / frame.payload),
        (276, lambda frame: CookedLinuxV2(proto=0x800) / frame.payload),
        (0, lambda frame: Loopback() / frame.payload),
        (101, lambda frame: frame.payload),
        (150, lambda frame: frame[SCTPChunkData].data),
    ],
)
def test_the_link_type_is_told_from_the_octets(link_type, wrap):
    frames = [bytes(wrap(Ether(frame))) for _, frame in Ue(Trace({"S1"})).attach().trace.frames]
    assert set(map(LinkGuesser(), frames)) == {link_type}
    assert analyze(pcap([(0, frame) for frame in frames], link_type)).bearers


@needs_tshark
def test_every_signalling_frame_of_a_ue_has_its_imsi_and_a_bearer_its_filters(loaded, tmp_path):
    trace = Trace()
    Ue(trace, 1).attach()
    first, ue = len(trace.frames) + 1, Ue(trace, 2).attach()
    ue.add_bearer(6, 5, {"qci": 1, **rates("64k")})
    ue.disconnect()
    where = f'qoshark.imsi == "{ue.imsi}"'
    shown = tshark(
        trace.write(tmp_path / "a.pcap"), "frame.number", "qoshark.filters", where=where, options=[*loaded, "-2"]
    )
    assert [int(number) for number, _ in shown] == list(range(first, len(trace.frames) + 1))
    assert any("50002" in filters for _, filters in shown)


@needs_tshark
def test_the_node_is_a_field(loaded):
    where = 'qoshark.node == "eNodeB" && qoshark.node.address == "192.0.2.103"'
    shown = tshark(CAPTURES / "cells.pcap", "qoshark.msisdn", "qoshark.code", where=where, options=[*loaded, "-2"])
    assert shown == [[f"1555555{number:04d}", "request.refused"] for number in (102, 106, 110)]


@pytest.mark.parametrize(("fields", "is_sent"), [("\tcode node", True), ("", False)])
def test_the_script_of_an_earlier_release_gets_no_field_that_it_lacks(fields, is_sent):
    ue, replies = Ue(Trace()).attach(), Replies()
    ue.add_bearer(6, 5, {"qci": 1, **rates("41k")}, refused_by="radio")
    replies.to(f"reset\t\t\tfalse{fields}")
    lines = [
        replies.to(f"frame {number} {number} {frame.hex()}") for number, (_, frame) in enumerate(ue.trace.frames, 1)
    ]
    assert "code=request.refused" in "".join(lines) and ("node=eNodeB" in "".join(lines)) is is_sent
