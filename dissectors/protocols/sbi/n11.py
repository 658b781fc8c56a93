"""N11: the NAS messages and NGAP transfers that an SMF and an AMF pass each other, and the end of their context."""

from typing import Any, Final, NamedTuple, cast

from dissectors.model.findings import MESSAGE_MALFORMED, finding
from dissectors.model.messages import Message, Protocol, Side
from dissectors.model.steps import Answer, Effect, Key, Nature, Reach, Release, Request
from dissectors.model.systems import FIVE_GS
from dissectors.model.values import Access, Action
from dissectors.protocols.nas.fivegs import Nas5gs
from dissectors.protocols.radio.base import mark_prepared
from dissectors.protocols.radio.ngap import Ngap
from dissectors.protocols.sbi.exchanges import SbiMessage, network_identifier
from dissectors.protocols.sbi.operations import Operation
from dissectors.protocols.sbi.pdu_sessions import PduSession, PduSessions, released, unreleased
from dissectors.protocols.sbi.sessions import NgapTransfer, Session
from dissectors.protocols.table import Context
from scapy_layers.asn1.ngap import TRANSFERS
from scapy_layers.asn1.per import decode
from scapy_layers.findings import MalformedError
from scapy_layers.nas.fivegs_formats import SM
from scapy_layers.rates import Sender

SBI_CORE: Final = Protocol("sbi", FIVE_GS, Side.CORE)
SBI_NGAP: Final = Protocol("sbi", FIVE_GS, Side.CORE, part="NGAP")
SBI_NAS: Final = Protocol("sbi", FIVE_GS, Side.UE, part="NAS")  # the AMF passes it on unchanged

_ACCESSES: Final[dict[str, Access]] = {"3GPP_ACCESS": "3gpp", "NON_3GPP_ACCESS": "non-3gpp"}
_ANSWERS_TO_COMMANDS: Final = (0xCC, 0xCD, 0xD4)  # TS 24.501 9.7
_SETUP: Final = "setup"
_MODIFY: Final = "modify"
_PUT_OFF: Final = (
    "ATTEMPTING_TO_REACH_UE",
    "WAITING_FOR_ASYNCHRONOUS_TRANSFER",
    "N1_MSG_NOT_TRANSFERRED",
    "N2_MSG_NOT_TRANSFERRED",
)
# TS 29.518 5.2.2.3.1.2: the SMF tries again, or at another AMF.
_TEMPORARY: Final = ("TEMPORARY_REJECT_", "HIGHER_PRIORITY_REQUEST_ONGOING", "UE_IN_CM_IDLE_STATE")


class _Kind(NamedTuple):
    name: str
    listed_in: str  # the IE of NGAP whose item it is
    procedure: str | None = None  # that it starts or answers


_KINDS: Final = {
    "PDU_RES_SETUP_REQ": _Kind("PDU session resource setup request", "sessions", _SETUP),
    "PDU_RES_SETUP_RSP": _Kind("PDU session resource setup response", "done", _SETUP),
    "PDU_RES_SETUP_FAIL": _Kind("PDU session resource setup failure", "failed", _SETUP),
    "PDU_RES_MOD_REQ": _Kind("PDU session resource modify request", "sessions", _MODIFY),
    "PDU_RES_MOD_RSP": _Kind("PDU session resource modify response", "done", _MODIFY),
    "PDU_RES_MOD_FAIL": _Kind("PDU session resource modify failure", "failed", _MODIFY),
    "PDU_RES_MOD_IND": _Kind("PDU session resource modify indication", "switched"),
    "PDU_RES_REL_CMD": _Kind("PDU session resource release command", "released"),
    "PDU_RES_NTY": _Kind("PDU session resource notify", "notified"),
    "PDU_RES_NTY_REL": _Kind("PDU session resource notify", "released"),
    "PATH_SWITCH_REQ": _Kind("Path switch request", "switched"),
    "PATH_SWITCH_REQ_ACK": _Kind("Path switch request acknowledge", "forwarded"),
    "HANDOVER_REQ_ACK": _Kind("Handover request acknowledge", "done", _SETUP),
    "HANDOVER_RES_ALLOC_FAIL": _Kind("Handover failure", "failed", _SETUP),
    "HANDOVER_CMD": _Kind("Handover command", "forwarded"),
}
_ANSWERING: Final = ("done", "failed")


