"""QoS rules, TS 24.501 9.11.4.13: which packets take which QoS flow."""

from collections.abc import Iterator
from typing import Any, Final

from scapy.fields import (
    BitEnumField,
    BitField,
    BitFieldLenField,
    ByteField,
    ConditionalField,
    FieldListField,
    PacketListField,
    ShortField,
)
from scapy.packet import Packet

from scapy_layers.findings import MalformedError
from scapy_layers.nas.message import Compound
from scapy_layers.nas.tft import COMPONENTS, DIRECTIONS, MATCH_ALL, Filter, count_with_ids, listed_count

CREATE: Final = 1
DELETE: Final = 2
OPERATIONS: Final = {1: "create", 2: "delete", 3: "add filters", 4: "replace filters", 5: "delete filters", 6: "modify"}


class RuleFilter(Filter):
    name = "Packet filter"
    header_octets = 2
    fields_desc = [
        BitField("spare", 0, 2),
        BitEnumField("direction", 3, 2, DIRECTIONS),
        BitField("id", 1, 4),
        ByteField("length", None),
        MATCH_ALL,
        *COMPONENTS,
    ]


def _names_a_flow(rule: Any) -> bool:
    return bool(rule.operation != DELETE)


class QosRule(Packet):
    name = "QoS rule"
    fields_desc = [
        ByteField("id", 1),
        ShortField("length", None),
        BitEnumField("operation", CREATE, 3, OPERATIONS),
        BitField("default", 0, 1),
        BitFieldLenField("count", None, 4, count_of="filters", adjust=count_with_ids),
        PacketListField("filters", [], RuleFilter, count_from=lambda rule: listed_count(rule, deleting=False)),
        FieldListField("filter_ids", [], ByteField("", 0), count_from=lambda rule: listed_count(rule, deleting=True)),
        ConditionalField(ByteField("precedence", 255), _names_a_flow),
        ConditionalField(BitField("segregation", 0, 2), _names_a_flow),
        ConditionalField(BitField("qfi", 1, 6), _names_a_flow),
    ]

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        return (pkt if self.length is not None else pkt[:1] + (len(pkt) - 3).to_bytes(2) + pkt[3:]) + pay

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes | None]:
        return b"", s


class QosRules(Compound):
    name = "QoS rules"
    clause = "TS 24.501 9.11.4.13"
    fields_desc = [PacketListField("rules", [], QosRule)]


def created_flows(rules: bytes) -> Iterator[tuple[int, bool]]:
    """The QFI of each new rule, and whether it is the default rule. The filters are skipped, valid or not."""
    at = 0
    while at < len(rules):
        start, at = at + 3, at + 3 + int.from_bytes(rules[at + 1 : at + 3])
        if not start < at <= len(rules):
            raise MalformedError("a QoS rule runs past the end of its IE")
        if rules[start] >> 5 == CREATE and at - start >= 3:
            yield rules[at - 1] & 63, bool(rules[start] & 0x10)
