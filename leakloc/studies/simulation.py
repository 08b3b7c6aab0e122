"""Readings with a known answer: full EPANET runs of a network that differs from its model, seen by imperfect sensors.

The hydraulics (`simulate_truth`) are apart from the sensors (`sample`), so that many sensor sets share one simulation.
Every random draw has a stream of its own. The same seed so gives the same network whatever its leaks, and the same
sensor errors at a node whatever other sensors there are.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import lru_cache
from typing import Self, get_args

import numpy as np
import pandas as pd

from leakloc.arrays import Bools, Floats, Ints
from leakloc.errors import InputError
from leakloc.hydraulics.diagnosis import diagnose
from leakloc.hydraulics.editor import ModelEditor, Segment
from leakloc.hydraulics.graph import supplied
from leakloc.hydraulics.model import Model, model_from_bytes
from leakloc.hydraulics.network import Network
from leakloc.hydraulics.period import Simulator
from leakloc.hydraulics.state import Leak, Solution
from leakloc.hydraulics.units import DAY_S, HOUR_S, WEEK_S
from leakloc.measurements.readings import FLOW_KINDS, Readings, Sensor, SensorKind, Survey
from leakloc.notes import Notes

A_MONDAY = pd.Timestamp("2025-03-10")
MOST_ERROR_FACTOR = 9.0  # of the default sizes; at 10 a pipe could lose all its roughness coefficient
USUAL_LEAK_PERCENT = (2, 10)  # of the mean demand
_LEAST_LEAK_PRESSURE_M = 1.0
_LEAKY_FROM_M = 5.0
_LEAST_FACTOR = 0.1  # large errors must not give a pipe no bore

Seed = int | Sequence[int]


class _Stream(IntEnum):
    ROUGHNESS = 1
    DIAMETER = 2
    BASE_DEMAND = 3
    HOURLY_DEMAND = 4
    OFFSET = 5
    NOISE = 6


@dataclass(frozen=True, kw_only=True)
class _Sizes:
    def scaled(self, factor: float) -> Self:
        return replace(self, **{size.name: getattr(self, size.name) * factor for size in fields(self)})


@dataclass(frozen=True, kw_only=True)
class ModelError(_Sizes):
    """How the true network differs from the model, as shares."""

    roughness: float = 0.10  # these three last, and are uniform within plus or minus their size
    diameter: float = 0.03
    base_demand: float = 0.10
    hourly_demand: float = 0.15  # these two are standard deviations, drawn anew each hour: for each junction,
    global_demand: float = 0.03  # and for all together


@dataclass(frozen=True, kw_only=True)
class SensorError(_Sizes):
    """Standard deviations."""

    offset_m: float = 0.10  # lasting, of each pressure logger
    noise_m: float = 0.02  # of each pressure, level and head
    flow_noise: float = 0.005  # of each flow, as a share


@dataclass(frozen=True, kw_only=True)
class TrueLeak:
    """A leak at a junction or in the middle of a pipe. It loses `flow_m3s` at the baseline's mean pressure there."""

    flow_m3s: float
    node: int | None = None
    pipe: int | None = None
    exponent: float = 0.5  # 0 for a constant flow


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """When the sensors read. The baseline covers the same model times, a whole number of weeks earlier."""

    duration_s: int = DAY_S
    step_s: int = HOUR_S
    start_s: int = 0  # on the model's clock
    leak_start_s: int = 0  # after the first reading

    @property
    def times_s(self) -> Ints:
        return self.start_s + np.arange(0, max(self.duration_s, 1), self.step_s)


@dataclass(frozen=True, eq=False)
class TruePeriod:
    """Times by the nodes and links of the user's model."""

    times: pd.DatetimeIndex
    model_time_s: Ints
    pressure_m: Floats  # a tank's is its level and a reservoir's is its head
    flow_m3s: Floats  # of a leaking pipe, at its first node
    source_m3s: Floats  # per reservoir and tank, into the network
    balanced: Bools  # per time, whether EPANET converged


@dataclass(frozen=True, eq=False)
class Truth:
    network: Network  # of the user's model
    current: TruePeriod
    baseline: TruePeriod
    leaks: tuple[TrueLeak, ...]
    leak_flow_m3s: Floats  # times by leaks: what each really lost
    seed: Seed


def simulate_truth(
    model: Model,
    leaks: Sequence[TrueLeak] = (),
    *,
    error: ModelError | None = None,
    schedule: Schedule | None = None,
    closed_links: Sequence[int] = (),
    seed: Seed = 0,
    notes: Notes | None = None,
) -> Truth:
    """A baseline without the leaks and a later period with them. `closed_links` are shut in both."""
    pipes = [leak.pipe for leak in leaks if leak.pipe is not None]
    with TrueNetwork(model, pipes, error=error, schedule=schedule, closed_links=closed_links, seed=seed) as network:
        if notes:
            network.warn_of_faults(notes)
        return network.with_leaks(leaks)


