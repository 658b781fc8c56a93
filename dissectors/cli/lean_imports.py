"""Loads Scapy without what only its shell and its network layers use, which is a fifth of a short run.

That is the names of MAC vendors, Bluetooth companies and services, its trial of `cryptography`, and some of the standard
library. It is only for a process that shows nothing of Scapy. A Scapy that gets these in another way is loaded whole.
NumPy is spared the texts of its help.
"""

import importlib
import importlib.util
import io
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType, SimpleNamespace
from typing import Any, Final


class _Deferred(ModuleType):
    """A module that is imported when something in it is first used."""

    def __getattr__(self, name: str) -> Any:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(importlib.import_module(self.__name__), name)


_SELDOM_USED: Final = "base64", "code", "difflib", "getopt", "glob", "hashlib", "html", "subprocess", "tempfile"
_STAND_INS: Final = {
    **{name: _Deferred(name) for name in _SELDOM_USED},
    "cryptography": None,  # as if it were not installed
    "scapy.libs.manuf": SimpleNamespace(DATA=""),
    "scapy.libs.bluetoothids": SimpleNamespace(DATA={}),
}
_NUMPY_HELP: Final = "numpy._core._add_newdocs", "numpy._core._add_newdocs_scalars"
_UNREAD_FILES: Final = ("manuf", "services")


@contextmanager
def _standing_in(modules: Mapping[str, Any]) -> Iterator[None]:
    absent = {name: module for name, module in modules.items() if name not in sys.modules}
    sys.modules.update(absent)
    try:
        yield
    finally:
        for name, module in absent.items():
            if name in sys.modules and sys.modules[name] is module:
                del sys.modules[name]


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
    for name in _NUMPY_HELP:
        sys.modules.setdefault(name, ModuleType(name))
    if "scapy" in sys.modules:
        return
    try:
        with _standing_in(_STAND_INS):
            _load_data()
            importlib.import_module("scapy.packet")
    except Exception:  # whatever it is, the usual import follows, and tells of a real fault
        for name in [name for name in sys.modules if name.partition(".")[0] == "scapy"]:
            del sys.modules[name]
