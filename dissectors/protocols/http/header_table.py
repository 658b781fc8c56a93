"""HPACK (RFC 7541), for a reader that may have missed the start of the connection.

An index counts back from the newest entry. So the entries that were added since the last gap are known exactly,
and all behind them are unknown. `hpack.Decoder` would refuse such a block, and would decode strings that nobody needs.
"""

from collections import deque
from functools import cache, lru_cache
from typing import Final

from dissectors.model import limits
from dissectors.protocols.http.messages import KEPT_FIELDS
from scapy_layers.findings import MalformedError

Field = tuple[str | None, str | None]  # the name, and the value if the field is one of those that are kept

_UNKNOWN: Final[Field] = None, None
_LONGEST_NAME: Final = 64  # no kept name is longer, in any coding
_CACHED_OCTETS: Final = 256


@cache
def _static_table() -> tuple[Field, ...]:
    from hpack.table import HeaderTable

    entries = ((name.decode(), value.decode()) for name, value in HeaderTable.STATIC_TABLE)
    return tuple((name, value if name in KEPT_FIELDS else None) for name, value in entries)


def _decoded(octets: bytes) -> str:
    from hpack import HPACKError
    from hpack.huffman_table import decode_huffman

    try:
        return decode_huffman(octets).decode("latin-1")
    except HPACKError:
        raise MalformedError("a header has a bad Huffman code") from None


_decoded_before: Final = lru_cache(maxsize=4096)(_decoded)


def _text(octets: bytes, is_huffman: bool) -> str:
    if not is_huffman:
        return octets.decode("latin-1")
    return _decoded_before(octets) if len(octets) <= _CACHED_OCTETS else _decoded(octets)


def _integer(block: bytes, at: int, mask: int) -> tuple[int, int]:
    """5.1: the number, and where it ends."""
    number = block[at] & mask
    if number < mask:
        return number, at + 1
    for count in range(5):
        octet = block[at + 1 + count]
        number += (octet & 0x7F) << 7 * count
        if octet < 0x80:
            return number, at + 2 + count
    raise MalformedError("a header has a number that is too long")


def _string(block: bytes, at: int) -> tuple[bytes, bool, int]:
    """5.2: the octets, whether they are in Huffman code, and where they end."""
    size, start = _integer(block, at, 0x7F)
    if start + size > len(block):
        raise IndexError
    return block[start : start + size], block[at] >= 0x80, start + size


def _size(field: Field) -> int:
    return len(field[0] or "") + len(field[1] or "")


class HeaderTable:
    """It need not follow the sender's evictions, as no index names an entry that the sender has dropped."""

    def __init__(self) -> None:
        self._entries: deque[Field] = deque()
        self._octets = 0

    def forget(self) -> None:
        """A block may have been missed, which would have shifted every index."""
        self._entries.clear()
        self._octets = 0

    def read(self, block: bytes) -> list[Field]:
        try:
            return self._fields(block)
        except (IndexError, MalformedError) as error:
            self.forget()
            raise MalformedError("a header is cut short" if isinstance(error, IndexError) else str(error)) from None

    def _fields(self, block: bytes) -> list[Field]:
        fields, at = [], 0
        while at < len(block):
            first = block[at]
            if first >= 0x80:  # 6.1
                index, at = _integer(block, at, 0x7F)
                fields.append(self._entry(index))
            elif first & 0xE0 == 0x20:  # 6.3, a new size for the table
                _, at = _integer(block, at, 0x1F)
            else:  # 6.2
                is_added = first >= 0x40
                index, at = _integer(block, at, 0x3F if is_added else 0x0F)
                if index:
                    name = self._entry(index)[0]
                else:
                    octets, is_huffman, at = _string(block, at)
                    name = _text(octets, is_huffman).lower() if len(octets) <= _LONGEST_NAME else ""
                octets, is_huffman, at = _string(block, at)
                fields.append((name, _text(octets, is_huffman) if name in KEPT_FIELDS else None))
                if is_added:
                    self._add(fields[-1])
        return fields

    def _entry(self, index: int) -> Field:
        static = _static_table()
        if not index:
            raise MalformedError("a header has the index 0")
        if index <= len(static):
            return static[index - 1]
        index -= len(static) + 1
        return self._entries[index] if index < len(self._entries) else _UNKNOWN

    def _add(self, field: Field) -> None:
        self._entries.appendleft(field)
        self._octets += _size(field)
        while len(self._entries) > limits.HEADER_TABLE_ENTRIES or self._octets > limits.HEADER_TABLE_OCTETS:
            self._octets -= _size(self._entries.pop())
