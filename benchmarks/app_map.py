"""How smooth the app's map is on a large network, in Chromium. Needs the `test` extra.

python benchmarks/app_map.py ../shared/networks/BWSN_2.inp
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import psutil
from playwright.sync_api import sync_playwright

import leakloc
from leakloc.hydraulics.model import load_model

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.app.running import CHROMIUM, RunningApp, watched_tab

LOGGERS = 30
STEPS = 40
ACTIONS = {
    "pointing at a pipe": "mouse('mousemove', step)",
    "a frame of dragging": "mouse(step ? 'mousemove' : 'mousedown', step)",
    "drawing again after a zoom": "map.setZoom(home + (step + 1) % 5 / 2, { animate: false })",
}
# Returns the milliseconds from each step to the frame that shows it, and whether the view has changed.
TIME_STEPS = """async (steps) => {
    const { map } = maps[0], view = map.getContainer(), box = view.getBoundingClientRect(), home = map.getZoom();
    const mouse = (kind, step) => view.dispatchEvent(new MouseEvent(kind, {
        bubbles: true, clientX: box.x + box.width / 3 + 3 * step, clientY: box.y + box.height / 2 + step,
    }));
    const times = [], before = map.getBounds();
    let hasMoved = false;
    for (let step = 0; step < steps; step++) {
        const start = performance.now();
        ACTION;
        await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
        times.push(performance.now() - start);
        hasMoved ||= !map.getBounds().equals(before);
    }
    mouse("mouseup", steps);
    return [times, hasMoved];
}"""


def browser_cpu_ms() -> float:
    """Return the processor time of all Chromium's processes, which other programs do not lengthen."""
    own = [one for one in psutil.Process().children(recursive=True) if "chrom" in one.name()]
    return 1000 * sum(sum(one.cpu_times()[:2]) for one in own)


def server_cpu_s(app: RunningApp) -> float:
    server = psutil.Process(app.process.pid)
    return sum(sum(one.cpu_times()[:2]) for one in (server, *server.children()))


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
            start_s, before_s, before_ms = time.perf_counter(), server_cpu_s(app), browser_cpu_ms()
            tab.reload()
            print(
                f"{model.network.link_count:,} links. The screen opens in {time.perf_counter() - start_s:.2f} s. "
                f"CPU: server {server_cpu_s(app) - before_s:.2f} s, browser {browser_cpu_ms() - before_ms:.0f} ms."
            )
            tab.get_by_role("button", name="Whole network").click()
            for name, action in ACTIONS.items():
                before_ms = browser_cpu_ms()
                times_ms, has_moved = tab.evaluate(TIME_STEPS.replace("ACTION", action), STEPS)
                assert has_moved != name.startswith("pointing")
                each_ms = (browser_cpu_ms() - before_ms) / STEPS
                print(f"{name:28}{each_ms:5.1f} ms of processor; shown after {statistics.median(times_ms):.0f} ms")
