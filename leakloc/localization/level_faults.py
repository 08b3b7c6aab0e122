"""Find a tank whose logged level is wrong. It is imposed on the model, so it shows in the loggers and the flows."""

from collections.abc import Iterator

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.units import HOUR_S
from leakloc.inference.averaging import membership
from leakloc.inference.error_model import Sizes
from leakloc.inference.sources import flow_per_level_m2s
from leakloc.localization.case import Period
from leakloc.localization.evidence import current_states
from leakloc.localization.explanation import Explanation
from leakloc.localization.outcome import FaultKind, LoggerFault
from leakloc.localization.plain_faults import SPIKES
from leakloc.localization.slow_faults import CLOCK_HOURS, DRIFTED, FITTING_SHARES, LEAST_DRIFT_M, OFF_THE_CLOCK

_LEAST_SLOTS, _SPIKES_TRIED, _LEAST_SPIKE_M = 8, 10, 0.5
_SUSPECT_SCORE = 5.0  # standard errors
_FAULT_LOG_ODDS = -15.0  # low, as the search is far weaker without a level


def find_level_fault(found: Explanation) -> tuple[LoggerFault, float] | None:
    """The likeliest one, if it is likelier than none, and the log odds of that."""
    this, linear, period = found.round, found.round.linear, found.round.case.current
    channels = linear.observations.channels
    trials = [
        (place, kind, words, _effect(found, place, error_m))
        for place in np.flatnonzero(linear.observations.of_kind("tank")).tolist()
        for kind, words, error_m in _errors_m(period, channels[place].column)
    ]
    if not trials:
        return None
    leaks, sizes = found.leading_effects(), Sizes(this.errors.unswollen(this.learnt.sizes).log_variance)
    covariance, effects = this.errors.covariance(sizes, leaks), np.stack([trial[3] for trial in trials], axis=2)
    white, pull = covariance.whiten(effects), np.tensordot(covariance.solve(linear.residual), effects, 2)
    size = pull / np.maximum(white.paired(white), 1e-12)
    # A drift may have any size. The other faults' sizes follow from the levels as they were read.
    is_drift, (least, most) = np.array([trial[1] == "drifting" for trial in trials]), FITTING_SHARES
    is_believable = np.where(is_drift, np.abs(size) > LEAST_DRIFT_M, (least < size) & (size < most))
    best = int(np.argmax(gains := pull * size * is_believable))
    if gains[best] < _SUSPECT_SCORE**2:
        return None
    place, kind, words, effect = trials[best]
    faulty = this.errors.learn(sizes, np.concatenate([leaks, size[best] * effect[:, :, None]], axis=2), steps=6)
    sound = this.errors.learn(this.learnt.sizes, leaks, steps=2)
    if (log_odds := faulty.log_evidence - sound.log_evidence + _FAULT_LOG_ODDS) < 0:
        return None
    return LoggerFault.of(channels[place].sensor, kind, words.format(size[best])), log_odds


def _errors_m(period: Period, column: int) -> Iterator[tuple[FaultKind, str, Floats]]:
    """Each fault with its symptom, and its error in each slot."""
    level_m, time_s = period.slots.values[:, column], period.detail.model_time_s
    if (known := np.isfinite(level_m)).sum() < _LEAST_SLOTS:
        return
    yield "drifting", DRIFTED, (time_s - time_s[0]) / np.ptp(time_s)
    for hours, word in CLOCK_HOURS:
        true_m = np.interp(time_s - hours * HOUR_S, time_s[known], level_m[known])
        yield "clock", OFF_THE_CLOCK.format(word), np.nan_to_num(level_m - true_m)
    jump_m = np.nan_to_num(np.pad(-np.diff(level_m, 2) / 2, 1))
    for slot in np.argsort(-np.abs(jump_m), kind="stable")[:_SPIKES_TRIED]:
        if abs(jump_m[slot]) > _LEAST_SPIKE_M:
            yield "spiking", SPIKES.format(abs(jump_m[slot])), jump_m * (np.arange(len(jump_m)) == slot)


def _effect(found: Explanation, place: int, error_m: Floats) -> Floats:
    """States x channels: what a level read too high by so much in each current slot adds to the residual."""
    linear, members = found.round.linear, membership(found.round.case.current.group)
    now, mean = current_states(linear), members / members.sum(axis=1, keepdims=True)
    tank = linear.observations.channels[place].sensor.index - linear.network.junction_count
    effect = np.zeros(linear.seen.shape)
    effect[now] = -linear.slopes["fixed_head"][now, :, tank] * (mean @ error_m)[:, None]
    effect[now, place] -= flow_per_level_m2s(linear)[now, place] * (mean @ np.diff(error_m, append=error_m[-1]))
    return effect * linear.seen
