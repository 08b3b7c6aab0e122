"""Measured against simulated values, before and after the leaks, as EPANET gives them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.epanet.diagnosis import diagnose
from leakloc.hydraulics.epanet.state import Leak, Solution
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.sensitivity import Probes
from leakloc.inference.states.observations import Observations, switches_after
from leakloc.inference.states.slots import pump_columns
from leakloc.inference.states.supply import supply_weights
from leakloc.localization.case import Case
from leakloc.localization.outcome import Fit, FoundLeak
from leakloc.measurements.quality.plausibility import warn_of_doubts
from leakloc.measurements.readings import Readings
from leakloc.notes import Notes

_MAX_TIMES, _MAX_CHECKED_TIMES = 96, 6
_MAX_SHOWN_CELLS = 200_000  # times by nodes, up to which every slot is solved
_MAX_PRECISE_CELLS = 50_000  # times by nodes; beyond, the last millimetre is not worth its time


def as_leaks(found: Sequence[FoundLeak]) -> list[Leak]:
    return [Leak(leak.node, leak.flow_m3s, leak.exponent, leak.pressure_m) for leak in found]


def _shares(leak: FoundLeak, times: pd.DatetimeIndex) -> Floats:
    """Return the share of the leak's flow that runs at each time."""
    if leak.is_growing:
        return ((times - times[0]) / (times[-1] - times[0])).to_numpy()
    return np.ones(len(times)) if leak.start is None else (times >= leak.start) * 1.0


def _scaled(leaks: Sequence[Leak], shares: Floats) -> list[Leak]:
    return [replace(leak, flow_m3s=leak.flow_m3s * share) for leak, share in zip(leaks, shares, strict=True) if share]


def shown_rows(count: int, max_rows: int) -> Ints:
    """Return the rows to show, thinned by a stride prime to 24 so that every hour of the day is still seen."""
    stride = -(-count // max_rows)
    while stride > 1 and np.gcd(stride, 24) > 1:
        stride += 1
    return np.arange(0, count, stride)


def describe_fit(case: Case, found: Sequence[FoundLeak], demand_m3s: Floats | None = None) -> Fit:
    """Return the fit. `demand_m3s`, slots x junctions, stands for the leaks where a method changed the demands."""
    network, solver, slots, detail = case.network, case.bench.solver, case.current.slots, case.current.detail
    rows = shown_rows(len(slots), max(_MAX_TIMES, _MAX_SHOWN_CELLS // network.node_count))
    leaks, states = as_leaks(found) if demand_m3s is None else [], detail.states
    shares = np.array([_shares(leak, slots.times) for leak in found[: len(leaks)]]).reshape(-1, len(slots))
    tanks = [tank.node - network.junction_count for tank in network.tanks]
    # Where every level is logged, the switches have been settled by readings that hold the leak already.
    if leaks and (network.has_speed_controls or not detail.head_is_measured[:, tanks].all()):
        states = case.with_leaks(_scaled(leaks, shares.mean(axis=1))).current.detail.states
    if demand_m3s is not None:
        states = tuple(replace(state, demand_m3s=demand) for state, demand in zip(states, demand_m3s, strict=True))
    with solver.rough(len(rows) * network.node_count > _MAX_PRECISE_CELLS):
        before = after = solver.solve_all([detail.states[row] for row in rows])
        if (shares < 1).any():
            after = [solver.solve(states[row], _scaled(leaks, shares[:, row])) for row in rows]
        elif found or demand_m3s is not None:
            after = solver.solve_all([states[row] for row in rows], leaks)

    boundaries = case.options.boundaries
    probes, shown = Probes(network, detail.probes), ~detail.of_kind("tank")
    channels = [channel for channel, keep in zip(detail.channels, shown, strict=True) if keep]
    datum_m = np.array([network.elevation_m[c.sensor.index] if c.kind == "pressure" else 0.0 for c in channels])
    simulated_before, simulated_after = (np.array([probes.read(one) for one in run]) for run in (before, after))
    drawn_before, drawn_after = (
        np.array([one.outflow_m3s[: network.junction_count] for one in run]) for run in (before, after)
    )
    return Fit(
        sensors=tuple(channel.sensor for channel in channels),
        times=slots.times[rows],
        measured=detail.values[rows][:, shown] - datum_m,
        before=simulated_before[:, shown] - datum_m,
        after=simulated_after[:, shown] - datum_m,
        demand_m3s=drawn_before.sum(axis=1),
        leak_m3s=drawn_after.sum(axis=1) - drawn_before.sum(axis=1),
        supply_m3s=np.array(
            [measured_supply_m3s(network, detail, probes, *one) for one in zip(rows, before, strict=True)]
        ),
        old_demand_m3s=drawn_before.mean(axis=0),
        new_demand_m3s=drawn_after.mean(axis=0),
        imposed=bool(
            detail.head_is_measured.any()
            or pump_columns(network, slots.sensors)
            or (boundaries and (boundaries.outlets or boundaries.transfers))
        ),
        model_faults=tuple(fault.sentence for fault in diagnose(network, before, slots.model_time_s[rows])),
    )


def check_plausibility(case: Case, notes: Notes) -> None:
    """Warn of readings that make better sense reversed or in another unit."""
    network, slots, detail = case.network, case.current.slots, case.current.detail
    rows, probes = shown_rows(len(slots), _MAX_CHECKED_TIMES), Probes(network, detail.probes)
    with case.bench.solver.rough():
        solutions = case.bench.solver.solve_all([detail.states[row] for row in rows])
    off = detail.values[rows] - np.array([probes.read(solution) for solution in solutions])
    simulated = np.full(slots.values[rows].shape, np.nan)
    for place, channel in enumerate(detail.channels):
        if channel.kind != "tank":
            simulated[:, channel.column] = slots.values[rows, channel.column] - off[:, place]
    warn_of_doubts(
        network,
        Readings(slots.sensors, slots.times[rows], slots.model_time_s[rows], slots.values[rows]),
        simulated,
        notes,
    )


def measured_supply_m3s(
    network: Network, observations: Observations, probes: Probes, row: int, solution: Solution
) -> float:
    """Return all that the junctions drew in one state by the meters and tanks, or NaN where they do not tell."""
    residual = observations.values[row] - probes.read(solution)
    spoilt = observations.of_kind("tank") & switches_after(network, observations, row)
    weights = supply_weights(network, probes, np.isfinite(residual) & ~spoilt, solution)
    if weights is None:
        return np.nan
    return float(solution.outflow_m3s[: network.junction_count].sum() + weights @ np.nan_to_num(residual))
