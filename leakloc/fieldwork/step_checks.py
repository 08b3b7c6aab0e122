"""Whether a step may be made: it must leave enough pressure, and show the leak at the meter."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from leakloc.fieldwork.narrowing import REROUTING_SD
from leakloc.fieldwork.shutting import Pressures, Shutting
from leakloc.hydraulics.epanet.state import State
from leakloc.hydraulics.graph import PipeGraph

DROP_SD = 0.02  # of a measured drop, as a share of the night's inflow


class StepChecks:
    def __init__(self, shutting: Shutting, night: Sequence[State], min_pressure_m: float) -> None:
        self._shutting, self._min_pressure_m = shutting, min_pressure_m
        self._graph = PipeGraph(shutting.suspicion.network)
        by_use = sorted(night, key=lambda state: state.demand_m3s.sum())
        self._typical = by_use[len(by_use) // 2]
        # The highest use under each way that the pumps and the controlled valves stand that night.
        self._hardest = [*{state.is_open.tobytes(): state for state in by_use}.values(), self._typical]
        self.district = shutting.inflow(self._typical)
        self.leak_m3s = shutting.usual(self._typical).leak_flow_m3s
        self.inflow_m3s = self.district.without_leak_m3s + self.district.gain * float(self.leak_m3s.sum())

    def fault(self, valves: Sequence[int]) -> Literal["pressure", "meter"] | None:
        valves = self.in_order(valves)
        if self._shutting.meters:  # which the closure may also send other water to, or from
            drop = self._shutting.drop(self._typical, valves)
            error_m3s = np.hypot(REROUTING_SD * drop.rerouted_m3s, DROP_SD * self.inflow_m3s)
            if drop.gain * self.leak_m3s[0] < 2 * error_m3s:
                return "meter"
        return None if all(self.pressures(state, valves).is_enough for state in self._hardest) else "pressure"

    def in_order(self, valves: Sequence[int]) -> tuple[int, ...]:
        """Return the valves as a round from each to the nearest, which ends at the one that feeds the section most."""
        segments, valves = self._shutting.segments, list(valves)
        links = segments.valves.link[valves]
        inwards = np.where(segments.cut_off(valves)[segments.sides[1, valves]], 1, -1)
        nodes = segments.network.from_node[links]
        apart_m = self._graph.distances_m(nodes)[:, nodes]
        order = [int(np.argmax(inwards * self._shutting.usual(self._typical).flow_m3s[links]))]
        while left := [one for one in range(len(valves)) if one not in order]:
            order.append(left[int(np.argmin(apart_m[order[-1], left]))])
        return tuple(valves[one] for one in reversed(order))

    def pressures(self, state: State, valves: Sequence[int]) -> Pressures:
        """Return the worse of two moments: with all valves shut, and while the section still draws through the last."""
        moments = [valves, valves[:-1]] if len(valves) > 1 else [valves]
        checks = [self._shutting.pressures(state, shut, self._min_pressure_m) for shut in moments]
        return min(checks, key=lambda check: (check.is_enough, np.nan_to_num(check.lowest_m, nan=np.inf)))
