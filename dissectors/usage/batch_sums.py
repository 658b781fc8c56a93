"""What `sums` does, with NumPy. Rows are compared by 48 bits of a hash."""

import random
from itertools import pairwise
from typing import Any, Final

import numpy as np

from dissectors.capture import rows
from dissectors.usage import sums
from dissectors.usage.sums import Sums, Window

Array = np.ndarray[Any, Any]

_WORDS: Final = rows.ROW.size // 4
_PLACE_BITS: Final = np.uint64(0xFFFF)  # a window has no more rows than these can number
_FACTORS: Final = np.frombuffer(random.Random(2152).randbytes(8 * (_WORDS + 4)), np.uint64) | np.uint64(1)
_CACHED_ROWS: Final = 4096
_PARTS: Final = rows.TAP, rows.TUNNEL_END, rows.HOP, rows.PACKET, rows.FLOW
_EDGES: Final = sorted({edge for part in _PARTS for edge in (part.start, part.stop)})
_IS_IN_PART: Final = np.array(
    [[start <= 4 * word < stop for word in range(_WORDS)] for start, stop in pairwise(_EDGES)]
)
_COPY_MICROSECONDS: Final = np.array([gap for _, gap in sorted(sums.COPY_MICROSECONDS.items())])


def _varying(words: Array) -> Array:
    """For each column, whether it holds more than one value."""
    differs = (words[1:] != words[:-1]).view(np.uint64)  # eight columns at a time
    return np.array([np.bitwise_or.reduce(eight) for eight in differs.T]).view(bool)


def _hashes(data: bytes | memoryview) -> Array:
    """For each part between two `_EDGES`, a hash of it in each row. Those of several parts are added.

    It is the sum of the words, each times its factor. Most are the same in all rows, such as the rest of an IPv4 address.
    """
    words = np.frombuffer(data, "<u4").reshape(-1, _WORDS)
    result = np.empty((len(_EDGES) - 1, len(words)), np.uint64)
    for at in range(0, len(words), _CACHED_ROWS):
        some, out = words[at : at + _CACHED_ROWS], result[:, at : at + _CACHED_ROWS]
        varies = _varying(some)
        out[:] = (_IS_IN_PART @ (some[0] * ~varies * _FACTORS[:_WORDS]))[:, None]
        for part, word in np.argwhere(_IS_IN_PART & varies).tolist():
            out[part] += some[:, word].astype(np.uint64) * _FACTORS[word]
    return result


def _mixed(key: Array, *numbers: Array) -> Array:
    for factor, each in zip(_FACTORS[_WORDS:], numbers, strict=False):
        key = key + each.astype(np.uint64, copy=False) * factor
    return key


def _sorted(keys: Array) -> tuple[Array, Array]:
    """The order that brings equal keys together and keeps their own order, and in it whether each key is a new one."""
    both = keys & ~_PLACE_BITS | np.arange(len(keys), dtype=np.uint64)
    is_in_bursts = 16 * np.count_nonzero(keys[1:] != keys[:-1]) < len(keys)
    both.sort(kind="stable" if is_in_bursts else "quicksort")  # the first is fast on what is partly in order
    is_new = np.ones(len(keys), bool)
    is_new[1:] = both[1:] ^ both[:-1] > _PLACE_BITS
    return (both & _PLACE_BITS).view(np.int64), is_new


def _spans(is_new: Array) -> tuple[Array, Array]:
    """Where each group starts, and its size."""
    starts = np.flatnonzero(is_new)
    return starts, np.diff(starts, append=len(is_new))


def _gaps(times: Array) -> Array:
    return np.asarray(np.abs(np.diff(times, prepend=times[:1])))


def _without_copies(keys: Array, times: Array, distinct: Array) -> Array:
    """Step 1."""
    order, is_new = _sorted(keys)
    is_kept = np.ones(len(keys), bool)
    for allowed in () if is_new.all() else (np.full(len(keys), sums.AT_ONCE), _COPY_MICROSECONDS.take(distinct)):
        is_first = is_new | (_gaps(times[order]) > allowed[order])
        if not is_first.all():
            _, sizes = _spans(is_first)
            stays = is_first | np.repeat(sizes > sums.MOST_COPIES, sizes)
            is_kept[order[~stays]] = False
            order, is_new = order[stays], is_new[stays]
    return np.flatnonzero(is_kept)


