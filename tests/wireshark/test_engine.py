"""Radio logs, whose RRC pycrate encodes."""

import asyncio
import gzip

import psutil
import pytest
from pycrate_asn1dir import RRC3G, RRCLTE, RRCNR
from scapy.all import UDP, Raw

from captures.lab.trace import pcap
from dissectors import CaptureError, analyze
from dissectors.capture.files import bridge
from scapy_layers import SecurityHeader, SecurityHeader5gs, wrap_gsmtap
from scapy_layers.carriers import Gsmtap
from scapy_layers.nas.layers import NAS
from tests.support import VOLTE, M, codes, found, rows

needs_tshark = pytest.mark.needs("tshark")
LTE = RRCLTE.EUTRA_RRC_Definitions
ACTIVATE = NAS.ActivateDefaultEpsBearerContextRequest(qci=8, ambr_dl="30M", ambr_ul="10M")


def uper(kind, value):
    kind.set_val(value)
    return kind.to_uper()


def lte_rrc(nas, up):
    name = f"{'u' if up else 'd'}lInformationTransfer"
    transfer = {"criticalExtensions": ("c1", (f"{name}-r8", {"dedicatedInfoType": ("dedicatedInfoNAS", bytes(nas))}))}
    transfer |= {} if up else {"rrc-TransactionIdentifier": 0}
    return uper(LTE.UL_DCCH_Message if up else LTE.DL_DCCH_Message, {"message": ("c1", (name, transfer))})


def gsmtap(kind, sub_type, octets):
    (frame,) = wrap_gsmtap(ACTIVATE)
    frame[UDP].remove_payload()
    return frame / Gsmtap(type=kind, sub_type=sub_type) / Raw(octets)


class Cell:
    """Writes MAC frames in Wireshark's framing, with one RLC and PDCP PDU each."""

    def __init__(self):
        self.frames, self.numbers = [], {}

    def mac(self, rnti, up, pdu):
        self.frames.append(bytes([1, not up, 3, 2, *rnti.to_bytes(2), 3, *rnti.to_bytes(2), 1]) + pdu)

    def nas(self, rnti, up, message):
        number = self.numbers[rnti, up] = self.numbers.get((rnti, up), -1) + 1
        self.mac(rnti, up, bytes([1, 0x80, number, number]) + lte_rrc(message, up) + bytes(4))

    def connect(self, rnti, m_tmsi):
        identity = ("s-TMSI", {"mmec": (1, 8), "m-TMSI": (m_tmsi, 32)})
        ies = {"ue-Identity": identity, "establishmentCause": "mo-Data", "spare": (0, 1)}
        request = ("rrcConnectionRequest", {"criticalExtensions": ("rrcConnectionRequest-r8", ies)})
        self.mac(rnti, True, b"\0" + uper(LTE.UL_CCCH_Message, {"message": ("c1", request)}))

    def log(self, link_type):
        def udp(frame):
            return bytes(UDP(sport=0xDEAD, dport=0xBEEF, chksum=0) / Raw(b"mac-lte" + frame))

        return pcap([(1000 * at, udp(f) if link_type == 149 else f) for at, f in enumerate(self.frames)], link_type)


@pytest.fixture
def cell():
    cell = Cell()
    for rnti in (70, 71):
        cell.nas(rnti, True, NAS.AttachRequest(identity=f"0010100000000{rnti}"))
    for rnti in (71, 70):
        cell.nas(rnti, False, SecurityHeader() / NAS.AttachAccept(esm=ACTIVATE, guti=f"001-01-0001-01-c00000{rnti}"))
        cell.nas(rnti, True, SecurityHeader() / NAS.AttachComplete())
    cell.connect(90, 0xC0000070)
    cell.nas(90, False, SecurityHeader() / NAS.ModifyEpsBearerContextRequest(ambr_dl="50M", ambr_ul="10M"))
    cell.nas(90, True, SecurityHeader() / NAS.ModifyEpsBearerContextAccept())
    return cell


