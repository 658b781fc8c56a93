"""The messages of TS 24.301 clause 8. An optional IE is listed if it is read, or if its IEI hides its length."""

from typing import Final

from scapy_layers.findings import MalformedError
from scapy_layers.nas.format import MessageFormat, halves, index_formats, lv, lv_e, tlv, tlv_e, tv, v
from scapy_layers.rates import Sender

ESM: Final = 2  # protocol discriminators, TS 24.007 11.2.3.1.1
EMM: Final = 7
HEADER_OCTETS: Final = {ESM: 3, EMM: 2}

SECURITY_HEADER_OCTETS: Final = 6
SECURITY_HEADER_TYPES: Final = {  # 9.3.1
    1: "integrity protected",
    2: "integrity protected and ciphered",
    3: "integrity protected, new context",
    4: "integrity protected and ciphered, new context",
    5: "integrity protected and partially ciphered",
}
CIPHERED_HEADER_TYPES: Final = (2, 4)
SERVICE_REQUEST_HEADER_TYPE: Final = 12

_UE: Final = Sender.UE
_NETWORK: Final = Sender.NETWORK

_CAUSE: Final = v("cause")
_PCO: Final = tlv(0x27, "pco", 1, 251)
_EXTENDED_PCO: Final = tlv_e(0x7B, "extended_pco")
_NBIFOM: Final = tlv(0x33, "nbifom", 1)
_OPTIONS: Final = (_PCO, _NBIFOM, _EXTENDED_PCO)
_REJECT: Final = (_CAUSE, _PCO, tlv(0x37, "back_off_timer", 1, 1), tlv(0x6B, "reattempt", 1, 1), _NBIFOM, _EXTENDED_PCO)
_EPS_QOS: Final = lv("eps_qos", 1, 13)
_OPTIONAL_EPS_QOS: Final = tlv(0x5B, "eps_qos", 1, 13)
_EXTENDED_EPS_QOS: Final = tlv(0x5C, "extended_eps_qos", 10, 10)
_APN_AMBR: Final = tlv(0x5E, "apn_ambr", 2, 6)
_EXTENDED_APN_AMBR: Final = tlv(0x5F, "extended_apn_ambr", 6, 6)
_TFT: Final = lv("tft", 1, 255)
_OPTIONAL_APN: Final = tlv(0x28, "apn", 1, 100)
_TRANSACTION: Final = tlv(0x5D, "transaction_identifier", 1, 2)
_WLAN: Final = tv(0xC0, "wlan_offload")
_DEVICE: Final = tv(0xC0, "device_properties")
_COMPRESSION: Final = tlv(0x66, "header_compression", 3)
_FOR_2G_AND_3G: Final = (
    tlv(0x30, "gprs_qos", 3, 20),
    tv(0x32, "llc_sapi"),
    tv(0x80, "radio_priority"),
    tlv(0x34, "packet_flow_id", 1, 1),
)

