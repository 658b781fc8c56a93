"""Where an IE of GTPv1 ends (TS 29.060 7.7): types below 128 have no length field."""

from collections.abc import Mapping
from typing import Final

from scapy_layers.findings import MalformedError

V1_FIXED_SIZES: Final = {
    **dict.fromkeys((1, 8, 11, 13, 14, 15, 19, 20, 21, 23, 24, 29), 1),
    **dict.fromkeys((25, 26, 27, 28), 2),
    **dict.fromkeys((4, 5, 16, 17, 127), 4),
    2: 8,
    3: 6,
    9: 28,
    12: 3,
    18: 5,
    22: 9,
}
_FIRST_TLV: Final = 128


def v1_value_span(data: bytes, at: int, fixed_sizes: Mapping[int, int] = V1_FIXED_SIZES) -> tuple[int, int]:
    kind = data[at]
    if kind >= _FIRST_TLV:
        start, size = at + 3, int.from_bytes(data[at + 1 : at + 3])
    elif kind in fixed_sizes:
        start, size = at + 1, fixed_sizes[kind]
    else:
        raise MalformedError(f"IE {kind} is unknown, and so is its length")
    if start + size > len(data):
        raise MalformedError(f"IE {kind} runs past the end")
    return start, start + size
