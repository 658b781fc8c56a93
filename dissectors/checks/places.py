"""Where a finding is, in words and in the report."""

from dissectors.model.steps import Request
from dissectors.model.values import Event, Finding
from dissectors.model.words import hop_text
from dissectors.tracking.records import Entry, Track
from dissectors.tracking.scopes import BearerScope, UeScope


def frame_text(event: Event, seen_from: Event) -> str:
    return f"frame {event.frame} of {event.file}" if event.file != seen_from.file else f"frame {event.frame}"


def place(event: Event, seen_from: Event) -> str:
    return f"{hop_text(event)} ({frame_text(event, seen_from)})"


def on(bearer: BearerScope | None, found: Finding, check: str | None = None) -> Finding:
    if bearer and bearer.row:
        found.bearer, found.id = bearer.row, bearer.row.id
    found.check = check or found.check
    return found


def bearer_of(ue: UeScope, entry: Entry) -> BearerScope | None:
    """For what concerns a whole session or UE, its first default bearer."""
    scope = entry.scope
    track = (
        scope
        if isinstance(scope, Track)
        else entry.reaches[0].root()
        if entry.reaches
        else getattr(scope, "root", None)
    )
    return ue.bearers.get(track.current()) if track else None


def _requests(entry: Entry) -> list[Request]:
    return [each.step for each in (entry, *entry.scope.entries[:1]) if isinstance(each.step, Request)]


def apn_of(entry: Entry) -> str | None:
    scope = entry.scope
    own = scope.root().apn if isinstance(scope, Track) else None
    return own or next((step.apn for step in _requests(entry) if step.apn), None)


def session_text(entry: Entry, bearer: BearerScope | None) -> str:
    """Names the session of a request that has no row to do so."""
    if bearer and bearer.row:
        return ""
    spaces, apn = (entry.scope.space, *(step.space for step in _requests(entry))), apn_of(entry)
    session = next((each for each in spaces if isinstance(each, int)), None)
    names = [] if session is None else [f"PDU session {session}"]
    names += [f"{'APN' if session is None else 'DNN'} {apn}"] if apn else []
    return f" ({', '.join(names)})" if names else ""


def noun(bearer: BearerScope) -> str:
    return "flow" if bearer.track.system == "5gs" else "bearer"
