"""What a report shows of each bearer."""

from collections.abc import Iterable, Sequence
from itertools import groupby, takewhile
from math import inf

from dissectors.model import timers
from dissectors.model.filters import Filter, FilterChange, listed
from dissectors.model.messages import Holder, Side
from dissectors.model.qos import AMBR, by_scope, folded, is_guaranteed, is_non_gbr_class, overlaid, updated
from dissectors.model.steps import FORWARDING_END, UPLINK_ENDS, Nature, Request, RuleStep
from dissectors.model.values import NO_QOS, Action, Bearer, End, Event, Qos, Rule, Tunnel, same_frame
from dissectors.tracking.ends import active_since, ending_of, setup_seconds
from dissectors.tracking.ledger import Held, Register, on_the_way
from dissectors.tracking.recording import gives_qos, is_accepted, is_subscription
from dissectors.tracking.records import WLAN, BearerRecord, Entry, Subscriber, before
from scapy_layers.mappings import equivalent_qci, equivalent_r99


def last_serial(bearer: BearerRecord) -> float:
    """Of its life. What the message that ends it says is for its successor."""
    ended = bearer.ended
    if ended is None or bearer.state == "rejected":
        return ended.serial if ended else inf
    own = takewhile(lambda entry: same_frame(entry.event, ended.event), before(bearer.owner.history, ended.serial))
    return min((entry.serial for entry in own), default=ended.serial) - 1


def _proposed(bearer: BearerRecord, stated: list[Entry]) -> list[Qos]:
    """What each side last proposed, for a bearer of which nobody holds anything."""
    given = [entry for entry in stated if gives_qos(entry) and entry.protocol.side is not Side.USER_PLANE]
    if bearer.state == "active" or bearer.predates_capture:
        given = [entry for entry in given if not (entry.procedure and entry.procedure.outcome == "refused")]
        given = [entry for entry in given if entry.event.action is not Action.MODIFY or is_accepted(entry)]
    elif not given:
        given = [entry for entry in stated if entry.is_proposal and entry.holder is not Holder.APPLICATION]
    sides = sorted({entry.protocol.side for entry in given})
    return [_fold(entry for entry in given if entry.protocol.side is side) for side in sides]


def _fold(entries: Iterable[Entry]) -> Qos:
    return folded((entry.effective, entry.step.reading.voids) for entry in entries)


def qos_at(bearer: BearerRecord, serial: float) -> Qos:
    """Field by field what the UE was told; failing that the radio side's value, then the core's, then the policy's."""
    qos = overlaid(tuple(held.value for held in _holdings(bearer.ledger.qos, bearer, serial)))
    if is_guaranteed(qos):
        return qos
    ambrs = _holdings(bearer.session.ledger.qos, bearer, serial)
    if bearer.space != WLAN:
        of_ue = on_the_way(bearer.owner.ledger.qos, bearer.system, serial)
        ambrs += [held for held in of_ue if held.entry.protocol.system is bearer.system]
    return overlaid((qos, *(held.value for held in ambrs)))


def _holdings(register: Register[Qos], bearer: BearerRecord, serial: float) -> list[Held[Qos]]:
    """The user plane's value counts only where the capture has no other."""
    if bearer.is_inferred and not any(party.holder is Holder.POLICY for party in register.in_force):
        return register.at(serial)
    return on_the_way(register, bearer.system, serial)


def _last_qos(bearer: BearerRecord, stated: list[Entry]) -> Qos:
    qos = qos_at(bearer, last_serial(bearer)) if bearer.state in ("active", "released") else NO_QOS
    if not by_scope(qos).bearer:
        proposed = overlaid((*_proposed(bearer, stated), qos))
        qos = by_scope(proposed).bearer if is_guaranteed(proposed) else proposed
    is_bare = qos.qci is None and not (qos.arp or qos.gbr_dl)
    if is_bare and _is_flow_told_to_ue(bearer) and is_non_gbr_class(Qos(bearer.id)):
        return overlaid((qos, Qos(bearer.id)))  # TS 24.501 6.2.5.1.1.4: a 5QI is left out only if it is the QFI
    return qos


def _is_flow_told_to_ue(bearer: BearerRecord) -> bool:
    return bearer.system.has_flows and any(entry.protocol.side is Side.UE for entry in bearer.created_on.values())


def _requested(stated: list[Entry]) -> Qos:
    """Within one procedure the first to ask counts, as the others only pass its request on."""
    by_procedure: dict[object, list[Entry]] = {}
    for entry in stated:
        if entry.event.role == "requested" and entry.event.action is not Action.RESTORE:
            by_procedure.setdefault(entry.procedure or entry, []).append(entry)
    return _fold(entry for group in by_procedure.values() for entry in reversed(group))


def _is_in_view(entry: Entry) -> bool:
    """Not what was only asked for, and no change that was refused or never answered."""
    if entry.holder.is_off_path and entry.outcome == "refused":
        return False
    is_change = entry.event.action is Action.MODIFY or (entry.procedure and not entry.procedure.is_creation)
    if is_change and not (entry.procedure and entry.procedure.is_creation) and not is_accepted(entry):
        return False
    return gives_qos(entry) or is_subscription(entry)


def _views(history: list[Entry]) -> dict[str, Qos]:
    views: dict[str, Qos] = {}
    for entry in history:
        voids = entry.step.reading.voids
        if (entry.effective or AMBR[0] in voids) and _is_in_view(entry):
            name, given = entry.protocol.name, entry.effective if entry.holder.is_off_path else entry.event.qos
            is_echo = entry.scope is not history[0].scope
            views[name] = updated(views[name], given, () if is_echo else voids) if name in views else given
    return views


