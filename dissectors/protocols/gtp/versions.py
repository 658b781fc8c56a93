"""GTP-C: tells the versions apart."""

from collections.abc import Iterable

from dissectors.capture.frames import Payload
from dissectors.capture.routes import GTP_U
from dissectors.model.messages import Message
from dissectors.protocols.gtp import gtpv0, gtpv1, gtpv2
from dissectors.protocols.gtp.tunnels import Tunnels
from dissectors.protocols.table import Context, Dissector
from scapy_layers.findings import MalformedError

_USER_DATA = 255  # GTPv0 has no port of its own for it
_NOT_PRIME = 0x10  # the protocol type: charging uses the same port


class Gtp(Dissector):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._versions = {
            number: (module.dissect, Tunnels(context)) for number, module in enumerate((gtpv0, gtpv1, gtpv2))
        }

    def dissect(self, payload: Payload) -> Iterable[Message]:
        data = payload.data
        if not data:
            raise MalformedError("empty GTP message")
        version = data[0] >> 5
        if version < 2 and len(data) > 1 and (data[1] == _USER_DATA or not data[0] & _NOT_PRIME):
            self.context.other[GTP_U if data[1] == _USER_DATA else "GTP'"] += 1
            return ()
        if version > 2:
            raise MalformedError(f"GTP has no version {version}")
        dissect, tunnels = self._versions[version]
        messages: Iterable[Message] = dissect(payload, tunnels)
        return messages
