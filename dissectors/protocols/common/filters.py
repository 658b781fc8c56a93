"""Packet filters from the forms that signalling gives them: a TFT, QoS rules, and flow descriptions.

Nothing here raises for bad input: the change has what could be read, and `faults` says what could not.
The results are cached, since one TFT passes several hops.
"""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from ipaddress import ip_interface
from itertools import product
from typing import Any, Final, NamedTuple

from dissectors.model import limits
from dissectors.model.filters import UNREAD, Filter, FilterChange, FilterDirection, FilterOperation, group_text
from scapy_layers.findings import MalformedError
from scapy_layers.nas import filter_lists
from scapy_layers.nas.components import IPV6_WITH_MASK, MATCH_ALL, PROTOCOLS
from scapy_layers.nas.filter_lists import RULE_FILTER_HEADER, RULE_HEADER, TFT_FILTER_HEADER, FilterList

# The codes of a packet filter, and of Flow-Direction (TS 29.212 5.3.65). 0 is a filter from before release 7.
DIRECTIONS: Final[dict[int, FilterDirection]] = {0: "both", 1: "downlink", 2: "uplink", 3: "both"}
_SHARED_OPERATIONS: Final = {
    1: FilterOperation.CREATE,
    2: FilterOperation.DELETE,
    3: FilterOperation.ADD,
    5: FilterOperation.DELETE_FILTERS,
    6: FilterOperation.KEEP,
}
_TFT_OPERATIONS: Final = _SHARED_OPERATIONS | {0: FilterOperation.IGNORE, 4: FilterOperation.REPLACE}
_RULE_OPERATIONS: Final = _SHARED_OPERATIONS | {4: FilterOperation.REPLACE_ALL}


@lru_cache(maxsize=limits.CACHED_MESSAGES)
def read_tft(octets: bytes) -> FilterChange:
    """Of the value part of a TFT or a traffic flow aggregate, in NAS, SM or GTP."""
    try:
        listed = filter_lists.read_list(octets, TFT_FILTER_HEADER)
    except MalformedError as error:
        return FilterChange(FilterOperation.IGNORE, faults=(str(error),))
    operation = _TFT_OPERATIONS.get(listed.operation)
    if operation is FilterOperation.IGNORE:
        return FilterChange(operation)
    faults = list(_list_faults("the TFT", listed, operation, b"" if listed.flag else listed.rest))
    filters = tuple([_filter(each, None, None, faults) for each in listed.filters])
    return FilterChange(operation or FilterOperation.IGNORE, None, filters, _ids(listed), faults=tuple(faults))


@lru_cache(maxsize=limits.CACHED_MESSAGES)
def read_qos_rules(octets: bytes) -> tuple[FilterChange, ...]:
    """Of the value part of the QoS rules IE: a change for each rule, to be applied in this order."""
    changes = []
    at = 0
    try:
        for rule in filter_lists.split_rules(octets):
            changes.append(_rule(rule))
            at += len(rule)
    except MalformedError as error:
        changes.append(FilterChange(FilterOperation.IGNORE, octets[at], faults=(str(error),)))
    return tuple(changes)


def _rule(octets: bytes) -> FilterChange:
    number, listed, precedence, _, qfi, trailing = filter_lists.read_rule(octets)
    operation = _RULE_OPERATIONS.get(listed.operation)
    faults = list(_list_faults(group_text(number), listed, operation, trailing))
    if faults and operation is FilterOperation.CREATE and len(octets) >= RULE_HEADER + 3:
        precedence, qfi = octets[-2], octets[-1] & 63  # a new rule ends in these, whatever became of its list
    filters = tuple([_filter(each, number, precedence, faults) for each in listed.filters])
    operation = operation or FilterOperation.IGNORE
    return FilterChange(operation, number, filters, _ids(listed), qfi, bool(listed.flag), precedence, tuple(faults))


def _ids(listed: FilterList) -> tuple[int, ...]:
    return tuple([octet & 15 for octet in listed.ids])


def _list_faults(name: str, listed: FilterList, operation: FilterOperation | None, surplus: bytes) -> Iterator[str]:
    if operation is None:
        yield f"{name} has the reserved operation {listed.operation}"
    announced = f"{name} announces {listed.announced} packet filter{'s' * (listed.announced != 1)}"
    if not listed.is_whole:
        yield f"{announced}, and holds {len(listed.filters) + len(listed.ids)}"
    elif surplus:
        yield f"{announced}, and has {len(surplus)} octet{'s' * (len(surplus) != 1)} too many"


