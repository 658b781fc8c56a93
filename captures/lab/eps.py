"""The procedures of TS 23.401 for one UE, on S1, S11 and S5, and with CUPS on Sxa and Sxb."""

from dataclasses import dataclass, field
from typing import Any

from scapy.packet import Packet, Raw

from captures.lab import gtp
from captures.lab.cups import Gateways
from captures.lab.gtp import Tunnel, cause, context, ebi, f_teid, ie, packed, qos_ie
from captures.lab.trace import Trace
from scapy_layers.asn1 import s1ap
from scapy_layers.asn1.layers import S1ap
from scapy_layers.identities import encode_digits
from scapy_layers.ies.gtp import BearerQos, Gtpv2Ambr
from scapy_layers.nas.layers import NAS, SecurityHeader
from scapy_layers.nas.tft import PacketFilter, Tft
from scapy_layers.rates import BEARER_RATES, GBPS, parse_rate

ENB, MME, SGW, PGW, OTHER_ENB = "192.0.2.1", "192.0.2.2", "192.0.2.3", "192.0.2.4", "192.0.2.11"
OTHER_SGW = "192.0.2.33"
UP, DOWN = True, False
Values = dict[str, Any]
End = tuple[str, int]


def rates(mbr: str, gbr: str | None = None) -> Values:
    """The same both ways."""
    return {"mbr_ul": mbr, "mbr_dl": mbr, "gbr_ul": gbr or mbr, "gbr_dl": gbr or mbr}


def ambr(downlink: str, uplink: str) -> Values:
    return {"ambr_dl": downlink, "ambr_ul": uplink}


def only(values: Values, *names: str) -> Values:
    return {name: values[name] for name in names if name in values}


def _s1ap_rates(values: Values) -> Values:
    parsed = {name: int(parse_rate(rate)) for name, rate in values.items()}
    extended = {name: rate for name, rate in parsed.items() if rate > 10 * GBPS}
    return {name: min(rate, 10 * GBPS) for name, rate in parsed.items()} | (
        {"extensions": extended} if extended else {}
    )


def s1ap_qos(qos: Values) -> Values:
    arp = {"priority": qos.get("priority", 15), "may_preempt": False, "preemptable": True}
    given = only(qos, *BEARER_RATES)
    return {"qci": qos["qci"], "arp": arp} | ({"rates": _s1ap_rates(given)} if given else {})


def _tunnel(bearer: int, address: str, teid: int) -> Values:
    return {"id": bearer, "address": packed(address), "teid": teid.to_bytes(4)}


def bearer_qos(qos: Values) -> bytes:
    return qos_ie(BearerQos(**only(qos, "qci", "priority", *BEARER_RATES)))


def ambr_ie(qos: Values) -> bytes:
    return qos_ie(Gtpv2Ambr(**only(qos, "ambr_dl", "ambr_ul")) if "ambr_dl" in qos else None)


def nas_qos(qos: Values) -> Values:
    return only(qos, "qci", *BEARER_RATES, "ambr_dl", "ambr_ul") | {"rounding": "down"}


