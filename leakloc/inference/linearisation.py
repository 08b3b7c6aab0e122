"""The readings as a linear function of everything that may be wrong, around one guess at the truth."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from leakloc.arrays import Bools, Floats
from leakloc.hydraulics.graph import supplied
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.sensitivity import Adjoint
from leakloc.hydraulics.solver import Solver
from leakloc.hydraulics.state import Solution, State, Status
from leakloc.inference.observations import Observations

# Per junction, in m3/s asked for; per link, as the logarithm of its head loss; per reservoir and tank, in m;
# per pump and valve.
Target = Literal["demand", "resistance", "fixed_head", "setting"]
Shift = dict[Target, Floats]  # how the guess differs from the model: states x elements

_DIAMETER_EXPONENT = {"H-W": 4.871, "D-W": 5.1, "C-M": 5.333}
_IMPOSSIBLE_PRESSURE_M = -100.0  # EPANET's answer where water is forced through a shut link


@dataclass(frozen=True, eq=False)
class Linearisation:
    network: Network
    observations: Observations
    adjoint: Adjoint
    shift: Shift
    solutions: list[Solution]  # of the guess
    simulated: Floats  # states x channels, of the guess
    residual: Floats  # states x channels: measured less the unshifted model, as seen from the guess; 0 in gaps
    seen: Bools  # states x channels
    is_supplied: Bools  # states x nodes
    slopes: dict[Target, Floats]  # states x channels x elements, in single precision

    def effect(self, shift: Shift) -> Floats:
        """What a shift does to the readings, to first order."""
        total = np.zeros(self.simulated.shape)
        for target, change in shift.items():
            total += (self.slopes[target] @ change.astype(np.float32)[:, :, None])[:, :, 0]
        return total

    @property
    def mean_gap_m(self) -> float:
        """Between the measured pressures and the guess's."""
        seen = self.seen & self.observations.of_kind("pressure")
        return float(np.abs(self.observations.values - self.simulated)[seen].sum() / max(seen.sum(), 1))

    @property
    def mean_demand_m3s(self) -> float:
        drawn = [np.maximum(state.demand_m3s, 0).sum() for state in self.observations.states]
        return max(float(np.mean(drawn)), 1e-5)


def linearise(solver: Solver, observations: Observations, shift: Shift, flow_scale_m3s: float = 0.0) -> Linearisation:
    network = solver.network
    with resistances(solver, shift):
        solutions = solver.solve_all(shifted(network, observations.states, shift))
        adjoint = Adjoint(solver, observations.probes)
        slopes = _slopes(network, adjoint, _with_firm_outflows(network, solutions, shift), flow_scale_m3s)
    simulated = np.array([adjoint.probes.read(solution) for solution in solutions])
    residual, is_supplied = observations.residuals(simulated), _supplied(network, solutions)
    seen = np.isfinite(residual) & np.array([solution.balanced for solution in solutions])[:, None]
    for place in np.flatnonzero(observations.of_kind("pressure")):
        node = observations.channels[place].sensor.index
        seen[:, place] &= is_supplied[:, node] & (
            simulated[:, place] - network.elevation_m[node] > _IMPOSSIBLE_PRESSURE_M
        )
    seen &= ~_wild_tank_flows(observations, residual, observations.interrupted_m3s(network, simulated) > 0)
    for slope in slopes.values():
        slope[~seen] = 0
    found = Linearisation(
        network, observations, adjoint, shift, solutions, simulated, residual, seen, is_supplied, slopes
    )
    return replace(found, residual=np.where(seen, residual + found.effect(shift), 0.0))


@contextmanager
def resistances(solver: Solver, shift: Shift) -> Iterator[None]:
    """Give the solver's pipes a shift's resistances for a while."""
    network = solver.network
    if "resistance" in shift:
        solver.set_diameters(
            network.diameter_m * np.exp(-shift["resistance"][0] / _DIAMETER_EXPONENT[network.headloss])
        )
    try:
        yield
    finally:
        solver.set_diameters(network.diameter_m)


