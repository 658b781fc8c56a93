"""NAS for EPS (TS 24.301): the security header, and the EMM messages that give identity or end bearers."""

from typing import Final

from dissectors.model.findings import MESSAGE_MALFORMED, finding
from dissectors.model.messages import Message, Origin, Protocol, Side, Step
from dissectors.model.names import REFUSE, RELEASE
from dissectors.protocols.common.causes import cause_text
from dissectors.protocols.common.identities import IMSI_TYPE, active_ids, mobile_identity_digits, set_guti, set_imsi
from dissectors.protocols.nas import esm
from dissectors.protocols.nas.base import Plain, ProtectedNas
from dissectors.protocols.nas.connection import Connection
from dissectors.protocols.table import register
from scapy_layers.nas.causes import EMM_CAUSES
from scapy_layers.nas.eps_formats import (
    EMM,
    ESM,
    SECURITY_HEADER_OCTETS,
    SECURITY_HEADER_TYPES,
    SERVICE_REQUEST_HEADER_TYPE,
    find_format,
)  # fmt: skip
from scapy_layers.nas.evidence import eps_evidence
from scapy_layers.rates import Sender

NAS_EPS: Final = Protocol("nas-eps", "eps", Side.UE)

_ATTACH_REQUEST: Final = 0x41
_ATTACH_ACCEPT: Final = 0x42
_ATTACH_REJECT: Final = 0x44
_DETACH_REQUEST: Final = 0x45
_AUTHENTICATION_REJECT: Final = 0x54
_IDENTITY_REQUEST: Final = 0x55
_UPDATE_AND_SERVICE_REJECTS: Final = (0x4B, 0x4E)
_EMM_TRANSPORT_HEADER_TYPE: Final = 11

_GUTI_TYPE: Final = 6  # 9.9.3.12
IMSI_DETACH: Final = {Sender.UE: 2, Sender.NETWORK: 3}  # 9.9.3.7: leaves the bearers
# 5.5.3.2.5, 5.6.1.5. Not #9: there the network has not found the UE's context, which lives on.
DEREGISTERING_CAUSES: Final = frozenset({3, 6, 7, 8, 10, 11, 12, 14, 35, 40, 42})


@register("nas-eps", link_type=[148])
class NasEps(ProtectedNas):
    protocol = NAS_EPS
    find_format = find_format
    evidence = eps_evidence
    security_mode_complete = b"\x07\x5e"
    cipher_name = "EEA"

    def starts_afresh(self, octets: bytes) -> bool:
        is_protected = octets.startswith(b"\x17")
        return octets.startswith(bytes([EMM, _ATTACH_REQUEST]), SECURITY_HEADER_OCTETS * is_protected)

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
            esm.read(plain, self.context.options.draft)
            return [message]
        if "identity" in ies or "guti" in ies:
            _read_identities(plain, connection)
        _read_emm(plain, connection)
        contained = ies.get("esm")
        if contained and contained[0] & 15 == ESM:
            inner = self.read_clear(contained, message.origin, sender, connection)
            # What the ESM message refuses, it refuses with the better cause.
            return [*inner, message] if kind == _ATTACH_REJECT else [message, *inner]
        if contained:
            message.findings.append(finding(MESSAGE_MALFORMED, message.origin, f"{message.name} holds no ESM message"))
        return [message]


def _read_identities(plain: Plain, connection: Connection) -> None:
    identity = plain.ies.get("identity") or plain.ies.get("guti")
    if identity and identity[0] & 7 == IMSI_TYPE:
        set_imsi(plain.message, mobile_identity_digits(identity))
    elif identity and identity[0] & 7 == _GUTI_TYPE and len(identity) == 11:
        set_guti(plain.message, identity[1:], connection.scope, is_assigned="guti" in plain.ies)


def _read_emm(plain: Plain, connection: Connection) -> None:
    message, _, kind, ies, sender = plain
    cause = cause_text(EMM_CAUSES, ies["cause"][0]) if "cause" in ies else None
    if kind == _ATTACH_REQUEST:
        message.attaches = connection.attaching = True
    elif kind == _ATTACH_ACCEPT:
        message.attached = True
    elif kind == _ATTACH_REJECT:
        message.steps.append(Step(REFUSE, cause=cause, ends=True))
    elif kind == _IDENTITY_REQUEST:
        message.disowns = ies["identity_type"][0] & 7 == IMSI_TYPE
    elif (
        kind == _AUTHENTICATION_REJECT
        or (kind == _DETACH_REQUEST and ies["detach_type"][0] & 7 != IMSI_DETACH[sender])
        or (kind in _UPDATE_AND_SERVICE_REJECTS and ies["cause"][0] in DEREGISTERING_CAUSES)
    ):
        message.steps.append(Step(RELEASE, cause=cause))
    elif (
        "bearer_status" in ies and sender is Sender.NETWORK and (active := active_ids(ies["bearer_status"])) is not None
    ):
        # The UE's own list counts once the network has echoed it.
        message.steps.append(Step(RELEASE, spared=active, cause="inactive in the EPS bearer context status"))
