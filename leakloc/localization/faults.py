"""Find a logger that no leak and no ordinary model error can excuse, and say what ails it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Bools, Floats
from leakloc.hydraulics.units import DAY_S, HOUR_S
from leakloc.inference.covariance import Covariance
from leakloc.inference.linearisation import Linearisation
from leakloc.localization.case import Case, Period
from leakloc.localization.explanation import Explanation
from leakloc.localization.level_faults import find_level_fault
from leakloc.localization.outcome import FaultKind, LoggerFault
from leakloc.localization.plain_faults import SPIKES
from leakloc.localization.slow_faults import CLOCK_HOURS, DRIFTED, LEAST_DRIFT_M, OFF_THE_CLOCK
from leakloc.measurements.readings import Sensor

_FAULT_LOG_ODDS = -5.0  # that one of the loggers has one of the faults below, before the readings
_LEAK_BESIDE_LOG_ODDS = -25.0  # the linear model is poor at a leak beside a logger
_SUSPECT_SCORE = 3.0
# Smaller faults are left to the error model, which learns to live with them.
_LEAST_FAULT_M = {"misplaced": 1.0, "drifting": LEAST_DRIFT_M, "shifted": 0.2, "spiking": 0.5, "erratic": 0.15}
_LEAST_FALL_M = 1.0
_SWINGS = 4
_DOUBT = 0.7  # real errors have longer tails than normal ones, so count only this share of the evidence for a fault


@dataclass(frozen=True, eq=False)
class _Alone:
    """One logger against what all the others predict for it: `precision @ misses = pull`, over its seen states."""

    pull: Floats
    precision: Floats

    @property
    def misses_m(self) -> Floats:
        return np.linalg.solve(self.precision, self.pull)

    def allowing(self, errors_m: Floats) -> tuple[float, "_Alone"]:
        """With further normal errors, states x errors: their log Bayes factor, and what is left to explain."""
        weighted, pull = self.precision @ errors_m, errors_m.T @ self.pull
        inner = np.eye(len(pull)) + errors_m.T @ weighted
        draws = np.linalg.solve(inner, pull)
        left = _Alone(self.pull - weighted @ draws, self.precision - weighted @ np.linalg.solve(inner, weighted.T))
        return float(pull @ draws - np.linalg.slogdet(inner)[1]) / 2, left


def find_fault(found: Explanation) -> tuple[LoggerFault, float] | None:
    """The worst logger, if the readings are likelier with a fault in it than without, and the log odds of that."""
    this, linear = found.round, found.round.linear
    loggers = np.flatnonzero(linear.observations.of_kind("pressure") & linear.seen.any(axis=0)).tolist()
    if len(loggers) < 3:
        return None
    sizes = this.errors.unswollen(this.learnt.sizes)
    covariances = [this.errors.covariance(sizes, found.leading_effects()[:, :, :-1])]
    if _may_be_posing(found):
        covariances.append(this.errors.covariance(sizes))
    suspects = {_most_suspect(linear, covariance, loggers) for covariance in covariances} - {-1}
    verdicts = [find_level_fault(found), *(_try_logger(found, place, len(loggers)) for place in sorted(suspects))]
    return max((verdict for verdict in verdicts if verdict), key=lambda verdict: verdict[1], default=None)


def drifts_steadily(found: Explanation, logger: Sensor) -> bool:
    """Whether a ramp fits the logger's departure from the others better than any step, such as a new leak makes."""
    if logger.kind != "pressure":
        return False
    this, linear = found.round, found.round.linear
    place = [channel.sensor for channel in linear.observations.channels].index(logger)
    seen, covariance = linear.seen[:, place], this.errors.covariance(this.errors.unswollen(this.learnt.sizes))
    pull, precision = covariance.solve(linear.residual)[seen, place], covariance.channel_precision(place)[seen][:, seen]
    ramp = dict(_shapes(linear, seen))["drifting"]
    shapes = np.vstack([ramp, ramp >= ramp[ramp > 0, None]])
    return not np.argmax((shapes @ pull) ** 2 / (((shapes @ precision) * shapes).sum(axis=1) + 1e-12))


def fall_m(case: Case, logger: Sensor) -> float:
    """How far the logger's last readings lie below its earlier ones, beyond the model; 0 unless they clearly do."""
    is_logger = [channel.sensor == logger for channel in case.current.detail.channels]

    def misses_m(period: Period) -> Floats:
        misses = period.misses[:, is_logger]
        return misses[np.isfinite(misses)]

    current = misses_m(case.current)
    quarter = len(current) // 4
    earlier = misses_m(case.baseline) if case.baseline else current[:quarter]
    if not quarter or not len(earlier):
        return 0.0
    lower_m = float(np.median(earlier) - np.median(current[-quarter:]))
    return lower_m if lower_m > max(_LEAST_FALL_M, 3 * earlier.std()) else 0.0


def is_any_far_off(linear: Linearisation) -> bool:
    mean_m = linear.residual.sum(axis=0) / np.maximum(linear.seen.sum(axis=0), 1)
    return bool((np.abs(mean_m)[linear.observations.of_kind("pressure")] > _LEAST_FAULT_M["misplaced"]).any())


