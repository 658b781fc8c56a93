"""Which node wrote a message, and which had to write one. It is the author, and never a relay."""

from bisect import bisect_right
from functools import cached_property
from operator import itemgetter
from typing import Final

from dissectors.checks.faults import bearer_of
from dissectors.model.links import Origin
from dissectors.model.messages import Holder
from dissectors.model.nodes import Roles
from dissectors.model.steps import UPLINK_ENDS
from dissectors.model.systems import System
from dissectors.model.values import Event, Node
from dissectors.tracking.ledger import BY_SERIAL
from dissectors.tracking.records import BearerRecord, Entry, Session, Subscriber
from dissectors.usage.tunnel_owners import Assignment

_SMF: Final = "SMF"
_AT_GATEWAY: Final = ("Gn", "S5/S8", "S2a", "S2b", "N3")  # the user-plane interfaces that end there
_TUNNEL_ENDS: Final = {  # the one nearer to the UE comes first
    "S1-U": ("eNodeB", "SGW"),
    "S12": ("RNC", "SGW"),
    "S4": ("SGSN", "SGW"),
    "S5/S8": ("SGW", "PGW"),
    "S2a": ("TWAN", "PGW"),
    "S2b": ("ePDG", "PGW"),
    "Iu": ("RNC", "SGSN"),
    "Gn": ("SGSN", "GGSN"),
}
_WRITERS_OF_PARTS: Final = {"NAS": "UE", "NGAP": "gNB"}  # of what the AMF passes up to the SMF
_CARRIERS_OF_PARTS: Final = {"NAS": Holder.UE, "NGAP": Holder.RADIO}


def _has_direct_tunnel(assignment: Assignment) -> bool:
    """Iu and Gn name the same end."""
    ends = (end for entry in assignment.holder.entries for end in entry.step.tunnels)
    own = assignment.end.address, assignment.end.teid, assignment.direction == "uplink"
    return {end.interface for end in ends if (end.address, end.teid, end.end in UPLINK_ENDS) == own} >= {"Iu", "Gn"}


class Nodes:
    """Those that one UE's messages pass between."""

    def __init__(self, ue: Subscriber) -> None:
        self._ue = ue

    @cached_property
    def _entries(self) -> list[Entry]:
        beside = [entry for each in self._ue.policy_sessions.values() for entry in each.entries]
        return sorted(self._ue.history + beside, key=BY_SERIAL)

    @cached_property
    def _roles(self) -> Roles:
        return Roles(entry.event for entry in self._entries)

    @cached_property
    def _sightings(self) -> dict[str, list[tuple[float, Node]]]:
        """Each address that a role has had, and since when."""
        found: dict[str, list[tuple[float, Node]]] = {}
        for entry in self._entries:
            for node in self._roles.near_and_far(entry.event, self._system(entry).name):
                own = found.setdefault(node.role, [])
                if node.address and (not own or own[-1][1] != node):
                    own.append((entry.time, node))
        return found

    def _system(self, entry: Entry) -> System:
        """The policy and the user plane are named as in the system that they serve."""
        bearer = bearer_of(entry) or next(iter(self._ue.bearers), None)
        return bearer.system if bearer and entry.holder.is_off_path else entry.protocol.system

    def with_role(self, role: str, time: float) -> Node:
        sightings = self._sightings.get(role) or [(time, Node(role, None))]
        return sightings[max(0, bisect_right(sightings, time, key=itemgetter(0)) - 1)][1]

    def ends_of(self, event: Event, system: System) -> tuple[Node, Node]:
        """The one nearer to the UE comes first."""
        near, far = self._roles.near_and_far(event, system.name)
        return (near if near.address else self.with_role(near.role, event.time)), (
            far if far.address else self.with_role(far.role, event.time)
        )

    def ends(self, entry: Entry) -> tuple[Node, Node]:
        return self.ends_of(entry.event, self._system(entry))

    def sender(self, entry: Entry) -> Node:
        return self.ends(entry)[not entry.event.uplink]

    def receiver(self, entry: Entry) -> Node:
        return self.ends(entry)[entry.event.uplink]

    def smf(self, time: float) -> Node:
        return self.with_role(_SMF, time)

    def gateway(self, bearer: BearerRecord, time: float) -> Node:
        """Its control plane."""
        return self.with_role(_SMF if bearer.system.has_flows else bearer.system.enforcer, time)

    def enforcer(self, session: Session, time: float) -> Node:
        """The gateway's user plane, or the gateway if the capture shows no PFCP."""
        role = session.root.system.enforcer
        known = [node for each in (f"{role}-U", role) if (node := self.with_role(each, time)).address]
        if known:
            return known[0]
        ends = (end for entry in session.root.history for end in entry.step.tunnels)
        return Node(
            role, next((end.address for end in ends if end.end in UPLINK_ENDS and end.interface in _AT_GATEWAY), None)
        )

    def tunnel_node(self, assignment: Assignment, packet: Origin, is_sender: bool) -> Node:
        """At one end of a tunnel, with its address there. A gateway has its user plane's name if PFCP shows one."""
        system, interface = assignment.holder.system, assignment.end.interface
        is_lower = is_sender == (assignment.direction == "uplink")
        lower, upper = _TUNNEL_ENDS.get(interface or "", (system.radio_node, system.enforcer))
        if interface in ("Iu", "Gn") and _has_direct_tunnel(assignment):
            lower, upper = "RNC", "GGSN"
        role = lower if is_lower else upper
        role = f"{role}-U" if self.with_role(f"{role}-U", packet.time).address else role
        return Node(role, packet.source if is_sender else assignment.end.address)

    def author(self, entry: Entry) -> Node:
        is_amfs = entry.step.cause is not None and entry.step.cause.arose_at == "core"  # it refuses to pass a part on
        if entry.event.part and entry.event.uplink and not is_amfs:
            return self.with_role(_WRITERS_OF_PARTS[entry.event.part], entry.time)
        if entry.event.interface == "Iuh" and not entry.event.uplink:
            return self.with_role("SGSN", entry.time)
        return self.smf(entry.time) if entry.step.is_smfs and not entry.event.part else self.sender(entry)

    def addressee(self, request: Entry) -> Node:
        """The node that is to answer it."""
        event = request.event
        if event.part and not event.uplink:
            return self.with_role(_WRITERS_OF_PARTS[event.part], request.time)
        is_for_smf = event.uplink and request.holder is Holder.UE and event.session is not None
        return self.smf(request.time) if is_for_smf else self.receiver(request)

    def informer(self, entry: Entry, others: list[Entry], is_of_session: bool = True) -> Node:
        """The node whose task it is to tell the entry's party. `others` have the right value."""
        if entry.holder is Holder.USER_PLANE:
            return self.ends(entry)[0]
        if entry.event.interface == "Iuh":  # the HNB-GW only passes RANAP on
            return self.with_role("SGSN", entry.time)
        is_carried = entry.protocol.system.has_flows and entry.holder >= Holder.RADIO and not entry.event.part
        amf_had_it = any(_CARRIERS_OF_PARTS.get(other.event.part or "") is entry.holder for other in others)
        return self.smf(entry.time) if is_carried and is_of_session and not amf_had_it else self.ends(entry)[1]

    def has_met(self, node: Node, entries: list[Entry]) -> bool:
        """Whether the node has sent, written or received one of these."""
        met = (each for entry in entries for each in (*self.ends(entry), self.author(entry)))
        return any(node.role == each.role or (node.address and node.address == each.address) for each in met)
