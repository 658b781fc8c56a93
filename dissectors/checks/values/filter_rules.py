"""The checks that a UE makes on the filters that the network gives it.

They are for the network's commands. What a UE asks for follows other rules: its filters all have the id 0, for one.
What the specifications have the UE accept in silence, such as deleting a filter that it lacks, is no fault here.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Final

from dissectors.model import limits
from dissectors.model.filters import (
    Filter,
    FilterChange,
    FilterOperation,
    Filters,
    GroupName,
    applied,
    group_named,
    group_text,
)
from dissectors.model.patterns import Masked
from dissectors.model.values import Kind

Breach = tuple[str, str]  # the text, which names the filter, and the clause

TFT_SET_UP: Final = "TS 24.301 6.4.2.4"
TFT_MODIFICATION: Final = "TS 24.301 6.4.3.4"
RULES_SET_UP: Final = "TS 24.501 6.4.1.3"
RULES_MODIFICATION: Final = "TS 24.501 6.3.2.4"

_LISTS_NOTHING: Final = (FilterOperation.DELETE, FilterOperation.KEEP)
_WITHOUT_PORTS: Final = frozenset({1, 2, 47, 51, 58})  # ICMP, IGMP, GRE, AH, ICMPv6
_WITHOUT_SPI: Final = frozenset({1, 2, 6, 47, 58, 132})  # UDP may carry ESP
_IP_ETHERTYPES: Final = (None, 0x0800, 0x86DD)
_IPV6_LINK_LOCAL: Final = Masked.of_address("fe80::/10")
_NOT_UNICAST: Final = tuple(map(Masked.of_address, ("224.0.0.0/4", "255.255.255.255", "ff00::/8")))


class Futility(str):
    """The text for a filter that is well formed, and can match none of the UE's packets."""


def tft_faults(
    change: FilterChange,
    held: Filters,
    kind: Kind | None,
    ue_addresses: Sequence[str] = (),
    *,
    is_set_up: bool,
    neighbours: Iterable[tuple[int, Filter]] = (),
) -> Iterator[Breach]:
    """Of the TFT in a request that sets a bearer up, or modifies it.

    `held` is what the UE had for the bearer before; it is empty where the capture does not show that.
    `neighbours` are the filters of the other bearers of the PDN connection, each with its bearer's id.
    """
    texts = [*_list_faults(change), *_tft_faults(change, held, kind, is_set_up, neighbours)]
    for text in (*texts, *_unmatchable(change, ue_addresses)):
        yield text, TFT_SET_UP if is_set_up else TFT_MODIFICATION


def rule_faults(
    changes: Sequence[FilterChange],
    held: Filters,
    ue_addresses: Sequence[str] = (),
    *,
    is_set_up: bool,
    is_all_known: bool = False,
) -> Iterator[tuple[FilterChange | None, str, str]]:
    """Of all QoS rules in one Establishment Accept or Modification Command: the rule at fault, a text and the clause.

    `held` is what the UE had for the whole session before. `is_all_known` says that it lacks no rule: the set-up and
    every command since were read. The rule is None for a fault of the whole IE.
    """
    clause = RULES_SET_UP if is_set_up else RULES_MODIFICATION
    held = () if is_set_up else held
    for change in changes:
        texts = [*_list_faults(change), *_rule_faults(change, held, is_set_up, is_all_known)]
        yield from ((change, text, clause) for text in (*texts, *_unmatchable(change, ue_addresses)))
        held = applied(held, change)
    if is_set_up and not any(change.is_default or change.faults for change in changes):
        yield None, "none of the QoS rules is the default rule", clause
    later: set[GroupName] = set()
    for change in reversed(changes):  # only the outcome counts: one command may swap two precedences
        own = None if change.group in later or change.precedence is None else group_named(held, change.group)
        later.add(change.group)
        for other in held:
            if own and other.name not in later and other.precedence == own.precedence:
                names = f"{group_text(own.name)} and {group_text(other.name)}"
                yield change, f"{names} both have precedence {own.precedence}", clause


