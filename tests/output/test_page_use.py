"""The page as a reader uses it: links, keys, paper, and the way from a problem to its message."""

import base64
import io
import re
from contextlib import contextmanager
from dataclasses import replace

import pytest
from pypdf import PdfReader
from selenium.webdriver import ActionChains, Keys

from captures.lab import sbi
from captures.lab.chain import MEDIA, ChainUe
from captures.lab.trace import Trace
from dissectors import analyze
from dissectors.model.values import Qos
from tests.output.pages import lead, texts
from tests.output.samples import detailed, two_downloads
from tests.scenes import INTERNET, VOICE, attached, cancel_a_handover, later, overtaken_attach
from tests.support import CAPTURES, FAULTS, VOLTE, report_of

pytestmark = pytest.mark.needs("chromedriver")


def many(count):
    report = analyze(VOLTE)
    report.bearers = [replace(report.bearers[0], subscriber=f"00101{number:010d}") for number in range(count)]
    return report


def widest():
    """Every column, with long values."""
    report = detailed()
    rates = {f"{name}_{way}": 1_073_741_824 for name in ("mbr", "gbr", "ambr") for way in ("ul", "dl")}
    report.bearers[0].apn = "internet.example.mnc001.mcc001.gprs"
    report.bearers[1].qos = Qos(1, arp=report.bearers[1].qos.arp, **rates)
    downloads = report_of(two_downloads())
    report.bearers += downloads.bearers
    report.findings = downloads.findings
    return report


