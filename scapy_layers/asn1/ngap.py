"""The NGAP messages and IEs that concern QoS flows, from the ASN.1 of TS 38.413 9.4."""

from typing import Final

from scapy_layers.asn1.containers import (
    IGNORE,
    INITIATING,
    REJECT,
    SUCCESSFUL,
    UNSUCCESSFUL,
    Container,
    Extensions,
    Ie,
    MessageType,
    crafting_only,
    record,
)  # fmt: skip
from scapy_layers.asn1.per import (
    Address,
    Bits,
    Choice,
    Containing,
    Enumerated,
    Integer,
    ListOf,
    OctetString,
    Sequence,
    Type,
    Unread,
)  # fmt: skip
from scapy_layers.asn1.s1ap import PROTOCOL_CAUSE, TRANSPORT_CAUSE
from scapy_layers.rates import TBPS

PPID: Final = 60
PORT: Final = 38412

MESSAGES: Final = {
    (INITIATING, 4): MessageType("Downlink NAS transport", True, (10, 85, 38, 110), IGNORE),
    (INITIATING, 9): MessageType("Error indication", None, (10, 85, 15), IGNORE),
    (INITIATING, 10): MessageType("Handover cancel", False, (10, 85, 15)),
    (SUCCESSFUL, 10): MessageType("Handover cancel acknowledge", True, (10, 85)),
    (INITIATING, 11): MessageType("Handover notify", False, (10, 85, 121), IGNORE),
    (INITIATING, 12): MessageType("Handover required", False, (10, 85, 29, 15, 101)),
    (SUCCESSFUL, 12): MessageType("Handover command", True, (10, 85, 29, 59)),
    (UNSUCCESSFUL, 12): MessageType("Handover preparation failure", True, (10, 85, 15)),
    (INITIATING, 13): MessageType("Handover request", True, (10, 29, 15, 110, 119, 93, 73, 0, 101, 28)),
    (SUCCESSFUL, 13): MessageType("Handover request acknowledge", False, (10, 85, 53, 56)),
    (UNSUCCESSFUL, 13): MessageType("Handover failure", False, (10, 15)),
    (INITIATING, 14): MessageType("Initial context setup request", True, (10, 85, 110, 28, 71, 0, 119, 94, 38)),
    (SUCCESSFUL, 14): MessageType("Initial context setup response", False, (10, 85, 72, 55)),
    (UNSUCCESSFUL, 14): MessageType("Initial context setup failure", False, (10, 85, 132, 15)),
    (INITIATING, 15): MessageType("Initial UE message", False, (85, 38, 121, 90, 26), IGNORE),
    (INITIATING, 19): MessageType("NAS non delivery indication", False, (10, 85, 38, 15), IGNORE),
    (INITIATING, 20): MessageType("NG reset", None, (15, 88)),
    (INITIATING, 21): MessageType("NG setup request", False, ()),
    (INITIATING, 25): MessageType("Path switch request", False, (85, 100, 121, 119, 76, 57)),
    (SUCCESSFUL, 25): MessageType("Path switch request acknowledge", True, (10, 85, 93, 77, 68, 0)),
    (UNSUCCESSFUL, 25): MessageType("Path switch request failure", True, (10, 85, 69)),
    (INITIATING, 26): MessageType("PDU session resource modify request", True, (10, 85, 64)),
    (SUCCESSFUL, 26): MessageType("PDU session resource modify response", False, (10, 85, 65, 54)),
    (INITIATING, 27): MessageType("PDU session resource modify indication", False, (10, 85, 63)),
    (SUCCESSFUL, 27): MessageType("PDU session resource modify confirm", True, (10, 85, 62, 131)),
    (INITIATING, 28): MessageType("PDU session resource release command", True, (10, 85, 38, 79)),
    (SUCCESSFUL, 28): MessageType("PDU session resource release response", False, (10, 85, 70)),
    (INITIATING, 29): MessageType("PDU session resource setup request", True, (10, 85, 38, 74, 110)),
    (SUCCESSFUL, 29): MessageType("PDU session resource setup response", False, (10, 85, 75, 58)),
    (INITIATING, 30): MessageType("PDU session resource notify", False, (10, 85, 66, 67), IGNORE),
    (INITIATING, 40): MessageType("UE context modification request", True, (10, 85, 110)),
    (SUCCESSFUL, 40): MessageType("UE context modification response", False, (10, 85)),
    (UNSUCCESSFUL, 40): MessageType("UE context modification failure", False, (10, 85, 15)),
    (INITIATING, 41): MessageType("UE context release command", True, (114, 15)),
    (SUCCESSFUL, 41): MessageType("UE context release complete", False, (10, 85)),
    (INITIATING, 42): MessageType("UE context release request", False, (10, 85, 15), IGNORE),
    (INITIATING, 46): MessageType("Uplink NAS transport", False, (10, 85, 38, 121), IGNORE),
    (INITIATING, 58): MessageType("UE context resume request", False, (10, 85, 232)),
    (SUCCESSFUL, 58): MessageType("UE context resume response", True, (10, 85)),
    (UNSUCCESSFUL, 58): MessageType("UE context resume failure", True, (10, 85, 15)),
    (INITIATING, 59): MessageType("UE context suspend request", False, (10, 85)),
    (SUCCESSFUL, 59): MessageType("UE context suspend response", True, (10, 85)),
    (UNSUCCESSFUL, 59): MessageType("UE context suspend failure", True, (10, 85, 15)),
}

