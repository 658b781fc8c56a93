"""pytest's entry point. Every pytest run loads it, also in a project that has a package `dissectors` of its own.

So the plugin is loaded by its path: importing our package would hide that one, or be hidden by it.
"""

import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # Scapy loads this too, where there may be no pytest
    import pytest

_NAME = "dissectors.pytest_plugin"


def pytest_addoption(pluginmanager: "pytest.PytestPluginManager") -> None:
    spec = spec_from_file_location(_NAME, Path(__file__).with_name("dissectors") / "pytest_plugin.py")
    if spec and spec.loader and not pluginmanager.has_plugin(_NAME):
        plugin = sys.modules[_NAME] = module_from_spec(spec)
        spec.loader.exec_module(plugin)
        pluginmanager.register(plugin, _NAME)


def scapy_ext(extension: object) -> None:
    """Scapy wants this hook in each top-level module. The layers are registered by scapy_layers."""
