"""GTPv2-C (TS 29.274): what each message does to the bearers of a session."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Final

from dissectors.capture.frames import Payload
from dissectors.model.findings import TUNNEL_INVALID
from dissectors.model.messages import ELSEWHERE, Holder, Message, Protocol, Pulse, Side
from dissectors.model.steps import (
    NO_READING,
    Answer,
    Cause,
    Effect,
    Key,
    Nature,
    Reach,
    Reading,
    Relayed,
    Release,
    Request,
    Step,
)
from dissectors.model.systems import EPS
from dissectors.model.values import Action, Role
from dissectors.protocols.common.addresses import addresses
from dissectors.protocols.common.causes import enumerated_cause
from dissectors.protocols.common.filters import read_tft
from dissectors.protocols.common.identities import guti_key, s_tmsi_label, set_imsi, set_msisdn
from dissectors.protocols.common.readings import read_ies, sender_of
from dissectors.protocols.common.sessions import numbered_type
from dissectors.protocols.gtp import gtpv2_ies as ie
from dissectors.protocols.gtp.causes import GTPV2_CAUSES
from dissectors.protocols.gtp.gtpv2_ies import Ies
from dissectors.protocols.gtp.tunnels import ECHOES, Exchange, Tunnels, echo, name_hop
from dissectors.protocols.table import named_fault
from scapy_layers.asn1 import s1ap
from scapy_layers.findings import MalformedError
from scapy_layers.identities import decode_apn, decode_digits
from scapy_layers.ies.gtp import BearerQos, FlowQos, Gtpv2Ambr
from scapy_layers.rates import Sender

GTPV2: Final = Protocol("gtpv2", EPS, Side.CORE, dict.fromkeys(("S5/S8", "S2a", "S2b"), Holder.GATEWAY))

_TEID_AND_SEQUENCE: Final = struct.Struct("!II")  # the latter with a spare octet
_PIGGYBACK_FLAG: Final = 0x10
_TEID_FLAG: Final = 0x08
_OPERATION_INDICATION: Final = 0x08  # 8.12: the SGW passes the request on to the PGW
_CONTEXT_NOT_FOUND: Final = 64
_ISR_DEACTIVATION: Final = 5  # deletes the copy of a bearer at the other mobility node, not the bearer
_PGW_USER_PLANE: Final = 5
_S1AP_CAUSE: Final = 1
_REMOVED: Final = Cause("marked for removal, as the radio side does not have it", Nature.FAULT, arose_at="radio")
_CREATE_SESSION_RESPONSE: Final = ie.MESSAGES[33].name
_ON_A_NEW_TUNNEL: Final = (_CREATE_SESSION_RESPONSE, ie.MESSAGES[134].name)
# In these, instance 1 of the bearer context is for those to remove (tables 7.2.2-1, 7.2.8-1, 7.2.25-1).
_WITH_REMOVALS: Final = tuple(ie.MESSAGES[number].name for number in (33, 35, 212))
_SERVING_INTERFACES: Final = ("S11", "S4")


def dissect(payload: Payload, tunnels: Tunnels) -> Iterator[Message]:
    while True:
        data = payload.data
        flags, size = data[0], len(data)
        start = 12 if flags & _TEID_FLAG else 8
        end = 4 + (data[2] << 8 | data[3] if size >= 4 else 0)
        if not start <= end <= size:
            raise MalformedError(f"a GTPv2 message claims {end} octets, and has {size}")
        if (number := data[1]) in ie.MESSAGES:
            try:
                yield _read(payload if end == size else payload._replace(data=data[:end]), number, start, tunnels)
            except MalformedError as error:
                raise named_fault(ie.MESSAGES[number].name, error) from None
        elif number in ECHOES:
            yield echo(payload, GTPV2, data[start - 4 : start - 1], Ies(data[start:end]).first.get(ie.RECOVERY))
        else:
            yield Message(payload.origin, GTPV2, f"Message type {number}")
        if end == size or not flags & _PIGGYBACK_FLAG:
            return
        payload = payload._replace(data=data[end:])


def _read(payload: Payload, number: int, start: int, tunnels: Tunnels) -> Message:
    data = payload.data
    ies = ie.with_contexts(data[start:])
    teid, sequence = _TEID_AND_SEQUENCE.unpack_from(data, start - 8)
    exchange = tunnels.place(payload, GTPV2, ie.MESSAGES, number, teid if start == 12 else 0, sequence >> 8)
    message, tunnel = exchange.message, exchange.tunnel
    sender = _sender(number, ies, tunnel.interface) if ies.f_teids else None
    if sender:
        tunnels.bind_sender(exchange, addresses(sender.address), int.from_bytes(sender.teid))
    name_hop(exchange, tunnel.interface or _interface(sender, ies.contexts))
    if ie.RECOVERY in ies.first:
        message.pulse = Pulse(None, recovery=ies.octet(ie.RECOVERY))
    if ie.IMSI in ies.first:
        set_imsi(message, decode_digits(ies.first[ie.IMSI]))
    if ie.MSISDN in ies.first:
        set_msisdn(message, decode_digits(ies.first[ie.MSISDN]))
    if number in _READERS:
        _READERS[number](exchange, ies)
    if number in ie.INSTANCES:
        _note_misplaced_ends(message, ie.INSTANCES[number], ies.contexts)
    if message.transaction and not message.steps:
        message.steps.append(Request(Action.MENTION))
    if number in (131, 133) and (gateway := ies.f_teids.get(1)):
        tunnels.link(exchange, addresses(gateway.address), int.from_bytes(gateway.teid))
    return message


def _note_misplaced_ends(message: Message, instances: dict[int, int], contexts: list[Ies]) -> None:
    """A receiver that goes by the instance finds no end for its interface."""
    for context in contexts:
        for instance, (interface_type, _, _) in context.f_teids.items():
            due = instances.get(interface_type, instance)
            if due not in context.f_teids and ie.INTERFACES[interface_type] == message.interface:
                name = ie.USER_PLANE_ENDS[interface_type][1].removesuffix("-U")
                text = f"the {name}-U F-TEID is at instance {instance}, and belongs at instance {due}"
                for step in (each for each in message.steps if each.tunnels is context.tunnels):
                    found = TUNNEL_INVALID(text, "TS 29.274 7.2")
                    step.reading = replace(step.reading, findings=(*step.reading.findings, found))


def _sender(number: int, ies: Ies, interface: str | None) -> ie.FTeid | None:
    if number == 33 and interface not in _SERVING_INTERFACES:  # 7.2.2: a PGW names itself as instance 1
        return ies.f_teids.get(0) or ies.f_teids.get(1)
    return ies.f_teids.get(2 if number == 68 else 0)  # in a Bearer Resource Command, instance 0 is for user data


def _interface(sender: ie.FTeid | None, contexts: list[Ies]) -> str | None:
    if sender:
        return ie.INTERFACES.get(sender.interface_type)
    # An SGW passes the PGW's user-plane address on, so S5 is the hop only where no other shows.
    named = {ie.INTERFACES.get(found.interface_type) for context in contexts for found in context.f_teids.values()}
    return next((name for name in ("S11", "S4", "S2b", "S2a", "S5/S8") if name in named), None)


def _reading(role: Role, qos: bytes | None, ambr: bytes | None) -> Reading:
    if qos is None and ambr is None:
        return NO_READING
    return read_ies(sender_of(role), (BearerQos, qos), (Gtpv2Ambr, ambr))


def _ambr_for(context: Ies, contexts: list[Ies], ambr: bytes | None, ambr_id: int | None) -> bytes | None:
    """The APN-AMBR goes with the bearer `ambr_id`, or with each if the message lists no such bearer."""
    if ambr is None or ambr_id is None or context.ebi == ambr_id:
        return ambr
    return None if ambr_id in [each.ebi for each in contexts] else ambr


def _requests(action: Action, role: Role, holder: Ies, ambr_id: int | None = None) -> list[Request]:
    contexts, ambr = holder.contexts, holder.first.get(ie.AMBR)
    if ambr is not None and not contexts:
        return [Request(action if ambr_id else Action.MENTION, ambr_id, _reading(role, None, ambr), role)]
    steps = []
    for context in contexts:
        reading = _reading(role, context.first.get(ie.BEARER_QOS), _ambr_for(context, contexts, ambr, ambr_id))
        step = Request(action, context.ebi, reading, role)
        step.tunnels, step.pti = context.tunnels, holder.octet(ie.PTI)
        if tft := context.first.get(ie.TFT):
            step.filters = (read_tft(tft),)
        steps.append(step)
    return steps


def _session(action: Action, role: Role, holder: Ies) -> list[Request]:
    """The bearers of one PDN connection, the default one first."""
    default_id = holder.ebi or (holder.contexts[0].ebi if len(holder.contexts) == 1 else None)
    apn = holder.first.get(ie.APN)
    steps = _requests(action, role, holder, default_id)
    for step in steps:
        step.apn = None if apn is None else decode_apn(apn)
        step.session_type = numbered_type(holder.first.get(ie.PDN_TYPE) or holder.first.get(ie.PAA))
        if default_id:
            step.kind, step.linked_id = ("default", None) if step.id == default_id else ("dedicated", default_id)
    return sorted(steps, key=lambda step: step.kind == "dedicated") if len(steps) > 1 else steps


def _removals(ies: Ies) -> list[Step]:
    contexts = ies.groups(ie.BEARER_CONTEXT, 1)
    return [Release(Action.RELEASE, each.ebi, cause=_REMOVED) for each in contexts if each.ebi] if contexts else []


def _cause(ies: Ies) -> Cause | None:
    """A node that passes on the radio side's reason for a release adds it in an IE of its own (8.103)."""
    given = ies.first.get(ie.RAN_NAS_CAUSE, b"")
    if len(given) > 1 and given[0] >> 4 == _S1AP_CAUSE and (named := s1ap.numbered_cause(given[0] & 15, given[1])):
        return enumerated_cause(named)
    return GTPV2_CAUSES.of(ies.first.get(ie.CAUSE))


