"""Puts our IEs into the `IE_list` of Scapy's own GTP messages, for building and for dissecting.

Where Scapy has a layer for such an IE, the dissected header is an instance of that layer too, and has its fields.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import Any, ClassVar, Final

from scapy.contrib import gtp, gtp_v2
from scapy.fields import BitField, ByteEnumField, PacketListField, ShortField
from scapy.packet import Packet, Padding, Raw, bind_bottom_up, bind_layers

from scapy_layers.fields import OffWireField
from scapy_layers.findings import MalformedError
from scapy_layers.gtp_framing import v1_value_span
from scapy_layers.ie import QosIe
from scapy_layers.ies.gtp import BearerQos, FlowQos, Gtpv1Ambr, Gtpv1Arp, Gtpv1Qos, Gtpv2Ambr, Gtpv2Arp
from scapy_layers.nesting import is_asked, offer, refit_lists
from scapy_layers.rates import Sender

_REQUESTS: Final = (gtp.GTPCreatePDPContextRequest, gtp.GTPUpdatePDPContextRequest, gtp_v2.GTPV2BearerResourceCommand)
_WHOLE_VALUE: Final = "data"  # the one field of an IE that Scapy does not know


class _Header(Packet):
    carried: ClassVar[Mapping[int, type[QosIe]]]
    scapy_module: ModuleType

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        return (pkt if self.fields.get("length") is not None else pkt[:1] + len(pay).to_bytes(2) + pkt[3:]) + pay

    def post_dissect(self, s: bytes) -> bytes:
        if self.length == len(s):
            self.delfieldval("length")  # so that it follows a change of the value
        return s

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes | None]:
        return s, None

    @staticmethod
    def end_of(octets: bytes) -> int:
        raise NotImplementedError


class Gtpv1Ie(_Header):
    """The type and length in front of a GTPv1 IE. An `IE_list` adds it by itself."""

    name = "GTPv1 IE"
    carried = {135: Gtpv1Qos, 191: Gtpv1Arp, 198: Gtpv1Ambr}
    scapy_module = gtp
    fields_desc = [ByteEnumField("ietype", 0, gtp.IEType), ShortField("length", None)]

    @staticmethod
    def end_of(octets: bytes) -> int:
        return v1_value_span(octets, 0)[1]


class Gtpv2Ie(_Header):
    """The header of a GTPv2 IE. An `IE_list` adds it by itself; write it to set the instance."""

    name = "GTPv2 IE"
    carried = {72: Gtpv2Ambr, 80: BearerQos, 81: FlowQos, 155: Gtpv2Arp}
    scapy_module = gtp_v2
    fields_desc = [
        ByteEnumField("ietype", 0, gtp_v2.IEType),
        ShortField("length", None),
        BitField("spare", 0, 4),
        BitField("instance", 0, 4),
    ]

    @staticmethod
    def end_of(octets: bytes) -> int:
        return 4 + int.from_bytes(octets[1:3])


class _Twin(Packet):
    """A header that answers for Scapy's layer of the whole IE. The values are kept once, in our layer behind it."""

    stands_for: ClassVar[tuple[type[Packet], ...]]
    ours: ClassVar[Mapping[str, str]]  # our raw field for each of Scapy's

    def post_dissect(self, s: bytes) -> bytes:
        self.fields = {name: value for name, value in self.fields.items() if value is not None}
        return super().post_dissect(s)

    def getfieldval(self, attr: str) -> Any:
        if attr == "CR_flag":
            return super().getfieldval("spare")
        if attr == "length" and self.fields.get(attr) is None:
            return len(self.payload)
        if attr not in self.ours:
            return super().getfieldval(attr)
        if attr == _WHOLE_VALUE:
            return bytes(self.payload)
        return self.payload.getfieldval(self.ours[attr]) if isinstance(self.payload, QosIe) else None

    def getfield_and_val(self, attr: str) -> Any:
        if attr in self.fieldtype:
            return self.fieldtype[attr], self.getfieldval(attr)
        return super().getfield_and_val(attr)

    def setfieldval(self, attr: str, val: Any) -> None:
        if attr == "CR_flag":
            super().setfieldval("spare", val)
        elif val is None:
            self.delfieldval(attr)
        elif attr == "length" and isinstance(self.payload, Gtpv1Qos):
            self.payload.length = val  # in Scapy's layer it decides which fields are built
        elif attr not in self.ours:
            super().setfieldval(attr, val)
        elif attr == _WHOLE_VALUE:
            super().setfieldval("payload", self.guess_payload_class(val)(val))
        else:
            self.payload.setfieldval(self.ours[attr], val)

    def delfieldval(self, attr: str) -> None:
        if attr in self.ours and attr != _WHOLE_VALUE:
            self.payload.delfieldval(self.ours[attr])
        else:
            super().delfieldval(attr)