def derived(qos: Qos, requested: Qos = NO_QOS) -> Qos:
    """A PDP context's equivalent QCI, and the Release 99 values of one that has only those of Release 97."""
    if not qos.profile or qos.qci is not None:
        return NO_QOS
    values = {} if "traffic_class" in qos.profile else equivalent_r99(qos.profile)
    # Only the MS says whether the source is speech.
    source = {key: value for key, value in (requested.profile or {}).items() if key == "source_statistics"}
    return Qos(equivalent_qci(source | dict(qos.profile)), **values)


def filters_at(bearer: BearerRecord, serial: float) -> list[Filter] | None:
    """Those in force, the UE's first; None where nobody's are known. A rule on a default bearer needs no TFT."""
    has_rules_filters = bearer.kind == "dedicated" or bearer.is_inferred
    known = [
        held for held in bearer.ledger.filters.at(serial) if has_rules_filters or not held.party.holder.is_off_path
    ]
    best = max(
        known,
        key=lambda held: (held.party.holder is not Holder.USER_PLANE, held.party.holder, held.serial),
        default=None,
    )
    return listed(best.value) if best else None


def _last_filters(bearer: BearerRecord) -> list[Filter]:
    if not bearer.ledger.filters.signalled:
        return []
    filters = filters_at(bearer, last_serial(bearer)) if bearer.state in ("active", "released") else None
    if filters or (filters is not None and bearer.is_live):
        return filters
    proposed = [
        held
        for held in bearer.ledger.filters.signalled
        if not held.party.holder.is_off_path or bearer.kind == "dedicated"
        if listed(held.value) and (bearer.state != "active" or held.entry.outcome != "refused")
    ]
    told = [held for held in proposed if held.party.holder is Holder.UE and not held.entry.is_proposal]
    return listed((told or proposed)[-1].value) if proposed else []


def _filter_changes(bearer: BearerRecord) -> list[tuple[Event, Sequence[FilterChange]]]:
    entries = (held.entry for held in bearer.ledger.filters.signalled if held.entry.scope is bearer)
    return [(entry.event, entry.step.filters) for entry in entries if isinstance(entry.step, Request | RuleStep)]


def _tunnels(history: list[Entry]) -> list[Tunnel]:
    ends = {
        (address, teid, end in UPLINK_ENDS): interface
        for entry in history
        for end, address, teid, interface in entry.step.tunnels
        if interface and end != FORWARDING_END
    }
    return [Tunnel(name, address, teid, "uplink" if up else "downlink") for (address, teid, up), name in ends.items()]


def _rules(bearer: BearerRecord) -> list[Rule]:
    """A rule that goes just before its bearer is why the bearer goes."""
    last = bearer.ended_at - timers.SETTLE
    kept = {
        str(binding.first.step.alias): binding.qos
        for binding in bearer.bindings
        if binding.first.holder is Holder.POLICY and (binding.removal is None or binding.removal.time > last)
    }
    return [Rule(name, qos) for name, qos in kept.items()]


def end_of(bearer: BearerRecord) -> End | None:
    if not (bearer.ended and bearer.ending):
        return None
    event, cause = bearer.ended.event, bearer.ending.cause
    return End(event.file, event.frame, event.time, cause.text, cause.nature is not Nature.FAULT)


def _has_qos(bearer: BearerRecord, stated: list[Entry]) -> bool:
    if bearer.is_inferred:
        return bool(stated) or len(bearer.session.bearers) > 1
    return any(not entry.holder.is_off_path for entry in stated) or _is_flow_told_to_ue(bearer)


def _row(bearer: BearerRecord, stated: list[Entry], ue_ambrs: list[Qos]) -> Bearer:
    session, qos, requested = bearer.session, _last_qos(bearer, stated), _requested(stated)
    bearer.ending = ending_of(bearer, qos)
    return Bearer(
        imsi=bearer.owner.imsi,
        subscriber=bearer.owner.name,
        system=bearer.system.name,
        id=bearer.id,
        kind=bearer.kind,
        linked_id=bearer.linked_id,
        session=session.id,
        apn=session.apn,
        address=session.addresses[0] if session.addresses else None,
        state=bearer.state,
        qos=qos,
        requested=requested,
        subscribed=_fold(e for e in stated if e.event.role == "subscribed" and e.outcome != "refused"),
        derived=derived(qos, requested),
        views=_views(bearer.history),
        history=[entry.event for entry in bearer.history],
        access=session.access,
        setup_seconds=setup_seconds(bearer),
        end=end_of(bearer),
        tunnels=_tunnels(bearer.history),
        filters=_last_filters(bearer),
        rules=_rules(bearer) or (),
        ue_ambrs=ue_ambrs,
        filter_changes=_filter_changes(bearer) or (),
        msisdn=bearer.owner.msisdn,
        slice=session.slice,
        session_type=session.session_type,
        addresses=session.addresses,
        active_since=active_since(bearer),
    )


def write_rows(ue: Subscriber) -> None:
    told = [held.value for held in ue.ledger.qos.signalled if held.is_in_force and held.party.holder > Holder.POLICY]
    ue_ambrs = [qos for qos, _ in groupby(told)]
    is_nameless = ue.is_nameless
    for bearer in ue.bearers:
        stated = [entry for entry in bearer.entries if entry.effective]
        is_refused_session = bearer.state == "rejected" and bearer.kind == "default"
        bearer.row = None
        if (has_qos := _has_qos(bearer, stated)) or is_refused_session:
            bearer.row = _row(bearer, stated, ue_ambrs)
            bearer.row.is_refused_early, bearer.row.is_nameless = not has_qos, is_nameless
