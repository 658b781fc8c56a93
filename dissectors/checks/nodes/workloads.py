"""Counts what each node made of its requests, so that one which differs from its peers stands out."""

from collections.abc import Iterable
from typing import Final

from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault
from dissectors.checks.outcomes.refusals import Refusal
from dissectors.checks.outcomes.silence import Unanswered
from dissectors.model.nodes import NODE_ORDER
from dissectors.model.steps import Key, general_text
from dissectors.model.values import Node
from dissectors.model.workload import RefusalCause, Workload
from dissectors.tracking.records import Entry, Procedure

_PROXIED: Final = ("diameter", "sbi")  # an address there may be that of an agent for many nodes
_RELAYED_ON: Final = {"N2", "N11"}  # the AMF passes requests from one to the other


def _request_of(entry: Entry) -> Key:
    """One for all the steps of a message, and for its further tries."""
    return entry.leg, entry.transaction, entry.answered_at


class Workloads:
    def __init__(self) -> None:
        self._by_node: dict[Node, Workload] = {}
        self._same: dict[Node, Node] = {}  # leads to another address of the node

    def note(self, entries: list[Entry], faults: Iterable[Fault], nodes: Nodes) -> None:
        """Of one UE."""
        requests: dict[Key, Entry] = {}
        for entry in entries:
            if entry.transaction and not entry.event.repeat:
                known = requests.setdefault(_request_of(entry), entry)
                if entry.outcome == "refused" and known.outcome != "refused":
                    requests[_request_of(entry)] = entry
        silent: set[Key] = set()
        origins = set()
        for fault in faults:
            if isinstance(fault, Unanswered) and not fault.excuse:
                silent.update(map(_request_of, fault.tried))
            elif isinstance(fault, Refusal) and fault.node == fault.sender:
                origins.add((fault.refusal.leg, fault.refusal.time))
        interfaces = {entry.event.interface for entry in requests.values()}
        for key, request in requests.items():
            refusal = request.answer if request.outcome == "refused" else None
            receiver = nodes.receiver(request)
            node = nodes.author(refusal) if refusal else receiver if key in silent else nodes.addressee(request)
            if node.role != receiver.role and interfaces >= _RELAYED_ON:
                continue  # it counts on its next hop
            load = self._of(node)
            load.requests += 1
            load.unanswered += key in silent
            if request.answered_at is not None:
                load.waits.append(round(max(0.0, request.answered_at - request.time), 6))
            if refusal:
                text = general_text(refusal.step.cause)
                load.causes[RefusalCause(text, (refusal.leg, refusal.time) not in origins)] += 1
        self._join_addresses(requests.values(), nodes)

    def _of(self, node: Node) -> Workload:
        if node not in self._by_node:
            self._by_node[node] = Workload(node.role, [node.address] if node.address else [])
        return self._by_node[node]

    def _join_addresses(self, requests: Iterable[Entry], nodes: Nodes) -> None:
        """A node that takes a procedure from one interface to the next has both addresses."""
        seen: dict[tuple[Procedure, str], set[tuple[Key, Node]]] = {}
        for request in requests:
            for node in (each for each in nodes.ends(request) if each.address):
                self._of(node)
                if request.procedure and request.event.interface and request.protocol.name not in _PROXIED:
                    seen.setdefault((request.procedure, node.role), set()).add((request.event.interface, node))
        for hops in seen.values():
            if len(hops) > 1 and len(hops) == len(dict(hops)):
                first, *others = sorted({self._first(node) for _, node in hops})
                self._same.update(dict.fromkeys(others, first))

    def _first(self, node: Node) -> Node:
        while node in self._same:
            node = self._same[node]
        return node

    def finish(self) -> list[Workload]:
        """From the UE to the core; within a role, the one that fails most comes first."""
        whole: dict[Node, Workload] = {}
        for node, load in self._by_node.items():
            whole.setdefault(self._first(node), Workload(node.role, [])).add(load)
        return sorted(whole.values(), key=lambda each: (NODE_ORDER.index(each.role), -each.failures, each.addresses))
