"""The evidence against quadrature, the sums over explanations against enumeration, and the secants against EPANET."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import trapezoid
from scipy.special import softmax

from leakloc.evolution.rng import Rng
from leakloc.evolution.settings import GeneticSettings
from leakloc.hydraulics.model import load_model
from leakloc.inference.evidence import KINDS, Evidence, Hypotheses
from leakloc.inference.linearisation import linearise
from leakloc.inference.secants import secants
from leakloc.inference.size_laws import LEAST_SIZE, Law, log_blurred_density, stand_in
from leakloc.localization.case import Workbench, prepare
from leakloc.localization.genetic import SetSearch, improved
from leakloc.localization.options import SearchOptions
from leakloc.localization.posterior import explore
from leakloc.measurements.survey import load_survey
from leakloc.notes import Notes

EXAMPLE = Path(__file__).resolve().parents[2] / "data" / "example"
SIZES = np.sinh(np.linspace(-6.5, 6.5, 6001))


def density(law):
    return np.exp(log_blurred_density(np.full(len(SIZES), law), SIZES, np.zeros(len(SIZES)))) / np.sqrt(2 * np.pi)


def evidence_of(effects, readings, is_leak, log_prior=0.0, max_leaks=3):
    """For readings whose errors are independent and of size 1. Whatever is no leak is a valve."""
    count, matrix, score = len(is_leak), effects.T @ effects, effects.T @ readings
    law = np.where(is_leak, Law.POSITIVE, Law.SIGNED)
    kind = np.where(is_leak, KINDS.index("leak"), KINDS.index("valve_setting"))
    mean, precision = stand_in(law, score, np.diag(matrix))
    hypotheses = Hypotheses(
        family=kind,
        place=np.arange(count),
        kind=kind,
        cause=np.where(is_leak, 0, 1 + np.arange(count)),
        scale=np.ones(count),
        law=law,
        least=LEAST_SIZE[law],
        most=np.full(count, np.inf),
        score=score,
        information=np.diag(matrix),
        log_prior=np.full(count, log_prior),
        log_prior_of_cause=np.zeros(count),
        mean=mean,
        precision=precision,
    )
    return Evidence(hypotheses, matrix, max_leaks)


@pytest.mark.parametrize("law", Law)
def test_each_law_of_size_sums_to_one(law):
    assert trapezoid(density(law), SIZES) == pytest.approx(1, abs=0.005)


@given(st.booleans(), st.floats(0.05, 8), st.floats(0.1, 3))
def test_one_hypothesis_has_the_evidence_and_size_that_quadrature_gives(is_leak, size, error):
    weights = density(Law.POSITIVE if is_leak else Law.SIGNED) * np.exp(-((SIZES - size) ** 2) / (2 * error**2))
    evidence = evidence_of(np.array([[1 / error]]), np.array([size / error]), np.array([is_leak]))
    assert evidence.log_odds((0,)) == pytest.approx(
        np.log(trapezoid(weights, SIZES)) + (size / error) ** 2 / 2, abs=0.01
    )
    assert evidence.sizes((0,))[0][0] == pytest.approx(
        trapezoid(weights * SIZES, SIZES) / trapezoid(weights, SIZES), abs=0.05
    )


@given(st.integers(0, 1000))
def test_a_leak_and_a_valve_together_have_about_the_evidence_that_quadrature_gives(seed):
    rng = np.random.default_rng(seed)
    effects = rng.normal(0, 2, (6, 2))
    readings, grid = effects @ rng.uniform(0.5, 2, 2) + rng.normal(size=6), SIZES[::5]
    sizes = np.stack(np.meshgrid(grid, grid, indexing="ij"), axis=2)
    gain = sizes @ (effects.T @ readings) - ((sizes @ effects.T) ** 2).sum(axis=2) / 2
    weights = np.exp(gain - gain.max()) * np.outer(density(Law.POSITIVE)[::5], density(Law.SIGNED)[::5])
    expected = np.log(trapezoid(trapezoid(weights, grid), grid)) + gain.max()
    evidence = evidence_of(effects, readings, np.array([True, False]))
    assert evidence.log_odds((0, 1)) == pytest.approx(expected, abs=0.3)
    assert evidence.completions((0,))[1] == pytest.approx(evidence.log_odds((0, 1)), abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_walk_gives_the_sums_over_all_explanations(seed):
    rng, is_leak = np.random.default_rng(seed), np.arange(8) < 5
    effects = rng.normal(size=(4, 8))
    evidence = evidence_of(effects, 1.5 * effects[:, 0] + rng.normal(size=4), is_leak, -2.5, max_leaks=2)
    sets = [one for count in range(5) for one in combinations(range(8), count) if is_leak[list(one)].sum() <= 2]
    exact = softmax([evidence.log_odds(one) for one in sets])
    posterior = explore(evidence, (0,), Rng(seed), 1500)
    assert posterior.hypotheses == pytest.approx([exact @ [row in one for one in sets] for row in range(8)], abs=0.03)
    leaks = [is_leak[list(one)].sum() for one in sets]
    assert posterior.leak_counts == pytest.approx(np.bincount(leaks, exact), abs=0.03)


def test_evolution_finds_sets_that_adding_the_best_member_does_not():
    """Four leaks among sixty sites whose effects overlap, as those of neighbours do."""
    found = {"evolved": 0, "added": 0}
    for seed in range(8):
        rng = np.random.default_rng(seed)
        effects = 30 * np.exp(-(((np.linspace(0, 1, 25)[:, None] - np.linspace(0, 1, 60)) / 0.12) ** 2))
        true = tuple(sorted(rng.choice(np.arange(3, 57, 6), 4, replace=False).tolist()))
        evidence = evidence_of(effects, effects[:, true].sum(axis=1), np.ones(60, dtype=bool), -5.0, max_leaks=4)
        added = improved(evidence, ())
        evolved = SetSearch(evidence).run([added], GeneticSettings(), Rng(seed), Notes()).best
        for name, one in (("evolved", evolved), ("added", added)):
            found[name] += evidence.log_odds(one) > evidence.log_odds(true) - 5
    assert found["evolved"] >= 5 and found["evolved"] >= found["added"] + 3


def test_secants_give_a_large_leaks_effect_far_better_than_tangents():
    with Workbench(load_model(EXAMPLE / "model.inp")) as bench:
        survey, count, flow_m3s = (
            load_survey(bench.network, EXAMPLE / "pressures.xlsx"),
            bench.network.junction_count,
            0.003,
        )
        observations = prepare(bench, survey, SearchOptions()).observations
        linear, night = linearise(bench.solver, observations, {}, flow_m3s / 4), 3
        slopes = secants(linear, bench.graph, np.array([night]), [], flow_m3s, np.ones(count)).slopes[night]
        state, is_pressure, misses = observations.states[night], observations.of_kind("pressure"), []
        for node in range(0, count, 7):
            leaky = replace(state, demand_m3s=state.demand_m3s + flow_m3s * (np.arange(count) == node))
            true_m = (linear.adjoint.probes.read(bench.solver.solve(leaky)) - linear.simulated[night])[is_pressure]
            guesses_m = flow_m3s * np.array([slopes, linear.slopes["demand"][night]])[:, is_pressure, node]
            misses.append(np.linalg.norm(guesses_m - true_m, axis=1) / np.linalg.norm(true_m))
    secant, tangent = np.mean(misses, axis=0)
    assert secant < 0.04 and secant < tangent / 2
