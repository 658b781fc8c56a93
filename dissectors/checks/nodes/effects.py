"""What a node's silence or restart does to a session, and which faults follow from it."""

from math import inf

from dissectors.checks.faults import Fault
from dissectors.checks.nodes.spells import Fate
from dissectors.checks.outcomes.losses import BlackHole, Dropped
from dissectors.checks.outcomes.refusals import Refusal
from dissectors.checks.outcomes.silence import Unanswered
from dissectors.checks.traffic.replies import OneWay
from dissectors.checks.traffic.tunnels import Unreachable
from dissectors.checks.visibility import Visibility
from dissectors.model import timers
from dissectors.model.messages import Holder, Side
from dissectors.model.steps import Request
from dissectors.tracking.health import Silence, Spell
from dissectors.tracking.policy.inferred import ends_session
from dissectors.tracking.records import Entry, PolicySession, Session, between, until


def span(spell: Spell) -> tuple[float, float]:
    """In which requests may fail for it. A node that has just stopped answering may have been gone for a while."""
    time = spell.message.origin.time
    start = max(spell.since, time - timers.GIVE_UP)
    if isinstance(spell, Silence):
        return start, spell.end.time + timers.RELAY if spell.end else inf
    return start, time + timers.GIVE_UP


def fate_of(session: Session, entries: list[Entry], spell: Spell) -> Fate | None:
    """None if the node did not have the session then. `entries` are those of one party."""
    if not _is_hit(session, entries, spell):
        return None
    later = between(entries, spell.message.origin.time, session.root.ended_at)
    accepted = (each.step for each in later if each.outcome == "accepted")
    if any(isinstance(step, Request) and not step.asks_release for step in accepted):
        return "restored"
    return "released" if session.root.ended else "neither restored nor released"


def _is_hit(session: Session, entries: list[Entry], spell: Spell) -> bool:
    origin, root = spell.message.origin, session.root
    earlier = (each for each in until(entries, origin.time) if (each.event.file, each.event.frame) != origin[:2])
    last = next(earlier, None)
    if last is None or last.link not in (spell.link, spell.link.back) or root.state not in ("active", "released"):
        return False
    if isinstance(last.scope, PolicySession) and last.scope.ended and last.scope.ended.time <= origin.time:
        return False
    is_there = last.protocol.side is not Side.RADIO or root.owner.is_connected(last.serial, origin.time)
    return root.ended_at > origin.time and is_there


def suffers(fault: Fault, spell: Spell) -> bool:
    """For a session that the node had."""
    if isinstance(fault, OneWay | Unreachable | BlackHole):
        return spell.message.protocol.side in (Side.USER_PLANE, Side.RADIO)
    start, end = span(spell)
    if isinstance(fault, Refusal) and ends_session(fault.refusal):  # the node does not know it, however much later
        end = inf
    is_at_node = isinstance(fault, Refusal | Unanswered) and _is_of(fault, spell.link.destination)
    return start <= fault.at.time <= end and (is_at_node or isinstance(fault, Dropped))


def fails_for(fault: Refusal | Unanswered, silence: Silence, visibility: Visibility) -> bool:
    """A request waits for the silent node; or its peer, which has given up on it, asks it no more."""
    (start, end), link, request = span(silence), silence.link, fault.request
    if not start <= fault.at.time <= end:
        return False
    if request.link is link or _is_of(fault, link.destination):
        return isinstance(fault, Unanswered) or fault.silence is not None
    if fault.at.time < silence.message.origin.time or not request.event.uplink:
        return False
    is_of_smf = request.holder is Holder.UE and request.event.session is not None and link.carrier == "pfcp"
    cause = fault.refusal.step.cause if isinstance(fault, Refusal) else None
    fits = isinstance(fault, Unanswered) or (cause is not None and cause.is_for_a_peer)
    return fits and (is_of_smf or _is_of(fault, link.source)) and not _has_another_peer(fault, silence, visibility)


def _is_of(fault: Fault, address: str | None) -> bool:
    return fault.node is not None and fault.node.address == address


def _has_another_peer(fault: Fault, silence: Silence, visibility: Visibility) -> bool:
    """The session has gone to another node; or another user plane answers, to which it could have gone."""
    link = silence.link
    firsts = (own[0].link for own in (fault.bearer.session.parties.values() if fault.bearer else ()))
    if any((each.carrier, each.source) == (link.carrier, link.source) and each is not link for each in firsts):
        return True
    spares = visibility.siblings(link) if link.carrier == "pfcp" else ()
    return any((each.back.last_answer or -inf) > silence.message.origin.time for each in spares)
