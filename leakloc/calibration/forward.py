"""From parameters to simulated readings, and their derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.calibration.parameters import Parameters
from leakloc.calibration.skeleton import Skeleton
from leakloc.errors import HydraulicError
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.epanet.state import Solution, State
from leakloc.hydraulics.headloss import friction_loss_m, minor_loss_m
from leakloc.hydraulics.network import LinkKind, Network
from leakloc.hydraulics.sensitivity import Probes
from leakloc.inference.linearisation import Linearisation, linearise
from leakloc.inference.states.observations import Observations

_DIFFERENCE_STEP = 1e-5


@dataclass(frozen=True)
class Fault:
    """Something local that the model lacks."""

    kind: Literal["throttle", "leak"]
    index: int  # of the link or the junction
    size: float  # an added loss coefficient, or m3/s


@dataclass(frozen=True, eq=False)
class Point:
    values: Floats
    faults: tuple[Fault, ...] = ()

    def with_fault(self, place: int, fault: Fault | None) -> "Point":
        """Return the point with the fault at `place` changed or dropped; past the end, with one more."""
        return Point(self.values, (*self.faults[:place], *([fault] if fault else []), *self.faults[place + 1 :]))


@dataclass(frozen=True, eq=False)
class Sample:
    """The states to fit. Each may be the mean of many slots that are alike."""

    observations: Observations
    periods: Ints
    entry_demand_m3s: Floats  # states x `Network.demands`, as given


@dataclass(frozen=True, eq=False)
class Linearised:
    """The linear model around a point, and the parameters' columns in it."""

    point: Point
    linear: Linearisation
    jacobian: Floats  # states x channels x the parameters, then the logarithm of each fault's size
    friction_share: Floats  # states x links: of the head loss


