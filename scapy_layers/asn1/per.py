"""A small aligned-PER codec (ITU-T X.691): the types that the QoS IEs of S1AP, NGAP and RANAP are made of.

A SEQUENCE is a dict, a CHOICE a (name, value) pair, an ENUMERATED its name and a BIT STRING its octets.
"""

from collections.abc import Mapping
from typing import Any, Final, Protocol

from scapy_layers.findings import MalformedError

_FRAGMENT_OCTETS: Final = 16384
_CUT: Final = "a value runs past the end of its container"


def read_octets(data: bytes, at: int) -> tuple[bytes, int]:
    """The octets behind the length determinant at `at` (X.691 11.9), and where they end."""
    if at < len(data) and data[at] < 0x80 and (end := at + 1 + data[at]) <= len(data):  # as nearly all are
        return data[at + 1 : end], end
    whole = b""
    while True:
        if at >= len(data):
            raise MalformedError(_CUT)
        first = data[at]
        if first < 0x80:
            start, size = at + 1, first
        elif first < 0xC0:
            start, size = at + 2, int.from_bytes(data[at : at + 2]) & 0x3FFF
        else:
            start, size = at + 1, (first & 0x3F) * _FRAGMENT_OCTETS
        at = start + size
        if at > len(data):
            raise MalformedError(_CUT)
        whole += data[start:at]
        if first < 0xC0:
            return whole, at


