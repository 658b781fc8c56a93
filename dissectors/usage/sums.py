"""Sums up a window of rows, and finds those that show a packet again. `batch_sums` does the same with NumPy.

Equal rows may be one packet seen twice, or a stream of equal packets from a load generator. Three steps tell:

1. At one tap, a few equal rows close together are one packet. Many in a row are a stream.
2. Equal rows on one hop that take turns between taps are the same packets, and one tap's count.
3. Equal packets that take turns between hops are the same too. They count on each hop, and are marked as echoes.
"""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Final, NamedTuple

from dissectors.capture.user_plane import rows
from dissectors.model import timers

BIN_MICROSECONDS: Final = 125_000
LATEST_MICROSECONDS: Final = 2**61  # a damaged time may be anything
MOST_COPIES: Final = 4  # at one tap
AT_ONCE: Final = 1  # microseconds; this finds the copies within a stream of equal packets
COPY_MICROSECONDS: Final = {rows.BLURRED: AT_ONCE, rows.UNNUMBERED: 999, rows.NUMBERED: 499_999}
ECHO_MICROSECONDS: Final = timers.HELD_FOR_PAGING * 1_000_000
MOST_PLACES: Final = 8  # what shows in more is a broadcast or a load, not one packet on its way
NO_ROW: Final = -1


class Window(NamedTuple):
    """Only the rows of `body` are summed. Those around it are there to be compared with."""

    data: memoryview
    body: range
    boundaries: Sequence[tuple[int, bytes]]  # the row before which each falls, and its tunnel end; in order


class Sums(NamedTuple):
    """Rows and lanes are named by their places. Lanes and flows are in the order of their first rows."""

    lanes: list[tuple[int, int, int]]  # first row; for echoes, a row of the hop that leads and of the one just before
    bins: list[tuple[int, int, int, int]]  # lane, bin, packets, octets
    flows: list[tuple[int, int, int, int, int, float]]  # lane, first row, last row, packets, octets, latest time


def _equal(listed: list[bytes], kept: Iterable[int], part: slice) -> Iterator[list[int]]:
    groups = defaultdict(list)
    for at in kept:
        groups[listed[at][part]].append(at)
    return (group for group in groups.values() if len(group) > 1)


def _close(group: list[int], times: list[int], gap: int) -> Iterator[list[int]]:
    """The group, parted wherever more than `gap` passes."""
    start = 0
    for end in range(1, len(group) + 1):
        if end == len(group) or abs(times[group[end]] - times[group[end - 1]]) > gap:
            yield group[start:end]
            start = end


def _chains(group: list[int], place: dict[int, bytes]) -> Iterator[list[int]]:
    """The stretches in which no place has two rows in turn."""
    chain: list[int] = []
    places = [None, *(place[at] for at in group), None]
    for at, before, here, after in zip(group, places, places[1:], places[2:], strict=False):
        if before != here != after:
            chain.append(at)
        elif chain:
            yield chain
            chain = []
    yield chain


def _echoes(
    listed: list[bytes], groups: Iterable[list[int]], times: list[int], part: slice
) -> dict[int, tuple[int, int]]:
    """The rows that repeat those of another place, each with a row of the place that leads and the row before it."""
    echoes = {}
    for group in groups:
        place = {at: listed[at][part] for at in group}
        near = _close(group, times, ECHO_MICROSECONDS)
        chains = [chain for each in near for chain in _chains(each, place) if len(chain) > 1]
        if len({place[at] for chain in chains for at in chain}) > MOST_PLACES:
            continue
        for chain in chains:
            counts = Counter(place[at] for at in chain)
            leader = max(chain, key=lambda at: counts[place[at]])
            for before, at in zip([leader, *chain], chain, strict=False):
                if place[at] != place[leader]:
                    echoes[at] = leader, before
    return echoes


def _without_copies(listed: list[bytes], times: list[int], distinct: list[int]) -> list[int]:
    copies: set[int] = set()
    for group in _equal(listed, range(len(listed)), rows.PACKET_AT_TAP):
        for gap in (AT_ONCE, COPY_MICROSECONDS[distinct[group[0]]]):
            for huddle in _close([at for at in group if at not in copies], times, gap):
                copies.update(huddle[1:] if len(huddle) <= MOST_COPIES else ())
    kept = [at for at in range(len(listed)) if at not in copies]
    at_other_taps = _echoes(listed, _equal(listed, kept, rows.PACKET_ON_HOP), times, rows.TAP)
    return [at for at in kept if at not in at_other_taps]


def summed(window: Window) -> Sums:
    data, size = bytes(window.data), rows.ROW.size
    listed = [data[at : at + size] for at in range(0, len(data), size)]
    seconds, distinct, octets = map(list, zip(*rows.NUMBERS.iter_unpack(data), strict=True))
    times = [round(min(max(each * 1e6, 0), LATEST_MICROSECONDS)) for each in seconds]
    kept = _without_copies(listed, times, distinct)
    echoes = _echoes(listed, _equal(listed, kept, rows.PACKET), times, rows.HOP)
    boundaries = defaultdict(list)
    for at, end in window.boundaries:
        boundaries[end].append(at)
    lanes: dict[object, tuple[int, tuple[int, int, int]]] = {}
    bins: dict[tuple[int, int], tuple[int, int]] = {}
    flows: dict[tuple[int, bytes], tuple[int, int, int, int, int, float]] = {}
    for at in filter(window.body.__contains__, kept):
        row, others = listed[at], echoes.get(at)
        stretch = bisect_right(boundaries.get(row[rows.TUNNEL_END], ()), at)
        key = row[rows.HOP], stretch, others and tuple(listed[each][rows.HOP] for each in others)
        lane = lanes.setdefault(key, (len(lanes), (at, *(others or (NO_ROW, NO_ROW)))))[0]
        slot, flow = (lane, times[at] // BIN_MICROSECONDS), (lane, row[rows.FLOW])
        packets, total = bins.get(slot, (0, 0))
        bins[slot] = packets + 1, total + octets[at]
        _, first, _, packets, total, latest = flows.get(flow, (lane, at, at, 0, 0, seconds[at]))
        flows[flow] = lane, first, at, packets + 1, total + octets[at], max(latest, seconds[at])
    return Sums([each[1] for each in lanes.values()], [key + each for key, each in bins.items()], list(flows.values()))
