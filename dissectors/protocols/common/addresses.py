"""IP addresses inside signalling IEs."""

from functools import lru_cache

from dissectors.capture.frames import address_text
from dissectors.model import limits
from dissectors.model.steps import TunnelEnd

_UNSPECIFIED = (bytes(4), bytes(16))


@lru_cache(maxsize=limits.CACHED_MESSAGES)
def addresses(octets: bytes) -> tuple[str, ...]:
    """An IPv4 address, an IPv6 address, or the two in that order."""
    if len(octets) == 20:
        return addresses(octets[:4]) + addresses(octets[4:])
    return (address_text(octets),) if len(octets) in (4, 16) and octets not in _UNSPECIFIED else ()


def pdn_addresses(ie: bytes | None) -> tuple[str, ...]:
    """Of a NAS IE (TS 24.301 9.9.4.9). For IPv6 that has only the interface identifier, which is no address."""
    at = {1: 1, 3: 9}.get(ie[0] & 7) if ie else None
    return addresses(ie[at : at + 4]) if ie and at else ()


@lru_cache(maxsize=limits.CACHED_MESSAGES)  # a procedure names each end on several hops
def tunnel_ends(end: str, interface: str | None, address: bytes, teid: bytes) -> tuple[TunnelEnd, ...]:
    number = int.from_bytes(teid)
    texts = addresses(address) or ((address_text(address),) if address in _UNSPECIFIED else ())
    return tuple([TunnelEnd(end, text, number, interface) for text in texts]) if number else ()
