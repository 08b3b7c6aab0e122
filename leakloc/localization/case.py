"""One model, kept open, and one survey imposed on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np

from leakloc.arrays import Bools, Floats, Ints
from leakloc.hydraulics.epanet.period import Simulator
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.epanet.state import Leak
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.model import Model
from leakloc.hydraulics.network import LinkKind, Network
from leakloc.hydraulics.sensitivity import Probes
from leakloc.inference.states.averaging import disturbed_slots, fill_gaps
from leakloc.inference.states.grouping import group_alike
from leakloc.inference.states.imposing import impose
from leakloc.inference.states.metered import with_metered_draws
from leakloc.inference.states.observations import (
    Observations,
    join,
    merge,
    observe,
    only_channels,
    with_unlogged_tanks,
)
from leakloc.inference.states.scaling import DemandScaling, demand_scaling
from leakloc.inference.states.slots import Slots, make_slots
from leakloc.inference.states.switching import settle_switches, simulate_readings
from leakloc.localization.options import SearchOptions
from leakloc.measurements.readings import Readings, Survey

_MAX_STATES = 42  # per period
_SENSITIVITY_CELLS = 2.5e7  # states x sensors x elements, per period
_COVARIANCE_CELLS = 1.5e6  # states x sensors x sensors, per period: hundreds of loggers need few states


class Workbench:
    """Open solvers for one model. Searches that share one give the same answers as searches that do not."""

    def __init__(self, model: Model, solver_class: type[Solver] = Solver) -> None:
        self.model, self.network = model, model.network
        self.solver, self.simulator = solver_class(model), Simulator(model)
        self.graph = PipeGraph(model.network)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.solver.close()
        self.simulator.close()


@dataclass(frozen=True, eq=False)
class Period:
    slots: Slots
    detail: Observations  # a state per slot
    group: Ints  # per slot, the representative state that it is averaged into, or -1
    simulated: Floats  # slots x channels, with `leaks`
    is_disturbed: Bools  # per slot; those are in no group
    leaks: Sequence[Leak] = ()

    @property
    def residuals(self) -> Floats:
        return self.detail.values - self.simulated

    @cached_property
    def filled(self) -> tuple[Floats, Floats]:
        """Return the residuals with their gaps filled, and what that adds to the variance of each group's mean."""
        return fill_gaps(self.residuals, self.group, ~self.detail.of_kind("tank"))

    @property
    def first_slots(self) -> list[int]:
        """Return the first slot of each group."""
        return [int(np.argmax(self.group == number)) for number in range(self.group.max() + 1)]

    def merged(self, solver: Solver) -> Observations:
        network = solver.network
        # Head loss is not linear, so the mean state has not the mean pressures: average the residuals instead.
        residuals, gap_variance = self.filled
        merged = merge(network, replace(self.detail, values=residuals), self.group)
        simulated = self.simulated[self.first_slots]
        averaged = np.flatnonzero(np.bincount(self.group[self.group >= 0]) > 1)
        with solver.rough():
            states = [merged.states[row] for row in averaged]
            simulated[averaged] = simulate_readings(solver, Probes(network, merged.probes), states, self.leaks)
        return replace(merged, values=merged.values + simulated, gap_variance=gap_variance)


