"""Give each slot its hydraulic state: what was measured is imposed, and the rest is simulated or fitted.

A free simulation drifts, and one pump switching an hour late outweighs any leak.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.epanet.period import Simulator
from leakloc.hydraulics.epanet.state import Leak, Solution, State, initial_state
from leakloc.hydraulics.network import LinkKind, Network, TankGeometry
from leakloc.hydraulics.units import HOUR_S
from leakloc.inference.states.slots import Slots, pump_columns, pump_running

LIMIT_NOISE_M = 0.07  # a level this near a tank's limit may be the limit, read with noise
_EXACT_LEVEL_M = 1e-4


def impose(simulator: Simulator, slots: Slots, leaks: Sequence[Leak] = ()) -> list[State]:
    """Return a state per slot. The leaks only serve to simulate unmeasured tanks and controls, and are not in it."""
    network = simulator.network
    heads_m = _measured_heads_m(network, slots)
    commands = metered_pump_states(network, slots)
    nominal = [initial_state(network, rows) for rows in slots.row_times_s]
    simulated = nominal
    is_tank = np.isin(np.arange(network.junction_count, network.node_count), [tank.node for tank in network.tanks])
    if not is_fully_measured(network, slots):
        with simulator.rough(bool(np.isfinite(heads_m[:, is_tank]).all())):  # then only its switches are kept
            simulated = [solution.state for solution in free_run(simulator, slots, leaks)]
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
    """Simulate the slots with the measured heads and pump states, and all else left to the model."""
    network = simulator.network
    return simulator.run(
        slots.model_time_s,
        demand_m3s=_stepwise_demand(network, slots),
        leaks=leaks,
        fixed_head_m=_measured_heads_m(network, slots),
        commands=metered_pump_states(network, slots),
    )


def is_fully_measured(network: Network, slots: Slots) -> bool:
    """Return whether every tank's level and every controlled link's state was read in every slot."""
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


def metered_pump_states(network: Network, slots: Slots) -> dict[int, Floats]:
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


def _likeliest_levels_m(tank: TankGeometry, level_m: Floats) -> Floats:
    """Return the levels with noisy readings of a limit put at the limit, since only there a tank shuts its link."""
    likeliest_m, nearest_m = level_m.copy(), snapped_m(tank, level_m, LIMIT_NOISE_M)
    for limit_m, outwards in ((tank.min_level_m, -1), (tank.max_level_m, 1)):
        is_near, beyond_m = nearest_m == limit_m, outwards * (level_m - limit_m)
        if (beyond_m > _EXACT_LEVEL_M).any():
            is_there = is_near
        elif (beyond_m > -_EXACT_LEVEL_M).any():  # this logger reads the limit as it is
            is_there = beyond_m > -_EXACT_LEVEL_M
        else:  # a tank stays at its limit, while a control turns it back
            is_there = is_near & (np.convolve(is_near, np.ones(3))[1:-1] >= min(2, len(level_m)))
        likeliest_m[is_there] = limit_m
    return likeliest_m


def snapped_m(tank: TankGeometry, level_m: Floats, noise_m: float) -> Floats:
    near_m = min(noise_m, (tank.max_level_m - tank.min_level_m) / 10)
    level_m = np.where(level_m < tank.min_level_m + near_m, tank.min_level_m, level_m)
    return np.where(level_m > tank.max_level_m - near_m, tank.max_level_m, level_m)


def _stepwise_demand(network: Network, slots: Slots) -> Callable[[int], Floats] | None:
    """Return the demand by time, held through each hour where slots are hourly means, or else None."""
    if all(len(rows) == 1 for rows in slots.row_times_s):
        return None
    by_hour = {int(rows[0]) // HOUR_S: rows for rows in slots.row_times_s}
    return lambda time_s: network.demand_m3s(by_hour.get(time_s // HOUR_S, time_s))
