"""Importing this module makes Scapy dissect with our layers: GTP IEs, S1AP and NGAP in SCTP, GSMTAP and bare logs."""

from typing import Any

from scapy.config import conf
from scapy.layers.inet import UDP
from scapy.layers.sctp import SCTPChunkData, _SCTPChunkDataField
from scapy.packet import Packet, Raw, bind_bottom_up

from scapy_layers import gtp_ies  # noqa: F401
from scapy_layers.asn1 import ngap, s1ap
from scapy_layers.asn1.layers import Ngap, Pdu, S1ap
from scapy_layers.carriers import GSMTAP_PORT, Gsmtap
from scapy_layers.findings import MalformedError
from scapy_layers.nas.layers import Nas
from scapy_layers.nesting import watch

_BY_PPID = {s1ap.PPID: S1ap, ngap.PPID: Ngap}


class _ChunkData(_SCTPChunkDataField):
    __slots__ = ()

    def m2i(self, pkt: Any, m: bytes) -> Packet:
        if pkt.proto_id not in _BY_PPID or not (pkt.beginning and pkt.ending):
            return super().m2i(pkt, m)  # type: ignore[no-untyped-call,no-any-return]
        try:
            return _BY_PPID[pkt.proto_id](m)
        except MalformedError:
            return Raw(m)


def _chunk_summary(self: Any) -> tuple[int, str, list[Any]]:
    """Scapy sums up payloads, and a chunk has its message in a field."""
    found, text, needed = Packet._do_summary(self)
    if isinstance(self.data, Pdu):
        own, slash, rest = text.partition(" / ")
        text = f"{own} / {self.data.summary()}{slash}{rest}"
    return found, text, needed


SCTPChunkData.fields_desc[-1].fld.__class__ = _ChunkData  # type: ignore[union-attr]
SCTPChunkData._do_summary = _chunk_summary  # type: ignore[method-assign]
watch(SCTPChunkData)
bind_bottom_up(UDP, Gsmtap, dport=GSMTAP_PORT)
conf.l2types.register_num2layer(148, Nas)
conf.l2types.register(150, S1ap)
conf.l2types.register_num2layer(151, Nas)
conf.l2types.register(152, Ngap)
