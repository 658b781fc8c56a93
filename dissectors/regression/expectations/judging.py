"""Holds the bearers and findings of a report against expectations."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from dissectors.model.values import Bearer, Finding
from dissectors.model.words import counted, id_text
from dissectors.output.report import Report
from dissectors.output.verdicts import Failure, Verdict
from dissectors.regression.expectations.conditions import (
    ABSENT,
    PRESENT,
    Condition,
    Conditions,
    Member,
    Path,
    conditions_text,
    is_absent,
    key_text,
    value_at,
)
from dissectors.regression.expectations.rules import Expectation

Values = dict[str, Any]


class _Miss(NamedTuple):
    path: Path
    value: Any
    text: str
    item: Values | None = None  # of a list, where the miss is inside one


def _member_misses(member: Member, items: list[Values], whole: Values) -> Iterator[_Miss]:
    """Those of the item that comes nearest, which is the one that the tester will have meant."""
    met = [[not any(_misses((each,), item, whole)) for each in member.conditions] for item in items]
    nearest = max(range(len(items)), key=lambda index: (met[index][0], sum(met[index])), default=None)
    if nearest is not None and met[nearest][0]:
        for miss in _misses(member.conditions, items[nearest], whole):
            yield _Miss(member.path, None, f"{key_text(member.path)}: {miss.text}", items[nearest])
    else:
        yield _Miss(member.path, None, f"{key_text(member.path)} has none with {conditions_text(member.conditions)}")


def _misses(conditions: Conditions, values: Values, whole: Values) -> Iterator[_Miss]:
    """`values` are the `whole` bearer or finding, or an item in one of its lists."""
    for each in conditions:
        value = value_at(values, each.path)
        if isinstance(each, Member):
            yield from _member_misses(each, value or [], whole)
        elif not each.holds(value, whole):
            yield _Miss(
                each.path, value, f"{key_text(each.path)} is {_shown(each, value)}, expected {each.text(whole)}"
            )


def _shown(condition: Condition, value: Any) -> str:
    return ABSENT if is_absent(value) else condition.kind.show(value) if condition.kind else PRESENT


def _place(miss: _Miss, values: Values) -> Values:
    """The message that gave the value; for what no single message gives, the bearer's first."""
    key, history = miss.path[0], values["history"]
    if miss.item and "frame" in miss.item:
        return miss.item
    if key in ("state", "end"):
        return values["end"] or history[-1]  # type: ignore[no-any-return]
    if key == "views" and miss.path[1:]:
        events, inner = [event for event in history if event["protocol"] == miss.path[1]], miss.path[2:]
    elif key in ("qos", "requested", "subscribed"):
        role = "granted" if key == "qos" else key
        events, inner = [event for event in history if event["role"] == role] or history, miss.path[1:]
    else:
        events, inner = [], ()
    saying = (event for event in reversed(events) if event["qos"] and value_at(event["qos"], inner) == miss.value)
    return next(saying, history[0])  # type: ignore[no-any-return]


def _failure(bearer: Bearer, place: Values, text: str) -> Failure:
    name = f"bearer {id_text(bearer)}" if bearer.id is not None else "a bearer with no id"
    return Failure(text, bearer.subscriber, name + f" ({bearer.apn})" * bool(bearer.apn), place["file"], place["frame"])


def _count_failures(rule: Expectation, matching: list[tuple[Bearer, Values]]) -> Iterator[Failure]:
    which = f" with {conditions_text(rule.where)}" * bool(rule.where)
    if not matching:
        yield Failure(f"there is no bearer{which}")
    else:
        bearer, values = matching[-1]
        text = f"it makes {counted(len(matching), 'bearer')}{which}, expected {rule.number.text()}"
        yield _failure(bearer, values["history"][0], text)


def _judge_bearers(rule: Expectation, bearers: list[tuple[Bearer, Values]]) -> Verdict:
    matching = [(bearer, values) for bearer, values in bearers if not any(_misses(rule.where, values, values))]
    failures = [] if rule.number.holds(len(matching)) else list(_count_failures(rule, matching))
    for bearer, values in matching:
        failures += (_failure(bearer, _place(miss, values), miss.text) for miss in _misses(rule.expect, values, values))
    return Verdict(rule.name, len(matching), failures)


def _of_finding(found: Finding, text: str) -> Failure:
    name = None if found.id is None else f"bearer {id_text(found.bearer) if found.bearer else found.id}"
    return Failure(text, found.subscriber, name, found.file, found.frame)


def _judge_findings(rule: Expectation, findings: list[tuple[Finding, Values]]) -> Verdict:
    matching = [(found, values) for found, values in findings if not any(_misses(rule.where, values, values))]
    failures = []
    if not rule.number.holds(len(matching)):
        which = f" with {conditions_text(rule.where)}" * bool(rule.where)
        failures.append(Failure(f"{counted(len(matching), 'finding')}{which}, expected {rule.number.text()}"))
        failures += (_of_finding(found, f"{found.severity} {found.code}: {found.text}") for found, _ in matching)
    for found, values in matching:
        failures += (_of_finding(found, f"{found.code}: {miss.text}") for miss in _misses(rule.expect, values, values))
    return Verdict(rule.name, 0, failures, findings=len(matching))


def judge(rules: Sequence[Expectation], report: Report) -> list[Verdict]:
    if not rules or not report.summary.messages:  # or `count = 0` would pass on the wrong file
        return [Verdict(rule.name, 0, [Failure("no signalling message was read")]) for rule in rules]
    bearers = [(bearer, bearer.to_dict()) for bearer in report.bearers]
    findings = [(found, found.to_dict()) for found in report.findings]
    return [
        _judge_bearers(rule, bearers) if rule.subject == "bearer" else _judge_findings(rule, findings) for rule in rules
    ]
