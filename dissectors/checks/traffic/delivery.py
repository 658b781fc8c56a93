"""How much of an uplink provably got through the gateway: by TCP's acknowledgements, or by the packets beyond it."""

from typing import Final, Literal

from dissectors.model import timers
from dissectors.usage.loads import Pool, UeLoad
from dissectors.usage.traffic import TCP, Flow

Witness = Literal["TCP acknowledges it", "the capture shows it beyond the gateway"]
_HEADER_OCTETS: Final = 40  # the fewest of IP and TCP
_EXCESS: Final = 1.05  # a witness that saw more than was sent has seen something else


def unproven_octets(pool: Pool, load: UeLoad) -> tuple[int, Witness]:
    """Of all that the pool carried, by the better of the two witnesses."""
    flows = [flow for each in pool.carried for flow in each.lane.flows()]
    proven: dict[Witness, int] = {
        "TCP acknowledges it": _acknowledged(flows, pool, load),
        "the capture shows it beyond the gateway": _beyond(flows, load),
    }
    witness = max(proven, key=proven.__getitem__)
    return max(0, sum(each.lane.octets for each in pool.carried) - proven[witness]), witness


def _acknowledged(flows: list[Flow], pool: Pool, load: UeLoad) -> int:
    sent: dict[object, list[Flow]] = {}
    for flow in (each for each in flows if each.protocol == TCP):
        sent.setdefault(flow.ends, []).append(flow)
    acknowledged = dict.fromkeys(sent, 0)
    for bearer in pool.bearers:
        for flow in (flow for each in load.counted.get((bearer, "downlink"), ()) for flow in each.lane.flows()):
            if flow.ends_back in acknowledged:
                acknowledged[flow.ends_back] += flow.acknowledged
    total = 0
    for ends, own in sent.items():
        octets, packets = sum(each.octets for each in own), sum(each.packets for each in own)
        if 0 < acknowledged[ends] <= octets * _EXCESS:
            total += min(octets, acknowledged[ends] + _HEADER_OCTETS * packets)
    return total


def _beyond(flows: list[Flow], load: UeLoad) -> int:
    """A tap that has a packet before its tunnel does is at the UE. What other bearers carried is there too."""
    total = 0
    for source in {flow.source for flow in flows if flow.source}:
        lanes = (each.lane for (_, way), own in load.counted.items() if way == "uplink" for each in own)
        every = [flow for lane in lanes for flow in lane.flows() if flow.source == source]
        start, end = min(each.first.time for each in every), max(each.last_time for each in every) + timers.IN_FLIGHT
        sent, own = (sum(each.octets for each in some if each.source == source) for some in (every, flows))
        taps = (
            each
            for each in load.traffic.untunnelled.get(source, ())
            if start <= each.first[2] and each.last_time <= end
        )
        seen = max((each.octets for each in taps if each.octets <= sent * _EXCESS), default=0)
        total += max(0, seen - (sent - own))
    return total
