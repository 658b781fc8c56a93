"""What a user plane is told in PFCP, on N4, Sxa and Sxb."""

from dataclasses import dataclass
from typing import Any

from captures.lab.gtp import packed
from captures.lab.trace import Trace
from scapy_layers.rates import KBPS, parse_rate

SMF, UPF = "192.0.2.7", "192.0.2.8"
PORT = 8805
UPLINK_FAR, DOWNLINK_FAR = 1, 2
_NTP_ERA = 2_208_988_800  # from 1900 to 1970
Values = dict[str, Any]
End = tuple[str, int]


def pfcp_ie(kind: int, *parts: bytes) -> bytes:
    value = b"".join(parts)
    return kind.to_bytes(2) + len(value).to_bytes(2) + value


def qer_rates(qos: Values) -> bytes:
    return b"".join(
        pfcp_ie(kind, *((int(parse_rate(qos[f"{name}_{way}"])) // KBPS).to_bytes(5) for way in ("ul", "dl")))
        for kind, name in ((26, "ambr"), (26, "mbr"), (27, "gbr"))
        if f"{name}_dl" in qos
    )


def far_ie(kind: int, far: int, tunnel: End | tuple[()] | None, is_uplink: bool = False) -> bytes:
    """To create (3) or update (10). It forwards into a tunnel, or with none; for None it buffers."""
    header = [pfcp_ie(84, b"\1\0", tunnel[1].to_bytes(4), packed(tunnel[0]))] if tunnel else []
    forwarding = [] if tunnel is None else [pfcp_ie(kind + 1, pfcp_ie(42, bytes([is_uplink])), *header)]
    return pfcp_ie(kind, pfcp_ie(108, far.to_bytes(4)), pfcp_ie(44, b"\2" if forwarding else b"\x0c"), *forwarding)


def pdr_ie(
    number: int, tunnel: End | None, far: int, *more: bytes, is_uplink: bool = True, ue: str | None = None
) -> bytes:
    """For the packets that come in a tunnel, or with none."""
    f_teid = [pfcp_ie(21, b"\1", tunnel[1].to_bytes(4), packed(tunnel[0]))] if tunnel else []
    address = [pfcp_ie(93, b"\2" if is_uplink else b"\6", packed(ue))] if ue else []
    where = pfcp_ie(2, pfcp_ie(20, bytes([not is_uplink])), *f_teid, *address)
    return pfcp_ie(1, pfcp_ie(56, number.to_bytes(2)), where, pfcp_ie(108, far.to_bytes(4)), *more)


def qer_ie(qer: int, qos: Values, qfi: int | None = None) -> bytes:
    flow = [pfcp_ie(124, bytes([qfi]))] if qfi else []
    return pfcp_ie(7, pfcp_ie(109, qer.to_bytes(4)), pfcp_ie(25, b"\0"), qer_rates(qos), *flow)


@dataclass
class UserPlane:
    """One PFCP session. Each QER has an uplink PDR with the same id."""

    trace: Trace
    seid: int
    control: str = SMF
    address: str = UPF
    interface: str = "N4"
    is_apart: bool = True  # from its control plane; else nothing is sent

    def send(self, kind: int, *ies: bytes, cause: int = 1) -> None:
        if not self.is_apart:
            return
        number = self.trace.next_sequence()
        own = [pfcp_ie(57, b"\2", self.seid.to_bytes(8), packed(self.address))] if kind == 50 else []
        for answer, body in enumerate((b"".join(ies), b"".join([pfcp_ie(19, bytes([cause])), *own]))):
            seid = 0 if kind + answer == 50 else self.seid
            header = bytes([0x21, kind + answer]) + (12 + len(body)).to_bytes(2) + seid.to_bytes(8)
            ends = (self.address, self.control) if answer else (self.control, self.address)
            self.trace.udp(self.interface, *ends, PORT, header + number.to_bytes(3) + b"\0" + body)

    def forward(self, far: int, tunnel: End) -> None:
        self.send(52, far_ie(10, far, tunnel))

    def buffer(self, far: int) -> None:
        self.send(52, far_ie(10, far, None))

    def enforce(
        self,
        qer: int,
        qos: Values,
        tunnel: End,
        qfi: int | None = None,
        cause: int = 1,
        peer: End | None = None,
    ) -> None:
        """The first QER establishes the session. It buffers its downlink, unless that goes to a `peer`."""
        pdr = pdr_ie(qer, tunnel, UPLINK_FAR, pfcp_ie(109, qer.to_bytes(4)))
        fars = [far_ie(3, UPLINK_FAR, (), is_uplink=True), far_ie(3, DOWNLINK_FAR, peer)] if qer == 1 else []
        self.send(50 if qer == 1 else 52, pdr, *fars, qer_ie(qer, qos, qfi), cause=cause)

    def update(self, qer: int, qos: Values, *more: bytes, cause: int = 1) -> None:
        self.send(52, pfcp_ie(14, pfcp_ie(109, qer.to_bytes(4)), qer_rates(qos), *more), cause=cause)

    def remove(self, qer: int) -> None:
        self.send(52, pfcp_ie(15, pfcp_ie(56, qer.to_bytes(2))), pfcp_ie(18, pfcp_ie(109, qer.to_bytes(4))))


def node_message(trace: Trace, kind: int, ends: tuple[str, str], number: int, started: int) -> None:
    """A heartbeat (1), an association set-up (5), or the answer. `started` is the sender's recovery time stamp."""
    body = pfcp_ie(96, (_NTP_ERA + started).to_bytes(4))
    trace.udp("N4", *ends, PORT, bytes([0x20, kind]) + (4 + len(body)).to_bytes(2) + number.to_bytes(3) + b"\0" + body)
