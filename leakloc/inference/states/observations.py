"""What the readings say about each hydraulic state: heads, flows, and the flows that tank levels imply."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import compress
from typing import Literal

import numpy as np
import pandas as pd

from leakloc.arrays import Bools, Floats, Ints
from leakloc.hydraulics.epanet.state import State
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.sensitivity import Probe
from leakloc.hydraulics.units import DAY_S, HOUR_S
from leakloc.inference.states.slots import Slots
from leakloc.measurements.readings import Sensor

_LONGEST_TANK_INTERVAL_S = 2 * HOUR_S
_BY_CHANNEL = ("values", "counts", "gap_variance", "hourly_changes")


@dataclass(frozen=True)
class Channel:
    """One compared quantity: a junction's head in metres, or a flow in m3/s (a tank's is what it gives)."""

    kind: Literal["pressure", "flow", "tank"]
    probe: Probe
    sensor: Sensor
    column: int  # the sensor's, among the readings


@dataclass(frozen=True, eq=False)
class Observations:
    """Arrays have a row per state."""

    channels: tuple[Channel, ...]
    states: tuple[State, ...]
    times: pd.DatetimeIndex
    model_time_s: Ints
    span_s: Floats  # from the first slot of a state to its last
    values: Floats  # states x channels, NaN for a gap
    counts: Floats  # states x channels: readings averaged
    gap_variance: Floats  # states x channels: of a mean, from the gaps that were filled
    hourly_changes: Floats  # states x channels x 2: each reading less that of an hour later, and of an hour earlier
    setting_is_guessed: Bools  # states x links: a logged valve whose logger failed
    unmetered_sd_m3s: Floats  # states x junctions: of an imposed flow whose meter failed
    hours: Floats  # separate hours averaged, at least 1
    head_is_measured: Bools  # states x reservoirs and tanks
    is_current: Bools  # not part of the baseline
    following: Ints  # the state whose levels close this one's tank flows, or -1
    interval_s: Floats  # over which the tank flows were taken
    lag: Floats  # how far along that interval their mean lies, from 0 to 1/2

    def __len__(self) -> int:
        return len(self.states)

    @cached_property
    def probes(self) -> list[Probe]:
        return [channel.probe for channel in self.channels]

    @cached_property
    def time_s(self) -> Floats:
        """Return the time of each state's first slot, since that of the first current state."""
        return (self.times - self.times[self.first_current]).total_seconds().to_numpy()

    @property
    def first_current(self) -> int:
        return int(np.count_nonzero(~self.is_current)) % len(self)

    def share_since(self, state: int) -> Floats:
        """Return, per state, the share of its slots that are current and not before the given state."""
        after_s = self.time_s + self.span_s + 1 - self.time_s[state]
        return np.clip(after_s / (self.span_s + 1), 0, 1) * self.is_current

    def of_kind(self, kind: str) -> Bools:
        return np.array([channel.kind == kind for channel in self.channels], dtype=bool)

    def tank_flow_changes(self, simulated: Floats) -> Floats:
        """Return how much each simulated tank flow changes by the following state; 0 in the other channels."""
        return (simulated[self.following] - simulated) * self.of_kind("tank") * (self.following >= 0)[:, None]

    def interrupted_m3s(self, network: Network, simulated: Floats) -> Floats:
        """Return each tank flow that a limit of the tank may stop or start within the step, and 0 for the others.

        The change of such a tank's level is not its flow, and the other tanks take up the difference.
        """
        interrupted, tanks = np.zeros(simulated.shape, dtype=bool), {tank.node: tank for tank in network.tanks}
        step_s = np.nan_to_num(self.interval_s, posinf=0.0)
        for place in np.flatnonzero(self.of_kind("tank")):
            tank = tanks[self.channels[place].sensor.index]
            heads_m = np.array([state.fixed_head_m[tank.node - network.junction_count] for state in self.states])
            held_m3 = tank.volume_m3(heads_m - network.elevation_m[tank.node])
            given_m3 = simulated[:, place] * step_s
            min_m3, max_m3 = tank.volume_m3(np.array([tank.min_level_m, tank.max_level_m]))
            margin_m3 = 1e-3 * (max_m3 - min_m3)
            overruns = (held_m3 - given_m3 < min_m3 - margin_m3) | (held_m3 - given_m3 > max_m3 + margin_m3)
            at_limit = np.minimum(held_m3 - min_m3, max_m3 - held_m3) < margin_m3 / 100
            interrupted[:, place] = overruns | (at_limit & (np.abs(given_m3) > margin_m3))
        return np.where(interrupted, np.abs(simulated), 0.0)

    def residuals(self, simulated: Floats) -> Floats:
        """Return measured less simulated, where `simulated` holds the probes' values in each state."""
        return self.values - simulated - self.lag[:, None] * self.tank_flow_changes(simulated)


