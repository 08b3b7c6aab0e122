"""How smooth the app's map is on a large network, in Chromium. Needs the `test` extra.

python benchmarks/app_map.py ../shared/networks/BWSN_2.inp
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

import leakloc
from leakloc.hydraulics.model import load_model

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.app.running import CHROMIUM, RunningApp, watched_tab

LOGGERS = 30
# Milliseconds from each action to the frame that shows it.
TIME_ACTIONS = """async () => {
    const { map } = maps[0], view = map.getContainer(), box = view.getBoundingClientRect(), home = map.getZoom();
    const frame = () => new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
    const timed = async (count, act) => {
        const times = [];
        for (let step = 0; step < count; step++) {
            const start = performance.now();
            act(step);
            await frame();
            times.push(performance.now() - start);
        }
        return times;
    };
    const mouse = (kind, step) => view.dispatchEvent(new MouseEvent(kind, {
        bubbles: true, clientX: box.x + box.width / 3 + 3 * step, clientY: box.y + box.height / 2 + step,
    }));
    const times = { "pointing at a pipe": await timed(60, (step) => mouse("mousemove", step)) };
    const before = map.getCenter();
    mouse("mousedown", 0);
    times["a frame of dragging"] = await timed(60, (step) => mouse("mousemove", step));
    mouse("mouseup", 60);
    if (map.getCenter().equals(before)) throw new Error("The map was not dragged.");
    const zoom = (step) => map.setZoom(home + (step + 1) % 5 / 2, { animate: false });
    times["drawing again after a zoom"] = await timed(20, zoom);
    return times;
}"""

if __name__ == "__main__":
    model = load_model(sys.argv[1])
    junctions = model.network.node_ids[: model.network.junction_count]
    loggers = junctions[:: len(junctions) // LOGGERS]
    readings = leakloc.simulate(model, loggers, leaks_m3h={junctions[len(junctions) // 2 + 1]: 100}, hours=1)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        leakloc.locate(model, readings.pressures, method="correlation").save(Path(folder, "search"), report=False)
        browser = driver.chromium.launch(executable_path=CHROMIUM)
        with RunningApp(folder) as app, watched_tab(browser, app) as tab:
            tab.goto(f"{app.origin}/results/search")
            start = time.perf_counter()
            tab.reload()
            print(f"{model.network.link_count:,} links; the screen opens in {time.perf_counter() - start:.2f} s")
            tab.get_by_role("button", name="Whole network").click()
            for action, times_ms in tab.evaluate(TIME_ACTIONS).items():
                print(f"{action:28} median {statistics.median(times_ms):4.0f} ms, worst {max(times_ms):4.0f} ms")
