"""NAS for 5GS (TS 24.501): the security header, and the 5GMM messages that give identity or end sessions."""

from typing import Final

from dissectors.model.messages import CONNECTION_RANK, Label, Message, Origin, Protocol, Side, Step
from dissectors.model.names import REFUSE, RELEASE
from dissectors.protocols.common.causes import cause_text
from dissectors.protocols.common.identities import active_ids, s_tmsi_key, s_tmsi_label, set_guti, set_imsi
from dissectors.protocols.nas import sm_5gs
from dissectors.protocols.nas.base import Plain, ProtectedNas
from dissectors.protocols.nas.connection import Connection
from dissectors.protocols.table import register
from scapy_layers.identities import decode_apn, suci_imsi
from scapy_layers.nas.causes import MM_5GS_CAUSES
from scapy_layers.nas.evidence import fivegs_evidence
from scapy_layers.nas.fivegs_formats import MM, SECURITY_HEADER_OCTETS, SM, find_format
from scapy_layers.rates import Sender

NAS_5GS: Final = Protocol("nas-5gs", "5gs", Side.UE)

_REGISTRATION_REQUEST: Final = 0x41
_REGISTRATION_ACCEPT: Final = 0x42
_DEREGISTRATION_REQUESTS: Final = (0x45, 0x47)
_AUTHENTICATION_REJECT: Final = 0x58
_IDENTITY_REQUEST: Final = 0x5B
_REGISTRATION_AND_SERVICE_REJECTS: Final = (0x44, 0x4D)
_DEREGISTERING_CAUSES: Final = frozenset({3, 6, 7, 10, 11, 12, 73})
_INITIAL_REGISTRATION: Final = 1
_NON_3GPP_ACCESS: Final = 2
_SM_PAYLOAD: Final = 1
_SUCI: Final = 1  # types of identity, 9.11.3.4
_GUTI: Final = 2
_S_TMSI: Final = 4
_SESSIONS: Final = range(1, 16)


@register("nas-5gs", link_type=[151])
class Nas5gs(ProtectedNas):
    protocol = NAS_5GS
    find_format = find_format
    evidence = fivegs_evidence
    security_mode_complete = b"\x7e\x00\x5e"
    cipher_name = "NEA"

    def starts_afresh(self, octets: bytes) -> bool:
        plain = octets[SECURITY_HEADER_OCTETS:] if octets.startswith(b"\x7e\x01") else octets
        return (
            len(plain) > 3
            and plain[:3] == bytes([MM, 0, _REGISTRATION_REQUEST])
            and plain[3] & 7 == _INITIAL_REGISTRATION
        )

    def read(self, octets: bytes, origin: Origin, sender: Sender | None, connection: Connection) -> list[Message]:
        if len(octets) > 1 and octets[0] == MM and octets[1] & 15:
            return self.read_protected(octets[1] & 15, octets[2:], origin, sender, connection)
        return self.read_clear(octets, origin, sender, connection)

    def read_plain(self, plain: Plain, connection: Connection) -> list[Message]:
        message, octets, _, ies, sender = plain
        if octets[0] == SM:
            sm_5gs.read(plain, connection)
            return [message]
        _read_identities(plain, connection)
        _read_mm(plain)
        connection.attaching = (connection.attaching or message.attaches) and not message.attached
        contained = ies.get("sm", b"")
        if len(contained) < 3 or contained[0] != SM or ies["payload_type"][0] & 15 != _SM_PAYLOAD:
            return [message]
        if "cause" in ies:  # 5.4.5.3.1: the AMF sends the UE's own message back, as it could not pass it on
            message.answers = sm_5gs.ue_transaction(contained)
            message.steps.append(Step(REFUSE, space=contained[1], cause=cause_text(MM_5GS_CAUSES, ies["cause"][0])))
            return [message]
        inner = self.read_clear(contained, message.origin, sender, connection)
        for step in inner[0].steps if "dnn" in ies else ():
            step.apn = decode_apn(ies["dnn"])
        return [message, *inner]


def _read_identities(plain: Plain, connection: Connection) -> None:
    message = plain.message
    identity = plain.ies.get("identity_5gs") or plain.ies.get("guti_5gs") or b"\0"
    if imsi := suci_imsi(identity):
        set_imsi(message, imsi)
    elif identity[0] & 7 == _SUCI and len(identity) > 8:
        message.label = Label(CONNECTION_RANK + 1, f"SUCI ..{identity[-4:].hex()}")
    elif identity[0] & 7 == _GUTI and len(identity) == 11:
        set_guti(message, identity[1:], connection.scope, is_assigned="guti_5gs" in plain.ies, s_tmsi_octets=6)
    elif identity[0] & 7 == _S_TMSI and len(identity) == 7:
        message.claimed, message.label = (s_tmsi_key(connection.scope, identity[1:]),), s_tmsi_label(identity[1:])


def _read_mm(plain: Plain) -> None:
    message, _, kind, ies, sender = plain
    cause = cause_text(MM_5GS_CAUSES, ies["cause"][0]) if "cause" in ies else None
    if kind == _REGISTRATION_REQUEST:
        message.attaches = ies["registration_type"][0] & 7 == _INITIAL_REGISTRATION
    elif kind == _IDENTITY_REQUEST:
        message.disowns = ies["identity_type"][0] & 7 == _SUCI
    elif (
        kind == _AUTHENTICATION_REJECT
        or (kind in _DEREGISTRATION_REQUESTS and ies["detach_type"][0] & 3 != _NON_3GPP_ACCESS)
        or (kind in _REGISTRATION_AND_SERVICE_REJECTS and ies["cause"][0] in _DEREGISTERING_CAUSES)
    ):
        message.steps.append(Step(RELEASE, cause=cause))
    elif sender is Sender.NETWORK and (active := active_ids(ies.get("session_status"))) is not None:
        why = "inactive in the PDU session status"
        message.steps += [
            Step(RELEASE, space=each, spared=frozenset(), cause=why) for each in _SESSIONS if each not in active
        ]
    message.attached = kind == _REGISTRATION_ACCEPT
