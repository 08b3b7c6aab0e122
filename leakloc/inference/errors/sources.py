"""The catalogue of what may be wrong with the model and the readings, with a first guess at each size."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from leakloc.arrays import Bools, Floats
from leakloc.hydraulics.network import LinkKind
from leakloc.hydraulics.units import DAY_S, HOUR_S
from leakloc.inference.errors.uses import is_large_consumer, spread, use_by_class, use_by_neighbourhood
from leakloc.inference.linearisation import Linearisation, Target
from leakloc.inference.priors import Priors
from leakloc.inference.states.metered import dead_end_meters, is_transfer_end
from leakloc.inference.states.observations import Observations
from leakloc.measurements.quality.gaps import AWAY_S

PIPE_LOSS, OFFSET = "head loss of a pipe, share", "logger offset, m"
NEW_OFFSET = "further offset at a new place, m"
_MAX_CLASSES = 8
_SWING, _COMMON_DRIFT_M = 0.025, 0.005
# Beyond these shares, errors of single pipes and customers would only mimic faults of another kind.
_MAX_LOCAL, _MAX_RESISTANCE, _MAX_HOURLY = 0.25, 0.35, 1.5
_STATES_PER_SPELL = 4
_MAX_CHAINED = 500  # tanks x states

# always: in every network, at a size that tells of the others' sizes. maybe: often absent, sometimes large.
# firm: the readings cannot tell it from a leak, so they may hardly resize it. given: they cannot resize it.
Presence = Literal["always", "maybe", "firm", "given"]


@dataclass(frozen=True, eq=False)
class Source:
    """Standard normal errors, each multiplied by its weights. Sources of one name grow and shrink together."""

    name: str  # ends in the unit of `size`
    size: float
    target: Target | Literal["reading"]
    # States x elements for an error per element, or states x elements x modes for errors that elements share.
    # One row stands for all states.
    weights: Floats
    independent: bool = False  # drawn anew in each state
    presence: Presence = "maybe"
    most: float | None = None  # the largest believable size, where that is unusual
    is_shown: bool = False  # so plainly by the readings that its likeliest size goes into the next linearisation
    follows: str = ""  # for a given error of second order: the source with whose square it grows

    def effect(self, linear: Linearisation, states: slice = slice(None)) -> Floats:
        """Return the effect on the readings, as states x channels x errors."""
        weights = (self.weights[states] if len(self.weights) > 1 else self.weights).astype(np.float32, copy=False)
        if self.target == "reading" and weights.ndim == 3:
            return weights * linear.seen[states, :, None]
        if self.target == "reading":
            return (weights * linear.seen[states])[:, :, None] * np.eye(weights.shape[1], dtype=np.float32)
        slopes = linear.slopes[self.target][states]
        if weights.ndim == 3:
            return slopes @ weights
        if self._touched.mean() < 0.5:
            slopes, weights = slopes[:, :, self._touched], weights[:, self._touched]
        return slopes * weights[:, None, :]

    @cached_property
    def _touched(self) -> Bools:
        return np.count_nonzero(self.weights.astype(np.float32), axis=0) > 0


def error_sources(linear: Linearisation, priors: Priors) -> list[Source]:
    found = [*_demands(linear, priors), *_pipes(linear, priors), *_boundaries(linear), *_instruments(linear, priors)]
    found += [*_level_noise(linear), *_swings(linear)]
    return [source for source in found if source.weights.any()]


def _demands(linear: Linearisation, priors: Priors) -> Iterator[Source]:
    observations = linear.observations
    demand_m3s = linear.use_m3s
    size_m3s, by_pattern, by_area = demand_m3s, use_by_class(linear)[1], use_by_neighbourhood(linear)[1]
    anew = 1 / np.sqrt(observations.hours)[:, None]
    typical_m3s = size_m3s.sum(axis=1, keepdims=True) / np.maximum((size_m3s > 0).sum(axis=1, keepdims=True), 1)
    whole, each_anew = demand_m3s[:, :, None], anew[:, :, None].astype(np.float32)

    def source(
        name: str,
        size: float,
        weights: Floats,
        *,
        independent: bool = False,
        presence: Presence = "maybe",
        is_shown: bool = False,
    ) -> Source:
        most = _MAX_HOURLY if independent else None if is_shown else _MAX_LOCAL
        return Source(name, size, "demand", size * weights, independent, presence, most, is_shown)

    yield source("hourly demand at a junction, share", 0.15, size_m3s * anew, independent=True, presence="always")
    # Many small customers even each other out, so this part grows with the root of demand.
    yield source(
        "hourly demand of small customers, share", 0.1, np.sqrt(size_m3s * typical_m3s) * anew, independent=True
    )
    yield source(
        "hourly total demand, share", 0.04, whole * anew[:, :, None], independent=True, presence="always", is_shown=True
    )
    yield Source(
        "base demand at a junction, share",
        float(np.mean(priors.base_demand)),
        "demand",
        demand_m3s * priors.base_demand,
        presence="always",
        most=max(_MAX_LOCAL, 2 * float(np.mean(priors.base_demand))),
    )
    # A factory keeps its own hours, whatever its pattern says.
    large_m3s = size_m3s * is_large_consumer(linear)
    yield source("hourly demand of a large consumer, share", 0.1, large_m3s * anew, independent=True)
    yield source("demand of a large consumer, share", 0.1, large_m3s)
    yield source("total demand, share", priors.total_demand, whole, is_shown=True)
    if by_pattern.shape[2] > 1:
        yield source(
            "hourly demand of a category, share", 0.03, by_pattern * each_anew, independent=True, is_shown=True
        )
        yield source("demand of a category, share", priors.total_demand, by_pattern, is_shown=True)

    yield source("hourly demand of a neighbourhood, share", 0.02, by_area * each_anew, independent=True)
    yield source("demand of a neighbourhood, share", 0.05, by_area)
    # What the model cannot foresee of the use in each hour: the same every day, or for a few hours of one day.
    hour = observations.model_time_s % DAY_S // HOUR_S
    if len(np.unique(hour)) < len(hour):
        yield source(
            "daily pattern, share",
            0.03,
            spread(demand_m3s, hour[:, None] == np.unique(hour)[:, None, None]),
            is_shown=True,
        )
    by_spell = spread(demand_m3s, spells(observations).T[:, :, None])
    yield Source("total demand over a few hours, share", 0.01, "demand", 0.01 * by_spell, most=0.025, is_shown=True)
    yield from _metered(linear)

    # Losses that run day and night, spread over every junction.
    wet = linear.is_supplied[:, : demand_m3s.shape[1]] * linear.mean_demand_m3s
    evenly = (wet / wet.shape[1])[:, :, None]
    if observations.is_current.all():
        yield source("diffuse losses, share of demand", 0.01, evenly, presence="firm", is_shown=True)
        return
    yield source("diffuse losses, share of demand", 0.05, evenly, is_shown=True)
    yield source("older leaks, share of demand", 0.02, wet / np.sqrt(wet.shape[1]))
    now = observations.is_current[:, None]
    yield source(
        "change of total demand since the baseline, share",
        0.01,
        whole * now[:, :, None],
        presence="firm",
        is_shown=True,
    )
    yield source("change of a junction's demand since the baseline, share", 0.02, demand_m3s * now, presence="always")
    yield source("change of a neighbourhood's demand since the baseline, share", 0.005, by_area * now[:, :, None])
    yield source("change of a large consumer's demand since the baseline, share", 0.03, large_m3s * now)


def spells(observations: Observations) -> Floats:
    """Return states x overlapping spells of a few hours, whose squares add up to 1 in each state."""
    place = np.arange(len(observations))
    place = place + 4 * _STATES_PER_SPELL * observations.is_current
    spells = np.exp(-(((place[:, None] - place[::_STATES_PER_SPELL]) / _STATES_PER_SPELL) ** 2))
    return spells / np.maximum(np.linalg.norm(spells, axis=1, keepdims=True), 1e-3) * (spells > 1e-3)


def _metered(linear: Linearisation) -> Iterator[Source]:
    """Yield the errors of what was imposed from a meter, which keeps no pattern and is as doubtful as the meter."""
    network, observations = linear.network, linear.observations
    size_m3s = np.abs([state.demand_m3s for state in observations.states])
    behind = np.isin(np.arange(network.junction_count), list(dead_end_meters(network, observations.channels)))
    wide_m3s = behind * (size_m3s.mean(axis=0) + size_m3s + 0.01 * linear.mean_demand_m3s)
    yield Source("draw behind a meter, share", 0.5, "demand", 0.5 * wide_m3s, independent=True, presence="given")
    passed_m3s = np.array([state.demand_m3s for state in observations.states]) * is_transfer_end(network)
    yield Source("hourly error of a metered transfer, share", 0.03, "demand", 0.03 * passed_m3s, independent=True)
    yield Source("error of a metered transfer, share", 0.03, "demand", 0.03 * passed_m3s)
    if (sd_m3s := observations.unmetered_sd_m3s).any():
        for independent in (True, False):
            yield Source("flow while its meter failed, share", 0.5, "demand", sd_m3s, independent, "given")


def _pipes(linear: Linearisation, priors: Priors) -> Iterator[Source]:
    network = linear.network
    is_pipe = network.is_pipe
    yield Source(
        PIPE_LOSS,
        float(np.mean(priors.resistance)),
        "resistance",
        (is_pipe * priors.resistance)[None],
        presence="always",
        most=_MAX_RESISTANCE,
    )
    size_class = np.unique(np.round(np.log(np.maximum(network.diameter_m, 1e-3)) * 4), return_inverse=True)[1]
    longest = np.argsort(-np.bincount(size_class, network.length_m), kind="stable")[:_MAX_CLASSES]
    members = np.column_stack([is_pipe, (size_class[:, None] == longest) & is_pipe[:, None]])
    yield Source(
        "head loss of a size of pipe, share",
        priors.class_resistance,
        "resistance",
        priors.class_resistance * members[None],
        most=_MAX_RESISTANCE,
    )


def _boundaries(linear: Linearisation) -> Iterator[Source]:
    network, observations = linear.network, linear.observations
    measured = observations.head_is_measured
    is_reservoir = np.isin(np.arange(network.junction_count, network.node_count), network.reservoirs)
    guessed_tank, guessed_source = ~measured & ~is_reservoir, ~measured & is_reservoir
    yield Source(OFFSET, 0.15, "fixed_head", 0.05 * measured)
    is_alone = measured & (is_reservoir | (observations.following < 0)[:, None])
    yield Source("logger noise, m", 0.03, "fixed_head", 0.03 * is_alone, independent=True)
    unchained = measured & ~is_alone & ~is_chained(observations)[:, None]
    yield Source("level noise, m", 0.02, "fixed_head", 0.02 * unchained, independent=True)
    yield from _unlogged_levels(linear, guessed_tank)

    kind = network.link_kind[~network.is_pipe]
    holds = np.isin(kind, (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV))[None]
    boundaries: list[tuple[Target, Floats]] = [("fixed_head", guessed_source * 1.0), ("setting", holds * 1.0)]
    for target, weights in boundaries:
        yield Source("source head or valve setting, m", 0.2, target, 0.2 * weights, is_shown=True)
        yield Source("wander of a source head or valve setting, m", 0.015, target, 0.015 * weights, independent=True)
    yield from guessed_settings(linear)
    setting = np.nan_to_num([state.setting[~network.is_pipe] for state in observations.states])
    share = np.select([kind == LinkKind.PUMP, kind == LinkKind.FCV, kind == LinkKind.TCV], [0.01, 0.03, 0.3])
    yield Source("pump speed, share", 0.01, "setting", setting * share, is_shown=True)


def guessed_settings(linear: Linearisation) -> Iterator[Source]:
    for independent in (True, False):
        guessed = linear.observations.setting_is_guessed[:, ~linear.network.is_pipe]
        yield Source(
            "valve setting while its logger failed, m",
            2.0,
            "setting",
            2.0 * guessed,
            independent,
            "given",
            is_shown=True,
        )


def _unlogged_levels(linear: Linearisation, is_guessed: Bools) -> Iterator[Source]:
    """Yield the errors of levels that may be anywhere in their tank. Only the tank's flow ties states together."""
    network = linear.network
    for tank in network.tanks:
        if is_guessed[:, head := tank.node - network.junction_count].any():
            reach_m = 0.3 if network.tanks_are_sources else np.clip((tank.max_level_m - tank.min_level_m) / 3, 0.1, 3)
            effects = level_effects(linear, head) * (reach_m * is_guessed[:, head])
            yield Source("unlogged level, share of a third of its range", 1.0, "reading", effects, presence="given")


