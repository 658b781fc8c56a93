"""Which requests got no answer. Of several that wait for each other, the one to the silent node is reported."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from itertools import pairwise, takewhile
from math import inf
from typing import Final

from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault, apn_of, bearer_of, session_text
from dissectors.checks.visibility import Blindness, Reason, Visibility
from dissectors.model import timers
from dissectors.model.findings import REQUEST_UNANSWERED
from dissectors.model.messages import Side
from dissectors.model.steps import Request
from dissectors.model.values import Action, Deed, same_frame
from dissectors.model.words import hop_text
from dissectors.tracking.policy.sessions import opens
from dissectors.tracking.recording import enclosing_answer
from dissectors.tracking.records import BearerRecord, Entry, PolicySession, Procedure, Subscriber, between

_RETRANSMITTING: Final = ("gtpv1", "gtpv2", "pfcp")  # TS 29.060 7.6, TS 29.274 7.6, TS 29.244 6.4
_CLAUSES: Final = {  # that call for an answer, or set the timer for one
    "sm": "TS 24.008 11.2.3",
    "nas-eps": "TS 24.301 10.3",
    "nas-5gs": "TS 24.501 10.3",
    "ranap": "TS 25.413 8.1",
    "s1ap": "TS 36.413 8.1",
    "ngap": "TS 38.413 8.1",
    "gtpv1": "TS 29.060 7.6",
    "gtpv2": "TS 29.274 7.6",
    "pfcp": "TS 29.244 6.4",
    "diameter": "RFC 6733 6.2",
}


class Excuse(Enum):
    BEARER_ENDS = "yet when the bearer ends"
    CONNECTION_ENDS = "yet when the connection ends"
    WENT_ON = "in the capture, but its sender went on as if it had one"
    NOT_REPEATED = "in the capture, which has lost other messages there; its sender does not ask again"


@dataclass(kw_only=True, eq=False)
class Unanswered(Fault):
    request: Entry
    tried: list[Entry]  # with those that it repeats under another number
    tries: int
    excuse: Excuse | Reason | None
    is_relayed: bool  # its receiver is only to pass it on

    def text(self) -> str:
        text = f"{self._request_text()} has no answer from {self.node}"
        if isinstance(self.excuse, Reason) and self.excuse.loss:
            return f"{text} {self._excuse_text()} ({self.frame_of(self.excuse.loss.origin)})"
        if self.excuse:
            return f"{text} {self._excuse_text()}"
        return text + (f", though it is sent {self.tries} times" if self.tries > 1 else "")

    def deed(self) -> Deed:
        what = f"the {self.request.event.message}"
        if self.excuse:
            return Deed("has not answered", what, where=self._excuse_text())
        return Deed("does not answer", what, is_sure_of_node=not self.is_relayed)

    def evidence(self) -> str:
        return self._request_text() + (f" is sent {self.tries} times" if self.tries > 1 else "")

    def _request_text(self) -> str:
        return f"{hop_text(self.request.event)} {self.request.event.message}{session_text(self.request)}"

    def _excuse_text(self) -> str:
        match self.excuse:
            case Excuse():
                return self.excuse.value
            case Reason(blindness=Blindness.NOT_CAPTURED):
                return "yet when the capture ends"
            case Reason(loss=loss) if loss:
                return "in the capture, which has lost something there"
        return "in the capture, which has no answer at all on this link: was it filtered?"


def silences(ue: Subscriber, entries: list[Entry], visibility: Visibility, nodes: Nodes) -> Iterator[Unanswered]:
    """`entries` are all of the UE's, those of its policy sessions too."""
    groups = _by_matter(entries)
    last = sorted((group[-1] for group in groups.values()), key=lambda entry: entry.serial)
    told = set()
    for at, request in enumerate(last):
        is_own = request.procedure and isinstance(request.scope, BearerRecord) and not request.scope.system.has_flows
        key = request.event.file, request.event.frame, request.leg, request if is_own else None
        following = takewhile(lambda other: other.time - request.time <= timers.RELAY, last[at + 1 :])  # noqa: B023
        if key in told or any(_waits_for(request, other) for other in following):
            continue
        group = groups[_matter(request)]
        tried = [each for each in group if each.leg == request.leg and each.event.message == request.event.message]
        reason, tries = visibility.of_answer(ue, request), _tries(tried)
        if reason and reason.blindness is Blindness.CIPHERED:
            continue
        # A node asks again only if it got no answer itself, whatever the tap saw.
        excuse = None if tries > 1 else _excuse(ue, request, entries, reason, nodes)
        is_of_policy = isinstance(request.scope, PolicySession) and any(each.effective or opens(each) for each in group)
        if not excuse or request.procedure or is_of_policy or excuse == Reason(Blindness.ONE_WAY):
            told.add(key)
            yield Unanswered(
                kind=REQUEST_UNANSWERED,
                at=request.event,
                node=nodes.receiver(request),
                bearer=bearer_of(request),
                severity="note" if excuse else None,
                apn=apn_of(request),
                clause=_CLAUSES.get(request.protocol.name),
                check=_check(request),
                request=request,
                tried=tried,
                tries=tries,
                excuse=excuse,
                is_relayed=nodes.addressee(request).role != nodes.receiver(request).role,
            )


