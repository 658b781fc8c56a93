"""The way of each tunnel end from its owner to the node that sends to it, and what each party on it was told."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import field
from itertools import islice
from typing import Final, Literal, NamedTuple

from dissectors.model import timers
from dissectors.model.messages import Holder, Side
from dissectors.model.record import record
from dissectors.model.steps import CORE_END, GATEWAY_END, RADIO_END, SERVING_END, Request, TunnelEnd
from dissectors.model.values import Action, Direction, same_frame
from dissectors.tracking.existence import releases
from dissectors.tracking.ledger import BY_SERIAL
from dissectors.tracking.records import BearerRecord, Entry, Presence, Session, Subscriber
from dissectors.tracking.tunnels.user_planes import End, UserPlane, ends_in, user_plane_of

# "Iu" is the hop to an SGSN that is in the path itself. With a direct tunnel, the RNC is at the access hop.
Hop = Literal["access", "core", "Iu"]


class Way(NamedTuple):
    hop: Hop
    direction: Direction

    @property
    def back(self) -> "Way":
        return Way(self.hop, "uplink" if self.direction == "downlink" else "downlink")


TO_RADIO: Final = Way("access", "downlink")
_WAYS: Final = {
    RADIO_END: TO_RADIO,
    CORE_END: TO_RADIO.back,
    SERVING_END: Way("core", "downlink"),
    GATEWAY_END: Way("core", "uplink"),
}
_OF_AN_SGSN: Final = ("Gn", "S4")


@record
class Naming:
    """A message gives a tunnel end. `serial` and `time` say since when that counts."""

    entry: Entry
    ends: frozenset[End]
    serial: int
    time: float
    is_in_force: bool
    is_resumed: bool = False  # the entry cancels a handover, and so leaves the source's end in force


@record
class Route:
    """Of one direction of one tunnel: a bearer's, or in 5GS a session's."""

    bearer: BearerRecord  # for a session, its root
    way: Way
    planes: list[UserPlane]  # of its session
    namings: list[Naming] = field(default_factory=list)
    drops: list[Entry] = field(default_factory=list)  # the radio side is told to let go of it, and it lives on
    back: "Route | None" = None

    def has_address(self, address: str) -> bool:
        return any(address == own for naming in self.namings for own, _ in naming.ends)

    def stops(self) -> list[list[Naming]]:
        """The namings of each party, in the order in which the end travels."""
        by_party: dict[Holder, list[Naming]] = {}
        for naming in self.namings:
            holder = naming.entry.holder  # Gn takes the place of S11
            is_core = self.way.hop != "core" and holder is not Holder.RADIO
            by_party.setdefault(Holder.SERVING if is_core else holder, []).append(naming)
        return [by_party[each] for each in sorted(by_party, reverse=self.way.direction == "downlink")]


def presences_after(ue: Subscriber, serial: int) -> Iterator[Presence]:
    return islice(ue.presence, bisect_right(ue.presence, serial, key=BY_SERIAL), None)


def _way(end: TunnelEnd, entry: Entry) -> Way | None:
    """None for an echo: an end travels against its packets. But a new SGW gets the PGW's from the serving node."""
    way = TO_RADIO if end.end == SERVING_END and end.interface in _OF_AN_SGSN else _WAYS.get(end.end)
    is_for_new_sgw = end.end == GATEWAY_END and entry.event.action is Action.RESTORE
    return way if way and (entry.event.uplink == (way.direction == "downlink") or is_for_new_sgw) else None


def _naming(ue: Subscriber, entry: Entry, ends: frozenset[End]) -> Naming:
    is_accepted = entry.outcome == "accepted" or (entry.transaction is None and entry.event.action is not Action.REFUSE)
    naming = Naming(entry, ends, entry.serial, entry.time, is_accepted)
    if entry.step.is_prepared and is_accepted:
        arrival, target = next(presences_after(ue, entry.serial), None), (entry.event.source, entry.event.destination)
        naming.is_in_force = False
        if arrival and not arrival.lost_for and (entry.event.part or arrival.event.source in target):
            naming.serial, naming.time = arrival.serial, arrival.event.time
            naming.is_in_force = naming.time - entry.time < timers.SETTLE
    return naming


