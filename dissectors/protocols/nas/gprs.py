"""NAS for 2G and 3G (TS 24.008): session management, and the GMM messages that give identity or end contexts."""

from typing import Final, NamedTuple

from dissectors.model.links import Origin
from dissectors.model.messages import Message, Protocol, Side
from dissectors.model.steps import (
    Answer,
    Cause,
    Effect,
    Key,
    Reach,
    Release,
    Request,
    Step,
)
from dissectors.model.systems import GPRS
from dissectors.model.values import Action, Kind
from dissectors.protocols.common.addresses import addresses
from dissectors.protocols.common.filters import read_tft
from dissectors.protocols.common.identities import (
    IMSI_TYPE,
    mapped_guti_key,
    mobile_identity_digits,
    p_tmsi_key,
    p_tmsi_label,
    set_imsi,
)
from dissectors.protocols.common.readings import read_ies
from dissectors.protocols.common.sessions import pdp_type
from dissectors.protocols.nas import causes, mobility
from dissectors.protocols.nas.base import Nas, Plain
from dissectors.protocols.nas.connection import Connection
from scapy_layers.identities import decode_apn
from scapy_layers.ies.eps import ExtendedEpsQos
from scapy_layers.ies.gprs import GprsQos
from scapy_layers.nas.gprs_formats import EXTENDED_TI, GMM, SM, find_format
from scapy_layers.rates import Sender

SM_PROTOCOL: Final = Protocol("sm", GPRS, Side.UE)

_GMM: Final = mobility.Dialect(
    attach_request=0x01,
    attach_accept=0x02,
    attach_rejects=(0x04, 0x14),
    update_rejects=(0x0B, 0x0E),
    status=0x20,
    identity_request=0x15,
    detach_request=0x05,
    causes=causes.GMM,
    status_ie="context_status",
    not_listed=Cause("inactive in the PDP context status"),
)
ATTACH_REQUEST: Final = bytes([GMM, _GMM.attach_request])
_UPDATE_REQUEST: Final = 0x08
_SM_STATUS: Final = 0x55
_TMSI_TYPE: Final = 4
_FROM_EITHER_SIDE: Final = (0x46, 0x47, 0x4C, _SM_STATUS)
_LOCAL_RELEASES: Final = {  # answers after which the context is gone, by type and cause
    (0x4C, 43): "TS 24.008 6.1.3.3.3",
    (_SM_STATUS, 81): "TS 24.008 6.1.3.6",
}


class _Meaning(NamedTuple):
    action: Action
    procedure: str
    kind: Kind | None = None


_MEANINGS: Final = {
    0x41: _Meaning(Action.CREATE, "activate", "default"),
    0x42: _Meaning(Action.ACCEPT, "activate"),
    0x43: _Meaning(Action.REFUSE, "activate"),
    0x44: _Meaning(Action.ASK, "request", "default"),
    0x45: _Meaning(Action.REFUSE, "request"),
    0x46: _Meaning(Action.RELEASE, "deactivate"),
    0x47: _Meaning(Action.ACCEPT, "deactivate"),
    0x48: _Meaning(Action.MODIFY, "modify"),
    0x49: _Meaning(Action.ACCEPT, "modify"),
    0x4A: _Meaning(Action.MODIFY, "modify"),
    0x4B: _Meaning(Action.ACCEPT, "modify"),
    0x4C: _Meaning(Action.REFUSE, "modify"),
    0x4D: _Meaning(Action.CREATE, "activate", "dedicated"),
    0x4E: _Meaning(Action.ACCEPT, "activate"),
    0x4F: _Meaning(Action.REFUSE, "activate"),
    _SM_STATUS: _Meaning(Action.REFUSE, "any"),
    0x5B: _Meaning(Action.ASK, "request", "dedicated"),
    0x5C: _Meaning(Action.REFUSE, "request"),
}


class NasGprs(Nas):
    protocol = SM_PROTOCOL
    find_format = find_format

    def starts_afresh(self, octets: bytes) -> bool:
        return octets.startswith(ATTACH_REQUEST)

    def read(self, octets: bytes, origin: Origin, sender: Sender | None, connection: Connection) -> list[Message]:
        if not octets or octets[0] & 15 not in (GMM, SM):
            self.context.other["circuit-switched NAS"] += 1
            return []
        plain = self.split(octets, origin, sender, connection)
        if isinstance(plain, Message):
            return [plain]
        if octets[0] & 15 == SM:
            _read_sm(plain, connection, is_sender_known=sender is not None)
        else:
            _read_identities(plain, connection)
            mobility.read(plain, connection, _GMM)
        return [plain.message]


