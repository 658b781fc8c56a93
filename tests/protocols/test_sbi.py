"""HTTP messages to service operations, their values and their copies."""

import copy
import random

import pytest

from captures.lab import sbi
from captures.lab.eps import ambr, rates
from captures.lab.sbi import Core
from captures.lab.trace import Trace
from dissectors.model.links import Origin
from dissectors.model.values import Arp, Qos, Slice
from dissectors.protocols.common.filters import Flow
from dissectors.protocols.http.messages import HttpMessage
from dissectors.protocols.sbi.copies import Copies
from dissectors.protocols.sbi.members import bit_rate
from dissectors.protocols.sbi.operations import Operation, interest
from dissectors.protocols.sbi.readings import reading_of
from tests.protocols.test_http import read
from tests.support import G, K, M, tshark

IMSI, ADDRESS = "001010000000001", "10.45.0.2"
INTERNET = {"qci": 9, "priority": 8, **ambr("200 Mbps", "100 Mbps")}
VOICE = {"qci": 1, "priority": 2, **rates("40 kbps")}
DEFAULT = Qos(qci=9, ambr_ul=100 * M, ambr_dl=200 * M, arp=Arp(8, False, True))
FLOW = "permit out 17 from 198.51.100.7 5004 to assigned"
ASK, REJECT, TRANSFER = bytes.fromhex("2e0501c1ffff"), bytes.fromhex("2e0501c31a"), bytes.fromhex("10")
POLICIES = "/npcf-smpolicycontrol/v1/sm-policies"
AMBR = {"uplink": "1 Mbps", "downlink": "2 Mbps"}


def chain(through_scp=False):
    core = Core(Trace(), IMSI, through_scp)
    core.register({"ue_ambr_ul": "1 Gbps", "ue_ambr_dl": "2 Gbps"}, {"ue_ambr_ul": "1 Gbps", "ue_ambr_dl": "1 Gbps"})
    core.create_context(5, "internet", ASK)
    core.subscribe(internet=INTERNET, ims=INTERNET | {"qci": 5})
    core.create_home_session(5, "internet", ADDRESS, INTERNET, bytes.fromhex("01000631310101ff01"))
    core.open_policy(5, "internet", ADDRESS, INTERNET, INTERNET | {"qci": 8})
    core.transfer(5, REJECT, "PDU_RES_REL_CMD", TRANSFER)
    core.update_context(5, "PDU_RES_REL_RSP", b"\0")
    core.ask_for_media("internet", ADDRESS, "38 kbps", FLOW)
    core.install(5, "voice", VOICE, FLOW)
    core.report_failure(5, "voice")
    core.remove(5, "voice")
    core.close_policy(5)
    core.release_context(5)
    return core.trace


@pytest.fixture(scope="module")
def messages():
    found, findings = read(chain(), interest)
    assert not findings
    return found


def of(messages, operation):
    return [reading for reading in map(reading_of, messages) if reading.operation is operation]


def request(path, document=None, method="POST", connection=1, time=0.0, ends=("a", "b")):
    fields = {name: value for name, value in ((":method", method), (":path", path)) if value}
    return HttpMessage(Origin("a", 1, time, *ends), (connection, 1), True, fields, document, {}, True, None)


def response(asked, document=None, status=200, **fields):
    fields |= {":status": str(status)} if status else {}
    transaction = asked.transaction if asked else (9, 9)
    return HttpMessage(Origin("a", 2, 0.0), transaction, False, fields, document, {}, True, asked)


