"""What NAS has in common from 2G to 5G: reading a message by its format, logs with no carrier, and security."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import ClassVar, Final, NamedTuple

from dissectors.capture.frames import Payload
from dissectors.model import limits, timers
from dissectors.model.findings import MESSAGE_MALFORMED, finding
from dissectors.model.links import Origin
from dissectors.model.messages import Label, Message, Protocol
from dissectors.model.systems import FIVE_GS
from dissectors.protocols.nas.ciphering import Ciphering, CipheringSeen, Security
from dissectors.protocols.nas.connection import Connection
from dissectors.protocols.nas.deciphering import KeyRing
from dissectors.protocols.table import Context, Dissector
from scapy_layers.findings import MalformedError
from scapy_layers.nas.eps_formats import CIPHERED_HEADER_TYPES
from scapy_layers.nas.format import MessageFormat
from scapy_layers.rates import Sender

UNKNOWN_MESSAGE: Final = "NAS message"

Ies = Mapping[str, bytes]
FindFormat = Callable[[bytes, Sender | None], tuple[MessageFormat | None, int]]


class Plain(NamedTuple):
    """A message, cut into its IEs."""

    message: Message
    octets: bytes
    type: int
    ies: Ies
    sender: Sender


@lru_cache(maxsize=limits.CACHED_MESSAGES)  # many messages are the same for every UE
def cut(find_format: FindFormat, octets: bytes, sender: Sender | None) -> tuple[MessageFormat | None, Ies, str | None]:
    """The format, the IEs, and the fault that ended the reading."""
    form, ies = None, {}
    try:
        form, start = find_format(octets, sender)
        for element, value in form.read(octets, start) if form else ():
            if element.name not in ies:  # only the first of a repeated IE counts
                ies[element.name] = value
    except MalformedError as error:
        return form, ies, str(error)
    return form, ies, None


class Nas(Dissector):
    protocol: ClassVar[Protocol]
    find_format: ClassVar[FindFormat]

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._logs: dict[object, Connection] = {}
        self._last: dict[object, tuple[float, bytes, Sender | None]] = {}  # in each log

    def read(self, octets: bytes, origin: Origin, sender: Sender | None, connection: Connection) -> list[Message]:
        """The message and any that it holds. A fault costs only this NAS message."""
        raise NotImplementedError

    def starts_afresh(self, octets: bytes) -> bool:
        raise NotImplementedError

    def dissect(self, payload: Payload) -> Iterator[Message]:
        return self.read_logged(payload, payload.data, None)

    def read_logged(self, payload: Payload, octets: bytes, sender: Sender | None) -> Iterator[Message]:
        """A message with no carrier to tell UEs apart. A log is one UE's, until the next attach."""
        time, *last = self._last.get(payload.channel, (0.0, None, None))
        is_copy = last == [octets, sender] and abs(payload.origin.time - time) < timers.LOGGED_TWICE
        self._last[payload.channel] = payload.origin.time, octets, sender
        connection, opens = self._logs.get(payload.channel), self.starts_afresh(octets) and not is_copy
        if connection is None or opens:
            seen = connection.security.seen if connection else CipheringSeen()
            connection = self._logs[payload.channel] = Connection(Security(seen), label=Label(0, "UE of the log"))
        for message in self.read(octets, payload.origin._replace(source=None, destination=None), sender, connection):
            message.opens, opens = opens, False
            if is_copy:
                message.repeat, message.attaches = True, False
            yield message

    def split(self, octets: bytes, origin: Origin, sender: Sender | None, connection: Connection) -> Plain | Message:
        """A bare Message, with its finding, where there is nothing to read."""
        form, ies, fault = cut(type(self).find_format, octets, sender)
        message = connection.message(origin, self.protocol, form.name if form else UNKNOWN_MESSAGE, sender is Sender.UE)
        if fault and (form is None or any(element.name not in ies for element in form.mandatory)):
            message.findings.append(finding(MESSAGE_MALFORMED, origin, fault, "TS 24.007 11.2"))
            return message
        if form is None:
            return message
        if fault:
            text = f"{fault}; the IEs before it were read"
            message.findings.append(finding(MESSAGE_MALFORMED, origin, text, "TS 24.007 11.2", "warning"))
        sender = form.sender or sender or Sender.NETWORK
        message.uplink = sender is Sender.UE
        return Plain(message, octets, form.type, ies, sender)


class ProtectedNas(Nas):
    """EPS and 5GS, whose security headers end alike: a MAC, a sequence number, and the message."""

    evidence: ClassVar[Callable[[bytes, Sender | None], float | None]]
    security_mode_complete: ClassVar[bytes]
    cipher_name: ClassVar[str]

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.key_ring = context.dissector(KeyRing)

    def read_plain(self, plain: Plain, connection: Connection) -> list[Message]:
        raise NotImplementedError

    def read_protected(
        self, header_type: int, protected: bytes, origin: Origin, sender: Sender | None, connection: Connection
    ) -> list[Message]:
        """`protected` starts at the MAC."""
        security = connection.security
        octets: bytes | None = protected[5:]
        if header_type in CIPHERED_HEADER_TYPES and octets and security.ciphering is not Ciphering.NULL:
            octets = self._clear_text(protected, sender, security)
        if octets is None:
            message = connection.message(origin, self.protocol, "Ciphered message")
            message.ciphered = security.reason
            return [message]
        messages = self.read_clear(octets, origin, sender, connection, protected)
        if security.keys:
            messages[0].is_deciphered = octets != protected[5:]
        return messages

    def _clear_text(self, protected: bytes, sender: Sender | None, security: Security) -> bytes | None:
        def evidence(plain: bytes) -> float | None:
            return type(self).evidence(plain, sender)

        downlink = None if sender is None else sender is Sender.NETWORK
        if plain := self.key_ring.open(security, protected, downlink, self.protocol.system is FIVE_GS, evidence):
            return plain
        octets = protected[5:]
        return octets if security.is_clear(evidence(octets), octets.startswith(self.security_mode_complete)) else None

    def read_clear(
        self, octets: bytes, origin: Origin, sender: Sender | None, connection: Connection, protected: bytes = b""
    ) -> list[Message]:
        plain = self.split(octets, origin, sender, connection)
        if isinstance(plain, Message):
            return [plain]
        messages = self.read_plain(plain, connection)
        message, _, _, ies, _ = plain
        security = connection.security
        if message.imsi:
            security.imsi = message.imsi
        if message.assigned or message.claimed:
            self.key_ring.follow(security, message)
        if "autn" in ies and "rand" in ies:
            security.challenge = ies["rand"], ies["autn"], ies.get("abba", b"")
        elif "integrity" in ies:  # a Security mode command
            ciphering, integrity = divmod(ies["integrity"][0] & 0x77, 16)
            security.announce(f"{self.cipher_name}{ciphering}", null=not ciphering)
            if ciphering and protected:
                self.key_ring.establish(security, message, protected, ciphering, integrity)
        return messages
