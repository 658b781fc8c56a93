"""The AVPs of Diameter (RFC 6733 4.1), and the QoS in them (TS 29.212 5.3)."""

from typing import Any, Final

from dissectors.model.steps import Reading
from dissectors.protocols.common.addresses import addresses
from dissectors.protocols.common.readings import reading_of
from dissectors.protocols.policy.grouped import Grouped
from scapy_layers.findings import MalformedError
from scapy_layers.ies.avp_codes import ARP, ARP_DEFAULTS, IN_ARP, QCI, RATE_AVPS, VENDOR_3GPP
from scapy_layers.rates import KBPS

FRAMED_IP_ADDRESS: Final = 8
CALLED_STATION_ID: Final = 30
FRAMED_IPV6_PREFIX: Final = 97
_3GPP: Final = VENDOR_3GPP.to_bytes(4)
_FIRST_OF_3GPP: Final = 500  # of those that are read here


class Avps(Grouped):
    """By code alone. Those of other vendors are left out, and those of 3GPP below 500, which clash with the IETF's."""

    def __init__(self, data: bytes, at: int = 0) -> None:
        size = len(data)
        while at < size:
            code, length = int.from_bytes(data[at : at + 4]), int.from_bytes(data[at + 5 : at + 8])
            start = at + (12 if length >= 8 and data[at + 4] & 0x80 else 8)
            if not start <= at + length <= size:
                raise MalformedError(f"AVP {code} runs past the end")
            vendor = data[at + 8 : start]
            if (vendor == _3GPP and code >= _FIRST_OF_3GPP) or not any(vendor):
                self.setdefault(code, []).append(data[start : at + length])
            at += length + 3 & ~3

    def text(self, code: int) -> str | None:
        return text_of(self[code][0]) if code in self else None


def text_of(value: bytes) -> str:
    return value.decode("ascii", "backslashreplace")


def qos_in(group: Avps) -> dict[str, Any]:
    qos: dict[str, Any] = {"qci": group.number(QCI)} if QCI in group else {}
    for name, (ordinary, extended) in RATE_AVPS.items():
        if extended in group or ordinary in group:
            qos[name] = KBPS * (group.number(extended) or 0) or group.number(ordinary) or 0
    arp = group.group(ARP)
    if (priority := arp.number(IN_ARP["priority"])) is not None:
        flags = {name: arp.number(IN_ARP[name]) == 0 for name in ARP_DEFAULTS if IN_ARP[name] in arp}  # 0 is enabled
        qos["arp"] = {"priority": priority} | ARP_DEFAULTS | flags
    return qos


def without(qos: dict[str, Any], *prefixes: str) -> dict[str, Any]:
    return {name: value for name, value in qos.items() if not name.startswith(prefixes)}


def plain_reading(qos: dict[str, Any]) -> Reading:
    return reading_of(qos, qos, ())


def ue_addresses(avps: Avps) -> tuple[str, ...]:
    """RFC 3162 2.3: a prefix comes behind a reserved octet and its length, and may be cut short."""
    prefix = avps.first(FRAMED_IPV6_PREFIX)
    ipv6 = addresses(prefix[2:18].ljust(16, b"\0"))
    if ipv6 and prefix[1] < 128:
        ipv6 = (f"{ipv6[0]}/{prefix[1]}",)
    return addresses(avps.first(FRAMED_IP_ADDRESS)) + ipv6
