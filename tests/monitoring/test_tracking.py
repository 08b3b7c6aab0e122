import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import leakloc
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.epanet.state import Leak, initial_state
from leakloc.hydraulics.graph import PipeGraph
from leakloc.inference.states.boundaries import Boundaries
from leakloc.measurements.survey import load_survey
from leakloc.monitoring.alarms import Alarm
from leakloc.monitoring.periods import accounted_for
from leakloc.monitoring.tracking import Tracker
from leakloc.monitoring.tracking.likelihood import Likelihood
from leakloc.monitoring.tracking.tracks import Course, mean_sizes
from leakloc.notes import Notes
from tests.calibration.town import readings, town

TIMES = pd.date_range("2024-03-04", periods=36 * 24, freq="h", name="time")
DAY = np.arange(len(TIMES)) / 24
LOGGERS = ["J2", "J3", "J5", "J8", "J10", "J11"]
BURST = 0.3 * ((DAY >= 6.4) & (DAY < 30))  # at J3, as a share of the demand
GROWTH = 0.3 * np.clip((DAY - 12) / 24, 0, 1)  # at J8


def village_tables(model, leaks):
    """Pressures and the inflow of a village whose pipes and customers are not quite the model's."""
    network, rng = model.network, np.random.default_rng(0)
    mean_m3s, loggers, rows = mean_demand_m3s(network), [network.node_index[name] for name in LOGGERS], []
    with Solver(model) as solver:
        solver.set_diameters(network.diameter_m * rng.uniform(0.96, 1.04, network.link_count))
        for hour in range(len(TIMES)):
            state = initial_state(network, 3600 * hour)
            state = replace(state, demand_m3s=state.demand_m3s * rng.normal(1, 0.08, network.junction_count))
            solution = solver.solve(state, [Leak(network.node_index[j], mean_m3s * q[hour]) for j, q in leaks.items()])
            pressures = (solution.head_m - network.elevation_m)[loggers]
            rows.append([*pressures, -3600 * solution.outflow_m3s[network.reservoirs[0]]])
    rows = np.array(rows)
    pressures = pd.DataFrame(rows[:, :-1] + rng.normal(0, 0.01, rows[:, :-1].shape), TIMES, LOGGERS)
    return pressures, pd.DataFrame({f"{network.node_ids[network.reservoirs[0]]} (m3/h)": rows[:, -1]}, TIMES)


def mean_demand_m3s(network):
    return network.demand_m3s(3600 * np.arange(24)).sum()


def advanced(tracker, model, tables, first_day, last_day, notes=None):
    rows = slice(round(24 * first_day), round(24 * last_day))
    survey = load_survey(model.network, *(table[rows] for table in tables))
    tracker.advance(Boundaries(model, survey), notes or Notes())
    return tracker


@pytest.fixture(scope="module")
def tables(village):
    return village_tables(village, {"J3": BURST, "J8": GROWTH})


@pytest.fixture(scope="module")
def result(village, tables):
    return leakloc.monitor(tables[1], model=village, pressures=tables[0])


@pytest.fixture(scope="module")
def after_ten_days(village, tables):
    return advanced(Tracker(), village, tables, 0, 10.5).to_bytes()


def test_a_burst_its_repair_and_a_leak_that_grows_meanwhile(village, result):
    network, (burst, growth) = village.network, result.leaks.itertuples()
    demand_m3h = 3600 * mean_demand_m3s(network)
    for leak, junction in ((burst, "J3"), (growth, "J8")):
        apart_m = PipeGraph(network).distance_to_pipe_m(network.node_index[junction], network.link_index[leak.pipe])
        assert apart_m <= 100
        assert leak.flow_m3h == pytest.approx(0.3 * demand_m3h, rel=0.2)
    assert (burst.status, growth.status) == ("ended", "running")
    assert abs(burst.start - TIMES[BURST > 0][0]) <= pd.Timedelta(days=1)
    assert abs(burst.end - TIMES[BURST > 0][-1]) <= pd.Timedelta(days=1)
    assert burst.start < burst.raised <= burst.start + pd.Timedelta(days=4)
    assert growth.raised < burst.end
    assert burst.volume_m3 == pytest.approx(demand_m3h * BURST.sum(), rel=0.15)
    assert (24 * result.leak_flows_m3h.sum()).tolist() == pytest.approx(result.leaks["volume_m3"].tolist())


def test_the_leaks_are_saved_and_opened_again(result, tmp_path):
    result.save(tmp_path, lang="fr")
    saved = json.loads((tmp_path / "result.json").read_text())["leaks"]
    assert [(leak["pipe"], leak["zone"]) for leak in saved] == list(
        zip(result.leaks["pipe"], result.leaks["zone"], strict=True)
    )
    assert saved[1]["end"] is None
    assert "Fuites suivies sur le modèle" in (tmp_path / "report.html").read_text(encoding="utf-8")
    pd.testing.assert_frame_equal(leakloc.load(tmp_path).leaks, result.leaks)


