"""Binds our layers into Scapy as soon as Scapy's own network layers are loaded, and no sooner.

Those take a second to import, which the command line, needing only the IEs, should not pay.
"""

import importlib
import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, Final

_TRIGGER: Final = "scapy.layers.sctp"  # it imports the other layers that the bindings need


def bind() -> None:
    importlib.import_module(_TRIGGER)
    importlib.import_module("scapy_layers.bindings")


class _BindAfterImport:
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name != _TRIGGER:
            return None
        sys.meta_path.remove(self)
        spec: Any = importlib.util.find_spec(name)
        execute = spec.loader.exec_module

        def execute_and_bind(module: ModuleType) -> None:
            execute(module)
            if "scapy_layers.carriers" not in sys.modules:  # else it is the importer, and not ready yet
                bind()

        spec.loader.exec_module = execute_and_bind
        return spec  # type: ignore[no-any-return]


def bind_when_possible() -> None:
    if _TRIGGER in sys.modules:
        bind()
    else:
        sys.meta_path.insert(0, _BindAfterImport())
