"""The open procedures of one UE's connection. Several may overlap, and an answer belongs to its own request."""

from dissectors.model import limits, timers
from dissectors.model.messages import Message
from dissectors.model.record import record
from dissectors.model.steps import Item, Key, Tally
from dissectors.model.values import Action

NO_ITEMS: frozenset[Item] = frozenset()


@record
class Asked:
    """It serves as the transaction of its messages."""

    procedure: Key
    items: frozenset[Item]
    uplink: bool
    time: float


class OpenProcedures:
    def __init__(self) -> None:
        self._open: list[Asked] = []

    @property
    def latest(self) -> Asked | None:
        return self._open[-1] if self._open else None

    def ask(self, message: Message, procedure: Key, items: frozenset[Item] = NO_ITEMS) -> None:
        """A request for the same items as an open one is a further try of that; but changes may follow each other."""
        now = message.origin.time
        same = (each for each in self._open if (each.procedure, each.items) == (procedure, items))
        is_change = any(step.action in (Action.MODIFY, Action.RELEASE) for step in message.steps)
        asked = next((each for each in same if not is_change or now - each.time >= timers.RELAY), None)
        if asked:
            self._open.remove(asked)
        asked = asked or Asked(procedure, items, message.uplink, now)
        asked.time, message.transaction = now, asked
        self._open = [*self._open[-limits.REQUESTS_PER_SUBSCRIBER :], asked]

    def answer(self, message: Message, procedure: Key, listed: frozenset[Item] = NO_ITEMS) -> Asked | None:
        """Of the requests that it fits best, the oldest that is not overdue."""

        def misfit(asked: Asked) -> tuple[int, float]:
            age = message.origin.time - asked.time
            return len(asked.items ^ listed), max(age, timers.RELAY)

        asked = min((each for each in self._open if each.procedure == procedure), key=misfit, default=None)
        if asked:
            self._open.remove(asked)
            message.answers = asked
        return asked

    def leave(self, asked: Asked, items: frozenset[Item]) -> None:
        """These get a further answer."""
        if items:
            asked.items = items
            self._open.append(asked)


def tally(asked: frozenset[Item], listed: frozenset[Item], failed: frozenset[Item]) -> list[Tally]:
    """One for the bearers or sessions, and one for the flows of each session that both have, where those differ."""
    sessions = {each.session for each in asked & listed - failed if each.id is None}
    tallies = []
    for session in (None, *sorted(filter(None, sessions))):
        own, theirs = (frozenset(each for each in items if _lies_in(each, session)) for items in (asked, listed))
        if own != theirs:
            tallies.append(Tally(Action.MENTION, session=session, asked=own, listed=theirs))
    return tallies


def _lies_in(item: Item, session: int | None) -> bool:
    """A flow lies in its session, and all else in none."""
    return session == (None if item.id is None else item.session)
