"""What the capture saw of each link between two nodes, and what it provably missed there."""

from dataclasses import field
from enum import Enum
from typing import NamedTuple

from dissectors.model import limits
from dissectors.model.recent import Recent
from dissectors.model.record import record
from dissectors.model.values import Node


class Origin(NamedTuple):
    file: str
    frame: int
    time: float
    source: str | None = None
    destination: str | None = None


class Proof(Enum):
    """How the capture shows that something was sent which it lacks, or cannot read."""

    MISSING_CHUNKS = "missing chunks"
    MISSING_OCTETS = "missing octets"
    NO_REQUEST = "no request"
    CUT = "cut"
    UNREADABLE = "unreadable"


@record
class Loss:
    """It was sent between `since` and the frame that proves it. If it turns up after all, the amount falls to 0."""

    proof: Proof
    since: float
    origin: Origin
    amount: int = 1


@record
class Link:
    """One direction. `carrier` is the name of its dissector."""

    carrier: str
    source: str | None
    destination: str | None
    back: "Link" = field(init=False)
    senders: dict[str, Node] = field(default_factory=dict)  # by interface; a proxy or one host may carry several
    files: set[str] = field(default_factory=set)
    is_numbered: bool = False  # SCTP shows every loss on it, so an answer with no request proves none
    is_acknowledged: bool = False  # the capture has SACKs for it, so no filter has dropped the way back
    requests: int = 0
    last_answer: float | None = None  # its time
    losses: list[Loss] = field(default_factory=list)

    @property
    def interface(self) -> str:
        return next(iter(self.senders)) if len(self.senders) == 1 else self.carrier.upper()

    def lose(self, proof: Proof, since: float, origin: Origin, amount: int = 1) -> Loss:
        if len(self.losses) < limits.LOSSES_PER_LINK:
            self.losses.append(Loss(proof, since, origin, amount))
        else:
            self.losses[-1].origin = origin
        return self.losses[-1]

    @property
    def shows_only_requests(self) -> bool:
        """As where a filter has dropped the answers."""
        return self.requests > 1 and self.last_answer is None and self.back.last_answer is None

    def loss_between(self, start: float, end: float) -> Loss | None:
        """One that may lie in that time."""
        return next(
            (loss for loss in self.losses if loss.amount and loss.since <= end and loss.origin.time >= start), None
        )


@record
class Span:
    """The times of a file's first and last frame."""

    start: float
    end: float


class Links:
    def __init__(self) -> None:
        self.spans: dict[str, Span] = {}  # by file
        self.rings: dict[str, str] = {}  # for each later file of a ring buffer, its first
        self._links: Recent[tuple[str, str | None, str | None], Link] = Recent(2 * limits.ASSOCIATIONS)

    def all(self) -> list[Link]:
        return list(self._links.values())

    def of(self, carrier: str, origin: Origin) -> Link:
        """The one that this frame is on."""
        source, destination = origin.source, origin.destination
        link = self._links.get((carrier, source, destination))
        if link is None:
            link = Link(carrier, source, destination)
            link.back = link if source == destination else Link(carrier, destination, source)
            link.back.back = link
            self._links.put((carrier, destination, source), link.back)
            self._links.put((carrier, source, destination), link)
        link.files.add(origin.file)
        return link

    def reach(self, file: str, time: float) -> None:
        """The file goes on at least until then."""
        if span := self.spans.get(file):
            span.end = max(span.end, time)
        else:
            self.spans[file] = Span(time, time)
