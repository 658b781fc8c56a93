"""Loads Scapy without what only its shell and its network layers use, which is a sixth of a short run.

That is the names of MAC vendors, Bluetooth companies and services, and its trial of `cryptography`. It is only for a
process that shows nothing of Scapy. A Scapy that gets these in some other way is loaded whole.
"""

import importlib
import importlib.util
import io
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, Final

_STAND_INS: Final = {
    "cryptography": None,  # as if it were not installed
    "scapy.libs.manuf": SimpleNamespace(DATA=""),
    "scapy.libs.bluetoothids": SimpleNamespace(DATA={}),
}
_UNREAD_FILES: Final = ("manuf", "services")


@contextmanager
def _standing_in(modules: Mapping[str, Any]) -> Iterator[None]:
    absent = {name: module for name, module in modules.items() if name not in sys.modules}
    sys.modules.update(absent)
    try:
        yield
    finally:
        for name in absent:
            sys.modules.pop(name, None)


def _open(name: str, *arguments: Any, **options: Any) -> Any:
    return io.StringIO() if str(name).endswith(_UNREAD_FILES) else open(name, *arguments, **options)


def _load_data() -> None:
    main: Any = importlib.import_module("scapy.main")
    folder = main.SCAPY_CACHE_FOLDER
    main.SCAPY_CACHE_FOLDER = None  # empty tables must never get into the cache that the user's Scapy reads
    try:
        spec: Any = importlib.util.find_spec("scapy.data")
        data: Any = importlib.util.module_from_spec(spec)
        data.open = _open
        sys.modules["scapy.data"] = data
        spec.loader.exec_module(data)
        del data.open
        vars(sys.modules["scapy"])["data"] = data
    finally:
        main.SCAPY_CACHE_FOLDER = folder


def load() -> None:
    if "scapy" in sys.modules:
        return
    try:
        with _standing_in(_STAND_INS):
            _load_data()
            importlib.import_module("scapy.config")
    except Exception:  # whatever it is, the usual import follows, and tells of a real fault
        for name in [name for name in sys.modules if name.partition(".")[0] == "scapy"]:
            del sys.modules[name]
