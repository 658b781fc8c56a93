"""What Gx (TS 29.212) and N7 (TS 29.512) say alike of a session and its PCC rules."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from dissectors.model.filters import FilterChange, FilterOperation
from dissectors.model.steps import Answer, Cause, Effect, Key, Reading, Request, RuleStep, Standing, Step
from dissectors.model.values import Action
from dissectors.protocols.common.filters import Flow, read_flows


class RuleState(NamedTuple):
    """What the gateway reports of one rule."""

    alias: Key  # a PCC rule's name; anything else stands for the session, which no report removes
    is_inactive: bool
    failure: Cause | None


def session_step(reading: Reading, from_gateway: bool, opens: bool) -> Request:
    standing = Standing.SETTLED if opens else Standing.PROPOSED
    if from_gateway:
        return Request(Action.ASK, None, reading, "requested", kind="default", standing=standing)
    return Request(
        Action.CREATE if opens else Action.MODIFY, None, reading, "granted", kind="default", standing=standing
    )


def filters_of(name: str, flows: Sequence[Flow], precedence: int | None) -> tuple[FilterChange, ...]:
    """A change of a rule may give its filters a new precedence without stating them again."""
    return (read_flows(name, flows, precedence),) if flows or precedence is not None else ()


def of_rule(name: str, cause: Cause) -> Cause:
    return cause._replace(text=f"rule {name}: {cause.text}", general=cause.text)


def removal(name: str, cause: Cause | None = None) -> RuleStep:
    return RuleStep(Action.RELEASE, alias=name, cause=cause, filters=(FilterChange(FilterOperation.DELETE, name),))


def later_failures(states: Iterable[RuleState]) -> Iterator[Step]:
    """In a request of the gateway's. A rule that has failed and is still active stays as it was before its change."""
    for alias, is_inactive, failure in states:
        if is_inactive and isinstance(alias, str):
            yield removal(alias, failure)
        elif failure:
            yield Answer(Action.REFUSE, alias=alias, cause=failure, effect=Effect.UNDOES)


def outcomes(states: Iterable[RuleState], refusal: Cause | None) -> Iterator[Step]:
    """In the gateway's answer. Where it names the rules that failed, the rest is carried out."""
    is_explained = False
    for alias, is_inactive, failure in states:
        if cause := failure or (refusal if is_inactive else None):
            is_explained = True
            yield Answer(Action.REFUSE, alias=alias, cause=cause)
        if is_inactive and isinstance(alias, str):
            yield removal(alias)
    yield Answer(Action.REFUSE, cause=refusal) if refusal and not is_explained else Answer(Action.ACCEPT)