def _may_be_posing(found: Explanation) -> bool:
    """Whether a fault may be posing as the leak: not if the meters alone show its water."""
    balance = found.round.balance
    return bool(found.guess) and (
        len(found.guess) > 1 or not balance or balance.unexplained_m3s < 1.5 * balance.tolerance_m3s
    )


def _shapes(linear: Linearisation, seen: Bools) -> Iterator[tuple[str, Floats]]:
    """Faults of one shape, a metre high."""
    observations = linear.observations
    time_s = (observations.times - observations.times[0]).total_seconds().to_numpy()
    now = observations.is_current
    yield "misplaced", np.ones(seen.sum())
    yield "drifting", (now * (time_s - time_s[now].min()) / max(np.ptp(time_s[now]), 1))[seen]
    if not now.all():
        yield "shifted", now[seen] * 1.0


def _most_suspect(linear: Linearisation, covariance: Covariance, loggers: list[int]) -> int:
    weights, scores = covariance.solve(linear.residual), []
    for place in loggers:
        seen = linear.seen[:, place]
        pull, precision = weights[seen, place], covariance.channel_precision(place)[np.ix_(seen, seen)]
        found = [(pull @ pull - np.trace(precision)) / np.sqrt(2 * (precision**2).sum()) - 1]
        found.append(np.max(np.abs(pull) / np.sqrt(np.diag(precision))) - 1.5)
        for name, shape in _shapes(linear, seen):
            stiffness = shape @ precision @ shape + 1e-12
            if abs(shape @ pull) / stiffness > _LEAST_FAULT_M[name]:
                found.append(abs(shape @ pull) / np.sqrt(stiffness) + 0.5)
        scores.append(max(found))
    return int(loggers[np.argmax(scores)]) if max(scores) > _SUSPECT_SCORE else -1


def _try_logger(found: Explanation, place: int, logger_count: int) -> tuple[LoggerFault, float] | None:
    """Learn the errors without the logger, whose fault may have swollen them, and then weigh it against the rest."""
    this, sites = found.round, found.evidence.sites
    linear, seen = this.linear, this.linear.seen[:, place]
    leading, leaks = found.leading, found.leading_effects()
    sizes = (
        this.errors.without(place).learn(this.errors.unswollen(this.learnt.sizes), leaks, steps=6, robust=False).sizes
    )
    # A sound logger deserves the error sizes that suit it best.
    handicap = max(
        0.0, this.errors.assess(this.learnt.sizes, leaks).log_evidence - this.errors.assess(sizes, leaks).log_evidence
    )
    covariance = this.errors.covariance(sizes)
    weights, solved = covariance.solve(linear.residual), covariance.solve(leaks)
    pull, overlap = np.tensordot(weights, leaks, 2), np.einsum("sci,scj->ij", leaks, solved) + np.eye(len(leading))
    precision = covariance.channel_precision(place)[np.ix_(seen, seen)]

    sound, faulty = [], []
    for held in (
        [],
        *([leak] for leak in range(len(leading))),
        list(range(len(leading) - 1)),
        list(range(len(leading))),
    ):
        inverse, own = np.linalg.inv(overlap[np.ix_(held, held)]), solved[seen, place][:, held]
        if (inverse @ pull[held] < 0).any():
            continue
        alone = _Alone(weights[seen, place] - own @ inverse @ pull[held], precision - own @ inverse @ own.T)
        log_odds = (pull[held] @ inverse @ pull[held] + np.linalg.slogdet(inverse)[1]) / 2 - len(held) * np.log(
            len(sites) / 20 + 1
        )
        sound.append(log_odds)
        faulty.append((log_odds + _fault_log_factor(linear, seen, alone), alone))
    best, alone = max(faulty, key=lambda pair: pair[0])
    log_odds = _DOUBT * (best - max(sound) - handicap) + _FAULT_LOG_ODDS - np.log(logger_count)
    if _falls_as_at_a_leak(found, seen, alone):
        log_odds += _LEAK_BESIDE_LOG_ODDS
    if log_odds < 0:
        return None
    # Where nothing fits, those odds are against a worse explanation than `found`, and no rival could match them.
    over_found = this.errors.assess(sizes).log_evidence + best - found.log_evidence
    return _diagnose(linear, place, alone), float(min(log_odds / _DOUBT, max(over_found, 0.0)))


def _falls_as_at_a_leak(found: Explanation, seen: Bools, alone: _Alone) -> bool:
    """Whether water is being lost and the logger has simply been lower ever since, as if a leak lay beside it."""
    balance, now = found.round.balance, found.round.linear.observations.is_current[seen]
    if now.all() or not now.any() or not balance or balance.unexplained_m3s < balance.tolerance_m3s:
        return False
    fall_m = alone.misses_m[~now].mean() - alone.misses_m[now]
    return bool(fall_m.mean() > 2.5 * fall_m.std())


