"""NGAP and RANAP: pycrate's encoder writes, and our reader must find the values that went in."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pycrate_asn1dir import NGAP, RANAP
from scapy.all import SCTPChunkData, rdpcap

from scapy_layers import Ngap
from scapy_layers.asn1 import ngap, ranap
from scapy_layers.asn1.per import decode
from tests.support import CAPTURES, G, M

RATE = st.integers(0, 4000 * G) | st.integers(4000 * G + 1, 10**15)
FLOW_RATES = {
    "maximumFlowBitRateDL": "mbr_dl",
    "maximumFlowBitRateUL": "mbr_ul",
    "guaranteedFlowBitRateDL": "gbr_dl",
    "guaranteedFlowBitRateUL": "gbr_ul",
}


def encoded(kind, value):
    kind.set_val(value)
    return kind.to_aper()


@st.composite
def flows(draw):
    window = {"averagingWindow": st.integers(0, 4095), "maximumDataBurstVolume": st.integers(0, 2_000_000)}
    level, qci = st.integers(1, 127), st.integers(0, 255)
    errors = st.fixed_dictionaries({"pERScalar": st.integers(0, 9), "pERExponent": st.integers(0, 9)})
    dynamic = {"priorityLevelQos": level, "packetDelayBudget": st.integers(0, 1023), "packetErrorRate": errors}
    characteristics = st.tuples(
        st.just("nonDynamic5QI"), st.fixed_dictionaries({"fiveQI": qci}, optional={"priorityLevelQos": level, **window})
    ) | st.tuples(st.just("dynamic5QI"), st.fixed_dictionaries(dynamic, optional={"fiveQI": qci, **window}))
    arp = {
        "priorityLevelARP": st.integers(1, 15),
        "pre-emptionCapability": st.sampled_from(["shall-not-trigger-pre-emption", "may-trigger-pre-emption"]),
        "pre-emptionVulnerability": st.just("pre-emptable"),
    }
    rates = st.fixed_dictionaries(
        dict.fromkeys(FLOW_RATES, RATE), optional={"maximumPacketLossRateUL": st.integers(0, 1000)}
    )
    qos = st.fixed_dictionaries(
        {"qosCharacteristics": characteristics, "allocationAndRetentionPriority": st.fixed_dictionaries(arp)},
        optional={"gBR-QosInformation": rates, "reflectiveQosAttribute": st.just("subject-to")},
    )
    required = {"qosFlowIdentifier": st.integers(0, 63), "qosFlowLevelQosParameters": qos}
    return draw(st.fixed_dictionaries(required, optional={"e-RAB-ID": st.integers(0, 15)}))


@given(st.lists(flows(), min_size=1, max_size=4), RATE, RATE)
def test_the_flows_and_the_ambr_of_a_session(listed, down, up):
    ambr = {"pDUSessionAggregateMaximumBitRateDL": down, "pDUSessionAggregateMaximumBitRateUL": up}
    ies = [
        {"id": 130, "criticality": "reject", "value": ("PDUSessionAggregateMaximumBitRate", ambr)},
        {"id": 136, "criticality": "reject", "value": ("QosFlowSetupRequestList", listed)},
    ]
    item = {
        "pDUSessionID": 7,
        "s-NSSAI": {"sST": b"\1", "sD": b"\1\2\3"},
        "pDUSessionResourceSetupRequestTransfer": ("PDUSessionResourceSetupRequestTransfer", {"protocolIEs": ies}),
    }
    (session,) = decode(ngap.IES[74].type, encoded(NGAP.NGAP_IEs.PDUSessionResourceSetupListSUReq, [item]))
    assert session["transfer"]["ies"]["ambr"] == {"ambr_dl": down, "ambr_ul": up}
    for theirs, ours in zip(listed, session["transfer"]["ies"]["flows"], strict=True):
        qos, arp = theirs["qosFlowLevelQosParameters"], ours["qos"]["arp"]
        assert ours["qfi"] == theirs["qosFlowIdentifier"]
        assert ours["qos"]["characteristics"][1].get("qci") == qos["qosCharacteristics"][1].get("fiveQI")
        their_arp = qos["allocationAndRetentionPriority"]
        assert arp["priority"] == their_arp["priorityLevelARP"]
        assert (arp["may_preempt"] == "yes") == their_arp["pre-emptionCapability"].startswith("may")
        for their_name, our_name in FLOW_RATES.items():
            assert ours["qos"].get("rates", {}).get(our_name) == qos.get("gBR-QosInformation", {}).get(their_name)


def test_every_ngap_cause_that_we_name():
    for group, kind in NGAP.NGAP_IEs.Cause._cont.items():
        for name in getattr(kind, "_root", ()) if group != "choice-Extensions" else ():
            _, ours = decode(ngap.IES[15].type, encoded(NGAP.NGAP_IEs.Cause, (group, name)))
            assert name.lower().startswith(ours.lower()[:11])


def test_pycrate_reads_every_ngap_message_that_we_craft():
    pdus = [bytes(packet[SCTPChunkData].data) for packet in rdpcap(str(CAPTURES / "vonr.pcap")) if Ngap in packet]
    assert len(pdus) > 30
    for octets in pdus:
        NGAP.NGAP_PDU_Descriptions.NGAP_PDU.from_aper(octets)
        assert NGAP.NGAP_PDU_Descriptions.NGAP_PDU.to_aper() == octets


def rate_lists(low, high):
    return st.lists(st.integers(low, high), min_size=1, max_size=2)


@pytest.mark.parametrize("sdus", [1, 3])
@given(
    rate_lists(1, 16 * M),
    st.none() | rate_lists(0, 16 * M),
    st.none() | rate_lists(16 * M + 1, 256 * M),
    st.none() | rate_lists(1, G),
)
def test_rab_parameters(sdus, mbr, gbr, extended, supported):
    sdu = {"residualBitErrorRatio": {"mantissa": 1, "exponent": 5}, "deliveryOfErroneousSDU": "no"}
    extensions = [
        {"id": ie_id, "criticality": "reject", "extensionValue": (name, rates)}
        for ie_id, name, rates in (
            (177, "RAB-Parameter-ExtendedMaxBitrateList", extended),
            (219, "SupportedRAB-ParameterBitrateList", supported),
        )
        if rates
    ]
    parameters = {
        "trafficClass": "streaming",
        "rAB-AsymmetryIndicator": "asymmetric-bidirectional",
        "maxBitrate": mbr,
        "deliveryOrder": "delivery-order-not-requested",
        "maxSDU-Size": 12000,
        "sDU-Parameters": [sdu] * sdus,
        "transferDelay": 250,
    }
    parameters |= ({"guaranteedBitRate": gbr} if gbr else {}) | ({"iE-Extensions": extensions} if extensions else {})
    pair = {
        "id": 53,
        "firstCriticality": "reject",
        "firstValue": ("RAB-SetupOrModifyItemFirst", {"rAB-ID": (5, 8), "rAB-Parameters": parameters}),
        "secondCriticality": "ignore",
        "secondValue": ("RAB-SetupOrModifyItemSecond", {}),
    }
    (rab,) = decode(ranap.IES[54].type, encoded(RANAP.RANAP_PDU_Contents.RAB_SetupOrModifyList, [[pair]]))
    ours, added = rab["parameters"], rab["parameters"].get("extensions", {})
    assert (rab["id"], ours["mbr"], ours.get("gbr"), ours["transfer_delay_ms"]) == (5, mbr, gbr, 250)
    assert (added.get("extended_mbr"), added.get("supported_mbr")) == (extended, supported)


def _items(ie_id, name, *values):
    return [[{"id": ie_id, "criticality": "ignore", "value": (name, value)}] for value in values]


@pytest.mark.parametrize(
    ("ie_id", "kind", "item_id", "item", "more"),
    [
        (38, "RAB_QueuedList", 37, "RAB-QueuedItem", {}),
        (39, "RAB_ReleaseFailedList", 34, "RAB-FailedItem", {"cause": ("radioNetwork", 30)}),
        (43, "RAB_ReleasedList", 42, "RAB-ReleasedItem", {}),
        (43, "RAB_ReleasedList", 42, "RAB-ReleasedItem", {"dL-GTP-PDU-SequenceNumber": 9}),
        (50, "RAB_SetupList_RelocReqAck", 48, "RAB-SetupItem-RelocReqAck", {"transportLayerAddress": (7, 32)}),
    ],
)
def test_the_lists_in_which_an_rnc_answers(ie_id, kind, item_id, item, more):
    listed = _items(item_id, item, *({"rAB-ID": (rab, 8), **more} for rab in (5, 6)))
    ours = decode(ranap.IES[ie_id].type, encoded(getattr(RANAP.RANAP_PDU_Contents, kind), listed))
    assert [rab["id"] for rab in ours] == [5, 6]


_END = ("gTPTunnel", {"transportLayerAddress": (0xC0000208, 32), "gTP-TEID": b"\0\0\0\7"})
_CONFIRMED = {"qosFlowModifyConfirmList": [{"qosFlowIdentifier": 2}], "uLNGU-UP-TNLInformation": _END}


@pytest.mark.parametrize(
    ("ie_id", "kind", "transfer", "content"),
    [
        (62, "PDUSessionResourceModifyListModCfm", "PDUSessionResourceModifyConfirmTransfer", _CONFIRMED),
        (70, "PDUSessionResourceReleasedListRelRes", "PDUSessionResourceReleaseResponseTransfer", {}),
        (
            131,
            "PDUSessionResourceFailedToModifyListModCfm",
            "PDUSessionResourceModifyIndicationUnsuccessfulTransfer",
            {"cause": ("nas", "normal-release")},
        ),
    ],
)
def test_the_lists_that_answer_a_release_or_an_indication(ie_id, kind, transfer, content):
    listed = [{"pDUSessionID": each, "p" + transfer[1:]: (transfer, content)} for each in (1, 9)]
    ours = decode(ngap.IES[ie_id].type, encoded(getattr(NGAP.NGAP_IEs, kind), listed))
    assert [each["session"] for each in ours] == [1, 9]
    assert ours[0]["transfer"].get("cause") == content.get("cause")
    assert ours[0]["transfer"].get("flows", []) == [{"qfi": 2}] * (ie_id == 62)
