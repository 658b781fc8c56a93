"""When a bearer began to serve, and why it ended."""

from bisect import bisect_right
from itertools import takewhile

from dissectors.model import timers
from dissectors.model.qos import is_guaranteed
from dissectors.model.steps import Cause, Nature, Request
from dissectors.model.values import Action, Qos, same_frame
from dissectors.tracking.ledger import BY_SERIAL
from dissectors.tracking.policy.placement import on_path
from dissectors.tracking.records import BearerRecord, Ending, Entry, before


def active_since(bearer: BearerRecord) -> float | None:
    """The last acceptance of its set-up; with none in the capture, its first message."""
    if bearer.state not in ("active", "released") or not (
        bearer.predates_capture or bearer.creation.outcome == "accepted"
    ):
        return None
    own = on_path(bearer.creation.entries) or bearer.creation.entries
    accepted = (each for each in reversed(own) if each.event.action is Action.ACCEPT or each.outcome == "accepted")
    return min(next(accepted, (on_path(bearer.entries) or bearer.entries)[0]).time, bearer.ended_at)


def setup_seconds(bearer: BearerRecord) -> float | None:
    own = on_path(bearer.creation.entries) or bearer.creation.entries
    if bearer.creation.outcome != "accepted" or not own:
        return None
    first, last_on_leg = own[0], {entry.leg: entry for entry in own}
    if first.event.action not in (Action.ASK, Action.CREATE, Action.RESTORE):
        return None
    for entry in last_on_leg.values():
        if entry.transaction and entry.is_open and (entry is first or entry.event.action is not Action.ASK):
            return None
    for last in reversed(own):
        if last.event.action is Action.ACCEPT or (last.outcome and not last.transaction):
            return None if same_frame(last.event, first.event) else max(0.0, round(last.time - first.time, 6))
    return None


def ending_of(bearer: BearerRecord, qos: Qos) -> Ending | None:
    ended = bearer.ended
    if ended is None or bearer.state not in ("released", "rejected"):
        return None
    recent = takewhile(lambda entry: ended.time - entry.time < timers.SETTLE, before(bearer.history, ended.serial))
    proposals = [entry for entry in recent if entry.event.action is Action.ASK and bearer.state == "released"][::-1]
    proposals = [entry for entry in proposals if entry.scope is bearer or _asks_release(entry)]
    stated = _stated(ended, [*proposals, ended, *bearer.releases])
    asked = [each for each in proposals if _asks_release(each)]
    if asked and stated and stated.source is not asked[0].event and asked[0].outcome != "refused":
        return stated._replace(cause=stated.cause._replace(nature=Nature.NORMAL))
    if is_guaranteed(qos) and not (stated and stated.cause.nature is Nature.FAULT) and bearer.state == "released":
        stated = _lost_connection(bearer, ended) or stated
    nature = Nature.FAULT if ended.event.action is Action.REFUSE else Nature.NORMAL
    return stated or Ending(Cause(f"{ended.event.message}, with no cause given", nature), ended.event)


def _asks_release(entry: Entry) -> bool:
    return isinstance(entry.step, Request) and entry.step.asks_release


def _stated(ended: Entry, entries: list[Entry]) -> Ending | None:
    """The cause in the first frame to give one: of a request that led to the end, or of a release. A fault counts most."""
    near = [
        Ending(entry.step.cause, entry.event, entry.step.is_smfs)
        for entry in entries
        if entry.step.cause and abs(entry.time - ended.time) < timers.SETTLE
    ]
    first = [each for each in near if same_frame(each.source, near[0].source)]
    return next((each for each in first if each.cause.nature is Nature.FAULT), first[-1] if first else None)


def _lost_connection(bearer: BearerRecord, ended: Entry) -> Ending | None:
    """TS 23.401 5.3.5, TS 23.502 4.2.6: the core releases the GBR bearers of a UE that the radio side has lost.

    In 5GS the UE is told only once it is back. The flow is not set up again for it then.
    """
    presence = bearer.owner.presence
    at = bisect_right(presence, ended.serial, key=BY_SERIAL)
    if not at or ended.time - presence[at - 1].event.time >= timers.SETTLE:
        return None
    is_back = not presence[at - 1].lost_for
    if is_back and not bearer.system.has_flows:
        return None
    set_up = next((each for each in before(bearer.entries, ended.serial) if each.effective), ended)
    since = set_up.serial if is_back else bearer.entries[0].serial
    found = None
    for index in reversed(range(at)):
        serial, event, cause = presence[index]
        if serial <= since or not (is_back or (cause and ended.time - event.time < timers.SETTLE)):
            break
        found = Ending(cause, event) if cause and cause.nature is Nature.FAULT else found
    return found
