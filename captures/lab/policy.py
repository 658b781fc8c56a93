"""What the HSS and the PCRF say in Diameter."""

from dataclasses import dataclass

from captures.lab.eps import MME, PGW, Values
from captures.lab.gtp import packed
from captures.lab.trace import Trace
from scapy_layers.rates import KBPS, parse_rate

HSS, PCRF = "192.0.2.5", "192.0.2.6"
S6A, GX = 16777251, 16777238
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
