"""What carries RANAP: SCCP over M3UA (Q.713, RFC 4666), SUA (RFC 3868), and RUA on Iuh (TS 25.468)."""

from collections.abc import Iterable
from dataclasses import field
from enum import Enum, auto
from typing import Any, Final, NamedTuple

from dissectors.capture.frames import Payload
from dissectors.model import limits
from dissectors.model.messages import Message
from dissectors.model.recent import Recent
from dissectors.model.record import record
from dissectors.model.steps import Key
from dissectors.protocols.radio.ranap import IuConnection, Ranap, is_ranap
from dissectors.protocols.table import Context, Dissector
from scapy_layers.asn1 import ranap
from scapy_layers.asn1.containers import IeReader, read_header
from scapy_layers.findings import MalformedError

_RUA_READER: Final = IeReader(ranap.RUA_IES)


class _Kind(Enum):
    REQUEST = auto()
    CONFIRM = auto()
    DATA = auto()
    END = auto()


class _Unit(NamedTuple):
    """A connection-oriented message. Each end knows the connection by a reference of its own."""

    kind: _Kind
    receiver_reference: bytes | None
    sender_reference: bytes | None
    data: bytes = b""
    has_more: bool = False


@record
class _End:
    connection: IuConnection
    is_confirmed: bool = False
    segments: list[bytes] = field(default_factory=list)


def _parameters(message: bytes) -> dict[int, bytes]:
    """Of an M3UA or SUA message."""
    if len(message) < 8 or message[0] != 1 or int.from_bytes(message[4:8]) > len(message) + 3:
        raise MalformedError("the message has no valid header")
    found, at = {}, 8
    while at + 4 <= len(message):
        size = int.from_bytes(message[at + 2 : at + 4])
        if size < 4 or at + size > len(message):
            raise MalformedError("a parameter runs past the end")
        found[int.from_bytes(message[at : at + 2])] = message[at + 4 : at + size]
        at += size + -size % 4
    return found


class _Connections(Dissector):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._ranap = context.dissector(Ranap)
        self._ends: Recent[Key, _End] = context.table("SCCP connections", limits.CONNECTIONS)

    def _take(self, payload: Payload, sender: Key, receiver: Key, unit: _Unit) -> Iterable[Message]:
        key = receiver, unit.receiver_reference
        end = None if unit.kind is _Kind.REQUEST else self._ends.get(key)
        if end is None:
            end = _End(IuConnection.on("Iu", unit.receiver_reference or unit.sender_reference or b""))
            if unit.receiver_reference is not None:
                self._ends.put(key, end)
        end.is_confirmed |= unit.kind is _Kind.CONFIRM
        end.connection.is_half = unit.kind is _Kind.DATA and not end.is_confirmed
        if unit.kind in (_Kind.REQUEST, _Kind.CONFIRM):
            self._ends.put((sender, unit.sender_reference), _End(end.connection, end.is_confirmed))
        elif unit.kind is _Kind.END:
            self._ends.pop(key, None)
            self._ends.pop((sender, unit.sender_reference), None)
        self.context.parts.needs(payload.origin, end.connection.last or payload.origin)
        end.connection.last = payload.origin
        end.segments.append(unit.data)
        if unit.has_more and len(end.segments) < limits.FRAGMENTS_PER_MESSAGE:
            return ()
        data, end.segments = b"".join(end.segments), []
        if data and (end.connection.carries_ranap or is_ranap(data)):
            return self._ranap.read(data, payload.origin, end.connection, sender)
        self.context.other["other SCCP"] += 1
        return ()


_SCCP_KINDS: Final = {1: _Kind.REQUEST, 2: _Kind.CONFIRM, 3: _Kind.END, 4: _Kind.END, 6: _Kind.DATA}
_OPTIONAL_POINTER_AT: Final = {1: 6, 2: 8, 3: 5, 4: 8}
_SCCP_DATA: Final = 0x0F
_PROTOCOL_DATA: Final = 0x0210
_SCCP_SERVICE: Final = b"\x03"


