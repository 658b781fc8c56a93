"""Decodes one IE, or one message, that a user pastes."""

import re
from dataclasses import dataclass, field, replace
from typing import Final

from dissectors.capture.frames import Payload
from dissectors.findings import MESSAGE_MALFORMED, NAS_CIPHERED, finding
from dissectors.model.messages import Message, Origin, Reading
from dissectors.model.values import Finding
from dissectors.options import Options
from dissectors.protocols.readings import read_ies
from dissectors.protocols.table import BY_NAME, Context
from scapy_layers.findings import MalformedError
from scapy_layers.kinds import IE_KINDS
from scapy_layers.rates import Sender

MESSAGE_KINDS: Final = ("nas-eps", "gtp")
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
    if kind in IE_KINDS:
        reading = read_ies(sender, (IE_KINDS[_DRAFTS.get(kind, kind) if options.draft else kind], octets))
        found = [Finding(each.code, each.severity, None, each.text, clause=each.clause) for each in reading.findings]
        return Decoded([Part(None, None, reading)], found)
    dissect = Context(options).dissector(BY_NAME[kind]).dissect
    decoded = Decoded()
    try:
        for message in dissect(Payload(_ORIGIN, octets, None)):
            _add(decoded, message)
    except MalformedError as error:
        decoded.findings.append(finding(MESSAGE_MALFORMED, _ORIGIN, str(error)))
    decoded.findings = [replace(found, frame=None, file=None) for found in decoded.findings]
    return decoded


def _add(decoded: Decoded, message: Message) -> None:
    steps = [step for step in message.steps if step.reading.ies]
    decoded.parts += [Part(message.name, step.id, step.reading) for step in steps]
    if not steps and not (message.findings and message.name == "NAS message"):
        decoded.parts.append(Part(message.name, None, Reading()))
    decoded.findings += message.findings + [found for step in steps for found in message.findings_of(step)]
    if message.ciphered:
        decoded.findings.append(finding(NAS_CIPHERED, _ORIGIN, "the message is ciphered and was not read"))
