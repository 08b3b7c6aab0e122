"""Run through time, with the model's controls and rules acting and its tanks filling."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.errors import HydraulicError
from leakloc.hydraulics.engine import Engine
from leakloc.hydraulics.network import DAY_S, Network
from leakloc.hydraulics.state import Leak, Solution, initial_state
from leakloc.hydraulics.toolkit import Time

_ENDLESS_S = 2**30


def model_times_s(network: Network) -> Ints:
    """The hydraulic steps of the model's own duration; just 0 for a steady state."""
    return np.arange(0, network.times.duration_s + 1, max(network.times.hydraulic_step_s, 1))


class Simulator(Engine):
    def run(
        self,
        times_s: Ints,
        *,
        demand_m3s: Callable[[int], Floats] | None = None,
        leaks: Sequence[Leak] = (),
        leaks_from_s: int = 0,
        fixed_head_m: Floats | None = None,
        commands: dict[int, Floats] | None = None,
    ) -> list[Solution]:
        """Solve at each of the rising model times. Each solution's `state` gives it again in a `Solver`.

        The run starts from the model's initial tanks and links, on the model day of the first time.
        `demand_m3s` gives the junctions' demands at a model time, in place of the model's.
        `fixed_head_m` (times by reservoirs and tanks) imposes heads where it is not NaN.
        `commands` gives links a value per time: 0 shuts the link, 1 opens it and NaN leaves it to the model.
        """
        network, project = self.network, self._project
        now_s = int(times_s[0]) // DAY_S * DAY_S
        project.set_time(Time.DURATION, _ENDLESS_S)
        project.set_time(Time.PATTERN_START, network.times.pattern_start_s + now_s)
        self._set_fixed_heads(initial_state(network, now_s).fixed_head_m)
        self._restart()
        reservoirs = network.reservoirs - network.junction_count
        imposed_m = np.full(network.node_count - network.junction_count, np.nan)
        solutions: list[Solution] = []
        while True:
            row, state = len(solutions), initial_state(network, now_s)
            due = now_s >= times_s[row]
            if demand_m3s:
                state = replace(state, demand_m3s=demand_m3s(now_s))
            if due and fixed_head_m is not None:
                imposed_m = fixed_head_m[row]
            heads_m = imposed_m.copy() if due else np.full(len(imposed_m), np.nan)
            heads_m[reservoirs] = np.where(np.isnan(imposed_m), state.fixed_head_m, imposed_m)[reservoirs]
            self._set_fixed_heads(heads_m)
            for link, wanted in commands.items() if due and commands else ():
                if not np.isnan(wanted[row]):
                    self._command(link, bool(wanted[row]), network.initial_setting[link] or 1.0)
            running = leaks if now_s >= leaks_from_s else [replace(leak, flow_m3s=0.0) for leak in leaks]
            outcome = self._balance_with_leaks(state.demand_m3s, running)
            if due:
                solution = self._read(state, *outcome)
                is_open, setting = self._commands(solution.status)
                heads_m = solution.head_m[network.junction_count :]
                solutions.append(
                    replace(solution, state=replace(state, fixed_head_m=heads_m, is_open=is_open, setting=setting))
                )
                if len(solutions) == len(times_s):
                    return solutions
            now_s += self._advance(now_s, int(times_s[len(solutions)]))

    def _advance(self, now_s: int, next_s: int) -> int:
        self._project.set_time(Time.HYDRAULIC_STEP, max(1, min(self.network.times.hydraulic_step_s, next_s - now_s)))
        if not (step_s := self._project.seconds("nextH")):
            raise HydraulicError(f"{self.model.name}: EPANET stopped {now_s / 3600:.1f} hours into the simulation.")
        return step_s
