"""Whatever a user hands in (paths, streams, Scapy packets) as one run of frames in time order."""

import heapq
import importlib
import io
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from operator import itemgetter
from typing import Any, BinaryIO, Final

from dissectors.capture.containers import PCAP_MAGICS, PCAPNG_MAGIC, Read, pcap_frames, pcapng_frames
from dissectors.capture.frames import CutError, Frame
from dissectors.findings import CAPTURE_TRUNCATED, MESSAGE_MALFORMED, finding
from dissectors.model.messages import Origin
from dissectors.model.values import CaptureError, Finding

Source = str | os.PathLike[str] | BinaryIO | Iterable[Any]

_BUFFER_OCTETS: Final = 1 << 16
_COMPRESSIONS: Final = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zX": "lzma", b"\x28\xb5\x2f\xfd": "zstd"}
_FOREIGN: Final = {
    b"PK\x03\x04": "a zip archive: unpack it first",
    b"snoo": "a snoop file: convert it with editcap",
    b"GMBU": "a Network Monitor file: convert it with editcap",
    b"\x04\x22\x4d\x18": "compressed with lz4: unpack it first",
}


class _Rewound(io.RawIOBase):
    """A stream with its first octets put back. It hands over what a pipe has, without waiting for more."""

    def __init__(self, head: bytes, stream: Any) -> None:
        self._head = head
        self._read = getattr(stream, "read1", stream.read)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._head[: len(buffer)] or self._read(len(buffer))
        except Exception as error:  # each decompressor has exceptions of its own
            raise CutError(f"the file cannot be read further: {error}") from None
        self._head = self._head[len(buffer) :]
        buffer[: len(data)] = data
        return len(data)


def _decompressed(name: str, module: str, stream: Any) -> Any:
    for candidate in ("compression.zstd", "backports.zstd") if module == "zstd" else (module,):
        try:
            return importlib.import_module(candidate).open(stream)
        except ImportError:
            continue
    raise CaptureError(f"{name}: compressed with {module}, which this Python cannot read")


def unpacked(name: str, stream: Any) -> tuple[bytes, Read]:
    """The magic number of the capture in `stream`, compressed or not, and a reader of what follows it."""
    if isinstance(stream, io.TextIOBase):
        raise CaptureError(f"{name}: is open as text; open it in binary mode")
    read = io.BufferedReader(_Rewound(b"", stream), _BUFFER_OCTETS)
    try:
        magic = read.read(4)
        if module := next((module for start, module in _COMPRESSIONS.items() if magic.startswith(start)), None):
            read = io.BufferedReader(_Rewound(b"", _decompressed(name, module, _Rewound(magic, read))), _BUFFER_OCTETS)
            magic = read.read(4)
    except CutError as error:
        raise CaptureError(f"{name}: {error}") from None
    if not magic:
        raise CaptureError(f"{name}: the file is empty")
    if magic != PCAPNG_MAGIC and magic not in PCAP_MAGICS:
        raise CaptureError(f"{name}: {_FOREIGN.get(magic, 'not a pcap or pcapng file')}")
    return magic, read.read


def open_file(path: str | os.PathLike[str]) -> BinaryIO:
    try:
        return open(path, "rb")
    except OSError as error:
        raise CaptureError(f"{os.fspath(path)}: {error.strerror}") from None


def _stream_frames(name: str, stream: Any, report: Callable[[Finding], None]) -> Iterator[Frame]:
    magic, read = unpacked(name, stream)

    def damaged(number: int, text: str) -> None:
        report(finding(MESSAGE_MALFORMED, Origin(name, number, 0), text))

    def until_cut(frames: Iterator[Frame]) -> Iterator[Frame]:
        frame = None
        try:
            for frame in frames:
                yield frame
        except CutError as error:
            read = frame[1] if frame else 0
            text = f"{error}; the {read} frame{'s' * (read != 1)} before that {'was' if read == 1 else 'were'} read"
            report(finding(CAPTURE_TRUNCATED, Origin(name, read + 1, 0), text))

    return until_cut(pcapng_frames(name, read, damaged) if magic == PCAPNG_MAGIC else pcap_frames(name, magic, read))


def _packet_frames(name: str, packets: Iterable[Any]) -> Iterator[Frame]:
    from scapy.config import conf

    for number, packet in enumerate(packets, start=1):
        link_type = conf.l2types.layer2num.get(type(packet))
        if link_type is None:
            raise CaptureError(f"packet {number} starts with {type(packet).__name__}, which is no link layer or IP")
        yield name, number, float(packet.time), link_type, bytes(packet)


def _is_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike | io.IOBase) or (
        hasattr(source, "read") and not hasattr(source, "read_packet")
    )


def flattened(sources: Iterable[Source]) -> list[Any]:
    """Each file, and each run of packets, by itself."""
    flat: list[Any] = []
    for source in sources:
        if _is_file(source):
            flat.append(source)
        elif isinstance(source, bytes):
            flat.append(io.BytesIO(source))
        elif hasattr(source, "fields_desc"):
            flat.append([source])
        else:
            items = iter(source)  # type: ignore[arg-type]
            first = next(items, None)
            if _is_file(first):
                flat += [first, *items]
            else:
                flat.append(chain([] if first is None else [first], items))
    return flat


def names_of(sources: list[Any]) -> list[str]:
    """Base names, or whole paths where base names clash."""

    def path(source: Any) -> str:
        name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
        return os.fspath(name) if isinstance(name, str | os.PathLike) else "stream" if _is_file(source) else "packets"

    paths = list(map(path, sources))
    bases = Counter(map(os.path.basename, paths))
    return [os.path.basename(path) if bases[os.path.basename(path)] == 1 else path for path in paths]


@contextmanager
def open_frames(sources: list[Any], report: Callable[[Finding], None]) -> Iterator[Iterator[Frame]]:
    with ExitStack() as stack:
        runs = []
        for name, source in zip(names_of(sources), sources, strict=True):
            if isinstance(source, str | os.PathLike):
                runs.append(_stream_frames(name, stack.enter_context(open_file(source)), report))
            else:
                runs.append(_stream_frames(name, source, report) if _is_file(source) else _packet_frames(name, source))
        yield runs[0] if len(runs) == 1 else heapq.merge(*runs, key=itemgetter(2))
