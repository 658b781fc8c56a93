"""Decodes one IE, or one message, that a user pastes."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Final

from dissectors.capture.frames import Payload
from dissectors.model.filters import FilterChange
from dissectors.model.findings import MESSAGE_MALFORMED, NAS_CIPHERED, finding
from dissectors.model.messages import Message, Origin, Reading
from dissectors.model.options import Options
from dissectors.model.values import Finding
from dissectors.protocols.catalogue import BY_NAME
from dissectors.protocols.common.filters import read_qos_rules, read_tft
from dissectors.protocols.common.readings import read_ies
from dissectors.protocols.nas.base import UNKNOWN_MESSAGE
from dissectors.protocols.table import Context
from scapy_layers.findings import MalformedError
from scapy_layers.kinds import IE_KINDS
from scapy_layers.nas.filter_lists import split_rules
from scapy_layers.nas.flows import QosFlowDescription
from scapy_layers.nas.rules import QosRule
from scapy_layers.nas.tft import Tft
from scapy_layers.rates import Sender

MESSAGE_KINDS: Final = ("nas-eps", "sm", "nas-5gs", "gtp")
FLOWS_KIND: Final = "qos-flow-descriptions"
TFT_KIND: Final = "tft"
RULES_KIND: Final = "qos-rules"
LIST_KINDS: Final = (FLOWS_KIND, TFT_KIND, RULES_KIND)
_DRAFTS: Final = {"eps-qos": "sdf-qos", "apn-ambr": "draft-apn-ambr"}
_SEPARATORS: Final = re.compile(r"(?:0x|\\x|[\s:,.;\-])+", re.IGNORECASE)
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

    @property
    def is_read(self) -> bool:
        return bool(self.parts or self.filter_ies)


def parse_hex(text: str) -> bytes:
    """Hex as people paste it: with spaces, colons, commas or 0x."""
    groups = [group for group in _SEPARATORS.split(text.strip().strip("{}[]'\"")) if group]
    if wrong := re.search(r"[^0-9a-fA-F]", "".join(groups)):
        raise ValueError(f"{wrong[0]!r} is not a hex digit")
    if len(groups) > 1 and all(len(group) <= 2 for group in groups) and re.search("0x|:", text, re.IGNORECASE):
        groups = [group.zfill(2) for group in groups]
    digits = "".join(groups)
    if not digits or len(digits) % 2:
        raise ValueError(f"the hex has {len(digits)} digits, and each octet needs two")
    return bytes.fromhex(digits)


def decode(kind: str, octets: bytes, sender: Sender, options: Options) -> Decoded:
    decoded = Decoded()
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
            for message in Context(options).dissector(BY_NAME[kind]).dissect(Payload(_ORIGIN, octets, None)):
                _add(decoded, message)
    except MalformedError as error:
        decoded.findings.append(finding(MESSAGE_MALFORMED, _ORIGIN, str(error)))
    if not (decoded.parts or decoded.changes or decoded.findings):
        decoded.findings.append(finding(MESSAGE_MALFORMED, _ORIGIN, f"these octets are no {kind} message"))
    decoded.findings = [replace(found, frame=None, file=None) for found in decoded.findings]
    return decoded


def _add_ie(decoded: Decoded, flow_id: int | None, reading: Reading) -> None:
    decoded.parts.append(Part(None, flow_id, reading))
    decoded.findings += [
        Finding(each.code, each.severity, None, each.text, clause=each.clause) for each in reading.findings
    ]


def _add(decoded: Decoded, message: Message) -> None:
    steps = [step for step in message.steps if step.reading.ies]
    decoded.parts += [Part(message.name, step.id, step.reading) for step in steps]
    if not steps and not (message.findings and message.name == UNKNOWN_MESSAGE):
        decoded.parts.append(Part(message.name, None, Reading()))
    decoded.findings += message.findings + [found for step in steps for found in message.findings_of(step)]
    if message.ciphered:
        decoded.findings.append(finding(NAS_CIPHERED, _ORIGIN, "the message is ciphered and was not read"))