def with_length(octets: bytes) -> bytes:
    if fragments := min(len(octets) // _FRAGMENT_OCTETS, 4):
        size = fragments * _FRAGMENT_OCTETS
        return bytes([0xC0 | fragments]) + octets[:size] + with_length(octets[size:])
    return (bytes([len(octets)]) if len(octets) < 0x80 else (0x8000 | len(octets)).to_bytes(2)) + octets


class Reader:
    __slots__ = ("_size", "_value", "at", "data")

    def __init__(self, data: bytes) -> None:
        self.data, self._value, self._size = data, int.from_bytes(data), 8 * len(data)
        self.at = 0  # in bits

    def bits(self, count: int) -> int:
        self.at = end = self.at + count
        if end > self._size:
            raise MalformedError(_CUT)
        return self._value >> self._size - end & (1 << count) - 1

    def octets(self, count: int) -> bytes:
        start = (self.at + 7) >> 3
        self.at = end = 8 * (start + count)
        if end > self._size:
            raise MalformedError(_CUT)
        return self.data[start : start + count]

    def open(self) -> bytes:
        octets, end = read_octets(self.data, (self.at + 7) >> 3)
        self.at = 8 * end
        return octets


class Writer:
    def __init__(self) -> None:
        self._value = 0
        self._size = 0

    def bits(self, value: int, count: int) -> None:
        self._value = self._value << count | value
        self._size += count

    def octets(self, octets: bytes) -> None:
        self.bits(0, -self._size & 7)
        self.bits(int.from_bytes(octets), 8 * len(octets))

    def open(self, octets: bytes) -> None:
        self.octets(with_length(octets))

    def finish(self) -> bytes:
        self.octets(b"")
        return self._value.to_bytes(self._size // 8) or b"\0"


class Type(Protocol):
    def read(self, reader: Reader) -> Any: ...

    def write(self, writer: Writer, value: Any) -> None: ...


def decode(kind: Type, octets: bytes) -> Any:
    return kind.read(Reader(octets))


def encode(kind: Type, value: Any) -> bytes:
    writer = Writer()
    kind.write(writer, value)
    return writer.finish()


class Integer:
    """A constrained whole number, X.691 11.5.7."""

    def __init__(self, low: int, high: int, extensible: bool = False) -> None:
        self.low, self.high, self.extensible = low, high, extensible
        self._bits = (high - low).bit_length()
        self._octets = (self._bits + 7) // 8 if high - low >= 255 else 0
        self._length_bits = (self._octets - 1).bit_length() if self._octets > 2 else 0

    def read(self, reader: Reader) -> int:
        if self.extensible and reader.bits(1):
            octets = reader.open()
            if not 0 < len(octets) <= 8 or octets[0] & 0x80:  # no count or rate of these protocols is so
                raise MalformedError("a number outside its range is negative, or has more than 8 octets")
            return int.from_bytes(octets)
        if not self._octets:
            return self.low + reader.bits(self._bits)
        size = reader.bits(self._length_bits) + 1 if self._length_bits else self._octets
        return self.low + int.from_bytes(reader.octets(size))

    def write(self, writer: Writer, value: int) -> None:
        inside = self.low <= value <= self.high
        if self.extensible:
            writer.bits(not inside, 1)
            if not inside:
                writer.open(value.to_bytes(value.bit_length() // 8 + 1, signed=True))
                return
        elif not inside:
            raise ValueError(f"{value} is outside {self.low} to {self.high}")
        offset = value - self.low
        if not self._octets:
            writer.bits(offset, self._bits)
            return
        size = max(1, (offset.bit_length() + 7) // 8) if self._length_bits else self._octets
        writer.bits(size - 1 if self._length_bits else 0, self._length_bits)
        writer.octets(offset.to_bytes(size))


class Enumerated:
    """`later` lists the values behind the extension marker; None where the type has no marker."""

    def __init__(self, names: str, later: str | None = None) -> None:
        self._names = names.split()
        self._later = None if later is None else later.split()
        self._index = Integer(0, len(self._names) - 1)
        self.names = self._names + (self._later or [])

    def read(self, reader: Reader) -> str:
        if self._later is not None and reader.bits(1):
            index = reader.bits(7)
            return self._later[index] if index < len(self._later) else f"extension-{index}"
        index = self._index.read(reader)
        if index >= len(self._names):
            raise MalformedError(f"an enumeration has no value {index}")
        return self._names[index]

    def write(self, writer: Writer, value: str) -> None:
        if self._later is not None:
            writer.bits(value not in self._names, 1)
            if value not in self._names:
                writer.bits(self._later.index(value) if value in self._later else int(value.rpartition("-")[2]), 7)
                return
        self._index.write(writer, self._names.index(value))


class Boolean:
    """Also an ENUMERATED of two values whose second means yes."""

    def read(self, reader: Reader) -> bool:
        return bool(reader.bits(1))

    def write(self, writer: Writer, value: bool) -> None:
        writer.bits(bool(value), 1)


class OctetString:
    def __init__(self, size: int | None = None) -> None:
        self.size = size

    def read(self, reader: Reader) -> bytes:
        if self.size is None:
            return reader.open()
        return reader.octets(self.size) if self.size > 2 else reader.bits(8 * self.size).to_bytes(self.size)

    def write(self, writer: Writer, value: bytes) -> None:
        if self.size is None:
            writer.open(bytes(value))
        elif len(value) != self.size:
            raise ValueError(f"{value!r} does not have {self.size} octets")
        elif self.size > 2:
            writer.octets(value)
        else:
            writer.bits(int.from_bytes(value), 8 * self.size)


class Bits:
    """A BIT STRING of a fixed size up to 16, as a number."""

    def __init__(self, size: int) -> None:
        self.size = size

    def read(self, reader: Reader) -> int:
        return reader.bits(self.size)

    def write(self, writer: Writer, value: int) -> None:
        writer.bits(value, self.size)


class ListOf:
    def __init__(self, item: Type, most: int) -> None:
        self._item, self._count = item, Integer(1, most)

    def read(self, reader: Reader) -> list[Any]:
        return [self._item.read(reader) for _ in range(self._count.read(reader))]

    def write(self, writer: Writer, value: list[Any]) -> None:
        self._count.write(writer, len(value))
        for item in value:
            self._item.write(writer, item)


class Containing:
    """An OCTET STRING that holds the encoding of another type."""

    def __init__(self, inner: Type) -> None:
        self.inner = inner

    def read(self, reader: Reader) -> Any:
        return decode(self.inner, reader.open())

    def write(self, writer: Writer, value: Any) -> None:
        writer.open(encode(self.inner, value))


class Unread:
    """Stands for the last members of a value that has a length of its own, so that they need no description."""

    def read(self, reader: Reader) -> None:
        return None

    def write(self, writer: Writer, value: None) -> None:
        raise ValueError("a member that was not read cannot be written")


class Encoded:
    """A whole value that is left as its encoding."""

    def read(self, reader: Reader) -> bytes:
        return reader.octets(len(reader.data))

    def write(self, writer: Writer, value: bytes) -> None:
        writer.octets(value)


class Address:
    """TransportLayerAddress: BIT STRING (SIZE (1..160, ...))."""

    _SIZE = Integer(1, 160)

    def read(self, reader: Reader) -> bytes:
        if reader.bits(1):
            raise MalformedError("a transport layer address has more than 160 bits")
        return reader.octets((self._SIZE.read(reader) + 7) // 8)

    def write(self, writer: Writer, value: bytes) -> None:
        writer.bits(0, 1)
        self._SIZE.write(writer, 8 * len(value))
        writer.octets(value)


class Sequence:
    """A member whose name ends in '?' is optional. Additions behind the extension marker are skipped."""

    def __init__(self, members: Mapping[str, Type], extensible: bool = True) -> None:
        self._optional = [name[:-1] for name in members if name.endswith("?")]
        self._preamble = extensible + len(self._optional)
        masks = {name: 1 << index for index, name in enumerate(reversed(self._optional))}
        self._members = [(name.rstrip("?"), kind, masks.get(name.rstrip("?"), 0)) for name, kind in members.items()]

    def read(self, reader: Reader) -> dict[str, Any]:
        present = reader.bits(self._preamble)
        value = {}
        for name, kind, mask in self._members:
            if not mask or present & mask:
                value[name] = kind.read(reader)
        if present >> len(self._optional):
            for _ in range(reader.bits(reader.bits(7) + 1).bit_count()):
                reader.open()
        return value

    def write(self, writer: Writer, value: Mapping[str, Any]) -> None:
        writer.bits(sum(mask for name, _, mask in self._members if name in value), self._preamble)
        for name, kind, mask in self._members:
            if name in value:
                kind.write(writer, value[name])
            elif not mask:
                raise ValueError(f"{name} is missing from {value}")


class Choice:
    def __init__(self, extensible: bool = True, /, **options: Type) -> None:
        self.options = options
        self._names = Enumerated(" ".join(options), later="" if extensible else None)

    def read(self, reader: Reader) -> tuple[str, Any]:
        name = self._names.read(reader)
        return name, self.options[name].read(reader) if name in self.options else reader.open()

    def write(self, writer: Writer, value: tuple[str, Any]) -> None:
        self._names.write(writer, value[0])
        self.options.get(value[0], OctetString()).write(writer, value[1])
