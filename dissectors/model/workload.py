"""What a node made of the requests that it got."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Spread(NamedTuple):
    median: float
    p95: float  # by nearest rank


def spread_of(seconds: Iterable[float]) -> Spread | None:
    times = sorted(seconds)
    if not times:
        return None
    median = (times[len(times) // 2] + times[(len(times) - 1) // 2]) / 2
    return Spread(round(median, 9), times[math.ceil(len(times) * 95 / 100) - 1])


class RefusalCause(NamedTuple):
    cause: str
    passed_on: bool  # another node had refused, or was silent


@dataclass(slots=True)
class Workload:
    role: str
    addresses: list[str]
    requests: int = 0
    unanswered: int = 0
    causes: Counter[RefusalCause] = field(default_factory=Counter)
    waits: "array[float]" = field(default_factory=lambda: array("d"), repr=False)  # the seconds until each answer

    @property
    def refused(self) -> int:
        return self.causes.total()

    @property
    def failures(self) -> int:
        """Those that arose at this node."""
        return self.unanswered + sum(count for each, count in self.causes.items() if not each.passed_on)

    @property
    def answer_seconds(self) -> Spread | None:
        return spread_of(self.waits)

    def add(self, other: "Workload") -> None:
        self.addresses += other.addresses
        self.requests += other.requests
        self.unanswered += other.unanswered
        self.causes += other.causes
        self.waits += other.waits

    def to_dict(self) -> dict[str, Any]:
        spread = self.answer_seconds
        return {
            "role": self.role,
            "addresses": list(self.addresses),
            "requests": self.requests,
            "refused": self.refused,
            "unanswered": self.unanswered,
            "answer_seconds": spread and spread._asdict(),
            "causes": [each._asdict() | {"requests": count} for each, count in self.causes.most_common()],
        }
