"""NGAP (TS 38.413): the QoS flows of each PDU session, the AMBRs, and the NAS messages that it carries."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, Final

from dissectors.model import limits
from dissectors.model.messages import Message, Protocol, Side
from dissectors.model.steps import (
    CORE_END,
    FORWARDING_END,
    NO_READING,
    RADIO_END,
    Answer,
    Cause,
    Effect,
    Item,
    Listing,
    Nature,
    Notice,
    Reach,
    Reading,
    Relayed,
    Release,
    Request,
    Standing,
    Step,
    TunnelEnd,
)
from dissectors.model.systems import FIVE_GS
from dissectors.model.values import Access, Action
from dissectors.protocols.common.addresses import tunnel_ends
from dissectors.protocols.common.readings import radio_reading
from dissectors.protocols.common.sessions import NAMED_TYPES, slice_in
from dissectors.protocols.nas.fivegs import Nas5gs
from dissectors.protocols.radio.base import (
    HANDOVER_REQUEST,
    LEFT_OUT,
    NOT_ADMITTED,
    NOT_KEPT,
    PATH_SWITCH,
    Ies,
    RadioProtocol,
    cause_of,
    refusal_effect,
    ue_ambr_step,
)
from dissectors.protocols.radio.ue_connections import UeConnection
from scapy_layers.asn1 import ngap
from scapy_layers.asn1.containers import IeReader
from scapy_layers.qci import FIVE_QI_TYPES
from scapy_layers.rates import BEARER_RATES, RATE_LABELS, format_rate

NGAP: Final = Protocol("ngap", FIVE_GS, Side.RADIO)

_CLAUSE: Final = "TS 38.413 9.3.1.12"
_WAYS: Final = (("gbr_dl", "downlink"), ("gbr_ul", "uplink"))
_NOT_FULFILLED: Final = Cause("the radio side cannot fulfil its guaranteed bit rate", Nature.FAULT)
_NO_LONGER_THERE: Final = Cause("no longer in its PDU session")


@lru_cache(maxsize=limits.CACHED_READINGS)
def _cached_reading(qci: int | None, arp: tuple[int, bool, bool] | None, rates: tuple[tuple[str, int], ...]) -> Reading:
    reading = radio_reading(qci, arp, dict(rates), _CLAUSE, FIVE_QI_TYPES)
    return replace(reading, voids=("qci", *BEARER_RATES)) if arp else reading  # 8.2.3.2: it replaces the whole QoS


def _reading(qos: Mapping[str, Any] | None, *groups: Mapping[str, Any] | None) -> Reading:
    qci = arp = None
    if qos:
        qci = qos["characteristics"][1].get("qci")
        arp = qos["arp"]["priority"], qos["arp"]["may_preempt"] == "yes", qos["arp"]["preemptable"] == "yes"
        groups = (qos.get("rates"), *groups)
    rates = tuple((name, rate) for group in groups if group for name, rate in group.items() if name in RATE_LABELS)
    return _cached_reading(qci, arp, rates) if qos or rates else NO_READING


def _tunnel(end: str, tunnel: tuple[str, Any] | None) -> tuple[TunnelEnd, ...]:
    return tunnel_ends(end, "N3", tunnel[1]["address"], tunnel[1]["teid"]) if tunnel and tunnel[0] == "gtp" else ()


def _radio_tunnels(transfer: Ies) -> tuple[TunnelEnd, ...]:
    legs = [transfer.get("main", {}), *(each["more"] for each in transfer.get("more", ()))]
    ends = _tunnel(RADIO_END, transfer.get("dl")) + _tunnel(FORWARDING_END, transfer.get("forwarding"))
    return ends + tuple(end for leg in legs for end in _tunnel(RADIO_END, leg.get("tunnel")))


def _listed_flows(transfer: Ies) -> list[Ies]:
    legs = [transfer, transfer.get("main", {}), *(each["more"] for each in transfer.get("more", ()))]
    return [flow for leg in legs for flow in leg.get("flows", ())]


def _qfis(transfer: Ies) -> list[int]:
    """Those that a set-up or a modification asks for, or that its answer lists."""
    asked = transfer.get("ies", {})
    flows = (*asked.get("flows", ()), *asked.get("changed", ()), *transfer.get("failed", ()), *_listed_flows(transfer))
    return [flow["qfi"] for flow in flows]


def _releases(message: Message, session: int, flows: Any) -> Iterator[Step]:
    for flow in flows:
        yield Release(
            Action.RELEASE, flow["qfi"], session=session, cause=cause_of(flow, message.uplink), reach=Reach.BEARER
        )


def _degradations(session: int, flows: list[Ies], connection: UeConnection) -> Iterator[Step]:
    """8.2.4.2: the radio side cannot keep a flow's guarantee, or serves it with an alternative profile."""
    for flow in flows:
        index = flow.get("extensions", {}).get("alternative")
        if index:
            rates = connection.flows.get((session, flow["qfi"]), {}).get("rates", {})
            own: Ies = next(
                (each for each in rates.get("extensions", {}).get("alternatives", ()) if each["index"] == index), {}
            )
            text = f"the radio side serves it with alternative profile {index}"
            general = text
            if "gbr_dl" in own or "gbr_ul" in own:
                given, full = (
                    " and ".join(f"{format_rate(each[name])} {way}" for name, way in _WAYS if name in own)
                    for each in (own, rates)
                )
                text += f": a GBR of {given}, in place of {full}"
            yield Notice(Action.MENTION, flow["qfi"], session=session, cause=Cause(text, Nature.FAULT, general=general))
        elif "fulfilled" in flow:
            yield Notice(
                Action.MENTION,
                flow["qfi"],
                session=session,
                cause=_NOT_FULFILLED if flow["fulfilled"] == "no" else None,
            )


