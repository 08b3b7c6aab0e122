"""A day of readings that are still to be taken, reduced to a few states: their errors, and what a leak does to them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, linkage

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.epanet.state import Solution
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.sensitivity import Probes
from leakloc.inference.errors.sources import Source
from leakloc.inference.linearisation import Linearisation
from leakloc.inference.states.observations import Observations, join, merge, observe
from leakloc.inference.states.slots import make_slots
from leakloc.measurements.readings import Readings, Sensor
from leakloc.simulation.readings import A_MONDAY

FLOW_SCALE = 0.3  # of a leak's flow, in the pipes around it
_STATES = 3  # that stand for the day


def typical_observations(
    network: Network, day: Sequence[Solution], times_s: Ints, sensors: list[Sensor], baseline: bool
) -> Observations:
    """Return a few states, each the most typical of readings whose flows are alike, and weighted by their number."""
    flows = np.array([solution.flow_m3s for solution in day])
    group = fcluster(linkage(flows, "ward"), _STATES, "maxclust") - 1 if len(day) > 1 else np.zeros(1, dtype=int)
    typical = np.empty(len(day), dtype=int)
    for number in range(group.max() + 1):
        rows = np.flatnonzero(group == number)
        typical[rows] = rows[np.argmin(np.square(flows[rows] - flows[rows].mean(axis=0)).sum(axis=1))]
    times = A_MONDAY + pd.to_timedelta(times_s, unit="s")
    slots = make_slots(network, Readings(tuple(sensors), times, times_s, np.ones((len(day), len(sensors)))))
    first_rows = np.searchsorted(times_s, slots.model_time_s)
    solutions = [day[row] for row in typical[first_rows]]
    each = observe(network, slots, [solution.state for solution in solutions])
    probes = Probes(network, each.probes)
    each = replace(each, values=np.array([probes.read(one) for one in solutions]), following=np.full(len(each), -1))
    current = merge(network, each, np.unique(group[first_rows], return_inverse=True)[1])
    return join(replace(current, is_current=~current.is_current), current) if baseline else current


def error_covariance(linear: Linearisation, sources: Iterable[Source]) -> Floats:
    """Return the covariance that these errors give all readings, state by state."""
    states, channels = linear.seen.shape
    covariance = np.zeros((linear.seen.size,) * 2)
    blocks = covariance.reshape(states, channels, states, channels)
    for source in sources:
        effect = source.effect(linear).astype(float)
        if source.independent:
            for state, part in enumerate(effect):
                blocks[state, :, state, :] += part @ part.T
        else:
            flat = effect.reshape(linear.seen.size, -1)
            covariance += flat @ flat.T
    return covariance


def leak_signatures(linear: Linearisation, pipes: Ints, exponent: float = 0.5) -> Floats:
    """Return, as readings x pipes, the effect of 1 m3/s at mean pressure, from the middle of each."""
    network, count = linear.network, linear.network.junction_count
    pressure_m = np.maximum([solution.head_m - network.elevation_m for solution in linear.solutions], 0)[:, :count]
    flow = (pressure_m / np.maximum(pressure_m.mean(axis=0), 1.0)) ** exponent * linear.is_supplied[:, :count]
    flow *= linear.observations.is_current[:, None]
    signatures = np.zeros((*linear.seen.shape, len(pipes)))
    for ends in (network.from_node[pipes], network.to_node[pipes]):
        nodes = ends[ends < count]
        signatures[:, :, ends < count] += linear.slopes["demand"][:, :, nodes] * flow[:, None, nodes] / 2
    return signatures.reshape(linear.seen.size, -1)
