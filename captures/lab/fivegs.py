"""The procedures of TS 23.502 for one UE, on N2 and N4."""

from dataclasses import dataclass, field
from typing import Any

from scapy.packet import Packet

from captures.lab.eps import DOWN, UP, Values, only
from captures.lab.gtp import packed
from captures.lab.pfcp import DOWNLINK_FAR, UPF, UserPlane
from captures.lab.trace import Trace
from scapy_layers.asn1 import ngap
from scapy_layers.asn1.layers import Ngap
from scapy_layers.nas.flows import QosFlowDescription, QosFlowDescriptions
from scapy_layers.nas.layers import NAS, SecurityHeader5gs
from scapy_layers.nas.rules import QosRule, QosRules, RuleFilter
from scapy_layers.rates import BEARER_RATES, parse_rate

GNB, AMF, OTHER_GNB = "192.0.2.1", "192.0.2.2", "192.0.2.11"
_AMBR = ("ambr_dl", "ambr_ul")
_SLICE = {"slice": {"sst": b"\1"}}


def _bit_rates(qos: Values, *names: str) -> Values:
    return {name: int(parse_rate(rate)) for name, rate in only(qos, *names).items()}


def ngap_flow(qfi: int, qos: Values) -> Values:
    arp = {"priority": qos.get("priority", 15), "may_preempt": "no", "preemptable": "yes"}
    rates = {"rates": _bit_rates(qos, *BEARER_RATES)} if "gbr_dl" in qos else {}
    return {"qfi": qfi, "qos": {"characteristics": ("standard", {"qci": qos["qci"]}), "arp": arp, **rates}}


def _described(qfi: int, qos: Values, **more: Any) -> QosFlowDescriptions:
    return QosFlowDescriptions(flows=[QosFlowDescription(qfi=qfi, **only(qos, "qci", *BEARER_RATES), **more)])


def _tunnel(address: str, teid: int) -> tuple[str, Values]:
    return "gtp", {"address": packed(address), "teid": teid.to_bytes(4)}


