"""GTPv2-C (TS 29.274): what each message does to the bearers of a session."""

import struct
from collections.abc import Callable, Iterator
from typing import Final

from dissectors.capture.frames import Payload
from dissectors.model.messages import NO_READING, WLAN, Key, Message, Protocol, Reading, Side, Step
from dissectors.model.names import ACCEPT, ASK, CREATE, MENTION, MODIFY, REFUSE, RELEASE, RESTORE
from dissectors.model.values import Action, Role
from dissectors.protocols.common.addresses import CORE_END, GATEWAY_END, RADIO_END, addresses, tunnel_keys, ue_address
from dissectors.protocols.common.causes import cause_text
from dissectors.protocols.common.identities import guti_key, s_tmsi_label, set_imsi
from dissectors.protocols.common.readings import read_ies, sender_of
from dissectors.protocols.gtp import gtpv2_ies as ie
from dissectors.protocols.gtp.causes import GTPV2_CAUSES
from dissectors.protocols.gtp.gtpv2_ies import Ies
from dissectors.protocols.gtp.tunnels import Exchange, Tunnels, name_hop
from dissectors.protocols.table import named_faults
from scapy_layers.findings import MalformedError
from scapy_layers.identities import decode_apn, decode_digits
from scapy_layers.ies.gtp import BearerQos, FlowQos, Gtpv2Ambr
from scapy_layers.rates import Sender

GTPV2: Final = Protocol("gtpv2", "eps", Side.CORE)

_TEID_AND_SEQUENCE: Final = struct.Struct("!II")  # the latter with a spare octet
_PIGGYBACK_FLAG: Final = 0x10
_TEID_FLAG: Final = 0x08
_OPERATION_INDICATION: Final = 0x08  # 8.12: the SGW passes the request on to the PGW
_FIRST_REJECTION: Final = 64
_CONTEXT_NOT_FOUND: Final = 64
_ISR_DEACTIVATION: Final = 5  # deletes the copy of a bearer at the other mobility node, not the bearer
_PGW_USER_PLANE: Final = 5
_TUNNEL_ENDS: Final = {0: RADIO_END, 1: CORE_END, 3: CORE_END, 16: CORE_END} | dict.fromkeys((5, 33, 37), GATEWAY_END)
_CREATE_SESSION_RESPONSE: Final = ie.MESSAGES[33].name
_IPV4_AT: Final = {1: 1, 3: 18}  # by PDN type, 8.14
_SERVING_INTERFACES: Final = ("S11", "S4")


def dissect(payload: Payload, tunnels: Tunnels) -> Iterator[Message]:
    data = payload.data
    while True:
        start = 12 if data[0] & _TEID_FLAG else 8
        end = 4 + (data[2] << 8 | data[3] if len(data) >= 4 else 0)
        if not start <= end <= len(data):
            raise MalformedError(f"a GTPv2 message claims {end} octets, and has {len(data)}")
        if data[1] in ie.MESSAGES:
            with named_faults(ie.MESSAGES[data[1]].name):
                yield _read(payload if end == len(payload.data) else payload._replace(data=data[:end]), start, tunnels)
        else:
            yield Message(payload.origin, GTPV2, f"Message type {data[1]}")
        if not data[0] & _PIGGYBACK_FLAG or end == len(data):
            return
        data = data[end:]


def _read(payload: Payload, start: int, tunnels: Tunnels) -> Message:
    data = payload.data
    ies, number = Ies(data, start), data[1]
    contexts = ies.groups(ie.BEARER_CONTEXT)
    teid, sequence = _TEID_AND_SEQUENCE.unpack_from(data, start - 8)
    exchange = tunnels.place(payload, GTPV2, ie.MESSAGES, number, teid if start == 12 else 0, sequence >> 8)
    message, tunnel = exchange.message, exchange.tunnel
    sender = ies.f_teids.get(2 if number == 68 else 0)  # in a Bearer Resource Command, instance 0 is for user data
    if number == 33 and tunnel.interface not in _SERVING_INTERFACES:  # 7.2.2: a PGW names itself as instance 1
        sender = sender or ies.f_teids.get(1)
    if sender:
        tunnels.bind_sender(exchange, addresses(sender.address), int.from_bytes(sender.teid))
    name_hop(exchange, tunnel.interface or _interface(sender, contexts))
    if ie.IMSI in ies.first:
        set_imsi(message, decode_digits(ies.first[ie.IMSI]))
    if number in _READERS:
        _READERS[number](exchange, ies, contexts)
    if number in (131, 133) and (gateway := ies.f_teids.get(1)):
        tunnels.link(exchange, addresses(gateway.address), int.from_bytes(gateway.teid))
    if tunnel.interface in ("S2a", "S2b"):
        for step in message.steps:
            step.space = WLAN
    return message


