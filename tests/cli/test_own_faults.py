"""A fault of ours never passes for a clean run, or for a fault of the network."""

import json
import shutil

import pytest

from tests.support import VOLTE


@pytest.fixture(
    params=[
        "dissectors.protocols.gtp.tunnels.Tunnels._place_response",
        "dissectors.tracking.tracker.Tracker._release",
        "dissectors.checks.runner.above_ue_ambr",
    ]
)
def broken(request, monkeypatch):
    monkeypatch.setattr(request.param, lambda *_: 1 / 0)


@pytest.mark.parametrize("ignored", ["message.malformed", "internal.error", "*"])
def test_ignore_does_not_drop_it(broken, qoshark, ignored):
    run = qoshark("report", VOLTE, "--format", "json", "--fail-on", "error", "--ignore", ignored)
    errors = [each for each in json.loads(run.out)["findings"] if each["severity"] == "error"]
    assert (run.status, {each["code"] for each in errors}) == (1, {"internal.error"})
    assert all(each["node"] is None and "ZeroDivisionError" in each["text"] for each in errors)


def test_no_baseline_takes_it_in(broken, qoshark, tmp_path):
    shutil.copy(VOLTE, tmp_path)
    run = qoshark("snapshot", tmp_path)
    assert (run.status, "internal.error" in run.out + run.err, list(tmp_path.glob("*.json"))) == (2, True, [])
