"""The policy on Gx (TS 29.212)."""

from collections.abc import Iterator
from typing import Any, Final

from dissectors.model.steps import Answer, Cause, Effect, Nature, Release, Request, RuleStep, Step
from dissectors.model.values import Action
from dissectors.protocols.common.filters import DIRECTIONS, Flow
from dissectors.protocols.common.readings import reading_of, rule_reading
from dissectors.protocols.policy import pcc
from dissectors.protocols.policy.avps import CALLED_STATION_ID, Avps, qos_in, text_of, ue_addresses, without
from dissectors.protocols.policy.results import RULE_FAILURES
from scapy_layers.findings import IeFinding
from scapy_layers.rates import Sender

CC_REQUEST_TYPE: Final = 416
FLOW_DESCRIPTION: Final = 507
RULE_INSTALL: Final = 1001
RULE_REMOVE: Final = 1002
RULE_DEFINITION: Final = 1003
RULE_BASE_NAME: Final = 1004
RULE_NAME: Final = 1005
EVENT_TRIGGER: Final = 1006
PRECEDENCE: Final = 1010
TOS: Final = 1014
QOS_INFORMATION: Final = 1016
RULE_REPORT: Final = 1018
RULE_STATUS: Final = 1019
IP_CAN_TYPE: Final = 1027
RULE_FAILURE: Final = 1031
RAT_TYPE: Final = 1032
RULE_ACTIVATION_TIME: Final = 1043
DEFAULT_BEARER_QOS: Final = 1049
SPI: Final = 1056
FLOW_LABEL: Final = 1057
FLOW_INFORMATION: Final = 1058
FLOW_DIRECTION: Final = 1080
CONDITIONAL_AMBR: Final = 2818

TERMINATION: Final = 3
ACCESS_AVPS: Final = (RAT_TYPE, IP_CAN_TYPE)
_INITIAL: Final = 1
_INACTIVE: Final = 1
_FAILED_CHANGES: Final = {  # 5.3.7
    29: Cause("the APN-AMBR could not be changed (event trigger 29)", Nature.FAULT),
    34: Cause("the default bearer's QoS could not be changed (event trigger 34)", Nature.FAULT),
}

Access = dict[int, bytes]  # the UE's RAT type and IP-CAN type, as far as the gateway has reported them


def _names(group: Avps) -> list[str]:
    return [text_of(name) for code in (RULE_NAME, RULE_BASE_NAME) for name in group.get(code, ())]


def _rule_states(avps: Avps) -> Iterator[pcc.RuleState]:
    """4.5.12."""
    for report in avps.groups(RULE_REPORT):
        code = report.number(RULE_FAILURE)
        cause = None if code is None else RULE_FAILURES[code]
        for name in _names(report):
            failure = cause and pcc.of_rule(name, cause)
            yield pcc.RuleState(name, report.number(RULE_STATUS) == _INACTIVE, failure)


def _conditional_ambr(group: Avps, access: Access, found: list[IeFinding]) -> dict[str, Any] | None:
    """4.5.5.7: that of the first condition that the UE's access meets. None if the capture does not show the access."""
    for condition in group.groups(CONDITIONAL_AMBR):
        asked = [code for code in ACCESS_AVPS if code in condition]
        if any(code not in access for code in asked):
            return None
        if all(access[code] in condition[code] for code in asked):
            return qos_in(condition, found)
    return {}


def _session(avps: Avps, from_gateway: bool, access: Access) -> Request:
    opens = avps.number(CC_REQUEST_TYPE) == _INITIAL
    qos: dict[str, Any] = {}
    conditional: dict[str, Any] | None = {}
    found: list[IeFinding] = []
    for group in avps.groups(QOS_INFORMATION, DEFAULT_BEARER_QOS):
        qos |= qos_in(group, found, Sender.UE if from_gateway else Sender.NETWORK)
        conditional = _conditional_ambr(group, access, found) if CONDITIONAL_AMBR in group else conditional
    heeded = without(qos, "mbr", "gbr", "ambr") if conditional is None else without(qos, "mbr", "gbr") | conditional
    step = pcc.session_step(reading_of(qos, heeded, found), from_gateway, opens)
    step.apn, step.addresses = avps.text(CALLED_STATION_ID), ue_addresses(avps)
    return step


def _flows(rule: Avps) -> Iterator[Flow]:
    for each in rule.groups(FLOW_INFORMATION):
        direction = DIRECTIONS.get(each.number(FLOW_DIRECTION) or -1)
        yield Flow(each.text(FLOW_DESCRIPTION), direction, each.number(TOS), each.number(SPI), each.number(FLOW_LABEL))
    yield from (Flow(text_of(each)) for each in rule.get(FLOW_DESCRIPTION, ()))  # before release 8


def _installs(install: Avps) -> Iterator[Step]:
    yield from (RuleStep(Action.MODIFY, alias=name, is_opaque=True) for name in _names(install))
    for rule in install.groups(RULE_DEFINITION):
        found: list[IeFinding] = []
        qos, name = qos_in(rule.group(QOS_INFORMATION), found), rule.text(RULE_NAME) or ""
        step = RuleStep(Action.MODIFY, None, rule_reading(qos, without(qos, "ambr"), found), "granted", alias=name)
        step.is_opaque = RULE_ACTIVATION_TIME in install
        step.filters = pcc.filters_of(name, list(_flows(rule)), rule.number(PRECEDENCE))
        yield step


def decisions(avps: Avps, access: Access) -> Iterator[Step]:
    """Of the PCRF: in a Credit-Control Answer or a Re-Auth Request."""
    yield _session(avps, False, access)
    yield from (pcc.removal(name) for group in avps.groups(RULE_REMOVE) for name in _names(group))
    for install in avps.groups(RULE_INSTALL):
        yield from _installs(install)


def reports(avps: Avps, access: Access) -> Iterator[Step]:
    """Of the gateway, in a Credit-Control Request."""
    yield _session(avps, True, access)
    yield from pcc.later_failures(_rule_states(avps))
    for trigger in map(int.from_bytes, avps.get(EVENT_TRIGGER, ())):
        if trigger in _FAILED_CHANGES:
            yield Answer(Action.REFUSE, cause=_FAILED_CHANGES[trigger], effect=Effect.UNDOES)
    if avps.number(CC_REQUEST_TYPE) == TERMINATION:
        yield Release(Action.RELEASE)


def outcomes(avps: Avps, failure: Cause | None) -> Iterator[Step]:
    """Of the gateway, in a Re-Auth Answer."""
    return pcc.outcomes(_rule_states(avps), failure)
