"""Which requests were refused, and why. One fault is one finding, at the hop where it arose."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Final

from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault, apn_of, bearer_of, session_text
from dissectors.checks.outcomes.silence import Unanswered
from dissectors.model import timers
from dissectors.model.filters import FilterChange
from dissectors.model.findings import REQUEST_REFUSED
from dissectors.model.messages import Holder, Side
from dissectors.model.patterns import host_of
from dissectors.model.steps import Answer, Effect, Nature, Release, Request, RuleStep, general_text
from dissectors.model.values import Action, Deed, Event, Node, same_frame
from dissectors.model.words import hop_text, qos_text, term
from dissectors.tracking.policy.sessions import addresses_of
from dissectors.tracking.records import BearerRecord, Entry, PolicySession, Subscriber

_CAUSE_CLAUSES: Final = {
    "sm": "TS 24.008 annexes G and I",
    "nas-eps": "TS 24.301 annexes A and B",
    "nas-5gs": "TS 24.501 annexes A and B",
    "ranap": "TS 25.413 9.2.1.4",
    "s1ap": "TS 36.413 9.2.1.3",
    "ngap": "TS 38.413 9.3.1.2",
    "gtpv1": "TS 29.060 7.7.1",
    "gtpv2": "TS 29.274 8.4",
    "pfcp": "TS 29.244 8.2.1",
    "diameter": "RFC 6733 7",
    "sbi": "TS 29.500 5.2.7",
}
_PARTS: Final = {"NAS": "nas-5gs", "NGAP": "ngap"}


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
        event = self.refusal.event
        text = f"refused {'afterwards ' * self.is_late}by {self.sender} in {hop_text(event)} {event.message}"
        return "; ".join([f"{text}: {event.cause or 'no cause given'}{session_text(self.request)}", *self._details()])

    def deed(self) -> Deed:
        cause, verb, what = self.refusal.step.cause, "refuses", f"the {self.request.event.message}"
        if self.request is self.refusal:
            verb, what = ("refuses", "a rule that it had accepted") if self.is_late else ("sends", what)
        return Deed(verb, what, general_text(cause), doer=str(self.sender) if self.silence else "")

    def evidence(self) -> str:
        event, request, cause = self.refusal.event, self.request.event, self.refusal.step.cause
        text = f"{hop_text(event)} {event.message}"
        if request is not event:
            qos = term(qos_text(self.request.effective), request.protocol)
            text += f" answers {self.frame_of(request)}" + f", which has {qos}" * bool(qos)
        details = [f"it says: {cause.text}"] if cause and cause.general else []
        return "; ".join([text + session_text(self.request), *details, *self._details()])

    def cited(self) -> Iterable[Event]:
        others = (self.request, self.refusal.overlaps, self.silence and self.silence.request, *self.passed_on)
        return (each.event for each in others if each)

    def _details(self) -> Iterator[str]:
        refusal, procedure = self.refusal, self.refusal.procedure
        if refusal.step.cause and refusal.step.cause.resource:
            yield f"the request is {refusal.step.cause.resource}"
        if self.addresses and isinstance(refusal.scope, PolicySession):
            yield f"it names the UE address {' and '.join(self.addresses)}, {self._holder_text(refusal.scope)}"
        if self.filters:
            yield f"the request was to {', and to '.join(change.text() for change in self.filters)}"
        if other := refusal.overlaps:
            yield f"the {other.event.message} of {self.frame_of(other.event)} was still open"
        if self.silence:
            yield f"{self.node} had not answered {self.frame_of(self.silence.at)}"
        attempts = (each for each in procedure.entries if each.leg == refusal.leg) if procedure else ()
        is_tried_again = any(each.outcome == "accepted" and each.serial > refusal.serial for each in attempts)
        if is_tried_again and procedure and procedure.is_creation and not self.is_late:
            yield "a later attempt succeeds"
        for each in {each.event.frame: each for each in self.passed_on}.values():
            yield f"passed on in {self.place(each.event)} as {each.event.cause or 'a refusal'}"

    def _holder_text(self, application: PolicySession) -> str:
        hosts, own = set(map(host_of, self.addresses)), application.session and application.session.current()
        if own and own.addresses and hosts.isdisjoint(map(host_of, own.addresses)):
            return f"but the UE's session has {' and '.join(own.addresses)}"
        session = own or application.namesake
        if not (session and session.addresses):
            return "which no session in the capture has"
        ended, name = session.root.ended, f"the session on {session.apn}" if session.apn else "a session"
        if ended and ended.time <= self.request.time:
            return f"which {name} had until {self.frame_of(ended.event)}"
        is_later = session.root.began_at > self.request.time
        return f"which {name} {'gets only later' if is_later else 'has'}"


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
        if is_relayed or _has_no_bearing(entry, requests) or (not requests and (event.file, event.frame) in answering):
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


def _has_no_bearing(refusal: Entry, requests: list[Entry]) -> bool:
    """As with a Downlink Data Notification: the request is about no bearer, and its refusal changes none."""
    is_of_core = refusal.protocol.side is Side.CORE and isinstance(refusal.scope, Subscriber)
    return is_of_core and _effect(refusal) is Effect.REMARKS and not any(each.effective for each in requests)


def _may_be_passed_on(entry: Entry) -> bool:
    """Where no procedure ties it to the next: as that of the policy, the user plane or a handover's target."""
    return entry.procedure is None


def _passes_on(entry: Entry, request: Entry, earlier: Entry) -> bool:
    # A gateway that gets a refusal for the same session may let its own timer run out first.
    is_for_it = isinstance(earlier.scope, PolicySession) and bearer_of(earlier) is request.scope
    wait = timers.GIVE_UP if is_for_it else timers.RELAY
    is_nested = request.serial < earlier.serial and entry.time - earlier.time < wait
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


def _clause(refusal: Entry) -> str | None:
    """Where its cause is defined."""
    cause, event = refusal.step.cause, refusal.event
    is_http = cause is not None and cause.arose_at == "core"
    return _CAUSE_CLAUSES.get(_PARTS[event.part] if event.part and not is_http else event.protocol)


def _refusal(
    entry: Entry, requests: list[Entry], bearer: BearerRecord | None, nodes: Nodes, silence: Unanswered | None
) -> Refusal:
    request, cause = requests[-1] if requests else entry, entry.step.cause
    asked = [*requests, *(entry.procedure.entries if entry.procedure else ())]
    is_basic = isinstance(entry.scope, BearerRecord) and _effect(entry) not in (Effect.ENDS_ALL, Effect.REMARKS)
    is_of_application = entry.holder is Holder.APPLICATION
    origin = Node("UE", None) if cause and cause.arose_at == "ue" else nodes.author(entry)
    return Refusal(
        kind=REQUEST_REFUSED,
        at=entry.event,
        node=silence.node if silence else origin,
        sender=nodes.author(entry),
        silence=silence,
        bearer=bearer,
        severity=None if _is_fault(entry, requests) else "note",
        apn=apn_of(request),
        addresses=addresses_of(entry.scope) if is_of_application and isinstance(entry.scope, PolicySession) else (),
        clause=_clause(entry),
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
                clause=_clause(entry),
                check="outcomes",
                refusal=entry,
                request=entry,
                filters=_filters([entry]),
                is_late=True,
            )