def _bearers(entry: Entry) -> set[BearerRecord]:
    is_transfer = entry.event.action is Action.RESTORE and entry.event.role == "granted"
    if entry.holder.is_off_path or (is_transfer and entry.protocol.side is Side.CORE and not entry.event.part):
        return set()
    if entry.protocol.system.has_flows:
        flows = [entry.scope] if isinstance(entry.scope, BearerRecord) else entry.reaches
        return {each.current().session.root for each in flows}
    return {entry.scope} if isinstance(entry.scope, BearerRecord) else set()


class _Routes:
    def __init__(self, ue: Subscriber) -> None:
        self._ue = ue
        self.all: dict[tuple[BearerRecord, Way], Route] = {}
        self._planes: dict[Session, list[UserPlane]] = {}
        self._direct: dict[BearerRecord, bool] = {}

    def enter(self, bearer: BearerRecord, entry: Entry) -> None:
        by_way: dict[Way | None, tuple[TunnelEnd, ...]] = {}
        for end in entry.step.tunnels:
            way = _way(end, entry)
            by_way[way] = (*by_way.get(way, ()), end)
        for way, tunnels in by_way.items():
            if way:
                ends = ends_in(tunnels)
                is_own_hop = tunnels[0].interface == "Iu" and not self._is_direct(bearer, way, ends)
                namings = self._route(bearer, way._replace(hop="Iu") if is_own_hop else way).namings
                # Each flow of a session may repeat its ends.
                if not (namings and namings[-1].ends == ends and same_frame(namings[-1].entry.event, entry.event)):
                    namings.append(_naming(self._ue, entry, ends))

    def drop(self, bearer: BearerRecord, entry: Entry) -> None:
        for way in (TO_RADIO, TO_RADIO.back):
            if route := self.all.get((bearer, way)):
                route.drops.append(entry)

    def cancel_handover(self, entry: Entry) -> None:
        for route in (each for each in self.all.values() if each.way == TO_RADIO and each.bearer.ended_at > entry.time):
            own = (each for each in reversed(route.namings) if each.entry.holder is Holder.RADIO)
            target, source = next(own, None), next((each for each in own if each.is_in_force), None)
            if source and target and target.entry.step.is_prepared and not target.is_in_force:
                route.namings.append(Naming(entry, source.ends, entry.serial, entry.time, True, is_resumed=True))

    def _is_direct(self, bearer: BearerRecord, way: Way, ends: frozenset[End]) -> bool:
        """TS 23.060 15.6: the RNC is given the gateway's own end."""
        if way.direction == "uplink":
            route = self.all.get((bearer, way))
            self._direct[bearer] = route is not None and any(each.ends & ends for each in route.namings)
        return self._direct.get(bearer, False)

    def _route(self, bearer: BearerRecord, way: Way) -> Route:
        if (bearer, way) not in self.all:
            session = bearer.session
            if session not in self._planes:
                own = (each for each in session.policy_sessions if each.entries[0].holder is Holder.USER_PLANE)
                self._planes[session] = list(map(user_plane_of, own))
            route = self.all[bearer, way] = Route(bearer, way, self._planes[session])
            if back := self.all.get((bearer, way.back)):
                route.back, back.back = back, route
        return self.all[bearer, way]


def routes_of(ue: Subscriber) -> list[Route]:
    routes = _Routes(ue)
    for entry in ue.history:
        if entry.step.tunnels and not entry.event.repeat:
            for bearer in _bearers(entry):
                routes.enter(bearer, entry)
        elif isinstance(entry.step, Request) and entry.step.cancels_handover:
            routes.cancel_handover(entry)
        elif entry.step.cause and entry.holder is Holder.RADIO and releases(entry):
            is_of_flow = entry.protocol.system.has_flows and entry.step.id is not None
            for bearer in () if is_of_flow else _bearers(entry):
                routes.drop(bearer, entry)
    return list(routes.all.values())
