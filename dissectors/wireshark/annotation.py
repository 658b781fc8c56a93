"""A pcapng copy of a capture, with comments added to its packets."""

import struct
from collections.abc import Iterator, Mapping
from typing import Final

from dissectors.capture.files import pcap, pcapng, writer
from dissectors.capture.window import Window
from dissectors.output.text import printable
from dissectors.wireshark.notes import Note

_PREFIX: Final = "qoshark: "


def _options(note: Note | None, present: list[tuple[int, bytes]], order: str = "<") -> bytes:
    texts = [statement.text() for statement in note.statements] if note else []
    texts += [f"{found.severity} {found.code}: {found.text}" for found in note.findings] if note else []
    added = dict.fromkeys((writer.COMMENT, printable(_PREFIX + text).encode()) for text in texts)
    return writer.options([*present, *(option for option in added if option not in present)], order)


def _from_pcap(window: Window, notes: Mapping[int, Note]) -> Iterator[bytes]:
    ticks, snap_length, link_type = pcap.pcap_header(window)
    yield writer.section() + writer.interface(link_type, snap_length, decimals=len(str(ticks)) - 1)
    for number, time, length, data in pcap.pcap_records(window):
        yield writer.packet(0, time, data, length, _options(notes.get(number), []))


def _from_pcapng(window: Window, notes: Mapping[int, Note]) -> Iterator[bytes]:
    for number, order, kind, rest in pcapng.pcapng_blocks(window):
        body = rest[:-4]
        if kind == pcapng.SECTION:
            body = body[:8] + b"\xff" * 8 + body[16:]  # its length is no longer known
        elif kind in (pcapng.ENHANCED_PACKET, pcapng.OLD_PACKET) and number in notes and len(body) >= 20:
            (captured,) = struct.unpack_from(order + "I", body, 12)
            end = 20 + captured + -captured % 4  # of the padded packet, where the options begin
            if end <= len(body):
                body = body[:end] + _options(notes[number], list(pcapng.pcapng_options(order, rest, end)), order)
        elif kind == pcapng.SIMPLE_PACKET and number in notes and len(body) >= 4:  # it has no room for options
            (length,) = struct.unpack_from(order + "I", body)
            yield writer.packet(0, 0, body[4:][:length], length, _options(notes[number], [], order), order)
            continue
        yield writer.block(kind, body, order)


def annotated(window: Window, notes: Mapping[int, Note]) -> Iterator[bytes]:
    """The blocks of the copy. Raises CutError where the capture is cut."""
    return (_from_pcapng if window.data.startswith(pcapng.PCAPNG_MAGIC) else _from_pcap)(window, notes)
