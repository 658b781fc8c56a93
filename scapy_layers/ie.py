"""The base of all QoS IEs: optional octets, derived rates, and what an IE says about itself."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

from scapy.packet import Packet
from scapy.volatile import VolatileValue

from scapy_layers.codings import Codes, Fault
from scapy_layers.drawing import Derived
from scapy_layers.fields import (
    AttributeField,
    OffWireField,
    RateField,
    RawField,
    RestField,
    SenderField,
    require_fields,
)
from scapy_layers.findings import IE_LENGTH, IE_RESERVED, QCI_GBR_WITHOUT_RATES, RATE_ZERO_MBR, IeFinding
from scapy_layers.qci import rate_findings
from scapy_layers.rates import RESERVED, SUBSCRIBED, Rate, Rounding, Sender, parse_rate, rate_pairs

# Every IE ends with these. `length` None means the shortest valid form; `sender` None means the network.
COMMON_FIELDS: list[Any] = [RestField("trailing"), OffWireField("length"), SenderField("sender")]
_MOST_OCTETS = 2**16 - 1  # that a length field of any carrier can say


class Layout(NamedTuple):
    raw: Mapping[str, RawField]
    ends: Mapping[str, int]  # the bit at which each raw field ends
    rates: Mapping[str, RateField]
    meanings: Mapping[str, AttributeField]  # by the report's key, where that is not the name of the raw field
    octets: int

    def octets_through(self, name: str) -> int:
        return -(-self.ends[name] // 8)


def _layout(layer: type[Packet]) -> Layout:
    raw = {field.name: field for field in layer.fields_desc if isinstance(field, RawField)}
    ends, bits = {}, 0
    for name, field in raw.items():
        ends[name] = bits = bits + field.size
    rates = {field.name: field for field in layer.fields_desc if isinstance(field, RateField)}
    meanings = {f.attribute.key: f for f in raw.values() if isinstance(f, AttributeField) and f.attribute.key != f.name}
    return Layout(raw, ends, rates, meanings, bits // 8)


def qos_summary(name: str, qos: Mapping[str, Any]) -> str:
    qci = [f"QCI {qos['qci']}"] if "qci" in qos else []
    rates = [pair if label in name else f"{label} {pair}" for label, pair in rate_pairs(qos).items()]
    return " ".join([name, *qci, *rates, *["(DL/UL)"] * bool(rates)])


class QosIe(Derived):
    """The value part of an IE, without its type and length octets. A field that the octets lack is None."""

    clause: ClassVar[str]
    lengths: ClassVar[tuple[int, ...]]  # those that the specification allows
    shortest_sent: ClassVar[int] = 0  # where a sender must use more than the shortest of `lengths`
    may_grow: ClassVar[bool] = False  # whether later releases may add octets
    first_octet: ClassVar[int] = 3  # the specification's number for the first octet of the value
    on_air: ClassVar[bool] = True
    layout: ClassVar[Layout]
    __slots__ = ["_decoded"]

    def __init_subclass__(cls) -> None:
        cls.layout = _layout(cls)

    def __init__(self, _pkt: bytes | None = None, *args: Any, rounding: Rounding | None = None, **fields: Any) -> None:
        layout = self.layout
        self._decoded: tuple[bytes | None, dict[str, Any]] = None, {}  # the octets as dissected, and their rates
        rates = {name: fields.pop(name) for name in layout.rates if name in fields}
        forced = {name: fields.pop(name) for name in (*layout.raw, *layout.meanings) if name in fields}
        length = fields.pop("length", None)
        require_fields(self, fields)
        super().__init__(_pkt or b"", *args, **fields)
        if _pkt is not None and not _pkt:
            self.fields["length"] = 0
        if rates:
            self.set_rates(rounding, **rates)
        for name, value in forced.items():
            self.setfieldval(name, value)
        if length is not None:
            self.setfieldval("length", int(length))

    @classmethod
    def settable(cls) -> list[str]:
        """The names that the constructor takes."""
        layout = cls.layout
        return [*layout.rates, *layout.meanings, *layout.raw, "trailing", "length"]

    @property
    def sent_by(self) -> Sender:
        return Sender.UE if self.fields.get("sender") == "ue" else Sender.NETWORK

    def _covered(self) -> int:
        """How many octets the raw fields take."""
        layout = self.layout
        length = self.fields.get("length")
        if length is not None:
            return max((end // 8 for end in layout.ends.values() if end % 8 == 0 and end <= 8 * length), default=0)
        if self.fields.get("trailing"):
            return layout.octets
        fuzzed = [name for name, value in self.default_fields.items() if isinstance(value, VolatileValue)]
        needed = [layout.octets_through(name) for name in (*self.fields, *fuzzed) if name in layout.raw]
        return min(length for length in self.lengths if length >= max([self.shortest_sent, *needed]))

    def has(self, name: str) -> bool:
        """Whether the IE is long enough to hold this raw field."""
        if self.raw_packet_cache is not None:
            return name in self.fields
        return self.layout.octets_through(name) <= self._covered()

    def do_dissect(self, s: bytes) -> bytes:
        self.fields["length"] = len(s)
        covered = self._covered()
        bits = int.from_bytes(s[:covered])
        for name, end in self.layout.ends.items():
            if end <= 8 * covered:
                self.fields[name] = bits >> (8 * covered - end) & ((1 << self.layout.raw[name].size) - 1)
        if len(s) > covered:
            self.fields["trailing"] = s[covered:]
        self.raw_packet_cache, self.raw_packet_cache_fields, self.explicit = s, {}, 1
        return b""

    def self_build(self) -> bytes:
        covered = self._covered()
        octets: Any = b""
        for name, field in self.layout.raw.items():
            if self.layout.octets_through(name) <= covered:
                octets = field.addfield(self, octets, int(super().getfieldval(name)))
        whole: bytes = octets + self.getfieldval("trailing")
        length = self.fields.get("length")
        return whole if length is None else whole[:length].ljust(length, b"\0")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (), dict(self.fields)

    def __setstate__(self, state: Any) -> Packet:
        self.fields.update(state)
        return self

    def getfieldval(self, attr: str) -> Any:
        if self.raw_packet_cache is not None and attr in self.fields:  # as dissected
            return self.fields[attr]
        return None if attr in self.layout.raw and not self.has(attr) else super().getfieldval(attr)

    def getfield_and_val(self, attr: str) -> Any:
        if attr in self.fieldtype:
            return self.fieldtype[attr], self.getfieldval(attr)
        if attr in self.layout.meanings:
            return None, self.attributes().get(attr)
        return super().getfield_and_val(attr)

    def setfieldval(self, attr: str, val: Any) -> None:
        if attr == "length" and val is None:
            self.delfieldval(attr)
            return
        if attr == "length" and isinstance(val, int) and not 0 <= val <= _MOST_OCTETS:
            raise ValueError(f"length takes 0 to {_MOST_OCTETS}, not {val}")
        if val == SUBSCRIBED:
            self.fields.setdefault("sender", str(Sender.UE))
        if field := self.layout.meanings.get(attr):
            attr, val = field.name, field.code_meaning(val)
        if attr in self.layout.raw and not self.has(attr):
            self.fields.pop("trailing", None)
            self.fields.pop("length", None)
        elif attr == "trailing":
            self.fields.pop("length", None)
        super().setfieldval(attr, val)

    def delfieldval(self, attr: str) -> None:
        super().delfieldval(self.layout.meanings[attr].name if attr in self.layout.meanings else attr)
        if attr == "length":  # the shortest form has no extension that says nothing
            for part in {part for rate in self.layout.rates.values() for part in rate.parts[1:]}:
                if self.fields.get(part) == 0:
                    del self.fields[part]

    def is_derived(self, name: str) -> bool:
        return name in self.layout.rates

    def derived(self, name: str) -> Any:
        return self.rate(name)

    def codes_of(self, rate: RateField) -> Codes:
        return tuple([value if isinstance(value, int) else 0 for value in map(self.getfieldval, rate.parts)])

    def rate(self, name: str) -> Rate | None:
        field = self.layout.rates[name]
        return field.coding.decode(self.codes_of(field), self.sent_by) if self._holds(field) else None

    def _holds(self, rate: RateField) -> bool:
        return isinstance(self.getfieldval(rate.parts[0]), int)

    def set_derived(self, name: str, value: Any, rounding: Rounding | None) -> None:
        field = self.layout.rates[name]
        if value is None:
            for part in field.parts:
                self.delfieldval(part)
            return
        try:
            rate = parse_rate(value)
            codes = field.coding.encode(rate, rounding)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        self._write(field, codes)
        if rate == SUBSCRIBED:
            self.fields.setdefault("sender", str(Sender.UE))

    def _write(self, rate: RateField, codes: Codes) -> None:
        for index, (part, code) in enumerate(zip(rate.parts, codes, strict=True)):
            if code or not index or ("length" in self.fields and self.has(part)):
                self.setfieldval(part, code)
            else:
                self.delfieldval(part)

    def qos(self) -> dict[str, Any]:
        """The values as signalled, under the keys of the report's `qos` object."""
        octets, rates = self._decoded
        if octets is None or octets is not self.raw_packet_cache:
            rates = {name: rate for name in self.layout.rates if (rate := self.rate(name)) is not None}
            self._decoded = self.raw_packet_cache, rates
        return dict(rates)

    def ignored(self) -> dict[str, str]:
        """The rates and attributes that a receiver ignores, each with the reason."""
        return {}

    def effective_qos(self) -> dict[str, Any]:
        """As `qos`, less what a receiver ignores."""
        ignored = self.ignored()
        qos = {key: value for key, value in self.qos().items() if key not in ignored}
        if "profile" in qos:
            keys = {field.attribute.key for field in self._attributes() if field.name in ignored}
            qos["profile"] = {key: value for key, value in qos["profile"].items() if key not in keys}
        return qos

    def _attributes(self) -> list[AttributeField]:
        fields = self.layout.raw.values()
        return [f for f in fields if isinstance(f, AttributeField) and isinstance(self.getfieldval(f.name), int)]

    def attributes(self) -> dict[str, Any]:
        """The meaning of each coded attribute that is present."""
        return {f.attribute.key: f.attribute.value(self.getfieldval(f.name), self.sent_by) for f in self._attributes()}

    def findings(self) -> list[IeFinding]:
        """Everything that is wrong with this IE, given who sent it."""
        requested_on_air = self.on_air and self.sent_by is Sender.UE
        among_rates = list(rate_findings(self.effective_qos(), requested_on_air, self.clause))
        said_better = QCI_GBR_WITHOUT_RATES.code if any(f.code == RATE_ZERO_MBR.code for f in among_rates) else None
        of_codes = [found for found in self._code_findings() if found.code != said_better]
        return [*self._length_findings(), *of_codes, *among_rates]

    def _length_findings(self) -> Iterator[IeFinding]:
        length = len(self.raw_packet_cache or self.self_build())
        too_long = length > self.lengths[-1]
        if length not in self.lengths and not (too_long and self.may_grow):
            *others, last = map(str, self.lengths)
            allowed = f"{', '.join(others)} or {last}" if others else last
            text = f"{self.name} has {length} octet{'s' * (length != 1)}, not {allowed}{self._length_hint()}"
            found = IE_LENGTH(text, self.clause, "warning" if too_long else None)
            yield replace(found, likely_cause="a missing ARP octet") if self._lacks_arp() else found

    def _lacks_arp(self) -> bool:
        return False

    def _length_hint(self) -> str:
        return ""

    def _code_findings(self) -> Iterator[IeFinding]:
        ignored = self.ignored()
        faults: dict[Fault, list[str]] = {}
        for name, rate in self.layout.rates.items():
            if self._holds(rate) and name not in ignored:
                for fault in rate.coding.faults(self.codes_of(rate), self.sent_by):
                    faults.setdefault(fault, []).append(rate.label)
        for (kind, text), labels in faults.items():
            yield kind(f"{', '.join(labels)}: {text}", self.clause)
        values = self.attributes()
        reserved = [
            f"{field.label} ({self.getfieldval(field.name)})"
            for field in self._attributes()
            if values[field.attribute.key] == RESERVED and field.name not in ignored
        ]
        if reserved:
            yield IE_RESERVED(f"{self.name} has a reserved code for: {', '.join(reserved)}", self.clause)

    def mysummary(self) -> str:
        return qos_summary(str(self.name), self.qos())

    def __repr__(self) -> str:
        # Whole rates in place of their raw parts: a saturated base octet by itself would mislead.
        parts = {part for rate in self.layout.rates.values() for part in rate.parts}
        names = [name for name in self.fields if name not in parts and name != "length"]
        names += [name for name, rate in self.layout.rates.items() if self._holds(rate) and name not in names]
        shown = "".join(f" {name}={self.get_field(name).i2repr(self, self.getfieldval(name))}" for name in names)
        return f"<{type(self).__name__} {shown} |{self.payload!r}>"
