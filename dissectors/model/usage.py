"""The traffic of a bearer, as a report gives it."""

from collections.abc import Sequence
from typing import Any, Final, NamedTuple


class Curve(NamedTuple):
    """Bit/s over time: the average of each `step` seconds from `start`."""

    start: float
    step: float
    rates: Sequence[int]


class LimitSpan(NamedTuple):
    """While a limit had one value, and the frame that gave it."""

    start: float
    end: float
    rate: int
    file: str
    frame: int


class Limit(NamedTuple):
    """`shared` is the sum that counts against an AMBR, where other bearers add to it."""

    name: str
    spans: Sequence[LimitSpan]
    shared: Curve | None = None


class Load(NamedTuple):
    """The user's own IP packets in one direction. `curve` and `limits` are for a plot, and empty with no packets."""

    packets: int
    octets: int
    peak: int  # bit/s in the fullest second
    curve: Curve | None = None
    limits: Sequence[Limit] = ()

    def to_dict(self) -> dict[str, Any]:
        return {"packets": self.packets, "octets": self.octets, "peak": self.peak}


NO_LOAD: Final = Load(0, 0, 0)


class Usage(NamedTuple):
    dl: Load
    ul: Load

    def to_dict(self) -> dict[str, Any]:
        return {"dl": self.dl.to_dict(), "ul": self.ul.to_dict()}


class UnknownTunnels(NamedTuple):
    """The traffic on tunnels whose set-up is not in the capture."""

    tunnels: int
    packets: int
    octets: int

    def to_dict(self) -> dict[str, Any]:
        return self._asdict()