def _interface(sender: ie.FTeid | None, contexts: list[Ies]) -> str | None:
    if sender:
        return ie.INTERFACES.get(sender.interface_type)
    # An SGW passes the PGW's user-plane address on, so S5 is the hop only where no other shows.
    named = {ie.INTERFACES.get(found.interface_type) for context in contexts for found in context.f_teids.values()}
    return next((name for name in ("S11", "S4", "S2b", "S2a", "S5/S8") if name in named), None)


def _tunnels(context: Ies) -> tuple[Key, ...]:
    keys: tuple[Key, ...] = ()
    for interface_type, teid, address in context.f_teids.values():
        if interface_type in _TUNNEL_ENDS:
            keys += tunnel_keys(_TUNNEL_ENDS[interface_type], address, teid)
    return keys


def _reading(role: Role, qos: bytes | None, ambr: bytes | None) -> Reading:
    if qos is None and ambr is None:
        return NO_READING
    return read_ies(sender_of(role), (BearerQos, qos), (Gtpv2Ambr, ambr))


def _steps(action: Action, role: Role, contexts: list[Ies], holder: Ies, ambr_id: int | None = None) -> list[Step]:
    """A step for each bearer context. The APN-AMBR goes with the bearer `ambr_id`, or with each."""
    ambr = holder.first.get(ie.AMBR)
    if ambr is not None and not contexts:
        return [Step(action if ambr_id else MENTION, ambr_id, _reading(role, None, ambr), role)]
    is_for_each = ambr is None or ambr_id is None or ambr_id not in [context.ebi for context in contexts]
    steps = []
    for context in contexts:
        own_ambr = ambr if is_for_each or context.ebi == ambr_id else None
        step = Step(action, context.ebi, _reading(role, context.first.get(ie.BEARER_QOS), own_ambr), role)
        step.pti, step.tunnels = holder.octet(ie.PTI), _tunnels(context)
        steps.append(step)
    return steps


def _session(action: Action, role: Role, contexts: list[Ies], holder: Ies) -> list[Step]:
    """The bearers of one PDN connection."""
    default_id = holder.ebi or (contexts[0].ebi if len(contexts) == 1 else None)
    apn = holder.first.get(ie.APN)
    steps = _steps(action, role, contexts, holder, default_id)
    for step in steps:
        step.apn = None if apn is None else decode_apn(apn)
        if default_id:
            step.kind, step.linked_id = ("default", None) if step.id == default_id else ("dedicated", default_id)
    return steps


def _removals(ies: Ies) -> list[Step]:
    removed = ies.groups(ie.BEARER_CONTEXT, 1)
    return [Step(RELEASE, each.ebi, cause="marked for removal") for each in removed if each.ebi]


def _cause(ies: Ies) -> str | None:
    code = ies.octet(ie.CAUSE)
    return None if code is None else cause_text(GTPV2_CAUSES, code)


def _anchor(exchange: Exchange) -> Key:
    return exchange.tunnel.key if exchange.tunnel.interface in (None, *_SERVING_INTERFACES) else None


