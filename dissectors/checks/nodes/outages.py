"""Turns each silence or restart of a node into one finding, with the sessions that it hits and its consequences."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from math import inf
from typing import Final, NamedTuple

from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault
from dissectors.checks.nodes.effects import fails_for, fate_of, span, suffers
from dissectors.checks.nodes.spells import Outage, Restarted, Silent
from dissectors.checks.outcomes.refusals import Refusal
from dissectors.checks.outcomes.silence import Unanswered
from dissectors.checks.visibility import Visibility
from dissectors.model import timers
from dissectors.model.findings import NODE_RESTARTED, NODE_SILENT
from dissectors.model.links import Link, Links
from dissectors.model.messages import Holder
from dissectors.model.values import Finding, Node
from dissectors.tracking.health import Health, Restart, Silence, Spell
from dissectors.tracking.records import Entry, Session, Subscriber

_UNKNOWN_ROLE: Final = "Peer node"
_SILENCE_CLAUSES: Final = {
    "pfcp": "TS 29.244 6.2.2",
    "diameter": "RFC 6733 5.5",
    "gtpv1": "TS 29.060 7.2.1",
    "gtpv2": "TS 29.274 7.1.1",
}
_RESTART_CLAUSES: Final = {"pfcp": "TS 23.007 19A", "s1ap": "TS 36.413 8.7", "ngap": "TS 38.413 8.7"}


class _Noticed(NamedTuple):
    """Each of a node's peers may notice one outage."""

    spell: Spell
    outage: Outage


def _time(noticed: _Noticed) -> float:
    return noticed.spell.message.origin.time


class Outages:
    def __init__(self, health: Health, links: Links, visibility: Visibility) -> None:
        self._visibility = visibility
        senders = [
            *health.roles.items(),
            *((link, each.role) for link in links.all() for each in link.senders.values()),
        ]
        self._roles = {(link.carrier, link.source): role for link, role in senders}
        self._by_link: dict[Link, list[_Noticed]] = {}  # in both directions
        self._hits: dict[Session, list[_Noticed]] = {}  # of the present UE
        self._all: list[_Noticed] = []
        latest: dict[object, _Noticed] = {}
        for spell in sorted(filter(self._is_certain, health.spells), key=lambda each: each.message.origin.time):
            first = latest.get(key := (type(spell), spell.link.carrier, spell.link.destination))
            if not (first and first.spell.link is not spell.link and spell.since <= span(first.spell)[1]):
                first = latest[key] = _Noticed(spell, self._outage(spell))
                self._all.append(first)
            for link in (spell.link, spell.link.back):
                self._by_link.setdefault(link, []).append(_Noticed(spell, first.outage))
        self._silences = [(spell, outage) for spell, outage in self._all if isinstance(spell, Silence)]

    def _is_certain(self, spell: Spell) -> bool:
        """Unless the peer asks again, the tap may have lost the answers, or may show one direction."""
        if not spell.is_credible or not isinstance(spell, Silence) or spell.is_repeated:
            return spell.is_credible
        start = spell.message.origin.time
        is_due = (spell.end.time if spell.end else inf) > start + timers.SETTLE
        return is_due and spell.since > -inf and not self._visibility.of_link(spell.link, start, start + timers.SETTLE)

    def _outage(self, spell: Spell) -> Outage:
        node, peer = self._sender(spell.link.back), self._sender(spell.link)
        at, name = spell.message.origin, spell.message.protocol.name
        if isinstance(spell, Restart):
            clause = _RESTART_CLAUSES.get(name, "TS 23.007 18")
            return Restarted(kind=NODE_RESTARTED, at=at, node=node, peer=peer, clause=clause, spell=spell)
        assert isinstance(spell, Silence)
        seconds = (spell.end.time if spell.end else self._visibility.end_of(spell.link)) - at.time
        return Silent(
            kind=NODE_SILENT, at=at, node=node, peer=peer, clause=_SILENCE_CLAUSES[name], spell=spell, seconds=seconds
        )

    def _sender(self, link: Link) -> Node:
        """In PFCP, the peers of one node all have one role."""
        others = self._visibility.siblings(link.back) if link.carrier == "pfcp" else []
        roles = (self._roles.get((link.carrier, each.destination)) for each in (link.back, *others))
        return Node(next(filter(None, roles), _UNKNOWN_ROLE), link.source)

    def note(self, ue: Subscriber) -> None:
        self._hits = {}
        nodes = Nodes(ue)
        for session in ue.sessions if self._all else ():
            for entries in (own for party, own in session.parties.items() if party.holder is not Holder.UE):
                for entry in {each.link: each for each in entries if each.link in self._by_link}.values():
                    self._roles |= {(entry.link.carrier, each.address): each.role for each in nodes.ends(entry)}
                    self._count(session, entries, self._by_link[entry.link])

    def _count(self, session: Session, entries: list[Entry], on_link: list[_Noticed]) -> None:
        hits = self._hits.setdefault(session, [])
        first, last = (
            bisect_left(on_link, entries[0].time, key=_time),
            bisect_right(on_link, session.root.ended_at, key=_time),
        )
        for noticed in map(on_link.__getitem__, range(first, last)):
            fate = fate_of(session, entries, noticed.spell)
            if fate and all(each.outage is not noticed.outage for each in hits):
                noticed.outage.fates[fate] += 1
                hits.append(noticed)
            if fate not in (None, "restored") and isinstance(noticed.spell, Restart):
                return  # the node has it no more

    def explain(self, findings: dict[Fault, Finding]) -> None:
        """Of the UE that was noted last."""
        for fault, found in findings.items() if self._all else ():
            if fault.is_note or found.caused_by:
                continue
            own = self._hits.get(fault.bearer.session, []) if fault.bearer else []
            outage = next((each for spell, each in own if suffers(fault, spell)), None)
            if not outage and isinstance(fault, Refusal | Unanswered):
                outage = next(
                    (each for spell, each in self._silences if fails_for(fault, spell, self._visibility)), None
                )
            if outage:
                outage.effects.append(found)

    def findings(self) -> Iterator[Finding]:
        down: dict[Link, tuple[float, Finding]] = {}  # until when
        for spell, outage in self._all:
            if spell.message.pulse and spell.message.pulse.kind == "set-up" and not outage.fates:
                continue  # every radio node begins so
            # By now the sessions have shown which role a gateway has.
            outage.node, outage.peer = self._sender(spell.link.back), self._sender(spell.link)
            outage.severity = "note" if outage.is_harmless else None
            found = outage.finding()
            for effect in outage.effects:
                effect.caused_by = found
            end, silence = down.get(spell.link, (-inf, None))
            if isinstance(spell, Silence) and not outage.is_note:
                down[spell.link] = span(spell)[1], found
            elif spell.since <= end and not outage.is_note:
                found.caused_by = silence
            yield found
