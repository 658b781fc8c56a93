"""A Scapy layer for each NAS message, made from its format and named after it: ActivatePdpContextRequest."""

import re
from collections.abc import Callable, Iterator, Mapping
from types import SimpleNamespace
from typing import Any, Final

from scapy.fields import BitEnumField, BitField, ByteEnumField, ByteField, ConditionalField, XByteField, XIntField
from scapy.packet import Packet, Raw

from scapy_layers.findings import MalformedError
from scapy_layers.ie import QosIe
from scapy_layers.ies.eps import ApnAmbr, EpsQos, ExtendedApnAmbr, ExtendedEpsQos
from scapy_layers.ies.fivegs import SessionAmbr
from scapy_layers.ies.gprs import GprsQos
from scapy_layers.nas import eps_formats, fivegs_formats, gprs_formats, values
from scapy_layers.nas.causes import EMM_CAUSES, ESM_CAUSES, GMM_CAUSES, MM_5GS_CAUSES, SM_5GS_CAUSES, SM_CAUSES
from scapy_layers.nas.evidence import PLAUSIBLE, eps_evidence, fivegs_evidence
from scapy_layers.nas.fields import LayerField, NumberField, OctetsField, TextField
from scapy_layers.nas.flows import MappedEpsBearerContexts, QosFlowDescriptions
from scapy_layers.nas.format import Element, MessageFormat
from scapy_layers.nas.message import ListField, NasMessage, ShortcutField
from scapy_layers.nas.pco import Pco
from scapy_layers.nas.rules import QosRule, QosRules, RuleFilter
from scapy_layers.nas.tft import PacketFilter, Tft
from scapy_layers.rates import Sender

_CLASSES: Final[dict[MessageFormat, type[NasMessage]]] = {}
BY_NAME: Final[dict[str, type[NasMessage]]] = {}
_FAMILIES: Final[dict[int, Any]] = {
    gprs_formats.SM: gprs_formats,
    gprs_formats.GMM: gprs_formats,
    fivegs_formats.MM: fivegs_formats,
    fivegs_formats.SM: fivegs_formats,
}


class Nas(Packet):
    """`Nas(octets)` gives the layer that the octets hold, whichever protocol it is."""

    @classmethod
    def dispatch_hook(cls, _pkt: bytes = b"", *args: Any, **fields: Any) -> type[Packet]:
        if not _pkt:
            return Raw
        family = _FAMILIES.get(_pkt[0]) or _FAMILIES.get(_pkt[0] & 15, eps_formats)
        if _pkt[0] & 15 == eps_formats.EMM and _pkt[0] >> 4 in eps_formats.SECURITY_HEADER_TYPES:
            return SecurityHeader if len(_pkt) > eps_formats.SECURITY_HEADER_OCTETS else Raw
        if _pkt[0] == fivegs_formats.MM and len(_pkt) > fivegs_formats.SECURITY_HEADER_OCTETS and _pkt[1]:
            return SecurityHeader5gs
        try:
            found, start = family.find_format(_pkt, None)
            if found is None:
                return Raw
            for _ in zip(found.mandatory, found.read(_pkt, start), strict=False):
                pass  # raises if a mandatory IE is missing
        except MalformedError:
            return Raw
        return _CLASSES.get(found, Raw)


class SecurityHeader(Packet):
    """TS 24.301 9.1. Nothing is computed or ciphered: the message follows in clear, as with the null algorithms."""

    name = "NAS security header"
    fields_desc = [
        BitEnumField("header_type", 2, 4, eps_formats.SECURITY_HEADER_TYPES),
        BitField("discriminator", eps_formats.EMM, 4),
        XIntField("mac", 0),
        ByteField("sequence", 0),
    ]

    def guess_payload_class(self, payload: bytes) -> type[Packet]:
        is_in_doubt = self.header_type in eps_formats.CIPHERED_HEADER_TYPES
        return Raw if is_in_doubt and (eps_evidence(payload, None) or 0) < PLAUSIBLE else Nas


class SecurityHeader5gs(Packet):
    """TS 24.501 9.1.1. As in EPS, nothing is computed or ciphered."""

    name = "5GS NAS security header"
    fields_desc = [
        XByteField("discriminator", fivegs_formats.MM),
        ByteEnumField("header_type", 2, eps_formats.SECURITY_HEADER_TYPES),
        XIntField("mac", 0),
        ByteField("sequence", 0),
    ]

    def guess_payload_class(self, payload: bytes) -> type[Packet]:
        return Raw if fivegs_evidence(payload, None) is None else Nas


