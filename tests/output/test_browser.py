"""The report of a large tree, in Chromium."""

import dataclasses
import os
import re
import shutil

import numpy as np
import pytest

from fastdate._result import Result
from tests.support.summaries import AWKWARD_NAMES, made_up_summary

webdriver = pytest.importorskip("selenium.webdriver")

HOSTILE = ["</script><script>document.title='run'</script>", "<img src=x onerror=alert(1)>", "<!--"]
NAMES = [*HOSTILE, *AWKWARD_NAMES, *(f"sample_{tip}" for tip in range(1500))]


@pytest.fixture(scope="module")
def browser():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in ("headless", "window-size=1200,1100", "host-resolver-rules=MAP * ~NOTFOUND"):
        options.add_argument(f"--{flag}")
    if os.geteuid() == 0:  # Chromium does not start as root otherwise
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


class Report:
    def __init__(self, browser, summary, folder):
        self.browser, self.result = browser, Result(summary)
        self.rows = {row.node: row for row in self.result.nodes}
        self.result.write(folder)
        browser.get((folder / "report.html").as_uri())

    def __getitem__(self, selector):
        return self.browser.find_element("css selector", selector)

    def all(self, selector, value="e.textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map(e => {value})"
        return self.browser.execute_script(script, selector)

    def find(self, text):
        self["#find"].clear()
        self["#find"].send_keys(text)

    def tips_of(self, node):
        return [tip.name for tip in self.result.tree.find_any(node).get_terminals()]

    def small_clade(self):
        clades = self.result.tree.get_nonterminals()[::-1]
        return next(clade.name for clade in clades if 8 <= clade.count_terminals() <= 40)

    def numbers(self, word):
        told = self["#about"].text.replace(",", "")
        return re.search(rf"{word} (\S+) \(95%: (\S+) to (\S+)\)", told).groups()


@pytest.fixture
def open_report(browser, tmp_path):
    yield lambda summary: Report(browser, summary, tmp_path)
    assert browser.get_log("browser") == []  # no error, and nothing that the policy had to block


def test_a_tip_is_found_and_every_name_stays_text(open_report):
    page = open_report(made_up_summary(names=NAMES, polytomies=True, trees=0))
    assert not page["#overview"].is_displayed() and page.all(".tip") == []
    for name in [*HOSTILE, "Ærøskøbing_東京", "NODE_0000001", 'say "hi", 100%s', "sample_77"]:
        page.find(name)
        assert page["#about b"].text == f"{name}:"
        assert f"date {page.rows[name].calendar_date}" in page["#about"].text
        assert page["#view [font-weight=bold]"].text[:20] == name[:20]
    assert page.all("img") == [] and len(page.all("script")) == 2
    assert page.browser.title.startswith("Time tree")
    page.find("NODE__0000007")  # with another underscore, as a tip has such a name
    assert page.numbers("date")[0] == page.rows["NODE__0000007"].calendar_date
    page.find("SAMPLE_149")
    assert page["#matches"].text.startswith("11 matches")
    page.find("no such tip")
    assert page["#matches"].text == "0 matches"


@pytest.mark.parametrize("dated", [True, False])
def test_a_clade_fills_the_view_and_stands_where_the_table_says(open_report, dated):
    summary = made_up_summary(600, dated=dated, polytomies=True, trees=0, scale=1 if dated else 90)
    page = open_report(summary)
    node = page.small_clade()
    row, tips = page.rows[node], page.tips_of(node)
    page.find(f"{tips[0]}, {tips[-1]}")
    assert page["#about"].text.startswith(f"{node}: {len(tips)} tips")
    assert page.all(".tip") == tips
    ages = [float(text) for text in page.numbers("age")]
    width = row.age_upper - row.age_lower
    assert ages == pytest.approx([row.age, row.age_lower, row.age_upper], abs=width / 100)
    if dated:
        assert page.numbers("date") == (row.calendar_date, row.calendar_lower, row.calendar_upper)

    ticks = page.all(".tick", "[e.getAttribute('x'), e.textContent]")
    days = [np.datetime64(text, "D").astype(float) if dated else float(text) for _, text in ticks]
    value_at = np.poly1d(np.polyfit([float(x) for x, _ in ticks], days, 1))
    shown = value_at(float(page["#chosen"].get_attribute("cx")))
    if dated:
        assert shown == pytest.approx(np.datetime64(row.calendar_date).astype(float) + 0.5, abs=1)
    else:
        assert shown == pytest.approx(row.age, rel=1e-4)

    page["#parent"].click()
    assert page["#about b"].text == f"{row.parent}:"
    page["#whole"].click()
    assert page["#window"].text == "Tips 1 to 600 of 600"


def test_pointing_reads_a_node_and_clicking_zooms_into_it(open_report):
    summary = made_up_summary(300, dated=False, trees=0)
    page = open_report(dataclasses.replace(summary, node_names={summary.tree.root - 1: "<b>Apes"}))
    node = page.rows["<b>Apes"]
    page.find("<b>Apes")
    page["#whole"].click()
    spot = [float(page["#chosen"].get_attribute(name)) for name in ("cx", "cy")]
    page.find("sample_5")
    page["#whole"].click()
    on_screen = """const view = document.getElementById('view');
        view.scrollIntoView();
        const {x, y} = new DOMPoint(...arguments).matrixTransform(view.getScreenCTM());
        return [x, y];"""
    x, y = page.browser.execute_script(on_screen, *spot)
    pointer = webdriver.ActionChains(page.browser)
    pointer.w3c_actions.pointer_action.move_to_location(round(x), round(y))
    pointer.perform()
    assert page["#about b"].text == "<b>Apes:"
    assert float(page.numbers("age")[0]) == pytest.approx(node.age, rel=0.01)
    webdriver.ActionChains(page.browser).click().perform()
    first, last = map(int, re.findall(r"\d+", page["#window"].text)[:2])
    assert last - first + 1 == len(page.tips_of("<b>Apes")) < 300


def test_a_deep_ladder_is_drawn_with_few_elements(open_report):
    page = open_report(made_up_summary(20_000, ladder=True, chains=0))
    assert len(page.all("#view *")) < 200
    assert sum(page.all("#view path", "e.getAttribute('d').length")) < 1_000_000
    page.find("sample_19999")
    assert "sample_19999" in page.all(".tip")


def test_without_scripts_the_figure_stands_in_the_explorers_place(browser, open_report):
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        page = open_report(made_up_summary(300, trees=0))
    finally:
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
    assert page["#overview svg"].is_displayed() and not page["#explorer"].is_displayed()
    assert "Root date" in page["main"].text