def _instruments(linear: Linearisation, priors: Priors) -> Iterator[Source]:
    observations = linear.observations
    is_pressure, is_flow, is_tank = (observations.of_kind(kind) for kind in ("pressure", "flow", "tank"))
    averaging = 1 / np.sqrt(observations.counts)
    flow_m3s = linear.simulated * ~is_pressure  # not the readings: a gain on those would explain their own noise
    stated = np.array([channel.sensor.accuracy or 0.0 for channel in observations.channels]) * ~is_tank
    offset_m = [
        priors.offsets_m.get(c.sensor.name, c.sensor.accuracy or priors.offset_m) for c in observations.channels
    ]

    noise_m = np.where(stated > 0, np.maximum(stated / 5, 0.01), 0.03) * is_pressure
    yield Source("logger noise, m", 0.03, "reading", noise_m * averaging, independent=True)
    yield Source(OFFSET, 0.15, "reading", (offset_m * is_pressure)[None], presence="always")
    # The places of the first day may have been levelled or calibrated, which says nothing of those that came later.
    is_late = ~linear.seen[observations.time_s < observations.time_s[0] + AWAY_S].any(axis=0)
    sensors = [channel.sensor for channel in observations.channels]
    is_known = np.array([one.name in priors.offsets_m or bool(one.accuracy and one.shift_m) for one in sensors])
    is_new = is_pressure & is_late & linear.seen.any(axis=0) & ~is_known
    yield Source(NEW_OFFSET, 0.15, "reading", 0.15 * is_new[None])
    meter_m3s = np.hypot(0.01 * flow_m3s, np.hypot(5e-4 * linear.mean_demand_m3s, stated / 5))
    yield Source("meter noise, share", 0.01, "reading", meter_m3s * is_flow * averaging, independent=True)
    yield Source("meter or tank area error, share", 0.01, "reading", 0.01 * flow_m3s, most=0.03)
    yield Source("meter or tank area error, share", 0.01, "reading", (stated * is_flow)[None])
    if not observations.is_current.all():
        yield Source(
            "logger drift since the baseline, m",
            0.005,
            "reading",
            0.005 * is_pressure * observations.is_current[:, None],
        )
        # The weather moves every logger that is not vented, and a source's logger drifts like any other.
        now = observations.is_current[:, None, None]
        yield Source(
            "drift of all loggers since the baseline, m",
            _COMMON_DRIFT_M,
            "reading",
            _COMMON_DRIFT_M * is_pressure[:, None] * now,
        )

    # A tank's flow is a mean over the interval, while the state is that of its start.
    unsteady_m3s = np.hypot(observations.tank_flow_changes(linear.simulated), 0.1 * flow_m3s * is_tank)
    yield Source("tank flow within a step, share of its change", 0.2, "reading", 0.2 * unsteady_m3s, independent=True)
    unchained = ~is_chained(observations)[:, None]
    yield Source(
        "level noise, m",
        0.02,
        "reading",
        0.02 * np.sqrt(2) * flow_per_level_m2s(linear) * averaging * unchained,
        independent=True,
    )
    # Averaged states chain only roughly.
    blurred = (observations.hours > 1)[:, None] & ~unchained
    yield Source(
        "level noise in a mean, m", 0.005, "reading", 0.005 * flow_per_level_m2s(linear) * blurred, independent=True
    )


