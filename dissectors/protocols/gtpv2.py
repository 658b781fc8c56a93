"""GTPv2-C (TS 29.274): what each message does to the bearers of a session."""

from collections.abc import Callable, Iterator
from typing import Final

from dissectors.capture.frames import Payload
from dissectors.model.messages import NO_READING, WLAN, Key, Message, Protocol, Reading, Side, Step
from dissectors.model.values import Action, Role
from dissectors.protocols import gtpv2_ies as ie
from dissectors.protocols.addresses import CORE_END, GATEWAY_END, RADIO_END, addresses, tunnel_keys, ue_address
from dissectors.protocols.causes import cause_text
from dissectors.protocols.gtp_causes import GTPV2_CAUSES
from dissectors.protocols.gtp_tunnels import Exchange, Tunnels, name_hop
from dissectors.protocols.gtpv2_ies import Ies
from dissectors.protocols.identities import guti_key, s_tmsi_label, set_imsi
from dissectors.protocols.readings import read_ies
from dissectors.protocols.table import named_faults
from scapy_layers.findings import MalformedError
from scapy_layers.identities import decode_apn, decode_digits
from scapy_layers.ies.gtp import BearerQos, FlowQos, Gtpv2Ambr
from scapy_layers.rates import Sender

GTPV2: Final = Protocol("gtpv2", "eps", Side.CORE)

_PIGGYBACK_FLAG: Final = 0x10
_TEID_FLAG: Final = 0x08
_OPERATION_INDICATION: Final = 0x08  # 8.12: the SGW passes the request on to the PGW
_FIRST_REJECTION: Final = 64
_CONTEXT_NOT_FOUND: Final = 64
_ISR_DEACTIVATION: Final = 5  # deletes the copy of a bearer at the other mobility node, not the bearer
_PGW_USER_PLANE: Final = 5
_TUNNEL_ENDS: Final = {0: RADIO_END, 1: CORE_END, 3: CORE_END, 16: CORE_END} | dict.fromkeys((5, 33, 37), GATEWAY_END)
_IPV4_AT: Final = {1: 1, 3: 18}  # by PDN type, 8.14
_SERVING_INTERFACES: Final = ("S11", "S4")


def dissect(payload: Payload, tunnels: Tunnels) -> Iterator[Message]:
    data = payload.data
    while True:
        start = 12 if data[0] & _TEID_FLAG else 8
        end = 4 + int.from_bytes(data[2:4])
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
    ies = Ies(data, start)
    contexts = ies.groups(ie.BEARER_CONTEXT)
    teid, sequence = int.from_bytes(data[4 : start - 4]), int.from_bytes(data[start - 4 : start - 1])
    exchange = tunnels.place(payload, GTPV2, ie.MESSAGES, data[1], teid, sequence)
    message, tunnel = exchange.message, exchange.tunnel
    sender = ies.f_teid(2 if data[1] == 68 else 0)  # in a Bearer Resource Command, instance 0 is for user data
    if data[1] == 33 and tunnel.interface not in _SERVING_INTERFACES:  # 7.2.2: a PGW names itself as instance 1
        sender = sender or ies.f_teid(1)
    if sender:
        tunnels.bind_sender(exchange, addresses(sender.address), int.from_bytes(sender.teid))
    name_hop(exchange, tunnel.interface or _interface(sender, contexts))
    if (imsi := ies.get(ie.IMSI)) is not None:
        set_imsi(message, decode_digits(imsi))
    if read := _READERS.get(data[1]):
        read(exchange, ies, contexts)
    if data[1] in (131, 133) and (gateway := ies.f_teid(1)):
        tunnels.link(exchange, addresses(gateway.address), int.from_bytes(gateway.teid))
    if tunnel.interface in ("S2a", "S2b"):
        for step in message.steps:
            step.space = WLAN
    return message


