"""Runs every check on each UE."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import TYPE_CHECKING, Final

from dissectors.checks.agreement import Agreement
from dissectors.checks.ceilings import above_ue_ambr
from dissectors.checks.clocks import Clocks
from dissectors.checks.filters import filter_findings
from dissectors.checks.flows import flow_mismatches
from dissectors.checks.forbidden import ambrs, forbidden
from dissectors.checks.grants import grants
from dissectors.checks.leftovers import leftovers
from dissectors.checks.losses import degradations, dropped
from dissectors.checks.mismatch import mismatches
from dissectors.checks.places import bearer_of, on
from dissectors.checks.presence import presence, restored_sessions
from dissectors.checks.reductions import reductions
from dissectors.checks.refusals import refusals
from dissectors.checks.restatements import restatements
from dissectors.checks.sight import Horizon
from dissectors.checks.silence import Silences
from dissectors.checks.subscription import against_subscription, ue_ambr_changes
from dissectors.model.findings import MISMATCH_FLOW, REQUEST_REFUSED
from dissectors.model.values import Action, Finding
from dissectors.tracking.records import BY_SERIAL, Procedure, Subscriber
from dissectors.tracking.scopes import BearerScope, SessionScope, UeScope, procedures_in
from dissectors.tracking.tracker import Tracker

if TYPE_CHECKING:
    from dissectors.usage.loads import UeLoad

_ACTION: Final = attrgetter("event.action")
_ROLE: Final = attrgetter("event.role")


class Checks:
    def __init__(self, tracker: Tracker, files: Sequence[str], end_of_capture: float) -> None:
        self._horizon = Horizon(end_of_capture, tracker.last_times)
        self._silences = Silences(self._horizon, tracker.heard)
        self._clocks = Clocks(files)

    def of(self, ue: UeScope, load: "UeLoad | None" = None) -> list[Finding]:
        entries, horizon = ue.entries, self._horizon
        if conversations := ue.subscriber.conversations.values():
            own = [entry for entry in entries if entry.original is None]
            entries = sorted(own + [entry for each in conversations for entry in each.entries], key=BY_SERIAL)
        self._clocks.note(entries)
        found = [*_noted(ue), *refusals(ue, entries), *flow_mismatches(ue)]
        refused = {
            (each.file, each.frame) for each in found if each.code == REQUEST_REFUSED.code and each.severity != "note"
        }
        other_flows = {(each.file, each.frame) for each in found if each.code == MISMATCH_FLOW.code}
        for session in ue.sessions.values():
            found += _once(self._passed_on(session))
            found += above_ue_ambr(session)
            found += presence(session, horizon, other_flows)
            found += leftovers(session, horizon)
            found += filter_findings(session, horizon)
        for bearer in ue.bearers.values():
            found += forbidden(bearer)
            found += dropped(bearer, refused)
        if Action.MODIFY in map(_ACTION, ue.entries) or "subscribed" in map(_ROLE, ue.entries):
            found += Agreement(ue, horizon, found).findings()
        found += ue_ambr_changes(ue)
        found += [
            *restored_sessions(ue, horizon),
            *ambrs(ue),
            *degradations(ue, horizon),
            *self._silences.of(ue, entries),
        ]
        if load and (load.seen or load.older):
            from dissectors.checks.usage import usage_findings

            found += usage_findings(load)
        for each in found:
            each.subscriber = ue.name
        return found

    def _passed_on(self, session: SessionScope) -> Iterator[Finding]:
        """Was each value passed on unchanged, and is each restated value the one that is held?"""
        for bearer in session.bearers:
            track = bearer.track
            for procedure in procedures_in(track.entries + session.entries if track is session.root else track.entries):
                for found in self._in_procedure(bearer, procedure):
                    yield on(bearer, found)
            yield from restatements(bearer)

    def _in_procedure(self, bearer: BearerScope, procedure: Procedure) -> list[Finding]:
        track, words = bearer.track, grants(procedure)
        subscribed = against_subscription(track, words) if procedure.is_creation else ()
        return [*mismatches(track, words), *subscribed, *reductions(track, procedure, words)]

    def finish(self) -> Iterator[Finding]:
        """What shows only across all UEs."""
        self._silences.finish()
        return self._clocks.findings()


def _noted(ue: UeScope) -> Iterator[Finding]:
    """What the protocols found in single messages."""
    subscriber = ue.subscriber
    yield from subscriber.findings
    yield from _ciphered(subscriber)
    for track, bearer in ue.bearers.items():
        for found in track.findings:
            yield on(bearer, found)
    for scope in (*subscriber.scopes.values(), *subscriber.conversations.values()):
        if scope.findings:
            placed = [entry for entry in ue.entries if entry.original and entry.original.scope is scope]
            by_frame = {entry.event.frame: entry for entry in (*scope.entries, *placed)}
            yield from (on(bearer_of(ue, by_frame[found.frame or 0]), found) for found in scope.findings)


def _ciphered(subscriber: Subscriber) -> Iterator[Finding]:
    if subscriber.ciphered:
        first, count = subscriber.ciphered
        messages = "1 NAS message is" if count == 1 else f"{count} NAS messages are"
        hint = "" if "LLC" in first.text else " without its key (--keys)"
        yield replace(first, text=f"{messages} {first.text} and not read, so what the UE was told is unknown{hint}")


def _once(findings: Iterator[Finding]) -> Iterator[Finding]:
    """An AMBR may come with each bearer of its session, and a fault in it is told once."""
    said: dict[tuple[object, ...], Finding] = {}
    for found in findings:
        is_of_session = (
            found.bearer is not None
            and (found.bearer.system == "5gs" or found.check == "holders")
            and "AMBR" in found.text
        )
        if not is_of_session or said.setdefault((found.file, found.frame, found.text), found) is found:
            yield found
