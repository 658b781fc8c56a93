"""The bearers of a trace that has only the policy or the user plane: those that their rules call for."""

from dataclasses import replace
from typing import Final

from dissectors.model.messages import Holder
from dissectors.model.steps import Answer, Cause, Effect, Key, Release, Request, RuleStep, Standing
from dissectors.model.values import NO_QOS, Action, Kind
from dissectors.tracking import lifecycle
from dissectors.tracking.records import Conversation, Entry, Subscriber, Track

_ESTABLISHED_ANEW: Final = Cause("its session is established anew")


def _track(subscriber: Subscriber, kind: Kind, first: Entry, is_new: bool) -> Track:
    """Its history starts with the request that calls for it, and has the answer to that."""
    system = first.protocol.system
    track = Track(first.step.space, owner=subscriber, born=first.serial, system=system, id=first.step.id, kind=kind)
    track.is_inferred, track.predates_capture, track.state = True, not is_new, "active"
    subscriber.tracks[track] = None
    for entry in filter(None, (first, first.answer)):
        copy = replace(entry, event=replace(entry.event, qos=NO_QOS, role=None), effective=NO_QOS, scope=track)
        copy.transaction, copy.original = None, entry  # its outcome is the conversation's matter
        track.entries.append(copy)
    if is_new:
        track.creation.entries, track.creation.outcome = list(track.entries), first.outcome
        if first.outcome == "refused":
            lifecycle.end(track, track.entries[-1], "rejected")
        elif first.is_open:
            track.state = "requested"
    return track


def infer_session(subscriber: Subscriber, conversation: Conversation) -> Track:
    first = conversation.entries[0]
    is_new = isinstance(first.step, Request) and first.step.standing is Standing.SETTLED
    root = _track(subscriber, "default", first, is_new)
    root.id = root.id if is_new else None
    for entry in conversation.entries:
        if isinstance(step := entry.step, Request):
            root.apn, root.addresses = root.apn or step.apn, tuple(dict.fromkeys(root.addresses + step.addresses))
        elif root.is_live and _ends_session(entry):
            end_inferred(root, entry)
    return root


def _ends_session(entry: Entry) -> bool:
    """A release, or an answer that the session is unknown."""
    step = entry.step
    return (
        step.effect is Effect.ENDS
        if isinstance(step, Answer)
        else isinstance(step, Release) and entry.outcome != "refused"
    )


def end_replaced(roots: list[Track]) -> None:
    """A session whose end the capture lacks is over once its UE has a new one with the same id, or the same address."""
    latest: dict[Key, Track] = {}
    for root in sorted(roots, key=lambda root: root.born):
        name = root.space or root.addresses
        if name and root.creation.outcome == "accepted":
            older, latest[root.owner, name] = latest.get((root.owner, name)), root
            if older and older.is_live:
                end_inferred(older, replace(root.entries[0], step=Release(Action.RELEASE, cause=_ESTABLISHED_ANEW)))
        elif name and root.predates_capture:
            latest.setdefault((root.owner, name), root)


def infer_bearer(root: Track, rule: Entry) -> Track:
    is_new = rule.event.action is Action.CREATE or rule.holder is Holder.POLICY
    track = _track(root.owner, "dedicated", rule, is_new)
    track.linked, track.space, track.system = root, root.space, root.system
    return track


def end_inferred(track: Track, by: Entry) -> None:
    step = by.step
    if isinstance(step, RuleStep) and not step.cause:
        step = replace(step, cause=Cause(f"its last {'rule' if by.holder is Holder.POLICY else 'QER'} is removed"))
    event = replace(by.event, action=Action.RELEASE, id=track.id, cause=step.cause and step.cause.text)
    track.entries.append(replace(by, event=event, step=step, scope=track, transaction=None, original=by.original or by))
    lifecycle.end(track, track.entries[-1], "released")
