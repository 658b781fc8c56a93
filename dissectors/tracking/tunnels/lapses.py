"""Where a tunnel end does not get from one party to the next. Whether the capture would show it is for the checks."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from enum import Enum, auto
from itertools import pairwise, takewhile
from math import inf
from typing import NamedTuple

from dissectors.model import limits, timers
from dissectors.model.messages import Holder
from dissectors.model.steps import CORE_END, RADIO_END
from dissectors.tracking.ledger import BY_SERIAL, BY_TIME
from dissectors.tracking.policy.sessions import opens
from dissectors.tracking.records import Entry, between
from dissectors.tracking.tunnels.routes import TO_RADIO, Naming, Route, presences_after
from dissectors.tracking.tunnels.user_planes import End, FarState, UserPlane


class Miss(Enum):
    WRONG = auto()  # the party is given another end
    UNTOLD = auto()  # it keeps an old one, or has none
    HALTED = auto()  # its FAR buffers or drops


class Lapse(NamedTuple):
    miss: Miss
    route: Route
    true: Naming
    entry: Entry  # that gave the party what it has instead; failing that, any of its messages
    has: frozenset[End]
    until: float  # the true end is in force
    far: FarState | None = None

    @property
    def time(self) -> float:
        return max(self.true.time, self.entry.time)


def lapses_of(route: Route) -> list[Lapse]:
    stops = route.stops()
    found = list(_not_its_own(route, stops[0]))
    for given, told in pairwise(stops):
        found += _passed_on(route, given, told)
    if core := _silent_core(route):
        found += (lapse._replace(entry=core) for lapse in _passed_on(route, stops[0], []))
    elif route.way.direction == "downlink" or route.way.hop == "core":
        # An SGW has the PGW's end before it passes that on.
        last = stops[-1] if route.way.direction == "downlink" else route.namings
        for naming, until in _in_force(route, last) if route.planes else ():
            found += filter(None, [_in_user_plane(route, naming, until)])
    return _joined(found)


def _joined(lapses: list[Lapse]) -> list[Lapse]:
    """A message that repeats the true end only makes a lapse last longer."""
    joined: list[Lapse] = []
    for lapse in lapses:
        last = joined[-1] if joined else None
        if last and lapse.miss is Miss.UNTOLD and (last.true.ends, last.until) == (lapse.true.ends, lapse.true.time):
            joined[-1] = last._replace(until=lapse.until)
        else:
            joined.append(lapse)
    return joined


def _silent_core(route: Route) -> Entry | None:
    """A message of the core that names the uplink end, where none gives it the radio side's."""
    if route.way != TO_RADIO or not route.back or any(each.entry.holder is not Holder.RADIO for each in route.namings):
        return None
    return next((each.entry for each in route.back.namings if each.entry.holder is not Holder.RADIO), None)


def _in_force(route: Route, stop: list[Naming]) -> Iterator[tuple[Naming, float]]:
    """Each naming of one party, and until when it is the latest."""
    counting = [each for each in stop if each.is_in_force or not each.entry.step.is_prepared]
    end = min(route.bearer.ended_at, route.bearer.session.root.ended_at)
    for naming, following in zip(counting, [*counting[1:], None], strict=False):
        if naming.is_in_force:
            yield naming, min(end, following.time if following else inf)


def idle_from(route: Route, naming: Naming) -> float:
    """When the ends of the radio side next go: with the UE's connection, or with this bearer's radio resources."""
    if route.way.hop == "core" or route.bearer.is_non_3gpp:
        return inf
    ue = route.bearer.owner
    if not ue.is_connected(naming.serial, naming.time):
        return naming.time
    lost = next((each.event.time for each in presences_after(ue, naming.serial) if each.lost_for), inf)
    at = bisect_right(route.drops, naming.serial, key=BY_SERIAL)
    return min(lost, route.drops[at].time) if at < len(route.drops) else lost


def _is_due(route: Route, naming: Naming, until: float) -> bool:
    return min(until, idle_from(route, naming)) - naming.time >= timers.RADIO_SETUP


