"""Writes the plugin, with this interpreter filled in, where Wireshark finds it."""

import os
import sys
import zlib
from pathlib import Path

from dissectors.output.files import replacing


def script(python: str = sys.executable) -> str:
    literal = "".join(chr(c) if 32 <= c < 127 and c not in b'"\\' else f"\\{c:03d}" for c in os.fsencode(python))
    return Path(__file__).with_name("plugin.lua").read_text("utf-8").replace("@PYTHON@", literal)


def installed_path() -> Path:
    """In Wireshark's folder for personal Lua plugins."""
    if os.name == "nt":
        return Path(os.environ["APPDATA"], "Wireshark", "plugins", "qoshark.lua")
    return Path.home() / ".local/lib/wireshark/plugins/qoshark.lua"


def cached_path() -> Path:
    """One for each interpreter, so that several environments can be in use at once."""
    cache = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(cache, "qoshark", f"qoshark-{zlib.crc32(os.fsencode(sys.executable)):08x}.lua")


def write(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(script())
    return path
