"""S1AP and NGAP as Scapy layers. The IEs that concern bearers are decoded, and NAS messages are layers of their own."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any, ClassVar, Final, Self

from scapy.fields import ByteEnumField, ByteField, PacketListField, ShortField
from scapy.packet import Packet, Raw

from scapy_layers.asn1 import ngap, s1ap
from scapy_layers.asn1.containers import Ie, MessageType, field_octets, read_fields, read_header, write_pdu
from scapy_layers.asn1.per import decode, encode, read_octets
from scapy_layers.fields import OffWireField
from scapy_layers.nas.layers import Nas
from scapy_layers.nesting import Nesting

_CRITICALITIES: Final = {0: "reject", 1: "ignore", 2: "notify"}
_OUTCOMES: Final = {0: "initiating", 1: "successful", 2: "unsuccessful"}
_NAS: Final = "nas"


class _ValueField(OffWireField):
    islist = 1

    def do_copy(self, x: Any) -> Any:
        return deepcopy(x)


def _map_nas(value: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, list):
        return [_map_nas(item, change) for item in value]
    if isinstance(value, dict):
        return {key: change(each) if key == _NAS else _map_nas(each, change) for key, each in value.items()}
    return value


class ProtocolIe(Nesting):
    """`value` is the decoded IE, or `octets` the undecoded one. Its NAS messages stand, in order, in `nas`."""

    name = "IE"
    fields_desc = [
        ShortField("id", 0),
        ByteEnumField("criticality", 0, _CRITICALITIES),
        _ValueField("value"),
        OffWireField("octets"),
        PacketListField("nas", [], Nas),
    ]

    @classmethod
    def holding(cls, ie_id: int, ie: Ie, criticality: int, value: Any) -> Self:
        messages: list[Packet] = []

        def lift(nas: Any) -> None:
            messages.append(nas if isinstance(nas, Packet) else Nas(nas) if nas else Raw())

        rest = _map_nas({ie.name: value}, lift)[ie.name]
        return cls(id=ie_id, criticality=criticality, value=rest, nas=messages)

    def _command(self, json: bool = False) -> list[tuple[str, Any]]:
        """Scapy would not ask the messages in a list for their own commands."""
        fields = dict(super()._command(json))
        if _NAS in fields and not json:
            fields[_NAS] = f"[{', '.join(message.command() for message in self.nas)}]"
        return list(fields.items())

    def encoded(self, known: Mapping[int, Ie]) -> bytes:
        if self.octets is not None:
            return bytes(self.octets)
        ie, messages = known[self.id], iter(self.nas)
        return encode(ie.type, _map_nas({ie.name: self.value}, lambda _: bytes(next(messages)))[ie.name])


class _IeList(PacketListField):
    def any2i(self, pkt: Any, x: Any) -> Any:
        return list(x or ())


class Pdu(Nesting):
    messages: ClassVar[Mapping[tuple[int, int], MessageType]]
    known: ClassVar[Mapping[int, Ie]]
    fields_desc = [
        ByteEnumField("outcome", 0, _OUTCOMES),
        ByteField("procedure", 0),
        ByteEnumField("criticality", 0, _CRITICALITIES),
        _IeList("ies", [], ProtocolIe),
    ]

    @classmethod
    def of(cls, message: str, **values: Any) -> Self:
        """The message of this name, with IEs by name. Mandatory IEs that do not concern QoS fill themselves in."""
        found = [(key, kind) for key, kind in cls.messages.items() if kind.name.lower() == message.lower()]
        if not found:
            raise ValueError(
                f"{cls.__name__} has no message {message!r}: {', '.join(k.name for k in cls.messages.values())}"
            )
        (outcome, procedure), kind = found[0]
        ies = []
        for ie_id in kind.ies:
            ie = cls.known[ie_id]
            value = values.pop(ie.name, ie.default)
            if value is not None:
                ies.append(ProtocolIe.holding(ie_id, ie, ie.criticality, value))
        if values:
            raise ValueError(f"{kind.name} has no IE {', '.join(values)}")
        return cls(outcome=outcome, procedure=procedure, criticality=kind.criticality, ies=ies)

    @property
    def message_type(self) -> MessageType | None:
        return self.messages.get((int(self.outcome), int(self.procedure)))

    def do_dissect(self, s: bytes) -> bytes:
        self.outcome, self.procedure = read_header(s)
        self.criticality = s[2] >> 6
        self.ies = [self._dissect_ie(*field) for field in read_fields(s)]
        self.explicit = 1
        return s[read_octets(s, 3)[1] :]  # some cores send a whole buffer

    def _dissect_ie(self, ie_id: int, criticality: int, octets: bytes) -> ProtocolIe:
        try:
            ie = ProtocolIe.holding(ie_id, self.known[ie_id], criticality, decode(self.known[ie_id].type, octets))
            if ie.encoded(self.known) == octets or ie.nas:
                return ie
        except (KeyError, ValueError):
            pass  # not known or not valid: it stays as it came
        return ProtocolIe(id=ie_id, criticality=criticality, octets=octets)

    def self_build(self) -> bytes:
        fields = [field_octets(ie.id, ie.criticality & 3, ie.encoded(self.known)) for ie in self.ies]
        return write_pdu(self.outcome & 3, self.procedure, self.criticality & 3, fields)

    def mysummary(self) -> str:
        name = kind.name if (kind := self.message_type) else f"procedure {self.procedure}"
        return " / ".join([f"{self.name} {name}", *(nas.summary() for ie in self.ies for nas in ie.nas)])


class S1ap(Pdu):
    """TS 36.413. Build one with `S1ap.of("Downlink NAS transport", mme_ue_id=1, enb_ue_id=1, nas=message)`."""

    name = "S1AP"
    messages = s1ap.MESSAGES
    known = s1ap.IES | s1ap.UNREAD_IES


class Ngap(Pdu):
    """TS 38.413. Build one with `Ngap.of("Downlink NAS transport", amf_ue_id=1, ran_ue_id=1, nas=message)`."""

    name = "NGAP"
    messages = ngap.MESSAGES
    known = ngap.IES | ngap.UNREAD_IES
