"""The session management messages of TS 24.008 9.5, and those of GMM (9.4) that give identity or end contexts."""

from typing import Final

from scapy_layers.findings import MalformedError
from scapy_layers.nas.format import MessageFormat, halves, index_formats, lv, tlv, tlv_e, tv, v
from scapy_layers.rates import Sender

GMM: Final = 8  # protocol discriminators
SM: Final = 10
EXTENDED_TI: Final = 7  # TS 24.007 11.2.3.1.3: the transaction identifier goes on in a second octet

_MS: Final = Sender.UE
_NETWORK: Final = Sender.NETWORK

_CAUSE: Final = v("cause")
_NSAPI: Final = halves("nsapi")
_SAPI: Final = halves("llc_sapi")
_PRIORITY: Final = halves("radio_priority")
_QOS: Final = lv("gprs_qos", 3, 20)
_OPTIONAL_QOS: Final = tlv(0x30, "gprs_qos", 3, 20)
_LINKED_TI: Final = lv("linked_ti", 1, 2)
_ADDRESS: Final = lv("pdp_address", 2, 22)
_OPTIONAL_ADDRESS: Final = tlv(0x2B, "pdp_address", 2, 22)
_APN: Final = tlv(0x28, "apn", 1, 100)
_TFT: Final = tlv(0x36, "tft", 1)
_FLOW: Final = tlv(0x34, "packet_flow_id", 1, 1)
_PCO: Final = tlv(0x27, "pco", 1, 251)
_LAST: Final = (tlv(0x33, "nbifom", 1), tlv_e(0x7B, "extended_pco"))
_LAST_WITH_QOS: Final = (*_LAST, tlv(0x5C, "extended_qos", 10, 10))
_REJECT: Final = (_CAUSE, _PCO, tlv(0x37, "back_off_timer", 1, 1), *_LAST)

SM_FORMATS: Final = (
    MessageFormat(
        0x41, "Activate PDP context request", _MS,
        _NSAPI, _SAPI, _QOS, _ADDRESS, _APN, _PCO, tv(0xA0, "request_type"), *_LAST_WITH_QOS,
    ),
    MessageFormat(
        0x42, "Activate PDP context accept", _NETWORK,
        _SAPI, _QOS, _PRIORITY, _OPTIONAL_ADDRESS, _PCO, _FLOW, tlv(0x39, "cause", 1, 1), *_LAST_WITH_QOS,
    ),
    MessageFormat(0x43, "Activate PDP context reject", _NETWORK, *_REJECT),
    MessageFormat(0x44, "Request PDP context activation", _NETWORK, _ADDRESS, _APN, _PCO, *_LAST),
    MessageFormat(0x45, "Request PDP context activation reject", _MS, _CAUSE, _PCO, *_LAST),
    MessageFormat(0x46, "Deactivate PDP context request", None, _CAUSE, tv(0x90, "tear_down"), _PCO, *_LAST),
    MessageFormat(0x47, "Deactivate PDP context accept", None, _PCO, *_LAST),
    MessageFormat(
        0x48, "Modify PDP context request (network)", _NETWORK,
        _PRIORITY, _SAPI, _QOS, _OPTIONAL_ADDRESS, _FLOW, _PCO, _TFT, *_LAST_WITH_QOS,
    ),
    MessageFormat(0x49, "Modify PDP context accept (MS)", _MS, _PCO, *_LAST),
    MessageFormat(
        0x4A, "Modify PDP context request (MS)", _MS,
        tv(0x32, "llc_sapi"), _OPTIONAL_QOS, tlv(0x31, "tft", 1), _PCO, *_LAST_WITH_QOS,
    ),
    MessageFormat(
        0x4B, "Modify PDP context accept (network)", _NETWORK,
        _OPTIONAL_QOS, tv(0x32, "llc_sapi"), tv(0x80, "radio_priority"), _FLOW, _PCO, *_LAST_WITH_QOS,
    ),
    MessageFormat(0x4C, "Modify PDP context reject", None, *_REJECT),
    MessageFormat(
        0x4D, "Activate secondary PDP context request", _MS,
        _NSAPI, _SAPI, _QOS, _LINKED_TI, _TFT, _PCO, *_LAST_WITH_QOS,
    ),
    MessageFormat(
        0x4E, "Activate secondary PDP context accept", _NETWORK, _SAPI, _QOS, _PRIORITY, _FLOW, _PCO, *_LAST_WITH_QOS,
    ),
    MessageFormat(0x4F, "Activate secondary PDP context reject", _NETWORK, *_REJECT),
    MessageFormat(0x55, "SM status", None, _CAUSE),
    MessageFormat(
        0x5B, "Request secondary PDP context activation", _NETWORK, _QOS, _LINKED_TI, _TFT, _PCO, *_LAST_WITH_QOS,
    ),
    MessageFormat(0x5C, "Request secondary PDP context activation reject", _MS, _CAUSE, _PCO, *_LAST),
)  # fmt: skip

