"""The catalogue of what may be wrong with the model and the readings, with a first guess at each size."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from leakloc.arrays import Bools, Floats
from leakloc.hydraulics.network import LinkKind
from leakloc.hydraulics.state import Status
from leakloc.hydraulics.units import DAY_S, HOUR_S
from leakloc.inference.linearisation import Linearisation, Target
from leakloc.inference.priors import Priors

_MOST_CLASSES = 8
_STATES_PER_STRAYING = 4
_LARGE_CONSUMER = 5.0  # times the mean demand of a junction

# always: in every network, at a size that tells of the others' sizes. maybe: often absent, sometimes large.
# firm: the readings cannot tell it from a leak, so they may hardly resize it.
Presence = Literal["always", "maybe", "firm"]


@dataclass(frozen=True, eq=False)
class Source:
    """Standard normal errors, each multiplied by its weights. Sources of one name grow and shrink together."""

    name: str  # ends in the unit of `size`
    size: float
    target: Target | Literal["reading"]
    # States x elements for an error per element, or states x elements x modes for errors that elements share.
    # One row stands for all states.
    weights: Floats
    fresh: bool = False  # drawn anew in each state
    presence: Presence = "maybe"
    most: float | None = None  # the largest believable size, where that is unusually small

    def effect(self, linear: Linearisation) -> Floats:
        """On the readings, as states x channels x errors."""
        weights = self.weights.astype(np.float32)
        if self.target == "reading":
            return (weights * linear.seen)[:, :, None] * np.eye(weights.shape[1], dtype=np.float32)
        slopes = linear.slopes[self.target]
        if weights.ndim == 3:
            return slopes @ weights
        if (touched := weights.any(axis=0)).mean() < 0.5:
            slopes, weights = slopes[:, :, touched], weights[:, touched]
        return slopes * weights[:, None, :]


def error_sources(linear: Linearisation, priors: Priors) -> list[Source]:
    found = [*_demands(linear, priors), *_pipes(linear, priors), *_boundaries(linear), *_instruments(linear, priors)]
    return [source for source in found if source.weights.any()]


def _demands(linear: Linearisation, priors: Priors) -> Iterator[Source]:
    observations = linear.observations
    demand_m3s = np.array([state.demand_m3s for state in observations.states])
    size_m3s, by_pattern = np.abs(demand_m3s), _demand_by_pattern(linear, demand_m3s)
    anew = 1 / np.sqrt(observations.hours)[:, None]
    typical_m3s = size_m3s.sum(axis=1, keepdims=True) / np.maximum((size_m3s > 0).sum(axis=1, keepdims=True), 1)
    whole = demand_m3s[:, :, None]

    def source(name: str, size: float, weights: Floats, *, fresh: bool = False, presence: Presence = "maybe") -> Source:
        return Source(name, size, "demand", size * weights, fresh, presence)

    yield source("hourly demand at a junction, share", 0.15, size_m3s * anew, fresh=True, presence="always")
    # Many small customers even each other out, so this part grows with the root of demand.
    yield source("hourly demand of small customers, share", 0.1, np.sqrt(size_m3s * typical_m3s) * anew, fresh=True)
    yield source("hourly total demand, share", 0.04, whole * anew[:, :, None], fresh=True, presence="always")
    yield Source(
        "base demand at a junction, share",
        float(np.mean(priors.base_demand)),
        "demand",
        demand_m3s * priors.base_demand,
        presence="always",
    )
    # A factory keeps its own hours, whatever its pattern says.
    large_m3s = size_m3s * (size_m3s.mean(axis=0) > _LARGE_CONSUMER * typical_m3s.mean())
    yield source("hourly demand of a large consumer, share", 0.1, large_m3s * anew, fresh=True)
    yield source("demand of a large consumer, share", 0.1, large_m3s)
    yield source("total demand, share", priors.total_demand, whole)
    if by_pattern.shape[2] > 1:
        yield source("hourly demand of a category, share", 0.03, by_pattern * anew[:, :, None], fresh=True)
        yield source("demand of a category, share", priors.total_demand, by_pattern)

    # Losses that run day and night, spread over every junction.
    wet = linear.is_supplied[:, : demand_m3s.shape[1]] * linear.mean_demand_m3s
    spread = (wet / wet.shape[1])[:, :, None]
    if observations.is_current.all():
        yield source("diffuse losses, share of demand", 0.01, spread, presence="firm")
        return
    yield source("diffuse losses, share of demand", 0.05, spread)
    yield source("older leaks, share of demand", 0.02, wet / np.sqrt(wet.shape[1]))
    now = observations.is_current[:, None]
    yield source("change of total demand since the baseline, share", 0.01, whole * now[:, :, None], presence="firm")
    yield source("change of a junction's demand since the baseline, share", 0.02, demand_m3s * now, presence="always")
    yield source("change of a large consumer's demand since the baseline, share", 0.03, large_m3s * now)


def _demand_by_pattern(linear: Linearisation, demand_m3s: Floats) -> Floats:
    """States x junctions x the patterns that carry the most water."""
    network, demands = linear.network, linear.network.demands
    patterns, pattern = np.unique(demands.pattern, return_inverse=True)
    volume = np.bincount(pattern, np.abs(demands.base_m3s), len(patterns))
    largest = [number for number in np.argsort(-volume, kind="stable")[:_MOST_CLASSES] if volume[number] > 0]
    base = np.zeros((network.junction_count, len(patterns)))
    np.add.at(base, (demands.node, pattern), np.abs(demands.base_m3s))
    factors = np.abs([network.pattern_factors(time_s)[patterns] for time_s in linear.observations.model_time_s])
    total = np.maximum(factors @ base.T, 1e-15)
    return base[None, :, largest] * factors[:, None, largest] * (demand_m3s / total)[:, :, None]


def _pipes(linear: Linearisation, priors: Priors) -> Iterator[Source]:
    network = linear.network
    is_pipe = network.is_pipe
    yield Source(
        "head loss of a pipe, share",
        float(np.mean(priors.resistance)),
        "resistance",
        (is_pipe * priors.resistance)[None],
        presence="always",
    )
    size_class = np.unique(np.round(np.log(np.maximum(network.diameter_m, 1e-3)) * 4), return_inverse=True)[1]
    longest = np.argsort(-np.bincount(size_class, network.length_m), kind="stable")[:_MOST_CLASSES]
    members = np.column_stack([is_pipe, (size_class[:, None] == longest) & is_pipe[:, None]])
    yield Source(
        "head loss of a size of pipe, share",
        priors.class_resistance,
        "resistance",
        priors.class_resistance * members[None],
    )


def _boundaries(linear: Linearisation) -> Iterator[Source]:
    network, observations = linear.network, linear.observations
    measured = observations.head_is_measured
    is_reservoir = np.isin(np.arange(network.junction_count, network.node_count), network.reservoirs)
    guessed_tank, guessed_source = ~measured & ~is_reservoir, ~measured & is_reservoir
    yield Source("logger offset, m", 0.15, "fixed_head", 0.05 * measured)
    yield Source(
        "logger noise, m",
        0.03,
        "fixed_head",
        0.03 * (measured & (is_reservoir | (observations.following < 0)[:, None])),
        fresh=True,
    )
    yield from _unlogged_levels(linear, guessed_tank)

    kind = network.link_kind[~network.is_pipe]
    holds = np.isin(kind, (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV))[None]
    boundaries: list[tuple[Target, Floats]] = [("fixed_head", guessed_source * 1.0), ("setting", holds * 1.0)]
    for target, weights in boundaries:
        yield Source("source head or valve setting, m", 0.2, target, 0.2 * weights)
        yield Source("wander of a source head or valve setting, m", 0.015, target, 0.015 * weights, fresh=True)
    setting = np.nan_to_num([state.setting[~network.is_pipe] for state in observations.states])
    share = np.select([kind == LinkKind.PUMP, kind == LinkKind.FCV, kind == LinkKind.TCV], [0.01, 0.03, 0.3])
    yield Source("pump speed, share", 0.01, "setting", setting * share)


def _unlogged_levels(linear: Linearisation, is_guessed: Bools) -> Iterator[Source]:
    """A simulated level strays ever further, and one tank may be metres off while the next is right."""
    network, observations = linear.network, linear.observations
    has_begun = np.arange(len(observations))[:, None] >= np.arange(0, len(observations), _STATES_PER_STRAYING)
    for place in np.flatnonzero(is_guessed.any(axis=0)):
        name = f"unlogged level of tank {network.node_ids[network.junction_count + place]}, m"
        level_m = 0.3 * is_guessed * (np.arange(is_guessed.shape[1]) == place)
        yield Source(name, 0.3, "fixed_head", 0.5 * level_m, fresh=True)
        yield Source(name, 0.3, "fixed_head", 0.7 * level_m[:, :, None] * has_begun[:, None, :])
        yield Source(name, 0.3, "fixed_head", level_m * observations.is_current[:, None])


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
    yield Source("logger noise, m", 0.03, "reading", noise_m * averaging, fresh=True)
    yield Source("logger offset, m", 0.15, "reading", (offset_m * is_pressure)[None], presence="always")
    meter_m3s = np.hypot(0.01 * flow_m3s, np.hypot(5e-4 * linear.mean_demand_m3s, stated / 5))
    yield Source("meter noise, share", 0.01, "reading", meter_m3s * is_flow * averaging, fresh=True)
    yield Source("meter or tank area error, share", 0.01, "reading", 0.01 * flow_m3s, most=0.1)
    yield Source("meter or tank area error, share", 0.01, "reading", (stated * is_flow)[None])
    if not observations.is_current.all():
        yield Source(
            "logger drift since the baseline, m",
            0.005,
            "reading",
            0.005 * is_pressure * observations.is_current[:, None],
        )

    # A tank's flow is a mean over the interval, while the state is that of its start.
    unsteady_m3s = np.hypot(observations.tank_flow_changes(linear.simulated), 0.1 * flow_m3s * is_tank)
    yield Source("tank flow within a step, share of its change", 0.2, "reading", 0.2 * unsteady_m3s, fresh=True)
    unchained = (observations.following < 0)[:, None]
    yield Source(
        "level noise, m",
        0.02,
        "reading",
        0.02 * np.sqrt(2) * flow_per_level_m2s(linear) * averaging * unchained,
        fresh=True,
    )
    # Averaged states chain only roughly.
    blurred = (observations.hours > 1)[:, None] & ~unchained
    yield Source("level noise in a mean, m", 0.005, "reading", 0.005 * flow_per_level_m2s(linear) * blurred, fresh=True)


def switching_error_m3s(linear: Linearisation) -> Floats:
    """States x channels. A link that switches within a step does so at an unknown time, which blurs tank flows."""
    observations = linear.observations
    is_open = np.array([solution.status > Status.CLOSED for solution in linear.solutions])
    switches = (is_open != is_open[observations.following]).any(axis=1)
    interrupted_m3s = observations.interrupted_m3s(linear.network, linear.simulated).sum(axis=1, keepdims=True)
    changes_m3s = observations.tank_flow_changes(linear.simulated) * switches[:, None]
    return 0.7 * np.maximum(np.abs(changes_m3s), interrupted_m3s * observations.of_kind("tank"))


def flow_per_level_m2s(linear: Linearisation) -> Floats:
    areas_m2 = {tank.node: tank.mean_area_m2 for tank in linear.network.tanks}
    area_m2 = np.array([areas_m2[c.sensor.index] if c.kind == "tank" else 0.0 for c in linear.observations.channels])
    return area_m2 / linear.observations.interval_s[:, None]


def linking_errors(linear: Linearisation) -> Iterator[tuple[str, float, Floats]]:
    """Errors that tie a few states together: a name, a size, and their effects as states x channels x errors."""
    observations, network = linear.observations, linear.network
    count, per_level = len(observations), flow_per_level_m2s(linear)
    # One misread level moves that state's heads, the tank flow after it and, the other way, the one before.
    chained = np.flatnonzero(observations.following >= 0)
    following = observations.following[chained]
    effects = []
    for place in np.flatnonzero(observations.of_kind("tank")):
        effect = np.zeros((count, len(observations.channels), count), dtype=np.float32)
        effect[chained, :, chained] = -linear.slopes["fixed_head"][
            chained, :, observations.channels[place].sensor.index - network.junction_count
        ]
        effect[chained, place, chained] += per_level[chained, place]
        effect[chained, place, following] -= per_level[chained, place]
        effects.append(effect * (0.02 / np.sqrt(observations.hours)).astype(np.float32))
    if effects and len(chained):
        yield "level noise, m", 0.02, np.concatenate(effects, axis=2)

    # The daily pattern is wrong in the same way on every day.
    hour = observations.model_time_s % DAY_S // HOUR_S
    if not observations.is_current.all():
        total = linear.effect({"demand": np.array([state.demand_m3s for state in observations.states])})
        yield (
            "daily pattern, share",
            0.03,
            (0.03 * total[:, :, None] * (hour[:, None] == np.unique(hour))[:, None, :]).astype(np.float32),
        )
