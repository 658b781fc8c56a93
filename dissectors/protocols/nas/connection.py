"""One UE's signalling connection, as its carrier knows it and its NAS messages need it."""

from dataclasses import field
from functools import cache

from dissectors.model.links import Origin
from dissectors.model.messages import Label, Message, Protocol
from dissectors.model.record import record
from dissectors.model.steps import Key
from dissectors.model.systems import FIVE_GS
from dissectors.model.values import Access
from dissectors.protocols.nas.ciphering import Security


@record
class Connection:
    security: Security
    interface: str | None = None
    scope: Key = None  # the core node, within which a short temporary identity is unique
    key: Key = field(default_factory=object)  # outlives a handover
    label: Label | None = None
    access: Access | None = None
    attaching: bool = False
    establishing: frozenset[int] = frozenset()  # the PDU sessions that the UE has asked for
    p_tmsi: bytes | None = None  # the one that the MS goes by, or its TLLI
    rai: bytes | None = None  # where the carrier gives it
    asked: tuple[Key, Key, Key] = (None, None, None)  # the latest NAS request: of the network, of the UE, of either

    def message(self, origin: Origin, protocol: Protocol, name: str, uplink: bool = False) -> Message:
        leg = _leg(protocol, self.interface)
        access = self.access if protocol.system is FIVE_GS else "3gpp"
        return Message(origin, protocol, name, self.interface, leg, (self.key,), uplink, self.label, access)

    def ask(self, message: Message, transaction: Key) -> None:
        message.transaction = transaction
        self.asked = (
            (self.asked[0], transaction, transaction) if message.uplink else (transaction, self.asked[1], transaction)
        )

    def awaited(self, message: Message) -> Key:
        """What a message that names no request is the answer to. A log may not show its direction."""
        return self.asked[2 if self.interface is None else not message.uplink]


@cache
def _leg(protocol: Protocol, interface: str | None) -> Key:
    """One object for all the events that keep it."""
    return protocol.name, interface
