"""The few combinations of pipes, customers and leaks that the instruments can tell apart.

They are chosen once, from the first day's slopes, so that the filter's size depends on the instruments alone.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from leakloc.arrays import Bools, Floats, Ints
from leakloc.hydraulics.network import LinkKind
from leakloc.inference.errors.uses import is_large_consumer, use_by_class, zones
from leakloc.inference.linearisation import Linearisation, linearise
from leakloc.inference.priors import FORMS, OCCURRENCES, Priors, typical_leak_m3s
from leakloc.inference.sites import Sites, list_sites, spread_sample
from leakloc.inference.states.imposing import switched
from leakloc.localization.case import Workbench
from leakloc.monitoring.tracking.days import BLOCKS, block_of

_MAX_EVENT_MODES, _MAX_PIPE_MODES, _MAX_DEMAND_MODES = 84, 300, 60
# A leak loads pipes that carried little before, so trial leaks must reach most of them.
_TRIAL_LEAKS, _TRIAL_ROUNDS, _TRIAL_SIZE = 24, 4, 0.25
_RESOLUTION_M, _RESOLUTION_SHARE = 0.01, 0.01  # of a logger, and of a meter as a share of the demand
_FAULT_WEIGHT = 0.03  # a typical fault is far plainer than a leak, and would take all the modes
_MAX_LOG_RESISTANCE = 1.5
# Lasting errors: a standard deviation, and that of the change in one day.
_JUNCTION_WANDER = (0.05, 0.012)
_CLASS_USE = (0.2, 0.02)
_CLASS_PATTERN = (0.1, 0.004)
_DIFFUSE_LOSS = (0.03, 0.001)  # of a zone's use
_METER_GAIN = (0.01, 0.0002)
_HEAD_M = (0.2, 0.001)  # of a source or a valve's setting
_DRIFT_M = 0.001
# One customer strays from the model further than a street does. A junction with this share of its class is one.
_LONE_CUSTOMER, _LONE_SHARE = 0.4, 0.1


@dataclass(frozen=True, eq=False)
class Basis:
    """An event is a draw at a junction, or the fault of an instrument or a valve, in multiples of its typical size."""

    sites: Sites
    leak_m3s: float  # a typical one
    pressure_m: Floats  # per junction: that at which a leak's flow is stated
    event_modes: Floats  # events x modes, orthonormal
    faults: Ints  # the events that are faults
    fault_odds: Floats  # against a leak anywhere
    pipe_modes: Floats  # links x modes: the logarithm of head loss, per standard deviation
    demand_modes: Floats  # junctions x modes, orthonormal
    junction_sd: Floats  # per junction, as a share of its demand
    classes: Floats  # junctions x categories and zones: the share of use in each
    diffuse_m3s: Floats  # junctions x zones
    offset_sd_m: Floats  # per channel
    is_logger: Bools  # per channel

    @cached_property
    def signatures(self) -> Floats:
        """Return the modes of a typical event at each place: the sites, and then the faults."""
        count = len(self.pressure_m)
        return np.vstack(
            [
                self.draws(np.arange(len(self.sites))) @ self.event_modes[:count],
                self.event_modes[self.faults] / _FAULT_WEIGHT,
            ]
        )

    def draws(self, sites: Ints) -> sparse.csr_array:
        """Return the share of a leak at each of these sites that each junction gives."""
        count = len(self.pressure_m)
        return self.sites.mix(sites, max(count, self.sites.first.max() + 1, self.sites.second.max() + 1))[:, :count]

    def events(self, places: Ints, sizes: Floats) -> Floats:
        """Return the size of every event, given those at some places."""
        events, is_leak = np.zeros(len(self.event_modes)), places < len(self.sites)
        events[: len(self.pressure_m)] = sizes[is_leak] @ self.draws(places[is_leak])
        np.add.at(events, self.faults[places[~is_leak] - len(self.sites)], sizes[~is_leak] / _FAULT_WEIGHT)
        return events

    def resistance(self, errors: Floats) -> Floats:
        """Return the logarithm of each link's head loss over the model's, given all the lasting errors."""
        return np.clip(self.pipe_modes @ errors[: self.pipe_modes.shape[1]], -_MAX_LOG_RESISTANCE, _MAX_LOG_RESISTANCE)

    def lasting_errors(self, linear: Linearisation) -> tuple[Floats, Floats]:
        """Return the effect of each standard normal error (states x channels x errors), and its change in a day."""
        slopes, observations = linear.slopes, linear.observations
        by_use = slopes["demand"] * linear.use_m3s[:, None, :]
        by_class, each = by_use @ self.classes, np.eye(len(self.is_logger))
        in_block = block_of(observations)[:, None] == np.arange(BLOCKS)
        by_block = (by_class[:, :, :, None] * in_block[:, None, None, :]).reshape(*by_class.shape[:2], -1)
        is_weekend = observations.times[0].day_of_week >= 5
        heads = np.concatenate([slopes["fixed_head"], slopes["setting"][:, :, _holds_pressure(linear)]], axis=2)
        offsets_m = self.offset_sd_m[self.is_logger]
        parts: list[tuple[Floats, tuple[float | Floats, float]]] = [
            (slopes["resistance"] @ self.pipe_modes, (1.0, 0.0)),
            (by_use @ (self.junction_sd[:, None] * self.demand_modes), (1.0, 0.0)),
            (by_use @ self.demand_modes, _JUNCTION_WANDER),
            (by_class, _CLASS_USE),
            (by_block, _CLASS_PATTERN),
            (by_block.reshape(*by_class.shape, -1)[:, :, 0] * is_weekend, _CLASS_PATTERN),
            (slopes["demand"] @ self.diffuse_m3s, _DIFFUSE_LOSS),
            (linear.simulated[:, :, None] * each[:, ~self.is_logger], _METER_GAIN),
            (heads, _HEAD_M),
            (np.ones((len(heads), 1, 1)) * each[:, self.is_logger], (offsets_m, _DRIFT_M)),
        ]
        effects = np.concatenate([effect * size for effect, (size, _) in parts], axis=2)
        changes = [np.broadcast_to(daily / size, effect.shape[2]) for effect, (size, daily) in parts]
        return effects, np.minimum(np.concatenate(changes), 1.0)


def event_effects(linear: Linearisation, leak_m3s: Floats | float) -> Floats:
    """Return states x channels x events. `leak_m3s` is a typical leak's flow, by state and junction."""
    is_logger = linear.observations.of_kind("pressure")
    size = np.where(
        is_logger, FORMS["logger_error", "shifted"].size, FORMS["meter_error", "gain"].size * linear.simulated
    )
    valves = linear.slopes["setting"][:, :, _holds_pressure(linear)] * FORMS["valve_setting", "change"].size
    sources = linear.slopes["fixed_head"] * FORMS["source_head", "change"].size
    faults = np.concatenate([size[:, :, None] * np.eye(len(is_logger)), valves, sources], axis=2)
    draws = linear.slopes["demand"] * np.broadcast_to(leak_m3s, linear.use_m3s.shape)[:, None, :]
    return np.concatenate([draws, _FAULT_WEIGHT * faults], axis=2)


