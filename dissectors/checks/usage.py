"""Runs the checks of a UE's traffic."""

from collections.abc import Iterator

from dissectors.checks.usage_filters import wrong_bearers
from dissectors.checks.usage_qfis import wrong_qfis
from dissectors.checks.usage_rates import against_limits
from dissectors.model.values import Finding
from dissectors.usage.loads import UeLoad


def usage_findings(load: UeLoad) -> Iterator[Finding]:
    yield from against_limits(load)
    counted = {each.lane for carried in load.counted.values() for each in carried}
    for session, seen in load.seen.items():
        yield from wrong_qfis(session, seen)
    for session in load.seen | load.older:
        if len(session.bearers) > 1 or session in load.older:
            lanes = [each for each in load.seen.get(session, ()) if each.lane in counted]
            yield from wrong_bearers(session, lanes, load.older.get(session, []))
