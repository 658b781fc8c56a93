"""Styled lines and aligned columns. On a terminal rich draws them; anywhere else they are plain."""

import re
import shutil
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import Final, TextIO

Span = tuple[str, str]  # text, and a rich style
Line = list[Span]

PLAIN_WIDTH: Final = 100
TABLE_WIDTH: Final = 80
_NARROWEST_COLUMN: Final = 13
_GAP: Final = "  "
_UNBREAKABLE: Final = re.compile(
    r"(?<=\d) (?:[kMGTP]?bps|[kMGTP]?B\b|m?s\b|UTC)| \(#|TS [\d.]+ (?=\d)|GTPv2 (?=S\d)"
    r"|(?:frame|bearer|peak|precedence|\(id|[A-Z=<]|(?<!-)>) (?=\d)"
)
_UNPRINTABLE: Final = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Text from a capture, with anything that could steer a terminal spelled out."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def width_of(out: TextIO, plain: int = PLAIN_WIDTH) -> int:
    return max(60, shutil.get_terminal_size().columns) if out.isatty() else plain


def paragraph(text: str, width: int, style: str = "", indent: str = "", hanging: int = 0) -> list[Line]:
    glued = _UNBREAKABLE.sub(lambda match: match[0].replace(" ", "\0"), printable(text))
    lines = textwrap.wrap(
        glued,
        width,
        initial_indent=indent,
        subsequent_indent=indent + " " * hanging,
        break_on_hyphens=False,
        break_long_words=False,
    )
    return [[(line.replace("\0", " "), style)] for line in lines]


def headed(head: Line, text: str, width: int, style: str = "") -> list[Line]:
    """A paragraph that begins behind `head`, and goes on below its own first word."""
    size = sum(len(part) for part, _ in head)
    first, *rest = paragraph(text, width, style, " " * size) or [[("", "")]]
    return [[*head, (first[0][0][size:], style)], *rest]


def _fold(text: str, width: int) -> list[str]:
    """A cell on as many lines as it needs. A list of rates breaks between its items, and never inside one."""
    if len(text) <= width:
        return [text]
    if text.endswith("bps"):
        return text.split(", ")
    lines = textwrap.wrap(text if " " in text else text.replace(".", ". "), width, break_on_hyphens=False)
    return lines if " " in text else [line.replace(". ", ".") for line in lines]


def columns(rows: Sequence[Sequence[Span]], width: int, right: Iterable[int] = ()) -> Iterator[list[Line]]:
    """The lines of each row. The widest columns fold until the table fits."""
    cells = [[(printable(text), style) for text, style in row] for row in rows]
    texts = [{text for text, _ in column} for column in zip(*cells, strict=True)]
    widths = [max(map(len, column)) for column in texts]
    allowed = list(widths)
    while sum(widths) + len(_GAP) * (len(widths) - 1) > width and max(allowed) > _NARROWEST_COLUMN:
        widest = allowed.index(max(allowed))
        allowed[widest] -= 1
        widths[widest] = max(len(part) for text in texts[widest] for part in _fold(text, allowed[widest]))
    aligns = [str.rjust if index in right else str.ljust for index in range(len(widths))]
    for row in cells:
        folded = [_fold(text, most) for (text, _), most in zip(row, widths, strict=True)]
        yield [
            [
                (align(part, most) + _GAP, style)
                for part, most, align, (_, style) in zip(parts, widths, aligns, row, strict=True)
            ]
            for parts in zip_longest(*folded, fillvalue="")
        ]


def write_lines(lines: Iterable[Line], out: TextIO) -> None:
    if not out.isatty():
        out.writelines("".join([text for text, _ in line]).rstrip() + "\n" for line in lines)
        return
    from rich.console import Console
    from rich.text import Text

    console = Console(file=out, highlight=False, soft_wrap=True)
    for line in lines:
        text = Text.assemble(*line)
        text.rstrip()
        console.print(text)
