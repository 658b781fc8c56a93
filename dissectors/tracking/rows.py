"""What a report shows of each bearer."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Final

from dissectors.model.filters import Filter, FilterChange, listed
from dissectors.model.messages import BY_CONVERSATION, Holder, Side
from dissectors.model.steps import FORWARDING_END, UPLINK_ENDS, WLAN, Request, RuleStep
from dissectors.model.values import NO_QOS, Action, Bearer, Event, Qos, Rule, Tunnel
from dissectors.tracking import holders
from dissectors.tracking.ends import end_of, setup_seconds
from dissectors.tracking.holders import by_scope, count_until, folded, is_guaranteed, is_word, overlaid, words_at
from dissectors.tracking.records import BY_SERIAL, Entry, Subscriber, Track
from dissectors.tracking.scopes import BearerScope, FilterState, UeScope
from scapy_layers.mappings import equivalent_qci, equivalent_r99
from scapy_layers.qci import FIVE_QI_TYPES, NON_GBR

_RULE_SECONDS: Final = 10  # a rule that goes so shortly before its bearer is why the bearer goes


def _proposed(track: Track, stated: list[Entry]) -> list[Qos]:
    """What each side last proposed, for a bearer of which nobody holds anything."""
    words = [entry for entry in stated if is_word(entry) and entry.protocol.side is not Side.USER_PLANE]
    if track.state == "active" or track.predates_capture:
        words = [entry for entry in words if not (entry.procedure and entry.procedure.outcome == "refused")]
    elif not words:
        words = [entry for entry in stated if entry.is_wish and entry.holder is not Holder.APPLICATION]
    sides = sorted({entry.protocol.side for entry in words})
    return [_fold(entry for entry in words if entry.protocol.side is side) for side in sides]


def _fold(entries: Iterable[Entry]) -> Qos:
    return folded((entry.effective, entry.step.reading.voids) for entry in entries)


def qos_at(bearer: BearerScope, serial: float) -> Qos:
    """Field by field what the UE was told; failing that the radio side's word, then the core's, then the policy's."""
    track, session = bearer.track, bearer.session
    own = tuple([held.qos for held in _words(bearer.ledger, track, serial)])
    if is_guaranteed(qos := overlaid(own)):
        return qos
    ambrs = [held.qos for held in _words(session.ledger, track, serial)]
    if track.space != WLAN:
        words = words_at(session.ue.ledger, track.system, serial)
        ambrs += [held.qos for held in words if held.entry.protocol.system == track.system]
    return overlaid((qos, *ambrs))


def _words(ledger: holders.Ledger, track: Track, serial: float) -> list[holders.Held]:
    """The user plane's word counts only where the capture has no other."""
    if track.is_inferred and not any(party.holder is Holder.POLICY for party in ledger):
        return [held for timeline in ledger.values() if (held := holders.held_at(timeline, serial))]
    return words_at(ledger, track.system, serial)


def _last_qos(bearer: BearerScope, stated: list[Entry]) -> Qos:
    track = bearer.track
    qos = qos_at(bearer, bearer.until) if track.state in ("active", "released") else NO_QOS
    if not by_scope(qos)[0].signalled:
        proposed = overlaid((*_proposed(track, stated), qos))
        qos = by_scope(proposed)[0] if is_guaranteed(proposed) else proposed
    if (
        qos.qci is None
        and not (qos.arp or qos.gbr_dl)
        and _is_told_to_ue(track)
        and FIVE_QI_TYPES.get(track.id or 0) == NON_GBR
    ):
        return overlaid((qos, Qos(track.id)))  # TS 24.501 6.2.5.1.1.4: a 5QI is left out only if it is the QFI
    return qos


def _is_told_to_ue(track: Track) -> bool:
    return track.system == "5gs" and any(entry.protocol.side is Side.UE for entry in track.created_on.values())


def _requested(stated: list[Entry]) -> Qos:
    """Within one procedure the first to ask counts, as the others only pass its request on."""
    by_procedure: dict[object, list[Entry]] = {}
    for entry in stated:
        if entry.event.role == "requested" and entry.event.action is not Action.RESTORE:
            by_procedure.setdefault(entry.procedure or entry, []).append(entry)
    return _fold(entry for group in by_procedure.values() for entry in reversed(group))


def _views(history: list[Entry]) -> dict[str, Qos]:
    views: dict[str, Qos] = {}
    for entry in history:
        voids = entry.step.reading.voids
        if not (entry.effective.signalled or (voids and holders.AMBR[0] in voids)):
            continue
        procedure, is_aside = entry.procedure, entry.protocol.side in BY_CONVERSATION
        if procedure is not None and procedure.outcome == "refused" and not procedure.is_creation:
            continue
        if (is_word(entry) or (is_aside and entry.event.role == "subscribed")) and not (
            is_aside and entry.outcome == "refused"
        ):
            name, given = entry.protocol.name, entry.effective if is_aside else entry.event.qos
            is_echo = entry.scope is not history[0].scope
            views[name] = holders.updated(views[name], given, () if is_echo else voids) if name in views else given
    return views


def derived(qos: Qos, requested: Qos = NO_QOS) -> Qos:
    """A PDP context's equivalent QCI, and the Release 99 values of one that has only those of Release 97."""
    if not qos.profile or qos.qci is not None:
        return NO_QOS
    values = {} if "traffic_class" in qos.profile else equivalent_r99(qos.profile)
    # Only the MS says whether the source is speech.
    source = {key: value for key, value in (requested.profile or {}).items() if key == "source_statistics"}
    return Qos(equivalent_qci(source | dict(qos.profile)), **values)