def _anchor(exchange: Exchange) -> Key:
    return exchange.tunnel.key if exchange.tunnel.interface in (None, *_SERVING_INTERFACES) else None


def _create_session(exchange: Exchange, ies: Ies) -> None:
    # Only a session that exists, and is moving to another SGW, has a user-plane tunnel at its PGW already.
    moves = any(
        found.interface_type == _PGW_USER_PLANE and any(found.teid)
        for context in ies.contexts
        for found in context.f_teids.values()
    )
    steps = _session(Action.RESTORE if moves else Action.CREATE, "requested", ies)
    exchange.message.anchor = _anchor(exchange) if moves else None
    for step in steps:
        if step.kind == "default" and exchange.tunnel.interface not in _SERVING_INTERFACES:
            exchange.tunnel.default_id = step.id
    exchange.tunnel.begin_sessions(step.linked_id or step.id for step in steps)
    exchange.message.steps += [*steps, *_removals(ies)]


def _modify_bearer(exchange: Exchange, ies: Ies) -> None:
    steps = _requests(Action.MENTION, "requested", ies, exchange.tunnel.default_id)
    exchange.message.anchor = _anchor(exchange) if steps else None
    for step in steps:
        if step.reading.qos and step.id:
            step.action = Action.RESTORE
    exchange.message.steps += [*steps, *_removals(ies)]


