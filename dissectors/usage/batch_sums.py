"""What `sums` does, with NumPy. Rows are compared by 48 bits of a hash."""

import random
from itertools import compress, pairwise
from typing import Any, Final, NamedTuple

import numpy as np

from dissectors.capture.user_plane import rows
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
_HASHED: Final = np.argwhere(_IS_IN_PART).tolist()  # the part and the number of each word from the tap on
_SLOT_BITS: Final = 17
_COPY_MICROSECONDS: Final = np.array([gap for _, gap in sorted(sums.COPY_MICROSECONDS.items())])


def _varying(words: Array) -> Array:
    """For each column, whether it holds more than one value."""
    differs = (words[1:] != words[:-1]).view(np.uint64)  # eight columns at a time
    return np.asarray(np.bitwise_or.reduce(differs.T.copy(), axis=1)).view(bool)


def _hash(words: Array, out: Array) -> None:
    """For each part between two `_EDGES`, a hash of it in each row. Those of several parts are added.

    It is the sum of the words, each times its factor. Most are the same in all rows, such as the rest of an IPv4 address.
    """
    varies = _varying(words)
    out[:] = (_IS_IN_PART @ (words[0] * ~varies * _FACTORS[:_WORDS]))[:, None]
    for part, word in compress(_HASHED, varies[rows.TAP.start // 4 :].tolist()):
        out[part] += words[:, word].astype(np.uint64) * _FACTORS[word]


class _Columns(NamedTuple):
    seconds: Array
    octets: Array
    distinct: Array
    hashes: Array


def _columns(data: bytes | memoryview) -> _Columns:
    """All is taken from a few rows at a time, while those are in the processor's cache."""
    words = np.frombuffer(data, "<u4").reshape(-1, _WORDS)
    size = len(words)
    found = _Columns(
        np.empty(size), np.empty(size, np.int64), np.empty(size, np.int64), np.empty((len(_EDGES) - 1, size), np.uint64)
    )
    for start in range(0, size, _CACHED_ROWS):
        some = slice(start, start + _CACHED_ROWS)
        _hash(words[some], found.hashes[:, some])
        found.seconds[some], found.octets[some] = words[some].view("<f8")[:, 0], words[some, rows.PACKET.start // 4]
        found.distinct[some] = words[some].view("<u2")[:, rows.TAP.stop // 2 + 1]
    return found


def _mixed(key: Array, *numbers: Array) -> Array:
    for factor, each in zip(_FACTORS[_WORDS:], numbers, strict=False):
        key = key + each.astype(np.uint64, copy=False) * factor
    return key


def _sorted(keys: Array) -> tuple[Array, Array]:
    """The order that brings equal keys together and keeps their own order, and in it whether each key is a new one."""
    is_new = np.ones(len(keys), bool)
    np.not_equal(keys[1:], keys[:-1], out=is_new[1:])
    is_in_bursts = 16 * np.count_nonzero(is_new) < len(keys)
    if is_in_bursts and len(set(bursts := keys[is_new].tolist())) == len(bursts):
        return np.arange(len(keys)), is_new
    both = keys & ~_PLACE_BITS | np.arange(len(keys), dtype=np.uint64)
    both.sort(kind="stable" if is_in_bursts else "quicksort")  # the first is fast on what is partly in order
    is_new[1:] = both[1:] ^ both[:-1] > _PLACE_BITS
    return (both & _PLACE_BITS).view(np.int64), is_new


def _may_repeat(keys: Array) -> Array:
    """The places of all keys that have an equal, and of few others. As a rule that leaves little to be sorted."""
    places = np.arange(len(keys))
    for shift in range(64 - _SLOT_BITS, 0, -_SLOT_BITS):
        slots = (keys >> np.uint64(shift)).view(np.int64) & 2**_SLOT_BITS - 1
        is_shared = np.bincount(slots).take(slots) > 1
        if 8 * np.count_nonzero(is_shared) >= 7 * len(keys):
            break
        places, keys = places[is_shared], keys[is_shared]
    return places


def _spans(is_new: Array) -> tuple[Array, Array]:
    """Where each group starts, and its size."""
    edges = np.append(is_new.nonzero()[0], len(is_new))
    return edges[:-1], edges[1:] - edges[:-1]


def _gaps(times: Array) -> Array:
    gaps = np.zeros_like(times)
    np.abs(times[1:] - times[:-1], out=gaps[1:])
    return gaps


def _copies(among: Array, keys: Array, times: Array, distinct: Array) -> Array:
    """Step 1."""
    order, is_new = _sorted(keys[among])
    order, copies = among[order], among[:0]
    gaps = _gaps(times[order])
    for allowed in (np.full_like(_COPY_MICROSECONDS, sums.AT_ONCE), _COPY_MICROSECONDS):
        is_first = is_new | (gaps > allowed.take(distinct[order]))
        if is_first.all():
            continue
        _, sizes = _spans(is_first)
        stays = is_first | np.repeat(sizes > sums.MOST_COPIES, sizes)
        if not stays.all():
            copies = np.append(copies, order[~stays])
            order, is_new = order[stays], is_new[stays]
            gaps = _gaps(times[order])
    return copies


def _without(places: Array, others: Array) -> Array:
    return places[~np.isin(places, others, kind="table")] if len(others) else places


def _echoes(kept: Array, keys: Array, places: Array, times: Array) -> tuple[Array, Array, Array]:
    """Steps 2 and 3: the rows that are echoes, and for each a row of the place that leads and the row before it."""
    none = kept[:0], kept[:0], kept[:0]
    if not len(kept) or (places == places[0]).all():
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
    """For each row, a number that changes with each interval of its tunnel end."""
    words = np.frombuffer(b"".join(end for _, end in window.boundaries), "<u4").reshape(len(window.boundaries), -1)
    boundaries = (
        words @ _FACTORS[rows.TUNNEL_END.start // 4 : rows.TUNNEL_END.stop // 4] & ~_PLACE_BITS
    )  # as `_hash` does
    boundaries |= np.array([at for at, _ in window.boundaries], np.uint64)
    places: Array = ends[kept] & ~_PLACE_BITS | kept.astype(np.uint64)
    return np.searchsorted(np.sort(boundaries), places, "right")


def _listed(firsts: Array, *columns: Array) -> list[Any]:
    order = np.argsort(firsts)
    return list(zip(*(column[order].tolist() for column in columns), strict=True))


def summed(window: Window) -> Sums:
    seconds, octets, distinct, (tap, outer, end, source, detail, flow, tos) = _columns(window.data)
    times = np.rint((seconds * 1e6).clip(0, sums.LATEST_MICROSECONDS)).astype(np.int64)
    hop, packet = end + source, detail + flow
    on_hop = outer + hop + packet

    alike = _may_repeat(packet)  # the three steps concern no other rows
    copies = _copies(alike, tap + on_hop, times, distinct)
    copies = np.append(copies, _echoes(_without(alike, copies), on_hop, tap, times)[0])
    echoes, leading, preceding = _echoes(_without(alike, copies), packet, hop, times)
    leaders, befores = np.full((2, len(times)), sums.NO_ROW)
    leaders[echoes], befores[echoes] = leading, preceding
    lane_key = hop.copy()
    lane_key[echoes] = _mixed(hop[echoes], hop[leading], hop[preceding])

    kept = _without(np.arange(window.body.start, window.body.stop), copies)
    if not len(kept):
        return Sums([], [], [])
    lane_key = lane_key[kept]
    if window.boundaries:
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
    lasts, totals = order[starts + sizes - 1], np.add.reduceat(octets[order], starts)
    flows = _listed(kept[firsts], lane[firsts], kept[firsts], kept[lasts], sizes, totals, latest)
    return Sums(lanes, bins, flows)