def _filter(octets: bytes, rule: int | None, precedence: int | None, faults: list[str]) -> Filter:
    """Adds to `faults`."""
    parts = filter_lists.read_filter(octets, TFT_FILTER_HEADER if rule is None else RULE_FILTER_HEADER)
    values, types, unread, fault = parts.contents
    foreign = MATCH_ALL if rule is None else IPV6_WITH_MASK
    if unread:
        values[UNREAD] = unread.hex()
    elif not types:
        fault = "has no component"
    elif foreign in types:
        fault = f"has the component type 0x{foreign:02x}, which is reserved here"
    elif rule is not None and not parts.direction:
        fault = "has the reserved direction 0"
    if fault:
        faults.append(f"filter {parts.id} of {group_text(rule)} {fault}")
    precedence = parts.precedence if rule is None else precedence
    return Filter(parts.id, DIRECTIONS[parts.direction], precedence, tuple(values.items()))


class Flow(NamedTuple):
    """One Flow-Information of Gx, flowInfo of N7, or SDF filter of PFCP.

    `direction` is the Flow-Direction, or in PFCP what the PDR's source interface says (access is uplink). With None,
    'permit out' is downlink and 'permit in' is uplink, as on Rx and before release 9.
    """

    description: str | None  # an IPFilterRule: RFC 6733 4.3.1, TS 29.212 5.4.2
    direction: FilterDirection | None = None
    tos_and_mask: int | None = None
    spi: int | None = None
    flow_label: int | None = None


_END: Final = r"(\S+)(?: (\d[\d,-]*))?"
_DESCRIPTION: Final = re.compile(rf"permit (in|out) (\S+) from {_END} to {_END}")


def read_flows(name: str, flows: Iterable[Flow], precedence: int | None = None, qfi: int | None = None) -> FilterChange:
    """A Gx or N7 rule, or a PDR, that is installed or modified. With no flows it keeps the filters that it has.

    To remove one, use `FilterChange(FilterOperation.DELETE, name)`.
    """
    filters: list[Filter] = []
    faults = []
    for flow in flows:
        try:
            filters += _flow_filters(flow, precedence)
        except ValueError as error:
            faults.append(f"{group_text(name)} has the flow description {flow.description!r}: {error}")
            filters.append(Filter(None, flow.direction or "both", precedence, ((UNREAD, flow.description),)))
    operation = FilterOperation.REPLACE_ALL if filters else FilterOperation.KEEP
    return FilterChange(operation, name, tuple(filters), qfi=qfi, precedence=precedence, faults=tuple(faults))


@lru_cache(maxsize=limits.CACHED_MESSAGES)
def _flow_filters(flow: Flow, precedence: int | None) -> tuple[Filter, ...]:
    """A filter for each pair of ports in the lists. 'out' runs from the remote end to the UE, whatever the direction."""
    extras = [(name, value) for name, value in zip(Flow._fields[2:], flow[2:], strict=True) if value is not None]
    if flow.description is None:
        return (Filter(None, flow.direction or "both", precedence, tuple(extras)),)
    found = _DESCRIPTION.fullmatch(" ".join(flow.description.lower().strip("\0").split()).replace(", ", ","))
    if not found:
        raise ValueError("that is not 'permit in|out PROTOCOL from ADDRESS [PORTS] to ADDRESS [PORTS]'")
    way, protocol, remote, remote_ports, local, local_ports = found.groups()
    if remote == "assigned" or (way == "in" and local != "assigned"):
        remote, remote_ports, local, local_ports = local, local_ports, remote, remote_ports
    direction = flow.direction or ("uplink" if way == "in" else "downlink")
    shared = [
        ("protocol", _protocol(protocol)),
        ("remote_address", _address(remote)),
        ("local_address", _address(local)),
    ]
    lists = _ports(local_ports), _ports(remote_ports)
    if len(lists[0]) * len(lists[1]) > limits.PORT_PAIRS:
        raise ValueError(f"its lists make more than {limits.PORT_PAIRS} pairs of ports")
    filters = []
    for local_port, remote_port in product(*lists):
        named = [*shared, ("local_port", local_port), ("remote_port", remote_port), *extras]
        components = tuple([each for each in named if each[1] is not None])
        filters.append(Filter(None, direction, precedence, components, may_be_reversed=local != "assigned"))
    return tuple(filters)


def _protocol(word: str) -> int | None:
    if word in ("ip", "any"):
        return None
    number = int(word) if word.isdecimal() else PROTOCOLS.get(word, 256)
    if number > 255:
        raise ValueError(f"{word} is no protocol")
    return number


def _address(word: str) -> str | None:
    if word in ("any", "assigned"):
        return None
    try:
        return ip_interface(word.replace("%", " ")).with_prefixlen  # a filter has no zone
    except ValueError:
        raise ValueError(f"{word} is no address") from None


def _ports(words: str | None) -> list[Any]:
    ports: list[int | str] = []
    for word in words.split(",") if words else ():
        ends = word.split("-")
        if len(ends) > 2 or not all(end and int(end) <= 65535 for end in ends):
            raise ValueError(f"{word!r} is no port or range of ports")
        ports.append("-".join(str(int(end)) for end in ends) if len(ends) == 2 else int(word))
    return ports or [None]
