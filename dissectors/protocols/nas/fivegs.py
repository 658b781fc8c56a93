"""NAS for 5GS (TS 24.501): the security header, and the 5GMM messages that give identity or end sessions."""

from collections.abc import Mapping
from typing import Final

from dissectors.model.findings import MESSAGE_MALFORMED, finding
from dissectors.model.links import Origin
from dissectors.model.messages import CONNECTION_RANK, Label, Message, Protocol, Side
from dissectors.model.steps import (
    Cause,
    Listing,
    Release,
    Request,
)
from dissectors.model.systems import FIVE_GS
from dissectors.model.values import Access, Action
from dissectors.protocols.common.identities import active_ids, s_tmsi_key, s_tmsi_label, set_guti, set_imsi
from dissectors.protocols.common.sessions import slice_in
from dissectors.protocols.nas import causes, mobility, sm_5gs
from dissectors.protocols.nas.base import Plain, ProtectedNas, cut
from dissectors.protocols.nas.connection import Connection
from scapy_layers.identities import decode_apn, suci_imsi
from scapy_layers.nas.evidence import fivegs_evidence
from scapy_layers.nas.fivegs_formats import MM, SECURITY_HEADER_OCTETS, SM, find_format
from scapy_layers.rates import Sender

NAS_5GS: Final = Protocol("nas-5gs", FIVE_GS, Side.UE)

_REGISTRATION_REQUEST: Final = 0x41
_REGISTRATION_ACCEPT: Final = 0x42
_DEREGISTRATION_REQUESTS: Final = (0x45, 0x47)
_AUTHENTICATION_REJECT: Final = 0x58
_IDENTITY_REQUEST: Final = 0x5B
_REGISTRATION_REJECT: Final = 0x44
_SERVICE_REQUEST: Final = 0x4C
_SERVICE_REJECT: Final = 0x4D
_STATUS: Final = 0x64
_DEREGISTERING_CAUSES: Final = frozenset({3, 6, 7, 10, 11, 12, 73})
_INITIAL_REGISTRATION: Final = 1
_ACCESSES: Final[dict[int, tuple[Access, ...]]] = {1: ("3gpp",), 2: ("non-3gpp",), 3: ("3gpp", "non-3gpp")}
_SM_PAYLOAD: Final = 1
_MULTIPLE_PAYLOADS: Final = 15
_PAYLOAD_IES: Final = {b"\x22": "s_nssai", b"\x25": "dnn", b"\x58": "cause"}
_NOT_LISTED: Final = Cause("inactive in the PDU session status")
_SUCI: Final = 1  # types of identity, 9.11.3.4
_GUTI: Final = 2
_S_TMSI: Final = 4
_SESSIONS: Final = range(1, 16)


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
        message, octets, _, _, sender = plain
        if octets[0] == SM:
            sm_5gs.read(plain, connection)
            return [message]
        _read_identities(plain, connection)
        _read_mm(plain, connection)
        connection.attaching = (connection.attaching or message.attaches) and not message.attached
        messages = [message]
        for contained, details in _sm_payloads(plain):
            if "cause" in details:
                message.answers, refusal = sm_5gs.not_forwarded(contained, causes.MM_5GS.of(details["cause"]))
                message.steps.append(refusal)
                continue
            inner = self.read_clear(contained, message.origin, sender, connection)
            for step in inner[0].steps if message.uplink else ():
                if isinstance(step, Request):
                    step.apn = decode_apn(details["dnn"]) if "dnn" in details else None
                    step.slice = slice_in(details.get("s_nssai"))
            messages += inner
        return messages


def _sm_payloads(plain: Plain) -> list[tuple[bytes, Mapping[str, bytes]]]:
    """Each 5GSM message in a NAS transport, with the IEs that go with it."""
    container, kind = plain.ies.get("sm", b""), plain.ies.get("payload_type", b"\0")[0] & 15
    payloads = [(container, plain.ies)] if kind == _SM_PAYLOAD else []
    at = 1
    for _ in range(container[0] if kind == _MULTIPLE_PAYLOADS and container else 0):  # 9.11.3.39
        end = at + 2 + int.from_bytes(container[at : at + 2])
        entry, at, details = container[at + 2 : end], end, {}
        if end > len(container) or not entry:
            text = f"{plain.message.name}: a payload runs past the end of its container"
            plain.message.findings.append(finding(MESSAGE_MALFORMED, plain.message.origin, text, "TS 24.501 9.11.3.39"))
            break
        start = 1
        for _ in range(entry[0] >> 4):
            value_end = start + 2 + int.from_bytes(entry[start + 1 : start + 2])
            details[_PAYLOAD_IES.get(entry[start : start + 1], "")], start = entry[start + 2 : value_end], value_end
        if entry[0] & 15 == _SM_PAYLOAD:
            payloads.append((entry[start:], details))
    return [(octets, details) for octets, details in payloads if len(octets) >= 3 and octets[0] == SM]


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


def _contained_status(plain: Plain) -> bytes | None:
    """4.4.6: a first message holds itself once more, with the IEs that may be ciphered. Under NEA0 they are not."""
    inner = plain.ies.get("container", b"")
    if plain.type in (_REGISTRATION_REQUEST, _SERVICE_REQUEST) and inner[:4] == plain.octets[:4]:
        return cut(find_format, inner, plain.sender)[1].get("session_status")
    return None


def _read_mm(plain: Plain, connection: Connection) -> None:
    message, _, kind, ies, sender = plain
    cause = causes.MM_5GS.of(ies.get("cause"))
    if kind == _REGISTRATION_REQUEST:
        message.attaches = ies["registration_type"][0] & 7 == _INITIAL_REGISTRATION
    elif kind == _IDENTITY_REQUEST:
        message.disowns = ies["identity_type"][0] & 7 == _SUCI
    elif kind == _AUTHENTICATION_REJECT or (kind == _REGISTRATION_REJECT and connection.attaching):
        mobility.reject_attach(message, connection, cause)
    elif kind in (_REGISTRATION_REJECT, _SERVICE_REJECT):
        mobility.reject_update(message, cause, ies["cause"][0], _DEREGISTERING_CAUSES)
    elif kind == _STATUS:
        mobility.status(message, connection, cause)
    elif kind in _DEREGISTRATION_REQUESTS:  # 5.5.2.2.4: the sessions on the access that it names
        accesses = _ACCESSES.get(ies["detach_type"][0] & 3, ("3gpp",))
        message.steps += [Release(Action.RELEASE, cause=cause, access=access) for access in accesses]
    if (active := active_ids(ies.get("session_status") or _contained_status(plain))) is not None:
        message.steps.append(Listing(Action.MENTION, ids=active, access=message.access))
        for session in _SESSIONS if sender is Sender.NETWORK else ():  # 5.5.1.3.4: those on this access
            if session not in active:
                step = Release(Action.RELEASE, session=session, spared=frozenset(), cause=_NOT_LISTED)
                step.access = message.access or "3gpp"
                message.steps.append(step)
    message.attached = kind == _REGISTRATION_ACCEPT