_AMF_UE_ID: Final = Integer(0, 2**40 - 1)
_RAN_UE_ID: Final = Integer(0, 2**32 - 1)
_NAS: Final = OctetString()
_BIT_RATE: Final = Integer(0, 4 * TBPS, extensible=True)
_QFI: Final = Integer(0, 63, extensible=True)
_REST: Final = Unread()
_ONE_VALUE: Final = Enumerated("yes", later="")


def _up_to(high: int, low: int = 0) -> Integer:
    return Integer(low, high, extensible=True)


def _choice(**options: Type) -> Choice:
    """NGAP extends a CHOICE through a last option, not through a marker."""
    return Choice(
        False, **options, extension=Sequence({"id": Integer(0, 65535), "criticality": Bits(2), "value": _NAS}, False)
    )


_CAUSE: Final = _choice(
    radio_network=Enumerated(
        """unspecified txnrelocoverall-expiry successful-handover release-due-to-ngran-generated-reason
        release-due-to-5gc-generated-reason handover-cancelled partial-handover
        ho-failure-in-target-5GC-ngran-node-or-target-system ho-target-not-allowed tngrelocoverall-expiry
        tngrelocprep-expiry cell-not-available unknown-targetID no-radio-resources-available-in-target-cell
        unknown-local-UE-NGAP-ID inconsistent-remote-UE-NGAP-ID handover-desirable-for-radio-reason
        time-critical-handover resource-optimisation-handover reduce-load-in-serving-cell user-inactivity
        radio-connection-with-ue-lost radio-resources-not-available invalid-qos-combination
        failure-in-radio-interface-procedure interaction-with-other-procedure unknown-PDU-session-ID
        unkown-qos-flow-ID multiple-PDU-session-ID-instances multiple-qos-flow-ID-instances
        encryption-and-or-integrity-protection-algorithms-not-supported ng-intra-system-handover-triggered
        ng-inter-system-handover-triggered xn-handover-triggered not-supported-5QI-value ue-context-transfer
        ims-voice-eps-fallback-or-rat-fallback-triggered up-integrity-protection-not-possible
        up-confidentiality-protection-not-possible slice-not-supported ue-in-rrc-inactive-state-not-reachable
        redirection resources-not-available-for-the-slice ue-max-integrity-protected-data-rate-reason
        release-due-to-cn-detected-mobility""",
        later="""n26-interface-not-available release-due-to-pre-emption
        multiple-location-reporting-reference-ID-instances rsn-not-available-for-the-up npn-access-denied
        cag-only-access-denied insufficient-ue-capabilities redcap-ue-not-supported unknown-MBS-Session-ID
        indicated-MBS-session-area-information-not-served-by-the-gNB inconsistent-slice-info-for-the-session
        misaligned-association-for-multicast-unicast eredcap-ue-not-supported two-rx-xr-ue-not-supported
        aerial-ue-flight-information-reporting-initiation-failure unknown-RAN-AIoT-Device-NGAP-ID
        requested-AIoT-service-area-information-not-served-by-the-gNB unknown-AIoT-session aiot-device-not-reachable
        multiple-AIoT-session-ID-instances""",
    ),
    transport=TRANSPORT_CAUSE,
    nas=Enumerated(
        "normal-release authentication-failure deregister unspecified",
        later="uE-not-in-PLMN-serving-area mobile-IAB-not-authorized iAB-not-authorized no-aiot-NAS-response",
    ),
    protocol=PROTOCOL_CAUSE,
    misc=Enumerated(
        """control-processing-overload not-enough-user-plane-processing-resources hardware-failure om-intervention
        unknown-PLMN-or-SNPN unspecified""",
        later="",
    ),
)
_WINDOW_AND_BURST: Final[dict[str, Type]] = {"averaging_window?": _up_to(4095), "burst_volume?": _up_to(4095)}
_ERROR_RATE: Final = record({"scalar": _up_to(9), "exponent": _up_to(9)})
_ALTERNATIVE: Final = record(
    {
        "index": _up_to(8, 1),
        "gbr_dl?": _BIT_RATE,
        "gbr_ul?": _BIT_RATE,
        "delay_budget?": _up_to(1023),
        "error_rate?": _ERROR_RATE,
    }
)
_QOS: Final = record(
    {
        "characteristics": _choice(
            standard=record({"qci": _up_to(255), "priority?": _up_to(127, 1), **_WINDOW_AND_BURST}),
            dynamic=record(
                {
                    "priority": _up_to(127, 1),
                    "delay_budget": _up_to(1023),
                    "error_rate": _ERROR_RATE,
                    "qci?": _up_to(255),
                    "delay_critical?": Enumerated("yes no", later=""),
                    **_WINDOW_AND_BURST,
                }
            ),
        ),
        "arp": record(
            {
                "priority": Integer(1, 15),
                "may_preempt": Enumerated("no yes", later=""),
                "preemptable": Enumerated("no yes", later=""),
            }
        ),
        "rates?": Sequence(
            {
                **dict.fromkeys(("mbr_dl", "mbr_ul", "gbr_dl", "gbr_ul"), _BIT_RATE),
                "notification?": _ONE_VALUE,
                "loss_rate_dl?": _up_to(1000),
                "loss_rate_ul?": _up_to(1000),
                "extensions?": Extensions({220: Ie("alternatives", ListOf(_ALTERNATIVE, 8))}),
            }
        ),
        "reflective?": _ONE_VALUE,
        "more_likely?": _ONE_VALUE,
    }
)
_TUNNEL: Final = _choice(gtp=record({"address": Address(), "teid": OctetString(4)}))


