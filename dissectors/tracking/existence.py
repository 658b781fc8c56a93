"""Enters in the ledger which party has each bearer, and since when. A default bearer stands for its session."""

from collections import Counter
from collections.abc import Iterator

from dissectors.model import timers
from dissectors.model.messages import Holder
from dissectors.model.qos import is_guaranteed
from dissectors.model.steps import Listing, Nature, Release, Request
from dissectors.model.values import Action, Qos
from dissectors.tracking import lifecycle
from dissectors.tracking.ledger import BY_SERIAL, PRESUMED, Held, Ledger, Occasion, Party
from dissectors.tracking.policy.placement import on_path
from dissectors.tracking.policy.sessions import opens, uplink_ends
from dissectors.tracking.records import BearerRecord, Binding, Entry, PolicySession, Session, Subscriber, between

_Said = tuple[BearerRecord, Held[bool]]


def releases(entry: Entry) -> bool:
    """The radio side may also be told to drop a bearer that lives on, which is a mention with a cause."""
    is_dropped = entry.step.action is Action.MENTION and isinstance(entry.step, Request) and bool(entry.step.cause)
    return is_dropped or entry.event.action is Action.RELEASE


def is_unlisted(bearer: BearerRecord, listing: Listing) -> bool:
    """In NAS, 5GS lists PDU sessions."""
    return (bearer.session.id if bearer.system.has_flows else bearer.id) not in listing.ids


def _said(bearer: BearerRecord, entry: Entry, exists: bool, occasion: Occasion = Occasion.CONSEQUENCE) -> _Said:
    is_in_force = entry.outcome != "refused" and not (entry.is_open and (exists or occasion is Occasion.CHANGE))
    return bearer, Held(entry.serial, entry, exists, occasion, is_in_force)


def record_existence(ue: Subscriber) -> None:
    said = list(_on_the_path(ue))
    whole: Session | None = None  # of those that were seen from their start, the one that lasts longest
    for session in ue.sessions:
        root = session.root
        if root.is_inferred or root.state not in ("active", "released"):
            continue
        said += _beside_the_path(session)
        for bearer in session.bearers + session.strays:
            if bearer is not root:
                said += _lacking(bearer, session)
            elif bearer.predates_capture and whole and ue.attached_at and whole.root.system is bearer.system:
                # Outside 5GS, a bearer that only the radio side has belongs to no known session.
                said += () if bearer.system.has_flows else _lacking(bearer, whole)
        if not root.predates_capture and (whole is None or root.ended_at >= whole.root.ended_at):
            whole = session
    for bearer, held in sorted(said, key=lambda pair: pair[1].serial):
        bearer.ledger.exists.enter(held)


def _on_the_path(ue: Subscriber) -> Iterator[_Said]:
    having: dict[tuple[Party, int | None], dict[BearerRecord, None]] = {}  # by party and PDU session
    for entry in ue.history:
        bearer, step = entry.scope, entry.step
        if entry.original or entry.event.repeat:
            continue
        if isinstance(bearer, BearerRecord):
            own = having.setdefault((entry.party, bearer.session.id), {})
            if found := _of_bearer(bearer, entry, is_known=bearer in own):
                own.pop(bearer, None)
                own.update({bearer: None} if found[1].value else {})
                yield found
        elif isinstance(step, Listing):
            yield from _listed(entry, step)
        elif step.id is None and releases(entry):  # it is for bearers that have ended already, too
            for (party, session_id), own in having.items():
                if party is entry.party and step.session in (None, session_id):
                    yield from (_said(each, entry, False) for each in own)
                    own.clear()


