"""Filters and traffic in each format. The expected figures are those that the traces were crafted with."""

import csv
import io
import json
import re
import subprocess
import sys
from dataclasses import replace

import pytest

from captures.lab.eps import Ue, ambr
from captures.lab.trace import Trace
from captures.lab.traffic import SERVER, datagrams, downlink, send
from dissectors import analyze
from dissectors.model.filters import Filter, FilterChange, FilterOperation
from dissectors.model.usage import Curve, Limit, LimitSpan, Load, Usage
from dissectors.output import volumes
from dissectors.output.anonymize import Anonymizer
from dissectors.output.details import filter_change_texts
from dissectors.output.html import write_html
from dissectors.output.layout import View
from dissectors.output.plot_data import coarsened
from tests.output.samples import two_downloads
from tests.output.test_table import table
from tests.support import CAPTURES, VOLTE, G, K, M, report_of, tshark

THROTTLED = CAPTURES / "throttled.pcap"
VOICE_FILTER = "both ways UDP UE <-> 198.51.100.7:50001"
UNKNOWN = "5 packets (1.5 kB) went through 1 tunnel whose set-up is not in the capture."


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return two_downloads().write(tmp_path_factory.mktemp("traffic") / "two.pcap")


def csv_rows(run):
    return list(csv.DictReader(io.StringIO(run.out)))


def page_of(report):
    out = io.StringIO()
    write_html(report, out)
    return out.getvalue()


@pytest.mark.parametrize(
    ("down", "up", "volume", "peak"),
    [
        (999, 12, "999/12 B", "999/12 bps"),
        (999_500, 1234, "1 MB/1.23 kB", "1 Mbps/1.23 kbps"),
        (0, 45_678 * M, "0/45.7 GB", "0/45.7 Gbps"),
        (7 * M, 0, "7/0 MB", "7/0 Mbps"),
    ],
)
def test_three_digits_and_a_shared_unit(down, up, volume, peak):
    usage = Usage(Load(1, down, down), Load(1, up, up))
    assert (volumes.volume_pair(usage), volumes.peak_pair(usage)) == (volume, peak)


def test_the_table_has_traffic_and_no_filters(path):
    shown = table(analyze(path))
    assert re.findall(r"traffic: +(\S+ kB),?\s+peak (.*)", shown) == [
        ("100/1.5 kB", "200/12 kbps"),
        ("100/0 kB", "200/0 kbps"),
    ]
    assert UNKNOWN in shown and VOICE_FILTER not in shown


@pytest.mark.parametrize("view", list(View))
def test_nothing_is_said_of_traffic_where_there_is_none(view):
    assert not re.search("traffic:|went through", table(analyze(VOLTE), view=view))


def test_long_figures_stay_whole():
    report = analyze(THROTTLED)
    usage = Usage(Load(9, 123 * G, 1230 * M), Load(9, 456 * K, 456 * K))
    report.bearers[0] = replace(report.bearers[0], apn="a.rather.long.access.point.name", usage=usage)
    for shown in table(report), table(report, view=View.PROFILES):
        assert "123 GB/456 kB" in shown and "peak 1.23 Gbps/456 kbps" in shown


def test_the_history_has_the_filters_and_the_messages_that_gave_them(path):
    shown = " ".join(table(analyze(path), view=View.HISTORY).split())
    assert f"filter: {VOICE_FILTER} (id 0, precedence 10)" in shown
    assert re.search(f"S5/S8 Create Bearer Request granted [^:]* create the TFT: {VOICE_FILTER} 14 ", shown)
    assert shown.count("create the TFT: the same filter ") == 2  # S11 and NAS


def test_a_deleted_rule_is_in_the_history():
    assert re.search(
        r"modification command\n +delete QoS rule 2\n", table(analyze(CAPTURES / "vonr.pcap"), view=View.HISTORY)
    )


def test_a_flow_description_is_shown_with_the_ue_on_the_left_also_when_anonymized():
    report = analyze(VOLTE)
    bearer = report.bearers[0]
    ends = (("local_address", "198.51.100.7/32"), ("remote_address", f"{bearer.address}/32"))
    change = FilterChange(FilterOperation.REPLACE_ALL, f"for-{bearer.imsi}", (Filter(None, "uplink", 1, ends, True),))
    bearer.filter_changes = [(bearer.history[0], [change])]
    for remote in ("198.51.100.7", r"node-\d+"):
        ((_, [(operation, [text])]),) = filter_change_texts(bearer)
        assert operation == f"filters of rule for-{bearer.imsi}"
        assert re.fullmatch(f"uplink {bearer.address} -> {remote}", text)
        Anonymizer().report(report)


def test_csv_has_the_new_columns_last(qoshark, path):
    default, dedicated = csv_rows(qoshark(path, "--format=csv"))
    assert list(default.items())[-11:] == [
        *{"filters": "", "packets_ul": "3", "packets_dl": "100", "octets_ul": "1500", "octets_dl": "100000"}.items(),
        *{"peak_ul": "12000", "peak_dl": "200000"}.items(),
        *{"msisdn": "", "session_type": "IPv4", "slice_sst": "", "slice_sd": ""}.items(),
    ]
    assert (dedicated["filters"], dedicated["packets_ul"]) == (f"{VOICE_FILTER} (id 0, precedence 10)", "0")


