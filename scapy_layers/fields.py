"""The fields that the QoS IEs are made of: raw bit fields, and the rates that are derived from them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from scapy.fields import BitField, Field, XStrField
from scapy.volatile import VolatileValue

from scapy_layers.codings import Coding
from scapy_layers.qci import QCI_TYPES, explain_qci
from scapy_layers.rates import RATE_LABELS, RESERVED, SUBSCRIBED, Sender, format_rate

if TYPE_CHECKING:
    from scapy_layers.ie import QosIe


class RawField(BitField):
    """Bits on the wire. Its value is the code; `explain` says what the code means."""

    __slots__ = ["label"]

    def __init__(self, name: str, default: int, bits: int, label: str) -> None:
        super().__init__(name, default, bits)
        self.label = label

    def explain(self, ie: "QosIe", code: int) -> str:
        return ""

    def code_for(self, word: str) -> int:
        try:
            return int(word, 0)
        except ValueError:
            raise ValueError(f"{self.name} takes a number, not {word!r}") from None

    def any2i(self, pkt: Any, x: Any) -> Any:
        if isinstance(x, list):
            return [self.any2i(pkt, each) for each in x]
        code = self.code_for(x) if isinstance(x, str) else x
        if not isinstance(code, int | tuple | VolatileValue):
            raise ValueError(f"{self.name} takes a code or its meaning as text, not {x!r}")
        if pkt is not None and isinstance(code, int) and not 0 <= code < 1 << self.size:
            raise ValueError(f"{self.name} takes a code from 0 to {(1 << self.size) - 1}, not {x!r}")
        return code

    def i2repr(self, pkt: Any, x: Any) -> str:
        meaning = self.explain(pkt, x) if pkt is not None and isinstance(x, int) else ""
        return f"{x} ({meaning})" if meaning else repr(x)


class SpareField(RawField):
    def __init__(self, name: str, bits: int) -> None:
        super().__init__(name, 0, bits, "Spare")


class QciField(RawField):
    __slots__ = ["types"]

    def __init__(self, types: Mapping[int, str] = QCI_TYPES) -> None:
        super().__init__("qci", 9, 8, "QCI")
        self.types = types

    def explain(self, ie: "QosIe", code: int) -> str:
        return explain_qci(code, ie.sent_by, self.types)


class RatePartField(RawField):
    """A raw field that holds a rate, or one part of it."""

    def explain(self, ie: "QosIe", code: int) -> str:
        rate = next(rate for rate in ie.layout.rates.values() if self.name in rate.parts)
        return rate.coding.explain(ie.codes_of(rate), rate.parts.index(self.name), ie.sent_by)


class Attribute(NamedTuple):
    """The code table of one attribute. Code 0, unless listed, is subscribed from the UE and reserved otherwise."""

    key: str
    values: Mapping[int, Any]
    unit: str = ""
    reserved: tuple[int, ...] = ()
    read_as: Mapping[int, int] = {}
    others_read_as: int | None = None

    def value(self, code: int, sender: Sender) -> Any:
        if code in self.values:
            return self.values[code]
        if code == 0:
            return sender.code_zero
        stand_in = self.read_as.get(code, self.others_read_as)
        return RESERVED if stand_in is None or code in self.reserved else self.values[stand_in]

    def text(self, value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, float):
            return f"{value:.0e}".replace("e-0", "e-")
        return value if isinstance(value, str) else self.unit.format(value) or str(value)


class AttributeField(RawField):
    """A coded attribute. Assign the code as a number, or the meaning as text: 'interactive', '200 ms'."""

    __slots__ = ["attribute"]

    def __init__(self, name: str, default: int, bits: int, label: str, attribute: Attribute) -> None:
        super().__init__(name, default, bits, label)
        self.attribute = attribute

    def explain(self, ie: "QosIe", code: int) -> str:
        text = self.attribute.text(self.attribute.value(code, ie.sent_by))
        return text if code in self.attribute.values or text in (RESERVED, SUBSCRIBED) else f"read as {text}"

    def any2i(self, pkt: Any, x: Any) -> Any:
        return super().any2i(pkt, self.attribute.text(x) if isinstance(x, float) else x)

    def code_for(self, word: str) -> int:
        return super().code_for(word) if word.lower().startswith("0x") or word.isdigit() else self.code_meaning(word)

    def code_meaning(self, meaning: object) -> int:
        """The code whose meaning is this value, or is written like this."""
        attribute = self.attribute
        values = {0: SUBSCRIBED} | dict(attribute.values)
        wanted = str(meaning).lower().replace(" ", "")
        for code, value in values.items():
            if wanted in (str(value).lower(), attribute.text(value).replace(" ", "")):
                return code
        texts = list(map(attribute.text, values.values()))
        choices = texts if len(texts) < 20 else [*texts[:4], "...", *texts[-4:]]
        raise ValueError(f"{self.label} has no code for {meaning!r}; it takes {', '.join(choices)}")


class RestField(XStrField):
    """Whatever octets are left. fuzz() leaves it empty, as its usual kilobyte fits in no length octet."""

    def __init__(self, name: str) -> None:
        super().__init__(name, b"")

    def randval(self) -> Any:
        return None


class OffWireField(Field[Any, Any]):
    """A field that takes no room in the octets."""

    def __init__(self, name: str) -> None:
        super().__init__(name, None)
        self.sz = 0

    def addfield(self, pkt: Any, s: bytes, val: Any) -> bytes:
        return s

    def getfield(self, pkt: Any, s: bytes) -> tuple[bytes, Any]:
        return s, None


class SenderField(OffWireField):
    def any2i(self, pkt: Any, x: Any) -> Any:
        if x not in (None, *Sender):
            raise ValueError(f"sender is 'ue' or 'network', not {x!r}")
        return x and str(x)


class RateField(OffWireField):
    """A rate in bit/s, derived from the raw fields named in `parts`. Assigning to it writes them."""

    __slots__ = ["coding", "label", "parts"]

    def __init__(self, name: str, coding: Coding, parts: Iterable[str]) -> None:
        super().__init__(name)
        self.coding = coding
        self.parts = tuple(parts)
        self.label = RATE_LABELS[name]

    def i2repr(self, pkt: Any, x: Any) -> str:
        return format_rate(x) if isinstance(x, int | str) else repr(x)


_OCTET_LABELS = {"base": "", "ext": " (extended)", "ext2": " (extended-2)"}


def rate_octets(level: str, *rates: str) -> list[RatePartField]:
    """One octet for each of `rates`, named like mbr_dl_ext. An unset base octet says 0 kbps."""
    default = 0xFF if level == "base" else 0
    return [RatePartField(f"{rate}_{level}", default, 8, RATE_LABELS[rate] + _OCTET_LABELS[level]) for rate in rates]


def octet_rates(coding: Coding, *rates: str, levels: Iterable[str] = tuple(_OCTET_LABELS)) -> list[RateField]:
    return [RateField(rate, coding, (f"{rate}_{level}" for level in levels)) for rate in rates]


def require_known(given: Iterable[str], known: Sequence[str], what: str) -> None:
    for name in given:
        if name not in known:
            from difflib import get_close_matches

            close = get_close_matches(name, known, cutoff=0.5)
            raise ValueError(f"{what} {name!r}; {'did you mean' if close else 'there are'} {', '.join(close or known)}")


def require_fields(layer: Any, given: Iterable[str]) -> None:
    """Scapy would raise a bare AttributeError."""
    if named := [name for name in given if name[0] != "_" and name not in ("post_transform", "stop_dissection_after")]:
        require_known(named, [field.name for field in layer.fields_desc], f"{type(layer).__name__} has no field")
