"""The plugin in the real tshark."""

import os
import re
import sys
from pathlib import Path

import pytest
from scapy.all import CookedLinux, CookedLinuxV2, Ether, Loopback, SCTPChunkData

from captures.craft import TRACES
from captures.lab.eps import Ue
from captures.lab.trace import Trace, pcap
from dissectors import analyze
from dissectors.wireshark import installation
from dissectors.wireshark.link_guess import LinkGuesser
from dissectors.wireshark.replies import Replies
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
