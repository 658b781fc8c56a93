"""A UE's traffic by bearer, and by the limit that it counts against. It fills `Bearer.usage`."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from math import ceil
from typing import Final, Literal

from dissectors.model import timers
from dissectors.model.messages import Holder
from dissectors.model.qos import is_guaranteed
from dissectors.model.usage import NO_LOAD, Curve, Limit, LimitSpan, Load, Usage
from dissectors.model.values import Direction
from dissectors.model.words import term
from dissectors.tracking.records import BearerRecord, Session, Subscriber
from dissectors.tracking.tunnels.expiry import Expiry, UeTunnels
from dissectors.tracking.tunnels.routes import TO_RADIO
from dissectors.usage.attribution import Carried, each_once
from dissectors.usage.ceilings import AT_GATEWAY, AT_RADIO, SUFFIXES, Period, periods_of, rule_periods, within
from dissectors.usage.earlier_tunnels import EarlierTunnels
from dissectors.usage.series import Series
from dissectors.usage.traffic import Traffic, series_of
from dissectors.usage.tunnel_owners import Assignment
from scapy_layers.identities import apn_network_identifier

LimitKind = Literal["MBR", "APN-AMBR", "UE-AMBR", "rule"]
CURVE_POINTS: Final = 240
_LATE_PACKETS: Final = 3
_UNUSED: Final = Usage(NO_LOAD, NO_LOAD)


class Pool:
    """The traffic of one direction that counts against one limit. A rule's own MBR is for only a part of it."""

    def __init__(self, kind: LimitKind, direction: Direction, bearer: BearerRecord, periods: list[Period]) -> None:
        self.kind, self.direction, self.periods = kind, direction, periods
        self.name = term(kind, bearer.system.name)
        self.bearers: list[BearerRecord] = []
        self.carried: list[Carried] = []

    @cached_property
    def series(self) -> Series:
        return series_of(each.lane for each in self.carried)

    @cached_property
    def shared(self) -> Curve | None:
        return curve_of(self.series) if len(self.bearers) > 1 else None

    def limit_of(self, bearer: BearerRecord, last_time: float) -> Limit:
        start, end = bearer.began_at, min(bearer.ended_at, last_time)
        spans = [
            LimitSpan(max(each.start, start), min(each.end, end), each.rate, each.event.file, each.event.frame)
            for each in within(self.periods, start, end)
        ]
        return Limit(self.name, spans, self.shared)


def curve_of(series: Series) -> Curve | None:
    bins = list(series)
    if not bins:
        return None
    start, length = bins[0].start, bins[-1].start - bins[0].start + series.step
    unit = max(1.0, series.step)
    step = unit * ceil(length / unit / CURVE_POINTS)
    octets = [0] * ceil(length / step)
    for each in bins:
        octets[min(len(octets) - 1, int((each.start - start) / step))] += each.octets
    return Curve(start, step, [round(8 * each / step) for each in octets])


def _sharing_an_apn(ue: Subscriber) -> dict[Session, Session]:
    """TS 23.401 4.7.3: the PDN connections to one APN share its AMBR. Gives each the one that it lies within."""
    hosts: dict[Session, Session] = {}
    longest: dict[object, Session] = {}
    for session in ue.sessions:
        root, row = session.root, session.root.row
        if row and row.apn and root.system.shares_apn_ambr:
            key = apn_network_identifier(row.apn), root.is_non_3gpp, row.qos.ambr_dl, row.qos.ambr_ul
            if key in longest and longest[key].root.ended_at >= root.ended_at:
                hosts[session] = longest[key]
            else:
                longest[key] = session
    return hosts


def _expiry(carried: Carried, tunnels: UeTunnels) -> Expiry | None:
    """A few packets before the End Marker are normal."""
    lane, end = carried.lane, carried.assignment.end
    expiry = None if carried.is_forwarded else tunnels.expiry((end.address, end.teid), lane.first.time)
    if expiry is None or expiry.is_mistake:
        return expiry
    back = expiry.route.back
    if expiry.route.way == TO_RADIO.back and not (back and back.has_address(lane.hop.source)):
        return None  # a user plane that has been put in between goes on using the end
    late = sum(each.packets for each in lane.series if each.start > expiry.since + timers.IN_FLIGHT)
    return expiry if late >= _LATE_PACKETS else None