def _near(stop: list[Naming], start: float, end: float) -> list[Naming]:
    first = bisect_left(stop, start, key=lambda each: each.entry.time)
    return stop[first : bisect_right(stop, end, key=lambda each: each.entry.time)]


def _passed_on(route: Route, given: list[Naming], told: list[Naming]) -> Iterator[Lapse]:
    for naming, until in _in_force(route, given):
        during = _near(told, naming.entry.time - timers.CLOCKS_APART, until)
        right = next((each for each in during if each.ends & naming.ends), None)
        at = bisect_right(told, naming.entry.serial, key=lambda each: each.entry.serial)
        kept = told[at - 1] if at else None
        if wrong := next((each for each in during if _is_wrong(route, given, naming, each, right)), None):
            yield Lapse(Miss.WRONG, route, naming, wrong.entry, wrong.ends, until)
        elif not right and _is_due(route, naming, until) and _lacks(route, naming, kept, until):
            has = kept.ends - naming.ends if kept else frozenset()
            yield Lapse(Miss.UNTOLD, route, naming, (kept or (told or given)[0]).entry, has, until)


def _is_overtaken(given: list[Naming], naming: Naming, ends: frozenset[End], start: float, end: float) -> bool:
    """Another procedure of that time has named these ends, and has not been cancelled."""
    others = (each for each in _near(given, start, end) if each.ends & ends)
    return any(each.serial > naming.serial or not naming.is_resumed for each in others)


def _is_wrong(route: Route, given: list[Naming], naming: Naming, told: Naming, right: Naming | None) -> bool:
    """It is, where it stands in place of the true end. A later one may come from a node that the capture lacks."""
    time = told.entry.time
    if told.entry.serial < naming.entry.serial or told.ends & naming.ends:
        return False
    if _is_overtaken(given, naming, told.ends, time - timers.RELAY, time + timers.RELAY):
        return False
    if right and 0 <= right.entry.time - time < timers.RADIO_SETUP:
        return False
    is_first = not (right and right.entry.time <= time) and time - naming.time < timers.SETTLE
    if route.way.direction == "downlink":
        return is_first
    # After a cancelled move, the end of the old gateway counts again.
    earlier = _near(given, -inf, time)[-limits.NEIGHBOURS :]
    if any(each.ends & told.ends for each in {each.entry.link: each for each in earlier}.values()):
        return False
    is_same_node = not {address for address, _ in told.ends}.isdisjoint(address for address, _ in naming.ends)
    return is_first or is_same_node or any(each.ends & told.ends for each in earlier)


def _lacks(route: Route, naming: Naming, kept: Naming | None, until: float) -> bool:
    """The core forgets the radio side's end while the UE is idle. What has reached the user plane has passed it."""
    if route.way.direction == "uplink":
        return kept is not None and not kept.ends & naming.ends and idle_from(route, kept) > naming.time
    if kept and kept.ends & naming.ends and idle_from(route, kept) > naming.time:
        return False
    states = (state for plane in route.planes for state in plane.states_with(naming.ends))
    return not any(naming.entry.time <= each.entry.time <= until and each.action == "forward" for each in states)


def _latest(route: Route | None, time: float) -> frozenset[End]:
    """As the party nearest to its owner has it."""
    stop = route.stops()[0] if route else []
    return next((each.ends for each in reversed(_near(stop, -inf, time)) if each.is_in_force), frozenset())


def _forwarding(planes: list[UserPlane], naming: Naming, until: float) -> list[FarState]:
    states = (state for plane in planes for state in plane.states_with(naming.ends))
    return [
        each for each in states if each.action == "forward" and each.entry.time <= until >= naming.time < each.until
    ]


