"""The steps of the subscription (N10, Nudr), the policy (N15, N7) and an application (N5)."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Final, cast

from dissectors.model import limits
from dissectors.model.limits import LimitError
from dissectors.model.messages import Holder, Message, Protocol, Side
from dissectors.model.steps import (
    NO_READING,
    Answer,
    Cause,
    Nature,
    Notice,
    Reading,
    Release,
    Request,
    RuleStep,
    Step,
)
from dissectors.model.systems import FIVE_GS
from dissectors.model.values import NO_QOS, Action, Qos
from dissectors.protocols.common.readings import reading_of, rule_reading
from dissectors.protocols.policy import pcc
from dissectors.protocols.sbi.causes import failure, printable, release_cause
from dissectors.protocols.sbi.exchanges import CALLBACKS, SbiMessage
from dissectors.protocols.sbi.operations import Operation
from dissectors.protocols.sbi.policies import AmPolicy, AppSession, PccRule, QosDecision, SmPolicy
from dissectors.protocols.sbi.resources import Decisions
from dissectors.protocols.sbi.subscriptions import Subscription
from scapy_layers.findings import IeFinding
from scapy_layers.qci import FIVE_QI_TYPES, policy_findings
from scapy_layers.rates import Sender

_HOLDERS: Final[dict[str | None, Holder]] = {
    "N10": Holder.SUBSCRIPTION,
    "Nudr": Holder.SUBSCRIPTION,
    "N5": Holder.APPLICATION,
}
SBI_POLICY: Final = Protocol("sbi", FIVE_GS, Side.POLICY, _HOLDERS)

_SESSION_RULE: Final = ("session rule",)  # as an alias, by which a report refuses it alone
_NOT_GUARANTEED: Final = Cause("the radio side cannot fulfil its guaranteed bit rate", Nature.FAULT)
_NO_RULE: Final = PccRule(None, None, ())


def _findings(qos: Qos) -> tuple[IeFinding, ...]:
    return tuple(policy_findings(qos.signalled, Sender.NETWORK, "TS 23.501 5.7.4", FIVE_QI_TYPES))


@lru_cache(maxsize=limits.CACHED_READINGS)
def reading(qos: Qos, is_heeded: bool = True) -> Reading:
    return reading_of(qos.to_dict(), qos.to_dict() if is_heeded else {}, _findings(qos)) if qos else NO_READING


@lru_cache(maxsize=limits.CACHED_READINGS)
def _rule_reading(qos: Qos) -> Reading:
    return rule_reading(qos.to_dict(), qos.to_dict(), _findings(qos)) if qos else NO_READING


def _outcome(sbi: SbiMessage) -> list[Step]:
    if sbi.http.is_request:
        return []
    return [Answer(Action.REFUSE, cause=sbi.refusal) if sbi.refusal else Answer(Action.ACCEPT)]


def _message(sbi: SbiMessage, steps: list[Step]) -> list[Message]:
    message = sbi.message(SBI_POLICY)
    message.steps += steps or [Request(Action.MENTION, cause=release_cause(sbi.reading.cause))]
    return [message]


def read_subscription(sbi: SbiMessage) -> list[Message]:
    values, steps = cast(Subscription, sbi.reading.values), _outcome(sbi)
    if sbi.refusal and sbi.exchange.interface == "Nudr":  # the UDM may do without: what it then says is on N10
        steps = [Answer(Action.REFUSE, cause=sbi.refusal._replace(nature=Nature.DIVERSION))]
    for dnn, qos, slice in dict.fromkeys(each for each in values.profiles if each.qos):
        whole = Qos(**qos.signalled, **values.ue_ambr.signalled)
        steps.append(Request(Action.MENTION, None, reading(whole), "subscribed", apn=printable(dnn), slice=slice))
    if values.ue_ambr and not any(each.qos for each in values.profiles):
        steps.append(Request(Action.MENTION, None, reading(values.ue_ambr), "subscribed"))
    return _message(sbi, steps)


def read_n15(sbi: SbiMessage) -> list[Message]:
    operation, ambr, steps = sbi.reading.operation, cast(AmPolicy, sbi.reading.values).ue_ambr, _outcome(sbi)
    if operation is Operation.DELETE_AM_POLICY and sbi.http.is_request:
        steps.append(Release(Action.RELEASE))
    elif ambr and sbi.is_uplink:
        steps.append(Request(Action.ASK, None, reading(ambr), "requested"))
    elif ambr:
        steps.append(
            Request(
                Action.CREATE if operation is Operation.CREATE_AM_POLICY else Action.MODIFY,
                None,
                reading(ambr),
                "granted",
            )
        )
    messages = _message(sbi, steps)
    if isinstance(first := messages[0].steps[0], Request):
        first.is_for_ue = True
    return messages


def read_n5(sbi: SbiMessage) -> list[Message]:
    operation, steps = sbi.reading.operation, _outcome(sbi)
    if sbi.http.is_request and operation is Operation.DELETE_APP_SESSION:
        steps.append(Release(Action.RELEASE))
    elif sbi.http.is_request and operation not in CALLBACKS:
        steps.append(Request(Action.MENTION, apn=sbi.dnn, addresses=sbi.addresses))
        for number, medium in cast(AppSession, sbi.reading.values).media.items():
            alias = f"medium {printable(number)}"
            if medium is None or medium.status == "REMOVED":
                steps.append(RuleStep(Action.RELEASE, alias=alias))
            elif medium.qos:
                steps.append(RuleStep(Action.ASK, None, reading(medium.qos), "requested", alias=alias))
    return _message(sbi, steps)


def read_n7(sbi: SbiMessage) -> list[Message]:
    operation, policy, exchange = sbi.reading.operation, cast(SmPolicy, sbi.reading.values), sbi.exchange
    if operation is Operation.TERMINATE_SM_POLICY:
        return _message(sbi, _outcome(sbi))
    if operation is Operation.DELETE_SM_POLICY:
        return _message(sbi, _outcome(sbi) or [Release(Action.RELEASE)])
    if sbi.is_uplink:
        if sbi.http.is_request:
            steps = list(_reports(sbi, policy))
        else:
            steps = list(pcc.outcomes(_rule_states(policy), sbi.refusal))  # TS 29.512 4.2.3.16
            if steps[-1].action is Action.REFUSE:
                exchange.resource.decisions = exchange.before
        exchange.resource.decisions = _less_inactive(exchange.resource.decisions, policy)
        return _message(sbi, steps)
    exchange.before = exchange.resource.decisions
    return _message(sbi, _outcome(sbi) + ([] if sbi.refusal else list(_decisions(sbi, policy))))


def _session(sbi: SbiMessage, given: Reading) -> Request:
    step = pcc.session_step(given, sbi.is_uplink, opens=sbi.reading.operation is Operation.CREATE_SM_POLICY)
    step.session, step.alias = sbi.exchange.resource.session_id, _SESSION_RULE
    return sbi.described(step)


def _rule_states(policy: SmPolicy) -> Iterator[pcc.RuleState]:
    for report in policy.reports:
        for rule in report.rules:
            cause = pcc.of_rule(printable(rule), failure(report.failure)) if report.failure else None
            alias = _SESSION_RULE if report.is_session_rule else printable(rule)
            yield pcc.RuleState(alias, report.status == "INACTIVE", cause)


def _reports(sbi: SbiMessage, policy: SmPolicy) -> Iterator[Step]:
    """Of the SMF, when it creates or updates the policy (TS 29.512 4.2.4)."""
    yield _session(sbi, reading(policy.subscribed))
    yield from pcc.later_failures(_rule_states(policy))
    for report in policy.reports:
        if report.is_session_rule and report.status == "INACTIVE" and not report.failure:
            yield from (pcc.removal(printable(f"{rule} of the session")) for rule in report.rules)
    yield from (Notice(Action.MENTION, alias=printable(rule), cause=_NOT_GUARANTEED) for rule in policy.not_guaranteed)
    yield from (Notice(Action.MENTION, alias=printable(rule)) for rule in policy.guaranteed)


def _less_inactive(held: Decisions | None, policy: SmPolicy) -> Decisions | None:
    """A rule that the SMF has dropped does not come back with a change of the QoS decision that it had."""
    reports = (each for each in policy.reports if each.status == "INACTIVE" and not each.is_session_rule)
    gone = {rule for report in reports for rule in report.rules}
    if held is None or not gone:
        return held
    return replace(held, rules={name: rule for name, rule in held.rules.items() if name not in gone})


def _applied(held: Decisions, policy: SmPolicy) -> Decisions:
    """4.2.6.1: null removes an entry, and a changed one has only what changes."""
    rules, qos = dict(held.rules), dict(held.qos)
    for name, decision in policy.qos.items():
        old = qos.pop(name, None) or QosDecision(NO_QOS, None)
        if decision:
            is_default = old.is_on_default_flow if decision.is_on_default_flow is None else decision.is_on_default_flow
            changes = {**dict.fromkeys(decision.removed), **decision.qos.signalled}
            qos[name] = QosDecision(replace(old.qos, **changes), is_default)
    for name, rule in policy.rules.items():
        before = rules.pop(name, _NO_RULE)
        if rule:
            precedence = before.precedence if rule.precedence is None else rule.precedence
            is_conditional = rule.is_conditional or before.is_conditional
            rules[name] = PccRule(precedence, rule.qos_id or before.qos_id, (), is_conditional)
    if max(len(rules), len(qos)) > limits.RULES_PER_POLICY:
        raise LimitError(f"a policy has more than {limits.RULES_PER_POLICY} rules, so this decision is not read")
    kept = (name for name in held.conditional if policy.session_rules.get(name, NO_QOS) is not None)
    return Decisions(rules, qos, frozenset([*kept, *policy.conditional][: limits.RULES_PER_POLICY]))


def _decisions(sbi: SbiMessage, policy: SmPolicy) -> Iterator[Step]:
    """Of the PCF. The capture does not show when the condition of a rule is met."""
    resource = sbi.exchange.resource
    held = resource.decisions = _applied(resource.decisions or Decisions(), policy)
    given = [reading(qos, name not in held.conditional) for name, qos in policy.session_rules.items() if qos]
    for each in given or [NO_READING]:
        yield _session(sbi, each)
    yield from (pcc.removal(printable(name)) for name, rule in policy.rules.items() if rule is None)
    for name, rule in held.rules.items():
        if name in policy.rules or policy.qos.get(rule.qos_id or ""):
            yield _rule(printable(name), rule, policy.rules.get(name), held.qos.get(rule.qos_id or ""))
    used = {rule.qos_id for rule in held.rules.values()}
    for name, decision in policy.qos.items():
        if decision and name not in used:  # for a later rule, or for one that is older than the capture
            yield RuleStep(Action.MENTION, None, reading(decision.qos), "granted", alias=("QoS decision", name))


def _rule(name: str, rule: PccRule, change: PccRule | None, decision: QosDecision | None) -> RuleStep:
    step = RuleStep(Action.MODIFY, role="granted", alias=name)
    if decision:
        step.reading = reading(decision.qos, False) if decision.is_on_default_flow else _rule_reading(decision.qos)
    flows = change.flows if change else ()
    if change and (flows or change.precedence is not None):
        step.filters = pcc.filters_of(name, flows, rule.precedence)
    is_predefined = rule == _NO_RULE and not flows
    step.is_opaque = rule.is_conditional or is_predefined or (rule.qos_id is not None and decision is None)
    return step
