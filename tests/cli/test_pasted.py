import codecs
import io
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.utils import hexdump

from dissectors.protocols.pasted import read_pasted, read_piped
from tests.support import VOLTE, M

AMBR = bytes.fromhex("fefede9e")


def ascii_of(row, unprintable="."):
    return "".join(chr(octet) if 32 <= octet < 127 else unprintable for octet in row)


def dump(octets, line):
    return "\n".join(line(at, octets[at : at + 16]) for at in range(0, len(octets), 16))


def c_string(octets):
    return '"' + "".join(chr(o) if chr(o).isalnum() and o < 127 else f"\\{o:03o}" for o in octets) + '"'


FORMS = {
    "hex dump": lambda o: dump(o, lambda at, row: f"{at:04x}   {row.hex(' ')}"),
    "hex and ASCII": lambda o: dump(o, lambda at, row: f"{at:04x}   {row.hex(' '):<47}   {ascii_of(row)}"),
    "the bytes pane": lambda o: dump(
        o, lambda at, r: f"{at + 64:04x}  {r[:8].hex(' '):<23}  {r[8:].hex(' '):<23}   {ascii_of(r[:8], '·')} {ascii_of(r[8:], '·')}"
    ),
    "xxd": lambda o: dump(o, lambda at, row: f"{at:08x}: {row.hex(' ', -2):<39}  {ascii_of(row)}"),
    "tcpdump": lambda o: dump(o, lambda at, row: f"\t0x{at:04x}:  {row.hex(' ', -2):<39}  {ascii_of(row)}"),
    "hexdump -C": lambda o: dump(
        o, lambda at, row: f"{at:08x}  {row[:8].hex(' '):<23}  {row[8:].hex(' '):<23}  |{ascii_of(row)}|"
    ) + f"\n{len(o):08x}\n",
    "Scapy": lambda o: hexdump(o, dump=True),
    "escaped": lambda o: " \\\n".join(dump(o, lambda at, r: '"' + "".join(f"\\x{x:02x}" for x in r) + '"').split("\n")),
    "C string": lambda o: c_string(o) if not o.isalnum() else o.hex(),
    "C array": lambda o: "char packet_bytes[] = {\n" + dump(o, lambda at, r: "  " + "".join(f"0x{x:02x}, " for x in r)) + "\n};\n",
    "exported C array": lambda o: f"/* Frame ({len(o)} bytes) */\nstatic const unsigned char pkt1[{len(o)}] = {{\n"
    + dump(o, lambda at, row: "".join(f"0x{x:02x}, " for x in row) + f"/* {ascii_of(row).replace('*', '.')} */") + "\n};",
    "Go": lambda o: "[]byte{" + ", ".join(map(hex, o)) + "}",
    "Python": lambda o: repr(bytearray(o)) if not o.isalnum() else o.hex(),
    "ASN.1": lambda o: f"'{o.hex().upper()}'H",
    "stream": bytes.hex,
    "words": lambda o: o.hex(" ", -2 if len(o) % 2 == 0 else 1),
    "filter": lambda o: f"frame[54:{len(o)}] == {o.hex(':')}",
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
@given(st.binary(min_size=1, max_size=50) | st.text('abcdef01 |"', min_size=1, max_size=40).map(str.encode))
def test_every_form_gives_its_octets(form, octets):
    assert read_pasted(FORMS[form](octets)).octets == octets


@pytest.mark.parametrize(
    "text",
    ["0000   fe fe de 9e", "0000 fe fe de 9e", "0000 fe fe de 9e ....", "0040   fe fe de 9e", "/v7eng==", "base64:/v7eng==",
     r"b'\xfe\xfe\xde\x9e'", r"b\xfe\xfe\xde\x9e", "b'fefede9e'", "bytes.fromhex('fefe de9e')", "FEFEDE9EH", "[254, 254, 222, 158]",
     "[254 254 222 158]", "['0xfe', '0xfe', '0xde', '0x9e']", "\u2018FEFEDE9E\u2019H", "fe\xa0fe\xa0de\xa09e\u200b", "`fefede9e`",
     "'11111110 11111110 11011110 10011110'B", "fe-fe-de-9e", "fefe\r\nde9e\r\n", 'value = "fe:fe:de:9e";'],
)  # fmt: skip
def test_one_value_in_many_hands(qoshark, text):
    assert qoshark("decode", "apn-ambr", text, "--format", "json").json["qos"] == {
        "ambr_dl": 200 * M,
        "ambr_ul": 100 * M,
    }


@pytest.mark.parametrize(
    ("text", "said"), [("[64 64]", "read as hex"), ('"/v7eng=="', "Base64"), ("'0000 fe fe'", "offset")]
)
def test_a_guess_is_said(qoshark, text, said):
    run = qoshark("decode", "apn-ambr", text)
    assert run.status == 0 and said in run.err


def test_a_dump_whose_lines_the_shell_has_joined():
    octets = bytes(range(40, 80))
    for form in ("hex dump", "hex and ASCII"):
        assert read_pasted(" ".join(FORMS[form](octets).split())).octets == octets


@pytest.mark.needs("tshark")
def test_the_dump_of_tshark():
    from scapy.utils import RawPcapReader

    shown = subprocess.run(["tshark", "-r", VOLTE, "-c1", "-x", "--hexdump", "frames"], capture_output=True, check=True)
    with RawPcapReader(str(VOLTE)) as frames:
        assert read_piped(shown.stdout).octets == next(frames)[0]


@pytest.mark.parametrize(
    ("text", "said"),
    [("0000   fe fe\n0010   de 9e", "offset 0010, not 0002"), ("0000   fe fe zz 9e", "line 1"), ("0140 fe fe", "could be an offset"),
     ("0000   fe fe\nde 9e", "line 2"), ("[12, 34]", "hex or decimal"), ("254 254", "odd number"), ("[300, 1]", "no octet"),
     (r"'\xf'", "no escape"), ("'101'B", "eight binary digits"), ("base64:a", "not Base64"), ("....", "0 digits"),
     ("[-34, -98]", "-34 is no octet"), ("[,]", "0 digits")],
)  # fmt: skip
def test_what_is_refused(qoshark, text, said):
    run = qoshark("decode", "apn-ambr", text)
    assert (run.status, run.out) == (2, "") and said in run.err


@pytest.mark.parametrize(
    "piped",
    [b"0000   fe fe de 9e\r\n", codecs.BOM_UTF8 + b"fefede9e", b"\x1b[31m0000   fe fe de 9e   \xb7\xb7\xb7\xb7\x1b[0m\0",
     "fefede9e\r\n".encode("utf-16"), "fefede9e".encode("utf-16-le"), AMBR],
)  # fmt: skip
@pytest.mark.parametrize("dash", [["-"], []])
def test_standard_input(qoshark, monkeypatch, piped, dash):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(piped)))
    run = qoshark("decode", "apn-ambr", *dash, "--format", "json")
    assert run.json["qos"]["ambr_dl"] == 200 * M and ("no text" in run.err) == (piped == AMBR)


@pytest.mark.parametrize(
    ("kind", "lead", "value", "said"),
    [
        ("apn-ambr", "5e04", "fefede9e", "header"),
        ("apn-ambr", "04", "fefede9e", "length"),
        ("apn-ambr", "5e", "fefede9e", "IEI"),
        ("gprs-qos", "0b", "23921f7396fefe74fbffff", "length"),
        ("gtpv2-ambr", "48000800", "0000000100000002", "header"),
        ("pfcp-mbr", "001a000a", "00000000010000000002", "header"),
        ("diameter-qos", "000003f8c000001c000028af", "00000404c0000010000028af00000001", "header"),
        ("tft", "3606", "213100023011", "header"),
        ("qos-rules", "0009", "01000631310101ff01", "length"),
        ("qos-flow-descriptions", "790006", "012041010109", "header"),
    ],
)
def test_a_header_that_leads_is_pointed_out(qoshark, kind, lead, value, said):
    told = qoshark("decode", kind, lead + value).err
    assert f"{lead} looks like this IE's own {said}" in told and f"decode {value}" in told
    run = qoshark("decode", kind, value)
    assert (run.status, run.err) == (0, "")