def shifted(network: Network, states: Sequence[State], shift: Shift) -> list[State]:
    moved = []
    for row, state in enumerate(states):
        if "demand" in shift:
            state = replace(state, demand_m3s=state.demand_m3s + shift["demand"][row])
        if "fixed_head" in shift:
            state = replace(state, fixed_head_m=state.fixed_head_m + shift["fixed_head"][row])
        if "setting" in shift:
            setting = state.setting.copy()
            setting[~network.is_pipe] += shift["setting"][row]
            state = replace(state, setting=setting)
        moved.append(state)
    return moved


def delivered_share(network: Network, solution: Solution) -> Floats:
    """Per junction, how much of a further demand would be met."""
    return network.delivered_share((solution.head_m - network.elevation_m)[: network.junction_count])


def _with_firm_outflows(network: Network, solutions: list[Solution], shift: Shift) -> list[Solution]:
    """A shift's demand must not yield to pressure in the slopes, or they would not undo it when its leak moves."""
    if (law := network.pressure_dependence) is None or "demand" not in shift:
        return solutions
    firm = []
    for solution, asked_m3s in zip(solutions, shift["demand"], strict=True):
        share = delivered_share(network, solution)
        above_m = (solution.head_m - network.elevation_m)[: network.junction_count] - law.minimum_m
        own_m2s = (share < 1) * law.exponent * share * np.maximum(asked_m3s, 0) / np.maximum(above_m, 1e-3)
        firm.append(replace(solution, outflow_slope_m2s=np.maximum(solution.outflow_slope_m2s - own_m2s, 0)))
    return firm


def _slopes(
    network: Network, adjoint: Adjoint, solutions: list[Solution], flow_scale_m3s: float
) -> dict[Target, Floats]:
    slopes: dict[Target, Floats] = {}
    for row, solution in enumerate(solutions):
        found = adjoint.at(solution, flow_scale_m3s=flow_scale_m3s)
        drop_m = (solution.head_m[network.from_node] - solution.head_m[network.to_node]) * (
            solution.status > Status.CLOSED
        )
        parts: dict[Target, Floats] = {
            "demand": found.demand * delivered_share(network, solution)[:, None],
            "resistance": found.loss * drop_m[:, None],
            "fixed_head": found.fixed_head,
            "setting": found.setting,
        }
        for target, part in parts.items():
            if not row:
                slopes[target] = np.empty((len(solutions), *part.T.shape), dtype=np.float32)
            slopes[target][row] = part.T
    for slope in slopes.values():
        slope[np.abs(slope) < 1e-12] = 0  # products of such traces are denormal, which is very slow
    return slopes


def _wild_tank_flows(observations: Observations, residual: Floats, interrupted: Bools) -> Bools:
    """A pump that starts and stops between two readings leaves no trace but a tank flow that is far off."""
    demand_m3s = np.mean([np.abs(state.demand_m3s).sum() for state in observations.states])
    size_m3s = np.ma.masked_invalid(np.abs(residual))
    usual_m3s = np.ma.median(size_m3s, axis=0).filled(0.0)
    chatters = interrupted.any(axis=0) & (usual_m3s > 0.25 * demand_m3s)  # it fills and empties between most readings
    is_wild = size_m3s.filled(0.0) > np.maximum(8 * usual_m3s, 0.25 * demand_m3s)
    return observations.of_kind("tank") & (interrupted | chatters | is_wild)


def _supplied(network: Network, solutions: list[Solution]) -> Bools:
    known: dict[bytes, Bools] = {}
    rows = []
    for solution in solutions:
        is_open = solution.status > Status.CLOSED
        if (key := is_open.tobytes()) not in known:
            known[key] = supplied(network, is_open)
        rows.append(known[key])
    return np.array(rows)