def _transaction(octets: bytes, sender: Sender) -> Key:
    """TS 24.007 11.2.3.1.3: each side numbers its own transactions, and the flag says whose this one is."""
    value = octets[0] >> 4 & 7
    if value == EXTENDED_TI and len(octets) > 1:
        value = octets[1] & 0x7F
    return "TI", (sender is Sender.UE) != bool(octets[0] & 0x80), value


def _read_sm(plain: Plain, connection: Connection, is_sender_known: bool) -> None:
    message, octets, kind, ies, sender = plain
    if not is_sender_known and kind in _FROM_EITHER_SIDE:  # as a rule the MS began
        sender = Sender.NETWORK if octets[0] & 0x80 else Sender.UE
        message.uplink = sender is Sender.UE
    if kind not in _MEANINGS:
        return
    (action, procedure, context_kind), ti = _MEANINGS[kind], _transaction(octets, sender)
    step: Step
    addresses_given = addresses(ies.get("pdp_address", b"")[2:]) if sender is Sender.NETWORK else ()
    if action in (Action.ACCEPT, Action.REFUSE):
        message.answers = connection.awaited(message) if kind == _SM_STATUS else (ti, procedure)
        step = Answer(
            action, addresses=addresses_given, effect=Effect.REMARKS if kind == _SM_STATUS else Effect.DECIDES
        )
        if (kind, (ies.get("cause") or b"\0")[0]) in _LOCAL_RELEASES:
            step.effect = Effect.ENDS
    elif action is Action.RELEASE:
        connection.ask(message, (ti, procedure))
        step = Release(action, reach=Reach.SESSION if ies.get("tear_down", b"\0")[0] & 1 else Reach.BEARER)
    else:
        connection.ask(message, (ti, procedure))
        step = Request(action, ies["nsapi"][0] & 15 if "nsapi" in ies else None, kind=context_kind)
        step.pti, step.addresses = ti if action in (Action.ASK, Action.CREATE) else None, addresses_given
        step.linked_alias = _transaction(ies["linked_ti"], sender) if ies.get("linked_ti") else None
        step.apn = decode_apn(ies["apn"]) if "apn" in ies else None
        step.filters = (read_tft(ies["tft"]),) if "tft" in ies else ()
    if isinstance(step, Request | Answer):
        step.session_type = pdp_type(ies.get("pdp_address"))
    step.alias, step.cause = ti, causes.SM.of(ies.get("cause"))
    step.role = "requested" if sender is Sender.UE or action is Action.ASK else "granted"
    step.reading = read_ies(sender, (GprsQos, ies.get("gprs_qos")), (ExtendedEpsQos, ies.get("extended_qos")))
    message.steps.append(step)


def _read_identities(plain: Plain, connection: Connection) -> None:
    message, _, kind, ies, sender = plain
    identity = ies.get("identity") or ies.get("p_tmsi") or b"\0"
    if identity[0] & 7 == IMSI_TYPE:
        set_imsi(message, mobile_identity_digits(identity))
    is_named = identity[0] & 7 == _TMSI_TYPE and len(identity) == 5
    if is_named:
        connection.p_tmsi, message.label = identity[1:], p_tmsi_label(identity[1:])
    p_tmsi = connection.p_tmsi
    if p_tmsi and "rai" in ies:  # with no new one, the MS keeps its P-TMSI in the new routing area
        areas = [ies["rai"]] if connection.rai else [ies["rai"], None]  # a log gives no area with later messages
        message.assigned = tuple(p_tmsi_key(area, p_tmsi) for area in areas)
    elif p_tmsi and sender is Sender.UE and (is_named or kind == _UPDATE_REQUEST):
        message.claimed = (p_tmsi_key(ies.get("old_rai", connection.rai), p_tmsi),)
    if kind == _UPDATE_REQUEST and p_tmsi and "p_tmsi_signature" in ies:
        message.claimed += (mapped_guti_key(ies["old_rai"], p_tmsi, ies["p_tmsi_signature"]),)
