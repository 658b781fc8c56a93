"""GTP-U Error Indications (TS 29.281 7.3.1): in a bearer's history, and as the cause of its end (TS 23.007 20, 21)."""

from bisect import bisect_right, insort
from collections.abc import Iterable
from operator import attrgetter
from typing import Final

from dissectors.model.messages import Side
from dissectors.model.steps import FORWARDING_END, RADIO_END
from dissectors.model.values import NO_QOS, Action, Event
from dissectors.tracking.records import BY_TIME
from dissectors.tracking.scopes import BearerScope
from dissectors.usage.claims import IN_FLIGHT_SECONDS, Claim, Claims, began_at
from dissectors.usage.notices import ERROR_INDICATION, GTPU
from dissectors.usage.traffic import Notice

_CAUSE_SECONDS: Final = 10  # a UE may have to be paged for the release
_NEIGHBOURS: Final = 64


def enter_indications(notices: Iterable[Notice], claims: Claims) -> None:
    for notice in notices:
        if notice.kind == "Error Indication" and (claim := claims.of_notice(notice)):
            _enter(notice, claim)


def _enter(notice: Notice, claim: Claim) -> None:
    session, (file, frame, time, source, destination) = claim.session, notice.origin
    bearer = claim.bearer or session.ue.bearers.get(session.root)
    if not (bearer and (row := bearer.row)):
        return
    interface = claim.end.interface
    tunnel = "forwarding" if claim.end.end == FORWARDING_END else claim.direction
    cause = f"the {tunnel} tunnel{f' on {interface}' if interface else ''} is unknown at its end"
    event = Event(
        file, frame, time, GTPU, notice.kind, None, row.id, NO_QOS, Action.MENTION, interface, source, destination
    )
    event.uplink, event.session, event.cause = claim.direction == "downlink", row.session, cause
    insort(row.history, event, key=attrgetter("time"))
    if claim.direction == "uplink" and _is_still_used(time, claim, bearer):
        bearer.black_holes += (event,)
    if row.end and row.state == "released" and _led_to_end(time, claim, bearer):
        end = row.end
        for each in session.bearers if bearer.track is session.root else [bearer]:
            if each.row and each.row.end and each.row.end[:2] == end[:2] and began_at(each.track) <= time:
                each.row.end = each.row.end._replace(cause=f"{ERROR_INDICATION}: {cause}", normal=False)


def _is_still_used(time: float, claim: Claim, bearer: BearerScope) -> bool:
    """Whether the bearer lives on, with no other tunnel in place of this one."""
    at = bisect_right(bearer.history, time + _CAUSE_SECONDS, key=BY_TIME)
    later = (entry for entry in bearer.history[max(0, at - _NEIGHBOURS) : at] if entry.serial > claim.entry.serial)
    ends = {end[1:3] for entry in later for end in entry.step.tunnels if end.end == claim.end.end}
    return bearer.track.ended_at > time + _CAUSE_SECONDS and ends <= {claim.end[1:3]}


def _led_to_end(time: float, claim: Claim, bearer: BearerScope) -> bool:
    """Not if the end was wanted anyway, or the tunnel was one that the UE had left: packets in flight draw these."""
    ended, is_radio = bearer.track.ended, claim.end.end == RADIO_END
    if not ended or claim.end.end == FORWARDING_END or (ended.protocol.side is Side.UE and ended.event.uplink):
        return False
    if not 0 <= ended.event.time - time <= (IN_FLIGHT_SECONDS if is_radio else _CAUSE_SECONDS):
        return False
    if is_radio and not bearer.session.ue.is_connected(claim.entry.serial, time):
        return False
    at = bisect_right(bearer.history, ended.event.time, key=BY_TIME)
    for entry in bearer.history[max(0, at - _NEIGHBOURS) : at]:
        is_recent = entry.event.time > time - _CAUSE_SECONDS and entry.serial < ended.serial
        if (
            is_recent
            and entry.event.time < time
            and entry.serial > claim.entry.serial
            and entry.event.action is Action.ASK
        ):
            return False
        others = [end for end in entry.step.tunnels if (end.end, end.interface) == (claim.end.end, claim.end.interface)]
        if entry.serial > claim.entry.serial and others and claim.end not in others:
            return False
    removals = [binding.removal for binding in bearer.bindings[-_NEIGHBOURS:]]
    closings = [each for talk in bearer.session.conversations for each in talk.entries[-2:] if each.step.alias is None]
    wanted = [*filter(None, removals), *(each for each in closings if each.event.action is Action.RELEASE)]
    return not any(time - _CAUSE_SECONDS < entry.event.time < time for entry in wanted)