def lone_faults(changes: Sequence[FilterChange], is_from_ue: bool) -> Iterator[Breach]:
    """Of a TFT, or of QoS rules, about whose bearer nothing is known."""
    tfts = [change for change in changes if change.group is None]
    rules = [change for change in changes if change.group is not None]
    if is_from_ue:
        for change in changes:
            clause = "TS 24.008 10.5.6.12" if change.group is None else "TS 24.501 9.11.4.13"
            yield from ((text, clause) for text in (*change.faults, *_unmatchable(change, ())))
        return
    for change in tfts:
        yield from tft_faults(change, (), None, is_set_up=False)
    for _, text, clause in rule_faults(rules, (), is_set_up=False):
        yield text, clause


def _named(each: Filter, group: GroupName) -> str:
    return f"filter {each.id}{'' if group is None else f' of {group_text(group)}'} ({each.text()})"


def _list_faults(change: FilterChange) -> Iterator[str]:
    """The syntactical errors, which are the same for a TFT and a QoS rule."""
    yield from change.faults
    name, operation = group_text(change.group), change.operation
    may_be_empty = change.is_default and operation in (FilterOperation.CREATE, FilterOperation.REPLACE_ALL)
    if operation in _LISTS_NOTHING:
        if change.filters:
            yield f"{name} lists packet filters, though its operation is '{operation}'"
    elif not (change.filters or change.ids or change.faults or may_be_empty or operation is FilterOperation.IGNORE):
        # The default rule of an unstructured session has no filter.
        yield f"{name} lists no packet filter, though its operation is '{operation}'"
    for number, count in Counter(each.id for each in change.filters).items() if len(change.filters) > 1 else ():
        if count > 1:
            yield f"{count} filters of {name} have the id {number}"


def _tft_faults(
    change: FilterChange, held: Filters, kind: Kind | None, is_set_up: bool, neighbours: Iterable[tuple[int, Filter]]
) -> Iterator[str]:
    operation = change.operation
    if is_set_up and operation is not FilterOperation.CREATE and not change.faults:
        yield f"the TFT of a new bearer has the operation '{operation}', not 'create'"
        return
    if operation in (*_LISTS_NOTHING, FilterOperation.IGNORE):
        if operation is FilterOperation.DELETE and kind == "dedicated":
            yield "the TFT of a dedicated bearer is deleted"
        return
    (after,) = [group for group in applied(held, change) if group.name is None]
    if kind == "dedicated" and after.is_whole and not change.faults:
        if not after.filters and change.ids:
            yield "the last filter of a dedicated bearer is deleted"
        elif after.filters and all(each.direction == "downlink" for each in after.filters):
            names = ", ".join(_named(each, None) for each in after.filters)
            yield f"a dedicated bearer needs a filter for the uplink, and this one has only {names}"
    taken = {each.precedence: f"filter {each.id} of bearer {bearer}" for bearer, each in neighbours}
    for each in after.filters:  # the new ones are last
        if each.precedence in taken and each in change.filters:
            yield f"{_named(each, None)} has precedence {each.precedence}, as has {taken[each.precedence]}"
        taken.setdefault(each.precedence, f"filter {each.id}")


