"""The TSNs of one direction of an SCTP association. One that is skipped or acknowledged was sent (RFC 9260 6.2)."""

from collections import deque
from typing import Final, NamedTuple

from dissectors.model import limits
from dissectors.model.links import Link, Loss, Origin, Proof

TSNS: Final = 2**32


class _Gap(NamedTuple):
    first: int
    size: int
    loss: Loss


class Numbering:
    def __init__(self, first: int, time: float) -> None:
        self._expected, self._since = first, time
        self._gaps: deque[_Gap] = deque(maxlen=limits.OPEN_GAPS)

    def sent(self, tsn: int, link: Link, origin: Origin) -> None:
        """To be told once of each chunk."""
        if tsn != self._expected:
            for gap in self._gaps:
                if (tsn - gap.first) % TSNS < gap.size:  # the network had lost or delayed it, and not the tap
                    gap.loss.amount = max(0, gap.loss.amount - 1)
                    return
            if (self._expected - tsn) % TSNS <= limits.LARGEST_GAP:  # from before the first one that we saw
                return
            self.reached(tsn, link, origin)
        self._expected, self._since = (tsn + 1) % TSNS, origin.time

    def reached(self, tsn: int, link: Link, origin: Origin) -> None:
        """All before this one were sent."""
        missing = (tsn - self._expected) % TSNS
        if 0 < missing <= limits.LARGEST_GAP:
            loss = link.lose(Proof.MISSING_CHUNKS, self._since, origin, missing)
            self._gaps.append(_Gap(self._expected, missing, loss))
            self._expected, self._since = tsn, origin.time
