"""Faults that show in the readings as they are, before any averaging hides them and without an error model."""

import numpy as np
import pandas as pd

from leakloc.arrays import Floats
from leakloc.localization.case import Case
from leakloc.localization.outcome import LoggerFault
from leakloc.measurements.readings import Readings

SPIKES = "jumps by up to {:.1f} m while the others do not"
_LEAST_ROWS, _LEAST_SPIKE_M, _SPIKE_SCORE = 48, 1.0, 20.0
_ALONE = 10.0  # times as far as any other logger moves, each in its own usual steps
_STUCK_SLOTS, _LEAST_SWING_M = 6, 0.15


def spiking_loggers(readings: Readings) -> list[LoggerFault]:
    """A real surge moves the other loggers too, and a large consumer beside a logger also makes steps that last."""
    columns = [column for column, sensor in enumerate(readings.sensors) if sensor.kind == "pressure"]
    if len(columns) < 3 or len(readings.times) < _LEAST_ROWS:
        return []
    series = pd.DataFrame(readings.values[:, columns])
    rise, fall = series.diff(), series.diff(-1)  # never across a gap, in which the pressure moves on unseen
    usual_m = rise.abs().median() + 0.01
    jump_m = np.minimum(rise.abs(), fall.abs()) * (rise * fall > 0)
    is_spike = _is_alone(jump_m / usual_m) & (jump_m > np.maximum(_LEAST_SPIKE_M, _SPIKE_SCORE * usual_m))
    is_step = _is_alone(rise.abs() / usual_m) & ~is_spike & ~is_spike.shift(fill_value=False)
    step_m = np.sort(rise.abs().where(is_step, 0.0), axis=0)[-3]
    spike_m = jump_m.where(is_spike, 0.0).max().to_numpy()
    return [
        LoggerFault.of(readings.sensors[columns[place]], "spiking", SPIKES.format(spike_m[place]))
        for place in np.flatnonzero(spike_m > 2 * step_m)
    ]


def _is_alone(scores: pd.DataFrame) -> pd.DataFrame:
    second = np.sort(scores.fillna(0.0), axis=1)[:, -2:-1]
    return (scores > _ALONE * second) & (scores.count(axis="columns") > 2).to_numpy()[:, None]


def stuck_loggers(case: Case, readings: list[Readings]) -> list[LoggerFault]:
    """`readings` are those of the case's periods: they show each logger's resolution, which hourly means do not."""
    periods = [period for period in (case.baseline, case.current) if period]
    values, simulated = np.vstack([one.detail.values for one in periods]), np.vstack([one.simulated for one in periods])
    raw = np.vstack([one.values for one in readings])
    return [
        LoggerFault.of(channel.sensor, "stuck", "stays at one value while the pressure changes")
        for place, channel in enumerate(case.current.detail.channels)
        if channel.kind == "pressure" and _is_stuck(values[:, place], simulated[:, place], raw[:, channel.column])
    ]


def _is_stuck(values_m: Floats, simulated_m: Floats, raw_m: Floats) -> bool:
    runs = np.split(np.arange(len(values_m)), np.flatnonzero(~(np.abs(np.diff(values_m)) < 1e-9)) + 1)
    steps_m = np.abs(np.diff(raw_m))
    steps_m = steps_m[steps_m >= 1e-9]
    coarsest_m = np.min(steps_m, initial=1.0) if len(steps_m) > _STUCK_SLOTS else 0.1
    return any(
        len(run) >= _STUCK_SLOTS and np.ptp(simulated_m[run]) > max(_LEAST_SWING_M, 3 * coarsest_m) for run in runs
    )