def channels_of(sensors: Sequence[Sensor]) -> tuple[Channel, ...]:
    channels = []
    for column, sensor in enumerate(sensors):
        if sensor.kind == "pressure":
            channels.append(Channel("pressure", ("head", sensor.index), sensor, column))
        elif sensor.kind == "level":
            channels.append(Channel("tank", ("source", sensor.index), sensor, column))
        elif sensor.kind != "head":
            channels.append(Channel("flow", (sensor.kind, sensor.index), sensor, column))
    return tuple(channels)


def observe(network: Network, slots: Slots, states: Sequence[State], *, is_current: bool = True) -> Observations:
    """Return the observations of one state per slot."""
    channels, time_s = channels_of(slots.sensors), slots.model_time_s
    columns = [channel.column for channel in channels]
    interval_s = np.append(np.diff(time_s), np.inf)
    closed = (interval_s <= _LONGEST_TANK_INTERVAL_S) & slots.is_whole & (not network.tanks_are_sources)
    values, counts = slots.values[:, columns], slots.counts[:, columns].astype(float)
    tanks = {tank.node: tank for tank in network.tanks}
    for place, channel in enumerate(channels):
        if channel.kind == "pressure":
            values[:, place] += network.elevation_m[channel.sensor.index]
        elif channel.kind == "tank":
            volume_m3 = tanks[channel.sensor.index].volume_m3(slots.first_values[:, channel.column])
            values[:, place] = np.where(closed, -np.append(np.diff(volume_m3), np.nan) / interval_s, np.nan)
            counts[:, place] = 1
    head_is_measured = np.zeros((len(slots), network.node_count - network.junction_count), dtype=bool)
    for column, sensor in enumerate(slots.sensors):
        if sensor.kind in ("level", "head"):
            head_is_measured[:, sensor.index - network.junction_count] |= np.isfinite(slots.values[:, column])
    # EPANET holds a flow through its step; the finer the step, the nearer the mean flow is to mid-interval.
    step_s = np.maximum(interval_s / [len(rows) for rows in slots.row_times_s], 1)
    lag = np.maximum(0, 1 - network.times.hydraulic_step_s / step_s) / 2 / [len(rows) for rows in slots.row_times_s]
    return Observations(
        channels=channels,
        states=tuple(states),
        times=slots.times,
        model_time_s=time_s,
        span_s=np.zeros(len(slots)),
        values=values,
        hourly_changes=_hourly_changes(time_s, slots.values[:, columns]),
        setting_is_guessed=np.zeros((len(slots), network.link_count), dtype=bool),
        unmetered_sd_m3s=np.zeros((len(slots), network.junction_count)),
        counts=np.maximum(counts, 1),
        gap_variance=np.zeros(values.shape),
        hours=np.ones(len(slots)),
        head_is_measured=head_is_measured,
        is_current=np.full(len(slots), is_current),
        following=np.where(closed, np.arange(len(slots)) + 1, -1),
        interval_s=interval_s,
        lag=np.where(closed, lag, 0.0),
    )


