"""The report in headless Chromium, where it and its driver are on PATH."""

import os
import shutil

import pytest

from riskmap.report.pages import write_report
from tests.report.examples import example_report

webdriver = pytest.importorskip("selenium.webdriver")
WebDriverWait = pytest.importorskip("selenium.webdriver.support.wait").WebDriverWait

CHROMIUM, DRIVER = shutil.which("chromium"), shutil.which("chromedriver")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1200,1000"
)
pytestmark = pytest.mark.skipif(not (CHROMIUM and DRIVER), reason="needs chromium and chromedriver on PATH")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    for flag in [*FLAGS.split(), f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    # With the driver named, selenium neither downloads one nor sends statistics.
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as browser:
        yield browser


@pytest.fixture
def page(browser, tmp_path):
    write_report(tmp_path / "report.html", example_report())
    browser.get((tmp_path / "report.html").as_uri())
    yield browser
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert browser.get_log("browser") == []


def visible(page, selector):
    return [element for element in page.find_elements("css selector", selector) if element.is_displayed()]


def reading(page, selector, east, south):
    """What the page says with the pointer this share of the way across and down a map."""
    (element,) = visible(page, selector)
    page.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
    offset = (east - 0.5) * element.size["width"], (south - 0.5) * element.size["height"]
    pointer = webdriver.ActionChains(page, duration=0).move_to_element_with_offset(element, 0, 0).pause(0.1)
    pointer.move_to_element_with_offset(element, *offset).pause(0.2).perform()
    return WebDriverWait(page, 10).until(lambda _: page.find_element("id", "reading").text).splitlines()


def test_switching_the_threshold_changes_maps_and_zones(page):
    assert [caption.text for caption in visible(page, "#maps figcaption")] == ["Probability that lead ≥ 20"]
    visible(page, "#thresholds button")[1].click()
    assert [caption.text for caption in visible(page, "#maps figcaption")] == ["Probability that lead ≥ 50.5"]
    assert [heading.text for heading in visible(page, "#zones h3")] == ["lead ≥ 50.5"]


def test_the_pointer_reads_the_map(page):
    visible(page, "#thresholds button")[1].click()
    value, place = reading(page, "#maps .map", 0.805, 0.5)
    assert value == "40%"
    assert [float(part) for part in place.split(", ")] == pytest.approx([158_050, 457_000], abs=30)
    assert reading(page, "#maps .map", 0.05, 0.05)[0] == "not mapped"
    assert reading(page, "#components .map", 0.5, 0.26)[0].startswith("about 25.")


def test_without_javascript_every_threshold_shows(page):
    page.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    page.refresh()
    assert len(visible(page, "#maps .map")) == len(visible(page, "#zones table")) == 2
    assert not visible(page, "#thresholds, .interactive")


def test_print_shows_every_threshold_and_no_controls(page):
    page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    assert len(visible(page, "#maps .map")) == len(visible(page, "#zones table")) == 2
    assert not visible(page, "#thresholds, .interactive")