@pytest.mark.needs("tshark")
def test_wireshark_reads_the_same(messages, tmp_path):
    path = chain().write(tmp_path / "a.pcap")
    assert tshark(path, "frame.number", where="_ws.malformed || _ws.expert.severity >= warning") == []
    ends = tshark(path, "frame.number", where="http2.flags.end_stream == 1")
    assert [int(number) for (number,) in ends] == [each.origin.frame for each in messages]
    paths = tshark(path, "http2.headers.path", where="http2.headers.path")
    assert [each for (each,) in paths] == [each.path for each in messages if each.is_request]
    assert tshark(path, "nas_5gs.sm.message_type", where="nas-5gs") == [["0xc1"], ["0xc3"]]


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("1000000 Kbps", G),
        ("100800 bps", 100_800),
        ("100Mbps", 100 * M),
        ("4.1 Mbps", 4_100_000),
        ("0.5 Tbps", 500 * G),
        ("64 kbps", 64 * K),
        ("0 bps", 0),
        *((text, None) for text in ("", "string", "100", "-1 bps", "1e3 bps", "1 MBps", "9" * 5000 + " bps")),
    ],
    ids=lambda value: str(value)[:12],
)
def test_bit_rates(text, rate):
    assert bit_rate(text) == rate


def test_the_subscription_and_the_ue_ambr(messages):
    _, data = of(messages, Operation.GET_SM_DATA)
    assert data.subject.supi == f"imsi-{IMSI}"
    assert data.values.profiles[0] == ("internet", DEFAULT, Slice(1, None))
    assert (data.values.profiles[1].dnn, data.values.profiles[1].qos.qci) == ("ims", 5)
    assert of(messages, Operation.GET_AM_DATA)[1].values.ue_ambr == Qos(ue_ambr_ul=G, ue_ambr_dl=2 * G)
    assert [each.values.ue_ambr.ue_ambr_dl for each in of(messages, Operation.CREATE_AM_POLICY)] == [2 * G, G]


def test_a_policy_with_its_rules(messages):
    asked, decided = of(messages, Operation.CREATE_SM_POLICY)
    assert (asked.values.subscribed, decided.values.session_rules["1"].qci) == (DEFAULT, 8)
    assert decided.subject[:7] == (
        f"imsi-{IMSI}",
        5,
        "internet",
        ADDRESS,
        None,
        "0001-5",
        f"http://{sbi.SMF}/callbacks/0001-5",
    )
    installed, _, removed, _ = of(messages, Operation.NOTIFY_SM_POLICY)
    assert (installed.subject.supi, installed.subject.reference) == (None, "0001-5")
    assert installed.values.rules == {"voice": (10, "voice", (Flow(FLOW, "both"),), False)}
    assert installed.values.qos["voice"].qos == Qos(1, *[40 * K] * 4, arp=Arp(2, False, True))
    assert removed.values.rules == removed.values.qos == {"voice": None}
    assert of(messages, Operation.UPDATE_SM_POLICY)[0].values.reports == (
        (("voice",), False, "INACTIVE", "RES_ALLO_FAIL"),
    )


def test_sessions_and_media(messages):
    assert of(messages, Operation.CREATE_SM_CONTEXT)[0].values.nas == ASK
    told = of(messages, Operation.TRANSFER_N1_N2)[0]
    assert (told.subject[:2], told.values.nas) == ((f"imsi-{IMSI}", 5), REJECT)
    assert told.values.transfers == (("PDU_RES_REL_CMD", TRANSFER),)
    home = of(messages, Operation.CREATE_PDU_SESSION)[1]
    assert (home.subject.ipv4, home.values.ambr) == (ADDRESS, Qos(ambr_ul=100 * M, ambr_dl=200 * M))
    assert home.values.flows[0][:5] == ("set up", 1, Qos(9, arp=DEFAULT.arp), True, bytes.fromhex("01000631310101ff01"))
    media = of(messages, Operation.CREATE_APP_SESSION)[0]
    assert (media.subject.dnn, media.subject.ipv4) == ("internet", ADDRESS)
    assert media.values.media == {"1": (Qos(mbr_ul=38 * K, mbr_dl=38 * K), None)}
    assert not any(reading_of(each).faults or reading_of(each).problem for each in messages)


def test_with_every_header_hidden_a_body_tells_its_operation_or_none(messages):
    untold = set()
    for message in messages:
        hidden = message._replace(fields={}, request=message.request and message.request._replace(fields={}))
        operation, reading = reading_of(message).operation, reading_of(hidden)
        assert reading is None or reading.operation is operation
        if reading is None and not message.is_request:
            untold.add(operation)
    assert untold == {Operation.DELETE_SM_POLICY, Operation.RELEASE_SM_CONTEXT}


