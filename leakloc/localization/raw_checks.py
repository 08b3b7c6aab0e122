"""Faults that show in the readings as they are, before any averaging hides them and without an error model."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from leakloc.arrays import Bools, Floats
from leakloc.hydraulics.sensitivity import Probes
from leakloc.inference.states.imposing import switched
from leakloc.inference.states.slots import pump_columns
from leakloc.inference.states.switching import simulate_readings
from leakloc.localization.case import Case, Period
from leakloc.localization.outcome import LoggerFault
from leakloc.measurements.readings import Readings
from leakloc.messages import say

_MIN_ROWS, _MIN_SPIKE_M, _SPIKE_SCORE = 48, 1.0, 20.0
_MIN_JUMP_RATIO = 10.0  # times as far as any other logger moves, each in its own usual steps
_STUCK_SLOTS, _MIN_SWING_M, _MIN_SWING_SHARE = 6, 0.15, 0.005
_UNMETERED_SLOTS, _MAX_RESIDUAL_SHARE = 3, 0.4  # of the tanks' residuals, with the pump running
_EPSILON = 1e-9
_DEGREES_OF_FREEDOM = 4  # of a sound logger's steps


def spiking_loggers(readings: Readings) -> list[LoggerFault]:
    """Return the loggers that spike alone. A real surge moves others too, and a consumer also makes lasting steps."""
    columns = [column for column, sensor in enumerate(readings.sensors) if sensor.kind == "pressure"]
    if len(columns) < 3 or len(readings.times) < _MIN_ROWS:
        return []
    series = pd.DataFrame(readings.values[:, columns])
    rise, fall = series.diff(), series.diff(-1)  # never across a gap, in which the pressure moves on unseen
    usual_m = rise.abs().median() + 0.01
    jump_m = np.minimum(rise.abs(), fall.abs()) * (rise * fall > 0)
    is_spike = _is_alone(jump_m / usual_m) & (jump_m > np.maximum(_MIN_SPIKE_M, _SPIKE_SCORE * usual_m))
    is_step = _is_alone(rise.abs() / usual_m) & ~is_spike & ~is_spike.shift(fill_value=False)
    step_m = np.sort(rise.abs().where(is_step, 0.0), axis=0)[-3]
    spike_m = jump_m.where(is_spike, 0.0).max().to_numpy()
    log_odds = _DEGREES_OF_FREEDOM * np.log((spike_m / usual_m).to_numpy() + 1) - np.log(len(series))
    faults = []
    for place in np.flatnonzero(spike_m > 2 * step_m):
        logger, symptom = readings.sensors[columns[place]], say("fault.spikes_up_to", size_m=float(spike_m[place]))
        faults.append(LoggerFault.of(logger, "spiking", symptom, spike_m[place], log_odds[place]))
    return faults


def _is_alone(scores: pd.DataFrame) -> pd.DataFrame:
    second = np.sort(scores.fillna(0.0), axis=1)[:, -2:-1]
    return (scores > _MIN_JUMP_RATIO * second) & (scores.count(axis="columns") > 2).to_numpy()[:, None]


def stuck_loggers(case: Case, readings: list[Readings]) -> list[LoggerFault]:
    """Return the stuck instruments. `readings` are the case's own, whose resolution hourly means would hide."""
    periods = case.periods
    values, simulated = np.vstack([one.slots.values for one in periods]), np.vstack([one.simulated for one in periods])
    interval_s = np.concatenate([np.where(one.detail.following < 0, 0.0, one.detail.interval_s) for one in periods])
    steps = pd.DataFrame(np.vstack([one.values for one in readings])).diff().abs()
    steps, channels = steps.where(steps >= _EPSILON), case.current.detail.channels
    finest_m = np.nan_to_num(steps[[one.column for one in channels if one.kind == "pressure"]].min().min())
    areas_m2, faults = {tank.node: tank.mean_area_m2 for tank in case.network.tanks}, []
    for channel, expected in zip(channels, simulated.T, strict=True):
        read, own = values[:, channel.column], steps[channel.column]
        if channel.kind == "pressure":
            least = max(_MIN_SWING_M, 3 * (min(own.min(), 1.0) if own.count() > _STUCK_SLOTS else max(finest_m, 0.1)))
        elif not own.count():
            continue  # such a meter or level was judged when it was read
        elif channel.kind == "flow":
            least = max(_MIN_SWING_SHARE * np.nanmax(np.abs(read)), 3 * own.min())
            read = np.where(read == 0, np.nan, read)  # an idle pump or a shut valve
        else:
            least = max(_MIN_SWING_M, 3 * own.min())
            falls_m = np.nan_to_num(expected * interval_s) / areas_m2[channel.sensor.index]
            expected = np.cumsum(falls_m) - falls_m
            read = np.where(_rests_at_a_limit(read), np.nan, read)
        runs = np.split(np.arange(len(read)), np.flatnonzero(~(np.abs(np.diff(read)) < _EPSILON)) + 1)
        swing, length = max(
            ((np.ptp(expected[run]), len(run)) for run in runs if len(run) >= _STUCK_SLOTS), default=(0, 0)
        )
        if swing > least:
            symptom = say(f"fault.stuck.{channel.kind}")
            # A sound one stays within a step of its resolution, a third of `least`, only so often.
            faults.append(LoggerFault.of(channel.sensor, "stuck", symptom, swing, length * np.log(3 * swing / least)))
    return faults


