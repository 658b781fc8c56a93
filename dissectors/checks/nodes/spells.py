"""A node's silence or restart in words, and how much it matters."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Final, Literal

from dissectors.checks.faults import Fault
from dissectors.model import timers
from dissectors.model.values import Deed, Finding, Node
from dissectors.model.words import PROTOCOL_LABELS, counted, listed
from dissectors.tracking.health import Restart, Silence

Fate = Literal["restored", "released", "neither restored nor released"]
_NTP_ERA: Final = 2_208_988_800  # from 1900 to 1970


@dataclass(kw_only=True, eq=False)
class Outage(Fault):
    node: Node
    peer: Node
    fates: Counter[Fate] = field(default_factory=Counter)  # of the sessions that it had
    effects: list[Finding] = field(default_factory=list)

    @property
    def is_harmless(self) -> bool:
        raise NotImplementedError

    def text(self) -> str:
        deed = self.deed()
        return f"{self.node} {deed.verb} {deed.what}".rstrip() + f": {self.evidence()}"


@dataclass(kw_only=True, eq=False)
class Silent(Outage):
    spell: Silence
    seconds: float

    @property
    def is_harmless(self) -> bool:
        """Some nodes serve their sessions, and answer no echo."""
        spell = self.spell
        is_soon_back = spell.end is not None and self.seconds < (timers.SETTLE if self.fates else timers.GIVE_UP)
        only_ignores = not spell.has_answered_probes and spell.link.back.last_answer is not None
        return not self.effects and (
            is_soon_back or only_ignores or not (spell.end or self.fates or self.seconds >= timers.GIVE_UP)
        )

    def deed(self) -> Deed:
        return Deed("does not answer", f"its peer in {PROTOCOL_LABELS[self.spell.message.protocol.name]}")

    def evidence(self) -> str:
        probes = listed(counted(count, name) for name, count in self.spell.names.items() if count)
        end = f"until {self.frame_of(self.spell.end)}" if self.spell.end else "until the capture ends"
        text = f"no answer to {probes} from {self.peer}, for {self.seconds:,.0f} s {end}"
        return f"{text}; it has {counted(self.fates.total(), 'session')} then" if self.fates else text


@dataclass(kw_only=True, eq=False)
class Restarted(Outage):
    spell: Restart

    @property
    def is_harmless(self) -> bool:
        return not self.effects and self.fates.keys() <= {"restored"}

    def deed(self) -> Deed:
        return Deed("restarts") if self.spell.before else Deed("resets", f"its interface to {self.peer}")

    def evidence(self) -> str:
        message, before = self.spell.message, self.spell.before
        text = f"it sends {PROTOCOL_LABELS[message.protocol.name]} {message.name}"
        if before and before.pulse and message.pulse:
            is_stamp = message.protocol.name == "pfcp"
            old, new = (
                _time_text(each.recovery) if is_stamp else each.recovery for each in (before.pulse, message.pulse)
            )
            text += f" with the recovery {'time stamp' if is_stamp else 'counter'} {new}"
            text += f", after {old} in {self.frame_of(before.origin)}"
        if not self.fates:
            return f"{text}; the capture shows no session on it"
        fates = (f"{count:,} {fate}" if len(self.fates) > 1 else fate for fate, count in self.fates.most_common())
        return f"{text}; this hits {counted(self.fates.total(), 'session')}, {listed(fates)}"


def _time_text(stamp: int | None) -> str:
    return f"{datetime.fromtimestamp(((stamp or 0) - _NTP_ERA) % 2**32, UTC):%Y-%m-%d %H:%M:%S}"
