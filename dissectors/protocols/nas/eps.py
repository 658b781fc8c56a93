"""NAS for EPS (TS 24.301): the security header, and the EMM messages that give identity or end bearers."""

from typing import Final

from dissectors.model.findings import MESSAGE_MALFORMED, finding
from dissectors.model.links import Origin
from dissectors.model.messages import Message, Protocol, Side
from dissectors.model.steps import Cause
from dissectors.model.systems import EPS
from dissectors.protocols.common.identities import IMSI_TYPE, mobile_identity_digits, set_guti, set_imsi
from dissectors.protocols.nas import causes, esm, mobility
from dissectors.protocols.nas.base import Plain, ProtectedNas
from dissectors.protocols.nas.connection import Connection
from scapy_layers.nas.eps_formats import (
    EMM,
    ESM,
    SECURITY_HEADER_OCTETS,
    SECURITY_HEADER_TYPES,
    SERVICE_REQUEST_HEADER_TYPE,
    find_format,
)
from scapy_layers.nas.evidence import eps_evidence
from scapy_layers.rates import Sender

NAS_EPS: Final = Protocol("nas-eps", EPS, Side.UE)

_ATTACH_REJECT: Final = 0x44
_EMM: Final = mobility.Dialect(
    attach_request=0x41,
    attach_accept=0x42,
    attach_rejects=(_ATTACH_REJECT, 0x54),
    update_rejects=(0x4B, 0x4E),
    status=0x60,
    identity_request=0x55,
    detach_request=0x45,
    causes=causes.EMM,
    status_ie="bearer_status",
    not_listed=Cause("inactive in the EPS bearer context status"),
)
_EMM_TRANSPORT_HEADER_TYPE: Final = 11
_GUTI_TYPE: Final = 6  # 9.9.3.12


class NasEps(ProtectedNas):
    protocol = NAS_EPS
    find_format = find_format
    evidence = eps_evidence
    security_mode_complete = b"\x07\x5e"
    cipher_name = "EEA"

    def starts_afresh(self, octets: bytes) -> bool:
        is_protected = octets.startswith(b"\x17")
        return octets.startswith(bytes([EMM, _EMM.attach_request]), SECURITY_HEADER_OCTETS * is_protected)

    def read(self, octets: bytes, origin: Origin, sender: Sender | None, connection: Connection) -> list[Message]:
        header_type = octets[0] >> 4 if octets and octets[0] & 15 == EMM else 0
        if header_type >= _EMM_TRANSPORT_HEADER_TYPE:
            name = "Service request" if header_type >= SERVICE_REQUEST_HEADER_TYPE else "EMM transport"
            return [connection.message(origin, NAS_EPS, name)]
        if header_type in SECURITY_HEADER_TYPES:
            return self.read_protected(header_type, octets[1:], origin, sender, connection)
        return self.read_clear(octets, origin, sender, connection)

    def read_plain(self, plain: Plain, connection: Connection) -> list[Message]:
        message, octets, kind, ies, sender = plain
        if octets[0] != EMM:
            esm.read(plain, connection, self.context.options.draft)
            return [message]
        if "identity" in ies or "guti" in ies:
            _read_identities(plain, connection)
        mobility.read(plain, connection, _EMM)
        connection.attaching |= message.attaches
        contained = ies.get("esm")
        if contained and contained[0] & 15 == ESM:
            inner = self.read_clear(contained, message.origin, sender, connection)
            if kind != _ATTACH_REJECT:
                return [message, *inner]
            for step in inner[0].steps:  # the EMM cause only points to this one, whose PTI a network may leave out
                message.steps[0].cause = step.cause or message.steps[0].cause
            return [*inner, message]
        if contained:
            message.findings.append(finding(MESSAGE_MALFORMED, message.origin, f"{message.name} holds no ESM message"))
        return [message]


def _read_identities(plain: Plain, connection: Connection) -> None:
    identity = plain.ies.get("identity") or plain.ies.get("guti")
    if identity and identity[0] & 7 == IMSI_TYPE:
        set_imsi(plain.message, mobile_identity_digits(identity))
    elif identity and identity[0] & 7 == _GUTI_TYPE and len(identity) == 11:
        set_guti(plain.message, identity[1:], connection.scope, is_assigned="guti" in plain.ies)
