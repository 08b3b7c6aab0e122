"""The readings as a linear function of everything that may be wrong, around one guess at the truth."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from leakloc.arrays import Bools, Floats
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.epanet.state import Solution, State, Status
from leakloc.hydraulics.graph import supplied
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.sensitivity import Adjoint, Probes, Sensitivity
from leakloc.inference.states.imposing import switched
from leakloc.inference.states.metered import guessed_use_m3s
from leakloc.inference.states.observations import Observations

# Per junction, in m3/s asked for; per link, as the logarithm of its head loss; per reservoir and tank, in m;
# per pump and valve; per link, 1 where it is shut and should be open, or the reverse. The last has no slope.
Target = Literal["demand", "resistance", "fixed_head", "setting", "switch"]
Shift = dict[Target, Floats]  # how the guess differs from the model: states x elements

_DIAMETER_EXPONENT = {"H-W": 4.871, "D-W": 5.1, "C-M": 5.333}
_MIN_DROP_M = 1e-5  # so that a still pipe's slope to a metre of loss can be had back from that to its resistance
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
    drop_m: Floats  # states x links: the head loss that the slopes to resistance are for
    conductance_m2s: Floats  # states x links, as the slopes have it
    flow_scale_m3s: float  # the least flow that the slopes take a pipe to carry
    use_m3s: Floats  # states x junctions: the guess at what customers without a meter take
    passing_m3s: Floats  # states x junctions: the part of the shift's demand that is not there every day
    trials: dict[bytes, Floats] = field(default_factory=dict)  # the readings simulated with other links switched

    def effect(self, shift: Shift) -> Floats:
        """Return what a shift does to the readings, to first order."""
        total = np.zeros(self.simulated.shape)
        for target, change in shift.items():
            if target != "switch":
                total += (self.slopes[target] @ change.astype(np.float32)[:, :, None])[:, :, 0]
        return total

    @cached_property
    def pressure_m(self) -> Floats:
        """Return the pressures, as states x nodes; 0 where there is no water."""
        heads_m = np.array([solution.head_m for solution in self.solutions])
        return np.maximum(heads_m - self.network.elevation_m, 0) * self.is_supplied

    @cached_property
    def is_open(self) -> Bools:
        """Return which links are open, as states x links."""
        return np.array([solution.status > Status.CLOSED for solution in self.solutions])

    @property
    def mean_demand_m3s(self) -> float:
        return max(float(self.use_m3s.sum(axis=1).mean()), 1e-5)


def linearise(
    solver: Solver,
    observations: Observations,
    shift: Shift,
    flow_scale_m3s: float = 0.0,
    use_shift_m3s: Floats | float = 0.0,
    *,
    solutions: list[Solution] | None = None,
    keep_all: bool = False,
) -> Linearisation:
    """Return the slopes around the shifted model. `use_shift_m3s` is the part of its demand that is there daily.

    `solutions` spares solving the guess again. `keep_all` keeps the readings that the guess is absurdly far from.
    """
    network = solver.network
    with resistances(solver, shift):
        solutions = solutions or solver.solve_all(shifted(network, observations.states, shift))
        if "fixed_head" in shift:  # as far as the tanks' limits let it
            pairs = zip(solutions, observations.states, strict=True)
            shift = shift | {"fixed_head": np.array([one.state.fixed_head_m - was.fixed_head_m for one, was in pairs])}
        adjoint = Adjoint(solver, observations.probes)
        drop_m = np.array([one.head_m[network.from_node] - one.head_m[network.to_node] for one in solutions])
        drop_m = np.copysign(np.maximum(np.abs(drop_m), _MIN_DROP_M), drop_m)
        slopes = _slopes(network, adjoint, _with_firm_outflows(network, solutions, shift), drop_m, flow_scale_m3s)
        conductance_m2s = np.array([adjoint.conductance_m2s(solution, flow_scale_m3s) for solution in solutions])
    is_supplied = _supplied(network, solutions)
    simulated, is_sound, seen = _compared(network, observations, adjoint.probes, solutions, is_supplied, keep_all)
    for slope in slopes.values():
        slope[~is_sound] = 0  # those in a logger's gaps stay: other states' are worked out from them
    residual = observations.residuals(simulated)
    found = Linearisation(
        network=network,
        observations=observations,
        adjoint=adjoint,
        shift=shift,
        solutions=solutions,
        simulated=simulated,
        residual=residual,
        seen=seen,
        is_supplied=is_supplied,
        slopes=slopes,
        drop_m=drop_m,
        conductance_m2s=conductance_m2s,
        flow_scale_m3s=flow_scale_m3s,
        use_m3s=guessed_use_m3s(network, observations, use_shift_m3s),
        passing_m3s=np.zeros(slopes["demand"][:, 0].shape) + shift.get("demand", 0.0) - use_shift_m3s,
    )
    return replace(found, residual=np.where(seen, residual + found.effect(shift), 0.0))


def mean_gap_m(network: Network, observations: Observations, solutions: list[Solution]) -> float:
    """Return the mean distance between the measured pressures and the solutions'."""
    probes, is_supplied = Probes(network, observations.probes), _supplied(network, solutions)
    simulated, _, seen = _compared(network, observations, probes, solutions, is_supplied, keep_all=False)
    seen &= observations.of_kind("pressure")
    return float(np.abs(observations.values - simulated)[seen].sum() / max(seen.sum(), 1))


