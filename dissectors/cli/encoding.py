"""Builds one IE, or one message, from `name=value` words."""

import re
import struct
from collections.abc import Sequence
from typing import Any, Final

from scapy.fields import BitEnumField, BitField

from dissectors.checks.values.filter_rules import lone_faults
from dissectors.model.filters import FilterChange
from dissectors.model.values import Finding
from dissectors.protocols.common.filters import read_qos_rules, read_tft
from dissectors.protocols.decoding import FLOWS_KIND, RULES_KIND, TFT_KIND
from dissectors.protocols.pasted import read_pasted
from scapy_layers.fields import RestField, require_known
from scapy_layers.findings import IeFinding
from scapy_layers.kinds import IE_KINDS
from scapy_layers.nas import eps_formats, fivegs_formats, gprs_formats
from scapy_layers.nas.flows import QosFlowDescription
from scapy_layers.nas.rules import QosRule, RuleFilter
from scapy_layers.nas.tft import Component, PacketFilter, Tft
from scapy_layers.rates import Rounding

MESSAGE_KINDS: Final = {
    "nas-eps": (*eps_formats.ESM_FORMATS, *eps_formats.EMM_FORMATS),
    "sm": gprs_formats.SM_FORMATS,
    "nas-5gs": fivegs_formats.SM_FORMATS,
}
_NOT_TYPED: Final = ("filters", "component_order", "fuzzed")


def _values(words: Sequence[str]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for word in words:
        name, equals, value = word.partition("=")
        name = name.replace("-", "_")
        if not equals:
            raise ValueError(f"{word!r} is not name=value (quote a value with a space in it: 'mbr_dl=12 Gbps')")
        if name in values:
            raise ValueError(f"{name} is given twice")
        values[name] = value
    return values


def _message_layer(kind: str, name: str) -> Any:
    from scapy_layers.nas.layers import BY_NAME

    layers = {
        re.sub(r"(?<=.)(?=[A-Z])", "-", key).lower(): layer
        for key, layer in BY_NAME.items()
        if layer.format in MESSAGE_KINDS[kind]
    }
    name = "-".join(re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", "-", name).lower()))
    if not name:
        raise ValueError(f"{kind} needs message=NAME; there are {', '.join(layers)}")
    require_known([name], list(layers), f"{kind} has no message")
    return layers[name]


def filter_findings(changes: Sequence[FilterChange], sender: str | None) -> list[Finding]:
    faults = lone_faults(changes, sender == "ue")
    return [Finding("filter.invalid", "warning", None, text, clause=clause) for text, clause in faults]


def _sections(words: Sequence[str], opener: str) -> list[list[str]]:
    """The words before the first `opener=ID`, then each run that one starts, with `id=ID` in its place."""
    sections: list[list[str]] = [[]]
    for word in words:
        name, _, value = word.partition("=")
        if name == opener:
            sections.append([f"id={value}"] if value else [])
        else:
            sections[-1].append(word)
    return sections


def _number(field: Any, word: str) -> int:
    """Scapy's own fields take no text but their names, and drop the bits that do not fit."""
    codes = field.i2s if isinstance(field, BitEnumField) else None
    names = {name: code for code, name in codes.items()} if codes else {"yes": 1, "true": 1, "no": 0, "false": 0}
    if field.name == "direction":
        names["both"] = 3  # as the reports call it
    top = 2 ** (getattr(field, "bits", 0) or round(8 * field.sz)) - 1
    number = names.get(word.lower().replace("-", " "), int(word) if word.isdecimal() else -1)
    if not 0 <= number <= top:
        choices = f", or {', '.join(names)}" if isinstance(field, BitEnumField) else ""
        raise ValueError(f"{field.name} takes 0 to {top}{choices}; not {word!r}")
    return number


def _typed(layer: Any, values: dict[str, str]) -> dict[str, Any]:
    fields = {field.name: field for field in layer.fields_desc if field.name not in _NOT_TYPED}
    require_known(values, list(fields), f"a {layer.__name__} has no field")
    typed: dict[str, Any] = dict(values)
    for name, word in values.items():
        if name == "filter_ids":
            typed[name] = [_number(BitField(name, 0, 4), each) for each in word.split(",")]
        elif isinstance(fields[name], RestField):
            typed[name] = read_pasted(word).octets
        elif name == "match_all":
            typed[name] = bool(_number(BitField(name, 0, 1), word))
        elif not isinstance(fields[name], Component):
            typed[name] = _number(fields[name], word)
    return typed


def _with_filters(layer: Any, filter_layer: Any, words: Sequence[str], **defaults: int) -> bytes:
    """`filter=ID` starts a filter. A lone filter needs none. Ids and precedences count up unless they are given."""
    own, *listed = map(_values, _sections(words, "filter"))
    outer = {field.name for field in layer.fields_desc}
    if first := {name: own.pop(name) for name in list(own) if name not in outer}:
        listed.insert(0, first)
    counted = ("id", "precedence") if layer is Tft else ("id",)
    filters = [
        filter_layer(**dict.fromkeys(counted, number) | _typed(filter_layer, values))
        for number, values in enumerate(listed, start=1)
    ]
    return bytes(layer(filters=filters, **defaults | _typed(layer, own)))


def _rules(words: Sequence[str]) -> bytes:
    first, *others = _sections(words, "rule")
    sections = [first, *others] if first or not others else others
    return b"".join(_with_filters(QosRule, RuleFilter, each, id=number) for number, each in enumerate(sections, 1))


def encode(
    kind: str, words: Sequence[str], rounding: Rounding | None, sender: str | None
) -> tuple[bytes, Sequence[IeFinding | Finding]]:
    """Raises ValueError for a name or a value that does not fit."""
    if kind == TFT_KIND:
        octets = _with_filters(Tft, PacketFilter, words)
        return octets, filter_findings([read_tft(octets)], sender)
    if kind == RULES_KIND:
        octets = _rules(words)
        return octets, filter_findings(read_qos_rules(octets), sender)
    values = _values(words)
    if kind in IE_KINDS:
        layer = IE_KINDS[kind]
        require_known(values, layer.settable(), f"{kind} has no field")
        if "trailing" in values:
            values["trailing"] = read_pasted(values["trailing"]).octets
        if sender:
            values["sender"] = sender
        ie = layer(rounding=rounding, **values)
        return bytes(ie), ie.findings()
    message_layer: Any = QosFlowDescription if kind == FLOWS_KIND else _message_layer(kind, values.pop("message", ""))
    require_known(values, [field.name for field in message_layer.fields_desc], "the message has no field")
    for field in message_layer.header:
        if field.name in values and not values[field.name].isalpha():
            values[field.name] = int(values[field.name], 0)
    try:
        message = message_layer(rounding=rounding, **values)
        return bytes(message), message.findings()
    except (KeyError, TypeError, struct.error) as error:  # Scapy's own fields raise these for a word they do not know
        raise ValueError(f"a value does not fit its field: {error}") from None
