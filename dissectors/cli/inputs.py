"""The inputs of a command while they are read: a progress bar, and Ctrl-C as the end of a live capture."""

import os
import select
import signal
import stat
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, Final

from dissectors.cli.common import UsageError

_QUIET_SECONDS: Final = 0.5  # a shorter run shows no bar
_GRACE_SECONDS: Final = 1  # after Ctrl-C, for what the capturing program still has to write
_POLL_SECONDS: Final = 0.2


class _LivePipe:
    """Ends at Ctrl-C, between two messages and with no exception. A second Ctrl-C stops the program."""

    name = "stdin"

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._deadline = float("inf")

    def interrupt(self, *_: object) -> None:
        self._deadline = time.monotonic() + _GRACE_SECONDS
        signal.signal(signal.SIGINT, signal.default_int_handler)

    def read(self, size: int) -> bytes:
        while time.monotonic() < self._deadline:
            if os.name == "nt" or select.select([self._descriptor], [], [], _POLL_SECONDS)[0]:
                return os.read(self._descriptor, size)
        return b""


def _standard_input(stack: ExitStack) -> Any:
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError("standard input is a terminal: pipe a capture into it, or name a file")
    is_own = sys.stdin is sys.__stdin__ and threading.current_thread() is threading.main_thread()
    if not is_own or stat.S_ISREG(os.fstat(sys.stdin.fileno()).st_mode):
        return sys.stdin.buffer
    pipe = _LivePipe(sys.stdin.fileno())
    stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, pipe.interrupt))
    return pipe


@contextmanager
def sources(files: Sequence[str]) -> Iterator[list[Any]]:
    with ExitStack() as stack:
        yield [_standard_input(stack) if name == "-" else name for name in dict.fromkeys(files)]


@contextmanager
def progress_bar(files: Sequence[str], is_wanted: bool = True) -> Iterator[Callable[[int], None] | None]:
    """Gives what to call with the size of each read; None unless stderr is a terminal."""
    if not (is_wanted and sys.stderr.isatty()):
        yield None
        return
    total = sum(map(os.path.getsize, set(files))) if all(map(os.path.isfile, files)) else None
    shows_at, done = time.monotonic() + _QUIET_SECONDS, 0
    bar: Any = None

    def advance(size: int) -> None:
        nonlocal bar, done
        done += size
        if bar is None and time.monotonic() > shows_at:
            from rich.console import Console
            from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

            columns = ("Reading", BarColumn(), DownloadColumn(), TimeRemainingColumn())
            bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            bar.add_task("", total=total)
            bar.start()
        if bar:
            bar.update(bar.task_ids[0], completed=done)

    try:
        yield advance
    finally:
        if bar:
            bar.stop()