def _flows(members: dict[str, Type]) -> ListOf:
    return ListOf(record({"qfi": _QFI, **members}), 64)


def _served_flows(members: dict[str, Type], lowest_index: int = 1) -> ListOf:
    """With the alternative profile that each is served with, if any."""
    extensions = Extensions({221: Ie("alternative", _up_to(8, lowest_index))})
    return ListOf(Sequence({"qfi": _QFI, **members, "extensions?": extensions}), 64)


def _sessions(transfer: Type, before: dict[str, Type] | None = None) -> ListOf:
    return ListOf(record({"session": Integer(0, 255), **(before or {}), "transfer": Containing(transfer)}), 256)


def _ending_in(members: dict[str, Type], unread: int) -> Sequence:
    return Sequence({**members, **{f"unread_{number}?": _REST for number in range(unread)}})


_FLOWS_WITH_CAUSE: Final = _flows({"cause": _CAUSE})
_REQUEST: Final = Sequence(
    {
        "ies": Container(
            {
                130: Ie("ambr", record({"ambr_dl": _BIT_RATE, "ambr_ul": _BIT_RATE}), REJECT),
                139: Ie("tunnel", _TUNNEL, REJECT),
                140: Ie("tunnels", ListOf(record({"ul": _TUNNEL, "dl": _TUNNEL}), 4), REJECT),
                134: Ie("session_type", Enumerated("ipv4 ipv6 ipv4v6 ethernet unstructured", later=""), REJECT),
                135: Ie("changed", _flows({"qos?": _QOS, "ebi?": _up_to(15)}), REJECT),
                136: Ie("flows", _flows({"qos": _QOS, "ebi?": _up_to(15)}), REJECT),
                137: Ie("released", _FLOWS_WITH_CAUSE, REJECT),
            }
        )
    }
)
_SLICE: Final[dict[str, Type]] = {"slice": record({"sst": OctetString(1), "sd?": OctetString(3)})}
_SETUPS: Final = _sessions(_REQUEST, {"nas?": _NAS, **_SLICE})
_FLOWS_OF_TUNNEL: Final = record(
    {"tunnel": _TUNNEL, "flows": _served_flows({"direction?": Enumerated("ul dl", later="")})}
)
_MORE_TUNNELS: Final = ListOf(record({"more": _FLOWS_OF_TUNNEL}), 3)
_SECURITY: Final = record(dict.fromkeys(("integrity", "ciphering"), Enumerated("yes no", later="")))
_SETUP_RESPONSE: Final = _ending_in(
    {"main": _FLOWS_OF_TUNNEL, "more?": _MORE_TUNNELS, "security?": _SECURITY, "failed?": _FLOWS_WITH_CAUSE}, 1
)
_MODIFY_RESPONSE: Final = _ending_in(
    {"dl?": _TUNNEL, "ul?": _TUNNEL, "flows?": _served_flows({}), "more?": _MORE_TUNNELS, "failed?": _FLOWS_WITH_CAUSE},
    1,
)
_ADMISSION: Final = _ending_in(
    {
        "dl": _TUNNEL,
        "forwarding?": _TUNNEL,
        "security?": _SECURITY,
        "flows": _served_flows({"forwarding?": _ONE_VALUE}),
        "failed?": _FLOWS_WITH_CAUSE,
    },
    2,
)
_NEED: Final = Enumerated("required preferred not-needed", later="")
_SECURITY_NEEDS: Final = record({"integrity": _NEED, "ciphering": _NEED, "rate?": Enumerated("64k full", later="")})
_SWITCH: Final = _ending_in(
    {
        "dl": _TUNNEL,
        "reused?": _ONE_VALUE,
        "security?": record({"result": _SECURITY, "needs": _SECURITY_NEEDS}),
        "flows": _served_flows({}),
    },
    1,
)
_NOTIFICATION: Final = _ending_in(
    {"flows?": _served_flows({"fulfilled": Enumerated("yes no", later="")}, 0), "released?": _FLOWS_WITH_CAUSE}, 1
)
_FAILURE: Final = _ending_in({"cause": _CAUSE}, 2)
_CAUSE_ALONE: Final = _ending_in({"cause": _CAUSE}, 1)
_FORWARDING: Final = _ending_in({"forwarding?": _TUNNEL}, 3)
_INDICATION: Final = _ending_in({"main": _FLOWS_OF_TUNNEL, "more?": _MORE_TUNNELS}, 1)
_CONFIRMATION: Final = _ending_in({"flows": _flows({}), "tunnel": _TUNNEL}, 3)
_SWITCHED: Final = _ending_in({"tunnel?": _TUNNEL}, 2)
_FAILURES: Final = _sessions(_FAILURE)
_WITH_CAUSE: Final = _sessions(_CAUSE_ALONE)
# What the AMF passes on between the radio side and the SMF, by its name in TS 29.502 6.1.6.3.12.
TRANSFERS: Final = {
    **dict.fromkeys(("PDU_RES_SETUP_REQ", "PDU_RES_MOD_REQ"), _REQUEST),
    **dict.fromkeys(("PDU_RES_SETUP_FAIL", "PDU_RES_MOD_FAIL", "HANDOVER_RES_ALLOC_FAIL"), _FAILURE),
    **dict.fromkeys(("PDU_RES_REL_CMD", "PDU_RES_NTY_REL"), _CAUSE_ALONE),
    "PDU_RES_SETUP_RSP": _SETUP_RESPONSE,
    "PDU_RES_MOD_RSP": _MODIFY_RESPONSE,
    "PDU_RES_MOD_IND": _INDICATION,
    "PDU_RES_NTY": _NOTIFICATION,
    "PATH_SWITCH_REQ": _SWITCH,
    "PATH_SWITCH_REQ_ACK": _SWITCHED,
    "HANDOVER_REQ_ACK": _ADMISSION,
    "HANDOVER_CMD": _FORWARDING,
}

