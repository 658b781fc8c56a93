"""The S1AP messages and IEs that concern bearers, from the ASN.1 of TS 36.413 9.3."""

from typing import Final

from scapy_layers.asn1.containers import (
    IGNORE,
    INITIATING,
    REJECT,
    SUCCESSFUL,
    UNSUCCESSFUL,
    Extensions,
    Ie,
    ItemList,
    MessageType,
    crafting_only,
    record,
)
from scapy_layers.asn1.per import Address, Boolean, Choice, Enumerated, Integer, OctetString, Sequence, Type
from scapy_layers.rates import GBPS, TBPS

PPID: Final = 18
PORT: Final = 36412
HIGHEST_BIT_RATE: Final = 10 * GBPS


MESSAGES: Final = {
    (INITIATING, 0): MessageType("Handover required", False, (0, 8, 1, 2, 4, 104)),
    (SUCCESSFUL, 0): MessageType("Handover command", True, (0, 8, 1, 12, 123)),
    (UNSUCCESSFUL, 0): MessageType("Handover preparation failure", True, (0, 8, 2)),
    (INITIATING, 1): MessageType("Handover request", True, (0, 1, 2, 66, 53, 104, 107, 40)),
    (SUCCESSFUL, 1): MessageType("Handover request acknowledge", False, (0, 8, 18, 19, 123)),
    (UNSUCCESSFUL, 1): MessageType("Handover failure", False, (0, 2)),
    (INITIATING, 2): MessageType("Handover notify", False, (0, 8, 100, 67), IGNORE),
    (INITIATING, 3): MessageType("Path switch request", False, (8, 22, 88, 100, 67, 107)),
    (SUCCESSFUL, 3): MessageType("Path switch request acknowledge", True, (0, 8, 66, 95, 33, 40)),
    (UNSUCCESSFUL, 3): MessageType("Path switch request failure", True, (0, 8, 2)),
    (INITIATING, 4): MessageType("Handover cancel", False, (0, 8, 2)),
    (SUCCESSFUL, 4): MessageType("Handover cancel acknowledge", True, (0, 8)),
    (INITIATING, 5): MessageType("E-RAB setup request", True, (0, 8, 66, 16)),
    (SUCCESSFUL, 5): MessageType("E-RAB setup response", False, (0, 8, 28, 29)),
    (INITIATING, 6): MessageType("E-RAB modify request", True, (0, 8, 66, 30)),
    (SUCCESSFUL, 6): MessageType("E-RAB modify response", False, (0, 8, 31, 32)),
    (INITIATING, 7): MessageType("E-RAB release command", True, (0, 8, 66, 33, 26)),
    (SUCCESSFUL, 7): MessageType("E-RAB release response", False, (0, 8, 69, 34)),
    (INITIATING, 8): MessageType("E-RAB release indication", False, (0, 8, 110), IGNORE),
    (INITIATING, 9): MessageType("Initial context setup request", True, (0, 8, 66, 24, 107, 73)),
    (SUCCESSFUL, 9): MessageType("Initial context setup response", False, (0, 8, 51, 48)),
    (UNSUCCESSFUL, 9): MessageType("Initial context setup failure", False, (0, 8, 2)),
    (INITIATING, 11): MessageType("Downlink NAS transport", True, (0, 8, 26), IGNORE),
    (INITIATING, 12): MessageType("Initial UE message", False, (8, 26, 67, 100, 134, 96), IGNORE),
    (INITIATING, 13): MessageType("Uplink NAS transport", False, (0, 8, 26, 100, 67), IGNORE),
    (INITIATING, 14): MessageType("Reset", None, (2, 92)),
    (INITIATING, 15): MessageType("Error indication", None, (0, 8, 2), IGNORE),
    (INITIATING, 16): MessageType("NAS non delivery indication", False, (0, 8, 26, 2), IGNORE),
    (INITIATING, 17): MessageType("S1 setup request", False, ()),
    (INITIATING, 18): MessageType("UE context release request", False, (0, 8, 2), IGNORE),
    (INITIATING, 21): MessageType("UE context modification request", True, (0, 8, 66)),
    (SUCCESSFUL, 21): MessageType("UE context modification response", False, (0, 8)),
    (UNSUCCESSFUL, 21): MessageType("UE context modification failure", False, (0, 8, 2)),
    (INITIATING, 23): MessageType("UE context release command", True, (99, 2)),
    (SUCCESSFUL, 23): MessageType("UE context release complete", False, (0, 8)),
    (INITIATING, 50): MessageType("E-RAB modification indication", False, (0, 8, 199)),
    (SUCCESSFUL, 50): MessageType("E-RAB modification confirm", True, (0, 8, 203, 205, 210)),
    (INITIATING, 55): MessageType("UE context suspend request", False, (0, 8)),
    (SUCCESSFUL, 55): MessageType("UE context suspend response", True, (0, 8)),
    (INITIATING, 56): MessageType("UE context resume request", False, (0, 8, 235)),
    (SUCCESSFUL, 56): MessageType("UE context resume response", True, (0, 8, 237)),
    (UNSUCCESSFUL, 56): MessageType("UE context resume failure", True, (0, 8, 2)),
}

