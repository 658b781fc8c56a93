"""Makes the rows of all the usual GTP-U packets in a buffer at once, with NumPy.

An array of places has a single value as long as that holds for all frames, which spares most of the arithmetic.
It must give the very octets that `gtpu` gives. Whatever it is unsure of, it leaves to the reader and the peeler.
"""

from collections.abc import Collection, Sequence
from typing import Any, Final, NamedTuple

import numpy as np

from dissectors.capture import link_layers
from dissectors.capture.user_plane import gtpu, rows
from dissectors.capture.user_plane.bounds import Array, pcap_bounds, pcapng_bounds
from dissectors.capture.user_plane.rows import Link, Runs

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
_FILE, _LINK, _TTL = 4, 5, 9
_TEID, _DESTINATION, _ADDRESS_SIZE, _SOURCE, _QFI = 11, 12, 16, 17, 21
_OCTETS, _INNER_ID, _BEHIND = 22, 23, 24
_KIND, _LABEL, _INNER_SOURCE, _INNER_DESTINATION, _LEAD, _TOS = 28, 29, 30, 34, 38, 39
_OUTER_ID, _DISTINCT = 20, 21  # seen as 16-bit words


def _table(numbers: Collection[int], size: int = 256) -> Array:
    table = np.zeros(size, bool)
    table[[number for number in numbers if number < size]] = True
    return table


_HAS_LEAD: Final = _table(gtpu.WITH_LEAD)
_IPV4_KINDS: Final = (4 | np.arange(256) << 8 | rows.LEAD_KNOWN * _HAS_LEAD << 16).astype(np.uint32)  # by protocol
_PURPOSES: Final = {
    protocol: (place, np.array([purposes.get(value, rows.OTHER) << 24 for value in range(256)], np.uint32))
    for protocol, (place, purposes) in gtpu.PURPOSES.items()
}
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
    if first + size <= _HEAD_OCTETS and (len(at) == 1 or not np.count_nonzero(at != first)):
        return heads[:, first : first + size]
    return _fetch(heads, np.arange(0, heads.size, _HEAD_OCTETS) + np.minimum(at, _HEAD_OCTETS - size), size)


def _columns(first: int, count: int = 4) -> slice:
    return slice(first, first + count)


