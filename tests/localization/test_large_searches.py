"""The short cuts that large networks take, forced on a small one and set against the long way."""

import gc
import threading
import weakref
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from leakloc.hydraulics.model import load_model
from leakloc.inference.errors import covariance, effects, model
from leakloc.inference.errors.sources import error_sources
from leakloc.inference.hypotheses import draws
from leakloc.inference.linearisation import linearise
from leakloc.inference.priors import Priors
from leakloc.localization import explainer
from leakloc.localization.case import Workbench, prepare
from leakloc.localization.options import SearchOptions
from leakloc.measurements.survey import load_survey
from leakloc.notes import Notes, no_progress
from leakloc.simulation.readings import ModelError, SensorError, TrueLeak, sample, simulate_truth
from leakloc.threads import one_thread, side_by_side

EXAMPLE = Path(__file__).resolve().parents[2] / "data" / "example"


@pytest.fixture(scope="module")
def case():
    with Workbench(load_model(EXAMPLE / "model.inp")) as bench:
        sensors = load_survey(bench.network, EXAMPLE / "pressures.xlsx").current.sensors
        truth = simulate_truth(bench.model, [TrueLeak(pipe=40, flow_m3s=0.003)], error=ModelError(), seed=11)
        yield prepare(bench, sample(truth, sensors, SensorError(), baseline=True), SearchOptions())


def explained(case, threads=1):
    with threadpool_limits(threads, user_api="blas"), one_thread():
        return explainer.Explainer(case, Notes(), no_progress).explain()


@pytest.fixture
def small_pieces(monkeypatch):
    for module, name in ((draws, "_KEPT_CELLS"), (covariance, "_PIECE_CELLS"), (covariance, "_RUN_PRODUCTS")):
        monkeypatch.setattr(module, name, 20_000)
    monkeypatch.setattr(covariance, "_MIN_PIECE", 16)


def test_work_is_shared_among_the_threads_that_linear_algebra_was_allowed():
    with threadpool_limits(1, user_api="blas"), one_thread():
        assert set(side_by_side(lambda _: threading.get_ident(), range(4))) == {threading.get_ident()}
    both = threading.Barrier(2, timeout=30)
    with threadpool_limits(2, user_api="blas"), one_thread():
        assert side_by_side(lambda item: (both.wait(), item)[1], "ab") == ["a", "b"]


def test_the_answer_is_the_same_on_any_number_of_threads(case, small_pieces):
    one, three = explained(case, 1), explained(case, 3)
    assert np.array_equal(one.screening.hypotheses.information, three.screening.hypotheses.information)
    assert one.posterior.visits == three.posterior.visits and one.log_evidence == three.log_evidence


def test_hypotheses_weighed_in_pieces_are_weighed_as_their_written_effects_are(case, small_pieces):
    screening = explained(case).screening
    rows = np.arange(0, len(screening.hypotheses), 7)
    matrix = screening.covariance.overlaps(screening.effects(rows))
    np.testing.assert_allclose(screening.hypotheses.information[rows], np.diag(matrix), rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(screening.overlaps(rows[:3])[:, rows], matrix[:3], rtol=1e-5, atol=1e-5)


def test_a_round_is_freed_before_the_next_one_is_linearised(case, monkeypatch):
    slopes, alive = [], []

    def watched(*arguments, **keywords):
        alive.append(sum(one() is not None for one in slopes))
        linear = linearise(*arguments, **keywords)
        slopes.append(weakref.ref(linear.slopes["demand"]))
        return linear

    monkeypatch.setattr(explainer, "linearise", watched)
    monkeypatch.setattr(explainer, "_is_last", lambda found: found.number == 2)
    gc.disable()  # the program seldom collects
    try:
        explained(case)
    finally:
        gc.enable()
    assert alive == [0, 0, 0]


def test_a_sample_of_the_junctions_gives_about_the_errors_of_all(case, monkeypatch):
    linear = linearise(case.bench.solver, case.observations, {}, 0.001)
    source = next(one for one in error_sources(linear, Priors()) if one.name == "base demand at a junction, share")
    whole = source.effect(linear)
    monkeypatch.setattr(effects, "_MAX_SAMPLE", whole.shape[2] // 3)
    sampled = effects.effect_of(source, linear).values
    assert sampled.shape[2] < 0.4 * whole.shape[2]
    np.testing.assert_allclose(np.linalg.norm(sampled, axis=2), np.linalg.norm(whole, axis=2), rtol=0.15, atol=1e-6)


def test_a_basis_too_small_for_all_errors_still_holds_each_loggers_offset(case, monkeypatch):
    """What it left of an offset of 0.3 m would pass for a faulty logger."""
    linear = linearise(case.bench.solver, case.observations, {}, 0.001)
    offsets = np.eye(linear.seen.shape[1])[:, linear.observations.of_kind("pressure")] * linear.seen[:, :, None]

    monkeypatch.setattr(model, "_MAX_RANK", linear.seen.shape[1] + 5)
    white = model.ErrorModel(linear, Priors()).covariance(model.Sizes()).whiten(offsets)
    assert white.paired(white).max() < 1.1 / Priors().offset_m ** 2  # no readings can know one better than its prior
