"""`--summary`: the bearers of each APN and QoS profile, counted."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, Final, NamedTuple, get_args

from dissectors.model import limits
from dissectors.model.usage import Usage
from dissectors.model.values import Bearer, Qos, Rule, State
from dissectors.model.words import arp_text, counted
from dissectors.model.workload import spread_of
from dissectors.output import details, volumes
from dissectors.output.text import abridged
from scapy_layers.identities import apn_network_identifier
from scapy_layers.rates import rate_pairs

MANY_BEARERS: Final = 50  # with more, a reader is better served by the summary
STATES: Final = get_args(State)
_NAMED: Final = 4


class SetUp(NamedTuple):
    bearers: int  # whose set-up is in the capture
    median: float
    p95: float


class Profile(NamedTuple):
    system: str
    apn: str | None
    qos: Qos
    bearers: list[Bearer]

    def subscribers(self) -> int:
        return len({bearer.subscriber for bearer in self.bearers})

    def states(self) -> dict[str, int]:
        counts = Counter(bearer.state for bearer in self.bearers)
        return {state: counts[state] for state in STATES}

    def ends(self) -> list[tuple[str, bool, int]]:
        """Each cause, whether it is normal, and its count. The abnormal ones come first."""
        counts = Counter((bearer.end.cause, bearer.end.normal) for bearer in self.bearers if bearer.end)
        return sorted(((*end, count) for end, count in counts.most_common()), key=lambda end: end[1])

    def set_up(self) -> SetUp | None:
        times = [bearer.setup_seconds for bearer in self.bearers if bearer.setup_seconds is not None]
        spread = spread_of(times)
        return spread and SetUp(len(times), *spread)

    def accesses(self) -> dict[str, int]:
        return dict(Counter(bearer.access for bearer in self.bearers if bearer.access))

    def rules(self) -> list[tuple[Rule, int]]:
        return Counter(rule for bearer in self.bearers for rule in dict.fromkeys(bearer.rules)).most_common()

    def tunnel_nodes(self) -> dict[str, int]:
        """How many addresses its tunnels end at, by interface."""
        ends = {(tunnel.interface, tunnel.address): None for bearer in self.bearers for tunnel in bearer.tunnels}
        return dict(Counter(interface for interface, _ in ends))

    def ue_ambrs(self) -> list[Qos]:
        """Those of its subscribers, the most common first."""
        each = {bearer.subscriber: bearer.ue_ambrs for bearer in self.bearers}
        return [qos for qos, _ in Counter(qos for own in each.values() for qos in own).most_common()]

    def usage(self) -> Usage | None:
        """None if the capture holds no user plane. A peak is the highest of any one bearer."""
        usages = [bearer.usage for bearer in self.bearers if bearer.usage]
        return volumes.total(usages) if usages else None

    def used_bearers(self) -> int:
        return sum(volumes.used(bearer) is not None for bearer in self.bearers)

    def to_dict(self) -> dict[str, Any]:
        set_up, usage = self.set_up(), self.usage()
        return {
            "system": self.system,
            "apn": self.apn,
            "qos": self.qos.to_dict(),
            "bearers": len(self.bearers),
            "subscribers": self.subscribers(),
            "states": self.states(),
            "ends": [{"cause": cause, "normal": normal, "bearers": count} for cause, normal, count in self.ends()],
            "setup_seconds": set_up._asdict() if set_up else None,
            "access": self.accesses(),
            "rules": [rule.to_dict() | {"bearers": count} for rule, count in self.rules()],
            "tunnel_nodes": self.tunnel_nodes(),
            "ue_ambrs": [qos.to_dict() for qos in self.ue_ambrs()],
            "usage": usage and usage.to_dict() | {"bearers": self.used_bearers()},
        }

    def end_texts(self) -> list[tuple[str, bool]]:
        """With whether each is normal."""
        return [
            (f"{count:,} ended{' abnormally' * (not normal)}" + f": {cause}" * bool(cause), normal)
            for cause, normal, count in self.ends()
        ]

    def traffic_texts(self) -> list[str]:
        """The volume and the peak; nothing if no bearer carried a packet."""
        usage, count = self.usage(), self.used_bearers()
        if not (usage and count):
            return []
        extent = f" on {counted(count, 'bearer')}" * (len(self.bearers) > 1)
        return [volumes.volume_pair(usage) + extent, f"{'highest ' * (count > 1)}peak {volumes.peak_pair(usage)}"]

    def remarks(self) -> Iterator[str]:
        if "non-3gpp" in (accesses := self.accesses()):
            yield ", ".join(f"{count:,} over {details.access_text(name)}" for name, count in accesses.items())
        rules = sorted(self.rules(), key=lambda each: not each[0].qos.mbr_dl)  # caps first
        for rule, count in rules[:_NAMED]:
            yield f"{count:,} with rule {details.rule_text(rule, self.system)}"
        if len(rules) > _NAMED:
            yield f"and {counted(len(rules) - _NAMED, 'other rule')}"
        if nodes := self.tunnel_nodes():
            yield "tunnels: " + ", ".join(f"{name} at {counted(count, 'node')}" for name, count in nodes.items())
        if ue_ambrs := details.ue_ambr_texts(self.ue_ambrs()):
            yield f"UE-AMBR {abridged(ue_ambrs, _NAMED)}"


@lru_cache(maxsize=limits.CACHED_READINGS)
def _own(qos: Qos) -> Qos:
    """Less what belongs to the subscriber, or to another system."""
    return replace(qos, ue_ambr_dl=None, ue_ambr_ul=None, mapped=None)


def profiles(bearers: Iterable[Bearer]) -> list[Profile]:
    """By APN, and within one the most common first."""
    groups: dict[tuple[str, str | None, Qos], list[Bearer]] = {}
    for bearer in bearers:
        apn = bearer.apn and apn_network_identifier(bearer.apn)
        groups.setdefault((bearer.system, apn, _own(bearer.qos)), []).append(bearer)
    found = (Profile(*key, own) for key, own in groups.items())
    return sorted(found, key=lambda profile: (not profile.apn, profile.apn or "", -len(profile.bearers)))


def distinctions(found: Sequence[Profile]) -> list[str]:
    """For each, what tells it from others with the same APN, class, priority and rates. Mostly that is nothing."""

    def shown(each: Profile) -> object:
        qos = each.qos
        return each.apn, qos.qci, qos.arp and qos.arp.priority, *rate_pairs(qos.signalled).items()

    def hidden(each: Profile) -> dict[str, Any]:
        return {"system": each.system, "ARP": each.qos.arp and arp_text(each.qos.arp), **(each.qos.profile or {})}

    values: dict[object, list[dict[str, Any]]] = {}
    for each in found:
        values.setdefault(shown(each), []).append(hidden(each))
    return [
        ", ".join(
            f"{name.replace('_', ' ')} {value}"
            for name, value in hidden(each).items()
            if any(other.get(name) != value for other in values[shown(each)])
        )
        for each in found
    ]
