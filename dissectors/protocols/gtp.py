"""GTP-C: tells the versions apart, which share a port."""

from collections.abc import Iterable

from dissectors.capture.frames import Payload
from dissectors.model.messages import Message
from dissectors.protocols import gtpv1, gtpv2
from dissectors.protocols.gtp_tunnels import Tunnels
from dissectors.protocols.table import Context, Dissector, register
from scapy_layers.findings import MalformedError


@register("gtp", udp_port=[2123])
class Gtp(Dissector):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._versions = {1: (gtpv1.dissect, Tunnels(context)), 2: (gtpv2.dissect, Tunnels(context))}

    def dissect(self, payload: Payload) -> Iterable[Message]:
        version = payload.data[0] >> 5 if payload.data else None
        if version not in self._versions:
            raise MalformedError(f"GTP has no version {version}" if payload.data else "empty GTP message")
        dissect, tunnels = self._versions[version]
        return dissect(payload, tunnels)
