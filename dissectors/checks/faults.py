"""What a check yields: a typed record. Its words are made last, and no code reads them."""

from dataclasses import dataclass

from dissectors.model.links import Origin
from dissectors.model.steps import Request
from dissectors.model.values import Event, Finding, Node, Severity
from dissectors.model.words import hop_text
from dissectors.tracking.records import BearerRecord, Entry, PolicySession
from scapy_layers.findings import FindingKind

About = tuple[tuple[Event, tuple[str, ...]], ...]


@dataclass(kw_only=True, eq=False)
class Fault:
    kind: FindingKind
    at: Event | Origin
    node: Node | None  # the one to look at
    bearer: BearerRecord | None = None
    severity: Severity | None = None  # where it is not the kind's usual one
    clause: str | None = None
    apn: str | None = None  # of a request that has no row
    about: About = ()  # the values, each by its message and its names
    check: str = "basic"  # see regression/coverage.py

    def text(self) -> str:
        raise NotImplementedError

    def frame_of(self, event: Event | Origin) -> str:
        return f"frame {event.frame} of {event.file}" if event.file != self.at.file else f"frame {event.frame}"

    def place(self, event: Event) -> str:
        return f"{hop_text(event)} ({self.frame_of(event)})"

    def finding(self, subscriber: str | None = None) -> Finding:
        row = self.bearer.row if self.bearer else None
        return Finding(
            self.kind.code,
            self.severity or self.kind.severity,
            self.at.frame,
            self.text(),
            self.at.file,
            self.clause,
            subscriber,
            id=row.id if row else None,
            bearer=row,
            apn=self.apn,
            about=self.about,
            check=self.check,
            node=self.node,
            time=self.at.time,
        )


def bearer_of(entry: Entry) -> BearerRecord | None:
    """For what concerns a whole session or UE, its first default bearer."""
    if isinstance(entry.scope, BearerRecord):
        return entry.scope
    if isinstance(entry.scope, PolicySession):
        return entry.scope.session.current().root if entry.scope.session else None
    return entry.reaches[0].current().session.root if entry.reaches else None


def _requests(entry: Entry) -> list[Request]:
    first = entry.scope.entries[:1] if isinstance(entry.scope, BearerRecord | PolicySession) else []
    return [each.step for each in (entry, *first) if isinstance(each.step, Request)]


def apn_of(entry: Entry) -> str | None:
    own = entry.scope.session.apn if isinstance(entry.scope, BearerRecord) else None
    return own or next((step.apn for step in _requests(entry) if step.apn), None)


def session_text(entry: Entry, bearer: BearerRecord | None) -> str:
    """Names the session of a request that has no row to do so."""
    if bearer and bearer.row:
        return ""
    ids = (entry.step.session, *(step.session for step in _requests(entry)))
    session, apn = next((each for each in ids if each is not None), None), apn_of(entry)
    names = [] if session is None else [f"PDU session {session}"]
    names += [f"{'APN' if session is None else 'DNN'} {apn}"] if apn else []
    return f" ({', '.join(names)})" if names else ""
