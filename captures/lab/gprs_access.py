"""What carries GMM and SM: Gb over IP, or RANAP over M3UA, SUA or RUA."""

from dataclasses import dataclass, field
from itertools import count
from typing import Any

from scapy.packet import Packet

from captures.lab.eps import DOWN, UP, Values
from captures.lab.gtp import packed
from captures.lab.trace import Trace
from scapy_layers.asn1 import ranap
from scapy_layers.asn1.layers import Pdu
from scapy_layers.rates import parse_rate

RADIO, SGSN = "192.0.2.1", "192.0.2.2"
GB_PORT = 2157
_SEGMENT_OCTETS = 64  # small, so that a RAB assignment is cut into segments


def _llc_checksum(frame: bytes) -> bytes:
    """TS 44.064 5.5."""
    crc = 0xFFFFFF
    for octet in frame:
        crc ^= octet
        for _ in range(8):
            crc = crc >> 1 ^ 0xAD85DD * (crc & 1)
    return (crc ^ 0xFFFFFF).to_bytes(3, "little")


@dataclass
class Gb:
    trace: Trace
    tlli: int
    ciphered: bool = False
    port: int = GB_PORT
    numbers: Any = field(default_factory=count)

    def nas(self, up: bool, message: Packet) -> None:
        control = 0xC001 | next(self.numbers) << 2 | self.ciphered << 1
        llc = bytes([1 if up else 0x41]) + control.to_bytes(2) + bytes(message)
        cell_or_lifetime = bytes.fromhex("088800f1100001010001" if up else "168203e8")
        header = b"\0\0\0\2" + bytes([up]) + self.tlli.to_bytes(4) + b"\0\0\x20" + cell_or_lifetime
        pdu = header + b"\x0e" + (len(llc) + 3).to_bytes(2) + llc + _llc_checksum(llc)
        self.trace.udp("Gb", *((RADIO, SGSN) if up else (SGSN, RADIO)), self.port, pdu)

    def assign(self, nsapi: int, qos: Values, teid: bytes, address: str = SGSN) -> None:
        """There are no RABs on Gb."""


class Ranap(Pdu):
    messages = ranap.MESSAGES
    known = ranap.IES | ranap.UNREAD_IES


class Rua(Pdu):
    messages = ranap.RUA_MESSAGES
    known = ranap.RUA_IES | ranap.RUA_UNREAD_IES


def rab_parameters(qos: Values) -> Values:
    mbr, gbr = ([int(parse_rate(qos[f"{kind}_{way}"])) for way in ("dl", "ul")] for kind in ("mbr", "gbr"))
    extended = [rate for rate in mbr if rate > ranap.HIGHEST_BIT_RATE]
    parameters = {
        "traffic_class": qos["traffic_class"],
        "asymmetry": "asymmetric",
        "mbr": [min(rate, ranap.HIGHEST_BIT_RATE) for rate in mbr],
        "delivery_order": "no",
        "max_sdu_bits": 12000,
        "sdus": [{"residual_ber": {"mantissa": 1, "exponent": 5}, "erroneous_sdus": "no-detect"}],
        "arp": {"priority": 8, "may_preempt": False, "preemptable": True, "queuing": False},
    }
    guarantee = {"gbr": gbr, "transfer_delay_ms": 300} if any(gbr) else {}
    return parameters | guarantee | ({"extensions": {"extended_mbr": extended}} if extended else {})


def _adaptation(message_class: int, kind: int, *parameters: tuple[int, bytes]) -> bytes:
    """An M3UA or SUA message."""
    body = b"".join(
        tag.to_bytes(2) + (len(value) + 4).to_bytes(2) + value + bytes(-len(value) % 4) for tag, value in parameters
    )
    return bytes([1, 0, message_class, kind]) + (len(body) + 8).to_bytes(4) + body


