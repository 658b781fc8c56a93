"""PDP contexts on Gb, Iu and Gn."""

import pytest
from scapy.all import UDP, Raw

from captures.lab.eps import DOWN, UP, Ue
from captures.lab.gprs import GGSN, Ms, profile
from captures.lab.gprs_access import SGSN, Iu, Ranap
from captures.lab.trace import Trace
from dissectors import analyze
from scapy_layers import GprsQos, equivalent_qci, equivalent_r99, wrap_gsmtap
from scapy_layers.carriers import ip_frame
from scapy_layers.identities import encode_digits
from scapy_layers.nas.layers import NAS
from tests.support import CAPTURES, G, K, M, codes, found, report_of, rows, tshark

CARRIERS = ["Gb", "M3UA", "SUA", "RUA"]
WEB = profile("interactive", "384k", "64k")
VIDEO = profile("streaming", "128k", "32k", guaranteed="32k")


@pytest.mark.parametrize("carrier", CARRIERS)
@pytest.mark.parametrize("interfaces", [None, {"Gb", "Iu"}, {"Gn"}])
def test_one_row_for_each_context_on_whichever_interfaces(carrier, interfaces):
    trace = Trace(interfaces)
    first, second = (Ms(trace, number, carrier).attach().activate(5, WEB, WEB) for number in (1, 2))
    first.activate_secondary(6, 5, VIDEO)
    trace.wait(5)
    second.modify(5, profile("interactive", "42M", "64k"))
    first.deactivate(6)
    report = report_of(trace)
    assert rows(report, "imsi", "id", "linked_id", "state", "mbr_dl", "gbr_dl") == [
        (first.imsi, 5, None, "active", 384 * K, None),
        (first.imsi, 6, 5, "released", 128 * K, 32 * K),
        (second.imsi, 5, None, "active", 42 * M, None),
    ]
    assert codes(report) == []


@pytest.mark.parametrize(("end", "states"), [("deactivate", "ra"), ("tear down", "rr"), ("detach", "rr")])
def test_what_ends_a_context(end, states):
    ms = Ms(Trace()).attach().activate(5, WEB, WEB)
    ms.activate_secondary(6, 5, VIDEO)
    ms.detach() if end == "detach" else ms.deactivate(5, tear_down=end == "tear down")
    assert "".join(bearer.state[0] for bearer in report_of(ms.trace).bearers) == states


@pytest.mark.parametrize("carrier", CARRIERS)
def test_a_capture_that_starts_after_the_attach_joins_gn_by_address_or_tunnel(carrier):
    ms = Ms(Trace(), 1, carrier).activate(5, WEB, WEB)
    (bearer,) = report_of(ms.trace).bearers
    assert (bearer.imsi, {"sm", "gtpv1"} <= set(bearer.views)) == (ms.imsi, True)


def test_a_context_outlives_its_iu_connection():
    ms = Ms(Trace({"Iu"}), 1, "M3UA").attach().activate(5, WEB, WEB)
    ms.access.release()
    ms.trace.wait(60)
    ms.access.nas(UP, NAS.ServiceRequestGprs(identity=hex(ms.p_tmsi)))
    ms.access.assign(5, WEB, ms.teid(3, 5))
    assert rows(report_of(ms.trace), "imsi", "state") == [(ms.imsi, "active")]


def test_common_id_names_the_subscriber():
    ms = Ms(Trace({"Iu"}), 1, "SUA").activate(5, WEB, WEB)
    ms.access.send(DOWN, Ranap.of("Common ID", imsi=encode_digits(ms.imsi)))
    assert rows(report_of(ms.trace), "imsi") == [(ms.imsi,)]


def test_a_rab_that_disagrees_with_nas_is_a_mismatch(monkeypatch):
    assign = Iu.assign
    monkeypatch.setattr(Iu, "assign", lambda iu, nsapi, qos, *end: assign(iu, nsapi, qos | {"mbr_dl": "1600k"}, *end))
    (mismatch,) = found(report_of(Ms(Trace(), 1, "RUA").attach().activate(5, WEB, WEB).trace), "mismatch.rate")
    assert "1.6 Mbps/64 kbps in RANAP" in mismatch.text and mismatch.severity == "warning"