def _delete_session(exchange: Exchange, ies: Ies) -> None:
    message, tunnel = exchange.message, exchange.tunnel
    tunnel.is_deleted = True
    exchange.tunnels.end_session(tunnel, ies.ebi or tunnel.default_id)
    at_sgw_only = not (ies.octet(ie.INDICATION) or 0) & _OPERATION_INDICATION
    if ies.octet(ie.CAUSE) != _ISR_DEACTIVATION:
        message.anchor = _anchor(exchange) if at_sgw_only else None
        reach = Reach.ANCHOR if message.anchor else Reach.LINKED
        message.steps.append(Release(Action.RELEASE, ies.ebi or tunnel.default_id, cause=_cause(ies), reach=reach))


def _command(exchange: Exchange, ies: Ies) -> None:
    """To modify bearers, or to delete them."""
    steps = _requests(Action.ASK, "requested", ies, exchange.tunnel.default_id)
    for step, context in zip(steps, ies.contexts, strict=False):
        step.cause = _cause(context)
    exchange.message.steps += steps


def _resource_command(exchange: Exchange, ies: Ies) -> None:
    reading = read_ies(Sender.UE, (FlowQos, ies.first.get(ie.FLOW_QOS)))
    step = Request(
        Action.ASK, next(map(ie.ebi_in, ies.every(ie.EBI, 1)), None), reading, "requested", pti=ies.octet(ie.PTI)
    )
    if step.id is None:
        step.kind, step.linked_id = "dedicated", ies.ebi
    if aggregate := ies.first.get(ie.TRAFFIC_AGGREGATE):
        step.filters = (read_tft(aggregate),)
    exchange.message.steps.append(step)


def _relayed(step: Request, context: Ies, ies: Ies) -> Request:
    tft = context.first.get(ie.TFT)
    step.relayed = Relayed((step.action, step.id, ies.ebi, tft, context.first.get(ie.BEARER_QOS)), bool(tft))
    return step


def _create_bearer(exchange: Exchange, ies: Ies) -> None:
    for step, context in zip(_requests(Action.CREATE, "granted", ies), ies.contexts, strict=False):
        step.kind, step.linked_id = "dedicated", ies.ebi
        exchange.message.steps.append(_relayed(step, context, ies))


def _update_bearer(exchange: Exchange, ies: Ies) -> None:
    steps = _requests(Action.MODIFY, "granted", ies)
    for step, context in zip(steps, ies.contexts, strict=False):
        _relayed(step, context, ies)
    exchange.message.steps += steps


def _delete_bearer(exchange: Exchange, ies: Ies) -> None:
    ids = [value[0] & 15 for instance in (0, 1) for value in ies.every(ie.EBI, instance) if value]
    kind, action = (Request, Action.MENTION) if ies.octet(ie.CAUSE) == _ISR_DEACTIVATION else (Release, Action.RELEASE)
    exchange.message.steps += [kind(action, id, cause=_cause(ies), pti=ies.octet(ie.PTI)) for id in ids]