def _swings(linear: Linearisation) -> Iterator[Source]:
    """Yield the faults that no roughness mends, such as a missing pipe, or customers in the wrong street.

    They move a logger as its head loss varies through the day, and say nothing of how it would feel a leak.
    """
    is_logger = linear.observations.of_kind("pressure") & linear.seen.any(axis=0)
    if not is_logger.any():
        return
    heads_m = linear.simulated - linear.effect({"demand": linear.passing_m3s})
    swing_m = (heads_m - heads_m[:, is_logger].max(axis=1, keepdims=True)) * linear.seen * is_logger
    swing_m = (swing_m - swing_m.sum(axis=0) / np.maximum(linear.seen.sum(axis=0), 1)) * linear.seen
    use_m3s = linear.use_m3s.sum(axis=1, keepdims=True)
    busy = (use_m3s - use_m3s.mean()) / (use_m3s.std() + 0.05 * use_m3s.mean() + 1e-12)
    usual_m = np.sqrt(np.mean(swing_m[:, is_logger] ** 2)) * is_logger
    for shape in (swing_m, busy * usual_m, 0.3 * (busy**2 - np.mean(busy**2)) * usual_m):
        yield Source("a logger's swing through the day, share", _SWING, "reading", _SWING * shape)


def switching_error_m3s(linear: Linearisation) -> Floats:
    """Return, as states x channels, the blur of tank flows when a link switches at an unknown time in a step."""
    observations = linear.observations
    switches = (linear.is_open != linear.is_open[observations.following]).any(axis=1)
    interrupted_m3s = observations.interrupted_m3s(linear.network, linear.simulated).sum(axis=1, keepdims=True)
    changes_m3s = observations.tank_flow_changes(linear.simulated) * switches[:, None]
    return 0.7 * np.maximum(np.abs(changes_m3s), interrupted_m3s * observations.of_kind("tank"))


