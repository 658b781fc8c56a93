"""NAS for EPS (TS 24.301): the security header, and the EMM messages that give identity or end bearers."""

from collections.abc import Iterator
from typing import Final

from dissectors.capture.frames import Payload
from dissectors.findings import MESSAGE_MALFORMED, finding
from dissectors.model.messages import Label, Message, Origin, Protocol, Side, Step
from dissectors.model.values import Action
from dissectors.protocols import esm
from dissectors.protocols.causes import cause_text
from dissectors.protocols.connection import Connection
from dissectors.protocols.identities import guti_key, mobile_identity_digits, s_tmsi_key, s_tmsi_label, set_imsi
from dissectors.protocols.nas_security import Ciphering, Link, Security
from dissectors.protocols.table import Context, Dissector, register
from scapy_layers.findings import MalformedError
from scapy_layers.nas.causes import EMM_CAUSES
from scapy_layers.nas.eps_formats import (
    CIPHERED_HEADER_TYPES,
    EMM,
    ESM,
    SECURITY_HEADER_OCTETS,
    SECURITY_HEADER_TYPES,
    SERVICE_REQUEST_HEADER_TYPE,
    find_format,
)
from scapy_layers.nas.evidence import eps_evidence
from scapy_layers.rates import Sender

NAS_EPS: Final = Protocol("nas-eps", "NAS", "eps", Side.UE)

_ATTACH_REQUEST: Final = 0x41
_ATTACH_ACCEPT: Final = 0x42
_ATTACH_REJECT: Final = 0x44
_DETACH_REQUEST: Final = 0x45
_AUTHENTICATION_REJECT: Final = 0x54
_IDENTITY_REQUEST: Final = 0x55
_SECURITY_MODE_COMMAND: Final = 0x5D
_SECURITY_MODE_COMPLETE: Final = b"\x07\x5e"
_UPDATE_AND_SERVICE_REJECTS: Final = (0x4B, 0x4E)
_EMM_TRANSPORT_HEADER_TYPE: Final = 11

_IMSI: Final = 1  # types of identity, 9.9.3.12
_GUTI: Final = 6
_IMSI_DETACH: Final = {Sender.UE: 2, Sender.NETWORK: 3}  # 9.9.3.7: leaves the bearers
# 5.5.3.2.5, 5.6.1.5. Not #9: there the network has not found the UE's context, which lives on.
_DEREGISTERING_CAUSES: Final = frozenset({3, 6, 7, 8, 10, 11, 12, 14, 35, 40, 42})


