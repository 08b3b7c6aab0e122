import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from leakloc.hydraulics.inp.writer import Demand, Junction, NewModel, Pipe, Reservoir
from leakloc.hydraulics.model import model_from_bytes
from leakloc.hydraulics.network import Times

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("needs the reference material in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def village():
    """Twelve junctions: two loops and a spur, fed from one corner."""
    places = {f"J{4 * row + column}": (200.0 * column, 150.0 * row) for row in range(3) for column in range(4)}
    ends = "R-J0 J0-J1 J1-J2 J2-J3 J0-J4 J4-J5 J5-J6 J2-J6 J4-J8 J8-J9 J9-J10 J6-J10 J10-J11 J7-J11"
    return model_from_bytes(
        NewModel(
            junctions=[Junction(name, 10 + xy[1] / 50, [Demand(0.0005, "day")], xy) for name, xy in places.items()],
            reservoirs=[Reservoir("R", 60.0, xy=(-200.0, 0.0))],
            pipes=[Pipe(pair, *pair.split("-"), 200.0, 0.15 if "R" in pair else 0.08, 110.0) for pair in ends.split()],
            patterns={"day": [0.5, 0.8, 1.4, 1.2, 1.3, 0.8]},
            times=Times(86400, 3600, 4 * 3600, 0, 0),
        ).to_bytes(),
        "village.inp",
    )


@pytest.fixture
def village_file(village, tmp_path):
    path = tmp_path / "village.inp"
    path.write_bytes(village.data)
    return path


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome", "chrome"))), None)
    if program is None:
        pytest.skip("needs Chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    """A tab that fails the test on any script error, and on any request beyond the file itself."""
    tab, faults = browser.new_page(viewport={"width": 1200, "height": 1000}, offline=True), []
    tab.on("pageerror", lambda error: faults.append(str(error)))
    tab.on("console", lambda message: message.type == "error" and faults.append(message.text))
    tab.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))
    yield tab
    tab.close()
    assert not faults
