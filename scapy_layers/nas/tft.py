"""The traffic flow template, TS 24.008 10.5.6.12, and what QoS rules share with it."""

import random
from collections.abc import Iterator
from typing import Any, ClassVar, Final

from scapy.fields import BitEnumField, BitField, BitFieldLenField, ByteField, FieldListField, PacketListField
from scapy.packet import Packet

from scapy_layers.drawing import Filled, is_varied, some, varied
from scapy_layers.fields import OffWireField, RestField, require_fields
from scapy_layers.findings import MalformedError
from scapy_layers.nas.components import NAMES, TYPES, read_components, write_component
from scapy_layers.nas.filter_lists import (
    DELETE_FILTERS,
    TFT_FILTER_HEADER,
    FilterList,
    filter_end,
    read_filter,
    read_list,
)
from scapy_layers.nas.message import ListField, ShortShow
from scapy_layers.nesting import Nesting
from scapy_layers.tree import FieldRow

OPERATIONS: Final = {0: "ignore", 1: "create", 2: "delete", 3: "add", 4: "replace", 5: "delete filters", 6: "none"}
DIRECTIONS: Final = {0: "before release 7", 1: "downlink", 2: "uplink", 3: "bidirectional"}
_IN_HEX: Final = ("spi", "tos_and_mask", "flow_label", "ethertype")


class Component(OffWireField):
    """A packet filter component: absent when None. The filter writes them, as their order is free."""

    def any2i(self, pkt: Any, x: Any) -> Any:
        if is_varied(x):
            return varied(x, lambda each: self.any2i(pkt, each))
        if x is not None:
            order = pkt.fields.get("component_order") if pkt is not None else None
            write_component(self.name, x, _type_among(order or (), self.name))
        return x

    def i2repr(self, pkt: Any, x: Any) -> str:
        return hex(x) if self.name in _IN_HEX and isinstance(x, int) else repr(x)


def _type_among(types: Any, name: str) -> int | None:
    return next((code for code in types if code in TYPES and TYPES[code].name == name), None)


COMPONENTS: Final[list[Any]] = [
    ListField("component_order"),
    *map(Component, NAMES),
    RestField("other_components"),
    Filled.FUZZED,
]


class Filter(Filled, ShortShow):
    """A header that ends in a length octet, then components.

    An address is like '198.51.100.0/24', a port 5060 or '5000-5010', the protocol 17 or 'udp'. `component_order` lists
    component types, where their order or choice is not the usual one. `other_components` is what could not be read.
    """

    header_octets: ClassVar[int]

    def __init__(self, _pkt: bytes = b"", *args: Any, **fields: Any) -> None:
        require_fields(self, fields)
        super().__init__(_pkt, *args, **fields)

    @property
    def direction(self) -> Any:
        """Scapy has a slot of this name, for the way a frame was sniffed, which would hide the field."""
        return self.getfieldval("direction")

    @direction.setter
    def direction(self, value: Any) -> None:
        if value is not None and value is not self.direction:
            self.setfieldval("direction", value)

    def clone_with(self, payload: Any = None, **fields: Any) -> Any:
        clone = super().clone_with(payload, **fields)
        if "direction" in fields:  # Scapy has put our own over the one that was drawn
            clone.fields["direction"] = fields["direction"]
        clone.explicit = 1
        return clone

    def drawn(self) -> dict[str, Any]:
        types = random.sample([each for each in TYPES.values() if each.size is not None], random.randint(1, 3))
        # No octet is above 128, as it may be the length of a prefix.
        octets = [bytes(random.randrange(129) for _ in range(each.size or 0)) for each in types]
        return {each.name: each.form.read(own) for each, own in zip(types, octets, strict=True)}

    def do_dissect(self, s: bytes) -> bytes:
        end = filter_end(s, 0, self.header_octets)
        if end > len(s):
            raise MalformedError("a packet filter runs past the end")
        spare, direction, number, precedence, contents = read_filter(s[:end], self.header_octets)
        self.fields.update(spare=spare, direction=direction, id=number)
        if precedence is not None:
            self.fields["precedence"] = precedence
        self.fields.update(contents.values)
        if contents.unread:
            self.fields["other_components"] = contents.unread
        try:
            is_usual = self._contents() == s[self.header_octets : end]
        except ValueError:
            is_usual = False
        if not is_usual:
            self.fields["component_order"] = contents.types
        self.explicit = 1
        return s[end:]

    def _contents(self) -> bytes:
        order = self.component_order or ()
        names = dict.fromkeys([*(TYPES[code].name for code in order if code in TYPES), *NAMES])
        values = {name: self.getfieldval(name) for name in names}
        present = {name: value for name, value in values.items() if value is not None and value is not False}
        written = [write_component(name, value, _type_among(order, name)) for name, value in present.items()]
        return b"".join([*written, self.other_components])

    def self_build(self) -> bytes:
        header: Any = b""
        for field in self.fields_desc[: self.fields_desc.index(self.fieldtype["length"])]:
            header = field.addfield(self, header, self.getfieldval(field.name))
        contents = self._contents()
        return b"".join([header, int(len(contents) if self.length is None else self.length).to_bytes(1), contents])

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes | None]:
        return b"", s

    def rows(self, first: int) -> Iterator[FieldRow]:
        octets, at = bytes(self), self.header_octets
        yield FieldRow.of("id", "Packet filter", first, 4, 4, self.id)
        yield FieldRow.of("direction", "Direction", first, 2, 2, self.direction, DIRECTIONS[self.direction])
        if "precedence" in self.fieldtype:
            yield FieldRow.of("precedence", "Precedence", first, 8, 8, self.precedence)
        yield FieldRow.of("length", "Length of the contents", first, 8 * at - 8, 8, octets[at - 1])
        contents = read_components(octets[at:])
        for code, (name, value) in zip(contents.types, contents.values.items(), strict=True):
            own = write_component(name, value, code)
            shown = self.fieldtype[name].i2repr(self, value).strip("'")
            yield FieldRow.of_octets(name, TYPES[code].label, first + at, own, "" if value is True else shown)
            at += len(own)
        if contents.unread:
            yield FieldRow.of_octets("other_components", "Octets not understood", first + at, contents.unread)


