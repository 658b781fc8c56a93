import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pycrate_mobile import NAS as theirs
from scapy.all import Raw, RawVal, fuzz, ls, rdpcap, wrpcap
from scapy.contrib import gtp, gtp_v2

import scapy_layers
from dissectors import analyze
from scapy_layers import (
    ActivateDedicatedEpsBearerContextRequest,
    ActivateDefaultEpsBearerContextRequest,
    ActivatePdpContextRequest,
    ApnAmbr,
    AttachAccept,
    BearerQos,
    BearerResourceAllocationRequest,
    EpsQos,
    FlowQos,
    Gtpv1Ambr,
    Gtpv1Qos,
    Gtpv2Ambr,
    Gtpv2Ie,
    ModifyEpsBearerContextRequest,
    Nas,
    PacketFilter,
    S1ap,
    SecurityHeader,
    Tft,
    wrap_gsmtap,
    wrap_ngap,
    wrap_s1ap,
)  # fmt: skip
from scapy_layers.nas.layers import BY_NAME
from tests.support import VOLTE, G, K, M, rows, tshark

EXPORTED = [getattr(scapy_layers, name) for name in scapy_layers.__all__]
MESSAGES = [layer for layer in EXPORTED if isinstance(layer, type) and layer in BY_NAME.values()]
NAMES = {name: getattr(scapy_layers, name) for name in scapy_layers.__all__} | BY_NAME | {"Raw": Raw}


def test_a_rate_beyond_the_ordinary_ie_adds_the_extended_one_and_a_lower_rate_removes_it():
    message = ModifyEpsBearerContextRequest(ebi=6, qci=1, mbr_dl="12 Gbps", ambr_dl="128 Gbps", ambr_ul="256 Mbps")
    expected = "6200c9" "5b0d01fffeffff00fa000000f60000" "5e06fefefafafe00" "5f06070080000000" "5c0a070000000c0000000000"  # fmt: skip
    assert bytes(message).hex() == expected
    dissected = Nas(bytes(message))
    assert (dissected.mbr_dl, dissected[EpsQos].mbr_dl, dissected.ambr_dl) == (12 * G, 10 * G, 128 * G)
    message.mbr_dl, message.ambr_dl = "64k", "256M"
    assert bytes(message).hex() == "6200c9" + "5b0501ff40ffff" + "5e04fefefafa"


def test_a_message_with_no_extended_ie_refuses_such_a_rate():
    with pytest.raises(ValueError, match="highest rate here is 10 Gbps"):
        ActivateDefaultEpsBearerContextRequest(mbr_dl="12 Gbps")


def test_a_message_knows_its_direction():
    assert Nas(bytes(BearerResourceAllocationRequest(eps_qos=b"\x01\0\0\0\0"))).mbr_dl == "subscribed"
    assert Nas(bytes(ActivateDedicatedEpsBearerContextRequest(eps_qos=b"\x01\0\0\0\0"))).mbr_dl == "reserved"


def test_octets_can_be_forced():
    assert bytes(ModifyEpsBearerContextRequest(apn_ambr=b"\xfe")).hex() == "5200c95e01fe"
    assert bytes(ModifyEpsBearerContextRequest(apn_ambr=RawVal(b"\x5e\x09\xfe"))).hex() == "5200c95e09fe"


def test_unknown_repeated_and_misplaced_ies_survive_an_edit():
    octets = "5200c9" "1102aabb" "5e02{}40" "e3" "5b0109" "7c0001cc" "5e020101"  # fmt: skip
    message = Nas(bytes.fromhex(octets.format("40")))
    message.ambr_dl = "128k"
    assert bytes(message).hex() == octets.format("48")


def test_tft():
    voice = PacketFilter(id=1, precedence=9, remote_address="198.51.100.0/24", protocol=17, local_port="5000-5010")
    assert bytes(Tft(filters=[voice])).hex() == "21" "310910" "10c6336400ffffff00" "3011" "4113881392"  # fmt: skip
    (again,) = Tft(bytes(Tft(filters=[voice]))).filters
    assert (again.remote_address, again.local_port, again.remote_port) == ("198.51.100.0/24", "5000-5010", None)
    assert Tft(bytes(Tft(operation="delete filters", filter_ids=[1, 2]))).filter_ids == [1, 2]