def choose_basis(bench: Workbench, linear: Linearisation, priors: Priors) -> Basis:
    """Return the basis that serves this day, and days with other pumps running or with leaks."""
    network, channels, count = bench.network, linear.observations.channels, bench.network.junction_count
    is_logger, leak_m3s = linear.observations.of_kind("pressure"), typical_leak_m3s(linear.mean_demand_m3s)
    sites = list_sites(network, linear.pressure_m.max(axis=0) > 0, linear.is_open.max(axis=0))
    trials = [linear, *(_trial(bench, linear, sites, leak_m3s, number) for number in range(_TRIAL_ROUNDS))]
    resolution = np.where(is_logger, _RESOLUTION_M, _RESOLUTION_SHARE * linear.mean_demand_m3s)[:, None]

    def modes(effects: list[Floats], most: int) -> Floats:
        rows = (np.concatenate(effects) / resolution).reshape(-1, effects[0].shape[2])
        is_wide = len(rows) < rows.shape[1]
        variances, vectors = eigh(rows @ rows.T if is_wide else rows.T @ rows)
        kept = np.flatnonzero(variances > 1e-9 * variances[-1])[::-1][:most]
        return rows.T @ vectors[:, kept] / np.sqrt(variances[kept]) if is_wide else vectors[:, kept]

    pipe_sd, all_sd = network.is_pipe * priors.resistance, network.is_pipe * priors.class_resistance
    pipe_modes = pipe_sd[:, None] * modes([one.slopes["resistance"] * pipe_sd for one in trials], _MAX_PIPE_MODES)
    use_m3s = linear.use_m3s.mean(axis=0)
    parts = np.array([*zones(linear).values()] or [np.ones(count, dtype=bool)]).T
    classes = use_by_class(linear)[1].mean(axis=0) / np.maximum(use_m3s, 1e-15)[:, None]
    by_class_m3s = classes * use_m3s[:, None]
    lone = (classes * (by_class_m3s > _LONE_SHARE * by_class_m3s.sum(axis=0))).max(axis=1, initial=0.0)
    junction_sd = np.hypot(priors.base_demand, _LONE_CUSTOMER * np.maximum(is_large_consumer(linear), lone))
    by_use = [one.slopes["demand"] * one.use_m3s[:, None, :] for one in trials[:3]]
    # Real loggers are often metres off, which no prior for the usual offset allows.
    gaps_m = np.abs(linear.residual - linear.effect(linear.shift)).sum(axis=0) / np.maximum(linear.seen.sum(axis=0), 1)
    usual_m = [priors.offsets_m.get(c.sensor.name, c.sensor.accuracy or priors.offset_m) for c in channels]
    odds = [OCCURRENCES["logger_error" if one else "meter_error"].odds for one in is_logger]
    odds += [OCCURRENCES["valve_setting"].odds] * int(_holds_pressure(linear).sum())
    odds += [OCCURRENCES["source_head"].odds] * (network.node_count - count)
    return Basis(
        sites=sites,
        leak_m3s=leak_m3s,
        pressure_m=np.maximum(linear.pressure_m[:, :count].mean(axis=0), 1.0),
        event_modes=modes([event_effects(one, leak_m3s) for one in trials], _MAX_EVENT_MODES),
        faults=count + np.arange(len(odds)),
        fault_odds=np.array(odds),
        pipe_modes=np.column_stack([all_sd, pipe_modes]),
        demand_modes=modes(
            [one * share for one in by_use for share in (junction_sd, _JUNCTION_WANDER[0])], _MAX_DEMAND_MODES
        ),
        junction_sd=junction_sd,
        classes=np.column_stack([np.ones(count), classes]),
        diffuse_m3s=parts * (use_m3s @ parts) / parts.sum(axis=0),
        offset_sd_m=np.maximum(usual_m, gaps_m),
        is_logger=is_logger,
    )


def _holds_pressure(linear: Linearisation) -> Bools:
    return np.isin(linear.network.link_kind[~linear.network.is_pipe], (LinkKind.PRV, LinkKind.PSV))


def _trial(bench: Workbench, linear: Linearisation, sites: Sites, leak_m3s: float, number: int) -> Linearisation:
    """Return the day with other leaks in each state and, every other time, its pumps switched."""
    network, states = bench.network, list(linear.observations.states)
    for pump in np.flatnonzero(network.link_kind == LinkKind.PUMP).tolist() if number % 2 else ():
        if network.controlled[pump]:
            states = [switched(state, pump, not state.is_open[pump], network) for state in states]
    nodes = sites.nearest_node(network)[spread_sample(sites.prior, _TRIAL_LEAKS * _TRIAL_ROUNDS * len(states))[0]]
    nodes, demand_m3s = nodes[number::_TRIAL_ROUNDS], linear.shift["demand"].copy()
    np.add.at(demand_m3s, (np.arange(len(nodes)) % len(states), nodes), _TRIAL_SIZE * leak_m3s)
    observations = replace(linear.observations, states=tuple(states))
    return linearise(bench.solver, observations, {"demand": demand_m3s}, linear.flow_scale_m3s)
