"""One model, kept open, and one survey imposed on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from leakloc.arrays import Ints
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.model import Model
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.period import Simulator
from leakloc.hydraulics.solver import Solver
from leakloc.hydraulics.state import Leak
from leakloc.inference.imposing import impose, settle_switches
from leakloc.inference.observations import Observations, group_alike, join, merge, observe
from leakloc.inference.slots import Slots, make_slots
from leakloc.localization.options import SearchOptions
from leakloc.measurements.readings import Readings, Survey

_MOST_STATES = 30  # per period
_SENSITIVITY_CELLS = 1.2e8  # states x sensors x elements, per period


class Workbench:
    """Open solvers for one model. Searches that share one give the same answers as searches that do not."""

    def __init__(self, model: Model) -> None:
        self.model, self.network = model, model.network
        self.solver, self.simulator = Solver(model), Simulator(model)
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


@dataclass(frozen=True, eq=False)
class Case:
    bench: Workbench
    options: SearchOptions
    current: Period
    baseline: Period | None

    @property
    def network(self) -> Network:
        return self.bench.network

    @cached_property
    def observations(self) -> Observations:
        """A few dozen representative states per period, the baseline's first."""
        current = merge(self.network, self.current.detail, self.current.group)
        return (
            join(merge(self.network, self.baseline.detail, self.baseline.group), current) if self.baseline else current
        )

    def with_leaks(self, leaks: Sequence[Leak]) -> "Case":
        """Simulate again what was not measured, since a leak drains the tanks and starts the pumps."""
        detail = _observe(self.bench, self.options, self.current.slots, True, leaks)
        return replace(self, current=replace(self.current, detail=detail))


def prepare(bench: Workbench, survey: Survey, options: SearchOptions) -> Case:
    def period(readings: Readings, is_current: bool) -> Period:
        network = bench.network
        slots = make_slots(network, readings)
        detail = _observe(bench, options, slots, is_current, ())
        cells = len(slots.sensors) * (network.node_count + network.link_count)
        return Period(
            slots, detail, group_alike(network, detail, int(np.clip(_SENSITIVITY_CELLS / cells, 4, _MOST_STATES)))
        )

    return Case(
        bench, options, period(survey.current, True), period(survey.baseline, False) if survey.baseline else None
    )


def _observe(
    bench: Workbench, options: SearchOptions, slots: Slots, is_current: bool, leaks: Sequence[Leak]
) -> Observations:
    states = impose(bench.simulator, slots, leaks)
    if options.adjust_states:
        states = options.adjust_states(slots, states)
    return observe(bench.network, slots, settle_switches(bench.solver, slots, states, leaks), is_current=is_current)
