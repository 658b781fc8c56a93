"""Events as a table that streams: its columns have fixed widths."""

from typing import Final, TextIO

from dissectors.model import words
from dissectors.model.values import Event
from dissectors.output.records import EventWriter
from dissectors.output.text import TABLE_WIDTH, Line, headed, printable, width_of, write_lines

_ROW: Final = "{:>6} {:<12} {:>4} {:<10} "
_INDENT: Final = " " * len(_ROW.format("", "", "", ""))


def event_table_writer(out: TextIO) -> EventWriter:
    width = width_of(out, TABLE_WIDTH)
    last_file: str | None = None

    def write(event: Event, imsi: str | None, subscriber: str | None) -> None:
        nonlocal last_file
        lines: list[Line] = []
        if last_file is None:
            lines.append([(_ROW.format("Frame", "Protocol", "ID", "Role") + "Message and QoS (DL/UL)", "bold")])
        if event.file != last_file:
            lines.append([(printable(event.file), "bold")])
            last_file = event.file
        hop = words.hop_text(event)
        start = _ROW.format(event.frame, hop, words.id_text(event), event.role)
        apn = f", APN {printable(event.apn)}" if event.apn else ""
        lines += headed([(start, "")], event.message + apn + " (repeat)" * event.repeat, width, "dim")
        whose = f"{'':7}{printable(subscriber or '')} ".ljust(len(_INDENT))
        write_lines(lines + headed([(whose, "dim")], words.term(words.qos_text(event.qos), event.protocol), width), out)

    return write
