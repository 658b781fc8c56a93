"""Scapy keeps the lengths and checksums that it dissected, also after an edit. This has them worked out again."""

from typing import Any, Final

from scapy.contrib import gtp, gtp_v2
from scapy.layers.inet import IP, TCP, UDP, IPerror
from scapy.layers.inet6 import IPerror6, IPv6, IPv6ExtHdrFragment
from scapy.layers.sctp import SCTP
from scapy.packet import NoPayload, Packet
from scapy.plist import PacketList

from scapy_layers.ie import QosIe

_COMPUTED: Final = ("len", "length", "plen", "chksum", "cksum", "avpLen", "drLen")
_CHECKED: Final = (IP, IPv6, UDP, TCP, SCTP)  # a capture on the sender often has their checksums wrong
# The octets of an IE that its length leaves out. Scapy gets GTPv1's wrong, and some IEs need a length to be built.
_IE_HEADERS: Final = {"scapy.contrib.gtp": 3, "scapy.contrib.gtp_v2": 4, "scapy.contrib.pfcp": 4}


def recomputed(packet: Any) -> Any:
    """A copy of a packet, or of each in a list, with every length and checksum right.

    Of an IP fragment only the IP header is mended. Later packets of a TCP stream keep their sequence numbers.
    """
    if not isinstance(packet, Packet):
        return PacketList([recomputed(each) for each in packet])
    copy = packet.copy()
    _mend(copy)
    copy.wirelen = None
    return copy


def _is_fragment(layer: Any) -> bool:
    if isinstance(layer, IP):
        return bool(layer.flags.MF or layer.frag)
    return isinstance(layer, IPv6ExtHdrFragment) and bool(layer.m or layer.offset)


def _mend(layer: Packet) -> bool:
    """From the inside out. Says whether the layer, or anything in or behind it, was edited."""
    if isinstance(layer, NoPayload | IPerror | IPerror6):  # what an ICMP error quotes is cut short
        return False
    values = [layer.fields.get(field.name) for field in layer.packetfields]
    inner = [each for value in values for each in (value if isinstance(value, list) else [value])]
    edits = [_mend(each) for each in inner if isinstance(each, Packet)]
    edits.append(not _is_fragment(layer) and _mend(layer.payload))
    if isinstance(layer, QosIe):  # its `length` is the size of its value, which nothing in the value states
        return layer.raw_packet_cache is None
    is_edited = any(edits) or layer.raw_packet_cache is None
    if is_edited or _has_new_members(layer) or isinstance(layer, _CHECKED):
        _reset(layer)
        return True
    return False


def _has_new_members(layer: Packet) -> bool:
    layer.self_build()  # drops the dissected octets if a list in the layer has changed
    return layer.raw_packet_cache is None


def _reset(layer: Any) -> None:
    header = _IE_HEADERS.get(type(layer).__module__) if "ietype" in layer.fieldtype else None
    if header and "length" in layer.fieldtype:
        layer.length = len(next(iter(layer)).self_build()) - header
    elif isinstance(layer, gtp_v2.GTPHeader) and isinstance(second := layer.payload.payload, gtp.GTPHeader):
        layer.length = len(layer) - len(second) - 4  # a piggybacked message has a length of its own
    else:
        for name in _COMPUTED:
            if name in layer.fields and layer.default_fields.get(name) is None:
                layer.delfieldval(name)
