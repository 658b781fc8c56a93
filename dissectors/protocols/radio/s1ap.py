"""S1AP (TS 36.413): E-RABs with their QoS, the UE-AMBR, and the NAS messages that it carries."""

from collections.abc import Mapping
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
    Effect,
    Item,
    Reading,
    Release,
    Request,
    TunnelEnd,
)
from dissectors.model.systems import EPS
from dissectors.model.values import Action
from dissectors.protocols.common.addresses import tunnel_ends
from dissectors.protocols.common.readings import radio_reading
from dissectors.protocols.nas.eps import NasEps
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
from scapy_layers.asn1 import s1ap
from scapy_layers.asn1.containers import IeReader
from scapy_layers.findings import RATE_UNSATURATED
from scapy_layers.rates import RATE_LABELS, format_rate

S1AP: Final = Protocol("s1ap", EPS, Side.RADIO)

_CLAUSE: Final = "TS 36.413 9.2.1.15"
_CONTEXT_SETUP: Final = "Initial context setup request"
_ACTIONS: Final = {"E-RAB setup request": Action.CREATE, "E-RAB modify request": Action.MODIFY}

Rates = tuple[tuple[str, int], ...]


def _rates(group: Mapping[str, Any] | None) -> Rates:
    """The ordinary bit rates, then the extended ones, which replace them (9.2.1.18, 9.2.1.20)."""
    if not group:
        return ()
    rates = [*group.items(), *group.get("extensions", {}).items()]
    return tuple([(name, rate) for name, rate in rates if isinstance(rate, int)])


@lru_cache(maxsize=limits.CACHED_READINGS)
def _cached_reading(qci: int | None, arp: tuple[int, bool, bool] | None, rates: Rates) -> Reading:
    qos: dict[str, Any] = {}
    findings = []
    for name, rate in rates:
        if qos.get(name, s1ap.HIGHEST_BIT_RATE) != s1ap.HIGHEST_BIT_RATE:
            text = f"the extended bit rate gives {format_rate(rate)}, but the ordinary one {format_rate(qos[name])}"
            findings.append(RATE_UNSATURATED(f"{RATE_LABELS[name]}: {text}, not 10 Gbps", "TS 36.413 9.2.1.18"))
        qos[name] = rate
    return radio_reading(qci, arp, qos, _CLAUSE, findings=findings)


def _reading(qos: Mapping[str, Any] | None, ue_ambr: Mapping[str, Any] | None) -> Reading:
    if qos is None:
        return _cached_reading(None, None, _rates(ue_ambr)) if ue_ambr else NO_READING
    arp = qos["arp"]
    flags = (arp["priority"], arp["may_preempt"], arp["preemptable"])
    return _cached_reading(qos["qci"], flags, _rates(qos.get("rates")) + _rates(ue_ambr))


def _tunnel(end: str, item: Mapping[str, Any]) -> tuple[TunnelEnd, ...]:
    return tunnel_ends(end, "S1-U", item["address"], item["teid"]) if "teid" in item else ()


def _forwarding(item: Mapping[str, Any]) -> tuple[TunnelEnd, ...]:
    return tunnel_ends(FORWARDING_END, "S1-U", item.get("dl_address", b""), item.get("dl_teid", b""))


