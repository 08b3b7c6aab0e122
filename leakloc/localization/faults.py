"""Find a logger that no leak and no ordinary model error can excuse, and say what ails it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from leakloc.arrays import Bools, Floats
from leakloc.inference.covariance import Covariance
from leakloc.inference.linearisation import Linearisation
from leakloc.inference.slots import HOUR_S
from leakloc.localization.explanation import FREE_FLOW, Explanation, and_one_more
from leakloc.localization.outcome import FaultKind, LoggerFault
from leakloc.measurements.readings import Readings, Sensor

_FAULT_LOG_ODDS = -6.0  # that one of the loggers has one of the faults below, before the readings
_SUSPECT_SCORE = 3.0
_LEAST_FAULT_M = 0.1
_STUCK_ROWS = 6


@dataclass(frozen=True, eq=False)
class _Alone:
    """One logger against what all the others predict for it: `precision @ misses = pull`, over its seen states."""

    pull: Floats
    precision: Floats

    @property
    def misses_m(self) -> Floats:
        return np.linalg.solve(self.precision, self.pull)


def spiking_loggers(readings: Readings) -> list[LoggerFault]:
    """Averaging a long series would hide spikes, so look first. A real surge moves the other loggers too."""
    columns = [column for column, sensor in enumerate(readings.sensors) if sensor.kind == "pressure"]
    if len(columns) < 3 or len(readings.times) < 48:
        return []
    series = pd.DataFrame(readings.values[:, columns])
    rise, fall = series - series.ffill().shift(1), series - series.bfill().shift(-1)
    jump_m = np.minimum(rise.abs(), fall.abs()).where(rise * fall > 0, 0.0).where(series.notna())
    scores = (jump_m / (rise.abs().median() + 0.01)).to_numpy()
    second = np.sort(np.nan_to_num(scores), axis=1)[:, -2:-1]
    is_alone = (scores > 20) & (jump_m > 1).to_numpy() & (second < scores / 10) & (series.count(axis=1) > 2).to_numpy()[:, None]
    return [
        _fault(readings.sensors[columns[place]], "spiking", f"jumps by up to {jump_m[place].max():.1f} m while the others do not")
        for place in np.flatnonzero(is_alone.any(axis=0))
    ]


def find_fault(found: Explanation) -> tuple[LoggerFault, float] | None:
    """The worst logger, if the readings are likelier with a fault in it than without, and the log odds of that."""
    linear = found.round.linear
    loggers = [place for place in np.flatnonzero(linear.observations.of_kind("pressure")) if linear.seen[:, place].any()]
    for place in loggers:
        if _is_stuck(linear, place):
            return _fault(linear.observations.channels[place].sensor, "stuck", "stays at one value while the pressure changes"), np.inf
    if len(loggers) < 3:
        return None
    # A fault may be posing as a leak, so suspect the loggers both with the leaks and without.
    suspects = {_most_suspect(linear, covariance, loggers) for covariance in (found.round.learnt.covariance, found.round.plain.covariance)[: 1 + _may_be_posing(found)]}
    verdicts = [_try_logger(found, place, len(loggers)) for place in sorted(suspects - {-1})]
    return max((verdict for verdict in verdicts if verdict), key=lambda verdict: verdict[1], default=None)


def _may_be_posing(found: Explanation) -> bool:
    """Not if the meters alone show the leak's water."""
    balance = found.round.balance
    return bool(found.guess) and (len(found.guess) > 1 or not balance or balance.unexplained_m3s < 1.5 * balance.tolerance_m3s)


def _is_stuck(linear: Linearisation, place: int) -> bool:
    values, simulated = linear.observations.values[:, place], linear.simulated[:, place]
    steps = np.abs(np.diff(values))
    runs = np.split(np.arange(len(values)), np.flatnonzero(~(steps < 1e-9)) + 1)
    coarsest_m = np.min(steps[steps >= 1e-9], initial=1.0) if np.count_nonzero(steps >= 1e-9) > _STUCK_ROWS else 0.1
    return any(len(run) >= _STUCK_ROWS and np.ptp(simulated[run]) > max(_LEAST_FAULT_M, 3 * coarsest_m) for run in runs)