class PacketFilter(Filter):
    name = "Packet filter"
    header_octets = TFT_FILTER_HEADER
    fields_desc = [
        BitField("spare", 0, 2),
        BitEnumField("direction", 3, 2, DIRECTIONS),
        BitField("id", 0, 4),
        ByteField("precedence", 0),
        ByteField("length", None),
        *COMPONENTS,
    ]


def list_fields(layer: type[Filter]) -> list[Any]:
    """`filter_ids` takes the place of `filters` when the operation deletes filters."""
    return [
        BitFieldLenField("count", None, 4, count_of="filters", adjust=_count_with_ids),
        PacketListField("filters", [], layer),
        FieldListField("filter_ids", [], ByteField("", 0)),
    ]


def _count_with_ids(owner: Any, count: int) -> int:
    count += len(owner.filter_ids)
    if count > 15:
        raise ValueError(f"a {owner.name} lists at most 15 packet filters, not {count}")
    return count


def drawn_list(owner: Any, layer: type[Filter]) -> dict[str, Any]:
    if owner.filters or owner.filter_ids:
        return {}
    if owner.operation == DELETE_FILTERS:
        return {"filter_ids": random.sample(range(16), random.randint(1, 3))}
    return {"filters": some(layer, 2)}


def store_list(owner: Packet, listed: FilterList, layer: type[Filter]) -> None:
    filters = [layer(octets, _parent=owner) for octets in listed.filters]
    owner.fields.update(operation=listed.operation, filters=filters, filter_ids=list(listed.ids))
    if not listed.is_whole:  # else it follows later changes
        owner.fields["count"] = listed.announced
    owner.explicit = 1


def list_rows(owner: Any, first: int, operations: dict[int, str], flag: tuple[str, str]) -> Iterator[FieldRow]:
    """From the octet with the operation, whose number is `first`, to the end of the list."""
    yield FieldRow.of(
        "operation", "Operation", first, 0, 3, owner.operation, operations.get(owner.operation, "reserved")
    )
    yield FieldRow.of(*flag, first, 3, 1, owner.getfieldval(flag[0]))
    count = _count_with_ids(owner, len(owner.filters)) if owner.count is None else owner.count
    yield FieldRow.of("count", "Number of packet filters", first, 4, 4, count)
    at = first + 1
    for each in owner.filters:
        yield from each.rows(at)
        at += len(each)
    for index, number in enumerate(owner.filter_ids):
        yield FieldRow.of("filter_ids", "Packet filter", at + index, 4, 4, number & 15)


class Tft(Filled, Nesting, ShortShow):
    """The value part. `filter_ids` takes the place of `filters` when the operation deletes filters."""

    name = "TFT"
    clause = "TS 24.008 10.5.6.12"
    fields_desc = [
        BitEnumField("operation", 1, 3, OPERATIONS),
        BitField("has_parameters", 0, 1),
        *list_fields(PacketFilter),
        RestField("parameters"),
        Filled.FUZZED,
    ]

    def do_dissect(self, s: bytes) -> bytes:
        listed = read_list(s, TFT_FILTER_HEADER)
        store_list(self, listed, PacketFilter)
        self.fields.update(has_parameters=listed.flag, parameters=listed.rest)
        return b""

    def drawn(self) -> dict[str, Any]:
        return drawn_list(self, PacketFilter)

    def rows(self) -> Iterator[FieldRow]:
        yield from list_rows(self, 3, OPERATIONS, ("has_parameters", "E bit"))
        if self.parameters:
            label = "Parameters" if self.has_parameters and self.count is None else "Octets not understood"
            yield FieldRow.of_octets("parameters", label, 3 + len(self) - len(self.parameters), self.parameters)