_LAYERS: Final[dict[str, Callable[..., Packet]]] = {
    "eps_qos": EpsQos,
    "extended_eps_qos": ExtendedEpsQos,
    "extended_qos": ExtendedEpsQos,
    "apn_ambr": ApnAmbr,
    "extended_apn_ambr": ExtendedApnAmbr,
    "gprs_qos": GprsQos,
    "tft": Tft,
    "esm": Nas,
    "sm": Nas,
    "session_ambr": SessionAmbr,
    "qos_rules": QosRules,
    "flow_descriptions": QosFlowDescriptions,
    "mapped_contexts": MappedEpsBearerContexts,
}
_TEXTS: Final = {
    "apn": values.APN,
    "identity": values.IDENTITY,
    "guti": values.IDENTITY,
    "p_tmsi": values.IDENTITY,
    "pdn_address": values.PDN_ADDRESS,
    "pdp_address": values.PDP_ADDRESS,
    "dnn": values.APN,
    "pdu_address": values.PDN_ADDRESS,
    "identity_5gs": values.IDENTITY_5GS,
    "guti_5gs": values.IDENTITY_5GS,
}
# What makes a message with no arguments a valid one, on the test network 001/01.
_DEFAULTS: Final[dict[str, Any]] = {
    "eps_qos": EpsQos(),
    "gprs_qos": GprsQos(),
    "tft": Tft(filters=[PacketFilter(protocol=17)]),
    "session_ambr": SessionAmbr(ambr_dl="100 Mbps", ambr_ul="100 Mbps"),
    "qos_rules": QosRules(rules=[QosRule(default=1, filters=[RuleFilter(match_all=True)])]),
    "identity_5gs": "001010000000001",
    "max_integrity_rate": b"\xff\xff",
    "apn": "internet",
    "identity": "001010000000001",
    "guti": "001-01-0001-01-c0000001",
    "p_tmsi": "0xc0000001",
    "pdn_address": "192.0.2.100",
    "pdp_address": "ipv4",
    "ue_capability": b"\xe0\xe0",
    "tai_list": b"\x00\x00\xf1\x10\x00\x01",
    "t3412": 0x49,
    "cause": 111,
    "llc_sapi": 3,
    "radio_priority": 4,
    **dict.fromkeys(("linked_ebi", "filter_ebi", "nsapi"), 5),
    **dict.fromkeys(("request_type", "pdn_type", "attach_type", "attach_result", "detach_type", "identity_type"), 1),
    **dict.fromkeys(("session_type", "ssc_mode", "payload_type", "registration_type", "registration_result"), 1),
}
_CONTAINED: Final = {
    "Attach request": "PdnConnectivityRequest",
    "Attach accept": "ActivateDefaultEpsBearerContextRequest",
    "Attach complete": "ActivateDefaultEpsBearerContextAccept",
    "UL NAS transport": "PduSessionEstablishmentRequest",
    "DL NAS transport": "PduSessionEstablishmentAccept",
}


def _element_fields(element: Element, message: MessageFormat, causes: Mapping[int, str]) -> Iterator[Any]:
    name, is_optional = element.name, element.iei is not None
    default = None if is_optional else _DEFAULTS.get(name)
    if element.high_half:
        yield NumberField(element.high_half, _DEFAULTS.get(element.high_half, 0), element, 4, {})
    if name in _LAYERS:
        default = BY_NAME[_CONTAINED[message.name]]() if name in ("esm", "sm") and not is_optional else default
        yield LayerField(name, default, element, _LAYERS[name], message.sender)
    elif name in ("pco", "extended_pco") and message.sender is Sender.NETWORK:
        yield LayerField(name, None, element, Pco, message.sender)
    elif name in _TEXTS:
        default = _DEFAULTS["guti"] if name == "identity" and element.sizes.start == 11 else default
        yield TextField(name, default, element, _TEXTS[name])
    elif element.sizes[-1] <= 1:
        bits = 4 if element.high_half or not element.sizes[-1] else 8
        yield NumberField(
            name, default if is_optional else default or 0, element, bits, causes if name == "cause" else {}
        )
    else:
        yield OctetsField(name, default if is_optional else default or bytes(element.sizes.start), element)


