"""What differs between two baselines, in lines for people."""

import json
import re
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from difflib import SequenceMatcher
from itertools import zip_longest
from typing import Any, Final, NamedTuple, TypeVar

from dissectors.model.values import Qos
from dissectors.model.words import PROTOCOL_LABELS, qos_text, term
from dissectors.output.text import abridged
from dissectors.regression.baseline import Baseline, StoredBearer, StoredSubscriber, Values
from dissectors.regression.coverage import Coverage
from dissectors.regression.narrowing import comparable, finding_changes, narrowed
from scapy_layers.identities import apn_network_identifier
from scapy_layers.rates import RATE_LABELS, format_rate

T = TypeVar("T")

_NAMED: Final = 2
_ANONYMIZED: Final = re.compile(r"(subscriber|node|address)-\d+")
_LABELS: Final = {**RATE_LABELS, "qci": "QCI", "arp": "ARP"}


class Difference(NamedTuple):
    subscriber: str | None
    text: str


def _pairs(old: Sequence[T], new: Sequence[T], *keys: Callable[[T], Hashable]) -> list[tuple[T | None, T | None]]:
    """Pair items by each key in turn, in their order. A key of None pairs nothing."""
    partners: dict[int, int] = {}
    for key in keys:
        free: dict[Hashable, deque[int]] = defaultdict(deque)
        taken = set(partners.values())
        for index, item in enumerate(new):
            if index not in taken:
                free[key(item)].append(index)
        for index, item in enumerate(old):
            if index not in partners and (wanted := key(item)) is not None and free[wanted]:
                partners[index] = free[wanted].popleft()
    taken = set(partners.values())
    paired = [(item, new[partners[index]] if index in partners else None) for index, item in enumerate(old)]
    return [*paired, *((None, item) for index, item in enumerate(new) if index not in taken)]


def _role(bearer: StoredBearer) -> tuple[str, ...]:
    return bearer.system, bearer.kind or "", apn_network_identifier(bearer.apn or "")


def _content(bearer: StoredBearer) -> str:
    """Only what every format has alike."""
    own = {name: value for name, value in bearer.qos.items() if "ambr" not in name}
    return json.dumps([_role(bearer), bearer.state, own, bearer.signalled], sort_keys=True)


def _flat(qos: Values, prefix: str = "") -> dict[str, str]:
    """Each value in words, under a label that no other has."""
    flat: dict[str, str] = {}
    for name, value in qos.items():
        label = _LABELS.get(name, name.replace("_", " "))
        if not isinstance(value, dict):
            flat[prefix + label] = _shown(name, value)
        elif name == "profile":  # beside an EPS QoS, it has rates of its own
            for key, each in value.items():
                flat |= _flat({key: each}, f"{prefix}profile " if key in RATE_LABELS else prefix)
        else:
            flat |= _flat(value, f"{prefix}{label} ")
    return flat