def _check(request: Entry) -> str:
    if _closes_connection(request) or (request.procedure and request.procedure.outcome == "refused"):
        return "ledger"
    is_of_bearer = request.procedure and isinstance(request.scope, BearerRecord)
    return "basic" if is_of_bearer and request.protocol.side is not Side.RADIO else "outcomes"


def _by_matter(entries: list[Entry]) -> dict[object, list[Entry]]:
    """The requests that still wait. NAS does not, if the message that carries it has failed or waits itself."""
    waiting = [entry for entry in entries if entry.transaction and entry.outcome is None and not entry.answer]
    radio = (entry for entry in entries if entry.protocol.side is Side.RADIO and entry.transaction) if waiting else ()
    carriers = {(entry.event.file, entry.event.frame) for entry in radio if entry.outcome != "accepted"}
    latest = {
        (procedure, entry.leg): entry
        for procedure in {entry.procedure for entry in waiting if entry.procedure}
        for entry in procedure.entries
    }
    groups: dict[object, list[Entry]] = {}
    for entry in waiting:
        event, procedure = entry.event, entry.procedure
        is_undelivered = entry.protocol.side is Side.UE and not event.uplink and (event.file, event.frame) in carriers
        # A later try may be what gets the answer, and a proposal is met by any procedure on its own leg.
        is_over = procedure and (
            _is_overtaken(entry, procedure) or latest[procedure, entry.leg].event.action is not event.action
        )
        if not (is_undelivered or is_over):
            groups.setdefault(_matter(entry), []).append(entry)
    return groups


def _is_overtaken(request: Entry, procedure: Procedure) -> bool:
    """Its procedure is refused elsewhere before its sender misses the answer."""
    if procedure.outcome != "refused" or request.resent:
        return False
    refusals = (each for each in procedure.entries if each.event.action is Action.REFUSE)
    return any(each.time < request.time + timers.ANSWER for each in refusals)


def _matter(entry: Entry) -> object:
    """What the requests have in common that wait for each other, or repeat each other."""
    if entry.procedure:
        return entry.procedure
    is_release = entry.event.action is Action.RELEASE and isinstance(entry.scope, BearerRecord)
    return entry.scope if is_release else (entry.scope, entry.transaction)


def _tries(tried: list[Entry]) -> int:
    gaps = (later.time - earlier.time for earlier, later in pairwise(tried))
    return 1 + tried[-1].resent + sum(gap > timers.SECOND_TAP for gap in gaps)