def _interface(sender: ie.FTeid | None, contexts: list[Ies]) -> str | None:
    if sender:
        return ie.INTERFACES.get(sender.interface_type)
    # An SGW passes the PGW's user-plane address on, so S5 is the hop only where no other shows.
    named = {ie.INTERFACES.get(found.interface_type) for context in contexts for found in context.f_teids()}
    return next((name for name in ("S11", "S4", "S2b", "S2a", "S5/S8") if name in named), None)


def _tunnels(context: Ies) -> tuple[Key, ...]:
    keys: tuple[Key, ...] = ()
    for found in context.f_teids():
        if found.interface_type in _TUNNEL_ENDS:
            keys += tunnel_keys(_TUNNEL_ENDS[found.interface_type], found.address, found.teid)
    return keys


def _reading(role: Role, context: Ies | None, holder: Ies | None) -> Reading:
    qos = context.get(ie.BEARER_QOS) if context else None
    ambr = holder.get(ie.AMBR) if holder else None
    if qos is None and ambr is None:
        return NO_READING
    return read_ies(Sender.UE if role == "requested" else Sender.NETWORK, (BearerQos, qos), (Gtpv2Ambr, ambr))


def _steps(action: Action, role: Role, contexts: list[Ies], holder: Ies, ambr_id: int | None = None) -> list[Step]:
    """A step for each bearer context. The APN-AMBR goes with the bearer `ambr_id`, or with each."""
    if not contexts and holder.get(ie.AMBR) is not None:
        return [Step(action if ambr_id else Action.MENTION, ambr_id, _reading(role, None, holder), role)]
    if ambr_id not in [context.ebi() for context in contexts]:
        ambr_id = None
    return [
        Step(
            action,
            context.ebi(),
            _reading(role, context, holder if ambr_id in (None, context.ebi()) else None),
            role,
            pti=holder.octet(ie.PTI),
            tunnels=_tunnels(context),
        )
        for context in contexts
    ]


def _session(action: Action, role: Role, contexts: list[Ies], holder: Ies) -> list[Step]:
    """The bearers of one PDN connection."""
    default_id = holder.ebi() or (contexts[0].ebi() if len(contexts) == 1 else None)
    apn = holder.get(ie.APN)
    steps = _steps(action, role, contexts, holder, default_id)
    for step in steps:
        step.apn = None if apn is None else decode_apn(apn)
        if default_id:
            step.kind, step.linked_id = ("default", None) if step.id == default_id else ("dedicated", default_id)
    return steps


def _removals(ies: Ies) -> list[Step]:
    ids = [context.ebi() for context in ies.groups(ie.BEARER_CONTEXT, 1)]
    return [Step(Action.RELEASE, id, cause="marked for removal") for id in ids if id]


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
        for found in context.f_teids()
    )
    steps = _session(Action.RESTORE if moves else Action.CREATE, "requested", contexts, ies)
    for step in steps:
        step.anchor = _anchor(exchange) if moves else None
        if step.kind == "default" and exchange.tunnel.interface not in _SERVING_INTERFACES:
            exchange.tunnel.default_id = step.id
    if exchange.tunnel.sessions is not None:
        exchange.tunnel.sessions = tuple({*exchange.tunnel.sessions, *(step.linked_id or step.id for step in steps)})
    exchange.message.steps += steps + _removals(ies)


