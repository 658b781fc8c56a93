"""Which session each policy session is about. It often speaks before that exists, so this runs at the end."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from typing import Final

from dissectors.model import limits, timers
from dissectors.model.messages import Holder
from dissectors.model.patterns import host_of
from dissectors.model.steps import UPLINK_ENDS, Key, Request, RuleStep, Standing
from dissectors.tracking.identity.merging import merge_subscribers
from dissectors.tracking.ledger import BY_SERIAL
from dissectors.tracking.policy.inferred import end_replaced, ends_session, infer_session
from dissectors.tracking.policy.placement import Lifetimes
from dissectors.tracking.records import BearerRecord, Entry, PolicySession, Session, Subscriber, between
from scapy_layers.identities import apn_network_identifier

ANY_APN: Final = "*"


def has_apn(session: Session, apn: str | None) -> bool:
    return not apn or not session.apn or apn_network_identifier(apn) == apn_network_identifier(session.apn)


def opens(entry: Entry) -> bool:
    return isinstance(entry.step, Request) and entry.step.standing is Standing.SETTLED


def is_of_ue(policy_session: PolicySession) -> bool:
    """Whether it is about a subscriber, and about no single session."""
    first = policy_session.entries[0]
    return first.holder is Holder.SUBSCRIPTION or (isinstance(first.step, Request) and first.step.is_for_ue)


def uplink_ends(entries: Iterable[Entry]) -> Iterator[Key]:
    return ((end.address, end.teid) for entry in entries for end in entry.step.tunnels if end.end in UPLINK_ENDS)


def _index(subscribers: Iterable[Subscriber]) -> dict[Key, Lifetimes]:
    """The roots of the sessions that had each tunnel, address, or subscriber and APN."""
    found: dict[Key, dict[BearerRecord, None]] = {}
    for subscriber in subscribers:
        for bearer in subscriber.lifetimes:
            session = bearer.session
            names: list[Key] = [*map(host_of, session.addresses), *uplink_ends(bearer.entries)]
            if bearer.kind != "dedicated":
                names += [(subscriber, session.apn and apn_network_identifier(session.apn)), (subscriber, ANY_APN)]
            for name in names:
                found.setdefault(name, {})[session.root] = None
    return {
        name: Lifetimes(sorted(roots, key=lambda root: root.entries[0].serial), limits.NEIGHBOURS)
        for name, roots in found.items()
    }


def _downlink_ends(entry: Entry) -> set[Key]:
    """In PFCP, those that its FARs send to."""
    step = entry.step
    ends = [end for far in step.fars for end in far.ends] if isinstance(step, Request) and step.fars else step.tunnels
    return {(end.address, end.teid) for end in ends if end.end not in UPLINK_ENDS}


def _restores(first: Entry, root: BearerRecord) -> bool:
    """After a restart, a user plane is given the session anew, with the tunnel end of its peer. TS 23.527 4.3."""
    peers = _downlink_ends(first)
    return bool(peers) and root.ended_at > first.time and any(peers & _downlink_ends(each) for each in root.entries)


def _rank(root: BearerRecord, first: Entry, is_same_ue: bool) -> tuple[int, int] | None:
    """How well a session's lifetime fits a policy session that begins with `first`. Lower is better."""
    born, creation = root.entries[0], root.creation.entries
    # A new session may have the address or tunnel of one whose end the capture does not show.
    near = first.time - timers.SETTLE, first.time + timers.SETTLE
    is_near = any(between(root.entries, *near)) or any(
        root in each.reaches for each in between(root.owner.entries, *near)
    )
    if opens(first) and not (is_near or is_same_ue or _restores(first, root)):
        return None
    if born.serial < first.serial:
        return (0 if creation and first.serial < creation[-1].serial else 2), -born.serial
    if opens(first) and born.time - first.time < timers.SETTLE:
        return 1, born.serial
    return (3, born.serial) if root.predates_capture else None


