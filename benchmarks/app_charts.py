"""How smooth the app's charts are with a year of 5-minute readings, in Chromium. Needs the `test` extra.

python benchmarks/app_charts.py

The network is the tests' small town, since only the number of readings matters here.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

import leakloc
from leakloc.districts.exports import read_exports
from leakloc.districts.readings import Archive
from leakloc.districts.store import transaction
from leakloc.measurements.files.sources import open_role
from leakloc.notes import Notes

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.app.running import CHROMIUM, RunningApp, watched_tab
from tests.calibration.town import LOGGERS, METERS, readings, town

CHARTS = 4
FRAMES = 60
ACTIONS = {
    "pointing, whole year": 'canvas.dispatchEvent(new PointerEvent("pointermove", at(step)))',
    "choosing, whole year": "readings.choose(readings.view[0], readings.view[0] + step * WEEK / 2)",
    "zooming, year to day": 'canvas.dispatchEvent(new WheelEvent("wheel", { ...at(0), deltaY: -42 }))',
    "sliding a month": "step ? readings.slide(DAY) : readings.zoom(30)",
}
# Milliseconds from each action to the frame that shows it.
TIMING = """async (count) => {
    const canvas = document.querySelector(".plot canvas"), box = canvas.getBoundingClientRect(), times = [];
    const at = (step) => ({ bubbles: true, clientX: box.x + box.width / 3 + 5 * step, clientY: box.y + 20 });
    for (let step = 0; step < count; step++) {
        const start = performance.now();
        ACTION;
        await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
        times.push(performance.now() - start);
    }
    return times;
}"""


def browser_cpu_s(browser) -> float:
    """Return the CPU time of all Chromium's processes, which other work on the machine does not lengthen."""
    found = browser.new_browser_cdp_session().send("SystemInfo.getProcessInfo")
    return sum(one["cpuTime"] for one in found["processInfo"])


def make_district(folder: Path) -> pd.DataFrame:
    """Set up a district on its first days, and store the rest of the year without following it for leaks."""
    day = pd.concat(readings(town(), noise_m=0, flow_noise_percent=0), axis=1).to_numpy()
    times = pd.date_range("2025-01-06", periods=365 * 288, freq="5min", name="time")
    values = day[times.hour] + np.random.default_rng(0).normal(0, 0.1, (len(times), day.shape[1]))
    year = pd.DataFrame(values, times, [*LOGGERS, *(f"{name} (m3/h)" for name in METERS)]).round(2)
    (settings := folder.with_suffix(".toml")).write_text('fit = ["offsets"]')
    leakloc.init(folder, town(), year.iloc[: 3 * 288], settings=settings)
    options = leakloc.ReadingOptions()
    with transaction(folder, "write") as store:
        archive = Archive.read(store, [])
        archive.add(read_exports(open_role(year, "pressures", options, Notes()), options, Notes()), Notes())
        archive.write(store)
        store.write("facts", {"extent_s": times[[0, -1]].as_unit("s").asi8.tolist(), "weeks": sorted(archive.weeks)})
    return year


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        year = make_district(Path(folder, "town"))
        print(f"{year.shape[1]} series of {len(year):,} readings, {CHARTS} of them on the screen")
        browser = driver.chromium.launch(executable_path=CHROMIUM)
        with RunningApp(folder) as app, watched_tab(browser, app) as tab:
            for visit in ("after an update", "again"):
                start = time.perf_counter()
                tab.goto(f"{app.origin}/districts/town/readings")
                tab.locator("figure[data-measured]").nth(2).wait_for()
                print(f"The screen opens {visit} in {time.perf_counter() - start:.2f} s")
                tab.wait_for_function("() => readings.simulated?.length && !readings.job")
            tab.locator(".choices input:not(:checked)").first.click()
            tab.locator("figure[data-measured]").nth(CHARTS - 1).wait_for()
            tab.get_by_role("button", name="All", exact=True).click()
            tab.get_by_role("radio", name="Period").check()
            for action, script in ACTIONS.items():
                before_s = browser_cpu_s(browser)
                times_ms = tab.evaluate(TIMING.replace("ACTION", script), FRAMES)
                cpu_ms = 1000 * (browser_cpu_s(browser) - before_s) / FRAMES
                wall = f"median {statistics.median(times_ms):3.0f} ms, worst {max(times_ms):3.0f} ms"
                days = tab.evaluate("readings.length / DAY")
                print(f"{action:22} {cpu_ms:3.0f} ms of CPU a frame; {wall}; {days:.0f} days in view at the end")
