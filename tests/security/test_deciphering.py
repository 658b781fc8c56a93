"""UEs whose keys are those of TS 35.208 set 1. The derivations are written out here, apart from the product's."""

import hmac

import pytest
from scapy.packet import Raw

from captures.lab.eps import DOWN, Ue, ambr
from captures.lab.fivegs import Ue5gs
from captures.lab.policy import S6A, Policy, avp
from captures.lab.trace import Trace
from dissectors import CaptureError
from dissectors.protocols.security.algorithms import CIPHERING, INTEGRITY
from dissectors.protocols.security.key_file import read_keys
from scapy_layers.nas.layers import NAS
from tests.support import M, codes, found, report_of

x = bytes.fromhex
IMSI = "001010000000001"
K, OP, OPC = "465b5ce8b199b49faa5f0a2ee238a6bc", "cdc202d5123e20f62b6d676ac72cb318", "cd63cb71954a9f4e48a5994e37a02baf"
RAND, AUTN = x("23553cbe9637a89d218ae64dae47bf35"), x("55f328b43577b9b94a9ffac354dfafb3")
CK_IK = x("b40ba9a3c58b2a05bbf0d987b21bf8cb" + "f769bcd751044604127672711c6d3441")
NETWORK = b"5G:mnc001.mcc001.3gppnetwork.org\0\x20"
TOLD = ambr("150 Mbps", "50 Mbps")


def kdf(key, *text):
    return hmac.digest(key, b"".join(text), "sha256")


KASME = kdf(CK_IK, x("10 00f110 0003"), AUTN[:6], b"\0\6")
KSEAF = kdf(kdf(CK_IK, b"\x6a", NETWORK, AUTN[:6], b"\0\6"), b"\x6c", NETWORK)
KAMF = kdf(KSEAF, b"\x6d", IMSI.encode(), x("000f 0000 0002"))


def secure(ue, algorithm):
    """From here on the UE's messages are really protected. Its Security mode command names the algorithm."""
    is_5gs, counts, clear = isinstance(ue, Ue5gs), [0, 0], ue.protected
    cipher = algorithm if algorithm in CIPHERING else 2

    def key(kind):
        return kdf(KAMF if is_5gs else KASME, bytes([0x69 if is_5gs else 0x15, kind, 0, 1, cipher, 0, 1]))[16:]

    def protected(message, up, header_type=2):
        if header_type == 3:
            message.ciphering, message.integrity = algorithm, cipher
        octets, count = bytes(clear(message, up, header_type)), counts[up]
        counts[up] += 1
        header, body = octets[: 1 + is_5gs], octets[6 + is_5gs :]
        if header_type in (2, 4):
            body = CIPHERING[cipher](key(1), count, is_5gs, not up, body)
        body = bytes([count % 256]) + body
        return Raw(header + INTEGRITY[cipher](key(2), count, is_5gs, not up, body) + body)

    ue.protected = protected


def attach(algorithm=2, s6a=False):
    ue = Ue(Trace({"S1", "S6a"}))
    ue.begin_attach()
    if s6a:
        vector = avp(1413, avp(1414, avp(1447, RAND), avp(1449, AUTN), avp(1450, KASME)))
        Policy(ue.trace, IMSI).exchange(S6A, 318, True, [avp(1, IMSI)], [vector])
    ue.s1("Downlink NAS transport", nas=NAS.AuthenticationRequest(rand=RAND, autn=AUTN))
    secure(ue, algorithm)
    ue.secure()
    return ue.finish_attach(nas=TOLD)


@pytest.fixture
def key_file(tmp_path):
    def write(text=f"imsi,k,opc\n{IMSI},{K},{OPC}\n", encoding="utf-8"):
        (tmp_path / "keys.csv").write_bytes(text.encode(encoding))
        return tmp_path / "keys.csv"

    return write


@pytest.mark.parametrize("algorithm", [1, 2])
@pytest.mark.parametrize(
    "keys", [f"imsi,k,opc\n{IMSI},{K},{OPC}", f"imsi,k,op\n{IMSI},{K},{OP}", f"imsi,kasme\n{IMSI},{KASME.hex()}"]
)
def test_eps_is_deciphered_with_the_users_key(algorithm, keys, key_file):
    report = report_of(attach(algorithm).trace, keys=key_file(keys))
    assert (report.bearers[0].qos.ambr_dl, codes(report)) == (150 * M, [])


