"""Which UE a message on S1 or NG belongs to, from the pair of ids that radio node and core give it."""

from dataclasses import field
from typing import Any

from dissectors.capture.frames import Payload
from dissectors.model import limits
from dissectors.model.messages import CONNECTION_RANK, Label
from dissectors.model.recent import Recent
from dissectors.model.record import record
from dissectors.model.steps import Key, Step
from dissectors.protocols.nas.ciphering import CipheringSeen, Security
from dissectors.protocols.nas.connection import Connection
from dissectors.protocols.radio.procedures import OpenProcedures
from dissectors.protocols.table import Context


@record
class Association:
    seen: CipheringSeen = field(default_factory=CipheringSeen)
    directions: int = 0  # of the messages seen: 1 from the radio node, 2 from the core, 3 both
    epoch: int = 0  # a reset ends every connection of the earlier epochs
    last_asked: tuple["UeConnection", float] | None = None  # the latest request that awaits an answer, and when


@record
class UeConnection(Connection):
    association: Association = field(default_factory=Association)
    epoch: int = 0
    radio_id: int | None = None
    core_id: int | None = None
    handover: bytes | None = None  # the container of a handover that is being prepared
    on_arrival: tuple[Step, ...] = ()  # the release of what a handover's target did not take, once the UE is there
    source: "UeConnection | None" = None  # of that handover
    is_serving: bool = True  # not so for a target until the UE arrives, nor for its source from then on
    procedures: OpenProcedures = field(default_factory=OpenProcedures)
    nas_requests: dict[bytes, Key] = field(default_factory=dict)  # the latest that went down, by their octets
    flows: dict[tuple[int, int], Any] = field(default_factory=dict)  # the QoS that NGAP last gave, by session and QFI

    def continues(self, earlier: "UeConnection") -> None:
        self.key, self.security, self.access = earlier.key, earlier.security, earlier.access
        self.source, self.flows, earlier.source = earlier, dict(earlier.flows), None

    def arrive(self) -> None:
        if self.source:
            self.source.is_serving = False
        self.is_serving, self.source = True, None


class UeConnections:
    def __init__(self, context: Context, interface: str, id_name: str) -> None:
        self._interface = interface
        self._id_name = id_name
        self._context = context
        what = f"{interface} connections"
        self._associations: Recent[Key, Association] = context.table("associations", limits.ASSOCIATIONS)
        self._by_radio_end: Recent[Key, Association] = Recent(limits.HALF_ASSOCIATIONS)
        self._by_radio_id: Recent[Key, UeConnection] = context.table(what, limits.CONNECTIONS)
        self._by_core_id: Recent[Key, UeConnection] = Recent(limits.CONNECTIONS)
        self._handovers: Recent[bytes, list[UeConnection]] = Recent(limits.OPEN_TRANSACTIONS)

    def association(self, payload: Payload, from_core: bool | None) -> Association:
        """Captured beside a NAT, the two directions have only the radio node's address and port in common."""
        association = self._associations.get(payload.channel)
        if association is None:
            origin = payload.origin
            end = (origin.destination, payload.destination_port) if from_core else (origin.source, payload.source_port)
            half = self._by_radio_end.get(end) if end[0] and from_core is not None else None
            association = half if half and half.directions == 1 + (not from_core) else Association()
            self._associations.put(payload.channel, self._by_radio_end.put(end, association))
        if from_core is not None:
            association.directions |= 1 + from_core
        return association

    def open(self, association: Association, core: Key, radio_id: int | None, core_id: int | None) -> UeConnection:
        connection = UeConnection(
            Security(association.seen), self._interface, core, association=association, epoch=association.epoch
        )
        self._name(connection, radio_id, core_id)
        return connection

    def _name(self, connection: UeConnection, radio_id: int | None, core_id: int | None) -> None:
        if connection.radio_id is None and radio_id is not None:
            connection.radio_id = radio_id
            self._by_radio_id.put((connection.association, radio_id), connection)
        if connection.core_id is None and core_id is not None:
            connection.core_id = core_id
            connection.label = Label(CONNECTION_RANK, f"{self._id_name} {core_id}")
            self._by_core_id.put((connection.scope, core_id), connection)

    def by_core_id(self, core: Key, core_id: int | None) -> UeConnection | None:
        for name in (core, *self._context.names_of(core)):
            if (found := self._by_core_id.get((name, core_id))) and found.epoch == found.association.epoch:
                return found
        return None

    def known(self, association: Association, radio_id: int | None, core_id: int | None) -> UeConnection | None:
        found = self._by_radio_id.get((association, radio_id))
        if found is None and association.last_asked and core_id is not None:
            return self.by_core_id(association.last_asked[0].scope, core_id)
        return found

    def find(
        self, association: Association, core: Key, radio_id: int | None, core_id: int | None, from_core: bool | None
    ) -> UeConnection:
        """The connection with these ids; a new one if the capture has not shown it."""
        found = self._by_radio_id.get((association, radio_id))
        # Each side is the authority on its own id. Another id from the core means that the radio node reused its own.
        if found and (found.epoch != association.epoch or (from_core and found.core_id not in (None, core_id))):
            found = None
        if found is None:
            found = self.by_core_id(core, core_id)
            if found is None or (radio_id is not None and found.radio_id not in (None, radio_id)):
                return self.open(association, core, radio_id, core_id)
        if found.core_id is None or found.radio_id is None:
            self._name(found, radio_id, core_id)
        return found

    def close(self, connection: UeConnection) -> None:
        for table, key in (
            (self._by_radio_id, (connection.association, connection.radio_id)),
            (self._by_core_id, (connection.scope, connection.core_id)),
        ):
            if table.get(key) is connection:
                del table[key]

    def prepare_handover(self, source: UeConnection, container: bytes | None) -> None:
        """Note the container that the core will pass to the target unchanged; None once the preparation is over."""
        source.handover = container
        if container:
            waiting = [other for other in self._handovers.get(container, ()) if other.handover == container]
            self._handovers.put(container, [source, *(other for other in waiting if other is not source)])

    def handover_source(self, core: Key, core_id: int | None, container: bytes) -> UeConnection | None:
        same_id = self.by_core_id(core, core_id)
        if same_id and same_id.handover is not None:
            return same_id
        waiting = [source for source in self._handovers.get(container, ()) if source.handover == container]
        return waiting[0] if len(waiting) == 1 else None
