"""Which requests were refused, and why. One fault is one finding, at the hop where it arose."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault, apn_of, bearer_of, session_text
from dissectors.checks.outcomes.silence import Unanswered
from dissectors.model import timers
from dissectors.model.filters import FilterChange
from dissectors.model.findings import REQUEST_REFUSED
from dissectors.model.messages import Side
from dissectors.model.steps import Answer, Effect, Nature, Release, Request, RuleStep
from dissectors.model.values import Action, Node, same_frame
from dissectors.model.words import hop_text
from dissectors.tracking.records import BearerRecord, Entry, PolicySession, Subscriber


@dataclass(kw_only=True, eq=False)
class Refusal(Fault):
    refusal: Entry
    sender: Node
    request: Entry  # or the refusal itself, if the capture lacks it
    filters: tuple[FilterChange, ...] = ()  # of the request, if the cause is about them
    is_late: bool = False  # it was accepted first
    silence: Unanswered | None = None  # that its sender has given up on
    passed_on: list[Entry] = field(default_factory=list)

    def text(self) -> str:
        event, procedure = self.refusal.event, self.refusal.procedure
        text = f"refused {'afterwards ' * self.is_late}by {self.sender} in {hop_text(event)} {event.message}"
        text += f": {event.cause or 'no cause given'}{session_text(self.request, self.bearer)}"
        if self.filters:
            text += f"; the request was to {', and to '.join(change.text() for change in self.filters)}"
        if other := self.refusal.overlaps:
            text += f"; the {other.event.message} of {self.frame_of(other.event)} was still open"
        if self.silence:
            text += f"; {self.node} had not answered {self.frame_of(self.silence.at)}"
        attempts = (each for each in procedure.entries if each.leg == self.refusal.leg) if procedure else ()
        is_tried_again = any(each.outcome == "accepted" and each.serial > self.refusal.serial for each in attempts)
        if is_tried_again and procedure and procedure.is_creation and not self.is_late:
            text += "; a later attempt succeeds"
        for each in {each.event.frame: each for each in self.passed_on}.values():
            text += f"; passed on in {self.place(each.event)} as {each.event.cause or 'a refusal'}"
        return text


def refusals(ue: Subscriber, entries: list[Entry], nodes: Nodes, silences: list[Unanswered]) -> list[Refusal]:
    """`entries` are all of the UE's, those of its policy sessions too."""
    refused = [entry for entry in entries if entry.event.action is Action.REFUSE and not entry.event.repeat]
    found = list(_complaints(ue, entries, nodes))
    if not refused:
        return found
    asked: dict[Entry, list[Entry]] = {}
    for entry in entries:
        if entry.outcome == "refused" and entry.answer:
            asked.setdefault(entry.answer, []).append(entry)
    answering = {(entry.event.file, entry.event.frame) for entry in asked}
    placed = {entry.original: entry for entry in ue.history if entry.original}
    latest: dict[object, int] = {}  # the serial of a procedure's last refusal
    told: set[object] = set()
    origin: Refusal | None = None  # the latest that a later refusal may only pass on
    for entry in refused:
        requests, event = asked.get(entry, []), entry.event
        is_relayed = entry.procedure in latest and not (requests and requests[-1].serial > latest[entry.procedure])
        latest[entry.procedure or entry] = entry.serial
        if is_relayed or (not requests and (event.file, event.frame) in answering):
            continue
        is_own = requests and isinstance(entry.scope, BearerRecord) and not entry.scope.system.has_flows
        key = event.file, event.frame, entry.step.cause if requests else None, entry if is_own else event.session
        bearer = bearer_of(placed.get(entry, entry))
        if origin and requests and _passes_on(entry, requests[-1], origin.refusal):
            origin.passed_on.append(entry)
            origin.bearer = origin.bearer if origin.bearer and origin.bearer.row else bearer
        elif key not in told:
            told.add(key)
            found.append(_refusal(entry, requests, bearer, nodes, _given_up_on(entry, requests, silences)))
            origin = found[-1] if _may_be_passed_on(entry) else origin
    return found


