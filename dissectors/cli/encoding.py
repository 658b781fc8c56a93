"""Builds one IE, or one message, from `name=value` words."""

import re
import struct
from collections.abc import Sequence
from typing import Any, Final

from dissectors.protocols.decoding import FLOWS_KIND, parse_hex
from scapy_layers.fields import require_known
from scapy_layers.findings import IeFinding
from scapy_layers.kinds import IE_KINDS
from scapy_layers.nas import eps_formats, fivegs_formats, gprs_formats
from scapy_layers.nas.flows import QosFlowDescription
from scapy_layers.rates import Rounding

MESSAGE_KINDS: Final = {
    "nas-eps": (*eps_formats.ESM_FORMATS, *eps_formats.EMM_FORMATS),
    "sm": gprs_formats.SM_FORMATS,
    "nas-5gs": fivegs_formats.SM_FORMATS,
}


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
    require_known([name], list(layers), f"{kind} needs message=NAME, and has no message")
    return layers[name]


def encode(
    kind: str, words: Sequence[str], rounding: Rounding | None, sender: str | None
) -> tuple[bytes, list[IeFinding]]:
    """Raises ValueError for a name or a value that does not fit."""
    values = _values(words)
    if kind in IE_KINDS:
        layer = IE_KINDS[kind]
        require_known(values, layer.settable(), f"{kind} has no field")
        if "trailing" in values:
            values["trailing"] = parse_hex(values["trailing"])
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
