"""S1AP (TS 36.413): E-RABs with their QoS, the UE-AMBR, and the NAS messages that it carries."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, Final

from dissectors import limits
from dissectors.capture.frames import Payload
from dissectors.findings import MESSAGE_MALFORMED, finding
from dissectors.model.messages import NO_READING, Message, Protocol, Reading, Side, Step
from dissectors.model.values import Action, Finding
from dissectors.protocols.addresses import CORE_END, RADIO_END, tunnel_keys
from dissectors.protocols.causes import enumerated_cause
from dissectors.protocols.identities import s_tmsi_key, s_tmsi_label
from dissectors.protocols.nas_eps import NasEps
from dissectors.protocols.readings import reading_of
from dissectors.protocols.table import Context, Dissector, register
from dissectors.protocols.ue_connections import UeConnection, UeConnections
from scapy_layers.asn1 import s1ap
from scapy_layers.asn1.containers import INITIATING, SUCCESSFUL, UNSUCCESSFUL, read_fields, read_header
from scapy_layers.asn1.per import decode
from scapy_layers.findings import RATE_UNSATURATED, MalformedError
from scapy_layers.qci import NON_GBR, QCI_TYPES, qci_findings, rate_findings
from scapy_layers.rates import RATE_LABELS, Sender, format_rate

S1AP: Final = Protocol("s1ap", "S1AP", "eps", Side.RADIO)

_CLAUSE: Final = "TS 36.413 9.2.1.15"
_HANDOVER_PREPARATION: Final = 0
_HANDOVER_ALLOCATION: Final = 1
_HANDOVER_NOTIFY: Final = 2
_PATH_SWITCH: Final = 3
_E_RAB_SETUP: Final = 5
_E_RAB_MODIFY: Final = 6
_CONTEXT_SETUP: Final = 9
_INITIAL_UE_MESSAGE: Final = 12
_RESET: Final = 14
_S1_SETUP: Final = 17
_CONTEXT_MODIFICATION: Final = 21
_CONTEXT_RELEASE: Final = 23
_RESET_TYPE_IE: Final = 92
_ACTIONS: Final = {_E_RAB_SETUP: Action.CREATE, _E_RAB_MODIFY: Action.MODIFY}

Ies = dict[str, Any]
Rates = tuple[tuple[str, int], ...]


def _rates(group: Mapping[str, Any] | None) -> Rates:
    """The ordinary bit rates, then the extended ones, which replace them (9.2.1.18, 9.2.1.20)."""
    if not group:
        return ()
    rates = [*group.items(), *group.get("extensions", {}).items()]
    return tuple([(name, rate) for name, rate in rates if isinstance(rate, int)])


@lru_cache(maxsize=limits.CACHED_READINGS)
def _cached_reading(qci: int | None, arp: tuple[Any, ...], rates: Rates) -> Reading:
    qos: dict[str, Any] = {}
    findings = []
    for name, rate in rates:
        if qos.get(name, s1ap.HIGHEST_BIT_RATE) != s1ap.HIGHEST_BIT_RATE:
            text = f"the extended bit rate gives {format_rate(rate)}, but the ordinary one {format_rate(qos[name])}"
            findings.append(RATE_UNSATURATED(f"{RATE_LABELS[name]}: {text}, not 10 Gbps", "TS 36.413 9.2.1.18"))
        qos[name] = rate
    if qci is not None:
        qos |= {"qci": qci, "arp": dict(zip(("priority", "may_preempt", "preemptable"), arp, strict=True))}
        findings += qci_findings(qos, Sender.NETWORK, _CLAUSE)
        if QCI_TYPES.get(qci) != NON_GBR:
            findings += rate_findings(qos, False, _CLAUSE)
    return reading_of(qos, qos, findings)


def _reading(qos: Mapping[str, Any] | None, ue_ambr: Mapping[str, Any] | None) -> Reading:
    if qos is None:
        return _cached_reading(None, (), _rates(ue_ambr)) if ue_ambr else NO_READING
    arp = qos["arp"]
    flags = (arp["priority"], arp["may_preempt"], arp["preemptable"])
    return _cached_reading(qos["qci"], flags, _rates(qos.get("rates")) + _rates(ue_ambr))


def _cause(holder: Mapping[str, Any]) -> str | None:
    return enumerated_cause(holder["cause"]) if "cause" in holder else None


def _tunnel(end: str, item: Mapping[str, Any]) -> tuple[Any, ...]:
    return tunnel_keys(end, item["address"], item["teid"]) if "teid" in item else ()


@register("s1ap", sctp_ppid=[s1ap.PPID], sctp_port=[s1ap.PORT], link_type=[150])
class S1ap(Dissector):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._connections = UeConnections(context, "S1", "MME UE id")
        self._nas = context.dissector(NasEps)

    def dissect(self, payload: Payload) -> Iterator[Message]:
        origin = payload.origin
        outcome, procedure = read_header(payload.data)
        kind = s1ap.MESSAGES.get((outcome, procedure))
        if kind is None:
            yield Message(origin, S1AP, f"Procedure {procedure}")
            return
        fields = read_fields(payload.data)
        if procedure in (_RESET, _S1_SETUP):
            if procedure == _S1_SETUP or any(id == _RESET_TYPE_IE and value == b"\0" for id, _, value in fields):
                self._connections.association(payload.channel).epoch += 1
            yield Message(origin, S1AP, kind.name)
            return
        ies: Ies = {}
        faults: list[Finding] = []
        for ie_id, _, value in fields:
            if ie := s1ap.IES.get(ie_id):
                try:
                    ies[ie.name] = decode(ie.type, value)
                except MalformedError as error:
                    faults.append(finding(MESSAGE_MALFORMED, origin, f"{kind.name}: in IE {ie_id}, {error}"))
        connection = self._connection(payload, outcome, procedure, bool(kind.from_core), ies)
        message = connection.message(origin, S1AP, kind.name, not kind.from_core)
        message.findings = faults
        sender = Sender.NETWORK if kind.from_core else Sender.UE
        carried = [
            nas
            for holder in (ies, *ies.get("e_rabs", ()))
            if "nas" in holder
            for nas in self._nas.read(holder["nas"], origin, sender, connection)
        ]
        if outcome == INITIATING:
            _read_request(message, procedure, ies, connection, carried)
        else:
            _read_answer(message, outcome, procedure, ies, connection)
        yield message
        yield from carried

    def _connection(self, payload: Payload, outcome: int, procedure: int, from_mme: bool, ies: Ies) -> UeConnection:
        connections = self._connections
        association = connections.association(payload.channel)
        mme = (payload.origin.source if from_mme else payload.origin.destination) or payload.channel
        if "ue_ids" in ies:
            choice, ids = ies["ue_ids"]
            ies.update(ids if choice == "pair" else {choice: ids})
        enb_id, mme_id = ies.get("enb_ue_id"), ies.get("mme_ue_id")
        if outcome == INITIATING and procedure in (_INITIAL_UE_MESSAGE, _PATH_SWITCH, _HANDOVER_ALLOCATION):
            source = None
            if procedure == _PATH_SWITCH:
                source = connections.by_core_id(mme, ies.get("source_mme_ue_id"))
            elif procedure == _HANDOVER_ALLOCATION:
                source = connections.handover_source(mme, mme_id, ies.get("handover_container", b""))
            connection = connections.open(association, mme, enb_id, mme_id)
            if source:
                connection.continues(source)
                connections.prepare_handover(source, None)
            return connection
        connection = connections.find(association, mme, enb_id, mme_id, from_mme)
        if procedure == _HANDOVER_PREPARATION:
            connections.prepare_handover(connection, ies.get("handover_container"))
        elif (outcome, procedure) == (SUCCESSFUL, _CONTEXT_RELEASE):
            connections.close(connection)
        return connection


def _read_request(message: Message, procedure: int, ies: Ies, connection: UeConnection, nas: list[Message]) -> None:
    steps = message.steps
    message.transaction = (connection.key, procedure)
    if "e_rabs" in ies:
        activated = {step.id for each in nas for step in each.steps if step.action is Action.CREATE}
        for item in ies["e_rabs"]:
            is_new = item["id"] in activated or (procedure == _CONTEXT_SETUP and connection.attaching)
            action = _ACTIONS.get(procedure, Action.CREATE if is_new else Action.RESTORE)
            reading = _reading(item["qos"], ies.get("ue_ambr"))
            steps.append(Step(action, item["id"], reading, "granted", tunnels=_tunnel(CORE_END, item)))
        if procedure == _CONTEXT_SETUP:
            message.attached, connection.attaching = connection.attaching, False
        return
    steps += [Step(Action.RELEASE, item["id"], cause=_cause(item)) for item in ies.get("released", ())]
    if "ue_ambr" in ies:
        action = Action.MODIFY if procedure == _CONTEXT_MODIFICATION else Action.RESTORE
        steps.append(Step(action, None, _reading(None, ies["ue_ambr"]), "granted"))
    if procedure == _INITIAL_UE_MESSAGE:
        message.opens = True
        if "s_tmsi" in ies:
            s_tmsi = ies["s_tmsi"]["mme_code"] + ies["s_tmsi"]["m_tmsi"]
            message.claimed, message.label = (s_tmsi_key(connection.scope, s_tmsi),), s_tmsi_label(s_tmsi)
    elif procedure == _PATH_SWITCH and "switched" in ies:
        items = ies["switched"]
        steps += [Step(Action.MENTION, item["id"], new_tunnels=_tunnel(RADIO_END, item)) for item in items]
        connection.switched = frozenset(item["id"] for item in items)
    elif procedure == _HANDOVER_NOTIFY:
        message.opens = True
        steps += [Step(Action.RELEASE, id, cause="not admitted by the target") for id in connection.not_admitted]
    elif procedure == _CONTEXT_RELEASE and ies.get("cause") == ("nas", "detach"):
        steps.append(Step(Action.RELEASE, cause="detach", on_connection=True))


def _read_answer(message: Message, outcome: int, procedure: int, ies: Ies, connection: UeConnection) -> None:
    steps = message.steps
    message.answers = (connection.key, procedure)
    steps += [Step(Action.ACCEPT, item["id"], new_tunnels=_tunnel(RADIO_END, item)) for item in ies.get("done", ())]
    # TS 23.401 5.3.4.1: the MME releases the bearers that the eNodeB does not set up.
    failed = ies.get("failed", ())
    steps += [Step(Action.REFUSE, item["id"], cause=_cause(item), ends=procedure == _CONTEXT_SETUP) for item in failed]
    steps += [Step(Action.RELEASE, item["id"], cause=_cause(item)) for item in ies.get("released", ())]
    if outcome == UNSUCCESSFUL:
        steps.append(Step(Action.REFUSE, cause=_cause(ies)))
    elif procedure == _CONTEXT_MODIFICATION:
        steps.append(Step(Action.ACCEPT))
    elif procedure == _HANDOVER_ALLOCATION:
        connection.not_admitted = tuple(item["id"] for item in failed)
    elif procedure == _PATH_SWITCH:
        message.opens = True
        steps += [Step(Action.MENTION, item["id"], tunnels=_tunnel(CORE_END, item)) for item in ies.get("switched", ())]
        if connection.switched:  # 8.4.4.2: an E-RAB that the request did not list is released
            steps.append(Step(Action.RELEASE, spared=connection.switched, cause="not kept by the target"))
        if "ue_ambr" in ies:
            steps.append(Step(Action.RESTORE, None, _reading(None, ies["ue_ambr"]), "granted"))
