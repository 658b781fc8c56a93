"""Whose each tunnel end was, and when."""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator
from itertools import groupby, islice
from typing import Final, NamedTuple

from dissectors.model import limits, timers
from dissectors.model.links import Origin
from dissectors.model.messages import Side
from dissectors.model.patterns import host_of
from dissectors.model.steps import RADIO_END, UPLINK_ENDS, TunnelEnd
from dissectors.model.values import Direction
from dissectors.tracking.records import BearerRecord, Entry, Session, Subscriber, between
from dissectors.usage.traffic import Lane, Notice, Traffic

ACCESS_INTERFACES: Final = ("S1-U", "N3", "Iu", "S12", "S4")


class Assignment(NamedTuple):
    """A message gives a tunnel end to a session. Without `bearer` it does not say to which of its bearers."""

    entry: Entry
    end: TunnelEnd
    session: Session
    bearer: BearerRecord | None

    @property
    def direction(self) -> Direction:
        return "uplink" if self.end.end in UPLINK_ENDS else "downlink"

    @property
    def holder(self) -> BearerRecord:
        return self.bearer if self.bearer else self.session.root


def _time(assignment: Assignment) -> float:
    return assignment.entry.event.time


def _named(session: Session) -> Iterator[tuple[Entry, BearerRecord | None]]:
    """In 5GS a tunnel is the session's, whichever flow it came with."""
    for bearer in session.bearers:
        for entry in bearer.entries:
            if entry.step.tunnels and entry.protocol.side is not Side.USER_PLANE:
                yield entry, None if entry.protocol.system.has_flows else bearer
    yield from ((entry, None) for entry in session.entries if entry.step.tunnels)
    bound = {(each.policy_session, each.first.step.alias): each.bearer for each in session.bindings}
    for policy_session in session.policy_sessions:
        for entry in policy_session.entries:
            if entry.step.tunnels:
                bearer_of_qer = None if session.root.system.has_flows else bound.get((policy_session, entry.step.alias))
                yield entry, None if bearer_of_qer is session.root else bearer_of_qer


def hosts_in(lane: Lane, direction: Direction) -> set[bytes]:
    """The addresses at the UE's end of its first flows."""
    flows = islice(lane.flows(), limits.FLOWS_FOR_ADDRESS)
    return {host_of(own) for flow in flows if (own := flow.source if direction == "uplink" else flow.destination)}


def _is_for_another(lane: Lane, assignment: Assignment) -> bool:
    own, seen = set(map(host_of, assignment.session.addresses)), hosts_in(lane, assignment.direction)
    return own.isdisjoint(seen) and not {len(each) for each in own}.isdisjoint(map(len, seen))


def _completed(assignments: list[Assignment]) -> Iterator[Assignment]:
    """PFCP says less of an end than the other protocols do, so what they say of it counts while one session has it."""
    for _, group in groupby(
        sorted(assignments, key=lambda assignment: (_time(assignment), assignment.entry.serial)), lambda c: c.session
    ):
        run = list(group)
        told = [assignment for assignment in run if assignment.entry.protocol.side is not Side.USER_PLANE]
        names = [assignment.end.interface for assignment in (*told, *run) if assignment.end.interface]
        interface = next((name for name in names if name in ACCESS_INTERFACES), names[0] if names else None)
        for assignment in run:
            best = assignment
            if told and assignment.entry.protocol.side is Side.USER_PLANE:
                at = bisect_right(told, _time(assignment), key=_time)
                best = next(
                    (each for each in told[max(0, at - 1) : at + 1] if each.holder.ended_at > _time(assignment)), best
                )
            yield Assignment(assignment.entry, best.end._replace(interface=interface), assignment.session, best.bearer)


