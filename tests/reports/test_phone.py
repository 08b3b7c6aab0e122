"""The reports at 400 px and on paper, in French, whose words are the longer; and series at their own time step."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import leakloc
from leakloc.reports.common.figures import new_figure, plot_series, time_axis
from leakloc.reports.common.page import Section, Table, render_page
from leakloc.reports.run.figures import series_figure
from tests.reports.phone import check_phone_and_paper
from tests.reports.test_locate import LOGGERS, make_case

DATA = Path(__file__).resolve().parents[2] / "data"
EXAMPLE = DATA / "example"
STUDY = """format = 1
model = "model.inp"
methods = ["correlation"]
[leaks]
places = 2
flows_m3h = [8]
[[sensors]]
kind = "even"
counts = [3, 4]
"""


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return make_case(tmp_path_factory.mktemp("case"))


@pytest.fixture(scope="module")
def week(case):
    """Five days at a quarter of an hour, and their search."""
    model, *tables = case
    times = pd.date_range("2025-03-10", periods=5 * 96, freq="15min", name="time")
    pressures, flows = (table.iloc[times.hour].set_axis(times) for table in tables)
    pressures = pressures + np.random.default_rng(0).normal(0, 0.01, pressures.shape)
    return pressures, leakloc.locate(model, pressures, flows, max_leaks=1)


def _study(model):
    (path := model.with_name("study.toml")).write_text(STUDY)
    return leakloc.study(path, out=model.with_name("study"), workers=1)


def _calibration(model, pressures, flows):
    (path := model.with_name("quick.toml")).write_text('fit = ["offsets"]\n')
    return leakloc.calibrate(model, pressures, flows, settings=path)


JOBS = {
    "check": lambda model, pressures, flows: leakloc.check(model, pressures, flows=flows),
    "calibrate": _calibration,
    "place": lambda model, *_: leakloc.place(model, count=3),
    "study": lambda model, *_: _study(model),
    "monitor": lambda *_: leakloc.monitor(EXAMPLE / "inflow.csv"),
    "balance": lambda *_: leakloc.balance(EXAMPLE / "volumes.xlsx"),
    "step-test": lambda *_: leakloc.step_test(EXAMPLE / "step-test.xlsx", EXAMPLE / "step-test.xlsx"),
    # Its report holds all of that of `size`.
    "layout": lambda *_: leakloc.layout(
        DATA / "village/noeuds.csv", DATA / "village/catalogue.csv", min_pressure_m=20, evaluations=50
    ),
}


@pytest.mark.parametrize("job", JOBS)
def test_a_report_fits_a_phone_and_paper(job, case, page, tmp_path):
    JOBS[job](*case).save(tmp_path, lang="fr")
    check_phone_and_paper(page, tmp_path / "report.html")


def test_a_search_shows_its_main_columns_on_a_phone(week, page, tmp_path):
    week[1].save(tmp_path, lang="fr")
    page.set_viewport_size({"width": 400, "height": 800})
    page.goto((tmp_path / "report.html").as_uri())
    first = page.locator("table").first.locator("th:visible").all_inner_texts()
    assert {"Section", "Longueur (m)", "Probabilité (%)"} <= set(first)
    check_phone_and_paper(page, tmp_path / "report.html")


def test_a_wide_table_without_main_columns_hides_nothing(page, tmp_path):
    data = pd.DataFrame({f"Heading{column}": ["W" * 31, "two words"] for column in range(9)})
    (path := tmp_path / "page.html").write_text(render_page(title="", sections=[Section("", [Table(data)])]), "utf-8")
    page.set_viewport_size({"width": 400, "height": 800})
    page.goto(path.as_uri())
    assert page.locator("td:visible").count() == data.size
    check_phone_and_paper(page, path)


def test_a_long_search_is_drawn_at_its_own_step_and_names_its_loggers(week):
    pressures, result = week
    (axes,) = result.plot_pressures(LOGGERS[0]).axes
    *simulated, measured = axes.lines
    assert measured.get_ydata() == pytest.approx(pressures[LOGGERS[0]].to_numpy())
    hourly = pd.date_range("2025-03-10 00:22:30", periods=5 * 24, freq="h")  # the middle of each hour's readings
    assert [list(line.get_xdata()) for line in simulated] == [list(hourly.to_numpy())] * 2
    scatter, by_logger = result.plot_correlation().axes
    assert set(LOGGERS) <= {text.get_text() for text in scatter.texts}
    assert set(LOGGERS) == {label.get_text() for label in by_logger.get_yticklabels()}


def test_a_model_solved_every_few_hours_is_not_drawn_as_a_line(week):
    findings = week[1]._findings
    thinned = {name: getattr(findings.fit, name)[::5] for name in ("times", "measured", "before", "after")}
    *simulated, _ = (
        series_figure(
            replace(findings, fit=replace(findings.fit, **thinned), model_time_s=findings.model_time_s[::5]), [0]
        )
        .axes[0]
        .lines
    )
    assert {line.get_linestyle() for line in simulated} == {"None"}


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(200, 40_000), st.floats(0.05, 0.3), st.floats(0.4, 0.8))
def test_a_series_keeps_its_spikes_and_its_gaps(count, spike_at, gap_at):
    series = pd.Series(np.sin(np.arange(count)), pd.date_range("2025-01-01", periods=count, freq="min"))
    series.iloc[int(spike_at * count)] = -9
    series.iloc[int(gap_at * count) + np.arange(10)] = np.nan
    _, (axes,) = new_figure()
    plot_series(axes, series)
    drawn = axes.lines[0].get_ydata()
    assert (np.nanmin(drawn), np.nanmax(drawn), np.isnan(drawn).sum()) == (-9, series.max(), 1)
    assert len(drawn) < 6100


@pytest.mark.parametrize("hours", [0.2, 2.9, 23, 60, 24 * 9, 24 * 80, 24 * 400, 24 * 1050])
def test_dates_do_not_touch_on_a_narrow_chart(hours):
    figure, (axes,) = new_figure(width_in=3, height_in=1)
    axes.plot(pd.Timestamp("2025-01-25") + pd.to_timedelta([0, hours], unit="h"), [0, 1])
    time_axis(axes, 13)
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
    assert len(boxes) >= 2
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