def _shortcuts(message: MessageFormat) -> Iterator[ShortcutField]:
    holders: dict[str, str] = {}
    for element in message.elements:
        layer = _LAYERS.get(element.name)
        if isinstance(layer, type) and issubclass(layer, QosIe) and not element.name.startswith("extended"):
            layout = layer.layout
            for name in (*(["qci"] if "qci" in layout.raw else []), *layout.rates):
                if element.name != "gprs_qos" or all(other.name != "eps_qos" for other in message.elements):
                    holders[name] = element.name
    return (ShortcutField(name, holder) for name, holder in holders.items())


def _define(message: MessageFormat, header: list[Any], causes: Mapping[int, str], suffix: str = "") -> None:
    name = "".join(word.capitalize() for word in re.findall(r"\w+", message.name.replace("5G", "five g")))
    name += suffix
    name += "Network" * (name in BY_NAME and message.sender is Sender.NETWORK)
    header = [*header, _TypeField("message_type", message.type)]
    fields = [field for element in message.elements for field in _element_fields(element, message, causes)]
    namespace = {
        "__doc__": f"{message.name}, message type 0x{message.type:02X}.",
        "__module__": __name__,
        "name": message.name,
        "format": message,
        "header": header,
        "fields_desc": [*header, *fields, ListField("other_ies"), ListField("ie_order"), *_shortcuts(message)],
    }
    layer: Any = type(NasMessage)(name, (NasMessage,), namespace)  # type: ignore[misc]
    globals()[name] = BY_NAME[name] = _CLASSES[message] = layer


class _TypeField(XByteField):
    def randval(self) -> Any:
        return None  # fuzz() keeps the message what it is


class _DiscriminatorField(BitField):
    def randval(self) -> Any:
        return None


def _esm_header(message: MessageFormat) -> list[Any]:
    is_ue_procedure = message.type >= 0xD0  # TS 24.301 7.3.1, 7.3.2: these have a PTI and no bearer yet
    return [
        BitField("ebi", 0 if is_ue_procedure else 6 if "dedicated" in message.name else 5, 4),
        _DiscriminatorField("discriminator", eps_formats.ESM, 4),
        ByteField("pti", int(is_ue_procedure)),
    ]


def _sm_header(message: MessageFormat) -> list[Any]:
    # The flag is 0 from the side that began the transaction: as a rule the MS.
    is_reply = message.sender is (Sender.UE if message.name.startswith("Request") else Sender.NETWORK)
    return [
        BitField("ti_flag", int(is_reply), 1),
        BitField("ti", 0, 3),
        _DiscriminatorField("discriminator", gprs_formats.SM, 4),
        ConditionalField(XByteField("extended_ti", 0x87), lambda layer: layer.ti == gprs_formats.EXTENDED_TI),
    ]


def _5gsm_header(message: MessageFormat) -> list[Any]:
    is_network_procedure = "command" in message.name or "complete" in message.name
    return [
        _DiscriminatorField("discriminator", fivegs_formats.SM, 8),
        ByteField("session", 1),
        ByteField("pti", int(not is_network_procedure)),
    ]


for _message in eps_formats.ESM_FORMATS:
    _define(_message, _esm_header(_message), ESM_CAUSES)
for _message in eps_formats.EMM_FORMATS:
    _define(_message, [_DiscriminatorField("discriminator", eps_formats.EMM, 8)], EMM_CAUSES)
for _message in gprs_formats.SM_FORMATS:
    _define(_message, _sm_header(_message), SM_CAUSES)
for _message in gprs_formats.GMM_FORMATS:
    _define(_message, [_DiscriminatorField("discriminator", gprs_formats.GMM, 8)], GMM_CAUSES, "Gprs")
for _message in fivegs_formats.SM_FORMATS:
    _define(_message, _5gsm_header(_message), SM_5GS_CAUSES)
for _message in fivegs_formats.MM_FORMATS:
    _define(_message, [_DiscriminatorField("discriminator", fivegs_formats.MM << 8, 16)], MM_5GS_CAUSES, "5gs")

NAS: Final = SimpleNamespace(**BY_NAME)  # every message layer, also those that the package does not export
