"""Redraw the README's picture of the report. Needs the `test` extra, and Chromium on the PATH."""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import leakloc

ROOT = Path(__file__).resolve().parents[1]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as out, sync_playwright() as driver:
        leakloc.locate(ROOT / "data/example/model.inp", ROOT / "data/example/pressures.xlsx").save(out)
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1080, "height": 480}, device_scale_factor=1.5)
        page.goto(Path(out, "report.html").as_uri())
        height = page.evaluate("document.querySelector('figure.map').getBoundingClientRect().bottom") + 14
        picture = page.screenshot(full_page=True, clip={"x": 0, "y": 0, "width": 1080, "height": height})
    few_colours = Image.open(io.BytesIO(picture)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
    few_colours.save(ROOT / "docs/images/report.png", optimize=True)
