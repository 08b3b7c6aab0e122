"""The structured covariance against the dense one, and the error model against simulated errors."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.sparse import csc_array
from scipy.stats import multivariate_normal

from leakloc.hydraulics.model import load_model
from leakloc.inference.errors.covariance import Covariance
from leakloc.inference.errors.model import ErrorModel, Sizes
from leakloc.inference.linearisation import linearise
from leakloc.inference.priors import Priors
from leakloc.localization.case import Workbench, prepare
from leakloc.localization.options import SearchOptions
from leakloc.measurements.survey import load_survey
from leakloc.simulation.readings import ModelError, SensorError, sample, simulate_truth

EXAMPLE = Path(__file__).resolve().parents[2] / "data" / "example"


@given(st.integers(0, 1000), st.integers(1, 5), st.integers(1, 4), st.integers(1, 6))
def test_the_structured_covariance_is_the_dense_one(seed, states, channels, rank):
    rng = np.random.default_rng(seed)
    roots, core_root = rng.normal(size=(states, channels, channels + 2)), rng.normal(size=(rank, rank + 1))
    blocks, basis, core = (
        roots @ roots.transpose(0, 2, 1),
        rng.normal(size=(states, channels, rank)),
        core_root @ core_root.T,
    )
    seen = rng.random((states, channels)) < 0.8
    seen[0, 0] = True
    flat, kept = basis.reshape(-1, rank), seen.ravel()
    memory = np.eye(states) + np.tril(rng.uniform(-0.7, 0.2, (states, states)), -1)
    spread = np.linalg.inv(np.kron(memory, np.eye(channels))[np.ix_(kept, kept)])
    dense = spread @ block_diag(*blocks)[np.ix_(kept, kept)] @ spread.T + (flat @ core @ flat.T)[np.ix_(kept, kept)]
    residual, effects = rng.normal(size=seen.shape) * seen, rng.normal(size=(states, channels, 3))
    covariance, inverse = Covariance(blocks, basis, core, seen, memory), np.linalg.inv(dense)

    assert covariance.log_likelihood(residual) == pytest.approx(
        multivariate_normal(cov=dense).logpdf(residual[seen]), rel=1e-5
    )
    white = covariance.whiten(effects)
    np.testing.assert_allclose(white.against(white), effects[seen].T @ inverse @ effects[seen], rtol=1e-4, atol=1e-6)
    parts = (np.eye(states)[:, :, None] * effects[:, :, 0])[:, seen]  # the first effect, state by state
    overlaps = covariance.state_overlaps(effects, 0)[0]
    np.testing.assert_allclose(overlaps, parts @ inverse @ parts.T, rtol=1e-4, atol=1e-6)
    brief = (effects * (rng.random((states, 1, 3)) < 0.5)).reshape(-1, 3)
    expected = np.diag(brief[kept].T @ inverse @ brief[kept])
    np.testing.assert_allclose(covariance.sparse_information(csc_array(brief)), expected, rtol=1e-4, atol=1e-6)
    first = np.nonzero(seen)[1] == 0
    precision = covariance.channel_precisions[0][np.ix_(seen[:, 0], seen[:, 0])]
    np.testing.assert_allclose(precision, inverse[np.ix_(first, first)], rtol=1e-4, atol=1e-6)


@pytest.fixture(scope="module")
def bench():
    with Workbench(load_model(EXAMPLE / "model.inp")) as opened:
        yield opened


def observations_of(bench, errors, model_error=ModelError()):  # noqa: B008
    sensors = load_survey(bench.network, EXAMPLE / "pressures.xlsx").current.sensors
    truth = simulate_truth(bench.model, [], error=model_error.scaled(errors), seed=11)
    return prepare(
        bench, sample(truth, sensors, SensorError().scaled(errors), baseline=True), SearchOptions()
    ).observations


@pytest.mark.parametrize("errors", [0.5, 3.0])
def test_error_sizes_are_learnt_from_the_readings(bench, errors):
    linear = linearise(bench.solver, observations_of(bench, errors), {})
    model = ErrorModel(linear, Priors())
    learnt = model.learn(Sizes())
    assert model.logger_noise_m(learnt.sizes) == pytest.approx(0.02 * errors, rel=0.25)
    assert learnt.covariance.misfit(linear.residual) == pytest.approx(linear.seen.sum(), rel=0.15)


def test_errors_that_last_are_told_from_errors_that_do_not(bench):
    learnt = [
        ErrorModel(linearise(bench.solver, observations_of(bench, 1.0, error), {}), Priors()).learn(Sizes()).sizes.tails
        for error in (ModelError(), ModelError.realistic())
    ]
    assert learnt[0].hourly_correlation <= 0.1 and learnt[1].hourly_correlation > learnt[0].hourly_correlation


def test_an_hour_that_fits_badly_learns_a_larger_error(bench):
    observations = observations_of(bench, 1.0)
    observations.values[30] += np.random.default_rng(0).normal(
        0, 0.3, len(observations.channels)
    ) * observations.of_kind("pressure")
    variance = ErrorModel(linearise(bench.solver, observations, {}), Priors()).learn(Sizes()).sizes.tails.state_variance
    assert variance[30] > 10 * np.median(variance)


def test_a_small_shift_leaves_the_residual_as_it_was(bench):
    """The residual is that of the unshifted model, wherever the model was linearised."""
    observations, network, rng = observations_of(bench, 1.0), bench.network, np.random.default_rng(0)
    demand_m3s = np.array([state.demand_m3s for state in observations.states])
    shift = {
        "demand": 0.02 * demand_m3s,
        "resistance": np.tile(rng.normal(0, 0.02, network.link_count) * network.is_pipe, (len(observations), 1)),
    }
    plain, moved = (linearise(bench.solver, observations, one) for one in ({}, shift))
    is_pressure = observations.of_kind("pressure")
    change_m = np.abs(moved.simulated - plain.simulated)[:, is_pressure].max()
    assert np.abs(moved.residual - plain.residual)[:, is_pressure].max() < 0.05 * change_m
    assert np.array_equal(bench.solver.diameter_m, network.diameter_m)
