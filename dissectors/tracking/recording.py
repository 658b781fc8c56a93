"""Enters the QoS and the filters of each entry in the ledger of the scope that they belong to."""

from collections.abc import Iterable

from dissectors.model import timers
from dissectors.model.filters import Filters, applied
from dissectors.model.messages import Holder, Side
from dissectors.model.qos import AMBR, by_scope, updated
from dissectors.model.steps import Request, RuleStep
from dissectors.model.values import NO_QOS, Action, Qos
from dissectors.tracking.ledger import Held, Occasion
from dissectors.tracking.records import BearerRecord, Entry, Scope, Session, Subscriber


def gives_qos(entry: Entry) -> bool:
    """Rather than asking for one, or naming one in passing."""
    if entry.event.action in (Action.MENTION, Action.REFUSE) or entry.is_proposal:
        return False
    is_withdrawn = entry.outcome == "refused" and entry.procedure is not None and entry.procedure.outcome != "refused"
    return not is_withdrawn or entry.holder is Holder.USER_PLANE  # the others may go on without it


def is_subscription(entry: Entry) -> bool:
    return entry.event.role == "subscribed" and entry.protocol.side is Side.POLICY


def is_accepted(entry: Entry) -> bool:
    """A refused value is nobody's. Until its answer comes, a change is not in force, and a new bearer has no other."""
    procedure = entry.procedure
    is_enforced = entry.holder is Holder.USER_PLANE  # whatever becomes of the rest of the procedure
    if entry.outcome == "refused" or (procedure and procedure.outcome == "refused" and not is_enforced):
        return False
    if not entry.is_open or (entry.holder.is_off_path and entry.link.shows_only_requests and not entry.resent):
        return True
    return procedure is not None and (procedure.is_creation or _was_carried_out(entry))


def _was_carried_out(request: Entry) -> bool:
    """Whether a change shows that a request was accepted, although the capture lacks its answer."""
    if not request.procedure or request.procedure.outcome != "accepted" or request.holder is Holder.USER_PLANE:
        return False
    if request.holder is Holder.POLICY or request.link.back.loss_between(request.time, request.time + timers.ANSWER):
        return True
    return enclosing_answer(request) is not None


def enclosing_answer(request: Entry) -> Entry | None:
    """The acceptance that its sender gave, after this request, to the node that had asked it."""
    for other in request.procedure.requests.values() if request.procedure else ():
        is_outer = other.serial < request.serial and other.protocol.side is Side.CORE and other.leg != request.leg
        if is_outer and other.outcome == "accepted" and other.answer and other.answer.serial > request.serial:
            return other.answer
    return None


def _occasion(entry: Entry) -> Occasion:
    if entry.event.action is Action.RESTORE and entry.procedure is None:
        return Occasion.RESTATEMENT
    if (entry.procedure and entry.procedure.is_creation) or entry.event.action is Action.CREATE:
        return Occasion.SET_UP
    # An SGSN may give a RAB less than its context has.
    is_rab = entry.holder is Holder.RADIO and entry.protocol.system.is_negotiated
    is_unasked = entry.event.action is Action.ACCEPT and entry.procedure is None
    return Occasion.CONSEQUENCE if is_rab or is_unasked else Occasion.CHANGE


def _sessions_of(entry: Entry) -> Iterable[Session]:
    bearers = (entry.scope,) if isinstance(entry.scope, BearerRecord) else entry.reaches
    return dict.fromkeys(bearer.current().session for bearer in bearers)


def record_qos(ue: Subscriber) -> None:
    for entry in ue.history:
        lifts_ambr = AMBR[0] in entry.step.reading.voids
        if not (entry.effective or lifts_ambr or _is_bare(entry)) or entry.event.repeat:
            continue
        if not (gives_qos(entry) or is_subscription(entry)):
            continue
        parts, occasion = by_scope(entry.effective), _occasion(entry)
        if isinstance(entry.scope, BearerRecord) and (parts.bearer or _is_bare(entry)):
            _enter_qos(entry.scope, entry, parts.bearer, occasion)
        for session in _sessions_of(entry) if parts.session or lifts_ambr else ():
            if session.bearers:
                _enter_qos(session, entry, parts.session, occasion)
        if parts.ue:
            _enter_qos(ue, entry, parts.ue, occasion if entry.holder.is_off_path else _radios_occasion(ue, entry))


