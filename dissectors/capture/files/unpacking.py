"""Opens a capture file, compressed or not, and names what it is if it is none."""

import importlib
import io
import os
import re
from collections.abc import Callable
from typing import Any, BinaryIO, Final

from dissectors.capture.files.pcap import PCAP_MAGICS
from dissectors.capture.files.pcapng import PCAPNG_MAGIC
from dissectors.capture.frames import CutError
from dissectors.capture.window import Read, Window
from dissectors.model.values import CaptureError

_COMPRESSIONS: Final = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zX": "lzma", b"\x28\xb5\x2f\xfd": "zstd"}
PCAP: Final = "pcap or pcapng"
ZIP: Final = "zip archive"
TAR: Final = "tar archive"
_KINDS: Final = {
    **dict.fromkeys((PCAPNG_MAGIC, *PCAP_MAGICS), PCAP),
    **dict.fromkeys((b"PK\3\4", b"PK\5\6"), ZIP),
    b"snoop\0\0\0": "snoop file",
    **dict.fromkeys((b"GMBU", b"RTSS"), "Network Monitor file"),
    **dict.fromkeys((b"TRSNIFF data", b"XCP\0"), "Sniffer file"),
    b"ObserverPktBuffer": "Viavi Observer file",
    b"\x7fver": "Peek file",
    b"\0\0\2\0\x12\5\0\x10": "Tektronix K12 file",
}
_TAR_MAGIC: Final = slice(257, 262)
CAPTURE_ENDING: Final = re.compile(r"\.(pcap|pcapng|cap|snoop|erf|5vw|ncfx?|rf5)(\.(gz|xz|bz2|zst|lz4))?$")


class _Rewound(io.RawIOBase):
    """What a window holds and what follows it, as a file for a decompressor."""

    def __init__(self, window: Window) -> None:
        self._window, self._used = window, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._window.move(self._used, 1)[: len(buffer)]
        buffer[: len(data)] = data
        self._used = len(data)
        return len(data)


def _reader(stream: Any, progress: Callable[[int], None] | None = None) -> Read:
    """It hands over what a pipe has, without waiting for more."""
    read_some = getattr(stream, "read1", stream.read)

    def read(size: int) -> bytes:
        try:
            data: bytes = read_some(size)
        except CutError:
            raise
        except Exception as error:  # each decompressor has exceptions of its own
            raise CutError(f"the file cannot be read further: {error}") from None
        if progress:
            progress(len(data))
        return data

    return read


def _decompressor(name: str, module: str, stream: Any) -> Any:
    for candidate in ("compression.zstd", "backports.zstd") if module == "zstd" else (module,):
        try:
            return importlib.import_module(candidate).open(stream)
        except ImportError:
            continue
    raise CaptureError(f"{name}: compressed with {module}, which this Python cannot read")


def decompressed(name: str, stream: Any, progress: Callable[[int], None] | None = None) -> tuple[Window, bool]:
    """A window on the start of what `stream` holds, and whether that was compressed."""
    if isinstance(stream, io.TextIOBase):
        raise CaptureError(f"{name}: is open as text; open it in binary mode")
    window = Window(_reader(stream, progress))
    try:
        magic = window.move(0, 4)
        if module := next((module for start, module in _COMPRESSIONS.items() if magic.startswith(start)), None):
            window = Window(_reader(_decompressor(name, module, _Rewound(window))))
        if _KINDS.get(window.move(0, 4)[:4]) != PCAP:  # of a live capture, no more may have come yet
            window.move(0, _TAR_MAGIC.stop)
    except CutError as error:
        raise CaptureError(f"{name}: {error}") from None
    return window, module is not None


def kind_of(window: Window) -> str | None:
    """What a file is, if its first octets say so."""
    kinds = (kind for magic, kind in _KINDS.items() if window.data.startswith(magic))
    return next(kinds, TAR if window.data[_TAR_MAGIC] == b"ustar" else None)


def unpacked(name: str, stream: Any, progress: Callable[[int], None] | None = None, path: str | None = None) -> Window:
    """A window on the capture in `stream`, as pcap or pcapng. Close it if it is not read to its end.

    `progress` is told of the octets read from the stream, and `path` is the stream's file, if it has one.
    """
    window, is_compressed = decompressed(name, stream, progress)
    kind = kind_of(window)
    if kind == PCAP:
        return window
    if not window.data:
        raise CaptureError(f"{name}: the file is empty")
    if kind in (ZIP, TAR):
        raise CaptureError(f"{name}: a {kind} cannot be read from a pipe, or annotated: unpack it first")
    from dissectors.capture.files.editcap import converted

    return converted(name, f"a {kind}" if kind else f"not a {PCAP} file", window, None if is_compressed else path)


def open_file(path: str | os.PathLike[str]) -> BinaryIO:
    try:
        return open(path, "rb")
    except IsADirectoryError:
        hint = "name its files to read them as one trace, or use report --per-file"
        raise CaptureError(f"{os.fspath(path)}: is a directory; {hint}") from None
    except OSError as error:
        raise CaptureError(f"{os.fspath(path)}: {error.strerror}") from None


def is_capture(path: str | os.PathLike[str]) -> bool:
    try:
        with open_file(path) as file:
            return kind_of(decompressed("", file)[0]) not in (None, ZIP, TAR)
    except CaptureError:
        return False
