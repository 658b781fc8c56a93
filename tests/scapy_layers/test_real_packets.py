"""Packets that were dissected, as from rdpcap(): edits, Scapy's own classes, and its habits."""

import pickle
import random
import re
import subprocess

import pytest
from scapy.all import SCTP, TCP, UDP, Ether, IPv6, RandChoice, Raw, SCTPChunkData, fuzz, rdpcap, wrpcap
from scapy.contrib import gtp, gtp_v2, pfcp
from scapy.contrib.diameter import AVP, DiamReq

import scapy_layers
from scapy_layers import *  # noqa: F403
from scapy_layers.carriers import ip_frame
from tests.support import CAPTURES, G, K, M, tshark

# ruff: noqa: F405


def frame(*layers):
    packet = ip_frame("192.0.2.1", "192.0.2.2")
    for layer in layers:
        packet /= layer
    return packet


def v1(*ies):
    listed = [gtp.IE_Cause(CauseValue=128), *ies, gtp.IE_NotImplementedTLV(ietype=184, length=1, data=b"\1")]
    return frame(UDP(), gtp.GTPHeader(S=1), gtp.GTPCreatePDPContextResponse(IE_list=listed))


def v2(*ies):
    context = gtp_v2.IE_BearerContext(IE_list=[*ies, gtp_v2.IE_EPSBearerID(EBI=6)])
    message = gtp_v2.GTPV2UpdateBearerRequest(IE_list=[context, gtp_v2.IE_RecoveryRestart(restart_counter=7)])
    return frame(UDP(sport=2123, dport=2123), gtp_v2.GTPHeader(P=0, seq=1), message)


def n4(*ies):
    qer = pfcp.IE_UpdateQER(IE_list=[*ies, pfcp.IE_QER_Id(id=3)])
    return frame(UDP(), pfcp.PFCP(seid=1), pfcp.PFCPSessionModificationRequest(IE_list=[qer]))


def gx(group, run):
    rule = AVP([1003, 10415], val=[AVP([1005, 10415], val="voice"), AVP([group, 10415], val=[run])])
    return DiamReq("RAR", drAppId=16777238, avpList=[AVP(263, val="pcrf;1;22"), rule, AVP(264, val="pcrf0")])


def over_tcp(message):
    return frame(TCP(sport=3868, dport=40000, flags="PA"), message)


def over_sctp(message):
    chunk = SCTPChunkData(beginning=1, ending=1, tsn=1, stream_id=0, stream_seq=0, proto_id=46, data=message)
    return frame(SCTP(sport=3868, dport=3868), chunk)


def in_pco(ie):
    return ModifyEpsBearerContextRequest(pco=Pco(containers=[ie]))


def dissected(packet):
    return Ether(bytes(packet))


def flows(ie):
    return QosFlowDescriptions(flows=[ie, QosFlowDescription(qfi=9, qci=9)])


def mapped(**ies):
    contexts = MappedEpsBearerContexts(contexts=[MappedEpsBearerContext(**ies)])
    return wrap_ngap(PduSessionModificationCommand(mapped_contexts=contexts))[0]


def s1(message):
    return wrap_s1ap(message)[0]