@pytest.mark.parametrize(
    ("message", "operation"),
    [
        (request("/prefix/nudm-sdm/v1/imsi-001010000000001?dataset-names=AM", method=None), Operation.GET_DATA_SETS),
        (
            request("/nudr-dr/v1/subscription-data/1/00101/provisioned-data/sm-data", method="GET"),
            Operation.QUERY_SM_DATA,
        ),
        (request("/x/terminate", {"resourceUri": f"{POLICIES}/1", "cause": "X"}), Operation.TERMINATE_SM_POLICY),
        (
            request("/x", {"resourceUri": "/npcf-am-policy-control/v1/policies/1", "cause": "X"}),
            Operation.TERMINATE_AM_POLICY,
        ),
        (request("/x/modify", {"requestIndication": "X", "sessionAmbr": AMBR}), Operation.UPDATE_VISITED_SESSION),
        (response(None, {}, None, location=f"http://pcf{POLICIES}/1"), Operation.CREATE_SM_POLICY),
        (request("/x", {"resourceUri": "/other/1", "cause": "X"}), None),
        (request("/nudm-sdm/v2/shared-data", method="GET"), None),
        (request(f"{POLICIES}/1", method="GET"), None),
        (
            request(
                "/nnfm/v1/imsi-1/pduSessionInfo", {"supi": "1", "pduSessionId": 1, "dnn": "a", "notificationUri": "b"}
            ),
            None,
        ),
        (response(request("/nudsf/v1/x", method="GET"), {"subscribedUeAmbr": AMBR}), None),
        (response(request("/nudr-dr/v1/policy-data/ues/imsi-1/sm-data", method="GET"), {"sessRules": {}}), None),
        (
            request(
                "/namf-comm/v1/ue-contexts/imsi-1/n1-n2-messages", {"n1MessageContainer": {"n1MessageClass": "SMS"}}
            ),
            None,
        ),
    ],
)
def test_operations(message, operation):
    reading = reading_of(message)
    assert (reading and reading.operation) is operation


@pytest.mark.parametrize("suffix", ["", "/update"])
def test_a_notification_names_its_policy(suffix):
    document = {"resourceUri": f"http://pcf{POLICIES}/7{suffix}", "smPolicyDecision": {}}
    assert reading_of(request("/callback/update", document)).subject.reference == "7"


def test_which_bodies_are_worth_reading():
    asked = (
        ("POST", POLICIES),
        ("POST", "/any/update"),
        (None, None),
        ("POST", "/nnrf-nfm/v1/x"),
        ("GET", "/index.html"),
    )
    assert [interest(*each) for each in asked] == [True, None, None, False, False]


SM_DATA = {"singleNssai": {"sst": 1}, "dnnConfigurations": {"a": {"sessionAmbr": AMBR}}}


@pytest.mark.parametrize("document", [SM_DATA, [SM_DATA], {"smData": [SM_DATA]}, {"individualSmSubsData": [SM_DATA]}])
def test_forms_of_sm_data(document):
    reading = reading_of(response(request(f"/nudm-sdm/v1/{IMSI}/sm-data?dnn=a", method="GET"), document))
    assert (reading.subject.supi, reading.subject.dnn) == (f"imsi-{IMSI}", "a")
    assert reading.values.profiles == (("a", Qos(ambr_ul=M, ambr_dl=2 * M), Slice(1, None)),)


def test_a_change_of_the_subscription():
    changes = [
        {"path": "/subscribedUeAmbr/uplink", "newValue": "3 Mbps"},
        {"path": "/0/dnnConfigurations/a/sessionAmbr", "newValue": AMBR},
    ]
    reading = reading_of(request("/x", {"notifyItems": [{"resourceId": f"imsi-{IMSI}/am-data", "changes": changes}]}))
    assert reading.subject.supi == f"imsi-{IMSI}"
    assert reading.values == (Qos(ue_ambr_ul=3 * M), (("a", Qos(ambr_ul=M, ambr_dl=2 * M), None),))