def test_pieces_raise_what_one_run_does_in_a_state_that_stops_growing(village, tables, result, after_ten_days):
    tracker = Tracker.from_bytes(after_ten_days)
    assert tracker.resumes_at == TIMES[240]
    assert [leak.raised for leak in tracker.leaks()] == [result.leaks["raised"][0]]
    saved = advanced(tracker, village, tables, 8, 22).to_bytes()
    tracker = advanced(Tracker.from_bytes(saved), village, tables, 22, 36)
    assert [(leak.raised, leak.pipe) for leak in tracker.leaks()] == list(
        zip(result.leaks["raised"], result.leaks["pipe"], strict=True)
    )
    assert len(tracker.to_bytes()) < 1.02 * len(saved)


def test_a_logger_that_shifts_is_no_leak(village):
    pressures, flows = village_tables(village, {})
    pressures.loc[DAY > 7, "J11"] -= 0.6
    assert advanced(Tracker(), village, (pressures, flows), 0, 18).leaks() == []


def test_a_noisy_meter_does_not_shrink_the_head_losses_into_a_leak():
    model = town()
    usual = pd.concat(readings(model, noise_m=0, flow_noise_percent=0), axis=1)
    table = usual.iloc[np.arange(len(TIMES)) % 24].set_axis(TIMES)
    table += np.random.default_rng(0).normal(0, [0.02] * (table.shape[1] - 2) + [0.3, 0.1], table.shape)
    estimate = advanced(Tracker(), model, (table.iloc[:, :-2], table.iloc[:, -2:]), 0, 36)._estimate
    assert estimate.tracks == []
    assert np.abs(estimate.resistance).max() < 0.08


def test_later_readings_do_not_change_when_a_leak_was_raised(village, tables, result):
    for leak in result.leaks.itertuples():
        until = (leak.raised - TIMES[0]) / pd.Timedelta(days=1)
        assert advanced(Tracker(), village, tables, 0, until).leaks()[-1].raised == leak.raised


def test_only_old_alarms_that_a_leak_accounts_for_go_without_a_search():
    days = pd.date_range("2024-01-01", periods=100)
    flows_m3h = pd.DataFrame({1: 9.0 * (days >= days[10]), 2: 9.0 * (days >= days[90])}, days)
    alarms = [Alarm(days[day] + pd.Timedelta(hours=8), days[day], 10 / 3600, "sudden") for day in (10, 20, 90)]
    assert accounted_for(alarms, flows_m3h) == [1]
    assert accounted_for(alarms, pd.DataFrame()) == []


def test_a_new_logger_keeps_the_leaks(village, tables):
    tracker, notes = advanced(Tracker(), village, (tables[0].iloc[:, :-1], tables[1]), 0, 10), Notes()
    (before,) = tracker.leaks()
    (after,) = advanced(tracker, village, tables, 10, 14, notes).leaks()
    assert "learnt anew" in notes.assumptions[0]
    assert (after.raised, after.end) == (before.raised, None)
    assert after.flow_m3s == pytest.approx(before.flow_m3s, rel=0.2)


def test_a_damaged_state_is_refused(after_ten_days):
    with pytest.raises(leakloc.InputError, match="damaged"):
        Tracker.from_bytes(after_ten_days[:1000])


def test_the_filter_gives_the_likelihood_of_all_days_at_once():
    rng, days = np.random.default_rng(0), 20
    lasting, events, readings = rng.normal(size=(days, 5, 3)), rng.normal(size=(days, 5, 2)), rng.normal(size=(days, 5))
    likelihood = Likelihood.blank(0, 3)
    for day in range(days):
        likelihood = likelihood.updated(day, readings[day], np.eye(5), lasting[day], np.zeros(3), events[day])[0]
        likelihood = likelihood.shortened(np.zeros((len(likelihood.edges) - 1, 2)))
    spans = mean_sizes(np.array([Course(day, day, 1, day + 1) for day in range(days)]), likelihood.edges) > 0
    assert spans.shape[1] < days
    design = (spans[:, None, :, None] * events[:, :, None, :]).reshape(5 * days, -1)
    precision = np.linalg.inv(np.eye(5 * days) + lasting.reshape(-1, 3) @ lasting.reshape(-1, 3).T)
    assert likelihood.information == pytest.approx(design.T @ precision @ design)
    assert likelihood.score == pytest.approx(design.T @ precision @ readings.ravel())
