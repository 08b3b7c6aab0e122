"""A logger, meter or tank level that misreads: an offset, a gain, a drift, spikes, a wrong clock or a wrong node."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.units import HOUR_S
from leakloc.inference.cause import Cause
from leakloc.inference.errors.covariance import Covariance
from leakloc.inference.errors.sources import level_effects
from leakloc.inference.hypotheses.family import ALWAYS, Brief, Family, Key, Listed
from leakloc.inference.hypotheses.scene import Scene
from leakloc.inference.linearisation import Shift
from leakloc.inference.priors import SINCE, Kind
from leakloc.inference.size_laws import Law

_SWINGS = 3
_LATE_H = (1, -1)  # as `Observations.hourly_changes`


@dataclass(frozen=True, eq=False)
class _Fault:
    key: Key
    series: Floats  # states x instruments x shapes: what it adds to the readings
    law: Law = Law.SIGNED
    share: float = 1.0
    scale: Floats | float = 1.0  # per instrument


@dataclass(eq=False, kw_only=True)
class Misreadings(Family):
    """Each touches one channel alone. A place is its channel times `shapes`, plus its shape."""

    scene: Scene
    series: Floats  # states x places
    shapes: int

    @property
    def elements(self) -> Ints:
        return self.places // self.shapes

    def effects(self, rows: Ints) -> Floats:
        effects = np.zeros((*self.scene.linear.seen.shape, len(rows)))
        effects[:, self.elements[rows], np.arange(len(rows))] = self.series[:, rows]
        return effects

    def _by_channel(self) -> tuple[Ints, Floats]:
        """Return the channels, and channels x shapes x states."""
        return self.elements[:: self.shapes], self.series.T.reshape(-1, self.shapes, len(self.series))

    def against(self, weights: Floats) -> Floats:
        channels, series = self._by_channel()
        return (series @ weights[:, channels].transpose(1, 0, 2)).reshape(len(self.places), -1)

    def information(self, covariance: Covariance) -> Floats:
        channels, series = self._by_channel()
        return (series @ covariance.channel_precisions[channels] * series).sum(axis=2).ravel()

    def cause(self, place: int, size: float) -> Cause:
        name = self.scene.observations.channels[place // self.shapes].sensor.name
        return _cause(self.scene, self.key, name, place % self.shapes, size)


def instrument_errors(scene: Scene) -> Iterator[Family]:
    observations, seen = scene.observations, scene.linear.seen
    loggers, meters = (np.flatnonzero(observations.of_kind(kind) & seen.any(axis=0)) for kind in ("pressure", "flow"))
    for channels, faults in ((loggers, _logger_faults(scene, loggers)), (meters, _meter_faults(scene, meters))):
        for fault in faults if len(channels) else ():
            shapes = fault.series.shape[2]
            series = np.broadcast_to(fault.series, (len(seen), len(channels), shapes)) * seen[:, channels, None]
            yield Misreadings(
                key=fault.key,
                places=(channels[:, None] * shapes + np.arange(shapes)).ravel(),
                law=fault.law,
                scale=np.repeat(np.broadcast_to(fault.scale, len(channels)), shapes),
                shares=fault.share / shapes,
                scene=scene,
                series=series.reshape(len(seen), -1),
                shapes=shapes,
            )
    yield from _head_errors(scene)


def _common_faults(scene: Scene, kind: Kind, changes: Floats, scale: Floats | float = 1.0) -> Iterator[_Fault]:
    count, first = len(scene.observations), scene.observations.first_current
    if count - first > 2:
        yield _Fault(Key(kind, "drifting", first), scene.ramp()[:, None, None], scale=scale)
        yield _Fault(Key(kind, "spiking"), np.eye(count)[:, None, :], scale=scale)
    if changes.any():
        # Moving a series by an hour takes its own noise along, so this effect is the readings' and not the model's.
        for key, share in scene.since(kind, "clock"):
            yield _Fault(key, changes * scene.timing(key)[:, None, None], Law.EXACT, share)


def _logger_faults(scene: Scene, loggers: Ints) -> Iterator[_Fault]:
    observations, linear = scene.observations, scene.linear
    yield _Fault(Key("logger_error", "misplaced"), np.ones((1, 1, 1)))
    if scene.has_baseline:
        yield _Fault(
            Key("logger_error", "shifted", observations.first_current), observations.is_current[:, None, None] * 1.0
        )
    if len(starts := range(observations.first_current + 1, len(observations) - 1)):
        steps = np.column_stack([observations.share_since(start) for start in starts])
        yield _Fault(Key("logger_error", "shifted", starts[0]), steps[:, None, :], share=SINCE["hour"])
    heads_m = linear.simulated[:, loggers] - linear.simulated[:, loggers].mean(axis=0)
    ways, sizes_m, _ = np.linalg.svd(heads_m * linear.seen[:, loggers].all(axis=0), full_matrices=False)
    swings_m = np.pad(ways * sizes_m, ((0, 0), (0, _SWINGS)))[:, :_SWINGS] / np.sqrt(len(loggers))
    yield _Fault(Key("logger_error", "swinging"), swings_m[:, None, :])
    yield from _common_faults(scene, "logger_error", observations.hourly_changes[:, loggers])


def _meter_faults(scene: Scene, meters: Ints) -> Iterator[_Fault]:
    observations, flow_m3s = scene.observations, scene.linear.simulated[:, meters, None]
    measured_m3s = np.nan_to_num(observations.values[:, meters, None])
    for form, law, series in (("gain", Law.SIGNED, flow_m3s), ("reversed", Law.EXACT, 2 * measured_m3s)):
        for key, share in scene.since("meter_error", form):
            if (
                form == "reversed" or key.first != ALWAYS or not scene.has_baseline
            ):  # else it hides no leak, and makes none
                yield _Fault(key, series * scene.timing(key)[:, None, None], law, share)
    mean_m3s = np.abs(flow_m3s[:, :, 0]).mean(axis=0) + 0.01 * scene.linear.mean_demand_m3s
    yield from _common_faults(scene, "meter_error", observations.hourly_changes[:, meters], mean_m3s)


def _head_errors(scene: Scene) -> Iterator[Family]:
    """Yield the faults of levels and source heads. Those are imposed, so they move every reading that they feed."""
    observations, network = scene.observations, scene.linear.network
    heads = np.flatnonzero(observations.head_is_measured.any(axis=0))
    if not len(heads):
        return
    shape = (scene.linear.seen.size, len(observations))
    effects = [sparse.csc_array(level_effects(scene.linear, int(head)).reshape(shape)) for head in heads]
    changes_m = np.zeros((len(observations), len(heads), 2))
    for place in np.flatnonzero(observations.of_kind("tank")):
        is_own = heads == observations.channels[place].sensor.index - network.junction_count
        changes_m[:, is_own] = observations.hourly_changes[:, place, None]
    faults = [
        *_common_faults(scene, "logger_error", changes_m),
        _Fault(Key("logger_error", "misplaced"), np.ones((1, 1, 1))),
    ]
    if scene.has_baseline:
        faults.append(
            _Fault(
                Key("logger_error", "shifted", observations.first_current), observations.is_current[:, None, None] * 1.0
            )
        )
    first_element = len(observations.channels)

    def describe(key: Key, shapes: int, place: int, size: float) -> Cause:
        name = network.node_ids[network.junction_count + heads[place // shapes - first_element]]
        return _cause(scene, key, name, place % shapes, size)

    def put(series_m: Floats, place: int, size: float) -> tuple[Shift, float]:
        number, shape = divmod(place, series_m.shape[2])
        change_m = np.zeros(observations.head_is_measured.shape)
        change_m[:, heads[number - first_element]] = -size * series_m[:, number - first_element, shape]
        return {"fixed_head": change_m}, 0.0

    for fault in faults:
        shapes = fault.series.shape[2]
        series_m = np.broadcast_to(fault.series, (len(observations), len(heads), shapes))
        series_m = series_m * observations.head_is_measured[:, heads, None]
        family: dict[str, Any] = {
            "key": fault.key._replace(variant=1),
            "places": first_element * shapes + np.arange(len(heads) * shapes),
            "law": fault.law,
            "shares": fault.share / shapes,
            "per_element": shapes,
            "describe": partial(describe, fault.key, shapes),
            "put": partial(put, series_m),
        }
        own = zip(effects, series_m.transpose(1, 0, 2), strict=True)
        if fault.key.form == "spiking":
            brief = sparse.hstack([effect @ sparse.csc_array(series) for effect, series in own], format="csc")
            yield Brief(**family, brief=brief, shape=scene.linear.seen.shape)
        else:
            listed = np.hstack([effect @ series for effect, series in own])
            yield Listed(**family, listed=listed.reshape(*scene.linear.seen.shape, -1))


def _cause(scene: Scene, key: Key, name: str, shape: int, size: float) -> Cause:
    when, unit = scene.when(key), "m"
    if key.form == "clock":
        size, unit = _LATE_H[shape], "h"
    elif key.form in ("gain", "reversed"):
        size, unit = 100 * size if key.form == "gain" else -200.0, "%"
    elif key.kind == "meter_error":
        size, unit = size * HOUR_S, "m3/h"
    if key.form == "spiking" or (key.form == "shifted" and when["start"]):
        when["start"] = scene.observations.times[max(key.first, 0) + shape]
    return Cause(key.kind, name, float(size), unit, key.form, **when)