MME_UE_ID: Final = Integer(0, 2**32 - 1)
ENB_UE_ID: Final = Integer(0, 2**24 - 1)
_NAS: Final = OctetString()
_BIT_RATE: Final = Integer(0, HIGHEST_BIT_RATE)
_EXTENDED_BIT_RATE: Final = Integer(HIGHEST_BIT_RATE + 1, 4 * TBPS, extensible=True)


def _rates(first_extension_id: int, *names: str) -> Sequence:
    extended = {first_extension_id + index: Ie(name, _EXTENDED_BIT_RATE) for index, name in enumerate(names)}
    return Sequence({**dict.fromkeys(names, _BIT_RATE), "extensions?": Extensions(extended)})


_QOS: Final = record(
    {
        "qci": Integer(0, 255),
        "arp": record({"priority": Integer(0, 15), "may_preempt": Boolean(), "preemptable": Boolean()}),
        "rates?": _rates(255, "mbr_dl", "mbr_ul", "gbr_dl", "gbr_ul"),
    }
)
TRANSPORT_CAUSE: Final = Enumerated("transport-resource-unavailable unspecified", later="")
PROTOCOL_CAUSE: Final = Enumerated(
    """transfer-syntax-error abstract-syntax-error-reject abstract-syntax-error-ignore-and-notify
        message-not-compatible-with-receiver-state semantic-error abstract-syntax-error-falsely-constructed-message
        unspecified""",
    later="",
)
_CAUSE: Final = Choice(
    radio_network=Enumerated(
        """unspecified tx2relocoverall-expiry successful-handover release-due-to-eutran-generated-reason
        handover-cancelled partial-handover ho-failure-in-target-EPC-eNB-or-target-system ho-target-not-allowed
        tS1relocoverall-expiry tS1relocprep-expiry cell-not-available unknown-targetID
        no-radio-resources-available-in-target-cell unknown-mme-ue-s1ap-id unknown-enb-ue-s1ap-id
        unknown-pair-ue-s1ap-id handover-desirable-for-radio-reason time-critical-handover
        resource-optimisation-handover reduce-load-in-serving-cell user-inactivity radio-connection-with-ue-lost
        load-balancing-tau-required cs-fallback-triggered ue-not-available-for-ps-service
        radio-resources-not-available failure-in-radio-interface-procedure invalid-qos-combination
        interrat-redirection interaction-with-other-procedure unknown-E-RAB-ID multiple-E-RAB-ID-instances
        encryption-and-or-integrity-protection-algorithms-not-supported s1-intra-system-handover-triggered
        s1-inter-system-handover-triggered x2-handover-triggered""",
        later="""redirection-towards-1xRTT not-supported-QCI-value invalid-CSG-Id release-due-to-pre-emption
        n26-interface-not-available insufficient-ue-capabilities maximum-bearer-pre-emption-rate-exceeded
        up-integrity-protection-not-possible release-due-to-discontinuous-coverage""",
    ),
    transport=TRANSPORT_CAUSE,
    nas=Enumerated(
        "normal-release authentication-failure detach unspecified",
        later="csg-subscription-expiry uE-not-in-PLMN-serving-area iab-not-authorized",
    ),
    protocol=PROTOCOL_CAUSE,
    misc=Enumerated(
        """control-processing-overload not-enough-user-plane-processing-resources hardware-failure om-intervention
        unspecified unknown-PLMN""",
        later="",
    ),
)

_ID: Final[dict[str, Type]] = {"id": Integer(0, 15, extensible=True)}
_TUNNEL: Final[dict[str, Type]] = {"address": Address(), "teid": OctetString(4)}
_FORWARDING: Final[dict[str, Type]] = {
    "dl_address?": Address(),
    "dl_teid?": OctetString(4),
    "ul_address?": Address(),
    "ul_teid?": OctetString(4),
}
_WITH_TUNNEL: Final = record(_ID | _TUNNEL)
_WITH_CAUSE: Final = record(_ID | {"cause": _CAUSE})
_NEW_TRANSPORT: Final = Extensions({185: Ie("transport", Sequence(_TUNNEL), REJECT)})
_ERAB_LIST: Final = ItemList(35, _WITH_CAUSE)

