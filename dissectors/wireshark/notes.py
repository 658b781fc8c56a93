"""What there is to say about each frame, for the plugin's subtree and for packet comments."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from dissectors.model.messages import Message
from dissectors.model.values import Bearer, Event, Finding
from dissectors.model.words import event_text, hop_text, id_text


class Statement(NamedTuple):
    event: Event
    bearer: Bearer | None

    def text(self) -> str:
        event, bearer = self
        whose = (
            f"Bearer {id_text(bearer)}" + f" ({bearer.apn})" * bool(bearer.apn) + f" of {bearer.subscriber}, "
            if bearer
            else ""
        )
        return ": ".join(filter(None, (f"{whose}{hop_text(event)} {event.message}", event_text(event))))


@dataclass
class Note:
    statements: list[Statement] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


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
