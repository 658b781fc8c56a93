"""Makes the rows of all the usual GTP-U packets in a buffer at once, with NumPy.

It must give the very octets that `gtpu` gives. Whatever it is unsure of, it leaves to the reader and the peeler.
"""

from collections.abc import Collection, Sequence
from typing import Any, Final, NamedTuple

import numpy as np

from dissectors.capture import gtpu, links, rows
from dissectors.capture.bounds import Array, pcap_bounds, pcapng_bounds
from dissectors.capture.rows import Link, Runs

_FEWEST_FRAMES: Final = 64  # that are worth a batch
_HEAD_OCTETS: Final = 160  # fetched of each frame, however short it is; so the last frames of a buffer are left out
_INNER_OCTETS: Final = 60  # that are looked at
_EXTENSION_HEADERS: Final = 3
_VLAN_TAGS: Final = 2
_UDP: Final = 17
# By link type: where the EtherType is, and where the header ends.
_LINKS: Final = {1: (12, 14), 113: (14, 16), 276: (0, 20), 101: (0, 0), 228: (0, 0), 229: (0, 0)}
_SPARE_OCTETS: Final = 2**23
_FINEST_TICKS: Final = 10**9
_FIRST_OCTETS: Final = (255 * np.tri(65, 64, -1)).astype(np.uint8).view("<u4")  # row n keeps the first n octets

# The columns of the rows, seen as 32-bit words: see `rows.ROW`.
_FILE, _LINK, _TTL, _OUTER_ID = 4, 5, 9, 10
_TEID, _DESTINATION, _ADDRESS_SIZE, _SOURCE, _QFI = 11, 12, 16, 17, 21
_OCTETS, _INNER_ID, _BEHIND = 22, 23, 24
_KIND, _LABEL, _INNER_SOURCE, _INNER_DESTINATION, _LEAD, _TOS = 28, 29, 30, 34, 38, 39


def _table(numbers: Collection[int], size: int = 256) -> Array:
    table = np.zeros(size, bool)
    table[[number for number in numbers if number < size]] = True
    return table


_HAS_LEAD: Final = _table(gtpu.WITH_LEAD)
_IS_EXTENSION: Final = _table(gtpu.IPV6_EXTENSIONS)


class _Frames(NamedTuple):
    """Arrays with a value for each frame; of the last three, only one value where all have the same."""

    start: Array
    end: Array
    time: Array
    type_at: Array
    link_octets: Array
    tap_octets: Array


def _fetch(data: Any, at: Array, size: int) -> Array:
    """For each place, `size` octets."""
    every = np.ndarray((memoryview(data).nbytes - size + 1,), f"V{size}", data, strides=(1,))
    return every[at].view(np.uint8).reshape(-1, size)


def _fetchable(data: bytes, bounds: Array) -> Array:
    return bounds[: bounds.searchsorted(len(data) - _HEAD_OCTETS, "right")]


def _take(heads: Array, at: Array, size: int) -> Array:
    """`size` octets of each head, from its own place. As a rule that is the same for all, and nothing is copied."""
    first = int(at[0])
    if first + size <= _HEAD_OCTETS and not np.count_nonzero(at != first):
        return heads[:, first : first + size]
    return _fetch(heads, np.arange(0, heads.size, _HEAD_OCTETS) + np.minimum(at, _HEAD_OCTETS - size), size)


def _columns(first: int, count: int = 4) -> slice:
    return slice(first, first + count)


def _put(out: Array, first: int, octets: Array) -> None:
    """Four columns as one, which is much faster."""
    out[:, _columns(first)].view("V16")[:] = octets.view("V16")


