"""One UE's signalling connection, as its carrier knows it and its NAS messages need it."""

from dataclasses import field
from functools import cache

from dissectors.model.messages import Key, Label, Message, Origin, Protocol
from dissectors.model.record import record
from dissectors.protocols.nas.ciphering import Security


@record
class Connection:
    security: Security
    interface: str | None = None
    scope: Key = None  # the core node, within which a short temporary identity is unique
    key: Key = field(default_factory=object)  # outlives a handover
    label: Label | None = None
    attaching: bool = False
    establishing: frozenset[int] = frozenset()  # the PDU sessions that the UE has asked for
    p_tmsi: bytes | None = None  # the one that the MS goes by, or its TLLI
    rai: bytes | None = None  # where the carrier gives it

    def message(self, origin: Origin, protocol: Protocol, name: str, uplink: bool = False) -> Message:
        leg = _leg(protocol, self.interface)
        return Message(origin, protocol, name, self.interface, leg, (self.key,), uplink, self.label)


@cache
def _leg(protocol: Protocol, interface: str | None) -> Key:
    """One object for all the events that keep it."""
    return protocol.name, interface
