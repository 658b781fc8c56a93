"""The page, in headless Chromium."""

import re
from dataclasses import replace

import pytest

from captures.lab.eps import Ue, ambr
from captures.lab.trace import Trace
from captures.lab.traffic import SERVER, datagrams, downlink, send
from dissectors import analyze
from dissectors.model.values import Finding, Qos
from dissectors.output.verdicts import Failure, Verdict
from tests.output.pages import lead, texts
from tests.output.samples import detailed, two_downloads
from tests.support import CAPTURES, FAULTS, VOLTE, report_of

pytestmark = pytest.mark.needs("chromedriver")


def test_the_page_needs_nothing_from_outside(page, tmp_path):
    page(analyze(VOLTE))
    assert not re.search(r"https?:|src=|href=|@import|url\(", (tmp_path / "report.html").read_text())


def test_search_and_sort(page):
    find = page(analyze(VOLTE))
    assert len(find("tr.row")) == len(find(".lane.bearer")) == 6
    (title,) = [button for button in find("th button") if button.text == "APN-AMBR"]
    title.click()
    assert texts(find("tr.row td:nth-child(10)"))[1:5] == ["2.048/1.024 Mbps", "150/50 Mbps", "200/100 Mbps", ""]
    find("#search")[0].send_keys("ims 0002")
    assert sorted(texts(find("tr.row td:nth-child(2)"))) == ["6", "7"]


@pytest.mark.parametrize(("words", "count"), [("arp 1", 0), ("arp 15", 2), ("qci 1", 2)])
def test_a_search_for_a_class_or_a_priority_takes_the_whole_number(page, words, count):
    find = page(analyze(VOLTE))
    find("#search")[0].send_keys(words)
    assert len(find("tr.row")) == count


def test_a_finding_leads_to_its_bearer_with_the_disagreement_marked(page):
    find = page(analyze(FAULTS))
    lead(find, "factor of 1000")
    assert texts(find("tr.row td:first-child")) == ["001010000000002"]
    assert texts(find(".detail mark")) == ["97/47 Mbps"]
    assert set(texts(find(".detail td .compared"))) == {"97/47 Gbps"}
    assert texts(find(".ladder .node")) == ["UE", "eNodeB", "MME", "SGW", "PGW"]
    assert "20" in texts(find(".detail td.frames"))


def test_of_a_change_that_stops_half_way_the_stale_value_is_marked(page):
    report = analyze(VOLTE)
    bearer = report.bearers[0]
    stale, *_, new = (event for event in bearer.history if event.qos.ambr_dl)
    about = ((stale, ("ambr_dl",)), (new, ("ambr_dl",)))
    report.bearers = [bearer]
    report.findings = [Finding("mismatch.rate", "warning", new.frame, "stays", new.file, bearer=bearer, about=about)]
    assert texts(page(report)(".detail mark")) == ["300/100 Mbps"]


def test_markup_in_an_apn_is_shown_as_text(page):
    trace = Trace()
    Ue(trace).attach(apn="</script><img src=x onerror=alert(1)>$title")
    find = page(report_of(trace))
    assert not find("img")
    assert find("td.apn")[0].get_attribute("textContent") == "</script><img src=x onerror=alert(1)>$title"


def test_ten_thousand_bearers_are_paged_and_searchable(page):
    report = analyze(VOLTE)
    report.bearers = [replace(report.bearers[0], subscriber=f"00101{number:010d}") for number in range(10_000)]
    find = page(report)
    assert (len(find("tr.row")), len(find(".lane-group"))) == (50, 10)
    find("#search")[0].send_keys("0009999")
    assert texts(find("tr.row td:first-child")) == ["001010000009999"]


def test_a_5g_page_speaks_of_5qi_and_session_ambr(page):
    find = page(analyze(CAPTURES / "vonr.pcap"))
    find("tbody tr")[0].click()
    shown = find("body")[0].text
    assert "5QI 9" in shown and "QCI" not in shown and "APN-AMBR" not in shown


def test_a_large_report_opens_with_its_profiles_which_lead_to_their_bearers(page):
    report = analyze(VOLTE)
    assert not page(report)("#profiles")
    report.bearers = [replace(bearer) for bearer in report.bearers * 10]
    find = page(report)
    assert texts(find("h2"))[:3] == ["Nodes", "QoS profiles", "Bearers"]
    assert texts(find("#profiles td:first-child")) == ["20", "20", "10", "10"]
    find("#profiles button")[2].click()
    assert texts(find("tr.row td.apn")) == ["internet"] * 10


def test_a_summary_has_no_bearers_and_shows_expectations(page):
    find = page(detailed(), summarised=True, verdicts=[Verdict("<b>voice", 1, [Failure("too slow", frame=7)])])
    assert not find("tr.row") and not find(".lead")
    assert "1 ended abnormally: pre-emption" in find("#profiles")[0].text
    assert find("#expectations")[0].text.splitlines() == ["failed", "<b>voice 1 bearer", "frame 7: too slow"]