def _links(heads: Array, frames: _Frames, out: Array) -> tuple[Array, Array]:
    """The EtherType, and where its payload starts."""
    _put(out, _LINK, heads[:, :16])
    for word in range(frames.tap_octets.min() // 4, 4):
        out[:, _LINK + word] &= _FIRST_OCTETS[frames.tap_octets, word]
    ether_type = _take(heads, frames.type_at, 2).view(">u2")[:, 0].astype(np.uint16)
    if not frames.link_octets.all():
        version = ether_type >> 12
        by_version = np.where(version == 4, links.IPV4, np.where(version == 6, links.IPV6, links.OTHER))
        ether_type = np.where(frames.link_octets, ether_type, by_version)
    at = np.full(len(heads), frames.link_octets, np.int32)
    for _ in range(_VLAN_TAGS):
        if (is_tagged := (ether_type == 0x8100) | (ether_type == 0x88A8)).any():
            ether_type = np.where(is_tagged, _take(heads, at + 2, 2).view(">u2")[:, 0], ether_type)
            at += 4 * is_tagged
    return ether_type, at


def _outer(heads: Array, ether_type: Array, at: Array, out: Array) -> tuple[Array, Array, Array]:
    """Which frames are whole UDP datagrams, where those start, and their sizes."""
    header = _take(heads, at, 40)
    halves, words = header.view(">u2"), header.view("<u4")
    is_udp = (ether_type == links.IPV4) & (header[:, 0] == 0x45) & (header[:, 9] == _UDP) & (halves[:, 3] & 0x3FFF == 0)
    size, start = halves[:, 1].astype(np.int32) - 20, at + 20
    out[:, _TTL], out[:, _OUTER_ID] = header[:, 8], halves[:, 2]
    out[:, _DESTINATION], out[:, _ADDRESS_SIZE], out[:, _SOURCE] = words[:, 4], 4, words[:, 3]
    if len(six := np.flatnonzero(ether_type == links.IPV6)):
        header = header[six]
        words = header.view("<u4")
        is_udp[six], size[six], start[six] = header[:, 6] == _UDP, header.view(">u2")[:, 2], at[six] + 40
        out[six, _TTL], out[six, _OUTER_ID], out[six, _ADDRESS_SIZE] = header[:, 7], 0, 16
        out[six, _columns(_DESTINATION)], out[six, _columns(_SOURCE)] = words[:, 6:10], words[:, 2:6]
    return is_udp, start, size


def _tunnel(heads: Array, at: Array, size: Array, end: Array, is_routed: Array, out: Array) -> tuple[Array, Array]:
    """Which datagrams are G-PDUs, and where the user's packets start."""
    header = _take(heads, at, 20)
    halves, flags = header.view(">u2"), header[:, 8].copy()
    fits = (halves[:, 1] == gtpu.PORT) & (halves[:, 2] == size) & ~is_routed.take(halves[:, 0])
    fits &= (flags >> 4 == gtpu.VERSION_1) & (header[:, 9] == gtpu.G_PDU)
    out[:, _TEID], out[:, _QFI] = header.view("<u4")[:, 3], rows.NO_QFI
    start = at + 16 + np.uint8(4) * (flags & 7 != 0)
    following = header[:, 19] * (fits & (flags & 4 != 0))
    for _ in range(_EXTENSION_HEADERS):
        if not following.any():
            break
        extension = _take(heads, start, 4)
        out[:, _QFI] = np.where(following == gtpu.PDU_SESSION_CONTAINER, extension[:, 2] & 0x3F, out[:, _QFI])
        length = 4 * extension[:, 0].astype(np.int32) * (following != 0)
        fits &= (length > 0) | (following == 0)
        start = start + length
        following = _take(heads, start - 1, 1)[:, 0] * (length > 0)
    return fits & (following == 0) & (start <= np.minimum(end, _HEAD_OCTETS - _INNER_OCTETS)) & (
        start < at + size
    ), start


def _inner(heads: Array, at: Array, carried: Array, captured: Array, out: Array) -> Array:
    """Which of the user's packets are IP with one whole header."""
    header = _take(heads, at, 40)
    halves, words = header.view(">u2"), header.view("<u4")
    fits = (header[:, 0] == 0x45) & (captured >= 20)
    size, protocol, octets = np.full(len(at), 20, np.int32), header[:, 9].copy(), halves[:, 1].astype(np.int32)
    is_hidden, is_numbered, version = halves[:, 3] & 0x1FFF != 0, halves[:, 2] > 1, np.full(len(at), 4, np.uint32)
    out[:, _INNER_ID], out[:, _TOS] = words[:, 1], header[:, 1]
    out[:, _INNER_SOURCE], out[:, _INNER_DESTINATION] = words[:, 3], words[:, 4]
    if len(six := np.flatnonzero(header[:, 0] >> 4 == 6)):
        length = halves[six, 2].astype(np.int32)
        size[six], protocol[six], octets[six], version[six] = 40, header[six, 6], length + 40 * (length > 0), 6
        fits[six] = (captured[six] >= 40) & ~_IS_EXTENSION[protocol[six]]
        is_hidden[six] = is_numbered[six] = False
        out[six, _INNER_ID], out[six, _TOS] = 0, halves[six, 0] >> 4 & 255
        out[six, _LABEL] = words[six, 0] & 0xFFFF0F00
        out[six, _columns(_INNER_SOURCE, 8)] = words[six, 2:10]
    octets = np.where((octets > 0) & (octets < carried), octets, carried)
    behind, known = _take(heads, at + size, 20).view("<u4"), np.minimum(captured, octets) - size
    if len(short := np.flatnonzero(known < 20)):
        behind = behind.copy()
        behind[short] &= _FIRST_OCTETS[known[short].clip(0), :5]
    has_lead = _HAS_LEAD.take(protocol)
    is_hidden |= has_lead & (known < 4)
    has_lead &= ~is_hidden
    _put(out, _BEHIND, behind[:, 1:])
    out[:, _OCTETS], out[:, _LEAD] = octets, behind[:, 0] * has_lead
    if len(leadless := np.flatnonzero(~has_lead)):
        out[leadless, _columns(_BEHIND)] = behind[leadless, :4]
    form = np.uint32(rows.LEAD_KNOWN) * has_lead + np.uint32(rows.LEAD_HIDDEN) * is_hidden
    out[:, _KIND] = version | protocol.astype(np.uint32) << 8 | form << 16
    is_blurred = captured < np.minimum(size + gtpu.TELLING_OCTETS, octets)
    identification = out[:, _OUTER_ID].copy()
    distinct = np.where(
        is_numbered | (identification > 1), rows.NUMBERED, np.where(is_blurred, rows.BLURRED, rows.UNNUMBERED)
    )
    out[:, _OUTER_ID] = identification | distinct << 16
    result: Array = fits & (protocol != gtpu.AUTHENTICATION_HEADER)
    return result


def _seconds(ticks: Array, in_a_second: Any) -> Array:
    """As Python divides: a float holds no more than 53 bits of the ticks."""
    if ticks.max() < 2**53:
        return np.asarray(ticks / in_a_second)
    whole, rest = np.divmod(ticks.view(np.uint64), np.asarray(in_a_second, np.uint64))
    return np.asarray(np.where(ticks < 2**53, ticks / in_a_second, whole + rest / in_a_second))


class Batches:
    """Each scan takes a buffer, where a record starts in it, and the file and number of the frame before that.

    It gives the runs of user-plane packets in the rest of the buffer.
    """

    def __init__(self, routed_ports: Collection[int]) -> None:
        self._is_routed = _table(routed_ports, 2**16)
        # Once glibc has freed a block this large, it stops handing each batch's memory back and faulting it in again.
        bytes(_SPARE_OCTETS)

    def pcap(self, data: bytes, at: int, place: tuple[int, int], order: str, header: int, link: Link) -> Runs:
        if link.link_type not in _LINKS:
            return {}
        bounds = _fetchable(data, pcap_bounds(data, at, order, header))
        if len(bounds) <= _FEWEST_FRAMES:
            return {}
        fields = _fetch(data, bounds[:-1], 8).view(order + "u4")
        time = _seconds(fields[:, 0].astype(np.int64) * link.ticks + fields[:, 1], link.ticks)
        layout = np.array([(*_LINKS[link.link_type], gtpu.TAP_OCTETS.get(link.link_type, 0))], np.int32).T
        return self._runs(data, bounds, _Frames(bounds[:-1] + header, bounds[1:], time, *layout), True, place)

    def pcapng(
        self, data: bytes, at: int, place: tuple[int, int], order: str, known: Sequence[Link]
    ) -> tuple[int, Runs]:
        """It stops at a block of any other kind, so it gives too from where to scan again."""
        bounds = pcapng_bounds(data, at, order)
        at, bounds = int(bounds[-1]), _fetchable(data, bounds)
        if len(bounds) <= _FEWEST_FRAMES or not known:
            return at + 1, {}
        _, size, index, high, low, captured = _fetch(data, bounds[:-1], 24).view(order + "u4").T.astype(np.int64, "C")
        fits = (_fetch(data, bounds[1:] - 4, 4).view(order + "u4")[:, 0] == size) & (size & 3 == 0)
        fits &= (captured + 32 <= size) & (index < len(known))
        table = np.array([self._described(link) for link in known]).T
        is_usual, ticks, offset, *layout = table if len(known) == 1 else table.take(index, 1, mode="clip")
        time = _seconds((high << 32 | low).view(np.uint64), ticks) + offset
        start = bounds[:-1] + 28
        frames = _Frames(start, start + captured * fits, time, *layout)
        return at + 1, self._runs(data, bounds, frames, fits & (is_usual != 0), place)

    @staticmethod
    def _described(link: Link) -> tuple[int, ...]:
        if link.link_type not in _LINKS or link.ticks > _FINEST_TICKS:
            return 0, 1, 0, 0, 0, 0
        return 1, link.ticks, link.offset, *_LINKS[link.link_type], gtpu.TAP_OCTETS.get(link.link_type, 0)

    def _runs(self, data: bytes, bounds: Array, frames: _Frames, fits: Any, place: tuple[int, int]) -> Runs:
        count, (file, number) = len(frames.start), place
        out = np.zeros((count, rows.ROW.size // 4), "<u4")
        heads, end = _fetch(data, frames.start, _HEAD_OCTETS), (frames.end - frames.start).astype(np.int32)
        is_udp, at, size = _outer(heads, *_links(heads, frames, out), out)
        is_pdu, start = _tunnel(heads, at, size, end, self._is_routed, out)
        fits = fits & is_udp & is_pdu
        carried = at + size - start
        fits &= _inner(heads, start, carried, np.minimum(end - start, carried), out)
        if not fits.any():
            return {}
        out.view("<f8")[:, 0], out.view("<u8")[:, 1] = frames.time, np.arange(number + 1, number + 1 + count)
        out[:, _FILE] = file
        fenced = np.concatenate(([False], fits, [False]))
        edges = np.flatnonzero(fenced[1:] != fenced[:-1])
        firsts, ends = edges[::2], edges[1::2]
        begins, stops = bounds[firsts], bounds[ends]
        if 2 * np.count_nonzero(fits) < count:  # a run that waits to be summed keeps all of `out` alive
            out, stretches = out[fits], np.cumsum(ends - firsts)
            firsts, ends = stretches - (ends - firsts), stretches
        view: Any = out.reshape(-1).view(np.uint8).data
        listed = begins, stops, firsts * rows.ROW.size, ends * rows.ROW.size
        return {
            begin: (end, view[first:last])
            for begin, end, first, last in zip(*(each.tolist() for each in listed), strict=True)
        }
