"""The procedures of TS 23.060 for one MS, on Gn and on Gb or Iu."""

from dataclasses import dataclass, field
from typing import Any

from scapy.packet import Packet

from captures.lab.eps import DOWN, UP, Values, only
from captures.lab.gprs_access import RADIO, SGSN, Access, Gb, Iu
from captures.lab.gtp import Tunnel, packed, v1_ie, v1_qos_ie
from captures.lab.trace import Trace
from scapy_layers.identities import encode_apn, encode_digits
from scapy_layers.ies.gprs import GprsQos
from scapy_layers.ies.gtp import Gtpv1Qos
from scapy_layers.nas.layers import NAS

GGSN = "192.0.2.4"
_ACCEPTED = v1_ie(1, b"\x80")


def profile(traffic_class: str, downlink: str, uplink: str, guaranteed: str = "0", **more: Any) -> Values:
    rates = {"mbr_dl": downlink, "mbr_ul": uplink, "gbr_dl": guaranteed, "gbr_ul": guaranteed}
    return {"traffic_class": traffic_class, **rates, **more}


@dataclass
class Ms:
    """A context's transaction identifier is its NSAPI less 5."""

    trace: Trace
    number: int = 1
    carrier: str = "Gb"  # or M3UA, SUA or RUA
    contexts: dict[int, Values] = field(default_factory=dict)
    has_direct_tunnel: bool = False  # between the RNC and the GGSN

    def __post_init__(self) -> None:
        self.imsi = f"00101{self.number:010d}"
        self.p_tmsi = 0xC0000000 + self.number
        self.gn = Tunnel(self.trace, "Gn", SGSN, 0x1000 + self.number, GGSN, 0x2000 + self.number, version=1)
        self.access: Access = (
            Gb(self.trace, self.p_tmsi) if self.carrier == "Gb" else Iu(self.trace, self.number, self.carrier)
        )

    def teid(self, node: int, nsapi: int) -> bytes:
        return bytes([node, 0, self.number, nsapi])

    def attach(self) -> "Ms":
        capability = bytes.fromhex("1673022a80400000")
        where = bytes.fromhex("00f110000101")
        self.access.nas(UP, NAS.AttachRequestGprs(identity=self.imsi, old_rai=where, radio_capability=capability))
        self.access.nas(DOWN, NAS.AttachAcceptGprs(rai=where, p_tmsi=hex(self.p_tmsi)))
        self.access.nas(UP, NAS.AttachCompleteGprs())
        return self

    def _ends(self, node: int, nsapi: int, address: str, *between: bytes) -> list[bytes]:
        control = self.gn.access_teid if address == SGSN else self.gn.gateway_teid
        teids = [v1_ie(16, self.teid(node, nsapi)), v1_ie(17, control.to_bytes(4))]
        return [*teids, *between, v1_ie(133, packed(address)), v1_ie(133, packed(address))]

    def _create(self, nsapi: int, asked: Values, granted: Values | None, *details: bytes) -> None:
        who = [] if self.contexts else [v1_ie(2, encode_digits(self.imsi))]
        ends = self._ends(3, nsapi, SGSN, v1_ie(20, bytes([nsapi])), *details)
        self.gn.ask(UP, 16, *who, *ends, v1_qos_ie(Gtpv1Qos(**asked)), teid=None if self.contexts else 0)
        if granted is None:
            self.gn.send(DOWN, 17, v1_ie(1, bytes([199])))
            return
        address = [] if self.contexts else [v1_ie(128, b"\xf1\x21" + packed(self.address))]
        self.gn.send(DOWN, 17, _ACCEPTED, *self._ends(4, nsapi, GGSN, *address), v1_qos_ie(Gtpv1Qos(**granted)))
        self.contexts[nsapi] = granted
        self._assign(nsapi)
        if self.has_direct_tunnel:
            self.update(nsapi, granted)

    def _assign(self, nsapi: int) -> None:
        node, address = (4, GGSN) if self.has_direct_tunnel else (3, SGSN)
        self.access.assign(nsapi, self.contexts[nsapi], self.teid(node, nsapi), address)

    def downlink_end(self, nsapi: int) -> tuple[str, bytes]:
        """As the GGSN is told."""
        return (RADIO, self.teid(1, nsapi)) if self.has_direct_tunnel else (SGSN, self.teid(3, nsapi))

    def update(self, nsapi: int, qos: Values) -> None:
        address, teid = self.downlink_end(nsapi)
        ids = v1_ie(16, teid), v1_ie(17, self.gn.access_teid.to_bytes(4)), v1_ie(20, bytes([nsapi]))
        flags = [v1_ie(182, b"\1")] if self.has_direct_tunnel else []
        addresses = v1_ie(133, packed(SGSN)), v1_ie(133, packed(address))
        self.gn.ask(UP, 18, *ids, *addresses, v1_qos_ie(Gtpv1Qos(**qos)), *flags)
        self.gn.send(DOWN, 19, _ACCEPTED, v1_qos_ie(Gtpv1Qos(**qos)))

    @property
    def address(self) -> str:
        return f"203.0.113.{self.number}"

    def activate(self, nsapi: int, asked: Values, granted: Values | None, by_network: bool = False) -> "Ms":
        """The GGSN refuses where nothing is `granted`."""
        ti = {"ti": nsapi - 5}
        if by_network:
            self.access.nas(DOWN, NAS.RequestPdpContextActivation(**ti, pdp_address=self.address, apn="internet"))
        request = NAS.ActivatePdpContextRequest(**ti, nsapi=nsapi, gprs_qos=GprsQos(**asked), apn="internet")
        self._sm(UP, request, by_network)
        self._create(nsapi, asked, granted, v1_ie(128, b"\xf1\x21"), v1_ie(131, encode_apn("internet")))
        if granted:
            answer = NAS.ActivatePdpContextAccept(**ti, gprs_qos=GprsQos(**granted), pdp_address=self.address)
        self._sm(DOWN, answer if granted else NAS.ActivatePdpContextReject(**ti, cause=26), by_network)
        return self

    def _sm(self, up: bool, message: Packet, began_by_network: bool = False) -> None:
        message.ti_flag = int(up == began_by_network)
        self.access.nas(up, message)

    def activate_secondary(self, nsapi: int, linked: int, qos: Values) -> None:
        values = {"ti": nsapi - 5, "gprs_qos": GprsQos(**qos)}
        linked_ti = bytes([linked - 5 << 4])
        self._sm(UP, NAS.ActivateSecondaryPdpContextRequest(nsapi=nsapi, linked_ti=linked_ti, **values))
        self._create(nsapi, qos, qos, v1_ie(20, bytes([linked])))
        self._sm(DOWN, NAS.ActivateSecondaryPdpContextAccept(**values))

    def modify(self, nsapi: int, qos: Values, by_ms: bool = False, refused: bool = False) -> None:
        ti = {"ti": nsapi - 5}
        if by_ms:
            self._sm(UP, NAS.ModifyPdpContextRequestMs(**ti, gprs_qos=GprsQos(**qos)))
        if refused:
            self._sm(DOWN, NAS.ModifyPdpContextReject(**ti, cause="QoS not accepted"))
            return
        self.update(nsapi, qos)
        self.contexts[nsapi] = qos
        self._assign(nsapi)
        told = NAS.ModifyPdpContextAcceptNetwork if by_ms else NAS.ModifyPdpContextRequestNetwork
        self._sm(DOWN, told(**ti, gprs_qos=GprsQos(**qos)))
        if not by_ms:
            self._sm(UP, NAS.ModifyPdpContextAcceptMs(**ti))

    def deactivate(self, nsapi: int, tear_down: bool = False) -> None:
        values = {"ti": nsapi - 5, "tear_down": 1 if tear_down else None}
        self._sm(UP, NAS.DeactivatePdpContextRequest(cause=36, **values))
        self.gn.ask(UP, 20, v1_ie(19, bytes([0xFE | tear_down])), v1_ie(20, bytes([nsapi])))
        self.gn.send(DOWN, 21, _ACCEPTED)
        self._sm(DOWN, NAS.DeactivatePdpContextAccept(**only(values, "ti")))
        self.contexts = {} if tear_down else {key: qos for key, qos in self.contexts.items() if key != nsapi}

    def detach(self) -> None:
        self.access.nas(UP, NAS.DetachRequestGprs(detach_type=9))