ESM_FORMATS: Final = (
    MessageFormat(
        0xC1, "Activate default EPS bearer context request", _NETWORK,
        _EPS_QOS, lv("apn", 1, 100), lv("pdn_address", 5, 13), _TRANSACTION, *_FOR_2G_AND_3G, _APN_AMBR,
        tv(0x58, "cause"), _PCO, tv(0xB0, "connectivity_type"), _WLAN, _NBIFOM, _COMPRESSION,
        tv(0x90, "control_plane_only"), _EXTENDED_PCO, tlv(0x6E, "serving_plmn_rate_control", 2, 2), _EXTENDED_APN_AMBR,
    ),
    MessageFormat(0xC2, "Activate default EPS bearer context accept", _UE, _PCO, _EXTENDED_PCO),
    MessageFormat(0xC3, "Activate default EPS bearer context reject", _UE, _CAUSE, _PCO, _EXTENDED_PCO),
    MessageFormat(
        0xC5, "Activate dedicated EPS bearer context request", _NETWORK,
        halves("linked_ebi"), _EPS_QOS, _TFT, _TRANSACTION, *_FOR_2G_AND_3G, _PCO, _WLAN, _NBIFOM, _EXTENDED_PCO,
        _EXTENDED_EPS_QOS,
    ),
    MessageFormat(0xC6, "Activate dedicated EPS bearer context accept", _UE, *_OPTIONS),
    MessageFormat(0xC7, "Activate dedicated EPS bearer context reject", _UE, _CAUSE, *_OPTIONS),
    MessageFormat(
        0xC9, "Modify EPS bearer context request", _NETWORK,
        _OPTIONAL_EPS_QOS, tlv(0x36, "tft", 1), *_FOR_2G_AND_3G, _APN_AMBR, _PCO, _WLAN, _NBIFOM, _COMPRESSION,
        _EXTENDED_PCO, _EXTENDED_APN_AMBR, _EXTENDED_EPS_QOS,
    ),
    MessageFormat(0xCA, "Modify EPS bearer context accept", _UE, *_OPTIONS),
    MessageFormat(0xCB, "Modify EPS bearer context reject", _UE, _CAUSE, *_OPTIONS),
    MessageFormat(
        0xCD, "Deactivate EPS bearer context request", _NETWORK,
        _CAUSE, _PCO, tlv(0x37, "back_off_timer", 1, 1), _WLAN, _NBIFOM, _EXTENDED_PCO,
    ),
    MessageFormat(0xCE, "Deactivate EPS bearer context accept", _UE, _PCO, _EXTENDED_PCO),
    MessageFormat(
        0xD0, "PDN connectivity request", _UE,
        halves("request_type", "pdn_type"), tv(0xD0, "esm_information_transfer"), _OPTIONAL_APN, _PCO, _DEVICE,
        _NBIFOM, _COMPRESSION, _EXTENDED_PCO,
    ),
    MessageFormat(0xD1, "PDN connectivity reject", _NETWORK, *_REJECT),
    MessageFormat(0xD2, "PDN disconnect request", _UE, halves("linked_ebi"), _PCO, _EXTENDED_PCO),
    MessageFormat(0xD3, "PDN disconnect reject", _NETWORK, _CAUSE, _PCO, _EXTENDED_PCO),
    MessageFormat(
        0xD4, "Bearer resource allocation request", _UE,
        halves("linked_ebi"), _TFT, _EPS_QOS, _PCO, _DEVICE, _NBIFOM, _EXTENDED_PCO, _EXTENDED_EPS_QOS,
    ),
    MessageFormat(0xD5, "Bearer resource allocation reject", _NETWORK, *_REJECT),
    MessageFormat(
        0xD6, "Bearer resource modification request", _UE,
        halves("filter_ebi"), _TFT, _OPTIONAL_EPS_QOS, tv(0x58, "cause"), _PCO, _DEVICE, _NBIFOM, _COMPRESSION,
        _EXTENDED_PCO, _EXTENDED_EPS_QOS,
    ),
    MessageFormat(0xD7, "Bearer resource modification reject", _NETWORK, *_REJECT),
    MessageFormat(0xD9, "ESM information request", _NETWORK),
    MessageFormat(0xDA, "ESM information response", _UE, _OPTIONAL_APN, _PCO, _EXTENDED_PCO),
    MessageFormat(0xDB, "Notification", _NETWORK, lv("indicator", 1, 1)),
    MessageFormat(0xDC, "ESM dummy message", None),
    MessageFormat(0xE8, "ESM status", None, _CAUSE),
    MessageFormat(0xE9, "Remote UE report", _UE),
    MessageFormat(0xEA, "Remote UE report response", _NETWORK),
    MessageFormat(0xEB, "ESM data transport", None, lv_e("user_data", 0), tv(0xF0, "release_assistance")),
)  # fmt: skip

_ESM_MESSAGE: Final = lv_e("esm", 3)
_OPTIONAL_ESM_MESSAGE: Final = tlv_e(0x78, "esm")
_IDENTITY: Final = lv("identity", 4, 11)
_GUTI: Final = tlv(0x50, "guti", 11, 11)
_BEARER_STATUS: Final = tlv(0x57, "bearer_status", 2, 2)
_REQUEST_TV: Final = (
    tv(0x19, "old_p_tmsi_signature", 3),
    tv(0x52, "last_tai", 5),
    tv(0x5C, "drx", 2),
    tv(0x13, "old_lai", 5),
    tv(0x17, "additional_information"),
)
_ACCEPT_TV: Final = (tv(0x13, "lai", 5), tv(0x53, "cause"), tv(0x17, "t3402"), tv(0x59, "t3423"))

