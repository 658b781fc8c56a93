"""Whether a tunnel end is still in force."""

from bisect import bisect_right
from functools import cached_property
from typing import NamedTuple

from dissectors.model import timers
from dissectors.model.messages import Holder
from dissectors.model.steps import SUSPENDED
from dissectors.model.values import Event
from dissectors.tracking.records import Entry, Subscriber
from dissectors.tracking.tunnels.lapses import Lapse, Miss, lapses_of
from dissectors.tracking.tunnels.routes import TO_RADIO, Naming, Route, presences_after, routes_of
from dissectors.tracking.tunnels.user_planes import End


class Expiry(NamedTuple):
    """An end has been replaced, or has gone with the UE's connection, or was a mistake from the start."""

    since: float
    by: Event
    route: Route
    naming: Entry  # of the end
    successor: Naming | None
    is_mistake: bool = False


class UeTunnels:
    def __init__(self, ue: Subscriber) -> None:
        self.routes = routes_of(ue)
        self.lapses = [lapse for route in self.routes for lapse in lapses_of(route)]

    @cached_property
    def _by_end(self) -> dict[End, list[tuple[Route, int]]]:
        """Its namings, each by its place in its route, as they came."""
        found: dict[End, list[tuple[Route, int]]] = {}
        every = ((route, at) for route in self.routes for at in range(len(route.namings)))
        for route, at in sorted(every, key=lambda pair: pair[0].namings[pair[1]].entry.serial):
            for end in route.namings[at].ends:
                found.setdefault(end, []).append((route, at))
        return found

    def source_of(self, end: End, time: float) -> Entry | None:
        """The latest message by then that names it, of the party nearest to its owner."""
        namings = [(route, route.namings[at].entry) for route, at in self._by_end.get(end, [])]
        earlier = [(route, entry) for route, entry in namings if entry.time <= time]
        return max(earlier, key=_nearness)[1] if earlier else None

    def expiry(self, end: End, time: float) -> Expiry | None:
        """Of the end as it was last named by that time. It may lie ahead."""
        for lapse in self.lapses:
            if lapse.miss is Miss.WRONG and end in lapse.has and lapse.entry.time <= time <= lapse.until:
                return Expiry(lapse.entry.time, lapse.true.entry.event, lapse.route, lapse.entry, lapse.true, True)
        namings = self._by_end.get(end, [])
        count = bisect_right(namings, time + timers.IN_FLIGHT, key=lambda pair: pair[0].namings[pair[1]].entry.time)
        if not count:
            return None
        route, at = namings[count - 1]
        expiries = filter(None, (self._replaced(route, at, end), _left(route, at, end)))
        expiry = min(expiries, key=lambda each: each.since, default=None)
        return None if expiry and _is_given_again(route, end, expiry.since, time, self.lapses) else expiry

    def _replaced(self, route: Route, at: int, end: End) -> Expiry | None:
        """The radio side goes on using the core's end until it is given another itself."""
        mistakes = {lapse.entry for lapse in self.lapses if lapse.miss is Miss.WRONG}
        for later in route.namings[at + 1 :]:
            is_for_sender = route.way != TO_RADIO.back or later.entry.holder is Holder.RADIO
            if later.is_in_force and is_for_sender and end not in later.ends and later.entry not in mistakes:
                return Expiry(later.time, later.entry.event, route, route.namings[at].entry, later)
        return None


def _nearness(pair: tuple[Route, Entry]) -> tuple[int, int]:
    route, entry = pair
    return entry.holder if route.way.direction == "downlink" else -entry.holder, entry.serial


def _left(route: Route, at: int, end: End) -> Expiry | None:
    own = [each for each in route.namings[: at + 1] if end in each.ends and each.entry.holder is Holder.RADIO]
    if route.way.direction == "uplink" or route.bearer.is_non_3gpp or not (own and own[-1].is_in_force):
        return None
    presence = next(presences_after(route.bearer.owner, route.namings[at].serial), None)
    if not presence or presence.lost_for in (None, SUSPENDED):
        return None
    if all(each.entry.event.source not in (presence.event.source, presence.event.destination) for each in own):
        return None  # an old connection, at another node
    return Expiry(presence.event.time, presence.event, route, own[-1].entry, None)


def _is_given_again(route: Route, end: End, since: float, time: float, lapses: list[Lapse]) -> bool:
    """To the user plane, after a procedure that the capture lacks."""
    states = (state for plane in route.planes for state in plane.sending_to.get(end, ()) if state.action == "forward")
    at_fault = {lapse.entry for lapse in lapses}
    return any(since < each.entry.time <= time + timers.IN_FLIGHT and each.entry not in at_fault for each in states)
