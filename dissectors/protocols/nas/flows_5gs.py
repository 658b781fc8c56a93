"""The QoS flows in a 5GSM message: from their descriptions, their QoS rules and their mapped EPS bearers."""

from dataclasses import replace
from typing import Final

from dissectors.model.filters import FilterChange, FilterOperation
from dissectors.model.findings import MESSAGE_MALFORMED, finding
from dissectors.model.steps import NO_READING, Reach, Reading, Release, Request, Standing, Step, rule_alias
from dissectors.model.values import Action
from dissectors.protocols.common.filters import read_qos_rules
from dissectors.protocols.common.readings import in_sequence, read_ies
from dissectors.protocols.nas.base import Plain
from dissectors.protocols.nas.interworking import mapped_bearers, mapped_id, with_mapped_eps
from scapy_layers.findings import MalformedError
from scapy_layers.ies.fivegs import SessionAmbr
from scapy_layers.nas import flows
from scapy_layers.nas.flows import QosFlowDescription
from scapy_layers.rates import BEARER_RATES

_OPERATIONS: Final = {flows.CREATE: Action.CREATE, flows.DELETE: Action.RELEASE, flows.MODIFY: Action.MODIFY}
_REPLACES: Final = 0x40  # the E bit of a modification


def _descriptions(plain: Plain) -> list[bytes]:
    found, message = [], plain.message
    try:
        for octets in QosFlowDescription.split(plain.ies.get("flow_descriptions", b"")):
            found.append(octets)
    except MalformedError as error:
        message.findings.append(
            finding(MESSAGE_MALFORMED, message.origin, f"{message.name}: {error}", "TS 24.501 9.11.4")
        )
    return found


def _rules_by_flow(plain: Plain) -> dict[int | None, tuple[FilterChange, ...]]:
    rules: dict[int | None, tuple[FilterChange, ...]] = {}
    for change in read_qos_rules(plain.ies["qos_rules"]) if "qos_rules" in plain.ies else ():
        qfi = None if change.operation is FilterOperation.DELETE else change.qfi
        rules[qfi] = (*rules.get(qfi, ()), change)
    return rules


def _contexts(plain: Plain) -> bytes:
    return plain.ies.get("mapped_contexts") or plain.ies.get("early_mapped_contexts", b"")


def _flow(plain: Plain, action: Action, qfi: int | None, description: bytes | None, with_ambr: bool) -> Request:
    ambr = plain.ies.get("session_ambr") if with_ambr else None
    step = Request(action, qfi, read_ies(plain.sender, (QosFlowDescription, description), (SessionAmbr, ambr)))
    if description:
        if action is Action.MODIFY:
            step.reading = replace(step.reading, voids=BEARER_RATES if description[2] & _REPLACES else ())
        if ebi := mapped_id(description):
            step.alias = "mapped", plain.octets[1], ebi
            step.reading = with_mapped_eps(step.reading, ebi, _contexts(plain))
    return step


def established_flows(plain: Plain) -> list[Request]:
    """The default flow comes first."""
    described, rules = {octets[0] & 63: octets for octets in _descriptions(plain)}, _rules_by_flow(plain)
    has_default = any(change.is_default for changes in rules.values() for change in changes)
    steps = []
    for qfi in dict.fromkeys([*(each for each in rules if each is not None), *described]):
        step = _flow(plain, Action.CREATE, qfi, described.get(qfi), with_ambr=True)
        step.filters = rules.get(qfi, ())
        if has_default:
            step.kind = "default" if any(change.is_default for change in step.filters) else "dedicated"
        steps.append(step)
    steps = sorted(steps, key=lambda step: step.kind != "default") or [
        _flow(plain, Action.CREATE, None, None, with_ambr=True)
    ]
    steps[0].filters += rules.get(None, ())
    return steps


def changed_flows(plain: Plain) -> list[Step]:
    """6.3.2.3: the operations apply in order."""
    operations = [(_OPERATIONS[each[1] >> 5], each) for each in _descriptions(plain) if each[1] >> 5 in _OPERATIONS]
    # A new flow may be refused by itself, and the session's AMBR stands all the same.
    has_ambr_apart = {action for action, _ in operations} != {Action.MODIFY}
    steps: list[Step] = (
        [_flow(plain, Action.MODIFY, None, None, True)] if has_ambr_apart and "session_ambr" in plain.ies else []
    )
    latest: dict[int | None, Request] = {}
    for action, octets in operations:
        qfi = octets[0] & 63
        if action is Action.RELEASE:
            steps.append(Release(Action.RELEASE, qfi, reach=Reach.BEARER))
            latest.pop(qfi, None)
            continue
        step = _flow(plain, action, qfi, octets, not has_ambr_apart)
        if action is Action.MODIFY and qfi in latest:
            latest[qfi].reading = in_sequence(latest[qfi].reading, step.reading)
        else:
            step.kind = "dedicated" if action is Action.CREATE else None
            steps.append(step)
            latest[qfi] = step
    return [*steps, *_rules_alone(plain, latest), *_contexts_alone(plain, latest)]


def _rules_alone(plain: Plain, described: dict[int | None, Request]) -> list[Step]:
    """Gives each described flow its rules. A rule for another QFI may make a flow by itself (6.2.5.1.1.4)."""
    steps: list[Step] = []
    for qfi, changes in _rules_by_flow(plain).items():
        if qfi in described:
            described[qfi].filters = changes
        elif qfi:
            steps.append(Request(Action.MODIFY, qfi, filters=changes, standing=Standing.MAY_BE_NEW))
        else:
            steps += [
                Request(Action.MODIFY, alias=rule_alias(plain.octets[1], each.group), filters=(each,))
                for each in changes
            ]
    return steps


def _contexts_alone(plain: Plain, described: dict[int | None, Request]) -> list[Step]:
    contexts, taken = _contexts(plain), {step.alias for step in described.values()}
    aliases = {ebi: ("mapped", plain.octets[1], ebi) for ebi in mapped_bearers(contexts)}
    readings: dict[int, Reading] = {
        ebi: with_mapped_eps(NO_READING, ebi, contexts) for ebi in aliases if aliases[ebi] not in taken
    }
    return [
        Request(Action.MODIFY, None, reading, alias=aliases[ebi])
        for ebi, reading in readings.items()
        if reading is not NO_READING
    ]
