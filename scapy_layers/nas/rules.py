"""QoS rules, TS 24.501 9.11.4.13: which packets take which QoS flow."""

from collections.abc import Iterator
from typing import Any, Final

from scapy.fields import BitEnumField, BitField, ByteField, PacketListField, ShortField
from scapy.volatile import RandNum

from scapy_layers.drawing import Filled, some
from scapy_layers.fields import OffWireField, RestField
from scapy_layers.nas.filter_lists import CREATE, DELETE, RULE_FILTER_HEADER, RULE_HEADER, read_rule, split_rules
from scapy_layers.nas.message import Compound, ShortShow
from scapy_layers.nas.tft import COMPONENTS, DIRECTIONS, Filter, drawn_list, list_fields, list_rows, store_list
from scapy_layers.nesting import Nesting
from scapy_layers.tree import FieldRow

OPERATIONS: Final = {1: "create", 2: "delete", 3: "add filters", 4: "replace filters", 5: "delete filters", 6: "modify"}
_FLOW_FIELDS: Final = ("precedence", "segregation", "qfi")


class RuleFilter(Filter):
    name = "Packet filter"
    header_octets = RULE_FILTER_HEADER
    fields_desc = [
        BitField("spare", 0, 2),
        BitEnumField("direction", 3, 2, DIRECTIONS),
        BitField("id", 1, 4),
        ByteField("length", None),
        *COMPONENTS,
    ]


class _FlowField(OffWireField):
    """Of the last two octets, which a rule may lack. The rule writes them."""

    __slots__ = ["bits"]

    def __init__(self, name: str, default: int, bits: int) -> None:
        super().__init__(name)
        self.default, self.bits = default, bits

    def any2i(self, pkt: Any, x: Any) -> Any:
        if isinstance(x, int) and not 0 <= x < 1 << self.bits:
            raise ValueError(f"{self.name} takes 0 to {(1 << self.bits) - 1}, not {x}")
        return x

    def randval(self) -> Any:
        return RandNum(0, (1 << self.bits) - 1)


class QosRule(Filled, Nesting, ShortShow):
    """`precedence` and `qfi` are None where the rule ends before them. One that deletes has them only if given."""

    name = "QoS rule"
    clause = "TS 24.501 9.11.4.13"
    fields_desc = [
        ByteField("id", 1),
        ShortField("length", None),
        BitEnumField("operation", CREATE, 3, OPERATIONS),
        BitField("default", 0, 1),
        *list_fields(RuleFilter),
        _FlowField("precedence", 255, 8),
        _FlowField("segregation", 0, 2),
        _FlowField("qfi", 1, 6),
        RestField("trailing"),
        Filled.FUZZED,
    ]

    def getfieldval(self, attr: str) -> Any:
        if attr in _FLOW_FIELDS and attr not in self.fields and self.operation == DELETE:
            return None
        return super().getfieldval(attr)

    def getfield_and_val(self, attr: str) -> Any:
        if attr in _FLOW_FIELDS:
            return self.fieldtype[attr], self.getfieldval(attr)
        return super().getfield_and_val(attr)

    def do_dissect(self, s: bytes) -> bytes:
        own = next(split_rules(s))
        rule = read_rule(own)
        self.fields.update(id=rule.id, default=rule.listed.flag)
        store_list(self, rule.listed, RuleFilter)
        self.fields.update(precedence=rule.precedence, segregation=rule.segregation, qfi=rule.qfi)
        if rule.trailing:
            self.fields["trailing"] = rule.trailing
        return s[len(own) :]

    def drawn(self) -> dict[str, Any]:
        return drawn_list(self, RuleFilter)

    def _flow_octets(self) -> bytes:
        if self.qfi is None:
            return b"" if self.precedence is None else bytes([int(self.precedence)])
        precedence = 255 if self.precedence is None else int(self.precedence)
        return bytes([precedence, int(self.segregation or 0) << 6 | int(self.qfi)])

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        end = len(pkt) - len(self.trailing)
        body = pkt[RULE_HEADER:end] + self._flow_octets() + pkt[end:]
        return (pkt[:1] + len(body).to_bytes(2) if self.length is None else pkt[:RULE_HEADER]) + body + pay

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes | None]:
        return b"", s

    def rows(self) -> Iterator[FieldRow]:
        octets, first = bytes(self), 4
        yield FieldRow.of("id", "QoS rule", first, 0, 8, self.id)
        yield FieldRow.of("length", "Length", first, 8, 16, int.from_bytes(octets[1:RULE_HEADER]))
        yield from list_rows(self, first + RULE_HEADER, OPERATIONS, ("default", "Default rule"))
        end = first + len(octets) - len(self.trailing)
        if self.precedence is not None:
            yield FieldRow.of("precedence", "Rule precedence", end - len(self._flow_octets()), 0, 8, self.precedence)
        if self.qfi is not None:
            yield FieldRow.of("segregation", "Segregation", end - 1, 1, 1, (self.segregation or 0) & 1)
            yield FieldRow.of("qfi", "QFI", end - 1, 2, 6, self.qfi)
        if self.trailing:
            yield FieldRow.of_octets("trailing", "Octets not understood", end, self.trailing)


class QosRules(Compound):
    name = "QoS rules"
    clause = QosRule.clause
    fields_desc = [PacketListField("rules", [], QosRule), Filled.FUZZED]

    def drawn(self) -> dict[str, Any]:
        return {"rules": some(QosRule)}