def _shapes(linear: Linearisation, seen: Bools) -> Iterator[tuple[str, Floats]]:
    """Faults of one shape, at their usual size in metres."""
    observations = linear.observations
    time_s = (observations.times - observations.times[0]).total_seconds().to_numpy()
    now = observations.is_current
    yield "misplaced", np.full(seen.sum(), 8.0)
    yield "drifting", (now * (time_s - time_s[now].min()) / max(np.ptp(time_s[now]), 1))[seen]
    if not now.all():
        yield "shifted", now[seen] * 1.0


def _most_suspect(linear: Linearisation, covariance: Covariance, loggers: list[np.intp]) -> int:
    weights, scores = covariance.solve(linear.residual), []
    for place in loggers:
        seen = linear.seen[:, place]
        pull, precision = weights[seen, place], covariance.channel_precision(int(place))[np.ix_(seen, seen)]
        found = [(pull @ pull - np.trace(precision)) / np.sqrt(2 * (precision**2).sum()) - 1]
        found.append(np.max(np.abs(pull) / np.sqrt(np.diag(precision))) - 1.5)
        for _, shape in _shapes(linear, seen):
            stiffness = shape @ precision @ shape + 1e-12
            if abs(shape @ pull) / stiffness > _LEAST_FAULT_M:
                found.append(abs(shape @ pull) / np.sqrt(stiffness) + 0.5)
        scores.append(max(found))
    return int(loggers[np.argmax(scores)]) if max(scores) > _SUSPECT_SCORE else -1


def _try_logger(found: Explanation, place: int, logger_count: int) -> tuple[LoggerFault, float] | None:
    """Learn the errors without the logger, whose fault may have swollen them, and then weigh it against the rest."""
    this, sites = found.round, found.evidence.sites
    linear, seen = this.linear, this.linear.seen[:, place]
    leading = and_one_more(found.evidence, found.posterior.guess)
    leaks = FREE_FLOW * found.signatures.of(sites, leading)
    sizes = this.errors.without(place).learn(this.learnt.sizes, leaks, steps=4, robust=False).sizes
    covariance = this.errors.covariance(sizes)
    weights, solved = covariance.solve(linear.residual), covariance.solve(leaks)
    pull, overlap = np.tensordot(weights, leaks, 2), np.einsum("sci,scj->ij", leaks, solved) + np.eye(len(leading))
    precision = covariance.channel_precision(place)[np.ix_(seen, seen)]

    sound, faulty = [], []
    for held in ([], *([leak] for leak in range(len(leading))), list(range(len(leading) - 1)), list(range(len(leading)))):
        inverse, own = np.linalg.inv(overlap[np.ix_(held, held)]), solved[seen, place][:, held]
        if (inverse @ pull[held] < 0).any():
            continue
        alone = _Alone(weights[seen, place] - own @ inverse @ pull[held], precision - own @ inverse @ own.T)
        log_odds = (pull[held] @ inverse @ pull[held] + np.linalg.slogdet(inverse)[1]) / 2 - len(held) * np.log(len(sites) / 20 + 1)
        sound.append(log_odds)
        faulty.append((log_odds + _fault_log_factor(linear, seen, alone), alone))
    best, alone = max(faulty, key=lambda pair: pair[0])
    log_odds = best - max(sound) + _FAULT_LOG_ODDS - np.log(logger_count)
    if log_odds < 0 or np.abs(alone.misses_m).max() < _LEAST_FAULT_M:
        return None
    return _diagnose(linear, place, alone.misses_m), float(log_odds)


