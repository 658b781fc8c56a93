"""The type and the slice of a session, as each protocol codes them."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Final

from dissectors.model import limits
from dissectors.model.values import SessionType, Slice

_IP: Final[dict[int, SessionType]] = {1: "IPv4", 2: "IPv6", 3: "IPv4v6"}
# TS 24.501 9.11.4.11, TS 29.274 8.34, TS 29.244 8.2.79. What EPS calls non-IP is Unstructured in 5GS.
_NUMBERED: Final[dict[int, SessionType]] = {**_IP, 4: "Unstructured", 5: "Ethernet"}
_IN_ESM: Final[dict[int, SessionType]] = {**_IP, 5: "Unstructured", 6: "Ethernet"}  # TS 24.301 9.9.4.10
# By organisation and number: TS 24.008 10.5.6.4, TS 29.060 7.7.27.
_OF_PDP: Final[dict[tuple[int, int], SessionType]] = {
    (1, 0x21): "IPv4",
    (1, 0x57): "IPv6",
    (1, 0x8D): "IPv4v6",
    (0, 2): "Unstructured",
}
NAMED_TYPES: Final[Mapping[str, SessionType]] = {name.lower(): name for name in _NUMBERED.values()}
_NO_SD: Final = "ffffff"


def numbered_type(octets: bytes | None) -> SessionType | None:
    return _NUMBERED.get(octets[0] & 7) if octets else None


def esm_type(octets: bytes | None) -> SessionType | None:
    return _IN_ESM.get(octets[0] & 7) if octets else None


def pdp_type(address: bytes | None) -> SessionType | None:
    return _OF_PDP.get((address[0] & 15, address[1])) if address and len(address) > 1 else None


@lru_cache(maxsize=limits.CACHED_MESSAGES)
def slice_in(octets: bytes | None) -> Slice | None:
    """The SST, and behind it the SD if there is room for one. A mapped slice may follow: TS 24.501 9.11.2.8."""
    if not octets:
        return None
    sd = octets[1:4].hex() if len(octets) >= 4 else _NO_SD
    return Slice(octets[0], None if sd == _NO_SD else sd)
