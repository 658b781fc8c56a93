"""Finds our PFCP and Diameter layers in Scapy's own packets, which are dissected as they are without us."""

from typing import Any, Final

from scapy.contrib import diameter, pfcp
from scapy.fields import PacketListField
from scapy.packet import Packet

from scapy_layers.findings import MalformedError
from scapy_layers.ies.avp_codes import VENDOR_3GPP
from scapy_layers.ies.diameter import DiameterAmbr, DiameterQos
from scapy_layers.ies.pfcp import PfcpGbr, PfcpMbr, PfcpRates
from scapy_layers.nesting import is_asked, offer, refit_lists

__all__ = ["DiameterAmbr", "DiameterQos", "PfcpGbr", "PfcpMbr"]

_PFCP_HEADER: Final = 4
_AVP_HEADER: Final = 12


def _framed(ie_type: int, value: bytes) -> bytes:
    return ie_type.to_bytes(2) + len(value).to_bytes(2) + value


class _PfcpList(PacketListField):
    __slots__ = ()

    def i2m(self, pkt: Any, i: Any) -> bytes:
        return _framed(i.ie_type, bytes(i)) if isinstance(i, PfcpRates) else bytes(i)


def _pfcp_view(ie: Any, wanted: str | type) -> Packet | None:
    layer = PfcpMbr if isinstance(ie, pfcp.IE_MBR) else PfcpGbr

    def write(value: bytes) -> None:
        if len(value) < layer.lengths[0]:
            raise ValueError(f"Scapy's {ie.name} cannot be shorter than its rates: put a {layer.__name__} in its place")
        ie.ul, ie.dl, ie.extra_data = int.from_bytes(value[:5]), int.from_bytes(value[5:10]), value[10:]
        ie.length = len(value)

    if not is_asked(layer, wanted):
        return None
    view: Packet = layer.over(lambda: ie.self_build()[_PFCP_HEADER:], write)
    return view


class _AvpList(PacketListField):
    """Scapy pads an AVP twice if it was dissected and then edited."""

    __slots__ = ()

    def i2m(self, pkt: Any, i: Any) -> bytes:
        octets = bytes(i)
        if not isinstance(i, diameter.AVP_Generic) or not i.payload:
            return octets
        length = int.from_bytes(octets[5:8])
        return octets if any(octets[length:]) else octets[:length] + bytes(-len(octets[:length]) % 4)


def _diameter_view(group: Any, wanted: str | type) -> Packet | None:
    layer = next((each for each in (DiameterQos, DiameterAmbr) if is_asked(each, wanted)), None)
    if not layer or group.avpCode not in layer.groups or group.avpVnd != VENDOR_3GPP:
        return None
    field = group.get_field("val")
    if field.islist and any(isinstance(each, layer) for each in group.val):
        return None  # it was crafted with ours, which Scapy finds

    def write(avps: bytes) -> None:
        group.avpLen = _AVP_HEADER + len(avps)  # by which Scapy dissects them
        group.val = field.getfield(group, avps)[1]
        group.avpLen = None

    try:
        view: Packet = layer.over(lambda: field.addfield(group, b"", group.val), write)
    except MalformedError:
        return None
    return view


refit_lists(pfcp, pfcp.IE_Dispatcher, _PfcpList)
refit_lists(diameter, diameter.GuessAvpType, _AvpList)
for _ie in (pfcp.IE_MBR, pfcp.IE_GBR):
    offer(_ie, _pfcp_view)
for _group in (diameter.AVPV_Grouped, diameter.AVP_Unknown):
    offer(_group, _diameter_view)
