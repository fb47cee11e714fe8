"""Makes the pictures in docs/images, by following the tutorial and photographing the pages that it writes.

Run `python -m docs.make_pictures` in the top folder. It needs the development tools, and chromium and
chromedriver on the PATH.
"""

import io
import os
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from selenium import webdriver

from tests.tutorial import ROOT, follow_tutorial, run_command

IMAGES = ROOT / "docs" / "images"
README_COMMANDS = (
    "riskmap run configs/precipitation.yaml",
    "riskmap run configs/soil_parcels.yaml",
    "riskmap cleanup configs/soil_parcels.yaml",
)
# A picture stacks these parts of a page, each the first one that its CSS selector finds on show.
STACKED = {
    "report": ("precipitation/report.html", ["header", "#area table", "#maps figure"]),
    "probability": ("lead/report.html", ["#maps figure"]),
    "validation": ("lead/validation.html", ["#findings", "#scores"]),
    "verdicts": ("lead/report.html", ["#verdicts figure", "#verdicts table"]),
    "plan": ("lead/plan.html", ["#maps figure", "#gain figure"]),
    "cleanup": ("lead/cleanup.html", ["#maps figure", "#maps table", "#cost figure"]),
}
# The README's picture of the parcels sets these two side by side.
PARCELS = (("soil_parcels/report.html", "#verdicts figure"), ("soil_parcels/cleanup.html", "#maps figure"))

BROWSER_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars --window-size=860,1400"
)
# This hides the zoom buttons, and all but the first rows of a table.
STYLE = ".zoom, tbody tr:nth-child(n + 9) { display: none !important }"
GAP_PIXELS = 16


def open_browser(profile: Path) -> webdriver.Chrome:
    """Start headless Chromium. With the driver named, selenium downloads nothing."""
    chromium = shutil.which("chromium")
    driver = shutil.which("chromedriver")
    if not (chromium and driver):
        sys.exit("The pictures need chromium and chromedriver on the PATH.")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in [*BROWSER_FLAGS.split(), f"--user-data-dir={profile}"]:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


def photograph(browser: webdriver.Chrome, page: Path, selector: str) -> Image.Image:
    """Return a picture of the first visible part of the page that the selector finds."""
    browser.get(page.as_uri())
    browser.execute_script(
        "document.head.appendChild(document.createElement('style')).textContent = arguments[0]", STYLE
    )
    part = next(found for found in browser.find_elements("css selector", selector) if found.is_displayed())
    # In the middle of the window, no sticky bar covers it.
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", part)
    return Image.open(io.BytesIO(part.screenshot_as_png))


def arrange(parts: list[Image.Image], *, columns: int) -> Image.Image:
    """Set the parts out in rows on white, with a gap around each."""
    rows = [parts[start : start + columns] for start in range(0, len(parts), columns)]
    column_width = max(part.width for part in parts) + GAP_PIXELS
    row_heights = [max(part.height for part in row) + GAP_PIXELS for row in rows]
    sheet = Image.new("RGB", (GAP_PIXELS + columns * column_width, GAP_PIXELS + sum(row_heights)), "white")
    top = GAP_PIXELS
    for row, height in zip(rows, row_heights, strict=True):
        for column, part in enumerate(row):
            sheet.paste(part, (GAP_PIXELS + column * column_width, top))
        top += height
    return sheet


def save(picture: Image.Image, name: str) -> None:
    """Write the picture with a palette of 256 colours, which keeps the file small."""
    with_palette = picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=3)
    with_palette.save(IMAGES / f"{name}.png", optimize=True)


def main() -> None:
    """Write every picture."""
    IMAGES.mkdir(exist_ok=True)
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        follow_tutorial(folder)
        shutil.copytree(ROOT / "configs", folder / "configs")
        for command in README_COMMANDS:
            run_command(command, folder)
        out = folder / "out"
        with open_browser(folder / "profile") as browser:
            for name, (page, selectors) in STACKED.items():
                parts = [photograph(browser, out / page, selector) for selector in selectors]
                save(arrange(parts, columns=1), name)
            maps = [photograph(browser, out / page, selector) for page, selector in PARCELS]
            save(arrange(maps, columns=2), "parcels")


if __name__ == "__main__":
    main()
