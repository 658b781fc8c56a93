"""QoS flows on N2 and N4."""

from hashlib import shake_128

import pytest
from scapy.all import IP, Ether

from captures.lab.eps import Ue, ambr, rates
from captures.lab.fivegs import AMF, Ue5gs, ngap_flow
from captures.lab.trace import Trace
from dissectors import analyze
from scapy_layers import (
    ActivateDefaultEpsBearerContextRequest,
    MappedEpsBearerContext,
    MappedEpsBearerContexts,
    Pco,
    PduSessionEstablishmentAccept,
    PduSessionEstablishmentRequest,
    PduSessionModificationCommand,
    QosFlowDescription,
    QosFlowDescriptions,
    SecurityHeader5gs,
    SessionAmbr,
    wrap_ngap,
    wrap_s1ap,
)
from scapy_layers.nas.layers import NAS
from tests.support import CAPTURES, G, K, M, codes, found, report_of, rows, tshark

INTERNET = {"qci": 9, **ambr("1 Gbps", "500 Mbps")}
VOICE = {"qci": 1, "priority": 2, **rates("41 kbps")}


@pytest.fixture
def ue():
    return Ue5gs(Trace()).register().establish(5, "internet", INTERNET)


def test_one_row_for_each_flow_with_its_session(ue):
    ue.establish(6, "ims", INTERNET | {"qci": 5})
    ue.add_flow(6, 2, VOICE)
    report = report_of(ue.trace)
    assert rows(report, "imsi", "system", "session", "id", "kind", "apn", "qci", "gbr_dl") == [
        (ue.imsi, "5gs", 5, 1, "default", "internet", 9, None),
        (ue.imsi, "5gs", 6, 1, "default", "ims", 5, None),
        (ue.imsi, "5gs", 6, 2, "dedicated", "ims", 1, 41 * K),
    ]
    assert [set(bearer.views) for bearer in report.bearers] == [{"nas-5gs", "ngap", "pfcp"}] * 3
    assert codes(report) == []


@pytest.mark.parametrize("move", ["idle", "hand_over", "switch_path"])
def test_flows_outlive_their_connection(ue, move):
    ue.add_flow(5, 2, VOICE)
    ue.trace.wait(30)
    (ue.disconnect(), ue.resume()) if move == "idle" else getattr(ue, move)()
    ue.remove_flow(5, 2)
    report = report_of(ue.trace)
    assert rows(report, "imsi", "id", "state") == [(ue.imsi, 1, "active"), (ue.imsi, 2, "released")]
    assert codes(report) == []


@pytest.mark.parametrize("end", [lambda ue: ue.release(5), Ue5gs.deregister, lambda ue: (ue.connect(), ue.register())])
def test_what_ends_every_flow(ue, end):
    ue.add_flow(5, 2, VOICE)
    end(ue)
    assert rows(report_of(ue.trace)) == [(1, "released"), (2, "released")]


def test_a_change_keeps_what_it_does_not_name(ue):
    ue.add_flow(5, 2, VOICE)
    ue.trace.wait(5)
    ue.change_flow(5, 2, {"mbr_dl": "82k"})
    ue.trace.wait(5)
    ue.change_ambr(5, ambr("2 Gbps", "1 Gbps"))
    default, voice = report_of(ue.trace).bearers
    assert (default.qos.ambr_dl, voice.qos.qci, voice.qos.mbr_dl, voice.qos.gbr_dl) == (2 * G, 1, 82 * K, 41 * K)


@pytest.mark.parametrize(
    ("by", "cause"), [("radio", "radio resources not available"), ("ue", "insufficient resources")]
)
def test_a_refused_flow(ue, by, cause):
    ue.add_flow(5, 2, VOICE, refused_by=by)
    report = report_of(ue.trace)
    assert rows(report) == [(1, "active"), (2, "rejected")]
    assert cause in found(report, "request.refused")[0].text


def test_a_refused_session_is_a_finding(ue):
    (refusal,) = found(report_of(ue.establish(6, "x", None).trace), "request.refused")
    assert "missing or unknown DNN" in refusal.text


@pytest.mark.parametrize("where", ["nas", "upf"])
def test_a_unit_error_is_found_wherever_it_is(where):
    ue = Ue5gs(Trace()).register().establish(1, "internet", INTERNET, **{where: ambr("1 Tbps", "500 Gbps")})
    report = report_of(ue.trace)
    (mismatch,) = found(report, "mismatch.rate")
    assert "factor of 1000" in mismatch.text
    assert report.bearers[0].qos.ambr_dl == (1000 * G if where == "nas" else G)


def test_the_two_directions_may_show_different_addresses_of_the_core(ue):
    packets = [Ether(frame) for _, frame in ue.trace.frames]
    for packet in packets:
        packet[IP].src = "198.51.100.9" if packet[IP].src == AMF else packet[IP].src
    assert rows(analyze(packets), "imsi", "state") == [(ue.imsi, "active")]


def test_a_request_with_no_pti_is_answered_by_its_session():
    report = analyze(wrap_ngap(PduSessionEstablishmentRequest(pti=0), PduSessionEstablishmentAccept(pti=0)))
    assert (len(report.bearers), codes(report)) == (1, [])


