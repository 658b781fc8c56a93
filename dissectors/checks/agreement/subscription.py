"""Does the serving network ask for what is subscribed? After that a policy may decide otherwise."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from dissectors.checks.agreement.disagreements import Disagreement, How, joined
from dissectors.checks.agreement.facts import ARP, QCI, SESSION_AMBR, Fact
from dissectors.checks.blame import Nodes
from dissectors.model.messages import Holder, Side
from dissectors.tracking.ledger import Held, Occasion
from dissectors.tracking.recording import gives_qos
from dissectors.tracking.records import BearerRecord, Entry, Session


def against_subscription(session: Session, nodes: Nodes) -> Iterator[Disagreement]:
    bearer, creation = session.root, session.root.creation.entries
    subscribed = [
        entry for entry in bearer.entries if entry.holder is Holder.SUBSCRIPTION and entry.outcome != "refused"
    ]
    subscribed = [entry for entry in subscribed if creation and entry.serial < creation[-1].serial]
    asked = [entry for entry in creation if entry.event.role == "requested" and entry.protocol.side <= Side.CORE]
    # An SMF reads the subscription itself, and a gateway does not.
    reader = Side.POLICY if bearer.system.has_flows else Side.CORE
    granted = sorted((entry for entry in creation if gives_qos(entry)), key=lambda entry: entry.holder)
    found = []
    for fact in (QCI, ARP, *SESSION_AMBR) if subscribed else ():
        true, first = _first(fact, bearer, subscribed[::-1]), _first(fact, bearer, asked + granted)
        if not (true and first) or fact.agree(first, true, bearer):
            continue
        if first.entry in asked or first.entry.protocol.side > reader:
            node = nodes.ends(true.entry)[0]
            found.append(
                Disagreement(
                    facts=[fact],
                    scope=bearer,
                    how=How.ALTERED,
                    odd=[first],
                    true=[true],
                    is_sure_of_node=first.entry in asked and nodes.sender(first.entry).role == node.role,
                    kind=fact.kind,
                    at=first.entry.event,
                    node=node,
                    bearer=bearer,
                )
            )
    for each in joined(found):
        yield replace(each, severity="note") if _may_be_policy(each, each.odd[0].entry in asked) else each


def _first(fact: Fact, bearer: BearerRecord, entries: list[Entry]) -> Held[Any] | None:
    for entry in entries:
        held: Held[Any] = Held(entry.serial, entry, entry.effective, Occasion.SET_UP, is_in_force=True)
        if getattr(entry.effective, fact.name) is not None and (value := fact.read(held, bearer)) is not None:
            return replace(held, value=value)
    return None


def _may_be_policy(found: Disagreement, is_asked: bool) -> bool:
    """Less than is subscribed may be the operator's policy, and so may another class if the core is unseen."""
    if found.facts[0] is ARP and found.odd[0].value.priority == found.true[0].value.priority:
        return True  # an HSS often leaves the flags at their defaults
    if found.cause():
        return False
    return all(ours < theirs for ours, theirs in found.differing_rates()) if found.differing_rates() else not is_asked