def filter_timelines(bearer: BearerScope) -> dict[holders.Party, list[FilterState]]:
    return bearer.filters | bearer.session.rules if bearer.session.rules else bearer.filters


def filters_in(state: FilterState, track: Track) -> list[Filter]:
    return listed(state.after, track.id if state.after and isinstance(state.after[0].name, int) else None)


def filters_at(bearer: BearerScope, serial: float) -> list[Filter] | None:
    """Those in force, the UE's word first; None where nobody's are known. A rule on a default bearer needs no TFT."""
    track, best = bearer.track, None
    for party, timeline in filter_timelines(bearer).items():
        counts = track.kind == "dedicated" or track.is_inferred or not holders.is_aside(party.holder)
        if counts and (count := count_until(timeline, serial)):
            rank = -1 if party.holder is Holder.USER_PLANE else party.holder
            best = (rank, timeline[count - 1]) if best is None or rank >= best[0] else best
    return best and filters_in(best[1], track)


def _last_filters(bearer: BearerScope) -> list[Filter]:
    if not (bearer.proposed_filters or bearer.session.rules):
        return []
    track = bearer.track
    filters = filters_at(bearer, bearer.until) if track.state in ("active", "released") else None
    if filters or (filters is not None and track.is_live):
        return filters
    proposed = [
        state
        for state in bearer.proposed_filters
        if state.entry.protocol.side not in BY_CONVERSATION or track.kind == "dedicated"
        if filters_in(state, track) and (track.state != "active" or state.entry.outcome != "refused")
    ]
    last = max(
        proposed,
        key=lambda state: (state.entry.protocol.side is Side.UE and not state.entry.is_wish, state.serial),
        default=None,
    )
    return filters_in(last, track) if last else []


def _filter_changes(bearer: BearerScope) -> list[tuple[Event, Sequence[FilterChange]]]:
    entries = (state.entry for state in bearer.proposed_filters)
    return [(entry.event, entry.step.filters) for entry in entries if isinstance(entry.step, Request | RuleStep)]


def _tunnels(history: list[Entry]) -> list[Tunnel]:
    ends = {
        (address, teid, end in UPLINK_ENDS): interface
        for entry in history
        for end, address, teid, interface in entry.step.tunnels
        if interface and end != FORWARDING_END
    }
    return [Tunnel(name, address, teid, "uplink" if up else "downlink") for (address, teid, up), name in ends.items()]


def _rules(bearer: BearerScope) -> list[Rule]:
    last = bearer.track.ended_at - _RULE_SECONDS
    kept = {
        str(binding.first.step.alias): binding.qos
        for binding in bearer.bindings
        if binding.first.holder is Holder.POLICY and (binding.removal is None or binding.removal.event.time > last)
    }
    return [Rule(name, qos) for name, qos in kept.items()]


def row_of(bearer: BearerScope, ue_ambrs: list[Qos]) -> Bearer | None:
    """None for a bearer to which no message gave a QoS."""
    track, root, ue = bearer.track, bearer.session.root, bearer.session.ue
    stated = [entry for entry in track.entries if entry.effective.signalled]
    if track.is_inferred:
        if not stated and track is root and len(bearer.session.bearers) == 1:
            return None
    elif all(entry.protocol.side in BY_CONVERSATION for entry in stated) and not _is_told_to_ue(track):
        return None
    qos, requested = _last_qos(bearer, stated), _requested(stated)
    addresses = track.addresses or root.addresses
    return Bearer(
        imsi=track.owner.imsi,
        subscriber=ue.name,
        system=track.system,
        id=track.id,
        kind=track.kind,
        linked_id=track.linked_id,
        session=track.space if isinstance(track.space, int) else None,
        apn=root.apn or track.apn,
        address=addresses[0] if addresses else None,
        state=track.state,
        qos=qos,
        requested=requested,
        subscribed=_fold(e for e in stated if e.event.role == "subscribed" and e.outcome != "refused"),
        derived=derived(qos, requested),
        views=_views(bearer.history),
        history=[entry.event for entry in bearer.history],
        access=track.access or root.access,
        setup_seconds=setup_seconds(track),
        end=end_of(bearer, qos),
        tunnels=_tunnels(bearer.history),
        filters=_last_filters(bearer),
        rules=_rules(bearer) if bearer.bindings else (),
        ue_ambrs=ue_ambrs,
        filter_changes=_filter_changes(bearer) if bearer.proposed_filters else (),
    )


def write_rows(ue: UeScope) -> None:
    told = sorted(
        (held for party, each in ue.ledger.items() if party.holder > Holder.POLICY for held in each), key=BY_SERIAL
    )
    ue_ambrs = [held.qos for index, held in enumerate(told) if not index or held.qos != told[index - 1].qos]
    for bearer in ue.bearers.values():
        bearer.row = row_of(bearer, ue_ambrs)


def name_of(subscriber: Subscriber) -> str:
    return subscriber.imsi or (subscriber.label.text if subscriber.label else "unknown UE")


def named(subscribers: Iterable[Subscriber]) -> Iterator[tuple[Subscriber, str]]:
    """Each subscriber with a name of its own, in the order of first appearance."""
    used: Counter[str] = Counter()

    def first_seen(subscriber: Subscriber) -> float:
        return min((track.entries[0].serial for track in subscriber.tracks if track.entries), default=float("inf"))

    for subscriber in sorted(subscribers, key=first_seen):
        name = name_of(subscriber)
        used[name] += 1
        yield subscriber, name if used[name] == 1 else f"{name} ({used[name]})"
