import csv
import io
from dataclasses import replace

from captures.lab.eps import Ue, ambr
from captures.lab.trace import Trace
from dissectors import analyze
from dissectors.model.values import Arp, End
from dissectors.output.layout import View
from dissectors.output.profiles import distinctions, profiles
from dissectors.output.sheets import write_csv
from tests.output.samples import detailed
from tests.support import VOLTE, M


def test_a_row_for_each_apn_and_profile_in_every_format(qoshark, tmp_path):
    trace = Trace()
    for number in range(1, 8):
        ue = Ue(trace, number, ue_ambr=(f"{number}G", "1G"))
        ue.attach(
            {"qci": 9, **ambr("50M" if number < 7 else "60M", "5M")}, apn="Internet" if number % 2 else "internet"
        )
        if number < 3:
            ue.detach()
    path = trace.write(tmp_path / "a.pcap")
    report = qoshark(path, "--summary", "--format=json").json
    assert "bearers" not in report
    assert [
        (each["apn"], each["qos"]["ambr_dl"], each["bearers"], each["states"]["released"])
        for each in report["profiles"]
    ] == [
        ("internet", 50 * M, 6, 2),
        ("internet", 60 * M, 1, 0),
    ]
    rows = csv.DictReader(io.StringIO(qoshark(path, "--summary", "--format=csv").out))
    assert [(row["bearers"], row["active"]) for row in rows] == [("6", "4"), ("1", "1")]
    assert "4 active, 2 released" in qoshark(path, "--summary").out
    assert qoshark(path, "--summary", "--history").status == 2


def test_set_up_times_and_ends():
    first = analyze(VOLTE).bearers[0]
    ends = [End("a", 1, 0, "detach", True)] * 3 + [End("a", 1, 0, "pre-emption", False)] + [None] * 97
    times = [None, *(number / 1000 for number in range(100, 0, -1))]
    (profile,) = profiles(replace(first, setup_seconds=time, end=end) for time, end in zip(times, ends, strict=True))
    values = profile.to_dict()
    assert values["setup_seconds"] == {"bearers": 100, "median": 0.0505, "p95": 0.095}
    assert [tuple(end.values()) for end in values["ends"]] == [("pre-emption", False, 1), ("detach", True, 3)]


def test_profiles_that_would_look_alike_say_how_they_differ():
    first, second, *_ = analyze(VOLTE).bearers
    twin = replace(first, qos=replace(first.qos, arp=Arp(15, True, True)))
    assert distinctions(profiles([first, second, twin])) == [
        "",
        "ARP 15 (pre-emptable)",
        "ARP 15 (may pre-empt, pre-emptable)",
    ]


def rows(report, **options):
    out = io.StringIO()
    write_csv(report, out, **options)
    return list(csv.DictReader(io.StringIO(out.getvalue())))


def test_csv_has_the_new_keys_behind_the_old():
    row = rows(detailed())[0]
    assert dict(list(row.items())[list(row).index("file") + 1 : list(row).index("filters")]) == {
        "start_utc": "2023-11-14T22:13:20.005000Z",
        "setup_seconds": "0.055",
        "access": "non-3gpp",
        "end_utc": "2023-11-14T22:14:30.500000Z",
        "end_frame": "88",
        "end_file": "volte.pcap",
        "end_cause": "pre-emption",
        "end_normal": "false",
        "tunnels": "S1-U uplink to 198.51.100.9, TEID 0x000004d2; S1-U downlink to 2001:db8::7, TEID 0x00000005",
        "rules": "throttle: QCI 9, MBR 16/16 kbps; predefined: QoS not signalled",
        "ue_ambrs": "500/500 Mbps, then 20/20 Mbps, then 500/500 Mbps",
    }


def test_the_summary_has_them_too():
    (row,) = [row for row in rows(detailed(), view=View.PROFILES) if row["ambr_dl"] == str(150 * M)]
    names = ("ended_abnormally", "setup_p95_seconds", "non_3gpp", "tunnel_nodes", "ue_ambrs")
    assert [row[name] for name in names] == ["1", "0.055", "1", "S1-U: 2", "500/500 Mbps; 20/20 Mbps"]
    assert row["rules"].startswith("1 with throttle")
