"""Lays out a table in a given width, without ever breaking inside a value.

The last column is a list, which takes as many lines as it needs. Where the table is still too wide, the gaps shrink,
and then the rarest long values overrun their column: the row goes on in the next line.
"""

from bisect import bisect_right
from collections.abc import Collection, Iterator, Sequence
from typing import Final, NamedTuple

from dissectors.output.text import Line, Span

_INDENT: Final = 2


class Row(NamedTuple):
    cells: Sequence[Span]  # printable
    items: Sequence[str]
    style: str = ""  # of the items and the label
    label: str = ""  # stands in the empty columns before the column `label_to`
    label_to: int = 0


def _narrowed(lengths: list[list[int]], floors: list[int], room: int) -> list[int]:
    """The widths that fit `room` with the fewest overruns. `lengths` are sorted."""
    widths = [max([floor, *column[-1:]]) for floor, column in zip(floors, lengths, strict=True)]
    while (excess := sum(widths) - room) > 0:
        costs = [
            ((bisect_right(column, width) - bisect_right(column, less)) / (width - less), less - width, index, less)
            for index, (column, width, floor) in enumerate(zip(lengths, widths, floors, strict=True))
            for less in range(max(floor, width - excess), width)
        ]
        if not costs:
            break
        *_, index, less = min(costs)
        widths[index] = less
    # A column needs no room for the values that overrun it, and that room may spare another column its overruns.
    for index, column in enumerate(lengths):
        widths[index] = max([floors[index], *column[: bisect_right(column, widths[index])][-1:]])
    for index, column in enumerate(lengths):
        widths[index] = max([widths[index], *column[: bisect_right(column, room - sum(widths) + widths[index])][-1:]])
    return widths


class Grid:
    def __init__(self, header: Row, rows: Sequence[Row], width: int, right: Collection[int] = ()) -> None:
        floors = [len(text) for text, _ in header.cells] + [len(header.items[0])]
        lengths = [sorted(len(row.cells[index][0]) for row in rows) for index in range(len(header.cells))]
        room = width - len(header.cells)
        # A row with no cells can give way to the left, on the same line. It does so before any other row overruns.
        for counted in (rows, [row for row in rows if any(text for text, _ in row.cells)]):
            lengths[len(header.cells) :] = [sorted(len(item) for row in counted for item in row.items)]
            widths = _narrowed(lengths, floors, room)
            self.has_overruns = any(column[-1:] > [most] for column, most in zip(lengths, widths, strict=True))
            if not self.has_overruns:
                break
        # Gap 0 is the indent. Spare room widens first the gaps behind columns that their values fill, and last the indent.
        gaps = [0] + [1] * len(header.cells)
        filled = sorted(range(len(header.cells)), key=lambda index: -lengths[index].count(widths[index]))
        wishes, spare = [index + 1 for index in filled] + [0] * _INDENT, max(0, width - sum(widths) - sum(gaps))
        for index in wishes[:spare]:
            gaps[index] += 1
        self._starts = [sum(widths[:index]) + sum(gaps[: index + 1]) for index in range(len(widths))]
        self._widths, self._width, self._right = widths, width, right

    def _placed(self, row: Row) -> Iterator[tuple[int, str, str]]:
        cells = [
            (self._starts[index] + max(0, self._widths[index] - len(text)) * (index in self._right), text, style)
            for index, (text, style) in enumerate(row.cells)
            if text
        ]
        room, packed = self._width - self._starts[-1], list(row.items[:1])
        for item in row.items[1:]:
            packed[-1:] = [f"{packed[-1]}, {item}"] if len(packed[-1]) + len(item) + 2 <= room else [packed[-1], item]
        placed = cells + [(max(0, min(self._starts[-1], self._width - len(text))), text, row.style) for text in packed]
        if row.label:
            first = min(start for start, _, _ in placed) if placed else self._starts[-1]
            end = self._starts[row.label_to] if cells or first == self._starts[-1] else first
            yield max(0, end - len(row.label) - 1), row.label, row.style
        yield from placed

    def lines(self, row: Row) -> Iterator[Line]:
        line: Line = []
        end = 0
        for start, text, style in self._placed(row):
            if line and start <= end:
                yield line
                line, end = [], 0
            line += [(" " * (start - end), ""), (text, style)]
            end = start + len(text)
        yield line