def test_the_detail_has_times_tunnels_rules_and_the_end(page):
    find = page(detailed())
    assert "16/16 kbps" in find("tr.row")[0].text and "non-3GPP" in find("tr.row")[0].text
    find("tr.row")[0].click()
    facts = find(".facts")[0].text
    assert "2023-11-14 22:13:20.005 UTC" in facts and "set up in 55 ms" in facts and "frame 88: pre-emption" in facts
    assert texts(find(".tunnels tbody tr"))[0] == "S1-U uplink 198.51.100.9 0x000004d2"
    assert texts(find(".rules td:first-child")) == ["throttle", "predefined"]
    assert texts(find(".ladder .time"))[0] == "22:13:20.005"


def test_nothing_is_cut_off_with_many_nodes_and_long_rates(page, browser):
    report = analyze(CAPTURES / "policy.pcap")
    bearer = report.bearers[0]
    names = ("mbr", "gbr", "ambr", "ue_ambr")
    long = Qos(9, arp=bearer.qos.arp, **{f"{name}_{way}": 1_073_741_824 for name in names for way in ("ul", "dl")})
    event = replace(bearer.history[3], qos=long)
    bearer.history += [replace(event, protocol="pfcp", interface=name) for name in ("N4", "Rx", "S2b")]
    find = page(report)
    find("tr.row")[0].click()
    assert len(find(".ladder .node")) >= 9
    overflows = "return [...document.querySelectorAll('.scroll')].map((box) => box.scrollWidth - box.clientWidth)"
    assert set(browser.execute_script(overflows)) == {0}
    ladder = find(".ladder")[0].rect
    assert max(each.rect["x"] + each.rect["width"] for each in find(".ladder text")) <= ladder["x"] + ladder["width"]


def test_all_timelines_have_one_scale(page):
    first, second = page(analyze(VOLTE))(".axis")
    assert first.text == second.text


def plotted(browser, selector):
    """The highest and lowest point of a mark in the first plot, in bit/s, read off the axis as a reader would."""
    return browser.execute_script(
        """const plot = document.querySelector(".plot svg"), box = plot.querySelector(arguments[0]).getBBox();
        const [zero, first] = [...plot.querySelectorAll(".rule")].map((rule) => rule.getBBox().y);
        const kbps = parseFloat(plot.querySelectorAll(".rate")[1].textContent);
        return [box.y, box.y + box.height].map((y) => 1000 * kbps * (zero - y) / (zero - first));""",
        selector,
    )


def test_a_finding_leads_to_the_plot_of_a_limit_that_was_lowered(page, browser):
    find = page(analyze(CAPTURES / "throttled.pcap"), with_notes=True)
    assert texts(find(".actions button")) == ["Show message", "Show plot", "Show plot"]
    lead(find, "caps the downlink")
    top, bottom, height = browser.execute_script(
        "const { top, bottom } = document.querySelector('.plot').getBoundingClientRect(); return [top, bottom, innerHeight]"
    )
    assert 0 <= top < bottom <= height + 1
    assert plotted(browser, ".limit path") == pytest.approx([128_000, 32_000], rel=0.02)
    assert plotted(browser, ".own")[0] == pytest.approx(128_000, rel=0.02)
    assert texts(find(".plot .limit text")) == ["APN-AMBR 128 kbps", "APN-AMBR 32 kbps"]
    assert texts(find(".plot .procedure text"))[1].startswith("Update Bearer Request")
    assert "stays well below the UE-AMBR of 500 Mbps" in find(".legend")[0].text and not find(".excess")


def test_an_ambr_is_plotted_against_the_sum_of_the_bearers(page, browser):
    find = page(report_of(two_downloads()))
    assert "100/1.5 kB 200/12 kbps" in find("tr.row")[0].text
    find("tr.row")[1].click()
    assert plotted(browser, ".own")[0] == pytest.approx(200_000, rel=0.03)
    assert plotted(browser, ".excess") == pytest.approx([400_000, 256_000], rel=0.03)
    assert texts(find(".of-sum")) == ["sum of the session's non-GBR bearers"]
    assert "no packets" in find(".legend")[1].text
    assert texts(find(".filters tbody tr")) == ["0 10 both ways UDP UE <-> 198.51.100.7:50001"]
    assert texts(find(".filter-changes tbody td:first-child")) == ["13", "14", "15"]


def test_a_burst_is_not_red_and_a_refused_change_is(page):
    trace = Trace()
    ue = Ue(trace).attach({"qci": 9, **ambr("64 kbps", "64 kbps")})
    download = datagrams(SERVER, ue.address(5), 1000)
    send(trace, [downlink(ue, 5)], download, 256_000, 0.5)
    send(trace, [downlink(ue, 5)], download, 64_000, 3)
    ue.change(5, ambr("8 kbps", "8 kbps"), refused=True)
    send(trace, [downlink(ue, 5)], download, 64_000, 3)
    find = page(report_of(trace))
    assert not find(".excess") and texts(find(".plot .limit text")) == ["APN-AMBR 64 kbps"]
    assert "refused" in find(".procedure.error")[0].text


def test_the_plot_fits_a_phone(page, browser):
    screen = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    try:
        find = page(report_of(two_downloads()))
        find(".lead")[0].click()
        boxes = [each.rect for each in find(".plot, .plot text")]
        assert len(boxes) > 10 and all(box["x"] >= 0 and box["x"] + box["width"] <= 390 for box in boxes)
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
