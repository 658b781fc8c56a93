"""Which requests were refused, and why. One fault is one finding, at the hop where it arose."""

import re
from collections.abc import Iterator
from typing import Final

from dissectors.checks.places import apn_of, bearer_of, on, place, session_text
from dissectors.model.findings import REQUEST_REFUSED, finding
from dissectors.model.messages import Side
from dissectors.model.steps import Answer, Effect, Nature, Release, Request, RuleStep
from dissectors.model.values import Action, Finding, same_frame
from dissectors.model.words import hop_text
from dissectors.tracking.records import Conversation, Entry, Track
from dissectors.tracking.scopes import BearerScope, UeScope

_RELAY_SECONDS: Final = 2
_ABOUT_FILTERS: Final = re.compile("TFT|TAD|packet filter|QoS operation")
_MOST_FILTERS: Final = 8


def refusals(ue: UeScope, entries: list[Entry]) -> list[Finding]:
    """`entries` are all of the UE's, those of its conversations too."""
    refused = [entry for entry in entries if entry.event.action is Action.REFUSE and not entry.event.repeat]
    found = list(_complaints(ue, entries))
    if not refused:
        return found
    asked: dict[Entry, list[Entry]] = {}
    for entry in entries:
        if entry.outcome == "refused" and entry.answer:
            asked.setdefault(entry.answer, []).append(entry)
    answering = {(entry.event.file, entry.event.frame) for entry in asked}
    placed = {entry.original: entry for entry in ue.entries if entry.original}
    latest: dict[object, int] = {}  # the serial of a procedure's last refusal
    said: set[object] = set()
    first: tuple[Entry, Finding] | None = None  # the latest that a later refusal may only pass on
    for entry in refused:
        requests, event = asked.get(entry, []), entry.event
        is_passed_on = entry.procedure in latest and not (requests and requests[-1].serial > latest[entry.procedure])
        latest[entry.procedure or entry] = entry.serial
        if is_passed_on or (not requests and (event.file, event.frame) in answering):
            continue
        is_own = isinstance(entry.scope, Track) and requests and not isinstance(entry.scope.space, int)
        key = event.file, event.frame, event.cause if requests else None, entry if is_own else event.session
        bearer = bearer_of(ue, placed.get(entry, entry))
        if first and requests and _passes_on(entry, requests[-1], first[0]):
            first[1].text += f"; passed on in {place(event, first[0].event)} as {event.cause or 'a refusal'}"
            on(None if first[1].bearer else bearer, first[1])
        elif key not in said:
            said.add(key)
            found.append(_refusal(entry, requests, bearer))
            first = (entry, found[-1]) if _may_be_passed_on(entry) else first
    return found


def _effect(entry: Entry) -> Effect:
    return entry.step.effect if isinstance(entry.step, Answer) else Effect.DECIDES


def _may_be_passed_on(entry: Entry) -> bool:
    """Outside its procedure: the refusal of the policy or the user plane, or that of a handover's target."""
    return isinstance(entry.scope, Conversation) or (_effect(entry) is Effect.TENTATIVE and not entry.procedure)


def _passes_on(entry: Entry, request: Entry, earlier: Entry) -> bool:
    is_nested = request.serial < earlier.serial and entry.event.time - earlier.event.time < _RELAY_SECONDS
    is_alike = isinstance(earlier.scope, Conversation) or _effect(entry) is Effect.TENTATIVE
    return (
        is_nested
        and is_alike
        and not same_frame(entry.event, earlier.event)
        and entry.event.message != earlier.event.message
    )


def _is_fault(entry: Entry, requests: list[Entry]) -> bool:
    """It is none where the network tries elsewhere, and where the bearer stays as it was or is reported as dropped."""
    cause, effect = entry.step.cause, _effect(entry)
    if cause and cause.nature is Nature.DIVERSION:
        return False
    if entry.procedure:
        return True
    if not requests:
        is_of_consequence = effect is Effect.ENDS_ALL or (
            effect is Effect.DECIDES and not isinstance(entry.scope, Track)
        )
        return is_of_consequence and not (cause and cause.nature is Nature.NORMAL)
    if any(isinstance(each.step, Release) for each in requests) or all(
        each.event.action is Action.RELEASE for each in requests
    ):
        return False
    return isinstance(entry.scope, Conversation) or (
        requests[-1].event.action is Action.MENTION and effect is Effect.DECIDES
    )


def _refusal(entry: Entry, requests: list[Entry], bearer: BearerScope | None) -> Finding:
    event, procedure = entry.event, entry.procedure
    text = f"refused in {hop_text(event)} {event.message}: {event.cause or 'no cause given'}"
    text += session_text(requests[-1] if requests else entry, bearer)
    if _ABOUT_FILTERS.search(event.cause or ""):
        text += _filters_text([*requests, *(procedure.entries[:_MOST_FILTERS] if procedure else ())])
    if procedure and procedure.is_creation and procedure.outcome == "accepted":
        text += "; a later attempt succeeds"
    is_basic = isinstance(entry.scope, Track) and _effect(entry) not in (Effect.ENDS_ALL, Effect.REMARKS)
    found = finding(REQUEST_REFUSED, event, text, severity=None if _is_fault(entry, requests) else "note")
    found.apn = apn_of(requests[-1] if requests else entry)
    return on(bearer, found, "basic" if is_basic else "outcomes")


def _filters_text(requests: list[Entry]) -> str:
    changes = next((step.filters for each in requests if isinstance(step := each.step, Request) and step.filters), ())
    return (
        f"; the request was to {', and to '.join(change.text() for change in changes[:_MOST_FILTERS])}"
        if changes
        else ""
    )


def _complaints(ue: UeScope, entries: list[Entry]) -> Iterator[Finding]:
    """A UE refuses a faulty rule by asking for its deletion (TS 24.501 6.3.2.4), and a gateway in a report of its own."""
    lost_with_bearer: set[Entry | None] | None = None
    for entry in entries:
        step, event = entry.step, entry.event
        if not (step.cause and step.cause.nature is Nature.FAULT and event.uplink) or event.repeat:
            continue
        if isinstance(step, RuleStep):
            if lost_with_bearer is None:
                bindings = (each for session in ue.sessions.values() for each in session.bindings)
                lost_with_bearer = {each.removal for each in bindings if each.track and each.track.ended}
            if entry in lost_with_bearer:
                continue
        elif event.action is not Action.ASK or entry.protocol.side is not Side.UE:
            continue
        bearer = bearer_of(ue, entry)
        text = f"refused afterwards in {hop_text(event)} {event.message}: {event.cause}{session_text(entry, bearer)}"
        yield on(bearer, finding(REQUEST_REFUSED, event, text + _filters_text([entry])), "outcomes")
