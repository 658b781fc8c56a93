"""PFCP (TS 29.244): the sessions in which the user plane is told what to enforce, and what it answers."""

from collections.abc import Iterator
from dataclasses import field
from typing import Final, NamedTuple

from dissectors.capture.frames import Payload
from dissectors.model import limits
from dissectors.model.findings import MESSAGE_MALFORMED, finding
from dissectors.model.messages import Label, Message, Protocol, Pulse, Side
from dissectors.model.recent import Recent
from dissectors.model.record import record
from dissectors.model.steps import Answer, Effect, Key, Release, Request, Standing
from dissectors.model.systems import FIVE_GS
from dissectors.model.values import Action
from dissectors.protocols.common.identities import set_imsi, set_msisdn
from dissectors.protocols.common.repeats import Repeats
from dissectors.protocols.common.sessions import numbered_type, slice_in
from dissectors.protocols.policy import pfcp_ies as ie
from dissectors.protocols.policy.pfcp_ies import Ies
from dissectors.protocols.policy.pfcp_rules import Rules, applied
from dissectors.protocols.policy.results import PFCP_CAUSES
from dissectors.protocols.table import Context, Dissector, named_fault
from scapy_layers.findings import MalformedError
from scapy_layers.identities import decode_apn

PFCP: Final = Protocol("pfcp", FIVE_GS, Side.USER_PLANE)

_ESTABLISHMENT: Final = 50
_DELETION: Final = 54
_MESSAGES: Final = {
    number + is_response: f"Session {name} {'Response' if is_response else 'Request'}"
    for number, name in ((_ESTABLISHMENT, "Establishment"), (52, "Modification"), (_DELETION, "Deletion"))
    for is_response in (False, True)
}
_PROBES: Final = {1: "Heartbeat Request", 5: "Association Setup Request"}
_ASSOCIATION_SETUP: Final = (5, 6)
_NODE_RESPONSES: Final = {2: "Heartbeat Response", 6: "Association Setup Response", 8: None, 10: None}  # 7.3
_ROLES: Final = {ie.UP_FEATURES: ("UPF", "SMF"), ie.CP_FEATURES: ("SMF", "UPF")}
_SEID_FLAG: Final = 0x01
_FOLLOW_ON_FLAG: Final = 0x04
_HEADER_OCTETS: Final = 16
_NOT_FOUND: Final = 65
_FIRST_REJECTION: Final = 64
_UNNAMED: Final = Label(0, "PFCP session")


@record
class _Session:
    rules: Rules = field(default_factory=Rules)
    established_as: "_Session | None" = None  # where the capture lost the response that gave it its SEID


class _Asked(NamedTuple):
    session: _Session
    transaction: Key
    before: Rules  # 6.3.3.3: a user plane that refuses goes on with these
    after: Rules


def _of_node(payload: Payload, data: bytes) -> Message:
    kind = data[1]
    message = Message(payload.origin, PFCP, _PROBES.get(kind) or _NODE_RESPONSES.get(kind) or f"Message type {kind}")
    if kind in _PROBES or kind in _NODE_RESPONSES:
        at = _HEADER_OCTETS if data[0] & _SEID_FLAG else 8
        ies = Ies(data, at)
        roles = next((roles for features, roles in _ROLES.items() if features in ies), None)
        stamp = ies.number(ie.RECOVERY_TIME_STAMP)
        message.pulse = Pulse(
            "probe" if kind in _PROBES else "answer", data[at - 4 : at - 1], stamp, roles, kind in _ASSOCIATION_SETUP
        )
    return message


