"""Packet filters, whichever interface gave them, and the operations on them. Local is the UE's side.

A holder keeps `Filters`: groups of filters. A message gives a `FilterChange` for each group that it touches, and
`applied()` gives what is held after it. `listed()` is what a report shows, and `unmatched()` compares two holders.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import Any, Final, Literal, NamedTuple

from dissectors.model.patterns import Masked, Pattern, is_covered

FilterDirection = Literal["uplink", "downlink", "both"]
GroupName = int | str | None  # None for a TFT, the id of a QoS rule, the name of a Gx or N7 rule or of a PDR

UNREAD: Final = "other_components"  # the hex of components that could not be read
_PROTOCOLS: Final = {1: "ICMP", 6: "TCP", 17: "UDP", 47: "GRE", 50: "ESP", 51: "AH", 58: "ICMPv6", 132: "SCTP"}
_ARROWS: Final = {"uplink": "->", "downlink": "<-", "both": "<->"}
_OTHER_END: Final = {
    "local_address": "remote_address",
    "remote_address": "local_address",
    "local_port": "remote_port",
    "remote_port": "local_port",
}
_DETAILS: Final = {
    "spi": "SPI {:#x}",
    "flow_label": "flow label {:#x}",
    "destination_mac": "to MAC {}",
    "source_mac": "from MAC {}",
    "c_tag_vid": "C-VLAN {}",
    "s_tag_vid": "S-VLAN {}",
    "c_tag_pcp_dei": "C-TAG PCP/DEI {:#x}",
    "s_tag_pcp_dei": "S-TAG PCP/DEI {:#x}",
    "extended_c_tag_pcp_dei": "extended C-TAG PCP/DEI {:#x}",
    "extended_s_tag_pcp_dei": "extended S-TAG PCP/DEI {:#x}",
    "ethertype": "Ethertype {:#06x}",
    "rtp_media": "RTP media {}",
    UNREAD: "not understood: {}",
}


@dataclass(frozen=True)
class Filter:
    """`components` are (name, value) pairs as signalled, named and written as in the `PacketFilter` layer.

    A filter of a QoS rule has the rule's precedence. One from a flow description has no id.
    """

    id: int | None
    direction: FilterDirection
    precedence: int | None
    components: tuple[tuple[str, Any], ...] = ()
    may_be_reversed: bool = False  # a flow description that does not say which end is the UE; see `facing`

    def get(self, name: str) -> Any:
        return next((value for key, value in self.components if key == name), None)

    def to_dict(self) -> dict[str, Any]:
        values = {"id": self.id, "direction": self.direction, "precedence": self.precedence, **dict(self.components)}
        if "tos_and_mask" in values:
            values["tos"], values["tos_mask"] = divmod(values.pop("tos_and_mask"), 256)
        return values

    def text(self) -> str:
        """Such as 'uplink UDP UE:50056 -> 198.51.100.7:31226'. The local end is always on the left."""
        values = dict(self.components)
        words: list[str] = ["both ways" if self.direction == "both" else self.direction]
        if "protocol" in values:
            words.append(_PROTOCOLS.get(values["protocol"]) or f"protocol {values['protocol']}")
        if values.keys() & _OTHER_END.keys():
            local = _end_text(values.get("local_address", "UE"), values.get("local_port"))
            remote = _end_text(values.get("remote_address", "any"), values.get("remote_port"))
            words += [local, _ARROWS[self.direction], remote]
        details = [form.format(values[name]) for name, form in _DETAILS.items() if name in values]
        if "tos_and_mask" in values:
            details.insert(0, "TOS {:#04x}/{:#04x}".format(*divmod(values["tos_and_mask"], 256)))
        if len(words) == 1 and not details:
            details = ["all packets"]
        return ", ".join([" ".join(words), *details])

    @cached_property
    def pattern(self) -> Pattern:
        """The components as numbers."""
        return Pattern.of(dict(self.components))

    def meaning(self, ue_addresses: Iterable[str] = ()) -> frozenset[tuple[str, Pattern]]:
        """A (direction, pattern) for each way. It is free of id, precedence, order and ways of saying "any".

        A local address that holds one of `ue_addresses` says nothing, and gateways leave it out for older UEs.
        """
        ue_addresses = tuple(ue_addresses)
        pattern = self.facing(ue_addresses).pattern.normalised(map(Masked.of_ue, ue_addresses))
        return frozenset((way, pattern) for way in ("uplink", "downlink") if self.direction in (way, "both"))

    def matches(
        self,
        direction: str,
        source: bytes,
        destination: bytes,
        protocol: int,
        source_port: int | None = None,
        destination_port: int | None = None,
        spi: int | None = None,
        tos: int = 0,
        flow_label: int | None = None,
    ) -> bool:
        """Whether a user's IP packet fits. Addresses are 4 or 16 octets, and None is what the packet lacks.

        Where `pattern.others` holds Ethernet, RTP or unread components, the answer is no: ask `is_about_ip` first.
        """
        if self.direction not in (direction, "both"):
            return False
        if direction == "downlink":
            source, destination, source_port, destination_port = destination, source, destination_port, source_port
        return self.pattern.fits(source, destination, protocol, source_port, destination_port, spi, tos, flow_label)

    @property
    def is_about_ip(self) -> bool:
        """Whether `matches` can judge every component."""
        return not self.pattern.others

    def reversed(self) -> "Filter":
        return replace(self, components=tuple((_OTHER_END.get(name, name), value) for name, value in self.components))

    def facing(self, ue_addresses: Iterable[str]) -> "Filter":
        """With the UE at the local end. Some cores write flow descriptions from the UE's side, against TS 29.212 5.4.2."""
        if not self.may_be_reversed:
            return self
        own = [Masked.of_ue(address) for address in ue_addresses]
        local, remote = self.pattern.local_address, self.pattern.remote_address
        if local and local.mask and any(map(local.overlaps, own)):
            return replace(self, may_be_reversed=False)
        if remote and any(address.holds(remote) for address in own):
            return replace(self.reversed(), may_be_reversed=False)
        return self