def test_what_cannot_be_read_is_named_and_the_rest_stands():
    document = {
        "subsSessAmbr": {"uplink": "string", "downlink": ""},
        "subsDefQos": {"5qi": 9, "arp": 1},
        "pduSessionId": 999,
    }
    reading = reading_of(request(POLICIES, document))
    assert (reading.values.subscribed, reading.subject.session_id) == (Qos(qci=9), None)
    assert [fault.split()[0] for fault in reading.faults] == ["uplink", "arp", "pduSessionId"]


@pytest.mark.parametrize(
    ("status", "document", "problem"),
    [
        (403, {"cause": "DNN_DENIED", "detail": "no"}, (403, "DNN_DENIED", "no")),
        (403, {"error": {"cause": "DNN_DENIED"}}, (403, "DNN_DENIED", None)),
        (None, {"status": 504, "title": "late"}, (504, None, "late")),
        (500, None, (500, None, None)),
        (201, {"cause": 255}, None),
        (None, {}, None),
    ],
)
def test_problems(status, document, problem):
    assert reading_of(response(request("/nsmf-pdusession/v1/sm-contexts"), document, status)).problem == problem


def test_each_message_through_an_scp_is_new_once(messages):
    copies, relayed = Copies(), read(chain(through_scp=True), interest)[0]
    passages = [copies.passage(each) for each in relayed]
    assert [each.is_repeat for each in passages] == [False, True] * len(messages)
    assert [each.transaction for each in passages] == [each.transaction for each in relayed[::4] for _ in range(4)]


def repeats(*messages):
    copies = Copies()
    return [copies.passage(each).is_repeat for each in messages]


def test_what_is_no_copy():
    path, body = "/nsmf-pdusession/v1/sm-contexts/1/modify", {"upCnxState": "DEACTIVATED"}
    first, second, third = (request(path, body, connection=number) for number in (1, 2, 3))
    assert repeats(first, response(first), second) == [False] * 3
    assert repeats(first, request(path.replace("/1/", "/2/"), body, connection=2)) == [False] * 2
    assert repeats(first, request(path, body, connection=2, time=60)) == [False] * 2
    assert repeats(first, request(None, body, connection=2)) == [False] * 2
    assert repeats(first, request(None, body, connection=2, ends=("b", "c"))) == [False, True]
    retried = first, second, response(second, status=503), third, response(third), response(first)
    assert repeats(*retried) == [False, True, False, True, False, True]


def test_a_copy_that_is_read_after_the_answer_is_still_a_copy():
    path, body = "/nsmf-pdusession/v1/sm-contexts/1/modify", {"upCnxState": "DEACTIVATED"}
    first, held_up = request(path, body, time=-0.2), request(path, body, connection=2, time=-0.1)
    assert repeats(first, response(first), held_up) == [False, False, True]


def test_a_proxy_may_change_the_prefix_and_the_order_of_the_query():
    paths = f"/scp/nudm-sdm/v2/{IMSI}/sm-data?a=1&b=2", f"/nudm-sdm/v2/{IMSI}/sm-data?b=2&a=1"
    assert repeats(*(request(path, None, "GET", number) for number, path in enumerate(paths))) == [False, True]


def places(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places(value[key])


def test_no_document_raises(messages):
    chance, copies, faults = random.Random(3), Copies(), 0
    odd = [
        None,
        True,
        -1,
        2**70,
        1.5,
        float("nan"),
        "",
        "\ud800",
        "x" * 99,
        [],
        [None, 1, [2]],
        {},
        {"a": 1},
        [{"a": []}],
    ]
    with_body = [each for each in messages if each.document]
    for _ in range(3000):
        message = chance.choice(with_body)
        holder = [copy.deepcopy(message.document)]
        container, key = chance.choice(list(places(holder)))
        container[key] = chance.choice(odd)
        message = message._replace(document=holder[0], fields=chance.choice([message.fields, {}]))
        copies.passage(message)
        if reading := reading_of(message):
            faults += len("".join(reading.faults).encode()) > 0
    assert faults > 500
