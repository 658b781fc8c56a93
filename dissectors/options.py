"""How captures are to be read."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    draft: bool = False  # read EPS QoS and APN-AMBR in the draft layouts
    decode_as: Sequence[str] = ()  # rules such as "udp.port==2124,gtp"
