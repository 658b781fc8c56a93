"""Do packets travel on the bearer that the filters choose? TS 23.401 4.7.2.2, TS 23.501 5.7.1.5."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from ipaddress import ip_address
from math import inf
from operator import itemgetter
from typing import Final, NamedTuple

from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault
from dissectors.checks.visibility import Visibility
from dissectors.model import timers
from dissectors.model.filters import Filter, listed
from dissectors.model.findings import USAGE_WRONG_BEARER
from dissectors.model.record import record
from dissectors.model.systems import EPS, FIVE_GS, GPRS
from dissectors.model.values import Deed, Direction, Node
from dissectors.model.words import counted, id_text
from dissectors.tracking.records import BearerRecord, Entry, Session
from dissectors.tracking.rows import filters_at
from dissectors.usage.attribution import Carried
from dissectors.usage.earlier_tunnels import EarlierLane
from dissectors.usage.loads import UeLoad
from dissectors.usage.traffic import Flow, Lane

_FEW_PACKETS: Final = 10
_CLAUSES: Final = {GPRS: "TS 23.060 15.3", EPS: "TS 23.401 4.7.2.2", FIVE_GS: "TS 23.501 5.7.1.5"}


class _Change(NamedTuple):
    """While a procedure changes the bearers or their filters, either bearer is right."""

    start: float
    end: float
    serial: int


class _Choice(NamedTuple):
    """Where a packet belongs: by that filter, or for want of one."""

    bearer: BearerRecord
    by: Filter | None


@record
class _Calm:
    """A time with no change."""

    start: float
    end: float
    serial: int
    live: list[BearerRecord]
    filters: dict[BearerRecord, list[Filter]] = field(default_factory=dict)


def _change(*entries: Entry) -> _Change:
    procedure = entries[0].procedure
    every = [*entries, *((procedure.entries[0], procedure.entries[-1]) if procedure else ())]
    every += [entry.answer for entry in every if entry.answer]
    times = [entry.event.time for entry in every]
    return _Change(min(times), max(times), max(entry.serial for entry in every))


def _changes(session: Session) -> Iterator[_Change]:
    yield from (_change(state.entry) for state in session.ledger.filters.signalled)
    for bearer in session.bearers:
        yield from (_change(state.entry) for state in bearer.ledger.filters.signalled)
        yield from (_change(binding.removal) for binding in bearer.bindings if binding.removal)
        if bearer.creation.entries:
            yield _change(*bearer.creation.entries)
        if bearer.ended:
            yield _change(bearer.ended, *bearer.releases)


def _calms(session: Session) -> list[_Calm]:
    upcoming = [bearer for bearer in session.bearers if bearer.row and bearer.state in ("active", "released")]
    upcoming.sort(key=lambda bearer: -bearer.began_at)
    calms, since, serial = [], -inf, 0
    live: list[BearerRecord] = []
    for change in (*sorted(_changes(session)), _Change(inf, inf, 0)):
        if change.start > since:
            while upcoming and upcoming[-1].began_at <= since:
                live.append(upcoming.pop())
            live = [bearer for bearer in live if bearer.ended_at > since]
            calms.append(_Calm(since, change.start, serial, live[:]))
        since, serial = max(since, change.end), max(serial, change.serial)
    return calms


class Packet(NamedTuple):
    """The arguments of `Filter.matches`."""

    direction: Direction
    source: bytes
    destination: bytes
    protocol: int
    source_port: int | None
    destination_port: int | None
    spi: int | None
    tos: int
    flow_label: int | None


def packet_of(flow: Flow, direction: Direction) -> Packet | None:
    """None for what filters cannot judge, or a gateway sends by itself, such as a router advertisement."""
    if flow.is_partial or not (flow.source and flow.destination) or flow.protocol is None:
        return None
    source, destination = ip_address(flow.source), ip_address(flow.destination)
    if source.is_link_local or source.is_unspecified or destination.is_link_local or destination.is_multicast:
        return None
    ports = flow.source_port, flow.destination_port
    return Packet(
        direction, source.packed, destination.packed, flow.protocol, *ports, flow.spi, flow.tos or 0, flow.flow_label
    )


def _may_take(each: Filter, packet: Packet) -> bool:
    return not each.is_about_ip or each.matches(*packet) or (each.may_be_reversed and each.reversed().matches(*packet))


def _is_taken_by_any_party(bearer: BearerRecord, calm: _Calm, packet: Packet) -> bool:
    """The gateway may have filters that the UE is not told. Where the two differ, that is a finding of its own."""
    held = bearer.ledger.filters.at(calm.serial)
    filters = (each.facing(bearer.session.addresses) for party in held for each in listed(party.value))
    return any(_may_take(each, packet) for each in filters)


def _filters(bearer: BearerRecord, calm: _Calm) -> list[Filter]:
    if bearer not in calm.filters:
        calm.filters[bearer] = [each.facing(bearer.session.addresses) for each in filters_at(bearer, calm.serial) or ()]
    return calm.filters[bearer]


def _best_match(bearers: Iterable[BearerRecord], calm: _Calm, packet: Packet) -> tuple[float, _Choice] | None:
    matches = (
        (inf if each.precedence is None else each.precedence, _Choice(bearer, each))
        for bearer in bearers
        for each in _filters(bearer, calm)
        if not each.may_be_reversed and each.matches(*packet)
    )
    return min(matches, key=itemgetter(0), default=None)


def _is_for_other_way(carrier: BearerRecord, calm: _Calm, packet: Packet) -> bool:
    """The UE need not be told the downlink twin of an uplink filter, so only the gateway's own filters rule that out."""
    filters = _filters(carrier, calm)
    has_gateways = any(held.party.holder.is_off_path and held.value for held in carrier.ledger.filters.at(calm.serial))
    has_twin = any(_may_take(replace(each, direction="both"), packet) for each in filters)
    return bool(filters) and packet.direction == "downlink" and (has_gateways or not has_twin)


