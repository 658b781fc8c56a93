"""The AVPs of Diameter (RFC 6733 4.1), and the QoS in them (TS 29.212 5.3)."""

from typing import Any, Final

from dissectors.protocols.common.addresses import addresses
from dissectors.protocols.policy.grouped import Grouped
from scapy_layers.findings import IeFinding, MalformedError
from scapy_layers.ies.avp_codes import ARP, ARP_DEFAULTS, IN_ARP, NUMBER_OCTETS, QCI, RATE_AVPS, VENDOR_3GPP, wrong_size
from scapy_layers.qci import policy_findings
from scapy_layers.rates import KBPS, Sender

FRAMED_IP_ADDRESS: Final = 8
CALLED_STATION_ID: Final = 30
FRAMED_IPV6_PREFIX: Final = 97
_3GPP: Final = VENDOR_3GPP.to_bytes(4)
_CLAUSE: Final = "TS 29.212 5.3.16"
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


def qos_in(group: Avps, found: list[IeFinding], sender: Sender = Sender.NETWORK) -> dict[str, Any]:
    """Adds what is wrong to `found`. A number of the wrong size is left out."""
    qos: dict[str, Any] = {}
    if (qci := _number(group, QCI, found)) is not None:
        qos["qci"] = qci
    for name, (ordinary, extended) in RATE_AVPS.items():
        if extended in group or ordinary in group:
            bits, kilobits = _number(group, ordinary, found), _number(group, extended, found)
            if bits is not None or kilobits is not None:
                qos[name] = KBPS * (kilobits or 0) or bits or 0
    if ARP in group:
        arp = group.group(ARP)
        priority = _number(arp, IN_ARP["priority"], found)
        codes = {name: code for name in ARP_DEFAULTS if (code := _number(arp, IN_ARP[name], found)) is not None}
        if priority is not None:  # the code 0 means enabled
            qos["arp"] = {"priority": priority} | ARP_DEFAULTS | {name: code == 0 for name, code in codes.items()}
    if qos:
        found += policy_findings(qos, sender, _CLAUSE)
    return qos


def _number(group: Avps, code: int, found: list[IeFinding]) -> int | None:
    if code not in group:
        return None
    if len(value := group[code][0]) != NUMBER_OCTETS:
        found.append(wrong_size(code, len(value), _CLAUSE))
        return None
    return int.from_bytes(value)


def without(qos: dict[str, Any], *prefixes: str) -> dict[str, Any]:
    return {name: value for name, value in qos.items() if not name.startswith(prefixes)}


def ue_addresses(avps: Avps) -> tuple[str, ...]:
    """RFC 3162 2.3: a prefix comes behind a reserved octet and its length, and may be cut short."""
    prefix = avps.first(FRAMED_IPV6_PREFIX)
    ipv6 = addresses(prefix[2:18].ljust(16, b"\0"))
    if ipv6 and prefix[1] < 128:
        ipv6 = (f"{ipv6[0]}/{prefix[1]}",)
    return addresses(avps.first(FRAMED_IP_ADDRESS)) + ipv6
