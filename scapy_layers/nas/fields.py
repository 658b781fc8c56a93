"""The Scapy fields of a NAS message. Each holds the value part of one IE; the message adds IEIs and lengths."""

from collections.abc import Callable, Mapping
from typing import Any

from scapy.fields import Field
from scapy.packet import Packet, Raw, fuzz
from scapy.volatile import RandBin, RandNum

from scapy_layers.ie import QosIe
from scapy_layers.nas.format import Element
from scapy_layers.nas.values import Text
from scapy_layers.rates import Sender


class OctetsField(Field[Any, Any]):
    """None where an optional IE is absent. Every kind of field takes plain octets, to force a value."""

    __slots__ = ["element"]

    def __init__(self, name: str, default: Any, element: Element) -> None:
        self.element = element
        super().__init__(name, default)

    def i2m(self, pkt: Any, x: Any) -> bytes:
        return bytes(x)

    def any2i(self, pkt: Any, x: Any) -> Any:
        try:
            return self.parse(pkt, x) if isinstance(x, str) else x
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None

    def parse(self, pkt: Any, text: str) -> Any:
        return self.m2i(pkt, bytes.fromhex(text))

    def i2repr(self, pkt: Any, x: Any) -> str:
        return x.hex() if isinstance(x, bytes) else repr(x)

    def randval(self) -> Any:
        return RandBin(RandNum(self.element.sizes.start, min(self.element.sizes[-1], 32)))


class NumberField(OctetsField):
    __slots__ = ["bits", "names"]

    def __init__(self, name: str, default: Any, element: Element, bits: int, names: Mapping[int, str]) -> None:
        self.bits, self.names = bits, names
        super().__init__(name, default, element)

    def m2i(self, pkt: Any, x: bytes) -> Any:
        return x[0] if len(x) == 1 else x

    def i2m(self, pkt: Any, x: Any) -> bytes:
        return x if isinstance(x, bytes) else bytes([int(x)])

    def any2i(self, pkt: Any, x: Any) -> Any:
        value = super().any2i(pkt, x)
        if isinstance(value, int) and not 0 <= value < 1 << self.bits:
            raise ValueError(f"{self.name} takes 0 to {(1 << self.bits) - 1}, not {value}")
        return value

    def parse(self, pkt: Any, text: str) -> Any:
        codes = {name.lower(): code for code, name in self.names.items()}
        return codes[text.lower()] if text.lower() in codes else int(text, 0)

    def i2repr(self, pkt: Any, x: Any) -> str:
        return f"{x} ({self.names[x]})" if isinstance(x, int) and x in self.names else repr(x)

    def randval(self) -> Any:
        return RandNum(0, (1 << self.bits) - 1)


class TextField(OctetsField):
    __slots__ = ["text"]

    def __init__(self, name: str, default: Any, element: Element, text: Text) -> None:
        self.text = text
        super().__init__(name, default, element)

    def m2i(self, pkt: Any, x: bytes) -> Any:
        return self.text.shown(x)

    def i2m(self, pkt: Any, x: Any) -> bytes:
        return self.text.encode(x) if isinstance(x, str) else bytes(x)

    def parse(self, pkt: Any, text: str) -> Any:
        self.text.encode(text)
        return text


class LayerField(OctetsField):
    __slots__ = ["layer", "sender"]
    holds_packets = 1

    def __init__(
        self, name: str, default: Any, element: Element, layer: Callable[..., Packet], sender: Sender | None
    ) -> None:
        self.layer, self.sender = layer, sender
        super().__init__(name, default, element)

    def m2i(self, pkt: Any, x: bytes) -> Any:
        try:
            value = self.layer(x)
            return self._directed(value) if bytes(value) == x else Raw(x)
        except Exception:  # as Scapy does for a payload: what does not dissect stays raw
            return Raw(x)

    def any2i(self, pkt: Any, x: Any) -> Any:
        return self.m2i(pkt, x) if isinstance(x, bytes) else self._directed(super().any2i(pkt, x))

    def _directed(self, value: Any) -> Any:
        if isinstance(value, QosIe) and self.sender and value.sent_by is not self.sender:
            value = value.copy()
            value.sender = self.sender
        return value

    def i2repr(self, pkt: Any, x: Any) -> str:
        return repr(x)

    def randval(self) -> Any:
        default: Any = self.default
        return self._directed(fuzz(type(default)()))