class N11:
    def __init__(self, context: Context, sessions: PduSessions) -> None:
        self._context, self._sessions = context, sessions
        self._nas, self._ngap = context.dissector(Nas5gs), context.dissector(Ngap)

    def read(self, sbi: SbiMessage) -> list[Message]:
        values, resource, time = cast(Session, sbi.reading.values), sbi.exchange.resource, sbi.http.origin.time
        nas = values.nas if values.nas and len(values.nas) > 3 and values.nas[0] == SM else None
        transfers = [each for each in values.transfers if each.kind in _KINDS]
        if values.nas and not nas:
            self._malformed(sbi, "its NAS part is no 5GSM message")
        resource.session_id = resource.session_id or (nas[1] if nas else None)
        is_answer = any(_KINDS[each.kind or ""].listed_in in _ANSWERING for each in transfers)
        is_answer |= bool(nas and nas[3] in _ANSWERS_TO_COMMANDS)
        if is_answer and not resource.is_identified:
            self._sessions.adopt(resource, time)
        session = self._sessions.of(sbi)
        told = [self._nas_part(sbi, nas, session)] if nas else []
        parts = [part for each in transfers if (part := self._ngap_part(sbi, each, session, told))] + told
        asking = [(part.protocol, part.transaction) for part in parts if part.transaction]
        if asking and not sbi.is_uplink:
            self._sessions.asked(session, time)
        if sbi.http.is_request:
            sbi.exchange.carried = asking
            messages = parts + _own_request(sbi, values, session, has_parts=bool(parts))
        else:
            messages = _own_response(sbi, parts) + parts
        for message in messages:
            message.access = session.connection.access = _ACCESSES.get(values.access or "") or session.connection.access
            if not resource.is_identified or resource.is_replaced:
                self._detach(message)
        return messages

    def _detach(self, message: Message) -> None:
        """It is listed as an event, but belongs to no bearer that we know."""
        for found in message.findings:
            self._context.report(found)
        message.keys, message.findings = (), []
        for step in message.steps:
            step.session = step.session or None

    def _malformed(self, sbi: SbiMessage, text: str) -> None:
        text = f"SBI N11 {sbi.reading.operation.title}: {text}"
        self._context.report(finding(MESSAGE_MALFORMED, sbi.http.origin, text))

    def _nas_part(self, sbi: SbiMessage, octets: bytes, session: PduSession) -> Message:
        sender = Sender.UE if sbi.is_uplink else Sender.NETWORK
        message = self._nas.read_clear(octets, sbi.http.origin, sender, session.connection)[0]
        message.protocol, message.leg = SBI_NAS, ("N11", SBI_NAS.part)
        sbi.exchange.resource.identify(message)
        # The same message on N2 has an answer of its own.
        message.transaction, message.answers = _on_n11(message.transaction), _on_n11(message.answers)
        for step in message.steps:
            if isinstance(step, Request) and step.action is Action.ASK and step.kind == "default":
                session.pti = sbi.described(step).pti
            elif isinstance(step, Request):
                step.apn = network_identifier(step.apn)
            elif isinstance(step, Release) and step.id is None and step.spared is None:
                step.reach = Reach.IF_ACCEPTED  # so that the command on N2 still finds the session
            elif isinstance(step, Answer) and step.cause and sbi.refusal:
                own, http = step.cause, sbi.refusal
                step.cause = own._replace(text=f"{own.text}, {http.text}", general=own.text, resource=http.resource)
        return message

    def _ngap_part(
        self, sbi: SbiMessage, transfer: NgapTransfer, session: PduSession, told: list[Message]
    ) -> Message | None:
        kind, resource = _KINDS[transfer.kind or ""], sbi.exchange.resource
        try:
            content = decode(TRANSFERS[transfer.kind or ""], transfer.data)
        except MalformedError as error:
            self._malformed(sbi, f"in its {transfer.kind}, {error}")
            return None
        message = resource.message(sbi.http.origin, SBI_NGAP, kind.name, "N11", sbi.is_uplink)
        ies: dict[str, Any] = {kind.listed_in: [{"session": resource.session_id or 0, "transfer": content}]}
        if kind.listed_in in (*_ANSWERING, "forwarded"):
            self._ngap.read_answer(message, False, ies, session.connection)
            if kind.procedure:
                self._ngap.answer(message, kind.procedure, ies, session.connection)
                message.lacks_request = False  # the AMF may keep a transfer, and use it again
        else:
            self._ngap.read_request(message, ies, session.connection, told)
            if kind.procedure:
                self._ngap.ask(message, kind.procedure, ies, session.connection)
        mark_prepared(message)
        if transfer.kind == "PATH_SWITCH_REQ_ACK":
            _arrive(message, session)
        return message


def _on_n11(transaction: Key) -> Key:
    return transaction and ("N11", transaction)


def _arrive(message: Message, session: PduSession) -> None:
    """The flows that the target of a handover did not take are gone."""
    message.steps += session.connection.on_arrival
    session.connection.on_arrival = ()


def _own_request(sbi: SbiMessage, values: Session, session: PduSession, has_parts: bool) -> list[Message]:
    """What the JSON says by itself."""
    message = sbi.message(SBI_CORE)
    if values.is_released or sbi.reading.operation is Operation.RELEASE_SM_CONTEXT:
        message.steps += released(sbi, values)
    elif values.handover == "COMPLETED":
        _arrive(message, session)
    elif values.handover == "CANCELLED" or values.user_plane == "DEACTIVATED":
        session.connection.procedures.answer(message, _SETUP)
        session.connection.on_arrival = ()
    if not (message.steps or has_parts):
        message.steps.append(Request(Action.MENTION, session=session.id, apn=sbi.dnn))
    return [message] if message.steps else []


def _own_response(sbi: SbiMessage, parts: list[Message]) -> list[Message]:
    """An error refuses what the request carried, unless a part says more."""
    message, session, refusal = sbi.message(SBI_CORE), sbi.exchange.resource.session_id, sbi.refusal
    if any(step.action is Action.REFUSE for part in parts for step in part.steps):
        return [message]
    if answer := unreleased(sbi):
        message.steps.append(answer)
        return [message]
    carried = []
    for protocol, transaction in sbi.exchange.carried if refusal or sbi.reading.cause in _PUT_OFF else ():
        carried.append(sbi.message(protocol))
        carried[-1].answers = transaction
    if refusal is None:
        if not sbi.exchange.carried:
            message.steps.append(Answer(Action.ACCEPT, session=session))
        return [message, *carried]
    refusal = refusal._replace(arose_at="core")
    if refusal.text.startswith(_TEMPORARY):
        refusal = refusal._replace(nature=Nature.DIVERSION)
    effect = Effect.TENTATIVE if refusal.nature is Nature.DIVERSION else Effect.DECIDES
    for each in carried or [message]:
        each.steps.append(Answer(Action.REFUSE, session=session, cause=refusal, effect=effect))
    return [message, *carried]
