"""What became of each request: reduced, refused, or never answered."""

from collections.abc import Iterator
from typing import Final

from dissectors.checks.grants import Grant, frame_text
from dissectors.checks.mismatch import QOS_CLAUSES
from dissectors.checks.quantisation import are_equal
from dissectors.model.findings import REQUEST_REDUCED, REQUEST_REFUSED, REQUEST_UNANSWERED, finding
from dissectors.model.names import ACCEPT, ASK, CREATE, MODIFY, REFUSE, UE
from dissectors.model.values import Finding
from dissectors.model.words import class_text, hop_text
from dissectors.tracking.records import Entry, Procedure, Track
from scapy_layers.rates import RATE_LABELS, format_rate

_PATIENCE_SECONDS: Final = 3  # the usual T3-RESPONSE of GTP, the shortest of the timers
_DIVERSIONS: Final = ("fallback triggered", "handover triggered")  # the network then tries again elsewhere
_REQUESTS: Final = (ASK, CREATE, MODIFY)


def reductions(procedure: Procedure, grants: list[Grant]) -> Iterator[Finding]:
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
        found = finding(REQUEST_REDUCED, event, text, QOS_CLAUSES[request.track.system])
        found.about = ((request.event, tuple(changes)), (event, tuple(changes)))
        yield found


def refusals(track: Track) -> Iterator[Finding]:
    """The first refusal of each procedure: those after it only pass it on."""
    seen: set[object] = set()
    for entry in track.entries:
        event = entry.event
        if event.action is REFUSE and not event.repeat and (entry.procedure or entry) not in seen:
            seen.add(entry.procedure or entry)
            text = f"refused in {hop_text(event)} {event.message}: {event.cause or 'no cause given'}"
            is_fault = entry.procedure and not (event.cause or "").endswith(_DIVERSIONS)
            yield finding(REQUEST_REFUSED, event, text, severity=None if is_fault else "note")


def unanswered(track: Track, procedure: Procedure, end_of_capture: float) -> Iterator[Finding]:
    """The last open request of a procedure: those before it only wait for that one."""
    if procedure.outcome == "refused":
        return
    is_answerable = track.owner.ciphered is None
    waiting = [
        entry
        for entry in procedure.entries
        if entry.transaction and entry.outcome is None and entry.event.action in _REQUESTS
        if (is_answerable or entry.protocol.side is not UE) and not _is_answered_later(entry, procedure)
    ]
    if not waiting:
        return
    event = waiting[-1].event
    text = f"{hop_text(event)} {event.message} has no answer"
    if not track.is_live and (track.ended_at or 0) - event.time < _PATIENCE_SECONDS:
        yield finding(REQUEST_UNANSWERED, event, f"{text} yet when the bearer ends", severity="note")
    elif end_of_capture - event.time < _PATIENCE_SECONDS:
        yield finding(REQUEST_UNANSWERED, event, f"{text} yet when the capture ends", severity="note")
    elif any(entry.event.action is ACCEPT and entry.serial > waiting[-1].serial for entry in procedure.entries):
        yield finding(REQUEST_UNANSWERED, event, f"{text} in the capture, but the procedure went on", severity="note")
    else:
        yield finding(REQUEST_UNANSWERED, event, text)


def _is_answered_later(request: Entry, procedure: Procedure) -> bool:
    """A retry may be what gets the answer, and a wish is met by any procedure on its own leg."""
    return any(
        entry.leg == request.leg and entry.serial > request.serial and entry.event.action is not request.event.action
        for entry in procedure.entries
    )
