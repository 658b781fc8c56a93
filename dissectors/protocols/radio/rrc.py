"""NAS inside RRC, once Wireshark has taken it out: whose it is, and whether the log holds it in clear too."""

from bisect import bisect_left, insort
from collections.abc import Iterator
from typing import NamedTuple, cast

from dissectors.capture.frames import Payload
from dissectors.model import limits, timers
from dissectors.model.links import Origin
from dissectors.model.messages import CONNECTION_RANK, Label, Message
from dissectors.model.recent import Recent
from dissectors.model.steps import Key
from dissectors.protocols.catalogue import dissector_named
from dissectors.protocols.common.identities import s_tmsi_key, s_tmsi_label
from dissectors.protocols.nas.base import Nas, ProtectedNas
from dissectors.protocols.nas.ciphering import CipheringSeen, Security
from dissectors.protocols.nas.connection import Connection
from dissectors.protocols.nas.eps import NasEps
from dissectors.protocols.table import Context, Dissector
from scapy_layers.nas.eps_formats import CIPHERED_HEADER_TYPES, EMM, SECURITY_HEADER_OCTETS, SECURITY_HEADER_TYPES
from scapy_layers.rates import Sender


class RrcMessage(NamedTuple):
    nas: list[tuple[str, bytes]]  # protocol and octets
    sender: Sender
    log: str | None  # the address that a logger writes from
    ue: str | None  # where the log tells UEs apart
    opens: bool
    s_tmsi: bytes


def _body(nas: bytes) -> bytes:
    is_protected = nas[0] & 15 == EMM and nas[0] >> 4 in SECURITY_HEADER_TYPES
    return nas[SECURITY_HEADER_OCTETS:] if is_protected else nas


class ClearCopies:
    """The NAS messages that a handset's logger wrote by themselves. Each stands for one inside RRC."""

    def __init__(self) -> None:
        self._by_size: dict[Key, list[tuple[float, bytes]]] = {}

    def add(self, file: str, time: float, nas: bytes) -> None:
        insort(self._by_size.setdefault((file, len(_body(nas))), []), (time, _body(nas)))

    def take(self, origin: Origin, nas: bytes) -> bytes | None:
        """The copy of this message. Cipher text can be matched only by its length."""
        body, is_ciphered = _body(nas), nas[0] & 15 == EMM and nas[0] >> 4 in CIPHERED_HEADER_TYPES
        copies = self._by_size.get((origin.file, len(body)), [])
        start, end = (bisect_left(copies, (origin.time + sign * timers.SETTLE,)) for sign in (-1, 1))
        near = [copy for copy in copies[start:end] if is_ciphered or copy[1] == body]
        best = min(near, key=lambda copy: (copy[1] != body, abs(copy[0] - origin.time)), default=None)
        if best:
            copies.remove(best)
        return best[1] if best else None


class Rrc(Dissector):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._link = CipheringSeen()
        self._connections: Recent[Key, Connection] = context.table("RRC connections", limits.CONNECTIONS)
        self._last: Recent[Key, bytes] = Recent(limits.CONNECTIONS)

    def read(self, rrc: RrcMessage, origin: Origin, copies: ClearCopies) -> Iterator[Message]:
        connection, log = None, self.context.log_of(origin.file)
        if rrc.ue:
            connection = None if rrc.opens else self._connections.get((log, rrc.ue))
            if connection is None:
                connection = Connection(Security(self._link), "RRC", label=Label(CONNECTION_RANK, rrc.ue))
                self._connections.put((log, rrc.ue), connection)
            if rrc.opens and len(rrc.s_tmsi) == 5:
                yield self._identify(connection, origin, rrc.s_tmsi)
        for protocol, octets in rrc.nas:
            nas = cast(Nas, self.context.dissector(dissector_named(protocol)))
            copy = copies.take(origin, octets)
            if copy is None and connection is None:
                yield from nas.read_logged(Payload(origin, octets, rrc.log or log), octets, rrc.sender)
            elif connection and self._last.get((connection, rrc.sender)) != octets:  # else the radio sent it again
                self._last.put((connection, rrc.sender), octets)
                yield from nas.read(octets, origin, rrc.sender, connection)
            elif copy == _body(octets):
                for message in nas.read(copy, origin, rrc.sender, Connection(Security(CipheringSeen()))):
                    message.keys, message.repeat, message.findings = (), True, []
                    yield message

    def _identify(self, connection: Connection, origin: Origin, s_tmsi: bytes) -> Message:
        """An EPS service request has no identity: the RRC connection request gives it."""
        nas: ProtectedNas = self.context.dissector(NasEps)
        message = connection.message(origin, nas.protocol, "RRC connection request", uplink=True)
        message.opens, message.claimed, message.label = True, (s_tmsi_key(None, s_tmsi),), s_tmsi_label(s_tmsi)
        nas.key_ring.follow(connection.security, message)
        return message