def _in_user_plane(route: Route, naming: Naming, until: float) -> Lapse | None:
    """The user plane that sends to an end is the one that receives the other direction. Its FARs may be predefined."""
    until = min(until, idle_from(route, naming))
    deadline = min(until, naming.time + timers.RADIO_SETUP)
    back = _latest(route.back, deadline)
    planes = [
        each for each in route.planes if each.fars and each.is_live_at(deadline) and not back.isdisjoint(each.own)
    ]
    if not planes:
        return None
    if states := _forwarding(planes, naming, until + timers.CLOCKS_APART):
        return _halted_later(route, naming, max(states, key=lambda each: each.until), until)
    far = _far_of(route, planes[-1], naming, deadline)
    is_new = far is not None and far.is_redirected and far.entry.serial > naming.entry.serial
    if far and is_new and far.ends and not far.ends & naming.ends and not _forwarding(route.planes, naming, until):
        is_overtaken = _is_overtaken(route.namings, naming, far.ends, naming.time - timers.RELAY, deadline)
        return None if is_overtaken else Lapse(Miss.WRONG, route, naming, far.entry, far.ends, until, far)
    if not _is_due(route, naming, until):
        return None
    if far is None:
        return Lapse(Miss.UNTOLD, route, naming, planes[-1].first, frozenset(), until)
    miss = Miss.HALTED if far.action in ("buffer", "drop") else Miss.UNTOLD
    return Lapse(miss, route, naming, far.entry, far.ends, until, far)


def _far_of(route: Route, plane: UserPlane, naming: Naming, time: float) -> FarState | None:
    """The one that has had an end of this route; failing that, one that has just got an end which nobody named."""
    recent = _near(route.namings, -inf, naming.entry.time)[-limits.NEIGHBOURS :]
    states = [state for each in recent for state in plane.states_with(each.ends) if state.entry.time <= time]
    if states:
        return max(states, key=lambda each: each.entry.serial).at(time)
    kind = RADIO_END if route.way.direction == "downlink" else CORE_END
    session = route.bearer.session
    named = {
        (end.address, end.teid)
        for entry in (*session.entries, *(each for bearer in session.bearers for each in bearer.entries))
        for end in (() if entry.original else entry.step.tunnels)
    }
    strange = (state for end, states in plane.sending_to.items() if end not in named for state in states)
    return next(
        (each for each in strange if naming.entry.time <= each.entry.time <= time and each.tunnels[0].end == kind), None
    )


def _halted_later(route: Route, naming: Naming, last: FarState, until: float) -> Lapse | None:
    """With no message that calls for it, while later ones show that the UE is still there."""
    far = last.next
    if route.way != TO_RADIO or not far or far.action not in ("buffer", "drop"):
        return None
    time, history = far.entry.time, route.bearer.owner.history
    until = min(until, far.until)
    if until - time < timers.SETTLE or any(not each.original for each in between(history, time - timers.RELAY, time)):
        return None
    later = history[bisect_right(history, time + timers.SETTLE, key=BY_TIME) :]
    is_there = any(each.holder is Holder.RADIO for each in takewhile(lambda each: each.time <= until, later))
    return Lapse(Miss.HALTED, route, naming, far.entry, far.ends, until, far) if is_there else None


def _not_its_own(route: Route, stop: list[Naming]) -> Iterator[Lapse]:
    """The control plane announces an end that its user plane does not have. A NAT may change the address."""
    if route.way.direction == "downlink" and route.way.hop != "core":
        return
    if not all(opens(plane.first) for plane in route.planes):  # it may have ends from before the capture
        return
    teids = {teid for plane in route.planes for _, teid in plane.own}
    for naming, until in _in_force(route, stop) if teids else ():
        if teids.isdisjoint(teid for _, teid in naming.ends):
            back, addresses = _latest(route.back, naming.time + timers.RADIO_SETUP), dict(naming.ends)
            for plane in route.planes:
                own = [end for end in plane.own if end[0] in addresses or naming is stop[0]]
                if own and plane.states_with(back) and plane.is_live_at(naming.time):
                    latest = max((plane.own[end] for end in own), key=BY_SERIAL)
                    ends = frozenset(end for end in own if plane.own[end] is latest)
                    true = Naming(latest, ends, latest.serial, latest.time, True)
                    yield Lapse(Miss.WRONG, route, true, naming.entry, naming.ends, until)
                    return
