"""Puts our IEs into the `IE_list` of Scapy's own GTP messages, for building and for dissecting."""

from collections.abc import Mapping
from copy import deepcopy
from types import ModuleType
from typing import Any, ClassVar, Final

from scapy.contrib import gtp, gtp_v2
from scapy.fields import BitField, ByteField, PacketListField, ShortField
from scapy.packet import Packet, Padding, Raw, bind_layers

from scapy_layers.findings import MalformedError
from scapy_layers.gtp_framing import v1_value_span
from scapy_layers.ie import QosIe
from scapy_layers.ies.gtp import BearerQos, FlowQos, Gtpv1Ambr, Gtpv1Arp, Gtpv1Qos, Gtpv2Ambr, Gtpv2Arp
from scapy_layers.rates import Sender

_REQUESTS: Final = (gtp.GTPCreatePDPContextRequest, gtp.GTPUpdatePDPContextRequest, gtp_v2.GTPV2BearerResourceCommand)


class _Header(Packet):
    carried: ClassVar[Mapping[int, type[QosIe]]]
    scapy_module: ModuleType

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        return (pkt if self.length is not None else pkt[:1] + len(pay).to_bytes(2) + pkt[3:]) + pay

    def post_dissect(self, s: bytes) -> bytes:
        if self.length == len(s):
            self.delfieldval("length")  # so that it follows a change of the value
        return s

    @staticmethod
    def end_of(octets: bytes) -> int:
        raise NotImplementedError


class Gtpv1Ie(_Header):
    """The type and length in front of a GTPv1 IE. An `IE_list` adds it by itself."""

    name = "GTPv1 IE"
    carried = {135: Gtpv1Qos, 191: Gtpv1Arp, 198: Gtpv1Ambr}
    scapy_module = gtp
    fields_desc = [ByteField("ietype", 0), ShortField("length", None)]

    @staticmethod
    def end_of(octets: bytes) -> int:
        return v1_value_span(octets, 0)[1]


class Gtpv2Ie(_Header):
    """The header of a GTPv2 IE. An `IE_list` adds it by itself; write it to set the instance."""

    name = "GTPv2 IE"
    carried = {72: Gtpv2Ambr, 80: BearerQos, 81: FlowQos, 155: Gtpv2Arp}
    scapy_module = gtp_v2
    fields_desc = [
        ByteField("ietype", 0),
        ShortField("length", None),
        BitField("spare", 0, 4),
        BitField("instance", 0, 4),
    ]

    @staticmethod
    def end_of(octets: bytes) -> int:
        return 4 + int.from_bytes(octets[1:3])


class DeepSnapshot:
    """Scapy spots an edit by comparing a field with a copy that is one level deep. Our IEs lie deeper."""

    __slots__ = ()

    def do_copy(self, x: Any) -> Any:
        return deepcopy(x) if isinstance(x, dict) else super().do_copy(x)  # type: ignore[misc]


class _IeList(DeepSnapshot, PacketListField):
    __slots__ = ()
    header: ClassVar[type[_Header]]

    def i2m(self, pkt: Any, i: Any) -> bytes:
        if isinstance(i, QosIe) and type(i) not in self.header.carried.values():
            names = ", ".join(layer.__name__ for layer in self.header.carried.values())
            raise ValueError(f"{type(i).__name__} is no {self.header().name}: use {names}")
        return bytes(self.header() / i if isinstance(i, QosIe) else i)

    def m2i(self, pkt: Any, m: bytes) -> Any:
        """One IE, cut to its length first, so that no IE can swallow or spoil those behind it."""
        try:
            end = self.header.end_of(m)
        except MalformedError:
            return Raw(m)
        ie = self._dissect(m[:end])
        if isinstance(pkt, _REQUESTS) and isinstance(ie.payload, QosIe):
            ie.payload.sender = Sender.UE
        if m[end:]:
            ie.add_payload(Padding(m[end:]))
        return ie

    def _dissect(self, octets: bytes) -> Packet:
        module = self.header.scapy_module
        for layer in (
            self.header if octets[0] in self.header.carried else module.ietypecls.get(octets[0]),
            self.header,
        ):
            try:
                ie: Packet = layer(octets)
            except Exception:  # Scapy has no layer for it, or its layer fails on it
                continue
            if Padding not in ie:
                return ie
        return Raw(octets)


class _V1List(_IeList):
    __slots__ = ()
    header = Gtpv1Ie


class _V2List(_IeList):
    __slots__ = ()
    header = Gtpv2Ie


def _bind() -> None:
    for kind in (_V1List, _V2List):
        module = kind.header.scapy_module
        for ie_type, layer in kind.header.carried.items():
            bind_layers(kind.header, layer, ietype=ie_type)
        for holder in vars(module).values():
            for field in holder.fields_desc if isinstance(holder, type) and issubclass(holder, Packet) else ():
                if type(field) is PacketListField and field.cls is module.IE_Dispatcher:
                    field.__class__ = kind


_bind()
