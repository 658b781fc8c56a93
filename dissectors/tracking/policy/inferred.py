"""The bearers of a session that shows only in the policy or the user plane: those that its rules call for."""

from dataclasses import replace
from typing import Final

from dissectors.model.messages import Holder
from dissectors.model.steps import Answer, Cause, Effect, Key, Release, Request, RuleStep, Standing
from dissectors.model.values import NO_QOS, Action, Kind
from dissectors.tracking import lifecycle
from dissectors.tracking.records import BearerRecord, Entry, PolicySession, Session, Subscriber

_ESTABLISHED_ANEW: Final = Cause("its session is established anew")


def _bearer(subscriber: Subscriber, kind: Kind, first: Entry, is_new: bool) -> BearerRecord:
    """Its history starts with the request that calls for it, and has the answer to that."""
    bearer = lifecycle.new_bearer(subscriber, first.protocol.system, first.serial, first.step.session)
    bearer.id, bearer.kind = first.step.id, kind
    bearer.is_inferred, bearer.predates_capture, bearer.state = True, not is_new, "active"
    subscriber.lifetimes[bearer] = None
    for entry in filter(None, (first, first.answer)):
        event = replace(entry.event, qos=NO_QOS, role=None)
        bearer.entries.append(
            replace(entry, event=event, effective=NO_QOS, scope=bearer, transaction=None, original=entry)
        )
    if is_new:
        bearer.creation.entries, bearer.creation.outcome = list(bearer.entries), first.outcome
        if first.outcome == "refused":
            lifecycle.end(bearer, bearer.entries[-1], "rejected")
        elif first.is_open:
            bearer.state = "requested"
    return bearer


def infer_session(subscriber: Subscriber, policy_session: PolicySession) -> Session:
    first = policy_session.entries[0]
    is_new = isinstance(first.step, Request) and first.step.standing is Standing.SETTLED
    root = _bearer(subscriber, "default", first, is_new)
    root.id, session = root.id if is_new else None, root.session
    for entry in policy_session.entries:
        if isinstance(step := entry.step, Request):
            session.apn = session.apn or step.apn
            session.addresses = tuple(dict.fromkeys(session.addresses + step.addresses))
        elif root.is_live and ends_session(entry):
            end_inferred(root, entry)
    return session


def ends_session(entry: Entry) -> bool:
    """A release, or an answer that the session is unknown."""
    if isinstance(entry.step, Answer):
        return entry.step.effect is Effect.ENDS
    return isinstance(entry.step, Release) and entry.outcome != "refused"


def end_replaced(roots: list[BearerRecord]) -> None:
    """A session whose end the capture lacks is over once its UE has a new one with the same id, or the same address."""
    latest: dict[Key, BearerRecord] = {}
    for root in roots:
        name = root.session.id or root.session.addresses
        if name and root.creation.outcome == "accepted":
            older, latest[root.owner, name] = latest.get((root.owner, name)), root
            if older and older.is_live:
                end_inferred(older, replace(root.entries[0], step=Release(Action.RELEASE, cause=_ESTABLISHED_ANEW)))
        elif name and root.predates_capture:
            latest.setdefault((root.owner, name), root)


def infer_bearer(root: BearerRecord, rule: Entry) -> BearerRecord:
    is_new = rule.event.action is Action.CREATE or rule.holder is Holder.POLICY
    bearer = _bearer(root.owner, "dedicated", rule, is_new)
    bearer.joined, bearer.space, bearer.system = root.session, root.space, root.system
    return bearer


def end_inferred(bearer: BearerRecord, by: Entry) -> None:
    step = by.step
    if isinstance(step, RuleStep) and not step.cause:
        step = replace(step, cause=Cause(f"its last {'rule' if by.holder is Holder.POLICY else 'QER'} is removed"))
    event = replace(by.event, action=Action.RELEASE, id=bearer.id, cause=step.cause and step.cause.text)
    bearer.entries.append(
        replace(by, event=event, step=step, scope=bearer, transaction=None, original=by.original or by)
    )
    lifecycle.end(bearer, bearer.entries[-1], "released")
