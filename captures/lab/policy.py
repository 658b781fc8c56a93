"""What the HSS and the PCRF say in Diameter, and what the user plane is told in PFCP."""

from dataclasses import dataclass

from captures.lab.eps import MME, PGW, Values
from captures.lab.gtp import packed
from captures.lab.trace import Trace
from scapy_layers.rates import KBPS, parse_rate

HSS, PCRF, SMF, UPF = "192.0.2.5", "192.0.2.6", "192.0.2.7", "192.0.2.8"
S6A, GX = 16777251, 16777238
UPLINK_FAR, DOWNLINK_FAR = 1, 2
_IETF_AVPS = (1, 8, 30, 97, 263, 268, 297, 298, 416, 443, 444, 450, 493)
_RATE_AVPS = {
    "mbr_ul": (516, 555),
    "mbr_dl": (515, 554),
    "gbr_ul": (1026, 2851),
    "gbr_dl": (1025, 2850),
    "ambr_ul": (1041, 2849),
    "ambr_dl": (1040, 2848),
}


def avp(code: int, *parts: bytes | int | str) -> bytes:
    value = b"".join(p.to_bytes(4) if isinstance(p, int) else p.encode() if isinstance(p, str) else p for p in parts)
    flags, vendor = (b"\x40", b"") if code in _IETF_AVPS else (b"\xc0", (10415).to_bytes(4))
    length = 8 + len(vendor) + len(value)
    return code.to_bytes(4) + flags + length.to_bytes(3) + vendor + value + bytes(-length % 4)


def diameter(application: int, command: int, is_request: bool, number: int, *avps: bytes) -> bytes:
    body = b"".join(avps)
    header = (0xC0 if is_request else 0x40).to_bytes(1) + command.to_bytes(3) + application.to_bytes(4)
    return b"\1" + (20 + len(body)).to_bytes(3) + header + 2 * number.to_bytes(4) + body


