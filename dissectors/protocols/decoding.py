"""Decodes one IE, or one message, that a user pastes."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Final

from dissectors.capture.frames import Payload
from dissectors.model.filters import FilterChange, FilterOperation
from dissectors.model.findings import MESSAGE_MALFORMED, NAS_CIPHERED, finding
from dissectors.model.links import Origin
from dissectors.model.messages import Message
from dissectors.model.options import Options
from dissectors.model.steps import Reading
from dissectors.model.values import Finding
from dissectors.protocols.catalogue import dissector_named
from dissectors.protocols.common.filters import read_qos_rules, read_tft
from dissectors.protocols.common.readings import read_ies
from dissectors.protocols.nas.base import UNKNOWN_MESSAGE
from dissectors.protocols.table import Context
from scapy_layers.findings import MalformedError
from scapy_layers.kinds import HEADERS, IE_KINDS
from scapy_layers.nas.filter_lists import split_rules
from scapy_layers.nas.flows import QosFlowDescription
from scapy_layers.nas.message import NasMessage
from scapy_layers.nas.rules import QosRule
from scapy_layers.nas.tft import Tft
from scapy_layers.rates import Sender

MESSAGE_KINDS: Final = ("nas-eps", "sm", "nas-5gs", "gtp")
FLOWS_KIND: Final = "qos-flow-descriptions"
TFT_KIND: Final = "tft"
RULES_KIND: Final = "qos-rules"
LIST_KINDS: Final = (FLOWS_KIND, TFT_KIND, RULES_KIND)
_NAS_KINDS: Final = ("nas-eps", "sm", "nas-5gs")
_DRAFTS: Final = {"eps-qos": "sdf-qos", "apn-ambr": "draft-apn-ambr"}
_AVP_HEADER: Final = 12
_ORIGIN: Final = Origin("", 0, 0.0)


@dataclass
class Part:
    """One bearer's share of a message, or a lone IE."""

    message: str | None
    id: int | None
    reading: Reading


@dataclass
class Decoded:
    parts: list[Part] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    filter_ies: list[Tft | QosRule] = field(default_factory=list)
    changes: list[FilterChange] = field(default_factory=list)
    sender: Sender = Sender.NETWORK  # of the filters

    @property
    def is_read(self) -> bool:
        return bool(self.parts or self.filter_ies)


def leading_header(kind: str, octets: bytes) -> str | None:
    """Says so if an IEI, a length or both seem to stand before the value part."""
    for size, what, needs_doubt in _possible_headers(kind, octets):
        if _is_sound(kind, octets[size:]) and not (needs_doubt and _is_sound(kind, octets)):
            return f"{octets[:size].hex()} looks like this IE's own {what}; if it is, decode {octets[size:].hex()}"
    return None


def _possible_headers(kind: str, octets: bytes) -> Iterator[tuple[int, str, bool]]:
    """The size, the name, and whether it counts only if the octets as a whole are not sound."""
    for header in HEADERS.get(kind, ()):
        for start in (len(header.type), 0) if octets.startswith(header.type) else (0,):
            size = start + header.length_octets + header.other_octets
            if int.from_bytes(octets[start : start + header.length_octets]) == len(octets) - size > 0:
                yield size, "header" if start else "length", False
        if octets.startswith(header.type):
            yield len(header.type), "IEI or type", True
    if int.from_bytes(octets[:4]) in getattr(IE_KINDS.get(kind), "groups", ()):
        yield _AVP_HEADER, "header", False


def _is_sound(kind: str, octets: bytes) -> bool:
    if not octets:
        return False
    decoded = decode(kind, octets, Sender.NETWORK, Options())
    if any(change.faults or change.operation is FilterOperation.IGNORE for change in decoded.changes):
        return False
    lengths = getattr(IE_KINDS.get(kind), "lengths", None)
    return len(octets) in lengths if lengths else all(f.code != MESSAGE_MALFORMED.code for f in decoded.findings)


def decode(kind: str, octets: bytes, sender: Sender, options: Options) -> Decoded:
    decoded = Decoded(sender=sender)
    try:
        if kind in IE_KINDS:
            layer = IE_KINDS[_DRAFTS.get(kind, kind) if options.draft else kind]
            _add_ie(decoded, None, read_ies(sender, (layer, octets)))
        elif kind == FLOWS_KIND:
            for flow in QosFlowDescription.split(octets):
                _add_ie(decoded, flow[0] & 63, read_ies(sender, (QosFlowDescription, flow)))
        elif kind == TFT_KIND:
            decoded.filter_ies, decoded.changes = [Tft(octets)], [read_tft(octets)]
        elif kind == RULES_KIND:
            decoded.changes += read_qos_rules(octets)
            with suppress(MalformedError):  # the last change says so
                for rule in split_rules(octets):
                    decoded.filter_ies.append(QosRule(rule))
        else:
            for message in Context(options).dissector(dissector_named(kind)).dissect(Payload(_ORIGIN, octets, None)):
                _add(decoded, message)
            if decoded.parts and kind in _NAS_KINDS:
                _add_nas_filters(decoded, octets)
    except MalformedError as error:
        decoded.findings.append(finding(MESSAGE_MALFORMED, _ORIGIN, str(error)))
    if not (decoded.parts or decoded.changes or decoded.findings):
        decoded.findings.append(finding(MESSAGE_MALFORMED, _ORIGIN, f"these octets are no {kind} message"))
    decoded.findings = [replace(found, frame=None, file=None) for found in decoded.findings]
    return decoded


def _add_ie(decoded: Decoded, flow_id: int | None, reading: Reading) -> None:
    decoded.parts.append(Part(None, flow_id, reading))
    decoded.findings += [
        Finding(each.code, each.severity, None, each.text, clause=each.clause or None) for each in reading.findings
    ]


def _add_nas_filters(decoded: Decoded, octets: bytes) -> None:
    from scapy_layers.nas.layers import Nas  # a lone IE need not wait for the message layers

    def walk(layer: Any) -> None:
        for each in layer.iterpayloads():
            if isinstance(each, NasMessage) and each.format.sender:
                decoded.sender = each.format.sender
            if isinstance(each, Tft | QosRule):
                decoded.filter_ies.append(each)
                decoded.changes += [read_tft(bytes(each))] if isinstance(each, Tft) else read_qos_rules(bytes(each))
            for value in (each.fields.get(holder.name) for holder in each.packetfields):
                for inner in filter(None, value if isinstance(value, list) else [value]):
                    walk(inner)

    walk(Nas(octets))


def _add(decoded: Decoded, message: Message) -> None:
    steps = [step for step in message.steps if step.reading.ies]
    decoded.parts += [Part(message.name, step.id, step.reading) for step in steps]
    if not steps and not (message.findings and message.name == UNKNOWN_MESSAGE):
        decoded.parts.append(Part(message.name, None, Reading()))
    decoded.findings += message.findings + [found for step in steps for found in message.findings_of(step)]
    if message.ciphered:
        decoded.findings.append(finding(NAS_CIPHERED, _ORIGIN, "the message is ciphered and was not read"))