# Lists that play one part in different messages share a name, as no message holds two of them.
IES: Final = {
    10: Ie("amf_ue_id", _AMF_UE_ID, REJECT),
    15: Ie("cause", _CAUSE),
    26: Ie("s_tmsi", record({"amf": Bits(16), "tmsi": OctetString(4)}), REJECT),
    38: Ie("nas", _NAS, REJECT),
    53: Ie("done", _sessions(_ADMISSION)),
    **dict.fromkeys((54, 55, 56, 58, 132), Ie("failed", _FAILURES)),
    **dict.fromkeys((57, 131), Ie("failed", _WITH_CAUSE)),
    59: Ie("forwarded", _sessions(_FORWARDING)),
    62: Ie("switched", _sessions(_CONFIRMATION)),
    63: Ie("switched", _sessions(_INDICATION), REJECT),
    64: Ie("sessions", _sessions(_REQUEST, {"nas?": _NAS}), REJECT),
    65: Ie("done", _sessions(_MODIFY_RESPONSE)),
    66: Ie("notified", _sessions(_NOTIFICATION), REJECT),
    **dict.fromkeys((67, 68, 69, 79), Ie("released", _WITH_CAUSE)),
    70: Ie("done", _sessions(_ending_in({}, 1))),
    71: Ie("sessions", _SETUPS, REJECT),
    72: Ie("done", _sessions(_SETUP_RESPONSE)),
    73: Ie("sessions", _sessions(_REQUEST, _SLICE), REJECT),
    74: Ie("sessions", _SETUPS, REJECT),
    75: Ie("done", _sessions(_SETUP_RESPONSE)),
    76: Ie("switched", _sessions(_SWITCH), REJECT),
    77: Ie("switched", _sessions(_SWITCHED)),
    85: Ie("ran_ue_id", _RAN_UE_ID, REJECT),
    100: Ie("source_amf_ue_id", _AMF_UE_ID, REJECT),
    101: Ie("handover_container", OctetString(), REJECT),
    110: Ie("ue_ambr", record({"ue_ambr_dl": _BIT_RATE, "ue_ambr_ul": _BIT_RATE})),
    232: Ie("notified", _sessions(_ending_in({"released?": _FLOWS_WITH_CAUSE}, 1)), REJECT),
    114: Ie(
        "ue_ids", _choice(pair=record({"amf_ue_id": _AMF_UE_ID, "ran_ue_id": _RAN_UE_ID}), amf_ue_id=_AMF_UE_ID), REJECT
    ),
}
UNREAD_IES: Final = crafting_only(
    (0, "allowed_slices", REJECT, "0001"),
    (28, "guami", REJECT, "0000f110010040"),
    (29, "handover_type", REJECT, "00"),
    (88, "reset_type", REJECT, "00"),
    (90, "establishment_cause", IGNORE, "18"),
    (93, "security_context", REJECT, "00" * 33),
    (94, "security_key", REJECT, "00" * 32),
    (119, "security_capabilities", REJECT, "1c000e000700038000"),
    (121, "location", IGNORE, "4000f110000000010000f110000001"),
)