def _given_up_on(refusal: Entry, requests: list[Entry], silences: list[Unanswered]) -> Unanswered | None:
    """A request that was sent on behalf of the refused one, and got no answer."""
    for silence in reversed(silences) if requests else ():
        asked = silence.request
        if requests[0].serial < asked.serial < refusal.serial and refusal.time - asked.time < timers.GIVE_UP:
            return silence
    return None


def _effect(entry: Entry) -> Effect:
    return entry.step.effect if isinstance(entry.step, Answer) else Effect.DECIDES


def _may_be_passed_on(entry: Entry) -> bool:
    """Where no procedure ties it to the next: as that of the policy, the user plane or a handover's target."""
    return entry.procedure is None


def _passes_on(entry: Entry, request: Entry, earlier: Entry) -> bool:
    is_nested = request.serial < earlier.serial and entry.time - earlier.time < timers.RELAY
    is_next_hop = entry.event.source is not None and entry.event.source == earlier.event.destination
    is_alike = isinstance(earlier.scope, PolicySession) or _effect(entry) is _effect(earlier) is Effect.TENTATIVE
    is_other = not same_frame(entry.event, earlier.event) and entry.event.message != earlier.event.message
    return is_nested and (is_alike or is_next_hop) and is_other


def _is_fault(entry: Entry, requests: list[Entry]) -> bool:
    """It is none where the network tries elsewhere, and where the bearer stays as it was or is reported as dropped."""
    cause, effect = entry.step.cause, _effect(entry)
    if cause and cause.nature is Nature.DIVERSION:
        return False
    if entry.procedure:
        return True
    if not requests:
        is_of_ue = effect is Effect.DECIDES and not isinstance(entry.scope, BearerRecord)
        return (effect is Effect.ENDS_ALL or is_of_ue) and not (cause and cause.nature is Nature.NORMAL)
    if any(isinstance(each.step, Release) or each.event.action is Action.RELEASE for each in requests):
        return False
    is_formal = requests[-1].event.action is Action.MENTION and effect is Effect.DECIDES
    return is_formal or isinstance(entry.scope, PolicySession)


def _filters(entries: list[Entry]) -> tuple[FilterChange, ...]:
    return next((step.filters for each in entries if isinstance(step := each.step, Request) and step.filters), ())


def _refusal(
    entry: Entry, requests: list[Entry], bearer: BearerRecord | None, nodes: Nodes, silence: Unanswered | None
) -> Refusal:
    request, cause = requests[-1] if requests else entry, entry.step.cause
    asked = [*requests, *(entry.procedure.entries if entry.procedure else ())]
    is_basic = isinstance(entry.scope, BearerRecord) and _effect(entry) not in (Effect.ENDS_ALL, Effect.REMARKS)
    return Refusal(
        kind=REQUEST_REFUSED,
        at=entry.event,
        node=silence.node if silence else nodes.author(entry),
        sender=nodes.author(entry),
        silence=silence,
        bearer=bearer,
        severity=None if _is_fault(entry, requests) else "note",
        apn=apn_of(request),
        check="basic" if is_basic else "outcomes",
        refusal=entry,
        request=request,
        filters=_filters(asked) if cause and cause.is_about_filters else (),
    )


def _complaints(ue: Subscriber, entries: list[Entry], nodes: Nodes) -> Iterator[Refusal]:
    """A UE refuses a faulty rule by asking for its deletion (TS 24.501 6.3.2.4), and a gateway in a report of its own."""
    bindings = (each for session in ue.sessions for each in session.bindings)
    lost_with_bearer = {each.removal for each in bindings if each.bearer and each.bearer.ended}
    for entry in entries:
        step, event = entry.step, entry.event
        if not (step.cause and step.cause.nature is Nature.FAULT and event.uplink) or event.repeat:
            continue
        is_ues = event.action is Action.ASK and entry.protocol.side is Side.UE
        if is_ues or (isinstance(step, RuleStep) and entry not in lost_with_bearer):
            yield Refusal(
                kind=REQUEST_REFUSED,
                at=event,
                node=nodes.author(entry),
                sender=nodes.author(entry),
                bearer=bearer_of(entry),
                check="outcomes",
                refusal=entry,
                request=entry,
                filters=_filters([entry]),
                is_late=True,
            )
