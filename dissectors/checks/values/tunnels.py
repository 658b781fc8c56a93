"""Can packets get to a tunnel end at all? A core that lives wholly on one host may use loopback addresses."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault
from dissectors.model.findings import TUNNEL_INVALID
from dissectors.model.messages import Holder
from dissectors.model.values import Deed, Event, Node
from dissectors.model.words import ends_text
from dissectors.tracking.tunnels.routes import Naming, Route
from dissectors.usage.loads import UeLoad


def _is_loopback(address: str) -> bool:
    return address.startswith("127.") or address == "::1"


def _is_unusable(address: str) -> bool:
    return _is_loopback(address) or address in ("0.0.0.0", "::")


@dataclass(kw_only=True, eq=False)
class UnusableEnd(Fault):
    route: Route
    naming: Naming

    def text(self) -> str:
        return f"{self.evidence()}; it comes from {self.node}"

    def deed(self) -> Deed:
        return Deed("names", "a tunnel end that its peer cannot reach", self._why())

    def evidence(self) -> str:
        event = self.naming.entry.event
        text = f"the {self.route.way.direction} tunnel end in {self.place(event)} is {ends_text(self.naming.ends)}"
        return f"{text}, {self._why()}, in a message from {event.source} to {event.destination}"

    def cited(self) -> Iterable[Event]:
        return [self.naming.entry.event]

    def _why(self) -> str:
        return "a loopback address" if any(_is_loopback(address) for address, _ in self.naming.ends) else "no address"


def _cannot_work(route: Route, naming: Naming) -> bool:
    """Only on the interface between the two nodes of the tunnel do their addresses show that they are apart."""
    event, holder = naming.entry.event, naming.entry.holder
    if not all(_is_unusable(address) for address, _ in naming.ends):
        return False
    is_between_peers = holder is not Holder.SERVING or event.interface in ("Gn", "S4")
    hosts = [each for each in {event.source, event.destination} if each and not _is_loopback(each)]
    is_apart = len(hosts) == 2 or not any(_is_loopback(address) for address, _ in naming.ends)
    return is_between_peers and is_apart


def unusable_ends(routes: list[Route], load: UeLoad | None, nodes: Nodes) -> Iterator[UnusableEnd]:
    told = set()
    for route in routes:
        naming = next((each for each in route.namings if _cannot_work(route, each)), None)
        if naming is None or (route.bearer.session, route.way) in told:
            continue
        senders = {each.lane.hop.source for each in (load.seen.get(route.bearer.session, ()) if load else ())}
        if senders.isdisjoint(address for address, _ in naming.ends):  # else the two share a host after all
            told.add((route.bearer.session, route.way))
            node = _owner(route, naming, nodes)
            yield UnusableEnd(
                kind=TUNNEL_INVALID, at=naming.entry.event, node=node, bearer=route.bearer, route=route, naming=naming
            )


def _owner(route: Route, naming: Naming, nodes: Nodes) -> Node:
    """The node that named it first."""
    entry = next(each.entry for each in route.namings if each.ends & naming.ends)
    own = (plane.own[end] for plane in route.planes for end in naming.ends if end in plane.own)
    entry = next(own, entry)
    if route.way.direction == "uplink" and entry.holder is Holder.RADIO:  # the serving node only passes it on
        system = route.bearer.system
        return nodes.with_role("SGW", entry.time) if system.ends_with_default else nodes.informer(entry, [])
    return nodes.author(entry)