def _session(index: dict[Key, Lifetimes], spoken_by: Subscriber, policy_session: PolicySession) -> Session | None:
    """By tunnel, by UE address, or by IMSI and APN."""
    subscriber, entries = spoken_by.current(), policy_session.entries
    first, steps = entries[0], [entry.step for entry in entries if isinstance(entry.step, Request)]
    apn = next((step.apn for step in steps if step.apn), None)
    session_id = next((step.session for step in steps if step.session is not None), None)
    apns: tuple[str | None, ...] = ()
    if apn:
        apns = apn_network_identifier(apn), None
    elif session_id is not None or len(subscriber.slots) == 1:
        apns = (ANY_APN,)
    ways: list[Iterable[Key]] = [
        set(uplink_ends(entries)),
        {host_of(address) for step in steps for address in step.addresses},
        [(owner, name) for owner in {spoken_by, subscriber} for name in apns],
    ]
    for names in ways:
        ranked = [
            (rank, root)
            for root in {root.current() for name in names if name in index for root in index[name].around(first)}
            if root.owner.may_be(subscriber) and has_apn(root.session, apn)
            if session_id is None or root.session.id in (session_id, None)
            if (rank := _rank(root, first, root.owner is subscriber))
        ]
        if ranked:
            best, root = min(ranked, key=lambda pair: pair[0])
            if all(other.owner is root.owner for rank, other in ranked if rank[0] == best[0]):
                return root.session
    return None


def join_policy_sessions(subscribers: list[Subscriber]) -> None:
    """One that fits no session stands for one: first those of the policy, then those of the user plane."""
    waiting = [
        (subscriber, each)
        for subscriber in subscribers
        for each in subscriber.policy_sessions.values()
        if not is_of_ue(each)
    ]
    for _, each in waiting:
        first = each.entries[0]
        is_refused = opens(first) and first.outcome == "refused"
        each.ended = first.answer if is_refused else next(filter(ends_session, each.entries), None)
    waiting.sort(key=lambda pair: pair[1].entries[0].serial)
    waiting = _joined_by_failure(_joined_by_far(_joined(waiting, subscribers), subscribers), subscribers)
    for holder in (Holder.POLICY, Holder.USER_PLANE):
        alone = [pair for pair in waiting if pair[1].entries[0].holder is holder]
        if alone and any(subscriber.lifetimes for subscriber in subscribers):  # else no other row can be its own
            set_ups = _by_mark(
                each for bearer in _bearers_without(holder, subscribers) for each in bearer.created_on.values()
            )
            alone = [pair for pair in alone if not (_has_lost_its_name(*pair) or _has_a_row(pair[1], set_ups))]
        for subscriber, each in alone:
            each.session = infer_session(subscriber.current(), each)
        if alone:
            end_replaced([each.session.root for _, each in alone if each.session])
            waiting = _joined([pair for pair in waiting if not pair[1].session], subscribers)
    _find_namesakes([each for _, each in waiting if not each.session], subscribers)


def addresses_of(policy_session: PolicySession) -> list[str]:
    steps = (entry.step for entry in policy_session.entries)
    return list(dict.fromkeys(address for step in steps if isinstance(step, Request) for address in step.addresses))


def _find_namesakes(alone: list[PolicySession], subscribers: list[Subscriber]) -> None:
    by_host: dict[bytes, list[Session]] = {}
    roots = (bearer for ue in subscribers for bearer in ue.lifetimes if bearer.is_root) if alone else ()
    for root in sorted(roots, key=lambda root: root.entries[0].serial):
        for address in root.session.addresses:
            by_host.setdefault(host_of(address), []).append(root.session)
    for each in alone:
        for sessions in filter(None, (by_host.get(host_of(address)) for address in addresses_of(each))):
            at = bisect_right(sessions, each.entries[0].serial, key=lambda session: session.root.entries[0].serial)
            each.namesake = sessions[max(0, at - 1)]


def _joined_by_far(
    waiting: list[tuple[Subscriber, PolicySession]], subscribers: list[Subscriber]
) -> list[tuple[Subscriber, PolicySession]]:
    """A PFCP session that shows no other tie, as one older than the capture, is that of the UE whose new end it is given."""
    planes = [pair for pair in waiting if pair[1].entries[0].holder is Holder.USER_PLANE]
    named: dict[Key, list[Entry]] = {}
    entries = (each for ue in subscribers for scope in (ue, *ue.lifetimes) for each in scope.entries) if planes else ()
    for entry in sorted((each for each in entries if each.step.tunnels), key=BY_SERIAL):
        for end in _downlink_ends(entry):
            named.setdefault(end, []).append(entry)
    for subscriber, each in planes:
        sessions = {
            bearer.current().session
            for far in each.entries
            for end in _downlink_ends(far)
            for entry in between(named.get(end, []), far.time - timers.RELAY, far.time)
            for bearer in ([entry.scope] if isinstance(entry.scope, BearerRecord) else entry.reaches)
        }
        if len(sessions) == 1 and (session := sessions.pop()).root.owner.may_be(subscriber.current()):
            each.session = session
            merge_subscribers(session.root.owner, subscriber.current())
    return [pair for pair in waiting if not pair[1].session]


