"""The protocol configuration options from the network (TS 24.008 10.5.6.3), for the 5GS QoS that they carry."""

from collections.abc import Iterator
from typing import Any, Final

from scapy.fields import PacketListField, XByteField, XShortField
from scapy.packet import Packet, Raw

from scapy_layers.findings import MalformedError
from scapy_layers.ies.fivegs import SessionAmbr
from scapy_layers.nas.flows import QosFlowDescriptions
from scapy_layers.nas.message import Compound
from scapy_layers.nas.rules import QosRules

SESSION_AMBR: Final = 0x1D
FLOW_DESCRIPTIONS: Final = (0x1F, 0x24)
_LAYERS: Final[dict[int, type[Packet]]] = {
    0x1C: QosRules,
    0x23: QosRules,
    SESSION_AMBR: SessionAmbr,
    **dict.fromkeys(FLOW_DESCRIPTIONS, QosFlowDescriptions),
}
_TWO_OCTET_LENGTH: Final = frozenset({0x23, 0x24, 0x30, 0x31, 0x32, 0x41, 0x51, 0x56})


def _length_octets(container_id: int) -> int:
    return 2 if container_id in _TWO_OCTET_LENGTH else 1


def containers(options: bytes) -> Iterator[tuple[int, bytes]]:
    at = 1
    while at < len(options):
        container_id = int.from_bytes(options[at : at + 2])
        start = at + 2 + _length_octets(container_id)
        at = start + int.from_bytes(options[at + 2 : start])
        if at > len(options):
            raise MalformedError("a container runs past the end of the protocol configuration options")
        yield container_id, options[start:at]


class PcoContainer(Packet):
    name = "Container"
    fields_desc = [XShortField("id", 0)]

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        return pkt + len(pay).to_bytes(_length_octets(self.id)) + pay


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
