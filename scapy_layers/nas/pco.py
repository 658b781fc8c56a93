"""The protocol configuration options from the network (TS 24.008 10.5.6.3), for the 5GS QoS that they carry."""

from typing import Any, Final

from scapy.fields import PacketListField, XByteField, XShortField
from scapy.packet import Packet, Raw

from scapy_layers.ies.fivegs import SessionAmbr
from scapy_layers.nas.flows import QosFlowDescriptions
from scapy_layers.nas.message import Compound
from scapy_layers.nas.pco_framing import FLOW_DESCRIPTIONS, SESSION_AMBR, containers, length_octets
from scapy_layers.nas.rules import QosRules

_LAYERS: Final[dict[int, type[Packet]]] = {
    0x1C: QosRules,
    0x23: QosRules,
    SESSION_AMBR: SessionAmbr,
    **dict.fromkeys(FLOW_DESCRIPTIONS, QosFlowDescriptions),
}


class PcoContainer(Packet):
    name = "Container"
    fields_desc = [XShortField("id", 0)]

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        return pkt + len(pay).to_bytes(length_octets(self.id)) + pay


class _Containers(PacketListField):
    def i2m(self, pkt: Any, i: Any) -> bytes:
        fitting = [container_id for container_id, layer in _LAYERS.items() if isinstance(i, layer)]
        if not fitting:
            return bytes(i)
        return bytes(PcoContainer(id=fitting[-1] if len(i) > 255 else fitting[0]) / i)  # the last has a longer length

    def getfield(self, pkt: Any, s: bytes) -> tuple[bytes, Any]:
        found = containers(b"\0" + s)
        return b"", [
            PcoContainer(id=key) / _LAYERS.get(key, Raw)(value) if value else PcoContainer(id=key)
            for key, value in found
        ]


class Pco(Compound):
    """`containers` takes SessionAmbr, QosRules and QosFlowDescriptions as they are."""

    name = "Protocol configuration options"
    clause = "TS 24.008 10.5.6.3"
    fields_desc = [XByteField("protocol", 0x80), _Containers("containers", [], PcoContainer)]
