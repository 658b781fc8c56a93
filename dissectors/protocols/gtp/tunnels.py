"""GTP-C, in every version: control tunnels, requests with their responses, and repeats."""

from collections.abc import Iterable, Sequence
from dataclasses import field
from itertools import count
from typing import Final, Literal, NamedTuple

from dissectors.capture.frames import Payload
from dissectors.model import limits
from dissectors.model.messages import TUNNEL_RANK, Label, Message, Protocol, Pulse
from dissectors.model.recent import Recent
from dissectors.model.record import record
from dissectors.model.steps import Key
from dissectors.model.values import Access
from dissectors.protocols.common.repeats import Repeats
from dissectors.protocols.table import Context

_ACCESSES: Final[dict[str | None, Access]] = {
    **dict.fromkeys(("S11", "S4", "S5/S8", "S3", "S10", "S16", "N26", "Gn"), "3gpp"),
    **dict.fromkeys(("S2a", "S2b"), "non-3gpp"),
}
ECHOES: Final = {1: "Echo Request", 2: "Echo Response"}  # in every version
_UNNAMED: Final = Label(0, "GTP session")


# The end of a tunnel. An SGW is the gateway on S11 and the access on S5, and may number the two alike.
End = Literal["access", "gateway", "peer"]
ACCESS: Final = "access"
GATEWAY: Final = "gateway"
PEER: Final = "peer"  # between MMEs and SGSNs
OTHER_END: Final[dict[End, End]] = {ACCESS: GATEWAY, GATEWAY: ACCESS, PEER: PEER}

_Sent = tuple[str | None, str | None, int, int]  # of a request: source, destination, type and sequence number


class MessageType(NamedTuple):
    name: str
    to: End | None  # None for a response, and for a request that either end may send
    answers: int | None = None  # the type of the request
    triggered_by: tuple[int, ...] = ()  # commands whose sequence number this request may carry


@record
class Tunnel:
    label: Label
    key: Key = field(default_factory=object)
    interface: str | None = None
    leg: Key = None
    default_id: int | None = None  # of the one session that an S5 or Gn tunnel serves
    is_paired: bool = False  # whether both ends are known
    is_deleted: bool = False
    ends: tuple[Key, ...] = ()
    sessions: tuple[int | None, ...] | None = None  # default bearers or PDP contexts; None unless all are known

    def begin_sessions(self, sessions: Iterable[int | None]) -> None:
        if self.sessions is not None:
            self.sessions = tuple({*self.sessions, *sessions})


@record
class _Placed:
    """What is remembered of a message, for its response and for its copies."""

    serial: int
    transaction: Key
    tunnel: Tunnel
    to: End


@record
class Exchange:
    """A message, with the tunnel that it is on."""

    message: Message
    tunnel: Tunnel
    to: End
    tunnels: "Tunnels"


