"""Does each tunnel end reach the node that sends to it? It travels from its owner, against its packets."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Final

from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault
from dissectors.checks.visibility import Reason, Visibility, incomplete
from dissectors.model import timers
from dissectors.model.findings import MISMATCH_TUNNEL
from dissectors.model.messages import Holder
from dissectors.model.steps import FORWARDING_END
from dissectors.model.values import Deed, Event, Node
from dissectors.model.words import ends_text, hop_text, suspect_text
from dissectors.tracking.records import PolicySession, between
from dissectors.tracking.tunnels.lapses import Lapse, Miss

_STATES: Final = {"buffer": "buffering", "drop": "dropping"}


@dataclass(kw_only=True, eq=False)
class TunnelMismatch(Fault):
    lapse: Lapse
    is_sure_of_node: bool
    reason: Reason | None

    def text(self) -> str:
        node = suspect_text(self.node, self.is_sure_of_node)
        done = {Miss.WRONG: "changed it", Miss.UNTOLD: "did not pass it on", Miss.HALTED: "left it so"}[self.lapse.miss]
        return f"{self._values()}: {node} {done}{self._doubt()}"

    def evidence(self) -> str:
        return self._values() + self._doubt()

    def deed(self) -> Deed:
        lapse = self.lapse
        what, where = f"the {lapse.route.way.direction} tunnel end", f"in {hop_text(lapse.entry.event)}"
        if lapse.miss is Miss.HALTED and lapse.far:
            what = f"the {lapse.route.way.direction} FAR of a connected UE {_STATES[lapse.far.action]}"
            return Deed("leaves", what, is_sure_of_node=self.is_sure_of_node)
        verb = "changes" if lapse.miss is Miss.WRONG else "does not pass on"
        return Deed(verb, what, where=where, is_sure_of_node=self.is_sure_of_node)

    def cited(self) -> Iterable[Event]:
        return self.lapse.true.entry.event, self.lapse.entry.event

    def _values(self) -> str:
        miss, route, true, entry, has, _, far = self.lapse
        where = "again, as the handover is cancelled in" if true.is_resumed else "in"
        text = f"the {route.way.direction} tunnel end is {ends_text(true.ends)} {where} {self.place(true.entry.event)}, but "
        party = f"FAR {far.number} in PFCP" if far else hop_text(entry.event)
        since = self.frame_of(entry.event)
        if miss is Miss.WRONG:
            text += f"{party} ({since}) has {ends_text(has)}"
            return f"{text}, the end for forwarding" if _is_forwarding(self.lapse) else text
        if miss is Miss.HALTED and far:
            return f"{text}{party} is left {_STATES[far.action]} (since {since})"
        return f"{text}{party} keeps {ends_text(has)} (since {since})" if has else f"{text}{party} does not get it"

    def _doubt(self) -> str:
        return self.unless_lost(self.reason.loss) if self.reason else ""


def tunnel_mismatches(lapses: Iterable[Lapse], visibility: Visibility, nodes: Nodes) -> Iterator[TunnelMismatch]:
    for lapse in lapses:
        reason, is_wrong = _unseen(lapse, visibility), lapse.miss is Miss.WRONG
        if not is_wrong and (_is_unsettled(lapse) or (reason and not reason.loss)):
            continue
        # Packets to the end for forwarding do reach the handover's target.
        is_harmless = _is_forwarding(lapse) and lapse.until - lapse.time < timers.RADIO_SETUP
        node = _at_fault(lapse, nodes)
        yield TunnelMismatch(
            kind=MISMATCH_TUNNEL,
            at=(lapse.entry if is_wrong or lapse.entry.time > lapse.true.time else lapse.true.entry).event,
            node=node,
            bearer=lapse.route.bearer,
            severity="note" if reason or is_harmless else None,
            clause="TS 29.281 4.2.1",
            lapse=lapse,
            is_sure_of_node=nodes.has_met(node, [lapse.true.entry]),
            reason=reason,
        )


def _is_forwarding(lapse: Lapse) -> bool:
    named = (end for end in lapse.true.entry.step.tunnels if end.end == FORWARDING_END)
    return any((end.address, end.teid) in lapse.has for end in named)


def _unseen(lapse: Lapse, visibility: Visibility) -> Reason | None:
    """The owner may have named another end since, and the next party may have been told the right one."""
    true, entry, deadline = lapse.true.entry, lapse.entry, lapse.time + timers.RADIO_SETUP
    if lapse.miss is not Miss.WRONG:
        told = visibility.of_news(lapse.route.bearer.session, entry.party, 0, true, deadline)
        return told or visibility.of_link(true.link, true.time, deadline)
    start = true.time - timers.RELAY
    if isinstance(true.scope, PolicySession):
        first = true.scope.entries[0]
        if any(each.is_open for each in true.scope.entries):
            return incomplete(first)
        start = first.time
    return visibility.of_link(true.link, start, entry.time) or visibility.of_link(entry.link, true.time, entry.time)


def _is_unsettled(lapse: Lapse) -> bool:
    """A request of that time is open or refused, which is a finding of its own."""
    bearer, start, end = lapse.route.bearer, lapse.true.entry.time - timers.RELAY, lapse.time + timers.RADIO_SETUP
    lists = bearer.history, *(each.policy_session.entries for each in lapse.route.planes)
    is_pending = any(each.is_open or each.outcome == "refused" for own in lists for each in between(own, start, end))
    return is_pending or bearer.state not in ("active", "released")


def _at_fault(lapse: Lapse, nodes: Nodes) -> Node:
    true, entry = lapse.true.entry, lapse.entry
    if true.holder is Holder.USER_PLANE:
        return nodes.ends(true)[0]
    if entry.holder is Holder.USER_PLANE or lapse.route.way.direction == "uplink":
        return nodes.informer(entry, [true])
    return nodes.ends(entry)[0]
