"""A subscriber once its messages are read: the UE, its sessions and their bearers, each with its own ledger."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import field
from math import inf
from typing import NamedTuple

from dissectors.model.filters import Held as Filters
from dissectors.model.filters import applied
from dissectors.model.messages import Side
from dissectors.model.record import record
from dissectors.model.steps import Request, RuleStep
from dissectors.model.values import NO_QOS, Action, Bearer, Event, Qos, same_frame
from dissectors.tracking.holders import AMBR, Ledger, Party, by_scope, count_until, enter, is_in_force, party_of
from dissectors.tracking.records import BY_SERIAL, Conversation, Entry, Procedure, Subscriber, Track


@record
class Binding:
    """One lifetime of a rule or a QER, and the bearer that it is on."""

    conversation: Conversation
    first: Entry
    qos: Qos = NO_QOS
    track: Track | None = None
    removal: Entry | None = None
    is_opaque: bool = False
    gates: list[Entry] = field(default_factory=list)  # the steps that open or close its gate


class FilterState(NamedTuple):
    """The filters that a party has once this entry is accepted."""

    serial: int
    entry: Entry
    before: Filters
    after: Filters


@record
class BearerScope:
    track: Track
    session: "SessionScope"
    ledger: Ledger = field(default_factory=dict)  # class, ARP and rates
    filters: dict[Party, list[FilterState]] = field(default_factory=dict)  # in force; QoS rules are their session's
    proposed_filters: list[FilterState] = field(default_factory=list)  # in force or not
    bindings: list[Binding] = field(default_factory=list)
    history: list[Entry] = field(default_factory=list)
    black_holes: tuple[Event, ...] = ()  # Error Indications for the tunnel that it goes on using
    row: Bearer | None = None

    @property
    def until(self) -> float:
        """The last serial of its life. What the message that ends it says is for its successor."""
        ended = self.track.ended
        if ended is None:
            return inf
        return self.session.ue.start_of_frame(ended) - 1 if self.track.state != "rejected" else ended.serial


@record
class SessionScope:
    ue: "UeScope"
    root: Track
    bearers: list[BearerScope] = field(default_factory=list)
    ledger: Ledger = field(default_factory=dict)  # the APN- or Session-AMBR
    rules: dict[Party, list[FilterState]] = field(default_factory=dict)  # QoS rules, which may move between flows
    proposed_rules: list[FilterState] = field(default_factory=list)  # in force or not
    entries: list[Entry] = field(default_factory=list)  # those for the session as a whole
    conversations: list[Conversation] = field(default_factory=list)
    bindings: list[Binding] = field(default_factory=list)

    @property
    def addresses(self) -> tuple[str, ...]:
        return self.root.addresses


@record
class UeScope:
    subscriber: Subscriber
    name: str
    sessions: dict[Track, SessionScope] = field(default_factory=dict)  # by root
    bearers: dict[Track, BearerScope] = field(default_factory=dict)  # in the order of their first messages
    ledger: Ledger = field(default_factory=dict)  # the UE-AMBR
    entries: list[Entry] = field(default_factory=list)  # of all its scopes but the conversations, as they came
    interfaces: dict[object, str | None] | None = None  # by pair of nodes

    def party(self, entry: Entry) -> Party:
        """A message on an old tunnel may not show its interface, and a later one between the same nodes does."""
        if entry.event.interface or entry.protocol.side is not Side.CORE:
            return party_of(entry)
        if self.interfaces is None:
            events = (each.event for each in self.entries if each.event.interface and each.protocol is entry.protocol)
            self.interfaces = {frozenset((event.source, event.destination)): event.interface for event in events}
        return party_of(entry, self.interfaces.get(frozenset((entry.event.source, entry.event.destination))))

    def dissolve(self) -> None:
        """Once it is reported. Its parts refer to each other, so only this frees them for the next UE's rows."""
        for track in self.bearers:
            track.entries, track.creation.entries, track.created_on = [], [], {}
        for session in self.sessions.values():
            session.bearers = []
        self.sessions, self.bearers, self.entries, self.subscriber.latest = {}, {}, [], []

    def start_of_frame(self, entry: Entry) -> int:
        """The serial of the first entry in this one's frame."""
        at = count_until_entry(self.entries, entry.serial)
        while at and same_frame(self.entries[at - 1].event, entry.event):
            at -= 1
        return min(entry.serial, self.entries[at].serial) if at < len(self.entries) else entry.serial

    def is_connected(self, since: int, until: float) -> bool:
        """Whether the UE kept a connection from that serial to that time, as far as the capture shows."""
        presence = self.subscriber.presence
        at = count_until(presence, since)
        if at and presence[at - 1].lost_for:
            return False
        while at < len(presence) and presence[at].time <= until:
            if presence[at].lost_for:
                return False
            at += 1
        return True