@dataclass
class Iu:
    trace: Trace
    reference: int  # the RNC's; the SGSN's is 1000 more
    carrier: str
    is_open: bool = False

    def nas(self, up: bool, message: Packet) -> None:
        if self.is_open:
            self.send(up, Ranap.of("Direct transfer", nas=message, sapi=None if up else "0"))
        else:
            self.send(up, Ranap.of("Initial UE message", is_packet_domain=True, nas=message))

    def assign(self, nsapi: int, qos: Values, teid: bytes, address: str = SGSN, failure: int | None = None) -> None:
        transport = {"address": packed(address), "association": ("teid", teid)}
        user_plane = {"mode": "transparent", "versions": 1}
        rab = {"id": nsapi, "parameters": rab_parameters(qos), "user_plane": user_plane, "transport": transport}
        self.send(DOWN, Ranap.of("RAB assignment request", rabs=[rab]))
        if failure:
            answer = {"failed": [{"id": nsapi, "cause": ("radio_network", failure)}]}
        else:
            answer = {"done": [{"id": nsapi, "address": packed(RADIO), "association": ("teid", b"\1" + teid[1:])}]}
        self.send(UP, Ranap.of("RAB assignment response", **answer))

    def release(self) -> None:
        self.send(DOWN, Ranap.of("Iu release command", cause=("radio_network", 16)))
        self.send(UP, Ranap.of("Iu release complete"))
        self.is_open, self.reference = False, self.reference + 100

    def send(self, up: bool, pdu: Pdu) -> None:
        {"M3UA": self._m3ua, "SUA": self._sua, "RUA": self._rua}[self.carrier](up, bytes(pdu))
        self.is_open = True

    def _sctp(self, up: bool, port: int, ppid: int, data: bytes) -> None:
        self.trace.sctp("Iu", (RADIO, SGSN), port, ppid, data, not up)

    def _segments(self, data: bytes) -> list[tuple[bytes, bool]]:
        starts = range(0, len(data), _SEGMENT_OCTETS)
        return [(data[at : at + _SEGMENT_OCTETS], at != starts[-1]) for at in starts]

    def _m3ua(self, up: bool, data: bytes) -> None:
        def sccp(up: bool, message: bytes) -> None:
            label = b"".join(code.to_bytes(4) for code in ((1, 2) if up else (2, 1))) + b"\3\2\0\0"
            self._sctp(up, 2905, 3, _adaptation(1, 1, (0x210, label + message)))

        rnc, sgsn = (each.to_bytes(3, "little") for each in (self.reference, self.reference + 1000))
        if not self.is_open:
            sccp(UP, b"\1" + rnc + b"\2\2\4\2\x42\x8e\x0f" + bytes([len(data)]) + data + b"\0")
            sccp(DOWN, b"\2" + rnc + sgsn + b"\2\0")
            return
        for segment, has_more in self._segments(data):
            sccp(up, b"\6" + (sgsn if up else rnc) + bytes([has_more, 1, len(segment)]) + segment)

    def _sua(self, up: bool, data: bytes) -> None:
        rnc, sgsn = (each.to_bytes(4) for each in (self.reference, self.reference + 1000))
        if not self.is_open:
            common = ((0x115, b"\0\0\0\2"), (0x103, bytes.fromhex("00020001800300080000008e")))
            self._sctp(UP, 14001, 4, _adaptation(8, 1, *common, (0x104, rnc), (0x10B, data)))
            self._sctp(DOWN, 14001, 4, _adaptation(8, 2, *common, (0x105, rnc), (0x104, sgsn)))
        else:
            self._sctp(up, 14001, 4, _adaptation(8, 8, (0x105, sgsn if up else rnc), (0x10B, data)))

    def _rua(self, up: bool, data: bytes) -> None:
        ies = {"is_packet_domain": True, "context": self.reference.to_bytes(3), "ranap": data}
        is_last = data == bytes(Ranap.of("Iu release complete"))
        pdu = Rua.of("Disconnect" if is_last else "Direct transfer" if self.is_open else "Connect", **ies)
        self._sctp(up, ranap.RUA_PORT, ranap.RUA_PPID, bytes(pdu))


Access = Gb | Iu
