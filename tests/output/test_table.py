import io
import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from captures.lab.eps import Ue, ambr, rates
from captures.lab.trace import Trace
from dissectors import analyze
from dissectors.model.values import End, Qos, Rule
from dissectors.output.grid import Grid, Row
from dissectors.output.layout import View
from dissectors.output.table import table_lines
from dissectors.output.text import write_lines
from tests.output.samples import detailed
from tests.scenes import in_a_5g_call
from tests.support import VOLTE, K, report_of


def table(report, **options):
    out = io.StringIO()
    write_lines(table_lines(report, 80, **options), out)
    assert max(map(len, out.getvalue().splitlines())) <= 80
    return out.getvalue()


def test_what_is_unusual_stands_below_the_row():
    shown = table(detailed())
    assert re.search(
        r"rule throttle: +MBR 16/16 kbps\n +over non-3GPP access\n +ended abnormally in frame 88: pre-emption\n", shown
    )
    assert "predefined" not in shown
    assert "UE-AMBR 500/500 Mbps, then 20/20 Mbps, then 500/500 Mbps\n" in shown


def test_what_is_usual_takes_no_line():
    report = analyze(VOLTE)
    before = table(report)
    rules = [Rule("voice", Qos(1, 41 * K, 41 * K, 41 * K, 41 * K))]
    report.bearers[2] = replace(report.bearers[2], access="3gpp", end=End("a", 9, 0, "hang-up", True), rules=rules)
    assert table(report) == before


def test_the_history_names_a_message_once_however_much_it_says():
    ue = in_a_5g_call()
    ue.remove_flow(1, 2)
    report = report_of(ue.trace)
    said = [each for each in report.bearers[1].history if each.message == "PDU session modification command"]
    assert len(said) > len({each.frame for each in said}) == 2
    assert table(report, view=View.HISTORY).count("PDU session modification command") == 2


def test_the_history_has_times_nodes_tunnels_and_rules():
    shown = " ".join(table(detailed(), view=View.HISTORY).split())
    for text in (
        "first seen 2023-11-14 22:13:20.005 UTC, set up in 55 ms, non-3GPP access",
        "nodes: eNodeB 192.0.2.1",
        "tunnel: S1-U uplink to 198.51.100.9, TEID 0x000004d2",
        "rule predefined: QoS not signalled",
        "1 22:13:20.005 NAS PDN connectivity request",
        "at 22:14:30.500 it ended abnormally in frame 88: pre-emption",
    ):
        assert text in shown


@pytest.mark.parametrize("options", [{}, {"view": View.HISTORY}, {"view": View.PROFILES}], ids=str)
def test_long_values_no_id_and_a_damaged_time(options):
    report, apn = analyze(VOLTE), "solution.au-net.example.e2e.pgw11.lsn101.and.then.some"
    rates = Qos(9, ambr_dl=1_073_741_824, ambr_ul=1_073_741)
    report.bearers[0] = replace(report.bearers[0], id=None, apn=apn, qos=rates)
    report.bearers[0].history[0].time = 1e18
    shown = table(report, **options)
    assert apn in shown and "APN-AMBR 1.073741824 Gbps/1.073741 Mbps" in shown


def test_a_long_table_points_to_the_summary():
    report = analyze(VOLTE)
    assert "--summary" not in table(report)
    report.bearers *= 9
    assert "--summary" in table(report) and "--summary" not in table(report, view=View.PROFILES)


WORDS = st.text("abc", min_size=1, max_size=55)


@given(
    st.lists(st.tuples(st.lists(WORDS, min_size=4, max_size=4), st.lists(WORDS, max_size=3)), min_size=1, max_size=6)
)
def test_a_grid_keeps_every_value_whole_and_in_order(values):
    rows = [Row([(text, "") for text in cells], items) for cells, items in values]
    grid = Grid(Row([("ID", "")] * 4, ["Rates"]), rows, 80, right=[0])
    for row, (cells, items) in zip(rows, values, strict=True):
        lines = ["".join(text for text, _ in line) for line in grid.lines(row)]
        assert " ".join(lines).replace(",", "").split() == cells + items
        assert max(map(len, lines)) <= 80


def test_parties_that_agree_share_a_line_and_legal_rounding_adds_none():
    ue = Ue(Trace()).attach({"qci": 9, **ambr("97G", "47G")}, nas=ambr("97M", "47M"))
    ue.add_bearer(6, 5, {"qci": 1, **rates("82k")})
    lines = [" ".join(line.split()) for line in table(report_of(ue.trace)).splitlines()]
    assert lines[-2] == "asked, GTPv2: APN-AMBR 97/47 Gbps" and lines[-1].endswith("MBR=GBR 80/80 kbps")


def test_a_terminal_gets_the_summary_of_many_bearers(qoshark, tmp_path, monkeypatch):
    trace = Trace({"S11"})
    for number in range(1, 52):
        Ue(trace, number).attach()
    path = trace.write(tmp_path / "a.pcap")
    assert qoshark(path).out.count("IMSI") == 51
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    shown = qoshark(path).out
    assert "IMSI" not in shown and "These are 51 bearers, by QoS profile. --format table lists each" in shown
    assert qoshark(path, "--format", "table").out.count("IMSI") == 51
