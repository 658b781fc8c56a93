"""Where a grant is less than the request."""

from collections.abc import Iterator

from dissectors.checks.grants import Grant
from dissectors.checks.places import frame_text
from dissectors.checks.quantisation import are_equal
from dissectors.model.findings import REQUEST_REDUCED, finding
from dissectors.model.values import Finding
from dissectors.model.words import class_text, term
from dissectors.tracking.records import Procedure, Track
from scapy_layers.rates import RATE_LABELS, format_rate


def reductions(track: Track, procedure: Procedure, grants: list[Grant]) -> Iterator[Finding]:
    """The first request against the answer on its own interface. What others made of that is a mismatch."""
    request = next((e for e in procedure.entries if e.event.role == "requested" and e.effective.signalled), None)
    grant = request and next((grant for grant in grants if grant.first.leg == request.leg), None)
    if not (request and grant):
        return
    asked, protocol = request.effective.signalled, request.protocol.name
    changes = {
        name: f"{label} {format_rate(wanted)} -> {format_rate(given)}"
        for name, label in RATE_LABELS.items()
        if isinstance(wanted := asked.get(name), int) and isinstance(given := grant.values.get(name), int)
        if given < wanted and not are_equal(given, protocol, wanted, protocol, name)
    }
    if asked.get("qci") and grant.values.get("qci", asked["qci"]) != asked["qci"]:
        changes["qci"] = f"QCI {asked['qci']} -> {grant.values['qci']}"
    if "arp" in asked and "arp" in grant.values and grant.values["arp"].priority > asked["arp"].priority:
        changes["arp"] = f"ARP {asked['arp'].priority} -> {grant.values['arp'].priority}"
    if "qci" not in asked and "profile" in asked and "profile" in grant.values:
        wanted_class, given_class = class_text(request.effective), class_text(grant.sources["profile"].qos)
        if wanted_class != given_class and "subscribed" not in wanted_class:
            changes["profile"] = f"{wanted_class} -> {given_class}"
    if changes:
        event = grant.sources[next(iter(changes))]
        how = "less than" if changes.keys() <= RATE_LABELS.keys() else "something other than what"
        asked_in = frame_text(request.event, event)
        text = f"{event.message} grants {how} was asked for in {asked_in}: {', '.join(changes.values())}"
        found = finding(REQUEST_REDUCED, event, term(text, track.system))
        found.about = ((request.event, tuple(changes)), (event, tuple(changes)))
        yield found