def test_gb_is_recognised_on_any_port_and_ciphered_llc_is_counted():
    ms = Ms(Trace({"Gb"}))
    ms.access.port = 23999
    ms.attach().activate(5, WEB, WEB)
    ms.access.ciphered = True
    ms.modify(5, VIDEO)
    report = report_of(ms.trace)
    assert (rows(report, "mbr_dl"), report.summary.unread["ciphered"]) == ([(384 * K,)], 2)


def test_a_log_of_layer_3_with_the_extended_qos_ie():
    accept = NAS.ActivatePdpContextAccept(mbr_dl="12 Gbps", mbr_ul="64k")
    report = analyze(wrap_gsmtap(NAS.ActivatePdpContextRequest(nsapi=7), accept))
    assert rows(report, "id", "state", "mbr_dl") == [(7, "active", 12 * G)]


def test_a_second_tap_on_gb_may_lag_behind_the_first():
    ms = Ms(Trace(["Gb"])).attach().activate(5, WEB, WEB)
    ms.deactivate(5)
    ms.trace.frames += [(time + 200_000, frame) for time, frame in ms.trace.frames]
    assert rows(report_of(ms.trace)) == [(5, "released")]


def test_a_message_twice_in_a_log_is_a_repeat():
    messages = [NAS.ActivatePdpContextRequest(), NAS.ActivatePdpContextAccept()]
    frames = wrap_gsmtap([message for message in messages for _ in "12"])
    for frame in frames:
        frame.time = 0
    (bearer,) = analyze(frames).bearers
    assert (bearer.state, [event.repeat for event in bearer.history]) == ("active", [False, True, False, True])


def gtpv0(kind, ies, up, imsi="001010000000001"):
    tid = encode_digits(imsi + "5")
    octets = bytes([0x1E, kind]) + len(ies).to_bytes(2) + b"\0\1\0\0\xff\xff\xff\xff" + tid + ies
    return ip_frame(*((SGSN, GGSN) if up else (GGSN, SGSN))) / UDP(sport=3386, dport=3386) / Raw(octets)


def test_gtpv0_gives_a_release_97_profile_with_derived_rates():
    qos = bytes.fromhex("06" + "13621f")  # delay class 2, reliability class 3, 32,000 octets/s at the peak
    (bearer,) = analyze([gtpv0(16, qos, UP), gtpv0(17, b"\1\x80" + qos, DOWN)]).bearers
    assert (bearer.imsi, bearer.id, bearer.state, bearer.qos.mbr_dl) == ("001010000000001", 5, "active", None)
    assert (bearer.derived.qci, bearer.derived.mbr_dl, bearer.derived.mbr_ul) == (7, 256 * K, 256 * K)


@pytest.mark.parametrize(
    ("attributes", "qci"),
    [  # TS 23.401 table E.3
        ({"traffic_class": "conversational", "source_statistics": "speech"}, 1),
        ({"traffic_class": "conversational", "transfer_delay_ms": 150}, 2),
        ({"traffic_class": "conversational", "transfer_delay_ms": 140}, 3),
        ({"traffic_class": "streaming"}, 4),
        ({"traffic_class": "interactive", "traffic_handling_priority": 1, "signalling_indication": True}, 5),
        ({"traffic_class": "interactive", "traffic_handling_priority": 1}, 6),
        ({"traffic_class": "interactive", "traffic_handling_priority": 2}, 7),
        ({"traffic_class": "interactive", "traffic_handling_priority": 3}, 8),
        ({"traffic_class": "background"}, 9),
        ({"traffic_class": "subscribed"}, None),
    ],
)
def test_equivalent_qci(attributes, qci):
    assert equivalent_qci(attributes) == qci


