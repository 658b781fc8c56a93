"""The messages of TS 24.501 clause 8. An optional IE is listed if it is read, or if its IEI hides its length."""

from functools import partial
from typing import Final

from scapy_layers.findings import MalformedError
from scapy_layers.nas.format import LONG_IEIS_5GS, MessageFormat, halves, index_formats, lv, lv_e, tlv, tlv_e, tv, v
from scapy_layers.rates import Sender

SM: Final = 0x2E  # extended protocol discriminators
MM: Final = 0x7E
HEADER_OCTETS: Final = {SM: 4, MM: 3}
SECURITY_HEADER_OCTETS: Final = 7

_UE: Final = Sender.UE
_NETWORK: Final = Sender.NETWORK
_Format: Final = partial(MessageFormat, long_ieis=LONG_IEIS_5GS)

_CAUSE: Final = v("cause")
_OPTIONAL_CAUSE: Final = tv(0x59, "cause")
_RULES: Final = tlv_e(0x7A, "qos_rules")
_MAPPED: Final = tlv_e(0x75, "mapped_contexts")
_EARLY_MAPPED: Final = tlv_e(0x7F, "early_mapped_contexts")  # the IEI of release 15.2; see table 8.3.9.1.1
_FLOWS: Final = tlv_e(0x79, "flow_descriptions")
_OPTIONS: Final = tlv_e(0x7B, "options")
_RQ_TIMER: Final = tv(0x56, "rq_timer")
_FILTER_LIMIT: Final = tv(0x55, "max_packet_filters", 2)
_SLICE: Final = tlv(0x22, "s_nssai", 1, 8)
_DNN: Final = tlv(0x25, "dnn", 1, 100)

SM_FORMATS: Final = (
    _Format(
        0xC1, "PDU session establishment request", _UE,
        v("max_integrity_rate", 2), tv(0x90, "session_type"), tv(0xA0, "ssc_mode"), _FILTER_LIMIT, _OPTIONS,
    ),
    _Format(
        0xC2, "PDU session establishment accept", _NETWORK,
        halves("session_type", "ssc_mode"), lv_e("qos_rules", 4), lv("session_ambr", 6, 6), _OPTIONAL_CAUSE,
        tlv(0x29, "pdu_address", 5, 29), _RQ_TIMER, _SLICE, _MAPPED, _FLOWS, _OPTIONS, _DNN,
    ),
    _Format(0xC3, "PDU session establishment reject", _NETWORK, _CAUSE, _OPTIONS),
    _Format(0xC5, "PDU session authentication command", _NETWORK, lv_e("eap", 4)),
    _Format(0xC6, "PDU session authentication complete", _UE, lv_e("eap", 4)),
    _Format(0xC7, "PDU session authentication result", _NETWORK),
    _Format(
        0xC9, "PDU session modification request", _UE,
        _OPTIONAL_CAUSE, _FILTER_LIMIT, tv(0x13, "max_integrity_rate", 2), _RULES, _FLOWS, _MAPPED, _EARLY_MAPPED, _OPTIONS,
    ),
    _Format(0xCA, "PDU session modification reject", _NETWORK, _CAUSE, _OPTIONS),
    _Format(
        0xCB, "PDU session modification command", _NETWORK,
        _OPTIONAL_CAUSE, tlv(0x2A, "session_ambr", 6, 6), _RQ_TIMER, _RULES, _MAPPED, _EARLY_MAPPED, _FLOWS, _OPTIONS,
    ),
    _Format(0xCC, "PDU session modification complete", _UE, _OPTIONS, _OPTIONAL_CAUSE),
    _Format(0xCD, "PDU session modification command reject", _UE, _CAUSE, _OPTIONS),
    _Format(0xD1, "PDU session release request", _UE, _OPTIONAL_CAUSE, _OPTIONS),
    _Format(0xD2, "PDU session release reject", _NETWORK, _CAUSE, _OPTIONS),
    _Format(0xD3, "PDU session release command", _NETWORK, _CAUSE, _OPTIONS),
    _Format(0xD4, "PDU session release complete", _UE, _OPTIONAL_CAUSE, _OPTIONS),
    _Format(0xD6, "5GSM status", None, _CAUSE),
    _Format(0xD8, "Service-level authentication command", _NETWORK, lv_e("container", 3)),
    _Format(0xD9, "Service-level authentication complete", _UE, lv_e("container", 3)),
    _Format(0xDA, "Remote UE report (5GS)", _UE),
    _Format(0xDB, "Remote UE report response (5GS)", _NETWORK),
)  # fmt: skip

_IDENTITY: Final = lv_e("identity_5gs", 1)
_GUTI: Final = tlv_e(0x77, "guti_5gs")
_CONTAINER: Final = tlv_e(0x71, "container")
_STATUS: Final = tlv(0x50, "session_status", 2, 32)
_PAYLOAD: Final = (halves("payload_type"), lv_e("sm", 1), tv(0x12, "session"))
_ANY_CAUSE: Final = tv(0x58, "cause")

