"""Gives each lane to the bearer or flow that carried it."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from dissectors.model import timers
from dissectors.model.steps import FORWARDING_END
from dissectors.model.usage import UnknownTunnels
from dissectors.tracking.records import BearerRecord, Session
from dissectors.usage.traffic import Hop, Lane, Traffic, once
from dissectors.usage.tunnel_owners import ACCESS_INTERFACES, Assignment, TunnelOwners


class Carried(NamedTuple):
    """`is_named` says that the TEID or the QFI names the bearer. What names none counts for the default one."""

    lane: Lane
    assignment: Assignment
    bearer: BearerRecord
    is_named: bool

    @property
    def is_forwarded(self) -> bool:
        return self.assignment.end.end == FORWARDING_END


def attributed(traffic: Traffic, owners: TunnelOwners) -> tuple[dict[Session, list[Carried]], list[Lane]]:
    """The lanes of each session in the order of their first packets, and those that are nobody's."""
    by_session: dict[Session, list[tuple[Lane, Assignment]]] = {}
    unknown = []
    for lane in sorted(traffic.lanes(), key=lambda lane: lane.first.time):
        if assignment := owners.of_lane(lane):
            by_session.setdefault(assignment.session, []).append((lane, assignment))
        else:
            unknown.append(lane)
    return {session: _on_bearers(session, pairs) for session, pairs in by_session.items()}, unknown


def _began(bearer: BearerRecord) -> float:
    return bearer.began_at


def _flow(flows: list[BearerRecord], lane: Lane) -> BearerRecord | None:
    """Of the lifetimes of one QFI, that which the lane falls into."""
    at = bisect_right(flows, lane.first.time, key=_began)
    earlier, later = flows[at - 1] if at else None, flows[at] if at < len(flows) else None
    if earlier and lane.first.time <= earlier.ended_at:
        return earlier
    if later and _began(later) - lane.first.time < timers.IN_FLIGHT:
        return later
    return earlier if earlier and lane.last_time <= earlier.ended_at + timers.IN_FLIGHT else None


def _on_bearers(session: Session, pairs: list[tuple[Lane, Assignment]]) -> list[Carried]:
    by_qfi: dict[int | None, list[BearerRecord]] = {}
    for bearer in sorted(session.bearers, key=_began):
        if bearer.id is not None and (bearer.system.has_flows or bearer.is_inferred):
            by_qfi.setdefault(bearer.id, []).append(bearer)
    named = [assignment.bearer or _flow(by_qfi.get(lane.hop.qfi, []), lane) for lane, assignment in pairs]
    # A hop that names no bearer may show the packets of one that does.
    by_echo: dict[tuple[Hop, str], BearerRecord] = {}
    for (lane, assignment), found in zip(pairs, named, strict=True):
        if found:
            by_echo |= {(hop, assignment.direction): found for hop in (lane.hop, *lane.echo_of)}
    default = session.root
    carried = []
    for (lane, assignment), found in zip(pairs, named, strict=True):
        echoed = (by_echo.get((hop, assignment.direction)) for hop in (*lane.echo_of, lane.hop))
        is_one_bearer = not assignment.session.root.system.has_flows
        guess = next(filter(None, echoed), default) if is_one_bearer or lane.echo_of else default
        carried.append(Carried(lane, assignment, found or guess, found is not None))
    return carried


def summed(unknown: list[Lane], known: list[Lane]) -> UnknownTunnels:
    """Less the packets that a known tunnel shows too."""
    known_hops, packets, octets = {lane.hop for lane in known}, Counter[Hop](), Counter[Hop]()
    for lane in once(unknown):
        if known_hops.isdisjoint(lane.echo_of):
            packets[lane.hop] += lane.packets
            octets[lane.hop] += lane.octets
    for lane in once(known):
        if hop := next((hop for hop in lane.echo_of if packets[hop] > 0), None):
            packets[hop] -= lane.packets
            octets[hop] -= lane.octets
    left = +packets
    ends = {lane.hop[:2] for lane in unknown if lane.hop in left or not left.keys().isdisjoint(lane.echo_of)}
    return UnknownTunnels(len(ends), left.total(), sum(max(0, octets[hop]) for hop in left))


def _at_one_time(carried: Iterable[Carried]) -> Iterator[list[Carried]]:
    group: list[Carried] = []
    until = 0.0
    for each in carried:
        if group and each.lane.first.time > until:
            yield group
            group = []
        until = max(until, each.lane.last_time) if group else each.lane.last_time
        group.append(each)
    if group:
        yield group


def _stages(group: list[Carried]) -> Iterator[list[Lane]]:
    """The lanes of each stage of the way: a packet passes one access tunnel, and one between gateways."""

    def upper_node(each: Carried) -> str:
        return each.lane.hop.address if each.assignment.direction == "uplink" else each.lane.hop.source

    access_nodes = {upper_node(each) for each in group if each.assignment.end.interface in ACCESS_INTERFACES}

    def is_access(each: Carried) -> bool:
        interface = each.assignment.end.interface
        return each.is_forwarded or (interface in ACCESS_INTERFACES if interface else upper_node(each) in access_nodes)

    return (once(each.lane for each in stage) for _, stage in groupby(sorted(group, key=is_access), is_access))


def _packets(lanes: list[Lane]) -> int:
    return sum(lane.packets for lane in lanes)


def each_once(carried: list[Carried]) -> list[Carried]:
    """Of lanes of one direction in their order, those that hold each packet once.

    The meter misses a copy that is far from its original, so no more is counted than the fullest stage shows.
    """
    distinct, kept = set(once(each.lane for each in carried)), set[Lane]()
    for group in _at_one_time(carried):
        lanes = [each.lane for each in group if each.lane in distinct]
        kept.update(min(lanes, max(_stages(group), key=_packets), key=_packets))
    return [each for each in carried if each.lane in kept]
