"""The report in headless Chromium, where it and its driver are on PATH."""

import io
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from riskmap.report.pages import write_report
from tests.report.examples import example_grid, example_hotspots, example_report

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
    report = example_report()
    report.samples.coordinates[-1] = 159_800, 458_000  # on the darkest colour
    samples, hotspots = (
        replace(report.samples, lines=np.arange(2, 102)),
        example_hotspots(example_grid(), (20, 50.5)),
    )
    write_report(tmp_path / "report.html", replace(report, samples=samples, hotspots=hotspots))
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


def texts(page, selector):
    return [element.text for element in visible(page, selector)]


def test_the_pointer_names_a_sample_which_shows_on_the_darkest_colour(page):
    reading(page, "#maps .map", 0.98, 1 / 3)
    assert texts(page, "#found div") == ["Sample, line 101: 100", "East"]
    page.execute_script("hideTip()")
    picture = np.array(Image.open(io.BytesIO(visible(page, "#maps .map")[0].screenshot_as_png)).convert("L"))
    row, column = round(len(picture) / 3), round(0.98 * picture.shape[1])
    around = picture[row - 5 : row + 6, column - 5 : column + 6]
    assert np.median(around) < 60 and around.max() > 180


def test_areas_and_rows_find_each_other(page):
    reading(page, "#maps .map", 0.85, 0.9)
    assert texts(page, "tr.found th") == ["East", "1", "East"]
    reading(page, "#maps .map", 0.25, 0.5)
    assert texts(page, "tr.found th") == ["West", "West"]
    webdriver.ActionChains(page).click().perform()
    in_sight = "const {top} = arguments[0].getBoundingClientRect(); return top > 0 && top < innerHeight"
    assert page.execute_script(in_sight, *visible(page, "tr.found"))
    visible(page, "#hotspots tr[data-key]")[1].click()
    place = reading(page, "#maps .map", 0.5, 0.5)[1]
    assert [float(part) for part in place.split(", ")] == pytest.approx([156_250, 459_250], abs=10)
    assert "Hot spot 2" in texts(page, "#found div")


def test_zoom_and_pan_keep_coordinates_and_scale_true(page):
    def place(east):
        return [float(part) for part in reading(page, "#maps .map", east, 0.5)[1].split(", ")]

    whole = texts(page, "#maps .eastings span, #maps .northings span, #maps .scale")
    assert {"456000", "152000", "2 km"} < set(whole)
    zoom_in, _, reset = visible(page, "#maps .zoom button")
    zoom_in.click()
    assert place(0.75) == pytest.approx([156_250, 457_000], abs=20)
    (port,) = visible(page, "#maps .port")
    webdriver.ActionChains(page, duration=0).drag_and_drop_by_offset(
        port, -port.size["width"] // 4, 0
    ).perform()
    assert place(0.5) == pytest.approx([156_250, 457_000], abs=20)
    for tick in visible(page, "#maps .eastings span"):
        share = (tick.rect["x"] + tick.rect["width"] / 2 - port.rect["x"]) / port.rect["width"]
        assert float(tick.text) == pytest.approx(153_750 + 5000 * share, abs=20)
    (bar,) = visible(page, "#maps .scale span")
    assert texts(page, "#maps .scale") == ["1 km"]
    assert bar.rect["width"] == pytest.approx(port.rect["width"] / 5, abs=1)

    origin = webdriver.common.actions.wheel_input.ScrollOrigin.from_element(port)
    webdriver.ActionChains(page).scroll_from_origin(origin, 0, -100).pause(0.2).perform()
    assert place(0.75) == pytest.approx([156_250 + 1250 / 2**0.5, 457_000], abs=20)
    reset.click()
    assert texts(page, "#maps .eastings span, #maps .northings span, #maps .scale") == whole
