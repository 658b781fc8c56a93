"""Takes a TFT (TS 24.008 10.5.6.12) or QoS rules (TS 24.501 9.11.4.13) apart, for the layers and the walker alike.

Filters differ for each call, so no cache spares the walker this work, and it is done without Scapy.
"""

from collections.abc import Iterator
from typing import Final, NamedTuple

from scapy_layers.findings import MalformedError
from scapy_layers.nas.components import Contents, read_components

CREATE: Final = 1
DELETE: Final = 2
DELETE_FILTERS: Final = 5
TFT_FILTER_HEADER: Final = 3  # direction and id, precedence, length
RULE_FILTER_HEADER: Final = 2  # direction and id, length
RULE_HEADER: Final = 3  # id, length


class FilterParts(NamedTuple):
    spare: int
    direction: int
    id: int
    precedence: int | None  # in 5GS the rule has it
    contents: Contents


class FilterList(NamedTuple):
    """The octet with the operation, and the list that follows it: a TFT, or the middle of a QoS rule."""

    operation: int
    flag: int  # a TFT's E bit, or a rule's DQR bit
    announced: int
    filters: list[bytes]
    ids: bytes  # in place of filters, where the operation deletes some
    rest: bytes

    @property
    def is_whole(self) -> bool:
        return self.announced == len(self.filters) + len(self.ids)


class RuleParts(NamedTuple):
    id: int
    listed: FilterList
    precedence: int | None
    segregation: int | None
    qfi: int | None
    trailing: bytes


def filter_end(octets: bytes, at: int, header: int) -> int:
    """Where the filter that starts at `at` ends. That may be past the octets."""
    start = at + header
    return start + octets[start - 1] if start <= len(octets) else start


def read_filter(octets: bytes, header: int) -> FilterParts:
    first, precedence = octets[0], octets[1] if header == TFT_FILTER_HEADER else None
    return FilterParts(first >> 6, first >> 4 & 3, first & 15, precedence, read_components(octets[header:]))


def read_list(octets: bytes, header: int) -> FilterList:
    if not octets:
        raise MalformedError(f"{'the TFT' if header == TFT_FILTER_HEADER else 'a QoS rule'} is empty")
    operation, flag, count = octets[0] >> 5, octets[0] >> 4 & 1, octets[0] & 15
    if operation == DELETE_FILTERS:
        return FilterList(operation, flag, count, [], octets[1 : 1 + count], octets[1 + count :])
    filters: list[bytes] = []
    at = 1
    while len(filters) < count and (end := filter_end(octets, at, header)) <= len(octets):
        filters.append(octets[at:end])
        at = end
    return FilterList(operation, flag, count, filters, b"", octets[at:])


def split_rules(octets: bytes) -> Iterator[bytes]:
    at = 0
    while at < len(octets):
        start, at = at, at + RULE_HEADER + int.from_bytes(octets[at + 1 : at + RULE_HEADER])
        if at > len(octets):
            raise MalformedError("a QoS rule runs past the end of its IE")
        yield octets[start:at]


def read_rule(octets: bytes) -> RuleParts:
    """The precedence and the QFI are there if the rule's length leaves room, whatever the operation."""
    listed = read_list(octets[RULE_HEADER:], RULE_FILTER_HEADER)
    if not listed.is_whole or not listed.rest:
        return RuleParts(octets[0], listed, None, None, None, listed.rest)
    segregation, qfi = divmod(listed.rest[1], 64) if len(listed.rest) > 1 else (None, None)
    return RuleParts(octets[0], listed, listed.rest[0], segregation, qfi, listed.rest[2:])
