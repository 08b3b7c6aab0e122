"""Errors gathered on the skeleton against the same errors in every junction and pipe."""

from itertools import pairwise

import numpy as np
import pytest

from leakloc.calibration.skeleton import Skeleton
from leakloc.hydraulics.epanet.period import Simulator
from leakloc.hydraulics.sensitivity import Adjoint
from tests.calibration.town import town

# A street of six houses, on their own hours, doubles one side of the grid. Each has a service pipe.
STREET = ["B0", *(f"S{number}" for number in range(6)), "C0"]
EXTRA = "\n".join(
    [
        "[PATTERNS]\nnight 2 2 1 0.2 0.2 1\n[JUNCTIONS]",
        *(f"{name} 20 0\n{name}h 20 0.5 {'day' if name < 'S4' else 'night'}" for name in STREET[1:-1]),
        "[PIPES]",
        *(f"{name}p {name} {after} 50 80 120" for name, after in pairwise(STREET)),
        *(f"{name}s {name} {name}h 20 25 120" for name in STREET[1:-1]),
    ]
)


@pytest.fixture
def day(monkeypatch):
    monkeypatch.setattr("leakloc.calibration.skeleton._MIN_JUNCTIONS", 0)
    model = town(extra=EXTRA)
    probes = [("head", model.network.node_index[name]) for name in ("A3", "C2", "D0", "L2")]
    with Simulator(model) as simulator:
        solutions, adjoint = simulator.run(np.arange(24) * 3600), Adjoint(simulator, probes)
        return model.network, Skeleton(model.network, adjoint.probes), solutions, [adjoint.at(s) for s in solutions]


def covariance(slopes, errors):
    """Of all the day's readings."""
    effects = np.hstack([(slopes * one[:, None]).reshape(-1, slopes.shape[2]) for one in errors])
    return effects @ effects.T


def test_the_pipes_of_a_street_act_as_one_and_service_pipes_not_at_all(day):
    network, skeleton, solutions, found = day
    drop_m = np.array([one.head_m[network.from_node] - one.head_m[network.to_node] for one in solutions])
    slopes, shares = np.array([one.loss.T for one in found]) * drop_m[:, None], np.zeros(drop_m.shape)
    shares[:, [network.link_index[name] for name in network.link_ids if name[0] == "S" or name == "B0p"]] = 0.1
    gathered = list(skeleton.lasting_losses(shares, drop_m))
    assert [np.count_nonzero(one.any(axis=0)) for one in gathered] == [1, 1]
    expected = covariance(slopes, [shares])
    assert covariance(slopes, gathered) == pytest.approx(expected, abs=0.01 * expected.max())


def test_errors_of_demand_keep_their_effect_at_the_key_junctions(day):
    network, skeleton, solutions, found = day
    slopes, sd_m3s = np.array([one.demand.T for one in found]), np.array([s.state.demand_m3s for s in solutions])
    sd_m3s *= [name.endswith("h") for name in network.node_ids[: network.junction_count]]
    hourly, expected = skeleton.hourly_demands(sd_m3s), covariance(slopes, [sd_m3s])
    assert {network.node_ids[node] for node in np.flatnonzero(hourly.any(axis=0))} == {"B0", "C0"}
    assert np.diag(covariance(slopes, [hourly])) == pytest.approx(np.diag(expected), abs=0.03 * expected.max())
    assert covariance(slopes, skeleton.lasting_demands(sd_m3s)) == pytest.approx(expected, abs=0.03 * expected.max())