NAS_RATES, WIDE_RATES = [64 * K, 8 * M + 640 * K, 100 * M, 200 * M, 768 * M], [64 * K, 100 * M, 1500 * M, 2 * G]
MODIFY = ModifyEpsBearerContextRequest
# The layer, its rate, rates of several sizes, and the frame that carries it.
CARRIERS = [
    (EpsQos, "mbr_dl", [64 * K, 100 * M, G], lambda ie: s1(MODIFY(eps_qos=ie, ambr_dl="1k"))),
    (EpsQos, "gbr_ul", [64 * K, 100 * M, G], lambda ie: wrap_gsmtap(MODIFY(eps_qos=ie))[0]),
    (EpsQos, "mbr_ul", [64 * K, 100 * M, G], lambda ie: mapped(eps_qos=ie)),
    (ApnAmbr, "ambr_dl", NAS_RATES, lambda ie: s1(AttachAccept(esm=ActivateDefaultEpsBearerContextRequest(apn_ambr=ie)))),
    (ApnAmbr, "ambr_ul", NAS_RATES, lambda ie: mapped(apn_ambr=ie)),
    (ExtendedEpsQos, "mbr_dl", [12 * G, 16 * G], lambda ie: s1(MODIFY(extended_eps_qos=ie))),
    (ExtendedApnAmbr, "ambr_dl", [128 * G, 256 * G], lambda ie: s1(MODIFY(extended_apn_ambr=ie))),
    (GprsQos, "mbr_dl", [64 * K, 100 * M, G], lambda ie: wrap_gsmtap(ActivatePdpContextAccept(gprs_qos=ie))[0]),
    (GprsQos, "mbr_ul", [64 * K, 100 * M, G], lambda ie: s1(MODIFY(gprs_qos=ie))),
    (SessionAmbr, "ambr_dl", WIDE_RATES, lambda ie: wrap_ngap(PduSessionEstablishmentAccept(session_ambr=ie))[0]),
    (SessionAmbr, "ambr_ul", WIDE_RATES, lambda ie: s1(in_pco(ie))),
    (QosFlowDescription, "gbr_dl", WIDE_RATES, lambda ie: s1(in_pco(flows(ie)))),
    (QosFlowDescription, "mbr_dl", WIDE_RATES, lambda ie: wrap_ngap(PduSessionModificationCommand(flow_descriptions=flows(ie)))[0]),
    (Gtpv1Qos, "mbr_dl", [64 * K, 100 * M, G], v1),
    (Gtpv1Ambr, "ambr_dl", WIDE_RATES, v1),
    (Gtpv1Arp, "priority", [1, 8, 14], v1),
    (BearerQos, "gbr_dl", WIDE_RATES, v2),
    (FlowQos, "mbr_ul", WIDE_RATES, v2),
    (Gtpv2Ambr, "ambr_ul", WIDE_RATES, v2),
    (Gtpv2Arp, "priority", [1, 8, 14], v2),
    (PfcpMbr, "mbr_dl", WIDE_RATES, n4),
    (PfcpGbr, "gbr_ul", WIDE_RATES, n4),
    (DiameterQos, "mbr_dl", [*WIDE_RATES, 12 * G], lambda run: over_tcp(gx(1016, run))),
    (DiameterQos, "priority", [1, 8], lambda run: over_sctp(gx(1049, run))),
    (DiameterAmbr, "ambr_ul", [64 * K, 12 * G], lambda run: over_sctp(gx(1435, run))),
]  # fmt: skip


def edits():
    """In each carrier: to the longest form, back to the shortest, and between two rates drawn by chance."""
    chance = random.Random(1)
    for layer, name, rates, carry in CARRIERS:
        for old, new in ((rates[0], rates[-1]), (rates[-1], rates[0]), chance.sample(rates, 2)):
            packet = dissected(carry(layer(**{name: old})))
            setattr(packet[layer], name, new)
            if hasattr(layer, "layout") and new < old:
                del packet[layer].length  # or it would keep its size
            yield layer, name, new, packet, carry(layer(**{name: new}))


def without_chunk_numbers(packet):
    packet = dissected(packet)
    if SCTPChunkData in packet:
        packet[SCTPChunkData].tsn, packet[SCTPChunkData].stream_seq = 1, 0
    return bytes(recomputed(packet))


@pytest.fixture(scope="module")
def edited():
    return [(*rest, recomputed(packet), fresh) for *rest, packet, fresh in edits()]


def test_an_edited_packet_is_the_one_that_would_have_been_crafted(edited):
    for layer, name, new, packet, fresh in edited:
        assert getattr(dissected(packet)[layer], name) == new, layer
        assert without_chunk_numbers(packet) == without_chunk_numbers(fresh), layer


@pytest.mark.needs("tshark")
def test_wireshark_finds_the_new_value_and_every_length_and_checksum_right(edited, tmp_path):
    wrpcap(str(path := tmp_path / "edited.pcap"), [packet for *_, packet, _ in edited])
    checks = ("ip.check_checksum:TRUE", "udp.check_checksum:TRUE", "tcp.check_checksum:TRUE", "sctp.checksum:CRC 32c")
    options = [f"-o{each}" for each in (*checks, "tcp.analyze_sequence_numbers:FALSE", "sctp.tsn_analysis:FALSE")]
    assert not tshark(
        path, "frame.number", "_ws.expert.message", where="_ws.expert.severity >= warning", options=options
    )
    command = ["tshark", "-n", "-r", path, *options, "-V"]
    trees = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout.split("\nFrame ")
    for (layer, name, new, _, _), tree in zip(edited, trees, strict=True):
        assert new in numbers_shown(tree, name), (layer, name, new)


