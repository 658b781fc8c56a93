"""Rate scales, as data: which code of an octet stands for which value."""

from typing import Final, NamedTuple

from scapy_layers.rates import GBPS, KBPS, MBPS, PBPS, TBPS


class Band(NamedTuple):
    """A run of codes whose values rise in equal steps."""

    codes: range
    first: int
    step: int = 0


def scale(*bands: Band) -> dict[int, int]:
    return {code: band.first + band.step * index for band in bands for index, code in enumerate(band.codes)}


# TS 24.008 10.5.6.5 and TS 24.301 9.9.4.2, 9.9.4.3. Code 0 is no rate in any of the three.
BASE_OCTET: Final = scale(
    Band(range(0x01, 0x40), first=1 * KBPS, step=1 * KBPS),
    Band(range(0x40, 0x80), first=64 * KBPS, step=8 * KBPS),
    Band(range(0x80, 0xFF), first=576 * KBPS, step=64 * KBPS),
    Band(range(0xFF, 0x100), first=0),
)
EXTENDED_OCTET: Final = scale(
    Band(range(0x01, 0x4B), first=8700 * KBPS, step=100 * KBPS),
    Band(range(0x4B, 0xBB), first=17 * MBPS, step=1 * MBPS),
    Band(range(0xBB, 0xFB), first=130 * MBPS, step=2 * MBPS),
)
EXTENDED_2_OCTET: Final = scale(
    Band(range(0x01, 0x3E), first=260 * MBPS, step=4 * MBPS),
    Band(range(0x3E, 0xA2), first=510 * MBPS, step=10 * MBPS),
    Band(range(0xA2, 0xF7), first=1600 * MBPS, step=100 * MBPS),
)
# In the APN-AMBR the extended-2 octet adds to the lower ones.
AMBR_EXTENDED_2_OCTET: Final = scale(Band(range(0x01, 0xFF), first=256 * MBPS, step=256 * MBPS))

# Units of the 16-bit rates. Each prefix runs 1, 4, 16, 64, 256, so the step to the next is not a factor of 4.
_UNITS_FROM_1_MBPS: Final = [factor * prefix for prefix in (MBPS, GBPS, TBPS, PBPS) for factor in (1, 4, 16, 64, 256)]
EXTENDED_QOS_UNITS: Final = dict(enumerate([200 * KBPS, *_UNITS_FROM_1_MBPS], start=1))  # TS 24.301 9.9.4.30
EXTENDED_AMBR_UNITS: Final = dict(enumerate(_UNITS_FROM_1_MBPS[1:], start=3))  # TS 24.301 9.9.4.29
_UNITS_BELOW_1_MBPS: Final = [factor * KBPS for factor in (1, 4, 16, 64, 256)]
UNITS_5GS: Final = dict(enumerate(_UNITS_BELOW_1_MBPS + _UNITS_FROM_1_MBPS, start=1))  # TS 24.501 9.11.4.14
