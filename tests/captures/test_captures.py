"""Our own traces: reproducible, and read by tshark and pycrate as we mean them."""

import pytest
from pycrate_asn1dir import S1AP
from pycrate_mobile import NAS as theirs
from scapy.all import SCTPChunkData, rdpcap

from captures.craft import TRACES
from dissectors import analyze
from scapy_layers import EpsQos, S1ap
from tests.support import CAPTURES, FAULTS, VOLTE, G, K, M, codes, rows, tshark

CONFORMANCE = CAPTURES / "conformance.pcap"


@pytest.mark.parametrize("name", TRACES)
def test_the_script_crafts_the_committed_octets(name):
    assert bytes(TRACES[name]()) == (CAPTURES / f"{name}.pcap").read_bytes()


@pytest.mark.needs("tshark")
@pytest.mark.parametrize("name", [name for name in TRACES if name != "faults"])
def test_wireshark_has_no_complaint(name):
    assert (
        tshark(
            CAPTURES / f"{name}.pcap",
            "frame.number",
            "_ws.expert.message",
            where="_ws.malformed || _ws.expert.severity >= warning",
        )
        == []
    )


@pytest.mark.needs("tshark")
def test_wireshark_reads_the_call_as_we_do():
    fields = ("gtpv2.bearer_qos_gbr_down", "s1ap.e_RAB_GuaranteedBitrateDL", "nas_eps.esm.gbr_dl")
    where = "gtpv2.bearer_qos_label_qci == 1 || nas_eps.esm.qci == 1"
    assert tshark(VOLTE, *fields, where=where) == [["41", "", ""], ["41", "", ""], ["", "41000", "41"]] * 2
    assert [row for row in rows(analyze(VOLTE), "qci", "gbr_dl") if row[0] == 1] == [(1, 41 * K)] * 2


def test_pycrate_reads_every_s1ap_message():
    pdus = [bytes(packet[SCTPChunkData].data) for packet in rdpcap(str(VOLTE)) if S1ap in packet]
    assert len(pdus) > 40
    for octets in pdus:
        S1AP.S1AP_PDU_Descriptions.S1AP_PDU.from_aper(octets)
        assert S1AP.S1AP_PDU_Descriptions.S1AP_PDU.to_aper() == octets


def test_the_conformance_exchange_field_by_field():
    """The four tables of the test case, as pycrate reads the messages."""
    octets = [
        bytes(ie.nas[0].payload)
        for packet in rdpcap(str(CONFORMANCE))
        if EpsQos in packet
        for ie in packet[S1ap].ies
        if ie.nas
    ]
    assert len(octets) == 5
    allocation, activation, modification, modify = messages = [
        parse(each)[0] for parse, each in zip([theirs.parse_NAS_MO, theirs.parse_NAS_MT] * 2, octets[1:], strict=True)
    ]
    assert [message[0]["Type"].get_val() for message in messages] == [0xD4, 0xC5, 0xD6, 0xC9]
    assert allocation["LinkedEPSBearerId"][-1].get_val() == activation["LinkedEPSBearerId"][-1].get_val() == 12
    assert activation[0]["EPSBearerId"].get_val() == modify[0]["EPSBearerId"].get_val() == 6
    assert modification["LinkedEPSBearerId"][-1].get_val() == 6
    gigabit_units = {7: 1, 8: 4, 9: 16}
    for message, gigabits in zip(messages, (12, 12, 16, 16), strict=True):
        assert message["EPSQoS"][-1].to_bytes() == bytes([1, 0x68, 0xFE, 0x48, 0x48, 0, 0xFA, 0, 0, 0, 0xF6, 0, 0])
        unit, uplink, downlink, *guaranteed = message["ExtEPSQoS"][-1].get_val()
        assert (gigabit_units[unit] * downlink, uplink, guaranteed) == (gigabits, 0, [0, 0, 0])
    assert modify["APN_AMBR"][-1].to_bytes() == bytes([0xFE, 0xFE, 0xFA, 0xFA, 0xFE, 0])
    assert modify["ExtAPN_AMBR"][-1].get_val() == [7, 128, 0, 0]


def test_the_conformance_report():
    report = analyze(CONFORMANCE)
    assert rows(report, "id", "linked_id", "mbr_dl", "mbr_ul", "ambr_dl", "ambr_ul") == [
        (12, None, None, None, 128 * G, 256 * M),
        (6, 12, 16 * G, 384 * K, None, None),
    ]
    assert not report.findings


def test_each_fault_is_found():
    assert set(codes(analyze(FAULTS))) == {
        "ie.length", "message.malformed", "mismatch.arp", "mismatch.qci", "mismatch.rate", "nas.ciphered",
        "qci.gbr_without_rates", "qci.reserved", "rate.gbr_above_mbr", "rate.unsaturated", "rate.zero_mbr",
        "request.refused", "request.unanswered",
    }  # fmt: skip
