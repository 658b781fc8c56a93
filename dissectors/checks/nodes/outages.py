"""Which sessions a node's silence or restart hits, and which findings follow from it."""

from collections.abc import Iterator
from math import inf
from typing import Final

from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault
from dissectors.checks.nodes.spells import Fate, Outage, Restarted, Silent
from dissectors.checks.outcomes.losses import BlackHole, Dropped
from dissectors.checks.outcomes.refusals import Refusal
from dissectors.checks.outcomes.silence import Unanswered
from dissectors.checks.traffic.replies import OneWay
from dissectors.checks.traffic.tunnels import Unreachable
from dissectors.checks.visibility import Visibility
from dissectors.model import timers
from dissectors.model.findings import NODE_RESTARTED, NODE_SILENT
from dissectors.model.links import Link
from dissectors.model.messages import Holder, Side
from dissectors.model.steps import Request
from dissectors.model.values import Finding, Node
from dissectors.tracking.health import Health, Restart, Silence, Spell
from dissectors.tracking.policy.inferred import ends_session
from dissectors.tracking.records import Entry, PolicySession, Session, Subscriber, between, until

_UNKNOWN_ROLE: Final = "Peer node"
_SILENCE_CLAUSES: Final = {
    "pfcp": "TS 29.244 6.2.2",
    "diameter": "RFC 6733 5.5",
    "gtpv1": "TS 29.060 7.2.1",
    "gtpv2": "TS 29.274 7.1.1",
}
_RESTART_CLAUSES: Final = {"pfcp": "TS 23.007 19A", "s1ap": "TS 36.413 8.7", "ngap": "TS 38.413 8.7"}


class Outages:
    def __init__(self, health: Health, visibility: Visibility) -> None:
        self._roles, self._visibility = health.roles, visibility
        self._by_link: dict[Link, list[tuple[Spell, Outage]]] = {}  # in both directions
        self._hits: dict[Session, list[tuple[Spell, Outage]]] = {}  # of the present UE
        self._all: list[tuple[Spell, Outage]] = []
        latest: dict[object, tuple[Spell, Outage]] = {}
        for spell in filter(self._is_certain, health.spells):
            # Each of a node's peers may notice.
            other = latest.get(key := (type(spell), spell.link.carrier, spell.link.destination))
            if not (other and other[0].link is not spell.link and spell.since <= _span(other[0])[1]):
                other = latest[key] = spell, self._outage(spell)
                self._all.append(other)
            for link in (spell.link, spell.link.back):
                self._by_link.setdefault(link, []).append((spell, other[1]))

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
        links = [link, *self._visibility.siblings(link)]
        if link.carrier == "pfcp":  # the peers of one node have one role
            links += (each.back for each in self._visibility.siblings(link.back))
        roles = [*(node.role for each in links for node in each.senders.values()), *map(self._roles.get, links)]
        return Node(next(filter(None, roles), _UNKNOWN_ROLE), link.source)

    def _has_spare(self, spell: Spell) -> bool:
        """The peer has another user plane that answers."""
        others = self._visibility.siblings(spell.link) if spell.link.carrier == "pfcp" else ()
        return any((each.back.last_answer or -inf) > spell.message.origin.time for each in others)

    def note(self, ue: Subscriber) -> None:
        """Its sessions also show the role that a gateway has."""
        self._hits = {}
        nodes = Nodes(ue)
        for session in ue.sessions if self._all else ():
            for entries in (own for party, own in session.parties.items() if party.holder is not Holder.UE):
                for link, entry in {each.link: each for each in entries if each.link in self._by_link}.items():
                    ends = {each.address: each for each in nodes.ends(entry)}
                    for spell, outage in self._by_link[link]:
                        outage.node, outage.peer = (ends.get(each.address, each) for each in (outage.node, outage.peer))
                        is_counted = any(outage is other for _, other in self._hits.get(session, ()))
                        if not is_counted and _is_hit(session, entries, spell):
                            outage.fates[_fate(session, entries, spell)] += 1
                            self._hits.setdefault(session, []).append((spell, outage))

    def explain(self, findings: dict[Fault, Finding]) -> None:
        """Of the UE that was noted last."""
        for fault, found in findings.items() if self._all else ():
            if fault.is_note or found.caused_by:
                continue
            own = self._hits.get(fault.bearer.session, []) if fault.bearer else []
            outage = next((each for spell, each in own if _suffers(fault, spell)), None)
            outage = outage or next((each for spell, each in self._all if self._fails_for(fault, spell)), None)
            if outage:
                outage.effects.append(found)

    def _fails_for(self, fault: Fault, spell: Spell) -> bool:
        """A request waits for the silent node; or its peer, which has given up on it, asks it no more."""
        start, end = _span(spell)
        if not (
            isinstance(spell, Silence) and isinstance(fault, Refusal | Unanswered) and start <= fault.at.time <= end
        ):
            return False
        if fault.request.link is spell.link or (fault.node and fault.node.address == spell.link.destination):
            return isinstance(fault, Unanswered) or fault.silence is not None
        firsts = (own[0].link for own in (fault.bearer.session.parties.values() if fault.bearer else ()))
        carrier = spell.link.carrier
        has_another = any(
            (each.carrier, each.source) == (carrier, spell.link.source) and each is not spell.link for each in firsts
        )
        if (
            fault.at.time < spell.message.origin.time
            or has_another
            or self._has_spare(spell)
            or not fault.request.event.uplink
        ):
            return False
        is_of_smf = fault.request.holder is Holder.UE and fault.request.event.session is not None and carrier == "pfcp"
        is_peer = is_of_smf or (fault.node is not None and fault.node.address == spell.link.source)
        cause = fault.refusal.step.cause if isinstance(fault, Refusal) else None
        return is_peer and (isinstance(fault, Unanswered) or (cause is not None and cause.is_for_a_peer))

    def findings(self) -> Iterator[Finding]:
        silent: dict[Link, tuple[Spell, Finding]] = {}
        for spell, outage in self._all:
            if spell.message.pulse and spell.message.pulse.kind == "set-up" and not outage.fates:
                continue  # every radio node begins so
            outage.severity = "note" if outage.is_harmless else None
            found = outage.finding()
            for effect in outage.effects:
                effect.caused_by = found
            if isinstance(spell, Silence) and not outage.is_note:
                silent[spell.link] = spell, found
            elif (
                (earlier := silent.get(spell.link)) and found.severity != "note" and spell.since <= _span(earlier[0])[1]
            ):
                found.caused_by = earlier[1]  # it was down, and has come back
            yield found