def numbers_shown(tree, name):
    """What the lines about this rate, or about the priority, could mean in bit/s."""
    about = {"dl": "downlink|down-link|DL", "ul": "uplink|up-link|UL", "ty": r"priority.level|\bPL\b"}[name[-2:]]
    units = {"k": [K], "m": [M], "g": [G], "": [1, K]}
    lines = [line for line in tree.splitlines() if re.search(about, line, re.IGNORECASE)]
    found = [
        each for line in lines for each in re.findall(r"[:(] ?(\d+(?:\.\d+)?)(?: ?([kMG])bps)?", line, re.IGNORECASE)
    ]
    return {round(float(number) * unit) for number, prefix in found for unit in units[prefix.lower()]}


def test_an_edit_shows_in_the_octets_of_a_request_too():
    message = gtp.GTPCreatePDPContextRequest(IE_list=[Gtpv1Qos(mbr_dl="64k")])
    packet = dissected(frame(UDP(), gtp.GTPHeader(S=1), message))
    packet[Gtpv1Qos].mbr_dl = "128k"
    assert dissected(packet)[Gtpv1Qos].mbr_dl == 128 * K


def test_recomputed_leaves_its_argument_and_a_sound_packet_alone():
    packets = [packet for name in ("policy", "vonr") for packet in rdpcap(str(CAPTURES / f"{name}.pcap"), 12)]
    assert list(map(bytes, recomputed(packets))) == list(map(bytes, packets))
    packet = dissected(v1(Gtpv1Qos()))
    packet[Gtpv1Qos].mbr_dl, packet.time, packet.wirelen = "1G", 5, 99
    before, mended = bytes(packet), recomputed(packet)
    assert bytes(packet) == before != bytes(mended) and (mended.time, mended.wirelen) == (5, None)


def test_recomputed_in_tunnels_fragments_and_scapys_own_ies():
    def tunnelled(apn):
        inner = v1(gtp.IE_AccessPointName(length=len(apn) + 1, APN=apn))[UDP]
        return frame(UDP(), gtp.GTP_U_Header(gtp_type=255), IPv6(src="2001:db8::1", dst="2001:db8::2"), inner)

    packet = dissected(tunnelled("ims"))
    packet[gtp.IE_AccessPointName].APN = "internet"
    assert bytes(recomputed(packet)) == bytes(tunnelled("internet"))
    first = dissected(v2(BearerQos()).fragment(32)[0])
    assert bytes(recomputed(first)) == bytes(first)


def test_an_edited_text_avp_is_padded_once():
    packet = dissected(over_tcp(DiamReq("RAR", drAppId=16777238, avpList=[AVP(263, val="a"), AVP(264, val="b")])))
    packet.avpList[0].val = "longer"
    fresh = over_tcp(DiamReq("RAR", drAppId=16777238, avpList=[AVP(263, val="longer"), AVP(264, val="b")]))
    assert bytes(recomputed(packet)) == bytes(fresh)


def test_an_untouched_ie_that_scapy_cannot_build_survives_clear_cache():
    packet = dissected(n4(Raw(b"\0\x16\0\x08internet"), PfcpMbr()))  # a network instance without labels
    octets = bytes(packet)
    packet.clear_cache()
    assert bytes(packet) == octets
    packet[pfcp.IE_NetworkInstance].instance = "ims"
    packet.clear_cache()
    assert b"\3ims" in bytes(packet)


def test_a_piggybacked_message_is_one_of_its_own():
    def both(*ies):
        first = bytes(gtp_v2.GTPHeader(P=1, seq=1) / gtp_v2.GTPV2CreateSessionResponse(IE_list=[Gtpv2Ambr(), *ies]))
        return first + bytes(v2(BearerQos(qci=1))[gtp_v2.GTPHeader])

    packet = gtp_v2.GTPHeader(both())
    assert packet[BearerQos].qci == 1 and packet.getlayer(Gtpv2Ambr, 2) is None
    packet.IE_list.append(Gtpv2Arp())
    assert bytes(recomputed(packet)) == both(Gtpv2Arp())


