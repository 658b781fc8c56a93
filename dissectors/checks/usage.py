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
        if len(session.bearers) > 1:
            yield from wrong_bearers(session, [each for each in seen if each.lane in counted])