def _fault_log_factor(linear: Linearisation, seen: Bools, alone: _Alone) -> float:
    """The log Bayes factor of the fault that fits best: one of the shapes, one spike, or errors all over."""
    shapes = np.array([*(shape for _, shape in _shapes(linear, seen)), *(2.0 * np.eye(len(alone.pull)))])
    stiffness = np.einsum("ki,ij,kj->k", shapes, alone.precision, shapes)
    factors = ((shapes @ alone.pull) ** 2 / (1 + stiffness) - np.log1p(stiffness)) / 2
    factors[-len(alone.pull) :] -= np.log(len(alone.pull))
    values, vectors = np.linalg.eigh(alone.precision)
    values, pulls = np.maximum(values, 0), vectors.T @ alone.pull
    usual_m2 = 1 / max(float(np.median(values)), 1e-9)
    erratic = [
        (pulls**2 / (values + 1 / variance) - np.log1p(values * variance)).sum() / 2
        for variance in np.maximum(np.array([0.1, 0.3, 1.0, 4.0]) ** 2, 9 * usual_m2)
    ]
    return float(max(*factors, *erratic))


def _diagnose(linear: Linearisation, place: int, misses_m: Floats) -> LoggerFault:
    observations, seen = linear.observations, linear.seen[:, place]
    sensor, now = observations.channels[place].sensor, observations.is_current[seen]
    energy, expected_m = (misses_m**2).sum(), observations.values[seen, place] - misses_m
    if np.sort(misses_m**2)[-max(1, len(misses_m) // 8) :].sum() > 0.85 * energy:
        return _fault(sensor, "spiking", f"jumps by up to {np.abs(misses_m).max():.1f} m while the others do not")

    def share_left(shape: Floats) -> float:
        return float(((misses_m - shape * (shape @ misses_m) / max(shape @ shape, 1e-12)) ** 2).sum() / energy)

    time_s = observations.model_time_s[seen]
    for hours, word in ((-1, "behind"), (1, "ahead of")):
        moved_m = np.zeros(len(misses_m))
        for period in (rows for rows in (np.flatnonzero(now), np.flatnonzero(~now)) if len(rows)):
            moved_m[period] = np.interp(time_s[period] + hours * HOUR_S, time_s[period], expected_m[period], period=24 * HOUR_S) - expected_m[period]
        if min(((misses_m - shift) ** 2).sum() for shift in (moved_m, moved_m * now)) < 0.35 * energy:
            return _fault(sensor, "clock", f"runs about an hour {word} the others: check its clock")
    left = {name: share_left(shape) for name, shape in _shapes(linear, seen)}
    name = min(left, key=lambda name: left[name])
    if left[name] > 0.35:
        return _fault(sensor, "erratic", f"differs from what the others imply by {np.sqrt(energy / len(misses_m)):.1f} m (root mean square): check its place and its clock")
    if name == "misplaced":
        return _fault(sensor, "misplaced", f"reads {misses_m.mean():+.1f} m from what the others imply: check its node and its elevation")
    return _fault(sensor, "drifting", f"has drifted by {misses_m[now][-3:].mean():+.1f} m against the others")


def _fault(sensor: Sensor, kind: FaultKind, symptom: str) -> LoggerFault:
    return LoggerFault(sensor, kind, f"Logger {sensor.name} {symptom}. It was left out.")


def reversed_meters(linear: Linearisation) -> list[LoggerFault]:
    """Meters that agree with the model but for their sign."""
    faults = []
    for place in np.flatnonzero(linear.observations.of_kind("flow")):
        seen = linear.seen[:, place]
        measured, simulated = linear.observations.values[seen, place], linear.simulated[seen, place]
        size = np.abs(simulated).sum()
        if size > 0.05 * linear.mean_demand_m3s * seen.sum() and np.abs(measured + simulated).sum() < 0.5 * size:
            sensor = linear.observations.channels[place].sensor
            faults.append(LoggerFault(sensor, "reversed", f"Meter {sensor.name} seems to be reversed. It was left out."))
    return faults
