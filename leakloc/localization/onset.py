"""Find the slot at which a leak began, if it began during the readings."""

import numpy as np
import pandas as pd

from leakloc.arrays import Floats, Ints
from leakloc.inference.covariance import whitener
from leakloc.inference.sources import flow_per_level_m2s
from leakloc.localization.evidence import current_states
from leakloc.localization.explanation import Explanation
from leakloc.measurements.readings import Survey

_LEAST_BEFORE, _LEAST_AFTER = 3, 2  # slots
# In standard errors. A wrong guess only costs a second search, and a start is likelier in a longer series.
_POSSIBLE_STEP, _POSSIBLE_STEP_IN_DAYS = 3.8, 3.2
_LEVEL_NOISE_M = 0.015  # less than in one step's tank flow, since it cancels over the next
_MOST_NODES = 1500
_DAY_OF_SLOTS = 24


def split_at_onset(found: Explanation, survey: Survey) -> tuple[pd.Timestamp, Survey] | None:
    """A possible start, and the readings from then on with those before as the baseline."""
    slots = found.round.case.current.slots
    rows = np.flatnonzero(found.round.case.current.group >= 0)
    if len(rows) < _LEAST_BEFORE + _LEAST_AFTER + 3:
        return None
    score, before, levels_m3s = _best_step(*_leak_flow_series(found, rows))
    if score < (_POSSIBLE_STEP if len(rows) <= _DAY_OF_SLOTS else _POSSIBLE_STEP_IN_DAYS):
        return None
    was_m3s, is_m3s = levels_m3s + sum(flow for _, flow in found.guess)
    if survey.baseline and was_m3s > 0.4 * is_m3s:
        return None  # it grew, but was there from the first reading
    first, current = rows[before], survey.current
    # An hourly mean that straddles the start belongs to neither period.
    spare = int(len(slots.row_times_s[first]) > 1)
    earlier = current.rows(current.times < slots.times[first - spare])
    later = current.rows(current.times >= slots.times[first + (spare and len(slots) - first > 6)])
    keeps_baseline = survey.baseline and before < _DAY_OF_SLOTS and len(survey.baseline.times) > len(earlier.times)
    return slots.times[first], Survey(later, survey.baseline if keeps_baseline else earlier)


def _leak_flow_series(found: Explanation, rows: Ints) -> tuple[Floats, Floats]:
    """Slots x nodes: what is left in each slot for a leak at each node, as `pull` and `stiffness`."""
    this = found.round
    linear, period, covariance = this.linear, this.case.current, this.learnt.covariance
    observations, first = linear.observations, current_states(linear).start
    nodes = np.unique(found.evidence.sites.first)
    nodes = nodes[:: len(nodes) // _MOST_NODES + 1]
    fresh = covariance.fresh_part(linear.residual)
    level_m3s = _LEVEL_NOISE_M * flow_per_level_m2s(linear)
    of_one_slot = covariance.blocks * observations.hours[:, None, None] + level_m3s[:, None, :] ** 2 * np.eye(
        fresh.shape[1]
    )
    whiteners = whitener(of_one_slot, linear.seen)
    pull, stiffness = np.zeros((2, len(rows), len(nodes)))
    for group in np.unique(period.group[rows]):
        state, places = first + group, np.flatnonzero(period.group[rows] == group)
        misses = np.ma.masked_invalid(period.misses[rows[places]])
        left = fresh[state] + (misses - misses.mean(axis=0)).filled(0.0)
        white = whiteners[state] @ this.signatures.effects[group][:, nodes]
        pull[places], stiffness[places] = left @ whiteners[state].T @ white, (white**2).sum(axis=0)
    return pull, stiffness + 1e-9 * stiffness.max() + 1e-30


def _best_step(pull: Floats, stiffness: Floats) -> tuple[float, int, Floats]:
    """The clearest rise at any node: its standard errors, the slots before it, and the flows before and after."""
    pulls, weights = np.cumsum(pull, axis=0), np.cumsum(stiffness, axis=0)
    cuts = slice(_LEAST_BEFORE - 1, len(pull) - _LEAST_AFTER)
    rest = np.maximum(weights[-1] - weights[cuts], 1e-30)
    before, after = pulls[cuts] / weights[cuts], (pulls[-1] - pulls[cuts]) / rest
    scores = (after - before) / np.sqrt(1 / weights[cuts] + 1 / rest)
    cut, node = np.unravel_index(np.argmax(scores), scores.shape)
    count, levels = int(cut) + _LEAST_BEFORE, np.array([before[cut, node], after[cut, node]])
    left = (pull[:, node] / stiffness[:, node] - levels[(np.arange(len(pull)) >= count) * 1]) * np.sqrt(
        stiffness[:, node]
    )
    # Real demand wanders, so judge the step by the scatter that is left and by its memory.
    memory = np.clip(left[1:] @ left[:-1] / max(left @ left, 1e-30), -0.4, 0.95)
    scatter = max(float(left @ left) / (len(left) - 2), 0.25) * (1 + memory) / (1 - memory)
    return float(scores[cut, node] / np.sqrt(scatter)), count, levels