# Lists that play one part in different messages share a name, as no message holds two of them.
IES: Final = {
    0: Ie("mme_ue_id", MME_UE_ID, REJECT),
    2: Ie("cause", _CAUSE),
    8: Ie("enb_ue_id", ENB_UE_ID, REJECT),
    12: Ie("forwarded", ItemList(14, record(_ID | _FORWARDING))),
    16: Ie("e_rabs", ItemList(17, record(_ID | {"qos": _QOS} | _TUNNEL | {"nas": _NAS}), REJECT), REJECT),
    18: Ie("done", ItemList(20, record(_ID | _TUNNEL | _FORWARDING))),
    19: Ie("failed", ItemList(21, _WITH_CAUSE)),
    22: Ie("switched", ItemList(23, _WITH_TUNNEL, REJECT), REJECT),
    24: Ie("e_rabs", ItemList(52, record(_ID | {"qos": _QOS} | _TUNNEL | {"nas?": _NAS}), REJECT), REJECT),
    26: Ie("nas", _NAS, REJECT),
    28: Ie("done", ItemList(39, _WITH_TUNNEL)),
    29: Ie("failed", _ERAB_LIST),
    30: Ie(
        "e_rabs",
        ItemList(36, Sequence(_ID | {"qos": _QOS, "nas": _NAS, "extensions?": _NEW_TRANSPORT}), REJECT),
        REJECT,
    ),
    31: Ie("done", ItemList(37, record(_ID))),
    32: Ie("failed", _ERAB_LIST),
    33: Ie("released", _ERAB_LIST),
    34: Ie("failed", _ERAB_LIST),
    48: Ie("failed", _ERAB_LIST),
    51: Ie("done", ItemList(50, _WITH_TUNNEL)),
    53: Ie("e_rabs", ItemList(27, record(_ID | _TUNNEL | {"qos": _QOS}), REJECT), REJECT),
    66: Ie("ue_ambr", _rates(259, "ue_ambr_dl", "ue_ambr_ul"), REJECT),
    69: Ie("done", ItemList(15, record(_ID))),
    88: Ie("source_mme_ue_id", MME_UE_ID, REJECT),
    95: Ie("switched", ItemList(94, _WITH_TUNNEL)),
    96: Ie("s_tmsi", record({"mme_code": OctetString(1), "m_tmsi": OctetString(4)}), REJECT),
    99: Ie(
        "ue_ids", Choice(pair=record({"mme_ue_id": MME_UE_ID, "enb_ue_id": ENB_UE_ID}), mme_ue_id=MME_UE_ID), REJECT
    ),
    104: Ie("handover_container", OctetString(), REJECT),
    110: Ie("released", _ERAB_LIST),
    199: Ie("switched", ItemList(200, _WITH_TUNNEL, REJECT), REJECT),
    203: Ie("done", ItemList(204, record(_ID))),
    205: Ie("failed", _ERAB_LIST),
    210: Ie("released", _ERAB_LIST),
    235: Ie("released", ItemList(236, _WITH_CAUSE, REJECT), REJECT),
    237: Ie("released", ItemList(238, _WITH_CAUSE, REJECT), REJECT),
}
UNREAD_IES: Final = crafting_only(
    (1, "handover_type", REJECT, "00"),
    (4, "target_id", REJECT, "0000f1100000002000f1100001"),
    (40, "security_context", REJECT, "00" * 33),
    (67, "tai", REJECT, "0000f1100001"),
    (73, "security_key", REJECT, "00" * 32),
    (92, "reset_type", REJECT, "00"),
    (100, "cell", IGNORE, "0000f11000001010"),
    (107, "security_capabilities", REJECT, "18000c0000"),
    (123, "target_container", REJECT, "0100"),
    (134, "establishment_cause", IGNORE, "30"),
)


def numbered_cause(group: int, number: int) -> tuple[str, str] | None:
    """A cause as GTP passes it on: by its place among the groups, and its place in that group."""
    name, kind = [*_CAUSE.options.items(), *[("", None)] * 16][group]
    return (name, kind.names[number]) if isinstance(kind, Enumerated) and number < len(kind.names) else None