def _joined_by_failure(
    waiting: list[tuple[Subscriber, PolicySession]], subscribers: list[Subscriber]
) -> list[tuple[Subscriber, PolicySession]]:
    """A failed opening names no tunnel or address that the UE was given.

    It is for the one session that its sender had just been asked for, and that failed too.
    """
    failed = [pair for pair in waiting if opens(pair[1].entries[0]) and pair[1].entries[0].outcome != "accepted"]
    roots = (bearer for ue in subscribers for bearer in ue.lifetimes if bearer.kind == "default") if failed else ()
    asked = [entry for root in roots if root.state in ("requested", "rejected") for entry in root.creation.entries]
    asked = sorted((entry for entry in asked if entry.transaction and entry.event.uplink), key=BY_SERIAL)
    taken: set[tuple[Session, Key]] = set()
    for subscriber, each in failed:
        first = each.entries[0]
        sessions = {
            root.session
            for entry in between(asked, first.time - timers.RELAY, first.time)
            if isinstance(root := entry.scope, BearerRecord) and root.ended_at >= first.time
            if entry.event.destination == first.event.source is not None and root.owner.may_be(subscriber.current())
            if (root.session, first.leg) not in taken
        }
        if len(sessions) == 1:
            each.session = sessions.pop()
            taken.add((each.session, first.leg))
            merge_subscribers(each.session.root.owner, subscriber.current())
    return [pair for pair in waiting if not pair[1].session]


def _marks(entry: Entry) -> set[Key]:
    """What a rule has in common with the set-up of its bearer: a guarantee, and ports, whichever end is the UE's."""
    changes, qos = entry.step.filters if isinstance(entry.step, Request | RuleStep) else (), entry.effective
    pairs = ((each.pattern.local_ports, each.pattern.remote_ports) for change in changes for each in change.filters)
    marks: set[Key] = {frozenset(pair) for pair in pairs if any(pair)}
    return marks | {(qos.gbr_dl, qos.gbr_ul)} if qos.gbr_dl else marks


def _bearers_without(holder: Holder, subscribers: list[Subscriber]) -> list[BearerRecord]:
    """Those in sessions that this holder has said nothing of."""
    own = (each for subscriber in subscribers for each in subscriber.policy_sessions.values())
    governed = {each.session for each in own if each.entries[0].holder is holder}
    return [bearer for each in subscribers for bearer in each.lifetimes if bearer.session not in governed]


def _by_mark(set_ups: Iterable[Entry]) -> dict[Key, list[Entry]]:
    found: dict[Key, list[Entry]] = {}
    for entry in sorted(set_ups, key=BY_SERIAL):
        for mark in _marks(entry):
            found.setdefault(mark, []).append(entry)
    return found


def _has_a_row(policy_session: PolicySession, set_ups: dict[Key, list[Entry]]) -> bool:
    """One that is older than the capture names nobody. If a bearer follows its rule, that bearer has the row."""
    return not opens(policy_session.entries[0]) and any(
        any(between(set_ups.get(mark, []), entry.time, entry.time + timers.RELAY))
        for entry in policy_session.entries
        for mark in _marks(entry)
    )


def _has_lost_its_name(subscriber: Subscriber, policy_session: PolicySession) -> bool:
    """The capture lost the message that says whose it is, so any session that has a row may be its own."""
    first = policy_session.entries[0]
    if subscriber.current().imsi or addresses_of(policy_session):
        return False
    return any(link.loss_between(first.time - timers.ANSWER, first.time) for link in (first.link, first.link.back))


def _joined(
    waiting: list[tuple[Subscriber, PolicySession]], subscribers: list[Subscriber]
) -> list[tuple[Subscriber, PolicySession]]:
    """Gives back those that fit no session."""
    index = _index(dict.fromkeys(map(Subscriber.current, subscribers))) if waiting else {}
    for subscriber, each in waiting:
        each.session = _session(index, subscriber, each)
        if each.session:
            root = each.session.root
            merge_subscribers(root.owner, subscriber.current())
            if root.is_inferred and root.id is None and opens(first := each.entries[0]):
                root.id = first.step.id
    return [pair for pair in waiting if not pair[1].session]
