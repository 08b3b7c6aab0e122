"""The flow prior and the zones, against quadrature and brute force."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.model import model_from_bytes
from leakloc.hydraulics.writer import Junction, NewModel, Pipe, Reservoir
from leakloc.localization.flow_prior import FlowPrior
from leakloc.localization.options import SearchOptions
from leakloc.localization.outcome import Balance
from leakloc.localization.posterior import spread_sample
from leakloc.localization.sites import list_sites
from leakloc.localization.zones import central_node, shortest_zone

PRIOR = FlowPrior(0.05, None, None)


def mean_likelihood(prior, flow_m3s, error_m3s):
    def weighted(log_flow):
        flow = np.exp(log_flow)
        return np.exp(prior.log_density(np.array(flow)) - (flow - flow_m3s) ** 2 / 2 / error_m3s**2) * flow

    peak = np.log(prior.clip(np.array([flow_m3s, prior.typical_m3s])))
    return quad(weighted, np.log(prior.least_m3s), np.log(prior.most_m3s), points=peak, limit=200)[0]


@pytest.mark.parametrize("bounds", [(None, None), (0.001, 0.004), (0.1, None), (None, 1e-4)])
def test_the_flow_prior_sums_to_one_within_its_bounds(bounds):
    assert mean_likelihood(FlowPrior(0.05, *bounds), 0.0, 1e9) == pytest.approx(1, rel=1e-3)


@given(st.floats(-2, 12), st.floats(2e-4, 2e-2))
def test_integrals_over_flow_match_quadrature(score, error_m3s):
    flow_m3s, errors = np.array([score * error_m3s]), np.array([error_m3s])
    expected = np.log(mean_likelihood(PRIOR, flow_m3s[0], error_m3s))
    assert PRIOR.integrate(flow_m3s / errors**2, errors**-2)[0][0] - score**2 / 2 == pytest.approx(expected, abs=0.1)
    blurred = PRIOR.log_blurred_density(flow_m3s, errors)[0] + np.log(error_m3s * np.sqrt(2 * np.pi))
    assert blurred == pytest.approx(expected, abs=0.5)


@given(st.integers(0, 1000), st.floats(0.1, 0.99))
def test_a_zone_holds_its_promise_with_the_densest_pipes(seed, promise):
    chance = np.random.default_rng(seed)
    length_m, probability = chance.uniform(5, 500, 30), chance.dirichlet(np.full(30, 0.3))
    zone = shortest_zone(SimpleNamespace(length_m=length_m), probability, promise)
    density, outside = probability / length_m, np.setdiff1d(np.arange(30), zone.pipes)
    assert zone.probability >= promise > zone.probability - probability[zone.pipes[np.argmin(density[zone.pipes])]]
    assert density[zone.pipes].min() >= density[outside].max(initial=0)
    assert (np.diff(probability[zone.pipes]) <= 0).all()
    assert zone.length_m == pytest.approx(length_m[zone.pipes].sum())


@given(st.integers(0, 1000))
def test_a_spread_sample_stands_for_the_whole(seed):
    weights = np.random.default_rng(seed).dirichlet(np.full(500, 0.05))
    taken, inclusion = spread_sample(weights, 100)
    assert set(np.flatnonzero(weights > 0.011)) <= set(taken)
    assert (weights[taken] / inclusion).sum() == pytest.approx(1, abs=0.1)


def test_repair_moves_a_total_just_into_balance():
    balance = Balance(unexplained_m3s=10, tolerance_m3s=2)
    assert [balance.nearest_total_m3s(total) for total in (1, 9, 30)] == [8, 9, 12]


def test_faint_distant_chances_do_not_draw_the_named_junction_away():
    names = [f"J{number}" for number in range(12)]
    pipes = [Pipe(f"P{end}", start, end, 500, 0.2, 120) for start, end in zip(["R", *names], names, strict=False)]
    street = NewModel(junctions=[Junction(name, 0) for name in names], reservoirs=[Reservoir("R", 50)], pipes=pipes)
    network = model_from_bytes(street.to_bytes()).network
    sites = list_sites(network, SearchOptions(), np.ones(13, dtype=bool), np.ones(12, dtype=bool))
    probability = np.zeros(len(sites))
    probability[:12] = [0.45, *[0.05] * 11]  # the junctions' sites come first; their median is the second
    assert central_node(network, PipeGraph(network), sites, probability) == 0
    probability[:12] = [0.21, 0, 0, 0, 0, 0.2, 0.19, 0.2, 0.2, 0, 0, 0]
    assert central_node(network, PipeGraph(network), sites, probability) in (6, 7)
