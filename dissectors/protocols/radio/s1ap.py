"""S1AP (TS 36.413): E-RABs with their QoS, the UE-AMBR, and the NAS messages that it carries."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Final

from dissectors.model import limits
from dissectors.model.messages import NO_READING, Message, Protocol, Reading, Side, Step
from dissectors.model.names import ACCEPT, CREATE, MENTION, MODIFY, REFUSE, RELEASE, RESTORE
from dissectors.protocols.common.addresses import CORE_END, RADIO_END, tunnel_keys
from dissectors.protocols.common.readings import radio_reading
from dissectors.protocols.nas.eps import NasEps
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
from scapy_layers.asn1 import s1ap
from scapy_layers.asn1.containers import IeReader
from scapy_layers.findings import RATE_UNSATURATED
from scapy_layers.rates import RATE_LABELS, format_rate

S1AP: Final = Protocol("s1ap", "eps", Side.RADIO)

_CLAUSE: Final = "TS 36.413 9.2.1.15"
_CONTEXT_SETUP: Final = "Initial context setup request"
_ACTIONS: Final = {"E-RAB setup request": CREATE, "E-RAB modify request": MODIFY}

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


def _tunnel(end: str, item: Mapping[str, Any]) -> tuple[Any, ...]:
    return tunnel_keys(end, item["address"], item["teid"]) if "teid" in item else ()


@register("s1ap", sctp_ppid=[s1ap.PPID], sctp_port=[s1ap.PORT], link_type=[150])
class S1ap(RadioProtocol):
    protocol = S1AP
    messages = s1ap.MESSAGES
    reader = IeReader(s1ap.IES)
    nas = NasEps
    interface = "S1"
    radio_id, core_id, bearers = "enb_ue_id", "mme_ue_id", "e_rabs"
    location_ie, reset_type_ie = 67, 92

    def s_tmsi(self, value: Mapping[str, Any]) -> bytes:
        return bytes(value["mme_code"] + value["m_tmsi"])

    def read_request(self, message: Message, ies: Ies, connection: UeConnection, nas: list[Message]) -> None:
        steps, name = message.steps, message.name
        if "e_rabs" in ies:
            activated = {step.id for each in nas for step in each.steps if step.action is CREATE}
            for item in ies["e_rabs"]:
                is_new = item["id"] in activated or (name == _CONTEXT_SETUP and connection.attaching)
                action = _ACTIONS.get(name, CREATE if is_new else RESTORE)
                reading = _reading(item["qos"], ies.get("ue_ambr"))
                steps.append(Step(action, item["id"], reading, "granted", tunnels=_tunnel(CORE_END, item)))
            if name == _CONTEXT_SETUP:
                message.attached, connection.attaching = connection.attaching, False
        elif name == PATH_SWITCH and "switched" in ies:
            steps += [Step(MENTION, item["id"], new_tunnels=_tunnel(RADIO_END, item)) for item in ies["switched"]]
            kept = frozenset(item["id"] for item in ies["switched"])  # 8.4.4.2: the others are released
            connection.on_arrival = (Step(RELEASE, spared=kept, cause=NOT_KEPT),)
        else:
            _read_for_all(message, ies)

    def read_answer(self, message: Message, is_failure: bool, ies: Ies, connection: UeConnection) -> None:
        steps, name = message.steps, message.name
        for item in ies.get("done", ()):
            steps.append(Step(ACCEPT, item["id"], new_tunnels=_tunnel(RADIO_END, item)))
        failed = ies.get("failed", ())
        for item in failed:
            # TS 23.401 5.3.4.1: the MME releases the bearers that the eNodeB does not set up.
            steps.append(Step(REFUSE, item["id"], cause=cause_of(item), ends=name.startswith("Initial")))
        if is_failure:
            steps.append(Step(REFUSE, cause=cause_of(ies)))
        elif name == "UE context modification response":
            steps.append(Step(ACCEPT))
        elif name == "Handover request acknowledge":
            connection.on_arrival = tuple(Step(RELEASE, item["id"], cause=NOT_ADMITTED) for item in failed)
        elif name == "Path switch request acknowledge":
            steps += [Step(MENTION, item["id"], tunnels=_tunnel(CORE_END, item)) for item in ies.get("switched", ())]
        _read_for_all(message, ies)


def _read_for_all(message: Message, ies: Ies) -> None:
    """Releases, and a UE-AMBR that comes with no E-RAB."""
    for item in ies.get("released", ()):
        message.steps.append(Step(RELEASE, item["id"], cause=cause_of(item)))
    if "ue_ambr" in ies:
        message.steps.append(ue_ambr_step(message, _reading(None, ies["ue_ambr"])))
