"""What a check yields: a typed record. Its words are made last, and no code reads them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from dissectors.model.findings import USUAL_DEEDS
from dissectors.model.links import Loss, Origin
from dissectors.model.steps import Request
from dissectors.model.values import Deed, Event, Finding, Node, Severity
from dissectors.model.words import hop_text
from dissectors.tracking.records import BearerRecord, Entry, PolicySession, Session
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
    addresses: Sequence[str] = ()  # the UE's, in such a request
    about: About = ()  # the values, each by its message and its names
    check: str = "basic"  # see regression/coverage.py

    def text(self) -> str:
        raise NotImplementedError

    def evidence(self) -> str:
        """The text, less what its deed says."""
        return ""

    def deed(self) -> Deed:
        return USUAL_DEEDS[self.kind.code]

    def cited(self) -> Iterable[Event]:
        """The messages that the text names, beside those with its values."""
        return ()

    @property
    def is_note(self) -> bool:
        return (self.severity or self.kind.severity) == "note"

    def frame_of(self, event: Event | Origin) -> str:
        return f"frame {event.frame} of {event.file}" if event.file != self.at.file else f"frame {event.frame}"

    def place(self, event: Event) -> str:
        return f"{hop_text(event)} ({self.frame_of(event)})"

    def unless_lost(self, loss: Loss | None) -> str:
        return f", unless the tap has lost a message there ({self.frame_of(loss.origin)})" if loss else ""

    def finding(self) -> Finding:
        row = self.bearer.row if self.bearer else None
        events = (self.at, *(event for event, _ in self.about), *self.cited())
        return Finding(
            self.kind.code,
            self.severity or self.kind.severity,
            self.at.frame,
            self.text(),
            self.at.file,
            self.clause,
            id=row.id if row else None,
            bearer=row,
            apn=self.apn,
            about=self.about,
            check=self.check,
            node=self.node,
            time=self.at.time,
            deed=self.deed()._replace(evidence=self.evidence()),
            events=list({id(each): each for each in events if isinstance(each, Event)}.values()),
            addresses=self.addresses,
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


def session_text(entry: Entry) -> str:
    """What tells the session of a request from others, or may be why it fails."""
    bearer, steps = bearer_of(entry), _requests(entry)
    known: list[Request | Session] = [bearer.session, *steps] if bearer else [*steps]
    ids = (entry.step.session, bearer and bearer.session.id, *(step.session for step in steps))
    session, apn = (
        next((each for each in ids if each is not None), None),
        apn_of(entry) or (bearer and bearer.session.apn),
    )
    names = [] if session is None else [f"PDU session {session}"]
    names += [f"{'APN' if session is None else 'DNN'} {apn}"] if apn else []
    if not bearer or (bearer.is_root and bearer.state != "active" and bearer.kind == "default"):
        names += [each.session_type for each in known if each.session_type][:1]
        names += [f"slice {each.slice}" for each in known if each.slice][:1]
    return f" ({', '.join(names)})" if names else ""