class Ngap(RadioProtocol):
    protocol = NGAP
    messages = ngap.MESSAGES
    reader = IeReader(ngap.IES)
    nas = Nas5gs
    interface = "N2"
    radio_id, core_id, bearers = "ran_ue_id", "amf_ue_id", "sessions"
    location_ie, reset_type_ie, node_id_ie = 121, 88, 27
    handover_preparation = 12
    listing_all = (
        "Initial context setup response",
        "PDU session resource setup response",
        "PDU session resource modify response",
        "Handover request acknowledge",
    )
    listing_all_or_none = (
        "PDU session resource release response",
        "PDU session resource modify confirm",
        "Path switch request acknowledge",
    )

    def items(self, ies: Ies, *lists: str) -> frozenset[Item]:
        items = set()
        for name in lists:
            for item in ies.get(name, ()):
                qfis = _qfis(item["transfer"]) if name in ("sessions", "done") else ()
                items |= {Item(item["session"], qfi) for qfi in (None, *qfis)}
        return frozenset(items)

    def s_tmsi(self, value: Mapping[str, Any]) -> bytes:
        return bytes(value["amf"].to_bytes(2) + value["tmsi"])

    def access(self, pdu: bytes) -> Access | None:
        """9.3.1.16: a location is a cell of E-UTRA or NR, or else an address at a non-3GPP gateway."""
        location = self.undecoded(pdu, self.location_ie)
        return None if not location else "3gpp" if location[0] >> 6 < 2 else "non-3gpp"

    def read_request(self, message: Message, ies: Ies, connection: UeConnection, nas: list[Message]) -> None:
        steps, is_ciphered = message.steps, any(each.ciphered for each in nas)
        for item in ies.get("sessions", ()):
            steps += _session(item, ies.get("ue_ambr"), connection, nas)
            if message.name == HANDOVER_REQUEST and "flows" in item["transfer"]["ies"]:
                connection.on_arrival += (_all_but(item["session"], item["transfer"]["ies"], LEFT_OUT),)
        if connection.attaching and ("sessions" in ies or message.name == "Initial context setup request"):
            message.attached, connection.attaching = True, False
        for item in ies.get("switched", ()):
            session, transfer = item["session"], item["transfer"]
            steps.append(Request(Action.MENTION, session=session, tunnels=_radio_tunnels(transfer)))
            steps.append(Listing(Action.MENTION, session=session, ids=frozenset(_qfis(transfer))))
            steps += _degradations(session, _listed_flows(transfer), connection)
            if message.name == PATH_SWITCH and "flows" in transfer:
                connection.on_arrival += (_all_but(session, transfer, NOT_KEPT),)
        for item in ies.get("notified", ()):
            steps += _releases(message, item["session"], item["transfer"].get("released", ()))
            steps += _degradations(item["session"], item["transfer"].get("flows", ()), connection)
        # With no NAS message, a release takes only the user plane, and the session lives on (TS 23.502 4.3.7).
        for item in ies.get("released", ()):
            cause = cause_of(item["transfer"], message.uplink)
            kind, action = (Release, Action.RELEASE) if is_ciphered else (Request, Action.MENTION)
            steps.append(kind(action, session=item["session"], cause=cause))
        for step in steps:
            step.is_smfs = not message.uplink
        if "ue_ambr" in ies and "sessions" not in ies:
            steps.append(ue_ambr_step(message, _reading(None, ies["ue_ambr"])))

    def read_answer(self, message: Message, is_failure: bool, ies: Ies, connection: UeConnection) -> None:
        steps, effect = message.steps, refusal_effect(message)
        for item in ies.get("done", ()):
            steps += answered_flows(message, item["session"], item["transfer"], connection)
        for item in ies.get("failed", ()):
            steps.append(
                Answer(Action.REFUSE, session=item["session"], cause=cause_of(item["transfer"], True), effect=effect)
            )
        for item in (*ies.get("switched", ()), *ies.get("forwarded", ())):
            transfer = item["transfer"]
            uplink, forwarding = transfer.get("tunnel"), transfer.get("forwarding")
            if tunnels := _tunnel(CORE_END, uplink) + _tunnel(FORWARDING_END, forwarding):
                steps.append(Request(Action.MENTION, session=item["session"], tunnels=tunnels))
        if not is_failure:  # 8.4.4.2: the core could not switch these
            for item in ies.get("released", ()):
                cause = cause_of(item["transfer"], True)
                steps.append(Answer(Action.REFUSE, session=item["session"], cause=cause, effect=effect))
        if message.name == "Handover request acknowledge":
            connection.on_arrival += tuple(
                Release(Action.RELEASE, step.id, session=step.session, cause=NOT_ADMITTED, reach=Reach.BEARER)
                for step in steps
                if step.action is Action.REFUSE and step.id is not None
            )
        if is_failure:
            steps.append(Answer(Action.REFUSE, cause=cause_of(ies, True) or _first_cause(ies), effect=effect))
        elif message.name == "UE context modification response":
            steps.append(Answer(Action.ACCEPT))


