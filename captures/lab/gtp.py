"""GTP-C messages and tunnels. The QoS IEs are the project's layers; the rest is written out here."""

from dataclasses import dataclass
from ipaddress import ip_address

from captures.lab.trace import Trace
from scapy_layers.gtp_ies import Gtpv1Ie, Gtpv2Ie
from scapy_layers.identities import encode_apn, encode_digits
from scapy_layers.ie import QosIe

PORT = 2123
ACCEPTED = 16


def packed(address: str) -> bytes:
    return ip_address(address).packed


def ie(kind: int, *parts: bytes | int, instance: int = 0) -> bytes:
    value = b"".join(bytes([part]) if isinstance(part, int) else part for part in parts)
    return bytes([kind]) + len(value).to_bytes(2) + bytes([instance]) + value


def qos_ie(value: QosIe | None) -> bytes:
    return bytes(Gtpv2Ie() / value) if value else b""


def imsi(digits: str) -> bytes:
    return ie(1, encode_digits(digits))


def cause(code: int = ACCEPTED) -> bytes:
    return ie(2, code, 0)


def apn(name: str) -> bytes:
    return ie(71, encode_apn(name))


def ebi(value: int, instance: int = 0) -> bytes:
    return ie(73, value, instance=instance)


def f_teid(interface_type: int, address: str, teid: int, instance: int = 0) -> bytes:
    return ie(87, 0x80 | interface_type, teid.to_bytes(4), packed(address), instance=instance)


def context(*ies: bytes, instance: int = 0) -> bytes:
    return ie(93, *ies, instance=instance)


def v2_message(kind: int, teid: int, sequence: int, *ies: bytes, piggybacks: bool = False) -> bytes:
    body = teid.to_bytes(4) + sequence.to_bytes(3) + b"\0" + b"".join(ies)
    return bytes([0x48 | 0x10 * piggybacks, kind]) + len(body).to_bytes(2) + body


def v1_ie(kind: int, value: bytes) -> bytes:
    return bytes([kind]) + (len(value).to_bytes(2) if kind >= 128 else b"") + value


def v1_qos_ie(value: QosIe | None) -> bytes:
    return bytes(Gtpv1Ie() / value) if value else b""


def v1_message(kind: int, teid: int, sequence: int, *ies: bytes) -> bytes:
    body = sequence.to_bytes(2) + b"\0\0" + b"".join(ies)
    return bytes([0x32, kind]) + len(body).to_bytes(2) + teid.to_bytes(4) + body


@dataclass
class Tunnel:
    """A control tunnel between an access-side node and a gateway."""

    trace: Trace
    interface: str
    access: str
    access_teid: int
    gateway: str
    gateway_teid: int
    version: int = 2
    sequence: int = 0  # of the last request

    def send(self, up: bool, kind: int, *ies: bytes, teid: int | None = None) -> None:
        ends = (self.access, self.gateway) if up else (self.gateway, self.access)
        teid = (self.gateway_teid if up else self.access_teid) if teid is None else teid
        message = (v2_message if self.version == 2 else v1_message)(kind, teid, self.sequence, *ies)
        self.trace.udp(self.interface, *ends, PORT, message)

    def ask(self, up: bool, kind: int, *ies: bytes, teid: int | None = None) -> None:
        self.sequence = self.trace.next_sequence()
        self.send(up, kind, *ies, teid=teid)


def v2_echo(sequence: int, restarts: int, is_answer: bool = False) -> bytes:
    body = sequence.to_bytes(3) + b"\0" + ie(3, restarts)
    return bytes([0x40, 1 + is_answer]) + len(body).to_bytes(2) + body
