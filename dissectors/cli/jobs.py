"""Spreads independent captures over cores, or over a Dask cluster."""

import argparse
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final, TypeVar

from dissectors.cli.common import UsageError

if TYPE_CHECKING:  # every report reads these arguments, and few run a pool
    from concurrent.futures import Executor

T = TypeVar("T")

_CONNECT_SECONDS: Final = 10


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of processes")
    return int(text) or os.cpu_count() or 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-j", "--jobs", type=_count, default=1, metavar="N", help="captures at a time; 0 for one a core"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, which sees the same files")


@contextmanager
def _processes(count: int) -> Iterator["Executor"]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    others = set(multiprocessing.active_children())
    # Ctrl-C is for the main process, which then ends the workers.
    with ProcessPoolExecutor(count, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)) as pool:
        try:
            yield pool
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


@contextmanager
def _cluster(address: str) -> Iterator["Executor"]:
    try:
        from distributed import Client
    except ImportError:
        raise UsageError("--scheduler needs the dask extra, which is: pip install distributed") from None
    try:
        client: Any = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise UsageError(f"--scheduler: no Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            raise UsageError(f"--scheduler: the cluster at {address} has no workers")
        yield client.get_executor(pure=False)


def _alone(work: Callable[[Path], T], path: Path) -> T:
    """A dying process takes its whole pool with it, so each capture that was under way gets one of its own."""
    with _processes(1) as pool:
        return pool.submit(work, path).result()


def spread(
    work: Callable[[Path], T], paths: Sequence[Path], arguments: argparse.Namespace, failed: Callable[[Path, str], T]
) -> Iterator[T]:
    """The result for each path, in order. `failed` makes the result of one whose work breaks down."""
    from concurrent.futures import BrokenExecutor

    def outcome(path: Path, result: Callable[[], T]) -> T:
        try:
            try:
                return result()
            except BrokenExecutor:
                return _alone(work, path)
        except BrokenExecutor:
            return failed(path, "its process died: out of memory?")
        except Exception as error:
            return failed(path, f"could not be processed: {error!r}")

    if not arguments.scheduler and min(arguments.jobs, len(paths)) <= 1:
        yield from (outcome(path, partial(work, path)) for path in paths)
        return
    with _cluster(arguments.scheduler) if arguments.scheduler else _processes(min(arguments.jobs, len(paths))) as pool:
        futures = [pool.submit(work, path.absolute() if arguments.scheduler else path) for path in paths][::-1]
        for path in paths:
            yield outcome(path, futures.pop().result)