def _of_bearer(bearer: BearerRecord, entry: Entry, is_known: bool) -> _Said | None:
    ended, action = bearer.ended, entry.event.action
    if entry is ended and (entry in bearer.releases or bearer.state == "rejected"):
        is_put_off = entry.step.cause is not None and entry.step.cause.nature is Nature.DIVERSION
        return _said(bearer, entry, False, Occasion.CONSEQUENCE if is_put_off else Occasion.CHANGE)
    has_ended = ended is not None and ended.serial <= entry.serial
    if releases(entry) or (has_ended and action is Action.REFUSE):
        return _said(bearer, entry, False)
    if entry.procedure is bearer.creation and action in (Action.CREATE, Action.RESTORE):
        is_news = bearer.creation.outcome == "accepted" and not bearer.is_root
        return _said(bearer, entry, True, Occasion.CHANGE if is_news else Occasion.SET_UP)
    if has_ended or action in (Action.ASK, Action.REFUSE) or (is_known and action is not Action.RESTORE):
        return None
    is_from_nowhere = bearer.predates_capture and entry.holder is Holder.RADIO and entry is bearer.entries[0]
    return _said(bearer, entry, True, Occasion.RESTATEMENT if is_from_nowhere else Occasion.CONSEQUENCE)


def _listed(entry: Entry, listing: Listing) -> Iterator[_Said]:
    bearers = [bearer for bearer in map(BearerRecord.current, entry.reaches) if bearer.session.bearers]
    if entry.holder is Holder.UE and entry.event.uplink:
        for bearer in bearers:
            told = [each.answer or each for each in bearer.created_on.values() if each.holder is Holder.UE]
            is_due = bearer.predates_capture or any(not each.is_open and each.serial < entry.serial for each in told)
            if is_due and is_unlisted(bearer, listing) and (bearer.is_root or not _goes_with_root(bearer, listing)):
                yield _said(bearer, entry, False, Occasion.CHANGE)
    elif entry.holder is Holder.RADIO and bearers:
        for qfi in sorted(listing.ids - {bearer.id for bearer in bearers}):
            yield _said(_stray(bearers[0].session, entry, qfi), entry, True, Occasion.RESTATEMENT)


def _goes_with_root(bearer: BearerRecord, listing: Listing) -> bool:
    return is_unlisted(bearer.session.root, listing)


def _stray(session: Session, entry: Entry, id: int | None) -> BearerRecord:
    bearer = lifecycle.new_bearer(session.root.owner, session.root.system, entry.serial, session.id)
    bearer.joined, bearer.id, bearer.ledger = session, id, Ledger()
    bearer.entries = bearer.history = [entry]
    session.strays.append(bearer)
    return bearer


def _beside_the_path(session: Session) -> Iterator[_Said]:
    for own in session.policy_sessions:
        if own.entries[0].holder is Holder.USER_PLANE:
            yield from _in_user_plane(session, own)
    for binding in session.bindings:
        if binding.bearer is None and not binding.is_opaque:
            stray = _stray(session, binding.first, binding.first.step.id)
            stray.bindings = [binding]
            stray.ended = min(
                filter(None, (binding.removal, binding.policy_session.ended)), key=BY_SERIAL, default=None
            )
            yield _said(stray, binding.first, True, Occasion.CHANGE)
    opaque = [binding for binding in session.bindings if binding.is_opaque]
    for bearer in session.bearers:
        if bearer.bindings and not bearer.is_root:
            yield from _by_rules(bearer, opaque)


def _in_user_plane(session: Session, own: PolicySession) -> Iterator[_Said]:
    root, first, last = session.root, own.entries[0], own.entries[-1]
    serves_successor = last.time > root.ended_at + timers.RELAY
    if opens(first) and not serves_successor:
        yield _said(root, first, True)
    if own.ended:
        is_news = isinstance(own.ended.step, Release) and not _has_moved(session, own, own.ended)
        yield _said(root, own.ended, False, Occasion.CHANGE if is_news else Occasion.CONSEQUENCE)


def _has_moved(session: Session, left: PolicySession, deletion: Entry) -> bool:
    """To another user plane, or with its serving node to another gateway."""
    for other in session.policy_sessions:
        first = other.entries[0]
        is_new = (
            opens(first)
            and abs(first.time - deletion.time) < timers.SETTLE
            and left.entries[0].time < first.time - timers.SETTLE
        )
        is_peer = first.holder is Holder.USER_PLANE and (is_new or first.event.source == deletion.event.source)
        if other is not left and is_peer and (not other.ended or other.ended.time > deletion.time + timers.SETTLE):
            return True
    own = set(uplink_ends(left.entries))
    near = on_path(between(session.root.history, deletion.time - timers.SETTLE, deletion.time + timers.SETTLE))
    later = (entry for entry in near if entry.procedure is not session.root.creation and entry.holder is Holder.RADIO)
    return any(isinstance(entry.step, Release) for entry in near) or bool(own and set(uplink_ends(later)) - own)