def test_the_kasme_in_s6a_needs_no_file():
    assert report_of(attach(s6a=True).trace).bearers[0].qos.ambr_dl == 150 * M


@pytest.mark.parametrize("algorithm", [1, 2])
def test_5gs_is_deciphered(algorithm, key_file):
    ue = Ue5gs(Trace({"N2"}))
    ue.begin_registration()
    ue.n2("Downlink NAS transport", nas=NAS.AuthenticationRequest5gs(rand=RAND, autn=AUTN))
    secure(ue, algorithm)
    ue.finish_registration().establish(1, "internet", {"qci": 9, **TOLD})
    assert "nas-5gs" not in report_of(ue.trace).bearers[0].views
    assert report_of(ue.trace, keys=key_file()).bearers[0].views["nas-5gs"].ambr_dl == 150 * M


def test_keys_follow_the_ue_through_idle_and_an_overflow_of_the_count(key_file):
    ue = attach()
    ue.disconnect()
    ue.resume()
    for _ in range(260):
        ue.nas(DOWN, NAS.EmmInformation())
    ue.change(5, ambr("20 Mbps", "10 Mbps"))
    report = report_of(ue.trace, keys=key_file())
    assert (report.bearers[0].qos.ambr_dl, report.summary.unread["ciphered"]) == (20 * M, 0)


@pytest.mark.parametrize(
    ("algorithm", "keys", "why"),
    [
        (2, f"imsi,k,opc\n{IMSI},{K},{OP}", "the key is wrong: the AUTN"),
        (2, f"imsi,kasme\n{IMSI},{K}{K}", "the key is wrong: the MAC"),
        (3, f"imsi,k,opc\n{IMSI},{K},{OPC}", "EEA3 is not supported"),
    ],
)
def test_a_key_that_does_not_fit_is_a_finding_and_reads_nothing(algorithm, keys, why, key_file):
    report = report_of(attach(algorithm).trace, keys=key_file(keys))
    assert why in found(report, "nas.key")[0].text
    assert report.bearers[0].qos.ambr_dl is None


@pytest.mark.parametrize(
    "command", [("report", "--history"), ("report", "--format=json"), ("report", "--format=html"), ("events",)]
)
def test_no_output_holds_a_key(command, qoshark, key_file, tmp_path):
    result = qoshark(*command, "--keys", key_file(), attach(s6a=True).trace.write(tmp_path / "a.pcap"))
    assert "150" in result.out
    assert not any(key[:12] in (result.out + result.err).lower() for key in (K, OPC, KASME.hex()))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"# Name,Auth,IMSI,Key,OP_Type,OP/OPc\nue1,mil,{IMSI},{K},opc,{OPC},8000,000000001234,7,dynamic\n", "ascii"),
        (f"IMSI;Ki;OPc;Notiz\r\n{IMSI};{K.upper()};{OPC};Büro\r\n;;;\r\n", "utf-8-sig"),
        (f"Notiz;IMSI;Ki;OPc\r\nBüro;{IMSI};{K};{OPC}\r\n", "cp1252"),
        (f'IMSI\tK\tOPc\r\n="{IMSI}"\t"{K}"\t0x{OPC}\r\n', "utf-16"),
        (f"Name,IMSI,K,OPc\nKey 1,{IMSI},{K},{OPC}", "ascii"),
        (f"sep=,\nIMSI,K,OPc\n1010000000001,{K},{OPC}", "ascii"),  # the zeros in front are lost
        (f"IMSI,K,OPc\n1.01E+12,{K},{OPC}", "ascii"),  # and here the last digits too
    ],
)
def test_key_files_as_people_save_them(text, encoding, key_file):
    assert report_of(attach().trace, keys=key_file(text, encoding)).bearers[0].qos.ambr_dl == 150 * M


@pytest.mark.parametrize(
    ("text", "why"), [("", "no keys found"), (f"imsi,k,opc\n{IMSI},{K[:-1]},{OPC}", "line 2: K is not 32 hex")]
)
def test_a_bad_key_file_is_refused_without_quoting_it(text, why, key_file):
    with pytest.raises(CaptureError, match=why) as caught:
        read_keys(key_file(text))
    assert K[:8] not in str(caught.value)