def _echoes(kept: Array, keys: Array, places: Array, times: Array) -> tuple[Array, Array, Array]:
    """Steps 2 and 3: the rows that are echoes, and for each a row of the place that leads and the row before it."""
    none = kept[:0], kept[:0], kept[:0]
    if (places == places[0]).all():
        return none
    order, is_new = _sorted(keys[kept])
    order = kept[order]
    place, follows = places[order], ~is_new
    stays = place[1:] == place[:-1]
    if not (follows[1:] & ~stays).any():
        return none
    follows &= _gaps(times[order]) <= sums.ECHO_MICROSECONDS
    stays &= follows[1:]
    is_lone = ~(np.append(stays, False) | np.append(False, stays))
    follows &= is_lone & np.append(False, is_lone[:-1])
    is_chained = follows | np.append(follows[1:], False)
    if not is_chained.any():
        return none
    order, place, follows = order[is_chained], place[is_chained], follows[is_chained]
    packet = np.cumsum(is_new)[is_chained]
    by_place, is_new = _sorted(_mixed(place, packet))
    is_plausible = np.bincount(packet[by_place[is_new]])[packet] <= sums.MOST_PLACES
    by_place, is_new = _sorted(_mixed(place, np.cumsum(~follows)))
    starts, sizes = _spans(is_new)
    merit = np.empty(len(order), np.int64)  # of a row's place in its chain: the most rows, then the earliest
    merit[by_place] = np.repeat(sizes << 16 | 0xFFFF - by_place[starts], sizes)
    starts, sizes = _spans(~follows)
    best = np.repeat(np.maximum.reduceat(merit, starts), sizes)
    echoes = np.flatnonzero((merit != best) & is_plausible)
    leaders = order[0xFFFF - (best[echoes] & 0xFFFF)]
    return order[echoes], leaders, np.where(follows[echoes], order[echoes - 1], leaders)


def _stretches(window: Window, ends: Array, kept: Array) -> Array:
    """For each row, a number that changes at each cut of its tunnel end."""
    before, after = bytes(rows.TUNNEL_END.start), bytes(rows.ROW.size - rows.TUNNEL_END.stop)
    _, _, cuts, *_ = _hashes(b"".join(before + end + after for _, end in window.cuts)) & ~_PLACE_BITS
    cuts |= np.array([at for at, _ in window.cuts], np.uint64)
    places: Array = ends[kept] & ~_PLACE_BITS | kept.astype(np.uint64)
    return np.searchsorted(np.sort(cuts), places, "right")


def _listed(firsts: Array, *columns: Array) -> list[Any]:
    order = np.argsort(firsts)
    return list(zip(*(column[order].tolist() for column in columns), strict=True))


def summed(window: Window) -> Sums:
    words = np.frombuffer(window.data, "<u4").reshape(-1, _WORDS)
    seconds, octets = words.view("<f8")[:, 0].copy(), words[:, rows.PACKET.start // 4].astype(np.int64)
    times = np.rint((seconds * 1e6).clip(0, sums.LATEST_MICROSECONDS)).astype(np.int64)
    tap, outer, end, source, detail, flow, tos = _hashes(window.data)
    hop, packet = end + source, detail + flow
    on_hop = outer + hop + packet

    kept = _without_copies(tap + on_hop, times, words[:, rows.TAP.stop // 4] >> 16)
    if len(at_other_taps := _echoes(kept, on_hop, tap, times)[0]):
        kept = kept[~np.isin(kept, at_other_taps, kind="table")]
    echoes, leading, preceding = _echoes(kept, packet, hop, times)
    leaders, befores = np.full((2, len(words)), sums.NO_ROW)
    leaders[echoes], befores[echoes] = leading, preceding
    lane_key = hop.copy()
    lane_key[echoes] = _mixed(hop[echoes], hop[leading], hop[preceding])

    kept = kept[slice(*np.searchsorted(kept, (window.body.start, window.body.stop)))]
    if not len(kept):
        return Sums([], [], [])
    lane_key = lane_key[kept]
    if window.cuts:
        lane_key += _stretches(window, end, kept).astype(np.uint64) * _FACTORS[-1]
    order, is_new = _sorted(lane_key)
    starts, sizes = _spans(is_new)
    kept = kept[order]  # by lane from here on
    firsts = kept[starts]
    lanes = _listed(firsts, firsts, leaders[firsts], befores[firsts])
    lane, octets, slots = (
        np.repeat(np.argsort(np.argsort(firsts)), sizes),
        octets[kept],
        times[kept] // sums.BIN_MICROSECONDS,
    )

    is_new[1:] |= slots[1:] != slots[:-1]  # where times go back, a bin is listed more than once
    starts, sizes = _spans(is_new)
    bins = _listed(starts, lane[starts], slots[starts], sizes, np.add.reduceat(octets, starts))

    order, is_new = _sorted(_mixed((flow + tos)[kept], lane))
    starts, sizes = _spans(is_new)
    firsts, latest = order[starts], np.maximum.reduceat(seconds[kept[order]], starts)
    flows = _listed(kept[firsts], lane[firsts], kept[firsts], sizes, np.add.reduceat(octets[order], starts), latest)
    return Sums(lanes, bins, flows)
