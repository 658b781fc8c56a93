"""The envelope that the 3GPP application protocols share: a PDU of numbered IEs (TS 36.413 9.3.3, 9.3.7)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Final, NamedTuple

from scapy_layers.asn1.per import Integer, Reader, Type, Writer, decode, encode, read_octets, with_length
from scapy_layers.findings import MalformedError

REJECT: Final = 0
IGNORE: Final = 1

INITIATING: Final = 0
SUCCESSFUL: Final = 1
UNSUCCESSFUL: Final = 2

_EXTENSION_COUNT: Final = Integer(1, 65535)
_ITEM_COUNT: Final = Integer(1, 256)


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
    if len(pdu) < 4 or pdu[0] & 0x9F or pdu[0] >> 5 > UNSUCCESSFUL:
        raise MalformedError("the PDU has no valid header")
    return pdu[0] >> 5, pdu[1]


def read_fields(pdu: bytes) -> list[tuple[int, int, bytes]]:
    """The id, criticality and undecoded value of each IE. Everything at this level is octet-aligned."""
    body, _ = read_octets(pdu, 3)
    if len(body) < 3:
        raise MalformedError("the PDU has no list of IEs")
    fields, at = [], 3
    for _ in range(body[1] << 8 | body[2]):
        value, end = read_octets(body, at + 3)
        fields.append((body[at] << 8 | body[at + 1], body[at + 2] >> 6, value))
        at = end
    return fields


def write_pdu(outcome: int, procedure: int, criticality: int, fields: list[bytes]) -> bytes:
    body = b"\0" + len(fields).to_bytes(2) + b"".join(fields)
    return bytes([outcome << 5, procedure, criticality << 6]) + with_length(body)


@dataclass(frozen=True)
class Extensions:
    """A ProtocolExtensionContainer, as a dict. An unknown extension stays as octets under its id."""

    known: Mapping[int, Ie]

    def read(self, reader: Reader) -> dict[str | int, Any]:
        found: dict[str | int, Any] = {}
        for _ in range(_EXTENSION_COUNT.read(reader)):
            ie_id = int.from_bytes(reader.octets(3)[:2])
            ie, octets = self.known.get(ie_id), reader.open()
            found[ie.name if ie else ie_id] = decode(ie.type, octets) if ie else octets
        return found

    def write(self, writer: Writer, value: Mapping[str | int, Any]) -> None:
        ids = {ie.name: ie_id for ie_id, ie in self.known.items()}
        _EXTENSION_COUNT.write(writer, len(value))
        for key, each in value.items():
            ie_id = key if isinstance(key, int) else ids[key]
            octets = each if isinstance(key, int) else encode(self.known[ie_id].type, each)
            writer.octets(field_octets(ie_id, IGNORE, octets))


@dataclass(frozen=True)
class ItemList:
    """A list of 1 to 256 items, each in a container of its own."""

    item_id: int
    item: Type
    criticality: int = IGNORE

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