def _twin(header: type[_Header], ie_type: int) -> type[Packet]:
    module = header.scapy_module
    theirs = module.ietypecls.get(ie_type) or (module.IE_NotImplementedTLV if ie_type > 128 else None)
    if theirs is None:
        return header
    added = [field.name for field in theirs.fields_desc if field.name not in [own.name for own in header.fields_desc]]
    in_value = [name for name in added if name != "CR_flag"]  # bit for bit in the order of ours
    namespace = {
        "__module__": __name__,
        "__qualname__": f"_{header.__name__}{ie_type}",
        "name": theirs._name,
        "stands_for": (header, theirs),
        "ours": dict(zip(in_value, header.carried[ie_type].layout.raw, strict=in_value != [_WHOLE_VALUE])),
        "fields_desc": [*header.fields_desc, *map(OffWireField, added)],
    }
    twin: Any = type(header)(namespace["__qualname__"], (_Twin, header, theirs), namespace)  # type: ignore[misc]
    twin.__name__ = header.__name__  # which is what command() writes
    twin.aliastypes, twin.payload_guess = [twin, *header.aliastypes], []
    offer(twin, lambda self, wanted: self if any(is_asked(each, wanted) for each in self.stands_for) else None)
    globals()[twin.__qualname__] = twin  # for pickle
    return twin  # type: ignore[no-any-return]


class _IeList(PacketListField):
    __slots__ = ()
    header: ClassVar[type[_Header]]
    twins: ClassVar[Mapping[int, type[Packet]]]

    def i2m(self, pkt: Any, i: Any) -> bytes:
        if isinstance(i, QosIe) and type(i) not in self.header.carried.values():
            names = ", ".join(layer.__name__ for layer in self.header.carried.values())
            raise ValueError(f"{type(i).__name__} is no {self.header().name}: use {names}")
        return bytes(self.header() / i if isinstance(i, QosIe) else i)

    def getfield(self, pkt: Any, s: bytes) -> Any:
        """TS 29.274 5.5.1: a piggybacked message follows the IEs of the first."""
        header = pkt.underlayer
        end = len(s)
        if isinstance(header, gtp_v2.GTPHeader) and header.P and header.length is not None:
            end = max(0, header.length + 4 - len(header.self_build()))
        rest, ies = super().getfield(pkt, s[:end])
        return rest + s[end:], ies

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
        own: Any = self.twins.get(octets[0]) or self.header.scapy_module.ietypecls.get(octets[0])
        for layer in (own, self.header):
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
        header = kind.header
        for ie_type, layer in header.carried.items():
            bind_layers(header, layer, ietype=ie_type)
        kind.twins = {ie_type: _twin(header, ie_type) for ie_type in header.carried}
        refit_lists(header.scapy_module, header.scapy_module.IE_Dispatcher, kind)
    bind_bottom_up(gtp_v2.GTPV2Command, gtp_v2.GTPHeader)


_bind()