class Pfcp(Dissector):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._sessions: Recent[Key, _Session] = context.table("PFCP sessions", limits.CONNECTIONS)
        self._requests: Recent[Key, _Asked] = Recent(limits.OPEN_TRANSACTIONS)
        self._unanswered: Recent[Key, _Session] = Recent(limits.OPEN_TRANSACTIONS)  # by the control plane's SEID
        self._repeats: Repeats[tuple[_Session, Key]] = Repeats()

    def dissect(self, payload: Payload) -> Iterator[Message]:
        data = payload.data
        while True:
            end = 4 + int.from_bytes(data[2:4])
            if not 8 <= end <= len(data) or data[0] >> 5 != 1:
                raise MalformedError(f"a message claims {end} octets and has {len(data)}, or is not of version 1")
            if data[1] in _MESSAGES:
                try:
                    if end < _HEADER_OCTETS or not data[0] & _SEID_FLAG:
                        raise MalformedError("its header has no SEID")
                    yield self._read(payload, data[:end])
                except MalformedError as error:
                    raise named_fault(_MESSAGES[data[1]], error) from None
            else:
                yield _of_node(payload, data[:end])
            if not data[0] & _FOLLOW_ON_FLAG or end == len(data):
                return
            data = data[end:]

    def _read(self, payload: Payload, data: bytes) -> Message:
        origin, ies, is_request = payload.origin, Ies(data, _HEADER_OCTETS), not data[1] % 2
        message = Message(origin, PFCP, _MESSAGES[data[1]], "N4", uplink=is_request, label=_UNNAMED)
        message.leg = "N4", origin.destination if is_request else origin.source
        if ie.USER_ID in ies:
            imsi, _, msisdn = ie.user_ids(ies.first(ie.USER_ID))
            set_msisdn(message, msisdn)
            if imsi:
                set_imsi(message, imsi)
        content = origin.source, origin.destination, data
        if first := self._repeats.earlier(content, origin.time):
            message.repeat = True
            rules = first[0].rules if data[1] != _ESTABLISHMENT else Rules(is_whole=True)
            message.steps += applied(rules, ies, Request(Action.MENTION))[1]
        else:
            first = self._request(message, data, ies) if is_request else self._response(message, data, ies)
        session, transaction = self._repeats.note(content, origin.time, first)
        message.keys = (session, session.established_as) if session.established_as else (session,)
        message.transaction, message.answers = (transaction, None) if is_request else (None, transaction)
        return message

    def _request(self, message: Message, data: bytes, ies: Ies) -> tuple[_Session, Key]:
        _, _, _, source, destination = message.origin
        key, step = (destination, data[4:12]), Request(Action.MENTION)
        if data[1] == _ESTABLISHMENT:
            session, step.standing = _Session(Rules(is_whole=True)), Standing.SETTLED
            step.apn = decode_apn(ies.first(ie.APN)) or None
            step.session_type, step.slice = numbered_type(ies.first(ie.PDN_TYPE)), slice_in(ies.first(ie.S_NSSAI))
            self._unanswered.put((source, ies.first(ie.F_SEID)[1:9]), session)
        elif data[1] == _DELETION:
            session = self._sessions.pop(key, _Session())
        else:
            session = self._sessions.get(key) or self._sessions.put(key, _Session())
        before = session.rules
        session.rules, steps = applied(before, ies, step)
        step.id = session.rules.default_qfi() if data[1] == _ESTABLISHMENT else None
        message.steps += [Release(Action.RELEASE)] if data[1] == _DELETION else [step, *steps]
        asked = self._requests.put((source, destination, data[12:15]), _Asked(session, object(), before, session.rules))
        return session, asked.transaction

    def _response(self, message: Message, data: bytes, ies: Ies) -> tuple[_Session, Key]:
        _, _, _, source, destination = message.origin
        asked = self._requests.pop((destination, source, data[12:15]), None)
        message.lacks_request = asked is None
        session, code = asked.session if asked else _Session(), int.from_bytes(ies.first(ie.CAUSE)[:1])
        known = self._unanswered.pop((destination, data[4:12]), None)
        if known and known is not session and any(data[4:12]):
            session.established_as = known
        if not code:
            text = f"PFCP: {message.name}: it has no valid cause, and is taken for an acceptance"
            self.context.report(finding(MESSAGE_MALFORMED, message.origin, text, "TS 29.244 8.2.1"))
        if code >= _FIRST_REJECTION:
            message.steps.append(
                Answer(
                    Action.REFUSE, cause=PFCP_CAUSES[code], effect=Effect.ENDS if code == _NOT_FOUND else Effect.DECIDES
                )
            )
            if asked and session.rules is asked.after:
                session.rules = asked.before
        else:
            if own := ies.first(ie.F_SEID):
                for address in {source, *ie.session_addresses(own)}:
                    self._sessions.put((address, own[1:9]), session)
            step = Request(Action.MENTION)
            session.rules, steps = applied(session.rules, ies, step)
            message.steps.append(Answer(Action.ACCEPT))
            message.steps += [step, *steps] if step.tunnels or step.addresses else steps
        return session, asked and asked.transaction