def _context_request(exchange: Exchange, ies: Ies) -> None:
    if len(guti := ies.first.get(ie.GUTI) or b"") >= 10:
        exchange.message.claimed, exchange.message.label = (guti_key(guti[:10]),), s_tmsi_label(guti[5:10])


def _transfer(exchange: Exchange, ies: Ies) -> None:
    exchange.message.anchor = ELSEWHERE
    for connection in map(ie.with_contexts, ies.every(ie.PDN_CONNECTION)):
        given = [*connection.every(ie.IP_ADDRESS), *connection.every(ie.IP_ADDRESS, 1)]
        for step in _session(Action.RESTORE, "granted", connection):
            step.addresses = tuple(address for octets in given for address in addresses(octets))
            exchange.message.steps.append(step)
    _acknowledgement(exchange, ies)


def _cancel_relocation(exchange: Exchange, ies: Ies) -> None:
    exchange.message.steps.append(Release(Action.MENTION, reach=Reach.RELOCATION))


def _acknowledgement(exchange: Exchange, ies: Ies) -> None:
    """Of a request that changes no bearer."""
    if code := ies.refusal:
        exchange.message.steps.append(Answer(Action.REFUSE, cause=GTPV2_CAUSES[code], effect=Effect.REMARKS))


def _access_acknowledgement(exchange: Exchange, ies: Ies) -> None:
    """14.3.1: the asking node deletes the sessions on a tunnel that its peer does not know."""
    if ies.refusal == _CONTEXT_NOT_FOUND:
        exchange.message.anchor = exchange.tunnel.key
        exchange.message.steps.append(
            Answer(Action.REFUSE, cause=GTPV2_CAUSES[_CONTEXT_NOT_FOUND], effect=Effect.ENDS_ALL)
        )
    else:
        _acknowledgement(exchange, ies)


def _response(exchange: Exchange, ies: Ies) -> None:
    message = exchange.message
    if message.name == _CREATE_SESSION_RESPONSE:
        message.anchor = _anchor(exchange)
    message.steps += _answers(message.name, ies)


def _answers(name: str, ies: Ies) -> list[Step]:
    """Each bearer that the response lists, then the rest of those that the request named."""
    contexts, ambr = ies.contexts, ies.first.get(ie.AMBR)
    given = _ue_addresses(ies.first[ie.PAA]) if ie.PAA in ies.first else ()
    session_type = numbered_type(ies.first.get(ie.PAA))
    steps: list[Step] = []
    for each in contexts:
        reading = _reading("granted", each.first.get(ie.BEARER_QOS), _ambr_for(each, contexts, ambr, ies.ebi))
        step = Answer(Action.ACCEPT, each.ebi, reading, "granted")
        step.tunnels, step.addresses, step.session_type = each.tunnels, given, session_type
        steps.append(_refused(step, name, code) if (code := each.refusal or ies.refusal) else step)
    if name in _WITH_REMOVALS:
        steps += _removals(ies)
    rest = Answer(Action.ACCEPT, None, NO_READING if contexts else _reading("granted", None, ambr), "granted")
    rest.addresses, rest.session_type = given, session_type
    return [*steps, _refused(rest, name, ies.refusal) if ies.refusal else rest]


def _refused(step: Answer, name: str, refusal: int) -> Answer:
    step.action, step.cause, step.addresses = Action.REFUSE, GTPV2_CAUSES[refusal], ()
    if name in _ON_A_NEW_TUNNEL:
        step.effect = Effect.DECIDES if name == _CREATE_SESSION_RESPONSE else Effect.TENTATIVE
    elif refusal == _CONTEXT_NOT_FOUND:  # 14.3.1: the asking node deletes what its peer does not know
        step.effect = Effect.ENDS
    return step


def _ue_addresses(paa: bytes) -> tuple[str, ...]:
    """8.14: an IPv6 address comes behind its prefix length, and before an IPv4 one."""
    kind = paa[0] & 7 if paa else 0
    return addresses(paa[1:5]) if kind == 1 else addresses(paa[18:22]) + addresses(paa[2:18])


_READERS: Final[dict[int, Callable[[Exchange, Ies], None]]] = {
    32: _create_session,
    34: _modify_bearer,
    36: _delete_session,
    64: _command,
    66: _command,
    68: _resource_command,
    95: _create_bearer,
    97: _update_bearer,
    99: _delete_bearer,
    130: _context_request,
    131: _transfer,
    133: _transfer,
    139: _cancel_relocation,
    140: _acknowledgement,
    211: _modify_bearer,
    **dict.fromkeys((33, 35, 37, 65, 67, 69, 96, 98, 100, 134, 212), _response),
    **dict.fromkeys((171, 177), _access_acknowledgement),
}