def sample(truth: Truth, sensors: Sequence[Sensor], error: SensorError | None = None, baseline: bool = True) -> Survey:
    """What the sensors would have recorded."""
    error = error or SensorError()
    earlier = _readings(truth, truth.baseline, 0, sensors, error) if baseline else None
    return Survey(_readings(truth, truth.current, 1, sensors, error), earlier)


def mean_demand_m3s(network: Network, schedule: Schedule) -> float:
    return float(np.maximum(network.demand_m3s(schedule.times_s), 0).sum())


def leaky_pipes(model: Model, solutions: Sequence[Solution]) -> Ints:
    """The pipes in service that have the pressure to leak."""
    network = model.network
    pressure_m = np.mean([solution.head_m for solution in solutions], axis=0) - network.elevation_m
    pressure_m[network.reservoirs] = np.inf  # its elevation is its water level, which says nothing of the ground
    at_ends_m = pressure_m[[network.from_node, network.to_node]]
    middle_m = np.where(np.isinf(at_ends_m), at_ends_m[::-1], at_ends_m).mean(axis=0)
    ever_open = np.any([solution.state.is_open for solution in solutions], axis=0)
    is_fed = supplied(network, ever_open)[network.from_node]
    pipes = np.flatnonzero(network.is_pipe & ever_open & is_fed & np.isfinite(middle_m) & (middle_m >= _LEAKY_FROM_M))
    if not len(pipes):
        raise InputError(f"{model.name}: no pipe has the pressure to leak. See what `leakloc check` says of the model.")
    return pipes


