"""Joins what the meter has counted to the UEs."""

from collections.abc import Iterable, Iterator

from dissectors.model.values import Summary
from dissectors.tracking.records import Subscriber
from dissectors.usage.attribution import attributed, summed
from dissectors.usage.earlier_tunnels import EarlierTunnels
from dissectors.usage.indications import enter_indications
from dissectors.usage.loads import UeLoad
from dissectors.usage.traffic import Traffic
from dissectors.usage.tunnel_owners import TunnelOwners


def with_loads(
    scopes: Iterable[Subscriber], traffic: Traffic, summary: Summary, last_time: float
) -> Iterator[tuple[Subscriber, UeLoad | None]]:
    """Completes the rows and the summary. A tunnel end may pass from one UE to another, so all are looked at first."""
    ues = list(scopes)
    owners = TunnelOwners(ues, traffic)
    enter_indications(traffic.notices, owners)
    if not traffic.by_end:
        yield from ((ue, None) for ue in ues)
        return
    by_session, unknown = attributed(traffic, owners)
    summary.unknown_tunnels = summed(unknown, [each.lane for carried in by_session.values() for each in carried])
    earlier = EarlierTunnels(unknown)
    for ue in ues:
        load = UeLoad(ue, by_session, earlier, traffic)
        load.write_rows(last_time)
        yield ue, load