def _create_session(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    # Only a session that exists, and is moving to another SGW, has a user-plane tunnel at its PGW already.
    moves = any(
        found.interface_type == _PGW_USER_PLANE and any(found.teid)
        for context in contexts
        for found in context.f_teids.values()
    )
    steps = _session(RESTORE if moves else CREATE, "requested", contexts, ies)
    for step in steps:
        step.anchor = _anchor(exchange) if moves else None
        if step.kind == "default" and exchange.tunnel.interface not in _SERVING_INTERFACES:
            exchange.tunnel.default_id = step.id
    exchange.tunnel.begin_sessions(step.linked_id or step.id for step in steps)
    exchange.message.steps += steps + _removals(ies)


def _modify_bearer(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    steps = _steps(MENTION, "requested", contexts, ies, exchange.tunnel.default_id)
    for step in steps:
        step.anchor = _anchor(exchange)
        if step.reading.qos and step.id:
            step.action = RESTORE
    exchange.message.steps += steps + _removals(ies)


def _delete_session(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    tunnel = exchange.tunnel
    tunnel.is_deleted = True
    exchange.tunnels.end_session(tunnel, ies.ebi or tunnel.default_id)
    at_sgw_only = not (ies.octet(ie.INDICATION) or 0) & _OPERATION_INDICATION
    anchor = _anchor(exchange) if at_sgw_only else None
    if ies.octet(ie.CAUSE) != _ISR_DEACTIVATION:
        step = Step(RELEASE, ies.ebi or tunnel.default_id, cause=_cause(ies), anchor=anchor)
        exchange.message.steps.append(step)


def _modify_command(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    exchange.message.steps += _steps(ASK, "requested", contexts, ies, exchange.tunnel.default_id)


def _resource_command(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    reading = read_ies(Sender.UE, (FlowQos, ies.first.get(ie.FLOW_QOS)))
    step = Step(ASK, next(map(ie.ebi_in, ies.every(ie.EBI, 1)), None), reading, "requested", pti=ies.octet(ie.PTI))
    if step.id is None:
        step.kind, step.linked_id = "dedicated", ies.ebi
    exchange.message.steps.append(step)


def _relayed(step: Step, context: Ies, ies: Ies) -> Step:
    tft = context.first.get(ie.TFT)
    step.content = (step.action, step.id, ies.ebi, tft, context.first.get(ie.BEARER_QOS))
    step.content_is_distinctive = bool(tft)
    return step


def _create_bearer(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    for step, context in zip(_steps(CREATE, "granted", contexts, ies), contexts, strict=False):
        step.kind, step.linked_id = "dedicated", ies.ebi
        exchange.message.steps.append(_relayed(step, context, ies))


def _update_bearer(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    steps = _steps(MODIFY, "granted", contexts, ies)
    for step, context in zip(steps, contexts, strict=False):
        _relayed(step, context, ies)
    exchange.message.steps += steps


def _delete_bearer(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    ids = [value[0] & 15 for instance in (0, 1) for value in ies.every(ie.EBI, instance) if value]
    action = MENTION if ies.octet(ie.CAUSE) == _ISR_DEACTIVATION else RELEASE
    exchange.message.steps += [Step(action, id, cause=_cause(ies), pti=ies.octet(ie.PTI)) for id in ids]


def _context_request(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    if len(guti := ies.first.get(ie.GUTI) or b"") >= 10:
        exchange.message.claimed, exchange.message.label = (guti_key(guti[:10]),), s_tmsi_label(guti[5:10])


def _transfer(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    for connection in ies.groups(ie.PDN_CONNECTION):
        for step in _session(RESTORE, "granted", connection.groups(ie.BEARER_CONTEXT), connection):
            step.address = ue_address(b"".join(connection.every(ie.IP_ADDRESS) or connection.every(ie.IP_ADDRESS, 1)))
            step.anchor = exchange.tunnel.key
            step.transfers = True
            exchange.message.steps.append(step)


def _response(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    """Each bearer that the response lists, then the rest of those that the request named."""
    steps = _steps(ACCEPT, "granted", contexts, ies, ies.ebi) if contexts else []
    rest = Step(ACCEPT, None, _reading("granted", None, None if contexts else ies.first.get(ie.AMBR)), "granted")
    anchor = _anchor(exchange) if exchange.message.name == _CREATE_SESSION_RESPONSE else None
    address = _ue_address(ies.first[ie.PAA]) if ie.PAA in ies.first else None
    refusal = _refusal(ies)
    for index, step in enumerate([*steps, rest]):
        step.anchor = anchor
        if code := (index < len(contexts) and _refusal(contexts[index])) or refusal:
            step.action, step.cause = REFUSE, cause_text(GTPV2_CAUSES, code)
            step.is_unknown = code == _CONTEXT_NOT_FOUND
        else:
            step.address = address
    exchange.message.steps += [*steps, *_removals(ies), rest]


def _refusal(ies: Ies) -> int | None:
    code = ies.octet(ie.CAUSE)
    return code if code and code >= _FIRST_REJECTION else None


def _ue_address(paa: bytes) -> str | None:
    at = _IPV4_AT.get(paa[0] & 7) if paa else None
    return ue_address(paa[at : at + 4] if at else paa[2:18])


_READERS: Final[dict[int, Callable[[Exchange, Ies, list[Ies]], None]]] = {
    32: _create_session,
    34: _modify_bearer,
    36: _delete_session,
    64: _modify_command,
    66: _modify_command,
    68: _resource_command,
    95: _create_bearer,
    97: _update_bearer,
    99: _delete_bearer,
    130: _context_request,
    131: _transfer,
    133: _transfer,
    211: _modify_bearer,
    **dict.fromkeys((33, 35, 37, 65, 67, 69, 96, 98, 100, 134, 212), _response),
}
