"""The charts of a district's readings in Chromium, on the small town and the real engine."""

import shutil
from datetime import datetime

import pandas as pd
import pytest

import leakloc
from leakloc.inference.settings import LeaveOut, load_settings
from tests.app.test_setup import click_on_node
from tests.districts.conftest import stages, weeks  # noqa: F401

expect = pytest.importorskip("playwright.sync_api").expect


@pytest.fixture(scope="module")
def town(app, stages):  # noqa: F811
    return shutil.copytree(stages[0] / "leaking", app.folder / "town")


@pytest.fixture
def charts(tab, app, town):
    tab.goto(f"{app.origin}/districts/town/readings")
    expect(tab.locator("figure[data-measured]")).to_have_count(3)
    return tab


def point(tab, moment, chart=0):
    """Return where a moment is on the screen, from the days that the charts say are in view."""
    box = tab.locator(".plot canvas").nth(chart).bounding_box()
    first, last = tab.evaluate("readings.view")
    share = (pd.Timestamp(moment).timestamp() - first) / (last - first)
    return box["x"] + 56 + share * (box["width"] - 70), box["y"] + box["height"] / 2


def drag(tab, mode, start, end, chart=0):
    tab.get_by_role("radio", name=mode).check()
    tab.mouse.move(*point(tab, start, chart))
    tab.mouse.down()
    tab.mouse.move(*point(tab, end, chart), steps=3)
    tab.mouse.up()


def test_the_charts_show_the_burst_against_the_model_and_follow_the_map(charts, weeks):  # noqa: F811
    inlet = charts.locator(".charts figure", has_text="Main (m3/h)")
    expect(inlet).to_have_attribute("data-simulated", str(10 * 24))
    drag(charts, "Zoom", "2025-03-20", "2025-03-22")
    charts.mouse.move(*point(charts, "2025-03-21 03:00"))
    expect(charts.locator("#moment")).to_contain_text("21 Mar 2025")
    measured = float(inlet.locator(".values").inner_text().split()[1])
    assert measured == pytest.approx(weeks[1].loc["2025-03-21 03:00", "Main (m3/h)"], abs=0.006)
    charts.get_by_label("Measured less simulated").check()
    charts.mouse.move(*point(charts, "2025-03-21 03:00"))
    expect(inlet.locator(".values")).to_contain_text("Measured less simulated")
    assert float(inlet.locator(".values").inner_text().split()[-1]) == pytest.approx(10, abs=2)

    click_on_node(charts, "L3")
    expect(charts.locator(".charts .name").last).to_have_text("L3 (m)")
    view = charts.evaluate("readings.view")
    charts.reload()
    expect(charts.locator("figure[data-measured]")).to_have_count(4)
    assert charts.evaluate("readings.view") == view


def test_periods_and_what_is_left_out_reach_the_search(charts, town):
    drag(charts, "Leave out", "2025-03-21 06:00", "2025-03-21 18:00", chart=1)
    logger = charts.locator(".charts .name").nth(1).inner_text().removesuffix(" (m)")
    span = charts.locator("[data-band=span]")
    span.get_by_label("To", exact=True).fill("2025-03-20")
    span.get_by_role("button").click()
    expect(span.locator(".error").nth(1)).to_contain_text("before it starts")
    span.get_by_label("To", exact=True).fill("2025-03-21")
    span.get_by_role("button").click()
    expect(charts.locator(".spans li")).to_contain_text(logger)
    with charts.expect_navigation():
        charts.get_by_role("button", name="Leave out this logger").last.click()
    settings = load_settings(town / "settings.toml")
    ends = {"start": datetime(2025, 3, 21, 6), "end": datetime(2025, 3, 21, 23, 59, 59)}
    assert (settings.leave_out, len(settings.ignore)) == ((LeaveOut(**ends, loggers=(logger,)),), 1)

    drag(charts, "Period", "2025-03-23 02:00", "2025-03-20 22:00")
    charts.get_by_role("radio", name="Baseline").check()
    charts.get_by_role("application").focus()
    for key in ("Home", "Shift+ArrowRight", "Shift+ArrowRight"):
        charts.keyboard.press(key)
    charts.get_by_role("button", name="Search this period").click()
    days = {"start": "21", "end": "22", "baseline_start": "14", "baseline_end": "15"}
    for name, day in days.items():
        expect(charts.locator(f"[name=reading__{name}]")).to_have_value(f"2025-03-{day}")
    charts.locator(".panel .primary").click()
    charts.wait_for_url("**/results/**")
    told = {getattr(one, "code", "") for one in leakloc.load(next((town / "results").iterdir())).assumptions}
    assert {"span.left_out", "boundary.ignored"} <= told

    charts.get_by_role("link", name="Readings", exact=True).click()
    for _ in range(2):
        with charts.expect_navigation():
            charts.get_by_role("button", name="Use again").first.click()
    settings = load_settings(town / "settings.toml")
    assert (settings.leave_out, settings.ignore) == ((), ())