class TunnelOwners:
    def __init__(self, ues: Iterable[Subscriber], traffic: Traffic) -> None:
        seen = {*traffic.by_end, *((each.address, each.teid) for each in traffic.notices)}
        teids = {teid for _, teid in seen}
        by_end: dict[tuple[str, int], list[Assignment]] = {}
        for session in (session for ue in ues for session in ue.sessions):
            for entry, bearer in _named(session):
                for end in entry.step.tunnels:
                    if end.teid in teids and not entry.event.repeat:
                        by_end.setdefault((end.address, end.teid), []).append(Assignment(entry, end, session, bearer))
        self._by_end = {end: list(_completed(assignments)) for end, assignments in by_end.items()}
        self._translated = self._behind_nat({address for address, _ in traffic.by_end})

    def _behind_nat(self, reached: Collection[str]) -> dict[tuple[int, Direction, bytes], list[Assignment]]:
        """The ends at addresses that no packet goes to, by TEID and the UE's address."""
        found: dict[tuple[int, Direction, bytes], list[Assignment]] = {}
        for (address, teid), assignments in self._by_end.items():
            for assignment in assignments if address not in reached else ():
                for own in assignment.session.addresses:
                    found.setdefault((teid, assignment.direction, host_of(own)), []).append(assignment)
        return {key: sorted(assignments, key=_time) for key, assignments in found.items()}

    def of_lane(self, lane: Lane) -> Assignment | None:
        hop = lane.hop
        if assignment := _fitting(self._by_end.get((hop.address, hop.teid), []), lane):
            return assignment
        directions: tuple[Direction, ...] = ("uplink", "downlink") if self._translated else ()
        keys = ((hop.teid, direction, host) for direction in directions for host in sorted(hosts_in(lane, direction)))
        return next(filter(None, (_fitting(self._translated.get(key, []), lane) for key in keys)), None)

    def of_notice(self, notice: Notice) -> Assignment | None:
        assignments = self._by_end.get((notice.address, notice.teid), [])
        at = _count_before(assignments, notice.origin)
        assignment = assignments[at - 1] if at else None
        return (
            assignment if assignment and notice.origin.time <= assignment.holder.ended_at + timers.IN_FLIGHT else None
        )


def _count_before(assignments: list[Assignment], origin: Origin) -> int:
    """Where a coarse clock gives both the same time, the frame tells."""
    at = bisect_right(assignments, origin.time, key=_time)
    while at and (event := assignments[at - 1].entry.event).time == origin.time:
        if event.file != origin.file or event.frame < origin.frame:
            break
        at -= 1
    return at


def _has_left(assignment: Assignment, time: float) -> bool:
    """The UE has gone idle or to another cell since, so the radio side may have given the end to another."""
    since, holder = assignment.entry, assignment.holder
    later = (end for entry in between(holder.entries, since.time, time) for end in entry.step.tunnels)
    has_moved = any(end.end == RADIO_END and end.address != assignment.end.address for end in later)
    return has_moved or not holder.owner.is_connected(since.serial, time)


def _fitting(assignments: list[Assignment], lane: Lane) -> Assignment | None:
    """The last assignment before the lane, unless it has lapsed; or the next, if its bearer was there already."""
    start, at = lane.first.time, _count_before(assignments, lane.first)
    before = assignments[max(0, at - limits.NEIGHBOURS) : at]
    # A set-up that was refused has not taken the end from the bearer that had it.
    live = [assignment for assignment in before[-1:] if start <= assignment.holder.ended_at] or [
        assignment
        for assignment in before
        if before[-1].holder.state == "rejected" and start <= assignment.holder.ended_at
    ]
    if live:
        last = live[-1]
        if not (last.end.end == RADIO_END and _is_for_another(lane, last) and _has_left(last, start)):
            return last
    for assignment in assignments[at : at + 1]:
        is_near = assignment.end.end != RADIO_END or _time(assignment) - start < timers.IN_FLIGHT
        if is_near and assignment.holder.began_at <= start and not _is_for_another(lane, assignment):
            return assignment
    if before and not live and lane.last_time <= before[-1].holder.ended_at + timers.IN_FLIGHT:
        return before[-1]
    return None