def _other_choice(carrier: BearerRecord, calm: _Calm, packet: Packet) -> _Choice | None:
    """None unless the filters are known well enough to rule the carrier out."""
    if carrier not in calm.live or len(calm.live) < 2:
        return None
    session = carrier.session
    own = [each for each in _filters(carrier, calm) if each.direction in (packet.direction, "both")]
    ranks = [each.precedence for each in own if _may_take(each, packet)]
    if carrier is not session.root and not ranks:
        is_known = (
            (own or _is_for_other_way(carrier, calm, packet))
            and not carrier.predates_capture
            and not any(each.is_opaque for each in carrier.bindings)
        )
        if not is_known or _is_taken_by_any_party(carrier, calm, packet):
            return None
    if best := _best_match((bearer for bearer in calm.live if bearer is not carrier), calm, packet):
        return best[1] if all(rank is not None and best[0] < rank for rank in ranks) else None
    default = session.root
    return _Choice(default, None) if default and default in calm.live and default is not carrier and not ranks else None


def _newer_choice(since: float, calm: _Calm, packet: Packet) -> _Choice | None:
    """For a tunnel that was in use before a bearer began. Its own filters are unknown, so only a narrow one counts."""
    best = _best_match((bearer for bearer in calm.live if bearer.began_at > since), calm, packet)
    by = best and best[1].by
    return best[1] if best and by and (by.pattern.local_ports or by.pattern.remote_ports) else None


class _Judge:
    def __init__(self, session: Session, counted_lanes: list[Carried]) -> None:
        self._calms = _calms(session)
        self._last_times: dict[tuple[BearerRecord, Direction], float] = {}
        for each in counted_lanes:
            way = each.bearer, each.assignment.direction
            self._last_times[way] = max(each.lane.last_time, self._last_times.get(way, -inf))

    def misplaced(
        self, lane: Lane, direction: Direction, choose: Callable[[_Calm, Packet], _Choice | None]
    ) -> Iterator[tuple[Flow, _Choice]]:
        """The flows that belong elsewhere for all of their time."""
        calms = self._calms
        for flow in lane.flows():
            first = bisect_right(calms, flow.first.time, key=lambda calm: calm.end)
            during = calms[first : bisect_right(calms, flow.last_time, key=lambda calm: calm.start)]
            packet = packet_of(flow, direction) if during else None
            if packet and (choice := choose(during[0], packet)) and all(choose(calm, packet) for calm in during[1:]):
                has_moved = self._last_times.get((choice.bearer, direction), -inf) > flow.last_time
                is_early = flow.last_time - during[0].start <= timers.IN_FLIGHT
                # What was queued before a change still takes the old bearer.
                if not (is_early and (has_moved or flow.packets < _FEW_PACKETS)):
                    yield flow, choice


