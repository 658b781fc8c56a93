import struct
import zipfile

import pytest
from scapy.all import wrpcap

from captures.craft import TRACES
from captures.lab.eps import Ue, ambr, rates
from captures.lab.gprs import Ms, profile
from captures.lab.gprs_access import Iu, Ranap, rab_parameters
from captures.lab.policy import GX, Policy, avp, rate_avps
from captures.lab.trace import Trace
from dissectors.protocols.catalogue import dissector_named
from scapy_layers import ActivatePdpContextAccept, ModifyEpsBearerContextRequest, SecurityHeader, wrap_gsmtap
from tests.support import CAPTURES
from tests.wireshark.test_engine import ACTIVATE, Cell

pytestmark = pytest.mark.needs("tshark")


@pytest.mark.parametrize("name", TRACES)
def test_wireshark_confirms_our_traces(name, qoshark):
    result = qoshark("verify", CAPTURES / f"{name}.pcap")
    assert (result.status, int(result.out.splitlines()[-1].split()[0]) > 10) == (0, True)


def test_a_real_difference_fails(qoshark, tmp_path):
    """With --draft we take the uplink first, and Wireshark does not."""
    wrpcap(str(tmp_path / "a.pcap"), wrap_gsmtap(ModifyEpsBearerContextRequest(ambr_dl="128k", ambr_ul="64k")))
    result = qoshark("verify", "--draft", tmp_path / "a.pcap")
    assert result.status == 1
    assert "DIFFERS  frame 1: NAS APN-AMBR downlink is 64 kbps, and in Wireshark 128 kbps" in result.out


def test_a_known_fault_of_tshark_does_not(qoshark, tmp_path):
    fast = profile("background", "2 Gbps", "64k")
    gn = Ms(Trace({"Gn"})).activate(5, fast, fast).trace.write(tmp_path / "gn.pcap")
    wrpcap(str(tmp_path / "sm.pcap"), wrap_gsmtap(ActivatePdpContextAccept(mbr_dl="12G")))
    result = qoshark("verify", gn, tmp_path / "sm.pcap")
    assert (result.status, "DIFFERS" in result.out) == (0, False)


def skipped(result):
    assert (result.status, "DIFFERS" in result.out) == (0, False), result.out
    return [line for line in result.out.splitlines() if line.startswith("Skipped")]


def test_a_circuit_switched_rab_is_skipped(qoshark, tmp_path):
    iu = Iu(Trace(), 1, "SUA")
    iu.send(True, Ranap.of("Initial UE message", is_packet_domain=False, nas=bytes.fromhex("0524")))
    voice = rab_parameters({"traffic_class": "conversational", **rates(12_200)})
    transport = {"address": bytes(4), "association": ("binding", bytes(4))}
    iu.send(False, Ranap.of("RAB assignment request", rabs=[{"id": 1, "parameters": voice, "transport": transport}]))
    result = qoshark("verify", iu.trace.write(tmp_path / "a.pcap"))
    assert skipped(result) == ["Skipped, as a circuit-switched RAB: frame 3"]
    assert "confirms nothing" in result.err


def test_a_radio_retransmission_is_skipped(qoshark, tmp_path):
    cell = Cell()
    for _ in range(2):
        cell.nas(70, False, SecurityHeader() / ACTIVATE)
    (tmp_path / "a.pcap").write_bytes(cell.log(149))
    result = qoshark("verify", tmp_path / "a.pcap")
    assert skipped(result) == ["Skipped, as a retransmission: frame 2"] and "3 values confirmed" in result.out


def test_signalling_inside_the_user_plane_is_skipped(qoshark, tmp_path):
    trace = Trace()
    for _, frame in Ue(Trace({"S11"})).attach().trace.frames:
        trace.udp("N3", "10.0.0.1", "10.0.0.2", 2152, struct.pack("!BBHI", 0x30, 255, len(frame) - 14, 1) + frame[14:])
    assert skipped(qoshark("verify", trace.write(tmp_path / "a.pcap"))) == [
        "Skipped, as GTPv2 in an unread carrier (GTP-U): frame 1, frame 2"
    ]


def test_a_message_that_we_miss_for_no_reason_is_a_difference(qoshark, monkeypatch):
    monkeypatch.setattr(dissector_named("gtp"), "dissect", lambda *_: ())
    result = qoshark("verify", CAPTURES / "volte.pcap")
    assert (result.status, "Skipped" in result.out) == (1, False)


def test_a_conditional_apn_ambr_is_skipped(qoshark, tmp_path):
    network = Policy(Trace(), "001010000000001")
    conditional = avp(2818, rate_avps(ambr("10M", "5M")), avp(1032, 1000))
    network.exchange(GX, 272, True, [avp(416, 1)], [avp(1016, rate_avps(ambr("100M", "50M")), conditional)])
    (line,) = skipped(qoshark("verify", network.trace.write(tmp_path / "a.pcap")))
    assert "under a condition: frame 2" in line


def test_a_frame_in_an_archive_is_named_with_its_file(qoshark, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name in ("sbi.pcap", "volte.pcap"):
            archive.write(CAPTURES / name, name)
    assert "sbi.pcap frame " in skipped(qoshark("verify", tmp_path / "a.zip"))[0]
