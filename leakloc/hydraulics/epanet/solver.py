"""Solve single instants, with every boundary given and no control acting."""

from collections.abc import Iterator, Sequence

import numpy as np

from leakloc.errors import HydraulicError
from leakloc.hydraulics.epanet.engine import Engine
from leakloc.hydraulics.epanet.state import Leak, Solution, State
from leakloc.hydraulics.epanet.toolkit import Count, Link, Time
from leakloc.hydraulics.graph import components
from leakloc.hydraulics.network import LinkKind


class Solver(Engine):
    _last: State | None = None

    def _prepare(self) -> None:
        project = self._project
        for number in range(project.count(Count.CONTROLS), 0, -1):
            project.call("deletecontrol", number)
        for number in range(project.count(Count.RULES), 0, -1):
            project.call("deleterule", number)
        pumps = np.flatnonzero(self.network.link_kind == LinkKind.PUMP)
        project.set_links(pumps, Link.PATTERN, np.zeros(len(pumps)))
        project.set_time(Time.DURATION, 0)

    def solve(self, state: State, leaks: Sequence[Leak] = (), *, warm: bool = False) -> Solution:
        """Solve one state. A warm solve is faster: it starts from the last flows, on which its last digits depend."""
        last, self._last = self._last, None
        if not (warm and last and self._follow_on(last, state)):
            last = None
            self._restart()
            network = self.network
            same_setting = (state.setting == network.initial_setting) | np.isnan(state.setting) & np.isnan(
                network.initial_setting
            )
            for link in np.flatnonzero((state.is_open != network.initially_open) | ~same_setting).tolist():
                self._command(link, state.is_open[link], state.setting[link])
        if last is None or last.fixed_head_m is not state.fixed_head_m:
            self._set_fixed_heads(state.fixed_head_m)
        outcome = self._balance_with_leaks(state.demand_m3s, leaks)
        if last is None and self._balancer.power_pumps and self._free_stalled_pumps(state):
            outcome = self._balance_with_leaks(state.demand_m3s, leaks)
        solution = self._read(state, *outcome)
        self._last = state if solution.balanced else None
        return solution

    def _follow_on(self, last: State, state: State) -> bool:
        """Return whether the last flows will do to start from. Valves may hold other pressures, which are then set."""
        if last.is_open is not state.is_open and not np.array_equal(last.is_open, state.is_open):
            return False
        if last.setting is state.setting:
            return True
        changed = np.flatnonzero((last.setting != state.setting) & ~(np.isnan(last.setting) & np.isnan(state.setting)))
        is_held = np.isfinite(last.setting[changed] + state.setting[changed]) & state.is_open[changed]
        if not np.all(is_held & (self.network.link_kind[changed] == LinkKind.PRV)):
            return False
        for link in changed.tolist():
            self._command(link, True, state.setting[link])
        return True

    def _free_stalled_pumps(self, state: State) -> bool:
        """Reopen constant-power pumps and the valves after them, which can shut each other. Return whether any had."""
        network, status = self.network, self._project.links(Link.RAW_STATUS)
        stalled = self._stalled_pumps(status)
        if not stalled:
            return False
        parts = components(network, network.is_pipe)
        after = np.isin(parts[network.from_node], parts[network.to_node[stalled]])
        valves = np.flatnonzero(after & (network.link_kind == LinkKind.PRV) & state.is_open & ~np.isnan(state.setting))
        for link in (*stalled, *valves.tolist()):
            self._command(link, False, np.nan)
            self._command(link, True, state.setting[link])
        return True

    def _balance(self) -> bool:
        # One impossible candidate or state must not end a search: it only counts as unbalanced.
        try:
            return super()._balance()
        except HydraulicError:
            return False

    def solve_all(self, states: Sequence[State], leaks: Sequence[Leak] = ()) -> list[Solution]:
        solved = dict(self.solve_each(states, leaks))
        return [solved[row] for row in range(len(states))]

    def solve_each(self, states: Sequence[State], leaks: Sequence[Leak] = ()) -> Iterator[tuple[int, Solution]]:
        """Yield each state's position and solution. Each is warm from a like one, and independent of earlier calls."""
        order = sorted(
            range(len(states)), key=lambda row: (states[row].is_open.tobytes(), states[row].demand_m3s.sum())
        )
        for number, row in enumerate(order):
            yield row, self.solve(states[row], leaks, warm=number > 0)
