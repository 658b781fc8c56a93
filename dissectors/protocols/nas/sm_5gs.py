"""5GS session management (TS 24.501 clause 6): what each message does to the QoS flows of a PDU session."""

from typing import Final

from dissectors.model.findings import MESSAGE_MALFORMED, finding
from dissectors.model.messages import Key, Step
from dissectors.model.names import ACCEPT, ASK, CREATE, MODIFY, REFUSE, RELEASE
from dissectors.model.values import Action
from dissectors.protocols.common.addresses import pdn_address
from dissectors.protocols.common.causes import cause_text
from dissectors.protocols.common.readings import read_ies
from dissectors.protocols.nas.base import Plain
from dissectors.protocols.nas.connection import Connection
from dissectors.protocols.nas.interworking import with_mapped_eps
from scapy_layers.findings import MalformedError
from scapy_layers.identities import decode_apn
from scapy_layers.ies.fivegs import SessionAmbr
from scapy_layers.nas import flows
from scapy_layers.nas.causes import SM_5GS_CAUSES
from scapy_layers.nas.flows import QosFlowDescription
from scapy_layers.nas.rules import created_flows
from scapy_layers.rates import Sender

ESTABLISHMENT_ACCEPT: Final = 0xC2
_ESTABLISHMENT_REQUEST: Final = 0xC1
_MODIFICATION_REQUEST: Final = 0xC9
_MODIFICATION_COMMAND: Final = 0xCB
_RELEASE_COMMAND: Final = 0xD3
_REJECTS_OF_THE_UES_REQUESTS: Final = (0xC3, 0xCA, 0xD2)
_ANSWERS: Final = {
    0xCC: (ACCEPT, _MODIFICATION_COMMAND),
    0xCD: (REFUSE, _MODIFICATION_COMMAND),
    0xD4: (ACCEPT, _RELEASE_COMMAND),
}
_OPERATIONS: Final = {flows.CREATE: CREATE, flows.DELETE: RELEASE, flows.MODIFY: MODIFY}


def ue_transaction(octets: bytes) -> Key:
    return "5gsm", octets[1], octets[2]


def read(plain: Plain, connection: Connection) -> None:
    message, octets, kind, ies, sender = plain
    session = octets[1]
    # Some UEs ask for a session with no PTI.
    pti = octets[2] or (("session", session) if kind in (_ESTABLISHMENT_REQUEST, ESTABLISHMENT_ACCEPT) else None)
    cause = cause_text(SM_5GS_CAUSES, ies["cause"][0]) if "cause" in ies else None
    steps = message.steps
    if kind == _ESTABLISHMENT_REQUEST:
        message.transaction = ue_transaction(octets)
        connection.establishing |= {session}
        steps.append(Step(ASK, kind="default"))
    elif kind == ESTABLISHMENT_ACCEPT:
        connection.establishing -= {session}
        steps += _establishment(plain)
    elif kind in _REJECTS_OF_THE_UES_REQUESTS:
        connection.establishing -= {session}
        message.answers = ue_transaction(octets)
        steps.append(Step(REFUSE, cause=cause))
    elif kind == _MODIFICATION_REQUEST:
        message.transaction = ue_transaction(octets)
        for step in _modification(plain):
            step.kind = "dedicated" if step.action is CREATE else None
            step.action, step.id = ASK, None if step.kind else step.id or None
            steps += [step] * bool(step.id or step.kind)
    elif kind in (_MODIFICATION_COMMAND, _RELEASE_COMMAND):
        message.transaction = "5gsm command", session, kind
        steps += _modification(plain) if kind == _MODIFICATION_COMMAND else [Step(RELEASE, cause=cause)]
    elif kind in _ANSWERS:
        message.answers = "5gsm command", session, _ANSWERS[kind][1]
        steps.append(Step(_ANSWERS[kind][0], cause=cause))
    for step in steps:
        step.space, step.role = session, "requested" if sender is Sender.UE else "granted"
        step.pti = pti if step.kind != "dedicated" or kind != ESTABLISHMENT_ACCEPT else None


def _described(plain: Plain) -> tuple[dict[int, bytes], dict[int, bool]]:
    """By QFI: each flow's description, and for each flow with a new rule whether that is the default rule."""
    descriptions: dict[int, bytes] = {}
    ruled: dict[int, bool] = {}
    message = plain.message
    try:
        for octets in QosFlowDescription.split(plain.ies.get("flow_descriptions", b"")):
            descriptions[octets[0] & 63] = octets
        for qfi, is_default in created_flows(plain.ies.get("qos_rules", b"")):
            ruled[qfi] = ruled.get(qfi, False) or is_default
    except MalformedError as error:
        message.findings.append(
            finding(MESSAGE_MALFORMED, message.origin, f"{message.name}: {error}", "TS 24.501 9.11.4")
        )
    return descriptions, ruled


def _flow(plain: Plain, action: Action, qfi: int | None, description: bytes | None, with_ambr: bool = True) -> Step:
    ambr = plain.ies.get("session_ambr") if with_ambr else None
    reading = read_ies(plain.sender, (QosFlowDescription, description), (SessionAmbr, ambr))
    if description and "mapped_contexts" in plain.ies:
        reading = with_mapped_eps(reading, description, plain.ies["mapped_contexts"])
    return Step(action, qfi, reading, merges=action is MODIFY and bool(description and not description[2] & 0x40))


def _establishment(plain: Plain) -> list[Step]:
    descriptions, ruled = _described(plain)
    steps = [_flow(plain, CREATE, qfi, descriptions.get(qfi)) for qfi in ruled | descriptions]
    for step in steps:
        step.kind = ("default" if ruled.get(step.id or 0) else "dedicated") if any(ruled.values()) else None
    steps = sorted(steps, key=lambda step: step.kind != "default") or [_flow(plain, CREATE, None, None)]
    for step in steps:
        step.apn = decode_apn(plain.ies["dnn"]) if "dnn" in plain.ies else None
        step.address, step.is_settled = pdn_address(plain.ies.get("pdu_address")), True
    spared = frozenset(step.id for step in steps if step.id is not None)
    return [*steps, Step(RELEASE, spared=spared, cause="its PDU session is established anew")]


def _modification(plain: Plain) -> list[Step]:
    descriptions, _ = _described(plain)
    actions = {
        qfi: _OPERATIONS[octets[1] >> 5] for qfi, octets in descriptions.items() if octets[1] >> 5 in _OPERATIONS
    }
    # A new flow may be refused by itself, and the session's AMBR stands all the same.
    has_ambr_apart = set(actions.values()) != {MODIFY}
    steps = [_flow(plain, action, qfi, descriptions[qfi], not has_ambr_apart) for qfi, action in actions.items()]
    for step in steps:
        step.kind = "dedicated" if step.action is CREATE else None
        step.with_linked = False
    if has_ambr_apart and "session_ambr" in plain.ies:
        steps.insert(0, _flow(plain, MODIFY, None, None))
    return steps
