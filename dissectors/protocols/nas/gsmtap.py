"""GSMTAP, in which handset and base-station loggers wrap their messages."""

from collections.abc import Iterable
from typing import Final

from dissectors.capture.frames import Payload
from dissectors.model.messages import Message
from dissectors.protocols.nas.eps import NasEps
from dissectors.protocols.nas.gprs import NasGprs
from dissectors.protocols.table import Dissector
from scapy_layers.findings import MalformedError
from scapy_layers.rates import Sender

_VERSION: Final = 2
_HEADER_OCTETS: Final = 16
_UPLINK_FLAG: Final = 0x40
_LAYER_3: Final = 0x02
_LTE_NAS: Final = 0x12
_RADIO_TYPES: Final = (0x0C, 0x0D, 0x0E, 0x0F)  # UMTS RRC, LTE RRC, and two forms of LTE MAC


def logged_nas(data: bytes) -> bytes | None:
    is_nas = len(data) >= _HEADER_OCTETS and data[0] == _VERSION and data[2] in (_LAYER_3, _LTE_NAS)
    return data[4 * data[1] :] if is_nas else None


class Gsmtap(Dissector):
    def dissect(self, payload: Payload) -> Iterable[Message]:
        data = payload.data
        if len(data) < _HEADER_OCTETS:
            raise MalformedError("the GSMTAP header is cut")
        nas = logged_nas(data)
        if nas is not None and data[2] == _LTE_NAS:
            # Not every logger sets the uplink flag; the type of a message gives its direction.
            return self.context.dissector(NasEps).read_logged(payload, nas, None)
        if nas is not None:
            sender = Sender.UE if data[4] & _UPLINK_FLAG else Sender.NETWORK
            return self.context.dissector(NasGprs).read_logged(payload, nas, sender)
        if data[0] == _VERSION and data[2] in _RADIO_TYPES:
            self.context.radio_log(payload.origin)
        else:
            self.context.other["other GSMTAP" if data[0] == _VERSION else "GSMTAP v3"] += 1
        return ()