class S1ap(RadioProtocol):
    protocol = S1AP
    messages = s1ap.MESSAGES
    reader = IeReader(s1ap.IES)
    nas = NasEps
    interface = "S1"
    radio_id, core_id, bearers = "enb_ue_id", "mme_ue_id", "e_rabs"
    location_ie, reset_type_ie, node_id_ie = 67, 92, 59
    handover_preparation = 0
    listing_all = (
        "Initial context setup response",
        "E-RAB setup response",
        "E-RAB modify response",
        "E-RAB release response",
        "Handover request acknowledge",
    )
    listing_all_or_none = ("E-RAB modification confirm",)

    def items(self, ies: Ies, *lists: str) -> frozenset[Item]:
        return frozenset(Item(None, item["id"]) for name in lists for item in ies.get(name, ()))

    def s_tmsi(self, value: Mapping[str, Any]) -> bytes:
        return bytes(value["mme_code"] + value["m_tmsi"])

    def read_request(self, message: Message, ies: Ies, connection: UeConnection, nas: list[Message]) -> None:
        steps, name = message.steps, message.name
        if "e_rabs" in ies:
            activated = {step.id for each in nas for step in each.steps if step.action is Action.CREATE}
            for item in ies["e_rabs"]:
                if moved := item.get("extensions", {}).get("transport"):  # 8.2.2.2: the QoS and the NAS-PDU are ignored
                    steps.append(Request(Action.MENTION, item["id"], tunnels=_tunnel(CORE_END, moved)))
                    continue
                is_new = item["id"] in activated or (name == _CONTEXT_SETUP and connection.attaching)
                action = _ACTIONS.get(name, Action.CREATE if is_new else Action.RESTORE)
                reading = _reading(item["qos"], ies.get("ue_ambr"))
                steps.append(Request(action, item["id"], reading, "granted", tunnels=_tunnel(CORE_END, item)))
            if name == _CONTEXT_SETUP:
                message.attached, connection.attaching = connection.attaching, False
            elif name == HANDOVER_REQUEST:
                connection.on_arrival = (
                    Release(Action.RELEASE, spared=frozenset(each["id"] for each in ies["e_rabs"]), cause=LEFT_OUT),
                )
            return
        steps += [
            Request(Action.MENTION, item["id"], tunnels=_tunnel(RADIO_END, item)) for item in ies.get("switched", ())
        ]
        if name == PATH_SWITCH and "switched" in ies:
            kept = frozenset(item["id"] for item in ies["switched"])  # 8.4.4.2: the others are released
            connection.on_arrival = (Release(Action.RELEASE, spared=kept, cause=NOT_KEPT),)
        _read_for_all(message, ies)

    def read_answer(self, message: Message, is_failure: bool, ies: Ies, connection: UeConnection) -> None:
        steps, name = message.steps, message.name
        for item in ies.get("done", ()):
            tunnels = _tunnel(RADIO_END, item) + (_forwarding(item) if "dl_teid" in item else ())
            steps.append(Answer(Action.ACCEPT, item["id"], tunnels=tunnels))
        failed = ies.get("failed", ())
        for item in failed:
            # TS 23.401 5.3.4.1: the MME releases the bearers that the eNodeB does not set up.
            effect = Effect.ENDS if name.startswith("Initial") else refusal_effect(message)
            steps.append(Answer(Action.REFUSE, item["id"], cause=cause_of(item, is_radios_own=True), effect=effect))
        if is_failure:
            steps.append(Answer(Action.REFUSE, cause=cause_of(ies, is_radios_own=True), effect=refusal_effect(message)))
        elif name == "UE context modification response":
            steps.append(Answer(Action.ACCEPT))
        elif name == "Handover request acknowledge":
            connection.on_arrival += tuple(Release(Action.RELEASE, item["id"], cause=NOT_ADMITTED) for item in failed)
        steps += [
            Request(Action.MENTION, item["id"], tunnels=_tunnel(CORE_END, item)) for item in ies.get("switched", ())
        ]
        steps += [Request(Action.MENTION, item["id"], tunnels=_forwarding(item)) for item in ies.get("forwarded", ())]
        _read_for_all(message, ies)


def _read_for_all(message: Message, ies: Ies) -> None:
    """Releases, and a UE-AMBR that comes with no E-RAB."""
    for item in ies.get("released", ()):
        message.steps.append(Release(Action.RELEASE, item["id"], cause=cause_of(item, is_radios_own=message.uplink)))
    if "ue_ambr" in ies:
        message.steps.append(ue_ambr_step(message, _reading(None, ies["ue_ambr"])))