class TrueNetwork:
    """One draw of the model's errors, with the given pipes split. Several leaks can share it and its baseline."""

    def __init__(
        self,
        model: Model,
        leaky_pipes: Sequence[int] = (),
        *,
        error: ModelError | None = None,
        schedule: Schedule | None = None,
        closed_links: Sequence[int] = (),
        seed: Seed = 0,
    ) -> None:
        self._network, self._seed = model.network, seed
        self._error, self._schedule = error or ModelError(), schedule or Schedule()
        altered, halves = _alter(model, leaky_pipes, closed_links)
        true = altered.network
        self._nodes = np.array([true.node_index[name] for name in model.network.node_ids])
        self._links = np.array([true.link_index[name] for name in model.network.link_ids])
        self._middles = {pipe: true.node_index[middle] for pipe, (middle, _) in halves.items()}
        origin = np.empty(true.link_count, dtype=int)
        origin[self._links] = np.arange(len(self._links))
        for pipe, (_, second_half) in halves.items():
            origin[true.link_index[second_half]] = pipe
        self._simulator = Simulator(altered)
        try:
            count = len(self._links)
            roughness = self._factors(_Stream.ROUGHNESS, self._error.roughness, count)
            self._simulator.set_roughness(true.roughness * roughness[origin])
            diameter = self._factors(_Stream.DIAMETER, self._error.diameter, count)
            self._simulator.set_diameters(true.diameter_m * diameter[origin])
            solutions = self._run(0, ())
        except BaseException:
            self._simulator.close()
            raise
        self._mean_pressure_m = np.mean([solution.head_m for solution in solutions], axis=0) - true.elevation_m
        weeks = math.ceil(self._schedule.duration_s / WEEK_S) or 1
        self._before = solutions
        self._baseline = self._period(solutions, A_MONDAY - pd.Timedelta(weeks=weeks))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._simulator.close()

    def warn_of_faults(self, notes: Notes) -> None:
        """Those that the network has without any leak."""
        diagnose(self._simulator.network, self._before, self._schedule.times_s, notes)

    def with_leaks(self, leaks: Sequence[TrueLeak]) -> Truth:
        solutions = self._run(1, [self._outflow(leak) for leak in leaks])
        lost_m3s = np.array([solution.leak_flow_m3s for solution in solutions])
        current = self._period(solutions, A_MONDAY)
        return Truth(self._network, current, self._baseline, tuple(leaks), lost_m3s, self._seed)

    def _outflow(self, leak: TrueLeak) -> Leak:
        if leak.pipe is not None:
            node, place = self._middles[leak.pipe], f"pipe {self._network.link_ids[leak.pipe]!r}"
        elif leak.node is not None:
            node, place = int(self._nodes[leak.node]), f"junction {self._network.node_ids[leak.node]!r}"
        else:
            raise ValueError("A leak needs a node or a pipe.")
        if not leak.exponent:
            return Leak(node, leak.flow_m3s)
        if (pressure_m := float(self._mean_pressure_m[node])) < _LEAST_LEAK_PRESSURE_M:
            raise InputError(f"The mean pressure at {place} is {pressure_m:.1f} m, too low to drive a leak. Move it.")
        return Leak(node, leak.flow_m3s, leak.exponent, pressure_m)

    def _factors(self, stream: _Stream, size: float, count: int) -> Floats:
        return np.maximum(1 + size * _generator(self._seed, stream).uniform(-1, 1, count), _LEAST_FACTOR)

    def _demands(self, period: int) -> Callable[[int], Floats]:
        network, error, count = self._network, self._error, self._network.junction_count
        lasting = self._factors(_Stream.BASE_DEMAND, error.base_demand, len(network.demands.node))
        true_count = self._simulator.network.junction_count
        entry_nodes = self._nodes[network.demands.node]

        @lru_cache(maxsize=1)
        def factors(hour: int) -> Floats:
            draws = _generator(self._seed, _Stream.HOURLY_DEMAND, period, hour).standard_normal(count + 1)
            each = np.maximum(1 + error.hourly_demand * draws[:count], 0)
            return lasting * each[network.demands.node] * max(1 + error.global_demand * draws[count], 0)

        def demand_m3s(time_s: int) -> Floats:
            entries_m3s = network.category_demand_m3s(time_s) * factors(time_s // HOUR_S)
            return np.bincount(entry_nodes, entries_m3s, true_count).astype(float)

        return demand_m3s

    def _run(self, period: int, leaks: Sequence[Leak]) -> list[Solution]:
        schedule = self._schedule
        leaks_from_s = schedule.start_s + schedule.leak_start_s if schedule.leak_start_s else 0
        return self._simulator.run(
            schedule.times_s, demand_m3s=self._demands(period), leaks=leaks, leaks_from_s=leaks_from_s
        )

    def _period(self, solutions: list[Solution], monday: pd.Timestamp) -> TruePeriod:
        network, times_s = self._network, self._schedule.times_s
        datum_m = network.elevation_m.copy()
        datum_m[network.reservoirs] = 0
        sources = self._nodes[network.junction_count :]
        return TruePeriod(
            times=monday + pd.to_timedelta(times_s + network.times.start_clock_s, unit="s"),
            model_time_s=times_s,
            pressure_m=np.array([solution.head_m[self._nodes] for solution in solutions]) - datum_m,
            flow_m3s=np.array([solution.flow_m3s[self._links] for solution in solutions]),
            source_m3s=-np.array([solution.outflow_m3s[sources] for solution in solutions]),
            balanced=np.array([solution.balanced for solution in solutions]),
        )


def _alter(model: Model, pipes: Sequence[int], closed: Sequence[int]) -> tuple[Model, dict[int, tuple[str, str]]]:
    """The model with links shut and pipes halved, and the IDs of each such pipe's middle and second half."""
    if not len(pipes) and not len(closed):
        return model, {}
    network, halves = model.network, {}
    editor = ModelEditor(model.data, network)
    for link in closed:
        editor.set_status(link, False)
    for pipe in dict.fromkeys(pipes):
        half = Segment(network.length_m[pipe] / 2, network.diameter_m[pipe])
        (_, second_half), (middle,) = editor.split_pipe(pipe, [half, half])
        halves[pipe] = (middle, second_half)
    return model_from_bytes(editor.to_bytes(), model.name), halves


def _generator(seed: Seed, *stream: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))


def _readings(truth: Truth, period: TruePeriod, number: int, sensors: Sequence[Sensor], error: SensorError) -> Readings:
    values = np.empty((len(period.times), len(sensors)))
    for column, sensor in enumerate(sensors):
        place = (get_args(SensorKind).index(sensor.kind), sensor.index + 1)
        exact = true_values(truth.network, period, sensor)
        noise = _generator(truth.seed, _Stream.NOISE, number, *place).standard_normal(len(exact))
        if sensor.kind in FLOW_KINDS:
            values[:, column] = exact * (1 + error.flow_noise * noise)
        else:
            offset = _generator(truth.seed, _Stream.OFFSET, *place).standard_normal() * (sensor.kind == "pressure")
            values[:, column] = exact + error.offset_m * offset + error.noise_m * noise
    return Readings(tuple(sensors), period.times, period.model_time_s, values)


def true_values(network: Network, period: TruePeriod, sensor: Sensor) -> Floats:
    """What a perfect sensor would read."""
    if sensor.kind == "flow":
        return period.flow_m3s[:, sensor.index]
    if sensor.kind in FLOW_KINDS:
        sources = network.reservoirs if sensor.kind == "inflow" else np.array([sensor.index])
        return period.source_m3s[:, sources - network.junction_count].sum(axis=1)
    return period.pressure_m[:, sensor.index]
