import json
import os
import shutil
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from dissectors.cli.main import main

settings.register_profile(
    "seeded", derandomize=True, max_examples=60, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "needs(program): skipped without this program, except in CI")


@pytest.fixture(autouse=True, scope="session")
def no_address_resolution():
    """Scapy would ask the network for the MAC address of a frame that has none."""
    from scapy.config import conf
    from scapy.layers import l2  # noqa: F401

    def refuse(*layers):
        pytest.fail("give the frame its MAC addresses")

    conf.neighbor.resolve = refuse


def pytest_runtest_setup(item):
    for marker in item.iter_markers("needs"):
        if not shutil.which(marker.args[0]) and not os.environ.get("CI"):
            pytest.skip(f"{marker.args[0]} is not installed")


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def qoshark(capsys):
    def run(*arguments):
        status = main(list(map(str, arguments)))
        return Run(status, *capsys.readouterr())

    return run