@pytest.mark.parametrize(
    ("carry", "ours", "theirs", "field", "rate", "code", "other_code", "other_rate"),
    [
        (v2, Gtpv2Ambr, gtp_v2.IE_AMBR, "AMBR_Downlink", "ambr_dl", 64, 128, 128 * K),
        (v2, BearerQos, gtp_v2.IE_Bearer_QoS, "GuaranteedBitRateForUplink", "gbr_ul", 64, 5000, 5 * M),
        (v1, Gtpv1Qos, gtp.IE_QoS, "max_bitrate_down", "mbr_dl", 0x40, 0x48, 128 * K),
        (n4, PfcpMbr, pfcp.IE_MBR, "dl", "mbr_dl", 64, 128, 128 * K),
    ],
)
def test_scapys_classes_and_ours_on_one_packet(carry, ours, theirs, field, rate, code, other_code, other_rate):
    packet = dissected(carry(ours(**{rate: "64k"}), ours(**{rate: "1k"})))
    own, other = packet[ours], packet[theirs]
    assert theirs in packet and packet.haslayer(theirs.__name__) and isinstance(other, theirs)
    assert (getattr(other, field), other.length) == (code, len(own))
    assert getattr(packet[theirs:2], field) == 1 and getattr(packet[ours:2], rate) == K
    assert packet.getlayer(theirs, 3) is None is packet.getlayer(ours, 3)
    assert packet.sprintf(f"%r,{theirs.__name__}.{field}%") == str(code)
    setattr(other, field, other_code)
    assert getattr(own, rate) == getattr(dissected(packet)[ours], rate) == other_rate
    setattr(own, rate, "64k")
    assert getattr(other, field) == getattr(dissected(packet)[theirs], field) == code
    assert bytes(eval(other.command(), globals() | vars(pfcp))) == bytes(other)
    assert bytes(pickle.loads(pickle.dumps(other))) == bytes(other.copy()) == bytes(other)


@pytest.mark.parametrize(
    ("carry", "ours", "theirs"),
    [(v2, Gtpv2Ambr, gtp_v2.IE_AMBR), (v2, BearerQos, gtp_v2.IE_Bearer_QoS), (v1, Gtpv1Qos, gtp.IE_QoS),
     (v1, Gtpv1Arp, gtp.IE_EvolvedAllocationRetentionPriority), (v1, Gtpv1Ambr, gtp.IE_NotImplementedTLV)],
)  # fmt: skip
def test_each_of_scapys_fields_reads_as_it_does_without_us(carry, ours, theirs):
    for size in ours.lengths:
        ie = dissected(carry(ours(random.Random(size).randbytes(size))))[theirs]
        plain = theirs(bytes(ie))
        assert [getattr(ie, f.name) for f in theirs.fields_desc] == [getattr(plain, f.name) for f in theirs.fields_desc]


def test_diameter_rates_beyond_32_bits_and_the_arp():
    run = DiameterQos(qci=1, mbr_dl="12G", priority=2, may_preempt=False)
    assert bytes(run).hex() == (
        "00000404c0000010000028af00000001" "00000203c0000010000028afffffffff" "0000022a80000010000028af00b71b00"
        "0000040a8000002c000028af" "0000041680000010000028af00000002" "0000041780000010000028af00000001"
    )  # fmt: skip
    assert run.qos() == {"qci": 1, "mbr_dl": 12 * G, "arp": {"priority": 2, "may_preempt": False, "preemptable": True}}
    del run.mbr_dl, run.priority, run.may_preempt
    assert bytes(run) == bytes(DiameterQos(qci=1)) == bytes(eval(run.command()))
    with pytest.raises(ValueError, match=r"mbr_dl: .* has no code"):
        DiameterQos(mbr_dl=5 * G + 1)


def test_octets_behind_a_pdu_stay():
    pdu = bytes(wrap_ngap(PduSessionEstablishmentAccept())[0][Ngap]) + b"\0\1\2"
    chunk = SCTPChunkData(beginning=1, ending=1, tsn=1, stream_id=0, stream_seq=0, proto_id=60, data=Raw(pdu))
    packet = dissected(frame(SCTP(), chunk))
    octets = bytes(packet)
    packet.clear_cache()
    assert SessionAmbr in packet and bytes(packet) == octets