@dataclass
class Ue5gs:
    """The default flow of each session has QFI 1. `nas` and `upf` override what the UE and the UPF are told."""

    trace: Trace
    number: int = 1
    gnb: str = GNB
    sessions: dict[int, dict[int, Values]] = field(default_factory=dict)  # the flows of each
    connections: int = 0

    def __post_init__(self) -> None:
        self.imsi = f"00101{self.number:010d}"
        self.tmsi = 0xC0000000 + self.number
        self.guti = bytes.fromhex("f200f110010040") + self.tmsi.to_bytes(4)
        self.connect()

    def connect(self) -> None:
        self.connections += 1
        self.ids = {"amf_ue_id": 100 * self.number + self.connections, "ran_ue_id": 10 * self.number + self.connections}

    def n2(self, name: str, ids: Values | None = None, **ies: Any) -> None:
        pdu = Ngap.of(name, **(self.ids if ids is None else ids), **ies)
        from_core = bool(pdu.message_type and pdu.message_type.from_core)
        self.trace.sctp("N2", (self.gnb, AMF), ngap.PORT, ngap.PPID, pdu, from_core)

    def protected(self, message: Packet, up: bool, header_type: int = 2) -> Packet:
        if "session" in message.fieldtype:
            transport = NAS.UlNasTransport5gs if up else NAS.DlNasTransport5gs
            message = transport(sm=message, session=message.session)
        return SecurityHeader5gs(header_type=header_type) / message

    def nas(self, up: bool, message: Packet, header_type: int = 2) -> None:
        self.n2(f"{'Up' if up else 'Down'}link NAS transport", nas=self.protected(message, up, header_type))

    def teid(self, session: int) -> int:
        return self.number << 8 | session

    def downlink_end(self, session: int) -> tuple[str, int]:
        return self.gnb, self.teid(session)

    def forward(self, *sessions: int) -> None:
        """Tells the UPF the gNB's tunnel ends."""
        for session in sessions:
            self.user_plane(session).forward(DOWNLINK_FAR, self.downlink_end(session))

    def _ue_ambr(self) -> Values:
        return {"ue_ambr_dl": 2 * 10**9, "ue_ambr_ul": 10**9}

    def register(self) -> "Ue5gs":
        self.begin_registration()
        return self.finish_registration()

    def begin_registration(self) -> None:
        self.sessions.clear()
        self.n2(
            "Initial UE message", only(self.ids, "ran_ue_id"), nas=NAS.RegistrationRequest5gs(identity_5gs=self.imsi)
        )

    def finish_registration(self) -> "Ue5gs":
        self.nas(DOWN, NAS.SecurityModeCommand5gs(integrity=2), header_type=3)
        self.nas(UP, NAS.SecurityModeComplete5gs(), header_type=4)
        self.n2(
            "Initial context setup request", nas=self.protected(NAS.RegistrationAccept5gs(guti_5gs=self.guti), DOWN)
        )
        self.n2("Initial context setup response")
        self.nas(UP, NAS.RegistrationComplete5gs())
        return self

    def setup(self, session: int, **more: Any) -> Values:
        flows = self.sessions[session]
        ies = {
            "ambr": _bit_rates(flows[1], *_AMBR),
            "tunnel": _tunnel(UPF, self.teid(session)),
            "session_type": "ipv4",
            "flows": [ngap_flow(*flow) for flow in flows.items()],
        }
        return {"session": session, **_SLICE, "transfer": {"ies": ies}, **more}

    def _flows(self, session: int) -> list[Values]:
        return [{"qfi": qfi} for qfi in self.sessions[session]]

    def done(self, session: int) -> Values:
        main = {"tunnel": _tunnel(*self.downlink_end(session)), "flows": self._flows(session)}
        return {"session": session, "transfer": {"main": main}}

    def user_plane(self, session: int) -> UserPlane:
        return UserPlane(self.trace, self.teid(session))

    def _enforce(self, session: int, qfi: int, qos: Values) -> None:
        self.user_plane(session).enforce(qfi, qos, (UPF, self.teid(session)), qfi)

    def establish(
        self,
        session: int,
        dnn: str,
        qos: Values | None,
        nas: Values | None = None,
        upf: Values | None = None,
        refusal: int = 27,
    ) -> "Ue5gs":
        """The SMF refuses where there is no `qos`."""
        ids = {"session": session, "pti": session}
        self.nas(UP, NAS.PduSessionEstablishmentRequest(**ids))
        if qos is None:
            self.nas(DOWN, NAS.PduSessionEstablishmentReject(**ids, cause=refusal))
            return self
        self.sessions[session], told = {1: qos}, qos | (nas or {})
        self._enforce(session, 1, qos | (upf or {}))
        where = {"dnn": dnn, "pdu_address": f"203.0.113.{16 * self.number + session}"}
        accept = NAS.PduSessionEstablishmentAccept(
            **ids, **where, **only(told, *_AMBR, "s_nssai"), flow_descriptions=_described(1, told)
        )
        setup = self.setup(session, nas=self.protected(accept, DOWN))
        self.n2("PDU session resource setup request", sessions=[setup], ue_ambr=self._ue_ambr())
        self.n2("PDU session resource setup response", done=[self.done(session)])
        self.forward(session)
        return self

    def modify(self, session: int, transfer: Values, answer: Values, refused: bool = False, **told: Any) -> None:
        command = self.protected(NAS.PduSessionModificationCommand(session=session, **told), DOWN)
        request = {"session": session, "nas": command, "transfer": {"ies": transfer}}
        self.n2("PDU session resource modify request", sessions=[request])
        self.n2("PDU session resource modify response", done=[{"session": session, "transfer": answer}])
        if refused:
            self.nas(UP, NAS.PduSessionModificationCommandReject(session=session, cause=26))
        elif "failed" not in answer:
            self.nas(UP, NAS.PduSessionModificationComplete(session=session))

    def add_flow(self, session: int, qfi: int, qos: Values, refused_by: str | None = None) -> None:
        self._enforce(session, qfi, qos)
        rule = QosRule(id=qfi, qfi=qfi, precedence=qfi, filters=[RuleFilter(protocol=17)])
        failure = {"failed": [{"qfi": qfi, "cause": ("radio_network", "radio-resources-not-available")}]}
        answer = failure if refused_by == "radio" else {"flows": [{"qfi": qfi}]}
        told = {"qos_rules": QosRules(rules=[rule]), "flow_descriptions": _described(qfi, qos)}
        self.modify(session, {"changed": [ngap_flow(qfi, qos)]}, answer, refused_by == "ue", **told)
        if refused_by:
            self.user_plane(session).remove(qfi)
        else:
            self.sessions[session][qfi] = qos

    def change_flow(self, session: int, qfi: int, change: Values) -> None:
        """The UE is told only what changes."""
        qos = self.sessions[session][qfi] = self.sessions[session][qfi] | change
        self.user_plane(session).update(qfi, qos)
        told = _described(qfi, change, operation="modify", e=0)
        self.modify(session, {"changed": [ngap_flow(qfi, qos)]}, {"flows": [{"qfi": qfi}]}, flow_descriptions=told)

    def change_ambr(self, session: int, ambr: Values) -> None:
        self.sessions[session][1] = self.sessions[session][1] | ambr
        self.user_plane(session).update(1, ambr)
        self.modify(session, {"ambr": _bit_rates(ambr, *_AMBR)}, {}, **ambr)

    def remove_flow(self, session: int, qfi: int) -> None:
        released = {"released": [{"qfi": qfi, "cause": ("nas", "normal-release")}]}
        rules = QosRules(rules=[QosRule(id=qfi, operation="delete")])
        told = {"qos_rules": rules, "flow_descriptions": _described(qfi, {}, operation="delete")}
        self.modify(session, released, {}, **told)
        self.user_plane(session).remove(qfi)
        del self.sessions[session][qfi]

    def release(self, session: int) -> None:
        command = self.protected(NAS.PduSessionReleaseCommand(session=session, cause=36), DOWN)
        released = [{"session": session, "transfer": {"cause": ("nas", "normal-release")}}]
        self.n2("PDU session resource release command", nas=command, released=released)
        self.n2("PDU session resource release response")
        self.nas(UP, NAS.PduSessionReleaseComplete(session=session))
        self.user_plane(session).send(54)
        del self.sessions[session]

    def disconnect(self, why: tuple[str, str] = ("radio_network", "user-inactivity")) -> None:
        for session in self.sessions if why != ("nas", "deregister") else ():
            self.user_plane(session).buffer(DOWNLINK_FAR)
        self.n2("UE context release command", {}, ue_ids=("pair", self.ids), cause=why)
        self.n2("UE context release complete")
        self.connect()

    def resume(self) -> None:
        request = NAS.ServiceRequest5gs(identity_5gs=b"\xf4" + self.guti[-6:])
        self.n2("Initial UE message", only(self.ids, "ran_ue_id"), nas=self.protected(request, UP, 1))
        self.n2("Initial context setup request", ue_ambr=self._ue_ambr(), sessions=list(map(self.setup, self.sessions)))
        self.n2("Initial context setup response", done=list(map(self.done, self.sessions)))
        self.forward(*self.sessions)

    def _at_target(self) -> list[Values]:
        return [
            {"session": each, "transfer": {"dl": _tunnel(*self.downlink_end(each)), "flows": self._flows(each)}}
            for each in self.sessions
        ]

    def hand_over(self, target: str = OTHER_GNB) -> None:
        """Over N2."""
        container = {"cause": ("radio_network", "time-critical-handover"), "handover_container": self.imsi.encode()}
        self.n2("Handover required", **container)
        self.gnb = target
        self.connect()
        sessions = list(map(self.setup, self.sessions))
        self.n2(
            "Handover request", only(self.ids, "amf_ue_id"), ue_ambr=self._ue_ambr(), sessions=sessions, **container
        )
        self.n2("Handover request acknowledge", done=self._at_target())
        self.n2("Handover notify")
        self.forward(*self.sessions)

    def switch_path(self, target: str = OTHER_GNB) -> None:
        """After a handover over Xn."""
        self.gnb, self.ids = target, self.ids | {"ran_ue_id": self.ids["ran_ue_id"] + 5000}
        source = {"source_amf_ue_id": self.ids["amf_ue_id"]}
        self.n2("Path switch request", only(self.ids, "ran_ue_id"), switched=self._at_target(), **source)
        self.forward(*self.sessions)
        self.n2(
            "Path switch request acknowledge", switched=[{"session": each, "transfer": {}} for each in self.sessions]
        )

    def deregister(self) -> None:
        self.nas(UP, NAS.DeregistrationRequest5gs(detach_type=9, identity_5gs=self.guti))
        for session in self.sessions:
            self.user_plane(session).send(54)
        self.disconnect(("nas", "deregister"))