class UeLoad:
    def __init__(
        self, ue: Subscriber, by_session: Mapping[Session, list[Carried]], earlier: EarlierTunnels, traffic: Traffic
    ) -> None:
        self.ue, self.unknown, self.traffic = ue, earlier, traffic
        self.tunnels = UeTunnels(ue)
        self.strays: dict[Carried, Expiry] = {}  # they go to an end that is not in force
        self.seen = {session: by_session[session] for session in ue.sessions if session in by_session}
        sessions = ue.sessions
        self.earlier = {each: lanes for each in sessions if (lanes := earlier.of(each, self.seen.get(each, [])))}
        self.counted: dict[tuple[BearerRecord, Direction], list[Carried]] = {}  # each packet once
        self._hosts = _sharing_an_apn(ue) if len(self.seen) > 1 else {}
        self._pools: dict[tuple[object, Direction], Pool] = {}
        self._pools_by_bearer: dict[tuple[BearerRecord, Direction], list[Pool]] = {}
        grouped: dict[tuple[BearerRecord, Direction], list[Carried]] = {}
        for each in (each for carried in self.seen.values() for each in carried):
            if expiry := _expiry(each, self.tunnels):
                self.strays[each] = expiry
            if not expiry or each.lane.first.time < expiry.since - timers.IN_FLIGHT:
                grouped.setdefault((each.bearer, each.assignment.direction), []).append(each)
        for key, carried in grouped.items():
            self.counted[key] = each_once(carried)
            self._pools_by_bearer[key] = list(self._pools_for(*key))
            for pool in self._pools_by_bearer[key]:
                pool.bearers.append(key[0])
                pool.carried += [each for each in self.counted[key] if not each.is_forwarded]

    @property
    def pools(self) -> list[Pool]:
        return [pool for pool in self._pools.values() if pool.periods and pool.carried]

    def as_signalled(self, carried: Carried) -> Assignment:
        """With the message that the end stems from, which need not be the last to pass it on."""
        assignment = carried.assignment
        source = self.tunnels.source_of((assignment.end.address, assignment.end.teid), carried.lane.last_time)
        return assignment._replace(entry=source or assignment.entry)

    def _pools_for(self, bearer: BearerRecord, direction: Direction) -> Iterator[Pool]:
        suffix = SUFFIXES[direction]
        has_guarantee = bool(bearer.row and is_guaranteed(bearer.row.qos))
        kinds: list[tuple[LimitKind, BearerRecord | Session | Subscriber, str, tuple[Holder, ...]]] = []
        if has_guarantee or bearer.system.is_negotiated or bearer.is_inferred:
            kinds.append(("MBR", bearer, "mbr", AT_RADIO if direction == "uplink" else AT_GATEWAY))
        if not has_guarantee and bearer.row:
            systems = {party.system for party in bearer.session.ledger.qos.in_force}
            # After a move from EPS with no AMBR of its own, the MBR of a PDP context replaces the one of EPS.
            if not bearer.system.is_negotiated or bearer.system in systems or systems <= {None}:
                kinds.append(("APN-AMBR", self._hosts.get(bearer.session, bearer.session), "ambr", AT_GATEWAY))
            if not bearer.is_non_3gpp:
                kinds.append(("UE-AMBR", self.ue, "ue_ambr", (Holder.RADIO,)))
        for kind, scope, name, order in kinds:
            key = (scope, bearer.system), direction
            if key not in self._pools:
                periods = periods_of(scope.ledger.qos, bearer, f"{name}_{suffix}", order)
                self._pools[key] = Pool(kind, direction, bearer, periods)
            yield self._pools[key]
        for rule, periods in rule_periods(bearer, f"mbr_{suffix}").items() if not has_guarantee else ():
            pool = self._pools[(bearer, rule), direction] = Pool("rule", direction, bearer, periods)
            pool.name = f"MBR of rule {rule}"
            yield pool

    def write_rows(self, last_time: float) -> None:
        for bearer in self.ue.bearers:
            if bearer.row:
                down, up = (self._load(bearer, direction, last_time) for direction in SUFFIXES)
                bearer.row.usage = _UNUSED if down is up else Usage(down, up)

    def _load(self, bearer: BearerRecord, direction: Direction, last_time: float) -> Load:
        lanes = [each.lane for each in self.counted.get((bearer, direction), ())]
        if not lanes:
            return NO_LOAD
        series = series_of(lanes)
        applying = [pool.limit_of(bearer, last_time) for pool in self._pools_by_bearer[bearer, direction]]
        packets, octets = sum(lane.packets for lane in lanes), sum(lane.octets for lane in lanes)
        return Load(packets, octets, series.peak(), curve_of(series), [limit for limit in applying if limit.spans])