@pytest.mark.parametrize("name", ["volte", "vonr"])
def test_command_gives_the_packet_again(name):
    names = {each: getattr(scapy_layers, each) for each in scapy_layers.__all__} | {"Raw": Raw}
    pdus = [
        packet[SCTPChunkData].data for packet in rdpcap(str(CAPTURES / f"{name}.pcap"), 40) if SCTPChunkData in packet
    ]
    pdus = [pdu for pdu in pdus if isinstance(pdu, S1ap | Ngap)]
    assert pdus and [bytes(eval(pdu.command(), names)) for pdu in pdus] == [pdu.original for pdu in pdus]


def test_command_keeps_the_unit_that_a_sender_chose():
    flow = QosFlowDescription(bytes.fromhex("012042" "0203040001" "0303010040"))  # fmt: skip
    assert flow.gbr_ul == flow.gbr_dl == 64 * K and bytes(eval(flow.command())) == bytes(flow)


def test_sprintf_and_summary_reach_into_fields():
    packet = dissected(s1(MODIFY(qci=1, mbr_dl="64k")))
    assert (
        packet.sprintf("%IP.dst% %r,EpsQos.qci% {EpsQos:%EpsQos.mbr_dl%} %GprsQos.mbr_dl% 5%%")
        == "192.0.2.1 1 64 kbps ?? 5%"
    )
    assert packet[MODIFY].sprintf("%r,ebi% %EpsQos.qci%") == "5 1 (GBR)"
    assert "SCTPChunkData / S1AP Downlink NAS transport" in packet.summary() and "QCI 1" in packet.summary()


@pytest.mark.parametrize("layer", [EpsQos, BearerQos, MODIFY, QosFlowDescription, PfcpMbr, DiameterQos])
def test_lists_and_random_choices_as_rates(layer):
    each = list(layer(mbr_dl=["64k", "100M"], mbr_ul=[K, "2k"]))
    assert sorted((layer(bytes(p)).mbr_dl, p.mbr_ul) for p in each) == [
        (d, u) for d in (64 * K, 100 * M) for u in (K, 2 * K)
    ]
    drawn = layer()
    drawn.mbr_dl = RandChoice("64k", 100 * M)
    assert {layer(bytes(drawn)).mbr_dl for _ in range(40)} == {64 * K, 100 * M}
    assert "RandChoice" in repr(drawn) and "RandChoice" in drawn.show(dump=True) and drawn.summary()
    with pytest.raises(ValueError, match="is not a rate"):
        layer(mbr_dl=["64k", "fast"])


def test_a_list_is_rounded_and_extended_as_one_rate_is():
    assert [p.mbr_dl for p in MODIFY(mbr_dl=["100k", "12G"], rounding="up")] == [104 * K, 12 * G]
    assert [dissected(p)[EpsQos].mbr_dl for p in wrap_s1ap(MODIFY(mbr_dl=["1k", "2k"]))] == [K, 2 * K]
    with pytest.raises(ValueError, match="one value at a time"):
        dissected(n4(PfcpMbr()))[PfcpMbr].mbr_dl = ["1k", "2k"]


@pytest.mark.parametrize("layer", [EpsQos, BearerQos, MODIFY, QosFlowDescription, DiameterQos])
def test_del_takes_a_rate_away(layer):
    ie = layer(mbr_ul="64k", mbr_dl="12G" if layer is MODIFY else "1G")
    del ie.mbr_dl
    assert bytes(ie) == bytes(layer(mbr_ul="64k"))


@pytest.mark.parametrize(
    ("layer", "listed"),
    [(QosRules, "rules"), (QosFlowDescriptions, "flows"), (MappedEpsBearerContexts, "contexts"), (Tft, "filters")],
)
def test_fuzz_fills_the_lists(layer, listed):
    fuzzed = fuzz(layer())
    drawn = [bytes(fuzzed) for _ in range(20)]
    entries = [entry for octets in drawn for entry in getattr(layer(octets), listed)]
    assert len(set(drawn)) > 15 and len({len(entry) for entry in entries}) > 2
    assert not any(isinstance(entry, Raw) for entry in entries) and bytes(layer()) in (b"", b"\x20")


def test_bare_5gs_nas_from_a_file(tmp_path):
    wrpcap(str(tmp_path / "nas.pcap"), [bytes(PduSessionEstablishmentAccept(ambr_dl="5M"))], linktype=151)
    assert rdpcap(str(tmp_path / "nas.pcap"))[0][SessionAmbr].ambr_dl == 5 * M
