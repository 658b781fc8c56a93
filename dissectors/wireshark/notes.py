"""What there is to say about each frame, for the plugin's subtree and for packet comments."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from dissectors.capture.parts import Parts
from dissectors.model.links import Origin
from dissectors.model.messages import Message
from dissectors.model.values import Bearer, Event, Finding
from dissectors.model.words import event_text, hop_text, id_text
from dissectors.tracking.assembly import name_of
from dissectors.tracking.records import Subscriber


class Statement(NamedTuple):
    event: Event
    bearer: Bearer | None

    def text(self) -> str:
        event, bearer = self
        apn = f" ({bearer.apn})" if bearer and bearer.apn else ""
        whose = f"Bearer {id_text(bearer)}{apn} of {bearer.subscriber}, " if bearer else ""
        return ": ".join(filter(None, (f"{whose}{hop_text(event)} {event.message}", event_text(event))))


@dataclass
class Note:
    statements: list[Statement] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    subscribers: dict[str, str | None] = field(default_factory=dict)  # name and IMSI of those that no statement has


def stated(message: Message) -> list[Event]:
    return [message.event(step) for step in message.steps if step.reading.qos]


def notes(bearers: Iterable[Bearer], findings: Iterable[Finding], events: Iterable[Event]) -> dict[int, Note]:
    """By frame. Of `events`, those that belong to no bearer are added."""
    by_frame: dict[int, Note] = defaultdict(Note)
    for bearer in bearers:
        for event in bearer.history:
            by_frame[event.frame].statements.append(Statement(event, bearer))
    for event in events:
        statements = by_frame[event.frame].statements
        if not any(
            bearer and (known.protocol, known.qos) == (event.protocol, event.qos) for known, bearer in statements
        ):
            statements.append(Statement(event, None))
    for found in findings:
        if found.frame:
            by_frame[found.frame].findings.append(found)
    return dict(by_frame)


def add_subscribers(
    by_frame: dict[int, Note], owners: Iterable[tuple[Origin, Subscriber | None]], parts: Parts
) -> None:
    """To every frame of their connections, and to its fragments."""
    for origin, owner in owners:
        if owner and (owner.imsi or owner.lifetimes):
            for _, frame in parts.fragments(origin):
                note, name = by_frame.setdefault(frame, Note()), name_of(owner)
                if not any(each.bearer and each.bearer.imsi == owner.imsi for each in note.statements):
                    note.subscribers[name] = owner.imsi