@contextmanager
def screen(browser, width):
    metrics = {"width": width, "height": 768, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    try:
        yield
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def is_in_view(browser, element):
    return browser.execute_script(
        "const box = arguments[0].getBoundingClientRect(); return box.top >= 0 && box.bottom <= innerHeight + 1",
        element,
    )


def press(browser, *keys):
    ActionChains(browser).send_keys(*keys).perform()
    return browser.switch_to.active_element


def printed(browser):
    """The text of each page of A4."""
    pdf = browser.execute_cdp_cmd("Page.printToPDF", {"paperWidth": 8.27, "paperHeight": 11.69})["data"]
    return [" ".join(each.extract_text().split()) for each in PdfReader(io.BytesIO(base64.b64decode(pdf))).pages]


def test_the_first_screen_has_the_verdict_the_problem_and_the_odd_node(page, browser):
    find = page(analyze(CAPTURES / "cells.pcap"))
    assert find("#verdict")[0].text == "1 problem, for 3 of 12 subscribers"
    assert find(".headline")[0].text.startswith("The eNodeB (192.0.2.103) refuses the E-RAB setup request")
    (odd,) = find("#nodes tr.failing")
    assert "192.0.2.103" in odd.text and "3 (50%)" in odd.text and is_in_view(browser, odd)
    find(".cases summary")[0].click()
    browser.execute_async_script("requestAnimationFrame(arguments[0])")
    assert len(find(".cases .finding")) == 3


def test_notes_are_folded_into_a_count(page):
    find = page(analyze(CAPTURES / "throttled.pcap"))
    assert find("#notes summary")[0].text == "2 notes: usage.at_limit (2)"
    assert not find("#notes li")[0].is_displayed()


def test_a_reload_or_a_link_keeps_the_view_and_back_undoes_a_step(page, browser):
    find = page(analyze(VOLTE))
    find("#search")[0].send_keys("ims")
    find("#sort-1")[0].click()
    find("tr.row")[2].click()
    link, rows = browser.current_url, texts(find("tr.row"))
    for reopen in (browser.refresh, lambda: (browser.get("about:blank"), browser.get(link), None)):
        reopen()
        assert find("#search")[0].get_attribute("value") == "ims"
        assert texts(find("tr.row")) == rows and len(find("td.detail")) == 1
    find = page(analyze(VOLTE))
    find("#search")[0].send_keys("ims")
    find("tr.row")[0].click()
    browser.back()
    assert (len(find("tr.row")), len(find("td.detail"))) == (4, 0)
    browser.back()
    assert len(find("tr.row")) == 6 and find("#search")[0].get_attribute("value") == ""


def test_a_link_leads_to_the_same_message(page, browser):
    find = page(analyze(FAULTS))
    lead(find, "radio resources")
    link = browser.current_url
    browser.get("about:blank")
    browser.get(link)
    assert is_in_view(browser, find(".ladder .target")[0])


def test_a_damaged_link_shows_the_report(page, browser):
    find = page(analyze(VOLTE))
    browser.get(f"{browser.current_url}#page=99&open=77.x&finding=5&sort=%3Cb%3E&lanes=-1")
    browser.refresh()
    assert len(find("tr.row")) == 6


def test_every_finding_leads_to_its_own_frame(page, browser):
    report = analyze(FAULTS)
    find, findings = page(report), [found for problem in report.problems for found in problem.findings]
    for number, found in enumerate(findings):
        if found.events:
            browser.get(f"{browser.current_url.partition('#')[0]}#finding={number}")
            browser.execute_script("showFinding(findings[arguments[0]])", number)
            (target,) = find(".ladder .target")
            assert is_in_view(browser, target) and target.text.split()[0] == str(found.frame)


@pytest.mark.parametrize(
    ("words", "marked"),
    [
        ("GBR above its MBR", ["MBR 64/64 kbps,", "GBR 128/128 kbps"]),
        ("GBR class with no", ["QCI 2,"]),
        ("radio resources", ["radio resources not available (radio network)"]),
        ("factor of 1000", ["APN-AMBR 97/47 Mbps"]),
    ],
)
def test_the_value_of_a_finding_is_marked_in_its_message(words, marked, page):
    find = page(analyze(FAULTS))
    find("#more-problems")[0].click()
    lead(find, words)
    assert [each.get_attribute("textContent").strip() for each in find(".ladder .target .marked")] == marked


def test_a_ladder_gets_the_frame_of_a_finding_that_its_history_lacks(page):
    ue = attached()
    ue.s1("UE context release command", {}, ue_ids=("pair", ue.ids), cause=("nas", "normal-release"))
    report = later(ue)
    (found,) = report.findings
    assert found.frame not in [event.frame for event in found.bearer.history]
    find = page(report)
    lead(find, "UE context release command")
    assert find(".ladder .target")[0].text.split()[0] == str(found.frame)


def test_a_finding_with_no_row_has_a_ladder_of_its_own(page):
    core = sbi.Core(Trace(), "001010000000001")
    core.ask_for_media("ims", "198.51.100.1", "38 kbps", MEDIA, refusal="PDU_SESSION_NOT_AVAILABLE")
    find = page(report_of(core.trace))
    lead(find, "PDU_SESSION_NOT_AVAILABLE")
    assert texts(find("#lone-ladder .message")) == ["Create App Session Request", "Create App Session Response"]


def test_the_timeline_draws_a_flow_as_in_force_only_from_its_set_up(page):
    ue = ChainUe(Trace())
    ue.register()
    ue.establish(1, "ims", INTERNET).core.ask_for_media("ims", ue.address(1), "41 kbps", MEDIA)
    ue.trace.wait(8)
    ue.add_flow(1, 2, VOICE)
    ue.trace.wait(8)
    ue.change_ambr(1, {"ambr_dl": "1 Mbps", "ambr_ul": "1 Mbps"})
    find = page(report_of(ue.trace))
    track, pending, in_force = (find(selector)[1].rect for selector in (".track", ".pending", ".in-force"))
    assert (in_force["x"] - track["x"]) / track["width"] == pytest.approx(0.5, abs=0.03)
    assert pending["width"] / track["width"] == pytest.approx(0.5, abs=0.03)


def test_a_cancelled_handover_says_so(page):
    find = page(later(cancel_a_handover(attached("S1"))))
    assert texts(find(".ladder .message"))[-2:] == ["Handover request acknowledge", "Handover cancel"]
    assert "the handover is cancelled" in find(".ladder .remark")[0].text


def test_a_bearer_whose_set_up_fails_late_was_never_in_force(page):
    find = page(later(overtaken_attach()))
    find("tr.row")[0].click()
    assert "rejected" in find("tr.row")[0].text and find("tr.result td")[0].text == "Last proposed"
    assert len(find(".in-force")) == 1


def test_the_keyboard_keeps_its_place(page, browser):
    find = page(many(120))
    find("#sort-0")[0].send_keys(Keys.ENTER)
    assert press(browser, Keys.ENTER).text.startswith("Subscriber") and find("[aria-sort=descending]")
    find("#page-Next")[0].send_keys(Keys.ENTER)
    assert press(browser, Keys.ENTER).text == "Previous" and "101\u2013120" in find("#bearer-pager")[0].text
    find("tr.row")[0].send_keys(Keys.SPACE)
    assert browser.switch_to.active_element == find("tr.row")[0] and find("td.detail")


def test_the_keyboard_follows_a_finding_to_its_message(page, browser):
    find = page(analyze(CAPTURES / "cells.pcap"))
    find(".lead")[0].send_keys(Keys.ENTER)
    assert browser.switch_to.active_element == find(".ladder .target")[0]
    assert press(browser, Keys.TAB) == find("tr.row")[1]
    find("#bearers-of-0")[0].send_keys(Keys.ENTER)
    assert browser.switch_to.active_element == find("tr.row")[0]


def test_selecting_an_imsi_leaves_its_row_as_it_is(page, browser):
    find = page(analyze(VOLTE))
    ActionChains(browser).double_click(find(".identity")[0]).perform()
    assert browser.execute_script("return getSelection().toString().trim()") == "001010000000001"
    first, last = find("tr.row:nth-child(2) td")[2:4]
    ActionChains(browser).click_and_hold(first).move_to_element(last).release().perform()
    assert not find("td.detail")


@pytest.mark.parametrize(
    ("capture", "words", "ids"),
    [
        ("volte", "100 Mbps", ["5"]),
        ("volte", "0.2gbps", ["5"]),
        ("volte", "150/50 Mbps", ["5"]),
        ("volte", "10 Mbps", []),
        ("volte", "dedicated", ["7", "7"]),
        ("vonr", "2/2", ["2/2"]),
        ("vonr", "1 Gbps/500 Mbps 0001", ["1/1"]),
        ("cells", "+15555550107", ["5", "6"]),
    ],
)
def test_what_a_search_finds(capture, words, ids, page):
    find = page(analyze(CAPTURES / f"{capture}.pcap"))
    find("#search")[0].send_keys(words)
    assert texts(find("tr.row td:nth-child(2)")) == ids


def test_no_column_is_hidden_at_1024_px(page, browser):
    with screen(browser, 1024):
        find = page(widest())
        assert len(find("#bearers th")) == 16
        overflows = "return [...document.querySelectorAll('.scroll')].map((box) => box.scrollWidth - box.clientWidth)"
        assert set(browser.execute_script(overflows)) == {0}


def test_a4_has_every_column(page, browser):
    find = page(widest())
    assert re.search("Peak Set- ?up Findings", " ".join(printed(browser)))
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    try:
        with screen(browser, 718):  # A4, less margins of 1 cm
            assert find("#bearers")[0].rect["width"] <= 718
    finally:
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})


def test_print_has_every_row_and_says_what_it_leaves_out(page, browser):
    find = page(many(300))
    text = " ".join(printed(browser))
    assert "001010000000299" in text and "1\u201310 of 300" in text  # the latter of the timelines
    assert len(find("tr.row")) == 50


def test_the_plot_has_the_clock_of_the_ladder_and_values_on_hover(page, browser):
    find = page(analyze(CAPTURES / "throttled.pcap"))
    lead(find, "does not enforce")
    assert find(".ladder .time")[-1].text[:7] in {label[:7] for label in texts(find(".plot .time"))}
    ActionChains(browser).move_to_element(find(".plot svg")[0]).perform()
    assert find(".readout")[0].text.splitlines()[1:3] == ["this bearer: 160 kbps", "APN-AMBR: 64 kbps"]
