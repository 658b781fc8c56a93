"""Runs the walker with a meter, in batches or without them."""

from contextlib import ExitStack
from typing import NamedTuple
from unittest.mock import patch

from dissectors.analysis import walk
from dissectors.capture import window
from dissectors.capture.user_plane import sieve
from dissectors.model import limits
from dissectors.model.options import Options
from dissectors.protocols.walker import Walker
from dissectors.usage.meter import Meter


class Metered(NamedTuple):
    traffic: object
    findings: list
    summary: object
    last_time: float

    @property
    def lanes(self):
        return list(self.traffic.lanes())


def metered(*sources, batches=False, cuts=lambda message: (), buffer=2**17, engine="native", **bounds):
    """`cuts` names the tunnel ends to cut at a message, and `bounds` replace limits."""
    findings = []
    meter = Meter(findings.append)

    def take(message):
        for end in cuts(message):
            meter.begin_interval(*end, message.origin.time)

    with ExitStack() as stack:
        stack.enter_context(patch.object(Meter, "wants_batches", lambda *_: batches))
        stack.enter_context(patch("dissectors.capture.user_plane.batches._FEWEST_FRAMES", 1))
        stack.enter_context(patch.object(window, "_CHUNK_OCTETS", buffer))
        stack.enter_context(patch.object(sieve, "_BATCH_OCTETS", buffer))
        for name, value in bounds.items():
            stack.enter_context(patch.object(limits, name, value))
        walker = Walker(Options(engine=engine), take, findings.append, meter)
        walk(walker, sources, is_live=True)  # a run of packets stays in the order in which it is stored
        return Metered(meter.finish(), findings, walker.finish(), walker.last_time)


def details(lane):
    return lane.series.step, list(lane.series), list(lane.flows())


def everything(result):
    lanes = [
        (lane.hop, lane.since, lane.echo_of, lane.first, lane.last_time, lane.packets, lane.octets, *details(lane))
        for lane in result.lanes
    ]
    findings = [(each.code, each.frame, each.text) for each in result.findings]
    return lanes, result.traffic.notices, findings, result.summary.frames, result.summary.other, result.last_time


def both_ways(*sources, **options):
    plain = metered(*sources, **options)
    assert everything(metered(*sources, batches=True, **options)) == everything(plain)
    return plain