def test_equivalent_r99():
    equivalent = equivalent_r99(GprsQos(bytes.fromhex("25911f")))  # delay class 4, reliability class 5, peak class 9
    assert (equivalent["mbr_dl"], equivalent["profile"]["traffic_class"]) == (2048 * K, "background")
    assert (equivalent["profile"]["residual_ber"], equivalent["profile"]["erroneous_sdus"]) == (4e-3, "yes")


def test_the_profile_inside_an_esm_message_stays_with_its_eps_bearer():
    message = NAS.ActivateDefaultEpsBearerContextRequest(qci=9, gprs_qos=GprsQos(**WEB))
    (bearer,) = analyze(wrap_gsmtap(message)).bearers
    assert (bearer.system, bearer.qos.qci, bearer.qos.mbr_dl) == ("eps", 9, None)
    assert bearer.qos.profile["traffic_class"] == "interactive"


def test_a_session_that_moves_from_4g_to_3g_keeps_its_row():
    ue = Ue(Trace({"S1", "Iu"})).attach()
    ue.trace.wait(30)
    ms = Ms(ue.trace, 1, "M3UA")
    mapped = {"old_rai": bytes.fromhex("00f110000101"), "p_tmsi": "0xc0010001", "p_tmsi_signature": b"\0\0\0"}
    ms.access.nas(UP, NAS.RoutingAreaUpdateRequestGprs(**mapped))  # TS 23.003 2.8.2.1
    ms.access.assign(5, WEB, ms.teid(3, 5))
    (bearer,) = report_of(ue.trace).bearers
    assert (bearer.imsi, bearer.system, bearer.qos.mbr_dl) == (ue.imsi, "gprs", 384 * K)
    assert {"nas-eps", "ranap"} <= {event.protocol for event in bearer.history}


@pytest.mark.needs("tshark")
def test_wireshark_reads_our_gb_and_iu_traces_as_we_do():
    def ours(name, protocol, value):
        events = {event.frame: event for bearer in analyze(CAPTURES / name).bearers for event in bearer.history
                  if event.protocol == protocol and event.qos}  # fmt: skip
        return [[str(frame), value(events[frame].qos)] for frame in sorted(events)]

    def rab(qos):
        return f"{min(qos.mbr_dl, 16 * M)},{qos.mbr_ul}"

    assert tshark(CAPTURES / "iu.pcap", "frame.number", "ranap.MaxBitrate", where="ranap.MaxBitrate") == ours(
        "iu.pcap", "ranap", rab
    )
    assert tshark(CAPTURES / "iu.pcap", "ranap.ExtendedMaxBitrate", where="ranap.ExtendedMaxBitrate") == [["42000000"]]
    frames = tshark(CAPTURES / "gb.pcap", "frame.number", where="llcgprs && gsm_a.gm.sm.qos.max_bitrate_downl")
    assert frames == [[frame] for frame, _ in ours("gb.pcap", "sm", str)]


@pytest.mark.parametrize(("old_rai", "is_the_same"), [("00f110000101", True), ("00f110777701", False)])
def test_a_p_tmsi_counts_only_within_its_routing_area(old_rai, is_the_same):
    first = Ms(Trace({"Gb"})).attach().activate(5, WEB, WEB)
    second = Ms(first.trace, 2)
    second.access.tlli = first.p_tmsi & 0xBFFFFFFF  # foreign
    second.access.nas(UP, NAS.RoutingAreaUpdateRequestGprs(old_rai=bytes.fromhex(old_rai)))
    second.activate(6, WEB, WEB)
    assert rows(report_of(first.trace), "imsi") == [(first.imsi,), (first.imsi if is_the_same else None,)]


def test_a_transaction_that_the_capture_never_introduced_ends_no_context():
    ms = Ms(Trace({"Iu"}), 1, "M3UA")
    ms.access.nas(UP, NAS.ServiceRequestGprs())
    ms.access.assign(5, WEB, ms.teid(3, 5))
    ms.access.nas(UP, NAS.DeactivatePdpContextRequest(ti=1))
    assert rows(report_of(ms.trace)) == [(5, "active")]
