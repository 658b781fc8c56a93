"""The limits on traffic over time, each as the node that enforces it was told."""

from bisect import bisect_right
from collections.abc import Iterator
from math import inf
from typing import Final, NamedTuple

from dissectors.model import timers
from dissectors.model.messages import Holder
from dissectors.model.qos import updated
from dissectors.model.steps import Key, RuleStep
from dissectors.model.values import NO_QOS, Action, Direction, Event, Qos
from dissectors.tracking.ledger import Held, Register, on_the_way
from dissectors.tracking.records import BearerRecord

SUFFIXES: Final[dict[Direction, str]] = {"downlink": "dl", "uplink": "ul"}
# Whose value counts, the best first.
AT_GATEWAY: Final = (Holder.GATEWAY, Holder.SERVING, Holder.RADIO, Holder.UE, Holder.POLICY)
AT_RADIO: Final = (Holder.RADIO, Holder.UE, Holder.SERVING, Holder.GATEWAY, Holder.POLICY)


class Period(NamedTuple):
    """While a limit has one value, which `event` gave it."""

    start: float
    end: float
    rate: int
    event: Event


def _best(holdings: list[Held[Qos]], key: str, order: tuple[Holder, ...]) -> Held[Qos] | None:
    """A higher value on another interface counts too if it is much newer: the capture may have lost the best one."""
    given = [held for held in holdings if isinstance(getattr(held.value, key), int) and held.entry.holder in order]
    if len(given) < 2:
        return given[0] if given else None
    best = min(given, key=lambda held: (order.index(held.entry.holder), -held.serial))
    since = best.entry.event.time + timers.SETTLE
    newer = [held for held in given if held.entry.event.time > since and held.entry.holder is not Holder.POLICY]
    return max((best, *newer), key=lambda held: getattr(held.value, key))


def _changes(
    register: Register[Qos], bearer: BearerRecord, key: str, order: tuple[Holder, ...]
) -> Iterator[tuple[Event, int]]:
    for step in (held for held in register.signalled if held.is_in_force):
        best = _best(on_the_way(register, bearer.system, step.serial), key, order)
        if best is None and bearer.is_inferred:
            best = _best(register.at(step.serial), key, (Holder.USER_PLANE,))
        yield step.entry.event, getattr(best.value, key) if best else 0


def _change(periods: list[Period], event: Event, rate: int) -> None:
    if not periods:
        periods.append(Period(event.time, inf, rate, event))
    elif rate != periods[-1].rate:
        start = max(event.time, periods[-1].start)
        periods[-1:] = periods[-1]._replace(end=start), Period(start, inf, rate, event)


def _limiting(periods: list[Period]) -> list[Period]:
    """A rate of 0 is no limit: nodes send it for one that does not apply."""
    return [period for period in periods if period.rate and period.end > period.start]


def periods_of(register: Register[Qos], bearer: BearerRecord, key: str, order: tuple[Holder, ...]) -> list[Period]:
    """Of the rate `key`."""
    periods: list[Period] = []
    for event, rate in _changes(register, bearer, key, order):
        _change(periods, event, rate)
    return _limiting(periods)


def rule_periods(bearer: BearerRecord, key: str) -> dict[Key, list[Period]]:
    """Of the rate `key` in each rule of the policy on a bearer."""
    found: dict[Key, list[Period]] = {}
    held: dict[Key, Qos] = {}
    for entry in bearer.history if bearer.bindings else ():
        step, event = entry.step, entry.event
        if not isinstance(step, RuleStep) or entry.holder is not Holder.POLICY or entry.outcome == "refused":
            continue
        before = held.get(step.alias, NO_QOS)
        qos = held[step.alias] = (
            NO_QOS if step.action is Action.RELEASE else updated(before, step.reading.effective, ())
        )
        rate = getattr(qos, key) or 0
        if isinstance(rate, int) and (step.alias in found or rate):
            _change(found.setdefault(step.alias, []), event, rate)
    return {rule: _limiting(periods) for rule, periods in found.items()}


def within(periods: list[Period], start: float, end: float) -> list[Period]:
    first = bisect_right(periods, start, key=lambda period: period.end)
    return periods[first : bisect_right(periods, end, key=lambda period: period.start)]
