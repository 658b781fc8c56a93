"""Slips at the command line that must cost nothing."""

import shutil

import pytest

from captures.lab.eps import Ue
from captures.lab.trace import Trace
from scapy_layers.nas.layers import NAS
from tests.support import CAPTURES, VOLTE


@pytest.mark.parametrize("command", ["report", "events", "annotate"])
def test_the_key_file_is_never_overwritten(command, qoshark, tmp_path):
    keys, text = tmp_path / "keys.csv", f"imsi,kasme\n001010000000001,{'00' * 32}\n"
    keys.write_text(text)
    assert (qoshark(command, VOLTE, "--keys", keys, "-o", keys).status, keys.read_text()) == (2, text)


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("report", "x.xlsx"),
        ("report --format=csv", "x.XLS"),
        ("report", "x.xml"),
        ("events", "x.html"),
        ("--per-file", "x.zip"),
    ],
)
def test_a_format_that_we_cannot_write_is_refused(command, name, qoshark, tmp_path):
    run = qoshark(*command.split(), VOLTE, "-o", tmp_path / name)
    assert (run.status, list(tmp_path.iterdir())) == (2, []) and "cannot write" in run.err


@pytest.mark.parametrize(("name", "start"), [("x.CSV", "imsi,"), ("x.htm", "<!doctype"), ("x.log", "volte.pcap:")])
def test_other_names_give_the_format(name, start, qoshark, tmp_path):
    qoshark(VOLTE, "-o", tmp_path / name)
    assert (tmp_path / name).read_text().startswith(start)


def test_annotate_says_that_it_cannot_anonymize(qoshark, tmp_path):
    run = qoshark("annotate", VOLTE, "--anonymize", "-o", tmp_path / "a.pcapng")
    assert (run.status, list(tmp_path.iterdir())) == (2, []) and "cannot anonymize" in run.err


def test_a_report_never_replaces_a_capture(qoshark, tmp_path):
    other = shutil.copy(VOLTE, tmp_path / "first.pcap")
    assert "is a capture" in qoshark("-o", other, VOLTE).err
    assert other.read_bytes() == VOLTE.read_bytes()


@pytest.mark.parametrize(
    ("kind", "header", "value"), [("apn-ambr", "5e04", "fefede9e"), ("gtpv2-ambr", "48000800", "00" * 8)]
)
def test_an_ie_pasted_with_its_header_gets_a_hint(kind, header, value, qoshark):
    assert f"decode {value}" in qoshark("decode", kind, header + value).err
    assert qoshark("decode", kind, value).err == ""


def test_a_capture_is_compared_with_its_anonymous_baseline(qoshark, tmp_path):
    capture = shutil.copy(CAPTURES / "vonr.pcap", tmp_path)
    qoshark("snapshot", "--anonymize", capture)
    assert qoshark("diff", capture, tmp_path / "vonr.qos.json").out == "no differences\n"


def test_a_refused_session_shows_under_its_apn_and_fail_on_says_why(qoshark, tmp_path):
    ue = Ue(Trace())
    ue.nas(True, NAS.PdnConnectivityRequest(pti=1, apn="ims"))
    ue.nas(False, NAS.PdnConnectivityReject(pti=1, cause=27))
    capture = ue.trace.write(tmp_path / "a.pcap")
    shown = [qoshark(capture, "--apn", apn).out for apn in ("ims", "other")]
    assert ["request.refused" in each for each in shown] == [True, False] and "start the capture" not in shown[0]
    run = qoshark(capture, "--fail-on", "warning", "-o", tmp_path / "a.json")
    assert run.status == 1 and "#27" in run.err


@pytest.mark.parametrize("kind", ["table", "json", "csv", "html"])
def test_a_filter_that_matches_nothing_is_not_blamed_on_the_capture(kind, qoshark):
    run = qoshark(VOLTE, "--imsi", "77", "--format", kind)
    assert "filters match none" in (run.out if kind in ("table", "html") else run.err)
    assert "start the capture" not in run.out + run.err


@pytest.mark.parametrize("command", [["annotate"], ["extract", "--imsi", "1"]], ids=" ".join)
def test_packets_never_go_into_a_file_named_like_standard_output(command, qoshark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (qoshark(*command, VOLTE, "-o", "-").status, list(tmp_path.iterdir())) == (2, [])


def test_extract_names_each_imsi_that_it_does_not_find(qoshark, tmp_path):
    run = qoshark("extract", VOLTE, "--imsi", "0001", "--imsi", "777", "-o", tmp_path / "a.pcapng")
    assert (run.status, run.err.count("matches no")) == (0, 1) and "--imsi 777 matches no subscriber" in run.err
