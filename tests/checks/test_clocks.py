import pytest

from captures.lab.eps import Ue, ambr
from captures.lab.trace import Trace
from dissectors import analyze
from tests.support import codes, found, rows


def hosts(folder, ahead, **faults):
    """One run, as the core and the radio side captured it."""
    for name, view in (("core", "S11"), ("radio", "S1")):
        trace = Trace({view})
        trace.wait(100 + ahead * (name == "radio"))
        for number in (1, 2):
            Ue(trace, number).attach(**faults)
            trace.wait(7)
        yield trace.write(folder / f"{name}.pcap")


@pytest.mark.parametrize("ahead", [15, -40, 3600])
def test_an_offset_is_noticed_with_the_shift_that_fits(ahead, tmp_path):
    files = list(hosts(tmp_path, ahead, nas=ambr("200k", "100k")))
    (clock,) = found(analyze(files), "capture.clock")
    seconds = float(clock.text.rpartition("=")[2])
    assert seconds == pytest.approx(-ahead, abs=0.1)
    mended = analyze(files, shift={"radio.pcap": seconds})
    assert (rows(mended), codes(mended)) == ([(5, "active")] * 2, ["mismatch.rate"] * 2)


def test_clocks_that_agree_are_not_mentioned(tmp_path):
    assert codes(analyze(list(hosts(tmp_path, 0.2)))) == []
