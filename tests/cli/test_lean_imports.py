"""The command loads less of Scapy. Nothing else may feel that."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT, VOLTE

LOAD = "import sys; from dissectors.cli import lean_imports\n"
VENDORS = "from scapy.data import MANUFDB; from scapy.config import conf; print(len(MANUFDB) > 0, conf.crypto_valid)\n"


def python(code, cache, *arguments):
    environment = {**os.environ, "XDG_CACHE_HOME": str(cache)}
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, cwd=ROOT, env=environment
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


def test_the_tables_are_left_out_and_the_users_scapy_keeps_them(tmp_path):
    assert python(LOAD + "lean_imports.load()\n" + VENDORS, tmp_path) == "False False"
    assert not list(tmp_path.rglob("*.pickle"))
    assert python("import dissectors.analysis, dissectors.cli.main, scapy_layers\n" + VENDORS, tmp_path) == "True True"


def test_ciphers_and_network_layers_still_load(tmp_path):
    code = """lean_imports.load()
from cryptography.hazmat.primitives.ciphers.algorithms import AES
from scapy.layers.inet import IP, UDP
print(AES(bytes(16)).key_size, IP(bytes(IP(src="192.0.2.1", dst="192.0.2.2") / UDP(dport=2152))).dport)"""
    assert python(LOAD + code, tmp_path) == "128 2152"


def test_what_is_deferred_comes_when_scapy_uses_it(tmp_path):
    code = """lean_imports.load()
from scapy import themes
print("html" in sys.modules, themes.html.escape("<"), type(sys.modules["html"]).__name__)"""
    assert python(LOAD + code, tmp_path) == "False &lt; module"


@pytest.mark.parametrize("change", ["lean_imports._open = None", "lean_imports._STAND_INS['scapy.main'] = object()"])
def test_a_scapy_that_works_otherwise_is_loaded_whole(tmp_path, change):
    assert python(f"{LOAD}{change}\nlean_imports.load()\n{VENDORS}", tmp_path) == "True True"


@pytest.mark.parametrize(
    ("arguments", "is_lean"),
    [
        (["report", VOLTE], True),
        ([VOLTE], True),
        (["shell"], False),
        (["decode"], False),
        (["--help"], False),
        ([], False),
    ],
)
def test_which_commands_are_lean(tmp_path, arguments, is_lean):
    code = "from dissectors.cli import main; main.main = lambda: print('scapy' in sys.modules) or 0; main.console()"
    assert python(LOAD + code, tmp_path, *arguments) == str(is_lean)
