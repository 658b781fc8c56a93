"""IP addresses inside signalling IEs."""

from dissectors.capture.frames import address_text
from dissectors.model.messages import Key

_UNSPECIFIED = (bytes(4), bytes(16))


def addresses(octets: bytes) -> list[str]:
    """An IPv4 address, an IPv6 address, or the two in that order."""
    if len(octets) == 20:
        return addresses(octets[:4]) + addresses(octets[4:])
    return [address_text(octets)] if len(octets) in (4, 16) and octets not in _UNSPECIFIED else []


def ue_address(octets: bytes) -> str | None:
    found = addresses(octets)
    return found[0] if found else None


def pdn_address(ie: bytes | None) -> str | None:
    """Of a NAS IE (TS 24.301 9.9.4.9). For IPv6 that has only the interface identifier, which is no address."""
    at = {1: 1, 3: 9}.get(ie[0] & 7) if ie else None
    return ue_address(ie[at : at + 4]) if ie and at else None


def tunnel_keys(kind: str, address: bytes, teid: bytes) -> tuple[Key, ...]:
    """One node may number its interfaces apart, so `kind` says which end of which hop the tunnel is."""
    keys: tuple[Key, ...] = ()
    for text in addresses(address) if any(teid) else ():
        keys += ((kind, text, teid),)
    return keys


CORE_END = "core"  # where the radio side sends uplink data
RADIO_END = "radio"
GATEWAY_END = "gateway"  # the PGW's end of S5, S8, S2a or S2b