@dataclass(frozen=True, eq=False)
class Case:
    bench: Workbench
    options: SearchOptions
    current: Period
    baseline: Period | None
    scaling: DemandScaling | None = None

    @property
    def network(self) -> Network:
        return self.bench.network

    @property
    def periods(self) -> list[Period]:
        """Return the periods, the baseline first if there is one."""
        return [period for period in (self.baseline, self.current) if period]

    @property
    def unlogged_tanks(self) -> list[int]:
        """Return the nodes of the tanks whose levels have to be simulated."""
        network, measured = self.network, self.current.detail.head_is_measured
        if network.tanks_are_sources:
            return []
        return [tank.node for tank in network.tanks if not measured[:, tank.node - network.junction_count].any()]

    @cached_property
    def observations(self) -> Observations:
        """Return a few dozen representative states per period, the baseline's first."""
        current = self.current.merged(self.bench.solver)
        both = join(self.baseline.merged(self.bench.solver), current) if self.baseline else current
        return with_unlogged_tanks(self.network, only_channels(both, self.is_compared), self.unlogged_tanks)

    @cached_property
    def is_compared(self) -> Bools:
        """Return which channels of the periods go into `observations`. A pump that never runs has nothing to add."""
        is_idle = ~np.vstack([np.nan_to_num(period.detail.values) for period in self.periods]).any(axis=0)
        is_open = np.max([state.is_open for period in self.periods for state in period.detail.states], axis=0)
        is_off = (self.network.link_kind == LinkKind.PUMP) & ~is_open
        probes = self.current.detail.probes
        is_idle &= np.array([kind == "flow" and is_off[link] for kind, link in probes], dtype=bool)
        return ~is_idle | is_idle.all() | (self.options.method != "genetic")

    @property
    def idle_pumps(self) -> list[int]:
        """Return the pumps whose meters show that they never ran."""
        return [link for _, link in compress(self.current.detail.probes, ~self.is_compared)]

    def coarse(self, max_states: int) -> "Case":
        """Return the same case with at most so many states per period."""
        periods = [
            replace(one, group=group_alike(self.network, one.detail, one.simulated, max_states, ~one.is_disturbed))
            for one in self.periods
        ]
        return replace(self, current=periods[-1], baseline=periods[0] if self.baseline else None)

    def only(self, readings: Readings) -> "Case":
        """Return the case of other current readings, with the same demands and no baseline."""
        return replace(self, current=_period(self.bench, self.options, readings, True, self.scaling), baseline=None)

    def with_leaks(self, leaks: Sequence[Leak]) -> "Case":
        """Simulate again what was not measured, since a leak drains the tanks and starts the pumps."""
        detail, simulated = _observe(self.bench, self.options, self.current.slots, True, leaks, self.scaling)
        return replace(self, current=replace(self.current, detail=detail, simulated=simulated, leaks=leaks))


def prepare(bench: Workbench, survey: Survey, options: SearchOptions) -> Case:
    earliest = (survey.baseline or survey.current, not survey.baseline)
    first = _period(bench, options, *earliest, None)
    # The other methods are kept as they were published.
    scaling = demand_scaling(bench.network, first.detail, first.simulated) if options.method == "genetic" else None
    if scaling:
        first = _period(bench, options, *earliest, scaling)
    if not survey.baseline:
        return Case(bench, options, first, None, scaling)
    return Case(bench, options, _period(bench, options, survey.current, True, scaling), first, scaling)


def _period(
    bench: Workbench, options: SearchOptions, readings: Readings, is_current: bool, scaling: DemandScaling | None
) -> Period:
    network, slots = bench.network, make_slots(bench.network, readings)
    detail, simulated = _observe(bench, options, slots, is_current, (), scaling)
    cells = len(slots.sensors) * (network.node_count + network.link_count)
    by_covariance = _COVARIANCE_CELLS / len(slots.sensors) ** 2 if options.method == "genetic" else np.inf
    max_states = int(np.clip(min(_SENSITIVITY_CELLS / cells, by_covariance), 4, _MAX_STATES))
    is_disturbed = disturbed_slots((detail.values - simulated)[:, detail.of_kind("pressure")])
    group = group_alike(network, detail, simulated, max_states, ~is_disturbed)
    return Period(slots, detail, group, simulated, is_disturbed)


def _observe(
    bench: Workbench,
    options: SearchOptions,
    slots: Slots,
    is_current: bool,
    leaks: Sequence[Leak],
    scaling: DemandScaling | None,
) -> tuple[Observations, Floats]:
    """Return a state per slot, and its simulated readings."""
    states = with_metered_draws(bench.network, slots, impose(bench.simulator, slots, leaks))
    if scaling:
        states = scaling.applied(states, slots.model_time_s)
    if options.boundaries:
        states = options.boundaries.adjust(slots, states)
    with bench.solver.rough():
        states, simulated = settle_switches(bench.solver, slots, states, leaks)
    observations = observe(bench.network, slots, states, is_current=is_current)
    if options.boundaries:
        observations = options.boundaries.with_gaps(slots, observations)
    return observations, simulated
