"""The nodes of `--nodes` as a table."""

from collections.abc import Iterator, Sequence
from typing import Final

from dissectors.model.workload import Workload
from dissectors.output.cells import BELOW, HEADER
from dissectors.output.details import duration_text
from dissectors.output.grid import Grid, Row
from dissectors.output.text import Line, paragraph, printable

NODE_TITLES: Final = ("Node", "Address", "Requests", "Refused", "Unanswered")
_ANSWER_TITLE: Final = "Answers: median, p95"


def count_text(count: int, requests: int) -> str:
    if not count:
        return "-"
    percent = round(100 * count / requests)
    return f"{count:,} ({percent if 0 < percent < 100 or count == requests else '<1' if not percent else '>99'}%)"


def cause_texts(node: Workload) -> list[tuple[str, bool]]:
    """With whether each arose at the node."""
    return [
        (f"{count:,} {'passed on' if each.passed_on else 'refused'}: {each.cause}", not each.passed_on)
        for each, count in node.causes.most_common()
    ]


def _row(node: Workload) -> Row:
    style, spread = "bold red" if node.failures else "", node.answer_seconds
    texts = (node.role, printable(next(iter(node.addresses), "")), f"{node.requests:,}")
    counts = (count_text(node.refused, node.requests), count_text(node.unanswered, node.requests))
    return Row([(text, style) for text in (*texts, *counts)], [", ".join(map(duration_text, spread))] if spread else [])


def node_lines(nodes: Sequence[Workload], width: int) -> Iterator[Line]:
    header, rows = Row([(title, HEADER) for title in NODE_TITLES], [_ANSWER_TITLE], HEADER), list(map(_row, nodes))
    grid = Grid(header, rows, width, right=[2, 3, 4])
    yield from grid.lines(header)
    for node, row in zip(nodes, rows, strict=True):
        yield from grid.lines(row)
        if others := node.addresses[1:]:
            yield from paragraph(f"also {', '.join(others)}", width, "dim", BELOW, 2)
        for text, is_own in cause_texts(node):
            yield from paragraph(text, width, "red" if is_own else "dim", BELOW, 2)
