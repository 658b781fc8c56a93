"""RANAP (TS 25.413): the RABs of the packet domain with their QoS, and the NAS messages that it carries."""

from collections.abc import Iterator, Mapping
from dataclasses import field
from typing import Any, Final, Self, TypeVar

from dissectors.model.findings import MESSAGE_MALFORMED, finding
from dissectors.model.links import Origin
from dissectors.model.messages import CONNECTION_RANK, Label, Message, Protocol, Side
from dissectors.model.record import record
from dissectors.model.steps import (
    CORE_END,
    NO_READING,
    RADIO_END,
    Answer,
    Cause,
    Effect,
    Item,
    Key,
    Nature,
    Notice,
    Reading,
    Request,
    Step,
    TunnelEnd,
)
from dissectors.model.systems import GPRS
from dissectors.model.values import Action
from dissectors.protocols.common.addresses import tunnel_ends
from dissectors.protocols.common.causes import Causes, group_name
from dissectors.protocols.common.identities import set_imsi
from dissectors.protocols.common.readings import reading_of
from dissectors.protocols.nas.ciphering import CipheringSeen, Security
from dissectors.protocols.nas.connection import Connection
from dissectors.protocols.nas.gprs import NasGprs
from dissectors.protocols.radio.base import cancellation, mark_prepared
from dissectors.protocols.radio.procedures import NO_ITEMS, OpenProcedures, tally
from dissectors.protocols.table import Context, Dissector
from scapy_layers.asn1 import ranap
from scapy_layers.asn1.containers import INITIATING, UNSUCCESSFUL, Ie, IeReader, read_header
from scapy_layers.asn1.per import Encoded, read_octets
from scapy_layers.findings import MalformedError
from scapy_layers.identities import decode_digits
from scapy_layers.qci import rate_findings
from scapy_layers.rates import Sender

RANAP: Final = Protocol("ranap", GPRS, Side.RADIO)

S = TypeVar("S", bound=Step)

_CAUSES: Final = Causes(ranap.CAUSES, normal=(10, 11, 15, 16, 31, 40, 83, 115, 116), diversions=(6, 45, 268))
_CLOSING: Final = ("Iu release request", "Iu release command")
_ANSWERED: Final = {procedure for outcome, procedure in ranap.MESSAGES if outcome != INITIATING}
_RAB_ASSIGNMENT: Final = 0
_RELOCATION_PREPARATION: Final = 2
_NSAPIS: Final = range(5, 16)  # in the packet domain a RAB ID is the NSAPI (TS 23.060 14.4)
_READER: Final = IeReader(ranap.IES | {15: Ie("location_area", Encoded()), 55: Ie("routing_area", Encoded())})
_DIRECTIONS: Final = {"symmetric": ("dl", "ul"), "asymmetric": ("dl", "ul"), "downlink": ("dl",), "uplink": ("ul",)}
_NSAP_ADDRESSES: Final = {b"\x35\x00\x01": 4, b"\x35\x00\x00": 16}  # RFC 4548: an IP address inside an NSAP


@record
class IuConnection(Connection):
    carries_ranap: bool = False
    is_circuit_domain: bool = False
    is_half: bool = False  # the capture lacks its start, and so what ties its two directions together
    last: Origin | None = None  # of its latest SCCP message
    procedures: OpenProcedures = field(default_factory=OpenProcedures)
    is_core: dict[Key, bool] = field(default_factory=dict)  # by sender
    asymmetries: dict[int, str] = field(default_factory=dict)  # of the RABs that are set up

    @classmethod
    def on(cls, interface: str, reference: bytes) -> Self:
        label = Label(CONNECTION_RANK, f"{interface} connection {reference.hex()}")
        return cls(Security(CipheringSeen()), interface, label=label)


def is_ranap(data: bytes) -> bool:
    """SCCP carries other protocols too, and a capture may start after the message that names this one."""
    try:
        read_header(data)
        return not data[2] & 0x3F and read_octets(data, 3)[1] == len(data)
    except MalformedError:
        return False


def _rates(group: Mapping[str, Any], asymmetry: str) -> dict[str, Any]:
    """9.2.1.3: downlink first. An extended list of one rate is for the direction whose ordinary rate is at its top."""
    rates: dict[str, Any] = {}
    directions, extensions = _DIRECTIONS.get(asymmetry, ("dl", "ul")), group.get("extensions", {})
    for kind in ("mbr", "gbr"):
        names = [f"{kind}_{direction}" for direction in directions]
        for listed in (group.get(kind), extensions.get(f"extended_{kind}"), extensions.get(f"supported_{kind}")):
            if listed and len(listed) == 1 and asymmetry == "asymmetric":
                saturated = [name for name in names if rates.get(name, 0) >= ranap.HIGHEST_BIT_RATE]
                rates[(saturated or names)[0]] = listed[0]
            elif listed:
                rates.update(zip(names, listed * 2, strict=False))
    return rates


