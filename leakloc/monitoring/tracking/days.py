"""One day's readings as a few averaged states, linearised around the leaks and head losses known so far."""

from dataclasses import replace

import numpy as np
import pandas as pd

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.sensitivity import Probes
from leakloc.hydraulics.units import DAY_S, HOUR_S
from leakloc.inference.linearisation import Linearisation, Shift, linearise, resistances, shifted
from leakloc.inference.states.boundaries import Boundaries
from leakloc.inference.states.imposing import impose, is_fully_measured
from leakloc.inference.states.metered import guessed_use_m3s, with_metered_draws
from leakloc.inference.states.observations import Observations, merge, observe, regime_of
from leakloc.inference.states.scaling import metered_zones
from leakloc.inference.states.slots import make_slots
from leakloc.inference.states.switching import settle_switches, simulate_readings
from leakloc.localization.case import Workbench
from leakloc.measurements.readings import Readings

BLOCKS = 6  # of a day
_MAX_STATES = 10
_USE_FACTORS = (0.05, 20.0)
_USE_MEMORY = 0.8  # of the usual use, a day later


def block_of(observations: Observations) -> Ints:
    """Return the part of the day in which each state begins."""
    return observations.times.hour.to_numpy() * HOUR_S * BLOCKS // DAY_S


def observe_day(bench: Workbench, boundaries: Boundaries, readings: Readings) -> Observations:
    """Return a state for each hour, with all that was measured imposed."""
    network = bench.network
    slots = make_slots(network, readings)
    states = boundaries.adjust(slots, with_metered_draws(network, slots, impose(bench.simulator, slots)))
    if not is_fully_measured(network, slots):
        with bench.solver.rough():
            states = settle_switches(bench.solver, slots, states)[0]
    return boundaries.with_gaps(slots, observe(network, slots, states))


def linearise_day(
    bench: Workbench,
    hours: Observations,
    leaks_m3s: Floats,
    resistance: Floats,
    flow_scale_m3s: float,
    usual_shares: Floats | None = None,
) -> Linearisation:
    """Return the day around these leaks (blocks x junctions), with customers taking the rest of what was metered.

    The slopes are those of the usual use, from `remembered_shares`. Slopes that followed the day's meters would share
    their noise with the residuals, and push the estimate the same way each day, in time to a leak that is not there.
    """
    network, solver, probes = bench.network, bench.solver, Probes(bench.network, hours.probes)
    block, group = block_of(hours), _groups(network, hours)
    leaks_m3s, modelled_m3s = leaks_m3s[block], _modelled_use_m3s(network, hours)
    shares = _further_shares(network, hours, leaks_m3s)
    usual = shares if usual_shares is None else np.where(np.isnan(usual_shares[block]), shares, usual_shares[block])
    use_m3s, usual_m3s = shares * modelled_m3s, usual * modelled_m3s
    means = (group == np.arange(group.max() + 1)[:, None]) / np.bincount(group[group >= 0])[:, None]
    shift: Shift = {"demand": means @ (usual_m3s + leaks_m3s), "resistance": np.tile(resistance, (len(means), 1))}
    with resistances(solver, shift), solver.rough():
        simulated = simulate_readings(
            solver, probes, shifted(network, hours.states, {"demand": use_m3s + leaks_m3s}), ()
        )
        # Head loss is not linear, so it is the hours' residuals that are averaged.
        residuals = np.where(hours.interrupted_m3s(network, simulated) > 0, np.nan, hours.residuals(simulated))
        merged = merge(network, replace(hours, values=residuals), group)
        solutions = solver.solve_all(shifted(network, merged.states, shift))
        merged = replace(merged, values=merged.values + [probes.read(one) for one in solutions], lag=0 * merged.lag)
        linear = linearise(solver, merged, shift, flow_scale_m3s, means @ usual_m3s, solutions=solutions)
    unusual = linear.effect({"demand": means @ (use_m3s - usual_m3s)})
    return replace(linear, residual=linear.residual + linear.seen * unusual)


def remembered_shares(network: Network, hours: Observations, leaks_m3s: Floats, before: Floats | None) -> Floats:
    """Return the share by which use has lately exceeded the model's, as blocks x junctions; NaN if unknown."""
    block = block_of(hours)
    by_hour = _further_shares(network, hours, leaks_m3s[block])
    shares = np.full(leaks_m3s.shape, np.nan) if before is None else before.copy()
    for one in np.unique(block):
        today = by_hour[block == one].mean(axis=0)
        shares[one] = np.where(np.isnan(shares[one]), today, _USE_MEMORY * shares[one] + (1 - _USE_MEMORY) * today)
    return shares


def _groups(network: Network, hours: Observations) -> Ints:
    """Return each hour's group: a block of the day with the same pumps running and meters read. The rarest get -1."""
    is_read = np.isfinite(hours.values[:, hours.of_kind("flow")])
    keys = [
        bytes([block]) + regime_of(network, state) + read.tobytes()
        for block, state, read in zip(block_of(hours).tolist(), hours.states, is_read, strict=True)
    ]
    group = pd.factorize(np.array(keys, dtype=object))[0]
    is_kept = np.isin(group, np.argsort(-np.bincount(group), kind="stable")[:_MAX_STATES])
    return np.where(is_kept, np.searchsorted(np.unique(group[is_kept]), group), -1)


def _modelled_use_m3s(network: Network, hours: Observations) -> Floats:
    return guessed_use_m3s(network, hours, 0.0) * (np.array([state.demand_m3s for state in hours.states]) > 0)


def _further_shares(network: Network, hours: Observations, leaks_m3s: Floats) -> Floats:
    """Return, as hours x junctions, the share by which use must exceed the model's to balance the meters."""
    demand_m3s = np.array([state.demand_m3s for state in hours.states])
    use_m3s, shares = _modelled_use_m3s(network, hours), np.zeros(demand_m3s.shape)
    for inside, weights in metered_zones(network, hours):
        supply_m3s = hours.values[:, weights != 0] @ weights[weights != 0]
        gap_m3s, zone_m3s = supply_m3s - (demand_m3s + leaks_m3s)[:, inside].sum(axis=1), use_m3s[:, inside].sum(axis=1)
        if (known := np.isfinite(gap_m3s) & (zone_m3s > 0)).any():
            share = np.full(len(hours), gap_m3s[known].sum() / zone_m3s[known].sum())
            if not weights[hours.of_kind("tank")].any():  # one hour's change of level is too rough
                share[known] = gap_m3s[known] / zone_m3s[known]
            shares[:, inside] = (np.clip(1 + share, *_USE_FACTORS) - 1)[:, None]
    return shares