MM_FORMATS: Final = (
    _Format(
        0x41, "Registration request", _UE,
        halves("registration_type", "key_set"), _IDENTITY, tv(0x52, "last_tai", 6), _STATUS, _CONTAINER,
    ),
    _Format(0x42, "Registration accept", _NETWORK, lv("registration_result", 1, 1), _GUTI, _STATUS),
    _Format(0x43, "Registration complete", _UE),
    _Format(0x44, "Registration reject", _NETWORK, _CAUSE),
    _Format(0x45, "Deregistration request", _UE, halves("detach_type", "key_set"), _IDENTITY),
    _Format(0x46, "Deregistration accept", _NETWORK),
    _Format(0x47, "Deregistration request", _NETWORK, halves("detach_type"), _ANY_CAUSE),
    _Format(0x48, "Deregistration accept (UE)", _UE),
    _Format(0x4C, "Service request", _UE, halves("key_set", "service_type"), _IDENTITY, _STATUS, _CONTAINER),
    _Format(0x4D, "Service reject", _NETWORK, _CAUSE, _STATUS),
    _Format(0x4E, "Service accept", _NETWORK, _STATUS),
    _Format(0x4F, "Control plane service request", _UE, halves("service_type", "key_set"), tv(0x12, "session")),
    _Format(0x50, "Slice authentication command", _NETWORK, lv("s_nssai", 1, 4), lv_e("eap", 4)),
    _Format(0x51, "Slice authentication complete", _UE, lv("s_nssai", 1, 4), lv_e("eap", 4)),
    _Format(0x52, "Slice authentication result", _NETWORK, lv("s_nssai", 1, 4), lv_e("eap", 4)),
    _Format(0x54, "Configuration update command", _NETWORK, _GUTI, tv(0x46, "time_zone"), tv(0x47, "time", 7)),
    _Format(0x55, "Configuration update complete", _UE),
    _Format(
        0x56, "Authentication request", _NETWORK,
        halves("key_set"), lv("abba", 2, 255), tv(0x21, "rand", 16), tlv(0x20, "autn", 16, 16),
    ),
    _Format(0x57, "Authentication response", _UE, tlv(0x2D, "res", 16, 16)),
    _Format(0x58, "Authentication reject", _NETWORK),
    _Format(0x59, "Authentication failure", _UE, _CAUSE),
    _Format(0x5A, "Authentication result", _NETWORK, halves("key_set"), lv_e("eap", 4)),
    _Format(0x5B, "Identity request", _NETWORK, halves("identity_type")),
    _Format(0x5C, "Identity response", _UE, _IDENTITY),
    _Format(
        0x5D, "Security mode command", _NETWORK,
        halves("integrity", "ciphering"), halves("key_set"), lv("ue_capability", 2, 8), tv(0x57, "eps_algorithms"),
    ),
    _Format(0x5E, "Security mode complete", _UE, tlv_e(0x77, "imeisv"), _CONTAINER),
    _Format(0x5F, "Security mode reject", _UE, _CAUSE),
    _Format(0x64, "5GMM status", None, _CAUSE),
    _Format(0x65, "Notification", _NETWORK, halves("access_type")),
    _Format(0x66, "Notification response", _UE),
    _Format(0x67, "UL NAS transport", _UE, *_PAYLOAD, tv(0x59, "old_session"), tv(0x80, "request_type"), _SLICE, _DNN),
    _Format(0x68, "DL NAS transport", _NETWORK, *_PAYLOAD, _ANY_CAUSE),
    _Format(0x69, "Relay key request", _UE, v("prti"), lv_e("parameters", 1)),
    _Format(0x6A, "Relay key accept", _NETWORK, v("prti"), lv_e("parameters", 1)),
    _Format(0x6B, "Relay key reject", _NETWORK, v("prti")),
    _Format(0x6C, "Relay authentication request", _NETWORK, v("prti"), lv_e("eap", 4)),
    _Format(0x6D, "Relay authentication response", _UE, v("prti"), lv_e("eap", 4)),
)  # fmt: skip

_FORMATS: Final = index_formats({SM: SM_FORMATS, MM: MM_FORMATS})


def find_format(plain: bytes, sender: Sender | None) -> tuple[MessageFormat, int]:
    """The format of a message that has no security header, and where its elements start."""
    start = HEADER_OCTETS.get(plain[0]) if plain else None
    if start is None or len(plain) < start:
        raise MalformedError("the 5GS NAS message has no valid header")
    if plain[0] == MM and plain[1]:
        raise MalformedError(f"the 5GS NAS message inside the security header has header type {plain[1]}, not 0")
    found = _FORMATS.get((plain[0], plain[start - 1], sender))
    if found is None:
        raise MalformedError(f"there is no 5GS NAS message of type 0x{plain[start - 1]:02X} in this direction")
    return found, start
