"""Slips at the command line that must cost nothing."""

import shutil

import pytest

from tests.support import CAPTURES, VOLTE


@pytest.mark.parametrize("command", ["report", "events", "annotate"])
def test_the_key_file_is_never_overwritten(command, qoshark, tmp_path):
    keys, text = tmp_path / "keys.csv", f"imsi,kasme\n001010000000001,{'00' * 32}\n"
    keys.write_text(text)
    assert (qoshark(command, VOLTE, "--keys", keys, "-o", keys).status, keys.read_text()) == (2, text)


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