def _modify_bearer(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    steps = _steps(Action.MENTION, "requested", contexts, ies, exchange.tunnel.default_id)
    for step in steps:
        step.anchor = _anchor(exchange)
        if step.reading.qos and step.id:
            step.action = Action.RESTORE
    exchange.message.steps += steps + _removals(ies)


def _delete_session(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    tunnel = exchange.tunnel
    tunnel.is_deleted = True
    if tunnel.sessions:
        tunnel.sessions = tuple(each for each in tunnel.sessions if each != (ies.ebi() or tunnel.default_id))
        if not tunnel.sessions:
            exchange.tunnels.retire(tunnel)
    at_sgw_only = not (ies.octet(ie.INDICATION) or 0) & _OPERATION_INDICATION
    anchor = _anchor(exchange) if at_sgw_only else None
    if ies.octet(ie.CAUSE) != _ISR_DEACTIVATION:
        step = Step(Action.RELEASE, ies.ebi() or tunnel.default_id, cause=_cause(ies), anchor=anchor)
        exchange.message.steps.append(step)


def _modify_command(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    exchange.message.steps += _steps(Action.ASK, "requested", contexts, ies, exchange.tunnel.default_id)


def _resource_command(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    reading = read_ies(Sender.UE, (FlowQos, ies.get(ie.FLOW_QOS)))
    step = Step(Action.ASK, ies.ebi(1), reading, "requested", pti=ies.octet(ie.PTI))
    if step.id is None:
        step.kind, step.linked_id = "dedicated", ies.ebi()
    exchange.message.steps.append(step)


def _relayed(step: Step, context: Ies, ies: Ies) -> Step:
    tft = context.get(ie.TFT)
    step.content = (step.action, step.id, ies.ebi(), tft, context.get(ie.BEARER_QOS))
    step.content_is_distinctive = bool(tft)
    return step


def _create_bearer(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    for step, context in zip(_steps(Action.CREATE, "granted", contexts, ies), contexts, strict=False):
        step.kind, step.linked_id = "dedicated", ies.ebi()
        exchange.message.steps.append(_relayed(step, context, ies))


def _update_bearer(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    steps = _steps(Action.MODIFY, "granted", contexts, ies)
    for step, context in zip(steps, contexts, strict=False):
        _relayed(step, context, ies)
    exchange.message.steps += steps


def _delete_bearer(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    ids = [value[0] & 15 for instance in (0, 1) for value in ies.every(ie.EBI, instance) if value]
    action = Action.MENTION if ies.octet(ie.CAUSE) == _ISR_DEACTIVATION else Action.RELEASE
    exchange.message.steps += [Step(action, id, cause=_cause(ies), pti=ies.octet(ie.PTI)) for id in ids]


def _context_request(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    if len(guti := ies.get(ie.GUTI) or b"") >= 10:
        exchange.message.claimed, exchange.message.label = (guti_key(guti[:10]),), s_tmsi_label(guti[5:10])


def _transfer(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    for connection in ies.groups(ie.PDN_CONNECTION):
        for step in _session(Action.RESTORE, "granted", connection.groups(ie.BEARER_CONTEXT), connection):
            step.address = ue_address(b"".join(connection.every(ie.IP_ADDRESS) or connection.every(ie.IP_ADDRESS, 1)))
            step.anchor = exchange.tunnel.key
            step.transfers = True
            exchange.message.steps.append(step)


def _is_refusal(ies: Ies) -> bool:
    return (ies.octet(ie.CAUSE) or 0) >= _FIRST_REJECTION


def _response(exchange: Exchange, ies: Ies, contexts: list[Ies]) -> None:
    """Each bearer that the response lists, then the rest of those that the request named."""
    steps = _steps(Action.ACCEPT, "granted", contexts, ies, ies.ebi()) if contexts else []
    steps.append(Step(Action.ACCEPT, None, NO_READING if contexts else _reading("granted", None, ies), "granted"))
    address = ies.get(ie.PAA)
    anchor = _anchor(exchange) if exchange.message.name == ie.MESSAGES[33].name else None
    is_refused = _is_refusal(ies)
    for step, context in zip(steps, [*contexts, ies], strict=True):
        step.anchor = anchor
        if refusing := context if _is_refusal(context) else is_refused and ies:
            step.action, step.cause = Action.REFUSE, _cause(refusing)
            step.is_unknown = refusing.octet(ie.CAUSE) == _CONTEXT_NOT_FOUND
        elif address and address[0] & 7 in _IPV4_AT:
            step.address = ue_address(address[_IPV4_AT[address[0] & 7] :][:4])
        elif address:
            step.address = ue_address(address[2:18])
    exchange.message.steps += steps[:-1] + _removals(ies) + steps[-1:]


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