def flow_per_level_m2s(linear: Linearisation) -> Floats:
    areas_m2 = {tank.node: tank.mean_area_m2 for tank in linear.network.tanks}
    area_m2 = np.array([areas_m2[c.sensor.index] if c.kind == "tank" else 0.0 for c in linear.observations.channels])
    return area_m2 / linear.observations.interval_s[:, None]


def level_effects(linear: Linearisation, head: int) -> Floats:
    """Return the effect of reading one level or source head 1 m too high in each state: states x channels x states.

    That moves the state's heads, the tank flow after it and, the other way, the one before.
    """
    observations, rows = linear.observations, np.arange(len(linear.observations))
    effects = np.zeros((*linear.seen.shape, len(rows)))
    effects[rows, :, rows] = -linear.slopes["fixed_head"][:, :, head]
    chained, per_level = np.flatnonzero(observations.following >= 0), flow_per_level_m2s(linear)
    for place in np.flatnonzero(observations.of_kind("tank")):
        if observations.channels[place].sensor.index == linear.network.junction_count + head:
            effects[chained, place, chained] += per_level[chained, place]
            effects[chained, place, observations.following[chained]] -= per_level[chained, place]
    return effects * linear.seen[:, :, None]


def is_chained(observations: Observations) -> Bools:
    """Return the states whose levels' noise is carried to the tank flows before and after.

    That takes a direction of the basis per tank and state. With dozens of tanks, each state's noise stands alone.
    """
    return (observations.following >= 0) & (len(observations) * observations.of_kind("tank").sum() <= _MAX_CHAINED)


def _level_noise(linear: Linearisation) -> Iterator[Source]:
    observations, chained = linear.observations, is_chained(linear.observations)
    for place in np.flatnonzero(observations.of_kind("tank")) if chained.any() else ():
        effects = level_effects(linear, observations.channels[place].sensor.index - linear.network.junction_count)
        effects *= chained[:, None, None]
        yield Source("level noise, m", 0.02, "reading", effects * 0.02 / np.sqrt(observations.hours))