def _sccp_unit(sccp: bytes) -> _Unit:
    kind = _SCCP_KINDS[sccp[0]]
    pointer_at = _OPTIONAL_POINTER_AT.get(sccp[0], 5)
    if len(sccp) <= pointer_at:
        raise MalformedError("an SCCP message is cut")
    at, data = pointer_at + sccp[pointer_at], b""
    if kind is _Kind.DATA:
        if at >= len(sccp) or at + sccp[at] >= len(sccp):
            raise MalformedError("the data of an SCCP message is cut")
        return _Unit(kind, sccp[1:4], None, sccp[at + 1 : at + 1 + sccp[at]], bool(sccp[4] & 1))
    while sccp[pointer_at] and at + 2 <= len(sccp) and sccp[at]:
        end = at + 2 + sccp[at + 1]
        data, at = sccp[at + 2 : end] if sccp[at] == _SCCP_DATA else data, end
    return _Unit(kind, None, sccp[1:4], data) if kind is _Kind.REQUEST else _Unit(kind, sccp[1:4], sccp[4:7], data)


class M3ua(_Connections):
    def dissect(self, payload: Payload) -> Iterable[Message]:
        data = _parameters(payload.data).get(_PROTOCOL_DATA, b"")
        if data[8:9] != _SCCP_SERVICE or len(data) <= 12 or data[12] not in _SCCP_KINDS:
            self.context.other["other M3UA"] += 1
            return ()
        # Point codes, not associations, name the ends: each direction may take another link.
        return self._take(payload, data[:4], data[4:8], _sccp_unit(data[12:]))


_SUA_CONNECTION_CLASS: Final = 8
_SUA_KINDS: Final = {1: _Kind.REQUEST, 2: _Kind.CONFIRM, 3: _Kind.END, 4: _Kind.END, 8: _Kind.DATA}
_SOURCE_REFERENCE: Final = 0x0104
_DESTINATION_REFERENCE: Final = 0x0105
_SEQUENCE_NUMBER: Final = 0x0107
_SUA_DATA: Final = 0x010B


class Sua(_Connections):
    def dissect(self, payload: Payload) -> Iterable[Message]:
        origin, found = payload.origin, _parameters(payload.data)
        kind = _SUA_KINDS.get(payload.data[3]) if payload.data[2] == _SUA_CONNECTION_CLASS else None
        if kind is None:
            self.context.other["other SUA"] += 1
            return ()
        has_more = kind is _Kind.DATA and bool(int.from_bytes(found.get(_SEQUENCE_NUMBER, b"")) & 0x100)
        receiver = None if kind is _Kind.REQUEST else found.get(_DESTINATION_REFERENCE)
        unit = _Unit(kind, receiver, found.get(_SOURCE_REFERENCE), found.get(_SUA_DATA, b""), has_more)
        ends = (origin.source, payload.source_port), (origin.destination, payload.destination_port)
        return self._take(payload, (payload.channel, ends[0]), (payload.channel, ends[1]), unit)


class Rua(Dissector):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._ranap = context.dissector(Ranap)
        self._contexts: Recent[Key, IuConnection] = context.table("Iuh contexts", limits.CONNECTIONS)

    def dissect(self, payload: Payload) -> Iterable[Message]:
        kind = ranap.RUA_MESSAGES.get(read_header(payload.data))
        ies, faults = _RUA_READER.read(payload.data)
        if faults:
            raise MalformedError(faults[0])
        connection = self._connection(payload, kind.name, ies) if kind and ies.get("is_packet_domain") else None
        if connection is None or not ies.get("ranap"):
            self.context.other["other RUA"] += 1
            return ()
        return self._ranap.read(ies["ranap"], payload.origin, connection, (payload.origin.source, payload.source_port))

    def _connection(self, payload: Payload, name: str, ies: dict[str, Any]) -> IuConnection | None:
        if "context" not in ies:
            return None
        key = payload.channel, ies["context"]
        connection = None if name == "Connect" else self._contexts.get(key)
        connection = connection or self._contexts.put(key, IuConnection.on("Iuh", ies["context"]))
        if name == "Disconnect":
            del self._contexts[key]
        return connection