class Forward:
    def __init__(self, solver: Solver, parameters: Parameters, sample: Sample) -> None:
        self.solver, self.parameters, self.sample = solver, parameters, sample
        self.network, self.observations = solver.network, sample.observations
        self._probes = Probes(self.network, self.observations.probes)
        self.skeleton = Skeleton(self.network, self._probes)
        groups = parameters.scope.demand_groups
        self._entries = np.concatenate([np.empty(0, dtype=int), *(group.entries for group in groups)])
        self._group = np.repeat(np.arange(len(groups)), [len(group.entries) for group in groups])
        self._nodes = self.network.demands.node[self._entries]
        self._in_pipe_group = np.zeros((self.network.link_count, len(parameters.scope.pipe_groups)), dtype=np.float32)
        for column, group in enumerate(parameters.scope.pipe_groups):
            self._in_pipe_group[group.pipes, column] = 1

    def states(self, point: Point, rows: slice = slice(None)) -> list[State]:
        """Return the states at a point, and give the solver that point's pipes."""
        parameters, network, values = self.parameters, self.network, point.values
        self.solver.set_roughness(parameters.roughness(values))
        if parameters.scope.leakage.any():
            change = parameters.leakage(values) - parameters.scope.leakage
            self.solver.set_emitters(network.emitter[: network.junction_count] + change)
        changes_m3s = self._consumption_m3s(values) - self.sample.entry_demand_m3s[:, self._entries]
        shift = parameters.spread("setting", values, network.link_count)
        is_pump = network.link_kind == LinkKind.PUMP
        rise_m = parameters.spread("head", values, network.node_count)[network.junction_count :]
        states = [
            replace(
                state,
                demand_m3s=state.demand_m3s + np.bincount(self._nodes, change_m3s, network.junction_count),
                fixed_head_m=state.fixed_head_m + rise_m,
                setting=np.maximum(state.setting + shift * np.where(is_pump, state.setting, 1.0), 0.0),
            )
            for state, change_m3s in zip(self.observations.states[rows], changes_m3s[rows], strict=True)
        ]
        self._throttle_pipes(point.faults)
        return [
            parameters.scope.boundaries.without_backflow(self._with_faults(state, point.faults)) for state in states
        ]

    def solve(self, point: Point) -> list[Solution]:
        return self.solver.solve_all(self.states(point))

    def residuals(self, point: Point, solutions: Sequence[Solution]) -> Floats:
        """Return measured less simulated. A state that EPANET could not balance counts as a gap."""
        return self._residuals(point, np.array([self._read(solution) for solution in solutions]))

    def try_faults(self, point: Point, faults: Sequence[Fault]) -> list[Floats]:
        """Return the residuals with each fault added alone. Trying all in one state saves setting demands."""
        simulated = np.full((len(faults), *self.observations.values.shape), np.nan)
        for row, state in enumerate(self.states(point)):
            for number, fault in enumerate(faults):
                self._throttle_pipes((*point.faults, fault))
                try:
                    solution = self.solver.solve(self._with_faults(state, [fault]), warm=bool(row or number))
                except HydraulicError:
                    continue
                simulated[number, row] = self._read(solution)
        return [self._residuals(point, values) for values in simulated]

    def linearise(self, point: Point, solutions: list[Solution] | None = None) -> Linearised:
        """Return the linear model around a point. `solutions` must be the last ones solved."""
        solutions, consumption_m3s = solutions or self.solve(point), self._consumption_m3s(point.values)
        observations = replace(
            self.observations,
            states=tuple(solution.state for solution in solutions),
            values=self.observations.values - self._offsets_m(point),
        )
        # A fit may start absurdly far off, and two fits can only be compared on the same readings.
        linear = linearise(self.solver, observations, {}, solutions=solutions, keep_all=True)
        seen = np.isfinite(self.residuals(point, solutions))  # as in the trials that are compared with it
        use_m3s = np.array([np.bincount(self._nodes, row, self.network.junction_count) for row in consumption_m3s])
        columns = [self._demand_columns(linear, point, consumption_m3s), self._other_columns(linear, point)]
        friction_share = self._friction_m(flows_m3s(linear), self.parameters.roughness(point.values)) / linear.drop_m
        linear = replace(linear, seen=seen, residual=linear.residual * seen, use_m3s=np.abs(use_m3s, dtype=float))
        return Linearised(point, linear, np.concatenate(columns, axis=2), friction_share)

    def _demand_columns(self, linear: Linearisation, point: Point, consumption_m3s: Floats) -> Floats:
        parameters, values = self.parameters, point.values
        shape = (self.network.junction_count, len(parameters.scope.demand_groups))
        cells = self._nodes * shape[1] + self._group
        uses_m3s = (np.bincount(cells, row, shape[0] * shape[1]).reshape(shape) for row in consumption_m3s)
        states = zip(linear.slopes["demand"], uses_m3s, strict=True)
        to_group = np.array([slopes @ use_m3s.astype(np.float32) for slopes, use_m3s in states])
        shares = parameters.shape_slopes(values) + parameters.level_slopes(values)[:, None]
        return to_group @ shares.transpose(1, 0, 2)[self.sample.periods]

    def _other_columns(self, linear: Linearisation, point: Point) -> Floats:
        parameters, network, slopes = self.parameters, self.network, linear.slopes
        items, count, flow_m3s = parameters.items[parameters.demand_count :], network.junction_count, flows_m3s(linear)
        columns = np.zeros((*linear.seen.shape, len(items) + len(point.faults)))
        per_roughness = self._loss_per_roughness_m(point.values, flow_m3s) / linear.drop_m
        to_pipe_group = np.array(
            [
                by_link @ (self._in_pipe_group * weights[:, None])
                for by_link, weights in zip(slopes["resistance"], per_roughness.astype(np.float32), strict=True)
            ]
        )
        given = np.nan_to_num([state.setting for state in self.observations.states])
        per_setting = np.where(network.link_kind == LinkKind.PUMP, given, 1.0)
        for column, item in enumerate(items):
            if item.kind == "roughness":
                effect = to_pipe_group[:, :, item.index]
            elif item.kind == "setting":
                device = np.searchsorted(linear.adjoint.devices, item.index)
                effect = slopes["setting"][:, :, device] * per_setting[:, [item.index]]
            elif item.kind == "head":
                effect = slopes["fixed_head"][:, :, item.index - count]
            elif item.kind == "offset":
                effect = np.arange(linear.seen.shape[1]) == item.index
            else:
                lost_m3s = parameters.leakage(point.values) * linear.pressure_m[:, :count] ** network.emitter_exponent
                effect = linear.effect({"demand": lost_m3s})
            columns[:, :, column] = effect
        for column, fault in enumerate(point.faults, len(items)):
            if fault.kind == "leak":
                columns[:, :, column] = slopes["demand"][:, :, fault.index] * fault.size
            else:
                loss_m = minor_loss_m(flow_m3s[:, [fault.index]], network.diameter_m[fault.index], fault.size)
                columns[:, :, column] = (
                    slopes["resistance"][:, :, fault.index] * loss_m / linear.drop_m[:, [fault.index]]
                )
        return columns

    def _read(self, solution: Solution) -> Floats:
        return self._probes.read(solution) * (1.0 if solution.balanced else np.nan)

    def _residuals(self, point: Point, simulated: Floats) -> Floats:
        return self.observations.residuals(simulated) - self._offsets_m(point)

    def _offsets_m(self, point: Point) -> Floats:
        return self.parameters.spread("offset", point.values, len(self.observations.channels))

    def _consumption_m3s(self, values: Floats) -> Floats:
        """Return the demand by state and by entry that belongs to a group."""
        factors = self.parameters.shapes(values) * self.parameters.levels(values)[:, None]
        return self.sample.entry_demand_m3s[:, self._entries] * factors.T[self.sample.periods][:, self._group]

    def _friction_m(self, flow_m3s: Floats, roughness: Floats) -> Floats:
        network, pipes = self.network, self.network.is_pipe
        friction_m = np.zeros_like(flow_m3s)
        sizes = (network.length_m[pipes], network.diameter_m[pipes], roughness[pipes], network.viscosity_m2s)
        friction_m[:, pipes] = friction_loss_m(network.headloss, flow_m3s[:, pipes], *sizes)
        return friction_m

    def _loss_per_roughness_m(self, values: Floats, flow_m3s: Floats) -> Floats:
        rougher, smoother = (self.parameters.roughness(values + step) for step in (_DIFFERENCE_STEP, -_DIFFERENCE_STEP))
        shift = self.parameters.roughness_shift + 1e-12
        moved = np.maximum(
            np.abs(np.log((rougher + shift) / (smoother + shift))), _DIFFERENCE_STEP
        )  # at a bound, one way only
        return (self._friction_m(flow_m3s, rougher) - self._friction_m(flow_m3s, smoother)) / moved

    def _throttle_pipes(self, faults: Sequence[Fault]) -> None:
        coefficients = self.network.minor_loss.copy()
        for fault in faults:
            if fault.kind == "throttle":
                coefficients[fault.index] += fault.size
        self.solver.set_minor_losses(coefficients)

    def _with_faults(self, state: State, faults: Sequence[Fault]) -> State:
        for fault in faults:
            if fault.kind == "leak":
                demand_m3s = state.demand_m3s.copy()
                demand_m3s[fault.index] += fault.size
                state = replace(state, demand_m3s=demand_m3s)
            elif not self.network.is_pipe[fault.index]:
                setting = state.setting.copy()
                setting[fault.index] = loss_coefficient(self.network, fault.index) + fault.size
                state = replace(state, setting=setting)
        return state


def flows_m3s(linear: Linearisation) -> Floats:
    """Return the flows by state and link."""
    return np.array([solution.flow_m3s for solution in linear.solutions])


def loss_coefficient(network: Network, link: int) -> float:
    """Return the loss coefficient of a pipe or a throttle valve, as given."""
    setting = network.initial_setting[link]
    return float(network.minor_loss[link] if np.isnan(setting) else setting)