def _reading(parameters: Mapping[str, Any] | None) -> Reading:
    if parameters is None:
        return NO_READING
    qos = _rates(parameters, parameters["asymmetry"])
    names = ("traffic_class", "delivery_order", "transfer_delay_ms", "traffic_handling_priority", "source_statistics")
    qos["profile"] = {name: parameters[name] for name in names if name in parameters}
    if "signalling" in parameters.get("extensions", {}):
        qos["profile"]["signalling_indication"] = True
    if arp := parameters.get("arp"):
        qos["arp"] = {name: arp[name] for name in ("priority", "may_preempt", "preemptable")}
    has_guarantee = parameters["traffic_class"] in ("conversational", "streaming")
    effective = {name: value for name, value in qos.items() if has_guarantee or not name.startswith("gbr")}
    return reading_of(qos, effective, rate_findings(effective, False))


def _tunnel(end: str, holder: Mapping[str, Any]) -> tuple[TunnelEnd, ...]:
    address, (kind, teid) = holder.get("address", b""), holder.get("association", ("", b""))
    if len(address) not in (4, 16) and address[:3] in _NSAP_ADDRESSES:
        address = address[3:][: _NSAP_ADDRESSES[address[:3]]]
    return tunnel_ends(end, "Iu", address, teid) if kind == "teid" else ()


def _cause(holder: Mapping[str, Any]) -> Cause | None:
    if "cause" not in holder:
        return None
    group, code = holder["cause"]
    if isinstance(code, bytes):  # the one later group is the radio network's second, from 257
        group, code = "radio_network", 257 + int.from_bytes(code[:1])
    cause = _CAUSES[code]
    return cause._replace(text=f"{cause.text[:-1]}, {group_name(group)})")


def _step(kind: type[S], action: Action, item: Mapping[str, Any]) -> S:
    step = kind(action, item["id"]) if item["id"] in _NSAPIS else kind(action, alias=("RAB", item["id"]))
    step.cause = _cause(item)
    return step


class Ranap(Dissector):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._nas = context.dissector(NasGprs)

    def read(self, data: bytes, origin: Origin, connection: IuConnection, sender: Key) -> Iterator[Message]:
        for message in self._read(data, origin, connection, sender):
            message.transaction = None if connection.is_half else message.transaction  # no answer could be found
            message.lacks_request &= not connection.is_half
            message.is_half = connection.is_half
            yield message

    def _read(self, data: bytes, origin: Origin, connection: IuConnection, sender: Key) -> Iterator[Message]:
        outcome, procedure = read_header(data)
        connection.carries_ranap = True
        kind = ranap.MESSAGES.get((outcome, procedure))
        ies, faults = _READER.read(data) if kind else ({}, [])
        connection.is_circuit_domain |= not ies.get("is_packet_domain", True)
        if kind is None or connection.is_circuit_domain:
            yield Message(origin, RANAP, f"Procedure {procedure}")
            return
        from_core = kind.from_core
        # In a Direct transfer, only the core gives a SAPI, and only the RNC a location.
        if from_core is None and ("sapi" in ies or "location_area" in ies):
            from_core = "sapi" in ies
        from_core = _direction(connection, sender, from_core)
        message = connection.message(origin, RANAP, kind.name, not from_core)
        message.findings = [finding(MESSAGE_MALFORMED, origin, f"{kind.name}: {fault}") for fault in faults]
        message.opens = kind.name == "Initial UE message"
        if "location_area" in ies and "routing_area" in ies:
            connection.rai = ies["location_area"][1:6] + ies["routing_area"]
        if "imsi" in ies:
            set_imsi(message, decode_digits(ies["imsi"]))
        if kind.name in _CLOSING:
            message.closes = _cause(ies)
        if kind.name == "Error indication":
            if (asked := connection.procedures.latest) and asked.uplink != message.uplink:
                connection.procedures.answer(message, asked.procedure, asked.items)
            message.steps.append(Answer(Action.REFUSE, cause=_cause(ies), effect=Effect.REMARKS))
        elif kind.name == "RAB release request":  # TS 23.060 9.2.5.1: the context stays, with no radio bearer
            steps = (_step(Notice, Action.MENTION, item) for item in ies.get("released", ()))
            message.steps += [step for step in steps if step.cause and step.cause.nature is Nature.FAULT]
        elif outcome != INITIATING:
            _answer(message, procedure, ies, connection, is_failure=outcome == UNSUCCESSFUL)
        elif procedure in _ANSWERED:
            _ask(message, procedure, ies, connection)
        mark_prepared(message)
        yield message
        if "nas" in ies:
            nas_sender = None if from_core is None else Sender.NETWORK if from_core else Sender.UE
            yield from self._nas.read(ies["nas"], origin, nas_sender, connection)


