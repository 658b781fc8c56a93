"""The captures in a zip or tar archive. They are read in place: no name in an archive ever becomes a path."""

import os
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import IO, Any, Final

from dissectors.capture.files.unpacking import CAPTURE_ENDING, TAR, ZIP, decompressed, kind_of, open_file
from dissectors.capture.frames import CutError
from dissectors.model import limits
from dissectors.model.record import record
from dissectors.model.values import CaptureError

_TAR_BLOCK_OCTETS: Final = 512

Opener = Callable[[], Any]


@record
class Member:
    """A file in an archive. Like a path, it can be opened more than once."""

    name: str
    open: Opener


@contextmanager
def opened(source: Any) -> Iterator[Any]:
    """A path, a member or a stream, as a stream. Only what is opened here is closed."""
    if isinstance(source, Member | str | os.PathLike):
        with source.open() if isinstance(source, Member) else open_file(source) as stream:
            yield stream
    else:
        yield source


def opens_twice(source: Any) -> bool:
    return isinstance(source, Member) or (isinstance(source, str | os.PathLike) and os.path.isfile(source))


def _kind(name: str, source: Any) -> str | None:
    """None too for a pipe, which loses what is looked at, and for a file whose fault will show when it is read."""
    if not (opens_twice(source) or getattr(source, "seekable", bool)()):
        return None
    with opened(source) as stream:
        start = stream.tell()
        try:
            return kind_of(decompressed(name, stream)[0])
        except CaptureError:
            return None
        finally:
            stream.seek(start)


def _seekable(name: str, source: Any, stack: ExitStack) -> IO[bytes]:
    """Members are read side by side, so a compressed archive is first copied to a file that has no name."""
    from tempfile import TemporaryFile

    stream: IO[bytes] = stack.enter_context(opened(source))
    start = stream.tell()
    window, is_compressed = decompressed(name, stream)
    if not (is_compressed or isinstance(source, Member)):
        stream.seek(start)
        return stream
    copy = stack.enter_context(TemporaryFile())  # noqa: SIM115
    while window.data:
        copy.write(window.data)
        window.move(len(window.data), 1)
    copy.seek(0)
    return copy


def _zip_files(file: IO[bytes]) -> tuple[object, dict[str, Opener]]:
    import zipfile

    archive = zipfile.ZipFile(file)
    if any(each.flag_bits & 1 for each in archive.infolist()):
        raise CutError("it needs a password, so unpack it first")
    return archive, {each.filename: partial(archive.open, each) for each in archive.infolist() if not each.is_dir()}


def _tar_files(file: IO[bytes]) -> tuple[object, dict[str, Opener]]:
    import tarfile

    archive = tarfile.TarFile(fileobj=file)
    files: dict[str, Opener] = {each.name: partial(archive.extractfile, each) for each in archive if each.isfile()}
    file.seek(archive.offset)
    if file.read(_TAR_BLOCK_OCTETS) != bytes(_TAR_BLOCK_OCTETS):  # tarfile takes a bad header for the end
        raise CutError("it is cut or damaged")
    return archive, files


def _members(name: str, source: Any, kind: str, depth: int) -> list[Member]:
    members: list[Member] = []
    with ExitStack() as stack:
        try:
            archive, files = (_zip_files if kind == ZIP else _tar_files)(_seekable(name, source, stack))
            for path, opener in sorted(files.items()):
                member = Member(f"{name}/{path}", opener)
                inner = _kind(member.name, member)
                if inner in (ZIP, TAR):
                    members += _members(member.name, member, inner, depth + 1) if depth < limits.ARCHIVE_DEPTH else []
                elif inner or (CAPTURE_ENDING.search(path) and not os.path.basename(path).startswith(".")):
                    members.append(member)
        except CaptureError:
            raise
        except Exception as error:  # each format and each compression has exceptions of its own
            raise CaptureError(f"{name}: this {kind} cannot be read: {error}") from None
        weakref.finalize(archive, stack.pop_all().close)
    return members


def expanded(name: str, source: Any) -> list[Any]:
    """The captures in an archive, by name; anything else as it is."""
    kind = _kind(name, source)
    if kind not in (ZIP, TAR):
        return [source]
    if members := _members(name, source, kind, 1):
        return members
    raise CaptureError(f"{name}: this {kind} holds no captures")


def holds_captures(path: str | os.PathLike[str]) -> bool:
    try:
        return isinstance(expanded("", path)[0], Member)
    except CaptureError:
        return False
