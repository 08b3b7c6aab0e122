"""Give each slot its hydraulic state: what was measured is imposed, and the rest is simulated or fitted.

A free simulation drifts, and one pump switching an hour late outweighs any leak.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.network import LinkKind, Network, Tank
from leakloc.hydraulics.period import Simulator
from leakloc.hydraulics.sensitivity import Probes
from leakloc.hydraulics.solver import Solver
from leakloc.hydraulics.state import Leak, Solution, State, Status, initial_state
from leakloc.inference.observations import Observations, observe
from leakloc.inference.slots import HOUR_S, Slots, pump_columns, pump_running

_LIMIT_NOISE_M = 0.07  # a level this near a tank's limit may be the limit, read with noise
_EXACT_LEVEL_M = 1e-4
_LOOSE_PRESSURE_M = 0.3
_LOOSE_LEVEL_M = 0.04
_LOOSE_FLOW_SHARE = 0.1  # of the network's demand
_WORTH_SWITCHING = 9.0  # in squared loose errors
_UNBALANCED_MISFIT = 100.0
_TRIAL_BUDGET = 1_000_000  # nodes times solves


def impose(simulator: Simulator, slots: Slots, leaks: Sequence[Leak] = ()) -> list[State]:
    """The leaks only serve to simulate the tanks and controls that nobody measured; the states do not hold them."""
    network = simulator.network
    heads_m = _measured_heads_m(network, slots)
    commands = _metered_pump_states(network, slots)
    nominal = [initial_state(network, rows) for rows in slots.row_times_s]
    simulated = nominal
    if not is_fully_measured(network, slots):
        simulated = [solution.state for solution in free_run(simulator, slots, leaks)]
    is_tank = np.isin(np.arange(network.junction_count, network.node_count), [tank.node for tank in network.tanks])
    states = []
    for row, (given, found) in enumerate(zip(nominal, simulated, strict=True)):
        unmeasured_m = np.where(is_tank, found.fixed_head_m, given.fixed_head_m)
        state = replace(
            found,
            demand_m3s=given.demand_m3s,
            fixed_head_m=np.where(np.isnan(heads_m[row]), unmeasured_m, heads_m[row]),
        )
        for link, running in commands.items():
            if not np.isnan(running[row]):
                state = switched(state, link, bool(running[row]), network)
        states.append(state)
    return states


def free_run(simulator: Simulator, slots: Slots, leaks: Sequence[Leak]) -> list[Solution]:
    """Through the slots, with the measured heads and pump states, and all else left to the model."""
    network = simulator.network
    return simulator.run(
        slots.model_time_s,
        demand_m3s=_stepwise_demand(network, slots),
        leaks=leaks,
        fixed_head_m=_measured_heads_m(network, slots),
        commands=_metered_pump_states(network, slots),
    )


def is_fully_measured(network: Network, slots: Slots) -> bool:
    """Whether every tank's level and every controlled link's state was read in every slot."""
    complete = [sensor for sensor, whole in zip(slots.sensors, slots.counts.min(axis=0), strict=True) if whole]
    levels = {sensor.index for sensor in complete if sensor.kind == "level"}
    pumps = {complete[column].index for column in pump_columns(network, tuple(complete))}
    # A flow tells whether a pump runs, but not at which speed.
    return (
        all(tank.node in levels for tank in network.tanks)
        and set(np.flatnonzero(network.controlled).tolist()) <= pumps
        and not network.has_speed_controls
    )


def switched(state: State, link: int, is_open: bool, network: Network) -> State:
    if state.is_open[link] == is_open:
        return state
    opened, setting = state.is_open.copy(), state.setting.copy()
    opened[link] = is_open
    if network.link_kind[link] == LinkKind.PUMP:
        setting[link] = setting[link] if setting[link] > 0 else 1.0
    else:
        setting[link] = network.initial_setting[link] if is_open else np.nan
    return replace(state, is_open=opened, setting=setting)


def _metered_pump_states(network: Network, slots: Slots) -> dict[int, Floats]:
    links = {slots.sensors[column].index: column for column in pump_columns(network, slots.sensors)}
    return {link: pump_running(network, link, slots.values[:, column]) for link, column in links.items()}


def _measured_heads_m(network: Network, slots: Slots) -> Floats:
    heads_m = np.full((len(slots), network.node_count - network.junction_count), np.nan)
    tanks = {tank.node: tank for tank in network.tanks}
    for sensor, values in zip(slots.sensors, slots.values.T, strict=True):
        if sensor.kind == "level":
            values = network.elevation_m[sensor.index] + _likeliest_levels_m(tanks[sensor.index], values)
        if sensor.kind in ("level", "head"):
            known = np.isfinite(values)
            heads_m[known, sensor.index - network.junction_count] = values[known]
    return heads_m


def _likeliest_levels_m(tank: Tank, level_m: Floats) -> Floats:
    """A tank shuts its link only at its limit exactly, so decide which levels are the limit, read with noise."""
    likeliest_m, snapped_m = level_m.copy(), _snapped_m(tank, level_m, _LIMIT_NOISE_M)
    for limit_m, outwards in ((tank.min_level_m, -1), (tank.max_level_m, 1)):
        is_near, beyond_m = snapped_m == limit_m, outwards * (level_m - limit_m)
        if (beyond_m > _EXACT_LEVEL_M).any():
            is_there = is_near
        elif (beyond_m > -_EXACT_LEVEL_M).any():  # this logger reads the limit as it is
            is_there = beyond_m > -_EXACT_LEVEL_M
        else:  # a tank stays at its limit, while a control turns it back
            is_there = is_near & (np.convolve(is_near, np.ones(3))[1:-1] >= min(2, len(level_m)))
        likeliest_m[is_there] = limit_m
    return likeliest_m


def _snapped_m(tank: Tank, level_m: Floats, noise_m: float) -> Floats:
    near_m = min(noise_m, (tank.max_level_m - tank.min_level_m) / 10)
    level_m = np.where(level_m < tank.min_level_m + near_m, tank.min_level_m, level_m)
    return np.where(level_m > tank.max_level_m - near_m, tank.max_level_m, level_m)


def _stepwise_demand(network: Network, slots: Slots) -> Callable[[int], Floats] | None:
    """Where slots are hourly means, hold each mean through its hour: finer steps would only cost time."""
    if all(len(rows) == 1 for rows in slots.row_times_s):
        return None
    by_hour = {int(rows[0]) // HOUR_S: rows for rows in slots.row_times_s}
    return lambda time_s: network.demand_m3s(by_hour.get(time_s // HOUR_S, time_s))


def simulate_readings(solver: Solver, probes: Probes, states: Sequence[State], leaks: Sequence[Leak]) -> Floats:
    """States x probes; NaN where a state does not balance."""
    simulated = np.full((len(states), probes.of_heads.shape[1]), np.nan)
    for row, solution in solver.solve_each(states, leaks):
        if solution.balanced:
            simulated[row] = probes.read(solution)
    return simulated


def settle_switches(
    solver: Solver, slots: Slots, states: Sequence[State], leaks: Sequence[Leak] = ()
) -> tuple[list[State], Floats]:
    """Switch unmetered pumps and valves, and move tanks to or from their limits, where the readings ask for it.

    Returns the states, and their simulated readings.
    """
    network, states = solver.network, list(states)
    observations = observe(network, slots, states)
    probes = Probes(network, observations.probes)
    simulated = simulate_readings(solver, probes, states, leaks)
    misfit = _loose_misfit(network, observations, simulated)
    scores = {row: misfit(row, simulated[row]) for row in range(len(states))}
    running = _metered_pump_states(network, slots)

    def is_possible(row: int, trial: Solution) -> bool:
        stops_a_pump = any(runs[row] == 1 and trial.status[link] <= Status.CLOSED for link, runs in running.items())
        return trial.balanced and not stops_a_pump

    trials_left, in_vain = max(100, _TRIAL_BUDGET // network.node_count), 0
    # If no switch mends the worst slots, something else is wrong with them; small networks can afford to go on.
    patience = max(4, trials_left // 30)
    for row in sorted(scores, key=lambda row: -scores[row]):
        if scores[row] <= _WORTH_SWITCHING or not next(_alternatives(network, slots, row, states[row]), None):
            continue
        in_vain += 1
        while scores[row] > _WORTH_SWITCHING and trials_left > 0 and in_vain <= patience:
            trials = [solver.solve(state, leaks) for state in _alternatives(network, slots, row, states[row])]
            trials_left -= len(trials)
            found = [misfit(row, probes.read(trial)) if is_possible(row, trial) else np.inf for trial in trials]
            if not found or min(found) > min(0.6 * scores[row], scores[row] - _WORTH_SWITCHING / 2):
                break
            best = trials[int(np.argmin(found))]
            states[row], simulated[row], scores[row], in_vain = best.state, probes.read(best), min(found), 0
    return states, simulated


def _alternatives(network: Network, slots: Slots, row: int, state: State) -> Iterator[State]:
    read = [
        (sensor, value) for sensor, value in zip(slots.sensors, slots.values[row], strict=True) if not np.isnan(value)
    ]
    metered = {sensor.index for sensor, _ in read if sensor.kind == "flow"}
    is_pump = network.link_kind == LinkKind.PUMP
    for link in np.flatnonzero(network.controlled | is_pump).tolist():
        if not (is_pump[link] and link in metered):
            yield switched(state, link, not state.is_open[link], network)
    for sensor, level_m in read:
        if sensor.kind == "level":
            tank = next(tank for tank in network.tanks if tank.node == sensor.index)
            place = tank.node - network.junction_count
            inside_m = np.clip(level_m, tank.min_level_m + 1e-3, tank.max_level_m - 1e-3)
            for other_m in (inside_m, _snapped_m(tank, level_m, 3 * _LIMIT_NOISE_M)):
                if abs((head_m := other_m + network.elevation_m[tank.node]) - state.fixed_head_m[place]) > 1e-6:
                    heads_m = state.fixed_head_m.copy()
                    heads_m[place] = head_m
                    yield replace(state, fixed_head_m=heads_m)


def _loose_misfit(network: Network, observations: Observations, simulated: Floats) -> Callable[[int, Floats], float]:
    """A misfit so tolerant that a leak or an ordinary model error hardly shows in it, while a wrong switch does."""
    is_pressure, is_tank = observations.of_kind("pressure"), observations.of_kind("tank")
    residuals = np.ma.masked_invalid(observations.values - simulated)
    usual_m = np.clip(np.ma.median(residuals, axis=0).filled(0), -1, 1) * is_pressure
    demand_m3s = np.mean([np.abs(state.demand_m3s).sum() for state in observations.states])
    areas_m2 = {tank.node: tank.mean_area_m2 for tank in network.tanks}
    area_m2 = np.array([areas_m2[c.sensor.index] if c.kind == "tank" else 0.0 for c in observations.channels])
    interrupted_m3s = observations.interrupted_m3s(network, simulated)

    def misfit(row: int, values: Floats) -> float:
        off = np.where(interrupted_m3s[row] > 0, np.nan, np.abs(observations.values[row] - values - usual_m))
        if row and observations.following[row - 1] == row:
            # A pump may switch just after a reading, so the slope before it counts as well as the slope after.
            before = np.abs(observations.values[row - 1] - values)
            off = np.where(is_tank & np.isfinite(off), np.fmin(off, before), off)
        if np.isnan(values).any():
            return _UNBALANCED_MISFIT
        blur_m3s = _LOOSE_LEVEL_M * area_m2 / observations.interval_s[row] + is_tank * interrupted_m3s[row].sum() / 2
        flow_m3s = np.where(is_tank, 0.3, 1.0) * _LOOSE_FLOW_SHARE * demand_m3s + blur_m3s + 1e-9
        return float(np.nansum((off / np.where(is_pressure, _LOOSE_PRESSURE_M, flow_m3s)) ** 2))

    return misfit
