"""Importing this module makes Scapy dissect with our layers: GTP IEs, S1AP and NGAP in SCTP, GSMTAP and bare logs."""

from typing import Any

from scapy.config import conf
from scapy.layers.inet import UDP
from scapy.layers.sctp import SCTPChunkData, _SCTPChunkDataField
from scapy.packet import Packet, Raw, bind_bottom_up

from scapy_layers import gtp_ies
from scapy_layers.asn1 import ngap, s1ap
from scapy_layers.asn1.layers import Ngap, S1ap
from scapy_layers.carriers import GSMTAP_PORT, Gsmtap
from scapy_layers.findings import MalformedError
from scapy_layers.nas.layers import Nas

_BY_PPID = {s1ap.PPID: S1ap, ngap.PPID: Ngap}


class _ChunkData(gtp_ies.DeepSnapshot, _SCTPChunkDataField):
    __slots__ = ()

    def m2i(self, pkt: Any, m: bytes) -> Packet:
        if pkt.proto_id not in _BY_PPID or not (pkt.beginning and pkt.ending):
            return super().m2i(pkt, m)  # type: ignore[no-untyped-call,no-any-return]
        try:
            return _BY_PPID[pkt.proto_id](m)
        except MalformedError:
            return Raw(m)


SCTPChunkData.fields_desc[-1].fld.__class__ = _ChunkData  # type: ignore[union-attr]
bind_bottom_up(UDP, Gsmtap, dport=GSMTAP_PORT)
conf.l2types.register_num2layer(148, Nas)
conf.l2types.register(150, S1ap)
conf.l2types.register(152, Ngap)