def _direction(connection: IuConnection, sender: Key, from_core: bool | None) -> bool | None:
    """Whether the core sent this, as the message shows or as earlier ones have."""
    if from_core is not None:
        connection.is_core[sender] = from_core
    elif sender not in connection.is_core and connection.is_core:
        return not next(iter(connection.is_core.values()))
    return connection.is_core.get(sender)


def _items(ies: Mapping[str, Any], *lists: str) -> frozenset[Item]:
    return frozenset(Item(None, item["id"]) for name in lists for item in ies.get(name, ()) if item)


def _ask(message: Message, procedure: int, ies: Mapping[str, Any], connection: IuConnection) -> None:
    items = _items(ies, "rabs", "released")
    if message.name == "Relocation cancel":
        connection.procedures.answer(message, _RELOCATION_PREPARATION)
        message.steps = [cancellation(None)]
    elif items:
        message.steps = _requests(ies, connection)
    else:
        message.steps = [Request(Action.MENTION, asks_release=message.name in _CLOSING)]
    connection.procedures.ask(message, procedure, items)


def _answer(
    message: Message, procedure: int, ies: Mapping[str, Any], connection: IuConnection, is_failure: bool
) -> None:
    """8.2.2: a RAB assignment may get several responses, each for some of its RABs."""
    message.steps = _answers(ies, connection, is_failure)
    queued = _items(ies, "queued")
    listed = _items(ies, "done", "admitted", "failed", "gone", "not_released") | queued
    asked = connection.procedures.answer(message, procedure, listed)
    message.lacks_request = asked is None and procedure != _RELOCATION_PREPARATION
    if asked and not is_failure:
        is_last = procedure != _RAB_ASSIGNMENT
        due = asked.items if is_last else asked.items & listed
        message.steps += tally(due, listed, NO_ITEMS)
        connection.procedures.leave(asked, (asked.items - due) | queued)


def _requests(ies: Mapping[str, Any], connection: IuConnection) -> list[Step]:
    steps: list[Step] = []
    for item in filter(None, ies.get("rabs", ())):
        transport = item.get("transport", item)
        is_known = item["id"] in connection.asymmetries
        # A RAB for a call has a binding in place of a GTP tunnel.
        if transport.get("association", ("",))[0] == "teid" or ("association" not in transport and is_known):
            step = _step(Request, Action.MODIFY if is_known else Action.RESTORE, item)
            step.reading, step.role = _reading(item.get("parameters")), "granted"
            step.tunnels = _tunnel(CORE_END, transport)
            connection.asymmetries[item["id"]] = item.get("parameters", {}).get("asymmetry", "asymmetric")
            steps.append(step)
    for item in ies.get("released", ()):  # the PDP context is preserved (TS 23.060 9.2.5)
        if connection.asymmetries.pop(item["id"], None):
            steps.append(_step(Request, Action.MENTION, item))
    return steps


def _answers(ies: Mapping[str, Any], connection: IuConnection, is_failure: bool) -> list[Step]:
    steps = []
    for item in (*ies.get("done", ()), *ies.get("admitted", ()), *ies.get("gone", ())):
        step = _step(Answer, Action.ACCEPT, item)
        step.tunnels = _tunnel(RADIO_END, item)
        if assigned := item.get("extensions", {}).get("assigned"):
            rates = _rates(assigned, connection.asymmetries.get(item["id"], "asymmetric"))
            step.reading, step.role = reading_of(rates, rates, ()), "granted"
        steps.append(step)
    for item in (*ies.get("failed", ()), *ies.get("not_released", ())):
        connection.asymmetries.pop(item["id"], None)
        steps.append(_step(Answer, Action.REFUSE, item))
    if is_failure:
        steps.append(Answer(Action.REFUSE, cause=_cause(ies)))
    for step in steps:
        step.effect = Effect.TENTATIVE  # the SGSN may try again with less, and decides
    return [*steps]