@pytest.mark.parametrize("options", [(), ("--summary",)])
def test_no_user_plane_is_not_zero(qoshark, options):
    assert {row["octets_dl"] for row in csv_rows(qoshark(VOLTE, "--format=csv", *options))} == {""}
    report = qoshark(VOLTE, "--format=json", *options).json
    assert {each["usage"] for each in report["profiles" if options else "bearers"]} == {None}


@pytest.mark.needs("tshark")
def test_the_volume_is_what_wireshark_sees(qoshark):
    inner = [int(lengths.split(",")[1]) for (lengths,) in tshark(THROTTLED, "ip.len", where="gtp.message == 255")]
    rows = csv_rows(qoshark(THROTTLED, "--format=csv", "--summary"))
    assert [sum(int(row[name]) for row in rows) for name in ("packets_dl", "octets_dl")] == [len(inner), sum(inner)]


def test_a_profile_sums_the_volume_and_takes_the_highest_peak(qoshark, tmp_path):
    trace = Trace()
    for number, rate in enumerate((64 * K, 128 * K, 0), 1):
        ue = Ue(trace, number).attach({"qci": 9, **ambr("1M", "1M")})
        send(trace, [downlink(ue, 5)], datagrams(SERVER, ue.address(5), 1000), rate, 2)
    path = trace.write(tmp_path / "a.pcap")
    (profile,) = qoshark(path, "--summary", "--format=json").json["profiles"]
    nothing = {"packets": 0, "octets": 0, "peak": 0}
    assert profile["usage"] == {"dl": {"packets": 48, "octets": 48 * K, "peak": 128 * K}, "ul": nothing, "bearers": 2}
    (row,) = csv_rows(qoshark(path, "--summary", "--format=csv"))
    assert (row["bearers_with_traffic"], row["octets_dl"], row["peak_dl"]) == ("2", "48000", "128000")
    assert "traffic: 48/0 kB on 2 bearers, highest peak 128/0 kbps\n" in qoshark(path, "--summary").out
    page = qoshark(path, "--summary", "--format=html").out
    assert ">48/0 kB on 2 bearers<" in page and ">highest peak 128/0 kbps<" in page


@pytest.mark.parametrize("form", ["table", "html"])
def test_a_summary_tells_of_unknown_tunnels(qoshark, path, form):
    assert UNKNOWN in qoshark(path, "--summary", f"--format={form}").out


def test_a_capture_of_nothing_but_traffic_says_so():
    trace = Trace(["S1-U"])
    ue = Ue(trace).attach()
    send(trace, [downlink(ue, 5)], datagrams(SERVER, ue.address(5), 1000), 64 * K, 1)
    assert "8 packets (8 kB) went through 1 tunnel" in table(report_of(trace))


def test_a_coarser_curve_keeps_its_area():
    assert coarsened(Curve(5, 1, [10, 20, 30, 50, 70]), 3) == Curve(5, 2, [15, 40, 35])


def test_the_page_stays_small_for_a_long_capture():
    trace = Trace()
    ue = Ue(trace).attach()
    empty = len(page_of(report_of(trace)))
    send(trace, [downlink(ue, 5)], datagrams(SERVER, ue.address(5), 100), 200, 4 * 3600)
    assert len(page_of(report_of(trace))) < empty + 3000


def test_many_curves_share_a_budget_except_those_of_findings():
    report = analyze(THROTTLED)

    def busy():
        return Usage(*(Load(1, 1, 1, Curve(0, 1, [123_456] * 240)) for _ in range(2)))

    report.bearers[0].usage = busy()
    report.bearers[1:] = [replace(report.bearers[0], usage=busy()) for _ in range(1000)]
    data = json.loads(re.search(r'type="application/json">(.*?)</script>', page_of(report))[1])
    sizes = [len(rates) for _, _, rates in data["curves"]]
    assert sizes[:2] == [240, 240] and sum(sizes[2:]) <= 200_000


@pytest.mark.parametrize("options", ["--history", "--summary"])
@pytest.mark.parametrize("form", ["table", "json", "csv", "html"])
def test_anonymized_in_every_format(qoshark, path, form, options):
    for capture in path, THROTTLED, CAPTURES / "sbi.pcap":
        run = qoshark(capture, "--anonymize", f"--format={form}", options)
        assert run.status == 0 and "internet" in run.out
        assert not re.search(r"00101\d{10}|192\.0\.2\.|198\.51\.100\.|203\.0\.113\.|2001:db8", run.out)


def test_a_limit_is_anonymized_with_its_rule_and_file():
    report, name = analyze(THROTTLED), "ue_4915112345678.pcap"
    report.summary.files.append(name)
    down, up = report.bearers[0].usage
    limit = Limit("MBR of rule for-001010000000001", [LimitSpan(0, 1, 64 * K, name, 7)])
    report.bearers[0].usage = Usage(down._replace(limits=[limit]), up)
    assert f"7 of {name}" in page_of(report)
    Anonymizer().report(report)
    assert not re.search(r"49151|00101\d{10}", page_of(report))


def test_a_table_without_traffic_needs_no_numpy():
    code = "import sys; from dissectors.cli.main import main; main(sys.argv[1:]); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code, VOLTE, "--history"], capture_output=True).returncode == 0
