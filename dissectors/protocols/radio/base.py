"""What S1AP and NGAP have in common: the envelope, the UE's connection, and the NAS inside."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar, Final

from dissectors.capture.frames import Payload
from dissectors.model import limits, timers
from dissectors.model.findings import MESSAGE_MALFORMED, finding
from dissectors.model.links import Origin
from dissectors.model.messages import Message, Protocol, Pulse
from dissectors.model.steps import SUSPENDED, Answer, Cause, Effect, Item, Key, Nature, Reach, Reading, Release, Request
from dissectors.model.values import Access, Action
from dissectors.protocols.common.causes import enumerated_cause
from dissectors.protocols.common.identities import s_tmsi_key, s_tmsi_label
from dissectors.protocols.nas.base import ProtectedNas
from dissectors.protocols.radio.procedures import tally
from dissectors.protocols.radio.ue_connections import UeConnection, UeConnections
from dissectors.protocols.table import Context, Dissector
from scapy_layers.asn1.containers import INITIATING, SUCCESSFUL, IeReader, MessageType, read_fields, read_header
from scapy_layers.rates import Sender

Ies = dict[str, Any]

INITIAL_UE_MESSAGE: Final = "Initial UE message"
PATH_SWITCH: Final = "Path switch request"
HANDOVER_REQUEST: Final = "Handover request"
NOT_ADMITTED: Final = Cause("not admitted by the target of a handover", Nature.FAULT, arose_at="radio")
LEFT_OUT: Final = Cause("left out of the Handover request", Nature.FAULT, arose_at="core")
NOT_KEPT: Final = Cause("not kept by the target of a handover", Nature.FAULT, arose_at="radio")
_HANDOVER_REQUIRED: Final = "Handover required"
_HANDOVER_CANCEL: Final = "Handover cancel"
_CONTEXT_RELEASE: Final = "UE context release command"
_NON_DELIVERY: Final = "NAS non delivery indication"
_ERROR_INDICATION: Final = "Error indication"
_HANDOVER_PREPARATION: Final = {
    _HANDOVER_REQUIRED,
    "Handover command",
    "Handover preparation failure",
    _HANDOVER_CANCEL,
}
_PREPARING: Final = (HANDOVER_REQUEST, "Relocation request")  # and their acknowledgements
_FIRST_ON_A_CONNECTION: Final = {INITIAL_UE_MESSAGE, PATH_SWITCH, HANDOVER_REQUEST}
_OPENING: Final = {
    INITIAL_UE_MESSAGE,
    "Handover notify",
    "Path switch request acknowledge",
    "UE context resume request",
}
_CLOSING: Final = {"UE context release request", _CONTEXT_RELEASE, "UE context suspend request"}
_RESETS: Final = {"Reset", "NG reset", "S1 setup request", "NG setup request"}
_WHOLE_INTERFACE: Final = b"\0"
_DETACH_CAUSES: Final = (("nas", "detach"), ("nas", "deregister"))


def cause_of(holder: Mapping[str, Any], is_radios_own: bool = False) -> Cause | None:
    return enumerated_cause(holder["cause"], is_radios_own) if "cause" in holder else None


def ue_ambr_step(message: Message, reading: Reading) -> Request:
    """For a UE-AMBR that comes with no bearer."""
    return Request(
        Action.MODIFY if message.name == "UE context modification request" else Action.RESTORE, None, reading, "granted"
    )


def cancellation(cause: Cause | None) -> Request:
    text = "the handover is cancelled"
    return Request(Action.MENTION, cause=Cause(f"{text}: {cause.text}" if cause else text), cancels_handover=True)


def mark_prepared(message: Message) -> None:
    for step in message.steps if message.name.startswith(_PREPARING) else ():
        step.is_prepared = True


def refusal_effect(message: Message) -> Effect:
    """A UE that a target does not take stays where it is."""
    return Effect.TENTATIVE if message.name.startswith("Handover") else Effect.DECIDES


class RadioProtocol(Dissector):
    protocol: ClassVar[Protocol]
    messages: ClassVar[Mapping[tuple[int, int], MessageType]]
    reader: ClassVar[IeReader]
    nas: ClassVar[type[ProtectedNas]]
    interface: ClassVar[str]
    radio_id: ClassVar[str]  # the names of the two ids among the IEs
    core_id: ClassVar[str]
    bearers: ClassVar[str]  # and of the list whose items may hold NAS
    location_ie: ClassVar[int]
    reset_type_ie: ClassVar[int]
    node_id_ie: ClassVar[int]
    handover_preparation: ClassVar[int]  # its procedure code
    # The answers that list each item of their request, as done or as failed. Some are taken as done if they list none.
    listing_all: ClassVar[Collection[str]]
    listing_all_or_none: ClassVar[Collection[str]]

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._connections = UeConnections(context, self.interface, self.core_id[:3].upper() + " UE id")
        self._last_logged = 0.0, b""
        self._nas = context.dissector(self.nas)

    def read_request(self, message: Message, ies: Ies, connection: UeConnection, nas: list[Message]) -> None:
        raise NotImplementedError

    def read_answer(self, message: Message, is_failure: bool, ies: Ies, connection: UeConnection) -> None:
        raise NotImplementedError

    def items(self, ies: Ies, *lists: str) -> frozenset[Item]:
        raise NotImplementedError

    def s_tmsi(self, value: Mapping[str, Any]) -> bytes:
        raise NotImplementedError

    def access(self, pdu: bytes) -> Access | None:
        return "3gpp"

    def dissect(self, payload: Payload) -> list[Message]:
        origin, data = payload.origin, payload.data
        if origin.source is None:  # in a log, where no SCTP drops a second copy
            is_copy, self._last_logged = self._last_logged == (origin.time, data), (origin.time, data)
            if is_copy:
                return [Message(origin, self.protocol, "Copy")]
        header = read_header(data)
        if header not in self.messages:
            return [Message(origin, self.protocol, f"Procedure {header[1]}")]
        name, from_core, _, _ = self.messages[header]
        if name in _RESETS:
            return [self._reset(payload, name, from_core)]
        ies, faults = self.reader.read(data)
        if name == _ERROR_INDICATION:
            return [self._error_indication(payload, ies)]
        connection = self._connection(payload, name, from_core, ies)
        if connection.access is None and not from_core:
            connection.access = self.access(data)
        sender = Sender.NETWORK if from_core else Sender.UE
        message = connection.message(origin, self.protocol, name, not from_core)
        if faults:
            message.findings = [finding(MESSAGE_MALFORMED, origin, f"{name}: {fault}") for fault in faults]
        if name in _OPENING:
            self._open(message, data, ies, connection)
        if name == _NON_DELIVERY:
            message.answers = connection.nas_requests.pop(ies.get("nas", b""), None)
            message.steps.append(Answer(Action.REFUSE, cause=cause_of(ies, True), effect=Effect.TENTATIVE))
            return [message]
        carried = self._carried(ies, origin, sender, connection)
        if header[0] == INITIATING:
            self.read_request(message, ies, connection, carried)
            self._follow(message, ies, connection)
            if (SUCCESSFUL, header[1]) in self.messages:
                self.ask(message, header[1], ies, connection)
                connection.association.last_asked = connection, origin.time
        else:
            self.read_answer(message, header[0] > SUCCESSFUL, ies, connection)
            self.answer(message, header[1], ies, connection)
        mark_prepared(message)
        if connection.on_arrival and name in _OPENING:
            message.steps += connection.on_arrival
            connection.on_arrival = ()
        return [message, *carried]

    def _reset(self, payload: Payload, name: str, from_core: bool | None) -> Message:
        message = Message(payload.origin, self.protocol, name)
        if self.undecoded(payload.data, self.reset_type_ie) in (None, _WHOLE_INTERFACE):
            self._connections.association(payload, from_core).epoch += 1
            is_set_up, node = "setup" in name, self.undecoded(payload.data, self.node_id_ie)
            message.pulse = Pulse("set-up" if is_set_up else "reset", node)
        return message

    def _carried(self, ies: Ies, origin: Origin, sender: Sender, connection: UeConnection) -> list[Message]:
        carried: list[Message] = []
        for holder in (ies, *ies.get(self.bearers, ())):
            if "nas" in holder and "transport" not in holder.get("extensions", ()):
                carried += self._nas.read(holder["nas"], origin, sender, connection)
                if sender is Sender.NETWORK and carried[-1].transaction:
                    latest = list(connection.nas_requests.items())[1 - limits.NAS_IN_DELIVERY :]
                    connection.nas_requests = dict([*latest, (holder["nas"], carried[-1].transaction)])
        return carried

    def _follow(self, message: Message, ies: Ies, connection: UeConnection) -> None:
        """What a request does to the UE's connection."""
        if message.name in _CLOSING:
            message.closes = (cause_of(ies) or SUSPENDED) if connection.is_serving else None
            if message.name == _CONTEXT_RELEASE and ies.get("cause") in _DETACH_CAUSES:
                message.steps.append(Release(Action.RELEASE, cause=cause_of(ies), reach=Reach.CONNECTION))
        elif message.name == _HANDOVER_CANCEL:
            connection.procedures.answer(message, self.handover_preparation)
            message.steps.append(cancellation(cause_of(ies)))

    def ask(self, message: Message, procedure: Key, ies: Ies, connection: UeConnection) -> None:
        lists = (self.bearers, "switched") if message.uplink else (self.bearers, "released")
        connection.procedures.ask(message, procedure, self.items(ies, *lists))
        if not any(isinstance(step, Request | Release) for step in message.steps):
            message.steps.append(Request(Action.MENTION, asks_release=message.name in _CLOSING))

    def answer(self, message: Message, procedure: Key, ies: Ies, connection: UeConnection) -> None:
        """Once its steps are read."""
        failed = self.items(ies, "failed", "released")
        listed = self.items(ies, "done", "switched") | failed
        asked = connection.procedures.answer(message, procedure, listed)
        message.lacks_request = asked is None and message.name not in _HANDOVER_PREPARATION
        if asked and (message.name in self.listing_all or (listed and message.name in self.listing_all_or_none)):
            message.steps += tally(asked.items, listed, failed)

    def _error_indication(self, payload: Payload, ies: Ies) -> Message:
        """It takes the place of the answer to a request that the receiver could not use (TS 36.413 10.3, 10.4)."""
        origin, association = payload.origin, self._connections.association(payload, None)
        connection = self._connections.known(association, ies.get(self.radio_id), ies.get(self.core_id))
        if association.last_asked and not ies.keys() & {self.radio_id, self.core_id}:
            connection, time = association.last_asked
            connection = connection if connection.procedures.latest and origin.time - time < timers.RELAY else None
        if connection is None:
            return Message(origin, self.protocol, _ERROR_INDICATION)
        asked = connection.procedures.latest
        was_from_core = not (asked and asked.uplink)
        uplink = was_from_core if origin.source is None else origin.source != connection.scope
        message = connection.message(origin, self.protocol, _ERROR_INDICATION, uplink)
        if asked and uplink == was_from_core:
            connection.procedures.answer(message, asked.procedure, asked.items)
        message.steps.append(Answer(Action.REFUSE, cause=cause_of(ies, is_radios_own=True), effect=Effect.REMARKS))
        return message

    @staticmethod
    def undecoded(pdu: bytes, wanted: int) -> bytes | None:
        return next((value for ie_id, _, value in read_fields(pdu) if ie_id == wanted), None)

    def _open(self, message: Message, pdu: bytes, ies: Ies, connection: UeConnection) -> None:
        message.opens = True
        if connection.source:  # the UE has arrived, whether or not the capture has the Handover command
            connection.source.procedures.answer(message, self.handover_preparation)
        connection.arrive()
        security = connection.security
        if self.context.options.secrets and (location := self.undecoded(pdu, self.location_ie)) is not None:
            security.plmn = location[1:4]
        if "s_tmsi" in ies:
            s_tmsi = self.s_tmsi(ies["s_tmsi"])
            message.claimed = tuple(s_tmsi_key(name, s_tmsi) for name in self.context.names_of(connection.scope))
            message.label = s_tmsi_label(s_tmsi)
            self._nas.key_ring.follow(security, message)

    def _connection(self, payload: Payload, name: str, from_core: bool | None, ies: Ies) -> UeConnection:
        connections = self._connections
        association = connections.association(payload, from_core)
        core = (payload.origin.source if from_core else payload.origin.destination) or payload.channel
        if "ue_ids" in ies:
            choice, ids = ies["ue_ids"]
            ies.update(ids if choice == "pair" else {choice: ids})
        radio_id, core_id = ies.get(self.radio_id), ies.get(self.core_id)
        lacks_its_request = name == f"{PATH_SWITCH} acknowledge" and not connections.known(association, radio_id, None)
        if name in _FIRST_ON_A_CONNECTION or lacks_its_request:
            source = None
            if name.startswith(PATH_SWITCH):  # the core may keep its id
                source = connections.by_core_id(core, ies.get(f"source_{self.core_id}", core_id))
            elif name == HANDOVER_REQUEST:
                source = connections.handover_source(core, core_id, ies.get("handover_container", b""))
            connection = connections.open(association, core, radio_id, core_id)
            connection.is_serving = name == INITIAL_UE_MESSAGE
            if source:
                connection.continues(source)
                connections.prepare_handover(source, None)
            return connection
        if name == "UE context release complete":  # some radio nodes have dropped their own id by then
            connection = connections.known(association, radio_id, core_id) or connections.open(
                association, core, radio_id, core_id
            )
            connections.close(connection)
            return connection
        connection = connections.find(association, core, radio_id, core_id, from_core)
        if name in _HANDOVER_PREPARATION:
            connections.prepare_handover(connection, ies.get("handover_container"))
        return connection