@needs_tshark
@pytest.mark.parametrize("link_type", [147, 149])
def test_a_base_stations_log_with_two_ues(cell, link_type):
    report = analyze(gzip.compress(cell.log(link_type)), engine="tshark")
    assert rows(report, "imsi", "state", "ambr_dl") == [
        ("001010000000070", "active", 50 * M),
        ("001010000000071", "active", 30 * M),
    ]
    assert codes(report, "error", "warning") == []


@pytest.mark.parametrize("link_type", [147, 149])
def test_the_native_engine_names_the_option(cell, link_type):
    (advice,) = found(analyze(cell.log(link_type)), "capture.unsupported")
    assert "--engine tshark" in advice.text


@needs_tshark
@pytest.mark.parametrize("is_ciphered", [False, True])
def test_a_message_logged_in_rrc_and_in_clear_counts_once(is_ciphered):
    body = bytes(octet ^ 0xA5 * is_ciphered for octet in bytes(ACTIVATE))
    in_rrc = gsmtap(0x0D, 1, lte_rrc(SecurityHeader() / body, False))
    report = analyze([in_rrc, *wrap_gsmtap(ACTIVATE)], engine="tshark")
    assert ([event.frame for event in report.bearers[0].history], report.summary.unread["ciphered"]) == ([2], 0)


@needs_tshark
def test_umts_and_nr():
    accept = bytes(NAS.ActivatePdpContextAccept(mbr_dl="42M"))
    ies = {"rrc-TransactionIdentifier": 0, "cn-DomainIdentity": "ps-domain", "nas-Message": accept}
    umts = {"message": ("downlinkDirectTransfer", ("r3", {"downlinkDirectTransfer-r3": ies}))}
    frame = gsmtap(0x0C, 0, uper(RRC3G.Class_definitions.DL_DCCH_Message, umts))
    assert rows(analyze([frame], engine="tshark"), "system", "mbr_dl") == [("gprs", 42 * M)]

    ies = {"dedicatedNAS-Message": bytes(SecurityHeader5gs() / NAS.DlNasTransport5gs())}
    transfer = {"rrc-TransactionIdentifier": 0, "criticalExtensions": ("dlInformationTransfer", ies)}
    nr = uper(RRCNR.NR_RRC_Definitions.DL_DCCH_Message, {"message": ("c1", ("dlInformationTransfer", transfer))})
    exported = b"\0\x0c\0\x10nr-rrc.dl.dcch\0\0" + bytes(4) + nr
    assert rows(analyze(pcap([(0, exported)], 252), engine="tshark"), "system", "ambr_dl") == [("5gs", 100 * M)]


@needs_tshark
def test_a_cut_file_a_running_loop_and_a_foreign_config_ini(cell, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pyshark.config.fp_config_path", tmp_path / "config.ini")
    (tmp_path / "config.ini").write_text("[other]\n")

    async def inside():
        return analyze(cell.log(149)[:-3], engine="tshark")

    report = asyncio.run(inside())
    assert (len(report.bearers), codes(report)[-1]) == (2, "capture.truncated")
    assert not [child for child in psutil.Process().children() if child.name() == "tshark"]


@needs_tshark
def test_it_reads_what_the_native_engine_reads():
    assert analyze(VOLTE, engine="tshark").to_dict() == analyze(VOLTE).to_dict()


@needs_tshark
def test_a_failing_tshark_is_an_error_and_not_an_empty_report(monkeypatch):
    monkeypatch.setattr(bridge, "SETTINGS", ["-o", "no.such:preference"])
    with pytest.raises(CaptureError, match=r"tshark stopped.*no\.such"):
        analyze(VOLTE, engine="tshark")


def test_a_missing_tshark_is_named(qoshark, monkeypatch):
    monkeypatch.setenv("PATH", "")
    result = qoshark("verify", VOLTE)
    assert (result.status, "needs tshark" in result.err) == (2, True)