def _rule_faults(change: FilterChange, held: Filters, is_set_up: bool, is_all_known: bool) -> Iterator[str]:
    operation, name, old = change.operation, group_text(change.group), group_named(held, change.group)
    if operation is FilterOperation.IGNORE:
        return
    if is_set_up and operation is not FilterOperation.CREATE:
        yield f"{name} of a new session has the operation '{operation}', not 'create'"
        return
    if operation is FilterOperation.DELETE:
        if old and old.is_default:
            yield f"{name} is deleted, and it is the default rule"
        return
    if change.group == 0:
        yield "a QoS rule has the id 0"
    if change.qfi == 0 or (change.qfi is None and operation is FilterOperation.CREATE and not change.faults):
        yield f"{name} names no QoS flow"
    if operation is FilterOperation.CREATE:
        default = next((group for group in held if group.is_default), None)
        if old and (is_set_up or old.is_default or change.is_default):
            yield f"{name} is created, and exists already"
        elif default and change.is_default:
            yield f"{name} is a second default rule, beside {group_text(default.name)}"
    elif old and old.is_default != change.is_default:
        yield f"{name} is {'' if old.is_default else 'not '}the default rule, and its DQR bit says the opposite"
    elif not old and is_all_known:
        yield f"{name} is modified, and does not exist"
    after = group_named(applied(held, change), change.group)
    if after and after.is_whole and change.ids and not after.filters:
        yield f"the last filter of {name} is deleted"
    for each in change.filters:
        if not each.get("match_all"):
            continue
        if len(each.components) > 1:
            yield f"{_named(each, change.group)} has other components beside match-all"
        elif not change.is_default:
            yield f"{_named(each, change.group)} is a match-all filter, which only the default rule may have"
        elif operation is FilterOperation.ADD and old and any(other.get("match_all") for other in old.filters):
            yield f"{_named(each, change.group)} is a second match-all filter"


def _unmatchable(change: FilterChange, ue_addresses: Sequence[str]) -> Iterator[str]:
    """One text for each reason, as a call's filters tend to share their fault."""
    by_reason: dict[str, list[Filter]] = {}
    for each in change.filters:
        if conflict := _conflict(each):
            by_reason.setdefault(f"no packet: {conflict}", []).append(each)
        elif reason := _foreign_address(each, ue_addresses):
            by_reason.setdefault(f"none of the UE's packets: {reason}", []).append(each)
    for reason, (first, *others) in by_reason.items():
        ids = ", ".join(str(each.id) for each in others)
        likewise = f"; likewise filter{'s' * (len(others) > 1)} {ids}" if others else ""
        yield Futility(f"{_named(first, change.group)} can match {reason}{likewise}")


def can_match_nothing(each: Filter, ue_addresses: Sequence[str]) -> bool:
    each = each.facing(ue_addresses)
    return bool(_conflict(each) or _foreign_address(each, ue_addresses))


@lru_cache(maxsize=limits.CACHED_MESSAGES)
def _conflict(each: Filter) -> str | None:
    pattern = each.pattern
    sizes = {address.size for address in (pattern.local_address, pattern.remote_address) if address}
    ports = [ends for ends in (pattern.local_ports, pattern.remote_ports) if ends]
    if len(sizes) > 1:
        return "one address is IPv4 and the other IPv6"
    if any(first > last for first, last in ports):
        return "a range of ports ends before it starts"
    if ports and pattern.protocol in _WITHOUT_PORTS:
        return f"protocol {pattern.protocol} has no ports"
    if pattern.spi is not None and pattern.protocol in _WITHOUT_SPI:
        return f"protocol {pattern.protocol} has no security parameter index"
    if pattern.flow_label is not None and sizes == {4}:
        return "IPv4 has no flow label"
    if each.get("ethertype") not in _IP_ETHERTYPES and any(part is not None for part in pattern[:-1]):
        return "its Ethertype is not that of IP"
    return None


def _foreign_address(each: Filter, ue_addresses: Sequence[str]) -> str | None:
    """Only an address of the filter's own IP version counts: the UE may have one of the other that we do not know."""
    local, remote = each.pattern.local_address, each.pattern.remote_address
    size = local.size if local else remote.size if remote else None
    own = {text: address for text in ue_addresses if (address := Masked.of_ue(text)).size == size}
    if not own or (local and any(map(local.overlaps, (*own.values(), *_NOT_UNICAST, _IPV6_LINK_LOCAL)))):
        return None
    for text, address in own.items():
        if remote and address.holds(remote):
            return f"its addresses are swapped, for the UE's own {text} is the remote one"
    return f"its local address is not the UE's {' or '.join(own)}" if local else None
