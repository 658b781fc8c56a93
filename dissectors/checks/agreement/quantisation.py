"""When two rates are the same as far as the protocols can say them."""

from functools import lru_cache
from typing import Final

from dissectors.model import limits
from scapy_layers import codings
from scapy_layers.codings import Coding, UnitAndValue

_NAS_BEARER: Final = (codings.QOS_RATE, codings.EXTENDED_QOS_RATE)
_NAS_AMBR: Final = (codings.AMBR_RATE, codings.EXTENDED_AMBR_RATE)
# By protocol: the codings of a bearer's rates and of an AMBR. A protocol that is not here counts in bit/s.
_CODINGS: Final[dict[str, tuple[tuple[Coding, ...], tuple[Coding, ...]]]] = {
    "nas-eps": (_NAS_BEARER, _NAS_AMBR),
    "sm": (_NAS_BEARER, _NAS_AMBR),
    "nas-5gs": ((codings.RATE_5GS,), (codings.RATE_5GS,)),
    "sbi": ((codings.RATE_5GS,), (codings.RATE_5GS,)),  # for its NAS parts
    "pfcp": ((codings.KBPS_40,), (codings.KBPS_40,)),
    "gtpv1": ((codings.QOS_RATE,), (codings.KBPS_32,)),
    "gtpv2": ((codings.KBPS_40,), (codings.KBPS_32,)),
}


@lru_cache(maxsize=limits.CACHED_READINGS)
def can_stand_for(said: int, meant: int, protocol: str, name: str) -> bool:
    """Whether `said` is `meant`, or the code next below or above it."""
    if said == meant or protocol not in _CODINGS:
        return said == meant
    ordinary, *extended = _CODINGS[protocol]["ambr" in name]
    beyond = [coding for coding in extended if isinstance(coding, UnitAndValue) and meant > coding.ignored_up_to]
    return said in (beyond[0] if beyond else ordinary).neighbours(meant)


def are_equal(first: int, first_protocol: str, second: int, second_protocol: str, name: str) -> bool:
    return can_stand_for(first, second, first_protocol, name) or can_stand_for(second, first, second_protocol, name)