def _shown(name: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return format_rate(value) if name in RATE_LABELS and isinstance(value, int) and value >= 0 else str(value)


def _join_equal_rates(prefix: str, *flats: dict[str, str]) -> None:
    """Where each has its MBR for a GBR, the four rates become one pair."""
    labels = [prefix + RATE_LABELS[name] for name in ("mbr_dl", "mbr_ul", "gbr_dl", "gbr_ul")]
    rates = [[flat.get(label, "absent") for label in labels] for flat in flats]
    if all(own[:2] == own[2:] for own in rates):
        for flat, (down, up, *_) in zip(flats, rates, strict=True):
            if [flat.pop(label) for label in labels if label in flat]:
                is_one_unit = " " in up and down.endswith(up[up.index(" ") :])
                flat[f"{prefix}MBR=GBR (DL/UL)"] = f"{down.split()[0] if is_one_unit else down}/{up}"


def _changes(old: Values, new: Values, is_same_run: bool) -> list[str]:
    before, after = _flat(old), _flat(new)
    for prefix in ("", "mapped ", "profile "):
        _join_equal_rates(prefix, before, after)
    return [
        f"{name} {before.get(name, 'absent')} -> {after.get(name, 'absent')}"
        for name in before | after
        if before.get(name) != after.get(name) and (is_same_run or name != "mapped id")
    ]


def _signalled_changes(old: list[Values], new: list[Values], is_same_run: bool) -> Iterator[str]:
    first, second = ([json.dumps(qos, sort_keys=True) for qos in said] for said in (old, new))
    for tag, old_start, old_end, new_start, new_end in SequenceMatcher(None, first, second, False).get_opcodes():
        for before, after in zip_longest(old[old_start:old_end], new[new_start:new_end]) if tag != "equal" else ():
            if before is None or after is None:
                when = "no longer" if after is None else "newly"
                yield f"{qos_text(Qos.from_dict(before or after))}: {when} signalled"
            else:
                yield from _changes(before, after, is_same_run)


def _filter_text(values: Values, is_same_run: bool) -> str:
    """Another run of a test has other ids, addresses and ports."""
    left_out = ("direction",) if is_same_run else ("direction", "id", "precedence")
    words = [
        name.replace("_", " ") + f" {value}" * (is_same_run or name == "protocol")
        for name, value in sorted(values.items())
        if value is not None and name not in left_out
    ]
    return f"{values.get('direction')} filter ({', '.join(words)})"


def _rule_text(values: Values, is_same_run: bool) -> str:
    qos = qos_text(Qos.from_dict(values["qos"])) or "predefined"
    name = _ANONYMIZED.sub(r"\1", str(values.get("name")))  # their numbers depend on what else is hidden
    return f"rule {name} ({qos})" if is_same_run else f"rule ({qos})"


def _list_changes(
    old: list[Values], new: list[Values], text: Callable[[Values, bool], str], is_same_run: bool
) -> list[str]:
    before, after = (Counter(text(each, is_same_run) for each in items) for items in (old, new))
    return [*(f"{each} is gone" for each in before - after), *(f"new {each}" for each in after - before)]


def _bearer_changes(old: StoredBearer, new: StoredBearer, covers: Coverage, is_same_run: bool) -> Iterator[str]:
    for name in (
        "state",
        "access",
        "session_type",
        "slice",
        *(("id", "linked_id", "session", "apn") if is_same_run else ()),
    ):
        if getattr(old, name) != getattr(new, name):
            yield f"{name.replace('_', ' ')} {getattr(old, name)} -> {getattr(new, name)}"
    if old.end != new.end and "abnormal" in (old.end, new.end):
        yield f"end {old.end or 'absent'} -> {new.end or 'absent'}"
    in_force = _changes(old.qos, new.qos, is_same_run)
    yield from in_force
    streams: dict[str, list[str]] = {}  # by change
    for stream in sorted(old.signalled | new.signalled):
        protocol, _, rest = stream.partition(" ")
        changes = _signalled_changes(old.signalled.get(stream, []), new.signalled.get(stream, []), is_same_run)
        for change in dict.fromkeys(changes):
            if change not in in_force:
                streams.setdefault(change, []).append(f"{PROTOCOL_LABELS.get(protocol, protocol)} {rest}")
    yield from (f"{', '.join(names)} {change}" for change, names in streams.items())
    yield from _list_changes(old.filters, new.filters, _filter_text, is_same_run)
    yield from _list_changes(old.rules, new.rules, _rule_text, is_same_run)
    yield from finding_changes(old.findings, new.findings, covers)


def _name(bearer: StoredBearer) -> str:
    session = "" if bearer.session is None else f"{bearer.session}/"
    name = "bearer without id" if bearer.id is None else f"bearer {session}{bearer.id}"
    return f"{name} ({bearer.apn})" if bearer.apn else name


def _subscriber_changes(
    old: list[StoredBearer], new: list[StoredBearer], own: tuple[Coverage, Coverage], is_same_run: bool
) -> Iterator[str]:
    keys: list[Callable[[StoredBearer], Hashable]] = [  # from the closest likeness to the loosest
        lambda bearer: (_content(bearer), json.dumps([bearer.qos, bearer.findings], sort_keys=True)),
        _content,
        lambda bearer: (_role(bearer), str(bearer.qos.get("qci"))),
        _role,
    ]
    if is_same_run:  # with the same roles and ids in the same order, all have one key, and so pair in that order
        is_aligned = [(_role(b), b.id) for b in old] == [(_role(b), b.id) for b in new]
        keys.insert(0, lambda bearer: is_aligned or (_content(bearer), str(bearer.id)))
    for before, after in _pairs(old, new, *keys):
        bearer = after or before
        if bearer is None:
            continue
        name = _name(bearer)
        if before and after:
            pair = comparable(before, after, own[1]), comparable(after, before, own[0])
            yield from (
                f"{name}: {term(change, bearer.system)}"
                for change in _bearer_changes(*pair, own[0] & own[1], is_same_run)
            )
        else:
            details = ", ".join(filter(None, (bearer.kind, bearer.state, qos_text(Qos.from_dict(bearer.qos)))))
            yield f"{name}: {'new' if after else 'gone'} ({term(details, bearer.system)})"


def differences(old: Baseline, new: Baseline, is_same_run: bool = False, ignore_imsi: bool = False) -> list[Difference]:
    """On what both cover. `is_same_run` is for two readings of one capture, in which even the ids must be the same."""

    def unless_named(key: Callable[[StoredSubscriber], Hashable]) -> Callable[[StoredSubscriber], Hashable]:
        return lambda subscriber: key(subscriber) if ignore_imsi or subscriber.imsi is None else None

    covers, found = old.covers & new.covers, []
    own = old.covers, new.covers
    old, new = narrowed(old, covers), narrowed(new, covers)
    for before, after in _pairs(
        old.subscribers,
        new.subscribers,
        lambda subscriber: None if ignore_imsi else subscriber.imsi,
        unless_named(lambda subscriber: tuple(sorted(map(_content, subscriber.bearers)))),
        unless_named(lambda subscriber: frozenset(map(_role, subscriber.bearers))),
        unless_named(lambda subscriber: True),
    ):
        imsi = (after and after.imsi) or (before and before.imsi)
        sides = before.bearers if before else [], after.bearers if after else []
        changes = _subscriber_changes(*sides, own, is_same_run)
        name = "IMSI " * imsi.isdigit() + imsi if imsi else "subscriber without IMSI"
        found += [Difference(name, change) for change in changes]
    return found + [Difference(None, change) for change in finding_changes(old.findings, new.findings, covers)]


def difference_lines(found: Sequence[Difference]) -> Iterator[str]:
    """A change is told once, under all the subscribers that have it."""
    having: dict[str, list[str | None]] = {}
    for difference in found:
        having.setdefault(difference.text, []).append(difference.subscriber)
    groups: dict[tuple[str | None, ...], list[str]] = {}
    for text, subscribers in having.items():
        own = tuple(dict.fromkeys(subscribers))
        groups.setdefault(own, []).append(text + f" ({len(subscribers):,} times)" * (len(subscribers) > len(own)))
    for own, texts in groups.items():
        names = list(filter(None, own))
        if names:
            yield abridged(names, _NAMED)
        yield from ("  " * bool(names) + text for text in texts)
