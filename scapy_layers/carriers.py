"""Wraps messages into frames for `wrpcap`. Nothing here sends anything."""

from collections.abc import Iterator, Sequence
from typing import Any, Final

from scapy.fields import BitField, ByteEnumField, ByteField, IntField, SignedByteField
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from scapy.layers.sctp import SCTP, SCTPChunkData, SCTPChunkSACK
from scapy.packet import Packet, Raw
from scapy.plist import PacketList

from scapy_layers.asn1 import ngap, s1ap
from scapy_layers.asn1.layers import Ngap, Pdu, S1ap
from scapy_layers.ie import QosIe
from scapy_layers.nas import fivegs_formats, gprs_formats
from scapy_layers.nas.format import MessageFormat
from scapy_layers.nas.layers import NAS, Nas, SecurityHeader, SecurityHeader5gs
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
        self._sent = [0, 0]  # chunks, from each end

    def _packet(self, chunk: Packet, from_far: bool) -> Packet:
        source, destination = self._ends[::-1] if from_far else self._ends
        tag = int.from_bytes(bytes(int(part) for part in [*source.split(".")[2:], *destination.split(".")[2:]]))
        frame: Packet = ip_frame(source, destination) / SCTP(sport=self._port, dport=self._port, tag=tag) / chunk
        return frame

    def acknowledgement(self, from_far: bool) -> Packet:
        """A SACK for all that the other end has sent."""
        return self._packet(SCTPChunkSACK(cumul_tsn_ack=self._sent[not from_far], a_rwnd=65535), from_far)

    def frame(self, message: Packet | bytes, from_far: bool) -> Packet:
        number = self._sent[from_far]
        self._sent[from_far] += 1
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
        return self._packet(chunk, from_far)


_S1: Final = Association(_RADIO_NODE, _CORE_NODE, s1ap.PORT, s1ap.PPID)
_NG: Final = Association(_RADIO_NODE, _CORE_NODE, ngap.PORT, ngap.PPID)
_INITIAL: Final = "Initial UE message"


def _layers(messages: tuple[Any, ...]) -> Iterator[Packet]:
    for message in messages:
        if isinstance(message, list | tuple):
            yield from _layers(tuple(message))
        elif isinstance(message, Packet):
            each = list(message)  # several, if a field has a list of values
            yield from each if len(each) > 1 else [message]
        else:
            yield Nas(message)


def _plain(message: Packet) -> NasMessage | None:
    return next((layer for layer in message.iterpayloads() if isinstance(layer, NasMessage)), None)


def _is_uplink(message: Packet, sender: str | None) -> bool:
    plain = _plain(message)
    return Sender(sender or (plain and plain.format.sender) or Sender.NETWORK) is Sender.UE


def _is_of(message: Packet, *families: Sequence[MessageFormat]) -> bool:
    plain = _plain(message)
    return plain is not None and any(plain.format in family for family in families)


def _is_gprs(message: Packet) -> bool:
    return _is_of(message, gprs_formats.SM_FORMATS, gprs_formats.GMM_FORMATS)


def _require(wrapper: str, message: Packet, *fitting: str) -> None:
    if isinstance(message, QosIe):
        raise ValueError(f"{wrapper} takes messages, and {message.name} is an IE: put it into one")
    is_5gs = _is_of(message, fivegs_formats.SM_FORMATS, fivegs_formats.MM_FORMATS)
    needed = "wrap_gsmtap" if _is_gprs(message) else "wrap_ngap" if is_5gs else "wrap_s1ap"
    if _plain(message) and needed not in (wrapper, *fitting):
        raise ValueError(f"{wrapper} cannot carry {message.name}: use {needed}")


def _frame(association: Association, pdu: Pdu) -> Packet:
    return association.frame(pdu, bool(pdu.message_type and pdu.message_type.from_core))


def _transport(message: Packet, sender: str | None) -> str:
    if message.name in ("Attach request", "Registration request"):
        return _INITIAL
    return "Uplink NAS transport" if _is_uplink(message, sender) else "Downlink NAS transport"


def wrap_s1ap(*messages: Any, ue_id: int = 1, sender: str | None = None) -> PacketList:
    """A frame of S1AP over SCTP for each NAS message or `S1ap` PDU. Each message's type gives its direction."""
    frames = []
    for message in _layers(messages):
        _require("wrap_s1ap", message)
        if not isinstance(message, S1ap):
            name = _transport(message, sender)
            nas = SecurityHeader(header_type=1) / message if isinstance(message, NasMessage) else message
            message = S1ap.of(name, enb_ue_id=ue_id, nas=nas, **({} if name == _INITIAL else {"mme_ue_id": ue_id}))
        frames.append(_frame(_S1, message))
    return PacketList(frames)


def wrap_ngap(*messages: Any, ue_id: int = 1, sender: str | None = None) -> PacketList:
    """The same for 5G. A session management message is put into a NAS transport message first."""
    frames = []
    for message in _layers(messages):
        _require("wrap_ngap", message)
        if not isinstance(message, Ngap):
            name = _transport(message, sender)
            if _is_of(message, fivegs_formats.SM_FORMATS):
                transport = NAS.UlNasTransport5gs if _is_uplink(message, sender) else NAS.DlNasTransport5gs
                message = transport(sm=message, session=message.session)
            nas = SecurityHeader5gs(header_type=1) / message if isinstance(message, NasMessage) else message
            message = Ngap.of(name, ran_ue_id=ue_id, nas=nas, **({} if name == _INITIAL else {"amf_ue_id": ue_id}))
        frames.append(_frame(_NG, message))
    return PacketList(frames)


def wrap_gsmtap(*messages: Any, sender: str | None = None) -> PacketList:
    """A GSMTAP frame for each EPS or SM message."""
    frames = []
    for message in _layers(messages):
        _require("wrap_gsmtap", message, "wrap_s1ap")
        header = Gsmtap(
            type=_LAYER_3 if _is_gprs(message) else _LTE_NAS,
            uplink=_is_uplink(message, sender),
            sub_type=isinstance(message, SecurityHeader),
        )
        frames.append(ip_frame(_RADIO_NODE, _CORE_NODE) / UDP(sport=GSMTAP_PORT, dport=GSMTAP_PORT) / header / message)
    return PacketList(frames)