def count_until_entry(entries: list[Entry], serial: float) -> int:
    return bisect_right(entries, serial, key=BY_SERIAL)


def procedures_in(entries: Iterable[Entry]) -> list[Procedure]:
    return list(dict.fromkeys([entry.procedure for entry in entries if entry.procedure]))


def root_of(track: Track) -> Track:
    """A dedicated bearer may have come before the first sign of a default bearer that is older than the capture."""
    if track.linked is None and track.linked_id is not None:
        default = track.owner.slots.get((track.space, track.linked_id))
        track.linked = default if default and default.predates_capture and default.linked is None else None
    return track.root()


def scopes_of(subscriber: Subscriber, name: str, tracks: Iterable[Track]) -> UeScope:
    """With empty ledgers."""
    ue = UeScope(subscriber, name)
    for track in sorted(tracks, key=lambda track: track.entries[0].serial):
        root = root_of(track)
        session = ue.sessions.get(root) or ue.sessions.setdefault(root, SessionScope(ue, root))
        ue.bearers[track] = bearer = BearerScope(track, session)
        session.bearers.append(bearer)
    for scope in subscriber.scopes.values():
        for entry in scope.entries if scope.space is not None else ():
            for root in {track.current().root() for track in entry.reaches} & ue.sessions.keys():
                ue.sessions[root].entries.append(entry)
    return ue


def fill_ledgers(ue: UeScope) -> None:
    scopes = (*ue.bearers, *ue.subscriber.scopes.values())
    ue.entries = sorted([entry for scope in scopes for entry in scope.entries], key=BY_SERIAL)
    for entry in ue.entries:
        step = entry.step
        if (entry.effective.signalled or AMBR[0] in step.reading.voids) and is_in_force(entry):
            _enter_values(ue, entry)
        if isinstance(step, Request | RuleStep) and step.filters and not entry.event.repeat:
            _enter_filters(ue, entry, step)


def _sessions_of(ue: UeScope, entry: Entry) -> Iterable[SessionScope]:
    if isinstance(entry.scope, Track):
        return (ue.bearers[entry.scope].session,)
    return {bearer.session: None for track in entry.reaches if (bearer := ue.bearers.get(track.current()))}


def _enter_values(ue: UeScope, entry: Entry) -> None:
    party, (own, of_session, of_ue) = ue.party(entry), by_scope(entry.effective)
    if own is not NO_QOS and isinstance(entry.scope, Track):
        enter(ue.bearers[entry.scope].ledger, party, entry, own)
    if of_session is not NO_QOS or AMBR[0] in entry.step.reading.voids:
        for session in _sessions_of(ue, entry):
            enter(session.ledger, party, entry, of_session)
    if of_ue is not NO_QOS:
        enter(ue.ledger, party, entry, of_ue)


def _enter_filters(ue: UeScope, entry: Entry, step: Request | RuleStep) -> None:
    bearer = ue.bearers.get(entry.scope) if isinstance(entry.scope, Track) else None
    session = next(iter(_sessions_of(ue, entry)), None) if isinstance(step.filters[0].group, int) else None
    ledger = session.rules if session else bearer.filters if bearer else {}
    party = ue.party(entry)
    before = after = ledger[party][-1].after if party in ledger else ()
    for change in step.filters:
        after = applied(after, change)
    state = FilterState(entry.serial, entry, before, after)
    if bearer:
        bearer.proposed_filters.append(state)
    if session:
        session.proposed_rules.append(state)
    is_rule = isinstance(step, RuleStep) and entry.outcome != "refused" and not entry.is_wish
    if is_rule or is_in_force(entry) or _is_agreed_wish(entry):
        ledger.setdefault(party, []).append(state)


def _is_agreed_wish(entry: Entry) -> bool:
    """An MS gives its own TFT, and the network's answer does not repeat it (TS 24.008 6.1.3.2)."""
    return entry.protocol.system == "gprs" and entry.event.action is not Action.ASK and entry.outcome == "accepted"