@given(
    st.lists(
        st.builds(
            PacketFilter,
            id=st.integers(0, 15),
            remote_address=st.none() | st.ip_addresses().map(lambda address: f"{address}/{address.max_prefixlen}"),
            remote_port=st.none() | st.integers(0, 65535),
            spi=st.none() | st.integers(0, 2**32 - 1),
        ),
        max_size=5,
    )
)
def test_packet_filters_come_back_as_they_were_built(filters):
    def values(each):
        return (
            each.id,
            each.remote_port,
            each.spi,
            each.remote_address and bytes(PacketFilter(remote_address=each.remote_address)),
        )

    assert list(map(values, Tft(bytes(Tft(filters=filters))).filters)) == list(map(values, filters))


@st.composite
def messages(draw, layer):
    values = {}
    for element in layer.format.elements:
        if element.high_half or not element.sizes[-1]:
            values[element.name] = draw(st.integers(0, 15))
        elif element.iei is None or draw(st.booleans()):
            values[element.name] = draw(st.binary(min_size=element.sizes[0], max_size=min(element.sizes[-1], 24)))
    return layer(**values)


@pytest.mark.parametrize("layer", BY_NAME.values())
@given(data=st.data())
def test_build_then_dissect(layer, data):
    octets = bytes(data.draw(messages(layer)))
    dissected = layer(octets)
    assert bytes(dissected) == bytes(dissected.copy()) == bytes(eval(dissected.command(), NAMES)) == octets
    assert not dissected.payload and not dissected.other_ies


@pytest.mark.parametrize("layer", [each for each in EXPORTED if isinstance(each, type) and each is not Nas])
def test_every_layer_feels_native(layer, capsys):
    for packet in (layer(), fuzz(layer())):
        packet.show()
        ls(packet)
        assert packet.summary() and repr(packet)
        assert bytes(packet.copy() / b"\xaa").endswith(b"\xaa")
    layer().show2()
    assert layer().name in capsys.readouterr().out
    is_empty_list = not bytes(layer())
    assert is_empty_list or len({bytes(fuzz(layer())) for _ in range(20)}) > 1


@pytest.mark.parametrize("layer", MESSAGES)
def test_pycrate_reads_each_message(layer):
    parse = theirs.parse_NAS_MO if layer.format.sender == "ue" else theirs.parse_NAS_MT
    message, error = parse(bytes(layer()))
    assert (error, message.to_bytes()) == (0, bytes(layer()))
    assert type(Nas(bytes(layer()))) is layer


def test_cipher_text_stays_raw():
    assert EpsQos in Nas(bytes(SecurityHeader() / AttachAccept()))
    assert type(Nas(bytes(SecurityHeader()) + bytes.fromhex("b282c9d1")).payload) is Raw


@pytest.mark.needs("tshark")
@pytest.mark.parametrize(
    ("wrap", "discriminators"), [(wrap_s1ap, (2, 7)), (wrap_gsmtap, (2, 7, 10)), (wrap_ngap, (14,))]
)
def test_wireshark_opens_wrapped_messages_without_settings(wrap, discriminators, tmp_path):
    layers = [layer for layer in MESSAGES if bytes(layer())[0] & 15 in discriminators]
    wrpcap(str(tmp_path / "a.pcap"), wrap(*(layer() for layer in layers[:9])) + wrap([layer() for layer in layers[9:]]))
    shown = tshark(tmp_path / "a.pcap", "_ws.col.Info", "_ws.expert.message", "_ws.malformed")
    for layer, (info, *faults) in zip(layers, shown, strict=True):
        assert layer().name.lower().split(" (")[0].removesuffix("ect") in info.lower()
        assert faults == ["", ""]


