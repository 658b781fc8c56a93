"""Who holds which value since when. Each scope has a ledger, with a register for each subject."""

from bisect import bisect_right
from dataclasses import field
from enum import Enum, auto
from functools import cache
from operator import attrgetter
from typing import TYPE_CHECKING, Final, Generic, TypeVar

from dissectors.model.filters import Filters
from dissectors.model.messages import Holder, Protocol
from dissectors.model.record import record
from dissectors.model.steps import Key
from dissectors.model.systems import System
from dissectors.model.values import Qos, Slice

if TYPE_CHECKING:
    from dissectors.tracking.records import Entry

V = TypeVar("V")
BY_SERIAL: Final = attrgetter("serial")  # sorts entries, and what they signalled, as they came
PRESUMED: Final = 0  # the serial of what a party is taken to hold before it has said anything
BY_TIME: Final = attrgetter("time")


@record
class Party:
    """One holder, as one interface shows it. `party_of` gives one object for equal ones."""

    holder: Holder
    system: System | None  # after a move between generations, each has its own values; None if it serves them all
    node: Key = None  # where a session may have several of one kind


def party_of(protocol: Protocol, interface: str | None, leg: Key) -> Party:
    holder = protocol.holder(interface)
    is_one_of_many = holder is Holder.USER_PLANE or (holder is Holder.SERVING and not interface)
    return _party(holder, None if holder.is_off_path else protocol.system, leg if is_one_of_many else protocol.part)


_party: Final = cache(Party)


class Occasion(Enum):
    """Why a value is signalled."""

    SET_UP = auto()
    CHANGE = auto()  # the other parties must follow
    CONSEQUENCE = auto()  # of what another party has said
    RESTATEMENT = auto()  # after idle, in a handover, in a context transfer


@record
class Held(Generic[V]):
    """All that the entry's party has of one subject, once the entry is accepted."""

    serial: int
    entry: "Entry"
    value: V
    occasion: Occasion
    is_in_force: bool

    @property
    def party(self) -> Party:
        return self.entry.party

    @property
    def time(self) -> float:
        return self.entry.event.time


@record
class Register(Generic[V]):
    signalled: list[Held[V]] = field(default_factory=list)  # as they came, in force or not
    in_force: dict[Party, list[Held[V]]] = field(default_factory=dict)

    def enter(self, held: Held[V]) -> None:
        self.signalled.append(held)
        if held.is_in_force:
            self.in_force.setdefault(held.party, []).append(held)

    def latest(self, party: Party, default: V) -> V:
        return self.in_force[party][-1].value if party in self.in_force else default

    def of(self, party: Party, serial: float) -> Held[V] | None:
        timeline = self.in_force.get(party, ())
        count = bisect_right(timeline, serial, key=BY_SERIAL)
        return timeline[count - 1] if count else None

    def at(self, serial: float) -> list[Held[V]]:
        """What each party held by then."""
        return [held for party in self.in_force if (held := self.of(party, serial))]


@record
class Ledger:
    qos: Register[Qos] = field(default_factory=Register)
    filters: Register[Filters] = field(default_factory=Register)
    exists: Register[bool] = field(default_factory=Register)
    slice: Register[Slice] = field(default_factory=Register)


def on_the_way(register: Register[Qos], system: System, serial: float) -> list[Held[Qos]]:
    """What each party held, the one that counts most last: the policy, the core, the radio side, the UE."""
    found = [held for held in register.at(serial) if Holder.POLICY <= held.party.holder <= Holder.UE]
    if any(held.party.system is system for held in found):
        found = [held for held in found if held.party.system in (system, None)]
    return sorted(found, key=attrgetter("entry.protocol.side", "serial"))