def _by_rules(bearer: BearerRecord, opaque: list[Binding]) -> Iterator[_Said]:
    """TS 23.203 6.1.1.4: a dedicated bearer goes with its last rule. A GBR bearer needs a QER while it is in use."""
    installs = [(each.first, 1) for each in bearer.bindings]
    removals = [(each.removal, -1) for each in bearer.bindings if each.removal]
    rules: Counter[Party] = Counter()
    for entry, change in sorted(installs + removals, key=lambda pair: pair[0].serial):
        rules[entry.party] += change
        if rules[entry.party]:
            yield _said(bearer, entry, True)
            continue
        if entry.holder is Holder.POLICY:
            standing = (each for each in opaque if not each.removal or each.removal.serial > entry.serial)
            is_needed = _has_only_known_rules(bearer) and not any(standing)
        else:
            is_needed = is_guaranteed(_qos_of(bearer)) and is_in_use(bearer, entry)
        yield _said(bearer, entry, False, Occasion.CHANGE if is_needed else Occasion.CONSEQUENCE)


def is_in_use(bearer: BearerRecord, since: Entry) -> bool:
    """The user plane need not enforce anything for an idle UE."""
    return bool(bearer.owner.presence) and bearer.owner.is_connected(since.serial, since.time + timers.SETTLE)


def _has_only_known_rules(bearer: BearerRecord) -> bool:
    creation = on_path(bearer.creation.entries)
    first = next(each.first for each in bearer.bindings if each.first.holder is Holder.POLICY)
    return bool(creation) and first.serial < creation[-1].serial


def _qos_of(bearer: BearerRecord) -> Qos:
    return bearer.row.qos if bearer.row else bearer.bindings[0].qos if bearer.bindings else Qos()


def _lacking(bearer: BearerRecord, session: Session) -> Iterator[_Said]:
    """The parties of the session that must know the bearer, and do not until they are told."""
    creation, first = on_path(bearer.creation.entries), bearer.entries[0]
    is_guessed = bearer.predates_capture or (not creation and bearer.id is not None)
    is_older = session.predates_capture or (bearer.predates_capture and first.serial < session.root.born)
    if is_guessed and is_older:
        return
    # What comes down from the core proves that the nodes above know of it.
    is_from_ue = not creation or (creation[0].event.action is Action.CREATE and creation[0].event.uplink)
    origin = (
        Holder.POLICY if is_from_ue else min(Holder.SERVING if each.event.part else each.holder for each in creation)
    )
    for party, entries in session.parties.items():
        holder = Holder.SERVING if entries[0].event.part else party.holder  # N11 comes before N2
        if holder is Holder.USER_PLANE:
            must_know = bool(bearer.row) and _enforces(session, entries[-1], bearer)
        else:
            must_know = (holder > origin or holder is Holder.RADIO) and _must_know(entries[0], bearer)
        if must_know:
            yield bearer, Held(PRESUMED, entries[0], False, Occasion.SET_UP, is_in_force=True)


def _must_know(said: Entry, bearer: BearerRecord) -> bool:
    """A UE need not know a non-GBR flow, and a PDP context needs no RAB."""
    if said.holder is Holder.UE and bearer.system.has_flows:
        return is_guaranteed(_qos_of(bearer))
    return not said.holder.is_off_path and not (said.holder is Holder.RADIO and bearer.system.is_negotiated)


def _enforces(session: Session, said: Entry, bearer: BearerRecord) -> bool:
    """Whether this user plane enforces the session's QoS: it has its AMBR, or marks its other flows."""
    own = said.scope
    if not opens(own.entries[0]) or any(each.entries[0].party is said.party for each in session.strays):
        return False
    if is_guaranteed(_qos_of(bearer)) and said.party in session.ledger.qos.in_force:
        return True
    qers = (each.first for each in session.root.bindings if each.policy_session is own)
    return bearer.system.has_flows and any(qer.step.id is not None for qer in qers)
