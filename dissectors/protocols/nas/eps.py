"""NAS for EPS (TS 24.301): the security header, and the EMM messages that give identity or end bearers."""

from typing import Final

from dissectors.model.findings import MESSAGE_MALFORMED, finding
from dissectors.model.messages import Message, Origin, Protocol, Side
from dissectors.model.names import RELEASE
from dissectors.model.steps import (
    Cause,
    Release,
)
from dissectors.protocols.common.identities import IMSI_TYPE, active_ids, mobile_identity_digits, set_guti, set_imsi
from dissectors.protocols.nas import causes, esm, mobility
from dissectors.protocols.nas.base import Plain, ProtectedNas
from dissectors.protocols.nas.connection import Connection
from dissectors.protocols.table import register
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
_STATUS: Final = 0x60
_IDENTITY_REQUEST: Final = 0x55
_UPDATE_AND_SERVICE_REJECTS: Final = (0x4B, 0x4E)
_EMM_TRANSPORT_HEADER_TYPE: Final = 11

_GUTI_TYPE: Final = 6  # 9.9.3.12
_IMSI_DETACH: Final = {Sender.UE: 2, Sender.NETWORK: 3}  # 9.9.3.7: leaves the bearers
_UNKNOWN_FOR_CIRCUITS: Final = b"\x02"  # 5.5.2.3.2: so does this cause, with "re-attach not required"
_NO_REATTACH: Final = 2
# 5.5.3.2.5, 5.6.1.5. Not #9: there the network has not found the UE's context, which lives on.
DEREGISTERING_CAUSES: Final = frozenset({3, 6, 7, 8, 10, 11, 12, 14, 35, 40, 42})
_NOT_LISTED: Final = Cause("inactive in the EPS bearer context status")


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
            esm.read(plain, connection, self.context.options.draft)
            return [message]
        if "identity" in ies or "guti" in ies:
            _read_identities(plain, connection)
        _read_emm(plain, connection)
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


def detaches(plain: Plain) -> bool:
    """Whether a Detach request is for the packet side too. TS 24.008 4.7.4 has the same codes."""
    kind = plain.ies["detach_type"][0] & 7
    is_for_circuits = (
        plain.sender is Sender.NETWORK and kind == _NO_REATTACH and plain.ies.get("cause") == _UNKNOWN_FOR_CIRCUITS
    )
    return kind != _IMSI_DETACH[plain.sender] and not is_for_circuits


def _read_emm(plain: Plain, connection: Connection) -> None:
    message, _, kind, ies, sender = plain
    cause = causes.EMM.of(ies.get("cause"))
    if kind == _ATTACH_REQUEST:
        message.attaches = connection.attaching = True
    elif kind == _ATTACH_ACCEPT:
        message.attached = True
    elif kind in (_ATTACH_REJECT, _AUTHENTICATION_REJECT):
        mobility.reject_attach(message, connection, cause)
    elif kind in _UPDATE_AND_SERVICE_REJECTS:
        mobility.reject_update(message, cause, ies["cause"][0], DEREGISTERING_CAUSES)
    elif kind == _STATUS:
        mobility.status(message, connection, cause)
    elif kind == _IDENTITY_REQUEST:
        message.disowns = ies["identity_type"][0] & 7 == IMSI_TYPE
    elif kind == _DETACH_REQUEST and detaches(plain):
        message.steps.append(Release(RELEASE, cause=cause))
    elif sender is Sender.NETWORK and (active := active_ids(ies.get("bearer_status"))) is not None:
        # The UE's own list counts once the network has echoed it.
        message.steps.append(Release(RELEASE, spared=active, cause=_NOT_LISTED))
