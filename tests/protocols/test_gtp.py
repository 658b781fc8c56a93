import pytest

from captures.lab import gtp
from captures.lab.eps import DOWN, MME, PGW, SGW, UP, Ue, ambr, ambr_ie, bearer_qos, rates
from captures.lab.gtp import Tunnel, cause, context, ebi, f_teid, ie, packed, qos_ie, v1_ie, v1_qos_ie
from captures.lab.trace import Trace
from scapy_layers import FlowQos, Gtpv1Ambr, Gtpv1Arp, Gtpv1Qos
from scapy_layers.identities import encode_apn, encode_digits
from tests.support import K, M, codes, found, report_of, rows

VOICE = {"qci": 1, **rates("64k")}
SESSION = {"qci": 9, **ambr("200M", "100M")}
OTHER_SGW, OTHER_MME = "192.0.2.13", "192.0.2.12"


def attached(interfaces=("S11",)):
    return Ue(Trace(interfaces)).attach()


def create_session(ue, *more):
    sender = f_teid(10, ue.s11.access, ue.s11.access_teid)
    ue.s11.ask(UP, 32, gtp.imsi(ue.imsi), sender, ambr_ie(SESSION), context(ebi(5), bearer_qos(SESSION), *more), teid=0)


def test_a_response_without_qos_grants_what_was_asked():
    ue = Ue(Trace())
    create_session(ue)
    ue.s11.send(DOWN, 33, cause(), context(ebi(5), cause()))
    assert rows(report_of(ue.trace), "state", "qci", "ambr_dl") == [("active", 9, 200 * M)]


def test_a_repeat_is_listed_and_changes_nothing():
    ue = attached()
    ue.change(5, ambr("50M", "50M"))
    first_change = ue.trace.frames[-2:]
    ue.change(5, ambr("20M", "20M"))
    ue.trace.frames += first_change
    (bearer,) = report_of(ue.trace).bearers
    assert bearer.qos.ambr_dl == 20 * M
    assert [event.repeat for event in bearer.history[-3:]] == [False, True, True]


@pytest.mark.parametrize("copied", [0, 1], ids=["request", "response"])
def test_a_copy_is_a_repeat_after_its_teid_has_passed_to_another_tunnel(copied):
    ue = attached()
    ue.change(5, ambr("50M", "50M"))
    request, response = ue.trace.frames[-2:]
    if not copied:
        ue.trace.frames.remove(response)
    other = Ue(ue.trace, 2)
    other.s11.access_teid, other.s11.gateway_teid = ue.s11.access_teid, ue.s11.gateway_teid
    other.attach()
    clean = report_of(ue.trace)
    ue.trace.frames.append((request, response)[copied])
    report = report_of(ue.trace)
    assert rows(report, "imsi", "state", "qos") == rows(clean, "imsi", "state", "qos")
    assert [
        len(bearer.history) - len(was.history) for bearer, was in zip(report.bearers, clean.bearers, strict=True)
    ] == [1, 0]


def test_the_copy_of_a_response_does_not_answer_another_request_with_its_sequence_number():
    first, second = Ue(Trace(), 1), Ue(Trace(), 2)
    create_session(first)
    create_session(second)
    first.s11.send(DOWN, 33, cause(), f_teid(11, SGW, 1), context(ebi(5), cause()))
    request, response = first.trace.frames
    first.trace.frames[:] = [request, *second.trace.frames, response, response]
    assert rows(report_of(first.trace), "imsi", "state") == [(first.imsi, "active"), (second.imsi, "requested")]


def test_piggybacking():
    ue = Ue(Trace())
    create_session(ue)
    response = gtp.v2_message(
        33, ue.s11.access_teid, ue.s11.sequence, cause(), f_teid(11, SGW, ue.s11.gateway_teid), piggybacks=True
    )
    request = gtp.v2_message(95, ue.s11.access_teid, 77, ebi(5), context(ebi(0), bearer_qos(VOICE), f_teid(1, SGW, 9)))
    ue.trace.udp("S11", SGW, MME, gtp.PORT, response + request)
    ue.s11.sequence = 77
    ue.s11.send(UP, 96, cause(), context(ebi(6), cause(), f_teid(1, SGW, 9, 1)))
    assert rows(report_of(ue.trace), "id", "state", "qci") == [(5, "active", 9), (6, "active", 1)]


def test_each_bearer_of_a_response_has_its_own_outcome():
    ue = attached()
    asked = [context(ebi(0), bearer_qos(VOICE | {"qci": qci}), f_teid(1, SGW, qci)) for qci in (1, 2)]
    ue.s11.ask(DOWN, 95, ebi(5), *asked)
    ue.s11.send(
        UP,
        96,
        cause(17),
        context(ebi(7), cause(73), f_teid(1, SGW, 2, 1)),
        context(ebi(6), cause(), f_teid(1, SGW, 1, 1)),
    )
    assert rows(report_of(ue.trace), "id", "qci", "state")[1:] == [(6, 1, "active"), (7, 2, "rejected")]


