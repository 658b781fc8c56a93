"""What S1AP and NGAP have in common: the envelope, the UE's connection, and the NAS inside."""

from collections.abc import Mapping
from typing import Any, ClassVar, Final

from dissectors.capture.frames import Payload
from dissectors.model.findings import MESSAGE_MALFORMED, finding
from dissectors.model.messages import Message, Origin, Protocol, Reading, Step
from dissectors.model.names import MODIFY, RELEASE, RESTORE
from dissectors.protocols.common.causes import enumerated_cause
from dissectors.protocols.common.identities import s_tmsi_key, s_tmsi_label
from dissectors.protocols.nas.base import ProtectedNas
from dissectors.protocols.radio.ue_connections import UeConnection, UeConnections
from dissectors.protocols.table import Context, Dissector
from scapy_layers.asn1.containers import INITIATING, IeReader, MessageType, read_fields, read_header
from scapy_layers.rates import Sender

Ies = dict[str, Any]

INITIAL_UE_MESSAGE: Final = "Initial UE message"
PATH_SWITCH: Final = "Path switch request"
HANDOVER_REQUEST: Final = "Handover request"
NOT_ADMITTED: Final = "not admitted by the target"
NOT_KEPT: Final = "not kept by the target"
_HANDOVER_PREPARATION: Final = {"Handover required", "Handover command", "Handover preparation failure"}
_FIRST_ON_A_CONNECTION: Final = {INITIAL_UE_MESSAGE, PATH_SWITCH, HANDOVER_REQUEST}
_OPENING: Final = {INITIAL_UE_MESSAGE, "Handover notify", "Path switch request acknowledge"}
_RESETS: Final = {"Reset", "NG reset", "S1 setup request", "NG setup request"}
_NAS_TRANSPORTS: Final = {"Uplink NAS transport", "Downlink NAS transport"}
_NETWORK: Final = Sender.NETWORK
_UE: Final = Sender.UE
_WHOLE_INTERFACE: Final = b"\0"
_DETACH_CAUSES: Final = (("nas", "detach"), ("nas", "deregister"))


def cause_of(holder: Mapping[str, Any]) -> str | None:
    return enumerated_cause(holder["cause"]) if "cause" in holder else None


def ue_ambr_step(message: Message, reading: Reading) -> Step:
    """For a UE-AMBR that comes with no bearer."""
    return Step(MODIFY if message.name == "UE context modification request" else RESTORE, None, reading, "granted")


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

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._connections = UeConnections(context, self.interface, self.core_id[:3].upper() + " UE id")
        self._last_logged = 0.0, b""
        self._nas = context.dissector(self.nas)
        self._uneventful = Message(Origin("", 0, 0), self.protocol, "")  # stands for each message that is only counted

    def read_request(self, message: Message, ies: Ies, connection: UeConnection, nas: list[Message]) -> None:
        raise NotImplementedError

    def read_answer(self, message: Message, is_failure: bool, ies: Ies, connection: UeConnection) -> None:
        raise NotImplementedError

    def s_tmsi(self, value: Mapping[str, Any]) -> bytes:
        raise NotImplementedError

    def dissect(self, payload: Payload) -> list[Message]:
        origin, data = payload.origin, payload.data
        if origin.source is None:  # in a log, where no SCTP drops a second copy
            is_copy, self._last_logged = self._last_logged == (origin.time, data), (origin.time, data)
            if is_copy:
                return [self._uneventful]
        header = read_header(data)
        if header not in self.messages:
            return [self._uneventful]
        name, from_core, _, _ = self.messages[header]
        if name in _RESETS:
            if self._undecoded(data, self.reset_type_ie) in (None, _WHOLE_INTERFACE):
                self._connections.association(payload, from_core).epoch += 1
            return [Message(origin, self.protocol, name)]
        ies, faults = self.reader.read(data)
        connection = self._connection(payload, name, from_core, ies)
        sender = _NETWORK if from_core else _UE
        if name in _NAS_TRANSPORTS and "nas" in ies and "ue_ambr" not in ies and not faults:
            return [self._uneventful, *self._nas.read(ies["nas"], origin, sender, connection)]
        outcome, procedure = header
        message = connection.message(origin, self.protocol, name, not from_core)
        if faults:
            message.findings = [finding(MESSAGE_MALFORMED, origin, f"{name}: {fault}") for fault in faults]
        if name in _OPENING:
            self._open(message, data, ies, connection)
        carried = self._nas.read(ies["nas"], origin, sender, connection) if "nas" in ies else []
        for item in ies.get(self.bearers, ()):
            if "nas" in item:
                carried += self._nas.read(item["nas"], origin, sender, connection)
        if outcome == INITIATING:
            message.transaction = connection.key, procedure
            self.read_request(message, ies, connection, carried)
            if name == "UE context release command" and ies.get("cause") in _DETACH_CAUSES:
                message.steps.append(Step(RELEASE, cause=cause_of(ies), on_connection=True))
        else:
            message.answers = connection.key, procedure
            self.read_answer(message, outcome > 1, ies, connection)
        if connection.on_arrival and name in _OPENING:
            message.steps += connection.on_arrival
            connection.on_arrival = ()
        return [message, *carried]

    @staticmethod
    def _undecoded(pdu: bytes, wanted: int) -> bytes | None:
        return next((value for ie_id, _, value in read_fields(pdu) if ie_id == wanted), None)

    def _open(self, message: Message, pdu: bytes, ies: Ies, connection: UeConnection) -> None:
        message.opens = True
        security = connection.security
        if (location := self._undecoded(pdu, self.location_ie)) is not None:
            security.plmn = location[1:4]
        if "s_tmsi" in ies:
            s_tmsi = self.s_tmsi(ies["s_tmsi"])
            message.claimed, message.label = (s_tmsi_key(connection.scope, s_tmsi),), s_tmsi_label(s_tmsi)
            self._nas.key_ring.follow(security, message)

    def _connection(self, payload: Payload, name: str, from_core: bool | None, ies: Ies) -> UeConnection:
        connections = self._connections
        association = connections.association(payload, from_core)
        core = (payload.origin.source if from_core else payload.origin.destination) or payload.channel
        if "ue_ids" in ies:
            choice, ids = ies["ue_ids"]
            ies.update(ids if choice == "pair" else {choice: ids})
        radio_id, core_id = ies.get(self.radio_id), ies.get(self.core_id)
        if name in _FIRST_ON_A_CONNECTION:
            source = None
            if name == PATH_SWITCH:
                source = connections.by_core_id(core, ies.get(f"source_{self.core_id}"))
            elif name == HANDOVER_REQUEST:
                source = connections.handover_source(core, core_id, ies.get("handover_container", b""))
            connection = connections.open(association, core, radio_id, core_id)
            if source:
                connection.continues(source)
                connections.prepare_handover(source, None)
            return connection
        connection = connections.find(association, core, radio_id, core_id, from_core)
        if name in _HANDOVER_PREPARATION:
            connections.prepare_handover(connection, ies.get("handover_container"))
        elif name == "UE context release complete":
            connections.close(connection)
        return connection
