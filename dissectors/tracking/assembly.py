"""From what the tracker remembers to each UE's sessions, ledgers and rows."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from dissectors.model import limits
from dissectors.model.messages import Side
from dissectors.model.steps import Listing, Request
from dissectors.tracking import lifecycle
from dissectors.tracking.existence import record_existence
from dissectors.tracking.history import write_histories
from dissectors.tracking.ledger import BY_SERIAL, Ledger, party_of
from dissectors.tracking.policy.placement import Lifetimes
from dissectors.tracking.policy.rules import join_rules
from dissectors.tracking.policy.sessions import join_policy_sessions
from dissectors.tracking.policy.subscriptions import join_subscriptions
from dissectors.tracking.recording import record_filters, record_qos, record_slices
from dissectors.tracking.records import BearerRecord, Entry, Session, Subscriber
from dissectors.tracking.rows import write_rows
from dissectors.tracking.tracker import Tracker


def assembled(tracker: Tracker) -> Iterator[Subscriber]:
    """Ends the tracking."""
    for ue in tracker.subscribers.all():
        _link_to_older_sessions(ue.lifetimes)
    join_policy_sessions(tracker.subscribers.all())
    for ue in named(tracker.subscribers.all()):
        _gather(ue, ue.lifetimes)
        _add_policy_sessions(ue)
        _conclude(ue)
        yield ue


def so_far(ue: Subscriber) -> Subscriber:
    """With its latest bearers, and no policy session joined. The tracking can go on."""
    latest = (*ue.live, *ue.slots.values(), *islice(reversed(ue.lifetimes), limits.NEIGHBOURS))
    bearers = [bearer.current() for bearer in latest]
    _link_to_older_sessions(bearers)
    _gather(ue, {each: None for bearer in bearers for each in (bearer, bearer.session.root)})
    _conclude(ue)
    return ue


def dissolve(ue: Subscriber) -> None:
    """Once it is reported. Its parts refer to each other, so only this frees them for the next UE's rows."""
    for bearer in ue.bearers:
        bearer.entries, bearer.history, bearer.created_on = [], [], {}
        bearer.creation.entries, bearer.creation.requests = [], {}
        del bearer.ledger
    for session in ue.sessions:
        session.bearers, session.entries, session.parties = [], [], {}
        del session.ledger
    ue.sessions, ue.bearers, ue.history, ue.entries, ue.asked = [], [], [], [], {}
    del ue.ledger


def name_of(ue: Subscriber) -> str:
    return ue.imsi or (ue.label.text if ue.label else "unknown UE")


def named(ues: Iterable[Subscriber]) -> Iterator[Subscriber]:
    """Gives each a name of its own, in the order of first appearance."""
    used: Counter[str] = Counter()

    def first_seen(ue: Subscriber) -> float:
        return min((bearer.entries[0].serial for bearer in ue.lifetimes if bearer.entries), default=float("inf"))

    for ue in sorted(ues, key=first_seen):
        name = name_of(ue)
        used[name] += 1
        ue.name = name if used[name] == 1 else f"{name} ({used[name]})"
        yield ue


def _link_to_older_sessions(bearers: Iterable[BearerRecord]) -> None:
    """A dedicated bearer may have come before the first sign of a default bearer that is older than the capture."""
    for bearer in bearers:
        default = bearer.owner.slots.get((bearer.space, bearer.linked_id)) if bearer.is_root else None
        if default and default.predates_capture and default.is_root:
            lifecycle.join(bearer, default.session)


def _gather(ue: Subscriber, bearers: Iterable[BearerRecord]) -> None:
    for session in ue.sessions:
        session.bearers = []
    ue.bearers = sorted(bearers, key=lambda bearer: bearer.entries[0].serial)
    ue.sessions = list(dict.fromkeys(bearer.session for bearer in ue.bearers))
    for session in ue.sessions:
        session.entries, session.strays = [], []
    for bearer in ue.bearers:
        bearer.session.bearers.append(bearer)
    lifetimes = Lifetimes(ue.bearers, limits.LIVE_BEARERS)
    for entry in ue.entries:
        if isinstance(entry.step, Listing) and entry.scope is ue:
            entry.reaches = _due_in(entry, entry.step, lifetimes.around(entry))
        elif isinstance(entry.scope, Session):
            for session in {bearer.current().session for bearer in entry.reaches}:
                session.entries += [entry] if session.bearers else []


def _due_in(entry: Entry, listing: Listing, near: list[BearerRecord]) -> tuple[BearerRecord, ...]:
    """A UE lists its bearers in its first message, before the network has confirmed who it is."""
    return tuple(
        bearer
        for bearer in near
        if bearer.id is not None and bearer.entries[0].serial < entry.serial and bearer.system is entry.protocol.system
        if bearer.is_non_3gpp == (listing.access == "non-3gpp")
        and (not bearer.ended or bearer.ended.serial > entry.serial)
    )


def _add_policy_sessions(ue: Subscriber) -> None:
    for each in ue.policy_sessions.values():
        if each.session:
            session = each.session.current()
            session.policy_sessions.append(each)
            if isinstance(step := each.entries[0].step, Request):
                session.session_type = session.session_type or step.session_type
                session.slice = session.slice or step.slice
    for session in ue.sessions:
        if session.policy_sessions:
            join_rules(session)
    ue.bearers.sort(key=lambda bearer: bearer.born if bearer.is_inferred else 0)
    join_subscriptions(ue)


def _conclude(ue: Subscriber) -> None:
    ue.history = sorted((entry for scope in (ue, *ue.bearers) for entry in scope.entries), key=BY_SERIAL)
    for scope in (ue, *ue.sessions, *ue.bearers):
        scope.ledger = Ledger()
    _name_parties(ue)
    record_qos(ue)
    record_filters(ue)
    for session in ue.sessions:
        record_slices(session)
    write_histories(ue)
    write_rows(ue)
    record_existence(ue)


def _name_parties(ue: Subscriber) -> None:
    """A message on an old tunnel may not show its interface, and a later one between the same nodes does."""
    core = [entry for entry in ue.history if entry.protocol.side is Side.CORE]
    if unnamed := [entry for entry in core if not entry.event.interface]:
        interfaces = {
            each: entry.event.interface
            for entry in core
            if entry.event.interface
            for each in (entry.link, entry.link.back)
        }
        for entry in unnamed:
            entry.party = party_of(entry.protocol, interfaces.get(entry.link), entry.leg)
    for session in ue.sessions:
        session.parties = {}
        beside = [entry for each in session.policy_sessions for entry in each.entries]
        own = [entry for entry in session.root.entries if not entry.original]
        for entry in sorted(own + session.entries + beside, key=BY_SERIAL):
            session.parties.setdefault(entry.party, []).append(entry)