def _first_cause(ies: Ies) -> Cause | None:
    return next((cause_of(item["transfer"], True) for item in ies.get("released", ())), None)


def answered_flows(message: Message, session: int, transfer: Ies, connection: UeConnection) -> list[Step]:
    effect = Effect.ENDS if "setup" in message.name else refusal_effect(message)
    failed, listed = transfer.get("failed", ()), _listed_flows(transfer)
    for flow in failed:
        connection.flows.pop((session, flow["qfi"]), None)
    return [
        *(
            Answer(Action.REFUSE, flow["qfi"], session=session, cause=cause_of(flow, True), effect=effect)
            for flow in failed
        ),
        Answer(Action.ACCEPT, session=session, tunnels=_radio_tunnels(transfer)),
        *_degradations(session, listed, connection),
    ]


def _session(item: Ies, ue_ambr: Any, connection: UeConnection, nas: list[Message]) -> list[Step]:
    session, transfer = item["session"], item["transfer"]["ies"]
    told = [step for each in nas for step in each.steps if step.session == session]
    may_be_new = any(each.ciphered for each in nas) and "nas" in item
    steps = session_steps(session, transfer, ue_ambr, connection, told, may_be_new)
    for step in steps if "slice" in item else ():
        if isinstance(step, Request):
            step.slice = slice_in(item["slice"]["sst"] + item["slice"].get("sd", b""))
    return steps


