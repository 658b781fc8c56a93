"""The envelope that the 3GPP application protocols share: a PDU of numbered IEs (TS 36.413 9.3.3, 9.3.7)."""

import struct
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, Final, NamedTuple

from scapy_layers.asn1.per import (
    Encoded,
    Integer,
    OctetString,
    Reader,
    Sequence,
    Type,
    Writer,
    decode,
    encode,
    read_octets,
    with_length,
)
from scapy_layers.findings import MalformedError

REJECT: Final = 0
IGNORE: Final = 1

INITIATING: Final = 0
SUCCESSFUL: Final = 1
UNSUCCESSFUL: Final = 2
OUTCOME: Final = 3  # in RANAP only

_ITEM_COUNT: Final = Integer(1, 256)
_FIELD_HEADER: Final = struct.Struct("!HxB")  # the id, and the first octet of the length
_SHORT_OCTETS: Final = 12
_CACHED_VALUES: Final = 2048  # of each IE


class Ie(NamedTuple):
    name: str
    type: Type
    criticality: int = IGNORE
    default: Any = None  # for a mandatory IE that does not concern QoS


class MessageType(NamedTuple):
    name: str
    from_core: bool | None  # None where either side sends it
    ies: tuple[int, ...]  # those that can be crafted, in order
    criticality: int = REJECT


def field_octets(ie_id: int, criticality: int, value: bytes) -> bytes:
    return ie_id.to_bytes(2) + bytes([criticality << 6]) + with_length(value)


def read_header(pdu: bytes) -> tuple[int, int]:
    """The kind of outcome and the procedure code."""
    if len(pdu) < 4 or pdu[0] & 0x9F:
        raise MalformedError("the PDU has no valid header")
    return pdu[0] >> 5, pdu[1]


def _body(pdu: bytes) -> tuple[bytes, int]:
    """The list of IEs, and how many it has. They start at its fourth octet, and each is octet-aligned."""
    body, _ = read_octets(pdu, 3)
    if len(body) < 3:
        raise MalformedError("the PDU has no list of IEs")
    return body, body[1] << 8 | body[2]


def read_fields(pdu: bytes) -> list[tuple[int, int, bytes]]:
    """The id, criticality and undecoded value of each IE."""
    (body, count), fields, at = _body(pdu), [], 3
    for _ in range(count):
        value, end = read_octets(body, at + 3)
        fields.append((body[at] << 8 | body[at + 1], body[at + 2] >> 6, value))
        at = end
    return fields


def write_pdu(outcome: int, procedure: int, criticality: int, fields: list[bytes]) -> bytes:
    body = b"\0" + len(fields).to_bytes(2) + b"".join(fields)
    return bytes([outcome << 5, procedure, criticality << 6]) + with_length(body)


class Extensions:
    """A ProtocolExtensionContainer, as a dict. An unknown member stays as octets under its id."""

    _COUNT = Integer(1, 65535)

    def __init__(self, known: Mapping[int, Ie]) -> None:
        self._known = known

    def read(self, reader: Reader) -> dict[str | int, Any]:
        found: dict[str | int, Any] = {}
        for _ in range(self._COUNT.read(reader)):
            ie_id = int.from_bytes(reader.octets(3)[:2])
            ie, octets = self._known.get(ie_id), reader.open()
            found[ie.name if ie else ie_id] = decode(ie.type, octets) if ie else octets
        return found

    def write(self, writer: Writer, value: Mapping[str | int, Any]) -> None:
        ids = {ie.name: ie_id for ie_id, ie in self._known.items()}
        self._COUNT.write(writer, len(value))
        for key, each in value.items():
            if isinstance(key, int):
                writer.octets(field_octets(key, IGNORE, each))
            else:
                ie = self._known[ids[key]]
                writer.octets(field_octets(ids[key], ie.criticality, encode(ie.type, each)))


class Container(Extensions):
    """A ProtocolIE-Container: the same, but it may be empty."""

    _COUNT = Integer(0, 65535)


def record(members: Mapping[str, Type], extensible: bool = True) -> Sequence:
    """The usual SEQUENCE, which ends in a container of extensions."""
    return Sequence({**members, "extensions?": Extensions({})}, extensible)


def crafting_only(*rows: tuple[int, str, int, str]) -> dict[int, Ie]:
    """Mandatory IEs that the walker has no use for: id, name, criticality, and the hex of a value to craft with."""
    return {ie_id: Ie(name, Encoded(), criticality, bytes.fromhex(value)) for ie_id, name, criticality, value in rows}


class IeReader:
    """Decodes the IEs of a PDU that are `known`, and passes over the others: faster than through `read_fields`."""

    def __init__(self, known: Mapping[int, Ie]) -> None:
        self._known = {ie_id: (ie.name, *_decoders(ie.type)) for ie_id, ie in known.items()}

    def read(self, pdu: bytes) -> tuple[dict[str, Any], list[str]]:
        """The values by name, and what was wrong with those that could not be decoded."""
        body, count = _body(pdu)
        values, faults, end, known, size = {}, [], 3, self._known, len(body)
        while count:
            count, start = count - 1, end + 4
            ie_id, length = _FIELD_HEADER.unpack_from(body, end) if start <= size else (0, 0)
            end = start + length
            if length >= 0x80 or end > size:
                octets, end = read_octets(body, start - 1)
            elif ie_id in known:
                octets = body[start:end]
            if ie_id in known:
                name, decode_short, decode_long = known[ie_id]
                try:
                    values[name] = decode_short(octets) if length <= _SHORT_OCTETS else decode_long(octets)
                except MalformedError as error:
                    faults.append(f"in IE {ie_id}, {error}")
        return values, faults


def _decoders(kind: Type) -> tuple[Callable[[bytes], Any], Callable[[bytes], Any]]:
    """For short values and for long ones. A UE repeats its ids, and most UEs have the same AMBR or cause.

    Cached values are shared: change none.
    """
    if isinstance(kind, OctetString) and kind.size is None:
        return _string, _string
    return lru_cache(maxsize=_CACHED_VALUES)(partial(decode, kind)), partial(decode, kind)


def _string(octets: bytes) -> bytes:
    return read_octets(octets, 0)[0]


class ItemList:
    """A list of 1 to 256 items, each in a container of its own."""

    def __init__(self, item_id: int, item: Type, criticality: int = IGNORE) -> None:
        self.item_id, self.item, self.criticality = item_id, item, criticality

    def read(self, reader: Reader) -> list[Any]:
        items = []
        for _ in range(_ITEM_COUNT.read(reader)):
            reader.octets(3)
            items.append(decode(self.item, reader.open()))
        return items

    def write(self, writer: Writer, value: list[Any]) -> None:
        _ITEM_COUNT.write(writer, len(value))
        for item in value:
            writer.octets(field_octets(self.item_id, self.criticality, encode(self.item, item)))
