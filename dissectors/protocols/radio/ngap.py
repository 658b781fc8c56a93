"""NGAP (TS 38.413): the QoS flows of each PDU session, the AMBRs, and the NAS messages that it carries."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, Final

from dissectors.model import limits
from dissectors.model.findings import MISMATCH_FLOW, finding
from dissectors.model.messages import NO_READING, Key, Message, Protocol, Reading, Side, Step
from dissectors.model.names import ACCEPT, CREATE, MENTION, MODIFY, REFUSE, RELEASE, RESTORE
from dissectors.protocols.common.addresses import CORE_END, tunnel_keys
from dissectors.protocols.common.readings import radio_reading
from dissectors.protocols.nas.fivegs import Nas5gs
from dissectors.protocols.radio.base import (
    NOT_ADMITTED,
    NOT_KEPT,
    PATH_SWITCH,
    Ies,
    RadioProtocol,
    cause_of,
    ue_ambr_step,
)
from dissectors.protocols.radio.ue_connections import UeConnection
from dissectors.protocols.table import register
from scapy_layers.asn1 import ngap
from scapy_layers.asn1.containers import IeReader
from scapy_layers.qci import FIVE_QI_TYPES
from scapy_layers.rates import RATE_LABELS

NGAP: Final = Protocol("ngap", "5gs", Side.RADIO)

_CLAUSE: Final = "TS 38.413 9.3.1.12"


@lru_cache(maxsize=limits.CACHED_READINGS)
def _cached_reading(qci: int | None, arp: tuple[int, bool, bool] | None, rates: tuple[tuple[str, int], ...]) -> Reading:
    return radio_reading(qci, arp, dict(rates), _CLAUSE, FIVE_QI_TYPES)


def _reading(qos: Mapping[str, Any] | None, *groups: Mapping[str, Any] | None) -> Reading:
    qci = arp = None
    if qos:
        qci = qos["characteristics"][1].get("qci")
        arp = qos["arp"]["priority"], qos["arp"]["may_preempt"] == "yes", qos["arp"]["preemptable"] == "yes"
        groups = (qos.get("rates"), *groups)
    rates = tuple((name, rate) for group in groups if group for name, rate in group.items() if name in RATE_LABELS)
    return _cached_reading(qci, arp, rates) if qos or rates else NO_READING


def _tunnel(holder: Mapping[str, Any]) -> tuple[Key, ...]:
    kind, tunnel = holder.get("tunnel", ("", None))
    return tunnel_keys(CORE_END, tunnel["address"], tunnel["teid"]) if kind == "gtp" else ()


def _releases(session: int, flows: Any) -> Iterator[Step]:
    return (Step(RELEASE, flow["qfi"], space=session, cause=cause_of(flow), with_linked=False) for flow in flows)


@register("ngap", sctp_ppid=[ngap.PPID], sctp_port=[ngap.PORT], link_type=[152])
class Ngap(RadioProtocol):
    protocol = NGAP
    messages = ngap.MESSAGES
    reader = IeReader(ngap.IES)
    nas = Nas5gs
    interface = "N2"
    radio_id, core_id, bearers = "ran_ue_id", "amf_ue_id", "sessions"
    location_ie, reset_type_ie = 121, 88

    def s_tmsi(self, value: Mapping[str, Any]) -> bytes:
        return bytes(value["amf"].to_bytes(2) + value["tmsi"])

    def read_request(self, message: Message, ies: Ies, connection: UeConnection, nas: list[Message]) -> None:
        steps, told = message.steps, [step for each in nas for step in each.steps]
        is_ciphered = any(each.ciphered for each in nas)
        for item in ies.get("sessions", ()):
            session, transfer = item["session"], item["transfer"]["ies"]
            own = [step for step in told if step.space == session]
            if "flows" not in transfer:
                steps += _changes(session, transfer, own)
                continue
            flows = _setups(message, session, transfer, ies.get("ue_ambr"), own)
            for step in flows:
                if (
                    connection.attaching
                    or session in connection.establishing
                    or any(_creates(each, step) for each in own)
                ):
                    step.action = CREATE
                else:  # a ciphered message may establish the session, or change one that has been idle
                    step.creates_if_new = is_ciphered and "nas" in item
            steps += flows
            if connection.security.link.has_ciphered and not own:  # NAS may have ended a flow unseen
                steps.append(_all_but(session, transfer, "no longer in its PDU session"))
        if connection.attaching and ("sessions" in ies or message.name == "Initial context setup request"):
            message.attached, connection.attaching = True, False
        if message.name == PATH_SWITCH:
            switched = [item for item in ies.get("switched", ()) if "flows" in item["transfer"]]
            connection.on_arrival = tuple(_all_but(item["session"], item["transfer"], NOT_KEPT) for item in switched)
        for item in ies.get("notified", ()):
            steps += _releases(item["session"], item["transfer"].get("released", ()))
        # With no NAS message, a release takes only the user plane, and the session lives on (TS 23.502 4.3.7).
        action = RELEASE if is_ciphered else MENTION
        steps += [
            Step(action, space=item["session"], cause=cause_of(item["transfer"])) for item in ies.get("released", ())
        ]
        if "ue_ambr" in ies and "sessions" not in ies:
            steps.append(ue_ambr_step(message, _reading(None, ies["ue_ambr"])))

    def read_answer(self, message: Message, is_failure: bool, ies: Ies, connection: UeConnection) -> None:
        steps = message.steps
        is_setup = "setup" in message.name
        for item in ies.get("done", ()):
            steps += [
                Step(REFUSE, flow["qfi"], space=item["session"], cause=cause_of(flow), ends=is_setup)
                for flow in item["transfer"].get("failed", ())
            ]
            steps.append(Step(ACCEPT, space=item["session"]))
        steps += [
            Step(REFUSE, space=item["session"], cause=cause_of(item["transfer"])) for item in ies.get("failed", ())
        ]
        if message.name == "Handover request acknowledge":
            connection.on_arrival = tuple(
                Step(RELEASE, step.id, space=step.space, cause=NOT_ADMITTED, with_linked=False)
                for step in steps
                if step.action is REFUSE and step.id is not None
            )
        if is_failure:
            steps.append(Step(REFUSE, cause=cause_of(ies)))
        elif message.name == "UE context modification response":
            steps.append(Step(ACCEPT))


def _creates(told: Step, flow: Step) -> bool:
    return told.is_settled or (told.action is CREATE and told.id == flow.id)


def _all_but(session: int, transfer: Ies, why: str) -> Step:
    return Step(RELEASE, space=session, spared=frozenset(flow["qfi"] for flow in transfer["flows"]), cause=why)


def _setups(message: Message, session: int, transfer: Ies, ue_ambr: Any, told: list[Step]) -> list[Step]:
    tunnel, steps = _tunnel(transfer), []
    for flow in transfer["flows"]:
        reading = _reading(flow["qos"], transfer.get("ambr"), ue_ambr)
        step = Step(RESTORE, flow["qfi"], reading, "granted", space=session)
        # The flows of a session share one tunnel.
        step.tunnels, step.new_tunnels = tuple((key, flow["qfi"]) for key in tunnel), tunnel
        steps.append(step)
    in_nas = sorted(step.id for step in told if step.is_settled and step.id is not None)
    in_ngap = sorted(flow["qfi"] for flow in transfer["flows"])
    if in_nas and in_nas != in_ngap:
        text = f"PDU session {session} has QFI {', '.join(map(str, in_nas))} in NAS, but {', '.join(map(str, in_ngap))} in NGAP"
        message.findings.append(finding(MISMATCH_FLOW, message.origin, text, "TS 23.501 5.7.1"))
    return steps


def _changes(session: int, transfer: Ies, told: list[Step]) -> list[Step]:
    """NGAP has one list for new flows and changed ones."""
    ambr, flows = transfer.get("ambr"), transfer.get("changed", ())
    existing = {step.id for step in told if step.action is MODIFY}
    has_ambr_apart = not flows or "released" in transfer or any(flow["qfi"] not in existing for flow in flows)
    steps = [Step(MODIFY, None, _reading(None, ambr), "granted", space=session)] if ambr and has_ambr_apart else []
    for flow in flows:
        reading, is_unsure = _reading(flow.get("qos"), None if has_ambr_apart else ambr), flow["qfi"] not in existing
        steps.append(Step(MODIFY, flow["qfi"], reading, "granted", space=session, creates_if_new=is_unsure))
    return [*steps, *_releases(session, transfer.get("released", ()))]
