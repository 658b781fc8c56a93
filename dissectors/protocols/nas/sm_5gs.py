"""5GS session management (TS 24.501 clause 6): what each message does to a PDU session."""

from typing import Final

from dissectors.model.steps import Answer, Cause, Effect, Key, Release, Request, Standing, Step
from dissectors.model.values import Action
from dissectors.protocols.common.addresses import pdn_addresses
from dissectors.protocols.common.sessions import numbered_type, slice_in
from dissectors.protocols.nas import causes
from dissectors.protocols.nas.base import Plain
from dissectors.protocols.nas.connection import Connection
from dissectors.protocols.nas.flows_5gs import changed_flows, established_flows
from scapy_layers.identities import decode_apn

ESTABLISHMENT_ACCEPT: Final = 0xC2
_ESTABLISHMENT_REQUEST: Final = 0xC1
_ESTABLISHMENT_REJECT: Final = 0xC3
_MODIFICATION_REQUEST: Final = 0xC9
_MODIFICATION_REJECT: Final = 0xCA
_MODIFICATION_COMMAND: Final = 0xCB
_COMMAND_REJECT: Final = 0xCD
_RELEASE_REQUEST: Final = 0xD1
_RELEASE_REJECT: Final = 0xD2
_RELEASE_COMMAND: Final = 0xD3
_STATUS: Final = 0xD6
_ANSWERS_TO_COMMANDS: Final = {
    0xCC: (Action.ACCEPT, _MODIFICATION_COMMAND),
    _COMMAND_REJECT: (Action.REFUSE, _MODIFICATION_COMMAND),
    0xD4: (Action.ACCEPT, _RELEASE_COMMAND),
}
_ANY_CAUSE: Final = None
_INVALID_SESSION: Final = 43
_LOCAL_RELEASES: Final = {  # answers after which the session is gone
    (_COMMAND_REJECT, _INVALID_SESSION): "TS 24.501 6.3.2.5",
    (_MODIFICATION_REJECT, _INVALID_SESSION): "TS 24.501 6.4.2.5",
    (_RELEASE_REJECT, _ANY_CAUSE): "TS 24.501 6.4.3.4",
    (_STATUS, _INVALID_SESSION): "TS 24.501 6.5.3",
}
_ESTABLISHED_ANEW: Final = Cause("its PDU session is established anew")


def _ue_transaction(octets: bytes) -> Key:
    return "5gsm", octets[1], octets[2]


def not_forwarded(octets: bytes, cause: Cause | None) -> tuple[Key, Answer]:
    """5.4.5.3.1: the AMF sends the UE's own message back. A UE that asked for a release then makes it itself (6.4.3.5)."""
    effect = Effect.ENDS_ALL if octets[3:4] == bytes([_RELEASE_REQUEST]) else Effect.DECIDES
    return _ue_transaction(octets), Answer(Action.REFUSE, session=octets[1], cause=cause, effect=effect)


def read(plain: Plain, connection: Connection) -> None:
    message, octets, kind, ies, _ = plain
    session, cause = octets[1], causes.SM_5GS.of(ies.get("cause"))
    # Some UEs ask for a session with no PTI.
    pti = octets[2] or (("session", session) if kind in (_ESTABLISHMENT_REQUEST, ESTABLISHMENT_ACCEPT) else None)
    steps = message.steps
    if kind in (_ESTABLISHMENT_REQUEST, _MODIFICATION_REQUEST, _RELEASE_REQUEST):
        connection.ask(message, _ue_transaction(octets))
        if kind == _ESTABLISHMENT_REQUEST:
            connection.establishing |= {session}
            steps.append(Request(Action.ASK, kind="default", session_type=numbered_type(ies.get("session_type"))))
        else:
            steps += _proposals(plain) or [Request(Action.ASK, asks_release=kind == _RELEASE_REQUEST)]
        steps[0].cause = cause
    elif kind == ESTABLISHMENT_ACCEPT:
        connection.establishing -= {session}
        steps += _establishment(plain)
    elif kind == _MODIFICATION_COMMAND:
        connection.ask(message, ("5gsm command", session, kind))
        steps += changed_flows(plain) or [Request(Action.MODIFY)]
        for step in steps:
            step.cause = cause if step.action is Action.RELEASE else None
    elif kind == _RELEASE_COMMAND:
        connection.ask(message, ("5gsm command", session, kind))
        steps.append(Release(Action.RELEASE, cause=cause))
    elif kind in (_ESTABLISHMENT_REJECT, _MODIFICATION_REJECT, _RELEASE_REJECT, _STATUS, *_ANSWERS_TO_COMMANDS):
        steps.append(_answer(plain, connection, cause))
    for step in steps:
        step.session, step.role = session, "requested" if message.uplink else "granted"
        step.is_smfs = not message.uplink
        if isinstance(step, Release) or (
            isinstance(step, Request) and (step.kind != "dedicated" or kind != ESTABLISHMENT_ACCEPT)
        ):
            step.pti = pti


def _answer(plain: Plain, connection: Connection, cause: Cause | None) -> Answer:
    message, octets, kind, ies, _ = plain
    action, effect = Action.REFUSE, Effect.REMARKS if kind == _STATUS else Effect.DECIDES
    if kind in _ANSWERS_TO_COMMANDS:
        action, command = _ANSWERS_TO_COMMANDS[kind]
        message.answers = "5gsm command", octets[1], command
    else:
        connection.establishing -= {octets[1]}
        message.answers = connection.awaited(message) if kind == _STATUS else _ue_transaction(octets)
    if cause and ((kind, _ANY_CAUSE) in _LOCAL_RELEASES or (kind, ies["cause"][0]) in _LOCAL_RELEASES):
        effect = Effect.ENDS_ALL
    return Answer(action, cause=cause, effect=effect)


def _proposals(plain: Plain) -> list[Step]:
    """The UE gives a flow that it asks for no QFI."""
    proposals: list[Step] = []
    for step in changed_flows(plain):
        is_new = step.action is Action.CREATE
        proposal = Request(
            Action.ASK, None if is_new else step.id or None, step.reading, kind="dedicated" if is_new else None
        )
        proposal.asks_release = step.action is Action.RELEASE
        proposal.filters = step.filters if isinstance(step, Request) else ()
        proposals.append(proposal)
    return proposals


def _establishment(plain: Plain) -> list[Step]:
    flows = established_flows(plain)
    for step in flows:
        step.apn = decode_apn(plain.ies["dnn"]) if "dnn" in plain.ies else None
        step.addresses, step.standing = pdn_addresses(plain.ies.get("pdu_address")), Standing.SETTLED
        step.session_type, step.slice = numbered_type(plain.ies["session_type"]), slice_in(plain.ies.get("s_nssai"))
    spared = frozenset(step.id for step in flows if step.id is not None)
    return [*flows, Release(Action.RELEASE, spared=spared, cause=_ESTABLISHED_ANEW)]
