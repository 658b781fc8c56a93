"""Runs every check on each UE."""

from collections.abc import Iterator, Sequence

from dissectors.checks.agreement.comparer import disagreements
from dissectors.checks.agreement.lists import ListFault, kept_against_ue, other_flows
from dissectors.checks.agreement.slices import other_slices
from dissectors.checks.agreement.subscription import against_subscription
from dissectors.checks.agreement.tunnels import TunnelMismatch, tunnel_mismatches
from dissectors.checks.blame import Nodes
from dissectors.checks.clocks import Clocks
from dissectors.checks.consequences import causes_of
from dissectors.checks.faults import Fault, bearer_of
from dissectors.checks.gaps import gaps
from dissectors.checks.nodes.outages import Outages
from dissectors.checks.nodes.workloads import Workloads
from dissectors.checks.outcomes.answers import miscounted_answers
from dissectors.checks.outcomes.losses import degradations, dropped
from dissectors.checks.outcomes.reductions import reductions
from dissectors.checks.outcomes.refusals import refusals
from dissectors.checks.outcomes.silence import silences
from dissectors.checks.traffic.filters import wrong_bearers
from dissectors.checks.traffic.qfis import wrong_qfis
from dissectors.checks.traffic.rates import against_limits
from dissectors.checks.traffic.replies import one_way
from dissectors.checks.traffic.reversals import reversed_filters
from dissectors.checks.traffic.tunnels import unreachable_ends, wrong_tunnels
from dissectors.checks.values.ceilings import above_ue_ambr
from dissectors.checks.values.filters import invalid_filters
from dissectors.checks.values.forbidden import forbidden, missing_ambrs, zero_rates
from dissectors.checks.values.ids import invalid_ids
from dissectors.checks.values.messages import faulty_ies, unread
from dissectors.checks.values.tunnels import unusable_ends
from dissectors.checks.visibility import Visibility
from dissectors.model.links import Links
from dissectors.model.selection import EVERYTHING, Selection
from dissectors.model.values import Finding, Summary
from dissectors.tracking.health import Health
from dissectors.tracking.records import Entry, Subscriber
from dissectors.tracking.tunnels.expiry import UeTunnels
from dissectors.usage.loads import UeLoad


class Checks:
    def __init__(
        self, links: Links, files: Sequence[str], selection: Selection = EVERYTHING, health: Health | None = None
    ) -> None:
        self._links, self._selection = links, selection
        self.workloads = Workloads()
        self._visibility = Visibility(links)
        self._clocks = Clocks(files)
        self._outages = Outages(health or Health(), links, self._visibility)

    def note(self, ue: Subscriber) -> None:
        """For what is about no one UE: of each, whether it is selected or not."""
        self._clocks.note(ue)
        self._outages.note(ue)

    def of(self, ue: Subscriber, load: UeLoad | None = None) -> list[Finding]:
        entries = ue.own_entries()
        nodes = Nodes(ue)
        faults = [*self._values(ue, entries, nodes), *self._outcomes(ue, entries, nodes), *self._agreement(ue, nodes)]
        tunnels = load.tunnels if load else UeTunnels(ue)
        mismatches = list(tunnel_mismatches(tunnels.lapses, self._visibility, nodes))
        faults += [*mismatches, *unusable_ends(tunnels.routes, load, nodes)]
        faults += self._traffic(load, mismatches, nodes) if load else ()
        self.workloads.note(list(filter(self._is_selected, entries)), faults, nodes)
        findings = {fault: fault.finding() for fault in faults}
        for effect, cause in causes_of(faults).items():
            findings[effect].caused_by = findings[cause]
        self._outages.explain(findings)
        for found in (own := [*ue.findings, *findings.values()]):
            found.subscriber, found.is_nameless = ue.name, ue.is_nameless
        return own

    def _is_selected(self, entry: Entry) -> bool:
        if not self._selection.is_of_bearers:
            return True
        bearer = bearer_of(entry)
        return bool(bearer and bearer.row and self._selection.has_bearer(bearer.row))

    def _values(self, ue: Subscriber, entries: list[Entry], nodes: Nodes) -> Iterator[Fault]:
        yield from unread(ue)
        yield from faulty_ies(ue, entries, nodes)
        for bearer in ue.bearers:
            yield from forbidden(bearer, nodes)
        for session in ue.sessions:
            yield from invalid_filters(session, self._visibility, nodes)
            yield from above_ue_ambr(session, nodes)
            yield from other_slices(session, nodes)
        yield from invalid_ids(ue, self._visibility, nodes)
        yield from zero_rates(ue, nodes)
        yield from missing_ambrs(ue, self._visibility, nodes)

    def _agreement(self, ue: Subscriber, nodes: Nodes) -> Iterator[Fault]:
        lists: list[ListFault] = [*other_flows(ue, nodes), *kept_against_ue(ue, nodes)]
        lists += miscounted_answers(ue, self._visibility, nodes)
        yield from lists
        yield from disagreements(ue, self._visibility, nodes, {entry for fault in lists for entry in fault.entries})
        for session in ue.sessions:
            yield from against_subscription(session, nodes)

    def _outcomes(self, ue: Subscriber, entries: list[Entry], nodes: Nodes) -> Iterator[Fault]:
        unanswered = list(silences(ue, entries, self._visibility, nodes))
        refused = refusals(ue, entries, nodes, [each for each in unanswered if not each.excuse])
        yield from refused
        warned = {(each.at.file, each.at.frame) for each in refused if each.severity is None}
        for bearer in ue.bearers:
            yield from reductions(bearer, nodes)
            yield from dropped(bearer, warned, nodes)
        yield from degradations(ue, self._visibility, nodes)
        yield from unanswered

    def _traffic(self, load: UeLoad, mismatches: list[TunnelMismatch], nodes: Nodes) -> Iterator[Fault]:
        yield from against_limits(load, nodes)
        yield from wrong_qfis(load, self._visibility)
        yield from wrong_bearers(load, self._visibility, nodes)
        yield from reversed_filters(load, nodes)
        yield from wrong_tunnels(load, mismatches, self._visibility, nodes)
        yield from unreachable_ends(load, nodes)
        yield from one_way(load, nodes)

    def finish(self, summary: Summary) -> list[Finding]:
        """What is about the capture, and about no UE."""
        lacks = list(gaps(self._links))
        summary.lossy = list(dict.fromkeys(each.link.interface for each in lacks))
        return [*(fault.finding() for fault in (*lacks, *self._clocks.faults())), *self._outages.findings()]
