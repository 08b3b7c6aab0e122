"""The derivatives against finite differences in EPANET, and the algebra against its textbook form."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from leakloc.calibration.calendar import spare_slots
from leakloc.calibration.fault_search import series_runs
from leakloc.calibration.forward import Fault, Forward, Point
from leakloc.calibration.pooling import pool
from leakloc.calibration.posterior import LinearModel, ParameterPosterior, Scales
from leakloc.calibration.task import pose
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.inference.errors.model import Sizes
from leakloc.inference.errors.tails import Tails
from leakloc.inference.settings import load_settings
from leakloc.measurements.options import DEFAULT_OPTIONS
from leakloc.measurements.survey import load_survey
from leakloc.notes import Notes
from tests.calibration.town import DAY, LOGGERS, readings, town, twin


@pytest.fixture(scope="module")
def forward():
    model = town(source="[RESERVOIRS]\nSource 30\n[PUMPS]\nPump Source Top HEAD C\n[CURVES]\nC 100 50")
    pressures, flows = readings(model, hours=8, model_error=1)
    pressures.iloc[2, 3] = np.nan
    settings = load_settings({"losses": {"flow_m3h": 5, "kind": "leakage"}})
    survey = load_survey(model.network, pressures, flows)
    task = pose(model, survey, settings, DEFAULT_OPTIONS, Notes(), seed=0, is_global=False)
    with Solver(task.boundaries.model) as solver:
        everything = np.ones_like(task.held_back.cells)
        sample = pool(task.boundaries, task.slots, task.states, everything, task.parameters.scope.calendar)
        yield Forward(solver, task.parameters, sample)


def test_the_jacobian_matches_finite_differences(forward):
    parameters = forward.parameters
    values = 0.2 * parameters.sd * np.random.default_rng(0).standard_normal(len(parameters))
    point = Point(values, (Fault("throttle", 4, 80.0), Fault("leak", 6, 0.002)))
    jacobian = forward.linearise(point).jacobian

    def moved(column, step):
        steps = step * np.eye(jacobian.shape[2])[column]
        sizes = zip(point.faults, steps[len(values) :], strict=True)
        trial = Point(values + steps[: len(values)], tuple(replace(f, size=f.size * (1 + by)) for f, by in sizes))
        return forward.residuals(trial, forward.solve(trial))

    assert len({item.kind for item in parameters.items}) == 7
    for column in range(jacobian.shape[2]):
        slope = (moved(column, -0.005) - moved(column, 0.005)) / 0.01
        error = np.nanmax(np.abs(slope - jacobian[:, :, column]) * ([1] * 10 + [1000] * 2))
        assert error < 0.01 * np.nanmax(np.abs(slope)) + 0.03, column


def test_the_posterior_and_the_evidence_match_their_textbook_forms(forward):
    parameters, scales = forward.parameters, Scales()
    around = forward.linearise(Point(np.zeros(len(parameters))))
    model = LinearModel(forward, around, np.ones(len(parameters), dtype=bool), scales.sizes)
    posterior, linear, seen = ParameterPosterior(model, scales), around.linear, around.linear.seen.ravel()
    errors = block_diag(*model.errors.covariance(scales.sizes).blocks)
    for source in model.errors.sources:
        if not source.independent:
            effect = source.effect(linear).reshape(len(seen), -1).astype(float)
            errors += effect @ effect.T
    sd = np.sqrt(np.diag(errors))[seen]
    errors, data = errors[np.ix_(seen, seen)] / np.outer(sd, sd), linear.residual.ravel()[seen] / sd
    design = (around.jacobian * parameters.sd).reshape(len(seen), -1)[seen] / sd[:, None]
    covariance = errors + design @ design.T
    expected = multivariate_normal(cov=covariance).logpdf(data) - np.log(sd).sum()
    assert posterior.log_evidence == pytest.approx(expected, abs=0.1)
    gain = np.linalg.solve(covariance, design).T
    assert posterior.mean == pytest.approx(gain @ data, abs=0.01)
    assert posterior.covariance == pytest.approx(np.eye(len(parameters)) - gain @ design, abs=0.01)
    assert posterior.least_cost(linear.residual) == pytest.approx(data @ np.linalg.solve(covariance, data), abs=0.1)


def test_states_whose_valve_holds_other_pressures_are_solved_as_each_would_be_alone(forward):
    solver, state = forward.solver, forward.states(Point(np.zeros(len(forward.parameters))))[0]
    is_valve = np.arange(solver.network.link_count) == solver.network.link_index["Reducer"]
    states = [replace(state, setting=np.where(is_valve, held_m, state.setting)) for held_m in (35, 20, 200, 30)]
    for together, alone in zip(solver.solve_all(states), map(solver.solve, states), strict=True):
        assert together.head_m == pytest.approx(alone.head_m, abs=1e-4)
        assert together.status.tolist() == alone.status.tolist()


def test_a_state_that_cannot_be_balanced_does_not_stop_the_fit(forward):
    parameters, scales = forward.parameters, Scales()
    point = Point(np.zeros(len(parameters)))
    solutions = forward.solve(point)
    solutions[3] = replace(solutions[3], balanced=False)
    model = LinearModel(forward, forward.linearise(point, solutions), np.ones(len(parameters), bool), scales.sizes)
    posterior = ParameterPosterior(model, scales).reestimated()
    assert not posterior.linear.seen[3].any()
    assert np.isfinite(posterior.cost(forward.residuals(point, solutions), point.values))


def test_a_logger_that_the_model_cannot_follow_loses_its_weight_at_once(forward):
    parameters, scales = forward.parameters, Scales()
    around = forward.linearise(Point(np.zeros(len(parameters))))
    linear, free = around.linear, np.ones(len(parameters), dtype=bool)
    logger = np.flatnonzero(linear.observations.of_kind("pressure"))[0]
    residual = linear.residual.copy()
    residual[:, logger] += 0.5 * (-1) ** np.arange(len(residual))
    model = LinearModel(forward, replace(around, linear=replace(linear, residual=residual)), free, scales.sizes)
    noise = ParameterPosterior(model, scales).reestimated().scales.sizes.tails.channel_variance
    assert noise[logger] > 10 * np.delete(noise, logger).max()


def test_a_logger_that_the_model_has_learnt_to_follow_regains_its_weight_at_once(forward):
    parameters, logger = forward.parameters, np.flatnonzero(forward.observations.of_kind("pressure"))[0]
    around, free = forward.linearise(Point(np.zeros(len(parameters)))), np.ones(len(parameters), dtype=bool)
    variance = np.where(np.arange(len(forward.observations.channels)) == logger, 1e4, 1.0)
    scales = Scales(Sizes(tails=Tails(channel_variance=variance)))
    posterior = ParameterPosterior(LinearModel(forward, around, free, scales.sizes), scales).reestimated()
    assert posterior.scales.sizes.tails.channel_variance[logger] < 3


def test_hourly_errors_of_the_total_cannot_grow_in_place_of_a_pattern(forward):
    parameters, scales = forward.parameters, Scales()
    around = forward.linearise(Point(np.zeros(len(parameters))))
    linear, name = around.linear, "hourly total demand, share"
    swings = linear.effect({"demand": 0.3 * linear.use_m3s * (-1) ** np.arange(len(linear.seen))[:, None]})
    around = replace(around, linear=replace(linear, residual=linear.residual + swings))
    model = LinearModel(forward, around, np.ones(len(parameters), dtype=bool), scales.sizes)
    learnt = model.errors.standard_deviations(ParameterPosterior(model, scales).reestimated().scales.sizes)
    assert learnt[name] <= model.errors.first_guess[name]


def test_too_much_demand_in_the_model_is_not_taken_for_a_full_tank():
    truth = town(extra="[TANKS]\nTank 55 3.85 0 4 150 0\n[PIPES]\nRiser A0 Tank 600 80 120")
    day = DAY.copy()
    day[2] += 0.5  # about what the tank takes in
    model = twin(truth, day=day)
    survey = load_survey(model.network, *readings(truth, [*LOGGERS[:2], "Tank"], ["Main"], hours=8, noise_m=0))
    task = pose(model, survey, load_settings(None), DEFAULT_OPTIONS, Notes(), seed=0, is_global=False)
    assert [state.fixed_head_m[-1] for state in task.states] == pytest.approx([58.86] * 8, abs=0.02)


def test_links_in_series_share_a_run():
    network = town().network
    run = dict(zip(network.link_ids, series_runs(network), strict=True))
    assert run["Feed"] == run["Main"] != run["A0e"]
    assert run["C0s"] == run["D0e"] != run["D1e"]


@given(st.integers(48, 500), st.integers(0, 167))
def test_with_whole_days_to_spare_every_hour_stays_in_the_fit(count, first):
    hours = first + np.arange(count)
    periods = hours % 24 + 24 * (hours // 24 % 7 >= 5)
    spare, how = spare_slots(hours * 3600, periods)
    assert 0.1 <= spare.mean() <= 0.5
    assert "fourth" in how or set(periods[~spare]) == set(periods)
