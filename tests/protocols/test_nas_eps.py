import random

import pytest

from captures.lab.eps import DOWN, UP, Ue, ambr
from captures.lab.trace import Trace, pcap
from scapy_layers import GprsQos, S1ap, SecurityHeader
from scapy_layers.nas.layers import NAS
from tests.support import K, M, codes, found, report_of, rows

ACTIVATE = NAS.ActivateDefaultEpsBearerContextRequest(qci=7, **ambr("200M", "100M"))


def log(*messages, link_type=148):
    return pcap([(index, bytes(message)) for index, message in enumerate(messages)], link_type)


def test_ciphered_nas_is_counted_and_the_bearers_come_from_the_other_interfaces():
    trace = Trace()
    Ue(trace, ciphered=True).attach().add_bearer(6, 5, {"qci": 8})
    report = report_of(trace)
    assert rows(report, "id", "state", "qci") == [(5, "active", 9), (6, "active", 8)]
    assert report.summary.unread == {"ciphered": 5, "malformed": 0}
    assert codes(report) == ["nas.ciphered"] and "EEA2" in report.findings[0].text
    assert "nas-eps" not in report.bearers[0].views


@pytest.mark.parametrize("announced", [True, False])
def test_cipher_text_is_never_read_as_a_message(announced):
    generator = random.Random(1)
    noise = [bytes(SecurityHeader()) + generator.randbytes(generator.randint(3, 12)) for _ in range(30000)]
    lookalike = bytes(SecurityHeader()) + bytes.fromhex("b282c9d1")
    start = [SecurityHeader(header_type=3) / NAS.SecurityModeCommand(ciphering=2)] * announced
    report = report_of(log(*start, lookalike, *noise))
    assert report.summary.unread == {"ciphered": 30001, "malformed": 0}


def test_null_ciphering_is_read_when_the_capture_starts_mid_session():
    report = report_of(log(SecurityHeader() / ACTIVATE, SecurityHeader() / NAS.ActivateDefaultEpsBearerContextAccept()))
    assert rows(report, "state", "qci", "ambr_dl") == [("active", 7, 200 * M)]


@pytest.mark.parametrize("completes", [True, False])
def test_a_logger_may_write_clear_text_under_a_ciphered_header(completes):
    command = SecurityHeader(header_type=3) / NAS.SecurityModeCommand(ciphering=2)
    complete = [SecurityHeader(header_type=4) / NAS.SecurityModeComplete()] * completes
    accept = SecurityHeader() / NAS.AttachComplete()
    report = report_of(
        log(NAS.AttachRequest(), command, *complete, SecurityHeader() / NAS.AttachAccept(esm=ACTIVATE), accept)
    )
    assert rows(report, "imsi", "state", "qci") == [("001010000000001", "active", 7)]


def test_a_bad_nas_message_costs_only_itself():
    trace = Trace({"S1"})
    ue = Ue(trace).attach()
    ue.bearers[6] = {"qci": 8}
    ue.s1("E-RAB setup request", e_rabs=[ue.e_rab(6, nas=ue.protected(bytes.fromhex("6200c50509"), DOWN))])
    ue.s1("E-RAB setup response", done=[ue.downlink_tunnel(6)])
    report = report_of(trace)
    assert rows(report, "id", "qci") == [(5, 9), (6, 8)]
    assert [(each.code, each.frame) for each in report.findings] == [("message.malformed", 7)]


def test_a_cut_optional_ie_leaves_those_before_it():
    report = report_of(log(bytes(ACTIVATE) + b"\x27\x20\x80"))
    assert rows(report, "ambr_dl") == [(200 * M,)]
    assert found(report, "message.malformed")[0].severity == "warning"


def test_the_draft_layouts_are_an_option():
    assert rows(report_of(log(ACTIVATE), draft=True), "ambr_dl", "ambr_ul") == [(100 * M, 200 * M)]


def test_the_qos_for_2g_and_3g_is_shown_with_its_eps_bearer():
    message = NAS.ActivateDefaultEpsBearerContextRequest(gprs_qos=GprsQos(mbr_dl="384k", mbr_ul="64k"))
    (bearer,) = report_of(log(message)).bearers
    assert (bearer.qos.mbr_dl, bearer.qos.profile["mbr_dl"]) == (None, 384 * K)
    assert bearer.qos.profile["traffic_class"] == "interactive"


def test_bare_s1ap():
    request = S1ap.of("Initial UE message", enb_ue_id=1, nas=NAS.AttachRequest(identity="001010000000042"))
    answer = S1ap.of("Downlink NAS transport", mme_ue_id=9, enb_ue_id=1, nas=NAS.AttachAccept(esm=ACTIVATE))
    assert rows(report_of(log(request, answer, link_type=150)), "imsi", "qci") == [("001010000000042", 7)]


@pytest.mark.parametrize(
    ("up", "message", "states"),
    [
        (UP, NAS.DetachRequest(detach_type=1), "released released"),
        (UP, NAS.DetachRequest(detach_type=2), "active active"),
        (DOWN, NAS.DetachRequestNetwork(detach_type=2), "released released"),
        (DOWN, NAS.DetachRequestNetwork(detach_type=3), "active active"),
        (DOWN, NAS.AuthenticationReject(), "released released"),
        (DOWN, NAS.ServiceReject(cause=10), "released released"),
        (DOWN, NAS.TrackingAreaUpdateReject(cause=22), "active active"),
        (DOWN, NAS.TrackingAreaUpdateAccept(bearer_status=b"\x20\0"), "active released"),
        (DOWN, NAS.DeactivateEpsBearerContextRequest(ebi=5), "released released"),
        (UP, NAS.EsmStatus(ebi=6, cause=43), "active released"),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_what_ends_bearers(up, message, states):
    trace = Trace({"S1"})
    ue = Ue(trace).attach()
    ue.add_bearer(6, 5, {"qci": 8})
    ue.nas(up, message)
    assert [bearer.state for bearer in report_of(trace).bearers] == states.split()
