"""A capture may begin after a session did. Its default bearer then shows only as a tunnel with the UE's packets."""

from collections.abc import Iterator
from typing import NamedTuple

from dissectors.model import limits
from dissectors.model.patterns import host_of
from dissectors.model.values import Direction
from dissectors.tracking.records import Session
from dissectors.usage.attribution import Carried
from dissectors.usage.ceilings import SUFFIXES
from dissectors.usage.traffic import Lane, once
from dissectors.usage.tunnel_owners import hosts_in


class EarlierLane(NamedTuple):
    """A lane on a tunnel whose set-up is not in the capture, and when that tunnel was first used."""

    lane: Lane
    direction: Direction
    since: float


class EarlierTunnels:
    def __init__(self, unknown: list[Lane]) -> None:
        """`unknown` is in the order of first packets."""
        self._by_host: dict[bytes, list[EarlierLane]] = {}
        since = {lane.hop[:2]: lane.first.time for lane in reversed(unknown)}
        for lane in once(unknown):
            for direction in SUFFIXES:
                for host in hosts_in(lane, direction):
                    self._by_host.setdefault(host, []).append(EarlierLane(lane, direction, since[lane.hop[:2]]))

    def with_host(self, host: bytes) -> list[EarlierLane]:
        return self._by_host.get(host, [])[: limits.LANES_PER_ADDRESS]

    def of(self, session: Session, seen: list[Carried]) -> list[EarlierLane]:
        root = session.root
        if not self._by_host or root.system.has_flows or not (root.predates_capture or root.kind == "dedicated"):
            return []
        hosts = sorted(set(_hosts(session, seen)))
        return [earlier for host in hosts for earlier in self.with_host(host)]


def _hosts(session: Session, seen: list[Carried]) -> Iterator[bytes]:
    """The UE's addresses, by its session, its packets or its filters."""
    yield from map(host_of, session.addresses)
    for each in seen:
        yield from hosts_in(each.lane, each.assignment.direction)
    for bearer in session.bearers:
        local = (each.get("local_address") for each in (bearer.row.filters if bearer.row else ()))
        yield from map(host_of, filter(None, local))