def silent_pump_meters(case: Case) -> list[LoggerFault]:
    """Return a pump's meter that reads zero while the tanks show the pump running.

    Such a meter stops its pump in the model, and the water that fills the tanks would pass for a fault. At most one is
    named: of pumps side by side, any would explain that water.
    """
    probes = Probes(case.network, case.current.detail.probes)
    trials = [
        (_residual_share_with_pump_running(case, period, probes, column), period.slots.sensors[column])
        for period in case.periods
        if period.detail.of_kind("tank").any() and len(period.slots) > _UNMETERED_SLOTS
        for column in pump_columns(case.network, period.slots.sensors)
    ]
    explained = sorted((trial for trial in trials if trial[0] < _MAX_RESIDUAL_SHARE), key=lambda trial: trial[0])
    symptom = say("fault.silent_pump_meter")
    return [
        LoggerFault.of(meter, "stuck", symptom, np.nan, -2 * _UNMETERED_SLOTS * np.log(left + 1e-3))
        for left, meter in explained[:1]
    ]


def _residual_share_with_pump_running(case: Case, period: Period, probes: Probes, column: int) -> float:
    """Return the share that is left of the tanks' residuals, in the worst few idle slots in a row.

    A single slot proves nothing, since a pump may start just after a reading.
    """
    network, detail, is_tank = case.network, period.detail, period.detail.of_kind("tank")
    is_idle = period.slots.values[:, column] == 0
    off_m3s = np.nansum(np.abs(period.residuals[:, is_tank]), axis=1) * is_idle * np.append(is_idle[1:], False)
    rows = np.argmax(sliding_window_view(off_m3s, _UNMETERED_SLOTS).min(axis=1)) + np.arange(_UNMETERED_SLOTS)
    if not off_m3s[rows].all():
        return np.inf
    running = [switched(detail.states[row], period.slots.sensors[column].index, True, network) for row in rows]

    def share_left(some: slice) -> float:
        with case.bench.solver.rough():
            simulated = simulate_readings(case.bench.solver, probes, running[some], ())
        # Summed over the slots, the levels' noise mostly cancels.
        residuals = detail.values[rows[some]] - simulated, period.residuals[rows[some]]
        left, was = (np.abs(one[:, is_tank].sum(axis=0)).sum() for one in residuals)
        return float(left / max(was, 1e-12))

    # A pump that spoils the middle slot will not mend all three, and most do.
    return np.inf if share_left(slice(1, 2)) > 1 else share_left(slice(None))


def _rests_at_a_limit(level_m: Floats) -> Bools:
    """Return where a tank rests for a while at its highest or lowest level, as a float valve may hold it."""
    is_extreme = np.abs(level_m - [[np.nanmin(level_m)], [np.nanmax(level_m)]]) < _EPSILON
    moves_on = (is_extreme[:, :-1] & (np.abs(np.diff(level_m)) >= _EPSILON)).any(axis=1)
    return is_extreme[moves_on].sum(axis=0) > 0