def _compared(
    network: Network,
    observations: Observations,
    probes: Probes,
    solutions: list[Solution],
    is_supplied: Bools,
    keep_all: bool,
) -> tuple[Floats, Bools, Bools]:
    """Return the simulated readings, which of them make sense, and which can be set against the measured ones."""
    simulated = np.array([probes.read(solution) for solution in solutions])
    is_sound = np.array([[solution.balanced] * simulated.shape[1] for solution in solutions])
    for place in np.flatnonzero(observations.of_kind("pressure") & (not keep_all)):
        node = observations.channels[place].sensor.index
        is_sound[:, place] &= is_supplied[:, node]
        is_sound[:, place] &= simulated[:, place] - network.elevation_m[node] > _IMPOSSIBLE_PRESSURE_M
    if not (keep_all or is_sound.all()):  # absurd values would spoil the errors and hypotheses that are scaled by them
        usual = np.ma.median(np.ma.array(simulated, mask=~is_sound), axis=0).filled(0.0)
        simulated = np.where(is_sound, simulated, usual)
    residual = observations.residuals(simulated)
    is_wild = _wild_tank_flows(observations, residual, observations.interrupted_m3s(network, simulated) > 0)
    return simulated, is_sound, is_sound & np.isfinite(residual) & (keep_all | ~is_wild)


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
            state = replace(state, fixed_head_m=_moved_heads_m(network, state, shift["fixed_head"][row]))
        if "setting" in shift:
            setting = state.setting.copy()
            setting[~network.is_pipe] += shift["setting"][row]
            state = replace(state, setting=setting)
        for link in np.flatnonzero(shift["switch"][row]).tolist() if "switch" in shift else ():
            state = switched(state, link, not state.is_open[link], network)
        moved.append(state)
    return moved


def _moved_heads_m(network: Network, state: State, change_m: Floats) -> Floats:
    """Return the shifted heads. A tank at its limit shuts its link, so no shift takes one there or away."""
    head_m = state.fixed_head_m + change_m
    for tank in network.tanks:
        place = tank.node - network.junction_count
        low_m, high_m = network.elevation_m[tank.node] + np.array([tank.min_level_m + 1e-4, tank.max_level_m - 1e-4])
        is_inside = low_m < state.fixed_head_m[place] < high_m
        head_m[place] = np.clip(head_m[place], low_m, high_m) if is_inside else state.fixed_head_m[place]
    return head_m


def delivered_share(network: Network, solution: Solution) -> Floats:
    """Return, per junction, how much of a further demand would be met."""
    return network.delivered_share((solution.head_m - network.elevation_m)[: network.junction_count])


def _with_firm_outflows(network: Network, solutions: list[Solution], shift: Shift) -> list[Solution]:
    """Return solutions in which a shift's demand does not yield to pressure, so that the slopes can undo it."""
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
    network: Network, adjoint: Adjoint, solutions: list[Solution], drop_m: Floats, flow_scale_m3s: float
) -> dict[Target, Floats]:
    counts: dict[Target, int] = {
        "demand": network.junction_count,
        "resistance": network.link_count,
        "fixed_head": network.node_count - network.junction_count,
        "setting": len(adjoint.devices),
    }
    shape = len(solutions), adjoint.probes.of_heads.shape[1]
    slopes = {target: np.empty((*shape, count), dtype=np.float32) for target, count in counts.items()}

    def keep(row: int, found: Sensitivity) -> None:
        parts: dict[Target, tuple[Floats, Floats | float]] = {
            "demand": (found.demand, delivered_share(network, solutions[row])),
            "resistance": (found.loss, drop_m[row] * (solutions[row].status > Status.CLOSED)),
            "fixed_head": (found.fixed_head, 1.0),
            "setting": (found.setting, 1.0),
        }
        for target, (part, factor) in parts.items():
            slope = slopes[target][row]
            slope[:] = part.T
            slope *= np.asarray(factor, dtype=np.float32)
            slope *= np.abs(slope) >= 1e-12  # products of such traces are denormal, which is very slow

    adjoint.each(keep, solutions, flow_scale_m3s)
    return slopes


def _wild_tank_flows(observations: Observations, residual: Floats, interrupted: Bools) -> Bools:
    """Return the tank flows that are far off, as when a pump starts and stops between two readings."""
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
