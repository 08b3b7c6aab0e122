import numpy as np
import pytest

from leakloc.hydraulics import sensitivity
from leakloc.hydraulics.epanet import sharing
from leakloc.hydraulics.epanet.sharing import SharingSolver
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.epanet.state import Leak, initial_state
from leakloc.hydraulics.sensitivity import Adjoint
from leakloc.localization.case import Workbench
from leakloc.localization.options import SearchOptions
from leakloc.localization.search import search
from leakloc.placement.sensors import node_sensors, usual_meters
from leakloc.simulation.readings import TrueLeak, sample, simulate_truth


def test_other_loggers_reuse_solutions_and_factors_and_get_the_same_answer(village, monkeypatch):
    network, factorisations, splu = village.network, [], sensitivity.splu
    monkeypatch.setattr(sensitivity, "splu", lambda *given, **named: factorisations.append(1) or splu(*given, **named))
    truth = simulate_truth(village, [TrueLeak(pipe=network.link_index["J9-J10"], flow_m3s=0.002)], seed=3)

    def third_search(solver_class):
        with Workbench(village, solver_class) as bench:
            for nodes in ([3, 7], [2, 5], [1, 8, 11]):
                factorisations.clear()
                bench.solver.solve_count = 0
                survey = sample(truth, [*node_sensors(network, nodes), *usual_meters(network)])
                outcome = search(bench, survey, SearchOptions(explain=False))
            return outcome.leaks[0], np.array([bench.solver.solve_count, len(factorisations)])

    (alone, work), (shared, shared_work) = third_search(Solver), third_search(SharingSolver)
    assert shared.flow_m3s == alone.flow_m3s
    assert np.array_equal(shared.pipe_probability, alone.pipe_probability)
    saved_solves, saved_factorisations = work - shared_work
    assert saved_solves >= 48  # the hours of both days
    assert saved_factorisations >= 16  # eight screened states on each day


@pytest.mark.parametrize("change", ["diameter", "roughness", "leak", "demand", "flow scale"])
def test_nothing_is_reused_after_a_change(village, change):
    network = village.network

    def slopes_after_change(solver):
        def slopes(time_s=0, leaks=(), scale_m3s=0.0):
            (solution,) = solver.solve_all([initial_state(network, time_s)], leaks)
            return Adjoint(solver, [("head", 7)]).at(solution, flow_scale_m3s=scale_m3s).demand

        with solver:
            before = slopes()
            solver.set_diameters(network.diameter_m * (0.9 if change == "diameter" else 1))
            solver.set_roughness(network.roughness * (0.9 if change == "roughness" else 1))
            given = {
                "leak": {"leaks": [Leak(3, 0.002)]},
                "demand": {"time_s": 30000},
                "flow scale": {"scale_m3s": 0.01},
            }
            after = slopes(**given.get(change, {}))
        assert not np.allclose(before, after)
        return after

    assert np.array_equal(slopes_after_change(SharingSolver(village)), slopes_after_change(Solver(village)))


def test_only_the_latest_series_are_kept(village):
    with SharingSolver(village) as solver:
        for number in range(3 * sharing._MAX_SERIES):
            state = initial_state(village.network)
            state.demand_m3s[0] += number * 1e-5
            for _ in range(1 + number % 2):
                solver.solve_all([state])
        assert len(solver.factorised) == sharing._MAX_SERIES // 2  # those that came again
