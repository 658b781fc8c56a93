"""N16: the QoS flows that a home SMF gives a visited one (TS 29.502 5.2.2.7 to 5.2.2.9)."""

from dataclasses import replace
from typing import Final, cast

from dissectors.model.messages import Holder, Message, Protocol, Side
from dissectors.model.steps import Answer, Reach, Release, Request, Standing, Step
from dissectors.model.systems import FIVE_GS
from dissectors.model.values import NO_QOS, Action, Qos
from dissectors.protocols.common.filters import read_qos_rules
from dissectors.protocols.sbi.causes import failure, release_cause
from dissectors.protocols.sbi.exchanges import SbiMessage
from dissectors.protocols.sbi.operations import Operation
from dissectors.protocols.sbi.pdu_sessions import PduSessions, released, unreleased
from dissectors.protocols.sbi.policy_steps import reading
from dissectors.protocols.sbi.sessions import QosFlow, Session

SBI_HOME: Final = Protocol("sbi", FIVE_GS, Side.CORE, {"N16": Holder.GATEWAY})

_TAKEN_OVER: Final = ("EXISTING_PDU_SESSION", "EXISTING_EMERGENCY_PDU_SESSION")


def read_n16(sbi: SbiMessage, sessions: PduSessions) -> list[Message]:
    values, resource, message = cast(Session, sbi.reading.values), sbi.exchange.resource, sbi.message(SBI_HOME)
    pti = sessions.of(sbi).pti or ("N16", resource.session_id)
    steps = _request(sbi, values) if sbi.http.is_request else _response(sbi, values)
    for step in steps:
        step.session = resource.session_id
        if isinstance(step, Request) and step.kind == "default":
            step.pti = pti
    message.steps += steps
    if not resource.is_identified or resource.is_replaced:
        message.keys = ()  # it is listed as an event, but belongs to no bearer that we know
    return [message]


def _flow(action: Action, flow: QosFlow, ambr: Qos) -> Request:
    step = Request(action, flow.qfi, reading(replace(flow.qos, **ambr.signalled)), "granted")
    step.filters = read_qos_rules(flow.rules) if flow.rules else ()
    return step


def _request(sbi: SbiMessage, values: Session) -> list[Step]:
    operation = sbi.reading.operation
    if operation is Operation.CREATE_PDU_SESSION and values.request not in _TAKEN_OVER:
        return [sbi.described(Request(Action.ASK, role="requested", kind="default"))]
    if values.is_released or operation is Operation.RELEASE_PDU_SESSION:
        return released(sbi, values) or [Request(Action.MENTION)]
    if values.request == "NW_REQ_PDU_SES_REL" and not sbi.is_uplink:
        return [Release(Action.RELEASE, cause=release_cause(sbi.reading.cause), reach=Reach.IF_ACCEPTED)]
    steps: list[Step] = [Request(Action.MODIFY, None, reading(values.ambr), "granted")] if values.ambr else []
    for flow in (each for each in values.flows if each.qfi is not None):
        if flow.change == "add or modify":
            steps.append(step := _flow(Action.MODIFY, flow, NO_QOS))
            step.standing = Standing.MAY_BE_NEW
        elif flow.change in ("release", "released"):
            steps.append(Release(Action.RELEASE, flow.qfi, cause=release_cause(flow.cause), reach=Reach.BEARER))
    return steps or [Request(Action.MENTION)]


def _response(sbi: SbiMessage, values: Session) -> list[Step]:
    if sbi.refusal:
        return [unreleased(sbi) or Answer(Action.REFUSE, cause=sbi.refusal)]
    flows = [each for each in values.flows if each.qfi is not None]
    is_creation, steps = sbi.reading.operation is Operation.CREATE_PDU_SESSION, []
    for flow in (each for each in flows if each.change == "set up"):
        steps.append(step := _flow(Action.CREATE if is_creation else Action.RESTORE, flow, values.ambr))
        if is_creation:
            is_default = flow.is_default or any(change.is_default for change in step.filters)
            step.kind, step.standing = "default" if is_default else "dedicated", Standing.SETTLED
            sbi.described(step)
    if steps:
        return sorted(steps, key=lambda step: cast(Request, step).kind != "default")
    failed = (each for each in flows if each.change in ("failed", "not released"))
    refusals = [Answer(Action.REFUSE, each.qfi, cause=failure(each.cause) if each.cause else None) for each in failed]
    return [*refusals, Answer(Action.ACCEPT)]