def test_the_qos_for_the_other_system_is_kept_apart():
    flow = QosFlowDescriptions(flows=[QosFlowDescription(qfi=1, qci=8, ebi_octet=0x50)])
    contexts = MappedEpsBearerContexts(contexts=[MappedEpsBearerContext(ebi=5, qci=7, ambr_dl="20M", ambr_ul="10M")])
    accept = PduSessionEstablishmentAccept(flow_descriptions=flow, mapped_contexts=contexts)
    qos = analyze(wrap_ngap(accept)).bearers[0].qos
    assert (qos.qci, qos.ambr_dl, qos.mapped) == (8, 100 * M, {"id": 5, "qci": 7, "ambr_dl": 20 * M, "ambr_ul": 10 * M})
    options = Pco(containers=[SessionAmbr(ambr_dl="2G", ambr_ul="1G"), flow])
    qos = analyze(wrap_s1ap(ActivateDefaultEpsBearerContextRequest(qci=9, pco=options))).bearers[0].qos
    assert (qos.qci, qos.ambr_dl, qos.mapped) == (9, None, {"id": 1, "qci": 8, "ambr_dl": 2 * G, "ambr_ul": G})


@pytest.mark.needs("tshark")
def test_wireshark_reads_our_5g_trace_as_we_mean_it():
    fields = ("pfcp.dl_mbr", "ngap.pDUSessionAggregateMaximumBitRateDL", "ngap.guaranteedFlowBitRateDL")
    shown = tshark(CAPTURES / "vonr.pcap", *fields, where=" || ".join(fields))
    assert ["".join(row) for row in shown] == [
        *("1000000", "1000000000", "2048", "2048000", "1000000000,2048000", "41", "41000", "1000000000", "1000000000")
    ]


class Ciphered(Ue5gs):
    def protected(self, message, up, header_type=2):
        if header_type == 3:
            message.ciphering = 2
        clear = super().protected(message, up, header_type)
        return SecurityHeader5gs() / shake_128(bytes(clear)).digest(40) if header_type in (2, 4) else clear


def in_a_call(kind):
    ue = kind(Trace({"N2"})).register().establish(5, "ims", INTERNET)
    ue.add_flow(5, 2, VOICE)
    ue.trace.wait(30)
    return ue


@pytest.mark.parametrize("kind", [Ue5gs, Ciphered])
def test_a_call_to_an_idle_ue_adds_a_flow_to_the_old_session(kind):
    ue = kind(Trace({"N2"})).register().establish(5, "ims", INTERNET)
    ue.trace.wait(30)
    ue.sessions[5][2] = VOICE
    flows = QosFlowDescriptions(flows=[QosFlowDescription(qfi=2, qci=1, **rates("41k"))])
    command = ue.protected(PduSessionModificationCommand(session=5, flow_descriptions=flows), False)
    ue.n2("PDU session resource setup request", sessions=[ue.setup(5, nas=command)])
    ue.n2("PDU session resource setup response", done=[ue.done(5)])
    assert rows(report_of(ue.trace)) == [(1, "active"), (2, "active")]


@pytest.mark.parametrize("then", [Ue5gs.switch_path, lambda ue: (ue.disconnect(), ue.resume())])
def test_under_ciphered_nas_a_flow_that_the_radio_side_no_longer_has_is_over(then):
    ue = in_a_call(Ciphered)
    del ue.sessions[5][2]
    then(ue)
    assert rows(report_of(ue.trace), "imsi", "state") == [(ue.imsi, "active"), (ue.imsi, "released")]


def test_under_ciphered_nas_a_new_registration_ends_the_old_sessions():
    ue = in_a_call(Ciphered)
    ue.connect()
    assert [bearer.state for bearer in report_of(ue.register().trace).bearers] == ["released"] * 2


def test_a_deregistration_from_wlan_alone_ends_nothing(ue):
    ue.nas(True, NAS.DeregistrationRequest5gs(detach_type=2, identity_5gs=ue.guti))
    assert rows(report_of(ue.trace)) == [(1, "active")]


def test_a_refused_flow_does_not_undo_the_ambr_that_came_with_it(ue):
    flows = QosFlowDescriptions(flows=[QosFlowDescription(qfi=2, qci=1, **rates("41k"))])
    transfer = {"ambr": {"ambr_dl": 8 * M, "ambr_ul": 8 * M}, "changed": [ngap_flow(2, VOICE)]}
    failure = {"failed": [{"qfi": 2, "cause": ("radio_network", "radio-resources-not-available")}]}
    ue.modify(5, transfer, failure, flow_descriptions=flows, **ambr("8M", "8M"))
    ue.nas(True, NAS.PduSessionModificationComplete(session=5))
    assert rows(report_of(ue.trace), "state", "ambr_dl") == [("active", 8 * M), ("rejected", None)]


def test_flows_end_when_the_ue_falls_back_to_eps(ue):
    ue.disconnect()
    lte = Ue(ue.trace)
    lte.bearers[5] = INTERNET
    update = NAS.TrackingAreaUpdateRequest(identity=b"\xf6" + ue.guti[1:])
    lte.s1("Initial UE message", {"enb_ue_id": lte.ids["enb_ue_id"]}, nas=update)
    lte.s1("Initial context setup request", e_rabs=[lte.e_rab(5)])
    expected = [(ue.imsi, "5gs", "released"), (ue.imsi, "eps", "active")]
    assert rows(report_of(ue.trace), "imsi", "system", "state") == expected
