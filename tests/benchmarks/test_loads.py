"""The benchmark's loads are sound networks, and all of each is read."""

import pytest

from tests.benchmarks import loads, soaks
from tests.benchmarks.loads import Load


def faults(report):
    return [each["text"] for each in report["findings"] if each["severity"] != "note"]


@pytest.mark.parametrize("has_filters", [False, True])
@pytest.mark.parametrize("has_qfis", [False, True])
def test_each_ue_has_its_own_traffic(has_qfis, has_filters, tmp_path, qoshark, monkeypatch):
    monkeypatch.setitem(loads._UES_PER_SITE, has_qfis, 2)
    load = Load(5, 30, has_qfis=has_qfis, has_filters=has_filters)
    for form in ("pcap", "pcapng"):
        report = qoshark("--format=json", loads.write(tmp_path / f"load.{form}", loads.frames(load))).json
        loads.check(load, report)
        assert faults(report) == []
    with pytest.raises(AssertionError):
        loads.check(load._replace(packets=31), report)


@pytest.mark.parametrize("kind", soaks.KINDS)
def test_a_soak_has_its_bearers(kind, tmp_path, qoshark):
    frames, bearers = soaks.crafted(kind, 5)
    report = qoshark("--format=json", loads.write(tmp_path / "soak.pcap", frames, soaks.MICROSECONDS_APART)).json
    soaks.check(bearers, report)
    assert (set(report["summary"]["messages"]), faults(report)) == ({"gtpv2", "diameter"}, [])
