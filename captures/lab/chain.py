"""A 5G UE whose procedures also cross the service-based interfaces."""

from dataclasses import dataclass
from typing import Any, Final

from scapy.packet import Packet

from captures.lab.eps import Values, ambr, rates
from captures.lab.fivegs import AMF, Ue5gs
from captures.lab.pfcp import SMF
from captures.lab.sbi import NAS, NGAP, Core, Parts
from captures.lab.trace import Trace
from scapy_layers.asn1.ngap import TRANSFERS
from scapy_layers.asn1.per import encode

UE_AMBR: Final = {"ue_ambr_dl": "2 Gbps", "ue_ambr_ul": "1 Gbps"}
MEDIA: Final = "permit out 17 from any to assigned"
# By NGAP message: the IE that lists the sessions, and what their transfers are called on N11.
_KINDS: Final = {
    "PDU session resource setup request": ("sessions", "PDU_RES_SETUP_REQ"),
    "Initial context setup request": ("sessions", "PDU_RES_SETUP_REQ"),
    "Handover request": ("sessions", "PDU_RES_SETUP_REQ"),
    "PDU session resource setup response": ("done", "PDU_RES_SETUP_RSP"),
    "Initial context setup response": ("done", "PDU_RES_SETUP_RSP"),
    "Handover request acknowledge": ("done", "HANDOVER_REQ_ACK"),
    "PDU session resource modify request": ("sessions", "PDU_RES_MOD_REQ"),
    "PDU session resource modify response": ("done", "PDU_RES_MOD_RSP"),
    "PDU session resource release command": ("released", "PDU_RES_REL_CMD"),
    "PDU session resource notify": ("notified", "PDU_RES_NTY"),
    "Path switch request": ("switched", "PATH_SWITCH_REQ"),
    "Path switch request acknowledge": ("switched", "PATH_SWITCH_REQ_ACK"),
}
_FROM_SMF: Final = ("PDU_RES_SETUP_REQ", "PDU_RES_MOD_REQ", "PDU_RES_REL_CMD", "PATH_SWITCH_REQ_ACK")
_ESTABLISHMENT_REQUEST: Final = 0xC1


