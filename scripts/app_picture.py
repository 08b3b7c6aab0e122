"""Redraw the README's picture of the app. Needs the `test` extra, and Chromium on the PATH."""

import io
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

if __name__ == "__main__":
    from tests.app.running import CHROMIUM, RunningApp, watched_tab

    screen = {"viewport": {"width": 1280, "height": 720}, "device_scale_factor": 1.5}
    with (
        tempfile.TemporaryDirectory() as folder,
        RunningApp(folder) as app,
        sync_playwright() as driver,
        watched_tab(driver.chromium.launch(executable_path=CHROMIUM), app, **screen) as tab,
    ):
        tab.get_by_role("button", name="Open the example district").click()
        tab.get_by_role("link", name="Leak 1").click()
        tab.wait_for_url("**/leaks/1")
        picture = tab.screenshot()
    few_colours = Image.open(io.BytesIO(picture)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
    few_colours.save(ROOT / "docs/images/app.png", optimize=True)