def _waits_for(request: Entry, later: Entry) -> bool:
    """Whether its receiver has itself asked another node, outside the procedure, and got no answer."""
    if (later.leg == request.leg and later.link in (request.link, request.link.back)) or same_frame(
        request.event, later.event
    ):
        return False
    if isinstance(later.scope, PolicySession) and not isinstance(request.scope, PolicySession):
        return request.event.uplink and later.event.uplink
    if request.event.part and not request.event.uplink:  # the AMF has passed it on to the radio side
        return later.event.interface == "N2" and not later.event.uplink
    is_passed_on = later.event.source is not None and later.event.source == request.event.destination
    return is_passed_on and not (request.procedure and isinstance(request.scope, BearerRecord))


def _closes_connection(request: Entry) -> bool:
    return request.protocol.side is Side.RADIO and isinstance(request.step, Request) and request.step.asks_release


def _excuse(
    ue: Subscriber, request: Entry, entries: list[Entry], reason: Reason | None, nodes: Nodes
) -> Excuse | Reason | None:
    scope, due = request.scope, request.time + timers.ANSWER
    if isinstance(scope, BearerRecord) and request.event.action is not Action.RELEASE and scope.ended_at < due:
        return Excuse.BEARER_ENDS
    if reason:
        return reason
    if _went_on(request, entries, nodes):
        return Excuse.WENT_ON
    if _would_be_repeated(request, entries):
        return Excuse.NOT_REPEATED
    is_on_connection = request.protocol.side in (Side.RADIO, Side.UE) and not _closes_connection(request)
    is_awaited_by_core = request.procedure and isinstance(scope, BearerRecord)
    if is_on_connection and not is_awaited_by_core and not ue.is_connected(request.serial, due):
        return Excuse.CONNECTION_ENDS
    return None


def _would_be_repeated(request: Entry, entries: list[Entry]) -> bool:
    """On a link whose tap is known to lose frames, its sender neither retries nor gives up, and its receiver lives."""
    if request.protocol.name not in _RETRANSMITTING or (request.procedure and request.procedure.outcome != "accepted"):
        return False
    later = between(entries, request.time, request.time + timers.SETTLE)
    gives_up = any(each.event.action is Action.REFUSE for each in later)
    link = request.link
    return not gives_up and bool(link.losses or link.back.losses) and (link.back.last_answer or -inf) > request.time


def _went_on(request: Entry, entries: list[Entry], nodes: Nodes) -> bool:
    """Its sender accepts what it was asked itself, or asks for something else and gets it, sooner than it would give up."""
    if enclosing_answer(request):
        return True
    procedure = request.procedure
    later = procedure.requests.values() if procedure and request.is_proposal else ()
    if any(each.serial > request.serial and not each.event.uplink for each in later):
        return True  # the answer shows on the next link
    # The AMF has the answer to a part of N11 only once the radio side has given it.
    due = (procedure.entries[-1] if procedure and request.event.part else request).time + timers.ANSWER
    sender = nodes.sender(request).role
    for each in between(entries, request.time, max(due, request.time + timers.SETTLE)):
        if each.serial < request.serial or each.event.repeat or same_frame(each.event, request.event):
            continue
        if each.leg == request.leg or (each.link is request.link and each.protocol.name in _RETRANSMITTING):
            if each.event.uplink == request.event.uplink and each.transaction and each.outcome:
                return True
        elif each.time < due and _is_next_step(each, request) and nodes.author(each).role == sender:
            return True
    return False


def _is_next_step(entry: Entry, request: Entry) -> bool:
    if entry.event.action is Action.ACCEPT:
        return True
    # A node may tell several peers of a change at once, which proves nothing where it would not retry.
    is_opening = isinstance(request.scope, PolicySession) and request is request.scope.entries[0]
    waits = is_opening or request.event.part or request.protocol.name in _RETRANSMITTING
    return bool(waits) and entry.outcome == "accepted" and entry.event.action is not Action.RELEASE