def test_a_bearer_resource_command_is_the_request_of_the_bearer_that_it_triggers():
    ue = attached()
    ue.s11.ask(UP, 68, ebi(5), ie(100, 4), qos_ie(FlowQos(qci=1, **rates("128k"))))
    ue.add_bearer(6, 5, VOICE, pti=4)
    report = report_of(ue.trace)
    assert [(b.id, b.requested.gbr_dl, b.qos.gbr_dl) for b in report.bearers[1:]] == [(6, 128 * K, 64 * K)]
    assert codes(report) == ["request.reduced"]


def test_a_failed_command_changes_nothing():
    ue = attached()
    ue.s11.ask(UP, 64, ambr_ie(ambr("1M", "1M")), context(ebi(5)))
    ue.s11.send(DOWN, 65, cause(89))
    report = report_of(ue.trace)
    assert (rows(report, "state", "ambr_dl"), report.bearers[0].requested.ambr_dl) == ([("active", 200 * M)], M)
    assert "service denied" in found(report, "request.refused")[0].text


def test_a_refused_deletion_leaves_the_bearer_unless_it_was_unknown():
    for code, state in ((110, "active"), (64, "released")):
        ue = attached()
        ue.s11.ask(DOWN, 99, ebi(5))
        ue.s11.send(UP, 100, cause(code))
        assert rows(report_of(ue.trace)) == [(5, state)]


def test_relocation_to_another_sgw_is_one_lifetime():
    ue = attached()
    old, ue.s11 = ue.s11, Tunnel(ue.trace, "S11", MME, 0x77, OTHER_SGW, 0x88)
    create_session(ue, f_teid(5, PGW, ue.teid(4, 5), 3))
    ue.s11.send(DOWN, 33, cause(), f_teid(11, OTHER_SGW, 0x88), context(ebi(5), cause()))
    old.ask(UP, 36, ebi(5))
    old.send(DOWN, 37, cause())
    assert rows(report_of(ue.trace)) == [(5, "active")]
    ue.s11.ask(UP, 36, ebi(5))
    assert rows(report_of(ue.trace)) == [(5, "released")]


def test_a_context_transfer_gives_the_bearers_and_ties_the_new_mme_to_them():
    for kind in (131, 133):
        ue = Ue(Trace())
        bearers = context(ebi(5), bearer_qos(SESSION)) + context(ebi(6), bearer_qos(VOICE))
        session = ie(109, gtp.apn("ims"), ebi(5), bearers, ambr_ie(SESSION))
        s10 = Tunnel(ue.trace, "S10", OTHER_MME, 1, MME, 2)
        s10.ask(DOWN, kind, gtp.imsi(ue.imsi), session, f_teid(12, MME, 2), f_teid(11, SGW, ue.s11.gateway_teid, 1))
        Tunnel(ue.trace, "S11", OTHER_MME, 3, SGW, ue.s11.gateway_teid).ask(
            UP, 34, context(ebi(5)), context(ebi(6), instance=1)
        )
        assert rows(report_of(ue.trace), "imsi", "id", "linked_id", "apn", "state", "ambr_dl") == [
            (ue.imsi, 5, None, "ims", "active", 200 * M),
            (ue.imsi, 6, 5, "ims", "released", None),
        ]


def test_bearers_over_wlan_have_ids_of_their_own():
    ue = attached()
    s2b = Tunnel(ue.trace, "S11", "192.0.2.20", 1, PGW, 2)
    s2b.ask(UP, 32, gtp.imsi(ue.imsi), f_teid(30, s2b.access, 1), context(ebi(5), bearer_qos({"qci": 5})), teid=0)
    s2b.send(DOWN, 33, cause(), f_teid(32, PGW, 2, 1))
    ue.detach()
    assert rows(report_of(ue.trace), "id", "qci", "state") == [(5, 9, "released"), (5, 5, "active")]


def test_a_malformed_message_costs_only_itself():
    ue = attached()
    ue.s11.ask(DOWN, 97, context(ebi(5), b"\x50\x00\x16\x00\x01"))
    ue.add_bearer(6, 5, VOICE)
    report = report_of(ue.trace)
    assert rows(report) == [(5, "active"), (6, "active")]
    assert [(each.code, each.frame) for each in report.findings] == [("message.malformed", 5)]


IMSI = "001010000000007"