def session_steps(
    session: int, transfer: Ies, ue_ambr: Any, connection: UeConnection, told: list[Step], may_be_new: bool
) -> list[Step]:
    """Of a set-up or a modification. `told` is what NAS says of the session in the same message."""
    if "flows" in transfer:
        connection.flows = {key: qos for key, qos in connection.flows.items() if key[0] != session}
    for flow in transfer.get("flows") or transfer.get("changed", ()):
        connection.flows[session, flow["qfi"]] = flow.get("qos") or connection.flows.get((session, flow["qfi"]), {})
    if "flows" not in transfer:
        return _changes(session, transfer, told)
    steps: list[Step] = []
    for flow in transfer["flows"]:
        step = Request(
            Action.RESTORE, flow["qfi"], _reading(flow["qos"], transfer.get("ambr"), ue_ambr), "granted", session
        )
        step.tunnels = _tunnel(CORE_END, transfer.get("tunnel"))
        step.session_type = NAMED_TYPES.get(transfer.get("session_type", ""))
        if connection.attaching or session in connection.establishing or any(_creates(each, step) for each in told):
            step.action = Action.CREATE
        elif may_be_new:  # a ciphered message may establish the session, or change one that has been idle
            step.standing = Standing.MAY_BE_NEW
        steps.append(step)
    if connection.security.seen.has_ciphered and not told:  # NAS may have ended a flow unseen
        steps.append(_all_but(session, transfer, _NO_LONGER_THERE))
    return steps


def _creates(told: Step, flow: Step) -> bool:
    is_settled = isinstance(told, Request) and told.standing is Standing.SETTLED
    return is_settled or (told.action is Action.CREATE and told.id == flow.id)


def _all_but(session: int, transfer: Ies, cause: Cause) -> Step:
    return Release(
        Action.RELEASE, session=session, spared=frozenset(flow["qfi"] for flow in transfer["flows"]), cause=cause
    )


def _changes(session: int, transfer: Ies, told: list[Step]) -> list[Step]:
    """NGAP has one list for new flows and changed ones."""
    ambr, flows = transfer.get("ambr"), transfer.get("changed", ())
    existing = {step.id for step in told if step.action is Action.MODIFY and step.reading.qos}
    has_ambr_apart = not flows or "released" in transfer or any(flow["qfi"] not in existing for flow in flows)
    steps: list[Step] = (
        [Request(Action.MODIFY, None, _reading(None, ambr), "granted", session)] if ambr and has_ambr_apart else []
    )
    for flow in flows:
        step = Request(
            Action.MODIFY, flow["qfi"], _reading(flow.get("qos"), None if has_ambr_apart else ambr), "granted", session
        )
        step.standing = Standing.PROPOSED if flow["qfi"] in existing else Standing.MAY_BE_NEW
        if step.reading.qos:  # the AMF passes on what the SMF gives it
            step.relayed = Relayed((session, step.id, step.reading.qos), is_distinctive=True, is_by_address=False)
        steps.append(step)
    for flow in transfer.get("released", ()):
        steps.append(Release(Action.RELEASE, flow["qfi"], session=session, cause=cause_of(flow), reach=Reach.BEARER))
    if tunnels := tuple(end for pair in transfer.get("tunnels", ()) for end in _tunnel(CORE_END, pair["ul"])):
        steps.append(Request(Action.MENTION, session=session, tunnels=tunnels))
    return steps or [Request(Action.MENTION, session=session)]
