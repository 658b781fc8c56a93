"""Where a grant is less than the request."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from dissectors.checks.agreement.quantisation import are_equal
from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault
from dissectors.model.findings import REQUEST_REDUCED
from dissectors.model.values import Action, Event
from dissectors.model.words import class_text, term
from dissectors.tracking.records import BearerRecord, Entry, Procedure
from scapy_layers.rates import RATE_LABELS, format_rate


@dataclass(kw_only=True, eq=False)
class Reduced(Fault):
    request: Event
    grant: Event
    changes: dict[str, tuple[Any, Any]]  # what was asked for and what was given, by name
    system: str

    def text(self) -> str:
        how = "less than" if self.changes.keys() <= RATE_LABELS.keys() else "something other than what"
        changes = ", ".join(_change_text(name, *values) for name, values in self.changes.items())
        text = f"in {self.grant.message}, {self.node} grants {how} was asked for in {self.frame_of(self.request)}: {changes}"
        return term(text, self.system)


def _change_text(name: str, wanted: Any, given: Any) -> str:
    if name in RATE_LABELS:
        return f"{RATE_LABELS[name]} {format_rate(wanted)} -> {format_rate(given)}"
    return f"{wanted} -> {given}" if name == "profile" else f"{name.upper()} {wanted} -> {given}"


def reductions(bearer: BearerRecord, nodes: Nodes) -> Iterator[Reduced]:
    """The first request against the answer on its own interface. What others made of that is a mismatch."""
    entries = bearer.entries + bearer.session.entries if bearer.is_root else bearer.entries
    for procedure in dict.fromkeys(entry.procedure for entry in entries if entry.procedure):
        request = next((each for each in procedure.entries if each.event.role == "requested" and each.effective), None)
        grants = _grants(procedure, request) if request else {}
        if request and (changes := _changes(request, grants)):
            grant = grants[next(iter(changes))]
            yield Reduced(
                kind=REQUEST_REDUCED,
                at=grant.event,
                node=nodes.author(grant),
                bearer=bearer,
                about=((request.event, tuple(changes)), (grant.event, tuple(changes))),
                request=request.event,
                grant=grant.event,
                changes=changes,
                system=bearer.system.name,
            )


def _grants(procedure: Procedure, request: Entry) -> dict[str, Entry]:
    """The last entry on the request's leg that grants each value."""
    return {
        name: entry
        for entry in procedure.entries
        if entry.leg == request.leg and entry.event.role == "granted"
        if entry.event.action not in (Action.REFUSE, Action.MENTION)
        if entry.outcome != "refused" or (procedure.outcome == "refused" and not entry.original)
        for name in entry.effective.signalled
    }


def _changes(request: Entry, grants: dict[str, Entry]) -> dict[str, tuple[Any, Any]]:
    asked, protocol = request.effective, request.protocol.name
    changes: dict[str, tuple[Any, Any]] = {}
    for name in (name for name in RATE_LABELS if name in grants):
        wanted, given = getattr(asked, name), getattr(grants[name].effective, name)
        is_less = isinstance(wanted, int) and isinstance(given, int) and given < wanted
        if is_less and not are_equal(given, protocol, wanted, protocol, name):
            changes[name] = wanted, given
    if asked.qci and "qci" in grants and (qci := grants["qci"].effective.qci) != asked.qci:
        changes["qci"] = asked.qci, qci
    if asked.arp and "arp" in grants and (arp := grants["arp"].effective.arp) and arp.priority > asked.arp.priority:
        changes["arp"] = asked.arp.priority, arp.priority
    if asked.qci is None and asked.profile and "profile" in grants:
        wanted, given = class_text(asked), class_text(grants["profile"].event.qos)
        if wanted != given and asked.profile.get("traffic_class", asked.profile.get("delay_class")) != "subscribed":
            changes["profile"] = wanted, given
    return changes