@dataclass
class ChainUe(Ue5gs):
    """What N2 carries of a session crosses N11 too, and the UDM and the PCF have their say first."""

    through_scp: bool = False
    is_hidden: bool = False  # on N2, its SUCI is concealed and its NAS is ciphered

    def __post_init__(self) -> None:
        super().__post_init__()
        self.core = Core(self.trace, self.imsi, self.through_scp)
        self._told: Packet | None = None  # the 5GSM message in the NGAP message that is being made
        self._opening: tuple[str, Values, Values | None] | None = None

    def address(self, session: int) -> str:
        return f"203.0.113.{16 * self.number + session}"

    def protected(self, message: Packet, up: bool, header_type: int = 2) -> Packet:
        self._told = message if "session" in message.fieldtype else None
        if self.is_hidden and header_type == 3:
            message.ciphering = 2
        whole = super().protected(message, up, header_type)
        if self.is_hidden and header_type in (2, 4):
            whole.remove_payload()
            return whole / b"\xa5\x5a\xc3\x3c\x99"
        return whole

    def n2(self, name: str, ids: Values | None = None, **ies: Any) -> None:
        told, self._told = self._told and bytes(self._told), None
        listed, kind = _KINDS.get(name, ("", ""))
        transfers = [(item["session"], encode(TRANSFERS[kind], item["transfer"])) for item in ies.get(listed, ())]
        is_from_smf = kind in _FROM_SMF or name == "Downlink NAS transport"
        if not is_from_smf:
            super().n2(name, ids, **ies)
        for session, transfer in transfers or ([(told[1], b"")] if told else []):
            self._n11(session, told, kind, transfer, is_from_smf)
        if is_from_smf:
            super().n2(name, ids, **ies)

    def _n11(self, session: int, nas: bytes | None, kind: str, ngap: bytes, is_from_smf: bool) -> None:
        if nas and nas[3] == _ESTABLISHMENT_REQUEST and self._opening:
            dnn, subscribed, decided = self._opening
            self.core.create_context(session, dnn, nas)
            self.core.subscribe(**{dnn: subscribed})
            if decided:
                self.core.open_policy(session, dnn, self.address(session), subscribed, decided)
        elif is_from_smf and nas and ngap:
            self.core.transfer(session, nas, kind, ngap)
        else:
            parts: Parts = {"nas": (NAS, nas)} if nas else {"ngap": (NGAP, ngap)}
            said = (
                {"n1SmMsg": {"contentId": "nas"}} if nas else {"n2SmInfo": {"contentId": "ngap"}, "n2SmInfoType": kind}
            )
            asked = "N11", (AMF, SMF), f"POST {self.core.context(session)}/modify"
            if is_from_smf:
                self.core.exchange(*asked, {"upCnxState": "ACTIVATING"}, None, 200, said, parts)
            else:
                self.core.exchange(*asked, said, parts)

    def begin_registration(self) -> None:
        if self.is_hidden:
            self.imsi, own = bytes.fromhex("0100f110f0ff0101") + self.tmsi.to_bytes(4) * 11, self.imsi  # type: ignore[assignment]
        super().begin_registration()
        self.imsi = own if self.is_hidden else self.imsi
        self.core.register(UE_AMBR)

    def establish(
        self,
        session: int,
        dnn: str,
        qos: Values | None,
        nas: Values | None = None,
        upf: Values | None = None,
        refusal: int = 27,
        udm: Values | None = None,
        pcf: Values | None = None,
    ) -> "ChainUe":
        """`udm` and `pcf` override what those two say."""
        usual = qos or {"qci": 9, **ambr("1 Mbps", "1 Mbps")}
        self._opening = dnn, usual | (udm or {}), qos and usual | (pcf or {})
        super().establish(session, dnn, qos, nas, upf, refusal)
        return self

    def add_flow(self, session: int, qfi: int, qos: Values, refused_by: str | None = None) -> None:
        self.core.install(session, f"media-{qfi}", qos, MEDIA, precedence=qfi)
        super().add_flow(session, qfi, qos, refused_by)
        if refused_by:
            self.core.report_failure(session, f"media-{qfi}")

    def change_flow(self, session: int, qfi: int, change: Values) -> None:
        self.core.change_decision(session, f"media-{qfi}", change)
        super().change_flow(session, qfi, change)

    def change_ambr(self, session: int, ambr: Values) -> None:
        self.core.change_session(session, self.sessions[session][1] | ambr)
        super().change_ambr(session, ambr)

    def remove_flow(self, session: int, qfi: int) -> None:
        self.core.remove(session, f"media-{qfi}")
        super().remove_flow(session, qfi)

    def release(self, session: int) -> None:
        super().release(session)
        self.core.close_policy(session)

    def deregister(self) -> None:
        super().deregister()
        for session in self.sessions:
            self.core.release_context(session)
            self.core.close_policy(session)


def sbi() -> Trace:
    """A 5G call, from the UDM and the application down to the UE. A second UE's SMF ignores the PCF's Session-AMBR."""
    trace = Trace()
    internet = {"qci": 9, **ambr("1 Gbps", "500 Mbps")}
    ue = ChainUe(trace)
    ue.register()
    ue.establish(1, "internet", internet).establish(2, "ims", {"qci": 5, "priority": 9, **ambr("2 Mbps", "1 Mbps")})
    trace.wait(10)
    ue.core.ask_for_media("ims", ue.address(2), "38 kbps", MEDIA)
    ue.add_flow(2, 2, {"qci": 1, "priority": 2, **rates("41 kbps")})
    trace.wait(20)
    ue.remove_flow(2, 2)
    other = ChainUe(trace, 2, through_scp=True)
    other.register()
    other.establish(1, "internet", internet, pcf=ambr("20 Mbps", "10 Mbps"))
    return trace
