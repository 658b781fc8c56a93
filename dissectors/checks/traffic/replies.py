"""Do packets that call for a reply get one? Which side of the gateway is broken, a tunnel does not show."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import inf
from typing import Final, NamedTuple, TypeVar

from dissectors.checks.blame import Nodes
from dissectors.checks.traffic.tunnels import AtSignalledEnd
from dissectors.model import timers
from dissectors.model.findings import USAGE_ONE_WAY
from dissectors.model.patterns import host_of
from dissectors.model.steps import RADIO_END
from dissectors.model.values import Deed, Direction
from dissectors.model.words import counted, listed
from dissectors.tracking.records import Session
from dissectors.usage.attribution import Carried
from dissectors.usage.loads import UeLoad
from dissectors.usage.traffic import TCP, Flow, once

_Key = TypeVar("_Key")
_Ends = tuple[object, ...]

_TRIES: Final = 3  # fewer may be lost by chance
_UDP: Final = 17
_DNS_PORT: Final = 53
_OTHER_WAY: Final[dict[Direction, Direction]] = {"uplink": "downlink", "downlink": "uplink"}


class _Seen(NamedTuple):
    flow: Flow
    carried: Carried


def _calls(flow: Flow) -> int:
    """Nobody has to answer what goes to a group."""
    is_dns = flow.protocol == _UDP and flow.destination_port == _DNS_PORT
    calls = flow.packets if is_dns else flow.calls
    return calls if calls and not flow.is_to_a_group else 0


def _noun(flow: Flow) -> str:
    return {TCP: "SYN", _UDP: "DNS query"}.get(flow.protocol or 0, "ping")


def _is_established(flow: Flow) -> bool:
    """Then its sender has had a reply, whatever the tap shows."""
    return flow.protocol == TCP and not flow.is_partial and flow.packets > flow.calls + flow.replies


@dataclass(kw_only=True, eq=False)
class OneWay(AtSignalledEnd):
    calls: dict[str, int]

    def text(self) -> str:
        return self.evidence()


@dataclass(kw_only=True, eq=False)
class NoReply(OneWay):
    seconds: float
    doubt: str | None

    def deed(self) -> Deed:
        text = f"pings, DNS queries or SYNs go to {self.node}, and nothing comes back"
        return Deed(cause=f"{text}, but {self.doubt}" if self.doubt else text)

    def evidence(self) -> str:
        calls = listed(counted(count, noun) for noun, count in self.calls.items())
        text = f"{calls} go {self.assignment.direction} to {self._end()}, and get no reply"
        return f"{text}: for {self.seconds:.0f} s, the session has no {_OTHER_WAY[self.assignment.direction]} packet"

    def text(self) -> str:
        return f"{self.evidence()}, but {self.doubt}" if self.doubt else self.evidence()


@dataclass(kw_only=True, eq=False)
class RepliesLost(OneWay):
    def deed(self) -> Deed:
        return Deed(cause=f"replies go to {self.node}, but TCP handshakes start over as if none arrived")

    def evidence(self) -> str:
        (count,) = self.calls.values()
        return f"{count:,} SYNs are sent again, although their SYN-ACKs go {self.assignment.direction} to {self._end()}"


def one_way(load: UeLoad, nodes: Nodes) -> Iterator[OneWay]:
    for session, carried in load.seen.items():
        distinct = set(once(each.lane for each in carried))
        by_way: dict[Direction, list[_Seen]] = {"uplink": [], "downlink": []}
        for each in carried:
            flows = each.lane.flows() if each.lane in distinct and not each.is_forwarded else ()
            by_way[each.assignment.direction] += [_Seen(flow, each) for flow in flows]
        for direction, sent in by_way.items():
            if not any(_calls(each.flow) for each in sent):
                continue
            back = [each for each in carried if each.assignment.direction != direction]
            returned = by_way[_OTHER_WAY[direction]]
            if unanswered := _no_reply(session, sent, returned, load, nodes):
                yield unanswered
            elif repeated := _replies_lost(sent, returned, back, load, nodes):
                yield repeated


def _totals(flows: Iterable[tuple[_Key, int]]) -> dict[_Key, int]:
    totals: dict[_Key, int] = {}
    for key, count in flows:
        totals[key] = totals.get(key, 0) + count
    return totals


def _replies(returned: list[_Seen]) -> dict[_Ends, int]:
    """By the ends of the flow that they answer."""
    return _totals((each.flow.ends_back, each.flow.packets) for each in returned)


def _remote(seen: _Seen) -> str | None:
    return seen.flow.destination if seen.carried.assignment.direction == "uplink" else seen.flow.source


def _quiet_times(sent: list[_Seen], returned: list[_Seen], load: UeLoad) -> Iterator[tuple[float, float]]:
    """In which nothing comes back for the UE's addresses, on any tunnel."""
    direction = sent[0].carried.assignment.direction
    hosts = {each.flow.source if direction == "uplink" else each.flow.destination for each in sent}
    unknown = (each for host in filter(None, hosts) for each in load.unknown.with_host(host_of(host)))
    lanes = {each.lane for each in unknown if each.direction != direction}
    lanes |= {each.carried.lane for each in returned if not each.flow.is_to_a_group}
    bins = ((lane, each.start) for lane in lanes for each in lane.series)
    since = -inf
    for start, end in sorted((start, min(start + lane.series.step, lane.last_time)) for lane, start in bins):
        if start - since >= timers.SETTLE:
            yield since, start
        since = max(since, end)
    yield since, inf