def pdp_context():
    gn = Tunnel(Trace(), "Gn", MME, 1, PGW, 2, version=1)
    asked = v1_qos_ie(Gtpv1Qos.subscribed(mbr_dl="42M")), v1_qos_ie(Gtpv1Arp(priority=3))
    gn.ask(UP, 16, v1_ie(2, encode_digits(IMSI + "f")), v1_ie(17, b"\0\0\0\1"), v1_ie(20, b"\5"), *asked, teid=0)
    granted = v1_qos_ie(Gtpv1Qos(mbr_dl="17M", mbr_ul="64k")), v1_qos_ie(Gtpv1Ambr(**ambr("17M", "1M")))
    gn.send(DOWN, 17, v1_ie(1, b"\x80"), v1_ie(17, b"\0\0\0\2"), *granted)
    voice = v1_qos_ie(Gtpv1Qos(traffic_class="conversational", **rates("64k")))
    gn.ask(UP, 16, v1_ie(20, b"\6"), v1_ie(20, b"\5"), voice)
    gn.send(DOWN, 17, v1_ie(1, b"\x80"), voice)
    return gn


def test_gtpv1_primary_and_secondary_contexts():
    primary, secondary = report_of(pdp_context().trace).bearers
    assert (primary.imsi, primary.system, primary.state, primary.qos.arp.priority) == (IMSI, "gprs", "active", 3)
    assert (primary.requested.mbr_ul, primary.requested.mbr_dl) == ("subscribed", 42 * M)
    assert (primary.qos.mbr_dl, primary.qos.ambr_ul, primary.qos.gbr_dl) == (17 * M, M, None)
    assert (secondary.kind, secondary.linked_id, secondary.qos.gbr_dl) == ("dedicated", 5, 64 * K)


def test_gtpv1_update_by_either_side():
    for up, code, rate in ((UP, 128, 384 * K), (DOWN, 128, 384 * K), (DOWN, 199, 17 * M)):
        gn = pdp_context()
        gn.ask(
            up, 18, *[v1_ie(16, b"\0\0\0\3")] * up, v1_ie(20, b"\5"), v1_qos_ie(Gtpv1Qos(mbr_dl="384k", mbr_ul="64k"))
        )
        gn.send(not up, 19, v1_ie(1, bytes([code])))
        assert rows(report_of(gn.trace), "mbr_dl") == [(rate,), (64 * K,)]


def test_gtpv1_teardown_takes_the_whole_session():
    for nsapi, teardown, states in ((5, 0, "released active"), (6, 0, "active released"), (6, 1, "released released")):
        gn = pdp_context()
        gn.ask(UP, 20, v1_ie(19, bytes([teardown])), v1_ie(20, bytes([nsapi])))
        assert [bearer.state for bearer in report_of(gn.trace).bearers] == states.split()


def test_sgsn_context_transfer():
    def sized(octets):
        return bytes([len(octets)]) + bytes(octets)

    profiles = b"".join(sized(Gtpv1Qos(mbr_dl=rate, mbr_ul="64k")) for rate in ("100M", "42M", "17M"))
    places = sized(packed("203.0.113.9")) + sized(packed(PGW)) * 2 + sized(encode_apn("internet"))
    pdp = b"\5\3" + profiles + bytes(6) + b"\0\0\0\2" + b"\0\0\0\3" + b"\1\xf1\x21" + places + b"\0\0"
    gn = Tunnel(Trace(), "Gn", OTHER_MME, 1, MME, 2, version=1)
    ambr_with_nsapi = v1_ie(201, b"\5" + bytes(Gtpv1Ambr(**ambr("20M", "1M"))))
    gn.ask(DOWN, 51, v1_ie(1, b"\x80"), v1_ie(2, encode_digits(IMSI + "f")), v1_ie(130, pdp), ambr_with_nsapi)
    (bearer,) = report_of(gn.trace).bearers
    assert (bearer.imsi, bearer.apn, bearer.address, bearer.state) == (IMSI, "internet", "203.0.113.9", "active")
    assert (bearer.qos.mbr_dl, bearer.qos.ambr_dl, bearer.requested.mbr_dl) == (17 * M, 20 * M, 42 * M)
    assert [event.qos.mbr_dl for event in bearer.history if event.role == "subscribed"] == [100 * M]


def test_a_tunnel_is_forgotten_only_with_its_last_session(monkeypatch):
    monkeypatch.setattr("dissectors.model.limits.DELETED_TUNNELS", 1)
    ue = Ue(Trace({"S11"})).attach()
    ue.open_pdn(6, "ims", {"qci": 5, "ambr_dl": "1M", "ambr_ul": "1M"})
    ue.s11.ask(UP, 36, ebi(6))
    for number in (2, 3, 4):
        Ue(ue.trace, number).attach().detach()
    ue.s11.ask(UP, 36, ebi(5))
    assert rows(report_of(ue.trace), "imsi", "state")[:2] == [(ue.imsi, "released")] * 2
