"""GTP-C: tells the versions apart."""

from collections.abc import Callable, Iterable
from importlib import import_module

from dissectors.capture.frames import Payload
from dissectors.capture.transport.routes import GTP_U
from dissectors.model.messages import Message
from dissectors.protocols.gtp.tunnels import Tunnels
from dissectors.protocols.table import Context, Dissector
from scapy_layers.findings import MalformedError

_Dissect = Callable[[Payload, Tunnels], Iterable[Message]]

_USER_DATA = 255  # GTPv0 has no port of its own for it
_NOT_PRIME = 0x10  # the protocol type: charging uses the same port


class Gtp(Dissector):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._versions: dict[int, tuple[_Dissect, Tunnels]] = {}

    def dissect(self, payload: Payload) -> Iterable[Message]:
        data = payload.data
        if not data:
            raise MalformedError("empty GTP message")
        version = data[0] >> 5
        if version < 2 and len(data) > 1 and (data[1] == _USER_DATA or not data[0] & _NOT_PRIME):
            self.context.other[GTP_U if data[1] == _USER_DATA else "GTP'"] += 1
            return ()
        if version not in self._versions:
            if version > 2:
                raise MalformedError(f"GTP has no version {version}")
            self._versions[version] = import_module(f"{__package__}.gtpv{version}").dissect, Tunnels(self.context)
        dissect, tunnels = self._versions[version]
        return dissect(payload, tunnels)