def _span(spell: Spell) -> tuple[float, float]:
    """In which requests may fail for it. A node that has just stopped answering may have been gone for a while."""
    time = spell.message.origin.time
    start = max(spell.since, time - timers.GIVE_UP)
    if isinstance(spell, Silence):
        return start, spell.end.time + timers.RELAY if spell.end else inf
    return start, time + timers.GIVE_UP


def _is_hit(session: Session, entries: list[Entry], spell: Spell) -> bool:
    """Whether the node had the session then. `entries` are those of one party."""
    origin, root = spell.message.origin, session.root
    earlier = (each for each in until(entries, origin.time) if (each.event.file, each.event.frame) != origin[:2])
    last = next(earlier, None)
    if last is None or last.link not in (spell.link, spell.link.back) or root.state not in ("active", "released"):
        return False
    if isinstance(last.scope, PolicySession) and last.scope.ended and last.scope.ended.time <= origin.time:
        return False
    is_there = last.protocol.side is not Side.RADIO or root.owner.is_connected(last.serial, origin.time)
    return root.ended_at > origin.time and is_there


def _fate(session: Session, entries: list[Entry], spell: Spell) -> Fate:
    """It is restored once the node, or after a reset any radio node, accepts a request for it."""
    later = between(entries, spell.message.origin.time, session.root.ended_at)
    if any(
        isinstance(each.step, Request) and each.outcome == "accepted" and not each.step.asks_release for each in later
    ):
        return "restored"
    return "released" if session.root.ended else "neither restored nor released"


def _suffers(fault: Fault, spell: Spell) -> bool:
    """For a session that the node had."""
    start, end = _span(spell)
    if isinstance(fault, OneWay | Unreachable | BlackHole):
        return spell.message.protocol.side in (Side.USER_PLANE, Side.RADIO)
    is_at_node = isinstance(fault, Refusal | Unanswered) and fault.node and fault.node.address == spell.link.destination
    if isinstance(fault, Refusal) and ends_session(fault.refusal):  # the node does not know it, however much later
        end = inf
    return start <= fault.at.time <= end and bool(is_at_node or isinstance(fault, Dropped))