EMM_FORMATS: Final = (
    MessageFormat(
        0x41, "Attach request", _UE,
        halves("attach_type", "key_set"), _IDENTITY, lv("ue_capability", 2, 13), _ESM_MESSAGE, *_REQUEST_TV,
    ),
    MessageFormat(
        0x42, "Attach accept", _NETWORK,
        halves("attach_result"), v("t3412"), lv("tai_list", 6, 96), _ESM_MESSAGE, _GUTI, *_ACCEPT_TV,
    ),
    MessageFormat(0x43, "Attach complete", _UE, _ESM_MESSAGE),
    MessageFormat(0x44, "Attach reject", _NETWORK, _CAUSE, _OPTIONAL_ESM_MESSAGE),
    MessageFormat(0x45, "Detach request", _UE, halves("detach_type", "key_set"), _IDENTITY),
    MessageFormat(0x45, "Detach request", _NETWORK, halves("detach_type"), tv(0x53, "cause")),
    MessageFormat(0x46, "Detach accept", None),
    MessageFormat(
        0x48, "Tracking area update request", _UE,
        halves("update_type", "key_set"), lv("identity", 11, 11), tv(0x55, "nonce_ue", 4), *_REQUEST_TV, _BEARER_STATUS,
    ),
    MessageFormat(
        0x49, "Tracking area update accept", _NETWORK,
        halves("update_result"), tv(0x5A, "t3412"), _GUTI, tlv(0x54, "tai_list", 6, 96), _BEARER_STATUS, *_ACCEPT_TV,
    ),
    MessageFormat(0x4A, "Tracking area update complete", _UE),
    MessageFormat(0x4B, "Tracking area update reject", _NETWORK, _CAUSE),
    MessageFormat(
        0x4C, "Extended service request", _UE,
        halves("service_type", "key_set"), lv("m_tmsi", 5, 5), tv(0xB0, "csfb_response"), _BEARER_STATUS,
    ),
    # Its ESM message container is left unlisted: that part is ciphered, whatever the rest is.
    MessageFormat(0x4D, "Control plane service request", _UE, halves("service_type", "key_set"), _BEARER_STATUS),
    MessageFormat(0x4E, "Service reject", _NETWORK, _CAUSE, tv(0x5B, "t3442")),
    MessageFormat(0x4F, "Service accept", _NETWORK, _BEARER_STATUS),
    MessageFormat(0x50, "GUTI reallocation command", _NETWORK, lv("guti", 11, 11)),
    MessageFormat(0x51, "GUTI reallocation complete", _UE),
    MessageFormat(0x52, "Authentication request", _NETWORK, halves("key_set"), v("rand", 16), lv("autn", 16, 16)),
    MessageFormat(0x53, "Authentication response", _UE, lv("res", 4, 16)),
    MessageFormat(0x54, "Authentication reject", _NETWORK),
    MessageFormat(0x55, "Identity request", _NETWORK, halves("identity_type")),
    MessageFormat(0x56, "Identity response", _UE, lv("identity", 3, 9)),
    MessageFormat(0x5C, "Authentication failure", _UE, _CAUSE, tlv(0x30, "auts", 14, 14)),
    MessageFormat(
        0x5D, "Security mode command", _NETWORK,
        halves("integrity", "ciphering"), halves("key_set"), lv("ue_capability", 2, 5), tv(0xC0, "imeisv_request"),
        tv(0x55, "nonce_ue", 4), tv(0x56, "nonce_mme", 4),
    ),
    MessageFormat(0x5E, "Security mode complete", _UE, tlv(0x23, "imeisv", 9, 9), tlv_e(0x79, "replayed_message")),
    MessageFormat(0x5F, "Security mode reject", _UE, _CAUSE),
    MessageFormat(0x60, "EMM status", None, _CAUSE),
    MessageFormat(
        0x61, "EMM information", _NETWORK,
        tlv(0x43, "full_name", 1), tlv(0x45, "short_name", 1), tv(0x46, "time_zone"), tv(0x47, "time", 7),
        tlv(0x49, "daylight_saving", 1, 1),
    ),
    MessageFormat(0x62, "Downlink NAS transport", _NETWORK, lv("container", 2, 251)),
    MessageFormat(0x63, "Uplink NAS transport", _UE, lv("container", 2, 251)),
    MessageFormat(
        0x64, "CS service notification", _NETWORK, v("paging_identity"), tv(0x61, "ss_code"), tv(0x62, "lcs_indicator"),
    ),
    MessageFormat(0x68, "Downlink generic NAS transport", _NETWORK, v("container_type"), lv_e("container", 1)),
    MessageFormat(0x69, "Uplink generic NAS transport", _UE, v("container_type"), lv_e("container", 1)),
)  # fmt: skip

_FORMATS: Final = index_formats({ESM: ESM_FORMATS, EMM: EMM_FORMATS})
_DETACH_REQUEST: Final = b"\x07\x45"
# Where the UE's Detach request has the length of its identity, the network's has an IEI, and those are all higher.
_IDENTITY_LENGTHS: Final = range(1, 16)


def find_format(plain: bytes, sender: Sender | None) -> tuple[MessageFormat, int]:
    """The format of a message that has no security header, and where its elements start."""
    discriminator = plain[0] & 15 if plain else None
    start = HEADER_OCTETS.get(discriminator or 0)
    if start is None or (discriminator == EMM and plain[0] != EMM):
        raise MalformedError(f"a NAS message does not start with 0x{plain[0]:02X}" if plain else "empty NAS message")
    if len(plain) < start:
        raise MalformedError("the NAS message ends inside its header")
    if sender is None and plain.startswith(_DETACH_REQUEST):
        sender = _UE if len(plain) > 3 and plain[3] in _IDENTITY_LENGTHS else _NETWORK
    found = _FORMATS.get((plain[0] & 15, plain[start - 1], sender))
    if found is None:
        direction = {None: "", _UE: " from the UE", _NETWORK: " from the network"}[sender]
        raise MalformedError(f"there is no NAS message of type 0x{plain[start - 1]:02X}{direction}")
    return found, start
