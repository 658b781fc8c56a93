"""Styled lines and paragraphs. On a terminal rich draws them; anywhere else they are plain."""

import re
import shutil
import textwrap
from collections.abc import Iterable, Sequence
from typing import Final, TextIO

Span = tuple[str, str]  # text, and a rich style
Line = list[Span]

PLAIN_WIDTH: Final = 100
TABLE_WIDTH: Final = 80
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


def abridged(texts: Sequence[str], most: int) -> str:
    """Such as 'a, b and 3 more'."""
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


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