def _hourly_changes(time_s: Ints, values: Floats) -> Floats:
    """Return each value less that of an hour later, and of an hour earlier.

    At the ends of the series, the same hour of the next or last day stands in; failing that, the change is 0.
    """
    series = pd.DataFrame(values, time_s)
    moved = [
        series.reindex(time_s + way * HOUR_S).to_numpy().copy()
        for way in (1, -1, 1 - DAY_S // HOUR_S, DAY_S // HOUR_S - 1)
    ]
    others = [np.where(np.isnan(near), far, near) for near, far in zip(moved[:2], moved[2:], strict=True)]
    return np.nan_to_num(values[:, :, None] - np.stack(others, axis=2))


def switches_after(network: Network, observations: Observations, row: int) -> bool:
    """Return whether a link switches or a tank reaches a limit in this state's step, which spoils its tank flows."""
    following, states = observations.following[row], observations.states
    return bool(following >= 0 and regime_of(network, states[row]) != regime_of(network, states[following]))


def regime_of(network: Network, state: State) -> bytes:
    """Return a key shared by states that can be averaged: the same links open, and the same tanks at a limit."""
    levels_m = state.fixed_head_m - network.elevation_m[network.junction_count :]
    at_limit = [
        not tank.min_level_m + 1e-6 < levels_m[tank.node - network.junction_count] < tank.max_level_m - 1e-6
        for tank in network.tanks
    ]
    return state.is_open.tobytes() + np.round(state.setting[network.controlled], 2).tobytes() + bytes(at_limit)


def merge(network: Network, observations: Observations, group: Ints) -> Observations:
    """Average the states of each group: to first order, the mean readings belong to the mean state."""
    if np.array_equal(group, np.arange(len(observations))):
        return observations
    members = [np.flatnonzero(group == number) for number in range(group.max() + 1)]
    firsts = np.array([rows[0] for rows in members])
    values = observations.values.copy()
    switches = [switches_after(network, observations, row) for row in range(len(observations))]
    values[np.ix_(np.array(switches), observations.of_kind("tank"))] = np.nan

    def mean(rows: Ints) -> Floats:
        # A channel that saw only some of the group's states would stand for another mean state.
        seen = np.isfinite(values[rows]).sum(axis=0)
        return np.where(seen >= 0.7 * len(rows), np.nansum(values[rows], axis=0) / np.maximum(seen, 1), np.nan)

    def next_group(rows: Ints) -> int:
        after = observations.following[rows]
        found, counts = np.unique(np.where(after >= 0, group[after], -1), return_counts=True)
        best = int(found[np.argmax(counts)])
        return best if counts.max() >= 0.7 * len(rows) and best != group[rows[0]] else -1

    following = np.array([next_group(rows) for rows in members])

    def mean_state(rows: Ints) -> State:
        return replace(
            observations.states[rows[0]],
            demand_m3s=np.mean([observations.states[row].demand_m3s for row in rows], axis=0),
            fixed_head_m=np.mean([observations.states[row].fixed_head_m for row in rows], axis=0),
            setting=np.mean([observations.states[row].setting for row in rows], axis=0),
        )

    return Observations(
        channels=observations.channels,
        states=tuple(mean_state(rows) for rows in members),
        times=observations.times[firsts],
        model_time_s=observations.model_time_s[firsts],
        span_s=np.array([np.ptp(observations.model_time_s[rows]) for rows in members], dtype=float),
        values=np.array([mean(rows) for rows in members]),
        hourly_changes=np.array([observations.hourly_changes[rows].mean(axis=0) for rows in members]),
        setting_is_guessed=np.array([observations.setting_is_guessed[rows].any(axis=0) for rows in members]),
        unmetered_sd_m3s=np.array([observations.unmetered_sd_m3s[rows].mean(axis=0) for rows in members]),
        counts=np.array([observations.counts[rows].sum(axis=0) for rows in members]),
        gap_variance=np.zeros((len(members), len(observations.channels))),
        hours=np.array([len(np.unique(observations.model_time_s[rows] // HOUR_S)) for rows in members], dtype=float),
        head_is_measured=np.array([observations.head_is_measured[rows].mean(axis=0) > 0.5 for rows in members]),
        is_current=observations.is_current[firsts],
        following=following,
        interval_s=np.array([observations.interval_s[rows].min() for rows in members]),
        lag=np.array([observations.lag[rows].mean() for rows in members]) * (following >= 0),
    )


def with_channels(observations: Observations, extra: tuple[Channel, ...], values: Floats) -> Observations:
    counts = np.broadcast_to(observations.counts.max(axis=1, keepdims=True), values.shape)
    return replace(
        observations,
        channels=observations.channels + extra,
        values=np.hstack([observations.values, values]),
        counts=np.hstack([observations.counts, counts]),
        gap_variance=np.pad(observations.gap_variance, ((0, 0), (0, len(extra)))),
        hourly_changes=np.pad(observations.hourly_changes, ((0, 0), (0, len(extra)), (0, 0))),
    )


def only_channels(observations: Observations, wanted: Bools) -> Observations:
    arrays = {name: getattr(observations, name)[:, wanted] for name in _BY_CHANNEL}
    return replace(observations, channels=tuple(compress(observations.channels, wanted)), **arrays)


def with_unlogged_tanks(network: Network, observations: Observations, nodes: Sequence[int]) -> Observations:
    """Add the tanks' flows as their simulated levels imply them. With the levels left free, their balance remains."""
    tanks, following = [tank for tank in network.tanks if tank.node in nodes], observations.following
    values = np.full((len(observations), len(tanks)), np.nan)
    for place, tank in enumerate(tanks):
        heads_m = np.array([state.fixed_head_m[tank.node - network.junction_count] for state in observations.states])
        volume_m3 = tank.volume_m3(heads_m - network.elevation_m[tank.node])
        is_known = (following >= 0) & (observations.span_s == 0)
        values[is_known, place] = ((volume_m3 - volume_m3[following]) / observations.interval_s)[is_known]
    sensors = [Sensor(network.node_ids[tank.node], "level", tank.node) for tank in tanks]
    return with_channels(observations, channels_of(sensors), values)


def join(baseline: Observations, current: Observations) -> Observations:
    """Return both periods as one, the baseline first."""
    arrays = {field.name for field in fields(Observations)} - {"channels", "states", "times", "following"}
    return Observations(
        channels=current.channels,
        states=baseline.states + current.states,
        times=baseline.times.append(current.times),
        following=np.append(baseline.following, np.where(current.following < 0, -1, current.following + len(baseline))),
        **{name: np.concatenate([getattr(baseline, name), getattr(current, name)]) for name in arrays},
    )
