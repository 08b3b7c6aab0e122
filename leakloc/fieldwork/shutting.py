"""What shutting valves does to the meter and to the pressures, by EPANET."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from leakloc.arrays import Bools, Floats, Ints
from leakloc.fieldwork.segments import Segments
from leakloc.fieldwork.suspicion import Suspicion
from leakloc.hydraulics.epanet.period import Simulator
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.epanet.state import Leak, Solution, State
from leakloc.hydraulics.model import Model
from leakloc.hydraulics.network import LinkKind
from leakloc.hydraulics.units import DAY_S

_SHUT_BORE_M = 1e-4  # EPANET takes no command for a pipe with a check valve
_NOTABLE_FALL_M = 1.0
_NO_RESPONSE = 1e-3


@dataclass(frozen=True)
class Pressures:
    """At the junctions that keep their supply."""

    lowest_m: float  # of those where it falls notably, or else of those with customers
    node: int | None  # None if no junction is left
    is_enough: bool


@dataclass(frozen=True, eq=False)
class Drop:
    """What the meter loses when a section is cut off."""

    section: Bools  # per segment
    use_m3s: Floats  # per junction: all that is drawn without the leaks, and 0 outside the section
    without_leak_m3s: float
    gain: float  # the share of a leak in the section that passes the meter

    @property
    def rerouted_m3s(self) -> float:
        """Return the part of the drop that is not use: water that takes another way, or a change of pressure."""
        return self.without_leak_m3s - self.gain * float(self.use_m3s.sum())


def states_at(model: Model, clock_s: Ints) -> list[State]:
    """Return the model's state at each time, in seconds from a midnight, with its tanks and controls run till then."""
    first_s = int(clock_s.min())
    times_s, row = np.unique(clock_s - first_s, return_inverse=True)
    with Simulator(model) as simulator, simulator.rough():
        solutions = simulator.run(times_s + (first_s - model.network.times.start_clock_s) % DAY_S)
    return [solutions[one].state for one in row]


class Shutting:
    """The meter is the sum of some links' flows into the district, or else all that reservoirs and tanks supply."""

    def __init__(self, solver: Solver, segments: Segments, suspicion: Suspicion, meters: Sequence[int]) -> None:
        self.segments, self.suspicion = segments, suspicion
        self._solver, self._network, self.meters = solver, suspicion.network, list(meters)
        self._leaks = [Leak(one.node, one.flow_m3s, one.exponent, one.pressure_m) for one in suspicion.leaks]
        self._usual: dict[State, Solution] = {}

    def usual(self, state: State) -> Solution:
        """Return the solution with the leaks running and no valve shut."""
        if state not in self._usual:
            self._usual[state] = self._solver.solve(state, self._leaks)
        return self._usual[state]

    def pressures(self, state: State, shut: Sequence[int], min_pressure_m: float) -> Pressures:
        """Check the pressures, with each leak at its likeliest place that is still supplied."""
        network, usual = self._network, self.usual(state)
        is_wet = self.segments.junctions(self.segments.is_supplied & ~self.segments.cut_off(shut))
        if not is_wet.any():
            return Pressures(np.nan, None, True)
        leaks = [
            Leak(self._likeliest(leak.pipe_probability, is_wet), flow_m3s)
            for leak, flow_m3s in zip(self.suspicion.leaks, usual.leak_flow_m3s, strict=True)
        ]
        after = self._solve(state, shut, leaks)
        before_m, after_m = ((one.head_m - network.elevation_m)[: len(is_wet)] for one in (usual, after))
        is_short = is_wet & (after_m < min_pressure_m) & (after_m < before_m - _NOTABLE_FALL_M)
        among = next(nodes for nodes in (is_short, is_wet & (state.demand_m3s > 0), is_wet) if nodes.any())
        node = int(np.argmin(np.where(among, after_m, np.inf)))
        # Far below zero, EPANET's figure only means that the water does not get there.
        return Pressures(max(float(after_m[node]), 0.0), node, after.balanced and not is_short.any())

    def drop(self, state: State, shut: Sequence[int], earlier: Sequence[int] = ()) -> Drop:
        """Return the effect of shutting these valves while the `earlier` ones are shut."""
        segments = self.segments
        section = segments.cut_off([*earlier, *shut]) & ~segments.cut_off(earlier)
        inside = segments.junctions(section)
        before, after = self._solve(state, earlier), self._solve(state, [*earlier, *shut])
        # A section may be part of one pipe, and hold no junction.
        among = inside if inside.any() else segments.junctions(segments.is_supplied & ~segments.cut_off(earlier))
        signs, gain = self._response(before, earlier, self.suspicion.chances.sum(axis=0), among)
        use_m3s = np.where(inside, before.outflow_m3s[: len(inside)], 0.0)
        return Drop(section, use_m3s, float(signs @ (self._metered(before) - self._metered(after))), gain)

    def inflow(self, state: State) -> Drop:
        """Return the whole district as if it were a section."""
        before, section = self._solve(state, ()), self.segments.is_supplied
        inside = self.segments.junctions(section)
        signs, gain = self._response(before, (), self.suspicion.chances.sum(axis=0), inside)
        use_m3s = np.maximum(before.outflow_m3s[: len(inside)], 0) * inside
        return Drop(section, use_m3s, float(signs @ self._metered(before)), gain)

    def _response(self, before: Solution, shut: Sequence[int], chance: Floats, among: Bools) -> tuple[Floats, float]:
        """Return the sign that turns each meter's flow inwards, and the share of a leak that they pass together."""
        flow_m3s = self._leaks[0].flow_m3s
        leaky = self._solve(before.state, shut, [Leak(self._likeliest(chance, among), flow_m3s)])
        shares = (self._metered(leaky) - self._metered(before)) / flow_m3s
        signs = np.where(shares < -_NO_RESPONSE, -1.0, 1.0) if self.meters else np.ones(len(shares))
        return signs, float(signs @ shares)

    def _metered(self, solution: Solution) -> Floats:
        return solution.flow_m3s[self.meters] if self.meters else -solution.outflow_m3s[self.segments.sources]

    def _likeliest(self, link_chance: Floats, among: Bools) -> int:
        network = self._network
        ends = np.concatenate([network.from_node, network.to_node])
        chance = np.bincount(ends, np.tile(link_chance, 2), network.node_count)[: len(among)]
        return int(np.argmax(np.where(among, chance, -1)))

    def _solve(self, state: State, shut: Sequence[int], leaks: Sequence[Leak] = ()) -> Solution:
        network, segments = self._network, self.segments
        is_shut = np.isin(np.arange(network.link_count), segments.valves.link[list(shut)])
        is_check = network.link_kind == LinkKind.CHECK_PIPE
        self._solver.set_diameters(np.where(is_shut & is_check, _SHUT_BORE_M, network.diameter_m))
        demand_m3s = np.where(segments.junctions(segments.cut_off(shut)), 0.0, state.demand_m3s)
        try:
            return self._solver.solve(replace(state, demand_m3s=demand_m3s, is_open=state.is_open & ~is_shut), leaks)
        finally:
            self._solver.set_diameters(network.diameter_m)