@dataclass
class Ue:
    """In each procedure, `nas` and `radio` override what the UE and the eNodeB are told."""

    trace: Trace
    number: int = 1
    ue_ambr: tuple[str, str] = ("500 Mbps", "200 Mbps")
    ciphered: bool = False
    enb: str = ENB
    msisdn: str = ""
    ids: Values = field(default_factory=dict)
    bearers: dict[int, Values] = field(default_factory=dict)
    s5: dict[int, Tunnel] = field(default_factory=dict)  # by default bearer
    counts: list[int] = field(default_factory=lambda: [0, 0])
    connections: int = 0
    has_cups: bool = False
    sgw_changes: int = 0

    def __post_init__(self) -> None:
        self.imsi = f"00101{self.number:010d}"
        self.m_tmsi = 0xC0000000 + self.number
        self.guti = f"001-01-0001-01-{self.m_tmsi:08x}"
        self.s11 = Tunnel(self.trace, "S11", MME, 0x1000 + self.number, SGW, 0x2000 + self.number)
        self.gateways = Gateways(self)
        self.connect()

    @property
    def sgw(self) -> str:
        return OTHER_SGW if self.sgw_changes % 2 else SGW

    def default_of(self, bearer: int) -> int:
        return int(self.bearers.get(bearer, {}).get("linked", bearer))

    def connect(self) -> None:
        self.connections += 1
        self.ids = {"mme_ue_id": 100 * self.number + self.connections, "enb_ue_id": 10 * self.number + self.connections}

    def teid(self, node: int, bearer: int) -> int:
        return node << 24 | self.number << 8 | bearer

    def address(self, bearer: int) -> str:
        return f"203.0.113.{(16 * self.number + bearer) % 256}"

    def s1(self, name: str, ids: Values | None = None, **ies: Any) -> None:
        pdu = S1ap.of(name, **(self.ids if ids is None else ids), **ies)
        from_core = bool(pdu.message_type and pdu.message_type.from_core)
        self.trace.sctp("S1", (self.enb, MME), s1ap.PORT, s1ap.PPID, pdu, from_core)

    def protected(self, message: Packet, up: bool, header_type: int = 2) -> Packet:
        self.counts[up] += 1
        if self.ciphered and header_type in (2, 4):  # not a real cipher, but as unreadable
            message = Raw(bytes((octet * 167 + 41 * at + 89) % 256 for at, octet in enumerate(bytes(message))))
        return SecurityHeader(header_type=header_type, sequence=(self.counts[up] - 1) % 256) / message

    def nas(self, up: bool, message: Packet, header_type: int = 2) -> None:
        self.s1(f"{'Up' if up else 'Down'}link NAS transport", nas=self.protected(message, up, header_type))

    def _ue_ambr(self) -> Values:
        return _s1ap_rates(dict(zip(("ue_ambr_dl", "ue_ambr_ul"), self.ue_ambr, strict=True)))

    def downlink_end(self, bearer: int) -> End:
        return self.enb, self.teid(1, bearer)

    def uplink_end(self, bearer: int) -> End:
        return self.sgw, self.teid(3 + 16 * self.sgw_changes, bearer)

    def pgw_end(self, bearer: int) -> End:
        return PGW, self.teid(4, bearer)

    def s5_end(self, bearer: int) -> End:
        return self.sgw, self.teid(5 + 16 * self.sgw_changes, bearer)

    def uplink_tunnel(self, bearer: int) -> Values:
        return _tunnel(bearer, *self.uplink_end(bearer))

    def downlink_tunnel(self, bearer: int) -> Values:
        return _tunnel(bearer, *self.downlink_end(bearer))

    def e_rab(self, bearer: int, **more: Any) -> Values:
        return self.uplink_tunnel(bearer) | {"qos": s1ap_qos(self.bearers[bearer])} | more

    def _new_s5(self, bearer: int) -> Tunnel:
        own = self.teid(0x53 + 16 * self.sgw_changes, bearer)
        return Tunnel(self.trace, "S5", self.sgw, own, PGW, self.teid(0x54, bearer))

    def create_session(self, bearer: int, apn: str, asked: Values, granted: Values, refusal: int | None = None) -> None:
        s5 = self.s5[bearer] = self._new_s5(bearer)
        s11, wanted = self.s11, (ebi(bearer), bearer_qos(asked))
        common = (gtp.imsi(self.imsi), ie(82, 6), gtp.apn(apn), ambr_ie(asked))
        common += (ie(76, encode_digits(self.msisdn)),) if self.msisdn else ()
        s11.ask(UP, 32, *common, f_teid(10, MME, s11.access_teid), context(*wanted), teid=None if self.bearers else 0)
        self.gateways.create_at_sgw(bearer)
        sgw_user = f_teid(4, *self.s5_end(bearer), 2)
        s5.ask(UP, 32, *common, f_teid(6, self.sgw, s5.access_teid), context(*wanted, sgw_user), teid=0)
        if refusal:
            for tunnel in (s5, s11):
                tunnel.send(DOWN, 33, cause(refusal))
            self.gateways.sxa(bearer).send(54)
            return
        self.gateways.create_at_pgw(bearer, granted, self.s5_end(bearer))
        given = (ebi(bearer), cause(), f_teid(5, *self.pgw_end(bearer), 2), bearer_qos(granted))
        answer = (cause(), ie(79, 1, packed(self.address(bearer))), ambr_ie(granted))
        s5.send(DOWN, 33, *answer, f_teid(7, PGW, s5.gateway_teid, 1), context(*given))
        self.gateways.to_pgw(bearer)
        s1_user = f_teid(1, *self.uplink_end(bearer))
        s11.send(DOWN, 33, *answer, f_teid(11, self.sgw, s11.gateway_teid), context(*given, s1_user))
        self.bearers[bearer] = dict(granted)

    def modify_bearers(self, *bearers: int) -> None:
        self.s11.ask(UP, 34, *(context(ebi(each), f_teid(0, *self.downlink_end(each))) for each in bearers))
        for each in bearers:
            self.gateways.to_enb(each)
        self.s11.send(DOWN, 35, cause(), *map(self._at_sgw, bearers))

    def _at_sgw(self, bearer: int) -> bytes:
        return context(ebi(bearer), cause(), f_teid(1, *self.uplink_end(bearer)))

    def _move_session(self, default: int, is_first: bool) -> None:
        """To the new SGW, which is told the ends of the eNodeB and the PGW, and tells the PGW its own."""
        own = [each for each in self.bearers if self.default_of(each) == default]
        s5 = self.s5[default] = self._new_s5(default)
        ends = {each: (f_teid(0, *self.downlink_end(each)), f_teid(5, *self.pgw_end(each), 3)) for each in own}
        contexts = (context(ebi(each), bearer_qos(self.bearers[each]), *ends[each]) for each in own)
        peers = f_teid(10, MME, self.s11.access_teid), f_teid(7, PGW, s5.gateway_teid, 1)
        session = gtp.imsi(self.imsi), ie(77, 0x08, 0, 0), ebi(default), ambr_ie(self.bearers[default])
        self.s11.ask(UP, 32, *session, *peers, *contexts, teid=0 if is_first else None)
        for each in own:
            self.gateways.create_at_sgw(each, self.pgw_end(each), self.downlink_end(each))
        contexts = (context(ebi(each), f_teid(4, *self.s5_end(each), 1)) for each in own)
        s5.ask(UP, 34, f_teid(6, self.sgw, s5.access_teid), *contexts)
        for each in own:
            self.gateways.to_sgw(each)
        s5.send(DOWN, 35, cause(), *(context(ebi(each), cause()) for each in own))
        self.s11.send(DOWN, 33, cause(), f_teid(11, self.sgw, self.s11.gateway_teid), *map(self._at_sgw, own))

    def _activate_default(self, bearer: int, pti: int, apn: str, qos: Values) -> Any:
        where = {"apn": apn, "pdn_address": self.address(bearer)}
        return NAS.ActivateDefaultEpsBearerContextRequest(ebi=bearer, pti=pti, **where, **nas_qos(qos))

    def begin_attach(self, identity: str | None = None) -> None:
        self.bearers.clear()
        request = NAS.AttachRequest(identity=identity or self.imsi)
        self.s1("Initial UE message", only(self.ids, "enb_ue_id"), nas=request)

    def secure(self) -> None:
        self.counts = [0, 0]
        self.nas(DOWN, NAS.SecurityModeCommand(ciphering=2 * self.ciphered, integrity=2), header_type=3)
        self.nas(UP, NAS.SecurityModeComplete(), header_type=4)

    def attach(self, qos: Values | None = None, *, identity: str | None = None, **details: Any) -> "Ue":
        self.begin_attach(identity)
        self.secure()
        return self.finish_attach(qos, **details)

    def finish_attach(
        self,
        qos: Values | None = None,
        asked: Values | None = None,
        nas: Values | None = None,
        radio: Values | None = None,
        apn: str = "internet",
        bearer: int = 5,
    ) -> "Ue":
        qos = qos or {"qci": 9, **ambr("200 Mbps", "100 Mbps")}
        self.create_session(bearer, apn, asked or qos, qos)
        accept = NAS.AttachAccept(esm=self._activate_default(bearer, 1, apn, qos | (nas or {})), guti=self.guti)
        e_rab = self.e_rab(bearer, nas=self.protected(accept, DOWN), qos=s1ap_qos(qos | (radio or {})))
        self.s1("Initial context setup request", ue_ambr=self._ue_ambr(), e_rabs=[e_rab])
        self.s1("Initial context setup response", done=[self.downlink_tunnel(bearer)])
        self.nas(UP, NAS.AttachComplete(esm=NAS.ActivateDefaultEpsBearerContextAccept(ebi=bearer)))
        self.modify_bearers(bearer)
        return self

    def open_pdn(self, bearer: int, apn: str, qos: Values, refusal: int | None = None) -> None:
        self.nas(UP, NAS.PdnConnectivityRequest(pti=bearer, apn=apn))
        self.create_session(bearer, apn, qos, qos, refusal)
        if refusal:
            self.nas(DOWN, NAS.PdnConnectivityReject(pti=bearer, cause="missing or unknown APN"))
            return
        activate = self.protected(self._activate_default(bearer, bearer, apn, qos), DOWN)
        self.s1("E-RAB setup request", e_rabs=[self.e_rab(bearer, nas=activate)])
        self.s1("E-RAB setup response", done=[self.downlink_tunnel(bearer)])
        self.nas(UP, NAS.ActivateDefaultEpsBearerContextAccept(ebi=bearer))
        self.modify_bearers(bearer)

    def tft(self) -> Tft:
        voice = PacketFilter(precedence=10, remote_address="198.51.100.7", protocol=17, remote_port=50000 + self.number)
        return Tft(filters=[voice])

    def _s5_of(self, bearer: int) -> Tunnel:
        return self.s5[self.default_of(bearer)]

    def add_bearer(
        self,
        bearer: int,
        linked: int,
        qos: Values,
        nas: Values | None = None,
        radio: Values | None = None,
        refused_by: str | None = None,
        pti: int = 0,
    ) -> None:
        self.bearers[bearer] = qos | {"linked": linked}
        s5, sgw_user = self._s5_of(bearer), f_teid(1, *self.uplink_end(bearer))
        wanted = (ebi(0), ie(84, bytes(self.tft())), bearer_qos(qos), f_teid(5, *self.pgw_end(bearer), 1))
        trigger = [ie(100, pti)] if pti else []
        self.gateways.create_at_pgw(bearer, qos)
        s5.ask(DOWN, 95, *trigger, ebi(linked), context(*wanted))
        self.gateways.create_at_sgw(bearer, self.pgw_end(bearer))
        self.s11.ask(DOWN, 95, *trigger, ebi(linked), context(*wanted, sgw_user))
        activate = NAS.ActivateDedicatedEpsBearerContextRequest(
            ebi=bearer, pti=pti, linked_ebi=linked, tft=self.tft(), **nas_qos(qos | (nas or {}))
        )
        e_rab = self.e_rab(bearer, nas=self.protected(activate, DOWN), qos=s1ap_qos(qos | (radio or {})))
        self.s1("E-RAB setup request", e_rabs=[e_rab])
        if refused_by == "radio":
            failure = {"id": bearer, "cause": ("radio_network", "radio-resources-not-available")}
            self.s1("E-RAB setup response", failed=[failure])
        else:
            self.s1("E-RAB setup response", done=[self.downlink_tunnel(bearer)])
            reject = NAS.ActivateDedicatedEpsBearerContextReject(ebi=bearer, cause="insufficient resources")
            self.nas(UP, reject if refused_by else NAS.ActivateDedicatedEpsBearerContextAccept(ebi=bearer))
        outcome = cause({"radio": 73, "ue": 88}.get(refused_by or "", gtp.ACCEPTED))
        enb_user, sgw_s5 = (
            (b"", b"") if refused_by else (f_teid(0, *self.downlink_end(bearer)), f_teid(4, *self.s5_end(bearer), 2))
        )
        self.s11.send(UP, 96, outcome, context(ebi(bearer), outcome, enb_user, f_teid(1, *self.uplink_end(bearer), 1)))
        if not refused_by:
            self.gateways.to_enb(bearer)
        s5.send(UP, 96, outcome, context(ebi(bearer), outcome, sgw_s5, f_teid(5, *self.pgw_end(bearer), 3)))
        if refused_by:
            self.gateways.remove(bearer)
            del self.bearers[bearer]
        else:
            self.gateways.to_sgw(bearer)

    def change(self, bearer: int, qos: Values, nas: Values | None = None, refused: bool = False, pti: int = 0) -> None:
        """A new QoS for the bearer, a new APN-AMBR, or both."""
        session = self.bearers[self.default_of(bearer)]
        request = (context(ebi(bearer), bearer_qos(qos) if "qci" in qos else b""), ambr_ie(session | qos))
        for tunnel in (self._s5_of(bearer), self.s11):
            tunnel.ask(DOWN, 97, *([ie(100, pti)] if pti else []), *request)
        modify = NAS.ModifyEpsBearerContextRequest(ebi=bearer, pti=pti, **nas_qos(qos | (nas or {})))
        if "qci" in qos:
            e_rab = {"id": bearer, "qos": s1ap_qos(qos), "nas": self.protected(modify, DOWN)}
            self.s1("E-RAB modify request", e_rabs=[e_rab])
            self.s1("E-RAB modify response", done=[{"id": bearer}])
        else:
            self.nas(DOWN, modify)
        reject = NAS.ModifyEpsBearerContextReject(ebi=bearer, cause="EPS QoS not accepted")
        self.nas(UP, reject if refused else NAS.ModifyEpsBearerContextAccept(ebi=bearer))
        outcome = cause(88 if refused else gtp.ACCEPTED)
        for tunnel in (self.s11, self._s5_of(bearer)):
            tunnel.send(UP, 98, outcome, context(ebi(bearer), outcome))
        if not refused:
            self.bearers[bearer] = self.bearers[bearer] | qos
            session |= only(qos, "ambr_dl", "ambr_ul")
            self.gateways.change(bearer, qos)

    def release(self, bearer: int) -> None:
        s5 = self._s5_of(bearer)
        for tunnel in (s5, self.s11):
            tunnel.ask(DOWN, 99, ebi(bearer, instance=int("linked" in self.bearers[bearer])))
        deactivate = self.protected(NAS.DeactivateEpsBearerContextRequest(ebi=bearer, cause=36), DOWN)
        self.s1("E-RAB release command", released=[{"id": bearer, "cause": ("nas", "normal-release")}], nas=deactivate)
        self.s1("E-RAB release response", done=[{"id": bearer}])
        self.nas(UP, NAS.DeactivateEpsBearerContextAccept(ebi=bearer))
        for tunnel in (self.s11, s5):
            tunnel.send(UP, 100, cause(), context(ebi(bearer), cause()))
        self.gateways.remove(bearer)
        del self.bearers[bearer]

    def disconnect(self, why: tuple[str, str] = ("radio_network", "user-inactivity")) -> None:
        if self.has_cups and self.bearers:
            self.s11.ask(UP, 170)
            for bearer in self.bearers:
                self.gateways.buffer(bearer)
            self.s11.send(DOWN, 171, cause())
        self.s1("UE context release command", {}, ue_ids=("pair", self.ids), cause=why)
        self.s1("UE context release complete")
        self.connect()

    def resume(self) -> None:
        s_tmsi = {"mme_code": b"\1", "m_tmsi": self.m_tmsi.to_bytes(4)}
        self.s1("Initial UE message", only(self.ids, "enb_ue_id"), nas=b"\xc7\x01\0\0", s_tmsi=s_tmsi)
        self.s1("Initial context setup request", ue_ambr=self._ue_ambr(), e_rabs=list(map(self.e_rab, self.bearers)))
        self.s1("Initial context setup response", done=list(map(self.downlink_tunnel, self.bearers)))
        self.modify_bearers(*self.bearers)

    def hand_over(self, target: str = OTHER_ENB, not_admitted: tuple[int, ...] = ()) -> None:
        """Over S1."""
        container = {"cause": ("radio_network", "time-critical-handover"), "handover_container": self.imsi.encode()}
        self.s1("Handover required", **container)
        source, source_ids, self.enb = self.enb, self.ids, target
        self.connect()
        e_rabs = list(map(self.e_rab, self.bearers))
        self.s1("Handover request", only(self.ids, "mme_ue_id"), ue_ambr=self._ue_ambr(), e_rabs=e_rabs, **container)
        self.bearers = {bearer: qos for bearer, qos in self.bearers.items() if bearer not in not_admitted}
        failed = [{"id": bearer, "cause": ("radio_network", "unspecified")} for bearer in not_admitted]
        self.s1(
            "Handover request acknowledge", done=list(map(self.downlink_tunnel, self.bearers)), failed=failed or None
        )
        self.s1("Handover notify")
        self.modify_bearers(*self.bearers)
        self.enb = source
        self.s1(
            "UE context release command",
            {},
            ue_ids=("pair", source_ids),
            cause=("radio_network", "successful-handover"),
        )
        self.s1("UE context release complete", source_ids)
        self.enb = target

    def switch_path(self, target: str = OTHER_ENB, dropped: tuple[int, ...] = (), new_sgw: bool = False) -> None:
        """After a handover over X2."""
        self.enb, self.ids = target, self.ids | {"enb_ue_id": self.ids["enb_ue_id"] + 5000}
        self.bearers = {bearer: qos for bearer, qos in self.bearers.items() if bearer not in dropped}
        switched = list(map(self.downlink_tunnel, self.bearers))
        source = self.ids["mme_ue_id"]
        self.s1("Path switch request", only(self.ids, "enb_ue_id"), switched=switched, source_mme_ue_id=source)
        if new_sgw:
            self._change_sgw()
        else:
            self.modify_bearers(*self.bearers)
            self.s1("Path switch request acknowledge")

    def _change_sgw(self) -> None:
        """5.5.1.1.3."""
        old_s11, old_sxa = self.s11, {each: self.gateways.sxa(each) for each in self.s5 if each in self.bearers}
        self.sgw_changes += 1
        self.s11 = Tunnel(self.trace, "S11", MME, old_s11.access_teid, self.sgw, old_s11.gateway_teid + 0x10000)
        for at, default in enumerate(old_sxa):
            self._move_session(default, is_first=at == 0)
        self.s1("Path switch request acknowledge", switched=list(map(self.uplink_tunnel, self.bearers)))
        for default, sxa in old_sxa.items():
            old_s11.ask(UP, 36, ebi(default))
            sxa.send(54)
            old_s11.send(DOWN, 37, cause())

    def detach(self) -> None:
        self.nas(UP, NAS.DetachRequest(identity=self.guti, detach_type=9))
        for bearer in [bearer for bearer in self.s5 if bearer in self.bearers]:
            self.s11.ask(UP, 36, ebi(bearer), ie(77, 0x08, 0, 0))
            self.s5[bearer].ask(UP, 36, ebi(bearer))
            self.gateways.remove(bearer)
            for tunnel in (self.s5[bearer], self.s11):
                tunnel.send(DOWN, 37, cause())
        self.bearers.clear()
        self.disconnect(("nas", "detach"))
