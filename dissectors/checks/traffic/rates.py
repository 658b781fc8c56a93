"""Does traffic stay above a limit, or at it? docs/traffic.md states the rule."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import Final, NamedTuple

from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault
from dissectors.checks.traffic.delivery import Witness, unproven_octets
from dissectors.model import limits, timers
from dissectors.model.findings import USAGE_ABOVE_LIMIT, USAGE_AT_LIMIT
from dissectors.model.links import Origin
from dissectors.model.systems import EPS, FIVE_GS, GPRS
from dissectors.model.values import Deed
from dissectors.model.words import counted, hop_text
from dissectors.usage.ceilings import SUFFIXES, Period
from dissectors.usage.loads import Pool, UeLoad
from dissectors.usage.series import Bin
from scapy_layers.rates import format_rate

TOLERANCE: Final = 0.1
LEAST_BURST_OCTETS: Final = 6000
_JITTER_OCTETS: Final = 3000
_LEAST_PACKETS: Final = 5  # in a window at the limit; fewer may meet it by chance
_VOICE: Final = (1, 65, 66)  # its codec sets its rate, and the MBR is chosen to fit

_CLAUSES: Final = {GPRS: "TS 23.060 15.2", EPS: "TS 23.401 4.7.3", FIVE_GS: "TS 23.501 5.7.1.8"}
# Who enforces each limit, and whether a packet in a tunnel has passed that node.
_ENFORCERS: Final = {
    ("MBR", "downlink"): ("gateway", True),
    ("MBR", "uplink"): ("radio", True),
    ("APN-AMBR", "downlink"): ("gateway", True),
    ("APN-AMBR", "uplink"): ("gateway", False),
    ("rule", "downlink"): ("gateway", True),
    ("rule", "uplink"): ("gateway", False),
    ("UE-AMBR", "downlink"): ("radio", False),
    ("UE-AMBR", "uplink"): ("radio", True),
}
_RATES: Final = {"MBR": "mbr", "rule": "mbr", "APN-AMBR": "ambr", "UE-AMBR": "ue_ambr"}
_START: Final = attrgetter("start")


class Stretch(NamedTuple):
    start: float
    end: float
    octets: int

    @property
    def seconds(self) -> float:
        return self.end - self.start


def stretches_above(bins: list[Bin], step: float, rate: int) -> Iterator[Stretch]:
    """Where a policer with room for a burst would have overflowed, and went on filling for a whole window."""
    drain, burst = rate / 8 * (1 + TOLERANCE), max(rate / 8 * timers.BURST, LEAST_BURST_OCTETS)
    start, octets, most, early = 0.0, 0, 0.0, 0.0
    found: Stretch | None = None
    for each in bins:
        # What is left of a burst must not join it to a later one.
        is_drained = octets - drain * (each.start - start) <= max(0.0, most - 2 * drain * timers.RATE_WINDOW - burst)
        if not octets or is_drained:
            if found:
                yield found
            start, octets, most, early, found = each.start, 0, 0.0, 0.0, None
        octets += each.octets
        end = each.start + step
        if (excess := octets - drain * (end - start)) > most:
            most = excess
            if end - start <= max(timers.BURST, step):
                early = excess
            elif excess > max(burst, early + _JITTER_OCTETS) and end - start + step >= timers.RATE_WINDOW:
                found = Stretch(start, end, octets)
    if found:
        yield found


def stretches_at(bins: list[Bin], step: float, rate: int) -> Iterator[Stretch]:
    """Where the average of each window is the limit."""
    window = max(timers.RATE_WINDOW, step)
    full, totals = rate / 8 * window, [0]
    for each in bins:
        totals.append(totals[-1] + each.octets)
    packet = totals[-1] / max(1, sum(each.packets for each in bins))
    if full < _LEAST_PACKETS * packet:
        return
    slack = max(TOLERANCE * full, packet)
    runs: list[list[int]] = []  # the first bin and the last
    oldest = 0
    for at, each in enumerate(bins):
        while bins[oldest].start <= each.start - window:
            oldest += 1
        if abs(totals[at + 1] - totals[oldest] - full) <= slack:
            if runs and runs[-1][1] == at - 1 and oldest < at + (step >= window):
                runs[-1][1] = at
            else:
                runs.append([oldest, at])
    for first, last in runs:
        found = Stretch(bins[first].start, bins[last].start + step, totals[last + 1] - totals[first])
        if found.seconds >= timers.AT_LIMIT and abs(8 * found.octets / found.seconds - rate) <= TOLERANCE * rate:
            yield found


class _Verdict(NamedTuple):
    pool: Pool
    period: Period
    stretches: list[Stretch]
    is_above: bool
    witness: Witness | None = None  # that it got through an enforcer which the tap is in front of

    @property
    def is_fault(self) -> bool:
        return self.is_above and (_ENFORCERS[self.pool.kind, self.pool.direction][1] or self.witness is not None)


def _witness(pool: Pool, rate: int, above: list[Stretch], load: UeLoad) -> Witness | None:
    """Even if all that is not proven was dropped within one stretch, that is still above the limit."""
    if (pool.kind, pool.direction) != ("APN-AMBR", "uplink"):
        return None
    unproven, witness = unproven_octets(pool, load)
    allowed = (rate / 8 * (each.seconds * (1 + TOLERANCE) + timers.BURST) + LEAST_BURST_OCTETS for each in above)
    return witness if any(each.octets - unproven > most for each, most in zip(above, allowed, strict=True)) else None


def _verdicts(pool: Pool, load: UeLoad) -> Iterator[_Verdict]:
    bins, step, row = list(pool.series), pool.series.step, pool.bearers[0].row
    is_voice = pool.kind == "MBR" and row is not None and row.qos.qci in _VOICE
    began = min(each.lane.first.time for each in pool.carried)
    for period in pool.periods:
        # A bin that a change falls into is held against neither value.
        first = 0 if period.start <= began else bisect_left(bins, period.start, key=_START)
        own = bins[first : bisect_right(bins, period.end - step, key=_START)]
        if pool.kind != "rule" and (above := list(stretches_above(own, step, period.rate))):
            yield _Verdict(pool, period, above, True, _witness(pool, period.rate, above, load))
        if not is_voice and (level := list(stretches_at(own, step, period.rate))):
            yield _Verdict(pool, period, level, False)


def _covers(told: Stretch, told_of: Pool, stretch: Stretch, pool: Pool) -> bool:
    """Whether it is the same traffic, and not that of another session at the same time."""
    is_shared = "UE-AMBR" in (told_of.kind, pool.kind) or told_of.bearers[0].session is pool.bearers[0].session
    is_same = told.end > stretch.start and told.octets >= stretch.octets * (1 - TOLERANCE)
    return told_of.kind != pool.kind and is_shared and is_same


def against_limits(load: UeLoad, nodes: Nodes) -> Iterator["AgainstLimit"]:
    """Traffic that meets several limits at once is told once: with the one that was broken, or else the narrowest."""
    verdicts = [verdict for pool in load.pools for verdict in _verdicts(pool, load)]
    told: dict[object, list[tuple[Stretch, Pool]]] = {}
    firsts: dict[Pool, list[Origin]] = {}
    for verdict in sorted(verdicts, key=lambda each: (not each.is_fault, each.pool.kind != "APN-AMBR")):
        pool, longest = verdict.pool, max(verdict.stretches, key=attrgetter("seconds"))
        if pool.kind != "MBR":
            others = told.setdefault((pool.direction, verdict.is_above), [])
            at = bisect_right(others, longest.end, key=lambda other: other[0].start)
            if any(_covers(*other, longest, pool) for other in others[max(0, at - limits.NEIGHBOURS) : at]):
                continue
            others.insert(at, (longest, pool))
        if pool not in firsts:
            firsts[pool] = sorted((each.lane.first for each in pool.carried), key=attrgetter("time"))
        yield _fault(verdict, longest, firsts[pool], nodes)


def _seconds_text(seconds: float) -> str:
    return f"{seconds:,.0f} s" if seconds >= 10 else f"{round(seconds, 1):g} s"


def _fault(verdict: _Verdict, longest: Stretch, firsts: list[Origin], nodes: Nodes) -> "AgainstLimit":
    """It is at a packet whose frame is known: in the first second of the stretch, or else the last before it."""
    pool, bearer = verdict.pool, verdict.pool.bearers[0]
    origin = firsts[max(0, bisect_right(firsts, longest.start + 1, key=attrgetter("time")) - 1)]
    if _ENFORCERS[pool.kind, pool.direction][0] == "radio":
        node = nodes.with_role(bearer.system.radio_node, longest.start)
    else:
        node = nodes.enforcer(bearer.session, longest.start)
    return AgainstLimit(
        kind=USAGE_ABOVE_LIMIT if verdict.is_above else USAGE_AT_LIMIT,
        at=origin,
        node=node,
        bearer=bearer.session.root if len(pool.bearers) > 1 else bearer,
        severity=None if verdict.is_fault else "note",
        clause=_CLAUSES[bearer.system] if verdict.is_above else None,
        about=((verdict.period.event, (f"{_RATES[pool.kind]}_{SUFFIXES[pool.direction]}",)),),
        verdict=verdict,
        longest=longest,
    )


@dataclass(kw_only=True, eq=False)
class AgainstLimit(Fault):
    verdict: _Verdict
    longest: Stretch

    @property
    def is_at_radio(self) -> bool:
        return _ENFORCERS[self.verdict.pool.kind, self.verdict.pool.direction][0] == "radio"

    def text(self) -> str:
        if not self.verdict.is_above:
            return f"{self.evidence()}: this limit caps it, at {self.node}"
        if self.verdict.is_fault:
            return f"{self.evidence()}: {self.node} should enforce it"
        return f"{self.evidence()}: this is before {self.node}, which enforces it"

    def deed(self) -> Deed:
        pool = self.verdict.pool
        limit = "a rule's MBR" if pool.kind == "rule" else f"the {pool.name}"
        if not self.verdict.is_above:
            return Deed(f"caps the {pool.direction} at", f"{limit} of {format_rate(self.verdict.period.rate)}")
        if self.verdict.is_fault:
            return Deed("does not enforce", f"{limit} in the {pool.direction}")
        return Deed("gets", f"more {pool.direction} than {limit} allows")

    def evidence(self) -> str:
        (pool, period, stretches, is_above, witness), longest = self.verdict, self.longest
        source = f"{hop_text(period.event)}, {self.frame_of(period.event)}"
        limit = f"the {pool.name}{', ' if pool.kind == 'rule' else ' of '}{format_rate(period.rate)} ({source})"
        subject = f"the {pool.direction}"
        if len(pool.bearers) > 1:
            subject += f" of {counted(len(pool.bearers), pool.bearers[0].system.bearer_noun)} together"
        when = f"for {_seconds_text(longest.seconds)}"
        if longest.start - self.at.time >= 1:
            when += f" from {_seconds_text(longest.start - self.at.time)} after this frame"
        if len(stretches) > 1:
            when += f" (the longest of {len(stretches):,} times)"
        if not is_above:
            return f"{subject} stays at {limit} {when}"
        average = format_rate(int(float(f"{8 * longest.octets / longest.seconds:.3g}")))
        text = f"{subject} runs at {average} {when}, above {limit}"
        return f"{text}, and {witness}" if witness else text
