"""Do packets that call for a reply get one? Which side of the gateway is broken, a tunnel does not show."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import inf
from typing import Final, NamedTuple

from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault
from dissectors.checks.traffic.tunnels import end_text
from dissectors.model import timers
from dissectors.model.findings import USAGE_ONE_WAY
from dissectors.model.patterns import host_of
from dissectors.model.values import Deed, Direction, Event
from dissectors.model.words import counted, listed
from dissectors.tracking.records import Session
from dissectors.usage.attribution import Carried
from dissectors.usage.loads import UeLoad
from dissectors.usage.traffic import TCP, Flow, once
from dissectors.usage.tunnel_owners import Assignment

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
    return 0 if flow.is_to_a_group else flow.packets if is_dns else flow.calls


def _noun(flow: Flow) -> str:
    return {TCP: "SYN", _UDP: "DNS query"}.get(flow.protocol or 0, "ping")


def _is_established(flow: Flow) -> bool:
    """Then its sender has had a reply, whatever the tap shows."""
    return flow.protocol == TCP and not flow.is_partial and flow.packets > flow.calls + flow.replies


@dataclass(kw_only=True, eq=False)
class OneWay(Fault):
    assignment: Assignment  # of the end that does not seem to work
    calls: dict[str, int]

    def cited(self) -> Iterable[Event]:
        return [self.assignment.entry.event]

    def text(self) -> str:
        return self.evidence()

    def _end(self) -> str:
        return f"{end_text(self.assignment)}, which {self.place(self.assignment.entry.event)} names"


@dataclass(kw_only=True, eq=False)
class NoReply(OneWay):
    seconds: float
    since: float  # the time of the last packet that came back

    def deed(self) -> Deed:
        return Deed(cause=f"pings, DNS queries or SYNs go to {self.node}, and nothing comes back")

    def evidence(self) -> str:
        calls = listed(counted(count, noun) for noun, count in self.calls.items())
        start = f" from {self.since - self.at.time:.0f} s after this frame" if self.since - self.at.time >= 1 else ""
        text = f"{calls} go {self.assignment.direction} to {self._end()}, and get no reply"
        text += f": for {self.seconds:.0f} s{start}, the session has no {_OTHER_WAY[self.assignment.direction]} packet"
        return f"{text}, but the tap may show only one direction" if self.is_note else text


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
            back = [each for each in carried if each.assignment.direction != direction]
            returned = by_way[_OTHER_WAY[direction]]
            if not any(_calls(each.flow) for each in sent):
                continue
            if unanswered := _no_reply(session, sent, returned, load, nodes):
                yield unanswered
            elif repeated := _replies_lost(sent, returned, back, load, nodes):
                yield repeated


def _totals(flows: Iterable[tuple[object, int]]) -> dict[object, int]:
    totals: dict[object, int] = {}
    for key, count in flows:
        totals[key] = totals.get(key, 0) + count
    return totals


def _replies(returned: list[_Seen]) -> dict[object, int]:
    """By the ends of the flow that they answer."""
    return _totals((each.flow.ends_back, each.flow.packets) for each in returned)


def _no_reply(session: Session, sent: list[_Seen], returned: list[_Seen], load: UeLoad, nodes: Nodes) -> NoReply | None:
    """From the last packet of the other direction on. One server that is down among others is no fault of the network."""
    direction = sent[0].carried.assignment.direction
    hosts = {each.flow.source if direction == "uplink" else each.flow.destination for each in sent}
    unknown = (each for host in filter(None, hosts) for each in load.unknown.with_host(host_of(host)))
    heard = [each.lane.last_time for each in unknown if each.direction != direction]
    heard += [each.carried.lane.last_time for each in returned if not each.flow.is_to_a_group]
    since = max(heard, default=-inf)
    late = [each for each in sent if each.flow.last_time > since]
    calling = [each for each in late if _calls(each.flow) and not _is_established(each.flow)]
    keys, replies = {each.flow.ends: _noun(each.flow) for each in calling}, _replies(returned)
    asked = _totals((each.flow.ends, _calls(each.flow)) for each in sent)
    calls = _totals((noun, max(0, asked[key] - replies.get(key, 0))) for key, noun in keys.items())
    if sum(calls.values()) < _TRIES or any(_is_established(each.flow) and each.flow.acknowledged for each in late):
        return None
    first = min(calling, key=lambda each: each.flow.first.time)
    seconds = max(each.flow.last_time for each in calling) - max(since, first.flow.first.time)
    if seconds < timers.IN_FLIGHT:
        return None
    assignment, file = load.as_signalled(first.carried), first.flow.first.file
    signalled = {entry.event.uplink for entry in session.root.history if entry.event.file == file}
    is_two_way = len(signalled) == 2 or any(each.flow.first.file == file for each in returned)
    return NoReply(
        kind=USAGE_ONE_WAY,
        at=first.flow.first,
        node=nodes.tunnel_node(assignment, first.flow.first, is_sender=False),
        bearer=first.carried.bearer,
        severity=None if is_two_way else "note",
        assignment=assignment,
        calls={str(noun): count for noun, count in calls.items() if count},
        seconds=seconds,
        since=since,
    )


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
