"""An IE field by field, the way Wireshark lists it: octet numbers, bit masks and meanings."""

from collections.abc import Iterator
from typing import NamedTuple

from scapy_layers.ie import QosIe


class FieldRow(NamedTuple):
    name: str
    label: str
    octets: str  # numbered as in the specification's figure: "5" or "7-11"
    bits: str  # a mask such as "..10 0...", or hex for a field of several octets
    code: int | None
    meaning: str
    ignored: str | None  # why a receiver ignores the field

    @classmethod
    def of(
        cls,
        name: str,
        label: str,
        first_octet: int,
        start: int,
        size: int,
        code: int,
        meaning: str = "",
        ignored: str | None = None,
    ) -> "FieldRow":
        """For `size` bits from bit `start` of an IE whose first octet has the number `first_octet`."""
        octets = _span(first_octet + start // 8, first_octet + (start + size - 1) // 8)
        return cls(name, label, octets, _mask(code, start, size), code, meaning, ignored)

    @classmethod
    def of_octets(cls, name: str, label: str, first_octet: int, octets: bytes, meaning: str = "") -> "FieldRow":
        """For a field that is no number."""
        return cls(name, label, _span(first_octet, first_octet + len(octets) - 1), octets.hex(), None, meaning, None)


def _mask(code: int, start: int, size: int) -> str:
    if size > 8:
        return code.to_bytes(size // 8).hex()
    bits = ("." * (start % 8) + f"{code:0{size}b}").ljust(8, ".")
    return f"{bits[:4]} {bits[4:]}"


def _span(first: int, last: int) -> str:
    return str(first) if first == last else f"{first}-{last}"


def field_rows(ie: QosIe) -> Iterator[FieldRow]:
    layout, ignored = ie.layout, ie.ignored()
    ignored |= {part: ignored[name] for name, rate in layout.rates.items() if name in ignored for part in rate.parts}
    for name, field in layout.raw.items():
        if ie.has(name):
            code, start = ie.getfieldval(name), layout.ends[name] - field.size
            meaning = field.explain(ie, code)
            yield FieldRow.of(name, field.label, ie.first_octet, start, field.size, code, meaning, ignored.get(name))
    if ie.trailing:
        first = ie.first_octet + len(ie) - len(ie.trailing)
        yield FieldRow.of_octets("trailing", "Octets not understood", first, ie.trailing)
