"""Does traffic stay above a limit, or at it? docs/traffic.md states the rule."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from operator import attrgetter
from typing import Final, NamedTuple

from dissectors.checks.places import on
from dissectors.model.findings import USAGE_ABOVE_LIMIT, USAGE_AT_LIMIT, finding
from dissectors.model.messages import Origin
from dissectors.model.values import Finding
from dissectors.model.words import counted, hop_text
from dissectors.usage.ceilings import Period
from dissectors.usage.loads import Pool, UeLoad
from dissectors.usage.series import Bin
from scapy_layers.rates import format_rate

WINDOW_SECONDS: Final = 2
TOLERANCE: Final = 0.1
BURST_SECONDS: Final = 1  # of traffic at the limit
LEAST_BURST_OCTETS: Final = 6000
AT_LIMIT_SECONDS: Final = 4
_JITTER_OCTETS: Final = 3000
_LEAST_PACKETS: Final = 5  # in a window at the limit; fewer may meet it by chance
_NEIGHBOURS: Final = 16
_VOICE: Final = (1, 65, 66)  # its codec sets its rate, and the MBR is chosen to fit

GATEWAYS: Final = {"gprs": "GGSN", "eps": "PGW", "5gs": "UPF"}
_RADIO_NODES: Final = {"gprs": "radio network", "eps": "eNodeB", "5gs": "gNB"}
_CLAUSES: Final = {"gprs": "TS 23.060 15.2", "eps": "TS 23.401 4.7.3", "5gs": "TS 23.501 5.7.1.8"}
# Who enforces each limit, and whether a packet in a tunnel has passed that node.
_ENFORCERS: Final = {
    ("MBR", "downlink"): (GATEWAYS, True),
    ("MBR", "uplink"): (_RADIO_NODES, True),
    ("APN-AMBR", "downlink"): (GATEWAYS, True),
    ("APN-AMBR", "uplink"): (GATEWAYS, False),
    ("UE-AMBR", "downlink"): (_RADIO_NODES, False),
    ("UE-AMBR", "uplink"): (_RADIO_NODES, True),
}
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
    drain, burst = rate / 8 * (1 + TOLERANCE), max(rate / 8 * BURST_SECONDS, LEAST_BURST_OCTETS)
    start, octets, most, early = 0.0, 0, 0.0, 0.0
    found: Stretch | None = None
    for each in bins:
        # What is left of a burst must not join it to a later one.
        is_drained = octets - drain * (each.start - start) <= max(0.0, most - 2 * drain * WINDOW_SECONDS - burst)
        if not octets or is_drained:
            if found:
                yield found
            start, octets, most, early, found = each.start, 0, 0.0, 0.0, None
        octets += each.octets
        end = each.start + step
        if (excess := octets - drain * (end - start)) > most:
            most = excess
            if end - start <= max(BURST_SECONDS, step):
                early = excess
            elif excess > max(burst, early + _JITTER_OCTETS) and end - start + step >= WINDOW_SECONDS:
                found = Stretch(start, end, octets)
    if found:
        yield found


def stretches_at(bins: list[Bin], step: float, rate: int) -> Iterator[Stretch]:
    """Where the average of each window is the limit."""
    window = max(WINDOW_SECONDS, step)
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
        if found.seconds >= AT_LIMIT_SECONDS and abs(8 * found.octets / found.seconds - rate) <= TOLERANCE * rate:
            yield found


class _Verdict(NamedTuple):
    pool: Pool
    period: Period
    stretches: list[Stretch]
    is_above: bool

    @property
    def is_fault(self) -> bool:
        return self.is_above and _ENFORCERS[self.pool.kind, self.pool.direction][1]


def _verdicts(pool: Pool) -> Iterator[_Verdict]:
    bins, step, row = list(pool.series), pool.series.step, pool.bearers[0].row
    is_voice = pool.kind == "MBR" and row is not None and row.qos.qci in _VOICE
    began = min(each.lane.first.time for each in pool.carried)
    for period in pool.periods:
        # A bin that a change falls into is held against neither value.
        first = 0 if period.start <= began else bisect_left(bins, period.start, key=_START)
        own = bins[first : bisect_right(bins, period.end - step, key=_START)]
        if pool.kind != "rule" and (above := list(stretches_above(own, step, period.rate))):
            yield _Verdict(pool, period, above, True)
        if not is_voice and (level := list(stretches_at(own, step, period.rate))):
            yield _Verdict(pool, period, level, False)


def _covers(told: Stretch, told_of: Pool, stretch: Stretch, pool: Pool) -> bool:
    """Whether it is the same traffic, and not that of another session at the same time."""
    is_shared = "UE-AMBR" in (told_of.kind, pool.kind) or told_of.bearers[0].session is pool.bearers[0].session
    is_same = told.end > stretch.start and told.octets >= stretch.octets * (1 - TOLERANCE)
    return told_of.kind != pool.kind and is_shared and is_same


def against_limits(load: UeLoad) -> Iterator[Finding]:
    """Traffic that meets several limits at once is told once: with the one that was broken, or else the narrowest."""
    verdicts = [verdict for pool in load.pools for verdict in _verdicts(pool)]
    told: dict[object, list[tuple[Stretch, Pool]]] = {}
    firsts: dict[Pool, list[Origin]] = {}
    for verdict in sorted(verdicts, key=lambda each: (not each.is_fault, each.pool.kind != "APN-AMBR")):
        pool, longest = verdict.pool, max(verdict.stretches, key=attrgetter("seconds"))
        if pool.kind != "MBR":
            others = told.setdefault((pool.direction, verdict.is_above), [])
            at = bisect_right(others, longest.end, key=lambda other: other[0].start)
            if any(_covers(*other, longest, pool) for other in others[max(0, at - _NEIGHBOURS) : at]):
                continue
            others.insert(at, (longest, pool))
        if pool not in firsts:
            firsts[pool] = sorted((each.lane.first for each in pool.carried), key=attrgetter("time"))
        yield _finding(verdict, longest, firsts[pool])


def _seconds_text(seconds: float) -> str:
    return f"{seconds:,.0f} s" if seconds >= 10 else f"{round(seconds, 1):g} s"


def _finding(verdict: _Verdict, longest: Stretch, firsts: list[Origin]) -> Finding:
    """It is at a packet whose frame is known: in the first second of the stretch, or else the last before it."""
    pool, period, bearer = verdict.pool, verdict.period, verdict.pool.bearers[0]
    origin = firsts[max(0, bisect_right(firsts, longest.start + 1, key=attrgetter("time")) - 1)]
    system, event = bearer.track.system, period.event
    source = f"{hop_text(event)}, frame {event.frame}{f' of {event.file}' * (event.file != origin.file)}"
    rate = format_rate(period.rate)
    limit = f"the {pool.name}{', ' if pool.kind == 'rule' else ' of '}{rate} ({source})"
    subject = f"the {pool.direction}"
    if len(pool.bearers) > 1:
        subject += f" of {counted(len(pool.bearers), 'flow' if system == '5gs' else 'bearer')} together"
        bearer = bearer.session.ue.bearers.get(bearer.session.root, bearer)
    when = f"for {_seconds_text(longest.seconds)}"
    if longest.start - origin.time >= 1:
        when += f" from {_seconds_text(longest.start - origin.time)} after this frame"
    if len(verdict.stretches) > 1:
        when += f" (the longest of {len(verdict.stretches):,} times)"
    if not verdict.is_above:
        return on(bearer, finding(USAGE_AT_LIMIT, origin, f"{subject} stays at {limit} {when}: this limit caps it"))
    nodes, has_passed = _ENFORCERS[pool.kind, pool.direction]
    node = "gateway" if bearer.track.is_inferred and nodes is GATEWAYS and system != "5gs" else nodes[system]
    average = format_rate(int(float(f"{8 * longest.octets / longest.seconds:.3g}")))
    duty = f"the {node} should enforce it" if has_passed else f"this is before the {node}, which enforces it"
    text = f"{subject} runs at {average} {when}, above {limit}: {duty}"
    return on(bearer, finding(USAGE_ABOVE_LIMIT, origin, text, _CLAUSES[system], None if has_passed else "note"))