def _fault_log_factor(linear: Linearisation, seen: Bools, alone: _Alone) -> float:
    """The log Bayes factor of the fault that fits best: one of the shapes, one spike, or errors all over."""

    def of_shape(name: str, pull: float, stiffness: float) -> float:
        if abs(pull) <= _LEAST_FAULT_M[name] * stiffness:
            return -np.inf
        variance = max(5 * _LEAST_FAULT_M[name], abs(pull) / stiffness) ** 2
        return float(pull**2 / (stiffness + 1 / variance) - np.log1p(stiffness * variance)) / 2

    factors = []
    spikes = [("spiking", row) for row in np.eye(len(alone.pull))]
    for name, shape in (*_shapes(linear, seen), *spikes):
        choice = np.log(len(spikes)) if name == "spiking" else 0.0
        factors.append(of_shape(name, float(shape @ alone.pull), float(shape @ alone.precision @ shape)) - choice)
    each, typical = np.eye(len(alone.pull)), max(float(np.median(np.linalg.eigvalsh(alone.precision))), 1e-9)
    least_m2 = max(_LEAST_FAULT_M["erratic"] ** 2, 4 / typical)
    is_erratic = np.var(alone.misses_m) > least_m2 / 2
    erratic = [alone.allowing(each * np.sqrt(least_m2 * 10**power)) for power in range(4 * is_erratic)]
    factors += [factor for factor, _ in erratic]
    # On the wrong node, a logger is off by a constant, and also swings otherwise through the day.
    swings_m = _swings_m(linear, seen)
    swinging = [alone.allowing(np.hstack([swings_m, each * share / np.sqrt(typical)])) for share in (0, 1, 2)]
    for factor, left in (*erratic, *swinging):
        factors.append(factor + of_shape("misplaced", float(left.pull.sum()), float(left.precision.sum())))
    return float(max(factors))


def _swings_m(linear: Linearisation, seen: Bools) -> Floats:
    """States x the main ways in which the loggers' heads vary, each as large as at a usual logger."""
    loggers = linear.observations.of_kind("pressure") & linear.seen[seen].all(axis=0)
    heads_m = linear.simulated[seen][:, loggers]
    ways, sizes_m, _ = np.linalg.svd(heads_m - heads_m.mean(axis=0), full_matrices=False)
    return (ways * sizes_m)[:, :_SWINGS] / np.sqrt(loggers.sum())


def _diagnose(linear: Linearisation, place: int, alone: _Alone) -> LoggerFault:
    """Name the fault that leaves the least misfit, if one leaves little."""
    observations, seen, misses_m = linear.observations, linear.seen[:, place], alone.misses_m
    now = observations.is_current[seen]

    def misfit(explained_m: Floats | float) -> float:
        return float((misses_m - explained_m) @ alone.precision @ (misses_m - explained_m))

    def fitted(shapes: Floats) -> Floats:
        return np.linalg.lstsq(shapes @ alone.precision @ shapes.T, shapes @ alone.pull, rcond=None)[0] @ shapes

    erratic = f"is off by {np.sqrt(np.mean(misses_m**2)):.1f} m against the others: check its place and its clock"
    options: list[tuple[float, FaultKind, str]] = [(0.3 * misfit(0.0) + 0.7 * len(misses_m), "erratic", erratic)]
    for name, shape in _shapes(linear, seen):
        size_m = fitted(shape[None])[-1]
        if name != "misplaced":
            options.append((misfit(size_m * shape), "drifting", DRIFTED.format(size_m)))
        elif abs(size_m) > _LEAST_FAULT_M[name]:
            symptom = f"reads {size_m:+.1f} m from what the others imply: check its node and its elevation"
            options.append((0.2 * misfit(size_m * shape), "misplaced", symptom))  # another node also swings otherwise
    worst = np.argsort(-np.abs(alone.pull) / np.sqrt(np.diag(alone.precision)))[: max(1, len(misses_m) // 12)]
    spikes_m = fitted(np.eye(len(misses_m))[worst])
    options.append((misfit(spikes_m) + 4 * len(worst), "spiking", SPIKES.format(np.abs(spikes_m).max())))

    time_s, expected_m = observations.model_time_s[seen], observations.values[seen, place] - misses_m
    for hours, word in CLOCK_HOURS:
        moved_m = -expected_m
        for rows in (rows for rows in (now, ~now) if rows.any()):
            moved_m[rows] += np.interp(time_s[rows] + hours * HOUR_S, time_s[rows], expected_m[rows], period=DAY_S)
        options.append((min(misfit(moved_m), misfit(moved_m * now)), "clock", OFF_THE_CLOCK.format(word)))
    return LoggerFault.of(observations.channels[place].sensor, *min(options)[1:])


def reversed_meters(linear: Linearisation) -> list[LoggerFault]:
    """Meters that agree with the model but for their sign."""
    faults = []
    for place in np.flatnonzero(linear.observations.of_kind("flow")):
        seen = linear.seen[:, place]
        measured, simulated = linear.observations.values[seen, place], linear.simulated[seen, place]
        size = np.abs(simulated).sum()
        if size > 0.05 * linear.mean_demand_m3s * seen.sum() and np.abs(measured + simulated).sum() < 0.5 * size:
            sensor = linear.observations.channels[place].sensor
            faults.append(LoggerFault.of(sensor, "reversed", "seems to be reversed"))
    return faults
