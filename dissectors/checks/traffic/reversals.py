"""Would a filter that matches none of its session's packets match some, with local and remote swapped?"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Final

from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault
from dissectors.checks.traffic.filters import Packet, packet_of
from dissectors.model.filters import Filter
from dissectors.model.findings import FILTER_REVERSED
from dissectors.model.messages import Holder
from dissectors.model.values import Deed
from dissectors.model.words import counted
from dissectors.tracking.records import BearerRecord
from dissectors.usage.loads import UeLoad
from dissectors.usage.traffic import Flow

_FEW_PACKETS: Final = 3
_OTHER_PORT: Final = {"local_port": "remote_port", "remote_port": "local_port"}


@dataclass(kw_only=True, eq=False)
class Reversed(Fault):
    filter: Filter
    swapped: Filter
    packets: int

    def text(self) -> str:
        return f"{self.evidence()}; it comes from {self.node}"

    def deed(self) -> Deed:
        what, cause = "a filter that matches no packet", "local and remote are swapped"
        return Deed("sends", what, cause, is_likely=True, is_sure_of_node=False)

    def evidence(self) -> str:
        text = f"the filter ({self.filter.text()}) matches no packet, but {counted(self.packets, 'packet')}"
        return f"{text} with its ends swapped ({self.swapped.text()})"


def _swaps(given: Filter) -> tuple[Filter, Filter]:
    """All of its ends, or its ports alone."""
    ports = tuple((_OTHER_PORT.get(name, name), value) for name, value in given.components)
    return given.reversed(), replace(given, components=ports)


def reversed_filters(load: UeLoad, nodes: Nodes) -> Iterator[Reversed]:
    for session in (each for each in load.seen if len(each.bearers) > 1):
        lanes = [each for (bearer, _), own in load.counted.items() if bearer.session is session for each in own]
        flows = [(flow, packet_of(flow, each.assignment.direction)) for each in lanes for flow in each.lane.flows()]
        for bearer in (each for each in session.bearers if each.state in ("active", "released") and not each.is_root):
            during = [
                (flow, packet)
                for flow, packet in flows
                if packet and flow.last_time > bearer.began_at and flow.first.time < bearer.ended_at
            ]
            yield from _of_bearer(bearer, during, nodes)


def _of_bearer(bearer: BearerRecord, flows: list[tuple[Flow, Packet]], nodes: Nodes) -> Iterator[Reversed]:
    filters = [each.facing(bearer.session.addresses) for each in (bearer.row.filters if bearer.row else ())]
    # Some cores write each filter both ways round.
    untaken = [pair for pair in flows if not any(each.matches(*pair[1]) for each in filters)]
    for given in (each for each in filters if each.is_about_ip and not each.may_be_reversed):
        for swapped in () if any(given.matches(*packet) for _, packet in flows) else _swaps(given):
            packets = sum(flow.packets for flow, packet in untaken if swapped.matches(*packet))
            if packets >= _FEW_PACKETS:
                first, entry = bearer.ledger.filters.signalled[0], bearer.ledger.filters.signalled[-1].entry
                is_policys = first.party.holder is Holder.POLICY
                node = nodes.author(first.entry) if is_policys else nodes.gateway(bearer, entry.time)
                yield Reversed(
                    kind=FILTER_REVERSED,
                    at=entry.event,
                    node=node,
                    bearer=bearer,
                    filter=given,
                    swapped=swapped,
                    packets=packets,
                )
                return
