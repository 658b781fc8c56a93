"""Do packets go to the tunnel end that is in force, and does that take them?"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Final

from dissectors.checks.agreement.tunnels import TunnelMismatch
from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault
from dissectors.checks.visibility import Visibility
from dissectors.model import timers
from dissectors.model.findings import USAGE_ONE_WAY, USAGE_WRONG_TUNNEL
from dissectors.model.messages import Holder
from dissectors.model.values import Deed, Event, Node
from dissectors.model.words import counted, ends_text
from dissectors.tracking.ledger import BY_SERIAL
from dissectors.tracking.records import Entry, between, until
from dissectors.tracking.tunnels.expiry import Expiry
from dissectors.tracking.tunnels.user_planes import ends_in
from dissectors.usage.attribution import Carried
from dissectors.usage.loads import UeLoad
from dissectors.usage.traffic import Bounce, once
from dissectors.usage.tunnel_owners import Assignment

_TO_GATEWAYS: Final = ("S11", "S4", "Gn")
_MESSAGES: Final = {"prohibited": "communication prohibited"}


def _end_text(assignment: Assignment) -> str:
    return ends_text([(assignment.end.address, assignment.end.teid)])


@dataclass(kw_only=True, eq=False)
class AtSignalledEnd(Fault):
    assignment: Assignment  # of the end that does not seem to work

    def cited(self) -> Iterable[Event]:
        return [self.assignment.entry.event]

    def _end(self) -> str:
        return f"{_end_text(self.assignment)}, which {self.place(self.assignment.entry.event)} names"


@dataclass(kw_only=True, eq=False)
class WrongTunnel(Fault):
    assignment: Assignment
    expiry: Expiry
    packets: int
    seconds: float
    sender: Node
    mismatch: TunnelMismatch | None  # that has misled the sender
    was_told: bool

    def text(self) -> str:
        return f"{self.evidence()}; they come from {self.sender}, and {self._why()}"

    def deed(self) -> Deed:
        what = f"{self.assignment.direction} packets to a tunnel end that is not in force"
        return Deed("sends", what, "" if self.mismatch else self._why(), doer=str(self.sender))

    def _why(self) -> str:
        if self.mismatch:
            return f"{self.node} has not given it the right end"
        if self.node != self.sender:
            return f"{self.node} has not told it"
        return "it has been told not to" if self.was_told else "the capture does not show whether it was told"

    def evidence(self) -> str:
        _, by, _, _, successor, is_mistake = self.expiry
        packets = counted(self.packets, f"{self.assignment.direction} packet")
        text = f"{packets} {'goes' if self.packets == 1 else 'go'} to {_end_text(self.assignment)}"
        if successor is None:
            return f"{text}, up to {self.seconds:.0f} s after the UE's connection ends in {self.place(by)}"
        instead = f"{self.place(by)} names {ends_text(successor.ends)}"
        return f"{text}, although {instead}" if is_mistake else f"{text}, up to {self.seconds:.0f} s after {instead}"

    def cited(self) -> Iterable[Event]:
        return self.expiry.naming.event, self.expiry.by


def wrong_tunnels(
    load: UeLoad, mismatches: list[TunnelMismatch], visibility: Visibility, nodes: Nodes
) -> Iterator[WrongTunnel]:
    by_cause: dict[tuple[object, ...], list[Carried]] = {}
    for each, expiry in load.strays.items():
        by_cause.setdefault((expiry.route, each.lane.hop[:2], expiry.since), []).append(each)
    for carried in by_cause.values():
        first, expiry, last = carried[0], load.strays[carried[0]], max(each.lane.last_time for each in carried)
        bins = (each for lane in once(each.lane for each in carried) for each in lane.series)
        own = (each for each in mismatches if each.lapse.route is expiry.route)
        mismatch = next((each for each in own if each.lapse.time <= last and expiry.since < each.lapse.until), None)
        sender = nodes.tunnel_node(first.assignment, first.lane.first, is_sender=True)
        links = {expiry.naming.link, *([expiry.successor.entry.link] if expiry.successor else [])}
        requests = _to_sender(expiry)
        was_told, control = _was_told(expiry, first.assignment, requests), next(until(requests, expiry.since), None)
        node = mismatch.node if mismatch else sender
        if control and not (mismatch or was_told or expiry.successor):
            node, links = nodes.sender(control), {*links, control.link}
        is_unseen = any(visibility.of_link(link, expiry.since - timers.RELAY, last) for link in links)
        yield WrongTunnel(
            kind=USAGE_WRONG_TUNNEL,
            at=first.lane.first,
            node=node,
            bearer=first.bearer,
            severity="note" if (mismatch.is_note if mismatch else is_unseen) else None,
            clause="TS 29.281 4.2.1",
            assignment=first.assignment,
            expiry=expiry,
            packets=sum(each.packets for each in bins if each.start + first.lane.series.step > expiry.since),
            seconds=last - expiry.since,
            sender=sender,
            mismatch=mismatch,
            was_told=was_told,
        )


def _to_sender(expiry: Expiry) -> list[Entry]:
    """The requests that reach the sender of the downlink: in PFCP, or else in GTP."""
    route = expiry.route
    senders = (plane for plane in route.planes if plane.states_with(ends_in(expiry.naming.step.tunnels)))
    entries = [entry for plane in senders for entry in plane.policy_session.entries]
    entries = entries or [each for each in route.bearer.owner.history if each.event.interface in _TO_GATEWAYS]
    return sorted((each for each in entries if each.event.uplink and each.transaction), key=BY_SERIAL)


def _was_told(expiry: Expiry, assignment: Assignment, requests: list[Entry]) -> bool:
    """Of the new end; or, where the UE has gone idle, of anything but this one."""
    successor, end = expiry.successor, (assignment.end.address, assignment.end.teid)
    if successor and (assignment.direction == "uplink" or expiry.route.way.hop == "core"):
        return successor.entry.holder is Holder.RADIO or expiry.route.way.hop == "core"
    if expiry.route.way.hop == "Iu":  # the SGSN both signals and sends
        return True
    near = between(requests, expiry.since - timers.RELAY, expiry.since + timers.RADIO_SETUP)
    told = (ends_in(each.step.tunnels) for each in near)
    return any(ends & successor.ends if successor else end not in ends for ends in told)


@dataclass(kw_only=True, eq=False)
class Unreachable(AtSignalledEnd):
    bounce: Bounce

    def text(self) -> str:
        return f"{self.evidence()}: it is the end of {self.node}"

    def deed(self) -> Deed:
        return Deed("cannot be reached at", "the tunnel address that is signalled for it", f"ICMP {self._message()}")

    def evidence(self) -> str:
        answers = f"ICMP {self._message()} from {self.bounce.origin.source}, {self.bounce.count:,} times"
        return f"{self.assignment.direction} packets to {self._end()}, draw {answers}"

    def _message(self) -> str:
        return _MESSAGES.get(self.bounce.what, f"{self.bounce.what} unreachable")


def unreachable_ends(load: UeLoad, nodes: Nodes) -> Iterator[Unreachable]:
    lasting = load.traffic.lasting_bounces
    told = set()
    for carried in (each for own in load.seen.values() for each in own if lasting and each not in load.strays):
        lane, hop = carried.lane, carried.lane.hop
        for bounce in lasting:
            is_its = (bounce.address, bounce.teid or hop.teid, bounce.origin.destination) == hop[:3]
            overlap = min(lane.last_time, bounce.last_time) - max(lane.first.time, bounce.origin.time)
            if is_its and overlap >= timers.IN_FLIGHT / 2 and hop[:2] not in told and not carried.is_forwarded:
                told.add(hop[:2])
                yield Unreachable(
                    kind=USAGE_ONE_WAY,
                    at=bounce.origin,
                    node=nodes.tunnel_node(carried.assignment, lane.first, is_sender=False),
                    bearer=carried.bearer,
                    assignment=load.as_signalled(carried),
                    bounce=bounce,
                )