def _can_be_answered(seen: _Seen, since: float) -> bool:
    """A UE that is idle, or is about to be lost by the radio side, does not get the downlink."""
    assignment = seen.carried.assignment
    start = max(since, seen.flow.first.time)
    is_there = assignment.holder.owner.is_connected(assignment.entry.serial, start + timers.TRY_AGAIN)
    return assignment.direction == "uplink" or (assignment.end.end == RADIO_END and is_there)


def _unanswered(sent: list[_Seen], returned: list[_Seen]) -> dict[_Ends, int]:
    """By the ends of their flow. Anybody may try a UE's ports once, and the UE need not answer."""
    replies, asked = _replies(returned), _totals((each.flow.ends, _calls(each.flow)) for each in sent)
    least = _TRIES if sent[0].carried.assignment.direction == "downlink" else 1
    return {key: count - replies.get(key, 0) for key, count in asked.items() if count - replies.get(key, 0) >= least}


class _Outage(NamedTuple):
    """A time in which calls are made, and nothing at all comes back."""

    calling: list[_Seen]
    calls: dict[str, int]
    seconds: float


def _outages(sent: list[_Seen], returned: list[_Seen], load: UeLoad) -> Iterator[_Outage]:
    """A flow has no times but its first and last, so it counts where it ends. An outage that ends must have been long."""
    unanswered = _unanswered(sent, returned)
    sent = sorted(sent, key=_last_time)
    for since, until in _quiet_times(sent, returned, load) if sum(unanswered.values()) >= _TRIES else ():
        late = sent[bisect_right(sent, since, key=_last_time) : bisect_left(sent, until, key=_last_time)]
        calling = [each for each in late if each.flow.ends in unanswered and not _is_established(each.flow)]
        calling = [each for each in calling if _can_be_answered(each, since)]
        own = _totals(((each.flow.ends, _noun(each.flow)), _calls(each.flow)) for each in calling)
        calls = _totals((noun, min(count, unanswered[ends])) for (ends, noun), count in own.items() if count)
        if sum(calls.values()) < _TRIES or any(_is_established(each.flow) and each.flow.acknowledged for each in late):
            continue
        seconds = calling[-1].flow.last_time - max(since, min(each.flow.first.time for each in calling))
        bins = (each for lane in {each.carried.lane for each in calling} for each in lane.series)
        is_busy = sum(each.packets for each in bins if since < each.start < until) >= _TRIES
        if is_busy and seconds >= (timers.IN_FLIGHT if until == inf else timers.SETTLE):
            yield _Outage(calling, calls, seconds)


def _no_reply(session: Session, sent: list[_Seen], returned: list[_Seen], load: UeLoad, nodes: Nodes) -> NoReply | None:
    """For the first outage; one that leaves no doubt comes before any other."""
    outages = [(each, _doubt(session, each.calling, returned)) for each in _outages(sent, returned, load)]
    if not outages:
        return None
    (calling, calls, seconds), doubt = min(outages, key=lambda pair: pair[1] is not None)
    first = min(calling, key=lambda each: each.flow.first.time)
    assignment, hop = load.as_signalled(first.carried), first.carried.lane.hop
    if (hop.source, hop.address) in load.traffic.one_way_taps:
        return None
    return NoReply(
        kind=USAGE_ONE_WAY,
        at=first.flow.first,
        node=nodes.tunnel_node(assignment, first.flow.first, is_sender=False),
        bearer=first.carried.bearer,
        severity="note" if doubt else None,
        assignment=assignment,
        calls=calls,
        seconds=seconds,
        doubt=doubt,
    )


def _last_time(seen: _Seen) -> float:
    return seen.flow.last_time


def _doubt(session: Session, calling: list[_Seen], returned: list[_Seen]) -> str | None:
    file, hosts = calling[0].flow.first.file, set(map(_remote, calling))
    heard = {_remote(each) for each in returned if not each.flow.is_to_a_group}
    if heard and len(hosts) == 1 and hosts.isdisjoint(heard):
        return "they concern only one host, and the session works with others"
    signalled = {entry.event.uplink for entry in session.root.history if entry.event.file == file}
    is_two_way = len(signalled) == 2 or any(each.flow.first.file == file for each in returned)
    return None if is_two_way else "the tap may show only one direction"


def _replies_lost(
    sent: list[_Seen], returned: list[_Seen], back: list[Carried], load: UeLoad, nodes: Nodes
) -> RepliesLost | None:
    """No handshake of the session gets any further from then on."""
    since = max((each.flow.last_time for each in sent if _is_established(each.flow)), default=-inf)
    replies = _replies([each for each in returned if each.flow.replies])
    syns = [each for each in sent if each.flow.protocol == TCP and each.flow.first.time > since]
    tries = _totals((each.flow.ends, each.flow.calls) for each in syns)
    repeats = sum(min(count - 1, replies.get(key, 0)) for key, count in tries.items() if count)
    if repeats < _TRIES:
        return None
    first = next(each for each in syns if each.flow.ends in replies)
    during = [each for each in back if each.lane.last_time >= first.flow.first.time and not each.is_forwarded]
    sources = {each.lane.hop.source for each in during}
    last_hop = next((each for each in during if each.lane.hop.address not in sources), during[-1])
    return RepliesLost(
        kind=USAGE_ONE_WAY,
        at=first.flow.first,
        node=nodes.tunnel_node(last_hop.assignment, last_hop.lane.first, is_sender=False),
        bearer=first.carried.bearer,
        assignment=load.as_signalled(last_hop),
        calls={"SYN": repeats},
    )