def wrong_bearers(load: UeLoad, visibility: Visibility, nodes: Nodes) -> Iterator["WrongBearer"]:
    once = {each.lane for carried in load.counted.values() for each in carried}
    for session in load.seen | load.earlier:
        if len(session.bearers) > 1 or session in load.earlier:
            lanes = [each for each in load.seen.get(session, ()) if each.lane in once]
            for found in _of_session(session, lanes, load.earlier.get(session, []), nodes):
                found.severity = "note" if visibility.of_session(session, found.at.time) else None
                yield found


def _of_session(
    session: Session, counted_lanes: list[Carried], earlier: list[EarlierLane], nodes: Nodes
) -> Iterator["WrongBearer"]:
    judge = _Judge(session, counted_lanes)
    wrong: dict[tuple[BearerRecord | None, BearerRecord, Direction], list[tuple[Flow, _Choice]]] = {}
    for each in counted_lanes:
        if each.is_named and not each.is_forwarded:
            for flow, choice in judge.misplaced(
                each.lane, each.assignment.direction, partial(_other_choice, each.bearer)
            ):
                wrong.setdefault((each.bearer, choice.bearer, each.assignment.direction), []).append((flow, choice))
    told = {key[1:] for key in wrong}
    for lane, direction, since in earlier:
        for flow, choice in judge.misplaced(lane, direction, partial(_newer_choice, since)):
            if (choice.bearer, direction) not in told:
                wrong.setdefault((None, choice.bearer, direction), []).append((flow, choice))
    for (carrier, _, direction), flows in wrong.items():
        first, choice = min(flows, key=lambda pair: pair[0].first.time)
        system, own = choice.bearer.system, carrier.row.filters if carrier and carrier.row else ()
        is_for_uplink = direction == "downlink" and {each.direction for each in own or ()} == {"uplink"}
        yield WrongBearer(
            kind=USAGE_WRONG_BEARER,
            at=first.first,
            node=Node("UE", None) if direction == "uplink" else nodes.enforcer(session, first.first.time),
            bearer=carrier or choice.bearer,
            clause=_CLAUSES[system],
            check="tunnels" if is_for_uplink else "basic",
            carrier=carrier,
            choice=choice,
            direction=direction,
            packets=sum(flow.packets for flow, _ in flows),
        )


def _name(bearer: BearerRecord) -> str:
    return f"{bearer.system.bearer_noun} {id_text(bearer.row) if bearer.row else '-'}"


@dataclass(kw_only=True, eq=False)
class WrongBearer(Fault):
    carrier: BearerRecord | None  # None for a tunnel that is older than the capture
    choice: _Choice
    direction: Direction
    packets: int

    def text(self) -> str:
        return f"{self.evidence()}: {self.node} applies the filters"

    def deed(self) -> Deed:
        return Deed("sends", f"{self.direction} packets on the wrong {self.choice.bearer.system.bearer_noun}")

    def evidence(self) -> str:
        there, by = _name(self.choice.bearer), self.choice.by
        here = _name(self.carrier) if self.carrier else "a bearer that is older than the capture"
        travel, match = ("travels", "matches") if self.packets == 1 else ("travel", "match")
        why = f"a filter of {there} ({by.text()})" if by else f"none of its filters, which leaves {there}"
        packets = counted(self.packets, f"{self.direction} packet")
        return f"{packets} {travel} on {here}, but {match} {why}"