_P_TMSI: Final = tlv(0x18, "p_tmsi", 5, 5)
_SIGNATURE: Final = tv(0x19, "p_tmsi_signature", 3)
_READY_TIMER: Final = tv(0x17, "ready_timer")
_OPTIONAL_CAUSE: Final = tv(0x25, "cause")
_CONTEXT_STATUS: Final = tlv(0x32, "context_status", 2, 2)
_RADIO_CAPABILITY: Final = lv("radio_capability", 5, 51)

GMM_FORMATS: Final = (
    MessageFormat(
        0x01, "Attach request", _MS,
        lv("network_capability", 2, 8), halves("attach_type", "key_sequence"), v("drx", 2), lv("identity", 5, 8),
        v("old_rai", 6), _RADIO_CAPABILITY, _SIGNATURE, _READY_TIMER,
    ),
    MessageFormat(
        0x02, "Attach accept", _NETWORK,
        halves("attach_result", "force_to_standby"), v("update_timer"), v("radio_priorities"), v("rai", 6), _SIGNATURE,
        _READY_TIMER, _P_TMSI, _OPTIONAL_CAUSE,
    ),
    MessageFormat(0x03, "Attach complete", _MS),
    MessageFormat(0x04, "Attach reject", _NETWORK, _CAUSE),
    MessageFormat(0x05, "Detach request", _MS, halves("detach_type"), _P_TMSI),
    MessageFormat(0x05, "Detach request", _NETWORK, halves("detach_type", "force_to_standby"), _OPTIONAL_CAUSE),
    MessageFormat(
        0x08, "Routing area update request", _MS,
        halves("update_type", "key_sequence"), v("old_rai", 6), _RADIO_CAPABILITY, _SIGNATURE, _READY_TIMER,
        tv(0x27, "drx", 2), _P_TMSI, _CONTEXT_STATUS,
    ),
    MessageFormat(
        0x09, "Routing area update accept", _NETWORK,
        halves("force_to_standby", "update_result"), v("update_timer"), v("rai", 6), _SIGNATURE, _P_TMSI, _READY_TIMER,
        _OPTIONAL_CAUSE, _CONTEXT_STATUS,
    ),
    MessageFormat(0x0B, "Routing area update reject", _NETWORK, _CAUSE, halves("force_to_standby")),
    MessageFormat(0x0C, "Service request", _MS, halves("key_sequence", "service_type"), lv("identity", 5, 5), _CONTEXT_STATUS),
    MessageFormat(0x0D, "Service accept", _NETWORK, _CONTEXT_STATUS),
    MessageFormat(0x0E, "Service reject", _NETWORK, _CAUSE),
    MessageFormat(
        0x10, "P-TMSI reallocation command", _NETWORK,
        lv("p_tmsi", 5, 5), v("rai", 6), halves("force_to_standby"), _SIGNATURE,
    ),
    MessageFormat(0x14, "Authentication and ciphering reject", _NETWORK),
    MessageFormat(0x15, "Identity request", _NETWORK, halves("identity_type", "force_to_standby")),
    MessageFormat(0x16, "Identity response", _MS, lv("identity", 3, 9)),
)  # fmt: skip

_FORMATS: Final = index_formats({SM: SM_FORMATS, GMM: GMM_FORMATS})


def find_format(plain: bytes, sender: Sender | None) -> tuple[MessageFormat | None, int]:
    """The format of an SM or GMM message, None for a type that is not listed, and where its elements start."""
    start = 3 if plain and plain[0] & 15 == SM and plain[0] >> 4 & 7 == EXTENDED_TI else 2
    if len(plain) < start:
        raise MalformedError("the message ends inside its header")
    key = (plain[0] & 15, plain[start - 1])
    return _FORMATS.get((*key, sender)) or _FORMATS.get((*key, None)), start
