"""GTPv1-C (TS 29.060): what each message does to a PDP context."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Final

from dissectors.capture.frames import Payload
from dissectors.model.filters import FilterChange
from dissectors.model.messages import ELSEWHERE, Holder, Message, Protocol, Pulse, Side
from dissectors.model.steps import (
    CORE_END,
    RADIO_END,
    SERVING_END,
    Answer,
    Effect,
    Reach,
    Reading,
    Release,
    Request,
    Step,
    TunnelEnd,
)
from dissectors.model.systems import GPRS
from dissectors.model.values import Action, Role
from dissectors.protocols.common.addresses import addresses, tunnel_ends
from dissectors.protocols.common.filters import read_tft
from dissectors.protocols.common.identities import set_imsi, set_msisdn
from dissectors.protocols.common.readings import read_ies, sender_of
from dissectors.protocols.common.sessions import pdp_type
from dissectors.protocols.gtp.causes import GTPV1_CAUSES
from dissectors.protocols.gtp.tunnels import (
    ACCESS,
    ECHOES,
    GATEWAY,
    PEER,
    End,
    Exchange,
    MessageType,
    Tunnels,
    echo,
    name_hop,
)
from dissectors.protocols.table import named_fault
from scapy_layers.findings import MalformedError
from scapy_layers.gtp_framing import V1_FIXED_SIZES, v1_value_span
from scapy_layers.identities import decode_apn, decode_digits
from scapy_layers.ies.gtp import Gtpv1Ambr, Gtpv1Arp, Gtpv1Qos
from scapy_layers.rates import Sender

GTPV1: Final = Protocol("gtpv1", GPRS, Side.CORE, {"Gn": Holder.GATEWAY})

MESSAGES: Final = {
    16: MessageType("Create PDP Context Request", GATEWAY),
    17: MessageType("Create PDP Context Response", None, answers=16),
    18: MessageType("Update PDP Context Request", None),
    19: MessageType("Update PDP Context Response", None, answers=18),
    20: MessageType("Delete PDP Context Request", None),
    21: MessageType("Delete PDP Context Response", None, answers=20),
    22: MessageType("Initiate PDP Context Activation Request", ACCESS),
    23: MessageType("Initiate PDP Context Activation Response", None, answers=22),
    50: MessageType("SGSN Context Request", PEER),
    51: MessageType("SGSN Context Response", None, answers=50),
    53: MessageType("Forward Relocation Request", PEER),
    54: MessageType("Forward Relocation Response", None, answers=53),
    56: MessageType("Relocation Cancel Request", PEER),
    57: MessageType("Relocation Cancel Response", None, answers=56),
}

# IE types, table 37.
CAUSE: Final = 1
IMSI: Final = 2
RECOVERY: Final = 14
TEID_DATA: Final = 16
TEID_CONTROL: Final = 17
TEARDOWN: Final = 19
NSAPI: Final = 20
END_USER_ADDRESS: Final = 128
PDP_CONTEXT: Final = 130
APN: Final = 131
GSN_ADDRESS: Final = 133
MSISDN: Final = 134
QOS_PROFILE: Final = 135
TFT: Final = 137
EVOLVED_ARP: Final = 191
EVOLVED_ARP_WITH_NSAPI: Final = 192
AMBR: Final = 198
AMBR_WITH_NSAPI: Final = 201
_FIRST_REJECTION: Final = 192
_NO_SUCH_CONTEXT: Final = (192, 210)  # the asking node then deletes it too (7.3.4, 8.2)


class Ies(dict[int, list[bytes]]):
    """The values in a message, by type."""

    def __init__(self, data: bytes, at: int, fixed_sizes: dict[int, int]) -> None:
        while at < len(data):
            start, end = v1_value_span(data, at, fixed_sizes)
            self.setdefault(data[at], []).append(data[start:end])
            at = end

    def nth(self, kind: int, index: int = 0) -> bytes | None:
        values = self.get(kind, ())
        return values[index] if index < len(values) else None

    def nsapi(self, index: int = 0) -> int | None:
        value = self.nth(NSAPI, index)
        return value[0] & 15 if value else None

    def for_nsapi(self, kind: int, nsapi: int) -> bytes | None:
        return next((value[1:] for value in self.get(kind, ()) if value and value[0] & 15 == nsapi), None)


def _ies_start(data: bytes) -> int:
    """Clause 6: the optional header fields come together, and extension headers form a chain."""
    if not data[0] & 7:
        return 8
    at = 12
    while data[0] & 4 and at <= len(data) and data[at - 1]:
        if at == len(data) or not data[at]:
            raise MalformedError("an extension header has no length")
        at += 4 * data[at]
    return at


def dissect(payload: Payload, tunnels: Tunnels) -> Iterator[Message]:
    end = 8 + int.from_bytes(payload.data[2:4])
    data = payload.data[:end]
    if len(data) < end or _ies_start(data) > end:
        raise MalformedError(f"a GTPv1 message claims {end} octets, and has {len(data)}")
    if data[1] in ECHOES:
        first = data[_ies_start(data) :]
        yield echo(payload, GTPV1, data[8:10], first[1:] if first[:1] == bytes([RECOVERY]) else None)
        return
    if data[1] not in MESSAGES:
        yield Message(payload.origin, GTPV1, f"Message type {data[1]}")
        return
    try:
        ies = Ies(data, _ies_start(data), V1_FIXED_SIZES)
        teid, sequence = int.from_bytes(data[4:8]), int.from_bytes(data[8:10]) if data[0] & 7 else 0
        # An Update PDP Context Request from an SGSN has a user-plane TEID; one from a GGSN has none (7.3.3).
        to: End | None = (GATEWAY if TEID_DATA in ies else ACCESS) if data[1] == 18 else None
        exchange = tunnels.place(payload, GTPV1, MESSAGES, data[1], teid, sequence, to)
        tunnels.bind_sender(
            exchange, addresses(ies.nth(GSN_ADDRESS) or b""), int.from_bytes(ies.nth(TEID_CONTROL) or b"")
        )
        name_hop(exchange, "Gn")
        if recovery := ies.nth(RECOVERY):
            exchange.message.pulse = Pulse(None, recovery=recovery[0])
        if imsi := ies.nth(IMSI):
            set_imsi(exchange.message, decode_digits(imsi))
        for context in ies.get(PDP_CONTEXT, ()):
            _transfer(exchange, ies, context, tunnels)
        if read := READERS.get(data[1]):
            exchange.message.steps += read(exchange, ies)
        yield exchange.message
    except MalformedError as error:
        raise named_fault(MESSAGES[data[1]].name, error) from None


def _reading(role: Role, ies: Ies) -> Reading:
    parts = ((Gtpv1Qos, QOS_PROFILE), (Gtpv1Ambr, AMBR), (Gtpv1Arp, EVOLVED_ARP))
    return read_ies(sender_of(role), *((layer, ies.nth(kind)) for layer, kind in parts))


def _user_tunnel(end: str, ies: Ies) -> tuple[TunnelEnd, ...]:
    return tunnel_ends(end, "Gn", ies.nth(GSN_ADDRESS, 1) or ies.nth(GSN_ADDRESS) or b"", ies.nth(TEID_DATA) or b"")


def _filters(ies: Ies) -> tuple[FilterChange, ...]:
    return (read_tft(tft),) if (tft := ies.nth(TFT)) else ()


def _create(exchange: Exchange, ies: Ies) -> list[Step]:
    linked, apn = ies.nsapi(1), ies.nth(APN)
    step = Request(Action.CREATE, ies.nsapi(), _reading("requested", ies), "requested", linked_id=linked)
    step.kind, step.apn = "default" if linked is None else "dedicated", None if apn is None else decode_apn(apn)
    step.tunnels, step.filters = _user_tunnel(SERVING_END, ies), _filters(ies)
    step.session_type = pdp_type(ies.nth(END_USER_ADDRESS))
    if msisdn := ies.nth(MSISDN):  # 7.7.33: the first octet is the numbering plan
        set_msisdn(exchange.message, decode_digits(msisdn[1:]))
    exchange.tunnel.begin_sessions([step.id])
    return [step]


def _update(exchange: Exchange, ies: Ies) -> list[Step]:
    role: Role = "requested" if exchange.to == GATEWAY else "granted"
    exchange.message.anchor = exchange.tunnel.key if exchange.to == GATEWAY else None
    # With a direct tunnel, the SGSN names the RNC's end.
    return [
        Request(
            Action.MODIFY,
            ies.nsapi(),
            _reading(role, ies),
            role,
            tunnels=_user_tunnel(RADIO_END, ies),
            filters=_filters(ies),
        )
    ]


def _delete(exchange: Exchange, ies: Ies) -> list[Step]:
    nsapi, tunnel = ies.nsapi(), exchange.tunnel
    if nsapi is None:
        raise MalformedError("the NSAPI is missing")
    reach = Reach.SESSION if (ies.nth(TEARDOWN) or b"\0")[0] & 1 else Reach.BEARER
    if reach is Reach.SESSION:
        tunnel.is_deleted = True
        exchange.tunnels.retire(tunnel)
    elif tunnel.sessions == (nsapi,):  # 7.3.5: with no teardown, a node ignores the deletion of the last context
        reach = Reach.IF_ACCEPTED
    exchange.tunnels.end_session(tunnel, nsapi)
    return [Release(Action.RELEASE, nsapi, cause=GTPV1_CAUSES.of(ies.nth(CAUSE)), reach=reach)]


def _initiate(exchange: Exchange, ies: Ies) -> list[Step]:
    """The context that the GGSN proposes gets its row from the Create PDP Context Request that follows."""
    return [Request(Action.MENTION, None, _reading("granted", ies), "granted")]


def _cancel_relocation(exchange: Exchange, ies: Ies) -> list[Step]:
    return [Release(Action.MENTION, reach=Reach.RELOCATION)]


def _response(exchange: Exchange, ies: Ies) -> list[Step]:
    code = (ies.nth(CAUSE) or b"\0")[0]
    step = Answer(Action.ACCEPT, None, _reading("granted", ies), "granted")
    if code >= _FIRST_REJECTION:
        step.action, step.cause = Action.REFUSE, GTPV1_CAUSES[code]
        step.effect = Effect.ENDS if code in _NO_SUCH_CONTEXT else Effect.DECIDES
    elif exchange.to == ACCESS:
        step.tunnels = _user_tunnel(CORE_END, ies)
        step.addresses = addresses((ies.nth(END_USER_ADDRESS) or b"")[2:])
        step.session_type = pdp_type(ies.nth(END_USER_ADDRESS))
    return [step]


def _transfer(exchange: Exchange, ies: Ies, context: bytes, tunnels: Tunnels) -> None:
    """A PDP Context IE, 7.7.29."""
    at = 0

    def take(size: int | None = None) -> bytes:
        nonlocal at
        size = take(1)[0] if size is None else size
        at += size
        if at > len(context):
            raise MalformedError("a PDP Context IE is cut")
        return context[at - size : at]

    nsapi = take(2)[0] & 15
    subscribed, requested, negotiated = take(), take(), take()
    _, control, user, _ = take(6), take(4), take(4), take(3)
    address, ggsn_control, ggsn_user, apn = take(), take(), take(), take()
    tunnels.link(exchange, addresses(ggsn_control), int.from_bytes(control))
    granted = read_ies(
        Sender.NETWORK,
        (Gtpv1Qos, negotiated),
        (Gtpv1Ambr, ies.for_nsapi(AMBR_WITH_NSAPI, nsapi)),
        (Gtpv1Arp, ies.for_nsapi(EVOLVED_ARP_WITH_NSAPI, nsapi)),
    )
    step = Request(Action.RESTORE, nsapi, granted, "granted", apn=decode_apn(apn), addresses=addresses(address))
    step.tunnels = tunnel_ends(CORE_END, "Gn", ggsn_user, user)
    exchange.message.anchor = ELSEWHERE
    exchange.message.steps += [
        step,
        replace(step, action=Action.MENTION, reading=read_ies(Sender.UE, (Gtpv1Qos, requested)), role="requested"),
        replace(step, action=Action.MENTION, reading=read_ies(Sender.UE, (Gtpv1Qos, subscribed)), role="subscribed"),
    ]


READERS: Final[dict[int, Callable[[Exchange, Ies], list[Step]]]] = {
    16: _create,
    18: _update,
    20: _delete,
    22: _initiate,
    56: _cancel_relocation,
    **dict.fromkeys((17, 19, 21, 23, 54, 57), _response),
}