def _is_bare(entry: Entry) -> bool:
    """A QER or a QoS flow may be created with no QoS at all."""
    is_flow = entry.holder is Holder.UE and entry.protocol.system.has_flows
    is_granted = entry.event.action is Action.CREATE and entry.step.role == "granted"
    return is_granted and (is_flow or isinstance(entry.step, RuleStep))


def _radios_occasion(ue: Subscriber, entry: Entry) -> Occasion:
    """The serving node works the UE-AMBR out anew each time, within its limit."""
    has_limit = any(party.holder.is_off_path for party in ue.ledger.qos.in_force)
    return Occasion.RESTATEMENT if has_limit or entry.event.action is Action.RESTORE else Occasion.CONSEQUENCE


def _enter_qos(scope: Scope, entry: Entry, given: Qos, occasion: Occasion) -> None:
    register = scope.ledger.qos
    if entry.holder is Holder.SUBSCRIPTION and entry.party not in register.in_force:
        occasion = Occasion.SET_UP
    qos = updated(register.latest(entry.party, NO_QOS), given, entry.step.reading.voids)
    register.enter(Held(entry.serial, entry, qos, occasion, is_accepted(entry)))


def record_filters(ue: Subscriber) -> None:
    flows: dict[tuple[Session, int | None], BearerRecord] = {}  # the latest with each QFI
    for entry in ue.history:
        step, bearer = entry.step, entry.scope
        if isinstance(bearer, BearerRecord):
            flows[bearer.session, bearer.id] = bearer
        if not (isinstance(step, Request | RuleStep) and step.filters) or entry.event.repeat:
            continue
        if not isinstance(step.filters[0].group, int):
            if isinstance(bearer, BearerRecord):
                _enter_filters(bearer, entry, _changed(bearer, entry, step))
        elif session := next((each for each in _sessions_of(entry) if each.bearers), None):
            # QoS rules are their session's, as one may move to another flow.
            before, after = session.ledger.filters.latest(entry.party, ()), _changed(session, entry, step)
            _enter_filters(session, entry, after)
            touched = (
                flows.get((session, group.qfi)) for group in (*before, *after) if (group in before) != (group in after)
            )
            for flow in dict.fromkeys((bearer, *touched)):
                if isinstance(flow, BearerRecord):
                    _enter_filters(flow, entry, tuple(group for group in after if flow.id in (None, group.qfi)))


def _changed(scope: Scope, entry: Entry, step: Request | RuleStep) -> Filters:
    filters = scope.ledger.filters.latest(entry.party, ())
    for change in step.filters:
        filters = applied(filters, change)
    return filters


def _enter_filters(scope: Scope, entry: Entry, filters: Filters) -> None:
    if entry.is_proposal:  # an MS gives its own TFT, and the answer does not repeat it (TS 24.008 6.1.3.2)
        is_own_tft = entry.protocol.system.is_negotiated and entry.event.action is not Action.ASK
        is_in_force = is_own_tft and entry.outcome == "accepted"
    else:
        is_in_force = (isinstance(entry.step, RuleStep) or gives_qos(entry)) and is_accepted(entry)
    scope.ledger.filters.enter(Held(entry.serial, entry, filters, _occasion(entry), is_in_force))


def record_slices(session: Session) -> None:
    """A roaming UE's home network has a slice of its own for it (TS 23.501 5.15.6)."""
    entries = (entry for own in session.parties.values() for entry in own)
    said = [(entry, entry.step.slice) for entry in entries if isinstance(entry.step, Request) and entry.step.slice]
    is_routed_home = bool(said) and any(entry.event.interface == "N16" for entry in session.root.entries)
    for entry, value in sorted(said, key=lambda pair: pair[0].serial):
        if not (is_routed_home and entry.event.interface not in ("N2", "N11", None)):
            session.ledger.slice.enter(Held(entry.serial, entry, value, _occasion(entry), is_accepted(entry)))
