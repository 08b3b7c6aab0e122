"""The same network solved over and over with other pipes, and how each solution would answer a change."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from leakloc.arrays import Floats, Ints
from leakloc.errors import HydraulicError
from leakloc.hydraulics.model import Model
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.period import Simulator, model_times_s
from leakloc.hydraulics.sensitivity import Adjoint
from leakloc.hydraulics.state import Solution, Status
from leakloc.hydraulics.units import _PER_CUBIC_FOOT_PER_SECOND, CUBIC_FOOT_M3

_WILD_HEAD_M = 1e5


def engine_flow_ratio(network: Network) -> float:
    """The flow that EPANET works with over the true one. Its rounded unit factors are worth 1 mm in 100 m of loss."""
    return CUBIC_FOOT_M3 / _PER_CUBIC_FOOT_PER_SECOND[network.units.flow] / network.units.flow_m3s


def design_times_s(network: Network) -> Ints:
    """Every hydraulic step, every change of pattern and the end of the model's duration."""
    times = network.times
    step_s = max(times.pattern_step_s, 1)
    changes_s = np.arange(-times.pattern_start_s % step_s, times.duration_s, step_s)
    return np.unique(np.concatenate([model_times_s(network), changes_s, [times.duration_s]]))


class Trials(Simulator):
    """Runs the model's whole duration. A steady state starts from the flows of the trial before."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.times_s = design_times_s(self.network)
        # A control that one trial set off would still be acting in the next.
        self._can_stay_warm = len(self.times_s) == 1 and not self.network.controlled.any()
        self._last: Solution | None = None

    def run_trial(self, diameter_m: Floats, roughness: Floats) -> list[Solution]:
        self.set_diameters(diameter_m)
        self.set_roughness(roughness)
        last, self._last = self._last, None
        solutions = [self._read(last.state, self._balance(), last.leak_flow_m3s)] if last else self.run(self.times_s)
        if self._can_stay_warm and solutions[0].balanced and solutions[0].head_m.min() > -_WILD_HEAD_M:
            self._last = solutions[0]
        return solutions


@dataclass(frozen=True, eq=False)
class Tangent:
    """One solution's linearised equations, factorised."""

    conductance_m2s: Floats  # per link
    _network: Network
    _factors: SuperLU
    _place: Ints  # of each unknown in the factorised matrix
    _ends: sparse.csr_array  # links x unknowns, in the matrix's order

    def per_extra_loss(self, per_head: Floats, per_flow: Floats) -> Floats:
        """How a weighted sum of junction heads and pipe flows moves with a metre more lost in each link."""
        right = (self.conductance_m2s * per_flow) @ self._ends
        right[self._place[: len(per_head)]] += per_head
        return self.conductance_m2s * (self._ends @ self._factors.solve(right) - per_flow)

    def head_per_bypass(self, links: Ints) -> Floats:
        """Nodes x links: the heads gained when a unit flow is carried from each link's second node to its first."""
        network = self._network
        solved = self._factors.solve(self._ends[links].toarray().T, trans="T")
        head_m = np.zeros((network.node_count, len(links)))
        head_m[: network.junction_count] = solved[self._place[: network.junction_count]]
        return head_m


class Tangents(Adjoint):
    """Linearises solutions for questions that are known only afterwards, where `Adjoint` has its probes fixed."""

    def __init__(self, engine: Trials) -> None:
        super().__init__(engine, [])
        ends = self._to_junctions.tocoo()
        self._ends = sparse.csr_array((ends.data, (ends.row, self._place[ends.col])), shape=(ends.shape[0], self._size))

    def tangent(self, solution: Solution) -> Tangent:
        conductance = self.conductance_m2s(solution)
        self._fill(conductance, (solution.status[self._holders] == Status.ACTIVE) * 1.0, solution.outflow_slope_m2s)
        try:
            factors = splu(self._matrix, permc_spec="NATURAL", diag_pivot_thresh=1e-4, relax=1, panel_size=1)
        except RuntimeError as error:
            raise HydraulicError(f"{self._engine.model.name}: part of the network has no source of head.") from error
        return Tangent(conductance, self._network, factors, self._place, self._ends)