def rate_avps(qos: Values) -> bytes:
    rates = {codes: int(parse_rate(qos[name])) for name, codes in _RATE_AVPS.items() if name in qos}
    return b"".join(
        avp(ordinary, min(rate, 2**32 - 1)) + (avp(extended, rate // KBPS) if rate >= 2**32 else b"")
        for (ordinary, extended), rate in rates.items()
    )


def class_avps(qos: Values) -> bytes:
    return avp(1028, qos["qci"]) + avp(1034, avp(1046, qos.get("priority", 15)), avp(1047, 1), avp(1048, 0))


@dataclass
class Policy:
    trace: Trace
    imsi: str

    def exchange(
        self, application: int, command: int, up: bool, request: list[bytes], answer: list[bytes], result: int = 2001
    ) -> None:
        number = self.trace.next_sequence()
        session = avp(263, f"lab;{application};{self.imsi}")
        for is_request, avps in ((True, request), (False, [avp(268, result), *answer])):
            message = diameter(application, command, is_request, number, session, *avps)
            ends = (MME, HSS) if application == S6A else (PGW, PCRF)
            self.trace.sctp("S6a" if application == S6A else "Gx", ends, 3868, 46, message, is_request != up)

    def subscribe(self, ue_ambr: tuple[str, str], **by_apn: Values) -> None:
        def ambr(downlink: str, uplink: str) -> bytes:
            return avp(1435, rate_avps({"mbr_dl": downlink, "mbr_ul": uplink}))

        profiles = (
            avp(1430, avp(493, apn), avp(1431, class_avps(qos)), ambr(qos["ambr_dl"], qos["ambr_ul"]))
            for apn, qos in by_apn.items()
        )
        self.exchange(S6A, 316, True, [avp(1, self.imsi)], [avp(1400, ambr(*ue_ambr), avp(1429, *profiles))])

    def open_session(self, apn: str, address: str, qos: Values) -> None:
        who = [avp(443, avp(450, 1), avp(444, self.imsi)), avp(30, apn), avp(8, packed(address))]
        granted = [avp(416, 1), avp(1016, rate_avps(qos)), avp(1049, class_avps(qos))]
        self.exchange(GX, 272, True, [avp(416, 1), *who], granted)

    def install(self, **rules: Values) -> None:
        defined = (
            avp(1003, avp(1005, name), avp(1016, class_avps(qos), rate_avps(qos))) for name, qos in rules.items()
        )
        self.exchange(GX, 258, False, [avp(1001, *defined)], [])

    def remove(self, *names: str) -> None:
        self.exchange(GX, 258, False, [avp(1002, *(avp(1005, name) for name in names))], [])

    def change_ambr(self, qos: Values, result: int = 2001) -> None:
        self.exchange(GX, 258, False, [avp(1016, rate_avps(qos))], [], result)


def pfcp_ie(kind: int, *parts: bytes) -> bytes:
    value = b"".join(parts)
    return kind.to_bytes(2) + len(value).to_bytes(2) + value


def qer_rates(qos: Values) -> bytes:
    return b"".join(
        pfcp_ie(kind, *((int(parse_rate(qos[f"{name}_{way}"])) // KBPS).to_bytes(5) for way in ("ul", "dl")))
        for kind, name in ((26, "ambr"), (26, "mbr"), (27, "gbr"))
        if f"{name}_dl" in qos
    )


def far_ie(kind: int, far: int, tunnel: tuple[str, int] | tuple[()] | None, is_uplink: bool = False) -> bytes:
    """To create (3) or update (10). It forwards into a tunnel, or with none; for None it buffers."""
    header = [pfcp_ie(84, b"\1\0", tunnel[1].to_bytes(4), packed(tunnel[0]))] if tunnel else []
    forwarding = [] if tunnel is None else [pfcp_ie(kind + 1, pfcp_ie(42, bytes([is_uplink])), *header)]
    return pfcp_ie(kind, pfcp_ie(108, far.to_bytes(4)), pfcp_ie(44, b"\2" if forwarding else b"\x0c"), *forwarding)


@dataclass
class UserPlane:
    """One PFCP session. Each QER has an uplink PDR with the same id."""

    trace: Trace
    seid: int
    control: str = SMF
    address: str = UPF
    interface: str = "N4"

    def send(self, kind: int, *ies: bytes, cause: int = 1) -> None:
        number = self.trace.next_sequence()
        own = [pfcp_ie(57, b"\2", self.seid.to_bytes(8), packed(self.address))] if kind == 50 else []
        for answer, body in enumerate((b"".join(ies), b"".join([pfcp_ie(19, bytes([cause])), *own]))):
            seid = 0 if kind + answer == 50 else self.seid
            header = bytes([0x21, kind + answer]) + (12 + len(body)).to_bytes(2) + seid.to_bytes(8)
            ends = (self.address, self.control) if answer else (self.control, self.address)
            self.trace.udp(self.interface, *ends, 8805, header + number.to_bytes(3) + b"\0" + body)

    def forward(self, far: int, tunnel: tuple[str, int]) -> None:
        self.send(52, far_ie(10, far, tunnel))

    def buffer(self, far: int) -> None:
        self.send(52, far_ie(10, far, None))

    def enforce(
        self,
        qer: int,
        qos: Values,
        tunnel: tuple[str, int],
        qfi: int | None = None,
        cause: int = 1,
        peer: tuple[str, int] | None = None,
    ) -> None:
        """The first QER establishes the session. It buffers its downlink, unless that goes to a `peer`."""
        qer_id = pfcp_ie(109, qer.to_bytes(4))
        where = pfcp_ie(2, pfcp_ie(20, b"\0"), pfcp_ie(21, b"\1", tunnel[1].to_bytes(4), packed(tunnel[0])))
        flow = [pfcp_ie(124, bytes([qfi]))] if qfi else []
        pdr = pfcp_ie(1, pfcp_ie(56, qer.to_bytes(2)), where, pfcp_ie(108, UPLINK_FAR.to_bytes(4)), qer_id)
        fars = [far_ie(3, UPLINK_FAR, (), is_uplink=True), far_ie(3, DOWNLINK_FAR, peer)] if qer == 1 else []
        qer_ie = pfcp_ie(7, qer_id, pfcp_ie(25, b"\0"), qer_rates(qos), *flow)
        self.send(50 if qer == 1 else 52, pdr, *fars, qer_ie, cause=cause)

    def update(self, qer: int, qos: Values, *more: bytes, cause: int = 1) -> None:
        self.send(52, pfcp_ie(14, pfcp_ie(109, qer.to_bytes(4)), qer_rates(qos), *more), cause=cause)

    def remove(self, qer: int) -> None:
        self.send(52, pfcp_ie(15, pfcp_ie(56, qer.to_bytes(2))), pfcp_ie(18, pfcp_ie(109, qer.to_bytes(4))))