@pytest.mark.parametrize("wrap", [wrap_s1ap, wrap_gsmtap])
def test_analyze_takes_crafted_packets(wrap):
    report = analyze(wrap(ActivateDedicatedEpsBearerContextRequest(qci=1, mbr_dl="12G", mbr_ul="1k")))
    assert rows(report, "id", "mbr_dl") == [(6, 12 * G)]


def test_s1ap_does_not_carry_sm():
    with pytest.raises(ValueError, match="use wrap_gsmtap"):
        wrap_s1ap(ActivatePdpContextRequest())


def test_our_ies_in_scapys_gtpv2_messages():
    context = gtp_v2.IE_BearerContext(IE_list=[BearerQos(qci=1), gtp_v2.IE_EPSBearerID(EBI=6)])
    unknown = Raw(b"\x7e\0\1\0\xaa")
    ies = [FlowQos(qci=2, gbr_ul="64k"), unknown, context, Gtpv2Ie(instance=1) / Gtpv2Ambr(ambr_dl="5M")]
    octets = bytes(gtp_v2.GTPHeader(P=0, seq=1) / gtp_v2.GTPV2CreateBearerRequest(IE_list=ies))
    assert octets[12:17].hex() == "5100150002" and octets[-12:].hex() == "480008010000000000001388"
    again = gtp_v2.GTPHeader(octets)
    assert (again[FlowQos].gbr_ul, again[BearerQos].qci, again[ApnAmbr].ambr_dl) == (64 * K, 1, 5 * M)
    assert again[gtp_v2.IE_EPSBearerID].EBI == 6
    with pytest.raises(ValueError, match="use Gtpv2Ambr"):
        bytes(gtp_v2.GTPV2CreateSessionRequest(IE_list=[ApnAmbr()]))


def test_our_ies_in_scapys_gtpv1_messages():
    ies = [Gtpv1Qos.subscribed(mbr_dl="42M"), Gtpv1Ambr(ambr_ul="1M"), gtp.IE_NSAPI(NSAPI=5)]
    again = gtp.GTPHeader(bytes(gtp.GTPHeader(S=1) / gtp.GTPCreatePDPContextRequest(IE_list=ies)))
    assert (again[Gtpv1Qos].mbr_dl, again[Gtpv1Qos].mbr_ul, again[ApnAmbr].ambr_ul) == (42 * M, "subscribed", M)
    assert again[gtp.IE_NSAPI].NSAPI == 5


def test_a_capture_is_dissected_and_can_be_edited():
    packets = [packet for packet in rdpcap(str(VOLTE)) if ApnAmbr in packet][:5]
    assert [packet[ApnAmbr].ambr_dl for packet in packets] == [300 * M, 300 * M, 150 * M, 150 * M, 150 * M]
    assert S1ap in packets[-1]
    for packet in (packets[0].copy(), packets[-1], packets[-1].copy()):
        packet[ApnAmbr].ambr_dl = "202M"
        assert type(packet)(bytes(packet))[ApnAmbr].ambr_dl == 202 * M


@pytest.mark.parametrize(
    "imports",
    [
        "import scapy_layers; from scapy.all import *; ApnAmbr = None",
        "from scapy.all import *; import scapy_layers",
        "from scapy_layers import *; from scapy.all import *",
        "from scapy.all import *; conf.exts.load('qoshark'); from scapy.layers.qoshark import EpsQos",
    ],
)
def test_any_way_of_loading_binds_the_layers(imports):
    script = f"{imports}; print(sum('EpsQos' in packet for packet in rdpcap({str(VOLTE)!r})))"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("6\n", "")


@pytest.mark.parametrize(
    ("craft", "text"),
    [
        (lambda: bytes(ModifyEpsBearerContextRequest(ebi=21)), "ebi takes 0 to 15"),
        (lambda: EpsQos(mbr="128k"), "did you mean mbr_"),
        (lambda: ActivatePdpContextRequest(qos=b""), "gprs_qos"),
        (lambda: PacketFilter(protocol="udp", remote_port=70000), "70000 is out of range"),
        (lambda: wrap_s1ap(EpsQos()), "is an IE"),
    ],
)
def test_a_slip_is_named(craft, text):
    with pytest.raises(ValueError, match=text):
        craft()
