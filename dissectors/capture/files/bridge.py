"""Runs tshark through pyshark, and steps around pyshark's faults."""

import asyncio
import shutil
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Final, TypeVar

from dissectors.capture.files.spool import SETTINGS, Spool
from dissectors.model.values import CaptureError

T = TypeVar("T")

_HEURISTICS: Final = [f"{layer}_{system}_udp" for layer in ("mac", "rlc", "pdcp") for system in ("lte", "nr")]


def fields(packet: Any, name: str) -> Iterator[Any]:
    """Every occurrence: an attribute of a pyshark layer gives only the first."""
    for layer in packet.layers:
        if (found := layer._all_fields.get(name)) is not None:
            yield from found.all_fields


def field_names(packet: Any) -> set[str]:
    return {name for layer in packet.layers for name in layer._all_fields}


def _tshark() -> str:
    import pyshark.config
    from pyshark.tshark.tshark import TSharkNotFoundException, get_process_path

    # It would take any config.ini in the current folder for its own, and run the program named there.
    pyshark.config.fp_config_path = pyshark.config.pyshark_config_path
    try:
        return str(get_process_path(shutil.which("tshark")))
    except TSharkNotFoundException:
        raise CaptureError(
            "this needs tshark, which is not installed or not on the PATH (apt install tshark)"
        ) from None


def require_tshark() -> None:
    _tshark()


async def _read_all(capture: Any, take: Callable[[Any], None]) -> None:
    try:
        await capture.packets_from_tshark(take, close_tshark=False)
        for process in capture._running_processes:  # or pyshark kills it as it ends, and asyncio complains
            await process.wait()
    finally:
        await capture.close_async()


def dissected(spool: Spool, wanted: str, convert: Callable[[Any], T], settings: Iterable[str] = ()) -> dict[int, T]:
    """By frame number, what `convert` makes of each packet that matches the display filter."""
    from pyshark import FileCapture
    from pyshark.capture.capture import TSharkCrashException

    results: dict[int, T] = {}
    arguments = [*SETTINGS, *(part for name in _HEURISTICS for part in ("--enable-heuristic", name)), *settings]
    arguments += ["-X", f"lua_script:{Path(__file__).with_name('plugin_off.lua')}"]
    # pyshark can miss that tshark has failed. Seeing the last frame proves that it has not.
    wanted, last, loop = f"({wanted}) || frame.number == {len(spool)}", len(spool), asyncio.new_event_loop()
    capture = FileCapture(
        spool.path, display_filter=wanted, tshark_path=_tshark(), custom_parameters=arguments, eventloop=loop
    )

    def take(packet: Any) -> None:
        results[int(packet.number)] = convert(packet)

    task = loop.create_task(_read_all(capture, take))
    try:
        with ThreadPoolExecutor(1) as thread:  # the caller's thread may be running a loop of its own
            try:
                thread.submit(loop.run_until_complete, task).result()
            finally:
                loop.call_soon_threadsafe(task.cancel)  # on Ctrl-C, this ends tshark
    except TSharkCrashException:
        results.pop(last, None)
        capture._running_processes.clear()  # or it raises again when it is collected
    finally:
        loop.close()
    if last and last not in results:
        raise CaptureError(
            f"tshark stopped before the end of the capture: {capture._last_error_line or 'no reason given'}"
        )
    return results
