"""The AVPs of Diameter (RFC 6733 4.1), and the QoS in them (TS 29.212 5.3)."""

from typing import Any, Final

from dissectors.model.steps import Reading
from dissectors.protocols.common.addresses import addresses
from dissectors.protocols.common.readings import reading_of
from dissectors.protocols.policy.grouped import Grouped
from scapy_layers.findings import MalformedError
from scapy_layers.rates import KBPS

FRAMED_IP_ADDRESS: Final = 8
CALLED_STATION_ID: Final = 30
FRAMED_IPV6_PREFIX: Final = 97
QCI: Final = 1028
ARP: Final = 1034
PRIORITY_LEVEL: Final = 1046
PRE_EMPTION_CAPABILITY: Final = 1047
PRE_EMPTION_VULNERABILITY: Final = 1048
# Each rate's AVP in bit/s, and the extended one in kbit/s that replaces it.
RATES: Final = {
    "mbr_dl": (515, 554),
    "mbr_ul": (516, 555),
    "gbr_dl": (1025, 2850),
    "gbr_ul": (1026, 2851),
    "ambr_dl": (1040, 2848),
    "ambr_ul": (1041, 2849),
}
_3GPP: Final = (10415).to_bytes(4)
_FIRST_OF_3GPP: Final = 500  # of those that are read here


class Avps(Grouped):
    """An AVP is its code and its vendor. Those below 500 are the IETF's here, the others 3GPP's; the rest is left out."""

    def __init__(self, data: bytes, at: int = 0) -> None:
        size = len(data)
        while at < size:
            code, length = int.from_bytes(data[at : at + 4]), int.from_bytes(data[at + 5 : at + 8])
            start = at + (12 if length >= 8 and data[at + 4] & 0x80 else 8)
            if not start <= at + length <= size:
                raise MalformedError(f"AVP {code} runs past the end")
            vendor = data[at + 8 : start]
            if code >= _FIRST_OF_3GPP if vendor == _3GPP else not any(vendor):
                self.setdefault(code, []).append(data[start : at + length])
            at += length + 3 & ~3

    def number(self, code: int) -> int | None:
        return int.from_bytes(self[code][0]) if code in self else None

    def text(self, code: int) -> str | None:
        return text_of(self[code][0]) if code in self else None


def text_of(value: bytes) -> str:
    return value.decode("ascii", "backslashreplace")


def qos_in(group: Avps) -> dict[str, Any]:
    qos: dict[str, Any] = {"qci": group.number(QCI)} if QCI in group else {}
    for name, (ordinary, extended) in RATES.items():
        if extended in group or ordinary in group:
            qos[name] = KBPS * (group.number(extended) or 0) or group.number(ordinary) or 0
    if PRIORITY_LEVEL in (arp := group.group(ARP)):
        # TS 29.212 5.3.46, 5.3.47: 0 means enabled. Left out, a bearer may not pre-empt and may be pre-empted.
        flags = arp.number(PRE_EMPTION_CAPABILITY) == 0, not arp.number(PRE_EMPTION_VULNERABILITY)
        qos["arp"] = {"priority": arp.number(PRIORITY_LEVEL), "may_preempt": flags[0], "preemptable": flags[1]}
    return qos


def without(qos: dict[str, Any], *prefixes: str) -> dict[str, Any]:
    return {name: value for name, value in qos.items() if not name.startswith(prefixes)}


def plain_reading(qos: dict[str, Any]) -> Reading:
    return reading_of(qos, qos, ())


def ue_addresses(avps: Avps) -> tuple[str, ...]:
    """RFC 3162 2.3: a prefix comes behind a reserved octet and its length, and may be cut short."""
    prefix = avps.first(FRAMED_IPV6_PREFIX)
    whole = addresses(prefix[2:18].ljust(16, b"\0"))
    return addresses(avps.first(FRAMED_IP_ADDRESS)) + tuple(
        text + f"/{prefix[1]}" * (prefix[1] < 128) for text in whole
    )