def _end_text(address: str, port: object) -> str:
    address = address.removesuffix("/128" if ":" in address else "/32")
    return address if port is None else f"[{address}]:{port}" if ":" in address else f"{address}:{port}"


class FilterOperation(StrEnum):
    CREATE = "create"  # states the whole group, in place of any of that name
    DELETE = "delete"
    ADD = "add filters"
    REPLACE = "replace filters"  # those with the same ids: of a TFT
    REPLACE_ALL = "replace all filters"  # of a rule, which keeps what the change leaves out
    DELETE_FILTERS = "delete filters"
    KEEP = "keep filters"  # a rule may still get another precedence or QFI
    IGNORE = "ignore"  # "ignore this IE", or octets that give no operation


@dataclass(frozen=True, slots=True)
class FilterChange:
    """One operation on one group of filters. None is what it does not state."""

    operation: FilterOperation
    group: GroupName = None
    filters: tuple[Filter, ...] = ()
    ids: tuple[int, ...] = ()  # of the filters to delete
    qfi: int | None = None
    is_default: bool = False  # the default QoS rule
    precedence: int | None = None
    faults: tuple[str, ...] = ()  # what is wrong with the coding; the other fields have what could be read

    def text(self) -> str:
        """Such as 'create QoS rule 2 (QFI 2): uplink UDP; downlink UDP'."""
        name = group_text(self.group) + ("" if self.qfi is None else f" (QFI {self.qfi})")
        head = f"{self.operation} {'of ' * self.operation.endswith('filters')}{name}"
        items = "; ".join(each.text() for each in self.filters) or ", ".join(map(str, self.ids))
        return f"{head}: {items}" if items else head


def group_text(name: GroupName) -> str:
    return "the TFT" if name is None else f"QoS rule {name}" if isinstance(name, int) else f"rule {name}"


class FilterGroup(NamedTuple):
    name: GroupName
    filters: tuple[Filter, ...] = ()
    qfi: int | None = None
    is_default: bool = False
    precedence: int | None = None
    is_whole: bool = True  # False where only changes to it were seen, so that it may have more filters


Filters = tuple[FilterGroup, ...]  # of a bearer; or in 5GS of a session, since a rule can move to another flow


def group_named(held: Filters, name: GroupName) -> FilterGroup | None:
    for group in held:
        if group.name == name:
            return group
    return None


def applied(held: Filters, change: FilterChange) -> Filters:
    """What is held once the change is accepted. It is as lenient as a UE: a new filter ousts one with its id."""
    operation, old = change.operation, group_named(held, change.group)
    if operation is FilterOperation.IGNORE or (operation is FilterOperation.KEEP and not old and change.qfi is None):
        return held
    if operation is FilterOperation.DELETE:
        return tuple(group for group in held if group is not old)
    states_all = operation in (FilterOperation.CREATE, FilterOperation.REPLACE_ALL)
    before = FilterGroup(change.group, is_default=change.is_default, is_whole=False)
    if old and operation is not FilterOperation.CREATE:
        before = old
    filters = change.filters if states_all else _merged(before.filters, change)
    precedence = before.precedence if change.precedence is None else change.precedence
    if precedence is not None:
        filters = tuple(f if f.precedence == precedence else replace(f, precedence=precedence) for f in filters)
    qfi = before.qfi if change.qfi is None else change.qfi
    new = FilterGroup(change.group, filters, qfi, before.is_default, precedence, states_all or before.is_whole)
    return tuple(new if group is old else group for group in held) if old else (*held, new)


def _merged(filters: tuple[Filter, ...], change: FilterChange) -> tuple[Filter, ...]:
    if change.operation is FilterOperation.KEEP:
        return filters
    gone = {*change.ids, *(each.id for each in change.filters)} - {None}
    return (*(each for each in filters if each.id not in gone), *change.filters)


def listed(held: Filters, qfi: int | None = None) -> list[Filter]:
    """By precedence, then as signalled. With `qfi`, only those of that flow's rules."""
    filters = [each for group in held if qfi in (None, group.qfi) for each in group.filters]
    return sorted(filters, key=lambda each: (each.precedence is None, each.precedence or 0))


def unmatched(filters: Sequence[Filter], others: Sequence[Filter], ue_addresses: Sequence[str] = ()) -> list[Filter]:
    """Those of `filters` that take packets which `others` do not. Two holders agree if it is empty both ways round.

    Unlike a comparison of `meaning()`, it sees that ports 5000 and 5001 are the range 5000-5001. A flow description in
    which neither end is known as the UE counts either way round.
    """

    def readings(each: Filter) -> list[frozenset[tuple[str, Pattern]]]:
        each = each.facing(ue_addresses)
        return [one.meaning(ue_addresses) for one in ([each, each.reversed()] if each.may_be_reversed else [each])]

    theirs = {atom for each in others for meaning in readings(each) for atom in meaning}

    def is_taken(atom: tuple[str, Pattern]) -> bool:
        return atom in theirs or is_covered(atom[1], [pattern for way, pattern in theirs if way == atom[0]])

    return [each for each in filters if not any(all(map(is_taken, meaning)) for meaning in readings(each))]
