"""Our aligned-PER codec against pycrate's encoder."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pycrate_asn1dir import S1AP

from scapy_layers.asn1 import s1ap
from scapy_layers.asn1.per import Integer, decode, encode, read_octets, with_length
from scapy_layers.findings import MalformedError
from tests.support import G

RATE = st.integers(0, 10 * G) | st.sampled_from([0, 255, 256, 2**32, 10 * G])
EXTENDED = st.none() | st.integers(10 * G + 1, 4000 * G) | st.integers(4000 * G + 1, 10**15)
GBR_NAMES = ["MaximumBitrateDL", "MaximumBitrateUL", "GuaranteedBitrateDL", "GuaranteedBitrateUL"]


def agree(ie_id, their_type, their_value, our_value):
    their_type.set_val(their_value)
    octets = their_type.to_aper()
    assert decode(s1ap.IES[ie_id].type, octets) == our_value
    assert encode(s1ap.IES[ie_id].type, our_value) == octets


@st.composite
def rate_groups(draw, their_names, our_names, first_id):
    theirs, ours = {}, {}
    for index, (their_name, our_name) in enumerate(zip(their_names, our_names, strict=True)):
        theirs[their_name] = ours[our_name] = draw(RATE)
        if extended := draw(EXTENDED):
            field = {"id": first_id + index, "criticality": "ignore", "extensionValue": ("ExtendedBitRate", extended)}
            theirs.setdefault("iE-Extensions", []).append(field)
            ours.setdefault("extensions", {})[our_name] = extended
    return theirs, ours


@st.composite
def e_rabs(draw):
    bearer, qci, priority = draw(st.integers(0, 15)), draw(st.integers(0, 255)), draw(st.integers(0, 15))
    may, can = draw(st.booleans()), draw(st.booleans())
    address, teid = draw(st.sampled_from([4, 16, 20]).flatmap(lambda n: st.binary(min_size=n, max_size=n))), b"\1\2\3\4"
    their_qos = {
        "qCI": qci,
        "allocationRetentionPriority": {
            "priorityLevel": priority,
            "pre-emptionCapability": "may-trigger-pre-emption" if may else "shall-not-trigger-pre-emption",
            "pre-emptionVulnerability": "pre-emptable" if can else "not-pre-emptable",
        },
    }
    our_qos = {"qci": qci, "arp": {"priority": priority, "may_preempt": may, "preemptable": can}}
    if draw(st.booleans()):
        names = [f"e-RAB-{name}" for name in GBR_NAMES], ["mbr_dl", "mbr_ul", "gbr_dl", "gbr_ul"]
        their_qos["gbrQosInformation"], our_qos["rates"] = draw(rate_groups(*names, 255))
    theirs = {
        "e-RAB-ID": bearer,
        "transportLayerAddress": (int.from_bytes(address), 8 * len(address)),
        "gTP-TEID": teid,
    }
    return theirs, their_qos, {"id": bearer, "qos": our_qos, "address": address, "teid": teid}


@pytest.mark.parametrize(
    ("ie_id", "item_id", "kind", "qos_name", "has_nas"),
    [
        (16, 17, "BearerSUReq", "e-RABlevelQoSParameters", True),
        (24, 52, "CtxtSUReq", "e-RABlevelQoSParameters", True),
        (24, 52, "CtxtSUReq", "e-RABlevelQoSParameters", False),
        (53, 27, "HOReq", "e-RABlevelQosParameters", False),
    ],
)
@given(items=st.lists(e_rabs(), min_size=1, max_size=3), nas=st.binary(min_size=1, max_size=200))
def test_e_rab_lists(ie_id, item_id, kind, qos_name, has_nas, items, nas):
    theirs = [
        {
            "id": item_id,
            "criticality": "reject",
            "value": (f"E-RABToBeSetupItem{kind}", item | {qos_name: qos} | ({"nAS-PDU": nas} if has_nas else {})),
        }
        for item, qos, _ in items
    ]
    ours = [item | ({"nas": nas} if has_nas else {}) for _, _, item in items]
    agree(ie_id, getattr(S1AP.S1AP_PDU_Contents, f"E_RABToBeSetupList{kind}"), theirs, ours)


@given(rate_groups(["uEaggregateMaximumBitRateDL", "uEaggregateMaximumBitRateUL"], ["ue_ambr_dl", "ue_ambr_ul"], 259))
def test_ue_ambr(values):
    agree(66, S1AP.S1AP_IEs.UEAggregateMaximumBitrate, *values)


@given(st.integers(0, 2**32 - 1), st.integers(0, 2**24 - 1))
def test_ue_ids(mme, enb):
    pair = ("uE-S1AP-ID-pair", {"mME-UE-S1AP-ID": mme, "eNB-UE-S1AP-ID": enb})
    agree(99, S1AP.S1AP_IEs.UE_S1AP_IDs, pair, ("pair", {"mme_ue_id": mme, "enb_ue_id": enb}))
    agree(99, S1AP.S1AP_IEs.UE_S1AP_IDs, ("mME-UE-S1AP-ID", mme), ("mme_ue_id", mme))


def test_every_cause():
    for group, kind in S1AP.S1AP_IEs.Cause._cont.items():
        for name in kind._cont:
            agree(2, S1AP.S1AP_IEs.Cause, (group, name), (group.replace("radioN", "radio_n"), name))


@pytest.mark.parametrize("size", [0, 127, 128, 16383, 16384, 70000])
def test_length_determinants(size):
    octets = bytes(range(256)) * (size // 256) + bytes(size % 256)
    S1AP.S1AP_IEs.NAS_PDU.set_val(octets)
    encoded = S1AP.S1AP_IEs.NAS_PDU.to_aper()
    assert with_length(octets) == encoded
    assert read_octets(encoded, 0) == (octets, len(encoded))
    with pytest.raises(MalformedError):
        read_octets(encoded[:-1], 0)


@pytest.mark.parametrize("octets", ["8001ff", "8009" + "01" * 9, "8000"])
def test_a_negative_or_absurd_extension_is_malformed(octets):
    with pytest.raises(MalformedError, match="outside its range"):
        decode(Integer(0, 255, extensible=True), bytes.fromhex(octets))
