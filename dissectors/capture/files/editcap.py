"""Has Wireshark's editcap turn any other capture format into pcapng, as a stream."""

import os
import re
import shutil
import subprocess
from collections.abc import Generator
from contextlib import ExitStack, closing
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Final

from dissectors.capture.frames import CutError
from dissectors.capture.window import Window
from dissectors.model.values import CaptureError

_CHUNK_OCTETS: Final = 2**20
_HEADER_OCTETS: Final = 2**14  # editcap may write this much, and then refuse the first frame
_NO_LINK_TYPE: Final = "can't be written as"
_NO_CAPTURE: Final = "isn't a capture file"


def _output(program: str, path: str, *options: str) -> Generator[bytes, None, None]:
    """Raises CutError, with editcap's words, if that fails."""
    with TemporaryFile() as errors:
        command = [program, "-F", "pcapng", *options, path, "-"]
        with subprocess.Popen(command, 0, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors) as process:
            try:
                while process.stdout and (chunk := process.stdout.read(_CHUNK_OCTETS)):
                    yield chunk
            except BaseException:
                process.kill()
                raise
        errors.seek(0)
        said = errors.read().decode(errors="replace").replace(f' "{path}"', "").partition("editcap: ")[2]
        if process.returncode or said:  # for a cut file it complains, and exits with 0
            raise CutError(f"editcap says: {' '.join(said.split()).rstrip('.') or 'nothing, and fails'}")


def _is_ethernet(path: str) -> bool:
    """Some formats name the link in each frame, and editcap converts those only when it is told which one that is."""
    program = shutil.which("capinfos")
    said = subprocess.run([program, "-E", path], capture_output=True).stdout if program else b""
    links = re.findall(rb"^(?:File encapsulation:| ) +(?!Per packet)(\w+)", said, re.MULTILINE)
    return set(links) == {b"Ethernet"}


def _pcapng(program: str, path: str) -> Generator[bytes, None, None]:
    start = b""
    with closing(_output(program, path)) as chunks:
        try:
            while len(start) < _HEADER_OCTETS and (chunk := next(chunks, b"")):
                start += chunk
        except CutError as error:
            if _NO_LINK_TYPE not in str(error):
                yield from filter(None, [start])
                raise
            if not _is_ethernet(path):
                raise
            yield from _output(program, path, "-T", "ether")
        else:
            yield start
            yield from chunks


def _copy(program: str, window: Window, path: str) -> None:
    """editcap needs a file. It is shown the start first, as a stream that is no capture may have no end."""
    with open(path, "wb") as file:
        file.write(window.move(0, _CHUNK_OCTETS))
        file.flush()
        try:
            for _ in _output(program, path):
                break
        except CutError as error:
            if _NO_CAPTURE in str(error):
                raise
        while window.move(len(window.data), 1):
            file.write(window.data)


def _chunks(program: str, window: Window, path: str | None) -> Generator[bytes, None, None]:
    with ExitStack() as stack:
        if path is None:
            path = os.path.join(stack.enter_context(TemporaryDirectory(prefix="qoshark-")), "capture")
            _copy(program, window, path)
        yield from _pcapng(program, os.path.abspath(path))


def converted(name: str, what: str, window: Window, path: str | None) -> Window:
    """A window on the pcapng form of what `window` starts to show. `path` is a file with just that, if there is one."""
    program = shutil.which("editcap")
    if program is None:
        hint = "other formats are read through Wireshark's editcap, which is not installed or not on the PATH"
        raise CaptureError(f"{name}: {what}; {hint}")
    chunks = _chunks(program, window, path)
    result = Window(lambda _: next(chunks, b""), chunks.close)
    try:
        if not result.move(0, 4):
            raise CutError(_NO_CAPTURE)
    except (CutError, OSError) as error:
        why = ", and editcap does not know its format" if _NO_CAPTURE in str(error) else f"; {error}"
        raise CaptureError(f"{name}: {what}{why}") from None
    return result