class Tunnels:
    def __init__(self, context: Context) -> None:
        self._by_end: Recent[Key, Tunnel] = context.table("GTP tunnel ends", 2 * limits.CONNECTIONS)
        self._deleted: Recent[Tunnel, Tunnel] = Recent(limits.DELETED_TUNNELS, self._forget)
        # Each request stands twice: under its tunnel, and under the address that awaits the response.
        self._requests: Recent[Key, _Placed] = Recent(2 * limits.OPEN_TRANSACTIONS)
        self._repeats: Repeats[_Placed] = Repeats()
        self._serials = count()

    def find(self, end: End, address: str | None, teid: Key) -> Tunnel | None:
        return self._by_end.get((end, address, teid))

    def bind(self, tunnel: Tunnel, end: End, addresses: Sequence[str], teid: Key) -> None:
        if teid:
            for address in addresses:
                key = end, address, teid
                if self._by_end.get(key) is not tunnel:
                    tunnel.ends = (*tunnel.ends[-limits.ENDS_PER_TUNNEL :], key)
                self._by_end.put(key, tunnel)

    def end_session(self, tunnel: Tunnel, session: int | None) -> None:
        if tunnel.sessions:
            tunnel.sessions = tuple(each for each in tunnel.sessions if each != session)
            if not tunnel.sessions:
                self.retire(tunnel)

    def retire(self, tunnel: Tunnel) -> None:
        """Its last session is gone. It is kept for a while, for the response and for repeats."""
        tunnel.sessions = tunnel.sessions and ()
        self._deleted.put(tunnel, tunnel)

    def _forget(self, tunnel: Tunnel) -> None:
        for key in () if tunnel.sessions else tunnel.ends:
            if self._by_end.get(key) is tunnel:
                del self._by_end[key]

    def bind_sender(self, exchange: Exchange, addresses: Sequence[str], teid: int) -> None:
        """The sender names its end. Behind a NAT, the address that it names is not the one that the capture shows."""
        message, origin = exchange.message, exchange.message.origin
        if teid and not message.repeat:
            seen = [origin.source] if origin.source and origin.source != origin.destination else []
            self.bind(exchange.tunnel, OTHER_END[exchange.to], [*addresses, *seen], teid)
            if exchange.tunnel.label is _UNNAMED:
                exchange.tunnel.label = message.label = Label(TUNNEL_RANK, f"TEID {teid:#x}")

    def link(self, exchange: Exchange, addresses: Sequence[str], teid: int) -> None:
        """A context transfer names the subscriber's tunnel at its gateway."""
        known = next((found for address in addresses if (found := self.find(GATEWAY, address, teid))), None)
        if known and not known.is_deleted:
            exchange.message.keys += (known.key,)
        else:
            self.bind(Tunnel(exchange.tunnel.label, exchange.tunnel.key), GATEWAY, addresses, teid)

    def place(
        self,
        payload: Payload,
        protocol: Protocol,
        types: dict[int, MessageType],
        number: int,
        teid: int,
        sequence: int,
        to: End | None = None,
    ) -> Exchange:
        """Find the tunnel and the transaction of the message that `payload` holds."""
        origin, kind = payload.origin, types[number]
        _, _, time, source, destination = origin
        message, content = Message(origin, protocol, kind.name), (source, destination, payload.data)
        first, asked = self._repeats.earlier(content, time), kind.answers
        if asked is None:
            placed = self._place_request(message, kind, (source, destination, number, sequence), teid, to, first)
        else:
            placed = self._place_response(message, types[asked].to, (destination, source, asked, sequence), teid, first)
        self._repeats.note(content, time, placed)
        tunnel, to = placed.tunnel, placed.to
        message.keys, message.label = (tunnel.key, *message.keys), tunnel.label
        message.uplink = to == GATEWAY or (to == PEER and asked is None)
        return Exchange(message, tunnel, to, self)

    def _place_request(
        self, message: Message, kind: MessageType, sent: _Sent, teid: int, to: End | None, first: _Placed | None
    ) -> _Placed:
        (source, destination, number, sequence), requests = sent, self._requests
        tunnel, to = self._addressed(to or kind.to, destination, teid)
        for command in kind.triggered_by:
            if trigger := requests.get((destination, source, command, sequence)):
                message.answers = trigger.transaction
                tunnel = self._pair(message, trigger.tunnel, tunnel, to, teid)
        if first:  # since which its TEID may have come to name another tunnel
            is_open = sent in requests and requests[sent].transaction is first.transaction
            message.repeat = tunnel is first.tunnel or is_open or (tunnel is None and not first.tunnel.is_deleted)
        if first and message.repeat:
            tunnel, message.transaction = first.tunnel, first.transaction
        else:
            tunnel, message.transaction = tunnel or self._new(to, destination, teid), object()
        request = requests.put(sent, _Placed(next(self._serials), message.transaction, tunnel, to))
        return requests.put((tunnel, number, sequence), request)

    def _place_response(
        self, message: Message, asked_end: End | None, awaited: _Sent, teid: int, first: _Placed | None
    ) -> _Placed:
        (destination, _, asked, sequence), requests = awaited, self._requests
        tunnel, to = self._addressed(asked_end and OTHER_END[asked_end], destination, teid)
        request = requests.get((tunnel, asked, sequence)) or requests.get(awaited)
        # A request that the first copy left open is not what the second answers.
        if request and not (first and request.serial < first.serial):
            for key in (awaited, (request.tunnel, asked, sequence)):
                if requests.get(key) is request:
                    del requests[key]
            message.answers, to = request.transaction, OTHER_END[request.to]
            tunnel = self._pair(message, request.tunnel, tunnel, to, teid)
        message.lacks_request = request is None and first is None
        if first and (message.answers is None or tunnel is first.tunnel):
            message.repeat, message.answers, tunnel = True, first.transaction, first.tunnel
        return _Placed(next(self._serials), message.answers, tunnel or self._new(to, destination, teid), to)

    def _new(self, to: End, address: str | None, teid: int) -> Tunnel:
        tunnel = Tunnel(Label(TUNNEL_RANK, f"TEID {teid:#x}")) if teid else Tunnel(_UNNAMED, sessions=())
        self.bind(tunnel, to, [address or ""], teid)
        return tunnel

    def _addressed(self, to: End | None, address: str | None, teid: int) -> tuple[Tunnel | None, End]:
        tunnel = self._by_end.get((to or GATEWAY, address, teid))
        if not (to or tunnel) and (tunnel := self._by_end.get((ACCESS, address, teid))):
            return tunnel, ACCESS
        return tunnel, to or GATEWAY

    def _pair(self, message: Message, asked: Tunnel, addressed: Tunnel | None, to: End, teid: int) -> Tunnel:
        """An answer shows the other end of its request's tunnel."""
        if addressed is not asked:
            if addressed and not addressed.is_paired and not addressed.is_deleted:
                message.keys = (addressed.key,)
            self.bind(asked, to, [message.origin.destination or ""], teid)
        asked.is_paired = True
        return asked


def name_hop(exchange: Exchange, interface: str | None) -> None:
    """A tunnel keeps the hop that its first message showed; if that showed none, its two nodes stand for it."""
    tunnel, message = exchange.tunnel, exchange.message
    tunnel.interface = message.interface = tunnel.interface or interface
    tunnel.leg = message.leg = tunnel.leg or interface or frozenset(message.origin[3:])
    message.access = _ACCESSES.get(message.interface)


def echo(payload: Payload, protocol: Protocol, sequence: bytes, recovery: bytes | None) -> Message:
    kind = payload.data[1]
    pulse = Pulse("probe" if kind == 1 else "answer", sequence, recovery[0] if recovery else None)
    return Message(payload.origin, protocol, ECHOES[kind], pulse=pulse)
