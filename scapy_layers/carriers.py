"""Wraps messages into frames for `wrpcap`. Nothing here sends anything."""

from collections.abc import Iterator
from itertools import count
from typing import Any, Final

from scapy.fields import BitField, ByteEnumField, ByteField, IntField, SignedByteField
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from scapy.layers.sctp import SCTP, SCTPChunkData
from scapy.packet import Packet, Raw
from scapy.plist import PacketList

from scapy_layers.asn1 import s1ap
from scapy_layers.asn1.layers import S1ap
from scapy_layers.nas import gprs_formats
from scapy_layers.nas.layers import Nas, SecurityHeader
from scapy_layers.nas.message import NasMessage
from scapy_layers.rates import Sender

GSMTAP_PORT: Final = 4729
_LAYER_3: Final = 0x02
_LTE_NAS: Final = 0x12
_RADIO_NODE: Final = "192.0.2.1"
_CORE_NODE: Final = "192.0.2.2"


class Gsmtap(Packet):
    name = "GSMTAP"
    fields_desc = [
        ByteField("version", 2),
        ByteField("header_words", 4),
        ByteEnumField("type", _LTE_NAS, {_LAYER_3: "layer 3", _LTE_NAS: "LTE NAS"}),
        ByteField("timeslot", 0),
        BitField("pcs", 0, 1),
        BitField("uplink", 0, 1),
        BitField("arfcn", 0, 14),
        SignedByteField("signal_dbm", 0),
        SignedByteField("snr_db", 0),
        IntField("frame_number", 0),
        ByteField("sub_type", 0),
        ByteField("antenna", 0),
        ByteField("sub_slot", 0),
        ByteField("spare", 0),
    ]

    def guess_payload_class(self, payload: bytes) -> type[Packet]:
        return Nas if self.type in (_LAYER_3, _LTE_NAS) and self.header_words == 4 else Raw


def ip_frame(source: str, destination: str) -> Packet:
    """With its Ethernet addresses set, or Scapy would ask the network for them."""
    macs = ["02:00:" + ":".join(f"{int(part):02x}" for part in address.split(".")) for address in (source, destination)]
    frame: Packet = Ether(src=macs[0], dst=macs[1]) / IP(src=source, dst=destination)
    return frame


class Association:
    """An SCTP association. It numbers its chunks, as Wireshark skips one that it takes for a repeat."""

    def __init__(self, near: str, far: str, port: int, ppid: int) -> None:
        self._ends, self._port, self._ppid = (near, far), port, ppid
        self._numbers = (count(), count())

    def frame(self, message: Packet | bytes, from_far: bool) -> Packet:
        source, destination = self._ends[::-1] if from_far else self._ends
        number = next(self._numbers[from_far])
        tag = int.from_bytes(bytes(int(part) for part in [*source.split(".")[2:], *destination.split(".")[2:]]))
        data = message if isinstance(message, Packet) else Raw(message)
        chunk = SCTPChunkData(
            beginning=1,
            ending=1,
            tsn=number + 1,
            stream_id=1,
            stream_seq=number % 65536,
            proto_id=self._ppid,
            data=data,
        )
        frame: Packet = ip_frame(source, destination) / SCTP(sport=self._port, dport=self._port, tag=tag) / chunk
        return frame


_S1: Final = Association(_RADIO_NODE, _CORE_NODE, s1ap.PORT, s1ap.PPID)


def _layers(messages: tuple[Any, ...]) -> Iterator[Packet]:
    for message in messages:
        if isinstance(message, list | tuple):
            yield from _layers(tuple(message))
        else:
            yield message if isinstance(message, Packet) else Nas(message)


def _plain(message: Packet) -> NasMessage | None:
    return next((layer for layer in message.iterpayloads() if isinstance(layer, NasMessage)), None)


def _is_uplink(message: Packet, sender: str | None) -> bool:
    plain = _plain(message)
    return Sender(sender or (plain and plain.format.sender) or Sender.NETWORK) is Sender.UE


def _is_sm(message: Packet) -> bool:
    return bool(message.getfieldval("discriminator") == gprs_formats.SM) if isinstance(message, NasMessage) else False


def wrap_s1ap(*messages: Any, ue_id: int = 1, sender: str | None = None) -> PacketList:
    """A frame of S1AP over SCTP for each NAS message or `S1ap` PDU. Each message's type gives its direction."""
    frames = []
    for message in _layers(messages):
        if _is_sm(message):
            raise ValueError(f"{message.name} is for 2G and 3G, and S1AP does not carry it: use wrap_gsmtap")
        if not isinstance(message, S1ap):
            is_uplink = _is_uplink(message, sender)
            if message.name == "Attach request":
                message = S1ap.of("Initial UE message", enb_ue_id=ue_id, nas=message)
            else:
                nas = SecurityHeader(header_type=1) / message if isinstance(message, NasMessage) else message
                name = "Uplink NAS transport" if is_uplink else "Downlink NAS transport"
                message = S1ap.of(name, mme_ue_id=ue_id, enb_ue_id=ue_id, nas=nas)
        frames.append(_S1.frame(message, bool(message.message_type and message.message_type.from_core)))
    return PacketList(frames)


def wrap_gsmtap(*messages: Any, sender: str | None = None) -> PacketList:
    """A GSMTAP frame for each EPS or SM message."""
    frames = []
    for message in _layers(messages):
        header = Gsmtap(
            type=_LAYER_3 if _is_sm(message) else _LTE_NAS,
            uplink=_is_uplink(message, sender),
            sub_type=isinstance(message, SecurityHeader),
        )
        frames.append(ip_frame(_RADIO_NODE, _CORE_NODE) / UDP(sport=GSMTAP_PORT, dport=GSMTAP_PORT) / header / message)
    return PacketList(frames)