def _put(out: Array, first: int, octets: Array) -> None:
    """Several columns as one, which is much faster."""
    size = octets.shape[1] * octets.itemsize
    out[:, _columns(first, size // 4)].view(f"V{size}")[:] = octets.view(f"V{size}")


def _links(heads: Array, frames: _Frames, out: Array) -> tuple[Array, Array]:
    """The EtherType, and where its payload starts."""
    if most := int(frames.tap_octets.max()):
        _put(out, _LINK, heads[:, :most])
    for word in range(frames.tap_octets.min() // 4, most // 4):
        out[:, _LINK + word] &= _FIRST_OCTETS[frames.tap_octets, word]
    ether_type, at = _take(heads, frames.type_at, 2).view(">u2")[:, 0].astype(np.uint16), frames.link_octets
    if not at.all():
        version = ether_type >> 12
        by_version = np.where(
            version == 4, link_layers.IPV4, np.where(version == 6, link_layers.IPV6, link_layers.OTHER)
        )
        ether_type = np.where(at, ether_type, by_version)
    for _ in range(_VLAN_TAGS):
        if not np.count_nonzero(is_tagged := (ether_type == 0x8100) | (ether_type == 0x88A8)):
            break
        ether_type = np.where(is_tagged, _take(heads, at + 2, 2).view(">u2")[:, 0], ether_type)
        at = at + np.uint8(4) * is_tagged
    return ether_type, at


def _outer(heads: Array, ether_type: Array, at: Array, out: Array) -> tuple[Array, Array, Array]:
    """Which frames are whole UDP datagrams, where those start, and their sizes."""
    header = _take(heads, at, 40)
    halves, words = header.view(">u2"), header.view("<u4")
    is_udp = (
        (ether_type == link_layers.IPV4)
        & (header[:, 0] == 0x45)
        & (header[:, 9] == _UDP)
        & (halves[:, 3] & 0x3FFF == 0)
    )
    size, start = np.subtract(halves[:, 1], 20, dtype=np.int32), at + 20
    out[:, _TTL], out.view("<u2")[:, _OUTER_ID] = header[:, 8], halves[:, 2]
    out[:, _DESTINATION], out[:, _SOURCE] = words[:, 4], words[:, 3]
    if len(six := (is_six := ether_type == link_layers.IPV6).nonzero()[0]):
        header, start = header[six], start + np.uint8(20) * is_six
        words = header.view("<u4")
        is_udp[six], size[six] = header[:, 6] == _UDP, header.view(">u2")[:, 2]
        out[six, _TTL], out.view("<u2")[six, _OUTER_ID], out[six, _ADDRESS_SIZE] = header[:, 7], 0, 16
        out[six, _columns(_DESTINATION)], out[six, _columns(_SOURCE)] = words[:, 6:10], words[:, 2:6]
    return is_udp, start, size


def _tunnel(heads: Array, at: Array, size: Array, is_routed: Array, fits: Array, out: Array) -> Array:
    """Where the user's packets start. Leaves in `fits` only the datagrams that are G-PDUs."""
    header = _take(heads, at, 20)
    halves, flags = header.view(">u2"), header[:, 8].copy()
    fits &= (halves[:, 1] == gtpu.PORT) & (halves[:, 2] == size) & ~is_routed.take(halves[:, 0])
    fits &= (flags & 0xF0 == gtpu.VERSION_1 << 4) & (header[:, 9] == gtpu.G_PDU)
    out[:, _TEID] = header.view("<u4")[:, 3]
    if not np.count_nonzero(has_options := fits & (flags & 7 != 0)):
        return at + 16
    start = at + 16 + np.uint8(4) * has_options
    following = header[:, 19] * (fits & (flags & 4 != 0))
    for _ in range(_EXTENSION_HEADERS):
        if not np.count_nonzero(following):
            break
        extension = _take(heads, start, 4)
        out[:, _QFI] = np.where(following == gtpu.PDU_SESSION_CONTAINER, extension[:, 2] & 0x3F, out[:, _QFI])
        length = 4 * extension[:, 0].astype(np.int32) * (following != 0)
        fits &= (length > 0) | (following == 0)
        start = start + length
        following = _take(heads, start - 1, 1)[:, 0] * (length > 0)
    fits &= following == 0
    result: Array = start
    return result


def _inner(heads: Array, at: Array, carried: Array, captured: Array, is_g_pdu: Array, out: Array) -> Array:
    """Which G-PDUs carry IP with one whole header."""
    header = _take(heads, at, 40)
    halves, words, first = header.view(">u2"), header.view("<u4"), header[:, 0].copy()
    fits = is_g_pdu & (first == 0x45) & (captured >= 20)
    size, protocol, octets = np.array([20], np.int32), header[:, 9].copy(), halves[:, 1].astype(np.int32)
    is_hidden, is_numbered = halves[:, 3] & 0x1FFF != 0, halves[:, 2] > 1
    out[:, _INNER_ID], out[:, _TOS] = words[:, 1], header[:, 1]
    out[:, _INNER_SOURCE], out[:, _INNER_DESTINATION] = words[:, 3], words[:, 4]
    if len(six := (is_six := is_g_pdu & (first & 0xF0 == 0x60)).nonzero()[0]):
        size, length = size + np.uint8(20) * is_six, halves[six, 2].astype(np.int32)
        protocol[six], octets[six] = header[six, 6], length + 40 * (length > 0)
        fits[six] = (captured[six] >= 40) & ~_IS_EXTENSION[protocol[six]]
        is_hidden[six] = is_numbered[six] = False
        out[six, _INNER_ID], out[six, _TOS] = 0, halves[six, 0] >> 4 & 255
        out[six, _LABEL] = words[six, 0] & 0xFFFF0F00
        out[six, _columns(_INNER_SOURCE, 8)] = words[six, 2:10]
    out[:, _OCTETS] = octets = np.where((octets > 0) & (octets < carried), octets, carried)
    kind, known = _IPV4_KINDS.take(protocol), np.minimum(captured, octets) - size
    kind[six] += 6 - 4
    behind = _take(heads, at + size, 20)
    _behind(behind.view("<u4"), known, is_hidden, kind, fits, out)
    for number, (place, purposes) in _PURPOSES.items():
        if np.count_nonzero(is_its := protocol == number):
            out[:, _KIND] |= purposes.take(behind[:, place]) * (is_its & (known > place) & ~is_hidden)
    is_numbered |= out.view("<u2")[:, _OUTER_ID] > 1
    is_telling = captured >= np.minimum(size + gtpu.TELLING_OCTETS, octets)
    out.view("<u2")[:, _DISTINCT] = np.maximum(
        np.uint8(rows.NUMBERED) * is_numbered, np.uint8(rows.UNNUMBERED) * is_telling
    )
    result: Array = fits & (protocol != gtpu.AUTHENTICATION_HEADER)
    return result


def _behind(behind: Array, known: Array, is_hidden: Array, kind: Array, fits: Array, out: Array) -> None:
    """Of what follows the user's IP header, `known` octets were captured."""
    has_lead = kind >= rows.LEAD_KNOWN << 16
    _put(out, _BEHIND, behind[:, 1:])
    out[:, _LEAD] = behind[:, 0]
    if len(odd := (fits & ((known < 20) | is_hidden | ~has_lead)).nonzero()[0]):
        behind, has_lead = behind[odd] & _FIRST_OCTETS[known[odd].clip(0, 20), :5], has_lead[odd]
        is_hidden = is_hidden[odd] | (has_lead & (known[odd] < 4))
        has_lead &= ~is_hidden
        out[odd, _LEAD] = behind[:, 0] * has_lead
        out[odd, _columns(_BEHIND)] = np.where(has_lead[:, None], behind[:, 1:], behind[:, :4])
        kind[odd[is_hidden]] = kind[odd[is_hidden]] & 0xFFFF | rows.LEAD_HIDDEN << 16
    out[:, _KIND] = kind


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
        return self._runs(data, bounds, _Frames(bounds[:-1] + header, bounds[1:], time, *layout), None, place)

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
        start, layout = bounds[:-1] + 28, [each.astype(np.int32) for each in layout]
        frames = _Frames(start, start + captured * fits, time, *layout)
        return at + 1, self._runs(data, bounds, frames, fits & (is_usual != 0), place)

    @staticmethod
    def _described(link: Link) -> tuple[int, ...]:
        if link.link_type not in _LINKS or link.ticks > _FINEST_TICKS:
            return 0, 1, 0, 0, 0, 0
        return 1, link.ticks, link.offset, *_LINKS[link.link_type], gtpu.TAP_OCTETS.get(link.link_type, 0)

    def _runs(self, data: bytes, bounds: Array, frames: _Frames, fits: Array | None, place: tuple[int, int]) -> Runs:
        count, (file, number) = len(frames.start), place
        usual = np.zeros(rows.ROW.size // 4, "<u4")
        usual[[_FILE, _ADDRESS_SIZE, _QFI]] = file, 4, rows.NO_QFI
        out = usual[None].repeat(count, 0)
        heads, end = _fetch(data, frames.start, _HEAD_OCTETS), (frames.end - frames.start).astype(np.int32)
        is_udp, at, size = _outer(heads, *_links(heads, frames, out), out)
        fits = is_udp if fits is None else is_udp & fits
        start = _tunnel(heads, at, size, self._is_routed, fits, out)
        carried = size - (start - at)
        fits = _inner(heads, start, carried, np.minimum(end - start, carried), fits, out)
        if start.max() > _HEAD_OCTETS - _INNER_OCTETS:
            fits &= start <= _HEAD_OCTETS - _INNER_OCTETS
        if not fits.any():
            return {}
        out.view("<f8")[:, 0], out.view("<u8")[:, 1] = frames.time, np.arange(number + 1, number + 1 + count)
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
