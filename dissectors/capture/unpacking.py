"""Opens a capture file, compressed or not, and names what it is if it is none."""

import importlib
import io
import os
from collections.abc import Callable
from typing import Any, BinaryIO, Final

from dissectors.capture.frames import CutError
from dissectors.capture.pcap import PCAP_MAGICS
from dissectors.capture.pcapng import PCAPNG_MAGIC
from dissectors.capture.window import Read, Window
from dissectors.model.values import CaptureError

_COMPRESSIONS: Final = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zX": "lzma", b"\x28\xb5\x2f\xfd": "zstd"}
_FOREIGN: Final = {
    b"PK\x03\x04": "a zip archive: unpack it first",
    b"snoo": "a snoop file: convert it with editcap",
    b"GMBU": "a Network Monitor file: convert it with editcap",
    b"\x04\x22\x4d\x18": "compressed with lz4: unpack it first",
}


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


def _decompressed(name: str, module: str, stream: Any) -> Any:
    for candidate in ("compression.zstd", "backports.zstd") if module == "zstd" else (module,):
        try:
            return importlib.import_module(candidate).open(stream)
        except ImportError:
            continue
    raise CaptureError(f"{name}: compressed with {module}, which this Python cannot read")


def unpacked(name: str, stream: Any, progress: Callable[[int], None] | None = None) -> Window:
    """A window on the start of the capture in `stream`. `progress` is told of the octets read from that."""
    if isinstance(stream, io.TextIOBase):
        raise CaptureError(f"{name}: is open as text; open it in binary mode")
    window = Window(_reader(stream, progress))
    try:
        magic = window.move(0, 4)[:4]
        if module := next((module for start, module in _COMPRESSIONS.items() if magic.startswith(start)), None):
            window = Window(_reader(_decompressed(name, module, _Rewound(window))))
            magic = window.move(0, 4)[:4]
    except CutError as error:
        raise CaptureError(f"{name}: {error}") from None
    if not magic:
        raise CaptureError(f"{name}: the file is empty")
    if magic != PCAPNG_MAGIC and magic not in PCAP_MAGICS:
        raise CaptureError(f"{name}: {_FOREIGN.get(magic, 'not a pcap or pcapng file')}")
    return window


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
            unpacked("", file)
    except CaptureError:
        return False
    return True