@register("nas-eps", link_type=[148])
class NasEps(Dissector):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._logs: dict[object, Connection] = {}

    def dissect(self, payload: Payload) -> Iterator[Message]:
        return self.read_logged(payload, payload.data, None)

    def read_logged(self, payload: Payload, octets: bytes, sender: Sender | None) -> Iterator[Message]:
        """A message with no carrier to tell UEs apart. A log is one UE's, until the next attach."""
        connection = self._logs.get(payload.channel)
        protected = len(octets) > SECURITY_HEADER_OCTETS and octets[0] == 0x10 | EMM
        opens = octets[SECURITY_HEADER_OCTETS * protected :].startswith(bytes([EMM, _ATTACH_REQUEST]))
        if connection is None or opens:
            link = connection.security.link if connection else Link()
            connection = self._logs[payload.channel] = Connection(Security(link), label=Label(0, "UE of the log"))
        for message in self.read(octets, payload.origin._replace(source=None, destination=None), sender, connection):
            message.opens, opens = opens, False
            yield message

    def read(self, octets: bytes, origin: Origin, sender: Sender | None, connection: Connection) -> list[Message]:
        """The message and, if it holds one, its ESM message. A fault costs only this NAS message."""
        header_type = octets[0] >> 4 if octets and octets[0] & 15 == EMM else 0
        if header_type >= _EMM_TRANSPORT_HEADER_TYPE:
            name = "Service request" if header_type >= SERVICE_REQUEST_HEADER_TYPE else "EMM transport"
            return [connection.message(origin, NAS_EPS, name)]
        if header_type in SECURITY_HEADER_TYPES:
            octets = octets[SECURITY_HEADER_OCTETS:]
        security = connection.security
        is_in_doubt = header_type in CIPHERED_HEADER_TYPES and octets and security.ciphering is not Ciphering.NULL
        if is_in_doubt and not security.is_clear(
            eps_evidence(octets, sender), octets.startswith(_SECURITY_MODE_COMPLETE)
        ):
            message = connection.message(origin, NAS_EPS, "Ciphered message")
            message.ciphered = security.reason
            return [message]
        return self._read_plain(octets, origin, sender, connection)

    def _read_plain(self, plain: bytes, origin: Origin, sender: Sender | None, connection: Connection) -> list[Message]:
        message = connection.message(origin, NAS_EPS, "NAS message")
        ies: dict[str, bytes] = {}
        form = None
        try:
            form, start = find_format(plain, sender)
            message.name = form.name
            for element, value in form.read(plain, start):
                ies.setdefault(element.name, value)  # 7.6.3: only the first of a repeated IE counts
        except MalformedError as error:
            if form is None or any(element.name not in ies for element in form.mandatory):
                message.findings.append(finding(MESSAGE_MALFORMED, origin, str(error), "TS 24.301 7.5"))
                return [message]
            text = f"{error}; the IEs before it were read"
            message.findings.append(finding(MESSAGE_MALFORMED, origin, text, "TS 24.301 7.7.1", "warning"))
        sender = form.sender or sender or Sender.NETWORK
        message.uplink = sender is Sender.UE
        if plain[0] != EMM:
            esm.read(message, plain, ies, sender, self.context.options.draft)
            return [message]
        _read_identities(message, ies, connection)
        _read_emm(message, form.type, ies, sender, connection)
        contained = ies.get("esm")
        if contained and contained[0] & 15 == ESM:
            inner = self._read_plain(contained, origin, sender, connection)
            # What the ESM message refuses, it refuses with the better cause.
            return [*inner, message] if form.type == _ATTACH_REJECT else [message, *inner]
        if contained:
            message.findings.append(finding(MESSAGE_MALFORMED, origin, f"{form.name} holds no valid ESM message"))
        return [message]


def _read_identities(message: Message, ies: dict[str, bytes], connection: Connection) -> None:
    identity = ies.get("identity") or ies.get("guti")
    if identity and identity[0] & 7 == _IMSI:
        set_imsi(message, mobile_identity_digits(identity))
    elif identity and identity[0] & 7 == _GUTI and len(identity) == 11:
        message.label = s_tmsi_label(identity[6:])
        keys = (guti_key(identity[1:]), s_tmsi_key(connection.scope, identity[6:]))
        message.assigned, message.claimed = (keys, ()) if "guti" in ies else ((), keys)


def _read_emm(message: Message, kind: int, ies: dict[str, bytes], sender: Sender, connection: Connection) -> None:
    cause = cause_text(EMM_CAUSES, ies["cause"][0]) if "cause" in ies else None
    if kind == _ATTACH_REQUEST:
        message.attaches = connection.attaching = True
    elif kind == _ATTACH_ACCEPT:
        message.attached = True
    elif kind == _ATTACH_REJECT:
        message.steps.append(Step(Action.REFUSE, cause=cause, ends=True))
    elif kind == _IDENTITY_REQUEST:
        message.disowns = ies["identity_type"][0] & 7 == _IMSI
    elif kind == _SECURITY_MODE_COMMAND:
        algorithm = ies["integrity"][0] >> 4 & 7
        connection.security.announce(f"EEA{algorithm}", null=not algorithm)
    elif (
        kind == _AUTHENTICATION_REJECT
        or (kind == _DETACH_REQUEST and ies["detach_type"][0] & 7 != _IMSI_DETACH[sender])
        or (kind in _UPDATE_AND_SERVICE_REJECTS and ies["cause"][0] in _DEREGISTERING_CAUSES)
    ):
        message.steps.append(Step(Action.RELEASE, cause=cause))
    elif sender is Sender.NETWORK and len(status := ies.get("bearer_status", b"")) == 2:
        # 9.9.2.1: one bit for each active bearer. The UE's own list counts once the network has echoed it.
        active = frozenset(ebi for ebi in range(16) if int.from_bytes(status, "little") >> ebi & 1)
        message.steps.append(Step(Action.RELEASE, spared=active, cause="inactive in the EPS bearer context status"))
