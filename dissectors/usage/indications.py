"""GTP-U Error Indications (TS 29.281 7.3.1): in a bearer's history, and as the cause of its end (TS 23.007 20, 21)."""

from bisect import insort
from collections.abc import Iterable

from dissectors.model import timers
from dissectors.model.messages import Side
from dissectors.model.steps import FORWARDING_END, RADIO_END, Cause, Nature
from dissectors.model.values import NO_QOS, Action, Event, same_frame
from dissectors.tracking.ledger import BY_TIME
from dissectors.tracking.records import BearerRecord, Ending, between
from dissectors.tracking.rows import end_of
from dissectors.usage.notices import ERROR_INDICATION, GTPU
from dissectors.usage.traffic import Notice
from dissectors.usage.tunnel_owners import Assignment, TunnelOwners


def enter_indications(notices: Iterable[Notice], owners: TunnelOwners) -> None:
    for notice in notices:
        if notice.kind == "Error Indication" and (assignment := owners.of_notice(notice)):
            _enter(notice, assignment)


def _enter(notice: Notice, assignment: Assignment) -> None:
    bearer, (file, frame, time, source, destination) = assignment.holder, notice.origin
    if not (row := bearer.row):
        return
    interface = assignment.end.interface
    tunnel = "forwarding" if assignment.end.end == FORWARDING_END else assignment.direction
    cause = f"the {tunnel} tunnel{f' on {interface}' if interface else ''} is unknown at its end"
    event = Event(
        file, frame, time, GTPU, notice.kind, None, row.id, NO_QOS, Action.MENTION, interface, source, destination
    )
    event.uplink, event.session, event.cause = assignment.direction == "downlink", row.session, cause
    insort(row.history, event, key=BY_TIME)
    if assignment.direction == "uplink" and _is_still_used(time, assignment, bearer):
        bearer.black_hole = bearer.black_hole or event
    if bearer.ended and bearer.state == "released" and _led_to_end(time, assignment, bearer):
        ending = Ending(Cause(f"{ERROR_INDICATION}: {cause}", Nature.FAULT), event)
        for each in assignment.session.bearers if bearer.is_root else [bearer]:
            if each.row and each.ended and same_frame(each.ended.event, bearer.ended.event) and each.began_at <= time:
                each.ending = ending
                each.row.end = end_of(each)


def _is_still_used(time: float, assignment: Assignment, bearer: BearerRecord) -> bool:
    """Whether the bearer lives on, with no other tunnel in place of this one."""
    later = between(bearer.history, assignment.entry.time, time + timers.SETTLE)
    ends = {
        end[1:3]
        for entry in later
        if entry.serial > assignment.entry.serial
        for end in entry.step.tunnels
        if end.end == assignment.end.end
    }
    return bearer.ended_at > time + timers.SETTLE and ends <= {assignment.end[1:3]}


def _led_to_end(time: float, assignment: Assignment, bearer: BearerRecord) -> bool:
    """Not if the end was wanted anyway, or the tunnel was one that the UE had left: packets in flight draw these."""
    ended, is_radio = bearer.ended, assignment.end.end == RADIO_END
    if not ended or assignment.end.end == FORWARDING_END or (ended.protocol.side is Side.UE and ended.event.uplink):
        return False
    if not 0 <= ended.time - time <= (timers.IN_FLIGHT if is_radio else timers.SETTLE):
        return False
    if is_radio and not bearer.owner.is_connected(assignment.entry.serial, time):
        return False
    for entry in between(bearer.history, assignment.entry.time, ended.time):
        if not assignment.entry.serial < entry.serial < ended.serial:
            continue
        ends = [
            end
            for end in entry.step.tunnels
            if (end.end, end.interface) == (assignment.end.end, assignment.end.interface)
        ]
        has_recovered = ends and (entry.time > time or assignment.end not in ends)
        if has_recovered or (time - timers.SETTLE < entry.time < time and entry.event.action is Action.ASK):
            return False
    wanted = [*(each.removal for each in bearer.bindings), *(each.ended for each in bearer.session.policy_sessions)]
    return not any(entry and time - timers.SETTLE < entry.time < time for entry in wanted)
