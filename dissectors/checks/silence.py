"""Which requests got no answer. Of several that wait for each other, the one to the silent node is reported."""

from collections.abc import Collection, Iterator
from typing import Final

from dissectors.checks.places import apn_of, bearer_of, on, session_text
from dissectors.checks.sight import SETTLE_SECONDS, Horizon, between
from dissectors.model.findings import REQUEST_UNANSWERED, finding
from dissectors.model.interfaces import receiver_name
from dissectors.model.messages import Side
from dissectors.model.values import Action, Finding, same_frame
from dissectors.model.words import hop_text
from dissectors.tracking.conversations import opens
from dissectors.tracking.records import Conversation, Entry, Track
from dissectors.tracking.scopes import UeScope
from dissectors.tracking.tracker import Heard

_PATIENCE_SECONDS: Final = 3  # the usual T3-RESPONSE of GTP, the shortest of the timers
_RELAY_SECONDS: Final = 2
_LATEST: Final = 32


class Silences:
    def __init__(self, horizon: Horizon, heard: Collection[Heard]) -> None:
        self._horizon, self._heard = horizon, heard
        self._unheard: dict[Heard, list[tuple[Finding, bool]]] = {}  # on hops with no answer at all; and whether resent

    def of(self, ue: UeScope, entries: list[Entry]) -> Iterator[Finding]:
        waiting = [entry for entry in entries if entry.outcome is None and entry.transaction is not None]
        if not waiting:
            return
        carriers = {
            (e.event.file, e.event.frame)
            for e in entries
            if e.protocol.side is Side.RADIO and e.transaction and e.outcome != "accepted"
        }
        groups: dict[object, list[Entry]] = {}
        for entry in waiting:
            is_undelivered = (entry.event.file, entry.event.frame) in carriers and not entry.event.uplink
            if (entry.protocol.side is not Side.UE or not (is_undelivered or ue.subscriber.ciphered)) and not _is_over(
                entry
            ):
                groups.setdefault(_matter(entry), []).append(entry)
        last = sorted((group[-1] for group in groups.values()), key=lambda entry: entry.serial)
        said = set()
        for at, entry in enumerate(last):
            is_own = entry.procedure and isinstance(entry.scope, Track) and not isinstance(entry.scope.space, int)
            key = entry.event.file, entry.event.frame, entry.leg, entry if is_own else None
            if key not in said and not any(_waits_for(entry, other) for other in last[at + 1 : at + _LATEST]):
                frames = {each.event.frame for each in groups[_matter(entry)] if _is_same_request(each, entry)}
                if found := self._finding(ue, entry, entries, len(frames) + entry.resent):
                    said.add(key)
                    yield found

    def _finding(self, ue: UeScope, entry: Entry, entries: list[Entry], times: int) -> Finding | None:
        event, bearer = entry.event, bearer_of(ue, entry)
        excuse = self._excuse(ue, entry, entries, times)
        is_basic = entry.procedure is not None and isinstance(entry.scope, Track)
        is_of_qos = entry.procedure or (isinstance(entry.scope, Conversation) and (entry.effective or opens(entry)))
        if excuse and not is_of_qos:
            return None
        text = f"{hop_text(event)} {event.message}{session_text(entry, bearer)} has no answer"
        silent = receiver_name(event, bearer.track.system if bearer else entry.protocol.system)
        text += excuse or f" from the {silent}" * bool(silent) + f", though it is sent {times} times" * (times > 1)
        found = on(bearer, finding(REQUEST_UNANSWERED, event, text, severity="note" if excuse else None))
        found.apn = apn_of(entry)
        found.check = "basic" if is_basic and entry.protocol.side is not Side.RADIO else "outcomes"
        answers = [
            (event.protocol, event.interface, not event.uplink, kind) for kind in (True, event.action is not Action.ASK)
        ]
        if not any(each in self._heard for each in answers):
            self._unheard.setdefault(answers[0], []).append((found, times > 1))
        return found

    def _excuse(self, ue: UeScope, entry: Entry, entries: list[Entry], times: int) -> str | None:
        scope, time = entry.scope, entry.event.time
        if (
            isinstance(scope, Track)
            and entry.event.action is not Action.RELEASE
            and scope.ended_at - time < _PATIENCE_SECONDS
        ):
            return " yet when the bearer ends"
        if times > 1 and entry.procedure is None:
            return None
        if self._horizon.of(entry) - time < _PATIENCE_SECONDS:
            return " yet when the capture ends"
        if _went_on(entry) or (entry.procedure is None and _is_overtaken(entry, entries)):
            return " in the capture, but the procedure went on"
        is_on_connection = entry.protocol.side in (Side.RADIO, Side.UE) and not (
            entry.procedure and isinstance(scope, Track)
        )
        if is_on_connection and not ue.is_connected(entry.serial, time + _PATIENCE_SECONDS):
            return " yet when the connection ends"
        return None

    def finish(self) -> None:
        """A node that gets no answer asks again. Where none does and no answer is there at all, a filter took them."""
        for silences in self._unheard.values():
            if len(silences) > 1 and not any(is_resent for _, is_resent in silences):
                for found, _ in silences:
                    if found.severity != "note":
                        found.severity = "note"
                        found.text += " in the capture, which has no answer at all on this interface: was it filtered?"


def _matter(entry: Entry) -> object:
    """What the requests have in common that wait for each other, or repeat each other."""
    if entry.procedure:
        return entry.procedure
    is_release = entry.event.action is Action.RELEASE and isinstance(entry.scope, Track)
    return entry.scope if is_release else (entry.scope, entry.transaction)


def _is_same_request(first: Entry, second: Entry) -> bool:
    return first.leg == second.leg and first.event.message == second.event.message


def _is_over(request: Entry) -> bool:
    """A retry may be what gets the answer, and a wish is met by any procedure on its own leg."""
    procedure = request.procedure
    if procedure is None:
        return False
    return procedure.outcome == "refused" or any(
        entry.leg == request.leg and entry.serial > request.serial and entry.event.action is not request.event.action
        for entry in procedure.entries[-_LATEST:]
    )


def _waits_for(request: Entry, later: Entry) -> bool:
    """Whether its receiver has itself asked another node, outside the procedure, and got no answer."""
    if (
        later.event.time - request.event.time > _RELAY_SECONDS
        or later.leg == request.leg
        or same_frame(request.event, later.event)
    ):
        return False
    if isinstance(later.scope, Conversation):
        return request.event.uplink and later.event.uplink and not isinstance(request.scope, Conversation)
    is_passed_on = later.event.source is not None and later.event.source == request.event.destination
    return is_passed_on and not (request.procedure and isinstance(request.scope, Track))


def _went_on(request: Entry) -> bool:
    if request.procedure:
        return any(
            each.event.action is Action.ACCEPT and each.serial > request.serial
            for each in request.procedure.entries[-_LATEST:]
        )
    time = request.event.time
    later = [
        each for each in between(request.scope.entries, time, time + _PATIENCE_SECONDS) if each.serial > request.serial
    ]
    return any(
        each.event.action is Action.ACCEPT or (each.event.action is Action.RELEASE and each.leg != request.leg)
        for each in later
    )


def _is_overtaken(request: Entry, entries: list[Entry]) -> bool:
    """Whether its sender soon asks the same node for something else, and is answered."""
    later = between(entries, request.event.time, request.event.time + SETTLE_SECONDS)
    return any(
        each.serial > request.serial and each.outcome and each.transaction
        for each in later
        if each.leg == request.leg and each.event.uplink == request.event.uplink
    )
